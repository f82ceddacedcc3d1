"""Writing a model out as one Stan program and its data."""

from pathlib import Path

from relstan.disk import PathLike, make_folder, write_text
from relstan.engines.base import to_json
from relstan.errors import RelstanError
from relstan.problem.problem import Problem

_HEADER = """\
// A whole relstan program. It runs on CmdStan as it is, with the data in the JSON beside it.
// Its output has beta (the coefficients) and theta (the family's parameters) in your units.
// After an edit, give this file to relstan as the family. Keep the data block, and keep
// raw as the only parameter.
//
"""


def export_program(problem: Problem, path: PathLike) -> tuple[Path, Path]:
    """Write the program and its data. Neither holds any name from the user's table."""
    stan_file = Path(path).expanduser()
    if stan_file.suffix != ".stan":
        raise RelstanError(f"Give the path of a .stan file to write, not {path}.")
    text = problem.family.source.text
    text = text if text.startswith(_HEADER) else _HEADER + text
    if stan_file.is_file() and stan_file.read_bytes() != text.encode():
        raise RelstanError(
            f"{path} exists, and may hold your edits. Remove it, or choose another name."
        )
    make_folder(stan_file.parent)
    data = to_json(problem.program(problem.coordinates()).data).decode()
    return write_text(stan_file, text), write_text(stan_file.with_suffix(".json"), data + "\n")
