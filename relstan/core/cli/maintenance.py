"""The flags that ask what a life means for replacement, spares and uptime."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from relstan.basics.errors import RelstanError
from relstan.core.cli import inputs
from relstan.core.cli.flags import NUMBERS
from relstan.core.fit import Fit
from relstan.life.life import Life
from relstan.life.maintenance.results import Spares
from relstan.life.quantity import Quantity

ASKING = ("renewals", "spares", "budget", "availability", "age_replacement", "block_replacement")
_NEEDS = {
    "fleet": ("spares", "budget"),
    "service_level": ("spares",),
    "annual_usage": ("budget",),
    "repair_time": ("availability",),
    "replace": ("forecast",),
    "cover": ("forecast",),
    "block_interval": ("spares", "budget"),
    "preventive_age": ("forecast", "spares", "budget"),
    "discount": ("budget", "age_replacement", "block_replacement"),
    **dict.fromkeys(
        ("failure_cost", "planned_cost"),
        ("forecast", "budget", "age_replacement", "block_replacement"),
    ),
}
FLAGS = (*ASKING, *_NEEDS)


class _Stock(Quantity):
    """The demand for spares, with the stock as its decision."""

    def __init__(self, spares: Spares) -> None:
        demand = spares.demand._answer
        super().__init__(replace(demand, notes=[f"Stock {spares._said}.", *demand.notes]))
        self.policy = pd.DataFrame({"stock": [int(spares)], "service_level": spares.service_level})


def add_flags(parser: ArgumentParser, with_forecast: bool = True) -> None:
    """Add them, with the options of --forecast if the fit's forecast takes those."""
    add = parser.add_argument_group("maintenance").add_argument
    add("--renewals", metavar="TIME", help="a unit's expected failures, if replaced", **NUMBERS)
    add("--spares", type=float, metavar="TIME", help="the stock for so long")
    add("--service-level", type=float, metavar="P", help="of --spares (default: 0.95)")
    add("--budget", type=int, metavar="YEARS", help="the yearly cost of replacements")
    add(
        "--annual-usage", type=float, metavar="TIME", help="a year's use (default: a calendar year)"
    )
    add(
        "--fleet",
        nargs="+",
        metavar="AGE[xCOUNT]",
        help="the units of those two (default: the data's survivors)",
    )
    add("--age-replacement", action="store_true", help="the best age to replace at")
    add("--block-replacement", action="store_true", help="the best interval to replace all at")
    add("--failure-cost", type=float, metavar="COST", help="of replacing a failed unit")
    add("--planned-cost", type=float, metavar="COST", help="of replacing a working one")
    add("--discount", type=float, metavar="RATE", help="continuous, for each unit of time")
    add("--preventive-age", type=float, metavar="AGE", help="replace a unit at this age")
    add("--block-interval", type=float, metavar="TIME", help="replace all the units this often")
    add(
        "--availability",
        type=float,
        nargs="*",
        metavar="TIME",
        help="at these times, or in the long run",
    )
    add("--repair-time", nargs="+", metavar="WORD", help="as: lognormal scale=8 sigma=0.5")
    if with_forecast:
        add("--replace", action="store_true", help="in --forecast, a failed unit is replaced")
        add("--cover", type=float, metavar="AGE", help="in --forecast, count up to this age")


def _is_given(flags: Namespace, name: str) -> bool:
    return (value := getattr(flags, name, None)) is not None and value is not False


def _given(flags: Namespace, *names: str, **renamed: str) -> dict[str, Any]:
    pairs = [*zip(names, names, strict=True), *renamed.items()]
    return {keyword: getattr(flags, flag) for flag, keyword in pairs if _is_given(flags, flag)}


def check(flags: Namespace) -> None:
    """Refuse a flag that no answer would use, and an answer that lacks one."""

    def spelt(names: Any) -> str:
        return " or ".join("--" + name.replace("_", "-") for name in names)

    lacks = {"availability": ["repair_time"], "budget": ["failure_cost"]}
    lacks |= dict.fromkeys(ASKING[-2:], ["failure_cost", "planned_cost"])  # noqa: RUF024
    for name, needs in [*_NEEDS.items(), *((n, (each,)) for n in lacks for each in lacks[n])]:
        if _is_given(flags, name) and not any(_is_given(flags, need) for need in needs):
            raise RelstanError(f"{spelt([name])} needs {spelt(needs)}.")


def forecast_options(flags: Namespace) -> dict[str, Any]:
    """Return the keywords of `Fit.forecast`."""
    if not hasattr(flags, "renewals"):
        return {}
    planned = ["planned_cost"] * _is_given(flags, "preventive_age")
    return _given(flags, "preventive_age", "replace", "failure_cost", *planned, cover="length")


def _fleet(fitted: Fit, life: Callable[[], Life], flags: Namespace) -> tuple[Life, Any, Any]:
    if flags.fleet is None:
        if flags.at:
            raise RelstanError(
                "The data's survivors have their own conditions. With --at, give --fleet."
            )
        return fitted._in_service(True)
    pairs = [(text.lower() + "x1").split("x")[:2] for text in flags.fleet]
    return life(), *zip(*pairs, strict=True)  # type: ignore[return-value]


def answers(fitted: Fit, life: Callable[[], Life], flags: Namespace) -> dict[str, Quantity]:
    """Return what was asked. A decision is the `policy` of its answer."""
    found: dict[str, Quantity] = {}
    policy = _given(flags, "preventive_age", "block_interval") | {"seed": fitted._run.stream}
    if flags.renewals:
        found["renewals"] = life().renewals(flags.renewals)
    if flags.spares is not None:
        own, ages, count = _fleet(fitted, life, flags)
        stock = own.spares(flags.spares, ages, count, **policy, **_given(flags, "service_level"))
        found["spares"] = _Stock(stock)
    if flags.budget is not None:
        own, ages, count = _fleet(fitted, life, flags)
        prices = _given(flags, "failure_cost", "planned_cost", "discount", "annual_usage")
        found["budget"] = budget = own.budget(flags.budget, ages, count, **policy, **prices)
        found |= {"total": budget.total} if flags.format == "json" else {}
    for name in ASKING[-2:]:
        if getattr(flags, name):
            found[name] = getattr(life(), name)(
                **_given(flags, "planned_cost", "failure_cost", "discount")
            )
    if flags.availability is not None:
        family, *values = flags.repair_time
        repair = Life(family, **inputs.pairs("--repair-time", values, float))
        found["availability"] = life().availability(repair, flags.availability or None)
    return found
