"""A regression with options as a density: its starts, its modes and its components' order."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import permutations, product
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats, Ints, Mask
from relstan.basics.errors import RelstanError
from relstan.engines.interface import Chains
from relstan.inference.newton import Peak
from relstan.inference.result import Result
from relstan.models.lifetime.data.lifetimes import Lifetimes
from relstan.models.lifetime.problem.coordinates import Coordinates
from relstan.models.lifetime.problem.location import locate
from relstan.models.lifetime.problem.option_parameters import MEDIAN_STEPS, OptionParameters
from relstan.models.lifetime.problem.regression import Regression
from relstan.models.lifetime.problem.relabelling import cluster_orders
from relstan.models.lifetime.problem.start import find_start
from relstan.models.lifetime.problem.target import RegressionTarget

_THRESHOLD_SHARES = (0.05, 0.6, 0.9, 0.985)
_CUTS: dict[int, list[tuple[float, ...]]] = {
    1: [()],
    2: [(0.5,), (0.25,), (0.75,), (0.08,), (0.92,)],
}
_CUTS[3] = [(0.33, 0.67), (0.15, 0.5), (0.5, 0.85), (0.2, 0.8), (0.08, 0.3), (0.7, 0.92)]
_AT_THE_EDGE = {
    "threshold": ("no threshold", "the first failure"),
    "defective": ("no unit able to fail", "every unit able to fail"),
    "dead_on_arrival": ("no unit dead on arrival", "every unit dead"),
}


def median_order(problem: Regression, estimates: Floats) -> Ints:
    """Return a mixture's components by median life, for each row of estimates."""
    parameters, n = problem.parameters, len(problem.family.parameters)
    assert isinstance(parameters, OptionParameters)
    theta = parameters.theta(problem.anchor_design, estimates)
    shifts = [0, *theta[n * len(parameters.components) :][: len(parameters.sticks)]]
    medians = [
        shift + problem.functions.log_quantile(np.log(0.5), theta[n * i : n * i + n], MEDIAN_STEPS)
        for i, shift in enumerate(shifts)
    ]
    return np.argsort(np.column_stack(medians), axis=1)


