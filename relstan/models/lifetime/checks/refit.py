"""Quick refits of a changed model: their likelihood, and how far they move an answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats, Ints, distinct_rows
from relstan.basics.errors import RelstanError, listing
from relstan.engines.embedded import EmbeddedEngine
from relstan.inference.dispersal import search
from relstan.io.table import label
from relstan.life.signed import quantile
from relstan.models.lifetime.predict.conditions import cases_of_rows
from relstan.models.lifetime.problem.regression import Regression
from relstan.output.formats import number
from relstan.posterior.problem import Problem

MOST_ROWS = 20_000
_CONDITIONS = 12


@dataclass(frozen=True)
class Refit:
    """A model at its mode under the default priors, which keep a mode where the MLE has none.

    A fit that it is compared with may give draws as its `estimates`.
    """

    problem: Regression
    estimates: Floats
    log_likelihood: float

    def b_life(self, rows: Ints, p: float) -> Floats:
        """Return the age by which a fraction has failed, at the conditions of some rows."""
        cases = cases_of_rows(self.problem, rows, np.atleast_2d(self.estimates))
        lives = quantile(cases, np.array([p]), 1e-6).reshape(len(rows), -1)
        return np.median(lives, axis=1) + self.problem.sample.origin


def refit(problem: Regression, **changes: Any) -> Refit | None:
    """Fit a problem with its specification changed; None if that is costly or has no mode."""
    if problem.parameters.batches or len(problem.sample) > MOST_ROWS:
        return None
    weak: dict[str, Any] = {"priors": {}, "default_priors": {}, "jacobian": True}
    try:
        changed = problem.changed(**weak | changes)
        mode = search(changed.target("laplace", 0), EmbeddedEngine(), None)[0]
        mode.require_peak()
    except RelstanError:
        return None
    estimates = mode.optimum().estimates
    # Row by row, because to load the program again takes longer than the search.
    return Refit(changed, estimates, Problem.log_likelihood(changed, estimates))


def movement(before: Refit | None, after: Refit | None) -> str:
    """Say how far a remedy moves a B-life, at the tested condition where it moves most."""
    if before is None or after is None:
        return ""
    problem, lifetimes = before.problem, before.problem.lifetimes
    covariates = problem.sample.covariates
    rows = distinct_rows(
        [0 * lifetimes.lower, *(getattr(c, "codes", c) for c in covariates.values())]
    )[0]
    rows = rows[:: -(-len(rows) // _CONDITIONS)]
    # B10 where the data reach it, and otherwise B1, B0.1 and so on.
    p = min(0.1, 10 ** np.floor(np.log10(max(lifetimes.n_failed, 0.5) / lifetimes.count.sum())))
    lives = np.array([fit.b_life(rows, p) for fit in (before, after)])
    moves = np.ptp(lives if problem.family.is_location else np.log(lives), axis=0)
    moves = np.nan_to_num(moves, nan=-1, posinf=-1)
    if moves.max() < 0:
        return ""
    most = moves.argmax()
    values = {name: column[rows[most]] for name, column in covariates.items()}
    where = listing(
        f"{name} = {label(float(f'{v:.6g}') if isinstance(v, float) else v)}"
        for name, v in values.items()
    )
    old, new = (number(float(f"{life:.3g}"), 3) for life in lives[:, most])
    return f": B{100 * p:g}{f' at {where}' * bool(where)} then moves from {old} to {new}"
