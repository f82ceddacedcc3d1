"""The CmdStan engine, through cmdstanpy, which is imported only when it is needed."""

import contextlib
import hashlib
import logging
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.disk import cache_folder, make_folder
from relstan.basics.errors import RelstanError
from relstan.basics.progress import is_watched
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.installation import Installation, build_tools
from relstan.engines.interface import SAMPLER_STATISTICS, Chains, NutsSettings, Program, Search
from relstan.engines.loading import translate
from relstan.engines.stan_json import named_arrays, to_json
from relstan.engines.threads import cores
from relstan.stancode.source import Source

_ALL_DIGITS = 18
_MOST_FULL_RANK = 50  # parameters


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silence cmdstanpy's log: relstan words its own diagnostics."""
    logger = logging.getLogger("cmdstanpy")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _inits(program: Program, raw: Floats) -> dict[str, Floats]:
    return named_arrays(program.columns[: program.n_parameters], program.constrain(raw[None])[0])


def _first_output(result: Any) -> int:
    """Stan's own columns, such as lp__, come before the program's."""
    return sum(name.endswith("__") for name in result.column_names)


def _raw(program: Program, result: Any, rows: Floats) -> Floats:
    return program.unconstrain(rows[:, _first_output(result) :][:, : program.n_parameters])


def _chains(result: Any, statistics: dict[str, Floats]) -> Chains:
    first = _first_output(result)
    values = np.ascontiguousarray(result.draws()[..., first:].swapaxes(0, 1))
    return Chains(list(result.column_names[first:]), values, statistics, result)


def _proposed(result: Any, rows: Floats, log_density: str, log_proposal: str) -> Chains:
    """Return an approximation's draws, given the names of the columns with the two densities."""
    names, first = list(result.column_names), _first_output(result)
    lp, proposal = (rows[None, :, names.index(name)] for name in (log_density, log_proposal))
    statistics = {"lp": lp, "log_proposal": proposal}
    return Chains(names[first:], rows[None, :, first:], statistics, result)


