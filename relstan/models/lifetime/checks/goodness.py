"""The test of a family, by a likelihood ratio against a piecewise linear change in its hazard.

A likelihood needs no model of the censoring. At the true parameters, the line's standardised scores
are independent normals. Fitting takes up as much of their variance as they have over the posterior,
V. So the ratio is referred to a sum of chi-squares, weighted by the eigenvalues of I - V, and
nothing is fitted again.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from relstan.basics.arrays import Floats, Ints, Mask
from relstan.core.assumptions import UNTESTED, Finding, chi_square
from relstan.inference.result import APPROXIMATIONS
from relstan.models.lifetime.data.lifetimes import Lifetimes
from relstan.models.lifetime.predict.residuals import central_estimates, cumulative_hazards
from relstan.models.lifetime.problem.regression import RegressionRun

_LEAST_FAILURES = 3
_DRAWS, _LEAST_DRAWS, _MOST_CELLS = 96, 12, 4_000_000
_STEP = 0.05  # in SDs, for the slope of the scores
_LEAST_WEIGHT = 0.1  # what fitting leaves of a score is never quite nothing
_MANY_ROWS, _SCREENED_ROWS, _GROSS_RATIO, _EM_STEPS = 5000, 100_000, 15, 12


@dataclass(frozen=True)
class _Residuals:
    """Rows' cumulative hazards, [row, point]. The points are draws, or a centre and its steps."""

    entry: Floats
    lower: Floats
    upper: Floats
    count: Floats
    failed: Mask
    are_draws: bool

    @classmethod
    def of(
        cls, run: RegressionRun, rows: Ints, count: Floats, only_centre: bool = False
    ) -> "_Residuals":
        failed = ~run.problem.lifetimes.survived[rows]
        points, are_draws = (_centre(run)[None], False) if only_centre else _points(run, failed)
        return cls(*cumulative_hazards(run, points, rows), count, failed, are_draws)

    @property
    def n_failed(self) -> float:
        return float(self.count[self.failed].sum())

    def knots(self, values: Floats, number: int) -> Floats:
        """Spread knots among the failures' values. Huge counts must not gather them all."""
        places = np.linspace(0.03, 0.97, number)
        weights = np.sqrt(self.count[self.failed])
        return np.unique(np.quantile(values, places, weights=weights, method="inverted_cdf"))

    def age_knots(self, number: int) -> Floats:
        points = slice(None if self.are_draws else 1)
        lower, upper = (np.median(h[self.failed, points], axis=1) for h in (self.lower, self.upper))
        return self.knots(lower + np.minimum((upper - lower) / 2, 1), number)


def _centre(run: RegressionRun) -> Floats:
    optimum = run.result.optimum
    if optimum is None or run.method not in APPROXIMATIONS:
        return central_estimates(run)[0]
    return optimum.estimates


