"""What a fit of claims assumes: its life, its three lognormals, and that no month stands out."""

import numpy as np
import pandas as pd
from scipy import special

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, collected_warnings, listing
from relstan.core.assumptions import UNTESTED, Assumption, Finding, normality
from relstan.core.checks import Checks, Remarks
from relstan.core.fitting import run_method
from relstan.inference.result import Options
from relstan.models.claims.data.records import MONTH
from relstan.models.claims.predict import answers, cohorts
from relstan.models.claims.predict.lives import as_lifetimes
from relstan.models.claims.problem import ClaimsProblem, ClaimsRun
from relstan.models.lifetime.checks.lifetimes import family_assumption
from relstan.models.lifetime.checks.priors import prior_assumption
from relstan.models.lifetime.checks.regression import RegressionChecks
from relstan.models.lifetime.checks.scores import centre
from relstan.models.lifetime.checks.terms import TermTests
from relstan.models.warranty.checks.calendar import period_of, shipment_step, shortfall
from relstan.models.warranty.checks.shipments import odd_finding
from relstan.models.warranty.returns import Backtest, backtest_assumption
from relstan.models.warranty.unclaimed import DRIVES, LOGNORMALS

NOUNS = {"lag": "sales lag", "delay": "reporting delay", "usage": "usage rate"}
_LEAST_CLAIMS, _MOST_SCORES = 40, 5000
_ROUNDED = 7 / MONTH  # a shorter time is blurred by its dates
_LEAST_EXPECTED = 5.0
_UNITS = 1e6  # expected claims stand for units at risk, of which a test wants many


def windows(run: ClaimsRun, name: str) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a lognormal's values as two bounds, and the least and most that could be seen."""
    records, cover = run.problem.records, run.problem.cover
    if name == "lag" and records.has_sales:
        units, seen = records.units, records.lag_of_units
        sold = np.flatnonzero(records.is_sold)
        edges = np.cumsum(units.count[sold])
        size = int(min(edges[-1], _MOST_SCORES))
        rows = sold[np.searchsorted(edges, (np.arange(size) + 0.5) * edges[-1] / size)]
        return (
            seen.lower[rows],
            seen.upper[rows],
            0.0 * rows,
            (records.as_of + 1 - units.shipped[rows]) / MONTH,
        )
    seen, age = records.of_claims[name], records.age_at_failure
    spare = (records.as_of + 0.5 - records.claims.known) / MONTH
    least, most, is_told = 0 * age, seen.upper + spare, seen.count > 0
    if name == "usage":
        is_told &= seen.exact & (age > 4 * _ROUNDED)
        most = cover.usage_limit / age
        if (
            cover.usage == DRIVES
        ):  # given the usage at failure, a slower unit would have failed too late
            least, most = (
                seen.upper * age / np.minimum(age + spare, cover.length),
                seen.upper * age / (4 * _ROUNDED),
            )
    elif name == "delay":
        is_told &= ~np.isnan(records.claims.reported)
    return seen.lower[is_told], seen.upper[is_told], least[is_told], most[is_told]


@np.errstate(all="ignore")
def normal_scores(run: ClaimsRun, name: str) -> Floats:
    """Return each value's place within its window, as a score that should be normal."""
    lower, upper, least, most = windows(run, name)
    if name != "usage":
        half = np.where(lower == upper, 0.5 / MONTH, 0)
        is_short = upper < _ROUNDED
        lower, upper = (
            np.where(is_short, 0, lower - half),
            np.where(is_short, _ROUNDED - 0.5 / MONTH, upper + half),
        )
    log_median, log_sigma = run.problem.lognormals(centre(run)[None]).reshape(3, 2)[
        LOGNORMALS.index(name)
    ]
    low, high, first, last = special.ndtr(
        (np.log([lower, np.minimum(upper, most), least, most]) - log_median) / np.exp(log_sigma)
    )
    places = (low + (high - low) * np.random.default_rng(0).random(len(low)) - first) / (
        last - first
    )
    return special.ndtri(places[np.isfinite(places)].clip(1e-6, 1 - 1e-6))


