"""A lifetime regression as a density, in the coordinates that a method works in."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, listing, unknown
from relstan.engines.interface import Chains, Program
from relstan.inference.laplace import UNRELIABLE
from relstan.inference.newton import Peak, climb
from relstan.inference.result import Optimum
from relstan.inference.target import Target
from relstan.problem.coordinates import Coordinates

if TYPE_CHECKING:
    from relstan.problem.regression import Regression

_FEW_FAILURES = 300
_PLENTY_FOR_AN_ESTIMATE = 20


class RegressionTarget(Target):
    """One of a regression's densities. The flags are those of its program."""

    def __init__(self, problem: "Regression", coordinates: Coordinates, **flags: bool) -> None:
        self.problem, self.coordinates, self._flags = problem, coordinates, flags
        self.program = problem.program(coordinates, **flags)
        parameters, failed = problem.parameters, problem.lifetimes.n_failed
        self.names = parameters.names
        self.first_scale = 1 / np.sqrt(1 + failed)
        self.is_nearly_normal = failed >= _PLENTY_FOR_AN_ESTIMATE * len(self.names)
        self.is_bounded = bool(coordinates.sides.any())
        if parameters.batches:
            self.spreads = {parameters.size - 1: 0.5 / len(parameters.batches)}

    @cached_property
    def _without_likelihood(self) -> Program:
        return self.problem.program(self.coordinates, use_likelihood=False, **self._flags)

    def _log_posterior(self, raw: Floats, log_density: Floats) -> Floats:
        """Return the log density of the estimates, given that of the raw coordinates."""
        if not self._flags.get("use_bounds_jacobian", True):
            return log_density
        return log_density - self.coordinates.log_bounds_slope(raw)

    def candidates(self) -> Floats:
        return self.coordinates.raw(self.problem.start.candidates)

    def estimates(self, raw: Floats) -> Floats:
        return self.coordinates.estimates(raw)

    def given_start(self, given: Any, default: Floats) -> Floats:
        parameters = self.problem.parameters
        if not hasattr(given, "items"):
            raise RelstanError(f"start must map names to values, as {{'shape': 2}}, not {given!r}.")
        estimates = self.coordinates.estimates(default[None])
        logged = {name: i for i, name in parameters.natural.items()}
        for name, value in given.items():
            if name not in logged and name not in parameters.names:
                raise unknown("name in start:", name, [*parameters.names, *logged])
            if not isinstance(value, Real) or not (0 if name in logged else -np.inf) < float(value):
                raise RelstanError(f"{value!r} is not a possible starting value of {name}.")
            index = logged[name] if name in logged else parameters.names.index(name)
            estimates[0, index] = np.log(float(value)) if name in logged else float(value)
        raw = self.coordinates.raw(estimates)[0]
        moved = not np.allclose(self.coordinates.estimates(raw[None]), estimates, 1e-6, 1e-6)
        if moved or self.program.value(raw) == -np.inf:
            raise RelstanError(
                f"The priors or the data rule out start={dict(given)}. Start nearer the data."
            )
        return raw

    def statistics(self, raw: Floats, log_density: Floats, estimates: Floats) -> dict[str, Floats]:
        log_likelihood = log_density
        if self._flags.get("use_prior", True):
            log_likelihood = log_density - [self._without_likelihood.value(p) for p in raw]
        return {"lp": self._log_posterior(raw, log_density), "log_likelihood": log_likelihood}

    def read(self, chains: Chains) -> tuple[Floats, dict[str, Floats]]:
        raw = chains.variable("raw")
        return self.coordinates.with_batch_effects(chains.variable("estimates"), raw), {
            "lp": self._log_posterior(raw, chains.statistics["lp"]),
            "log_likelihood": chains.variable("log_likelihood")[..., 0],
        }

    def optimum(self, peak: Peak, path: Floats) -> Optimum:
        point, jacobian = peak.point[None], self.coordinates.jacobian(peak.point)
        return Optimum(
            estimates=self.estimates(point)[0],
            covariance=jacobian @ peak.covariance @ jacobian.T,
            log_posterior=float(self._log_posterior(point, np.array([peak.value]))[0]),
            iterates=self.estimates(path),
        )

    def no_start(self) -> RelstanError:
        return RelstanError(
            f"The {self.problem.family.name} model gives the data no probability at any "
            "starting value. Check that the priors and fixed values allow these data, give "
            "start=, or run `relstan check` on a family of your own."
        )

    def no_peak(self, flat: list[int]) -> RelstanError:
        for index in flat:
            if self.coordinates.sides[index]:
                placed = self.problem.priors.placed[index]
                return RelstanError(
                    f"The mode lies on the edge of the prior {placed.prior} on {placed.target}, "
                    "where no normal approximation holds. Widen that prior, or use method='nuts'."
                )
        what, remedy = "posterior", "Give proper, informative priors, or fix a parameter."
        if not self._flags.get("use_prior", True):
            what = "likelihood"
            remedy = "Fix a parameter with fixed=, choose a simpler model, or use method='nuts'."
        names = listing(self.problem.parameters.label(index) for index in flat)
        return RelstanError(
            f"The {what} has no maximum: it keeps rising, or stays level, as {names} move"
            f"{'s' * (len(flat) == 1)} without end. These data cannot determine this model. "
            f"{remedy}"
        )

    def steps(self, sizes: Mapping[str, float], point: Floats) -> Floats:
        if self.problem.parameters.batches:
            raise RelstanError(
                "step_sizes cannot be given with batch effects. Leave them to be tuned."
            )
        ordered = np.diag([float(sizes[name]) for name in self.names])
        return np.linalg.solve(self.coordinates.jacobian(point), ordered)

    def approximation(self, peak: Peak, raw: Floats) -> tuple[Floats, list[str]]:
        """The approximation is normal in the estimates, so its draws are carried there linearly."""
        coordinates, centre = self.coordinates, self.estimates(peak.point[None])
        estimates = centre + (raw - peak.point) @ coordinates.jacobian(peak.point).T
        if self.is_bounded:
            centred = coordinates.centred(estimates[:4000])
            outside = ((centred < coordinates.low) | (centred > coordinates.high)).any(axis=1)
            if (share := outside.mean()) > 0.025:
                said = f"{share:.0%} of the draws lie outside the priors' bounds, {UNRELIABLE}"
                return estimates, [said]
        return estimates, []

    def probes(self, peak: Peak) -> Floats:
        """Each step moves one estimate by two SDs, and the others to their best values given it."""
        jacobian = self.coordinates.jacobian(peak.point)
        covariance = jacobian @ peak.covariance @ jacobian.T
        steps = 2 * (covariance / np.sqrt(np.diag(covariance))).T
        steps = np.vstack([steps, -steps])
        if self.is_bounded or self.coordinates.anchor is not None:
            return self.coordinates.raw(self.estimates(peak.point[None]) + steps)
        return peak.point + np.linalg.solve(jacobian, steps.T).T

    def straightened(self, peak: Peak) -> tuple[Target, Peak] | None:
        """Swap the intercept for the quantile at which the failures are expected to lie."""
        problem, lifetimes = self.problem, self.problem.lifetimes
        # With few failures among many survivors, the scale is an extrapolation that bends.
        if not (
            lifetimes.n_failed < min(_FEW_FAILURES, lifetimes.count.sum() / 2)
            and problem.parameters.free
            and problem.parameters.scale.design.has_intercept
            and problem.parameters.has_log_link
            and self.coordinates.anchor is None
            and not self.coordinates.sides[0]
        ):
            return None
        estimates, rows = self.estimates(peak.point[None]), np.arange(len(lifetimes))
        log_u = lifetimes.typical_log_time()[:, None] - problem.log_scale(rows, estimates)
        theta = problem.parameters.theta(problem.anchor_design, estimates)
        log_failure = np.maximum(problem.functions.curve("failure", log_u, theta)[:, 0], -700)
        log_p = special.softmax(log_failure + np.log(lifetimes.count)) @ log_failure
        log_p = float(np.clip(log_p, np.log(0.1 / lifetimes.count.sum()), np.log(0.5)))
        target = RegressionTarget(problem, problem.coordinates(anchor_log_p=log_p))
        target.figures = {"anchor_log_p": log_p}
        begin = target.coordinates.raw(estimates)[0]
        return target, climb(target.program.density, begin, self.first_scale)
