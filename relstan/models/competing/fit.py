"""`ModesFit`: the product, from the fits of its failure modes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats
from relstan.basics.disk import PathLike
from relstan.basics.errors import RelstanError, listing
from relstan.core.fit import Fit
from relstan.core.report import Brief, Measure
from relstan.inference.result import Doubt
from relstan.life import questions
from relstan.life.answer import read_points
from relstan.life.life import Life
from relstan.life.population import Population, system
from relstan.life.quantity import Quantity
from relstan.models.competing.data import any_mode, mode_named
from relstan.models.competing.plots import MODES_PLOTS
from relstan.models.lifetime.checks.regression import LifetimeChecks
from relstan.models.lifetime.fit import LifetimeFit
from relstan.models.lifetime.plots.kinds import LIFETIME_PLOTS
from relstan.models.lifetime.predict.conditions import at_conditions
from relstan.models.lifetime.predict.service import in_service, survivors
from relstan.models.lifetime.problem.regression import RegressionRun
from relstan.models.lifetime.report import model_sections, tested_sections, use_sections
from relstan.output.plots.canvas import draw
from relstan.output.plots.estimates import ESTIMATE_PLOTS
from relstan.posterior.inference_data import by_chain
from relstan.posterior.problem import Facts, Problem
from relstan.posterior.run import Run
from relstan.posterior.storage import Saved
from relstan.posterior.summary import rows_by_chain

TITLE = "Competing failure modes"


def _aim(mode: str) -> str:
    return f"Give a keyword to this mode alone, as keyword={{{mode!r}: value}}."


def facts_by_mode(problems: Mapping[str, Problem], with_priors: bool = True) -> Facts:
    """Return each mode's facts, under its name."""
    return [
        fact
        for mode, problem in problems.items()
        for fact in [("Mode", f"{mode}, {problem.title}"), *problem.facts(with_priors)]
    ]


