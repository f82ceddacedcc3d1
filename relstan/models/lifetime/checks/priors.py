"""Whether the priors, and not the data, set an estimate, and whether the posterior is proper."""

from collections.abc import Callable
from functools import cache

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, listing
from relstan.core.assumptions import FALSE_ALARMS, Assumption, Finding
from relstan.core.prior_conflict import (
    conflict,
    conflict_screen,
    cut_test,
    fall_test,
    have_peaks,
    shift_test,
    stated_priors,
)
from relstan.engines.embedded import EmbeddedEngine
from relstan.inference.result import APPROXIMATIONS, CLASSICAL, Result
from relstan.inference.tails import has_endless_tail
from relstan.models.lifetime.checks.refit import Refit, refit
from relstan.models.lifetime.checks.scores import centre
from relstan.models.lifetime.problem.identification import Gap
from relstan.models.lifetime.problem.regression import Regression, RegressionRun
from relstan.stancode.priors import Prior

_NEEDS_MODE = (*CLASSICAL, "map", "laplace", "sir", "im", "quadrature")
_MOST_SHIFT = 0.3  # in posterior SDs
_LITTLE_LEARNED = 0.4  # posterior SD over prior SD


def check_before(problem: Regression, method: str) -> None:
    """Refuse what the method cannot answer."""
    if problem.parameters.batches and method in _NEEDS_MODE:
        raise RelstanError(
            f"{method} rests on a joint mode, and with batch effects that mode lies far from the "
            "posterior's mass: it misjudges the spread between batches. Use method='nuts'."
        )
    for gap in problem.gaps:
        if method in CLASSICAL and gap.partial:
            continue
        if method in CLASSICAL:
            name = "maximum likelihood" if method == "mle" else "rank regression"
            raise RelstanError(
                f"{gap.reason}, so {name} cannot estimate {_names(problem, gap)}. "
                f"Use a Bayesian method, and {gap.remedy}."
            )
        flat = [problem.priors.placed[i].target for i in gap.estimates]
        if flat := [target for target in flat if target in problem.priors.improper]:
            raise RelstanError(
                f"{gap.reason}, so under a flat prior on {listing(flat)} there may be no "
                f"posterior at all. Instead, {gap.remedy}."
            )
    if method not in CLASSICAL and problem.priors.improper:
        _check_integral(problem)


def _check_integral(problem: Regression) -> None:
    """Refuse a flat prior under which the posterior does not die away."""
    parameters, target = problem.parameters, problem.target("nuts", 0)
    for index, placed in enumerate(problem.priors.placed):
        if placed.prior.name != "flat":
            continue
        if index in target.spreads:
            # The likelihood tends to a constant at 0, and falls by one power for each batch.
            absorbed = problem.priors.placed[0].prior.name == "flat"
            endless = placed.power == 0 or (parameters.effect_spreads == index).sum() - absorbed < 2
        else:
            endless = not target.spreads and has_endless_tail(target, index)
        if endless:
            raise RelstanError(
                f"Under a flat prior on {listing(problem.priors.improper)} there is no "
                "posterior: its density does not die away. Give a proper prior, or leave the "
                "default."
            )


def describe_gaps(problem: Regression, method: str) -> tuple[list[str], list[str]]:
    """Return notes where the user's priors set estimates, and cautions where defaults do."""
    notes, cautions = [], []
    for gap in problem.gaps:
        said = f"{gap.reason}, so the prior is setting {_names(problem, gap)}."
        if method in CLASSICAL:
            cautions.append(f"{gap.reason}, so the data hardly determine {_names(problem, gap)}.")
        elif any(problem.priors.placed[i].is_default for i in gap.estimates):
            cautions.append(f"{said} Default priors are too weak for that: {gap.remedy}.")
        else:
            notes.append(said)
    return notes, cautions