def _lognormal_assumption(run: ClaimsRun, name: str) -> Assumption:
    """The fit has set the mean and the SD, so only the shape is tested."""
    scores = normal_scores(run, name)
    finding = normality(scores[:: 1 + len(scores) // _MOST_SCORES], _LEAST_CLAIMS)

    def doubt(p: str) -> str:
        return (
            f"The {NOUNS[name]} is not lognormal ({p}), so the share of claims that it hides is "
            "misjudged. See plot('distributions'). If channels or markets differ, fit each apart."
        )

    return Assumption(NOUNS[name], lambda: finding, doubt, finding[1])


def _worst_month(seen: Floats, expected: Floats) -> tuple[Finding, int]:
    """Test the totals by calendar month, by Pearson's sum and by the farthest of them."""
    month = period_of(seen).ravel()
    seen, expected = (np.bincount(month, cells.ravel()) * 1.0 for cells in (seen, expected))
    if (counted := expected >= _LEAST_EXPECTED).sum() < 4:
        return UNTESTED, 0
    scores = np.where(
        counted, 3 * (np.cbrt(seen + 1 / 3) / np.cbrt(expected + 1e-300) - 1) * np.sqrt(expected), 0
    )
    spread = special.chdtrc(counted.sum() - 1, total := float(scores @ scores))
    farthest = 2 * counted.sum() * special.ndtr(-np.abs(scores).max())
    return (total, float(min(2 * spread, 2 * farthest, 1))), int(np.abs(scores).argmax())


def _calendar_assumptions(run: ClaimsRun) -> list[Assumption]:
    records, (seen, expected) = run.problem.records, cohorts.cells(run)
    name, at_risk = records.calendar.name, _UNITS * expected
    seen = seen * (expected > 0)
    odd, flagged = odd_finding(seen, at_risk)
    step, (calendar, worst) = shipment_step(seen, at_risk), _worst_month(seen, expected)
    late = UNTESTED if "reported" in records.columns else shortfall(seen, at_risk, len(seen) - 1)

    def of_odd(p: str) -> str:
        return (
            f"The shipments of {listing(map(name, np.flatnonzero(flagged).tolist()), 4)} are out "
            f"of line with the others at the same ages ({p}). See plot('shipments'). Mark "
            "those units in a column, and add it to terms=."
        )

    def of_step(p: str) -> str:
        return (
            f"Shipments from {name(step.first)} on have {step.ratio:.2g} times the claims of "
            f"earlier ones, beyond what the model expects ({p}). Mark them in a column, and add "
            "it to terms=."
        )

    def of_calendar(p: str) -> str:
        return (
            f"Claims depend on the calendar month, most of all in {name(worst)} ({p}), as with "
            "seasons, a campaign or a backlog. The model has no such effect, so its intervals "
            "are too narrow, and most for single months."
        )

    def of_late(p: str) -> str:
        return (
            f"The latest months have too few claims ({p}), as a delay in reporting would cause, so "
            "the forecast is too low. Give reported=, or an earlier as_of=."
        )

    return [
        Assumption("odd shipments", lambda: odd, of_odd, odd[1], general=step.finding[1] < odd[1]),
        Assumption(
            "shipments alike",
            lambda: step.finding,
            of_step,
            step.finding[1],
            general=odd[1] <= step.finding[1],
        ),
        Assumption("calendar months", lambda: calendar, of_calendar, calendar[1], general=True),
        *[Assumption("late reports", lambda: late, of_late, late[1])]
        * ("reported" not in records.columns),
    ]


def _cost_assumption(run: ClaimsRun) -> Assumption:
    """Regress the ranks of the costs on the age and on the date, within each group."""
    records = run.problem.records
    told = ~np.isnan(records.claims.cost)
    group = np.unique(records.units.group[records.claims.units][told], return_inverse=True)[1]
    columns = pd.DataFrame(
        {"cost": records.claims.cost, "age": records.age_at_failure, "date": records.claims.failed}
    )[told].rank()
    centred, finding, way = columns - columns.groupby(group).transform("mean"), UNTESTED, ""
    if (df := len(group) - group.max(initial=0) - 1) >= _LEAST_CLAIMS and centred["cost"].any():
        scores = centred.corr()["cost"].drop("cost").fillna(0) * np.sqrt(df)
        worst = scores[name := scores.abs().idxmax()]
        finding = float(worst), min(4 * float(special.ndtr(-abs(worst))), 1.0)
        way = f"{'rises' if worst > 0 else 'falls'} with the {name} at failure"

    def doubt(p: str) -> str:
        return (
            f"A claim's cost {way} ({p}), but cost=True takes the past claims' mean, so answers "
            "in money are biased. Counts are not. Give cost= the price that you expect."
        )

    return Assumption("steady costs", lambda: finding, doubt, finding[1])


def usual_backtest(run: ClaimsRun) -> Backtest | None:
    """Go back six months, or a quarter of the history, by a quick method, if that can be done."""
    records = run.problem.records
    months = min(6, int((records.as_of - records.units.shipped.min()) / MONTH / 4))
    if (
        not months
        or (records.claims.known <= records.month_ends(-months, -months)[0]).sum() < _LEAST_CLAIMS
    ):
        return None
    options = {"draws": 400, "check_assumptions": False}
    try:
        with collected_warnings():
            return answers.backtest(
                run,
                months,
                lambda p: run_method(p, Checks(), "laplace", run.seed, "embedded", options),
            )
    except RelstanError:
        return None


class ClaimsChecks(RegressionChecks[ClaimsProblem]):
    """A regression's checks, and those of the claims' own assumptions."""

    def before(self, problem: ClaimsProblem, method: str, options: Options) -> Remarks:
        notes, cautions = super().before(problem, method, options)
        for name, seen in problem.observed.items():
            is_free = f"{name}_sigma" in problem.parameters.position
            if is_free and seen.count.sum() > 5 and not np.ptp(seen.upper[~seen.survived]):
                raise RelstanError(
                    f"The {NOUNS[name]} is the same in every claim, so no lognormal fits it. Leave "
                    "that column out, and move the dates by it if it is not 0."
                )
        return notes, cautions

    def assumptions(self, run: ClaimsRun) -> list[Assumption]:
        lifetimes = as_lifetimes(run)
        return [
            family_assumption(lifetimes),
            *TermTests(lifetimes).assumptions(),
            *(_lognormal_assumption(run, name) for name in run.problem.observed),
            *_calendar_assumptions(run),
            *([_cost_assumption(run)] if "cost" in run.problem.records.columns else []),
            backtest_assumption(lambda: usual_backtest(run)),
            *prior_assumption(run, lambda *_: ""),
        ]
