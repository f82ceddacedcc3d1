"""Starting a family or a degradation path of one's own from a shipped one."""

import re
from pathlib import Path

from relstan.basics.disk import PathLike, expanded, make_folder, write_text
from relstan.basics.errors import RelstanError
from relstan.stancode.calls import definitions
from relstan.stancode.families import family_path
from relstan.stancode.source import STAN_FOLDER, Source, read_source, stan_lines

_HEADER = """\
// The {name} family, begun as a copy of {like}. Lifetimes are T = scale * T0.
//
// Define the log density, log survival and log CDF of T0 at u = t / scale. Each function
// takes a vector of log(u), and theta: the parameters declared below, in that order.
// A parameter is "positive", "real" or "range(a, b)", and may name its default prior.
// If the family has no scale, or has its own, add the line "// @scale none": u is then t.
// Whole-vector expressions run fastest. Test the file with: relstan check {name}.stan
//
"""
_LOCATION_HEADER = """\
// The {name} family, begun as a copy of {like}. A value is location + x.
//
// Define the log density, log survival and log CDF of x. Each function takes a vector of x, and
// theta: the parameters declared below, in that order. The first is the spread, by which x is
// divided. Test the file with: relstan check {name}.stan
//
"""
_PATH_HEADER = """\
// The {name} degradation path, begun as a copy of {like}.
//
// path gives the true reading at each x. It is start at x = 0, and moves in the direction 1 or -1.
// theta has a column for each parameter declared below, which is "positive" or "real".
// "@by_unit NAME" lets one vary between units, and "@reading_scale NAME" scales its default prior.
// first_passage must match path: edit both, or delete it, and relstan solves for the passage.
// log_usual_rate is a rough guide for priors and starting values.
// Test the file with: relstan check {name}.stan
//
"""


def family_or_path(name: PathLike) -> Path:
    """Return the file of a shipped family or degradation path, or check that of a user's."""
    paths = {file.stem: file for file in (STAN_FOLDER / "paths").glob("*.stan")}
    return (
        paths[name.lower()]
        if isinstance(name, str) and name.lower() in paths
        else family_path(name)
    )


def is_path(source: Source) -> bool:
    """Tell a degradation path from a family."""
    names = {function.name for function in definitions(source.text)}
    return "log_survival" not in names and bool(names & {"path", "normal_log_likelihood"})


def new_family(name: PathLike, like: PathLike = "weibull", *, includes: bool = False) -> Path:
    """Write a short Stan file to edit into a new family, or a new degradation path.

    Parameters
    ----------
    name : str or path
        The family's name, or the path of the file to write.
    like : str or path
        The family to copy, or a path: ``"line"``, ``"power"``, ``"plateau"`` or ``"paris"``.
    includes : bool
        Also copy the shared includes into ``include/`` beside it, to edit the likelihood, the
        link or the priors. Copies there take the place of the shipped ones.

    Returns
    -------
    pathlib.Path
        The new file, to pass as ``family=`` or ``path=``.
    """
    path, model = expanded(name), family_or_path(like)
    if not re.fullmatch(r"[\w -]+(\.stan)?", path.name):
        raise RelstanError(f"{path.name!r} cannot name a family. Use letters, digits and _.")
    path = path.with_suffix(".stan")
    if path.exists():
        raise RelstanError(f"{path} exists already. Remove it, or choose another name.")
    source = read_source(model)
    # A copy is there to be edited, so it cannot promise to be straight.
    lines = [line for line in stan_lines(model) if not re.match(r"\s*//\s*@straight\b", line)]
    start = next(i for i, line in enumerate(lines) if re.match(r"//\s*@|(?!//)", line))
    make_folder(path.parent)
    header = _LOCATION_HEADER if source.declared("kind") else _HEADER
    header = _PATH_HEADER if is_path(source) else header
    write_text(
        path, header.format(name=path.stem, like=model.stem) + "\n".join([*lines[start:], ""])
    )
    if includes:
        _copy_includes(path.parent, model)
    return path


def _copy_includes(folder: Path, model: Path) -> None:
    """Copy the shipped includes of its kind, but none that an earlier copy there replaces."""
    family, path = (
        read_source(file).files
        for file in (family_path("weibull"), STAN_FOLDER / "paths" / "line.stan")
    )
    if is_path(read_source(model)):
        wanted = set(path)
    else:
        replaced = family - read_source(family_path("weibull"), beside=folder).files
        wanted = {*family, STAN_FOLDER / "include" / "incomplete_gamma.stan"} - replaced
    for shipped in wanted & set((STAN_FOLDER / "include").rglob("*.stan")):
        copy = folder / shipped.relative_to(STAN_FOLDER)
        if not copy.exists():
            make_folder(copy.parent)
            write_text(copy, shipped.read_text(encoding="utf-8"))
