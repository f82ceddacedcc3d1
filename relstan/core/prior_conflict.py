"""Tests of the priors against the data.

The shift test needs only the posterior's draws. Under its prior, an estimate's normal score is
standard normal. If the data agree, the score's posterior mean m has the variance that its
posterior has lost, 1 − v. So m² / (1 − v) is about chi-square: it is the score test for a shift in
the prior. The test of the fall in density has more power, but needs priors with a peak.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats
from relstan.basics.errors import listing
from relstan.core.assumptions import Finding, chi_square
from relstan.stancode.earlier import EarlierFit, Marginal
from relstan.stancode.priors import Placed

_LEAST_LEARNED = 0.1  # the draws cannot measure a smaller loss of variance
_OUTWEIGHED = 0.1  # the posterior's variance, over the prior's
_SHARES = np.linspace(0.005, 0.995, 34)
_SCORES = np.linspace(-6, 6, 601)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
_BINS = 400
_GENTLE = 1.5  # of a log prior against log x. Flat in x, it has a slope of 1


def stated_priors(placed: Sequence[Placed]) -> list[int]:
    """Return the places of the proper priors that the user gave."""
    return [i for i, p in enumerate(placed) if not p.is_default and p.prior.name != "flat"]


def shift_test(
    placed: Sequence[Placed], draws: Floats, earlier: EarlierFit | None = None
) -> Finding:
    """Test the user's priors, given the draws of the values that the priors are on."""
    return _tested(*_shifts(placed, draws, earlier))


def conflict_screen(placed: Sequence[Placed], draws: Floats) -> float:
    """Return a quick p-value where the data outweigh every prior, and otherwise 0.

    Such data lose nothing to the priors, so Box's statistic is twice the fall in the log priors
    from their peaks. The shift shows, besides, data that press against a prior's bound.
    """
    shifts, variances = _shifts(placed, draws, None)
    if not variances.max() < _OUTWEIGHED:
        return 0.0
    fall = sum(_fall(placed[index], draws[:, index]) for index in _informative(placed, draws))
    return float(np.min([_tested(shifts, variances)[1], chi_square(2 * fall, len(shifts))[1]]))


def have_peaks(placed: Sequence[Placed]) -> bool:
    """Tell whether the user's priors have a highest density, which beta(0.5, 0.5) has not."""
    for index in stated_priors(placed):
        heights = _profile(placed[index])
        if not (heights[[0, -1]] < heights[np.abs(_SCORES) < 4].max() + 0.01).all():
            return False
    return True


def fall_test(placed: Sequence[Placed], draws: Floats, fall: float) -> Finding:
    """Test the fall in the log likelihood and all log priors from their peaks to a shared one.

    Twice the fall is chi-square under normal priors. Heavier tails often fall further, so the
    p-value is at least the chance that a draw from the priors falls as far.
    """
    stated, informative = stated_priors(placed), _informative(placed, draws)
    for index, one in enumerate(placed):
        is_peaked_default = one.is_default and one.prior.name in ("normal", "lognormal")
        if is_peaked_default or (index in stated and index not in informative):
            fall -= _fall(one, draws[:, index])  # not the user's claim
    statistic, p_value = chi_square(2 * max(fall, 0), len(stated))
    if not fall > 0:
        return statistic, p_value
    less, further = np.ones(1), 0.0
    for index in informative:
        heights = _profile(placed[index])
        bins = np.fmin(np.round((heights.max() - heights) / fall * _BINS), _BINS)
        chances = np.convolve(less, np.bincount(bins.astype(int), _WEIGHTS))
        less, further = chances[:_BINS], further + float(chances[_BINS:].sum())
    return statistic, max(p_value, further)


def cut_test(placed: Placed) -> Finding:
    """Test a prior against the end at which the data cut it off, as the first failure a threshold.

    If its peak lies beyond that, the p-value is its chance of a lower density than at the end.
    """
    if isinstance(placed.prior, Marginal):
        return 0.0, 1.0
    whole = replace(placed, prior=replace(placed.prior, reach=None, positive=True))
    heights, end = _profile(whole), np.array([placed.bounds[1]])
    level = whole.height(end)[0]
    is_beyond = whole.prior.cdf(end)[0] < special.ndtr(_SCORES[heights.argmax()])
    if not (is_beyond and level < heights.max()):
        return 0.0, 1.0
    statistic, p_value = chi_square(2 * float(heights.max() - level), 1)
    return statistic, max(p_value, float(_WEIGHTS[heights <= level].sum()))


