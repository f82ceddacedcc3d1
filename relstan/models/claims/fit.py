"""`ClaimsFit`: the claims to come."""

from functools import partial
from typing import Any

import pandas as pd

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.core.edit import Edit, Restatement
from relstan.core.fitting import run_method
from relstan.core.report import Brief
from relstan.inference.result import CLASSICAL
from relstan.life.life import Life
from relstan.life.population import Population
from relstan.life.quantity import Quantity
from relstan.models.claims.checks import ClaimsChecks, usual_backtest
from relstan.models.claims.plots import plot_distributions, plot_shipments
from relstan.models.claims.predict import answers, cohorts
from relstan.models.claims.predict.lives import as_lifetimes, life_at
from relstan.models.claims.problem import ClaimsProblem, ClaimsRun
from relstan.models.lifetime.fit import RegressionFit
from relstan.models.lifetime.plots.kinds import LIFETIME_PLOTS
from relstan.models.warranty.fit import ReturnsFit
from relstan.models.warranty.report import returns_sections
from relstan.models.warranty.returns import Returns, plot_returns
from relstan.models.warranty.stan import read_unclaimed
from relstan.output import page
from relstan.output.describe import as_shown
from relstan.output.display import facts_html
from relstan.output.plots.canvas import draw
from relstan.output.plots.estimates import ESTIMATE_PLOTS

_OF_THE_LIFE = ("probability", "reliability", "hazard", "density", "life_stress")


