"""The embedded engine: stanli, which runs Stan without a C++ compiler."""

import contextlib
import hashlib
import io
import re
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import stanli
from scipy import optimize

from relstan.basics.arrays import Floats
from relstan.basics.disk import cache_folder, make_folder, write_text
from relstan.basics.errors import RelstanError
from relstan.basics.progress import Advance, is_watched, progress_bar
from relstan.engines.interface import (
    SAMPLER_STATISTICS,
    Chains,
    NutsSettings,
    Program,
    Search,
    to_json,
)
from relstan.engines.threads import cores
from relstan.programs.source import Source

_STAN_VERSION = "2.40"  # that of the pinned stanli, which does not report it
_SCIPY_METHODS = {"lbfgs": "L-BFGS-B", "bfgs": "BFGS", "nelder-mead": "Nelder-Mead"}


@lru_cache(maxsize=32)
def translate(source: Source) -> str:
    """Return stanli's form of a program, from the cache folder if it is there."""
    key = hashlib.sha256(
        f"{stanli.__version__} {stanli.build_id()} {source.text}".encode()
    ).hexdigest()[:24]
    file = cache_folder() / "embedded" / f"{key}.mir"
    with contextlib.suppress(OSError, UnicodeError):
        digest, _, text = file.read_text(encoding="utf-8").partition("\n")
        if digest == hashlib.sha256(text.encode()).hexdigest():
            return text
    try:
        text = stanli.stan_to_mir(source.text)
    except RuntimeError as error:
        raise source.explain(str(error)) from None
    with contextlib.suppress(RelstanError):  # a read-only cache only costs time
        make_folder(file.parent)
        write_text(file, f"{hashlib.sha256(text.encode()).hexdigest()}\n{text}")
    return text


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
    """A program and its data, loaded into stanli when first evaluated."""

    def __init__(self, source: Source, data: dict[str, Any], size: int) -> None:
        self.source, self.data, self.size = source, data, size

    @cached_property
    def model(self) -> Any:
        """The stanli model."""
        try:
            model = stanli.Model(mir=translate(self.source), data=to_json(self.data).decode())
        except RuntimeError as error:
            raise RelstanError(
                f"Stan cannot load {self.source.name} with these data: {error}. If you edited "
                "it, keep its data block as it was, and run `relstan check` on it."
            ) from None
        if model.n_unconstrained != self.size:
            raise RelstanError(
                f"{self.source.name} has parameters besides `raw`. Declare a new parameter in a "
                "'// @parameter' line instead, and read it from theta."
            )
        return model

    def density(self, raw: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient; minus infinity where there is none."""
        model = self.model
        try:
            value, gradient = model.log_prob_grad(raw)
        except RuntimeError:
            return -np.inf, np.full(self.size, np.nan)
        return (value if value < np.inf else -np.inf), gradient


class _IterationCounter(io.StringIO):
    """Turns the progress lines that stanli prints into steps of a bar."""

    def __init__(self, advance: Advance) -> None:
        super().__init__()
        self._advance = advance
        self._reached: dict[str, int] = {}

    def write(self, text: str) -> int:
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
        chains, iterations = len(settings.starts), settings.draws * settings.thin
        total = chains * (settings.warmup + iterations)
        watched = is_watched() and total * (program.data["N"] + 100) > 3e6
        with contextlib.ExitStack() as stack:
            if watched:
                advance = stack.enter_context(progress_bar(total, "nuts"))
                stack.enter_context(contextlib.redirect_stdout(_IterationCounter(advance)))
            try:
                fit = program.model.sample(
                    chains=chains,
                    parallel_chains=min(chains, cores()),
                    seed=settings.seed,
                    warmup=settings.warmup,
                    samples=iterations,
                    thin=settings.thin,
                    delta=settings.target_accept,
                    max_depth=settings.max_depth,
                    inits=settings.starts,
                    metric="dense_e" if settings.covariance.ndim == 2 else "diag_e",
                    inv_metric=settings.covariance,
                    refresh=20 if watched else 0,
                )
            except RuntimeError as error:
                raise RelstanError(
                    f"NUTS could not run on this model ({error}). The posterior may be improper: "
                    "give every parameter a proper prior, or fix one."
                ) from None

        def variable(name: str) -> Floats:
            return fit[name].reshape(chains, settings.draws, -1)

        statistics = {
            SAMPLER_STATISTICS[name]: fit.sampler_stats[:, :, column]
            for column, name in enumerate(stanli.SAMPLER_COLUMNS)
        }
        log_likelihood = variable("log_likelihood")[..., 0]
        return Chains(variable("raw"), variable("estimates"), log_likelihood, statistics)
