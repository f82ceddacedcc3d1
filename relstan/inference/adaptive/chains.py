"""The method `aim`: independence Metropolis chains, thinned until their draws are nearly free.

The proposal is fixed before the chains start, so they are exact, and R-hat and ESS judge them as
they do any other. A draw costs a few values of the density, and no gradient.
"""

from dataclasses import dataclass, replace

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.basics.progress import progress_bar
from relstan.inference.adaptive.population import Population
from relstan.inference.adaptive.proposals import (
    NARROW_DF,
    WIDE_DF,
    Blend,
    Mapped,
    Proposal,
    Sample,
    propose,
    scout,
)
from relstan.inference.adaptive.student_mixture import StudentMixture
from relstan.inference.diagnostics import complaints, is_mixed, mixing_of
from relstan.inference.dispersal import ONE_MODE_ONLY
from relstan.inference.kernels import independence_path
from relstan.inference.launch import Launch
from relstan.inference.result import Options, Result
from relstan.inference.target import Target
from relstan.inference.transport.fitting import Transported
from relstan.inference.transport.map import TransportMap

MOST_ESTIMATES = 12
_DRAWS, _WARMUP = 1000, 25
_AIMED_ESS, _ENOUGH_ESS = 0.7, 0.25  # as shares of the draws

# How many proposals go to a draw, in turn: for the first proposal, and for each fitted one.
_THINNINGS = (1, 2, 4)
_FITTED_THINNINGS = ((4, 8, 12), (8, 16), (24,))


@dataclass(frozen=True)
class _Chains:
    """Kept draws, [chain, draw], among all the proposals that were made."""

    sample: Sample
    kept: np.ndarray
    statistics: dict[str, Floats]
    is_precise: bool
    is_enough: bool


def sample_adaptive(start: Launch, seed: int, options: Options) -> tuple[Result, bool]:
    """Sample, and say whether the chains mixed well."""
    target, mapped, rng = start.target, None, np.random.default_rng(seed)
    if isinstance(target, Transported) and isinstance(target.transport, TransportMap):
        mapped = Mapped(target.transport, len(start.point))
        target = target.base
    base, chains = StudentMixture.single(*target.prior_normal(), WIDE_DF), None
    with np.errstate(all="ignore"):
        # Otherwise nothing is known of where the mass lies, and the fit starts from the prior.
        if (mapped or not start.is_bent) and not (start.cautions or target.is_mixture):
            first = mapped or StudentMixture.single(
                start.point, start.root @ start.root.T, NARROW_DF
            )
            is_covered, base = scout(target, first, base, rng)
            chains = _run(target, first, _THINNINGS, options, rng) if is_covered else None
        if chains is None or not chains.is_precise:
            chains = _run_fitted(target, base, mapped, options, rng) or chains
    cautions = [said.removesuffix(ONE_MODE_ONLY) for said in start.cautions]
    if chains is None:
        raise RelstanError("aim found no proposal that fits this posterior. Use method='nuts'.")
    sample, kept = chains.sample, chains.kept
    result = replace(start, target=target).result(sample.points[kept], sample.log_density[kept])
    found, names = mixing_of(result.estimates, target.names)
    result = replace(
        result,
        statistics=result.statistics | chains.statistics,
        figures={"acceptance_rate": float(chains.statistics["acceptance_rate"].mean())},
        cautions=cautions + complaints(found, names, target.remedy),
    )
    return result, chains.is_enough


def _run_fitted(
    target: Target,
    base: StudentMixture,
    mapped: Mapped | None,
    options: Options,
    rng: np.random.Generator,
) -> _Chains | None:
    """Fit a proposal, and fit it further each time that the chains find it wanting."""
    population, chains = Population(target, base, rng), None
    if not population.temper():
        return None
    for thinnings in _FITTED_THINNINGS:
        if chains is not None:
            population.learn(chains.sample)
        proposal: Proposal = Blend(mapped, population.proposal) if mapped else population.proposal
        chains = _run(target, proposal, thinnings, options, rng)
        if chains.is_enough:
            break
    return chains


def _run(
    target: Target,
    proposal: Proposal,
    thinnings: tuple[int, ...],
    options: Options,
    rng: np.random.Generator,
) -> _Chains:
    """Lengthen the chains, and thin them more, until their draws are nearly independent."""
    n_chains, draws = options.chains or 4, options.draws or _DRAWS
    pieces: list[Sample] = []
    thresholds = np.empty(0)
    for thinning in thinnings:
        thin = thinning * (options.thin or 1)
        needed = n_chains * (_WARMUP + draws * thin) - len(thresholds)
        with progress_bar(needed, "aim") as advance:
            for n in np.diff([*range(0, needed, 5000), needed]):
                pieces.append(propose(target, proposal, n, rng))
                advance(n)
        sample = Sample(*map(np.concatenate, zip(*(vars(p).values() for p in pieces), strict=True)))
        thresholds = np.append(thresholds, -rng.exponential(size=needed))
        chains = _chains(target, sample, thresholds, n_chains, thin)
        if chains.is_precise:
            break
    return chains


def _chains(
    target: Target, sample: Sample, thresholds: Floats, n_chains: int, thin: int
) -> _Chains:
    """Deal the proposals to the chains in turn, so that a longer run extends a shorter one."""
    offered = np.arange(len(thresholds)).reshape(-1, n_chains).T
    log_weights = sample.log_weights
    paths = np.array([row[independence_path(log_weights[row], thresholds[row])] for row in offered])
    is_kept = slice(_WARMUP + thin - 1, None, thin)
    moved, kept = paths == offered, paths[:, is_kept]
    left_behind = np.where(moved, np.roll(paths, 1, axis=1), offered)[:, is_kept]
    # A step swaps the point with a proposal, as an exact Hamiltonian flow would with its momentum.
    # So it has an energy but no leapfrog steps, and code that reads NUTS's statistics runs on.
    statistics = {
        "acceptance_rate": moved[:, _WARMUP:].reshape(n_chains, -1, thin).mean(axis=2),
        "energy": -sample.log_density[kept] - sample.log_proposal[left_behind],
    }
    for name in ("diverging", "n_steps", "step_size", "tree_depth"):
        statistics[name] = np.zeros(kept.shape)

    watched = np.dstack([sample.points[kept], sample.log_density[kept]])
    found = mixing_of(watched, [""] * watched.shape[-1])[0]
    is_sound = bool(np.isfinite(watched).all())
    is_precise = is_sound and is_mixed(found, kept.size, _AIMED_ESS * min(kept.size, 4000))
    is_enough = is_sound and is_mixed(found, kept.size, _ENOUGH_ESS * min(kept.size, 4000))
    return _Chains(sample, kept, statistics, is_precise, is_enough)
