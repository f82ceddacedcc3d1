"""Short pilot runs that estimate the metric of a posterior of unknown shape."""

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.interface import NutsSettings, Program
from relstan.inference.launch import Launch

_PROBES = 64
_TUNING = 20
_ROUNDS = ((15, 5), (30, 7), (80, 9))  # draws a chain, and the depth of their trees
_DRAWS_FOR_DENSE = 8  # for each coordinate
_WEAK = 4.0  # correlations of a lower condition number are mostly noise


def misfit(start: Launch, seed: int) -> float:
    """Return the SD of the log ratio of the posterior to its normal approximation."""
    if start.optimum is None:
        return np.inf
    normal = np.random.default_rng([seed, 3]).standard_normal((_PROBES, len(start.point)))
    ratios = start.target.values(start.point + normal @ start.root.T) + (normal**2).sum(axis=1) / 2
    with np.errstate(over="ignore"):
        return float(ratios.std()) if np.isfinite(ratios).all() else np.inf


def explore(
    program: Program, starts: Floats, covariance: Floats, seed: int
) -> tuple[Floats, Floats] | None:
    """Learn a metric from short runs of all the chains. Return their ends and it, if they ran."""
    try:
        for number, (draws, depth) in enumerate(_ROUNDS, start=1):
            chain_seed = (seed + number * 2**28) % 2**31
            settings = NutsSettings(
                starts, covariance, _TUNING, draws, 1, 0.8, depth, chain_seed, adapt_metric=False
            )
            values = EmbeddedEngine().sample(program, settings).values[..., : program.n_parameters]
            raw = program.unconstrain(values.reshape(-1, program.n_parameters))
            slopes = np.array([program.density(point)[1] for point in raw])
            shape = (len(starts), draws, -1)
            starts = raw.reshape(shape)[:, -1]
            covariance = _metric(raw.reshape(shape), slopes.reshape(shape))
            if not np.isfinite(covariance).all():
                return None
    except (RelstanError, np.linalg.LinAlgError):
        return None
    return starts, covariance


@np.errstate(all="ignore")
def _metric(points: Floats, slopes: Floats) -> Floats:
    """Return the geometric mean of the points' covariance and the inverse of the gradients'.

    For a normal posterior that is its covariance exactly, however little the chains have moved.
    """
    size = points.shape[-1]
    moves, pulls = ((a - a.mean(axis=1, keepdims=True)).reshape(-1, size) for a in (points, slopes))
    diagonal = moves.std(axis=0) / pulls.std(axis=0)
    if len(moves) >= _DRAWS_FOR_DENSE * size:
        root = np.transpose(np.linalg.qr(moves, mode="r"))
        _, strengths, axes = np.linalg.svd(pulls @ root, full_matrices=False)
        half = root @ axes.T / np.sqrt(strengths)
        if np.linalg.cond(half / np.linalg.norm(half, axis=1, keepdims=True)) ** 2 > _WEAK:
            return half @ half.T
    return np.where(diagonal > 0, diagonal, np.nan)
