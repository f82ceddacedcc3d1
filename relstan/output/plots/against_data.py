"""The fit against its data: reliability, probability paper, life against stress, residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, unknown
from relstan.data.lifetimes import Lifetimes
from relstan.data.sample import take_rows
from relstan.data.table import Table
from relstan.life import questions
from relstan.life.curves import log_quantile
from relstan.life.distribution import FamilyCases
from relstan.life.fitted import at_conditions, at_covariates, term_columns
from relstan.life.nonparametric import Steps, estimate_reliability
from relstan.output.plots.bands import draw_curve, thinned, time_grid
from relstan.output.plots.canvas import band, condition_labels, finish, is_wide, one_axes, plain
from relstan.output.plots.levels import Levels, central_estimates, split_levels, typical_covariates
from relstan.posterior.run import Run

_PERCENTS = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10, 20, 30, 50, 70, 90, 99, 99.9])
_MOST_MARKERS = 2000


def _seen_times(data: list[Lifetimes]) -> Floats:
    times = np.concatenate([bound for own in data for bound in (own.lower, own.upper)])
    return times[(times > 0) & np.isfinite(times)]


def _title(ax: Any, text: str) -> None:
    ax.set_title(plain(text), fontsize="medium", loc="left")


def draw_over_data(levels: Levels, ax: Any = None, level: float = 0.95) -> Any:
    """Draw reliability with its band over the nonparametric estimate."""
    ax, seen = one_axes(ax), _seen_times(levels.data)
    ends = [_seen_times([own]).max() for own in levels.data]
    times = time_grid(
        ax, seen.min() / 1.5, seen.max() * 1.1, is_wide(ends, 20) or is_wide(seen, 3000)
    )
    colours, table = draw_curve(levels.population, "reliability", ax, times, level)
    lowest, names = table["LB"].min(), set()
    for i, colour in enumerate(colours if len(colours) > 1 else ["0.15"]):
        steps = levels.steps(i)
        if steps.name == "Turnbull":  # it says nothing of where, between inspections, it falls
            ax.plot(steps.times, steps.reliability, "o", color=colour, markersize=4)
        else:
            x, y = steps.times, steps.reliability
            x, y = (np.append(times[0], x), np.append(1, y)) if steps.since == 0 else (x, y)
            ax.step(
                np.append(x, ends[i]), np.append(y, y[-1]), where="post", color=colour, linewidth=1
            )
        lowest = min(lowest, steps.reliability.min(initial=1))
        names.add(steps.name)
    for name in sorted(names):
        ax.plot([], [], "o" if name == "Turnbull" else "-", color="0.15", ms=4, lw=1, label=name)
    margin = max(1 - lowest, 1e-9) / 40
    ax.set_ylim(lowest - margin, 1 + margin)
    _title(ax, levels.remark or f"Median and {level:.0%} band")
    return finish(ax, levels.population.time_name, "reliability")


def plot_reliability(run: Run, ax: Any = None, level: float = 0.95) -> Any:
    """Draw reliability at each tested condition, over its data."""
    return draw_over_data(split_levels(run), ax, level)


def _plotting_positions(steps: Steps, conditional: bool) -> tuple[Floats, Floats]:
    """Return times and fractions failed: halfway up each step if its time is exact."""
    failed = 1 - steps.reliability
    if steps.name != "Turnbull":
        failed = (failed + np.append(0, failed[:-1])) / 2
    shown = (failed > 1e-8) & (failed < 1 - 1e-8)
    shown[: int(conditional)] = False
    stride = 1 + shown.sum() // _MOST_MARKERS
    return steps.times[shown][::stride], failed[shown][::stride]


def plot_probability(run: Run, ax: Any = None, level: float = 0.95) -> Any:
    """Draw on the family's own paper, where its distributions are straight lines."""
    from matplotlib import ticker

    ax, levels, problem = one_axes(ax), split_levels(run), run.problem
    theta = problem.parameters.theta(problem.anchor_design, central_estimates(run))
    logits = np.linspace(-25, 25, 401)
    standard = FamilyCases(problem.functions, np.zeros(1), theta)
    paper = log_quantile(standard, special.expit(logits), within=1e-8)[:, 0]
    ax.set_yscale(
        "function",
        functions=(
            lambda p: np.interp(special.logit(np.clip(p, 1e-12, 1 - 1e-12)), logits, paper),
            lambda y: special.expit(np.interp(y, paper, logits)),
        ),
    )
    seen = _seen_times(levels.data)
    times = time_grid(ax, seen.min() / 2, seen.max() * 2, log=True)
    table = questions.curve(levels.population, "fraction failed", pd.Index(times)).summary(level)
    heights = []
    for i, name in enumerate(condition_labels(levels.population.conditions)):
        colour = band(ax, times, table.iloc[i * len(times) : (i + 1) * len(times)], name, 0.13)
        steps = levels.steps(i)
        x, y = _plotting_positions(steps, conditional=steps.since > 0)
        ax.plot(x, y, "o", color=colour, markersize=4, markeredgecolor="white", markeredgewidth=0.4)
        heights += list(special.logit(y))
    low, high = special.expit([min(heights, default=-4) - 1, max(heights, default=0) + 1.3])
    ax.set_ylim(low, high)
    ax.set_xlim(times[0], times[-1])
    ticks = _spread_ticks(_PERCENTS[(100 * low < _PERCENTS) & (100 * high > _PERCENTS)] / 100, ax)
    ax.yaxis.set_major_locator(ticker.FixedLocator(ticks))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda p, _: f"{100 * p:g}"))
    _title(
        ax,
        "\n".join(filter(None, [f"{problem.family.name} paper, {level:.0%} band", levels.remark])),
    )
    return finish(ax, levels.population.time_name, "percent failed")


