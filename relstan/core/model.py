"""What every model does: fitting, comparing methods and priors, and writing its Stan."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, cast

import pandas as pd

from relstan.basics.disk import PathLike
from relstan.basics.errors import RelstanError, collected_warnings, warn
from relstan.core.export import write_program
from relstan.core.fit import Fit
from relstan.core.fitting import run_method
from relstan.core.method_comparison import MethodComparison, compare_methods
from relstan.core.sensitivity import named_priors, sensitivity_table
from relstan.engines import engine_for_many
from relstan.inference.density import LogDensity, Method, plain_launch
from relstan.inference.methods import check_method, check_seed
from relstan.inference.result import CLASSICAL, Options
from relstan.output.display import Display, Displayed
from relstan.posterior.problem import Problem
from relstan.stancode.draft import ProgramAndData

F = TypeVar("F", bound=Fit)
Init = TypeVar("Init", bound=Callable[..., None])


def keeps_cautions(init: Init) -> Init:
    """Keep the warnings about a model's data, so that its fits, reports and files carry them."""

    @wraps(init)
    def listening(model: "BaseModel[Any]", *arguments: Any, **keywords: Any) -> None:
        try:
            with collected_warnings() as cautions:
                init(model, *arguments, **keywords)
        finally:
            for caution in cautions:
                warn(caution)
        model._data_cautions = tuple(cautions)

    return cast(Init, listening)


