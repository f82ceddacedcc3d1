"""The questions that `Life` and the plots both ask."""

import numpy as np
import pandas as pd

from relstan import limits
from relstan.life import bathtub, curves
from relstan.life.answers import Answer, ask, computed
from relstan.life.population import Population
from relstan.life.replacement import CostCurve, Costs


def curve(population: Population, name: str, times: pd.Index) -> Answer:
    """Return reliability, hazard, cumulative hazard or density."""
    question = {
        "reliability": lambda life, log_t: np.exp(life.log_curve("survival", log_t)),
        "fraction failed": lambda life, log_t: np.exp(life.log_curve("failure", log_t)),
        "cumulative hazard": lambda life, log_t: np.abs(life.log_curve("survival", log_t)),
        "density": lambda life, log_t: np.exp(life.log_curve("density", log_t)),
        "hazard": lambda life, log_t: np.exp(curves.log_hazard(life, log_t)),
    }[name]
    return ask(population, name, times, lambda life, t: question(life, np.log(t)[:, None]))


def quantile(population: Population, p: pd.Index) -> Answer:
    """Return the time by which each fraction has failed."""
    return ask(
        population,
        f"life quantile ({population.time_name})",
        p,
        lambda life, p: np.exp(curves.log_quantile(life, p)),
        positive_scale=True,
    )


def mean(population: Population) -> Answer:
    """Return the mean life."""
    name = f"mean life ({population.time_name})"
    return ask(
        population, name, None, lambda life, _: np.exp(curves.log_mean(life)), positive_scale=True
    )


def change_point(population: Population) -> Answer:
    """Return the time of the bathtub's bottom."""
    name = f"change point ({population.time_name})"
    return ask(
        population,
        name,
        None,
        lambda life, _: np.exp(bathtub.log_change_point(life)),
        may_not_exist=True,
    )


def crossing(population: Population, max_hazard: pd.Index, falling: bool) -> Answer:
    """Return the burn-in time (`falling`) or the replacement time."""
    return ask(
        population,
        f"{'burn-in' if falling else 'replacement'} time ({population.time_name})",
        max_hazard,
        lambda life, hazards: np.exp(bathtub.log_crossings(life, hazards, falling)),
        may_not_exist=True,
    )


def age_replacement(
    population: Population, planned: float, failure: float
) -> tuple[Answer, Answer, list[Costs]]:
    """Return each draw's best age, the cost curve, and each condition's decision."""
    limits.check(len(population.conditions), 100, "conditions", "Ask about fewer at a time.")
    ends = quantile(population, pd.Index([0.002, 0.5, 0.99])).summary(0.5)["Median"]
    low, middle, high = ends.to_numpy().reshape(-1, 3).T
    ages = np.geomspace(max(low.min(), middle.min() / 100), high.max(), 80)
    found, costs, time = [], [], population.time_name
    for condition in range(len(population.conditions)):
        cost = CostCurve(population.distribution(np.array([condition])), planned, failure)
        found.append(cost.optimise())
        costs.append(cost.at(np.log(ages)[:, None]))
    best = np.array([np.where(np.isinf(own.best_ages), np.nan, own.best_ages) for own in found])
    return (
        computed(population, f"best replacement age ({time})", None, best),
        computed(population, "cost per unit of time", pd.Index(ages, name=time), np.vstack(costs)),
        found,
    )