def _spread_ticks(ticks: Floats, ax: Any) -> list[float]:
    """Leave out ticks that the paper crowds together."""
    place = ax.yaxis.get_transform().transform
    least, kept = np.ptp(place(np.array(ax.get_ylim()))) / 22, list(ticks[:1])
    for tick in ticks[1:]:
        if np.ptp(place(np.array([kept[-1], tick]))) > least:
            kept.append(tick)
    return kept


def plot_life_stress(
    run: Run,
    ax: Any = None,
    stress: str | None = None,
    at: Any = None,
    mean: bool = False,
    level: float = 0.95,
) -> Any:
    """Draw B10, B50 and B90, or the mean, against a covariate, reaching to the conditions `at`."""
    problem, typical = run.problem, typical_covariates(run)
    numeric = [name for name in term_columns(run) if not isinstance(typical[name], pd.Categorical)]
    if not typical:
        raise RelstanError("This model has no covariate to draw life against.")
    stress = stress or (numeric or list(typical))[0]
    if stress not in typical:
        raise unknown("covariate", stress, typical)
    ax, tested = one_axes(ax), problem.sample.covariates[stress]
    wanted = None
    if at is not None:
        asked = at_conditions(run, at, new_batch=bool(problem.parameters.batches), strict=False)
        wanted = {name: Table(asked.conditions).covariate(name) for name in typical}
        typical |= take_rows(wanted, [0])
    factors = problem.parameters.scale.design.terms.factors.values()
    as_levels = stress not in numeric or any(
        f.is_categorical and f.columns == [stress] for f in factors
    )
    if as_levels:
        grid = tested.unique().sort_values() if stress not in numeric else np.unique(tested)
    else:
        span = np.append(tested, [] if wanted is None else wanted[stress])
        grid = np.linspace(span.min(), span.max(), 40)
    covariates = take_rows(typical, np.zeros(len(grid), int)) | {stress: grid}
    population = thinned(at_covariates(run, covariates, len(grid)))

    x = grid if stress in numeric else np.array([plain(value) for value in grid])
    answers = (
        {"mean": questions.mean(population)}
        if mean
        else {
            f"B{100 * p:g}": questions.quantile(population, pd.Index([p])) for p in (0.9, 0.5, 0.1)
        }
    )
    for name, answer in answers.items():
        band(ax, x, answer.summary(level).replace(np.inf, np.nan), name)
    _mark_units(ax, problem.lifetimes, tested if stress in numeric else tested.codes)
    if wanted is not None and stress in numeric:
        for value in wanted[stress]:
            ax.axvline(value, color="0.4", linestyle=":", linewidth=1)
    ax.set_yscale("log")
    held = condition_labels(population.conditions.drop(columns=stress).head(1))[0]
    ax.set_title(
        f"{level:.0%} bands" + (f", at {held}" if held else ""), fontsize="medium", loc="left"
    )
    return finish(ax, stress, population.time_name)


def _mark_units(ax: Any, data: Lifetimes, x: Any) -> None:
    kinds = [
        ("failed", data.exact, data.lower, "o"),
        ("survived", data.survived, data.lower, "^"),
        ("failed before", ~(data.exact | data.survived), data.upper, "v"),
    ]
    for name, rows, times, marker in kinds:
        if rows.any():
            stride = 1 + rows.sum() // _MOST_MARKERS
            face = "0.2" if marker == "o" else "none"
            ax.plot(
                x[rows][::stride],
                times[rows][::stride],
                marker,
                color="0.2",
                mfc=face,
                ms=3.5,
                label=name,
            )


def _residuals(run: Run, estimates: Floats) -> Lifetimes:
    """Return each row's bounds as cumulative hazards, which should be unit exponential."""
    problem, data = run.problem, run.problem.lifetimes
    theta = problem.parameters.theta(problem.theta_design, estimates)[problem.stratum, :, 0].T
    life = FamilyCases(
        problem.functions, problem.log_scale(np.arange(len(data)), estimates)[:, 0], theta
    )
    times = np.array([data.lower, data.upper, data.entry])
    with np.errstate(divide="ignore"):
        hazards = np.abs(life.log_curve("survival", np.log(times))).clip(1e-300, 1e300)
    lower, upper, entry = np.where((times == 0) | np.isinf(times), times, hazards)
    return Lifetimes(lower, upper, data.count, entry)


def plot_residuals(run: Run, ax: Any = None) -> Any:
    """Draw the Cox–Snell residuals' own cumulative hazard, which should follow the diagonal."""
    ax = one_axes(ax)

    def positions(estimates: Floats) -> tuple[Floats, Floats]:
        steps = estimate_reliability(_residuals(run, estimates))
        x, failed = _plotting_positions(steps, conditional=False)
        return x, steps.since - np.log1p(-failed)

    n_lines = 20 if len(run.problem.lifetimes) <= _MOST_MARKERS else 0
    for i in range(n_lines):
        draw = run.estimates[i * len(run.estimates) // n_lines][None]
        ax.plot(
            *positions(draw), color="C0", alpha=0.15, lw=0.8, label=None if i else "at single draws"
        )
    x, y = positions(central_estimates(run))
    ax.plot(x, y, "o", color="C0", markersize=4, label="at the mean estimates")
    ends = [min(x.min(), y.min()) / 2, max(x.max(), y.max()) * 2] if len(x) else [0.01, 5]
    ax.plot(ends, ends, color="0.2", linewidth=1, label="a right model")
    ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    time = run.problem.spec.formula.time
    return finish(ax, f"Cox–Snell residual of {time}", "cumulative hazard of the residuals")
