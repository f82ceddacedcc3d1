"""Models and fits in words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from relstan.inference.result import APPROXIMATIONS
from relstan.output.display import Display
from relstan.posterior.problem import Facts
from relstan.posterior.ratio import uses_ratio
from relstan.posterior.run import P, Run
from relstan.posterior.summary import summarise

_METHOD_NAMES = {
    "mle": "maximum likelihood, with its normal approximation",
    "rank_regression": "rank regression on median ranks",
    "map": "posterior mode in the natural parameters, with its normal approximation",
    "laplace": "Laplace approximation",
    "sir": "importance resampling",
    "quadrature": "quadrature",
    "pathfinder": "Pathfinder, resampled",
    "advi": "ADVI, resampled",
    "nuts": "NUTS",
    "rwm": "random-walk Metropolis",
    "im": "independence Metropolis",
    "aim": "adaptive independence Metropolis",
    "amm": "adaptive-mixture Metropolis",
    "mwg": "component-wise Metropolis",
}


def run_facts(runs: Sequence[Run]) -> Facts:
    """Return how a fit was made."""
    run = runs[0]
    chains, draws, _ = run.result.estimates.shape
    figures, methods = run.result.figures, dict.fromkeys(r.method for r in runs)
    method = " and ".join(_METHOD_NAMES.get(name, name) for name in methods)
    if uses_ratio(run):
        method = "maximum likelihood, with likelihood-ratio intervals"
    elif "pareto_k" in figures:
        worst = max(r.result.figures["pareto_k"] for r in runs)
        method += f", {chains * draws:,} draws, Pareto k {worst:.2f}"
    elif run.method == "nuts" and "acceptance_rate" not in figures:
        method = f"simulation with no parameters, {chains} × {draws:,} draws"
    elif run.method == "quadrature":
        method += f", {figures['nodes']:,} nodes, error {figures['quadrature_error']:.0e}"
    elif run.method not in APPROXIMATIONS:
        method += f", {chains} × {draws:,} draws, acceptance {figures['acceptance_rate']:.2f}"
    facts = [("Method", f"{method}, seed {run.seed}"), ("Engine", run.engine)]
    optima = [r.result.optimum for r in runs if r.method in APPROXIMATIONS]
    heights = [o.log_likelihood for o in optima if o and o.log_likelihood is not None]
    return facts + [("Log lik.", f"{sum(heights):.4f}")] * bool(heights)


def as_shown(run: Run[P]) -> Run[P]:
    """Return the run with the rows that are printed."""
    return replace(run, problem=run.problem.as_shown())


def extra_rows(run: Run) -> list[str]:
    """Return the rows that are printed, but are not in the summary."""
    summarised = run.problem.parameters.natural
    return [n for i, n in run.problem.as_shown().parameters.natural.items() if i not in summarised]


def shown_summary(run: Run, level: float, stationary: bool) -> pd.DataFrame:
    """Return the table that printing a fit shows."""
    return summarise(as_shown(run), level, stationary)


@dataclass(frozen=True)
class FitDisplay(Display):
    """People read `shown`. Programs read `table`, which has the summary's rows alone."""

    shown: pd.DataFrame | None = None

    def _shortened(self, most_rows: float) -> tuple[pd.DataFrame | None, list[str]]:
        return Display(self.title, (), self.shown, self.remarks, self.noisy)._shortened(most_rows)
