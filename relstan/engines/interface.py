"""What an engine is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import orjson

from relstan.basics.arrays import Floats
from relstan.programs.source import Source

OPTIMIZERS = ("lbfgs", "bfgs", "newton", "nelder-mead")
SAMPLER_STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}

Density = Callable[[Floats], tuple[float, Floats]]
"""The log density and its gradient at a point; minus infinity where there is none."""


def to_json(data: dict[str, Any]) -> bytes:
    """Write Stan's data, with every digit."""
    contiguous = {
        name: np.ascontiguousarray(value) if isinstance(value, np.ndarray) else value
        for name, value in data.items()
    }
    return orjson.dumps(contiguous, option=orjson.OPT_SERIALIZE_NUMPY)


class Program(Protocol):
    """A Stan program with its data. Its one parameter is the unconstrained vector `raw`."""

    source: Source
    data: dict[str, Any]
    size: int

    def density(self, raw: Floats) -> tuple[float, Floats]:
        """Evaluate the program at one point."""


@dataclass(frozen=True)
class Search:
    """An optimiser's iterates, from its start to where it stopped."""

    iterates: Floats
    native: Any = None


@dataclass(frozen=True)
class NutsSettings:
    """One run of NUTS. `starts` has a row per chain; `covariance` is dense or a diagonal."""

    starts: Floats
    covariance: Floats
    warmup: int
    draws: int
    thin: int
    target_accept: float
    max_depth: int
    seed: int


@dataclass(frozen=True)
class Chains:
    """NUTS output by chain and draw. Statistics go by ArviZ's names."""

    raw: Floats
    estimates: Floats
    log_likelihood: Floats
    statistics: dict[str, Floats]
    native: Any = None


class Engine(Protocol):
    """Runs Stan's algorithms on a program."""

    @property
    def description(self) -> str:
        """The engine's name and its Stan version."""

    def optimize(self, program: Program, start: Floats, optimizer: str) -> Search:
        """Climb toward the mode."""

    def laplace_draws(
        self, program: Program, mode: Floats, covariance: Floats, draws: int, seed: int
    ) -> tuple[Floats, Any]:
        """Return draws from the normal approximation, and the engine's own result."""

    def sample(self, program: Program, settings: NutsSettings) -> Chains:
        """Run NUTS."""
