"""Stan's NUTS: a short warm-up from the mode, and more effort only where that will not do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from relstan.basics.arrays import Floats
from relstan.engines.compiled import CompiledProgram
from relstan.engines.interface import Chains, Engine, NutsSettings
from relstan.inference.diagnostics import LEAST_ESS, Mixing, complaints, is_mixed, mixing_of
from relstan.inference.launch import Launch, launch
from relstan.inference.pilot import explore, misfit
from relstan.inference.result import Options, Result
from relstan.inference.transport.fitting import Transported

_DRAWS = 1000


@dataclass(frozen=True)
class _Effort:
    warmup: int
    target_accept: float
    max_depth: int
    draws_factor: int
    adapts_metric: bool = True
    thin: int = 1
    step_size: float | None = None  # if given, the warm-up tunes nothing
    is_final: bool = False  # whether only a failure to mix calls for more
    mends_divergences: bool = False  # whether it is of use only after a few of them


# A short warm-up tunes only the step size, and keeps the Laplace metric.
_LEAST_TO_ADAPT = 150
_SHORT = _Effort(100, 0.8, 10, 1, adapts_metric=False)
_LONGER = [_Effort(1000, 0.93, 10, 1), _Effort(1500, 0.995, 11, 2)]

# In a nearly normal posterior, longer steps are safe and give more ESS a second.
_BOLD = _Effort(100, 0.7, 10, 1, adapts_metric=False)

# With a few estimates that step is known: it is what tuning finds for a standard normal.
_KNOWN_STEPS = {1: 1.35, 2: 1.17, 3: 1.07, 4: 1.0, 5: 0.94, 6: 0.9}

# For a program of unknown shape: the effort for a misfit of the normal below each limit.
_BY_MISFIT = {0.4: _Effort(60, 0.62, 10, 1, adapts_metric=False), 0.55: _BOLD, 2.0: _SHORT}
_PILOTED = _Effort(60, 0.87, 10, 2, adapts_metric=False, is_final=True)


# Under a transport map, divergences come from hard edges, and need only shorter steps.
_TRANSPORTED = [_Effort(100, accept, 8, 1, adapts_metric=False) for accept in (0.85, 0.97)]

# Centred effects need no other metric. Longer chains and shorter steps cost less than to learn one.
_QUICK = _Effort(60, 0.92, 8, 1, adapts_metric=False, thin=2)
_SHORTEST_STEPS = replace(_QUICK, target_accept=0.985, thin=1, mends_divergences=True)
_CENTRED = [replace(_QUICK, target_accept=0.75, thin=1), _QUICK, _SHORTEST_STEPS]
_NESTED = [replace(_QUICK, target_accept=0.8), _QUICK, _SHORTEST_STEPS]
_CROSSED = [replace(_QUICK, thin=1)]
_FEW_DIVERGENCES = 0.01

_Attempt = tuple[Launch, _Effort, Floats | None, Floats | None]
"""A posterior and an effort, with the starts and the metric."""


def _attempts(start: Launch, options: Options, seed: int) -> Iterator[_Attempt]:
    """Yield each effort in turn."""
    target = start.target.base if isinstance(start.target, Transported) else start.target
    if isinstance(target.program, CompiledProgram):
        yield start, _LONGER[0], None, None
        return
    if target.is_unknown:
        yield from _attempts_in_the_dark(start, options, seed)
        return
    if target.n_leading or (start.target is not target and target.spreads):
        quick = _CENTRED if len(target.spreads) < 2 else _NESTED if target.is_nested else _CROSSED
        for effort in [*quick, *_LONGER]:
            yield start, effort, start.starts(options), start.covariance
        return
    if start.target is target and start.optimum is not None:
        short = _BOLD if target.is_nearly_normal else _SHORT
        if short is _BOLD and not start.is_bent and target.program.size in _KNOWN_STEPS:
            short = _untuned(_KNOWN_STEPS[target.program.size], options)
        yield start, short, start.starts(options), start.covariance
        if target.takes_transport:
            start = launch(target, options, "always")
    for effort in _LONGER if start.target is target else [*_TRANSPORTED, _LONGER[-1]]:
        yield start, effort, start.starts(options), start.covariance


def _untuned(step_size: float, options: Options) -> _Effort:
    is_asked = options.warmup is not None or options.target_accept is not None
    return _BOLD if is_asked else replace(_BOLD, warmup=15, step_size=step_size)


def _attempts_in_the_dark(start: Launch, options: Options, seed: int) -> Iterator[_Attempt]:
    starts, gap = start.starts(options), misfit(start, seed)
    if quick := next((effort for most, effort in _BY_MISFIT.items() if gap < most), None):
        yield start, quick, starts, start.covariance
    if options.warmup is None and (
        learned := explore(start.target.program, starts, start.covariance, seed)
    ):
        yield start, _PILOTED, *learned
    yield start, _LONGER[0], starts, start.covariance


def sample_nuts(start: Launch, engine: Engine, seed: int, options: Options) -> Result:
    """Sample with more and more effort, until the diagnostics pass."""
    diverged = 0.0
    for number, attempt in enumerate(_attempts(start, options, seed)):
        if attempt[1].mends_divergences and not 0 < diverged <= _FEW_DIVERGENCES:
            continue
        result, is_enough = _sample(attempt, engine, seed, options, is_first=number == 0)
        if is_enough or options.warmup is not None:
            break
        diverged = result.statistics["diverging"].mean()
    return result


def try_nuts(start: Launch, engine: Engine, seed: int, options: Options) -> Result | None:
    """Sample with the least effort; None if the diagnostics do not pass."""
    attempt = next(_attempts(start, options, seed))
    result, is_enough = _sample(attempt, engine, seed, options, is_first=True)
    return result if is_enough else None


def _sample(
    attempt: _Attempt, engine: Engine, seed: int, options: Options, is_first: bool
) -> tuple[Result, bool]:
    """Return the result, and whether it needs no further effort."""
    start, effort, starts, covariance = attempt
    settings = NutsSettings(
        starts=starts,
        covariance=covariance,
        warmup=effort.warmup if options.warmup is None else options.warmup,
        draws=options.draws or _DRAWS * effort.draws_factor,
        thin=options.thin or effort.thin,
        target_accept=options.target_accept or effort.target_accept,
        max_depth=options.max_treedepth or effort.max_depth,
        seed=seed,
        chains=options.chains,
        adapt_metric=effort.adapts_metric or (options.warmup or 0) >= _LEAST_TO_ADAPT,
        step_size=effort.step_size,
    )
    chains = engine.sample(start.target.program, settings)
    estimates, statistics = start.target.read(chains)
    found, names = mixing_of(estimates, start.target.names)

    statistics = chains.statistics | statistics
    figures = {"acceptance_rate": statistics["acceptance_rate"].mean(), "warmup": settings.warmup}
    notes = []
    if not is_first and effort.adapts_metric:
        notes.append(f"A short warm-up was not enough, so NUTS adapted for {effort.warmup} steps.")
    elif effort is _PILOTED:
        notes.append("The posterior is far from normal, so short pilot runs found NUTS its metric.")
    cautions = start.cautions + complaints(found, names, start.target.remedy)
    cut_short = (statistics["tree_depth"] >= settings.max_depth).mean()
    if cut_short > 0.01 and (cautions or options.max_treedepth):
        notes.append(
            f"{cut_short:.0%} of the draws reached the tree depth of {settings.max_depth}, which "
            "slows mixing. A higher max_treedepth lets NUTS go further in each."
        )
    if diverged := int(statistics["diverging"].sum()):
        cautions.append(
            f"{diverged} of {statistics['lp'].size} draws diverged: NUTS met a corner of the "
            "posterior that it cannot follow, so the tails may be biased. Give informative "
            "priors, fix a parameter, or raise target_accept."
        )
    # Sums follow the layout in memory, so take the one that a loaded fit will have.
    estimates = np.ascontiguousarray(estimates)
    result = Result(estimates, start.optimum, statistics, figures, notes, cautions, chains.native)
    return result, _is_enough(chains, found, effort)


def _is_enough(chains: Chains, found: Mixing, effort: _Effort) -> bool:
    total = chains.statistics["lp"].size
    least_ess = min(LEAST_ESS, total / 10) if effort.is_final else min(1000, total / 4)
    is_smooth = effort.is_final or not chains.statistics["diverging"].any()
    return is_smooth and is_mixed(found, total, least_ess)