class ClaimsFit(ReturnsFit, RegressionFit, kind=ClaimsProblem.kind):
    """A fitted `ClaimsModel`. Its times are in months.

    Under ``wear="usage"``, `life` is in the units of usage, or in months at a usage rate, as in
    ``fit.life({"km": 2000})``.
    """

    _checks = ClaimsChecks()

    @classmethod
    def _read_edit(cls, like: Any, edit: Edit) -> Restatement:
        return read_unclaimed(like, edit)

    def _population(self, at: Any, new_batch: bool, all_batches: bool) -> Population:
        if new_batch or all_batches:
            raise self._refusal("A batch")
        return life_at(self._run, at)

    def _in_service(self, is_replaced: bool) -> tuple[Life, Floats, Floats]:
        raise RelstanError("The units' ages are not known one by one. Use returns(months).total.")

    def returns(
        self,
        periods: int = 12,
        *,
        cost: bool | float | None = None,
        shipments: Any = None,
        by: Any = None,
        seed: Any = None,
    ) -> Returns:
        """Predict the claims that are reported in each of the months after `as_of`.

        Parameters
        ----------
        periods : int
            The number of months.
        cost : bool or float, optional
            Answer in money. True takes the claims' own costs, with their spread.
        shipments : int, list of int, or a mapping by month, optional
            Units to be shipped in each month after the last in their table, with that month's
            mix of terms. For other terms, list them in that table with their future dates.
        by : str or list of str, optional
            Columns of the terms, for each of whose values to answer.
        seed : int, optional
            The default is the fit's, so the answer repeats.

        Returns
        -------
        Returns
            A `Quantity` with a row for each month, and a `total`. LB and UB are a prediction
            interval. Only a unit's first claim counts.

        Examples
        --------
        >>> fit.returns(12, cost=True, shipments=2500).total
        """
        found = answers.forecast(self._run, periods, shipments, cost, by, seed)
        return Returns(found, partial(cohorts.history, self._run))

    def unreported(
        self, *, cost: bool | float | None = None, by: Any = None, seed: Any = None
    ) -> Quantity:
        """Predict the covered failures by `as_of` that are not yet reported. See `returns`."""
        return Quantity(answers.unreported(self._run, cost, by, seed))

    def liability(
        self, *, cost: bool | float | None = None, by: Any = None, seed: Any = None
    ) -> Quantity:
        """Predict all the listed units' claims to come, the unreported too. See `returns`."""
        return Quantity(answers.liability(self._run, cost, by, seed))

    def per_unit(
        self,
        *,
        length: float | None = None,
        usage_limit: float | None = None,
        cost: bool | float | None = None,
        by: Any = None,
    ) -> Quantity:
        """Return the expected claims of a new unit over its whole cover, or their cost.

        Parameters
        ----------
        length, usage_limit : float, optional
            Another cover than the model's, in months and in usage. ``inf`` lifts a limit.
        cost, by : optional
            As for `returns`.

        Examples
        --------
        >>> fit.per_unit(length=60, cost=True) - fit.per_unit(cost=True)
        """
        return Quantity(answers.unit_cost(self._run, length, usage_limit, cost, by))

    def backtest(self, periods: int = 6, level: float = 0.95) -> pd.DataFrame:
        """Refit on what was known some months ago, and set that forecast beside what came.

        The shipments since then are taken as known, but for any with new terms.

        Returns
        -------
        pandas.DataFrame
            For each month the claims `observed`, and the forecast's Median, LB and UB.
            ``attrs["total"]`` has the same for their sum.
        """
        run = self._run
        options = run.options | {"check_assumptions": False}
        refit = partial(
            run_method,
            checks=self._checks,
            method=run.method,
            seed=run.seed,
            engine_name="embedded",
            given=options,
        )
        return answers.backtest(run, periods, refit).table(level)

    def plot(self, kind: str = "returns", ax: Any = None, **options: Any) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : str
            ``"returns"`` by month, past, backtest and forecast; ``"shipments"``, by month of
            shipping and age; ``"distributions"``, of lag, delay and usage; or a plot of the life or
            of the estimates, as for `Fit.plot`.
        ax : matplotlib.axes.Axes, optional
        **options
            ``level``, and for ``"returns"``, ``periods``, ``cost`` and ``shipments``.
        """
        return super().plot(kind, ax, **options)

    def _draw(self, kind: str, options: dict[str, Any]) -> Any:
        plots: dict[str, Any] = {
            "returns": _plot_returns,
            "shipments": plot_shipments,
            "distributions": plot_distributions,
        }
        plots |= {name: LIFETIME_PLOTS[name] for name in (*_OF_THE_LIFE, "priors")} | ESTIMATE_PLOTS
        return draw(
            plots, kind, as_lifetimes(self._run) if kind in _OF_THE_LIFE else self._run, options
        )

    def _report_sections(self, brief: Brief) -> list[str]:
        run, level, found = self._run, brief.level, self.returns(**brief.asked)
        records, asked = (
            run.problem.records,
            {n: v for n, v in brief.asked.items() if n in ("cost", "by")},
        )
        reserves = [self.unreported(**asked)] if "reported" in records.columns else []
        reserves += [self.liability(**asked)] if records.cover.has_end else []
        figures = [
            page.figure_html(
                partial(plot_shipments, run), "Claims by month of shipping, at several ages."
            ),
            page.figure_html(
                partial(self.plot, "probability", level=level),
                "The life, over the claims and the exposure that the fit implies.",
            ),
        ]
        if n := len(run.problem.observed):
            figures.append(
                page.figure_html(
                    partial(plot_distributions, run, level=level),
                    "Claims show a biased sample of each. The dashed line allows for that, and "
                    "should follow the bars.",
                    n,
                )
            )
        return [
            *returns_sections(found, usual_backtest(run), level),
            *(
                part
                for answer in reserves
                for part in page.display_sections(answer._display(level))
            ),
            page.heading("Data as read, model and priors"),
            facts_html(run.problem.facts(with_priors=run.method not in CLASSICAL)),
            *page.estimate_sections(as_shown(run), level),
            page.heading("Plots"),
            page.gallery(figures),
        ]


def _plot_returns(
    run: ClaimsRun,
    ax: Any = None,
    periods: int = 12,
    cost: Any = None,
    shipments: Any = None,
    level: float = 0.95,
) -> Any:
    found = answers.forecast(run, periods, shipments, cost, None, None)
    return plot_returns(cohorts.history(run), found, ax, level, usual_backtest(run))