class ModesFit(Fit, kind="modes"):
    """A fit of competing failure modes, from `ModesModel.fit` or `load`.

    Its tables have a level for the mode.

    Attributes
    ----------
    fits : dict of LifetimeFit
        Each mode's own fit, with all its plots and answers.
    """

    _checks = LifetimeChecks()

    def __init__(self, fits: Mapping[str, LifetimeFit]) -> None:
        self.fits = dict(fits)
        self._by_mode: dict[str, RegressionRun] = {mode: fit._run for mode, fit in fits.items()}
        super().__init__(self._runs[0])

    @classmethod
    def _from_saved(cls, saved: Saved) -> Self:
        return cls(dict(zip(saved.modes, map(LifetimeFit, cls._with_doubts(saved)), strict=True)))

    def _saved(self) -> Saved:
        return Saved(self._runs, list(self.fits))

    @property
    def _runs(self) -> list[Run[Any]]:
        return list(self._by_mode.values())

    def _label(self, run: Run, text: str) -> str:
        return next(f"{mode}: {text}" for mode, other in self._by_mode.items() if other is run)

    @property
    def _cautions(self) -> list[str]:
        """One that all the modes share, such as one about the data, is said once, with no label."""
        first, *others = (run.result.cautions for run in self._runs)
        shared = [said for said in first if others and all(said in other for other in others)]
        return shared + [
            self._label(run, said)
            for run in self._runs
            for said in run.result.cautions
            if said not in shared
        ]

    @property
    def _doubts(self) -> list[Doubt]:
        return [
            Doubt(f"{mode}: {doubt.check}", f"{mode}: {doubt.text} {_aim(mode)}", doubt.p_value)
            for mode, run in self._by_mode.items()
            for doubt in run.result.doubts
        ]

    def _table(self, table: Callable[[Run], Any], axis: Any = 0) -> Any:
        tables = {mode: table(run) for mode, run in self._by_mode.items()}
        return pd.concat(tables, names=["mode", "parameter"], axis=axis)

    @property
    def _title(self) -> str:
        return TITLE

    def _facts(self, with_priors: bool) -> Facts:
        return facts_by_mode({m: run.problem for m, run in self._by_mode.items()}, with_priors)

    @property
    def engine_result(self) -> None:
        """None: each of `fits` has its own."""

    def _goodness_of_fit(self) -> pd.DataFrame:
        return pd.concat({m: fit.goodness_of_fit() for m, fit in self.fits.items()}, names=["mode"])

    def _arviz_groups(self, log_likelihood: bool) -> dict[str, Any]:
        if log_likelihood:
            raise RelstanError("Take the log likelihood of each mode, or use rs.compare.")
        rows = {self._label(r, n): d for r in self._runs for n, d in rows_by_chain(r).items()}
        shortest = min(draws.shape[1] for draws in rows.values())
        groups = {"posterior": by_chain({n: draws[:, :shortest] for n, draws in rows.items()})}
        if all("diverging" in run.result.statistics for run in self._runs):
            diverged = [run.result.statistics["diverging"][:, :shortest] for run in self._runs]
            groups["sample_stats"] = by_chain({"diverging": np.any(diverged, axis=0)})
        return groups

    def membership(self) -> NoReturn:
        """Refuse: a mixture's components belong to one of the `fits`."""
        raise RelstanError("Components belong to one mode. Ask fits[mode].membership().")

    def parameter(self, name: str, at: Any = None) -> NoReturn:
        """Refuse: a parameter belongs to one of the `fits`."""
        raise RelstanError(f"A parameter belongs to one mode. Ask fits[mode].parameter({name!r}).")

    def _check_steps(self, conditions: pd.DataFrame) -> None:
        for fit in self.fits.values():
            fit._check_steps(conditions)

    def _population(
        self, at: Any, new_batch: bool, all_batches: bool, without: Any = ()
    ) -> Population:
        gone = without if pd.api.types.is_list_like(without) else [without]
        dropped = {mode_named(mode, list(self._by_mode)) for mode in gone}
        kept = [mode for mode in self._by_mode if mode not in dropped]
        if not kept:
            raise RelstanError("Without all of its modes the product never fails. Keep one.")
        alike = len({tuple(run.problem.sample.covariates) for run in self._by_mode.values()}) == 1
        parts = [
            at_conditions(self._by_mode[mode], at, new_batch, alike, all_batches) for mode in kept
        ]
        product = system(len(parts), parts, f"the modes {', '.join(kept)} together")
        labels = tuple(f"{mode}: " for mode in kept)
        return replace(product, doubts=tuple(d for d in self._doubts if d.check.startswith(labels)))

    def life(
        self,
        at: Any = None,
        *,
        without: Any = (),
        new_batch: bool = False,
        all_batches: bool = False,
        from_ages: Any = None,
    ) -> Life:
        """Return the product's life, or its life `without` a mode or a list of modes.

        `at`, `new_batch`, `all_batches` and `from_ages` are as for `Fit.life`.
        """
        return self._life(self._population(at, new_batch, all_batches, without), from_ages)

    def shares(
        self, t: Any, at: Any = None, *, new_batch: bool = False, all_batches: bool = False
    ) -> Quantity:
        """Return each mode's share of the failures that have happened by the time `t`."""
        population = self._population(at, new_batch, all_batches)
        times = read_points(
            t, population.time_name, "a positive time", zero=False, unit=population.unit
        )
        return Quantity(questions.shares(population, list(self._by_mode), times))

    def _in_service(self, is_replaced: bool) -> tuple[Life, Floats, Floats]:
        runs = self._by_mode.values()
        product = any_mode([run.problem.sample.unmerged()[0] for run in runs])
        rows = survivors(product.survived)
        parts = [in_service(run, run.problem.sample.source_row[rows], is_replaced) for run in runs]
        life = Life._of(replace(system(len(parts), parts, ""), doubts=tuple(self._doubts)))
        return life, product.lower[rows], product.count[rows]

    def plot(self, kind: str = "reliability", ax: Any = None, **options: Any) -> Any:
        """Draw the product's ``"reliability"`` over its data, or each mode's ``"hazard"``.

        The options are ``level``, and for the hazard ``at``, one condition.
        """
        return super().plot(kind, ax, **options)

    def _draw(self, kind: str, options: dict[str, Any]) -> Any:
        if kind not in MODES_PLOTS and kind in LIFETIME_PLOTS | ESTIMATE_PLOTS:
            raise RelstanError(f"The {kind} plot is of one mode. Ask fits[mode].plot({kind!r}).")
        return draw(MODES_PLOTS, kind, self._by_mode, options)

    def report(
        self,
        path: PathLike,
        at: Any = None,
        *,
        title: str | None = None,
        level: float = 0.95,
        requirement: str | None = None,
        without: Any = None,
        new_batch: bool = False,
        all_batches: bool = False,
        from_ages: Any = None,
    ) -> Path:
        """Write one self-contained HTML page, with a section for each mode. See `Fit.report`."""
        use = {"new_batch": new_batch, "all_batches": all_batches, "from_ages": from_ages}
        brief = Brief.checked(title, level, requirement, at=at, without=without, **use)
        return self._report(path, brief)

    def _measure(self, measure: Measure, brief: Brief) -> tuple[str, Quantity]:
        what, quantity = super()._measure(measure, brief)
        gone = listing(np.atleast_1d(brief.asked.get("without", [])))
        return what + f", without the mode {gone}" * bool(gone), quantity

    def _report_sections(self, brief: Brief) -> list[str]:
        use, level = brief.asked, brief.level
        needs_conditions = any(run.problem.sample.covariates for run in self._runs)
        is_use_known = bool(use) or not needs_conditions
        sections = []
        if is_use_known:
            sections += use_sections(self.life(**use)._population, level)
        about_rows = "A unit that failed in another mode survived this one."
        for mode, run in self._by_mode.items():
            sections += [] if is_use_known else tested_sections(run, level, f" (mode {mode})")
            sections += model_sections(run, None, level, f" (mode {mode})", about_rows)
        return sections
