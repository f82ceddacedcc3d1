"""What is checked of a custom program's draws."""

import contextlib
import re
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, listing
from relstan.core.checks import Checks, Remarks
from relstan.engines.embedded import LoadedProgram
from relstan.inference.result import Options, Result
from relstan.models.custom.problem.program import LOG_LIK, CustomProblem
from relstan.posterior.run import Run

_STRETCH, _NUDGE = 1.6, 1e-4


class CustomChecks(Checks[CustomProblem]):
    """Whether an index goes out of range, an output is NaN, or log_lik is not the likelihood."""

    def before(self, problem: CustomProblem, method: str, options: Options) -> Remarks:
        if omission := problem.program.omission:
            return [], [f"{omission} On CmdStan, nuts, pathfinder and advi give every output."]
        return [], []

    def after(self, problem: CustomProblem, method: str, result: Result) -> Remarks:
        problem.refuse_bad_index(_around(problem, result))
        missing = np.isnan(result.pooled).mean(axis=0)
        if not missing.any():
            return [], []
        names = [*problem.parameters.names, *[LOG_LIK] * problem.n_terms]
        variables = dict.fromkeys(names[i].partition("[")[0] for i in np.flatnonzero(missing))
        return [], [
            f"In up to {missing.max():.1%} of the draws, {listing(variables)} came out as NaN: a "
            "function was given a value that it does not take. Those rows describe only the other "
            "draws. The parameters are not affected."
        ]

    def before_comparing(self, run: Run[CustomProblem]) -> list[str]:
        raw = _some_points(run.problem, run.result, 8)
        if len(raw) < 2 or _is_log_lik_used(run.problem, raw):
            return []
        return [
            f"The log_lik of {run.problem.title} is not the likelihood in its model block, so the "
            "criteria describe another model than the one fitted. Unless log_lik integrates some "
            "parameters out, make the same edit in both."
        ]


def _some_points(problem: CustomProblem, result: Result, most: int) -> Floats:
    """Return some draws as raw points, or none if they cannot be had, as at a bound."""
    draws = result.pooled[:: -(-len(result.pooled) // most), : problem.parameters.size]
    with contextlib.suppress(RelstanError):
        return problem.program.unconstrain(draws[np.isfinite(draws).all(axis=1)])
    return np.empty((0, 0))


def _around(problem: CustomProblem, result: Result) -> Floats:
    """Return points among and just beyond the draws: a sampler never keeps one with no density."""
    raw = _some_points(problem, result, 32)
    if not len(raw):
        return raw
    centre = raw.mean(axis=0)
    return np.vstack([centre + stretch * (raw - centre) for stretch in (-_STRETCH, 1, _STRETCH)])


def _is_log_lik_used(problem: CustomProblem, raw: Floats) -> bool:
    """Nudge the observations: the density must move as the sum of log_lik does.

    Any real array with a value for each term may hold them, so one that agrees is enough, unless
    the program has the `time` of a plain program.
    """
    data, source = problem.files.data, problem.files.source
    arrays = {name: np.asarray(value) for name, value in data.items() if _is_real(value)}
    names = [name for name, values in arrays.items() if values.shape == (problem.n_terms,)]

    def parts(program: LoadedProgram) -> tuple[Floats, Floats]:
        terms = problem.terms(program.outputs(raw, 1)[:, problem.order])
        return program.values(raw), terms

    (density, terms), verdicts = parts(problem.program), []
    for name in ["time"] if "time" in names else names:
        values = arrays[name]
        step = np.random.default_rng(0).standard_normal(len(values)) * values
        if re.search(rf"\b(mean|sd|variance)\s*\(\s*{name}\b", source.text):
            # A prior may be scaled by these moments, so the step must keep them.
            moments = np.linalg.qr(np.column_stack([np.ones(len(values)), values]))[0]
            step -= moments @ (moments.T @ step)
        try:
            moved_density, moved_terms = parts(
                LoadedProgram(source, data | {name: values + _NUDGE * step})
            )
        except RelstanError:  # the step broke a bound
            continue
        # A constant that `~` drops is the same at every draw.
        change = moved_terms - terms
        size = np.linalg.norm(change - change.mean(axis=0))
        rest = moved_density - density - change.sum(axis=1)
        if size > 0 and np.isfinite(rest).all():
            verdicts.append(np.linalg.norm(rest - rest.mean()) < 0.01 * size)
    return any(verdicts) or not verdicts


def _is_real(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(v, float) for v in value)
