"""Competing failure modes: a model for each, with the other modes' failures as censored."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from relstan.basics.disk import PathLike, files_behind
from relstan.basics.errors import (
    RelstanError,
    collected_warnings,
    listing,
    mapping,
    switch,
    warn,
)
from relstan.core.model import BaseModel, keeps_cautions
from relstan.formula.covariates import read_covariates
from relstan.formula.terms import parse_formula, parse_terms
from relstan.inference.methods import check_seed
from relstan.io.columns import Columns
from relstan.io.table import Data
from relstan.models.competing.data import censor_other_modes, mode_named, read_modes
from relstan.models.competing.fit import TITLE, ModesFit, facts_by_mode
from relstan.models.lifetime.data.sample import Decoded, by_unit, open_table
from relstan.models.lifetime.fit import LifetimeFit
from relstan.models.lifetime.model import RegressionModel
from relstan.models.lifetime.problem.lifetime import LifetimeProblem
from relstan.models.lifetime.problem.specification import Specification
from relstan.output.display import Display
from relstan.posterior.problem import Problem
from relstan.stancode.families import load_family
from relstan.stancode.family_options import FamilyOptions


def _by_mode(name: str, value: Any, modes: Sequence[str], nested: bool) -> dict[str, Any]:
    """Spread a setting over the modes, unless it is already given mode by mode."""
    per_mode = isinstance(value, Mapping) and value
    if not per_mode or (nested and not all(isinstance(entry, Mapping) for entry in value.values())):
        return dict.fromkeys(modes, value)
    given = {mode_named(mode, modes): entry for mode, entry in value.items()}
    if not nested and (missing := [mode for mode in modes if mode not in given]):
        raise RelstanError(f"{name} has no entry for the mode {missing[0]!r}. Give one for each.")
    return {mode: given.get(mode) for mode in modes}


def _options_by_mode(modes: Sequence[str], **options: Any) -> dict[str, FamilyOptions]:
    """Give each mode the options for all, or its own. One that a mapping leaves out has none."""
    for name, value in options.items():
        if isinstance(value, Mapping):
            options[name] = {mode_named(mode, modes): setting for mode, setting in value.items()}
        else:
            options[name] = dict.fromkeys(modes, value)
    return {
        mode: FamilyOptions.checked(
            dead_on_arrival=False, **{n: v.get(mode) for n, v in options.items()}
        )
        for mode in modes
    }


def _refuse_joint_features(
    truncated_at: str | None, dead_on_arrival: bool, one_shot: bool, tested: str | None
) -> None:
    if one_shot or tested is not None:
        raise RelstanError(
            f"{'one_shot=True' if one_shot else 'tested='} cannot be used with failure modes: a "
            "pass/fail trial does not show which mode came first. Use rs.Model."
        )
    if truncated_at is not None:
        raise RelstanError(
            "truncated_at= cannot be used with failure modes: whether a unit is seen depends on "
            "all of them together, so they cannot be fitted one by one. Use rs.Model."
        )
    if dead_on_arrival:
        raise RelstanError(
            "dead_on_arrival=True cannot be used with failure modes: a unit that never worked was "
            "at risk of none. Leave those units out, or use rs.Model."
        )


@contextmanager
def _about_mode(mode: str) -> Iterator[None]:
    """Say which mode each error and warning is about."""
    try:
        with collected_warnings() as cautions:
            yield
    except RelstanError as error:
        raise RelstanError(f"In the mode {mode!r}: {error}") from None
    for caution in cautions:
        warn(f"In the mode {mode!r}: {caution}")


class ModesModel(BaseModel[ModesFit]):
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
    threshold, defective, mixture : optional
        As for `Model`, for every mode; or for some, as ``defective={"seal": True}``.
    failed, censored, failed_value, upper, count, entry, n_on_test, suspensions, id : optional
        As for `Model`.
    since, as_of, time_unit, day_first, jacobian : optional
        As for `Model`.
    truncated_at, dead_on_arrival, one_shot, tested
        Refused: each involves all the modes together.

    Examples
    --------
    >>> ModesModel("hours ~ 1", data, mode="cause", family="weibull").fit()
    """

    @keeps_cautions
    def __init__(
        self,
        formula: str,
        data: Data,
        *,
        mode: str,
        family: PathLike | Mapping[str, PathLike],
        failed: str | None = None,
        censored: str | None = None,
        failed_value: Any = None,
        upper: str | None = None,
        count: str | None = None,
        entry: str | None = None,
        n_on_test: int | None = None,
        since: str | None = None,
        as_of: Any = None,
        time_unit: str | None = None,
        suspensions: str | None = None,
        day_first: bool | None = None,
        truncated_at: str | None = None,
        id: str | None = None,
        one_shot: bool = False,
        tested: str | None = None,
        threshold: bool | Mapping[str, bool] = False,
        defective: bool | Mapping[str, bool] = False,
        dead_on_arrival: bool = False,
        mixture: int | Mapping[str, int] | None = None,
        fixed: Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        vary: Mapping[str, Any] | None = None,
        jacobian: bool = True,
    ) -> None:
        _refuse_joint_features(truncated_at, dead_on_arrival, one_shot, tested)
        parsed = parse_formula(formula)
        named = Columns(
            failed=failed,
            censored=censored,
            failed_value=failed_value,
            upper=upper,
            count=count,
            entry=entry,
            n_on_test=n_on_test,
            since=since,
            as_of=as_of,
            time_unit=time_unit,
            suspensions=suspensions,
            day_first=day_first,
            id=id,
        )
        table = open_table(data, parsed, named, [mode])
        reading, causes = read_modes(table, parsed.time, mode, named)
        modes = list(causes.categories)
        families = _by_mode("family", family, modes, nested=False)
        options = _options_by_mode(modes, threshold=threshold, defective=defective, mixture=mixture)
        settings = {"fixed": fixed, "priors": priors, "vary": vary}
        settings = {name: _by_mode(name, value, modes, True) for name, value in settings.items()}
        given = {
            name: {setting: mapping(setting, value[name]) for setting, value in settings.items()}  # type: ignore[index]
            for name in modes
        }
        terms = {
            name: list(map(parse_terms, entry["vary"].values())) for name, entry in given.items()
        }
        varying = [t for listed in terms.values() for t in listed]
        covariates = read_covariates(table, parsed, varying)
        steady = [
            *parsed.group_columns,
            *(c for parsed_terms in varying for c in parsed_terms.columns),
        ]
        reading, spells = by_unit(table, parsed.time, named, reading, covariates, steady)
        codes = causes.codes if spells is None else causes.codes[reading.rows]
        whole = Decoded.of(table, reading, covariates, spells).completed(named.n_on_test)
        self._models: dict[str, RegressionModel[LifetimeFit]] = {}
        for number, (name, mode_settings) in enumerate(given.items()):
            needed = [
                *(c for t in (parsed.terms, *terms[name]) for c in t.columns),
                *parsed.group_columns,
            ]
            is_mode = np.isin(np.arange(len(whole.lifetimes)), np.flatnonzero(codes == number))
            sample = replace(
                whole,
                lifetimes=censor_other_modes(whole.lifetimes, is_mode),
                covariates={c: whole.covariates[c] for c in needed if c is not None},
            ).sample()
            spec = Specification(
                parsed,
                sample.named_by(named),
                load_family(families[name]),
                jacobian=switch("jacobian", jacobian),
                read_from=files_behind(data),
                fixed=mode_settings["fixed"],
                priors=mode_settings["priors"],
                vary=mode_settings["vary"],
                options=options[name],
            )
            self._models[name] = RegressionModel(LifetimeProblem(spec), LifetimeFit)

    def _fit(self, method: str, seed: Any, engine: str | None, options: dict[str, Any]) -> ModesFit:
        seed, fits = check_seed(seed), {}
        for number, (mode, model) in enumerate(self._models.items()):
            model._data_cautions = self._data_cautions
            with _about_mode(mode):
                fits[mode] = model._fit(method, seed + number, engine, options)
        return ModesFit(fits)

    def _with_priors(self, priors: Mapping[str, Any]) -> Self:
        changed, by_mode = copy(self), _by_mode("priors", priors, list(self._models), nested=True)
        changed._models = {m: self._models[m]._with_priors(p or {}) for m, p in by_mode.items()}
        return changed

    @property
    def _inputs(self) -> list[Path]:
        return [file for model in self._models.values() for file in model._inputs]

    @property
    def _problems(self) -> list[Problem]:
        return [model._problem for model in self._models.values()]

    def _display(self) -> Display:
        return Display(TITLE, facts_by_mode({m: k._problem for m, k in self._models.items()}))

    def stan_code(self, mode: Any = None) -> str:
        """Return the plain program of one `mode`, as `Model.stan_code` does."""
        return self._of_mode(mode).stan_code()

    def stan_data(self, mode: Any = None) -> dict[str, Any]:
        """Return the data of that program. The other modes' failures are censored."""
        return self._of_mode(mode).stan_data()

    def _of_mode(self, mode: Any) -> RegressionModel[LifetimeFit]:
        if mode is None:
            raise RelstanError(
                f"Each mode has a program of its own. Give mode= one of {listing(self._models)}."
            )
        return self._models[mode_named(mode, list(self._models))]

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
        return {mode: self._models[mode].export(paths[mode], plain=plain) for mode in paths}

    def _paths(self, path: PathLike) -> dict[str, Path]:
        words = [re.sub(r"\W+", "_", mode, flags=re.ASCII).strip("_") for mode in self._models]
        if len(set(map(str.lower, words)) - {""}) < len(words):
            words = [str(number) for number in range(1, len(words) + 1)]
        file = Path(path)
        paths = (file.with_stem(f"{file.stem}_{word}") for word in words)
        return dict(zip(self._models, paths, strict=True))
