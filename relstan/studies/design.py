"""What a study estimates, and how: its rows with their true values, and its estimators."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats, Mask
from relstan.basics.errors import RelstanError, unknown
from relstan.core.fitting import method_options
from relstan.engines import engine_for_many
from relstan.formula.covariates import read_covariates
from relstan.formula.design import Design
from relstan.formula.terms import parse_formula, parse_terms
from relstan.inference.methods import check_method, check_options
from relstan.io.table import Table
from relstan.life import questions
from relstan.life.answer import Answer, read_points
from relstan.life.population import KnownCases, Population
from relstan.models.lifetime.model import Model
from relstan.output.plots.canvas import condition_labels
from relstan.posterior.delta import POINT_METHODS
from relstan.posterior.estimators import INTERVALS, Loss
from relstan.stancode.families import Family, load_family

_OF_THE_MODEL = ("priors", "fixed", "vary", "jacobian", "threshold", "defective", "mixture")
_SYMBOLS = {"reliability": "R({:g})", "hazard": "h({:g})", "quantile": "B{:g}"}


@dataclass(frozen=True)
class Truth:
    """A life with known parameters, and the points at which its curves are estimated."""

    life: Population
    points: dict[str, pd.Index]

    @classmethod
    def checked(cls, life: Population, **points: Any) -> "Truth":
        """Check the keywords of a study."""
        if not isinstance(life.cases, KnownCases):
            raise RelstanError("A study needs known parameters: give it an rs.Life(...).")
        read = {
            name: read_points(
                values,
                name,
                "a positive point",
                zero=False,
                below=1 if name == "quantile" else np.inf,
            )
            for name, values in points.items()
            if values is not None
        }
        return cls(life, read)

    @property
    def known(self) -> KnownCases:
        """The family and its values."""
        assert isinstance(self.life.cases, KnownCases)
        return self.life.cases

    def curve_rows(self) -> list[str]:
        """Return the names of the curves' rows, such as R(5) and B10."""
        places = [f" at {name}" if name else "" for name in condition_labels(self.life.conditions)]
        return [
            _SYMBOLS[name].format(point * (100 if name == "quantile" else 1)) + place
            for name, points in self.points.items()
            for place in places
            for point in points
        ]

    def curves(self, life: Population) -> list[Answer]:
        """Return the answers that make those rows, for the true life or a fitted one."""
        return [
            questions.quantile(life, at) if name == "quantile" else questions.curve(life, name, at)
            for name, at in self.points.items()
        ]

    def parameters(self, estimator: "Estimator") -> dict[str, float]:
        """Return the true values of those parameters that an estimator's model shares."""
        known, family, conditions = self.known, estimator.family, self.life.conditions
        if family.source != known.family.source or estimator.model.get("mixture"):
            return {}
        named = zip(family.parameter_names, known.theta, strict=True)
        values = {name: row[0] for name, row in named if not np.ptp(row)}
        formula = parse_formula(estimator.formula)
        has_one_scale = not (family.is_location or formula.terms.columns or np.ptp(known.log_scale))
        if family.has_scale and has_one_scale:
            values = {"scale": np.exp(known.log_scale[0])} | values
        elif family.has_scale:
            covariates = read_covariates(Table(conditions), formula, [])
            design = Design(formula.terms, covariates, len(conditions))
            beta = np.linalg.lstsq(design.matrix, known.log_scale - design.offset)[0]
            if np.allclose(design.matrix @ beta + design.offset, known.log_scale, 0, 1e-8):
                values = dict(zip(design.names, beta, strict=True)) | values
        held = {*estimator.model.get("fixed", ()), *estimator.model.get("vary", ())}
        held |= {"scale"} if "Intercept" in held else set()
        return {name: float(value) for name, value in values.items() if name not in held}

    def values(self, estimator: "Estimator") -> dict[str, float]:
        """Return the true value of each of an estimator's rows."""
        curves = [value for answer in self.curves(self.life) for value in answer.values[:, 0]]
        return self.parameters(estimator) | dict(zip(self.curve_rows(), curves, strict=True))


@dataclass(frozen=True)
class Estimator:
    """A model and a method, which give a fit; then a loss and a kind of interval."""

    family: Family
    formula: str
    model: dict[str, Any]
    method: str
    options: dict[str, Any]
    loss: Loss
    interval: str

    @classmethod
    def checked(cls, given: Any, family: Family) -> "Estimator":
        """Sort a user's keywords by what takes them."""
        if not isinstance(given, Mapping):
            raise RelstanError(
                f"An estimator is a mapping such as dict(method='mle'), not {given!r}."
            )
        rest = dict(given)
        method, interval = check_method(rest.pop("method", "auto")), rest.pop("interval", "equal")
        if interval not in INTERVALS:
            raise unknown("interval", interval, INTERVALS)
        loss = Loss.checked(rest.pop("loss", "squared"), rest.pop("a", None), rest.pop("q", None))
        if method in POINT_METHODS and (loss != Loss() or interval != "equal"):
            raise RelstanError(
                f"A loss or an HPD interval needs a posterior, which {method} lacks."
            )
        family, terms = load_family(rest.pop("family", family)), str(rest.pop("terms", "1"))
        model = {
            name: value for name in _OF_THE_MODEL if (value := rest.pop(name, None)) is not None
        }
        check_options(method, method_options(rest), 1)
        options = rest | {"engine": engine_for_many(rest.get("engine")), "check_assumptions": False}
        return cls(family, f"time ~ {terms.lstrip('~ ')}", model, method, options, loss, interval)

    @property
    def is_point(self) -> bool:
        """Whether its estimate is an optimum, and no summary of a posterior."""
        return self.method in POINT_METHODS

    def shares_fit(self, other: "Estimator") -> bool:
        """Tell whether two differ only in what they make of a fit."""
        mine, theirs = (vars(e) | {"loss": None, "interval": None} for e in (self, other))
        functions = [getattr(e.method, "function", None) for e in (self, other)]
        return mine == theirs and functions[0] is functions[1]

    def model_of(self, conditions: pd.DataFrame, times: Floats, failed: Mask) -> Model:
        """Return the model of one sample, whose arrays are [condition, unit]."""
        table = conditions.iloc[np.repeat(np.arange(len(times)), times.shape[1])]
        texts = [self.formula.partition("~")[2], *self.model.get("vary", {}).values()]
        used = [name for text in texts for name in parse_terms(text).columns]
        table = table.filter(list(dict.fromkeys(used))).reset_index(drop=True)
        data = table.assign(time=times.ravel(), failed=failed.ravel())
        return Model(self.formula, data, family=self.family, failed="failed", **self.model)  # type: ignore[arg-type]
