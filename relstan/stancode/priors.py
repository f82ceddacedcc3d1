"""Prior distributions: how they are written, and their support. Stan evaluates them."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, unknown

# name: (its number in priors.stan, its arguments; those marked + must be positive)
_DISTRIBUTIONS = {
    "flat": (0, ""),
    "normal": (1, "mean sd+"),
    "half_normal": (1, "sd+"),
    "cauchy": (2, "location scale+"),
    "half_cauchy": (2, "scale+"),
    "student_t": (3, "df+ location scale+"),
    "exponential": (4, "rate+"),
    "gamma": (5, "shape+ rate+"),
    "inv_gamma": (6, "shape+ scale+"),
    "lognormal": (7, "log_mean log_sd+"),
    "weibull": (8, "shape+ scale+"),
    "pareto": (9, "minimum+ shape+"),
    "gumbel": (10, "location scale+"),
    "uniform": (11, "lower upper"),
    "beta": (12, "a+ b+"),
}
_ON_THE_LINE = ("flat", "normal", "cauchy", "student_t", "gumbel")


@dataclass(frozen=True)
class Prior:
    """A distribution, cut off at zero if its target is `positive`, or to its target's `reach`."""

    name: str
    arguments: tuple[float, ...]
    positive: bool
    reach: tuple[float, float] | None = None

    def __str__(self) -> str:
        return self._spelled("{:.4g}")

    @property
    def exact_text(self) -> str:
        """The prior with every digit, as `parse_prior` reads it back."""
        return self._spelled("{!r}")

    def _spelled(self, style: str) -> str:
        listed = ", ".join(style.format(float(value)) for value in self.arguments)
        return f"{self.name}({listed})" if listed else self.name

    @property
    def stan_kind(self) -> int:
        """Its number in priors.stan."""
        return _DISTRIBUTIONS[self.name][0]

    @property
    def stan_arguments(self) -> list[float]:
        """Its arguments as priors.stan takes them, padded to three."""
        location = [0.0] if self.name.startswith("half_") else []
        return [*location, *self.arguments, 0.0, 0.0, 0.0][:3]

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest values that it allows."""
        low, high = (-math.inf if self.name in _ON_THE_LINE else 0.0), math.inf
        if self.name == "pareto":
            low = self.arguments[0]
        elif self.name == "uniform":
            low, high = self.arguments
        if self.reach is not None:
            return max(low, self.reach[0]), min(high, self.reach[1])
        return (max(low, 0.0) if self.positive else low), high

    @property
    def log_mass(self) -> float:
        """The log of the probability that Stan's density gives to the support."""
        a, b, c = self.stan_arguments
        if self.reach is not None:
            low, high = self.support
            if self.name in ("flat", "uniform") and low < high:
                return math.log((high - low) / (b - a if self.name == "uniform" else 1))
            mass = self._scipy("cdf", high) - self._scipy("cdf", low) if low < high else 0
            return math.log(mass) if mass > 0 else -math.inf
        if self.name.startswith("half_"):
            return -math.log(2)
        if not self.positive:
            return 0.0
        if self.name == "normal":
            return float(special.log_ndtr(a / b))
        mass = 1.0
        if self.name == "cauchy":
            mass = math.atan2(1, -a / b) / math.pi
        elif self.name == "student_t":
            mass = special.stdtr(a, b / c)
        elif self.name == "gumbel":
            mass = -math.expm1(-math.exp(min(a / b, 50)))
        elif self.name == "uniform":
            mass = (b - max(a, 0)) / (b - a)
        return math.log(mass) if mass > 0 else -math.inf

    @property
    def median(self) -> float:
        """A central value: for a flat prior, 1."""
        return 1.0 if self.name == "flat" else float(self.quantile(0.5))

    def quantile(self, p: Floats | float) -> Floats:
        """Return the quantiles of a proper prior."""
        low, high = self._scipy("cdf", self.support)
        return self._scipy("ppf", low * (1 - p) + high * p)

    def density(self, x: Floats) -> Floats:
        """Return the density of a proper prior, for drawing it."""
        low, high = self.support
        return self._scipy("pdf", x) * (x >= low) * (x <= high) / math.exp(self.log_mass)

    def log_density(self, x: Floats) -> Floats:
        """Return its log within the support, but for a constant."""
        return self._scipy("logpdf", x)

    def cdf(self, x: Floats) -> Floats:
        """Return the distribution function of a proper prior."""
        return (self._scipy("cdf", x) - self._scipy("cdf", self.support[0])) / math.exp(
            self.log_mass
        )

    def _scipy(self, function: str, x: Any) -> Any:
        """Call SciPy's function. To freeze a distribution would take ten times as long."""
        from scipy import stats

        a, b, c = self.stan_arguments
        # Each has its shapes, then its location and its scale.
        law, *arguments = {
            "beta": lambda: (stats.beta, a, b),
            "normal": lambda: (stats.norm, a, b),
            "cauchy": lambda: (stats.cauchy, a, b),
            "student_t": lambda: (stats.t, a, b, c),
            "exponential": lambda: (stats.expon, 0, 1 / a),
            "gamma": lambda: (stats.gamma, a, 0, 1 / b),
            "inv_gamma": lambda: (stats.invgamma, a, 0, b),
            "lognormal": lambda: (stats.lognorm, b, 0, math.exp(a)),
            "weibull": lambda: (stats.weibull_min, a, 0, b),
            "pareto": lambda: (stats.pareto, b, 0, a),
            "gumbel": lambda: (stats.gumbel_r, a, b),
            "uniform": lambda: (stats.uniform, a, b - a),
        }[self.name.removeprefix("half_")]()
        return getattr(law, function)(x, *arguments)


