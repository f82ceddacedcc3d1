"""Models and fits in words."""

from relstan.data.sample import Sample
from relstan.data.units import time_unit_in
from relstan.inference.result import APPROXIMATIONS
from relstan.inference.run import Run
from relstan.output.display import Display
from relstan.posterior.summary import summarise
from relstan.problem.regression import Problem

Facts = list[tuple[str, str]]

_METHOD_NAMES = {
    "mle": "maximum likelihood, with its normal approximation",
    "map": "posterior mode in the natural parameters, with its normal approximation",
    "laplace": "Laplace approximation",
    "sir": "importance resampling",
    "nuts": "NUTS",
    "rwm": "random-walk Metropolis",
    "im": "independence Metropolis",
    "amm": "adaptive-mixture Metropolis",
    "mwg": "component-wise Metropolis",
}


def title(problem: Problem) -> str:
    """Return the family and the formula."""
    return f"{problem.family.name}: {problem.spec.formula.text.strip()}"


def time_name(problem: Problem) -> str:
    """Return what answers call the time: its column, or its unit where that name would mislead."""
    name, unit = problem.spec.formula.time, problem.sample.time_unit
    return name if unit in (None, time_unit_in(name) or "hours") else str(unit)


def units_read(sample: Sample) -> str:
    """Say how many units were read as failed, and as censored of each kind."""
    tally = sample.lifetimes.tally()
    kinds = [
        f"{n:,} {kind.replace('_censored', '-censored').replace('_', ' ')}"
        for kind, n in tally.items()
        if kind != "units" and (n or kind in ("failed", "right_censored"))
    ]
    unit = f"; times in {sample.time_unit}" if sample.time_unit else ""
    return f"{tally['units']:,} units: {', '.join(kinds)}{unit}"


def model_facts(problem: Problem, with_priors: bool = True) -> Facts:
    """Return the data as read, and the model's settings."""
    facts = [("Data", units_read(problem.sample))]
    if problem.sample.set_aside:
        facts.append(("Set aside", "; ".join(problem.sample.set_aside)))
    if fixed := problem.parameters.fixed:
        facts.append(("Fixed", ", ".join(f"{name} = {value:g}" for name, value in fixed.items())))
    facts += [("Varying", f"{name} with {terms}") for name, terms in problem.spec.vary.items()]
    if with_priors:
        for number, (target, prior) in enumerate(problem.priors.texts().items()):
            facts.append(("Priors" * (number == 0), f"{target} ~ {prior}"))
        if not problem.spec.jacobian:
            facts.append(("Jacobian", "dropped (jacobian=False)"))
    return facts


def run_facts(run: Run) -> Facts:
    """Return how the fit was made."""
    chains, draws, _ = run.result.estimates.shape
    figures, method = run.result.figures, _METHOD_NAMES[run.method]
    if "pareto_k" in figures:
        method += f", {chains * draws:,} draws, Pareto k {figures['pareto_k']:.2f}"
    elif run.method not in APPROXIMATIONS:
        method += f", {chains} × {draws:,} draws, acceptance {figures['acceptance_rate']:.2f}"
    facts = [("Method", f"{method}, seed {run.seed}"), ("Engine", run.engine)]
    if run.method in APPROXIMATIONS and run.result.optimum is not None:
        facts.append(("Log lik.", f"{run.result.optimum.log_likelihood:.4f}"))
    return facts


def remarks(run: Run) -> list[str]:
    """Return the fit's warnings and notes."""
    return [f"Warning: {c}" for c in run.result.cautions] + [f"Note: {n}" for n in run.result.notes]


def fit_display(run: Run, level: float, stationary: bool) -> Display:
    """Return what printing a fit shows."""
    facts = model_facts(run.problem, with_priors=run.method != "mle") + run_facts(run)
    return Display(title(run.problem), facts, summarise(run, level, stationary), remarks(run))