class CmdStanEngine:
    """Stan's own optimize, laplace_sample, sample, pathfinder and variational."""

    def __init__(self, installation: Installation) -> None:
        self._installation = installation

    @property
    def description(self) -> str:
        """The engine's name and its Stan version."""
        import cmdstanpy

        return f"cmdstan (Stan {self._installation.version}, cmdstanpy {cmdstanpy.__version__})"

    def executable(self, source: Source) -> Path:
        """Return the compiled program, compiling it into the cache folder if need be."""
        import cmdstanpy
        from filelock import FileLock

        identity = f"{self._installation}\n{source.text}"
        key = hashlib.sha256(identity.encode()).hexdigest()[:24]
        folder = make_folder(cache_folder() / "cmdstan" / key)
        executable = folder / ("program.exe" if sys.platform == "win32" else "program")
        if executable.exists():
            return executable
        translate(source)  # reports a mistake in the user's own file at once
        with FileLock(folder / "lock"):
            if executable.exists():
                return executable
            # Only a finished program is moved into place, so an interruption leaves none.
            build = folder / "build"
            shutil.rmtree(build, ignore_errors=True)
            print(f"Compiling {source.name} with CmdStan, once: about a minute.", file=sys.stderr)
            try:
                stan_file = make_folder(build) / "program.stan"
                # cmdstanpy reads it in the locale's encoding. Only comments are not ASCII.
                stan_file.write_bytes(source.text.encode("ascii", errors="replace"))
                with _quiet(), build_tools(self._installation.folder):
                    built = cmdstanpy.compile_stan_file(stan_file)
                stan_file.replace(folder / "program.stan")
                Path(built).replace(executable)
            except (ValueError, RuntimeError, OSError) as error:
                if re.search(r"(Syntax|Semantic) error", str(error)):
                    raise source.explain(str(error)) from None
                raise RelstanError(
                    f"CmdStan could not build {source.name} in {folder}. Check the C++ compiler, "
                    "set $RELSTAN_CACHE to a folder with a plain name, or use "
                    f"engine='embedded'. It said:\n{str(error)[-1500:]}"
                ) from None
            finally:
                shutil.rmtree(build, ignore_errors=True)
        return executable

    def _run(self, program: Program, run: Callable[[Any, dict[str, Any]], Any]) -> Any:
        """Run one method in a scratch folder, which lasts as long as cmdstanpy's result."""
        import cmdstanpy

        executable = self.executable(program.source)
        folder = Path(tempfile.mkdtemp(prefix="relstan-"))
        try:
            (folder / "data.json").write_bytes(to_json(program.data))
            common = {"data": str(folder / "data.json"), "output_dir": folder}
            with _quiet():
                model = cmdstanpy.CmdStanModel(exe_file=executable)
                result = run(model, common | {"sig_figs": _ALL_DIGITS})
        except BaseException as error:
            shutil.rmtree(folder, ignore_errors=True)
            if not isinstance(error, RuntimeError | ValueError | OSError):
                raise
            raise RelstanError(
                "CmdStan could not fit this model. Try another method, or engine='embedded' if "
                "that can run it, to see whether the model is at fault; or `relstan doctor`. "
                f"It said:\n{str(error)[:1500]}"
            ) from None
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
        return result

    def optimize(self, program: Program, start: Floats, optimizer: str) -> Search:
        """Climb toward the mode. Stan has no Nelder-Mead, so that one runs embedded."""
        if optimizer == "nelder-mead":
            return EmbeddedEngine().optimize(program, start, optimizer)
        result = self._run(
            program,
            lambda model, common: model.optimize(
                inits=_inits(program, start),
                jacobian=True,
                algorithm=optimizer,
                iter=200,
                save_iterations=True,
                require_converged=False,
                seed=1,
                **common,
            ),
        )
        with _quiet():
            rows = np.atleast_2d(result.optimized_iterations_np)
        # Stan's Newton accepts a step to where the density is NaN, and wanders from there.
        sound = np.logical_and.accumulate(np.isfinite(rows[:, 0]))
        iterates = _raw(program, result, rows[sound])
        iterates = iterates[np.isfinite(iterates).all(axis=1)]  # some may have rounded to a bound
        return Search(iterates if len(iterates) else start[None], result)

    def laplace_draws(
        self, program: Program, mode: Floats, covariance: Floats, draws: int, seed: int
    ) -> tuple[Floats, Any]:
        """Return draws from Stan's own normal approximation at the mode."""

        def run(model: Any, common: dict[str, Any]) -> Any:
            # laplace_sample takes its mode from an optimisation, which here has nowhere to go.
            # Output files are named by the second, so the two runs need folders of their own.
            apart = common | {"output_dir": common["output_dir"] / "mode"}
            at_mode = model.optimize(
                inits=_inits(program, mode), jacobian=True, require_converged=False, seed=1, **apart
            )
            return model.laplace_sample(mode=at_mode, draws=draws, seed=seed, **common)

        result = self._run(program, run)
        return _raw(program, result, result.draws()), result

    def sample(self, program: Program, settings: NutsSettings) -> Chains:
        """Run NUTS, with the chains in parallel."""
        chains = settings.n_chains
        adapts = settings.warmup > 0 and (settings.adapt_metric or settings.step_size is None)
        inits = None
        if settings.starts is not None:
            inits = [_inits(program, start) for start in settings.starts]
        # A window of no width never closes, so the metric is never estimated.
        no_windows = {"adapt_init_phase": 0, "adapt_metric_window": 0, "adapt_step_size": 0}
        is_long = settings.warmup >= 1000 or len(to_json(program.data)) > 50_000
        result = self._run(
            program,
            lambda model, common: model.sample(
                chains=chains,
                parallel_chains=min(chains, cores()),
                seed=settings.seed,
                inits=inits[0] if inits and chains == 1 else inits,
                iter_warmup=settings.warmup,
                iter_sampling=settings.draws * settings.thin,
                thin=settings.thin,
                adapt_engaged=adapts,
                adapt_delta=settings.target_accept if adapts else None,
                max_treedepth=settings.max_depth,
                metric=settings.metric,
                inv_metric=settings.covariance,
                step_size=settings.step_size,
                show_progress=is_watched() and is_long,
                **(no_windows if adapts and not settings.adapt_metric else {}),
                **common,
            ),
        )
        reported = result.method_variables()
        return _chains(result, {ours: reported[n].T for n, ours in SAMPLER_STATISTICS.items()})

    def simulate(self, program: Program, chains: int, draws: int, seed: int) -> Chains:
        """Run a program with its parameters, if it has any, held where they start."""
        result = self._run(
            program,
            lambda model, common: model.sample(
                fixed_param=True,
                adapt_engaged=False,
                chains=chains,
                parallel_chains=min(chains, cores()),
                iter_sampling=draws,
                seed=seed,
                show_progress=False,
                **common,
            ),
        )
        return _chains(result, {})

    def pathfinder(
        self, program: Program, starts: Floats | None, paths: int, draws: int, seed: int
    ) -> Chains:
        """Return the draws of all the paths, not yet resampled, with `lp` and `log_proposal`."""
        result = self._run(
            program,
            lambda model, common: model.pathfinder(
                inits=None if starts is None else [_inits(program, start) for start in starts],
                num_paths=paths,
                num_single_draws=-(-draws // paths),
                num_elbo_draws=100,  # with Stan's 25, noise often picks a poor point of the path
                psis_resample=False,
                seed=seed,
                **common,
            ),
        )
        return _proposed(result, result.draws(), "lp__", "lp_approx__")

    def advi(self, program: Program, start: Floats | None, draws: int, seed: int) -> Chains:
        """Return draws from ADVI's normal, with `lp` and, up to a constant, `log_proposal`."""
        result = self._run(
            program,
            lambda model, common: model.variational(
                inits=None if start is None else _inits(program, start),
                algorithm="fullrank" if program.n_parameters <= _MOST_FULL_RANK else "meanfield",
                # Stan stops when the ELBO changes by 1%, which depends on its arbitrary constant.
                tol_rel_obj=1e-12,
                iter=3000,
                grad_samples=5,
                require_converged=False,
                draws=draws,
                seed=seed,
                **common,
            ),
        )
        return _proposed(result, result.variational_sample, "log_p__", "log_g__")
