"""A fit's posterior, raised to a weight, as the prior of a later fit."""

from typing import Any

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, positive_number, unknown, warn
from relstan.inference.normal_mixture import Weighted, adapted
from relstan.inference.result import CLASSICAL
from relstan.models.lifetime.problem.priors import meaning_of
from relstan.models.lifetime.problem.regression import RegressionRun
from relstan.stancode.earlier import EARLIER, EarlierFit

_MOST_DRAWS, _LEAST_ESS = 4000, 300
_MOST_WORK = 20_000  # rows: beyond it, the posterior is all but normal and costly to evaluate


def as_prior(run: RegressionRun, weight: Any, wanted: Any) -> dict[str, str]:
    """Return the `priors` that carry some of a fit's estimates, or all of them."""
    problem, parameters = run.problem, run.problem.parameters
    if run.method in CLASSICAL:
        raise RelstanError(f"as_prior needs a posterior, which {run.method} does not give.")
    if (weight := positive_number("weight", weight)) > 1:
        raise RelstanError(f"weight is at most 1, the earlier data's own, not {weight:g}.")
    rows = {
        n: i for i in range(parameters.size) for n in (parameters.label(i), parameters.names[i])
    }
    rows |= {"scale": 0} if "scale" in problem.as_shown().parameters.natural.values() else {}
    wanted = [wanted] if isinstance(wanted, str) else wanted
    for name in () if wanted is None else wanted:
        if name not in rows:
            raise unknown("parameter", name, rows)
    if not (chosen := sorted({rows[name] for name in (rows if wanted is None else wanted)})):
        raise RelstanError("rows= is empty, so there is nothing to carry.")
    for said in [*run.result.cautions, *(doubt.text for doubt in run.result.doubts)]:
        warn(f"The earlier fit has a warning, which now bears on the prior: {said}")
    sample = _tempered(run, weight)
    earlier = EarlierFit(
        problem.title,
        weight,
        [parameters.names[index] for index in chosen],
        meaning_of(problem.spec, parameters, None if wanted is None else chosen),
        Weighted(sample.points[:, chosen], sample.weights).mixture(),
    )
    return {EARLIER: earlier.text}


def _tempered(run: RegressionRun, weight: float) -> Weighted:
    """Sample the posterior raised to a weight. Its tails lie beyond the fit's own draws.

    Where its density is not at hand, or has a peak for each order of a mixture's components,
    the draws are spread about their centre as a normal's would be.
    """
    problem, size = run.problem, run.problem.parameters.size
    draws = run.estimates[:: 1 + len(run.estimates) // (_MOST_DRAWS + 1), :size]
    if len(draws) < 100:
        raise RelstanError(f"as_prior needs at least 100 draws, not {len(draws)}.")
    centre = np.median(draws, axis=0)
    spread = Weighted(centre + (draws - centre) / weight**0.5, np.full(len(draws), 1 / len(draws)))
    if problem.parameters.batches or problem.spec.options.mixture > 1:
        return spread
    if len(problem.sample) > _MOST_WORK:
        return spread
    coordinates = problem.coordinates()
    program = problem.program(coordinates, use_bounds_jacobian=False)

    @np.errstate(all="ignore")
    def log_density(points: Floats) -> Floats:
        centred, values = coordinates.centred(points), np.full(len(points), -np.inf)
        inside = ((coordinates.low < centred) & (centred < coordinates.high)).all(axis=1)
        values[inside] = weight * program.values(coordinates.raw(points[inside]))
        return values

    sample = adapted(log_density, spread, np.random.default_rng(run.stream))
    if sample.ess < _LEAST_ESS:
        warn(
            f"At a weight of {weight:g} the earlier fit is too wide or too bent to be carried "
            "closely, so this prior is rough. Use a higher weight."
        )
    return sample