def check_after(problem: Regression, method: str, result: Result) -> list[str]:
    """Return cautions for default priors that the data hardly moved, and for priors too wide."""
    if method in CLASSICAL:
        return []
    size = problem.parameters.size
    estimates = result.pooled
    if problem.priors.quantile_log_p is not None:
        _check_quantiles(problem, estimates[:: max(1, len(estimates) // 200)])
    centred = np.linalg.solve(problem.priors.uncentre, estimates[:, :size].T)
    named = {index for gap in problem.gaps for index in gap.estimates}
    weak = [
        problem.parameters.label(index)
        for index, placed in enumerate(problem.priors.placed)
        if placed.is_default and index not in named and _is_swayed(centred[index], placed.prior)
    ]
    cautions = [
        f"The data say little about {listing(weak)}, so the default prior is partly setting "
        f"{'it' if len(weak) == 1 else 'them'}. Give an informative prior, or fix a parameter."
    ] * bool(weak)
    if method in APPROXIMATIONS or not stated_priors(problem.priors.placed):
        return cautions
    draws = problem.coordinates().centred(estimates[:: 1 + len(estimates) // 4000])
    cautions += _beyond_floats(problem, draws)
    return cautions + (_set_by_width(problem, draws[:, 0]) if 0 not in named else [])


def _beyond_floats(problem: Regression, draws: Floats) -> list[str]:
    """Stan takes a prior on exp(estimate), which ends near exp(±710)."""
    return [
        f"Under {placed.prior}, the posterior of {placed.target} runs on beyond what a float can "
        "hold. The draws and the evidence leave that part out. Give a narrower prior."
        for index, placed in enumerate(problem.priors.placed)
        if placed.power and np.mean(np.abs(draws[:, index]) > 650) > 0.003
    ]


def _set_by_width(problem: Regression, draws: Floats) -> list[str]:
    """The likelihood of few failures falls only as a power of the log scale: a flat prior wins."""
    placed = problem.priors.placed[0]
    if not problem.parameters.has_log_scale or placed.pull(float(np.median(draws))) == (0, 0):
        return []
    share = np.mean(placed.prior.cdf(placed.value(draws)) > 0.1)
    if share < 0.025 or (alone := refit(problem)) is None:
        return []
    best = problem.coordinates().centred(alone.estimates[None])[0, :1]
    way, rise = placed.pull(best.item())
    if not (placed.prior.cdf(placed.value(best)).item() < 0.02 and 0 < rise < 1.1 * abs(way)):
        return []
    return [
        f"The width of the prior on {placed.target} is setting the answer. The data point to about "
        f"{placed.value(best).item():.3g}, but {placed.prior} has nearly all its weight far above "
        f"that, and draws {share:.0%} of the posterior there. Give a range that you believe, as "
        "between(low, high), or leave the default."
    ]


def _is_swayed(draws: Floats, prior: Prior) -> bool:
    """Tell whether a default prior narrows an estimate, or pulls it by a seventh of its SD."""
    if (
        prior.name == "student_t" and prior.positive
    ):  # on a spread, whose draws are logs: what if it counted twice?
        df, _, scale = prior.arguments
        log_prior = -(df + 1) / 2 * np.logaddexp(0, 2 * (draws - np.log(scale)) - np.log(df))
        return bool(abs(np.cov(draws, log_prior)[0, 1]) > _MOST_SHIFT * draws.std())
    if prior.name not in ("normal", "lognormal"):
        return False
    mean, sd = prior.arguments
    distance, spread = abs(draws.mean() - mean) / sd, draws.std() / sd
    return bool(spread > _LITTLE_LEARNED or (distance > 3 and spread > 0.05))


def _check_quantiles(problem: Regression, estimates: Floats) -> None:
    """Stan finds a prior's B-life in a fixed number of steps: see that they were enough."""
    log_u = problem.coordinates().anchor_shift(estimates)
    theta = problem.parameters.theta(problem.anchor_design, estimates)
    reached = problem.functions.curve("failure", log_u[None], theta)[0]
    if np.mean(np.abs(reached - problem.priors.quantile_log_p) < 1e-4) < 0.99:
        raise RelstanError(
            f"The {problem.priors.placed[0].target} life of {problem.family.name} cannot be "
            "computed reliably at these parameters. Put the prior on the scale instead."
        )


def _names(problem: Regression, gap: Gap) -> str:
    return listing(problem.parameters.label(index) for index in gap.estimates)


def prior_assumption(
    run: RegressionRun, describe: Callable[[Refit | None, Refit | None], str]
) -> list[Assumption]:
    """Return the assumption that the user's priors and the data agree, if there are any.

    The statistic is twice what the likelihood and the prior lose by sharing one mode. For normal
    ones it is Box's (1980) chi-square, and it needs no failures.
    """
    problem, placed = run.problem, run.problem.priors.placed
    if run.method in CLASSICAL or not stated_priors(placed):
        return []
    alone, optimum = cache(lambda: refit(problem)), run.result.optimum

    coordinates, earlier = problem.coordinates(), problem.priors.earlier
    draws = coordinates.centred(run.estimates[:: 1 + len(run.estimates) // 4000])

    def peak(start: Floats, use_likelihood: bool) -> float:
        # Whatever the fit's own choice: with no Jacobian, a wide prior peaks far from its mass.
        program = problem.program(
            coordinates, use_likelihood=use_likelihood, use_jacobian=True, use_bounds_jacobian=False
        )
        return program.value(EmbeddedEngine().optimize(program, start, "lbfgs").iterates[-1])

    cut = [i for i in stated_priors(placed) if i == problem.parameters.position.get("threshold")]
    at_cut = cut_test(placed[cut[0]]) if cut else (0.0, 1.0)

    def test() -> Finding:
        return min(within_reach(), at_cut, key=lambda finding: finding[1])

    def within_reach() -> Finding:
        if optimum is None or not have_peaks(placed) or (weak := alone()) is None:
            return shift_test(placed, draws, earlier)
        start = coordinates.raw(optimum.estimates[None])[0]
        fall = weak.log_likelihood + peak(start, False) - peak(start, True)
        return fall_test(placed, draws, fall)

    def doubt(p: str) -> str:
        # A mode may lie far from the mass that a conflict leaves.
        some = run.estimates[:: 1 + len(run.estimates) // 1000]
        estimates = centre(run) if run.method in APPROXIMATIONS else some
        fitted = Refit(problem, estimates, np.nan) if problem.lifetimes.n_failed else None
        known = cut if at_cut[1] < FALSE_ALARMS else []
        return conflict(placed, draws, p, describe(fitted, alone()), known)

    if run.method in APPROXIMATIONS or earlier is not None or len(draws) < 200:
        return [Assumption("prior", test, doubt)]
    screen = min(float(np.nan_to_num(conflict_screen(placed, draws))), at_cut[1])
    return [Assumption("prior", test, doubt, screen)]
