"""A coreset: a weighted subset of the rows whose log likelihood is that of them all.

With many failures the posterior covers a tiny region, over which each row's log likelihood is
nearly a polynomial of low degree. So some rows can be weighted to give the same total as all of
them at enough points, and then they give it throughout the region. Other points check that.
"""

import os
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats, Ints, column_sizes
from relstan.basics.errors import RelstanError
from relstan.engines.embedded import EmbeddedEngine
from relstan.inference.dispersal import search
from relstan.inference.importance import Proposal
from relstan.inference.newton import Peak, climb
from relstan.inference.optimum import find_mode, ranked_starts
from relstan.models.lifetime.problem.likelihood import likelihood_terms
from relstan.models.lifetime.problem.regression import Regression
from relstan.models.lifetime.problem.target import RegressionTarget

TargetOf = Callable[[Regression], RegressionTarget]

_MOST_ESTIMATES = 12
# The least rows, and failures for each estimate, that repay a subset; and its first size.
_FOR_A_MODE, _FOR_A_SAMPLER = (50_000, 1000, 12_000), (8000, 10, 1500)
_MOST_TO_LOAD = 200_000  # rows: beyond, the whole program takes too long to load
_NEAR = 0.05  # in SDs: a mode that moves less than this was measured where it is
_CHECKS, _REACH, _TOLERANCE = 20, 1.6, 0.005
_RIDGE = 1e-4
_REFINEMENTS, _CANDIDATES = 3, 1200


def _applies(problem: Regression, only_mode: bool) -> bool:
    parameters, options = problem.parameters, problem.spec.options
    least_rows, least_failures, _ = _FOR_A_MODE if only_mode else _FOR_A_SAMPLER
    # These may have a second mode or a long ridge, far from the points that are checked.
    has_far_mass = options.mixture > 1 or options.defective or (only_mode and bool(options))
    return (
        len(problem.lifetimes) >= least_rows
        and not problem.spec.prior_only
        and os.environ.get("RELSTAN_ALL_ROWS", "0") == "0"
        and parameters.size <= _MOST_ESTIMATES
        and problem.lifetimes.n_failed >= least_failures * parameters.size
        and not (parameters.batches or has_far_mass or problem.exposure or problem.gaps)
    )


def total_log_likelihood(problem: Regression, estimates: Floats) -> Floats:
    """Return that of all the rows, for a few sets of estimates."""
    terms, parameters, total = problem.terms, problem.parameters, np.zeros(len(estimates))
    log_time = terms.log_time
    for block in terms.blocks:
        theta = parameters.theta(problem.theta_design[block.stratum], estimates)
        for start in range(block.start, block.stop, 2**16):
            piece = slice(start, min(start + 2**16, block.stop))
            rows, times = terms.row[piece], (log_time[piece], terms.width[piece])
            log_scale = np.ascontiguousarray(problem.log_scale(rows, estimates).T)
            values = problem.functions.long_likelihood(block.kind, *times, log_scale, theta)
            total += block.sign * (values @ problem.lifetimes.count[rows])
    return total


def _shares(problem: Regression) -> Floats:
    """Return how much each row should be sampled: more if it fails, or has high leverage."""
    count, failed = problem.lifetimes.count, ~problem.lifetimes.survived
    shares = count / count.sum() + count * failed / (count @ failed)
    for predictor in problem.parameters.predictors:
        matrix = predictor.design.matrix
        if matrix.shape[1] > 1:
            some = matrix - matrix.mean(axis=0) * predictor.design.has_intercept
            some /= column_sizes(some) + 1e-300
            leverage = count * np.einsum("ij,ij->i", some @ np.linalg.pinv(some.T @ some), some)
            shares += leverage / leverage.sum()
    return shares


