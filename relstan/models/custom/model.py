"""`StanModel`: any Stan program, with relstan's methods, tables and plots."""

import os
from collections.abc import Mapping
from typing import Any

from relstan.basics.disk import PathLike, expanded, files_behind
from relstan.basics.errors import RelstanError
from relstan.core.fit import Fit
from relstan.core.model import BaseModel, SingleModel
from relstan.engines.stan_json import to_json
from relstan.models.custom.fit import EditedFit, StanFit
from relstan.models.custom.problem.edited import EditedProblem
from relstan.models.custom.problem.program import CustomProblem, StanFiles, parse_data
from relstan.models.custom.problem.shapes import with_tuples
from relstan.stancode.draft import ProgramAndData
from relstan.stancode.source import read_source


class StanModel(SingleModel[Fit]):
    """Any Stan program.

    It takes every method but ``mle`` and ``rank_regression``. ``map`` leaves out the Jacobian of
    the constraints, and ``laplace`` keeps it. An edit of the file takes effect at the next fit. A
    program with a tuple or ``jacobian +=`` needs CmdStan, and takes ``nuts``, ``pathfinder`` and
    ``advi``.

    Parameters
    ----------
    program : path
        The ``.stan`` file. A generated quantity ``log_lik`` gives it Deviance and `compare`.
    data : mapping or path, optional
        The variables of its data block, or Stan's JSON file of them.
    like : model, optional
        The model whose `stan_code` this is an edited copy of. The fit then has that model's
        answers, plots and report, under the edited program. They are refused if they would not
        agree with its ``log_lik``.
    mode : str, optional
        If `like` has competing modes, the one that this program is for.

    Examples
    --------
    >>> StanModel("line.stan", {"N": 3, "x": [1, 2, 3], "y": [2.1, 3.9, 6.2]}).fit().summary()
    """

    def __init__(
        self,
        program: PathLike,
        data: Mapping[str, Any] | PathLike | None = None,
        *,
        like: BaseModel[Any] | None = None,
        mode: Any = None,
    ) -> None:
        if not isinstance(program, str | os.PathLike) or "{" in str(program):
            raise RelstanError("Give the path of a Stan file: write the program to one first.")
        path = expanded(program).resolve()
        source = read_source(path)
        files = StanFiles(source, _read_data(with_tuples(source, data)), path, files_behind(data))
        if like is None and mode is None:
            super().__init__(CustomProblem(files), StanFit)
        else:
            super().__init__(_edited(files, like, mode), EditedFit)

    def _plain_program(self) -> ProgramAndData:
        """Return the program itself, with its includes written out."""
        files = self._problem.files
        return ProgramAndData(files.source.text, dict(parse_data(to_json(files.data))))


def _edited(files: StanFiles, like: Any, mode: Any) -> EditedProblem:
    if not isinstance(like, BaseModel) or isinstance(like, StanModel):
        raise RelstanError(
            f"like must be the model whose stan_code() was edited, not a {type(like).__name__}."
        )
    model = like._of_mode(mode)
    original = model._plain_program()
    observed = original.observed or original.data
    same_rows = all(files.data.get(name) == original.data.get(name) for name in observed)
    return EditedProblem(files, model._problem, same_rows)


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
