"""A Stan program with its includes written out, and the way back to each line's file."""

import codecs
import io
import re
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import permutations
from pathlib import Path

from relstan.basics.errors import RelstanError
from relstan.stancode.blocks import code_only

_INSTALLED = Path(__file__).parents[1] / "stan"
STAN_FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2] / "stan"

_INCLUDE = re.compile(r"""\s*#include\s+(?:["<']([^">']+)[">']|(\S+))\s*(?://.*)?""")
_RENAMED = [
    *permutations(["include/field.stan", "include/options.stan"]),
    *permutations(["include/warp.stan", "include/transport.stan"]),
]
"""A renamed include answers to both its names, for the sake of users' earlier copies."""


@dataclass(frozen=True)
class Source:
    """One self-contained program. `origins` has the file and line of each of its lines."""

    name: str
    text: str
    origins: tuple[tuple[str, int], ...] = field(default=(), hash=False)

    @property
    def includes_files(self) -> bool:
        """Whether the compiler would still read other files."""
        return "#include" in code_only(self.text)

    @property
    def files(self) -> set[Path]:
        """The files that its lines came from."""
        return {Path(file) for file in {file for file, _ in self.origins}}

    def declared(self, name: str) -> list[str]:
        """Return what the program's ``// @name value`` lines declare."""
        return [value for declared, value in _declarations(self.text) if declared == name]

    def explain(self, message: str) -> RelstanError:
        """Reword a compiler's message so that it points at the user's own file and line."""
        lines = self.text.split("\n")
        found = re.search(r"line (\d+), column", message)
        if found is None or int(found[1]) > len(lines):
            return RelstanError(f"Stan cannot compile {self.name}:\n{message.strip()}")
        number = int(found[1])
        file, line = (
            self.origins[number - 1] if number <= len(self.origins) else (self.name, number)
        )
        reason = re.split(r"-{20,}", message)[-1].strip()
        return RelstanError(
            f"Stan cannot compile {self.name}. At or just before {file}, line {line}:\n"
            f"    {lines[number - 1].strip()}\n{reason}"
        )


@lru_cache(maxsize=64)
def _declarations(text: str) -> list[tuple[str, str]]:
    return re.findall(r"^[ \t]*//[ \t]*@(\w+)[ \t]+(\w+)", text, re.MULTILINE)


_READ: dict[tuple[Path, Path | None], tuple[Source, dict[str, bytes | None]]] = {}
_MOST_READ = 64


def saved_source(name: str, text: str) -> Source:
    """Return the source that a saved fit holds, which must lead to no file of this machine."""
    source = Source(name, text)
    if source.includes_files:
        raise ValueError("its Stan source refers to other files")
    return source


def stan_lines(file: Path) -> list[str]:
    """Read a Stan file in any encoding. Its code is ASCII, so only a comment can be garbled."""
    try:
        content = file.read_bytes()
    except OSError as error:
        raise RelstanError(f"Cannot read {file}: {error.strerror}.") from error
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    # str.splitlines would also end a comment at a sign that Stan takes for part of it.
    return re.split(r"\r\n?|\n", text.removesuffix("\n").removesuffix("\r"))


def read_source(path: Path, beside: Path | None = None) -> Source:
    """Read a program. An include is looked for `beside` it first, then among the shipped ones."""
    # Every fit asks, in case of an edit. To compare the files is quicker than to expand them.
    known = _READ.get((path, beside))
    if known is None or any(_content(file) != content for file, content in known[1].items()):
        if len(_READ) > _MOST_READ:
            _READ.clear()
        known = _READ[path, beside] = _expanded(path, beside or path.parent)
    return known[0]


def _content(file: str) -> bytes | None:
    try:
        with io.FileIO(file) as opened:
            return opened.readall()
    except OSError:
        return None


def _expanded(path: Path, first_folder: Path) -> tuple[Source, dict[str, bytes | None]]:
    """Return the program, and what was at each place that was looked at."""
    lines: list[str] = []
    origins: list[tuple[str, int]] = []
    seen = {str(path): _content(str(path))}

    def is_file(place: Path) -> bool:
        seen[str(place)] = _content(str(place))
        return place.is_file()

    def expand(file: Path, parents: tuple[Path, ...]) -> None:
        file_name = str(file)
        for number, line in enumerate(stan_lines(file), start=1):
            include = _INCLUDE.fullmatch(line) if "#include" in line else None
            if include is None:
                lines.append(line)
                origins.append((file_name, number))
                continue
            name = include[1] or include[2]
            names = next((pair for pair in _RENAMED if pair[0] == name), (name,))
            places = (f / n for f in (first_folder, file.parent, STAN_FOLDER) for n in names)
            found = next((place for place in places if is_file(place)), None)
            if found is None:
                raise RelstanError(
                    f"{file}, line {number}, includes {name}, which is neither beside it nor "
                    "among relstan's includes. Check the name."
                )
            if found in (*parents, file) or len(parents) > 30:
                raise RelstanError(f"{file}, line {number}: {name} includes itself. Remove that.")
            expand(found, (*parents, file))

    expand(path, ())
    return Source(path.name, "\n".join(lines) + "\n", tuple(origins)), seen
