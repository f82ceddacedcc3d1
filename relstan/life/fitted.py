"""Life at given conditions, from the draws of a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError, listing, unknown
from relstan.data.design import Covariates, with_levels
from relstan.data.table import Table
from relstan.life.distribution import Distribution, FamilyCases
from relstan.life.population import Draws, Population, Source, conditions_frame, fingerprint
from relstan.posterior.run import Run
from relstan.problem.regression import Regression


def term_columns(run: Run) -> list[str]:
    """Return the columns that the model's terms read; the batch is not one."""
    predictors = run.problem.parameters.predictors
    return list(dict.fromkeys(name for p in predictors for name in p.design.terms.columns))


def at_conditions(run: Run, at: Any, new_batch: bool = False, strict: bool = True) -> Population:
    """Check a user's conditions, and return life under them.

    If `strict`, a mapping may name nothing that the model lacks: that would be a slip.
    """
    batch, fitted = run.problem.spec.formula.batch, run.problem.sample.covariates
    if new_batch and batch is None:
        raise RelstanError("This model has no (1 | batch) term, so it has no new batch.")
    table = Table(pd.DataFrame(index=[0]) if at is None else conditions_frame(at))
    needed = term_columns(run) + ([batch] if batch and not new_batch else [])
    if missing := [name for name in needed if not table.matches(name)]:
        example = ", ".join(f"{name!r}: ..." for name in needed)
        other = " For a batch not yet made, pass new_batch=True." if batch in missing else ""
        raise RelstanError(
            f"Life depends on {listing(missing)}, which the conditions lack. "
            f"Give it as {{{example}}}, or with --at.{other}"
        )
    covariates: dict[str, Any] = {}
    for name in needed:
        if isinstance(fitted[name], pd.Categorical):
            given = table.covariate(name, as_labels=True)
            covariates[name] = _labels(run, name, given, is_batch=name == batch and not new_batch)
        else:
            covariates[name] = table.numbers(name).values
            table.refuse(~np.isfinite(covariates[name]), name, "is not finite", "Give a number.")
    if strict and not isinstance(at, pd.DataFrame):
        for name in set(table.frame.columns) - table.used:
            if new_batch and table.matches(batch) == [name]:
                raise RelstanError(f"Give either {batch!r} or new_batch=True, not both.")
            raise unknown("covariate", name, needed)
    return at_covariates(run, covariates, len(table), new_batch)


def _labels(run: Run, name: str, given: pd.Categorical, is_batch: bool) -> pd.Categorical:
    """Check labels, unless they are numbers that enter only through arithmetic."""
    factors = [
        f for p in run.problem.parameters.predictors for f in p.design.terms.factors.values()
    ]
    levels = list(run.problem.sample.covariates[name].categories)
    is_factor = any(f.columns == [name] and f.is_plain for f in factors)
    are_numbers = not pd.isna(pd.to_numeric(levels, errors="coerce")).any()
    if are_numbers and not (is_factor or is_batch):
        return given
    return with_levels(given, levels, name)


def at_covariates(
    run: Run, covariates: Covariates, size: int, new_batch: bool = False
) -> Population:
    """Return life at checked covariates. Without a batch among them, it is the typical batch's."""
    problem, parameters, source = run.problem, run.problem.parameters, Source.of(run)
    key, batch = fingerprint(source.draws), problem.spec.formula.batch
    if batch is not None:
        source = _with_fresh_effect(source, key)
    cases = _FittedCases(
        problem,
        key,
        parameters.scale.design.at(covariates, size),
        *parameters.strata(size, covariates),
        covariates[batch].codes.astype(int) if batch is not None and batch in covariates else None,
        new_batch,
    )
    return Population(
        problem.title + ", in a new batch" * new_batch,
        pd.DataFrame({name: np.asarray(c) for name, c in covariates.items()}, index=range(size)),
        {key: source},
        cases,
        problem.time_name,
        tuple(_extrapolations(problem.sample.covariates, covariates)),
    )


def _with_fresh_effect(source: Source, key: int) -> Source:
    """Append a new batch's standardised effect to each draw. At an optimum it is 0."""
    fresh = np.random.default_rng(key).standard_normal(len(source.draws))
    optimum = None if source.optimum is None else np.append(source.optimum, 0)
    return Source(np.column_stack([source.draws, fresh]), optimum)


@dataclass(frozen=True)
class _FittedCases:
    """A fit's `Population.cases`."""

    problem: Regression
    source: int
    matrix: Floats
    theta_design: Floats
    stratum: Ints
    batch: Ints | None
    new_batch: bool

    def __call__(self, chosen: Ints, draws: Draws, n_draws: int) -> Distribution:
        problem, parameters, own = self.problem, self.problem.parameters, draws[self.source]
        predictor = self.matrix[chosen] @ own[:, : self.matrix.shape[1]].T
        if self.new_batch:
            predictor += np.exp(own[:, parameters.size - 1]) * own[:, -1]
        elif self.batch is not None:
            predictor += own.T[parameters.size + self.batch[chosen]]
        strata = self.stratum[chosen] if len(self.theta_design) > 1 else [0]
        theta = np.hstack(list(parameters.theta(self.theta_design[strata], own)))
        log_scale = problem.link(predictor).ravel()
        if np.isnan(log_scale).any():
            raise RelstanError(
                f"The link in {problem.family.source.name} is undefined for "
                f"{np.isnan(log_scale).mean():.1%} of the draws at these conditions. Ask nearer "
                "the data, or fit with a sampler."
            )
        return FamilyCases(problem.functions, log_scale, theta)


def _extrapolations(tested: Covariates, asked: Covariates) -> list[str]:
    notes = []
    for name, values in asked.items():
        known, wanted = _as_numbers(tested[name]), _as_numbers(values)
        outside = np.unique(wanted[(wanted < known.min()) | (wanted > known.max())])
        if len(outside):
            notes.append(
                f"{name} = {listing((f'{v:g}' for v in outside), 4)} is an extrapolation: the data "
                f"cover {known.min():g} to {known.max():g}. The interval assumes that the model "
                "still holds there."
            )
    return notes


def _as_numbers(values: Any) -> Floats:
    if isinstance(values, pd.Categorical):
        return pd.to_numeric(values.categories, errors="coerce").to_numpy(float)
    return values
