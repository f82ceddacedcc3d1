"""Claims by month of shipping and age, and the fitted lag, delay and usage."""

from typing import Any

import numpy as np
from scipy import special

from relstan.basics.errors import RelstanError
from relstan.models.claims.checks import NOUNS, windows
from relstan.models.claims.predict import cohorts
from relstan.models.claims.problem import ClaimsRun
from relstan.models.lifetime.checks.scores import centre
from relstan.models.warranty.returns import label_periods
from relstan.models.warranty.unclaimed import LOGNORMALS
from relstan.output.plots.canvas import finish, one_axes, panels

_AGES = (3, 6, 12, 18, 24, 36, 48, 60, 84, 120)
_MOST_AGES, _BINS, _MOST_VALUES = 5, 24, 2000


def plot_shipments(run: ClaimsRun, ax: Any = None) -> Any:
    """Draw each shipping month's share with a claim by some ages, over what the fit expects."""
    ax, records, (seen, expected) = one_axes(ax), run.problem.records, cohorts.cells(run)
    month = records.period_of(records.units.shipped)
    shipped = np.bincount(month, records.units.count, len(seen))[: len(seen)]
    ages = [age for age in _AGES if age < len(seen) - 1][:_MOST_AGES] or [1]
    for age in ages[::-1]:
        rows = np.flatnonzero(shipped[: len(seen) - age])
        shares = [
            100 * cells[rows, : age + 1].sum(axis=1) / shipped[rows] for cells in (seen, expected)
        ]
        (line,) = ax.plot(rows, shares[1], linewidth=1.2)
        ax.plot(
            rows, shares[0], "o", color=line.get_color(), markersize=3.5, label=f"by {age} months"
        )
    label_periods(ax, [records.calendar.name(period) for period in range(len(seen))])
    ax.set_ylim(bottom=0)
    ax.set_title(
        "Seen (points) and fitted (lines), by time from shipping", fontsize="medium", loc="left"
    )
    return finish(ax, "month of shipping", "units with a claim (%)")


@np.errstate(divide="ignore", invalid="ignore")
def plot_distributions(run: ClaimsRun, ax: Any = None, level: float = 0.95) -> np.ndarray:
    """Draw each lognormal, with the values seen and what the fit expects of those that can be."""
    problem, names = run.problem, list(run.problem.observed)
    if not names:
        raise RelstanError("This model has no sold=, reported= or usage=, so it has no lognormal.")
    axes = panels(ax, len(names))
    points = problem.lognormals(
        np.vstack([centre(run), run.estimates[:: 1 + len(run.estimates) // 400]])
    )
    for panel, name in zip(axes, names, strict=True):
        log_median, log_sigma = points.reshape(-1, 3, 2)[:, LOGNORMALS.index(name)].T
        lower, upper, least, most = windows(run, name)
        values = np.log((lower + upper) / 2)
        reach = log_median[0] + 3 * np.exp(log_sigma[0]) * np.array([-1, 1])
        ends = np.quantile(values, [0.002, 0.998]) if len(values) else reach
        edges = np.linspace(min(reach[0], ends[0]), max(reach[1], ends[1]), _BINS + 1)
        middles = np.exp((edges[1:] + edges[:-1]) / 2)
        shares = 100 * np.diff(
            special.ndtr((edges[:, None] - log_median) / np.exp(log_sigma)), axis=0
        )
        panel.hist(
            np.exp(values),
            np.exp(edges),
            weights=0 * values + 100 / max(len(values), 1),
            color="0.8",
            label="seen",
        )
        first, last = np.log([least, most])[:, :: 1 + len(values) // _MOST_VALUES]
        below = special.ndtr(
            (np.clip(edges[:, None], first, last) - log_median[0]) / np.exp(log_sigma[0])
        )
        window = np.ptp(
            special.ndtr((np.array([first, last]) - log_median[0]) / np.exp(log_sigma[0])), axis=0
        )
        panel.plot(
            middles,
            100 * np.nanmean(np.diff(below, axis=0) / window, axis=1),
            "--",
            color="0.25",
            linewidth=1.1,
            label="fit, as seen",
        )
        panel.plot(middles, shares[:, 0], color="C0", label="all units")
        panel.fill_between(
            middles,
            *np.quantile(shares, [(1 - level) / 2, (1 + level) / 2], axis=1),
            color="C0",
            alpha=0.2,
            linewidth=0,
        )
        panel.set_xscale("log")
        panel.set_ylim(0, 1.35 * panel.get_ylim()[1])
        unit = f"{problem.records.columns['usage']} a month" if name == "usage" else "months"
        finish(panel, f"{NOUNS[name]} ({unit})", "share (%)", legend=panel is axes[0])
    return axes
