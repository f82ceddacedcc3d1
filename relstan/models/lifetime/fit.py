"""The answers of a family's regression."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError
from relstan.core.checks import Checks
from relstan.core.edit import Edit, Restatement
from relstan.core.fit import Fit
from relstan.core.report import Brief
from relstan.life.answer import Answer
from relstan.life.life import Life
from relstan.life.population import Population
from relstan.models.lifetime.checks.regression import LifetimeChecks
from relstan.models.lifetime.plots.kinds import LIFETIME_PLOTS
from relstan.models.lifetime.predict import replicates, service
from relstan.models.lifetime.predict.carried import as_prior
from relstan.models.lifetime.predict.conditions import at_conditions, check_steps
from relstan.models.lifetime.predict.varying import varying_answer
from relstan.models.lifetime.problem.lifetime import LifetimeProblem
from relstan.models.lifetime.problem.regression import RegressionRun
from relstan.models.lifetime.report import model_sections, tested_sections, use_sections
from relstan.models.lifetime.stan.reading import read_regression
from relstan.output.plots.canvas import draw
from relstan.output.plots.estimates import ESTIMATE_PLOTS
from relstan.posterior.inference_data import predictive_groups


class RegressionFit(Fit):
    """A fit whose `life` is a family's, at the scale that the terms give."""

    @property
    def _regression(self) -> RegressionRun:
        """The run that answers for lifetimes."""
        return self._answering._run

    @classmethod
    def _read_edit(cls, like: Any, edit: Edit) -> Restatement:
        return read_regression(like, edit)

    def _population(self, at: Any, new_batch: bool, all_batches: bool) -> Population:
        return at_conditions(self._regression, at, new_batch, all_batches=all_batches)

    def _check_steps(self, conditions: pd.DataFrame) -> None:
        check_steps(self._regression.problem, conditions)

    def _parameter(self, name: str, at: Any) -> Answer:
        run = self._regression
        varying = run.problem.parameters.varying
        name = "weight" if name == "weight[1]" and "weight" in varying else name
        name = "Intercept" if name == "location" and not run.problem.sample.covariates else name
        if name not in varying:
            return super()._parameter(name, at)
        if at is None:
            raise RelstanError(f"{name} varies with {run.problem.spec.vary[name]}, so give at=.")
        return varying_answer(run, name, at)

    def _as_prior(self, weight: Any, rows: Any) -> dict[str, str]:
        if self._regression is not self._run:
            raise self._refusal("as_prior")
        return as_prior(self._regression, weight, rows)


class LifetimeFit(RegressionFit, kind=LifetimeProblem.kind):
    """The fit of a `Model`. See `Fit` for its tables, answers and plots."""

    _checks: ClassVar[Checks[Any]] = LifetimeChecks()

    def membership(self) -> pd.DataFrame:
        """Return each unit's probability of belonging to each component of a mixture.

        Returns
        -------
        pandas.DataFrame
            The rows as read, in the table's order, with ``component[1]``, ``component[2]`` and so
            on: posterior means, or after an optimiser, values at the optimum. Rows with a count of
            0 are left out. With ``id=`` there is a row for each unit, in the order of the names.
        """
        return service.membership(self._regression)

    def _in_service(self, is_replaced: bool) -> tuple[Life, Floats, Floats]:
        units, sample = self._regression.problem.lifetimes, self._regression.problem.sample
        rows = service.survivors(units.survived)
        life = Life._of(service.in_service(self._regression, rows, is_replaced))
        return life, sample.values(units.lower[rows]), units.count[rows]

    def _replicate(self, draws: Ints, rng: np.random.Generator) -> pd.DataFrame:
        return replicates.replicate_table(self._regression, draws, rng)

    def _predictive_groups(self) -> dict[str, Any]:
        run = self._regression
        units = run.problem.sample.lifetimes.take(replicates.unit_rows(run))
        draws, rng = np.arange(len(run.estimates)), np.random.default_rng(run.stream)
        lower, upper = replicates.replicated(run, draws, rng)
        values = run.problem.sample.values
        observed = {"lower": values(units.lower), "upper": values(units.upper)}
        return predictive_groups(run, observed, {"lower": lower, "upper": upper})

    def _draw(self, kind: str, options: dict[str, Any]) -> Any:
        run = self._regression if kind in LIFETIME_PLOTS else self._run
        return draw(LIFETIME_PLOTS | ESTIMATE_PLOTS, kind, run, options)

    def _report_sections(self, brief: Brief) -> list[str]:
        run, level = self._regression, brief.level
        life = self.life(**brief.asked)._population if brief.asked else None
        return [
            *(tested_sections(run, level) if life is None else use_sections(life, level)),
            *model_sections(run, life, level),
        ]
