"""A custom Stan program as a problem: only its density and its outputs are known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError, listing, unknown
from relstan.engines import is_cmdstan_at_hand, require_cmdstan
from relstan.engines.compiled import CompiledProgram
from relstan.engines.embedded import LoadedProgram, Unsupported
from relstan.engines.interface import Chains, Engine, Program
from relstan.engines.stan_json import to_json
from relstan.inference.methods import engine_for
from relstan.inference.newton import Peak
from relstan.inference.result import VARIATIONAL, Optimum
from relstan.inference.target import Target
from relstan.models.custom.problem.jacobian import WithoutJacobian
from relstan.models.custom.problem.shapes import check_shapes
from relstan.posterior.problem import Estimates, Facts, Observations, Problem, Record
from relstan.stancode.blocks import declarations
from relstan.stancode.source import Source, read_source, saved_source

LOG_LIK = "log_lik"
_STARTS = 7


@dataclass(frozen=True)
class StanFiles:
    """A program and its data. `path` is None when only a saved copy of the source remains."""

    source: Source
    data: dict[str, Any]
    path: Path | None = None
    read_from: tuple[Path, ...] = ()
    compiled: CompiledProgram | None = None  # if it is to run on CmdStan alone


def _loaded(files: StanFiles) -> LoadedProgram:
    program = LoadedProgram(files.source, files.data)
    try:
        _ = program.model
    except Unsupported as error:
        return CompiledProgram(files.source, files.data, error.reason)
    check_shapes(program)
    return program


class CustomProblem(Problem):
    """Its estimates are all that the program writes, with any `log_lik` last and unnamed."""

    kind = "stan"
    is_normal_in_estimates = False

    def __init__(self, files: StanFiles) -> None:
        self.files = files
        self.program: LoadedProgram = files.compiled or _loaded(files)

    # For a program that only CmdStan can run, these wait for a compile.
    @cached_property
    def _is_term(self) -> np.ndarray:
        is_term = np.array([name.partition("[")[0] == LOG_LIK for name in self.program.columns])
        if not len(is_term):
            raise RelstanError(f"{self.title} has no parameters and generates nothing. Add either.")
        is_term[: self.program.n_parameters] = False
        return is_term

    @cached_property
    def order(self) -> Ints:
        """The program's column for each estimate."""
        return np.argsort(self._is_term, kind="stable")

    @cached_property
    def n_terms(self) -> int:
        """The length of log_lik."""
        return int(self._is_term.sum())

    @cached_property
    def parameters(self) -> Estimates:  # type: ignore[override]
        columns = self.program.columns
        names = [columns[i] for i in np.flatnonzero(~self._is_term)]
        return Estimates(names, self.program.n_parameters)

    @property
    def name(self) -> str:
        return self.files.source.name.removesuffix(".stan")

    @property
    def title(self) -> str:
        return self.files.source.name

    @property
    def inputs(self) -> list[Path]:
        included = (Path(file) for file, _ in self.files.source.origins)
        return [*self.files.read_from, *dict.fromkeys(included)]

    def facts(self, with_priors: bool = True) -> Facts:
        given = [_sized(name, value) for name, value in self.files.data.items()]
        variables = declarations(self.files.source.text, "parameters")
        return [("Data", listing(given) or "none"), ("Parameters", listing(variables) or "none")]

    def reloaded(self) -> Self:
        source = self.files.source if self.files.path is None else read_source(self.files.path)
        if source.text == self.files.source.text:
            return self
        return self.with_files(replace(self.files, source=source, compiled=None))

    def with_files(self, files: StanFiles) -> Self:
        """Return the same kind of problem, of another program."""
        return type(self)(files)

    def on_engine(self, method: str, name: str | None) -> tuple[Self, Engine]:
        problem, program = self, self.program
        is_whole_run = method in ("nuts", *VARIATIONAL)
        if not isinstance(program, CompiledProgram):
            if program.omission and is_whole_run and is_cmdstan_at_hand(name):
                reason = f"{self.title} has outputs that the embedded engine cannot compute."
                program = CompiledProgram(program.source, program.data, reason)
                problem = self.with_files(replace(self.files, compiled=program))
        elif not is_whole_run:
            raise program.refusal(method)
        if isinstance(program, CompiledProgram):
            engine: Engine = require_cmdstan(name, f"{program.reason} Only CmdStan can run it.")
        else:
            engine = engine_for(method, name)
        if method != "nuts" and not problem.parameters.size:
            raise RelstanError(
                f"{self.title} has no parameters, so {method} has nothing to fit. Leave the method "
                "out, and each draw runs its generated quantities."
            )
        return problem, engine

    def target(self, method: str, seed: int) -> Target:
        if method == "mle":
            raise RelstanError(
                "mle needs the likelihood apart from the priors, and a Stan program gives only "
                "their product. Use 'map', which is the MLE if the program has no priors."
            )
        if method == "map":
            return CustomTarget(self, WithoutJacobian(self.program), seed)
        return CustomTarget(self, self.program, seed)

    def with_priors(self, priors: Mapping[str, str]) -> Self:
        raise RelstanError(
            f"The priors of {self.title} are lines of its model block, which relstan does not "
            "read. Make their arguments data, or edit the file, and fit again."
        )

    def refuse_bad_index(self, points: Floats) -> None:
        """Raise if an index is out of range at some raw points: Stan takes it as no density."""
        if reason := self.program.index_error(points):
            raise RelstanError(
                f"For some values of its parameters, {self.title} uses an index out of range "
                f"({reason}). Stan would give those values no density. Check the sizes in the "
                "data, and any index that the program computes."
            )

    def near_optimum(self, optimum: Optimum, scores: Floats) -> Floats:
        """The optimum's covariance is that of the raw point."""
        raw = self.program.unconstrain(optimum.estimates[None, : self.parameters.size])
        points = raw + scores @ np.linalg.cholesky(optimum.covariance).T
        return self.program.outputs(points, 1)[:, self.order]

    def terms(self, estimates: Floats) -> Floats:
        """Return the values of log_lik, along the last axis."""
        return estimates[..., len(self.parameters.names) :]

    def observations(self) -> Observations:
        if not self.n_terms:
            raise RelstanError(
                f"{self.title} does not say what its likelihood is. Give it a generated quantity "
                f"{LOG_LIK}, with the log likelihood of each observation."
            )
        rows = np.arange(self.n_terms)
        return Observations(rows, np.ones(self.n_terms), [rows.astype(float)])

    def pointwise(self, terms: Ints, estimates: Floats) -> Floats:
        return estimates.T[len(self.parameters.names) + terms]

    def plug_in(self, estimates: Floats) -> Floats:
        """Average the unconstrained points: the mean of the values may break a constraint."""
        some = estimates[:: max(1, len(estimates) // 2000), : self.parameters.size]
        try:
            centre = self.program.unconstrain(some).mean(axis=0)
        except RelstanError:  # a draw lies on a bound, to the last digit
            return np.full(estimates.shape[1], np.nan)
        return self.program.outputs(centre[None], 1)[0, self.order]

    def log_jacobian(self, estimates: Floats) -> Floats:
        constraints = WithoutJacobian(self.program).constraints
        raw = self.program.unconstrain(estimates[:, : self.parameters.size])
        return constraints.values(raw)

    def pack(self) -> Record:
        source = self.files.source
        data = np.frombuffer(to_json(self.files.data), dtype=np.uint8)
        record: dict[str, Any] = {"stan_name": source.name, "stan_source": source.text}
        if isinstance(self.program, CompiledProgram):
            record["compiled"] = {"reason": self.program.reason, "columns": self.program.columns}
        return record, {"stan_data": data}

    @classmethod
    def unpack(cls, record: dict[str, Any], arrays: dict[str, Any], path: Path) -> Self:
        return cls(cls.unpack_files(record, arrays, path))

    @staticmethod
    def unpack_files(record: dict[str, Any], arrays: dict[str, Any], path: Path) -> StanFiles:
        """Return the saved program and its data."""
        source = saved_source(record["stan_name"], record["stan_source"])
        data, saved = parse_data(arrays["stan_data"].tobytes()), record.get("compiled")
        compiled = saved and CompiledProgram(source, data, saved["reason"], saved["columns"])
        return StanFiles(source, data, None, (path,), compiled)


def parse_data(content: bytes) -> Any:
    """Read Stan's JSON, which may hold NaN and Infinity."""
    import json

    try:
        return orjson.loads(content)
    except orjson.JSONDecodeError:
        return json.loads(content)


def _sized(name: str, value: Any) -> str:
    if isinstance(value, Real):
        return f"{name} = {float(value):g}"
    return f"{name}[{len(value)}]" if hasattr(value, "__len__") else name


class CustomTarget(Target):
    """The program's density over Stan's own unconstrained coordinates."""

    is_unknown = True
    remedy = "Take more draws, or write the program in other parameters."

    def __init__(self, problem: CustomProblem, program: Program, seed: int) -> None:
        self.problem, self.program, self._seed = problem, program, seed % 2**31

    @cached_property
    def names(self) -> list[str]:  # type: ignore[override]
        return self.problem.parameters.names[: self.problem.parameters.size]

    @property
    def has_parameters(self) -> bool:  # type: ignore[override]
        return bool(self.names)

    def candidates(self) -> Floats:
        """Return Stan's own kind of start, each with its mirror image, and the origin."""
        rng = np.random.default_rng([self._seed, 2])
        found = [np.zeros(self.program.size)]
        for attempt in range(100):
            point = rng.uniform(-2, 2, self.program.size) * (1 + attempt // 25) ** 3
            found += [start for start in (point, -point) if self.program.value(start) > -np.inf]
            if len(found) >= _STARTS:
                break
        return np.array(found)

    def estimates(self, raw: Floats) -> Floats:
        return self.problem.program.outputs(raw, self._seed)[:, self.problem.order]

    def given_start(self, given: Any, default: Floats) -> Floats:
        if not isinstance(given, Mapping):
            raise RelstanError(f"start must map names to values, as {{'sigma': 2}}, not {given!r}.")
        values = self.estimates(default[None])[:, : len(self.names)]
        variables = [name.partition("[")[0] for name in self.names]
        for name, value in given.items():
            places = [
                i for i, pair in enumerate(zip(self.names, variables, strict=True)) if name in pair
            ]
            if not places:
                raise unknown("parameter in start:", name, self.names)
            try:
                values[0, places] = np.asarray(value, dtype=float).ravel(order="F")
            except (TypeError, ValueError):
                raise RelstanError(
                    f"{value!r} is not a possible starting value of {name}."
                ) from None
        raw = self.problem.program.unconstrain(values)[0]
        if self.program.value(raw) == -np.inf:
            raise RelstanError(f"The program rules out start={dict(given)}. Start nearer the data.")
        return raw

    def statistics(self, raw: Floats, log_density: Floats, estimates: Floats) -> dict[str, Floats]:
        return {"lp": log_density} | self._likelihood(estimates)

    def _likelihood(self, estimates: Floats) -> dict[str, Floats]:
        if not self.problem.n_terms:
            return {}
        constant = self.problem.beyond_log_lik(np.arange(self.problem.n_terms)).sum()
        return {"log_likelihood": self.problem.terms(estimates).sum(axis=-1) + constant}

    def read(self, chains: Chains) -> tuple[Floats, dict[str, Floats]]:
        estimates = chains.values[..., self.problem.order]
        return estimates, self._likelihood(estimates)

    def optimum(self, peak: Peak, path: Floats) -> Optimum:
        iterates = self.estimates(path)[:, : len(self.problem.parameters.names)]
        repeats = self.estimates(np.tile(peak.point, (30, 1)))
        at_mode = np.where((repeats == repeats[0]).all(axis=0), repeats[0], np.nan)  # not if random
        return Optimum(at_mode, peak.covariance, peak.value, iterates)

    def signature(self) -> bytes:
        return self.program.source.text.encode() + to_json(self.program.data)

    def no_start(self) -> RelstanError:
        self.problem.refuse_bad_index(np.zeros((1, self.program.size)))
        return RelstanError(
            f"{self.problem.title} has no density at any of 200 starting points. Check that the "
            "data hold no NaN, and that each parameter is declared with the bounds that its "
            "distribution needs, or give start=."
        )

    def no_peak(self, flat: list[int], point: Floats) -> RelstanError:
        moved = np.zeros((2, self.program.size))
        moved[1, flat] = 0.1
        here, there = self.estimates(moved)[:, : len(self.names)]
        names = listing(self.names[i] for i in np.flatnonzero(here != there))
        return RelstanError(
            f"The density of {self.problem.title} has no peak in {names}: it rises to a bound or "
            "without end, or stays level. This method needs one. Use method='nuts'."
        )

    def steps(self, sizes: Mapping[str, float], point: Floats) -> Floats:
        """The sizes are in Stan's unconstrained coordinates: for a positive sigma, its log."""
        if len(self.names) != self.program.size:
            raise RelstanError(
                "step_sizes cannot be given where a constraint ties parameters together, as a "
                "simplex does. Leave them to be tuned."
            )
        return np.diag([float(sizes[name]) for name in self.names])
