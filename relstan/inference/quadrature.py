"""The posterior by numerical integration: the trapezoid rule, in a transport map's scores."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError
from relstan.inference.launch import Launch, launch
from relstan.inference.result import Options, Result
from relstan.inference.target import Target

MOST_ESTIMATES = 3
_DRAWS = 8000
_DEPTH = 15.0  # below the highest node, in log density
_FINER, _MOST_NODES = 1.5, 300_000
_FINE_ENOUGH, _TOO_ROUGH = 1e-3, 0.02
# Multiples of these, the inverse golden and plastic numbers, fill a square or a cube evenly.
_EVEN_STEPS = {1: [], 2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}
_KEY = np.array([2**40, 2**20, 1])


@dataclass(frozen=True)
class _Lattice:
    """The log density at all nodes that matter, and at their neighbours, in the order of `keys`."""

    spacing: float
    nodes: Ints
    heights: Floats

    @property
    def keys(self) -> Ints:
        return _keys(self.nodes)

    @property
    def log_integral(self) -> float:
        return float(special.logsumexp(self.heights) + self.nodes.shape[1] * np.log(self.spacing))

    def error(self) -> float:
        """Return how far the integral, a mean or an SD would move if only every other node counted.

        That is the error of a rule twice as coarse, so it overstates this one's.
        """
        weights = special.softmax(self.heights)
        centred = self.nodes - weights @ self.nodes
        scores = centred / np.sqrt(weights @ centred**2)
        moments = np.column_stack([np.ones(len(scores)), scores, (scores**2 - 1) / 2])
        return float(np.abs((weights * (1 - 2 * (self.nodes.T % 2))) @ moments).max())

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return points, and the node of each. Within a cell the log density is taken as straight.

        They are spread evenly and then shuffled, which is never worse than independent draws.
        """
        slopes = np.column_stack([self._slope(unit) for unit in _KEY[: self.nodes.shape[1]]])
        log_masses = self.heights + np.log(np.sinh(slopes / 2) / (slopes / 2)).sum(axis=1)
        before, size = np.append(0, np.cumsum(special.softmax(log_masses))), slopes.shape[1]
        steps = np.array([1 / n, *_EVEN_STEPS[size]])
        shares = (np.outer(rng.permutation(n), steps) + rng.random(size)) % 1
        # Each share picks a slab along its axis, within the one before, and what is left places it.
        start, stop = np.zeros(n, dtype=int), np.full(n, len(self.nodes))
        for axis in range(size):
            mass = before[start] + shares[:, axis] * (before[stop] - before[start])
            cell = (np.searchsorted(before, mass, "right") - 1).clip(start, stop - 1)
            slab = (self.keys + _KEY[axis] // 2) // _KEY[axis]
            start, stop = (
                np.searchsorted(slab, slab[cell]),
                np.searchsorted(slab, slab[cell], "right"),
            )
            shares[:, axis] = ((mass - before[start]) / (before[stop] - before[start])).clip(0, 1)
        within = np.log1p(shares * np.expm1(slopes[cell])) / slopes[cell] - 0.5
        return self.spacing * (self.nodes[cell] + within), self.spacing * self.nodes[cell]

    def _slope(self, unit: int) -> Floats:
        """Return each node's rise along an axis: the gentler side's, beside a wall."""
        keys, rises = self.keys, []
        for side in (-1, 1):
            place = np.searchsorted(keys, keys + side * unit).clip(max=len(keys) - 1)
            known = keys[place] == keys + side * unit
            rises.append(np.where(known, side * (self.heights[place] - self.heights), 0))
        gentler = np.where(np.abs(rises[0]) < np.abs(rises[1]), *rises)
        slope = np.where(np.abs(rises[0] - rises[1]) < 2, np.mean(rises, axis=0), gentler)
        return np.where(np.abs(slope) < 1e-9, 1e-9, slope.clip(-5, 5))


def _keys(nodes: Ints) -> Ints:
    return nodes @ _KEY[: nodes.shape[1]]


def _spread(start: Launch, spacing: float, seeds: Ints) -> _Lattice | None:
    """Flood-fill the lattice from some nodes until the density is negligible; None if never."""
    size, root = len(start.point), start.root
    moves = np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)])
    nodes, heights, front, top, seen = [], [], seeds, -np.inf, set(_keys(seeds).tolist())
    while len(front):
        if len(seen) > _MOST_NODES or np.abs(front).max() > 20_000:
            return None
        found = start.target.values(start.point + spacing * front @ root.T)
        nodes.append(front)
        heights.append(found)
        top = max(top, found.max())
        beside = (front[found > top - _DEPTH, None] + moves).reshape(-1, size)
        keys, first = np.unique(_keys(beside), return_index=True)
        front = beside[first[[key not in seen for key in keys.tolist()]]]
        seen.update(keys.tolist())
    every = np.vstack(nodes)
    order = np.argsort(_keys(every))
    return _Lattice(spacing, every[order], np.maximum(np.concatenate(heights)[order], top - 700))


def integrate_posterior(target: Target, seed: int, options: Options) -> Result:
    """Narrow the spacing until the rule has settled, and draw from what it has found."""
    size = target.program.size
    if size > MOST_ESTIMATES:
        raise RelstanError(
            f"quadrature takes up to {MOST_ESTIMATES} estimates, and this model has {size}. "
            "Use method='nuts', or fix a parameter."
        )
    start = launch(target, options, "always", needs_mode=True)
    lattice = _spread(start, 0.36 if size == 3 else 0.2, np.zeros((1, size), dtype=int))
    if lattice is None:
        raise RelstanError(
            "The posterior is too irregular for quadrature. Use the default method."
            if target.is_proper
            else "The posterior does not die away, so it has no integral. Give proper priors."
        )
    while (
        lattice.error() > _FINE_ENOUGH * size**2 and len(lattice.nodes) * _FINER**size < _MOST_NODES
    ):
        inner = lattice.nodes[lattice.heights > lattice.heights.max() - _DEPTH]
        if (
            finer := _spread(start, lattice.spacing / _FINER, np.round(_FINER * inner).astype(int))
        ) is None:
            break
        lattice = finer

    drawn = lattice.draw(options.draws or _DRAWS, np.random.default_rng(seed))
    raw, nodes = (start.point + scores @ start.root.T for scores in drawn)
    heights = start.target.values(raw)
    if (beyond := heights == -np.inf).any():  # a cell may straddle the edge of the support
        raw[beyond], heights[beyond] = nodes[beyond], start.target.values(nodes[beyond])
    result, error = start.result(raw[None], heights[None]), lattice.error()
    figures = {
        "log_integral": lattice.log_integral + float(np.log(np.diag(start.root)).sum()),
        "quadrature_error": error,
        "nodes": len(lattice.nodes),
    }
    rough = (
        f"The integration has not settled: its error may be {error:.2g}, in the log evidence or in "
        "posterior SDs. Compare it with method='nuts'."
    )
    return replace(
        result, figures=figures, cautions=result.cautions + [rough] * (error > _TOO_ROUGH)
    )