def parse_within(text: Any, target: str, reach: tuple[float, float]) -> Prior:
    """Read the prior of a share or a threshold. A range on a share becomes a beta distribution."""
    prior = replace(
        parse_prior(text, target, positive=False, is_share=reach == (0, 1)), reach=reach
    )
    if prior.name == "flat":
        return Prior("uniform", reach, False, reach)
    if prior.log_mass == -math.inf:
        raise RelstanError(
            f"The prior {prior} allows {target} no value from {reach[0]:g} to {reach[1]:g}."
        )
    return prior


def parse_prior(text: Any, target: str, positive: bool, is_share: bool = False) -> Prior:
    """Read ``"distribution(arguments)"`` or ``"between(low, high, probability)"``."""
    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text) if isinstance(text, str) else None
    if match is None:
        raise RelstanError(
            f"Cannot read the prior {text!r} on {target}. Write it as 'normal(0, 10)' or "
            "'between(1.5, 3)'; to hold a parameter at one value, use fixed=."
        )
    name, where = match[1].lower(), f"The prior {text.strip()} on {target}"
    pieces = match[2].split(",") if match[2] and match[2].strip() else []
    arguments = tuple(_number(piece, where) for piece in pieces)
    if name == "between":
        return (
            _share_range(arguments, where) if is_share else _from_range(arguments, where, positive)
        )
    if name == "beta" and not is_share:
        raise RelstanError(f"{where} is for a share between 0 and 1, such as defective.")
    if name not in _DISTRIBUTIONS:
        raise unknown(f"prior on {target}:", name, [*_DISTRIBUTIONS, "between"])
    if name.startswith("half_") and len(arguments) == 2 and arguments[0] == 0:
        arguments = arguments[1:]
    expected = _DISTRIBUTIONS[name][1].split()
    if len(arguments) != len(expected):
        usage = f"{name}({', '.join(expected).replace('+', '')})"
        raise RelstanError(f"{where} has the wrong number of arguments. Write {usage}.")
    for argument, value in zip(expected, arguments, strict=True):
        if argument.endswith("+") and value <= 0:
            raise RelstanError(f"{where} needs a positive {argument[:-1]}, not {value:g}.")
    if name == "uniform" and arguments[0] >= arguments[1]:
        raise RelstanError(f"{where} needs its lower bound first, and below its upper.")
    prior = Prior(name, arguments, positive)
    if prior.log_mass == -math.inf:
        raise RelstanError(f"{where} allows no positive value, but {target} is positive.")
    return prior


