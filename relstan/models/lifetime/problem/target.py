"""A lifetime regression as a density, in the coordinates that a method works in."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg

from relstan.basics.arrays import Floats, distinct_rows
from relstan.basics.errors import RelstanError, listing, unknown
from relstan.engines.interface import Chains, Program
from relstan.formula.groupings import parents
from relstan.inference.centring import Centring, Hierarchy
from relstan.inference.laplace import UNRELIABLE
from relstan.inference.newton import Peak, climb
from relstan.inference.result import Optimum
from relstan.inference.target import Target
from relstan.inference.transport.map import Frame, TransportMap
from relstan.models.lifetime.problem.coordinates import Coordinates
from relstan.models.lifetime.problem.ranks import fitted_line
from relstan.models.lifetime.problem.regression import Regression

_PLENTY_FOR_AN_ESTIMATE = 20


class RegressionTarget(Target):
    """One of a regression's densities. The flags are those of its program."""

    def __init__(self, problem: Regression, coordinates: Coordinates, **flags: Any) -> None:
        self.problem, self.coordinates, self._flags = problem, coordinates, flags
        self.program = problem.program(coordinates, **flags)
        parameters, failed = problem.parameters, problem.timed.n_failed
        self.names = parameters.names
        self.first_scale = 1 / np.sqrt(1 + failed)
        self.is_nearly_normal = failed >= _PLENTY_FOR_AN_ESTIMATE * len(self.names)
        self.has_few_data = failed <= 10 or failed < min(300, problem.lifetimes.count.sum() / 2)
        seen, options = problem.lifetimes, problem.spec.options
        is_windowed = seen.truncated.any() or (seen.entry[~seen.survived] > 0).all()
        self.may_hide_ridge = (
            options.defective or options.threshold or bool(is_windowed and failed < 500)
        )
        self._way_to_prior = self._find_way_to_prior()
        self.may_hide_ridge |= bool(self._way_to_prior)
        self.has_rival_modes |= bool(self._way_to_prior)
        self.has_few_data |= self.may_hide_ridge
        self.has_profile = "threshold" not in parameters.position and options.mixture == 1
        self.is_bounded = bool(coordinates.sides.any())
        self.is_proper = flags.get("use_prior", True) and not problem.priors.improper
        self.takes_transport = problem.family.is_current
        self.units = np.ones(len(self.names))
        if parameters.has_log_scale:
            self.units[parameters.scale.estimates] = problem.start.spread
        self.spreads = {b.spread: 0.5 / len(b.grouping.levels) for b in parameters.batches}
        groupings = [b.grouping for b in parameters.batches if problem.family.centres_nested]
        self._parent = parents(groupings) if len(groupings) > 1 else None
        self.is_nested = self._parent is not None

    def _find_way_to_prior(self) -> float:
        """Return the move of the intercept to its prior's bulk, if that may hold a second mode.

        With the spread let go, each failure costs only the log of the distance, and a prior that is
        flat in the scale gains the distance itself.
        """
        problem, flags = self.problem, self._flags
        parameters, failed = problem.parameters, problem.timed.n_failed
        is_weighed = flags.get("use_prior", True) and flags.get(
            "use_jacobian", problem.spec.jacobian
        )
        if not (is_weighed and failed and parameters.free and parameters.has_log_scale):
            return 0.0
        if parameters.batches or (placed := problem.priors.placed[0]).is_default:
            return 0.0
        way, rise = placed.pull(self.coordinates.centred(problem.start.candidates[:1])[0, 0])
        return way if failed < rise < 1.1 * abs(way) else 0.0

    @cached_property
    def _without_likelihood(self) -> Program:
        return self.problem.program(self.coordinates, use_likelihood=False, **self._flags)

    def _log_posterior(self, raw: Floats, log_density: Floats) -> Floats:
        """Return the log density of the estimates, given that of the raw coordinates."""
        if not self._flags.get("use_bounds_jacobian", True):
            return log_density
        return log_density - self.coordinates.log_bounds_slope(raw)

    def candidates(self) -> Floats:
        near, way = self.problem.start.candidates, self._way_to_prior
        if not way:
            return self.coordinates.raw(near)
        # The first parameter may be a spread or its inverse.
        far, parameters = near[[0, 0]], self.problem.parameters
        far[:, parameters.position[parameters.free[0].name]] = np.log(abs(way)) * np.array([1, -1])
        far[:, 0] += (
            way + (self.coordinates.centred(near[:1]) - self.coordinates.centred(far))[:, 0]
        )
        groups = [self.coordinates.raw(guesses) for guesses in (near, far)]
        return np.array([raw[np.argmax(self.values(raw))] for raw in groups])

    def prior_normal(self) -> tuple[Floats, Floats]:
        near = self.candidates()[0]
        peak = climb(self._without_likelihood.density, near, 1.0, within=1e-3)
        if not peak.converged:
            return super().prior_normal()
        # A prior that lies far from the data is stretched to reach them.
        half = (near - peak.point) / 2 * bool(self._way_to_prior)
        return peak.point + half, peak.covariance + np.outer(half, half)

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
            log_likelihood = log_density - self._without_likelihood.values(raw)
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

    def rank_regression(self, regress: str) -> tuple[Floats, float]:
        if not self.problem.has_ranks:
            return super().rank_regression(regress)
        estimates, correlation = fitted_line(self.problem, regress)
        return self.coordinates.raw(estimates[None])[0], correlation

    def no_start(self) -> RelstanError:
        return RelstanError(
            f"The {self.problem.family.name} model gives the data no probability at any "
            "starting value. Check that the priors and fixed values allow these data, give "
            "start=, or run `relstan check` on a family of your own."
        )

    def no_peak(self, flat: list[int], point: Floats) -> RelstanError:
        for index in flat:
            if (
                index in self.problem.parameters.ranges
                and self.problem.priors.placed[index].is_default
            ):
                return RelstanError(
                    f"The best {self.names[index]} lies at an end of its range, where no normal "
                    "approximation holds. Use method='nuts', or fix it."
                )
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
        if ranged := list(self.problem.parameters.ranges):  # these are normal in their logits
            estimates[:, ranged] = coordinates.estimates(raw)[:, ranged]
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

    def frames(self, peak: Peak) -> list[Frame]:
        """Each driver has a frame. The predictor at some rows stands for beta."""
        parameters, jacobian = self.problem.parameters, self.coordinates.jacobian(peak.point)
        design, size = parameters.scale.design, parameters.size
        n = len(design.names)
        # A parameter's own coordinate has no bounds, and its natural unit whatever they are.
        jacobian[n:] /= np.abs(np.diag(jacobian)[n:, None])
        rest = [index for index in self.drivers() if index >= n]
        rest += [index for index in range(n, size) if index not in rest]
        frames = []
        if not self.problem.timed.n_failed and n > 1 and design.has_intercept:
            frames.append(self._walled_frame(peak, jacobian, rest))
        if n:
            jacobian[:n] = self._telling_rows() @ jacobian[:n]
        for driver in self.drivers() or [0]:
            order = dict.fromkeys([driver, *rest, *range(n)])
            frames.append(Frame(np.linalg.inv(jacobian[list(order)])))
        return frames

    def drivers(self) -> list[int]:
        """Return the estimates on which the others' shape is likeliest to depend."""
        parameters, is_cut = self.problem.parameters, bool(self.problem.lifetimes.truncated.any())
        return [0] * is_cut + [parameters.position[p.name] for p in parameters.free]

    def _walled_frame(self, peak: Peak, jacobian: Floats, rest: list[int]) -> Frame:
        """Return the frame for no failures: the predictor must exceed each survivor's time."""
        lifetimes, matrix = self.problem.timed, self.problem.parameters.matrix
        n, (first, number) = matrix.shape[1], distinct_rows(list(matrix.T))
        oldest = np.full(len(first), -np.inf)
        origin = self.problem.origin
        seen = np.log(lifetimes.lower) if origin is None else lifetimes.lower + origin
        np.maximum.at(oldest, number, seen - self.problem.offset)
        at_nought = self.estimates(peak.point[None])[0, :n] - jacobian[:n] @ peak.point
        # The slopes are taken in raw coordinates, where they are centred and whitened.
        axes = np.linalg.inv(np.vstack([jacobian[rest], np.eye(len(jacobian))[1:n], jacobian[0]]))
        axes[:, len(rest) : -1] = np.eye(len(axes))[:, 1:n]
        gains = matrix[first] @ jacobian[:n] @ axes
        return Frame(axes, np.column_stack([oldest - matrix[first] @ at_nought, -gains[:, :-1]]))

    def _telling_rows(self) -> Floats:
        """Return rows of the design that span it: those with most failures, then the farthest.

        Where no unit failed, the data put a wall across that row's predictor and say no more.
        """
        lifetimes, matrix = self.problem.timed, self.problem.parameters.scale.design.matrix
        first, number = distinct_rows(list(matrix.T))
        failed = np.bincount(
            number[: len(lifetimes)], lifetimes.count * ~lifetimes.survived, len(first)
        )
        whitened = np.linalg.qr(matrix[first])[0] * (np.sqrt(failed) + 1e-3)[:, None]
        order = linalg.qr(whitened.T, mode="r", pivoting=True)[1]
        return matrix[first[order[: matrix.shape[1]]]]

    def transported(self, transport: TransportMap) -> Program | None:
        if not self.takes_transport:
            return None
        return self.problem.program(self.coordinates, mapped=transport, **self._flags)

    def hierarchy(self) -> Hierarchy | None:
        if not self.takes_transport:
            return None
        spreads, parent = self.problem.parameters.effect_spreads, self._parent
        return Hierarchy(
            self.program.density, self.coordinates.log_sds, spreads - spreads.min(), parent
        )

    def centred(self, centring: Centring) -> Program:
        return self.problem.program(self.coordinates, mapped=centring, **self._flags)
