"""What a fleet will need: its failures, its spares and its budget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics import limits
from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.life import simulation
from relstan.life.answer import Answer, computed, read_number
from relstan.life.maintenance.fleet import Futures, Policy, in_service
from relstan.life.maintenance.policies import check_discount
from relstan.life.population import Population
from relstan.life.questions import as_lifetime, span

_BEYOND = 20  # futures in which a stock runs out
_MOST_YEARS, _LEAST_TAIL = 200, 0.9e-5


@dataclass(frozen=True)
class Units:
    """Units in service. They share the life's one condition, or each row has its own."""

    life: Population
    ages: Floats
    count: Floats

    def answer(self, name: str, points: pd.Index | None, *values: Any, **traits: Any) -> Answer:
        """Name some counts or costs of them all."""
        name = f"{name} among {self.count.sum():,.0f} units"
        found = computed(self.life, name, points, *values, is_bounded=True, is_count=True, **traits)
        return replace(found, conditions=pd.DataFrame(index=[0]))

    def simulated(
        self,
        edges: Floats,
        policy: Policy,
        seed: Any,
        length: float = np.inf,
        least: float = 0,
        discount: float = 0,
    ) -> "Simulated":
        """Simulate their replacements up to each edge, at the draws and at any optimum."""
        life, rng = as_lifetime(self.life), simulation.generator(seed)
        fleet = in_service(life, self.ages, self.count, edges[-1], length)
        futures, best = Futures(life, fleet, policy, least), life.at_optimum()
        counts = futures.counts(edges, rng, discount)
        at_best = (
            None if best is None else Futures(best, fleet, policy).counts(edges, rng, discount)
        )
        mode = None if at_best is None else at_best.mean(axis=-1, keepdims=True)
        # However long they run, few units grow very old.
        few = replace(life.thinned(8), is_signed=False, conditions=life.conditions.head(50))
        oldest = self.ages.max()
        reach = min(oldest + edges[-1], policy.preventive_age, max(span(few, [0.9]).max(), oldest))
        life = replace(futures.life, notes=(*life.notes, *futures.notes))
        return Simulated(replace(self, life=life), counts, mode, reach)


@dataclass(frozen=True)
class Simulated:
    """Failures and planned replacements, [2, edge, future], and their means at any optimum."""

    units: Units
    counts: Floats
    mode: Floats | None
    oldest: float

    def answer(
        self,
        name: str,
        points: pd.Index | None,
        rows: Callable[[Floats], Floats],
        is_money: bool = False,
    ) -> Answer:
        """Name some rows that are made from the counts."""
        both = rows(self.counts), None if self.mode is None else rows(self.mode)
        return self.units.answer(name, points, *both, ages=self.oldest, is_money=is_money)


@dataclass(frozen=True)
class Prices:
    """Those of a failure and of a planned replacement. With none, failures are counted."""

    failure: float = 1.0
    planned: float = 0.0
    is_money: bool = False

    @classmethod
    def checked(cls, cost: Any, planned_cost: Any, policy: Policy) -> "Prices":
        """Check them against a policy."""
        is_missing = cost is not None and planned_cost is None and policy != Policy()
        if is_missing or (cost is None and planned_cost is not None):
            raise RelstanError(
                "Planned replacements in money need both failure_cost= and planned_cost=."
            )
        if cost is None:
            return cls()
        planned = 0.0 if planned_cost is None else read_number(planned_cost, "planned_cost", True)
        return cls(read_number(cost, "failure_cost"), planned, True)

    def of(self, counts: Floats) -> Floats:
        """Return the cost of some failures and planned replacements."""
        return self.failure * counts[0] + self.planned * counts[1]

    def name(self, what: str) -> str:
        """Name the count or the cost of something."""
        return "cost of " * self.is_money + what


def first_failures(
    units: Units, horizons: pd.Index, length: float, prices: Prices, seed: Any
) -> Answer:
    """Return the failures within each horizon and the cover, if no unit is replaced."""
    life, ages = units.life, units.ages
    asked, best = (horizons.to_numpy(), ages, units.count, length), life.at_optimum()
    values = prices.failure * simulation.failure_counts(life, *asked, seed)
    mode = prices.failure * simulation.expected_failures(best, *asked) if best else None
    reach = np.minimum([ages.min() + horizons.min(), ages.max() + horizons.max()], length)
    return units.answer(
        prices.name("failures"), horizons, values, mode, ages=reach, is_money=prices.is_money
    )


def with_replacement(
    units: Units, horizons: pd.Index, length: float, policy: Policy, prices: Prices, seed: Any
) -> Answer:
    """Return the same if each is replaced."""
    edges, place = np.unique(horizons, return_inverse=True)
    name = prices.name("replacements" if prices.planned else "failures, with replacement,")
    return units.simulated(edges, policy, seed, length).answer(
        name, horizons, lambda counts: prices.of(counts).cumsum(axis=0)[place], prices.is_money
    )


def demand(units: Units, horizon: float, policy: Policy, level: float, seed: Any) -> Answer:
    """Return the replacements of both kinds within a horizon."""
    if (tail := min(level, 1 - level)) < _LEAST_TAIL:
        raise RelstanError("A service level within 1e-5 of 0 or 1 is too rare to simulate.")
    found = units.simulated(np.array([horizon]), policy, seed, least=_BEYOND / tail)
    return found.answer(
        "spares needed", pd.Index([horizon], name="horizon"), lambda counts: counts.sum(axis=0)
    )


def budget(
    units: Units,
    years: int,
    year: float,
    policy: Policy,
    prices: Prices,
    discount: float,
    seed: Any,
) -> tuple[Answer, Answer]:
    """Return the cost of each year's replacements, and their total."""
    limits.check(
        years, _MOST_YEARS, "years", "Give their number, and a year's use as annual_usage=."
    )
    check_discount(discount, year, 2, "a year")
    numbers = pd.RangeIndex(1, years + 1, name="year")
    found = units.simulated(year * numbers.to_numpy(float), policy, seed, discount=discount)
    notes = [f"A year is {year:g} {units.life.unit or 'units of time'}."] * (year != 1)
    notes += [f"Costs are present values, at {100 * discount * year:.3g}% a year."] * bool(discount)
    each = found.answer("cost of replacements", numbers, prices.of, True)
    total = found.answer(
        "total cost of replacements", None, lambda counts: prices.of(counts).sum(axis=0)[None], True
    )
    return replace(each, notes=notes + each.notes), replace(total, notes=notes + total.notes)
