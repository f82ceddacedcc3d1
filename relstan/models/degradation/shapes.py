"""A path's shape: its Stan file, what that declares, and its functions at many points."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.disk import PathLike, expanded
from relstan.basics.errors import RelstanError, unknown
from relstan.engines.functions import functions_of
from relstan.stancode.calls import definitions
from relstan.stancode.families import Parameter, declared_parameters
from relstan.stancode.source import STAN_FOLDER, Source, read_source

_FOLDER = STAN_FOLDER / "paths"
_RESERVED = ("start", "rate", "noise", "correlation")
_TILES = (64, 512, 8192)
_MOST_BY_UNIT = 2
_LOG_REACH, _HALVINGS = 40.0, 48  # of the search for a first passage, about a usual x


def shipped_paths() -> list[str]:
    """Return the names of the paths that come with relstan."""
    return sorted(path.stem for path in _FOLDER.glob("*.stan"))


def path_file(path: PathLike) -> Path:
    """Return the file of a shipped path, or check that of a user's."""
    if isinstance(path, str) and path.lower() in shipped_paths():
        return _FOLDER / f"{path.lower()}.stan"
    if isinstance(path, str | os.PathLike) and Path(path).suffix == ".stan":
        if not (file := expanded(path).resolve()).is_file():
            raise RelstanError(f"There is no Stan file {path}. Check the path.")
        return file
    raise unknown("path", path, [*shipped_paths(), "or a .stan file"])


def call_rows(source: Source, name: str, same: dict[str, Any], rows: dict[str, Floats]) -> Floats:
    """Call a Stan function in tiles of a few sizes, as each new size must be compiled."""
    if not (n := len(next(iter(rows.values())))):
        return np.empty(0)
    size = next((size for size in _TILES if size >= n), _TILES[-1])
    *whole, last = range(0, n, size)
    pieces: list[Any] = [
        *(slice(i, i + size) for i in whole),
        np.arange(last, last + size).clip(max=n - 1),
    ]
    calls = [same | {key: values[piece] for key, values in rows.items()} for piece in pieces]
    return np.concatenate(functions_of(source).call(name, calls))[:n]


@dataclass(frozen=True)
class Shape:
    """`file` is None when only a saved copy of the source remains.

    Arrays of units have a column for the start, the log rate and each parameter (its log, if it
    is positive). A shape with no parameters has one column that it ignores.
    """

    name: str
    source: Source
    file: Path | None = None

    @classmethod
    def load(cls, path: PathLike) -> "Shape":
        """Read a path by its name or its file."""
        file = path_file(path)
        shape = cls(file.stem, read_source(file), file)
        defined, names = {f.name for f in definitions(shape.source.text)}, shape.names
        for function in {"path", "log_usual_rate", "normal_log_likelihood"} - defined:
            raise RelstanError(
                f"{file.name} does not define {function}, so it is no degradation path. Start from "
                "one with `relstan new-family mine --from power`."
            )
        for directive in ("by_unit", "reading_scale"):
            for name in set(shape.source.declared(directive)) - set(names):
                raise unknown(f"parameter in @{directive} of {file.name}:", name, names)
        used = max(
            map(int, re.findall(r"theta\[(?: ?: ?, ?)?(\d+)\]", shape.source.text)), default=0
        )
        if (
            used > len(names)
            or len(shape.by_unit) > _MOST_BY_UNIT
            or any(p.ends for p in shape.parameters)
        ):
            raise RelstanError(
                f"{file.name} must declare each column of theta, as 'positive' or 'real', and at "
                f"most {_MOST_BY_UNIT} of them may be @by_unit."
            )
        return shape

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Those that it declares."""
        return declared_parameters(self.source, _RESERVED)

    @property
    def names(self) -> list[str]:
        """Their names."""
        return [parameter.name for parameter in self.parameters]

    @property
    def by_unit(self) -> list[Parameter]:
        """Those of which each unit has its own."""
        return [p for p in self.parameters if p.name in self.source.declared("by_unit")]

    @property
    def is_line(self) -> bool:
        """Whether it is the shipped straight line, for which there are closed forms."""
        return bool(self.source.declared("straight"))

    @property
    def positive(self) -> Floats:
        """1 for each column of theta that is held as its log."""
        return np.array([p.positive for p in self.parameters] or [False], float)

    @cached_property
    def has_passage(self) -> bool:
        """Whether its file has the first passage in closed form."""
        return any(f.name == "first_passage" for f in definitions(self.source.text))

    def reloaded(self) -> "Shape":
        """Return it as its file now stands: this same object, if nothing was edited."""
        is_same = self.file is None or read_source(self.file).text == self.source.text
        return self if is_same or self.file is None else Shape.load(self.file)

    def call(self, name: str, same: dict[str, Any], **rows: Floats) -> Floats:
        """Call one of its functions on any number of rows."""
        return call_rows(self.source, name, same, rows)

    @np.errstate(over="ignore")
    def _of_units(self, name: str, first: str, at: Any, units: Floats, direction: float) -> Floats:
        shape = np.broadcast_shapes(np.shape(at), units.shape[:-1])
        natural = np.where(np.r_[0, 1, self.positive] > 0, np.exp(units), units)
        flat = np.broadcast_to(natural, (*shape, units.shape[-1])).reshape(-1, units.shape[-1])
        rows = {first: np.broadcast_to(at, shape).ravel(), "start": flat[:, 0], "rate": flat[:, 1]}
        return self.call(name, {"direction": direction}, **rows, theta=flat[:, 2:]).reshape(shape)

    def at(self, x: Any, units: Floats, direction: float) -> Floats:
        """Return the true readings. `x` is broadcast against the units' other axes."""
        x = np.asarray(x, float) if self.is_line else np.maximum(x, 0.0)
        return self._of_units("path", "x", x, units, direction)

    def passage(self, limit: Any, units: Floats, direction: float, near: float) -> Floats:
        """Return the x at which paths meet a limit: inf if never, and at most 0 if at once."""
        if self.has_passage:
            found = self._of_units(
                "first_passage", "limit", np.asarray(limit, float), units, direction
            )
            return np.where(
                np.isnan(found), np.inf, found if self.is_line else found * (found > 1e-100 * near)
            )
        return self.solved_passage(limit, units, direction, near)

    def solved_passage(self, limit: Any, units: Floats, direction: float, near: float) -> Floats:
        """Return that by bisection in log x, about a usual x. A NaN counts as past the limit."""
        centre = np.full(np.broadcast_shapes(np.shape(limit), units.shape[:-1]), np.log(near))
        for halving in range(1, _HALVINGS):
            is_short = direction * (self.at(np.exp(centre), units, direction) - limit) < 0
            centre += np.where(is_short, _LOG_REACH, -_LOG_REACH) / 2**halving
        away = centre - np.log(near)
        return np.select(
            [away > _LOG_REACH - 1e-6, away < 1e-6 - _LOG_REACH], [np.inf, 0], np.exp(centre)
        )

    def log_usual_rate(self, usual: Floats, theta: Floats) -> float:
        """Return log_usual_rate at an x, a start and a rise, for some unbounded parameters."""
        given: dict[str, Any] = dict(zip(("x", "start", "rise"), map(float, usual), strict=True))
        given["theta"] = np.where(self.positive > 0, np.exp(theta), theta)
        return float(functions_of(self.source).call("log_usual_rate", [given])[0])
