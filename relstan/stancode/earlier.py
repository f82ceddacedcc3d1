"""An earlier fit as a joint prior: a mixture of normals on some estimates, held as text."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, listing
from relstan.basics.normal_mixture import NormalMixture
from relstan.stancode.priors import Prior

EARLIER = "earlier fit"
"""The target, in `priors`, of what `as_prior` gives."""


@dataclass(frozen=True)
class Marginal(Prior):
    """One estimate's part in a joint prior. Its `arguments` are the weights, means and SDs."""

    def __str__(self) -> str:
        weights, means, sds = self._parts
        mean = weights @ means
        sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
        return f"the earlier fit, with mean {mean:.4g} and SD {sd:.3g}"

    @property
    def _parts(self) -> Floats:
        return np.reshape(self.arguments, (3, -1))

    @property
    def stan_kind(self) -> int:
        return 0

    @property
    def stan_arguments(self) -> list[float]:
        return [0.0] * 3

    @property
    def support(self) -> tuple[float, float]:
        return self.reach or (-np.inf, np.inf)

    @property
    def log_mass(self) -> float:
        return 0.0

    def density(self, x: Floats) -> Floats:
        weights, means, sds = self._parts
        return (
            np.exp(-np.square((x[:, None] - means) / sds) / 2)
            @ (weights / sds)
            / (2 * np.pi) ** 0.5
        )

    def cdf(self, x: Floats) -> Floats:
        weights, means, sds = self._parts
        return special.ndtr((x[:, None] - means) / sds) @ weights


@dataclass(frozen=True)
class EarlierFit:
    """A joint prior on some `names`. `meaning` has all that a later model must share with it."""

    title: str
    weight: float
    names: list[str]
    meaning: dict[str, Any]
    mixture: NormalMixture

    @property
    def text(self) -> str:
        """The prior with every digit, as `parse` reads it back."""
        arrays = {name: array.tolist() for name, array in vars(self.mixture).items()}
        return json.dumps(vars(self) | {"mixture": arrays})

    @classmethod
    def parse(cls, text: Any) -> "EarlierFit":
        """Read a `text`."""
        try:
            record = json.loads(text)
            arrays = {name: np.array(values, float) for name, values in record["mixture"].items()}
            earlier = cls(**record | {"mixture": NormalMixture(**arrays)})
            earlier.mixture.log_parts(np.zeros((1, len(earlier.names))))
        except (TypeError, ValueError, KeyError, AttributeError):
            raise RelstanError(f"The prior {EARLIER!r} must come from fit.as_prior().") from None
        return earlier

    def check(self, meaning: dict[str, Any], names: list[str]) -> None:
        """Refuse a model in which its estimates are missing, or would mean something else."""
        about = f"The earlier fit ({self.title}) cannot be the prior here:"
        for what, theirs in self.meaning.items():
            ours = meaning.get(what)
            if theirs != ours and not (what == "unit of time" and None in (theirs, ours)):
                advice = " Carry only some rows, with as_prior(rows=)." * (what != "family")
                raise RelstanError(
                    f"{about} its {what} is {theirs or 'none'}, and this model's is "
                    f"{ours or 'none'}.{advice}"
                )
        if missing := [name for name in self.names if name not in names]:
            raise RelstanError(f"{about} this model does not estimate {listing(missing)}.")

    def marginal(self, name: str, reach: tuple[float, float] | None) -> Marginal:
        """Return one estimate's prior."""
        i, mixture = self.names.index(name), self.mixture
        parts = mixture.weights, mixture.means[:, i], np.sqrt(mixture.covariances[:, i, i])
        return Marginal("earlier", tuple(np.concatenate(parts).tolist()), False, reach)


def joint_data(earlier: EarlierFit | None, names: list[str]) -> dict[str, Any]:
    """Return the joint prior's entries of include/data/priors.stan, for estimates so named."""
    if earlier is None:
        empty = {"joint_map": np.empty((0, len(names))), "joint_centre": [], "joint_log_peak": []}
        return {"n_joint": 0, "n_joint_parts": 0, **empty}
    mixture, picked = earlier.mixture, np.eye(len(names))[[*map(names.index, earlier.names)]]
    return {
        "n_joint": len(picked),
        "n_joint_parts": len(mixture.weights),
        "joint_map": np.vstack(list(mixture.whitening @ picked)),
        "joint_centre": (mixture.whitening @ mixture.means[..., None]).ravel(),
        "joint_log_peak": mixture.log_peaks,
    }
