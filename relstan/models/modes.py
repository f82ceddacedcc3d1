"""Competing failure modes: a model for each, with the other modes' failures as censored."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relstan.answers.life import Life
from relstan.answers.quantity import Quantity
from relstan.basics.disk import PathLike, files_behind
from relstan.basics.errors import RelstanError, listing, mapping, unknown
from relstan.data.causes import any_mode, censor_other_modes, read_modes
from relstan.data.columns import Columns
from relstan.data.covariates import read_covariates
from relstan.data.formula import parse_formula, parse_terms
from relstan.data.sample import Decoded, open_table, take_rows
from relstan.data.table import Data, label
from relstan.data.unused import warn_of_unused
from relstan.editing.export import export_program
from relstan.editing.plain import plain_program
from relstan.life import questions
from relstan.life.asking import read_points
from relstan.life.fitted import at_conditions, at_covariates
from relstan.life.population import Population, system
from relstan.models.base import BaseModel
from relstan.models.fit import Fit, survivors
from relstan.output.plots.canvas import draw
from relstan.output.plots.competing import MODES_PLOTS
from relstan.output.report import write_report
from relstan.posterior.run import Run
from relstan.problem.records import Specification
from relstan.problem.regression import Regression
from relstan.programs.families import load_family
from relstan.reading.layout import key


def _by_mode(name: str, value: Any, modes: Sequence[str], nested: bool) -> dict[str, Any]:
    """Spread a setting over the modes, unless it is already given mode by mode."""
    per_mode = isinstance(value, Mapping) and value
    if not per_mode or (nested and not all(isinstance(own, Mapping) for own in value.values())):
        return dict.fromkeys(modes, value)
    given = {_find_mode(mode, modes): own for mode, own in value.items()}
    if not nested and (missing := [mode for mode in modes if mode not in given]):
        raise RelstanError(f"{name} has no entry for the mode {missing[0]!r}. Give one for each.")
    return {mode: given.get(mode) for mode in modes}


def _find_mode(name: Any, modes: Sequence[str]) -> str:
    for mode in modes:
        if key(mode) == key(label(name)):
            return mode
    raise unknown("failure mode", name, modes)


class ModesModel(BaseModel["ModesFit"]):
    """Independent failure modes that compete to end each unit's life.

    Parameters
    ----------
    formula, data
        As for `Model`.
    mode : str
        A column that names the mode of each failure. Unless another keyword gives the status,
        a row with no mode, or with a word such as "censored", is a survivor.
    family : str or path, or a mapping of them by mode
    fixed, priors, vary : mapping, optional
        As for `Model`, for every mode; or by mode, as ``{"wear": {"shape": ...}}``.
    jacobian, **columns
        As for `Model`: ``failed``, ``censored``, ``failed_value``, ``upper``, ``count``,
        ``entry``, ``n_on_test``, ``since``, ``as_of``, ``time_unit``, ``day_first`` and
        ``suspensions``.

    Examples
    --------
    >>> ModesModel("hours ~ 1", data, mode="cause", family="weibull").fit()
    """

    def __init__(
        self,
        formula: str,
        data: Data,
        *,
        mode: str,
        family: PathLike | Mapping[str, PathLike],
        fixed: Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        vary: Mapping[str, Any] | None = None,
        jacobian: bool = True,
        **columns: Any,
    ) -> None:
        for name in columns.keys() - vars(Columns()).keys():
            raise unknown("keyword", name, vars(Columns()))
        parsed, named = parse_formula(formula), Columns(**columns)
        table = open_table(data, parsed, named, [mode])
        reading, causes = read_modes(table, parsed.time, mode, named)
        modes = list(causes.categories)
        families = _by_mode("family", family, modes, nested=False)
        settings = {"fixed": fixed, "priors": priors, "vary": vary}
        settings = {name: _by_mode(name, value, modes, True) for name, value in settings.items()}
        given = {
            name: {setting: mapping(setting, value[name]) for setting, value in settings.items()}  # type: ignore[index]
            for name in modes
        }
        terms = {name: list(map(parse_terms, own["vary"].values())) for name, own in given.items()}
        covariates = read_covariates(table, parsed, [t for own in terms.values() for t in own])
        warn_of_unused(table, parsed.time, named, reading)
        whole = Decoded.of(table, reading, covariates).completed(named.n_on_test)
        problems = {}
        for number, (name, own) in enumerate(given.items()):
            needed = [
                *(c for t in (parsed.terms, *terms[name]) for c in t.columns),
                *parsed.group_columns,
            ]
            is_own = np.isin(
                np.arange(len(whole.lifetimes)), np.flatnonzero(causes.codes == number)
            )
            sample = replace(
                whole,
                lifetimes=censor_other_modes(whole.lifetimes, is_own),
                covariates={c: whole.covariates[c] for c in needed if c is not None},
            ).sample()
            spec = Specification(
                parsed,
                sample.named_by(named),
                load_family(families[name]),
                jacobian=jacobian,
                read_from=files_behind(data),
                fixed=own["fixed"],
                priors=own["priors"],
                vary=own["vary"],
            )
            problems[name] = Regression(spec)
        super().__init__(problems, ModesFit)

    def stan_code(self, mode: Any = None) -> str:
        """Return the plain program of one `mode`, as `Model.stan_code` does."""
        return plain_program(self._of_mode(mode)).code

    def stan_data(self, mode: Any = None) -> dict[str, Any]:
        """Return the data of that program. The other modes' failures are censored."""
        return plain_program(self._of_mode(mode)).data

    def _of_mode(self, mode: Any) -> Any:
        if mode is None:
            raise RelstanError(
                f"Each mode has a program of its own. Give mode= one of {listing(self._parts)}."
            )
        return self._problems[_find_mode(mode, list(self._parts))]

    def export(self, path: PathLike, *, plain: bool = False) -> dict[str, tuple[Path, Path]]:
        """Write a Stan program and its data for each mode, as `Model.export` does.

        Parameters
        ----------
        path : path
            For ``pump.stan``, the mode ``wear`` goes to ``pump_wear.stan``.
        plain : bool

        Returns
        -------
        dict
            The program and the data, by mode.
        """
        paths = self._paths(path)
        return {
            mode: export_program(own, paths[mode], plain=plain)
            for mode, own in self._problems.items()
        }

    def _paths(self, path: PathLike) -> dict[str, Path]:
        words = [re.sub(r"\W+", "_", mode, flags=re.ASCII).strip("_") for mode in self._parts]
        if len(set(map(str.lower, words)) - {""}) < len(words):
            words = [str(number) for number in range(1, len(words) + 1)]
        file = Path(path)
        paths = (file.with_stem(f"{file.stem}_{word}") for word in words)
        return dict(zip(self._parts, paths, strict=True))


