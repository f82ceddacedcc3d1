"""The embedded engine: stanli, which runs Stan without a C++ compiler."""

import contextlib
import io
import re
import sys
import threading
from dataclasses import replace
from typing import Any

import numpy as np
import stanli
from scipy import optimize

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, warn
from relstan.basics.progress import Advance, is_watched, progress_bar
from relstan.engines.interface import SAMPLER_STATISTICS, Chains, NutsSettings, Program, Search
from relstan.engines.loading import Model, load, translate
from relstan.engines.stan_json import named_arrays, to_json
from relstan.engines.threads import cores
from relstan.stancode.blocks import emptied
from relstan.stancode.source import Source

_STAN_VERSION = "2.40"  # that of the pinned stanli, which does not report it
_MOST_TUNING = 100
_FEW_ROWS = 32
_PARTS = {
    "Tuple|malformed sized": "a tuple",
    "JacobianPE": "jacobian +=",
    "Complex": "a complex number",
}
_SCIPY_METHODS = {"lbfgs": "L-BFGS-B", "bfgs": "BFGS", "nelder-mead": "Nelder-Mead"}


class Unsupported(RelstanError):
    """A program uses a part of Stan that stanli lacks. `reason` is the sentence that says so."""

    reason: str


def stan_function(source: Source, name: str) -> Any:
    """Return a Stan function that takes NumPy arrays. Only one thread may use it at a time."""
    try:
        return stanli.Function(name, mir=translate(source))
    except RuntimeError as error:
        raise RelstanError(
            f"{source.name} lacks a usable {name} ({error}). Its functions block must begin "
            "with '#include include/functions.stan'."
        ) from None


