"""What `aim` proposes from, and the search for mass that a proposal would never reach."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats
from relstan.inference.adaptive.student_mixture import StudentMixture
from relstan.inference.target import Target
from relstan.inference.transport.map import TransportMap

NARROW_DF, WIDE_DF = 25.0, 5.0
_MAPPED_SHARE = 0.4
_TRIALS, _SCOUTS = 400, 1600
_UNREACHED = np.log(30)  # a weight over the mean
_MOST_MISSED, _LEAST_EFFICIENCY = 0.002, 0.4


class Proposal(Protocol):
    """A distribution of raw points."""

    def drawn(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return random points, and the log density at each."""

    def log_density(self, x: Floats) -> Floats:
        """Return the log density at each row."""


class Mapped:
    """A t, carried through a transport map. It follows a funnel down to its narrowest."""

    def __init__(self, transport: TransportMap, size: int) -> None:
        self._transport = transport
        self._scores = StudentMixture.single(np.zeros(size), np.eye(size), NARROW_DF)

    def drawn(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        scores, heights = self._scores.drawn(n, rng)
        points, log_jacobian = self._transport.forward(scores)
        return points, heights - log_jacobian

    def log_density(self, x: Floats) -> Floats:
        scores = self._transport.inverse(x)
        heights = self._scores.log_density(scores) - self._transport.forward(scores)[1]
        return np.where(heights < np.inf, heights, -np.inf)


@dataclass(frozen=True)
class Blend:
    """A map misses a posterior's wide arms, and a mixture of t's its narrow necks."""

    mapped: Mapped
    fitted: StudentMixture

    def drawn(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        is_mapped = rng.random(n) < _MAPPED_SHARE
        points, heights = self.fitted.draw(n, rng), np.empty(n)
        points[is_mapped], heights[is_mapped] = self.mapped.drawn(int(is_mapped.sum()), rng)
        heights[~is_mapped] = self.mapped.log_density(points[~is_mapped])
        return points, self._blended(points, heights)

    def log_density(self, x: Floats) -> Floats:
        return self._blended(x, self.mapped.log_density(x))

    def _blended(self, x: Floats, mapped: Floats) -> Floats:
        fitted = np.log1p(-_MAPPED_SHARE) + self.fitted.log_density(x)
        return np.logaddexp(np.log(_MAPPED_SHARE) + mapped, fitted)


@dataclass(frozen=True)
class Sample:
    """Points, with the log densities of the posterior and of the proposal that they came from."""

    points: Floats
    log_density: Floats
    log_proposal: Floats

    @property
    def log_weights(self) -> Floats:
        """The log importance weights."""
        return self.log_density - self.log_proposal


def propose(target: Target, proposal: Proposal, n: int, rng: np.random.Generator) -> Sample:
    """Draw n points from the proposal, cut off to the one order of labels that is sampled."""
    kept, heights, tried = np.empty((0, target.program.size)), np.empty(0), 0
    while len(kept) < n:
        more = min(int(1.02 * (n - len(kept)) * (tried + 1) / (len(kept) + 1)) + 8, 10 * n)
        (points, found), tried = proposal.drawn(more, rng), tried + more
        is_kept = target.is_first_order(points)
        kept, heights = np.vstack([kept, points[is_kept]]), np.append(heights, found[is_kept])
    return Sample(kept[:n], target.values(kept[:n]), heights[:n])


def scout(
    target: Target, proposal: Proposal, prior: StudentMixture, rng: np.random.Generator
) -> tuple[bool, StudentMixture]:
    """Say whether a proposal covers the posterior, and return the far wider one that tested it.

    No diagnostic of the chains can see mass where nothing is proposed. So importance sampling from
    the prior and from around the proposal's draws measures it.
    """
    trial = propose(target, proposal, _TRIALS, rng)
    log_mass = special.logsumexp(trial.log_weights) - np.log(_TRIALS)
    found = trial.points[np.isfinite(trial.log_weights)]
    if len(found) < _TRIALS / 4:
        return False, prior
    mean, scale = found.mean(axis=0), np.atleast_2d(np.cov(found.T))
    scale += 1e-9 * np.diag(np.diag(scale))
    wide = StudentMixture(
        np.array([0.5, 0.25, 0.25]),
        np.vstack([mean, mean, prior.means]),
        np.array([2 * scale, 8 * scale, *prior.scales]),
        WIDE_DF,
    )
    if 1 / np.square(special.softmax(trial.log_weights)).sum() < _LEAST_EFFICIENCY * _TRIALS:
        return False, wide
    scouts = propose(target, wide, _SCOUTS, rng)
    shares = np.exp(scouts.log_weights - log_mass) / _SCOUTS
    counts = shares > _MOST_MISSED / _SCOUTS / 10
    gaps = scouts.log_density[counts] - proposal.log_density(scouts.points[counts]) - log_mass
    return bool(shares[counts] @ (gaps > _UNREACHED) < _MOST_MISSED), wide
