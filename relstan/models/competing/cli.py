"""--mode, and the flags that are aimed at one failure mode."""

import re
from argparse import ArgumentParser, Namespace
from typing import Any

from relstan.basics.errors import RelstanError
from relstan.core.cli import inputs
from relstan.core.cli.flags import PAIRS
from relstan.io.columns import Columns
from relstan.life.quantity import Quantity
from relstan.models.competing.fit import ModesFit
from relstan.models.lifetime import cli as lifetime
from relstan.stancode.family_options import FamilyOptions

_ONE_SHOT = ("one_shot", "tested")
_AIMED = re.compile(r"\s*(?:\[(.+?)\])?\s*(.*)", re.DOTALL)

_MODE_OPTION = re.compile(r"\[(.+)\]\s*(?:(threshold|defective)|mixture\s*=\s*(\d))")


def add_flags(parser: ArgumentParser, with_answers: bool = False) -> None:
    """Add the flags of `ModesModel` that `Model` lacks."""
    add = parser.add_argument_group("failure modes").add_argument
    aim = 'Aim a model flag at one as --family "[wear] gamma"'
    add("--mode", metavar="COLUMN", help=f"names each failure mode. {aim}")
    add("--mode-option", metavar="TEXT", help='for one mode, as "[seal] defective"', **PAIRS)
    if with_answers:
        add("--without", action="append", metavar="MODE", help="answer with it designed out")


def _by_mode(flags: Namespace, flag: str, texts: list[str]) -> dict[str | None, list[str]]:
    """Sort a flag's values by the "[MODE]" before them, if any."""
    aimed: dict[str | None, list[str]] = {}
    for text in texts:
        mode, rest = _AIMED.fullmatch(text).groups()  # type: ignore[union-attr]
        aimed.setdefault(mode, []).append(rest)
    if aimed.keys() - {None} and (flags.mode is None or None in aimed):
        raise RelstanError(
            f"{flag} with a [MODE] needs --mode, and a [MODE] on each of its values."
        )
    return aimed


def family(flags: Namespace) -> Any:
    """Return the one family, or a family for each mode."""
    aimed = _by_mode(flags, "--family", flags.family)
    if any(len(names) > 1 for names in aimed.values()):
        raise RelstanError("Give one --family. To rank several, use `relstan compare`.")
    return aimed[None][0] if None in aimed else {mode: names[0] for mode, names in aimed.items()}


def _options_by_mode(flags: Namespace) -> dict[str, dict[str, Any]]:
    options: dict[str, dict[str, Any]] = {}
    for text in flags.mode_option:
        found = _MODE_OPTION.fullmatch(text.strip())
        if found is None or flags.mode is None or getattr(flags, name := found[2] or "mixture"):
            raise RelstanError(
                '--mode-option needs --mode, and takes "[MODE] threshold", "[MODE] defective" or '
                f'"[MODE] mixture=N" in place of the flag for every mode. It cannot take {text!r}.'
            )
        options.setdefault(name, {})[found[1]] = int(found[3]) if found[3] else True
    return options


def keywords(flags: Namespace) -> dict[str, Any]:
    """Return the keywords of `Model` but for the family, each by mode if it was given so."""
    names = [name for name in (*vars(Columns()), *vars(FamilyOptions())) if name != "signed"]
    found = {name: getattr(flags, name) for name in names}
    if flags.mode is not None:
        inputs.refuse(
            flags, _ONE_SHOT, "cannot be used with --mode: a trial shows no first failure"
        )
    for name, flag in inputs.SETTINGS.items():
        aimed = _by_mode(flags, flag, getattr(flags, name))
        read = {mode: inputs.setting(name, texts) for mode, texts in aimed.items()}
        found[name] = read.get(None, read)
    if flags.mode is not None:
        inputs.refuse(flags, ("prior_from",), "cannot be used with --mode")
    found["priors"] |= inputs.earlier_fit(flags)
    return found | {"jacobian": flags.jacobian} | _options_by_mode(flags)


def answers(fitted: ModesFit, flags: Namespace) -> dict[str, Quantity]:
    """Return what was asked about the product's life, and each mode's share of its failures."""
    found = lifetime.answers(fitted, flags, **{"without": flags.without} if flags.without else {})
    if flags.reliability and min(flags.reliability) > 0 and not (flags.without or flags.from_ages):
        at = inputs.conditions(flags)
        found["shares"] = fitted.shares(flags.reliability, at, **inputs.batches(flags))
    return found


def record(fitted: ModesFit, flags: Namespace) -> dict[str, Any]:
    """Return the JSON of a fit."""
    return {"modes": {mode: lifetime.record(fit, flags) for mode, fit in fitted.fits.items()}}
