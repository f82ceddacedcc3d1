"""Stan's NUTS: a short warm-up from the mode, and longer ones only if that fails."""

from dataclasses import dataclass

import numpy as np

from relstan.engines.interface import Chains, Engine, NutsSettings
from relstan.inference.diagnostics import MOST_RHAT, Mixing, complaints, mixing_of
from relstan.inference.launch import launch
from relstan.inference.result import Options, Result
from relstan.inference.target import Target

_DRAWS = 1000


@dataclass(frozen=True)
class _Effort:
    warmup: int
    target_accept: float
    max_depth: int
    draws_factor: int


# A short warm-up tunes only the step size, and keeps the Laplace metric.
_LEAST_TO_ADAPT = 150
_SHORT = _Effort(100, 0.8, 10, 1)
_LONGER = [_Effort(1000, 0.93, 10, 1), _Effort(1500, 0.995, 11, 2)]

# In a nearly normal posterior, longer steps are safe and give more ESS a second.
_BOLD = _Effort(100, 0.7, 10, 1)


def sample_nuts(target: Target, engine: Engine, seed: int, options: Options) -> Result:
    """Sample with more and more effort, until the diagnostics pass."""
    start = launch(target, options)
    short = _BOLD if target.is_nearly_normal else _SHORT
    efforts = _LONGER if start.optimum is None else [short, *_LONGER]
    if options.warmup is not None:
        efforts = efforts[:1]
    for effort in efforts:
        settings = NutsSettings(
            starts=start.starts(options),
            covariance=start.covariance,
            warmup=effort.warmup if options.warmup is None else options.warmup,
            draws=options.draws or _DRAWS * effort.draws_factor,
            thin=options.thin or 1,
            target_accept=options.target_accept or effort.target_accept,
            max_depth=effort.max_depth,
            seed=seed,
            adapt_metric=effort is not short or (options.warmup or 0) >= _LEAST_TO_ADAPT,
        )
        chains = engine.sample(start.target.program, settings)
        estimates, statistics = start.target.read(chains)
        found, names = mixing_of(estimates, target.names)
        if _is_enough(chains, found):
            break

    statistics = chains.statistics | statistics
    figures = {"acceptance_rate": statistics["acceptance_rate"].mean(), "warmup": settings.warmup}
    notes = []
    if effort is not efforts[0]:
        notes.append(f"A short warm-up was not enough, so NUTS adapted for {effort.warmup} steps.")
    cautions = start.cautions + complaints(found, names, target.remedy)
    if diverged := int(statistics["diverging"].sum()):
        cautions.append(
            f"{diverged} of {statistics['lp'].size} draws diverged: NUTS met a corner of the "
            "posterior that it cannot follow, so the tails may be biased. Give informative "
            "priors, fix a parameter, or raise target_accept."
        )
    figures |= start.target.figures
    # Sums follow the layout in memory, so take the one that a loaded fit will have.
    estimates = np.ascontiguousarray(estimates)
    return Result(estimates, start.optimum, statistics, figures, notes, cautions, chains.native)


def _is_enough(chains: Chains, found: Mixing) -> bool:
    total = chains.statistics["lp"].size
    # Few draws leave R-hat above its limit by chance, which no warm-up can mend.
    rhat_limit = MOST_RHAT + 20 / total * (total < 2000)
    return bool(
        not chains.statistics["diverging"].any()
        and not found.ess.min() < min(1000, total / 4)
        and not found.rhat.max() > rhat_limit
    )
