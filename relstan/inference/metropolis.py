"""Running Metropolis chains: warm-up, thinning, and going on until they are long enough."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, listing
from relstan.basics.progress import Advance, progress_bar
from relstan.inference import kernels
from relstan.inference.diagnostics import MOST_RHAT, complaints, mixing_of
from relstan.inference.importance import PROPOSALS, Proposal
from relstan.inference.kernels import Block, Chain
from relstan.inference.launch import Launch, launch
from relstan.inference.result import Options, Result
from relstan.inference.target import Target

_WARMUP = 500
_ENOUGH_ESS = 1000
_MOST_ROUNDS = 4


class _Run:
    """One chain's output, taken from its kernel's blocks in any lengths."""

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._blocks = blocks
        self._pending: Floats | None = None

    def take(self, draws: int, thin: int, advance: Advance) -> Floats:
        """Return rows of (point, log density, share accepted since the last row)."""
        kept, needed = [], draws
        while needed:
            while self._pending is None or len(self._pending) < thin:
                block = next(self._blocks)
                new = np.column_stack([block.points, block.log_density, block.accepted])
                self._pending = new if self._pending is None else np.vstack([self._pending, new])
            n = min(needed, len(self._pending) // thin)
            used, self._pending = self._pending[: n * thin], self._pending[n * thin :]
            rows = used[thin - 1 :: thin].copy()
            rows[:, -1] = used[:, -1].reshape(n, thin).mean(axis=1)
            kept.append(rows)
            needed -= n
            advance(n * thin)
        return np.vstack(kept) if kept else np.empty(0)


def sample_metropolis(target: Target, method: str, seed: int, options: Options) -> Result:
    """Sample. Unless `draws` is given, chains run on until they hold 1,000 effective draws."""
    is_plain = options.step_sizes is not None or not target.has_few_data
    start = launch(target, options, "never" if is_plain else "if bent", needs_mode=method == "im")
    starts, thin = start.starts(options), options.thin or 1
    warmup = _WARMUP if options.warmup is None else options.warmup
    streams = np.random.default_rng(seed).spawn(len(starts))
    runs = [
        _Run(_kernel(method, Chain(start.target.program, point, rng), start, warmup, options))
        for point, rng in zip(starts, streams, strict=True)
    ]
    # A random walk's efficiency falls with the dimension.
    total = 10_000 if method in ("im", "mwg") else 4000 + 6000 * min(len(start.point), 10)
    draws = options.draws or max(500, total // len(runs) // thin)

    pieces = []
    for _ in range(1 if options.draws else _MOST_ROUNDS):
        with progress_bar(len(runs) * (warmup + draws * thin), method) as advance:
            for run in runs:
                run.take(warmup, 1, advance)
            pieces.append(np.array([run.take(draws, thin, advance) for run in runs]))
        rows, warmup = np.concatenate(pieces, axis=1), 0
        result = start.result(rows[..., :-2], rows[..., -2])
        found, names = mixing_of(result.estimates, target.names)
        if found.ess.min() >= _ENOUGH_ESS and found.rhat.max() <= MOST_RHAT:
            break
    return replace(
        result,
        statistics=result.statistics | {"acceptance_rate": rows[..., -1]},
        figures=result.figures | {"acceptance_rate": rows[..., -1].mean()},
        cautions=result.cautions + complaints(found, names, "Take more draws, or use NUTS."),
    )


def _kernel(
    method: str, chain: Chain, start: Launch, warmup: int, options: Options
) -> Iterator[Block]:
    if method == "rwm":
        return kernels.random_walk(chain, start.root)
    if method == "im":
        proposal = Proposal(start.point, start.root, PROPOSALS[options.proposal or "t"])
        return kernels.independence(chain, proposal)
    if method == "amm":
        weight, period = options.mixture_weight or 0.05, options.adaptation_period or 100
        return kernels.adaptive_mixture(chain, start.root, weight, period)
    if options.step_sizes is None:
        return kernels.componentwise(chain, 2.4 * start.root, tune_for=warmup)
    return kernels.componentwise(chain, _given_directions(start, options.step_sizes), tune_for=0)


def _given_directions(start: Launch, step_sizes: Mapping[str, float]) -> Floats:
    """Return raw steps that each move one estimate by its given size."""
    names = start.target.names
    valid = isinstance(step_sizes, Mapping) and all(
        isinstance(size, Real) and 0 < float(size) < np.inf for size in step_sizes.values()
    )
    if not valid or (set(step_sizes) != set(names) and not start.target.spreads):
        raise RelstanError(f"step_sizes must give a positive size for each of {listing(names)}.")
    return start.target.steps(step_sizes, start.point)
