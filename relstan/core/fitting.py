"""One problem through one method, with its checks."""

import time
from dataclasses import replace
from typing import Any

from relstan.basics.errors import RelstanError, switch, warn
from relstan.core.assumptions import STRONG
from relstan.core.checks import Checks, P
from relstan.engines.threads import one_blas_thread
from relstan.inference.methods import check_method, check_options, check_seed, infer
from relstan.inference.result import CLASSICAL
from relstan.posterior.run import Run


def method_options(given: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `fit` that are for the method."""
    return {
        n: v for n, v in given.items() if n not in ("engine", "check_assumptions", "prior_only")
    }


@one_blas_thread()
def run_method(
    problem: P,
    checks: Checks[P],
    method: Any,
    seed: Any,
    engine_name: str | None,
    given: dict[str, Any],
) -> Run[P]:
    """Fit a problem, and warn of whatever makes the result doubtful."""
    began = time.perf_counter()
    asked, seed = check_method(method), check_seed(seed)
    method = "nuts" if asked == "auto" else asked  # whatever it chooses, it needs no more than NUTS
    given = {name: value for name, value in given.items() if value is not None}
    is_checked = switch("check_assumptions", given.get("check_assumptions", True))
    if switch("prior_only", given.get("prior_only", False)):
        if method in CLASSICAL:
            raise RelstanError(
                f"{method} uses no priors, so it cannot be used with prior_only=True."
            )
        problem, checks, is_checked = problem.without_likelihood(), Checks(), False
    problem, engine = problem.on_engine(method, engine_name)
    options = check_options(method, method_options(given), len(problem.parameters.names))
    notes, cautions = checks.before(problem, method, options)
    for caution in cautions:  # now, because they may explain a long or a failed run
        warn(caution)

    target = problem.target(method, seed)
    result, method, engine = infer(target, asked, engine, seed, options)
    notes = [*notes, *target.notes]
    more_notes, more_cautions = checks.after(problem, method, result)
    later = result.cautions + more_cautions
    for caution in later:
        warn(caution)
    result = replace(result, notes=notes + result.notes + more_notes, cautions=cautions + later)
    if given.get("prior_only"):
        result.statistics.pop("log_likelihood", None)
    run = Run(
        problem, result, str(method), given, seed, engine.description, time.perf_counter() - began
    )
    if not is_checked:
        return run
    doubts = checks.doubts(run)
    for doubt in doubts:
        if doubt.p_value < STRONG:
            warn(f"Doubt: {doubt.text}")
    return replace(run, result=replace(result, doubts=doubts))
