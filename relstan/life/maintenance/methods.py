"""The methods of `Life` that a maintenance planner calls."""

from dataclasses import replace as changed
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.errors import RelstanError, fraction, switch, whole_number
from relstan.io.units import SECONDS
from relstan.life import questions
from relstan.life.answer import ask, read_number, read_points
from relstan.life.maintenance import forecasts, parts, renewal
from relstan.life.maintenance.fleet import Policy
from relstan.life.maintenance.forecasts import Prices, Units
from relstan.life.maintenance.policies import best_replacement
from relstan.life.maintenance.results import AgeReplacement, BlockReplacement, Budget, Spares
from relstan.life.population import Population
from relstan.life.quantity import Quantity


class Maintained:
    """A life whose units are replaced or repaired. A replacement is as new, and takes no time."""

    _population: Population

    def _times(self, t: Any, name: str | None = None) -> pd.Index:
        name, unit = name or self._population.time_name, self._population.unit
        return read_points(t, name, "a finite time of 0 or more", unit=unit)

    def _moment(self, t: Any, name: str, zero: bool) -> float:
        return read_number(t, name, zero, self._population.unit, self._population.is_signed)

    def _limit(self, value: Any, name: str) -> float:
        """Read an age or an interval. None and infinity are no limit."""
        if value is None or (isinstance(value, float) and value == np.inf):
            return np.inf
        return read_number(value, name, unit=self._population.unit)

    def _policy(self, preventive_age: Any, block_interval: Any) -> Policy:
        return Policy(
            self._limit(preventive_age, "preventive_age"),
            self._limit(block_interval, "block_interval"),
        )

    def _units(self, ages: Any, count: Any) -> Units:
        now = self._times(ages).to_numpy()
        units = read_points(count, "count", "a whole number of units").to_numpy()
        sizes = {len(now), len(units), len(self._population.conditions)}
        if len(sizes - {1}) > 1 or (units % 1).any():
            raise RelstanError(
                "Give whole counts, and as many ages and counts as each other and as the "
                "conditions. Any of the three may be a single value."
            )
        return Units(self._population, np.resize(now, max(sizes)), np.resize(units, max(sizes)))

    def renewals(self, t: Any) -> Quantity:
        """Return the expected failures by `t` of one new unit and its replacements.

        It is right to 0.3%, up to 10,000 lives, and warns where it cannot be.

        Parameters
        ----------
        t : float or list of float

        Returns
        -------
        Quantity
            Its interval is of the expected number. For that of a count, see `forecast`.
        """
        times, life = self._times(t), questions.as_lifetime(self._population)
        life = life.thinned(renewal.draws_within_work(life, times.max()))
        oldest = min(
            times.max(), questions.span(changed(life.thinned(8), is_signed=False), [0.5]).max()
        )
        return Quantity(ask(life, "expected renewals", times, renewal.renewals, ages=oldest))

    def forecast(
        self,
        horizon: Any,
        ages: Any,
        count: Any = 1,
        *,
        replace: bool = False,
        length: float | None = None,
        failure_cost: float | None = None,
        preventive_age: float | None = None,
        planned_cost: float | None = None,
        seed: Any = None,
    ) -> Quantity:
        """Predict how many of the units now in service fail within a further time.

        Parameters
        ----------
        horizon : float or list of float
        ages : float or list of float
            The units' ages now. If this life has several conditions, one age for each.
        count : int or list of int
            The number of units of each age.
        replace : bool
            A failed unit is replaced by a new one, whose failures count too.
        length : float, optional
            The age at which a unit's cover ends. Its replacement has what is left of that.
        failure_cost : float, optional
            That of one failure. The answer is then in money.
        preventive_age, planned_cost : float, optional
            With `replace`, the age at which a working unit is replaced, and what that costs.
        seed : int, optional

        Returns
        -------
        Quantity
            Its LB and UB are a prediction interval: chance and parameter uncertainty together.
            Without `replace`, its Mode after an optimiser is the expected count at the optimum.
        """
        horizons, units = self._times(horizon, "horizon"), self._units(ages, count)
        policy, cover = self._policy(preventive_age, None), self._limit(length, "length")
        prices = Prices.checked(failure_cost, planned_cost, policy)
        if switch("replace", replace):
            return Quantity(
                forecasts.with_replacement(units, horizons, cover, policy, prices, seed)
            )
        if preventive_age is not None:
            raise RelstanError("preventive_age can be used only with replace=True.")
        return Quantity(forecasts.first_failures(units, horizons, cover, prices, seed))

    def spares(
        self,
        horizon: float,
        ages: Any = 0,
        count: Any = 1,
        *,
        service_level: float = 0.95,
        preventive_age: float | None = None,
        block_interval: float | None = None,
        seed: Any = None,
    ) -> Spares:
        """Return the least stock that covers a fleet's replacements, with some probability.

        Parameters
        ----------
        horizon : float
            The time until the stock can be filled again.
        ages, count : optional
            As for `forecast`. The default is one new unit.
        service_level : float
            The probability that the stock does not run out, with what is not known of the life.
        preventive_age, block_interval : float, optional
            As for `budget`. Planned replacements take spares too.
        seed : int, optional

        Returns
        -------
        Spares
            An ``int``, with the `demand`, the `notes` and a `plot`.
        """
        level, policy = (
            fraction("service_level", service_level),
            self._policy(preventive_age, block_interval),
        )
        until = read_number(horizon, "horizon", True, self._population.unit)
        demand = forecasts.demand(self._units(ages, count), until, policy, level, seed)
        return Spares(Quantity(demand), level)

    def budget(
        self,
        years: int,
        ages: Any = 0,
        count: Any = 1,
        *,
        failure_cost: float,
        planned_cost: float | None = None,
        preventive_age: float | None = None,
        block_interval: float | None = None,
        discount: float = 0.0,
        annual_usage: float | None = None,
        seed: Any = None,
    ) -> Budget:
        """Predict the cost of a fleet's replacements in each coming year.

        Parameters
        ----------
        years : int
        ages, count : optional
            As for `forecast`. The default is one new unit.
        failure_cost, planned_cost : float
            The whole cost of replacing a failed unit, and a working one.
        preventive_age : float, optional
            A unit is replaced at this age, or at once if it is older.
        block_interval : float, optional
            Every unit is replaced at each multiple of this time from now.
        discount : float
            A continuous rate for each unit of the life's time, as for `age_replacement`.
        annual_usage : float, optional
            A year's use, in the life's unit. The default is a whole calendar year.
        seed : int, optional

        Returns
        -------
        Budget
            A `Quantity` with a row for each year, and a `total`.
        """
        life, policy = self._population, self._policy(preventive_age, block_interval)
        if annual_usage is None and life.unit not in SECONDS:
            raise RelstanError("Give annual_usage=, a year's use in the unit of this life.")
        span = (
            SECONDS["years"] / SECONDS[str(life.unit)]
            if annual_usage is None
            else read_number(annual_usage, "annual_usage", unit=life.unit)
        )
        prices = Prices.checked(read_number(failure_cost, "failure_cost"), planned_cost, policy)
        asked = (
            whole_number("years", years, 1),
            span,
            policy,
            prices,
            read_number(discount, "discount", True),
        )
        return Budget(*forecasts.budget(self._units(ages, count), *asked, seed))

    def age_replacement(
        self, planned_cost: float, failure_cost: float, *, discount: float = 0.0
    ) -> AgeReplacement:
        """Find the replacement age T with the lowest long-run cost per unit of time.

        That cost is (planned_cost R(T) + failure_cost F(T)) / ∫ R(t) dt from 0 to T.

        Parameters
        ----------
        planned_cost, failure_cost : float
            The whole cost of replacing a working unit, and a failed one.
        discount : float
            A continuous rate for each unit of the life's time: 5% a year is 0.05 / 8766 an hour.
            The cost is then `discount` times the present value of all the replacements.

        Returns
        -------
        AgeReplacement
            Its `policy` is the decision, which may be never to replace.
        """
        return AgeReplacement(*self._best(planned_cost, failure_cost, discount, False))

    def block_replacement(
        self, planned_cost: float, failure_cost: float, *, discount: float = 0.0
    ) -> BlockReplacement:
        """Find the best interval T at which to replace every unit, whatever its age.

        A unit that fails in between is replaced too, so the cost per unit of time is
        (planned_cost + failure_cost × renewals(T)) / T.

        Parameters
        ----------
        planned_cost, failure_cost, discount : float
            As for `age_replacement`, for each unit.

        Returns
        -------
        BlockReplacement
        """
        return BlockReplacement(*self._best(planned_cost, failure_cost, discount, True))

    def _best(self, planned: Any, failure: Any, discount: Any, is_block: bool) -> Any:
        costs = read_number(planned, "planned_cost"), read_number(failure, "failure_cost")
        rate = read_number(discount, "discount", True)
        return best_replacement(self._population, *costs, rate, is_block)

    def availability(self, repair: Any, t: Any = None) -> Quantity:
        """Return the probability of working, if each failure is repaired to as new.

        Parameters
        ----------
        repair : Life
            The time from a failure until the unit works again. A system's parts are repaired
            independently, and may each have their own, in a list or a mapping by name.
        t : float or list of float, optional
            Times since it was new. The default is the long run.

        Returns
        -------
        Quantity
        """
        given = parts.repairs_in_order(self._population, repair)
        if not all(isinstance(each, Maintained) for each in given):
            raise RelstanError(
                "Give the repair time as a Life, such as Life('lognormal', 8, sigma=0.5)."
            )
        times = None if t is None else self._times(t)
        return Quantity(parts.availability(self._population, [r._population for r in given], times))

    def importance(self, t: Any) -> Quantity:
        """Return Birnbaum's importance of each part of a system.

        It is the probability that the part decides whether the system works, and so the gain in
        the system's reliability for each gain in the part's.

        Parameters
        ----------
        t : float or list of float

        Returns
        -------
        Quantity
            A row for each part and time. See `k_out_of_n` for the parts' names.
        """
        return Quantity(parts.importance(self._population, self._times(t)))
