"""What a method is asked for, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from relstan.basics.arrays import Floats

CLASSICAL = ("mle", "rank_regression")
"""The methods that use no priors."""

APPROXIMATIONS = (*CLASSICAL, "map", "laplace")
REGRESSIONS = ("x_on_y", "y_on_x")
METROPOLIS = ("rwm", "im", "amm", "mwg")
VARIATIONAL = ("pathfinder", "advi")
UNCHAINED = ("sir", "quadrature", *VARIATIONAL)
INTERVALS = ("normal", "likelihood")
METHODS = (*APPROXIMATIONS, "sir", "nuts", *METROPOLIS, "aim", "quadrature", *VARIATIONAL, "auto")


@dataclass(frozen=True)
class Options:
    """The keywords of `Model.fit`. None leaves the choice to the method."""

    draws: int | None = None
    chains: int | None = None
    warmup: int | None = None
    thin: int | None = None
    start: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None
    optimizer: str | None = None
    intervals: str | None = None
    regress: str | None = None
    target_accept: float | None = None
    max_treedepth: int | None = None
    proposal: str | None = None
    mixture_weight: float | None = None
    adaptation_period: int | None = None
    step_sizes: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Optimum:
    """A mode with its normal approximation, in estimates, and the way that led to it."""

    estimates: Floats
    covariance: Floats
    log_posterior: float
    iterates: Floats
    log_likelihood: float | None = None  # a sampler has no use for it, so leaves it out


@dataclass(frozen=True)
class Doubt:
    """An assumption that the data contradict: the name of its `check`, and the cause and remedy."""

    check: str
    text: str
    p_value: float


@dataclass(frozen=True)
class Result:
    """Draws of the estimates, [chain, draw, estimate], and what is known about them.

    `statistics` has values by chain and draw; for a sampler, `lp` and `log_likelihood` among
    them. `figures` has single numbers. `notes` inform, and `cautions` are also warned of.
    `doubts` are about the model, and go with every answer.
    """

    estimates: Floats
    optimum: Optimum | None
    statistics: dict[str, Floats] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    native: Any = None
    doubts: list[Doubt] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"native": None}  # it reads scratch files that end with this process

    @property
    def pooled(self) -> Floats:
        """The draws, one chain after another."""
        return self.estimates.reshape(-1, self.estimates.shape[-1])
