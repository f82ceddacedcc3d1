"""Predictive criteria of one model: PSIS-LOO, WAIC and DIC, or AIC and BIC.

A model is one run, or one for each competing mode; a row of count n is n units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats, chunks, distinct_rows
from relstan.basics.errors import RelstanError
from relstan.basics.progress import progress_bar
from relstan.inference.importance import MOST_PARETO_K, pareto_smooth
from relstan.posterior.run import AnyRun

_MOST_DRAWS = 8000


@dataclass(frozen=True)
class Predictive:
    """The elpd of a unit of each of the table's rows, and figures for the whole model."""

    loo: Floats
    waic: Floats
    figures: dict[str, float]


def total_and_error(values: Floats, count: Floats) -> tuple[float, float]:
    """Return the sum over units, and its standard error."""
    total = float(values @ count)
    return total, float(np.sqrt((values - total / count.sum()) ** 2 @ count))


def predictive(runs: Sequence[AnyRun]) -> Predictive:
    """Compute LOO, WAIC and DIC."""
    seen = [run.problem.observations() for run in runs]
    first, number = distinct_rows([own.term for own in seen])
    count, rows = np.bincount(number, seen[0].count), [own.term[first] for own in seen]
    every = [run.estimates for run in runs]
    n_draws = min(_MOST_DRAWS, *map(len, every))
    if n_draws < 100:
        raise RelstanError(f"LOO needs at least 100 draws, not {n_draws}. Take more.")
    kept = [np.arange(n_draws) * len(draws) // n_draws for draws in every]
    thinned = [draws[chosen] for draws, chosen in zip(every, kept, strict=True)]

    def at(piece: slice, estimates: list[Floats]) -> Floats:
        parts = zip(runs, rows, estimates, strict=True)
        return np.sum([r.problem.pointwise(i[piece], e) for r, i, e in parts], 0)

    loo, fitted, penalty, pareto_k = np.empty((4, len(first)))
    by_draw = np.zeros(n_draws)
    with progress_bar(len(first), "loo") as advance, np.errstate(all="ignore"):
        for piece in chunks(first, n_draws):
            values = at(piece, thinned)
            by_draw += count[piece] @ values
            fitted[piece] = special.logsumexp(values, axis=1) - np.log(n_draws)
            penalty[piece] = values.var(axis=1, ddof=1)
            # A unit that the draws hardly differ on has no tail to fit, and needs none.
            varies = np.ptp(values, axis=1) > 1e-6
            log_weights, k = np.full_like(values, -np.log(n_draws)), np.zeros(len(values))
            if varies.any():
                log_weights[varies], k[varies] = pareto_smooth(-values[varies])
            loo[piece], pareto_k[piece] = special.logsumexp(values + log_weights, axis=1), k
            advance(len(values))
    _check_total(runs, kept, by_draw)

    at_mean = count @ at(slice(None), [r.problem.plug_in(r.estimates)[None] for r in runs])[:, 0]
    p_dic = 2 * (at_mean - by_draw.mean())
    figures = {
        "p_loo": float((fitted - loo) @ count),
        "p_waic": float(penalty @ count),
        "dic": float(-2 * at_mean + 2 * p_dic) if p_dic >= 0 else np.nan,
        "p_dic": float(p_dic),
        "high_k": float(count[~(pareto_k <= MOST_PARETO_K)].sum()),
    }
    return Predictive(loo[number], (fitted - penalty)[number], figures)


def _check_total(runs: Sequence[AnyRun], kept: list[np.ndarray], by_draw: Floats) -> None:
    """An edited program may have a likelihood that is no longer the sum of its rows'."""
    if not all("log_likelihood" in run.result.statistics for run in runs):
        return
    parts = zip(runs, kept, strict=True)
    reported = sum(run.result.statistics["log_likelihood"].ravel()[i] for run, i in parts)
    if not np.allclose(reported, by_draw, rtol=1e-6, atol=1e-4):
        raise RelstanError(
            f"The likelihood of {runs[0].problem.name} is not the sum of "
            "row_log_likelihood, so LOO would describe another model. Make the change in that "
            "function."
        )


def information_criteria(runs: Sequence[AnyRun]) -> dict[str, float]:
    """Compute AIC and BIC from maximum likelihood fits. BIC counts every unit."""
    height = sum(run.result.optimum.log_likelihood for run in runs)  # type: ignore
    size = sum(run.problem.parameters.size for run in runs)
    units = runs[0].problem.observations().count.sum()
    return {
        "log_likelihood": height,
        "parameters": size,
        "aic": 2 * size - 2 * height,
        "bic": size * np.log(units) - 2 * height,
    }
