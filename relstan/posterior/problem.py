"""Interface that a model implements for inference, summaries and storage."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError
from relstan.engines.interface import Engine
from relstan.inference.importance import Evidence
from relstan.inference.methods import engine_for
from relstan.inference.result import Optimum, Result
from relstan.inference.target import Target

Facts = list[tuple[str, str]]
"""Labelled lines, as a model prints them."""

Record = tuple[dict[str, Any], dict[str, np.ndarray]]
"""What a saved file holds of a problem: plain values, and arrays."""


class Estimates:
    """The names of a draw's values. The first `size` are the model's own parameters.

    `natural` names the exponential of each estimate that is a log, and `ranges` has the ends
    of each that lies between two.
    """

    def __init__(self, names: list[str], size: int) -> None:
        self.names, self.size = names, size
        self.natural: dict[int, str] = {}
        self.ranges: dict[int, tuple[float, float]] = {}

    def rows(self, estimates: Floats) -> dict[str, Floats]:
        """Return the rows of the table: each estimate, and the exponential of each log."""
        rows = {}
        for i, name in enumerate(self.names):
            if i in self.natural:
                with np.errstate(over="ignore"):
                    rows[self.natural[i]] = np.exp(estimates[..., i])
            rows[name] = estimates[..., i]
        return rows

    def row_ranges(self) -> dict[str, tuple[float, float]]:
        """Return the ends of each row that lies between two."""
        return {self.names[index]: ends for index, ends in self.ranges.items()}

    def label(self, index: int) -> str:
        """Return an estimate's name as users speak of it: shape, not log_shape."""
        return self.natural.get(index, self.names[index])


@dataclass(frozen=True)
class Observations:
    """The user's rows: each one's term of the likelihood, its units, and what it observed.

    Two fits have the same data if their `keys` hold the same units, in any order.
    """

    term: Ints
    count: Floats
    keys: list[Floats]


class Problem(ABC):
    """One model on one set of data. Each `kind` is named in saved files."""

    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type["Problem"]]] = {}

    parameters: Estimates

    is_normal_in_estimates: bool = True
    """Whether an optimum's covariance is that of the estimates, and not of the raw point."""

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Problem.kinds[cls.kind] = cls

    @property
    @abstractmethod
    def name(self) -> str:
        """A word that tells it from other models of the same data."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The model, in one line."""

    @property
    @abstractmethod
    def inputs(self) -> list[Path]:
        """The files that no output may replace."""

    @abstractmethod
    def facts(self, with_priors: bool = True) -> Facts:
        """Return the data as read, and the model's settings."""

    @abstractmethod
    def reloaded(self) -> Self:
        """Return the problem under its Stan files as they now stand."""

    @abstractmethod
    def target(self, method: str, seed: int) -> Target:
        """Return the density that a method works on, or refuse the method."""

    @abstractmethod
    def with_priors(self, priors: Mapping[str, str]) -> Self:
        """Return the problem with some of its priors replaced, or refuse."""

    def on_engine(self, method: str, name: str | None) -> tuple[Self, Engine]:
        """Return the engine for a method, and the problem as that engine runs it; or refuse."""
        return self, engine_for(method, name)

    def evidence(self, method: str, result: Result, seed: int) -> Evidence:
        """Return the marginal likelihood, or refuse."""
        raise RelstanError(
            "The evidence needs proper priors and every constant of the density, which a Stan "
            "program or a degradation model need not keep. Compare by LOO instead."
        )

    def without_likelihood(self) -> Self:
        """Return the problem whose posterior is its prior, or refuse."""
        raise RelstanError(
            f"prior_only=True cannot be used with {self.title}: its likelihood cannot be told "
            "from its priors."
        )

    def nesting(self, wider: "Problem") -> tuple[int, int] | None:
        """If it is a special case of a problem: the constraints, and how many lie on an edge."""
        return None

    def as_shown(self) -> Self:
        """Return the problem whose rows are printed, which may be more than the summary's."""
        return self

    @abstractmethod
    def observations(self) -> Observations:
        """Return the units that leave-one-out leaves out."""

    @abstractmethod
    def pointwise(self, terms: Ints, estimates: Floats) -> Floats:
        """Return the log likelihood of one unit of each term, [term, draw]."""

    def beyond_log_lik(self, terms: Ints) -> Floats:
        """Return any constants that `pointwise` has and the plain program's log_lik lacks."""
        return np.zeros(len(terms))

    def plug_in(self, estimates: Floats) -> Floats:
        """Return the estimates at the mean of some draws."""
        return estimates.mean(axis=0)

    def near_optimum(self, optimum: Optimum, scores: Floats) -> Floats:
        """Return the estimates at some standard normal scores of the normal approximation."""
        return optimum.estimates + scores @ np.linalg.cholesky(optimum.covariance).T

    def log_likelihood(self, estimates: Floats) -> float:
        """Return the log likelihood at one set of estimates."""
        seen = self.observations()
        counts = np.bincount(seen.term, seen.count)  # many rows may share a term
        terms = np.flatnonzero(counts)
        return float(counts[terms] @ self.pointwise(terms, estimates[None])[:, 0])

    def log_jacobian(self, estimates: Floats) -> Floats:
        """Return what `lp` holds, at each draw, beyond the density of the natural parameters."""
        return np.zeros(len(estimates))

    def table_order(self) -> Ints | slice:
        """Return the order that puts the observations as the user's table had them."""
        return slice(None)

    def data_groups(self) -> dict[str, Mapping[str, Any]]:
        """Return columns for ArviZ's observed_data and constant_data."""
        return {}

    @abstractmethod
    def pack(self) -> Record:
        """Return all that is needed to make the problem again."""

    @classmethod
    @abstractmethod
    def unpack(cls, record: dict[str, Any], arrays: dict[str, Any], path: Path) -> Self:
        """Make the problem that was saved in a file. Nothing in it is run as Python."""

    def cautions_on_loading(self) -> list[str]:
        """Return what is now known to be wrong with a saved problem."""
        return []
