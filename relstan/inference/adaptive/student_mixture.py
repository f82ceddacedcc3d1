"""A mixture of multivariate t's, as a proposal, and its fit by EM (Peel and McLachlan, 2000)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats, Ints

_PIECE = 1000  # points at a time, so that the arrays stay in the cache
_NEIGHBOURS = 10  # for each coordinate
_NEW_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """Arrays have the parts along their first axis. `scales` are the parts' scale matrices."""

    weights: Floats
    means: Floats
    scales: Floats
    df: float

    @classmethod
    def single(cls, mean: Floats, scale: Floats, df: float) -> "StudentMixture":
        """Return one t."""
        return cls(np.ones(1), mean[None], scale[None], df)

    @cached_property
    def _roots(self) -> Floats:
        return np.linalg.cholesky(self.scales)

    @cached_property
    def _whitening(self) -> Floats:
        return np.linalg.inv(self._roots)

    def _squares(self, x: Floats) -> Floats:
        """Return the squared Mahalanobis distances, [part, point]."""
        parts, size = self.means.shape
        scores = self._whitening.reshape(-1, size) @ x.T
        scores -= (self._whitening @ self.means[..., None]).reshape(-1, 1)
        return np.square(scores, out=scores).reshape(parts, size, -1).sum(axis=1)

    def _log_parts(self, squares: Floats) -> Floats:
        size, df = self.means.shape[1], self.df
        log_volumes = np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)
        constant = np.log(special.poch(df / 2, size / 2)) - size / 2 * np.log(df * np.pi)
        peaks = constant + np.log(self.weights) - log_volumes
        return peaks[:, None] - (df + size) / 2 * np.log1p(squares / df)

    def log_density(self, x: Floats) -> Floats:
        """Return the log density at each row."""
        pieces = np.split(x, range(_PIECE, len(x), _PIECE))
        return np.concatenate([_log_sum(self._log_parts(self._squares(p))) for p in pieces])

    def log_shares(self, x: Floats) -> Floats:
        """Return the log of each part's share of the density, [part, point]."""
        parts = self._log_parts(self._squares(x))
        return parts - _log_sum(parts)

    def normal_steps(self, parts: Ints, rng: np.random.Generator) -> Floats:
        """Return a normal step with the scale of each of some parts."""
        scores = rng.standard_normal((len(parts), self.means.shape[1]))
        return np.einsum("nij,nj->ni", self._roots[parts], scores)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Return random points."""
        parts = rng.choice(len(self.weights), n, p=self.weights)
        stretch = np.sqrt(self.df / rng.chisquare(self.df, (n, 1)))
        return self.means[parts] + stretch * self.normal_steps(parts, rng)

    def drawn(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return random points, and the log density at each."""
        points = self.draw(n, rng)
        return points, self.log_density(points)

    def widened(self) -> "StudentMixture":
        """Return it a little wider, with more weight on its small parts, which hold the tails."""
        weights = self.weights**0.6
        return replace(self, weights=weights / weights.sum(), scales=1.15 * self.scales)

    def with_parts(self, x: Floats, centres: Ints) -> "StudentMixture":
        """Add a part at each of some points, shaped by its neighbours (Raftery and Bao, 2010)."""
        if not len(centres):
            return self
        scales = []
        for centre, part in zip(x[centres], self.log_shares(x[centres]).argmax(0), strict=True):
            distances = np.square((x - centre) @ self._whitening[part].T).sum(axis=1)
            near = x[np.argsort(distances)[: _NEIGHBOURS * len(centre)]] - centre
            scales.append(near.T @ near / len(near) + 1e-3 * self.scales[part])
        shares = np.full(len(centres), _NEW_SHARE / len(centres))
        return StudentMixture(
            np.append((1 - _NEW_SHARE) * self.weights, shares),
            np.vstack([self.means, x[centres]]),
            np.vstack([self.scales, scales]),
            self.df,
        )

    def refitted(self, x: Floats, weights: Floats) -> "StudentMixture":
        """Take a step of EM on points whose weights sum to 1. A part that holds none is dropped."""
        size, squares = x.shape[1], self._squares(x)
        parts = self._log_parts(squares)
        held = np.exp(parts - parts.max(axis=0))
        held *= weights / held.sum(axis=0)
        totals = held.sum(axis=1)
        kept = totals > min(0.5 * (weights @ weights), totals.max() / 2)
        held, totals = held[kept], totals[kept]
        pulls = held / (self.df + squares[kept])
        pulls /= pulls.sum(axis=1, keepdims=True)
        means = pulls @ x
        # Each part's scatter is about its own mean, or a thin one far out would lose its digits.
        scatters = [(x - m).T * pull @ (x - m) for m, pull in zip(means, pulls, strict=True)]
        # The earlier scale counts as a few points, so that no part shrinks onto one.
        points = totals**2 / np.square(held).sum(axis=1)
        trust = (points / (points + 2 * size))[:, None, None]
        scales = trust * scatters + (1 - trust) * self.scales[kept]
        scales += 1e-12 * scales * np.eye(size)
        return StudentMixture(totals / totals.sum(), means, scales, self.df)


def _log_sum(parts: Floats) -> Floats:
    """SciPy's logsumexp takes five times as long."""
    top = parts.max(axis=0)
    return top + np.log(np.exp(parts - top).sum(axis=0))