def _points(run: RegressionRun, failed: Mask) -> tuple[Floats, bool]:
    """Return some draws; or, where the posterior is or is taken as normal, a step on each axis."""
    draws, optimum = run.estimates, run.result.optimum
    number = min(max(_MOST_CELLS // len(failed), _LEAST_DRAWS), _DRAWS, len(draws))
    has_many = len(failed) > _MANY_ROWS and failed.sum() > 1000
    is_large = has_many and not run.problem.parameters.batches
    if run.method not in APPROXIMATIONS and not is_large:
        return draws[np.arange(number) * len(draws) // number], True
    if optimum and run.method in APPROXIMATIONS and run.problem.is_normal_in_estimates:
        covariance = optimum.covariance
    else:
        covariance = np.atleast_2d(np.cov(draws.T))
    sd = np.sqrt(np.diag(covariance)).clip(min=1e-150)
    variances, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    steps = _STEP * (axes * np.sqrt(variances.clip(min=0))).T * sd
    return _centre(run) + np.vstack([0 * sd, steps]), False


def hats(values: Floats, knots: Floats) -> Floats:
    """Return the linear B-spline basis: each is 1 at its knot and 0 at the rest, [value, knot]."""
    return np.column_stack([np.interp(values, knots, row) for row in np.eye(len(knots))])


def _areas(start: Floats, stop: Floats, knots: Floats) -> Floats:
    """Return the integrals of `hats`."""
    areas = np.zeros((len(start), len(knots)))
    areas[:, 0] = np.minimum(stop, knots[0]) - np.minimum(start, knots[0])
    areas[:, -1] += np.maximum(stop, knots[-1]) - np.maximum(start, knots[-1])
    for j in range(len(knots) - 1):
        low, high = (bound.clip(knots[j], knots[j + 1]) for bound in (start, stop))
        along = ((low + high) / 2 - knots[j]) / (knots[j + 1] - knots[j])
        areas[:, j] += (high - low) * (1 - along)
        areas[:, j + 1] += (high - low) * along
    return areas


@dataclass(frozen=True)
class _Bend:
    """The log likelihood, concave, of a piecewise linear factor on the fitted hazard.

    Each failure has an interval of some `width`, over which the factors weigh in by `shares`.
    """

    exposure: Floats
    shares: Floats
    width: Floats
    count: Floats

    @classmethod
    def at(cls, found: _Residuals, point: int, knots: Floats) -> "_Bend":
        """Return that of a broken line in age."""
        entry, lower, failed = found.entry[:, point], found.lower[:, point], found.failed
        exposure = found.count @ _areas(entry, lower, knots)
        lower, upper = lower[failed], found.upper[failed, point]
        shares, width = hats(lower, knots), upper - lower
        wide = width > 1e-9 * upper
        shares[wide] = _areas(lower[wide], upper[wide], knots) / width[wide, None]
        return cls(exposure, shares, width.clip(1e-30, 300), found.count[failed])

    @classmethod
    def mean(cls, bends: list["_Bend"]) -> "_Bend":
        """Return the mean of several log likelihoods."""
        exposures, *rest = zip(*(vars(bend).values() for bend in bends), strict=True)
        shares, width, count = map(np.concatenate, rest)
        return cls(np.mean(exposures, axis=0), shares, width, count / len(bends))

    def score(self, factor: Floats | float = 1.0) -> Floats:
        """Return the gradient, where each failure's hazard is multiplied by `factor`."""
        slopes = self.width / np.expm1(np.minimum(self.width * factor, 700))
        return (self.count * slopes) @ self.shares - self.exposure

    def information(self) -> Floats:
        curvature = self.count * (self.width / (2 * np.sinh(self.width / 2))) ** 2
        return (self.shares.T * curvature) @ self.shares

    def ratio(self) -> float:
        """Return twice the most that the log likelihood can gain."""
        unit, chance = np.sqrt(1 + np.diag(self.information())), np.expm1(-self.width)

        def loss(scaled: Floats) -> tuple[float, Floats]:
            change = scaled / unit
            factor = 1 + self.shares @ change
            gain = self.count @ np.log(np.expm1(-self.width * factor) / chance)
            return float(self.exposure @ change - gain), -self.score(factor) / unit

        bounds = optimize.Bounds((1e-6 - 1) * unit, np.inf)
        best = optimize.minimize(loss, 0 * unit, jac=True, bounds=bounds, method="L-BFGS-B")
        return max(-2 * float(best.fun), 0.0)

    def rough_ratio(self) -> float:
        """Return nearly that ratio, sooner, by the EM steps of Richardson and Lucy."""
        factors = np.ones(len(self.exposure))
        for _ in range(_EM_STEPS):
            factors *= 1 + self.score(self.shares @ factors) / np.maximum(self.exposure, 1e-300)
        chances = np.expm1(-self.width * (self.shares @ factors)) / np.expm1(-self.width)
        return 2 * float(self.count @ np.log(chances) - self.exposure @ (factors - 1))


def family_test(run: RegressionRun) -> Finding:
    """Return the likelihood ratio and its p-value, or NaNs if the fit leaves nothing to test."""
    lifetimes = run.problem.lifetimes
    if lifetimes.n_failed < _LEAST_FAILURES:
        return UNTESTED
    found = _Residuals.of(run, np.arange(len(lifetimes)), lifetimes.count)
    knots = found.age_knots(_family_knots(found))
    bends = (_Bend.at(found, point, knots) for point in range(found.lower.shape[1]))
    if found.are_draws:
        kept = list(bends)
        bend, scores = _Bend.mean(kept), np.array([one.score() for one in kept])
        taken = np.atleast_2d(np.cov(scores.T)) * (1 - 1 / len(kept))
    else:
        bend = next(bends)
        slopes = (np.array([step.score() for step in bends]) - bend.score()) / _STEP
        taken = slopes.T @ slopes
    sizes, axes = np.linalg.eigh(bend.information())
    seen = sizes > max(0.1, 1e-12 * sizes.max())  # a tenth of a failure's worth
    whiten = axes[:, seen] / np.sqrt(sizes[seen])
    used = np.linalg.eigvalsh(whiten.T @ taken @ whiten)
    # A right model cannot take up more than all of a variance. Where it seems to, allow nothing.
    weights, ratio = np.where(used > 2, 1, 1 - used).clip(_LEAST_WEIGHT, 1), bend.ratio()
    if not seen.any() or (weights.max() < 0.5 and ratio < _GROSS_RATIO):
        return UNTESTED
    # The shifted chi-square with the weighted sum's first three cumulants.
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    freedom = second**3 / third**2
    return ratio, float(special.chdtrc(freedom, max((ratio - first) * second / third + freedom, 0)))


def _family_knots(found: _Residuals) -> int:
    return 4 if found.n_failed < 20 else 5 if found.n_failed < 200 else 6


def family_screen(run: RegressionRun) -> float:
    """Return a quick p-value: the same ratio, at the fit's centre alone and on some of the rows."""
    lifetimes, parameters = run.problem.lifetimes, run.problem.parameters
    if lifetimes.n_failed < _LEAST_FAILURES:
        return np.nan
    rows, shares = screened_rows(lifetimes)
    found = _Residuals.of(run, rows, shares * lifetimes.count[rows], only_centre=True)
    knots = found.age_knots(_family_knots(found))
    fitted = 1 + len(parameters.free) + len(run.problem.spec.options.extras)
    bend = _Bend.at(found, 0, knots)
    # Those steps are slow where failures lie in wide intervals.
    ratio = bend.rough_ratio() if bend.width.max() < 0.1 else bend.ratio()
    return chi_square(ratio, max(len(knots) - fitted, 1))[1]


def screened_rows(lifetimes: Lifetimes) -> tuple[Ints, Floats]:
    """Return a bounded number of rows, each with the number of rows that it stands for.

    Where failures are plenty, an even share of all the rows is a smaller study of its own.
    """
    failed = np.flatnonzero(~lifetimes.survived)
    step = -(-len(failed) // _SCREENED_ROWS) or 1
    survived = np.flatnonzero(lifetimes.survived)[::step]
    # Rows are in order of age, so a systematic sample of survivors keeps their exposure.
    skip = -(-len(survived) // (4 * _SCREENED_ROWS)) or 1
    heavy = lifetimes.count[survived] > skip * lifetimes.count[survived].min(initial=np.inf)
    light = survived[~heavy]
    parts = [failed[::step], survived[heavy], light[skip // 2 :: skip]]
    shares = np.repeat([1, 1, len(light) / max(len(parts[2]), 1)], [len(part) for part in parts])
    return np.concatenate(parts), shares
