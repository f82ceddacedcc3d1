"""Several methods on one model, each measured against NUTS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.errors import RelstanError, collected_warnings
from relstan.inference.result import APPROXIMATIONS
from relstan.inference.run import Run, check_method, check_seed, options_for, run
from relstan.models.fit import Fit
from relstan.output import describe
from relstan.output.display import Display, Displayed
from relstan.output.plots.estimates import plot_overlaid
from relstan.posterior.summary import estimates_table
from relstan.problem.regression import Problem

# In posterior SDs. Both are several times the Monte Carlo error of 1,000 effective draws.
_CENTRE_TOLERANCE, _BOUND_TOLERANCE = 0.2, 0.35


class MethodComparison(Displayed):
    """The result of `Model.compare_methods`.

    Attributes
    ----------
    fits : dict of Fit
        By method. One that failed is missing here, and explained in `notes`.
    notes : list of str
        Where a method cannot be trusted on these data.
    """

    def __init__(self, runs: dict[str, Run], failures: list[str]) -> None:
        self._runs = runs
        self.fits = {method: Fit(own) for method, own in runs.items()}
        table = self.summary()
        self.notes = failures + [
            note for method, own in runs.items() for note in _doubts(own, table, method)
        ]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return one table, by parameter and method.

        Estimate is the posterior mean, or the mode for the optimisers. `distance` is its
        distance from the NUTS mean, in NUTS's posterior SDs.
        """
        reference, tables = estimates_table(self._runs["nuts"], level), {}
        for method, own in self._runs.items():
            table = tables[method] = estimates_table(own, level)
            table["distance"] = (table["Estimate"] - reference["Estimate"]).abs() / reference["SD"]
            table["acceptance"] = own.result.figures.get("acceptance_rate", np.nan)
            table["seconds"] = own.seconds
            table["ESS/s"] = table["ESS"] / own.seconds
        stacked = pd.concat(tables, names=["method", "parameter"]).swaplevel()
        return stacked.loc[[(name, method) for name in reference.index for method in tables]]

    def plot(self, ax: Any = None, *, names: Any = None) -> Any:
        """Draw the methods' marginal densities over one another, and return the axes."""
        return plot_overlaid(self._runs, ax, names)

    def _display(self) -> Display:
        reference = self._runs["nuts"]
        parameters = reference.problem.parameters
        facts = [*describe.model_facts(reference.problem), ("Seed", str(reference.seed))]
        table = self.summary().loc[parameters.names[: parameters.size]]
        agreed = ["Every method agrees with NUTS, in its estimates and its intervals."]
        return Display(describe.title(reference.problem), facts, table, self.notes or agreed)


def _doubts(own: Run, table: pd.DataFrame, method: str) -> list[str]:
    parameters = own.problem.parameters
    names = parameters.names[: parameters.size]
    found, reference = (table.xs(m, level="method").loc[names] for m in (method, "nuts"))
    bounds = (found[["LB", "UB"]] - reference[["LB", "UB"]]).abs().max(axis=1) / reference["SD"]
    notes = [f"{method}: {caution}" for caution in own.result.cautions]
    worst = np.maximum(found["distance"] / _CENTRE_TOLERANCE, bounds / _BOUND_TOLERANCE)
    if worst.max() > 1:
        name = worst.idxmax()
        cause = "Its chains have not explored the posterior: run them longer, or use NUTS."
        if method in APPROXIMATIONS:
            cause = "The posterior is too skewed for a normal approximation: use a sampler."
        if method == "mle":
            cause = "It ignores the priors and assumes a normal shape: use a sampler."
        notes.append(
            f"{method} cannot be trusted for {name} on these data: its estimate is "
            f"{found['distance'][name]:.2f} posterior SDs from NUTS's, and an end of its interval "
            f"{bounds[name]:.2f}. {cause}"
        )
    return notes


def compare_methods(
    problem: Problem,
    methods: Sequence[str],
    seed: int | None,
    engine: str | None,
    options: dict[str, Any],
) -> MethodComparison:
    """Run each method. One that refuses is reported, and does not stop the rest."""
    listed = [methods] if isinstance(methods, str) else methods
    chosen, seed = list(dict.fromkeys([*map(check_method, listed), "nuts"])), check_seed(seed)
    runs = {"nuts": run(problem, "nuts", seed, engine, options_for("nuts", options))}
    failures = []
    for method in chosen:
        try:
            with collected_warnings():
                runs[method] = runs.get(method) or run(
                    problem, method, seed, engine, options_for(method, options)
                )
        except RelstanError as error:
            failures.append(f"{method} failed: {error}")
    return MethodComparison({method: runs[method] for method in chosen if method in runs}, failures)
