"""What a degradation model checks: its shape, its start, its units, and a far limit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.core.assumptions import Assumption, Finding
from relstan.core.checks import Checks, Remarks
from relstan.core.prior_conflict import conflict, shift_test, stated_priors
from relstan.inference.result import Options, Result
from relstan.models.degradation.checks.destructive import destructive_assumptions
from relstan.models.degradation.checks.lines import bend, question_lines
from relstan.models.degradation.checks.own_fits import OwnFits
from relstan.models.degradation.checks.units import line_rates, posterior_rates, unit_assumption
from relstan.models.degradation.data import Paths
from relstan.models.degradation.problem.origin import pivot
from relstan.models.degradation.problem.regression import Degradation
from relstan.posterior.run import Run

_LEAST_REACH = 1 / 3


class DegradationChecks(Checks[Degradation]):
    """Whether the paths, with independent noise, suit the readings."""

    def before(self, problem: Degradation, method: str, options: Options) -> Remarks:
        refuse_modes(problem, method)
        if problem.settings.destructive or not problem.shape.is_line:
            return [], []
        return question_lines(problem.paths, problem.settings)

    def after(self, problem: Degradation, method: str, result: Result) -> Remarks:
        return [], _question_reach(problem, result.pooled)

    def assumptions(self, run: Run[Degradation]) -> list[Assumption]:
        problem = run.problem
        if problem.settings.destructive:
            return destructive_assumptions(run) + prior_assumptions(run)
        middle = np.median(run.estimates[:: 1 + len(run.estimates) // 400], axis=0)
        own, between = OwnFits(problem, middle), float(np.exp(problem.values(middle)[-2]))
        found = [_straightness(problem.paths) if problem.shape.is_line else _shape(problem, own)]
        if 1 in problem.effects:
            rates = line_rates(problem) if problem.shape.is_line else posterior_rates(run)
            found.append(unit_assumption(run, rates))
        found += start_assumption(problem, partial(own.start_terms, between))
        if {0, 1} <= problem.effects.keys() and not problem.settings.correlated:
            found.append(_independence(problem, own))
        return found + prior_assumptions(run)


def refuse_modes(problem: Degradation, method: str) -> None:
    """Refuse a method that would take the joint mode of the units' own parameters."""
    if problem.unit_rows and method in ("mle", "map", "quadrature"):
        raise RelstanError(
            f"{method} cannot be used where each unit has its own rate: a joint mode misjudges "
            "the spread between units. Use 'nuts', or 'laplace' for a quick look."
        )


def prior_assumptions(run: Run[Degradation]) -> list[Assumption]:
    """Return the assumption that any stated priors agree with the data."""
    problem, placed = run.problem, run.problem.priors.placed
    if not stated_priors(placed) or run.method == "mle":
        return []
    draws = problem.priors.centred(problem.values(run.estimates))
    test = partial(shift_test, placed, draws)
    return [Assumption("prior", test, partial(conflict, placed, draws))]


def start_assumption(problem: Degradation, test: Callable[[], Finding]) -> list[Assumption]:
    """Return the assumption that what moves the rate leaves the start alone."""
    if not set(problem.design.names) - set(problem.start_design.names):
        return []
    terms = " + ".join(
        dict.fromkeys(t for t in (problem.settings.start, problem.settings.rate) if t != "1")
    )

    def doubt(p: str) -> str:
        return (
            f"The units' starts differ with {problem.settings.rate} ({p}), and the model takes "
            f"that for chance or for a change of rate. Add start={terms!r}."
        )

    return [Assumption("common start", test, doubt)]


def _straightness(paths: Paths) -> Assumption:
    curvature, (y, x) = bend(paths), (scale.expression.text for scale in paths.scales)
    return Assumption(
        "straight paths",
        lambda: curvature,
        lambda p: (
            f"The paths are not straight: {y} bends {'up' if curvature[0] > 0 else 'down'} "
            f"against {x} ({p}), so a life beyond the readings is biased. Try path='power', or "
            "other scales such as log() or sqrt(), and see plot('residuals')."
        ),
    )


def _shape(problem: Degradation, own: OwnFits) -> Assumption:
    return Assumption(
        "shape of the paths",
        own.shape,
        lambda p: (
            f"The readings do not follow the {problem.shape.name} path ({p}), so a life beyond "
            "them is biased. Try another path=, or other scales, and see plot('residuals')."
        ),
    )


def _independence(problem: Degradation, own: OwnFits) -> Assumption:
    def test() -> Finding:
        if not problem.shape.is_line:
            return own.correlation()
        terms = np.hstack([problem.design.matrix, problem.start_design.matrix])
        return pivot(problem.paths, 0.0, terms)

    return Assumption(
        "independent start and rate",
        test,
        lambda p: (
            f"The units' starts go with their rates ({p}), but the model takes the two as "
            "independent, so the spread of lives is wrong. Add correlated=True."
        ),
    )


def _question_reach(problem: Degradation, estimates: Floats) -> list[str]:
    """Say so if no path has come near the limit."""
    paths = problem.paths
    middle = np.median(estimates[:: 1 + len(estimates) // 400], axis=0)[None]
    units = problem.of_units(np.arange(len(paths.names)), middle)[:, 0]
    began, ended = (
        problem.shape.at(x, units, problem.direction) for x in (paths.x.min(), paths.x[paths.last])
    )
    reach = ((ended - np.median(began)) / (problem.limit - np.median(began))).max()
    if reach >= _LEAST_REACH:
        return []
    return [
        f"The limit is a long extrapolation: the farthest path has gone {max(reach, 0):.0%} of the "
        f"way. Every life rests on the paths' {problem.course}, which the intervals do not doubt."
    ]
