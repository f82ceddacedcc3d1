"""A model on a sample, and the Stan programs that stand for its densities."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError
from relstan.data.formula import Formula, parse_terms
from relstan.data.sample import Sample
from relstan.engines.embedded import LoadedProgram
from relstan.engines.functions import Functions, functions_of
from relstan.engines.threads import one_blas_thread
from relstan.problem.coordinates import Anchor, Coordinates, whitening_basis
from relstan.problem.likelihood import LikelihoodTerms, likelihood_terms
from relstan.problem.location import locate
from relstan.problem.parameters import Parameters
from relstan.problem.prior_table import PriorTable
from relstan.problem.start import find_start
from relstan.programs.families import Family

# A prior needs the quantile itself; for the sampler any smooth approximation is as valid.
_EXACT_STEPS, _ROUGH_STEPS = 16, 5


@dataclass(frozen=True)
class Specification:
    """Everything that defines a model. A saved fit carries its `default_priors` with it.

    `read_from` has the file of the data, or that of the saved fit.
    """

    formula: Formula
    sample: Sample
    family: Family
    fixed: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, str] = field(default_factory=dict)
    vary: Mapping[str, str] = field(default_factory=dict)
    jacobian: bool = True
    default_priors: Mapping[str, str] = field(default_factory=dict)
    read_from: tuple[Path, ...] = ()


class Problem:
    """A specification, checked and worked out."""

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
    def inputs(self) -> list[Path]:
        """The files that no output may replace."""
        return [*self.spec.read_from, *self.family.files]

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
        return predictor if self.family.has_log_link else self.functions.link(predictor)

    def log_scale(self, rows: Ints, estimates: Floats) -> Floats:
        """Return the log scale of some rows of the data, [row, draw]."""
        matrix, batch = self.parameters.scale.design.matrix, self.batch
        predictor = matrix[rows] @ estimates[:, : matrix.shape[1]].T
        if batch is not None:
            predictor += estimates.T[self.parameters.size + batch[rows]]
        return self.link(predictor)

    def log_likelihood(self, estimates: Floats) -> float:
        """Return the log likelihood at one set of estimates."""
        coordinates = self.coordinates(use_prior=False)
        program = self.program(coordinates, use_prior=False)
        return program.density(coordinates.raw(estimates[None])[0])[0]

    def coordinates(
        self, *, use_prior: bool = True, anchor_log_p: float | None = None
    ) -> Coordinates:
        """Return coordinates that respect the priors' bounds and suit the data."""
        parameters, priors = self.parameters, self.priors
        low, high = np.array(
            [p.bounds if use_prior else (-np.inf, np.inf) for p in priors.placed]
        ).T
        anchor = None
        if use_prior and priors.quantile_log_p is not None:
            anchor = Anchor(priors.quantile_log_p, _EXACT_STEPS, self.anchor_design)
        elif anchor_log_p is not None:
            anchor = Anchor(anchor_log_p, _ROUGH_STEPS, self.anchor_design)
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
    ) -> LoadedProgram:
        """Return the program whose density is the posterior, or some part of it."""
        flags = {
            "use_prior": use_prior,
            "use_jacobian": self.spec.jacobian if use_jacobian is None else use_jacobian,
            "use_bounds_jacobian": use_bounds_jacobian,
            "prior_on_quantile": self.priors.quantile_log_p is not None,
        }
        data = (
            self._likelihood_data(use_likelihood)
            | self._parameter_data()
            | _coordinate_data(coordinates)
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