def _number(text: str, where: str) -> float:
    text = text.strip()
    try:
        numerator, _, denominator = text.removesuffix("%").partition("/")
        value = float(numerator) / float(denominator or 1) / (100 if text.endswith("%") else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise RelstanError(f"{where} has {text!r} where a finite number belongs.")
    return value


def _from_range(arguments: tuple[float, ...], where: str, positive: bool) -> Prior:
    """Return the lognormal, or for a signed target the normal, with this central interval."""
    if len(arguments) not in (2, 3):
        raise RelstanError(f"{where} needs a range: between(low, high, probability).")
    low, high, probability = (*arguments, 0.9)[:3]
    if not (low < high and 0 < probability < 1 and (low > 0 or not positive)):
        raise RelstanError(
            f"{where} needs {'0 < ' * positive}low < high, and a probability such as 0.9 or 90%."
        )
    if positive:
        low, high = math.log(low), math.log(high)
    sd = (high - low) / 2 / float(special.ndtri((1 + probability) / 2))
    return Prior("lognormal" if positive else "normal", ((low + high) / 2, sd), positive)


def _share_range(arguments: tuple[float, ...], where: str) -> Prior:
    """Return the beta distribution with this central interval."""
    from scipy import optimize

    _from_range(arguments, where, positive=True)
    low, high, probability = (*arguments, 0.9)[:3]
    if high >= 1:
        raise RelstanError(f"{where} needs shares below 1, such as 0.05 or 5%.")
    tail = (1 - probability) / 2

    def b_for(a: float) -> float:
        return float(special.btdtrib(a, tail, low))

    def miss(log_a: float) -> float:
        return float(special.betainc(math.exp(log_a), b_for(math.exp(log_a)), high) - 1 + tail)

    a = math.exp(optimize.brentq(miss, -4, 18))
    return Prior("beta", (a, b_for(a)), positive=False)


@dataclass(frozen=True)
class Placed:
    """A prior on exp(power × estimate), or on the estimate itself if power is 0."""

    target: str
    prior: Prior
    power: int
    is_default: bool

    @property
    def bounds(self) -> tuple[float, float]:
        """The prior's support, on the scale of the estimate."""
        low, high = self.prior.support
        if self.power == 0:
            return low, high
        low, high = (math.log(low) if low > 0 else -math.inf), math.log(high)
        return (low, high) if self.power > 0 else (-high, -low)

    def value(self, estimates: Floats) -> Floats:
        """Return what the prior is on."""
        return np.exp(self.power * estimates) if self.power else estimates

    def height(self, x: Floats) -> Floats:
        """Return the log density of the estimate, but for a constant, at each `value`."""
        with np.errstate(all="ignore"):
            return self.prior.log_density(x) + (np.log(x) if self.power else 0)

    def pull(self, estimate: float) -> tuple[float, float]:
        """Return the way from an estimate to the prior's median, and the rise in `height` over it.

        A prior that is flat in a scale rises by 1 for each unit of the log scale. Both are 0 unless
        the user gave a proper prior on such a positive value, and not a lognormal.
        """
        if self.is_default or not self.power or self.prior.name in ("flat", "lognormal"):
            return 0.0, 0.0
        with np.errstate(all="ignore"):
            x = np.append(self.value(np.array(estimate)), self.prior.median)
            found = self.power * np.log(x[1]) - estimate, np.diff(self.height(x))[0]
        return (float(found[0]), float(found[1])) if np.isfinite(found).all() else (0.0, 0.0)