class LoadedProgram:
    """A `Program`, loaded into stanli when first evaluated. A `size` marks a family's program."""

    def __init__(self, source: Source, data: dict[str, Any], size: int | None = None) -> None:
        self.source, self.data, self._size = source, data, size
        self._loaded = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_loaded"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _loaded=threading.local())

    @property
    def model(self) -> Model:
        """The stanli model. It has scratch space, so each thread loads a copy."""
        try:
            return self._loaded.model
        except AttributeError:
            self._loaded.model = self._load()
            return self._loaded.model

    def _load(self) -> Model:
        try:
            model = load(self.source, to_json(self.data))
        except RuntimeError as error:
            raise self._explain(str(error)) from None
        if self._size is not None and (omission := self._omission(model)):
            warn(omission)
        if self._size not in (None, model.n_unconstrained):
            raise RelstanError(
                f"{self.source.name} has parameters besides `raw`. Declare a new parameter in a "
                "'// @parameter' line instead, and read it from theta."
            )
        return model

    @property
    def omission(self) -> str | None:
        """The sentence that says which outputs this engine leaves out, if any."""
        return self._omission(self.model)

    def _omission(self, model: Model) -> str | None:
        if "are unavailable" in model.remarks:
            return (
                "The embedded engine cannot compute the transformed parameters and generated "
                f"quantities of {self.source.name}, so they are left out. Look there for a "
                "statement that always fails, or for a tuple."
            )
        if re.search(r"generated quantities \([^)]*SComplex", model.remarks):
            return (
                f"The embedded engine cannot write the complex numbers of {self.source.name}, so "
                "their imaginary parts are left out."
            )
        return None

    def _explain(self, message: str) -> RelstanError:
        reason = re.sub(r"^stanli [\w ]+: |processing stage=[^;]*; | \| in: .*", "", message)
        reason = re.sub(r"unknown data variable (\w+)", r"the data lack \1", reason).rstrip(". \n")
        reason = re.sub(r"size expression needs unknown int (\w+)", r"the data lack \1", reason)
        if re.search(r"unsupported|^mir: malformed", reason):
            part = next((v for k, v in _PARTS.items() if re.search(k, message)), reason)
            said = (
                f"{self.source.name} uses a part of Stan that the embedded engine lacks ({part})."
            )
            error = Unsupported(f"{said} This model needs that engine, so write it in another way.")
            error.reason = said
            return error
        remedy = "Compare the data with its data block."
        if self._size is not None:
            remedy = (
                "If you edited it, keep its data block as it was, and run `relstan check` on it."
            )
        return RelstanError(
            f"Stan cannot load {self.source.name} with these data: {reason}. {remedy}"
        )

    @property
    def size(self) -> int:
        """The length of a raw point."""
        return self.model.n_unconstrained if self._size is None else self._size

    @property
    def columns(self) -> list[str]:
        """The name of every output."""
        return self.model.columns

    @property
    def n_parameters(self) -> int:
        """How many leading columns are parameters."""
        return self.model.n_parameters

    @property
    def n_deterministic(self) -> int:
        """How many leading columns are parameters or transformed parameters."""
        return self.model.n_deterministic

    def density(self, raw: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient; minus infinity where there is none."""
        return self.model.density(raw)

    def value(self, raw: Floats) -> float:
        """Return the log density alone."""
        return self.model.value(raw)

    def values(self, raw: Floats) -> Floats:
        """Return the log density at each row of raw points."""
        return self.model.values(raw)

    def index_error(self, points: Floats) -> str | None:
        """Return Stan's message if an index is out of range at any of some raw points."""
        reasons = (self.model.failure(raw) for raw in points if self.value(raw) == -np.inf)
        return next((reason for reason in reasons if re.search(r"\bindex\b", reason)), None)

    def constrain(self, raw: Floats) -> Floats:
        """Return the parameters for each row of raw points."""
        return self.model.outputs(raw, None)

    def outputs(self, raw: Floats, seed: int) -> Floats:
        """Return every column at each raw point; where it is rejected, the parameters and NaN."""
        return self.model.outputs(raw, seed)

    def unconstrain(self, values: Floats) -> Floats:
        """Return the raw point for each row of parameters."""
        model, names = self.model, self.columns[: self.n_parameters]
        if 0 < len(values) <= _FEW_ROWS:  # not worth a second copy of large data
            with contextlib.suppress(ValueError):  # JSON also fails on a parameter of no length
                texts = [to_json(named_arrays(names, row)).decode() for row in np.asarray(values)]
                return np.array([model.unconstrain(text) for text in texts])
        try:
            return model.unconstrain_rows(values)
        except ValueError as error:
            reason = re.sub(r"^stanli \w+: (\w+_free: )?", "", str(error))
            raise RelstanError(
                f"{self.source.name} cannot take these values: {reason}. Keep each parameter "
                "within its declared constraints."
            ) from None


class _IterationCounter(io.StringIO):
    """Turns the progress lines that stanli prints into steps of a bar."""

    def __init__(self, advance: Advance) -> None:
        super().__init__()
        self._advance, self._stdout = advance, sys.stdout
        self._reached: dict[str, int] = {}

    def write(self, text: str) -> int:
        if threading.current_thread() is not threading.main_thread():
            return self._stdout.write(text)  # the user's, since stanli prints from its caller
        for chain, iteration in re.findall(r"(\d+)\D*Iteration:\s*(\d+)", text):
            self._advance(int(iteration) - self._reached.get(chain, 0))
            self._reached[chain] = int(iteration)
        return len(text)


class EmbeddedEngine:
    """Stan's NUTS through stanli, and SciPy's optimisers on Stan's gradient."""

    @property
    def description(self) -> str:
        """The engine's name and its Stan version."""
        return f"embedded (Stan {_STAN_VERSION}, stanli {stanli.__version__})"

    def optimize(self, program: Program, start: Floats, optimizer: str) -> Search:
        """Climb toward the mode. Newton steps, which finish every search, are the caller's."""
        iterates = [start]
        if optimizer == "newton":
            return Search(np.array(iterates))
        first, slope = program.density(start)
        # Dividing by the first gradient keeps the first step short, whatever the sample size.
        scale = max(1.0, float(np.abs(slope).max()))

        def objective(raw: Floats) -> tuple[float, Floats]:
            value, gradient = program.density(raw)
            if not (value > first - 1e6 * scale and np.isfinite(gradient).all()):
                return 1e6, np.zeros_like(raw)  # line searches cannot handle infinity
            return (first - value) / scale, -gradient / scale

        uses_gradient = optimizer != "nelder-mead"
        simplex = {"initial_simplex": start + 0.5 * np.eye(len(start) + 1, len(start), -1)}
        with np.errstate(all="ignore"):
            optimize.minimize(
                objective if uses_gradient else lambda raw: objective(raw)[0],
                start,
                jac=uses_gradient,
                method=_SCIPY_METHODS[optimizer],
                callback=lambda raw: iterates.append(raw.copy()),
                options={"maxiter": 200} if uses_gradient else simplex,
            )
        return Search(np.array(iterates))

    def laplace_draws(
        self, program: Program, mode: Floats, covariance: Floats, draws: int, seed: int
    ) -> tuple[Floats, Any]:
        """Return draws from the normal approximation."""
        normal = np.random.default_rng(seed).standard_normal((draws, len(mode)))
        return mode + normal @ np.linalg.cholesky(covariance).T, None

    def sample(self, program: Program, settings: NutsSettings) -> Chains:
        """Run NUTS, with the chains in parallel."""
        assert isinstance(program, LoadedProgram)
        is_tuned = settings.warmup and not settings.adapt_metric and settings.step_size is None
        chains = _nuts(program, _tuned(program, settings) if is_tuned else settings)
        lost = np.isnan(chains.values[..., : program.n_parameters]).any()
        text = emptied(program.source.text, "generated quantities") if lost else None
        if text is None or text == program.source.text:
            return chains
        # Where a generated quantity fails, stanli blanks the whole draw. So they are made apart.
        chains = self.sample(
            LoadedProgram(replace(program.source, text=text), program.data), settings
        )
        drawn = chains.values[..., : program.n_parameters]
        values = program.outputs(program.unconstrain(np.vstack(list(drawn))), settings.seed)
        return Chains(program.columns, values.reshape(*drawn.shape[:2], -1), chains.statistics)

    def simulate(self, program: Program, chains: int, draws: int, seed: int) -> Chains:
        """Run a program that has no parameters."""
        values = program.outputs(np.empty((chains * draws, 0)), seed)
        return Chains(program.columns, values.reshape(chains, draws, -1), {})


def _tuned(program: LoadedProgram, settings: NutsSettings) -> NutsSettings:
    """stanli adapts all or nothing, so a first run finds the step size for one that adapts none."""
    steps, seed = min(settings.warmup, _MOST_TUNING), settings.seed ^ 2**31
    trial = _nuts(
        program, replace(settings, warmup=steps, draws=1, thin=1, seed=seed, adapt_metric=True)
    )
    ends = trial.values[:, -1, : program.n_parameters]
    step_size = float(np.median(trial.statistics["step_size"]))
    with contextlib.suppress(RelstanError):  # a draw may have rounded to its bound
        if np.isfinite(starts := program.unconstrain(ends)).all():
            settings = replace(settings, starts=starts, warmup=settings.warmup - steps)
    return replace(settings, step_size=step_size)


def _nuts(program: LoadedProgram, settings: NutsSettings) -> Chains:
    chains, iterations = settings.n_chains, settings.draws * settings.thin
    # The bar reads sys.stdout, which is the whole process's, so only one thread may take it.
    model, watched = (
        program.model,
        is_watched() and threading.current_thread() is threading.main_thread(),
    )
    with contextlib.ExitStack() as stack:
        if watched:
            total = chains * (settings.warmup + iterations)
            advance = stack.enter_context(progress_bar(total, "nuts"))
            stack.enter_context(contextlib.redirect_stdout(_IterationCounter(advance)))
        try:
            fit = model.sample(
                chains=chains,
                parallel_chains=min(chains, cores()),
                seed=settings.seed,
                warmup=settings.warmup,
                samples=iterations,
                thin=settings.thin,
                delta=settings.target_accept,
                max_depth=settings.max_depth,
                inits=settings.starts,
                metric=settings.metric,
                inv_metric=settings.covariance,
                step_size=settings.step_size,
                adapt_engaged=settings.adapt_metric
                and (settings.warmup > 0 or settings.step_size is None),
                refresh=50 if watched else 0,
            )
        except (RuntimeError, ValueError) as error:
            raise RelstanError(
                f"NUTS could not run on this model ({error}). The posterior may be improper: "
                "give every parameter a proper prior, or fix one."
            ) from None
    statistics = {
        SAMPLER_STATISTICS[name]: fit.sampler_stats[:chains, :, column]
        for column, name in enumerate(stanli.SAMPLER_COLUMNS)
    }
    return Chains(program.columns, fit.draws()[:chains], statistics)
