"""Families: a Stan file, and the parameters that its header declares."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path

import numpy as np

from relstan.basics.disk import PathLike, expanded
from relstan.basics.errors import RelstanError, unknown
from relstan.stancode.priors import Prior, parse_prior, parse_within
from relstan.stancode.source import STAN_FOLDER, Source, read_source
from relstan.stancode.upgrade import upgraded

_DECLARATION = re.compile(
    r"\s*//\s*@parameter\s+([A-Za-z]\w*)\s*:\s*(positive|real|range\s*\(([^,()]+),([^,()]+)\))"
    r"\s*(?:,\s*prior\s+(.+?))?\s*"
)
_RESERVED = re.compile(r"at|family|Intercept|Deviance|LP|log_\w*|B\d+")
_OF_THE_SCALE = ("scale", "rate")
_FUNCTIONS = ("log_density", "log_survival", "log_failure")


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family, with its default prior."""

    name: str
    positive: bool
    prior: Prior

    @property
    def ends(self) -> tuple[float, float] | None:
        """The ends of a parameter that is declared as a range."""
        return self.prior.reach

    @property
    def unbounded_name(self) -> str:
        """The name of its log if it is positive, and otherwise its own."""
        return f"log_{self.name}" if self.positive else self.name


@dataclass(frozen=True)
class Family:
    """A family of distributions. `path` is None when only a saved copy of the source remains."""

    name: str
    source: Source
    parameters: tuple[Parameter, ...]
    path: Path | None

    @property
    def parameter_names(self) -> list[str]:
        """The names, in the order of Stan's `theta`."""
        return [parameter.name for parameter in self.parameters]

    @property
    def has_scale(self) -> bool:
        """Whether relstan adds a scale, as it does unless the file says ``// @scale none``."""
        return not self.source.declared("scale")

    @cached_property
    def is_location(self) -> bool:
        """Whether its file says ``// @kind location``: a value is then a location plus an error.

        Its functions take that error in place of log(u), and its first parameter is the spread.
        """
        return bool(self.source.declared("kind"))

    def refuse_location(self, what: str) -> None:
        """Refuse something that needs positive lifetimes, if this is a location family."""
        if self.is_location:
            raise RelstanError(
                f"{what} cannot be used with {self.name}, whose values may be negative. Use a "
                "family of lifetimes, such as lognormal or weibull."
            )

    @property
    def is_shipped(self) -> bool:
        """Whether its file is one of relstan's."""
        return self.path is not None and self.path.parent == STAN_FOLDER

    @property
    def is_current(self) -> bool:
        """Whether its program is of today's kind, and not an edited copy of an earlier one."""
        return bool(self.source.declared("program"))

    @property
    def centres_nested(self) -> bool:
        """Whether its program reads the data that centre nested batches: the third does."""
        return "3" in self.source.declared("program")

    @property
    def files(self) -> list[Path]:
        """Its own file and those that it includes."""
        included = self.source.files
        return list(included if self.path is None else included | {self.path})

    def reloaded(self) -> "Family":
        """Return the family as its file now stands: this same object, if nothing was edited."""
        if self.path is None:
            return self
        source = upgraded(read_source(self.path))
        return (
            self if source.text == self.source.text else from_source(self.name, source, self.path)
        )


def shipped_families() -> list[str]:
    """Return the names of the families that come with relstan."""
    return sorted(path.stem for path in STAN_FOLDER.glob("*.stan"))


def family_path(family: PathLike) -> Path:
    """Return the file of a shipped family, or check a path."""
    if isinstance(family, str) and re.fullmatch(r"\w+", family):
        shipped = STAN_FOLDER / f"{family.lower()}.stan"
        if shipped.is_file():
            return shipped
    elif isinstance(family, str | os.PathLike) and Path(family).suffix == ".stan":
        path = expanded(family).resolve()
        if not path.is_file():
            raise RelstanError(f"There is no Stan file {family}. Check the path.")
        return path
    raise unknown("family", family, [*shipped_families(), "or the path of a .stan file"])


def load_family(family: "PathLike | Family") -> Family:
    """Read a family by its name or its path."""
    if isinstance(family, Family):
        return family
    path = family_path(family)
    return from_source(path.stem, read_source(path), path)


