"""The four Metropolis samplers. Each moves one chain forward by a block of iterations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.engines.interface import Program
from relstan.inference.importance import Proposal

_BEST_SCALE = 2.38  # of a random walk's step, in SDs, over the root of the dimension
_BEST_ACCEPTANCE = 0.44  # in one dimension


@dataclass(frozen=True)
class Block:
    """The points after each iteration, their log densities, and the share of moves accepted."""

    points: Floats
    log_density: Floats
    accepted: Floats


class Chain:
    """The state of one chain."""

    def __init__(self, program: Program, point: Floats, rng: np.random.Generator) -> None:
        self.program, self.point, self.rng = program, point, rng
        self.log_density = program.value(point)

    def walk(self, steps: Floats) -> Block:
        """Try each symmetric step in turn."""
        points, log_density = np.empty_like(steps), np.empty(len(steps))
        accepted, thresholds = np.zeros(len(steps)), -self.rng.exponential(size=len(steps))
        density, point, value = self.program.value, self.point, self.log_density
        for i, threshold in enumerate(thresholds.tolist()):
            candidate = point + steps[i]
            new_value = density(candidate)
            if new_value - value > threshold:
                point, value, accepted[i] = candidate, new_value, 1
            points[i], log_density[i] = point, value
        self.point, self.log_density = point, value
        return Block(points, log_density, accepted)

    def normal_steps(self, n: int, root: Floats) -> Floats:
        """Draw steps with the covariance root @ root.T over the dimension."""
        return self.rng.standard_normal((n, len(root))) @ root.T / np.sqrt(len(root))


def random_walk(chain: Chain, root: Floats) -> Iterator[Block]:
    """Step with the scaled Laplace covariance."""
    while True:
        yield chain.walk(chain.normal_steps(100, _BEST_SCALE * root))


def independence(chain: Chain, proposal: Proposal) -> Iterator[Block]:
    """Propose afresh each time, and accept by the ratio of the weights posterior / proposal."""
    while True:
        points = np.vstack([chain.point, proposal.draw(100, chain.rng)])
        log_density = np.append(chain.log_density, chain.program.values(points[1:]))
        thresholds = np.append(0, -chain.rng.exponential(size=100))
        path = independence_path(log_density - proposal.log_density(points), thresholds)[1:]
        chain.point, chain.log_density = points[path[-1]], log_density[path[-1]]
        accepted = np.equal(path, np.arange(1, 101)).astype(float)
        yield Block(points[path], log_density[path], accepted)


def independence_path(log_weights: Floats, thresholds: Floats) -> Ints:
    """Return the proposal at which a chain stands after each, given the logs of uniform draws."""
    current, path, weights = 0, [], log_weights.tolist()
    for i, threshold in enumerate(thresholds.tolist()):
        if weights[i] - weights[current] > threshold:
            current = i
        path.append(current)
    return np.array(path)


def adaptive_mixture(chain: Chain, root: Floats, weight: float, period: int) -> Iterator[Block]:
    """Roberts and Rosenthal (2009): the chain's own covariance, or with `weight` a small step.

    The Laplace covariance stands for their identity, and counts as a few earlier draws.
    """
    n, mean, scatter = 10.0 * len(root), chain.point, 10.0 * len(root) * root @ root.T
    while True:
        learned = np.linalg.cholesky(scatter / n)
        for size in np.diff([*range(0, period, 100), period]):
            small = chain.rng.random((size, 1)) < weight
            block = chain.walk(
                np.where(
                    small,
                    chain.normal_steps(size, 0.1 * root),
                    chain.normal_steps(size, _BEST_SCALE * learned),
                )
            )
            yield block
            before, n = block.points - mean, n + size
            mean = mean + before.sum(axis=0) / n
            scatter = scatter + before.T @ (block.points - mean)


def componentwise(chain: Chain, directions: Floats, tune_for: int) -> Iterator[Block]:
    """Step along each column of `directions` in turn; an iteration is one sweep of them all."""
    size, scales, done = len(directions), np.ones(len(directions)), 0
    while True:
        sweeps = min(25, tune_for - done) if done < tune_for else 50
        lengths = chain.rng.standard_normal((sweeps, size, 1)) * scales[:, None]
        block = chain.walk((lengths * directions.T).reshape(-1, size))
        accepted = block.accepted.reshape(sweeps, size)
        yield Block(
            block.points[size - 1 :: size], block.log_density[size - 1 :: size], accepted.mean(1)
        )
        if done < tune_for:
            done += sweeps
            scales *= np.exp((accepted.mean(axis=0) - _BEST_ACCEPTANCE) * 10 / np.sqrt(done + 25))
