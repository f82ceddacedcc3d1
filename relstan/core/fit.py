"""`Fit`: what the result of any method on any model can do."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats, Ints
from relstan.basics.disk import PathLike
from relstan.basics.errors import RelstanError, collected_warnings, unknown, warn, whole_number
from relstan.core.assumptions import assumption_table
from relstan.core.checks import Checks
from relstan.core.edit import Edit, Restatement
from relstan.core.parameter import parameter_answer
from relstan.core.reporting import Reported
from relstan.inference.importance import MOST_PARETO_K
from relstan.inference.result import CLASSICAL, Doubt, Optimum
from relstan.life.answer import Answer, read_points
from relstan.life.changing_stress import stepped
from relstan.life.life import Life
from relstan.life.population import Population
from relstan.life.quantity import Quantity
from relstan.life.simulation import generator
from relstan.output import describe
from relstan.output.display import Display
from relstan.output.plots.canvas import draw, mark_doubts
from relstan.output.plots.estimates import ESTIMATE_PLOTS
from relstan.posterior import inference_data, storage, summary
from relstan.posterior.moments import noisy_rows
from relstan.posterior.problem import Facts
from relstan.posterior.run import Run
from relstan.posterior.storage import Saved


class _FitType(type):
    def __getattr__(cls, name: str) -> Any:
        # Released programs may call Fit.membership(fit), which only a LifetimeFit now has.
        if name == "membership" and cls is Fit:
            return lambda self: self.membership()
        raise AttributeError(f"type object {cls.__name__!r} has no attribute {name!r}")

    def __dir__(cls) -> list[str]:
        return [*super().__dir__(), *["membership"] * (cls is Fit)]


class Fit(Reported, metaclass=_FitType):
    """A fitted model, from a model's `fit` or from `load`.

    Printing it shows the data as read, the priors, the table and any warnings. Each model
    has a subclass, which adds its answers and refuses those that it cannot give.
    """

    _by_kind: ClassVar[dict[str, type["Fit"]]] = {}
    _checks: ClassVar[Checks[Any]] = Checks()

    def __init_subclass__(cls, kind: str | None = None) -> None:
        """Register a subclass for the `kind` of saved file that it opens."""
        if kind is not None:
            Fit._by_kind[kind] = cls

    def __init__(self, run: Run[Any]) -> None:
        self._run = run

    @classmethod
    def _from_saved(cls, saved: Saved) -> Self:
        return cls(cls._with_doubts(saved)[0])

    @classmethod
    def _with_doubts(cls, saved: Saved) -> list[Run]:
        """Return the runs. Those of a format that held no doubts are tested now."""
        return [
            run
            if saved.has_doubts
            else replace(run, result=replace(run.result, doubts=cls._checks.doubts(run)))
            for run in saved.runs
        ]

    @classmethod
    def _read_edit(cls, like: Any, edit: Edit) -> Restatement:
        """Return the problem that an edited copy of the plain program of `like` amounts to.

        With this one hook, ``StanModel(like=)`` has all the answers of this kind of fit.
        """
        raise RelstanError(f"like= cannot be used with {like.title}. Leave it out.")

    @property
    def _answering(self) -> "Fit":
        """The fit that gives the answers: for an edited program, that of the model it is like."""
        return self

    def _saved(self) -> Saved:
        return Saved(self._runs)

    @property
    def _runs(self) -> list[Run[Any]]:
        """The independent runs that make the fit. Nearly every model has one."""
        return [self._run]

    def _label(self, run: Run, text: str) -> str:
        """Return a row's name or a remark, as it stands among those of all the runs."""
        return text

    def _table(self, table: Callable[[Run], Any], axis: Any = 0) -> Any:
        """Return a table of all the runs, given that of one."""
        return table(self._run)

    def _refusal(self, what: str) -> RelstanError:
        """Return the error for something that this kind of fit cannot give."""
        return RelstanError(f"{what} cannot be used with {self._title}.")

    def _compared(self) -> list[Run]:
        """Return the runs whose likelihoods `compare` adds up."""
        return self._runs

    @property
    def _title(self) -> str:
        return self._run.problem.title

    def _facts(self, with_priors: bool) -> Facts:
        return self._run.problem.facts(with_priors)

    @property
    def method(self) -> str:
        """The method's name; after ``auto``, that of the one it chose."""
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
    def _cautions(self) -> list[str]:
        return [self._label(run, said) for run in self._runs for said in run.result.cautions]

    @property
    def _doubts(self) -> list[Doubt]:
        return [
            Doubt(self._label(run, doubt.check), self._label(run, doubt.text), doubt.p_value)
            for run in self._runs
            for doubt in run.result.doubts
        ]

    @property
    def _notes(self) -> list[str]:
        return [self._label(run, said) for run in self._runs for said in run.result.notes]

    @property
    def notes(self) -> list[str]:
        """Everything that the fit warned of, noted or doubted."""
        return self._cautions + self._notes + [doubt.text for doubt in self._doubts]

    @property
    def acceptance_rate(self) -> float | None:
        """The share of proposals kept (for NUTS, its mean statistic); None for an optimiser."""
        if "acceptance_rate" not in self._run.result.figures:
            return None
        return fmean(run.result.figures["acceptance_rate"] for run in self._runs)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, one chain after another, with the summary's rows as columns."""
        return self._table(summary.draws_frame, 1).iloc[: min(len(r.estimates) for r in self._runs)]

    @property
    def log_likelihood(self) -> float:
        """The log likelihood at the optimum; for a sampler, at the mode that it started from."""
        total = 0.0
        for run in self._runs:
            optimum = _optimum(run)
            known = optimum.log_likelihood
            total += run.problem.log_likelihood(optimum.estimates) if known is None else known
        return total

    @property
    def iterates(self) -> pd.DataFrame:
        """The optimiser's way to the mode, a row for each step."""
        return self._table(
            lambda run: pd.DataFrame(run.problem.parameters.rows(_optimum(run).iterates)), 1
        )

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
            ESS, LB, Median, UB and Rhat. Printing leaves out a Mean or an SD that the draws
            cannot estimate; this table keeps it.
        """
        return self._table(lambda run: summary.summarise(run, level, stationary))

    def _estimates(self, level: float = 0.95) -> pd.DataFrame:
        """Return the table whose columns are the same for every method."""
        return pd.concat(
            summary.estimates_table(run, level).rename(index=partial(self._label, run))
            for run in self._runs
        )

    def parameter(self, name: str, at: Any = None) -> Quantity:
        """Return one row of the table as a `Quantity`, for its estimators and intervals.

        Parameters
        ----------
        name : str
            A row, or ``"scale"`` in a model with no terms.
        at : mapping or DataFrame, optional
            For a parameter in ``vary``: the conditions at which to give it.

        Examples
        --------
        >>> fit.parameter("defective", {"vendor": ["A", "B"]})
        """
        return Quantity(self._parameter(name, at))

    def _parameter(self, name: str, at: Any) -> Answer:
        if at is not None:
            raise RelstanError(f"vary= does not name {name}, so it takes no conditions.")
        return parameter_answer(self._run, name, self._doubts)

    def as_prior(self, weight: float = 1.0, rows: Any = None) -> dict[str, str]:
        """Return the posterior, with its correlations and its skew, as ``priors`` for a later fit.

        Parameters
        ----------
        weight : float
            From 0 to 1: the power to which it is raised. At 0.5 it counts as half its data.
        rows : list of str, optional
            Carry only these rows of the table, such as the shape and an activation energy.

        Examples
        --------
        >>> Model("hours ~ 1", new, family="weibull", priors=earlier.as_prior(0.5, ["shape"]))
        """
        return self._as_prior(weight, rows)

    def _as_prior(self, weight: Any, rows: Any) -> dict[str, str]:
        raise self._refusal("as_prior")

    def best_draw(self) -> pd.Series:
        """Return the draw of highest density in the natural parameters.

        Under flat priors it approaches the MLE, and otherwise the MAP.
        """
        return self._table(summary.best_draw)

    def log_evidence(self) -> float:
        """Return the log marginal likelihood, the integral of likelihood × prior.

        A ``laplace`` fit uses Laplace's formula, and a sampled one importance sampling.
        """
        if self._run.is_prior:
            raise RelstanError("With prior_only=True there is no evidence. Fit without it.")
        parts = [run.problem.evidence(run.method, run.result, run.seed) for run in self._runs]
        if (pareto_k := max(part.pareto_k for part in parts)) > MOST_PARETO_K:
            warn(
                f"The evidence is unreliable: its Pareto k is {pareto_k:.2f}, above "
                f"{MOST_PARETO_K}. Compare by LOO instead."
            )
        return sum(part.value for part in parts)

    def goodness_of_fit(self) -> pd.DataFrame:
        """Test everything that the model assumes, under any censoring and truncation.

        Returns
        -------
        pandas.DataFrame
            A `statistic` and its `p_value` for each check, such as ``family``, ``prior``,
            ``trend in x`` and ``spread across x``. A small p-value means a misfit. NaN means that
            the data leave nothing to test, as with few distinct failure times.
        """
        return self._goodness_of_fit()

    def _goodness_of_fit(self) -> pd.DataFrame:
        if self._run.is_prior:
            raise RelstanError("With prior_only=True nothing was fitted. See plot('predictive').")
        with collected_warnings(), np.errstate(all="ignore"):
            return assumption_table(self._checks.assumptions(self._run))

    def life(
        self,
        at: Any = None,
        *,
        new_batch: bool = False,
        all_batches: bool = False,
        from_ages: Any = None,
    ) -> Life:
        """Return the life distribution under some conditions.

        Parameters
        ----------
        at : mapping or DataFrame, optional
            A value, or a list of values, for each covariate and for the batch.
        new_batch : bool
            Answer for a batch not yet made, with the spread between batches in the intervals.
        all_batches : bool
            Answer for the mixture over all batches.
        from_ages : list of float, optional
            Make the conditions steps in one life, each from the matching age. The first is 0.

        Examples
        --------
        >>> fit.life({"kv": 20}).quantile(0.1)
        >>> fit.life({"kv": [20, 30]}, from_ages=[0, 500]).reliability(600)
        """
        return self._life(self._population(at, new_batch, all_batches), from_ages)

    def _population(self, at: Any, new_batch: bool, all_batches: bool) -> Population:
        raise self._refusal("life")

    def _life(self, population: Population, from_ages: Any) -> Life:
        """Return life at each condition, or the one life that passes through them `from_ages`."""
        if from_ages is None:
            return Life._of(population)
        self._check_steps(population.conditions)
        starts = read_points(
            from_ages,
            population.time_name,
            "an age of 0 or more in from_ages",
            unit=population.unit,
        )
        return Life._of(stepped(population, starts.to_numpy()))

    def _check_steps(self, conditions: pd.DataFrame) -> None:
        raise self._refusal("from_ages=")

    def forecast(self, horizon: Any, *, seed: Any = None, **options: Any) -> Quantity:
        """Predict how many of the data's survivors fail within a further time.

        Each stays at its last stress. The `options` are ``replace``, ``length``, ``failure_cost``,
        ``preventive_age`` and ``planned_cost``, as for `Life.forecast`, which takes other units.
        """
        known = ("replace", "length", "failure_cost", "preventive_age", "planned_cost")
        for name in options.keys() - known:
            raise unknown("keyword of forecast:", name, [*known, "seed"])
        life, ages, count = self._in_service(bool(options.get("replace")))
        return life.forecast(horizon, ages, count, seed=seed, **options)

    @staticmethod
    def _refuse_options(options: dict[str, Any]) -> None:
        """For a model whose forecast is its own."""
        for name in options:
            raise RelstanError(
                f"This model's forecast takes no {name}=. For new units, see Life.forecast."
            )

    def _in_service(self, is_replaced: bool) -> tuple[Life, Floats, Floats]:
        """Return the survivors' life, ages and counts."""
        raise self._refusal("forecast")

    def replicate(self, n: int = 100, *, seed: Any = None) -> pd.DataFrame:
        """Simulate the data again `n` times, each from one draw and censored as the data are.

        Returns
        -------
        pandas.DataFrame
            The columns that the model read, and ``replicate``, which counts from 0.
        """
        rng = generator(seed)
        draws = rng.permutation(len(self._run.estimates))
        return self._replicate(np.resize(draws, whole_number("n", n, 1)), rng)

    def _replicate(self, draws: Ints, rng: np.random.Generator) -> pd.DataFrame:
        raise self._refusal("replicate")

    def plot(self, kind: str = "probability", ax: Any = None, **options: Any) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : str
            Against the data: ``"probability"``, ``"reliability"``, ``"life_stress"``,
            ``"residuals"``, ``"predictive"``. At the tested conditions: ``"hazard"``,
            ``"density"``. With a panel for each estimate: ``"marginals"``, ``"priors"``,
            ``"trace"``, ``"iterates"``.
        ax : matplotlib.axes.Axes, or one for each panel, optional
        **options
            ``level`` for bands, ``names`` for panels, ``max_hazard`` for the hazard, ``at`` for
            the probability plot, and ``stress``, ``at`` and ``mean`` for life against stress.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for a plot with panels
        """
        return mark_doubts(self._draw(kind, {"ax": ax, **options}), self._doubts)

    def _draw(self, kind: str, options: dict[str, Any]) -> Any:
        return draw(ESTIMATE_PLOTS, kind, self._run, options)

    def to_arviz(
        self, *, log_likelihood: bool = False, predictive: bool = False, prior: "Fit | None" = None
    ) -> Any:
        """Return the draws, sampler statistics and data for ArviZ.

        After ``prior_only=True`` the groups are ``prior`` and ``prior_predictive``.

        Parameters
        ----------
        log_likelihood : bool
            Add each unit's log likelihood at each draw, as ``arviz.loo`` needs.
        predictive : bool
            Add ``posterior_predictive``: a replicate of the data at each draw.
        prior : Fit, optional
            The same model with ``prior_only=True``, whose groups are added.

        Returns
        -------
        arviz.InferenceData, or under ArviZ 1.x an xarray.DataTree
        """
        if prior is not None and not (isinstance(prior, Fit) and prior._run.is_prior):
            raise RelstanError("prior= takes the result of model.fit(prior_only=True).")
        groups: dict[str, Any] = {}
        for fit in [prior] * (prior is not None) + [self]:
            assert fit is not None
            found = fit._arviz_groups(log_likelihood and fit is self)
            found |= fit._predictive_groups() if predictive else {}
            groups |= inference_data.as_prior(found) if fit._run.is_prior else found
        return inference_data.to_arviz(groups)

    def _predictive_groups(self) -> dict[str, Any]:
        raise self._refusal("predictive=True")

    def _arviz_groups(self, log_likelihood: bool) -> dict[str, Any]:
        return inference_data.arviz_groups(self._run, log_likelihood)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `load` and ArviZ open. An old file is replaced whole."""
        storage.save(path, self._saved(), self._arviz_groups(False))

    def _display(self, level: float = 0.95, stationary: bool = False) -> Display:
        shown = {id(run): describe.shown_summary(run, level, stationary) for run in self._runs}
        return describe.FitDisplay(
            self._title,
            [*self._facts(self.method not in CLASSICAL), *describe.run_facts(self._runs)],
            self._table(lambda run: shown[id(run)].drop(describe.extra_rows(run))),
            [
                *(f"Warning: {said}" for said in self._cautions),
                *(f"Doubt: {doubt.text}" for doubt in self._doubts),
                *(f"Note: {said}" for said in self._notes),
            ],
            self._table(lambda run: noisy_rows(describe.as_shown(run))),
            shown=self._table(lambda run: shown[id(run)]),
        )


def _optimum(run: Run) -> Optimum:
    if run.result.optimum is None:
        raise RelstanError(
            "This fit has no optimum: a sampler seeks none where units or batches have effects. "
            "Its draws hold Deviance."
        )
    return run.result.optimum
