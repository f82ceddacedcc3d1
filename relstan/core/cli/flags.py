"""The flags that several commands share, so that each means the same in all of them."""

import argparse
import contextlib
from collections.abc import Callable
from typing import Any

from relstan.engines import ENGINES
from relstan.engines.interface import OPTIMIZERS
from relstan.inference.result import INTERVALS, METHODS, REGRESSIONS
from relstan.io.units import SECONDS
from relstan.output.formats import STYLES

Commands = Callable[..., argparse.ArgumentParser]
"""Adds a subcommand, given its name, its function and a line about it."""

NUMBERS: dict[str, Any] = {"action": "extend", "nargs": "+", "type": float}
PAIRS: dict[str, Any] = {"action": "append", "default": []}
SWITCH: dict[str, Any] = {"action": "store_true"}
EITHER: dict[str, Any] = {"action": argparse.BooleanOptionalAction}

DATES = ("--since", "--day-first", "--time-unit")
FILE = ("--sheet", "--decimal", "--encoding")
OPTIONS = ("--threshold", "--defective", "--dead-on-arrival", "--mixture")
BATCHES = ("--new-batch", "--all-batches")
EARLIER_FIT = ("--prior-from", "--prior-weight", "--prior-rows")

# Each flag's placeholder, help and kind.
_SHARED: dict[str, tuple[str | None, str, dict[str, Any]]] = {
    "--prior": (
        "TARGET=PRIOR",
        'for a row of the table, as "NAME=between(1.5, 3)"',
        PAIRS | {"dest": "priors"},
    ),
    "--fixed": ("NAME=VALUE", "hold a row of the table fixed", PAIRS),
    "--prior-from": ("FILE.nc", "take a saved fit as the prior", {}),
    "--prior-weight": ("W", "of that fit, from 0 to 1 (default: 1)", {"type": float}),
    "--prior-rows": ("ROW", "carry only these rows of that fit", {"nargs": "+"}),
    "--vary": ("NAME=TERMS", 'covariates on a parameter, as "shape=log(load)"', PAIRS),
    "--jacobian": (None, "keep the log transform's Jacobian", EITHER | {"default": True}),
    "--threshold": (None, "estimate an age before which nothing fails", SWITCH),
    "--defective": (None, "estimate the share that can fail", SWITCH),
    "--dead-on-arrival": (None, "estimate the share that fails at time 0", SWITCH),
    "--mixture": ("N", "2 or 3 populations", {"type": int}),
    "--since": ("COLUMN", "start dates; the time column then holds end dates", {}),
    "--as-of": ("DATE", "when rows with no end date were running; or a column", {}),
    "--day-first": (None, "03/07/2021 is in July, or not", EITHER),
    "--time-unit": (
        "UNIT",
        f"{', '.join(SECONDS)} (default: days for dates, hours for durations)",
        {},
    ),
    "--sheet": (None, "a workbook's sheet", {}),
    "--decimal": ("MARK", ". or , where numbers could be read either way", {}),
    "--encoding": (None, "if the one detected garbles a name", {}),
    "--at": ("NAME=VALUE", "conditions, as kv=20 or kv=20,25", {"action": "extend", "nargs": "+"}),
    "--new-batch": (None, "answer for a batch not yet made", SWITCH),
    "--all-batches": (None, "answer for the mixture over all batches", SWITCH),
    "--b-life": ("PERCENT", "the age by which this percentage has failed", NUMBERS),
    "--reliability": ("TIME", "the fraction that survives this time", NUMBERS),
    "--forecast": ("TIME", "predict the data's units, so far on", NUMBERS),
    "--method": (None, "default: auto", {"choices": METHODS, "default": "auto"}),
    "--methods": (
        "METHOD",
        f"compare some of {', '.join(METHODS)}",
        {"nargs": "+"},
    ),
    "--stationary": (None, "summarise only the chains' stationary part", SWITCH),
    "--report": ("FILE.html", "write a self-contained page", {}),
    "--title": ("TEXT", "of the report", {}),
    "--requirement": ("TEXT", 'for the report to judge, as "B10 >= 1000"', {}),
    "--save": ("FILE.nc", "save the fit, for rs.load and ArviZ", {}),
}
_ALIASES = {"--prior": ["--priors"]}