class BaseModel(Displayed, ABC, Generic[F]):
    """The interface of every model."""

    _data_cautions: tuple[str, ...] = ()

    @abstractmethod
    def _fit(self, method: Any, seed: Any, engine: str | None, options: dict[str, Any]) -> F:
        """Run a method."""

    @abstractmethod
    def _with_priors(self, priors: Mapping[str, Any]) -> Self:
        """Return the model with some of its priors replaced."""

    @property
    @abstractmethod
    def _inputs(self) -> list[Path]:
        """The files that no output may replace."""

    @property
    @abstractmethod
    def _problems(self) -> list[Problem]:
        """The independent problems that make the model. Nearly every model has one."""

    @abstractmethod
    def stan_code(self) -> str:
        """Return the model as one would write it in Stan by hand."""

    @abstractmethod
    def stan_data(self) -> dict[str, Any]:
        """Return the data of `stan_code`."""

    @abstractmethod
    def export(self, path: PathLike, *, plain: bool = False) -> Any:
        """Write a Stan program and its data."""

    @abstractmethod
    def _of_mode(self, mode: Any) -> "SingleModel[Any]":
        """Return the model that has a plain program: this one, or that of one failure mode."""

    def fit(
        self,
        method: Method = "auto",
        *,
        seed: int | None = None,
        engine: str | None = None,
        draws: int | None = None,
        chains: int | None = None,
        check_assumptions: bool = True,
        **options: Any,
    ) -> F:
        """Fit the model.

        Parameters
        ----------
        method : str or function
            ``"auto"`` takes ``"nuts"``, or ``"aim"`` for a small posterior that is far from
            normal; `Fit.method` says which. The others are ``"mle"``, ``"rank_regression"``,
            ``"map"``, ``"laplace"``, ``"sir"``, ``"rwm"``, ``"im"``, ``"amm"``, ``"mwg"`` and
            ``"quadrature"``, and on CmdStan ``"pathfinder"`` and ``"advi"``. Or a function
            ``(density, draws, rng)`` that samples `log_density`, and returns one chain as an array
            of [draw, coordinate].
        seed : int, optional
            The same seed gives the same draws. Competing modes take `seed`, `seed` + 1 and so on.
        engine : {"auto", "embedded", "cmdstan"}, optional
            The default is ``$RELSTAN_ENGINE``, else CmdStan where it is installed.
        draws : int, optional
            The draws kept from each chain. Left out, a sampler takes as many as it needs.
        chains : int, optional
            The default is 4.
        check_assumptions : bool
            Test what the model assumes, and raise a doubt where the data contradict it. See
            `Fit.goodness_of_fit`.
        prior_only : bool, optional
            Leave the likelihood out, to see what the priors imply.
        warmup, thin : int, optional
            Giving `warmup` stops NUTS from lengthening its own. With `warmup`, `start`,
            `target_accept` or `max_treedepth`, or on CmdStan, ``auto`` is always NUTS.
        start : mapping, or one for each chain, optional
            Starting values by row name. The default is the mode.
        optimizer : {"lbfgs", "bfgs", "newton", "nelder-mead"}, optional
        intervals : {"normal", "likelihood"}, optional
            For ``mle``: ``"likelihood"`` gives likelihood-ratio LB and UB, in the table and for
            `Life.quantile` and `Life.reliability`. Use it when failures are few.
        regress : {"x_on_y", "y_on_x"}, optional
            For ``rank_regression``: the default regresses the log time on the rank.
        target_accept : float, optional
            For ``nuts``: higher takes smaller steps.
        max_treedepth : int, optional
            For ``nuts``: a draw takes at most 2 to this power of steps.
        proposal : {"t", "normal"}, optional
            For ``sir`` and ``im``.
        mixture_weight, adaptation_period : optional
            For ``amm``; the defaults are 0.05 and 100.
        step_sizes : mapping, optional
            For ``mwg``: a step for each estimate (``log_shape``, not ``shape``), not tuned.

        Returns
        -------
        Fit
        """
        if check_assumptions is not True:
            options["check_assumptions"] = check_assumptions
        return self._fit(method, seed, engine, {"draws": draws, "chains": chains, **options})

    def log_density(self) -> LogDensity:
        """Return the log posterior density, with its gradient, a start and a covariance.

        Its coordinates are unconstrained, and centred and scaled as the built-in samplers' are.

        Examples
        --------
        >>> density = model.log_density()
        >>> density(density.start), density.gradient(density.start)
        """
        return LogDensity([plain_launch(p.target("nuts", 0), Options()) for p in self._problems])

    def compare_methods(
        self,
        methods: Sequence[Method] = ("laplace", "sir", "rwm", "im", "amm", "mwg", "nuts"),
        *,
        seed: int | None = None,
        engine: str | None = None,
        **options: Any,
    ) -> MethodComparison:
        """Fit by several methods, and measure each against an exact one.

        Parameters
        ----------
        methods : list of str or functions
            The reference is ``"quadrature"`` if that is listed and applies. Otherwise it is NUTS,
            which is run even if it is not listed.
        seed, engine, **options
            As for `fit`. Each option goes to the methods that take it.
        """
        return compare_methods(self._fit, methods, seed, engine, options)

    def prior_sensitivity(
        self,
        priors: Sequence[Mapping[str, str]] | Mapping[str, Mapping[str, str]],
        method: str = "auto",
        *,
        seed: int | None = None,
        engine: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Refit under other priors, and tabulate how far each estimate moves.

        Parameters
        ----------
        priors : list of mappings, or a mapping of them by name
            Each replaces the model's priors on the targets that it names.
        method, seed, engine, **options
            As for `fit`.

        Returns
        -------
        pandas.DataFrame
            By parameter and prior: Estimate, SD, LB, UB and the `shift` from the model's own
            fit, in that fit's SDs.
        """
        seed, engine = check_seed(seed), engine_for_many(engine)
        if check_method(method) in CLASSICAL:
            raise RelstanError(f"{method} uses no priors. Choose a Bayesian method.")
        models = {name: self._with_priors(given) for name, given in named_priors(priors).items()}
        fits = {n: partial(m._fit, method, seed, engine, options) for n, m in models.items()}
        return sensitivity_table(fits)


class SingleModel(BaseModel[F]):
    """A model that is one problem."""

    def __init__(self, problem: Problem, fit_type: type[F]) -> None:
        self._last_read, self._fit_type = problem, fit_type

    @property
    def _problem(self) -> Any:
        """The problem under its Stan files as they now stand."""
        self._last_read = self._last_read.reloaded()
        return self._last_read

    @property
    def _inputs(self) -> list[Path]:
        return self._last_read.inputs

    @property
    def _problems(self) -> list[Problem]:
        return [self._problem]

    def _fit(self, method: str, seed: Any, engine: str | None, options: dict[str, Any]) -> F:
        run = run_method(self._problem, self._fit_type._checks, method, seed, engine, options)
        cautions = [*self._data_cautions, *run.result.cautions]
        return self._fit_type(replace(run, result=replace(run.result, cautions=cautions)))

    def _of_mode(self, mode: Any) -> Self:
        if mode is not None:
            raise RelstanError(f"A {type(self).__name__} has no competing modes. Leave mode= out.")
        return self

    def _with_priors(self, priors: Mapping[str, Any]) -> Self:
        changed = copy(self)
        changed._last_read = self._problem.with_priors(priors) if priors else self._problem
        return changed

    @abstractmethod
    def _plain_program(self) -> ProgramAndData:
        """Return the program that `stan_code` gives."""

    def _whole_program(self) -> ProgramAndData:
        """Return the program that `export` writes by default."""
        return self._plain_program()

    def stan_code(self) -> str:
        """Return the plain program: this one model, as one would write it in Stan by hand.

        It has the same posterior, and runs in CmdStan on `stan_data`. To fit an edited copy and
        keep the model's answers, give it to `StanModel` with ``like=`` this model.

        Examples
        --------
        >>> Path("fluid.stan").write_text(model.stan_code())
        >>> StanModel("fluid.stan", model.stan_data(), like=model).fit().life({"kv": 20})
        """
        return self._plain_program().code

    def stan_data(self) -> dict[str, Any]:
        """Return the data of `stan_code`, as numbers and lists, with the rows in their order."""
        return self._plain_program().data

    def export(self, path: PathLike, *, plain: bool = False) -> tuple[Path, Path]:
        """Write one self-contained Stan program and its data, which CmdStan runs as they are.

        Parameters
        ----------
        path : path
            The ``.stan`` file. The data go beside it, as ``.json``.
        plain : bool
            Write `stan_code` and `stan_data`, and not the whole program that `fit` runs.
            A degradation model and a custom program write those in either case.

        Returns
        -------
        tuple of Path
            The program and the data.
        """
        program = self._plain_program() if plain else self._whole_program()
        return write_program(program, path, self._problem.inputs)

    def _display(self) -> Display:
        return Display(self._problem.title, self._problem.facts())
