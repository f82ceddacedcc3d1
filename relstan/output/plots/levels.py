"""The data of a fit, split into the conditions that a plot shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats, distinct_rows
from relstan.basics.errors import RelstanError
from relstan.data.lifetimes import Lifetimes
from relstan.data.sample import take_rows
from relstan.life.fitted import at_covariates, term_columns
from relstan.life.nonparametric import Steps, estimate_reliability
from relstan.life.population import Population
from relstan.output.plots.bands import thinned
from relstan.posterior.run import Run

MOST_LEVELS = 10


@dataclass(frozen=True)
class Levels:
    """Life at each condition with that condition's data. `remark` says if times were moved."""

    population: Population
    data: list[Lifetimes]
    remark: str = ""

    def steps(self, level: int) -> Steps:
        """Return the nonparametric estimate. Where few are in view it takes the model's word."""

        @np.errstate(divide="ignore")
        def cumulative_hazard(times: Floats) -> Floats:
            life = self.population.distribution(np.array([level]))
            hazards = -np.median(life.log_curve("survival", np.log(times)[:, None]), axis=1)
            return np.where(times > 0, hazards, 0)

        return estimate_reliability(self.data[level], cumulative_hazard)


def central_estimates(run: Run) -> Floats:
    """Return one row of estimates that stands for the fit. Means stay on a narrow ridge."""
    return run.estimates.mean(axis=0)[None]


def typical_covariates(run: Run) -> dict[str, Any]:
    """Return one condition: the median of each number and the commonest of each label."""
    typical, count = {}, run.problem.lifetimes.count
    for name in term_columns(run):
        column = run.problem.sample.covariates[name]
        if isinstance(column, pd.Categorical):
            commonest = np.bincount(column.codes, count).argmax()
            typical[name] = pd.Categorical.from_codes([commonest], column.categories)
        else:
            typical[name] = np.quantile(column, [0.5], weights=count, method="inverted_cdf")
    return typical


def split_levels(run: Run) -> Levels:
    """Split by condition if there are few; otherwise move every time to one typical condition."""
    problem, size = run.problem, len(run.problem.sample)
    covariates = {name: problem.sample.covariates[name] for name in term_columns(run)}
    keys = [getattr(column, "codes", column) for column in covariates.values()]
    first, level = distinct_rows([np.zeros(size), *keys])
    moved = ["the typical batch"] * bool(problem.parameters.batches)
    if len(first) <= MOST_LEVELS:
        order = np.lexsort([key[first] for key in keys[::-1]]) if keys else np.zeros(1, int)
        chosen, level = take_rows(covariates, first[order]), np.argsort(order)[level]
    elif problem.parameters.varying:
        raise RelstanError(
            f"These data have {len(first)} conditions, each with a shape of its own, which is too "
            "many to draw. Use the 'residuals' plot."
        )
    else:
        chosen, level = typical_covariates(run), np.zeros(size, dtype=np.intp)
        moved.append("one condition")

    n_levels, centre, data = level.max() + 1, central_estimates(run), problem.lifetimes
    if moved:
        design = problem.parameters.scale.design.at(chosen, n_levels)
        target = problem.link(design @ centre[0, : design.shape[1]])[level]
        factor = np.exp(target - problem.log_scale(np.arange(size), centre)[:, 0])
        data = Lifetimes(data.lower * factor, data.upper * factor, data.count, data.entry * factor)
    return Levels(
        thinned(at_covariates(run, chosen, n_levels)),
        [data.take(level == i) for i in range(n_levels)],
        f"Times moved by the model to {' and '.join(moved)}" if moved else "",
    )
