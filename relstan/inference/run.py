"""Checking the options of a fit, and handing it to its method."""

import secrets
import time
from dataclasses import dataclass, fields, replace
from typing import Any

from relstan.basics import limits
from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, fraction, listing, unknown, warn, whole_number
from relstan.engines import choose_engine
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.interface import OPTIMIZERS
from relstan.engines.threads import one_blas_thread
from relstan.inference.importance import PROPOSALS, resample
from relstan.inference.laplace import approximate
from relstan.inference.metropolis import sample_metropolis
from relstan.inference.nuts import sample_nuts
from relstan.inference.result import APPROXIMATIONS, METHODS, METROPOLIS, Options, Result
from relstan.problem import soundness
from relstan.problem.regression import Problem

_SAMPLERS = ("sir", "nuts", *METROPOLIS)
_TAKEN_BY = {
    "draws": METHODS,
    "start": METHODS,
    "optimizer": METHODS,
    "chains": _SAMPLERS,
    "warmup": _SAMPLERS,
    "thin": _SAMPLERS,
    "target_accept": ("nuts",),
    "proposal": ("sir", "im"),
    "mixture_weight": ("amm",),
    "adaptation_period": ("amm",),
    "step_sizes": ("mwg",),
}
_LEAST = {"draws": 1, "chains": 1, "warmup": 0, "thin": 1, "adaptation_period": 1}
_SEEDS = 2**31


@dataclass(frozen=True)
class Run:
    """A finished fit: the problem, the result, and what is needed to repeat it."""

    problem: Problem
    result: Result
    method: str
    options: dict[str, Any]
    seed: int
    engine: str
    seconds: float
    versions: dict[str, str] | None = None  # those of a loaded fit; otherwise today's

    @property
    def estimates(self) -> Floats:
        """The draws, one chain after another."""
        return self.result.pooled


def check_method(method: Any) -> str:
    """Check a method's name."""
    if not isinstance(method, str) or method.lower() not in METHODS:
        raise unknown("method", method, METHODS)
    return method.lower()


def check_seed(seed: Any) -> int:
    """Check a seed, or make one, so that every fit can be repeated."""
    return secrets.randbelow(_SEEDS) if seed is None else whole_number("seed", seed, 0)


def options_for(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return those of the options that a method takes."""
    return {name: value for name, value in given.items() if method in _TAKEN_BY.get(name, METHODS)}


def check_options(method: str, given: dict[str, Any], size: int) -> Options:
    """Check the options of a method, for a model with `size` estimates."""
    checked = {}
    for name, value in given.items():
        if name not in _TAKEN_BY:
            raise unknown("option", name, [field.name for field in fields(Options)])
        if method not in _TAKEN_BY[name]:
            raise RelstanError(
                f"{name} is an option of {listing(_TAKEN_BY[name])}, not of {method}."
            )
        if name in _LEAST:
            value = whole_number(name, value, _LEAST[name])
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
        checked[name] = value
    options = Options(**checked)
    chains = options.chains or (1 if method in (*APPROXIMATIONS, "sir") else 4)
    draws = (options.draws or 1000) * chains * ((options.thin or 1) if method == "sir" else 1)
    limits.check(draws, limits.DRAWS, "draws", "Take fewer.")
    limits.check(draws * size, limits.STORED_VALUES, "draws × parameters", "Take fewer draws.")
    steps = (options.warmup or 0) + (options.draws or 1000) * (options.thin or 1)
    limits.check(steps, 100 * limits.DRAWS, "iterations", "Shorten the warm-up or the thinning.")
    return options


@one_blas_thread()
def run(
    problem: Problem, method: Any, seed: Any, engine_name: str | None, given: dict[str, Any]
) -> Run:
    """Fit a problem, and warn of whatever makes the result doubtful."""
    began = time.perf_counter()
    method, seed = check_method(method), check_seed(seed)
    given = {name: value for name, value in given.items() if value is not None}
    options = check_options(method, given, len(problem.parameters.names))
    engine = choose_engine(engine_name)
    gaps = soundness.check_before(problem, method)
    notes, cautions = soundness.describe_gaps(problem, gaps)
    for caution in cautions:  # now, because they may explain a long or a failed run
        warn(caution)

    if method in APPROXIMATIONS:
        result = approximate(problem, method, engine, seed % _SEEDS, options)
    elif method == "nuts":
        result = sample_nuts(problem, engine, seed % _SEEDS, options)
    elif method == "sir":
        engine, result = EmbeddedEngine(), resample(problem, seed, options)
    else:
        engine, result = EmbeddedEngine(), sample_metropolis(problem, method, seed, options)

    later = result.cautions + soundness.check_after(problem, method, result, gaps)
    for caution in later:
        warn(caution)
    result = replace(result, notes=notes + result.notes, cautions=cautions + later)
    return Run(
        problem, result, method, given, seed, engine.description, time.perf_counter() - began
    )