def _informative(placed: Sequence[Placed], draws: Floats) -> list[int]:
    """Return the places of the stated priors that are not vague."""
    return [i for i in stated_priors(placed) if not _is_vague(placed[i], draws[:, i])]


def _is_vague(placed: Placed, draws: Floats) -> bool:
    """Tell whether a prior is about flat in and around the posterior, which is clear of its bounds.

    A shape of 2 is far in the tail of uniform(0, 100), but that prior asserts nothing against it.
    """
    if isinstance(placed.prior, Marginal) or placed.prior.name == "lognormal":
        return False  # normal in the estimate, so Box's p-value holds however wide it is
    low, high = np.median(draws) + draws.std() * np.array([-2, 2])
    if not placed.bounds[0] < low < high < placed.bounds[1]:
        return False
    grid, step = np.linspace(low, high, 9, retstep=True)
    with np.errstate(all="ignore"):
        rises = np.diff(placed.height(placed.value(grid)))
    return bool(np.abs(rises).max() <= _GENTLE * abs(placed.power) * step)


def _fall(placed: Placed, draws: Floats) -> float:
    """Return how far a log prior is below its peak at the middle of the draws."""
    x = np.append(placed.value(np.median(draws, keepdims=True)), placed.prior.quantile(_SHARES))
    heights = placed.height(x)
    return float(np.nanmax(heights) - heights[0])


def _profile(placed: Placed) -> Floats:
    """Return a log prior at each of the normal scores. An earlier fit counts as normal."""
    if isinstance(placed.prior, Marginal):
        return -(_SCORES**2) / 2
    heights = placed.height(x := placed.prior.quantile(special.ndtr(_SCORES)))
    if placed.power and placed.prior.name in ("gamma", "inv_gamma"):
        # Under a tiny shape the quantiles pass a float's range. There x f(x) is shape * tail.
        tails = special.log_ndtr(_SCORES if placed.prior.name == "gamma" else -_SCORES)
        is_held = (x > 1e-290) & (x < 1e290)
        return np.where(is_held, heights, np.log(placed.prior.arguments[0]) + tails)
    return heights


def _scores(placed: Placed, draws: Floats) -> Floats:
    return special.ndtri(placed.prior.cdf(placed.value(draws)).clip(1e-15, 1 - 1e-15))


def _tested(shifts: Floats, variances: Floats) -> Finding:
    return chi_square(float(np.sum(shifts**2 / (1 - variances).clip(_LEAST_LEARNED))), len(shifts))


def _shifts(
    placed: Sequence[Placed], draws: Floats, earlier: EarlierFit | None
) -> tuple[Floats, Floats]:
    """Return the scores' posterior means and variances, along their principal axes."""
    chosen, informative, scores = stated_priors(placed), _informative(placed, draws), []
    for index in chosen:
        score = _scores(placed[index], draws[:, index])
        scores.append(score if index in informative else score - score.mean())
    if earlier is not None:  # a joint prior's scores are correlated
        joint = [[placed[index].target for index in chosen].index(name) for name in earlier.names]
        sd = np.sqrt(np.diag(covariance := earlier.mixture.covariance))
        root = np.linalg.cholesky(covariance / np.outer(sd, sd))
        for i, score in zip(joint, np.linalg.solve(root, [scores[i] for i in joint]), strict=True):
            scores[i] = score
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores)))
    return np.mean(scores, axis=1) @ axes, variances


def _is_borne_out(placed: Placed, draws: Floats) -> bool:
    """Tell whether the data outweigh a prior, and put the estimate in its bulk."""
    scores = _scores(placed, draws)
    return bool(scores.var() < _OUTWEIGHED and abs(scores.mean()) < 1)


def conflict(
    placed: Sequence[Placed],
    draws: Floats,
    p_value: str,
    moved: str = "",
    known: Sequence[int] = (),
) -> str:
    """Word the doubt. The priors at the `known` places conflict, whatever the draws show."""
    informative = _informative(placed, draws) or stated_priors(placed)
    suspects = [i for i in informative if not _is_borne_out(placed[i], draws[:, i])]
    suspects = sorted({*suspects, *known}) or informative
    targets = listing(placed[index].target for index in suspects)
    return (
        f"The prior (on {targets}) and the data conflict ({p_value}), so the answer is a "
        "compromise that neither supports. Check that the prior is for this product and unit, or "
        f"leave it out of priors={moved}."
    )
