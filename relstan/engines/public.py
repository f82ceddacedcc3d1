"""A stanli model through its public methods alone: slower, but safe against a change in stanli."""

import contextlib
from functools import cached_property
from typing import Any

import numpy as np
import stanli

from relstan.basics.arrays import Floats
from relstan.engines.stan_json import named_arrays, to_json

# The public way to a point's outputs is one draw of a sampler that cannot move.
_STANDING_STILL: dict[str, Any] = {
    "chains": 1,
    "warmup": 0,
    "samples": 1,
    "max_depth": 1,
    "step_size": 1e-300,
    "adapt_engaged": False,
    "refresh": 0,
}


class PublicModel:
    """A loaded program. Only one thread may use it at a time."""

    remarks = ""  # stanli has warned of them itself

    def __init__(self, mir: str, data: bytes) -> None:
        self._model = stanli.Model(mir=mir, data=data.decode())
        self.sample, self.unconstrain = self._model.sample, self._model.unconstrain
        self.n_unconstrained: int = self._model.n_unconstrained
        self.n_parameters = self.n_deterministic = len(self._model.constrained_names)

    @cached_property
    def columns(self) -> list[str]:
        """The name of every output."""
        return list(self._model.sample(**_STANDING_STILL).names)

    def density(self, raw: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient."""
        try:
            value, gradient = self._model.log_prob_grad(raw)
        except RuntimeError:
            return -np.inf, np.full(len(raw), np.nan)
        return value if value < np.inf else -np.inf, gradient

    def value(self, raw: Floats) -> float:
        """Return the log density alone."""
        return self.density(raw)[0]

    def values(self, raw: Floats) -> Floats:
        """Return the log density at each row."""
        return np.array([self.value(point) for point in raw])

    def failure(self, raw: Floats) -> str:
        """Return why there is no density at a point. The public methods do not say."""
        return ""

    def outputs(self, raw: Floats, seed: int | None) -> Floats:
        """Return every column at each point, or without a seed only the parameters."""
        values = np.full((len(raw), len(self.columns)), np.nan)
        for row, point in enumerate(raw):
            with contextlib.suppress(RuntimeError):
                run = self._model.sample(
                    inits=point, seed=((seed or 0) + row) % 2**31, **_STANDING_STILL
                )
                values[row] = run.draws()[0, 0]
        return values[:, : self.n_parameters if seed is None else None]

    def unconstrain_rows(self, values: Floats) -> Floats:
        """Return the unconstrained point for each row of parameters."""
        names = self._model.constrained_names
        points = [self.unconstrain(to_json(named_arrays(names, row)).decode()) for row in values]
        return np.reshape(points, (len(values), self.n_unconstrained))
