"""Checking the options of a fit, and handing a density to its method."""

import hashlib
import secrets
from dataclasses import fields, replace
from typing import Any

from relstan.basics import limits
from relstan.basics.errors import RelstanError, fraction, listing, unknown, whole_number
from relstan.engines import choose_engine, require_cmdstan
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.interface import OPTIMIZERS, Engine
from relstan.inference.adaptive.chains import sample_adaptive
from relstan.inference.auto import adaptive_launch, sample_best
from relstan.inference.density import Sampler, sample_with
from relstan.inference.forward import simulate
from relstan.inference.importance import PROPOSALS, resample
from relstan.inference.laplace import approximate, around_line
from relstan.inference.launch import launch
from relstan.inference.metropolis import sample_metropolis
from relstan.inference.nuts import sample_nuts
from relstan.inference.quadrature import integrate_posterior
from relstan.inference.result import (
    APPROXIMATIONS,
    INTERVALS,
    METHODS,
    METROPOLIS,
    REGRESSIONS,
    UNCHAINED,
    VARIATIONAL,
    Options,
    Result,
)
from relstan.inference.target import Target
from relstan.inference.variational import sample_variational

_SAMPLERS = ("sir", "nuts", *METROPOLIS)
_TAKEN_BY = {
    "draws": METHODS,
    "start": ("mle", "map", "laplace", *_SAMPLERS, *VARIATIONAL),
    "optimizer": METHODS,
    "intervals": ("mle",),
    "regress": ("rank_regression",),
    "chains": (*_SAMPLERS, "aim"),
    "warmup": _SAMPLERS,
    "thin": (*_SAMPLERS, "aim"),
    "target_accept": ("nuts",),
    "max_treedepth": ("nuts",),
    "proposal": ("sir", "im"),
    "mixture_weight": ("amm",),
    "adaptation_period": ("amm",),
    "step_sizes": ("mwg",),
}
_LEAST = {"draws": 1, "chains": 1, "warmup": 0, "thin": 1, "adaptation_period": 1}
_MOST_DEPTH = 30  # Stan counts the 2^depth steps of a draw in 32 bits
_SEEDS = 2**31


def check_method(method: Any) -> str:
    """Check a method's name, or name a user's function."""
    if isinstance(method, Sampler) or callable(method):
        return method if isinstance(method, Sampler) else Sampler(method)
    if not isinstance(method, str) or method.lower() not in METHODS:
        raise unknown("method", method, METHODS)
    return method.lower()


def check_seed(seed: Any) -> int:
    """Check a seed, or make one, so that every fit can be repeated."""
    return secrets.randbelow(_SEEDS) if seed is None else whole_number("seed", seed, 0)


def options_for(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return those of the options that a method takes."""
    return {name: value for name, value in given.items() if _takes(method, name)}


def _takes(method: str, option: str) -> bool:
    """A user's sampler takes what random-walk Metropolis does, and auto what NUTS does."""
    like = "rwm" if isinstance(method, Sampler) else "nuts" if method == "auto" else method
    return like in _TAKEN_BY.get(option, METHODS)


def check_options(method: str, given: dict[str, Any], size: int) -> Options:
    """Check the options of a method, for a model with `size` estimates."""
    checked = {}
    for name, value in given.items():
        if name not in _TAKEN_BY:
            raise unknown("option", name, [field.name for field in fields(Options)])
        if not _takes(method, name):
            raise RelstanError(
                f"{name} is an option of {listing(_TAKEN_BY[name])}, not of {method}."
            )
        if name in _LEAST:
            value = whole_number(name, value, _LEAST[name])
        elif name == "max_treedepth":
            if (value := whole_number(name, value, 1)) > _MOST_DEPTH:
                raise RelstanError(f"max_treedepth must be at most {_MOST_DEPTH}, not {value}.")
        elif name in ("target_accept", "mixture_weight"):
            value = fraction(name, value)
        elif name == "optimizer":
            spellings = {optimizer.replace("-", ""): optimizer for optimizer in OPTIMIZERS}
            plain = "".join(filter(str.isalpha, str(value).lower()))
            if plain not in spellings:
                raise unknown("optimizer", value, OPTIMIZERS)
            value = spellings[plain]
        elif name == "proposal" and str(value) not in PROPOSALS:
            raise unknown("proposal", value, PROPOSALS)
        elif name == "intervals" and str(value) not in INTERVALS:
            raise unknown("kind of intervals", value, INTERVALS)
        elif name == "regress" and str(value) not in REGRESSIONS:
            raise unknown("direction in regress:", value, REGRESSIONS)
        checked[name] = value
    options = Options(**checked)
    chains = options.chains or (1 if method in (*APPROXIMATIONS, *UNCHAINED) else 4)
    draws = (options.draws or 1000) * chains * ((options.thin or 1) if method == "sir" else 1)
    limits.check(draws, limits.DRAWS, "draws", "Take fewer.")
    limits.check(draws * size, limits.STORED_VALUES, "draws × parameters", "Take fewer draws.")
    steps = (options.warmup or 0) + (options.draws or 1000) * (options.thin or 1)
    limits.check(steps, 100 * limits.DRAWS, "iterations", "Shorten the warm-up or the thinning.")
    return options


def engine_for(method: str, name: str | None) -> Engine:
    """Return the engine of this name, if it has the method."""
    if method in VARIATIONAL:
        return require_cmdstan(name, f"{method} runs only on CmdStan, not on the embedded engine.")
    return choose_engine(name)


def infer(
    target: Target, method: str, engine: Engine, seed: int, options: Options
) -> tuple[Result, str, Engine]:
    """Run a method. Also return the method that `auto` chose, and the engine that it ran on."""
    # The seed alone would give separate fits the same noise, and so correlated draws.
    digest = hashlib.sha256(b"%d %b" % (seed, target.signature())).digest()
    stream = int.from_bytes(digest[:4]) % _SEEDS
    if isinstance(method, Sampler):
        result, engine = sample_with(target, method, stream, options), EmbeddedEngine()
    elif not target.has_parameters:
        result, method = simulate(target, engine, stream, options), "nuts"
    elif method in VARIATIONAL:
        result = sample_variational(target, method, engine, stream, options)
    elif method == "nuts":
        result = sample_nuts(launch(target, options), engine, stream, options)
    elif method == "auto":
        result, method = sample_best(target, engine, stream, options)
    elif method == "aim":
        start, engine = adaptive_launch(target, options), EmbeddedEngine()
        result = sample_adaptive(start, stream, options)[0]
    elif method == "rank_regression":
        result, engine = around_line(target, stream, options), EmbeddedEngine()
    elif method in APPROXIMATIONS:
        result = approximate(target, method, engine, stream, options)
    elif method == "quadrature":
        result, engine = integrate_posterior(target, stream, options), EmbeddedEngine()
    elif method == "sir":
        result, engine = resample(target, stream, options), EmbeddedEngine()
    else:
        result, engine = sample_metropolis(target, method, stream, options), EmbeddedEngine()
    result = replace(result, figures=result.figures | {"stream": stream})
    return result if method in APPROXIMATIONS else target.relabelled(result), method, engine
