"""The method `auto`: NUTS, or for a small posterior that is far from normal, `aim`."""

from contextlib import suppress
from dataclasses import replace

from relstan.basics.errors import RelstanError
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.interface import Engine
from relstan.inference.adaptive.chains import MOST_ESTIMATES, sample_adaptive
from relstan.inference.launch import Launch, launch
from relstan.inference.nuts import sample_nuts, try_nuts
from relstan.inference.result import Options, Result
from relstan.inference.target import Target

_FOR_NUTS = ("warmup", "start", "target_accept", "max_treedepth")


def adaptive_launch(target: Target, options: Options) -> Launch:
    """Return the start of `aim`. No triangular map can follow a mixture's posterior."""
    if target.program.size > MOST_ESTIMATES or target.spreads or target.n_leading:
        raise RelstanError(
            f"aim takes up to {MOST_ESTIMATES} estimates, and no effects of batches or units. "
            "Use method='nuts'."
        )
    return launch(target, options, "never" if target.is_mixture else "if bent")


def sample_best(target: Target, engine: Engine, seed: int, options: Options) -> tuple[Result, str]:
    """Sample by the method that suits the posterior, and return its name too."""
    is_open = (
        isinstance(engine, EmbeddedEngine)
        and target.takes_transport
        and not target.spreads
        and target.program.size <= MOST_ESTIMATES
        and all(getattr(options, name) is None for name in _FOR_NUTS)
    )
    if not is_open:
        return sample_nuts(launch(target, options), engine, seed, options), "nuts"
    start = adaptive_launch(target, options)
    if not (start.is_bent or start.cautions):
        if (result := try_nuts(start, engine, seed, options)) is not None:
            return result, "nuts"
        start = (
            replace(start, is_bent=True) if target.is_mixture else launch(target, options, "always")
        )
    with suppress(RelstanError):
        result, is_enough = sample_adaptive(start, seed, options)
        if is_enough or target.is_mixture:  # there NUTS would take a minute to do worse
            return result, "aim"
    return sample_nuts(start, engine, seed, options), "nuts"