class ModesFit(Fit):
    """A fit of competing failure modes, from `ModesModel.fit` or `load`.

    Its tables have a level for the mode.

    Attributes
    ----------
    fits : dict of Fit
        Each mode's own fit, with all its plots and answers.
    """

    def __init__(self, runs: Mapping[str, Run]) -> None:
        super().__init__(runs)
        self.fits = {mode: Fit({"": own}) for mode, own in runs.items()}

    def _population(
        self, at: Any, new_batch: bool, all_batches: bool, without: Any = ()
    ) -> Population:
        gone = without if pd.api.types.is_list_like(without) else [without]
        dropped = {_find_mode(mode, list(self._runs)) for mode in gone}
        kept = [mode for mode in self._runs if mode not in dropped]
        if not kept:
            raise RelstanError("Without all of its modes the product never fails. Keep one.")
        alike = len({tuple(own.problem.sample.covariates) for own in self._runs.values()}) == 1
        parts = [
            at_conditions(self._runs[mode], at, new_batch, alike, all_batches) for mode in kept
        ]
        return system(len(parts), parts, f"the modes {', '.join(kept)} together")

    def life(
        self,
        at: Any = None,
        *,
        without: Any = (),
        new_batch: bool = False,
        all_batches: bool = False,
    ) -> Life:
        """Return the product's life, or its life `without` a mode or a list of modes.

        `at`, `new_batch` and `all_batches` are as for `Fit.life`.
        """
        return Life._of(self._population(at, new_batch, all_batches, without))

    def shares(
        self, t: Any, at: Any = None, *, new_batch: bool = False, all_batches: bool = False
    ) -> Quantity:
        """Return each mode's share of the failures that have happened by the time `t`."""
        population = self._population(at, new_batch, all_batches)
        times = read_points(t, population.time_name, "a positive time", zero=False)
        return Quantity(questions.shares(population, list(self._runs), times))

    def forecast(self, horizon: Any, *, seed: Any = None) -> Quantity:
        """Predict how many of the data's survivors fail, in any mode, within a further time."""
        tables = [own.problem.sample.unmerged() for own in self._runs.values()]
        product = any_mode([lifetimes for lifetimes, _ in tables])
        rows = survivors(product)
        parts = [
            at_covariates(own, take_rows(covariates, rows), int(rows.sum()) if covariates else 1)
            for own, (_, covariates) in zip(self._runs.values(), tables, strict=True)
        ]
        life = Life._of(system(len(parts), parts, ""))
        return life.forecast(horizon, product.lower[rows], product.count[rows], seed=seed)

    def plot(self, kind: str = "reliability", ax: Any = None, **options: Any) -> Any:
        """Draw the product's ``"reliability"`` over its data, or each mode's ``"hazard"``.

        The options are ``level``, and for the hazard ``at``, one condition.
        """
        return draw(MODES_PLOTS, kind, self._runs, {"ax": ax, **options})  # type: ignore[arg-type]

    def report(
        self, path: PathLike, at: Any = None, *, new_batch: bool = False, all_batches: bool = False
    ) -> Path:
        """Write one self-contained HTML page, with a section for each mode. See `Fit.report`."""
        needs_conditions = any(own.problem.sample.covariates for own in self._runs.values())
        unknown_use = at is None and needs_conditions and not (new_batch or all_batches)
        return write_report(
            path, self._runs, None if unknown_use else self._population(at, new_batch, all_batches)
        )
