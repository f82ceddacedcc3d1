"""Simulated lifetimes, life tests and failure counts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics import limits
from relstan.basics.arrays import Floats, Ints, chunks
from relstan.basics.errors import RelstanError
from relstan.inference.methods import check_seed
from relstan.life.censoring import Scheme
from relstan.life.distribution import Distribution
from relstan.life.population import Population
from relstan.life.signed import time_at

_FORECAST_DRAWS = 4000


def generator(seed: Any) -> np.random.Generator:
    """Return a generator for a seed, or the generator given."""
    return (
        seed if isinstance(seed, np.random.Generator) else np.random.default_rng(check_seed(seed))
    )


def lifetimes(population: Population, draws: Ints, rng: np.random.Generator) -> Floats:
    """Return a lifetime at each of the draws for each condition, [lifetime, condition]."""
    conditions = np.arange(len(population.conditions))
    limits.check(len(draws) * len(conditions), limits.ROWS, "lifetimes", "Simulate fewer.")
    pieces = []
    for piece in chunks(draws, 10 * len(conditions)):
        life = population.distribution(conditions, draws[piece])
        log_cumulative = np.log(rng.exponential(size=len(life.log_centre)))
        pieces.append(time_at(life, log_cumulative).reshape(len(conditions), -1).T)
    return np.vstack(pieces)


def life_test(population: Population, scheme: Scheme, seed: Any) -> pd.DataFrame:
    """Run a test at each condition. All units come from one draw, as from one true product."""
    rng, n, time = generator(seed), scheme.n, population.time_name
    if clash := {time, "failed"} & set(population.conditions.columns):
        raise RelstanError(f"A condition is named {clash.pop()!r}, as a result is. Rename it.")
    limits.check(n, limits.ROWS, "lifetimes", "Simulate fewer.")
    lives = lifetimes(population, np.full(n, rng.integers(population.n_draws)), rng)
    times, failed = scheme.observe(lives.T)
    test = population.conditions.iloc[np.repeat(np.arange(len(times)), n)].reset_index(drop=True)
    test.insert(0, time, times.ravel())
    test.insert(1, "failed", failed.ravel().astype(int))
    return test


def failure_counts(
    population: Population, horizons: Floats, ages: Floats, count: Floats, length: float, seed: Any
) -> Floats:
    """Return how many of the units fail within each horizon, [horizon, draw].

    Units share the one condition, or have one each. A unit that fails is not replaced, and none
    counts past the age `length`.
    """
    rng, order = generator(seed), np.argsort(horizons)
    draws = np.resize(np.arange(population.n_draws), max(population.n_draws, _FORECAST_DRAWS))
    failures, shared = np.zeros((len(horizons), len(draws))), len(population.conditions) == 1
    steps = np.append(0, horizons[order])
    repeats = slice(None) if len(draws) == population.n_draws else draws
    for piece in chunks(np.arange(len(ages)), 4 * len(draws)):
        rows = np.arange(len(ages))[piece]
        life = population.distribution(rows[:1] * 0 if shared else rows)
        ends = np.minimum(ages[piece] + steps[:, None], np.maximum(ages[piece], length))
        survivals = (
            _log_survival(life, end, None if shared else population.n_draws)[:, repeats]
            for end in ends
        )
        covered = count[piece] * (ages[piece] < length)
        draw = _lone_failures if (count[piece] == 1).all() else _counted_failures
        failures[order] += np.array([*draw(survivals, covered, rng)])
    return failures


@np.errstate(all="ignore")
def _log_survival(life: Distribution, ages: Floats, n_draws: int | None) -> Floats:
    """Return it by age and draw. Give `n_draws` if each age has a condition of its own."""
    log_t = np.log(ages)[:, None] if n_draws is None else np.repeat(np.log(ages), n_draws)[None]
    return life.log_curve("survival", log_t).reshape(len(ages), -1)


def _lone_failures(
    survivals: Iterator[Floats], covered: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """A lone unit fails when its hazard passes an exponential, which is quicker to draw."""
    start = next(survivals)
    lasts = rng.standard_exponential(start.shape)
    for now in survivals:
        with np.errstate(all="ignore"):
            has_failed = ~(start - now <= lasts)
        yield has_failed[covered > 0].sum(axis=0)


def _counted_failures(
    survivals: Iterator[Floats], covered: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """Thin each row's count by a binomial, from one horizon to the next."""
    before = next(survivals)
    alive = np.repeat(covered[:, None].astype(np.int64), before.shape[1], axis=1)
    for now in survivals:
        alive -= rng.binomial(alive, _failing_between(before, now))
        before = now
        yield covered.sum() - alive.sum(axis=0)


@np.errstate(all="ignore")
def _failing_between(before: Floats, after: Floats) -> Floats:
    return np.nan_to_num(-np.expm1(np.minimum(after - before, 0)), nan=1.0)


@np.errstate(all="ignore")
def expected_failures(
    population: Population, horizons: Floats, ages: Floats, count: Floats, length: float
) -> Floats:
    """Return the mean of `failure_counts` at each horizon, for a population of one draw."""
    life = population.distribution(np.arange(len(ages)) % len(population.conditions))
    survival = life.log_curve(
        "survival", np.log(np.minimum(ages + np.append(0, horizons)[:, None], length))
    )
    chance = _failing_between(survival[0], survival[1:])
    return np.where(horizons > 0, chance @ (count * (ages < length)), 0.0)
