"""`Fit`: the result of any method."""

from pathlib import Path
from typing import Any

import pandas as pd

from relstan.answers.life import Life
from relstan.answers.quantity import Quantity
from relstan.basics.arrays import Mask
from relstan.basics.disk import PathLike
from relstan.basics.errors import RelstanError, warn
from relstan.data.lifetimes import Lifetimes
from relstan.data.sample import take_rows
from relstan.inference.importance import MOST_PARETO_K
from relstan.inference.result import Optimum
from relstan.inference.run import Run
from relstan.life.fitted import at_conditions, at_covariates
from relstan.output import describe
from relstan.output.display import Display, Displayed
from relstan.output.plots.canvas import draw
from relstan.output.plots.kinds import FIT_PLOTS
from relstan.output.report import write_report
from relstan.posterior import inference_data, storage, summary
from relstan.posterior.evidence import evidence


class Fit(Displayed):
    """A fitted model, from `Model.fit` or `load`.

    Printing it shows the data as read, the priors, the table and any warnings.
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def method(self) -> str:
        """The method's name."""
        return self._run.method

    @property
    def seed(self) -> int:
        """The seed, whether given or made, that repeats these draws."""
        return self._run.seed

    @property
    def engine(self) -> str:
        """The engine that made the fit, with its version."""
        return self._run.engine

    @property
    def engine_result(self) -> Any:
        """The cmdstanpy result of a CmdStan fit; None for other fits and for loaded ones."""
        return self._run.result.native

    @property
    def notes(self) -> list[str]:
        """Everything that the fit warned of or noted."""
        return self._run.result.cautions + self._run.result.notes

    @property
    def acceptance_rate(self) -> float | None:
        """The share of proposals kept (for NUTS, its mean statistic); None for an optimiser."""
        rate = self._run.result.figures.get("acceptance_rate")
        return None if rate is None else float(rate)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, one chain after another, with the summary's rows as columns."""
        return summary.draws_frame(self._run)

    @property
    def log_likelihood(self) -> float:
        """The log likelihood at the optimum; for a sampler, at the mode that it started from."""
        optimum = self._optimum()
        if optimum.log_likelihood is None:
            return self._run.problem.log_likelihood(optimum.estimates)
        return optimum.log_likelihood

    @property
    def iterates(self) -> pd.DataFrame:
        """The optimiser's way to the mode, a row for each step."""
        return pd.DataFrame(self._run.problem.parameters.rows(self._optimum().iterates))

    def _optimum(self) -> Optimum:
        if self._run.result.optimum is None:
            raise RelstanError("A fit with batch effects has no optimum. Its draws hold Deviance.")
        return self._run.result.optimum

    def summary(self, level: float = 0.95, *, stationary: bool = False) -> pd.DataFrame:
        """Return the table of estimates.

        Parameters
        ----------
        level : float
            The probability between LB and UB.
        stationary : bool
            Drop leading tenths of the chains, up to half, until in every row the first tenth
            left has a mean within 3 Monte Carlo errors of that of the last half, and
            R-hat of what is left is below 1.05.

        Returns
        -------
        pandas.DataFrame
            Mode, SD, LB and UB for ``mle``, ``map`` and ``laplace``. Otherwise Mean, SD, MCSE,
            ESS, LB, Median, UB and Rhat.
        """
        return summary.summarise(self._run, level, stationary)

    def best_draw(self) -> pd.Series:
        """Return the draw of highest density in the natural parameters.

        Under flat priors it approaches the MLE, and otherwise the MAP.
        """
        return summary.best_draw(self._run)

    def log_evidence(self) -> float:
        """Return the log marginal likelihood, the integral of likelihood × prior.

        A ``laplace`` fit uses Laplace's formula, and a sampled one importance sampling.
        """
        found = evidence(self._run)
        if found.pareto_k > MOST_PARETO_K:
            warn(
                f"The evidence is unreliable: its Pareto k is {found.pareto_k:.2f}, above "
                f"{MOST_PARETO_K}. Compare by LOO instead."
            )
        return found.value

    def life(self, at: Any = None, *, new_batch: bool = False) -> Life:
        """Return the life distribution under some conditions.

        Parameters
        ----------
        at : mapping or DataFrame, optional
            A value, or a list of values, for each covariate and for the batch.
        new_batch : bool
            Answer for a batch not yet made, with the spread between batches in the intervals.

        Examples
        --------
        >>> fit.life({"kv": 20}).quantile(0.1)
        """
        return Life._of(at_conditions(self._run, at, new_batch))

    def forecast(self, horizon: Any, *, seed: Any = None) -> Quantity:
        """Predict how many of the data's survivors fail within a further time.

        For other units, see `Life.forecast`.
        """
        sample = self._run.problem.sample
        rows = survivors(sample.lifetimes)
        covariates = take_rows(sample.covariates, rows)
        life = Life._of(at_covariates(self._run, covariates, int(rows.sum()) if covariates else 1))
        in_service = sample.lifetimes.take(rows)
        return life.forecast(horizon, in_service.lower, in_service.count, seed=seed)

    def plot(self, kind: str = "probability", ax: Any = None, **options: Any) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : str
            Against the data: ``"probability"``, ``"reliability"``, ``"life_stress"``,
            ``"residuals"``. At the tested conditions: ``"hazard"``, ``"density"``. With a panel
            for each estimate: ``"marginals"``, ``"priors"``, ``"trace"``, ``"iterates"``.
        ax : matplotlib.axes.Axes, or one for each panel, optional
        **options
            ``level`` for bands, ``names`` for panels, ``max_hazard`` for the hazard, and
            ``stress``, ``at`` and ``mean`` for life against stress.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for a plot with panels
        """
        return draw(FIT_PLOTS, kind, self._run, {"ax": ax, **options})

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """Return the draws, sampler statistics and data for ArviZ.

        Parameters
        ----------
        log_likelihood : bool
            Add each unit's log likelihood at each draw, as ``arviz.loo`` needs.

        Returns
        -------
        arviz.InferenceData, or under ArviZ 1.x an xarray.DataTree
        """
        return inference_data.to_arviz(inference_data.arviz_groups(self._run, log_likelihood))

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `load` and ArviZ open. An old file is replaced whole."""
        storage.save(path, storage.Saved([self._run]), inference_data.arviz_groups(self._run))

    def report(self, path: PathLike, at: Any = None, *, new_batch: bool = False) -> Path:
        """Write one self-contained HTML page, and return its path.

        Parameters
        ----------
        path : path
        at, new_batch : optional
            The conditions of its B-lives, as for `life`. The default is those tested.
        """
        population = (
            None if at is None and not new_batch else at_conditions(self._run, at, new_batch)
        )
        return write_report(path, {"": self._run}, population)

    def _display(self, level: float = 0.95, stationary: bool = False) -> Display:
        return describe.fit_display(self._run, level, stationary)


def survivors(lifetimes: Lifetimes) -> Mask:
    """Return the rows still in service."""
    if not lifetimes.survived.any():
        raise RelstanError(
            "Every unit in the data has failed. For other units use life.forecast(horizon, ages)."
        )
    return lifetimes.survived
