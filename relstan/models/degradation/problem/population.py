"""The units' paths as a population: its values, and each unit's parameters given those."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.formula.design import Covariates, Design
from relstan.formula.terms import parse_terms
from relstan.models.degradation.data import Paths
from relstan.models.degradation.problem.direction import direction
from relstan.models.degradation.problem.priors import (
    CORRELATION,
    NOISE,
    SPREAD,
    START,
    START_SD,
    PathPriors,
    Value,
    coefficients,
    normal,
    spread,
)
from relstan.models.degradation.problem.settings import PathSettings
from relstan.models.degradation.shapes import Shape
from relstan.posterior.problem import Estimates
from relstan.stancode.families import Parameter
from relstan.stancode.priors import Prior

_LOG_RATE_SD = 10.0


def sd_of(parameter: Parameter) -> str:
    """Name the spread of a parameter between units."""
    return f"sd({parameter.unbounded_name})"


class PathPopulation:
    """The values begin with the rate's coefficients, and end with SPREAD, START, START_SD, NOISE.

    The estimates are the free values, and then each unit's rate, start and other parameters.
    """

    def __init__(self, paths: Paths, settings: PathSettings, shape: Shape) -> None:
        self.paths, self.settings, self.shape = paths, settings, shape
        self.design, self.start_design = (self._design(name) for name in ("rate", "start"))
        self.limit = float(paths.scales[0](settings.limit))
        self.direction = direction(paths, settings.limit)
        begin = float(
            np.median(
                paths.y[paths.time == paths.time.min()]
                if settings.destructive
                else paths.y[paths.first]
            )
        )
        self.rise = max(abs(self.limit - begin), float(paths.y.std()))
        seen = max(
            float(np.quantile(self.direction * (paths.y - begin), 0.95)), float(paths.y.std())
        )
        self.usual = np.array([np.abs(paths.x).max(), begin, seen])
        """The x, the start and the rise of log_usual_rate."""
        self.start_labels = [START, *(f"start:{name}" for name in self.start_design.names[1:])]
        rate, start, others = self._rate_values(), self._start_values(begin), self._other_values()
        has_units = not settings.destructive
        last = [
            Value(SPREAD, spread(1), not has_units),
            start[0],
            Value(START_SD, spread(self.rise), not has_units),
            Value(NOISE, spread(self.rise), not settings.noise),
        ]
        order = [value.label for value in (*rate, last[0], *start, last[2], *others, last[3])]
        self.priors = PathPriors([*rate, *others, *start[1:], *last], order, settings)
        self.is_relative = (
            not shape.is_line and 0 in self.priors.free and self.priors.placed[0].is_default
        )
        """Whether the intercept's prior is on its excess over log_usual_rate."""
        sds = {0: START_SD, 1: SPREAD} | {
            2 + shape.parameters.index(p): sd_of(p) for p in shape.by_unit
        }
        self.effects = {
            column: self.priors.index(sd) for column, sd in sds.items() if sd not in self.priors.nil
        }
        """For each column of a unit's parameters that varies, the place of its log SD."""
        if settings.correlated and not {0, 1} <= self.effects.keys():
            raise RelstanError("correlated=True needs both the start and the rate to vary by unit.")
        self.parameters = self._estimates()

    def _design(self, keyword: str) -> Design:
        terms = parse_terms(getattr(self.settings, keyword))
        design = Design(terms, self.paths.covariates, len(self.paths.names))
        if not design.has_intercept:
            raise RelstanError(
                f"The terms of {keyword}= need their intercept. Leave out '0 +' or '- 1'."
            )
        design.check_rank(np.ones(len(self.paths.names)))
        for factor in terms.factors.values():
            factor.question_kelvin(self.paths.covariates)
        return design

    def _rate_values(self) -> list[Value]:
        """Each default prior is wide against the data's own units, so that it moves with them."""
        paths, design = self.paths, self.design
        usual = np.log(paths.y.std() / paths.x.std()) if self.shape.is_line else 0.0
        prior = normal(usual - design.offset.mean(), _LOG_RATE_SD)
        first, *slopes = coefficients(design, design.names, prior, _LOG_RATE_SD)
        return [
            replace(first, about=first.about + ", less the data's own" * (not self.shape.is_line)),
            *slopes,
        ]

    def _start_values(self, begin: float) -> list[Value]:
        far = self.rise * float(1 + np.abs(self.paths.x.mean()) / self.paths.x.std())
        prior = normal(begin - self.start_design.offset.mean(), 10 * far)
        return coefficients(self.start_design, self.start_labels, prior, 10 * self.rise)

    def _other_values(self) -> list[Value]:
        """Return the values of the shape, and the correlation. A subclass adds its own."""
        values = []
        for parameter in self.shape.parameters:
            prior, is_scaled = (
                parameter.prior,
                parameter.name in self.shape.source.declared("reading_scale"),
            )
            unit = self.rise if is_scaled else 1.0
            if is_scaled and prior.name not in ("normal", "lognormal"):
                raise RelstanError(
                    f"{parameter.name} is @reading_scale, so its default prior must be normal or "
                    "lognormal."
                )
            if is_scaled:
                mean, sd = prior.arguments
                scaled = (
                    (mean + np.log(unit), sd)
                    if prior.name == "lognormal"
                    else (mean * unit, sd * unit)
                )
                prior = replace(prior, arguments=tuple(map(float, scaled)))
            values.append(Value(parameter.name, prior))
            if parameter in self.shape.by_unit:
                scale = 1.0 if parameter.positive else unit
                values.append(Value(sd_of(parameter), spread(scale), self.settings.destructive))
        within = Prior("uniform", (-1.0, 1.0), False, (-1.0, 1.0))
        return values + [Value(label, within) for label in self.correlations.values()]

    @property
    def correlations(self) -> dict[int, str]:
        """The columns that are correlated with the log rate, and given it not with each other.

        A path's own parameter always is, as a plateau that is higher is reached more slowly.
        """
        shape, fixed = self.shape, self.settings.fixed
        found = {0: CORRELATION} if self.settings.correlated else {}
        if self.settings.destructive or fixed.get(SPREAD) == 0:
            return found
        varied = (p for p in shape.by_unit if fixed.get(sd_of(p)) != 0)
        return found | {
            2 + shape.parameters.index(p): f"{CORRELATION}({p.unbounded_name})" for p in varied
        }

    @property
    def unit_rows(self) -> dict[str, int]:
        """The parameters that the estimates hold for each unit, with their columns."""
        own = {p.name: 2 + self.shape.parameters.index(p) for p in self.shape.by_unit}
        return {} if self.settings.destructive else {"rate": 1, "start": 0} | own

    def _estimates(self) -> Estimates:
        values = [self.priors.values[index] for index in self.priors.free]
        names = [f"log_{value.label}" if value.is_log else value.label for value in values]
        names += [f"{what}[{unit}]" for what in self.unit_rows for unit in self.paths.names]
        estimates = Estimates(names, len(values))
        estimates.natural = {i: value.label for i, value in enumerate(values) if value.is_log}
        estimates.ranges = {i: v.default.reach for i, v in enumerate(values) if v.default.reach}
        return estimates

    def values(self, estimates: Floats) -> Floats:
        """Return all the values, fixed or not."""
        values = np.tile(self.priors.held, (*estimates.shape[:-1], 1))
        values[..., self.priors.free] = estimates[..., : self.parameters.size]
        return values

    def value(self, label: str, values: Floats) -> Floats:
        """Return one of some values, in its own units."""
        found = values[..., self.priors.index(label)]
        return np.exp(found) if self.priors[label].is_log else found

    @property
    def path_values(self) -> list[int]:
        """The places of the shape's parameters. With none, any place serves."""
        return [self.priors.index(name) for name in self.shape.names] or [0]

    @property
    def is_logged(self) -> np.ndarray:
        """Whether each column of a unit's parameters is a log."""
        return np.r_[0, 1, self.shape.positive] > 0

    def terms_at(
        self, covariates: Covariates | None = None, size: int = 0
    ) -> tuple[Floats, Floats]:
        """Return the map from the values to mean parameters, [row, column, value], and its offset.

        The default rows are the units.
        """
        size = len(self.paths.names) if covariates is None else size
        design = np.zeros((size, len(self.is_logged), len(self.priors.labels)))
        offset, places = np.zeros(design.shape[:2]), [*map(self.priors.index, self.start_labels)]
        for column, terms, at in (
            (0, self.start_design, places),
            (1, self.design, range(len(self.design.names))),
        ):
            design[:, column, at] = (
                terms.matrix if covariates is None else terms.at(covariates, size)
            )
            offset[:, column] = (
                terms.offset if covariates is None else terms.offset_at(covariates, size)
            )
        design[:, range(2, design.shape[1]), self.path_values] = 1
        return design, offset

    @staticmethod
    def means(terms: tuple[Floats, Floats], values: Floats) -> Floats:
        """Return the mean parameters, [row, draw, column], given such terms and rows of values."""
        return values @ terms[0].swapaxes(1, 2) + terms[1][:, None]

    def roots(self, values: Floats) -> Floats:
        """Return the matrices that make standard normals the effects, [draw, column, effect]."""
        roots = np.zeros((len(values), len(self.is_logged), len(self.effects)))
        roots[:, [*self.effects], range(len(self.effects))] = np.exp(
            values[:, [*self.effects.values()]]
        )
        for column, label in self.correlations.items():
            rho, own = self.value(label, values), [*self.effects].index(column)
            roots[:, column, [*self.effects].index(1)] = roots[:, column, own] * rho
            roots[:, column, own] *= np.sqrt(1 - rho**2)
        return roots

    @cached_property
    def _unit_terms(self) -> tuple[Floats, Floats]:
        return self.terms_at()

    def of_units(self, units: np.ndarray, estimates: Floats) -> Floats:
        """Return some units' own parameters, [unit, draw, column]."""
        design, offset = self._unit_terms
        found, n = (
            self.means((design[units], offset[units]), self.values(estimates)),
            len(self.paths.names),
        )
        for number, column in enumerate(self.unit_rows.values()):
            own = estimates[:, self.parameters.size + number * n + units].T
            found[..., column] = np.log(own) if self.is_logged[column] else own
        return found

    def with_units(self, values: Floats, units: Floats) -> Floats:
        """Return the estimates, from rows of values and parameters by [unit, draw, column]."""
        own = [
            np.exp(units[..., c]) if self.is_logged[c] else units[..., c]
            for c in self.unit_rows.values()
        ]
        return np.hstack([values[:, self.priors.free], *(rows.T for rows in own)])

    def log_usual_rate(self, values: Floats) -> float:
        """Return that of one row of values."""
        return self.shape.log_usual_rate(self.usual, values[self.path_values])

    @cached_property
    def log_scale_slope(self) -> Floats:
        """log |dy / d reading|, which turns the density of each y into that of its reading."""
        with np.errstate(divide="ignore"):
            slopes = np.log(np.abs(self.paths.scales[0].slope(self.paths.reading)))
        return slopes if self.paths.side is None else np.where(self.paths.side, 0, slopes)