def _sensitivities(problem: Regression, estimates: Floats) -> Floats:
    """Return each row's share of the log likelihood's slope and bend among some points.

    An outlier, or a failure just after a threshold, has a large one, and nothing can stand for it.
    """
    count, n = problem.lifetimes.count, estimates.shape[1]
    plane = np.column_stack([np.ones(len(estimates)), estimates - estimates.mean(axis=0)])
    contrasts = np.linalg.qr(plane, mode="complete")[0][:, 1:]
    sizes = np.empty((2, len(count)))
    for rows in np.array_split(np.arange(len(count)), len(count) // 2**16 + 1):
        changes = np.split(problem.pointwise(rows, estimates) @ contrasts, [n], axis=1)
        sizes[:, rows] = count[rows] * np.array([np.linalg.norm(c, axis=1) for c in changes])
    return (sizes / sizes.sum(axis=1, keepdims=True)).sum(axis=0)


def _chosen(problem: Regression, shares: Floats, size: int) -> tuple[Ints, Floats]:
    """Sample rows systematically by their shares, and return them with their weights."""
    count = problem.lifetimes.count
    for _ in range(3):  # a row is taken once, so it need not use up the chances of others
        shares = np.minimum(shares, 1.001 * shares.sum() / size)
    edges = np.cumsum(shares) * (size / shares.sum())
    rows, taken = np.unique(np.searchsorted(edges, np.arange(size) + 0.5), return_counts=True)
    chance = shares[rows] * (size / shares.sum())
    return rows, count[rows] * np.where(chance < 1, taken / chance, 1)


def _with_rows(problem: Regression, rows: Ints, weights: Floats) -> Regression:
    small, count = copy(problem), np.zeros(len(problem.lifetimes))
    terms = likelihood_terms(problem.lifetimes.take(rows), problem.stratum[rows], problem.origin)
    count[rows] = weights
    small.terms = replace(terms, row=rows[terms.row])
    small.lifetimes = replace(problem.lifetimes, count=count)
    return small


def _calibrated(values: Floats, weights: Floats, totals: Floats) -> Floats:
    """Return the least change to the weights that gives the totals, and leaves none negative.

    `values` is [row, point].
    """
    if not (np.isfinite(values).all() and np.isfinite(totals).all()):
        raise RelstanError("The likelihood is not finite near its mode.")
    values = np.column_stack([values[:, 0], values[:, 1:] - values[:, :1]])
    totals = np.append(totals[0], totals[1:] - totals[0])
    for _ in range(4):
        weighted = values * weights[:, None]
        axes, sizes, directions = np.linalg.svd(weighted, full_matrices=False)
        misses = directions @ (totals - weighted.sum(axis=0))
        # A ridge leaves alone what is matched well enough, which only wild weights would improve.
        factors = 1 + axes @ (misses * sizes / (sizes**2 + _RIDGE**2))
        weights = weights * factors.clip(min=0.05)
        if factors.min() >= 0.05:
            break
    return weights


def _quadratic_design(n: int) -> Floats:
    """Return the fewest points that fix a quadratic: the centre, each axis, and each pair."""
    axes = np.eye(n)
    return 0.5 * np.vstack([0 * axes[0], axes, -axes, *(a + b for a, b in combinations(axes, 2))])


def coreset_target(
    problem: Regression, target_of: TargetOf, only_mode: bool
) -> RegressionTarget | None:
    """Return a target on few rows that has the density of all of them, if one can be found."""
    if not _applies(problem, only_mode):
        return None
    try:
        with np.errstate(all="ignore"):
            found = _for_mode(problem, target_of) if only_mode else _for_sampler(problem, target_of)
    except (RelstanError, np.linalg.LinAlgError):  # all the rows will say what is wrong
        return None
    if found is None:
        return None
    target = found[0]
    target.notes = [
        f"The fit ran on {np.count_nonzero(target.problem.lifetimes.count):,} of the "
        f"{len(problem.lifetimes):,} rows, weighted so that their log likelihood is within "
        f"{_TOLERANCE} of that of all the rows."
    ]
    return target


def _log_likelihood(target: RegressionTarget, raw: Floats) -> Floats:
    return target.described(raw, target.values(raw))[1]["log_likelihood"]


def _around(peak: Peak, scores: Floats) -> Floats:
    return peak.point + scores @ np.linalg.cholesky(peak.covariance).T


def _for_mode(problem: Regression, target_of: TargetOf) -> tuple[RegressionTarget, Peak] | None:
    """Match a quadratic around the subset's mode, and again wherever that mode then moves."""
    n, (rows, first) = problem.parameters.size, _chosen(problem, _shares(problem), _FOR_A_MODE[2])
    target = target_of(_with_rows(problem, rows, first))
    peak = find_mode(target, EmbeddedEngine(), "lbfgs", ranked_starts(target)[0]).peak
    values, totals = np.empty((len(rows), 0)), np.empty(0)
    for design in [_quadratic_design(n), *[0.5 * np.eye(n + 1, n, -1)] * 3]:
        if not peak.converged:
            return None
        estimates, before = target.estimates(_around(peak, design)), peak.point
        values = np.hstack([values, problem.pointwise(rows, estimates)])
        totals = np.append(totals, total_log_likelihood(problem, estimates))
        target = target_of(_with_rows(problem, rows, _calibrated(values, first, totals)))
        peak = climb(target.program.density, before, target.first_scale)
        moved = peak.point - before
        if moved @ np.linalg.solve(peak.covariance, moved) < _NEAR**2:
            # The program's own likelihood is checked, so an edit that Python cannot see ends here.
            checked = _around(peak, np.full((1, n), -1.0))
            total = total_log_likelihood(problem, target.estimates(checked))
            is_close = np.abs(_log_likelihood(target, checked) - total).max() < _TOLERANCE
            return (target, peak) if is_close else None
    return None


def _for_sampler(problem: Regression, target_of: TargetOf) -> tuple[RegressionTarget, Peak] | None:
    """Match a cubic over the posterior. While fresh points miss, take more rows and more points."""
    is_loaded = len(problem.lifetimes) <= _MOST_TO_LOAD or bool(problem.spec.options)
    if not is_loaded and (found := _for_mode(problem, target_of)):
        whole, peak = found
    else:
        whole, is_loaded = target_of(problem), True
        mode, other_modes = search(whole, EmbeddedEngine(), None)
        if mode.flat or other_modes:
            return None
        peak = mode.peak

    def total(raw: Floats) -> Floats:
        if is_loaded:
            return _log_likelihood(whole, raw)
        return total_log_likelihood(problem, whole.estimates(raw))

    n, rng = problem.parameters.size, np.random.default_rng(0)
    n_cubic = 3 * comb(n + 3, 3) // 2
    points = _around(peak, _REACH * rng.standard_normal((n_cubic, n)))
    totals, shares, size = total(points), _shares(problem), max(_FOR_A_SAMPLER[2], 8 * n_cubic)
    for refinement in range(_REFINEMENTS + 1):
        if refinement == (0 if is_loaded else 1):  # a million rows are worth a first try without
            shares += _sensitivities(problem, whole.estimates(points[-n - 4 :]))
        if size > len(problem.lifetimes) / 3:
            break
        rows, first = _chosen(problem, shares, size)
        values = problem.pointwise(rows, whole.estimates(points))
        target = target_of(_with_rows(problem, rows, _calibrated(values, first, totals)))
        fresh, is_followed = _overdispersed(target, peak, _CHECKS + n_cubic, rng)
        checked = total(fresh[:_CHECKS])
        miss = np.abs(_log_likelihood(target, fresh[:_CHECKS]) - checked).max()
        if is_followed and miss < _TOLERANCE:
            return target, peak
        points = np.vstack([points, fresh])
        totals, size = np.concatenate([totals, checked, total(fresh[_CHECKS:])]), 3 * size // 2
    return None


def _overdispersed(
    target: RegressionTarget, peak: Peak, n: int, rng: np.random.Generator
) -> tuple[Floats, bool]:
    """Draw from the density to the power 1 / reach², which follows a bent posterior outward.

    Also say whether it is near enough to normal for importance sampling to show where it lies.
    """
    proposal = Proposal(peak.point, _REACH * np.linalg.cholesky(peak.covariance), df=4.0)
    points = proposal.draw(_CANDIDATES + 2 * n, rng)
    log_weights = target.values(points) / _REACH**2 - proposal.log_density(points)
    ess = 1 / np.square(special.softmax(log_weights)).sum()
    chosen = np.argsort(-(log_weights + rng.gumbel(size=len(points))))[:n]
    return points[chosen], bool(ess > len(points) / 10)