def from_source(name: str, source: Source, path: Path | None = None) -> Family:
    """Read the parameters that a program declares."""
    source = upgraded(source)
    parameters = declared_parameters(source, _OF_THE_SCALE * (not source.declared("scale")))
    if odd := set(source.declared("scale")) - {"none"}:
        raise unknown(f"@scale in {source.name}:", odd.pop(), ["none"])
    if source.declared("scale") and not parameters:
        raise RelstanError(f"{source.name} has no scale and no @parameter, so nothing to estimate.")
    if odd := set(source.declared("kind")) - {"location"}:
        raise unknown(f"@kind in {source.name}:", odd.pop(), ["location"])
    has_spread = parameters and parameters[0].positive and parameters[0].prior.name == "lognormal"
    if source.declared("kind") and (source.declared("scale") or not has_spread):
        raise RelstanError(
            f"{source.name} is a location family, so it takes no @scale, and its first @parameter "
            "is its spread: positive, with a lognormal default prior in units of the data's range."
        )
    _check_structure(source, len(parameters))
    return Family(name, source, tuple(parameters), path)


def declared_parameters(source: Source, reserved: tuple[str, ...]) -> list[Parameter]:
    """Read the ``// @parameter`` lines of a family or of a degradation path."""
    parameters: list[Parameter] = []
    for number, line in enumerate(source.text.split("\n")):
        if "@parameter" not in line or not re.match(r"\s*//\s*@parameter", line):
            continue
        file, file_line = source.origins[number] if source.origins else (source.name, number + 1)
        where = f"{file}, line {file_line}"
        declared = _DECLARATION.fullmatch(line)
        if declared is None:
            raise RelstanError(
                f"{where}: cannot read {line.strip()!r}. Write it as '// @parameter shape: "
                "positive, prior lognormal(0, 2.5)', with 'real' for one that may be negative, "
                "or 'range(-1, 1)'."
            )
        taken = [*(p.name for p in parameters), *reserved]
        if _RESERVED.fullmatch(declared[1]) or declared[1] in taken:
            hint = ", or if the family has no other scale, add '// @scale none'"
            raise RelstanError(
                f"{where}: the name {declared[1]!r} is taken. Choose another"
                f"{hint * (declared[1] in _OF_THE_SCALE and 'scale' in reserved)}."
            )
        parameters.append(_parameter(declared, where))
    return parameters


def _parameter(declared: re.Match[str], where: str) -> Parameter:
    name, kind, low, high, prior = declared.groups()
    target, positive = f"{name} ({where})", kind == "positive"
    if low is None:
        default = "lognormal(0, 2.5)" if positive else "normal(0, 2.5)"
        return Parameter(name, positive, parse_prior(prior or default, target, positive))
    try:
        ends = parse_prior(f"uniform({low}, {high})", target, False).support
    except RelstanError:
        raise RelstanError(f"{where}: a range needs two finite numbers, the lower first.") from None
    return Parameter(name, False, parse_within(prior or "flat", target, ends))


def _check_structure(source: Source, n_parameters: int) -> None:
    for function in _FUNCTIONS:
        if f" {function}(vector" not in source.text and not re.search(
            rf"vector\s+{function}\s*\(", source.text
        ):
            raise RelstanError(
                f"{source.name} does not define {function}. A family defines "
                f"{', '.join(_FUNCTIONS)}: start from one with `relstan new-family`."
            )
    used = max(map(int, re.findall(r"theta\[(\d+)\]", source.text)), default=0)
    if used > n_parameters:
        raise RelstanError(
            f"{source.name} reads theta[{used}] but declares {n_parameters} parameter(s). Declare "
            "each, in order, in a line such as '// @parameter shape: positive'."
        )


def check_value(parameter: Parameter, value: object) -> float:
    """Check a value given for a family's parameter."""
    low, high = parameter.ends or (0 if parameter.positive else -np.inf, np.inf)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    number = float(value) if is_number else np.nan  # type: ignore[arg-type]
    if not (low <= number <= high if parameter.ends else low < number < high):
        kind = f"a {'positive' if parameter.positive else 'finite'} number"
        kind = f"from {low:g} to {high:g}" if parameter.ends else kind
        raise RelstanError(f"{parameter.name} must be {kind}, not {value!r}.")
    return number


def coefficient(name: str, positive: bool = False) -> Parameter:
    """Return a value that is no family's, for `check_value`."""
    return Parameter(name, positive, Prior("flat", (), positive))
