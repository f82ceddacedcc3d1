"""Effective sample size and R-hat (Vehtari et al., 2021), for all quantities at once.

ArviZ gives the same numbers, and the tests hold these to it. But importing it takes longer
than a whole command, and its loop over quantities as long as a small fit.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from relstan.basics.arrays import Floats

LEAST_ESS = 400
MOST_RHAT = 1.01


@dataclass(frozen=True)
class Mixing:
    """Bulk ESS and rank-normalised R-hat for each quantity."""

    ess: Floats
    rhat: Floats


def mixing(draws: Floats) -> Mixing:
    """Diagnose draws shaped [quantity, chain, draw]."""
    if draws.shape[2] < 4:
        return Mixing(np.full(len(draws), np.nan), np.full(len(draws), np.nan))
    halves = _split(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    blank = np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, 0)
    return Mixing(_ess(scores) + blank, np.maximum(_rhat(scores), _rhat(folded)) + blank)


def mean_ess(draws: Floats) -> Floats:
    """Return the ESS of each quantity's mean."""
    return _ess(_split(draws)) if draws.shape[2] >= 4 else np.full(len(draws), np.nan)


def _split(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


@lru_cache(maxsize=4)
def _score_table(size: int) -> Floats:
    """Normal scores by twice the rank, from 0, because tied ranks are averaged."""
    return special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))


def _normal_scores(draws: Floats) -> Floats:
    flat = draws.reshape(len(draws), -1)
    scores, table = np.empty_like(flat), _score_table(flat.shape[1])
    for values, out in zip(flat, scores, strict=True):
        order = values.argsort()
        ordered = values[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        out[order] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


def _rhat(draws: Floats) -> Floats:
    n = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(all="ignore"):
        return np.sqrt((n - 1) / n + draws.mean(axis=2).var(axis=1, ddof=1) / within)


@np.errstate(all="ignore")
def _ess(draws: Floats) -> Floats:
    """Sum autocorrelations over Geyer's initial monotone sequence."""
    _, chains, n = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(draws - means, length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, :n] / n
    within = covariance[:, :1] * n / (n - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    rho[:, 0] = 1

    n_pairs = max(1, (n - 1) // 2)
    pairs = rho[:, 0 : 2 * n_pairs : 2] + rho[:, 1 : 2 * n_pairs : 2]
    ended = ~(pairs > 0)
    ended[:, -1] = True
    stop = ended.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(n_pairs) < stop[:, None])
    tau = -1 + 2 * kept.sum(axis=1) + np.maximum(rho[np.arange(len(rho)), 2 * stop], 0)
    return chains * n / np.maximum(tau, 1 / np.log10(chains * n))


def mixing_of(estimates: Floats, names: list[str]) -> tuple[Mixing, list[str]]:
    """Diagnose the named estimates, [chain, draw, estimate], but those that a constraint fixes."""
    draws = np.moveaxis(estimates[..., : len(names)], -1, 0)
    moves = ~(np.ptp(draws, axis=(1, 2)) <= 1e-14 * np.abs(draws[:, 0, 0]))
    if moves.all() or not moves.any():
        return mixing(draws), names
    return mixing(draws[moves]), [names[i] for i in np.flatnonzero(moves)]


def is_mixed(found: Mixing, total: int, least_ess: float) -> bool:
    """Tell whether so many draws need no further effort."""
    # Few draws leave R-hat above its limit by chance, which no effort can mend.
    rhat_limit = MOST_RHAT + 20 / total * (total < 2000)
    return not (found.ess.min() < least_ess or found.rhat.max() > rhat_limit)


def complaints(found: Mixing, names: list[str], remedy: str) -> list[str]:
    """Say in words what is wrong with the mixing, if anything."""
    said = []
    rhat, ess = np.nan_to_num(found.rhat, nan=np.inf), np.nan_to_num(found.ess)
    if rhat.max() > MOST_RHAT:
        said.append(
            f"The chains disagree: R-hat for {names[rhat.argmax()]} is {rhat.max():.3f}, and "
            f"should be below {MOST_RHAT}. Do not rely on these estimates. {remedy}"
        )
    if ess.min() < LEAST_ESS:
        said.append(
            f"There are too few effective draws: ESS for {names[ess.argmin()]} is "
            f"{ess.min():.0f}, and intervals need {LEAST_ESS}. {remedy}"
        )
    return said
