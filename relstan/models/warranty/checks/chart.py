"""What the fit of a chart assumes: its shipments' lives, its reports, and that it forecasts."""

import numpy as np

from relstan.basics.errors import listing
from relstan.core.assumptions import UNTESTED, Assumption
from relstan.models.lifetime.checks.lifetimes import family_assumption
from relstan.models.lifetime.checks.priors import prior_assumption
from relstan.models.lifetime.checks.refit import movement
from relstan.models.lifetime.checks.regression import RegressionChecks
from relstan.models.lifetime.checks.terms import TermTests
from relstan.models.warranty.backtest import usual_backtest
from relstan.models.warranty.checks.calendar import (
    last_complete,
    period_of,
    shipment_step,
    shortfall,
)
from relstan.models.warranty.checks.shipments import odd_finding
from relstan.models.warranty.lives import as_lifetimes, relative_risk
from relstan.models.warranty.problem import Warranty
from relstan.models.warranty.returns import backtest_assumption
from relstan.posterior.run import Run

_MOST_ODD = 2
_SUSPECT = 0.01  # the p-value of a delay at which the latest periods are kept out of other tests


class ChartChecks(RegressionChecks[Warranty]):
    """A regression's checks, and those of the calendar."""

    def assumptions(self, run: Run[Warranty]) -> list[Assumption]:
        lifetimes, has_delay = as_lifetimes(run), run.problem.spec.has_delay
        return [
            family_assumption(lifetimes),
            *(TermTests(lifetimes).assumptions() if run.problem.chart.covariates else []),
            *_calendar_assumptions(run),
            backtest_assumption(lambda: usual_backtest(run)),
            *prior_assumption(run, (lambda *_: "") if has_delay else movement),
        ]


def _calendar_assumptions(run: Run[Warranty]) -> list[Assumption]:
    """The tests allow for what the terms and the delay already explain."""
    problem, chart = run.problem, run.problem.chart
    returns, at_risk, name = chart.returns, chart.at_risk * relative_risk(run), chart.calendar.name
    is_estimated = "delay_median" in problem.parameters.position
    delay = UNTESTED if is_estimated else shortfall(returns, at_risk, chart.last)
    complete = last_complete(returns, at_risk, chart.last) if delay[1] < _SUSPECT else chart.last
    is_in = period_of(returns) <= complete
    # A bad month or two would pass for a step, so they are left out if they explain more.
    odd, flagged = odd_finding(returns * is_in, at_risk * is_in)
    step = shipment_step(returns * is_in, at_risk * is_in)
    odd = odd if flagged.sum() <= _MOST_ODD else UNTESTED
    if odd[1] < step.finding[1]:
        is_in &= ~flagged[:, None]
        step = shipment_step(returns * is_in, at_risk * is_in)

    def of_odd(p: str) -> str:
        return (
            f"The shipments of {listing(map(name, np.flatnonzero(flagged).tolist()))} are out of "
            f"line with the others at the same ages ({p}), and the forecast does not allow for it. "
            "See by_shipment(). Mark them in a column of the chart, and add it to terms= (--terms)."
        )

    def of_delay(p: str) -> str:
        end, has_delay = name(last_complete(returns, at_risk, chart.last)), problem.spec.has_delay
        return (
            f"The periods after {end} have too few returns ({p}), as a "
            f"{'longer ' * has_delay}delay in reporting would cause, so the forecast is too low. "
            "Give delay=True (--delay)"
            + " with ages='interval'" * (chart.ages == "exact")
            + (" to estimate it." if has_delay else ", or leave their columns out of the chart.")
        )

    def of_step(p: str) -> str:
        beyond = ", beyond what the terms explain" * bool(chart.covariates)
        return (
            f"Shipments from {name(step.first)} on come back at {step.ratio:.2g} times the rate of "
            f"earlier ones of the same age{beyond} ({p}), and the forecast does not allow for it. "
            f"Give step={name(step.first)!r} (--step), or name what changed in terms=."
        )

    return [
        *[Assumption("late reports", lambda: delay, of_delay, delay[1])] * (not is_estimated),
        Assumption("shipments alike", lambda: step.finding, of_step, step.finding[1]),
        Assumption("odd shipments", lambda: odd, of_odd, odd[1], general=True),
    ]