class OptionTarget(RegressionTarget):
    """The density has a peak for each order of the components. Draws are put in one order."""

    has_rival_modes = True

    def __init__(self, problem: Regression, coordinates: Coordinates, **flags: Any) -> None:
        super().__init__(problem, coordinates, **flags)
        assert isinstance(problem.parameters, OptionParameters)
        self.parameters = problem.parameters
        self.has_few_data, self.is_nearly_normal = True, False
        self.is_mixture = bool(self.parameters.sticks)
        self.is_likelihood = not flags.get("use_prior", True)

    def candidates(self) -> Floats:
        """Return the best guess for each threshold, share and split of the failures."""
        groups = [self.coordinates.raw(guesses) for guesses in self._guesses()]
        return np.array([raw[np.argmax(self.values(raw))] for raw in groups])

    def _guesses(self) -> Iterator[Floats]:
        parameters, lifetimes = self.parameters, self.problem.timed
        options, position = parameters.options, parameters.position
        dead = self.problem.lifetimes.count[self.problem.lifetimes.dead].sum()
        thresholds = [parameters.fixed.get("threshold", 0.0)]
        if "threshold" in position:
            top = self.coordinates.high[position["threshold"]]
            thresholds = [
                top * share for share in _THRESHOLD_SHARES[:: 3 if parameters.sticks else 1]
            ]
        failing = (lifetimes.n_failed + 0.5) / (lifetimes.count.sum() - dead + 1)
        shares = [failing, (1 + failing) / 2] if "defective" in position else [1.0]
        for threshold, share, cuts in product(thresholds, shares, _CUTS[options.mixture]):
            lower = np.maximum(lifetimes.lower - threshold, 1e-3 * lifetimes.lower)
            upper = np.where(lifetimes.exact, lower, lifetimes.upper - threshold)
            # Survivors are taken for units that never fail, if the share is to be the least.
            weak = 1e-6 if share == failing and lifetimes.n_failed else 1
            count = lifetimes.count * np.where(lifetimes.survived, weak, 1)
            guesses = self._split(Lifetimes(lower, upper, count, 0 * lower), cuts)
            arrived = (dead + 0.5) / (lifetimes.count.sum() + 1)
            option_starts = {"threshold": threshold, "defective": share, "dead_on_arrival": arrived}
            for name in option_starts.keys() & position.keys():
                index = position[name]
                guesses[:, index] = parameters.as_estimate(index, option_starts[name])
            yield guesses

    def _split(self, lifetimes: Lifetimes, cuts: tuple[float, ...]) -> Floats:
        """Return starting values that give each component a stretch of the failures."""
        parameters, location = (
            self.parameters,
            locate(lifetimes, self.problem.family, self.problem.offset),
        )
        whole = find_start(parameters, lifetimes, location).candidates
        if not cuts:
            return whole
        slopes = parameters.scale.estimates[1:]
        effects = parameters.matrix[:, slopes] @ whole[0, slopes]
        order = np.argsort(location.response - effects)
        failed = np.cumsum((lifetimes.count * ~lifetimes.survived)[order]) + 1e-9 * np.arange(
            len(order)
        )
        stretch = np.searchsorted(cuts, failed / max(failed[-1], 1e-300))[np.argsort(order)]
        stretch[lifetimes.survived] = len(cuts)
        guesses, sizes = whole.copy(), np.bincount(stretch, lifetimes.count, len(cuts) + 1) + 1
        for number, component in enumerate(parameters.components):
            part = replace(lifetimes, count=lifetimes.count * np.where(stretch == number, 1, 1e-6))
            found = find_start(parameters, part, location, effects, only_intercept=True).candidates
            guesses[:, component] = found[:, parameters.components[0]]
        guesses[:, slopes] = whole[0, slopes]
        for index, share in zip(
            parameters.sticks, sizes / sizes[::-1].cumsum()[::-1], strict=False
        ):
            guesses[:, index] = parameters.as_estimate(index, share)
        return guesses

    def _in_order(self, estimates: Floats) -> Floats:
        if not self.parameters.is_exchangeable:
            return estimates
        rows = estimates.reshape(-1, estimates.shape[-1])
        return self.parameters.reordered(rows, median_order(self.problem, rows)).reshape(
            estimates.shape
        )

    def estimates(self, raw: Floats) -> Floats:
        return self._in_order(super().estimates(raw))

    def read(self, chains: Chains) -> tuple[Floats, dict[str, Floats]]:
        estimates, statistics = super().read(chains)
        return self._in_order(estimates), statistics

    def in_order(self, point: Floats) -> Floats:
        return (
            self.coordinates.raw(self.estimates(point[None]))[0]
            if self.parameters.is_exchangeable
            else point
        )

    @cached_property
    def _is_symmetric(self) -> bool:
        """Whether swapping components leaves the density as it is: priors may tell them apart."""
        if not self.parameters.is_exchangeable:
            return False
        points = self.candidates()[:1] + 0.1 * np.sin(np.arange(self.program.size))
        estimates, n = self.coordinates.estimates(points), len(self.parameters.components)
        orders = np.array(list(permutations(range(n))))
        swapped = self.parameters.reordered(estimates.repeat(len(orders), axis=0), orders)
        # The sticks' logits have the same volume in every order, so no Jacobian enters.
        return bool(np.ptp(self.values(self.coordinates.raw(swapped))) < 1e-6)

    def is_first_order(self, raw: Floats) -> Mask:
        """Take the order of falling weights, in which an empty component is always the last."""
        if not self._is_symmetric:
            return super().is_first_order(raw)
        weights = self.parameters.weights(self.coordinates.estimates(raw))
        return np.asarray((np.diff(weights, axis=1) <= 0).all(axis=1))

    def relabelled(self, result: Result) -> Result:
        draws = result.pooled
        if not self.parameters.is_exchangeable or len(draws) < 100:
            return result
        top = draws[result.statistics["lp"].argmax()]
        orders = cluster_orders(
            self.parameters, draws, result.optimum.estimates if result.optimum else top
        )
        if orders is None:
            return result
        note = (
            "The components are numbered by median life at the mode. Each keeps its number in the "
            f"{(orders != np.sort(orders)).any(axis=1).mean():.0%} of the draws where the "
            "medians are in another order."
        )
        estimates = self.parameters.reordered(draws, orders).reshape(result.estimates.shape)
        return replace(result, estimates=estimates, notes=[*result.notes, note])

    def is_degenerate(self, peak: Peak) -> bool:
        """Tell whether a component has shrunk onto fewer failures than it has parameters."""
        lifetimes = self.problem.lifetimes
        if not (self.parameters.sticks and self.parameters.free and lifetimes.exact.any()):
            return False
        failures = np.flatnonzero(~lifetimes.survived & ~lifetimes.dead)
        chances = self.problem.membership(failures, self.estimates(peak.point[None]))[..., 0]
        held = chances @ lifetimes.count[failures]
        spiked = (chances.sum(axis=1) < len(self.parameters.free) + 1.2) & (held > 0.5)
        return bool((spiked & (chances @ lifetimes.exact[failures] > 0.9)).any())

    def drivers(self) -> list[int]:
        parameters = self.parameters
        # Given the scale, a defective share has one peak. Given the share, the scale may have two.
        leading = [0] * ("defective" in parameters.position or 0 in super().drivers())
        leading += [parameters.position["threshold"]] if "threshold" in parameters.position else []
        shapes = [index for component in parameters.components for index in component[1:]]
        return [*leading, *parameters.sticks[:1], *shapes][:3]

    def no_peak(self, flat: list[int], point: Floats) -> RelstanError:
        what = "likelihood" if self.is_likelihood else "posterior"
        for name, ends in _AT_THE_EDGE.items():
            if (index := self.parameters.position.get(name)) in flat:
                return RelstanError(
                    f"The {what} has no interior maximum: it keeps rising toward "
                    f"{ends[int(point[index] > 0)]}. Use method='nuts', or leave out {name}=."
                )
        if self.parameters.sticks:
            return RelstanError(
                f"The {what} has no maximum at which each of {self.parameters.options.mixture} "
                "components has failures of its own. Use fewer components, or the default method."
            )
        return super().no_peak(flat, point)
