"""What the data leave open about a threshold, a defective share or a mixture."""

from itertools import permutations

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.inference.result import Result
from relstan.models.lifetime.problem.option_parameters import OptionParameters
from relstan.models.lifetime.problem.option_target import median_order
from relstan.models.lifetime.problem.regression import Regression
from relstan.models.lifetime.problem.specification import Specification
from relstan.stancode.kinds import LEFT, RIGHT

_DRAWS, _ROWS = 400, 200
_LEAST_GAP, _MOST_PRESSED = 1e-12, 0.003  # over the first failure's age; a share of the draws


def check_ratio_bounds(spec: Specification) -> None:
    """Refuse likelihood-ratio intervals where no one region around the maximum holds them."""
    unbounded = ["threshold=True"] * (spec.options.threshold and "threshold" not in spec.fixed)
    if unbounded := unbounded + spec.options.keywords[len(spec.options.extras) :]:
        raise RelstanError(
            f"intervals='likelihood' cannot be used with {unbounded[0]}: away from its interior "
            "maximum, such a likelihood may grow without bound. Use method='nuts'."
        )


def _some(result: Result) -> Floats:
    return result.pooled[:: max(1, len(result.pooled) // _DRAWS)]


def _oldest(ages: Floats) -> np.ndarray:
    """Return the oldest rows, and some from all over, which may be under more stress."""
    order = np.argsort(ages)
    return np.unique(np.append(order[-_ROWS:], order[:: max(1, len(order) // _ROWS)]))


def question_options(
    problem: Regression, method: str, result: Result
) -> tuple[list[str], list[str]]:
    """Return notes and cautions about a fit."""
    parameters, lifetimes = problem.parameters, problem.lifetimes
    notes: list[str] = []
    cautions: list[str] = []
    if lifetimes.cutoff is not None and lifetimes.truncated.all():
        rows = _oldest(lifetimes.cutoff)
        seen = problem.log_chance(LEFT, rows, lifetimes.cutoff[rows], _some(result)).max(axis=0)
        if (share := np.mean(seen < np.log(0.2))) > 0.05:
            cautions.append(
                f"In {share:.0%} of the draws, over four fifths of all failures come after the "
                "cutoff. These data show the early slope, and leave the scale to "
                f"{'chance' if method == 'mle' else 'the prior'}. Add the units that survived, "
                "or give an informative prior."
            )
    if not isinstance(parameters, OptionParameters):
        return notes, cautions
    notes += parameters.tie_note * (method != "mle")
    if problem.rounding:
        notes.append(
            f"The failure times are tied, so they are taken as rounded to the nearest "
            f"{problem.rounding:g}. If they were found at inspections, give those with upper=."
        )
    if "threshold" in parameters.position:
        cautions += _pressed_threshold(parameters, result)
    if "defective" in parameters.position and (said := _unlevelled(problem, result)):
        (cautions if said[0] > 0.2 else notes).append(said[1])
    if parameters.sticks:
        cautions += _thin_components(problem, parameters, result)
        if not parameters.is_exchangeable:
            cautions += _out_of_order(problem, result)
        elif method != "mle" and any("[" in str(target) for target in problem.spec.priors):
            cautions += _misplaced_priors(problem, parameters, result)
    return notes, cautions


def _pressed_threshold(parameters: OptionParameters, result: Result) -> list[str]:
    """A float cannot come nearer than 1e-16, so draws at 1e-12 show mass that is out of reach."""
    index = parameters.position["threshold"]
    gaps = 1 - result.pooled[:, index] / parameters.ranges[index][1]
    share = np.mean(gaps < _LEAST_GAP)
    return [
        f"In {share:.1%} of the draws the threshold equals the first failure to 12 digits. The "
        "likelihood has no bound there, and the draws miss what lies nearer still, so the answers "
        "may be off. No time is that exact: give the failures as intervals with upper=, or give "
        "the family's parameters informative priors."
    ] * bool(share > _MOST_PRESSED)


def _unlevelled(problem: Regression, result: Result) -> tuple[float, str] | None:
    lifetimes, estimates = problem.timed, _some(result).copy()
    ages = np.maximum(lifetimes.lower, np.where(lifetimes.survived, 0, lifetimes.upper))
    rows = _oldest(ages)
    parameters, index = problem.parameters, problem.parameters.position["defective"]
    if "defective" in parameters.varying:
        estimates[:, parameters.varying["defective"].estimates] = 0
    estimates[:, index] = parameters.as_estimate(index, 1)
    share = np.mean(
        problem.log_chance(RIGHT, rows, ages[rows], estimates).min(axis=0) > np.log(0.3)
    )
    if share < 0.005:
        return None
    return float(share), (
        f"The failures may not have levelled off: in {share:.1%} of the draws, over 30% of the "
        "defective units outlive the data. There, a larger share trades against a longer scale, "
        "so the upper bound of defective, and answers beyond the data, lean on its prior."
    )


def _thin_components(
    problem: Regression, parameters: OptionParameters, result: Result
) -> list[str]:
    lifetimes, estimates = problem.lifetimes, _some(result)
    failures = np.flatnonzero(~lifetimes.survived & ~lifetimes.dead)
    some = failures[:: max(1, len(failures) // (5 * _ROWS))]
    if not len(some):
        return []
    chances = problem.membership(some, estimates)
    held = np.einsum("crd,r->cd", chances, lifetimes.count[some]) * len(failures) / len(some)
    shares = (held < 2).mean(axis=1)
    if shares.max() <= 0.05:
        return []
    return [
        f"Component {shares.argmax() + 1} is nearly empty: in {shares.max():.0%} of the draws it "
        f"accounts for under two failures. The data do not show {parameters.options.mixture} "
        "populations. Use fewer, or defective=True if one of them hardly fails."
    ]


def _out_of_order(problem: Regression, result: Result) -> list[str]:
    """Components that terms tell apart cannot be put in order, so see that they stayed in it."""
    share = (np.diff(median_order(problem, _some(result))) < 0).any(axis=1).mean()
    return [
        f"In {share:.0%} of the draws the components are not in order of median life, so the terms "
        "of vary= act on another component than they name. Give the Intercepts priors that keep "
        "that order."
    ] * bool(share > 0.05)


@np.errstate(all="ignore")
def _misplaced_priors(
    problem: Regression, parameters: OptionParameters, result: Result
) -> list[str]:
    """Every order has the same likelihood, so the priors alone say which one a draw came from."""
    estimates, coordinates = _some(result), problem.coordinates()
    prior = problem.program(coordinates, use_likelihood=False, use_bounds_jacobian=False)
    heights = []
    for order in permutations(range(parameters.options.mixture)):
        moved = parameters.reordered(estimates, np.tile(order, (len(estimates), 1)))
        centred = coordinates.centred(moved)
        allowed = ((coordinates.low < centred) & (centred < coordinates.high)).all(axis=1)
        height = np.full(len(moved), -np.inf)
        height[allowed] = prior.values(coordinates.raw(moved[allowed]))
        heights.append(height - np.log1p(-moved[:, parameters.sticks[:-1]]).sum(axis=1))
    share = 1 - np.nan_to_num(special.softmax(heights, axis=0)[0]).mean()
    if share <= 0.05:
        return []
    return [
        f"The priors tell the components apart, but in about {share:.0%} of the draws they fit "
        "another order than that of median life, by which the rows are numbered. There, a prior "
        "has acted on another row than it names. Number the priors by median life, and give the "
        "Intercepts priors that keep that order."
    ]
