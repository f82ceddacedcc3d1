"""The questions that `Life` and the plots both ask."""

import numpy as np
import pandas as pd

from relstan.life import bathtub, curves
from relstan.life.answers import Answer, ask
from relstan.life.population import Population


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
    return ask(population, name, None, lambda life, _: np.exp(bathtub.log_change_point(life)))


def crossing(population: Population, max_hazard: pd.Index, falling: bool) -> Answer:
    """Return the burn-in time (`falling`) or the replacement time."""
    return ask(
        population,
        f"{'burn-in' if falling else 'replacement'} time ({population.time_name})",
        max_hazard,
        lambda life, limits: np.exp(bathtub.log_crossings(life, limits, falling)),
    )
