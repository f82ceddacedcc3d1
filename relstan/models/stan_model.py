"""`StanModel`: any Stan program, with relstan's methods, tables and plots."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relstan.basics.disk import PathLike, expanded, files_behind
from relstan.basics.errors import RelstanError
from relstan.engines.interface import to_json
from relstan.models.base import BaseModel
from relstan.models.fit import Fit
from relstan.output.page import write_estimates_report
from relstan.posterior.run import Run
from relstan.problem.bare import BareProblem, StanFiles, parse_data
from relstan.programs.source import read_source


class StanFit(Fit, kind=BareProblem.kind):
    """The fit of a Stan program. Its rows are named as Stan names them."""

    def _lifetime_run(self) -> Run:
        raise RelstanError(
            f"Nothing says that {self._run.problem.title} is about lifetimes. Its plots are "
            "'marginals', 'trace' and 'iterates'. If it is an edited copy of model.stan_code(), "
            "give StanModel like=model."
        )

    def plot(self, kind: str = "marginals", ax: Any = None, **options: Any) -> Any:
        """Draw the fit, as `Fit.plot` does."""
        return super().plot(kind, ax, **options)

    def report(self, path: PathLike, at: Any = None, *, new_batch: bool = False) -> Path:
        """Write one self-contained HTML page, and return its path. See `Fit.report`."""
        if at is None and not new_batch:
            return write_estimates_report(path, self._run)
        return super().report(path, at, new_batch=new_batch)


class StanModel(BaseModel[StanFit]):
    """Any Stan program.

    It takes every method but ``mle``. ``map`` leaves out the Jacobian of the constraints, and
    ``laplace`` keeps it. An edit of the file takes effect at the next fit.

    Parameters
    ----------
    program : path
        The ``.stan`` file. A generated quantity ``log_lik`` gives it Deviance and `compare`.
    data : mapping or path, optional
        The variables of its data block, or Stan's JSON file of them.

    Examples
    --------
    >>> StanModel("line.stan", {"N": 3, "x": [1, 2, 3], "y": [2.1, 3.9, 6.2]}).fit().summary()
    """

    def __init__(self, program: PathLike, data: Mapping[str, Any] | PathLike | None = None) -> None:
        if not isinstance(program, str | os.PathLike) or "{" in str(program):
            raise RelstanError("Give the path of a Stan file: write the program to one first.")
        path = expanded(program).resolve()
        files = StanFiles(read_source(path), _read_data(data), path, files_behind(data))
        super().__init__({"": BareProblem(files)}, StanFit)

    def stan_code(self) -> str:
        """Return the program, with its includes written out."""
        return str(self._problem.files.source.text)

    def stan_data(self) -> dict[str, Any]:
        """Return its data."""
        return dict(parse_data(to_json(self._problem.files.data)))


def _read_data(data: Any) -> dict[str, Any]:
    """Return a copy, so that a later change to the user's arrays changes no fit."""
    if isinstance(data, str | os.PathLike):
        try:
            content = expanded(data).read_bytes()
            read = parse_data(content)
        except OSError as error:
            raise RelstanError(f"Cannot read {data}: {error.strerror}. Check the path.") from None
        except ValueError as error:
            raise RelstanError(f"{data} is not JSON: {error}.") from None
        if not isinstance(read, dict):
            raise RelstanError(f"{data} must hold one JSON object, with a name for each variable.")
        return read
    if data is not None and not isinstance(data, Mapping):
        raise RelstanError(
            f"The data must map Stan's variables to values, or be the path of a JSON file, not a "
            f"{type(data).__name__}."
        )
    return dict(parse_data(to_json(dict(data or {}))))
