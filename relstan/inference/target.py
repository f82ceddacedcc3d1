"""Interface between a model and the methods: a log density, and the map to named values."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats, Mask
from relstan.basics.errors import RelstanError
from relstan.engines.interface import Chains, Program
from relstan.inference.centring import Centring, Hierarchy
from relstan.inference.newton import Peak
from relstan.inference.result import Optimum, Result
from relstan.inference.transport.map import Frame, TransportMap


class Target(ABC):
    """A density over unbounded points, `raw`, which stand for named values, the `estimates`.

    Arrays have a row for each point. `names` are those of the first estimates, which must mix.
    """

    program: Program
    names: list[str]

    first_scale: float = 1.0
    """A guess at the posterior SD of a coordinate."""

    has_parameters: bool = True
    """Without any, a program only simulates."""

    is_nearly_normal: bool = False
    """Whether the data are known to be plenty for each estimate."""

    has_few_data: bool = False
    """Whether it may be too bent for the simpler samplers, which are otherwise run as published."""

    may_hide_ridge: bool = False
    """Whether it may look normal at its peak, and yet run on in a thin ridge far from there."""

    is_unknown: bool = False
    """Whether nothing is known of the shape: it may have no mode, or several."""

    spreads: Mapping[int, float] = {}
    """Coordinates that scale others, as a hierarchy's SD does, and a guess at their variance."""

    is_nested: bool = False
    """Whether there are several groupings of effects, each within the next."""

    n_leading: int | None = None
    """If given, the coordinates after so many are already nearly standard normal."""

    is_bounded: bool = False
    """Whether some `probes` may have been moved inside a bound."""

    has_rival_modes: bool = False
    """Whether each of the `candidates` may lead to a mode of its own."""

    is_mixture: bool = False
    """Whether it has components, which may overlap, swap or stand empty."""

    is_likelihood: bool = False
    """Whether the best mode is the highest, and not the one that holds most."""

    has_profile: bool = True
    """Whether likelihood-ratio intervals can be had."""

    is_proper: bool = False
    """Whether the density is known to have a finite integral, mode or no mode."""

    takes_transport: bool = False
    """Whether `transported` gives a program."""

    units: Floats | float = 1.0
    """Each coordinate's unit, on a scale where the data can hardly leave an SD of hundreds."""

    notes: Sequence[str] = ()
    """What a fit should say of how the density was made."""

    remedy: str = "Take more draws, or give informative priors."

    @abstractmethod
    def candidates(self) -> Floats:
        """Return points from which to search for the mode."""

    @abstractmethod
    def estimates(self, raw: Floats) -> Floats:
        """Return the named values."""

    @abstractmethod
    def given_start(self, given: Any, default: Floats) -> Floats:
        """Return the point of a user's starting values; `default` supplies the rest."""

    @abstractmethod
    def statistics(self, raw: Floats, log_density: Floats, estimates: Floats) -> dict[str, Floats]:
        """Return each point's `lp`, and its `log_likelihood` if that is known."""

    @abstractmethod
    def read(self, chains: Chains) -> tuple[Floats, dict[str, Floats]]:
        """Return the estimates and those statistics from an engine's output."""

    @abstractmethod
    def optimum(self, peak: Peak, path: Floats) -> Optimum:
        """Return a peak, and the raw path to it, in terms of the estimates."""

    @abstractmethod
    def no_start(self) -> RelstanError:
        """Make the error for a density that is nil at every candidate."""

    def rank_regression(self, regress: str) -> tuple[Floats, float]:
        """Return the point of the line through its probability plot, and their correlation."""
        raise RelstanError("rank_regression is for one sample of lifetimes. Use another method.")

    def relabelled(self, result: Result) -> Result:
        """Return a sampler's result, with any labels that swap between draws made consistent."""
        return result

    def signature(self) -> bytes:
        """Return what tells this density from others, whatever the names and the order of rows."""
        points = np.outer([0.0, 0.1], np.ones(self.program.size))
        with np.errstate(all="ignore"):
            values = np.append(self.values(points), self.estimates(points).round(6) + 0.0)
        return " ".join(f"{value:.7g}" for value in values).encode()

    @abstractmethod
    def no_peak(self, flat: list[int], point: Floats) -> RelstanError:
        """Make the error for coordinates in which the density has no maximum."""

    @abstractmethod
    def steps(self, sizes: Mapping[str, float], point: Floats) -> Floats:
        """Return raw steps, as columns, that each move one estimate by its given size."""

    def approximation(self, peak: Peak, raw: Floats) -> tuple[Floats, list[str]]:
        """Return the estimates for draws from the normal at a peak, and any cautions."""
        return self.estimates(raw), []

    def probes(self, peak: Peak) -> Floats:
        """Return points at which that normal has fallen by 2: two SDs out, in each coordinate."""
        steps = 2 * (peak.covariance / np.sqrt(np.diag(peak.covariance))).T
        return peak.point + np.vstack([steps, -steps])

    def in_order(self, point: Floats) -> Floats:
        """Return the one point that stands for all that differ from this only in their labels."""
        return point

    def is_first_order(self, raw: Floats) -> Mask:
        """Pick out one of the orders of labels, where all have the same density."""
        return np.full(len(raw), True)

    def prior_normal(self) -> tuple[Floats, Floats]:
        """Return the mean and covariance of a normal that is about as wide as the prior."""
        return self.candidates()[0], 25 * np.eye(self.program.size)

    def is_degenerate(self, peak: Peak) -> bool:
        """Tell whether a peak is a spike of the kind that says nothing of the data."""
        return False

    def frames(self, peak: Peak) -> list[Frame]:
        """Return the frames for a transport map, the most promising first."""
        size = len(peak.point)
        return [Frame(np.roll(np.eye(size), shift, axis=1)) for shift in range(1, size + 1)]

    def transported(self, transport: TransportMap) -> Program | None:
        """Return the program whose points are a transport map's scores, if it can take one."""
        return None

    def hierarchy(self) -> Hierarchy | None:
        """Return its effects, if `centred` gives a program."""
        return None

    def centred(self, centring: Centring) -> Program:
        """Return the program whose points are a centring's scores."""
        raise TypeError("This target has no effects to centre.")

    def values(self, raw: Floats) -> Floats:
        """Return the log density at each point."""
        return self.program.values(raw)

    def described(self, raw: Floats, log_density: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Return the `estimates` and the `statistics`."""
        estimates = self.estimates(raw)
        return estimates, self.statistics(raw, log_density, estimates)
