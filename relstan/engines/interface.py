"""What an engine is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from relstan.basics.arrays import Floats
from relstan.engines.stan_json import to_json as to_json
from relstan.engines.stan_json import variable_slices
from relstan.stancode.source import Source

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


class Program(Protocol):
    """A Stan program with its data. A `raw` point holds its parameters, unconstrained."""

    source: Source
    data: dict[str, Any]

    @property
    def size(self) -> int:
        """The length of a raw point."""

    @property
    def columns(self) -> list[str]:
        """Parameters, transformed parameters and generated quantities, named like `L[1,2]`."""

    @property
    def n_parameters(self) -> int:
        """How many leading columns are parameters."""

    @property
    def n_deterministic(self) -> int:
        """How many leading columns are parameters or transformed parameters."""

    def density(self, raw: Floats) -> tuple[float, Floats]:
        """Return the log density, with the Jacobian of constraints, and its gradient."""

    def value(self, raw: Floats) -> float:
        """Return the log density alone, which is faster."""

    def values(self, raw: Floats) -> Floats:
        """Return the log density at each row of raw points."""

    def constrain(self, raw: Floats) -> Floats:
        """Return the parameters for each row of raw points."""

    def outputs(self, raw: Floats, seed: int) -> Floats:
        """Return every column for each row of raw points; NaN where the program rejects one."""

    def unconstrain(self, values: Floats) -> Floats:
        """Return the raw point for each row of parameters."""


@dataclass(frozen=True)
class Search:
    """An optimiser's iterates, from its start to where it stopped."""

    iterates: Floats
    native: Any = None


@dataclass(frozen=True)
class NutsSettings:
    """One run of NUTS.

    `starts` has a row per chain; without it Stan starts `chains` chains at random. `covariance`
    is dense, a diagonal, or None for ones. Unless `adapt_metric`, it stays the metric throughout,
    and the warm-up tunes only the step size. A given `step_size` then stays too.
    """

    starts: Floats | None
    covariance: Floats | None
    warmup: int
    draws: int
    thin: int
    target_accept: float
    max_depth: int
    seed: int
    chains: int | None = None
    adapt_metric: bool = True
    step_size: float | None = None

    @property
    def n_chains(self) -> int:
        """The number of chains."""
        return (self.chains or 4) if self.starts is None else len(self.starts)

    @property
    def metric(self) -> str:
        """Stan's name for the kind of metric."""
        return "dense_e" if self.covariance is not None and self.covariance.ndim == 2 else "diag_e"


@dataclass(frozen=True)
class Chains:
    """An engine's draws: `values` is [chain, draw, column]. Statistics go by ArviZ's names."""

    columns: list[str]
    values: Floats
    statistics: dict[str, Floats]
    native: Any = None

    def variable(self, name: str) -> Floats:
        """Return one variable's columns, [chain, draw, element]."""
        return self.values[..., variable_slices(self.columns)[name]]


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

    def simulate(self, program: Program, chains: int, draws: int, seed: int) -> Chains:
        """Run a program that has no parameters."""