def number_or_name(text: str) -> int | float | str:
    """Read a flag whose kinds of value differ between models. The model checks it."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def add_shared(group: Any, *names: str) -> None:
    """Add some of the shared flags to a parser or a group."""
    for name in names:
        placeholder, about, kind = _SHARED[name]
        shown = {"metavar": placeholder} if placeholder else {}
        group.add_argument(name, *_ALIASES.get(name, []), help=about, **shown, **kind)


def add_table(parser: argparse.ArgumentParser, formula: str) -> None:
    """Add the file and the formula, of which there is an example."""
    about = "CSV, TSV, Excel or Parquet; - for standard input; or a shipped data set"
    parser.add_argument("file", metavar="FILE", help=about)
    parser.add_argument("formula", metavar="FORMULA", help=f"as {formula}")


def add_method(parser: argparse.ArgumentParser, *choices: str) -> None:
    """Add the keywords of `fit`, and --method, --methods or both."""
    group = parser.add_argument_group("method")
    add_shared(group, *choices)
    add = group.add_argument
    add("--check-assumptions", default=True, help="test what the model assumes", **EITHER)
    add("--seed", type=int, metavar="N", help="the same seed gives the same draws")
    add("--engine", choices=ENGINES, help="default: $RELSTAN_ENGINE, else auto")
    add("--draws", type=int, metavar="N", help="kept from each chain")
    add("--chains", type=int, metavar="N", help="default: 4")
    add("--prior-only", action="store_true", help="leave the likelihood out")
    add("--warmup", type=int, metavar="N", help="iterations before the first draw")
    add("--thin", type=int, metavar="N", help="keep every Nth iteration")
    add("--start", action="append", metavar="NAME=VALUE", help="a starting value")
    add("--optimizer", metavar="NAME", help=", ".join(OPTIMIZERS))
    add("--intervals", choices=INTERVALS, help="mle: likelihood gives likelihood-ratio bounds")
    add("--regress", choices=REGRESSIONS, help="rank_regression (default: x_on_y)")
    add("--target-accept", type=float, metavar="P", help="nuts: higher takes smaller steps")
    add("--max-treedepth", type=int, metavar="N", help="nuts: at most 2^N steps for a draw")
    add("--proposal", choices=["t", "normal"], help="sir and im")
    add("--mixture-weight", type=float, metavar="P", help="amm (default: 0.05)")
    add("--adaptation-period", type=int, metavar="N", help="amm (default: 100)")
    add("--step-size", dest="step_sizes", action="append", metavar="NAME=SIZE", help="mwg")


def add_output(parser: argparse.ArgumentParser, *shared: str, plot: str = "") -> None:
    """Add the flags of printing, some `shared` ones, and --plot if there is one to describe."""
    group = parser.add_argument_group("output")
    group.add_argument(
        "--level", type=float, default=0.95, metavar="P", help="of intervals (default: 0.95)"
    )
    group.add_argument("--format", default="text", choices=[*STYLES, "json"], help="default: text")
    group.add_argument(
        "--json",
        dest="format",
        action="store_const",
        const="json",
        help="the same as --format json",
    )
    add_shared(group, *shared, *["--title", "--requirement"] * ("--report" in shared))
    if plot:
        group.add_argument("--plot", metavar="IMAGE", help=f"save {plot}")


def add_fitting(parser: argparse.ArgumentParser, plot: str) -> None:
    """Add all that `running.fit` reads. Call it after adding any group of answers."""
    groups = [
        group
        for group in parser._action_groups
        if group.title in ("answers", "forecast", "maintenance")
    ]
    answers = [flag for group in groups for flag in group._group_actions]
    parser.set_defaults(answer_flags=[flag.dest for flag in answers if not flag.default])
    add_method(parser, "--method", "--methods")
    add_output(parser, "--stationary", "--report", "--save", plot=plot)
