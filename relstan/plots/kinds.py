"""The plots of a fit, by name."""

from collections.abc import Callable
from typing import Any

from relstan.inference.run import Run
from relstan.plots import curves, data, parameters
from relstan.plots.levels import split_levels


def _hazard(
    run: Run, ax: Any = None, times: Any = None, level: float = 0.95, max_hazard: Any = None
) -> Any:
    return curves.plot_hazard(split_levels(run).population, ax, times, level, max_hazard)


def _density(run: Run, ax: Any = None, times: Any = None, level: float = 0.95) -> Any:
    return curves.plot_density(split_levels(run).population, ax, times, level)


FIT_PLOTS: dict[str, Callable[..., Any]] = {
    "probability": data.plot_probability,
    "reliability": data.plot_reliability,
    "hazard": _hazard,
    "density": _density,
    "life_stress": data.plot_life_stress,
    "residuals": data.plot_residuals,
    "marginals": parameters.plot_marginals,
    "priors": parameters.plot_priors,
    "trace": parameters.plot_trace,
    "iterates": parameters.plot_iterates,
}
