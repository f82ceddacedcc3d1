"""Fitting a proposal by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

Particles pass from a base to the posterior through the densities base^(1 − β) × posterior^β. At
each stage a mixture is fitted to them, and they move by its draws and by a random walk. The walk
takes them where the mixture is too thin, so the next fit covers that. From a base as wide as the
prior they also keep what a search from the mode would never find, such as the long arm of a
mixture's posterior in which one component is empty.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats
from relstan.inference.adaptive.proposals import WIDE_DF, Sample, propose
from relstan.inference.adaptive.student_mixture import StudentMixture
from relstan.inference.importance import systematic
from relstan.inference.target import Target

_PARTICLES, _PARTS = 500, 8  # for each coordinate
_KEPT_ESS = 0.45  # the share that a rise in β leaves
_MOST_STAGES, _REMEMBERED, _EM_STEPS = 40, 3, 3
_THIN, _MOST_THIN = np.log(20), 0.002  # a weight over the mean, and the share that may exceed it


class Population:
    """Particles on their way from the base to the posterior, and the proposal fitted to them."""

    def __init__(self, target: Target, base: StudentMixture, rng: np.random.Generator) -> None:
        self._target, self._base, self._rng = target, base, rng
        self._size = target.program.size
        self._n = _PARTICLES * max(self._size, 3)
        first = propose(target, base, self._n, rng)
        self._points, self._heights = first.points, first.log_density
        self._mixture, self._beta, self._samples = replace(base, df=WIDE_DF), 0.0, [first]
        self._most_parts = _PARTS * self._size

    @property
    def proposal(self) -> StudentMixture:
        """The mixture to propose from."""
        return self._mixture.widened()

    def temper(self) -> bool:
        """Raise β to 1, and settle there. Return whether that could be done."""
        if np.isfinite(self._heights).sum() < 10 * self._size:
            return False
        for _ in range(_MOST_STAGES):
            self._reweigh()
            self._advance()
            if self._beta == 1:
                self._settle(2, 6)
                return True
        return False

    def learn(self, sample: Sample) -> None:
        """Take in the proposals on which chains mixed badly, and allow the mixture more parts."""
        chosen = systematic(special.softmax(sample.log_weights), self._n // 2, self._rng)
        places = self._rng.choice(self._n, len(chosen), replace=False)
        self._points, self._heights = self._points.copy(), self._heights.copy()
        self._points[places] = sample.points[chosen]
        self._heights[places] = sample.log_density[chosen]
        self._samples.append(sample)
        self._most_parts += _PARTS * self._size // 2
        self._settle(4, 4)

    def _settle(self, least: int, most: int) -> None:
        for number in range(1, most + 1):
            if self._advance() <= _MOST_THIN and number >= least:
                return

    def _tempered(self, points: Floats, heights: Floats) -> Floats:
        if self._beta == 1:
            return heights
        return self._beta * heights + (1 - self._beta) * self._base.log_density(points)

    def _reweigh(self) -> None:
        """Raise β as far as the weights allow, and resample."""
        gains, step = self._heights - self._base.log_density(self._points), 1 - self._beta
        least = _KEPT_ESS * np.isfinite(gains).sum()
        while 1 / np.square(weights := special.softmax(step * gains)).sum() < least:
            step *= 0.8
        self._beta = 1.0 if step == 1 - self._beta else self._beta + step
        chosen = systematic(weights, self._n, self._rng)
        self._points, self._heights = self._points[chosen], self._heights[chosen]

    def _advance(self) -> float:
        """Refit and move. Return the share of the particles at which the proposal is too thin."""
        self._refit()
        proposal = self.proposal
        sample = propose(self._target, proposal, self._n, self._rng)
        self._samples = [*self._samples, sample][-_REMEMBERED:]
        offered = self._tempered(sample.points, sample.log_density) - sample.log_proposal
        self._accept(sample.points, sample.log_density, offered - self._log_weights(proposal))
        self._walk(proposal)
        mean = special.logsumexp(offered) - np.log(self._n)
        return float(np.mean(self._log_weights(proposal) - mean > _THIN))

    def _log_weights(self, proposal: StudentMixture) -> Floats:
        return self._tempered(self._points, self._heights) - proposal.log_density(self._points)

    def _refit(self) -> None:
        """Add parts where the proposal is thinnest, and fit to the particles and recent draws."""
        n_new = min(self._size + 1, self._most_parts - len(self._mixture.weights))
        keys = self._log_weights(self.proposal) + self._rng.gumbel(size=self._n)
        mixture = self._mixture.with_parts(self._points, np.argsort(-keys)[: max(n_new, 0)])
        drawn = np.vstack([sample.points for sample in self._samples])
        shares = np.concatenate(
            [
                special.softmax(self._tempered(s.points, s.log_density) - s.log_proposal)
                for s in self._samples
            ]
        )
        chosen = systematic(np.nan_to_num(shares).clip(max=6 / self._n), self._n, self._rng)
        rows, counts = np.unique(chosen, return_counts=True)
        points = np.vstack([self._points, drawn[rows]])
        weights = np.append(np.full(self._n, 0.5), counts)
        for _ in range(_EM_STEPS):
            mixture = mixture.refitted(points, weights / weights.sum())
        self._mixture = mixture

    def _walk(self, proposal: StudentMixture) -> None:
        """Step with the scale of a part, chosen by its share of the density at the particle."""
        shares, each = proposal.log_shares(self._points), np.arange(self._n)
        parts = (np.exp(shares).cumsum(axis=0)[:-1] < self._rng.random(self._n)).sum(axis=0)
        points = self._points + 2.2 / np.sqrt(self._size) * proposal.normal_steps(parts, self._rng)
        heights, allowed = np.full(self._n, -np.inf), self._target.is_first_order(points)
        heights[allowed] = self._target.values(points[allowed])
        gains = self._tempered(points, heights) - self._tempered(self._points, self._heights)
        self._accept(points, heights, gains + (proposal.log_shares(points) - shares)[parts, each])

    def _accept(self, points: Floats, heights: Floats, log_ratios: Floats) -> None:
        moves = log_ratios > -self._rng.exponential(size=self._n)
        self._points = np.where(moves[:, None], points, self._points)
        self._heights = np.where(moves, heights, self._heights)
