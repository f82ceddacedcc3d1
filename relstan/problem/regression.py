"""A model on a sample, and the Stan programs that stand for its densities."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError
from relstan.data.formula import parse_terms
from relstan.data.units import time_unit_in
from relstan.engines.embedded import LoadedProgram
from relstan.engines.functions import Functions, functions_of
from relstan.engines.threads import one_blas_thread
from relstan.inference.result import APPROXIMATIONS, Result
from relstan.inference.warp import NO_WARP, Warp
from relstan.problem import soundness
from relstan.problem.coordinates import Anchor, Coordinates, whitening_basis
from relstan.problem.density import RegressionTarget
from relstan.problem.identification import Gap, find_gaps
from relstan.problem.likelihood import LikelihoodTerms, likelihood_terms
from relstan.problem.location import locate
from relstan.problem.parameters import Parameters
from relstan.problem.prior_table import PriorTable
from relstan.problem.records import Specification
from relstan.problem.road import Facts, Observations, Problem, Record
from relstan.problem.start import find_start

_QUANTILE_STEPS = 16


class Regression(Problem):
    """A specification, checked and worked out."""

    kind = "regression"
    parameters: Parameters

    @one_blas_thread()
    def __init__(self, spec: Specification) -> None:
        self.spec, self.sample, self.family = spec, spec.sample, spec.family
        self.lifetimes = spec.sample.lifetimes
        as_format_1 = spec.formula.terms.as_format_1
        vary = {name: parse_terms(terms, as_format_1) for name, terms in spec.vary.items()}
        self.parameters = Parameters(spec.formula, spec.sample, spec.family, spec.fixed, vary)
        for predictor in self.parameters.predictors:
            predictor.design.check_rank(self.lifetimes.count)
            for factor in predictor.design.terms.factors.values():
                factor.question_kelvin(spec.sample.covariates)
        location = locate(self.lifetimes, spec.family)
        self.priors = PriorTable(
            spec.priors, self.parameters, spec.sample, location, spec.default_priors
        )
        self.start = find_start(self.parameters, self.lifetimes, location)
        self.theta_design, self.stratum = self.parameters.strata(len(spec.sample))
        self.anchor_design = self.parameters.theta_design(self.priors.anchor_rows)[0]

    @property
    def name(self) -> str:
        return self.family.name

    @property
    def title(self) -> str:
        return f"{self.family.name}: {self.spec.formula.text.strip()}"

    @property
    def time_name(self) -> str:
        """What answers call the time: its column, or its unit where that name would mislead."""
        name, unit = self.spec.formula.time, self.sample.time_unit
        return name if unit in (None, time_unit_in(name) or "hours") else str(unit)

    @property
    def inputs(self) -> list[Path]:
        return [*self.spec.read_from, *self.family.files]

    def facts(self, with_priors: bool = True) -> Facts:
        facts = [("Data", self.sample.describe())]
        if self.sample.set_aside:
            facts.append(("Set aside", "; ".join(self.sample.set_aside)))
        if fixed := self.parameters.fixed:
            facts.append(("Fixed", ", ".join(f"{name} = {v:g}" for name, v in fixed.items())))
        facts += [("Varying", f"{name} with {terms}") for name, terms in self.spec.vary.items()]
        if with_priors:
            for number, (target, prior) in enumerate(self.priors.texts().items()):
                facts.append(("Priors" * (number == 0), f"{target} ~ {prior}"))
            if not self.spec.jacobian:
                facts.append(("Jacobian", "dropped (jacobian=False)"))
        return facts

    def changed(self, **changes: Any) -> Self:
        """Return the problem with some fields of its specification replaced."""
        return type(self)(replace(self.spec, **changes))

    def reloaded(self) -> Self:
        family = self.family.reloaded()
        return self if family is self.family else self.changed(family=family)

    @cached_property
    def gaps(self) -> list[Gap]:
        """What the data leave for the priors to settle."""
        return find_gaps(self.parameters, self.sample)

    def check_before(self, method: str) -> tuple[list[str], list[str]]:
        soundness.check_before(self, method)
        return soundness.describe_gaps(self, method)

    def check_after(self, method: str, result: Result) -> tuple[list[str], list[str]]:
        return [], soundness.check_after(self, method, result)

    def target(self, method: str, seed: int) -> RegressionTarget:
        if method not in APPROXIMATIONS:
            return RegressionTarget(self, self.coordinates())
        return RegressionTarget(
            self,
            self.coordinates(use_prior=method != "mle"),
            use_prior=method != "mle",
            use_jacobian=method == "laplace" and self.spec.jacobian,
            use_bounds_jacobian=False,
        )

    def observations(self) -> Observations:
        rows, lifetimes = self.sample.source_row, self.lifetimes
        keys = [bound[rows] for bound in (lifetimes.lower, lifetimes.upper, lifetimes.entry)]
        return Observations(rows, self.sample.source_count, keys)

    def pointwise(self, terms: Ints, estimates: Floats) -> Floats:
        parts = likelihood_terms(self.lifetimes.take(terms), self.stratum[terms])
        log_scale = self.log_scale(terms, estimates)
        total = np.zeros_like(log_scale)
        for block in parts.blocks:
            own = slice(block.start, block.stop)
            theta = self.parameters.theta(self.theta_design[block.stratum], estimates)
            total[parts.row[own]] += self.functions.likelihood(
                block.kind, parts.log_time[own], parts.width[own], log_scale[parts.row[own]], theta
            )
        return total

    def log_jacobian(self, estimates: Floats) -> Floats:
        powers = [placed.power * self.spec.jacobian for placed in self.priors.placed]
        return self.coordinates().centred(estimates) @ powers

    def data_groups(self) -> dict[str, Mapping[str, Any]]:
        return {"observed_data": vars(self.lifetimes), "constant_data": self.sample.covariates}

    def pack(self) -> Record:
        fixed, defaults = self.parameters.fixed, self.priors.defaults()
        return replace(self.spec, fixed=fixed, default_priors=defaults).pack()

    @classmethod
    def unpack(cls, record: dict[str, Any], arrays: dict[str, Any], path: Path) -> Self:
        return cls(Specification.unpack(record, arrays, path))

    def doubts_on_loading(self) -> list[str]:
        found = [said for p in self.parameters.predictors for said in p.design.misreadings]
        return [
            f"This fit was saved with a misread formula: {said} It answers as it did, for a model "
            "that was not meant. Refit it."
            for said in dict.fromkeys(found)
        ]

    @property
    def functions(self) -> Functions:
        """The family's Stan functions."""
        return functions_of(self.family.source)

    @cached_property
    def terms(self) -> LikelihoodTerms:
        """The likelihood's terms."""
        return likelihood_terms(self.lifetimes, self.stratum)

    @property
    def batch(self) -> Ints | None:
        """Each row's batch, from 0."""
        name = self.spec.formula.batch
        return None if name is None else self.sample.covariates[name].codes.astype(np.intp)

    def link(self, predictor: Floats) -> Floats:
        """Return the log scale."""
        return predictor if self.parameters.has_log_link else self.functions.link(predictor)

    def log_scale(self, rows: Ints, estimates: Floats) -> Floats:
        """Return the log scale of some rows of the data, [row, draw]."""
        matrix, batch = self.parameters.scale.design.matrix, self.batch
        predictor = matrix[rows] @ estimates[:, : matrix.shape[1]].T
        if batch is not None:
            predictor += estimates.T[self.parameters.size + batch[rows]]
        return self.link(predictor)

    def log_likelihood(self, estimates: Floats) -> float:
        coordinates = self.coordinates(use_prior=False)
        program = self.program(coordinates, use_prior=False)
        return program.value(coordinates.raw(estimates[None])[0])

    def coordinates(self, *, use_prior: bool = True) -> Coordinates:
        """Return coordinates that respect the priors' bounds and suit the data."""
        parameters, priors = self.parameters, self.priors
        low, high = np.array(
            [p.bounds if use_prior else (-np.inf, np.inf) for p in priors.placed]
        ).T
        anchor = None
        if use_prior and priors.quantile_log_p is not None:
            anchor = Anchor(priors.quantile_log_p, _QUANTILE_STEPS, self.anchor_design)
        bounded = np.isfinite(low) | np.isfinite(high)
        basis = whitening_basis(
            parameters, priors.uncentre, bounded, self.lifetimes.count, self.start.spread
        )
        origin = np.zeros(parameters.size)
        coordinates = Coordinates(parameters, low, high, origin, basis, priors.uncentre, anchor)
        centre = coordinates.centred(self.start.candidates[:1])[0]
        origin[~bounded] = (centre - basis[:, bounded] @ centre[bounded])[~bounded]
        if not np.isfinite(origin).all():
            raise RelstanError(
                f"Cannot compute a quantile of {self.family.name} at the starting values. "
                "Run `relstan check` on its file."
            )
        return coordinates

    def program(
        self,
        coordinates: Coordinates,
        *,
        use_prior: bool = True,
        use_jacobian: bool | None = None,
        use_bounds_jacobian: bool = True,
        use_likelihood: bool = True,
        warp: Warp | None = None,
    ) -> LoadedProgram:
        """Return the program whose density is the posterior, or some part of it."""
        flags = {
            "use_prior": use_prior,
            "use_jacobian": self.spec.jacobian if use_jacobian is None else use_jacobian,
            "use_bounds_jacobian": use_bounds_jacobian,
            "prior_on_quantile": self.priors.quantile_log_p is not None,  # for the first program
        }
        data = (
            self._likelihood_data(use_likelihood)
            | self._parameter_data()
            | _coordinate_data(coordinates)
            | (NO_WARP if warp is None else warp.stan_data())
            | {name: int(flag) for name, flag in flags.items()}
        )
        return LoadedProgram(self.family.source, data, len(self.parameters.names))

    def _likelihood_data(self, use_likelihood: bool) -> dict[str, Any]:
        terms, batch = self.terms, self.batch
        kept, blocks = (slice(None), terms.blocks) if use_likelihood else (slice(1), [])
        rows = terms.row[kept]
        return {
            "N": len(rows),
            "K": len(self.parameters.scale.estimates),
            "X": self.parameters.scale.design.matrix[rows],
            "log_time": terms.log_time[kept],
            "width": terms.width[kept],
            "count": self.lifetimes.count[rows],
            "n_blocks": len(blocks),
            "kind": [block.kind for block in blocks],
            "first": [block.start + 1 for block in blocks],
            "last": [block.stop for block in blocks],
            "stratum": [block.stratum + 1 for block in blocks],
            "n_batches": len(self.parameters.batches),
            "batch": [] if batch is None else batch[rows] + 1,
        }

    def _parameter_data(self) -> dict[str, Any]:
        parameters, placed, design = self.parameters, self.priors.placed, self.theta_design
        if parameters.varying:  # Stan takes the last stratum for the anchor's
            design = np.concatenate([design, self.anchor_design[None]])
        return {
            "P": parameters.size,
            "n_theta": design.shape[1],
            "n_strata": len(design),
            "positive": parameters.positive,
            "theta_design": design.reshape(-1, parameters.size),
            "theta_offset": np.tile(parameters.theta_offset, len(design)),
            "prior_kind": [p.prior.stan_kind for p in placed],
            "prior_power": [p.power for p in placed],
            "prior_arguments": [p.prior.stan_arguments for p in placed],
            "prior_constant": -sum(p.prior.log_mass for p in placed),
        }


def _coordinate_data(coordinates: Coordinates) -> dict[str, Any]:
    anchor = coordinates.anchor
    return {
        "sides": coordinates.sides,
        "low": np.nan_to_num(coordinates.low, neginf=0),
        "high": np.nan_to_num(coordinates.high, posinf=0),
        "origin": coordinates.origin,
        "basis": coordinates.basis,
        "uncentre": coordinates.uncentre,
        "anchor_steps": 0 if anchor is None else anchor.steps,
        "anchor_log_p": 0.0 if anchor is None else anchor.log_p,
    }
