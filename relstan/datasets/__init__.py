"""The six data sets of the four papers."""

from pathlib import Path

import pandas as pd

from relstan.basics.errors import unknown

__all__ = ["describe", "load"]

_ABOUT = {
    "components": (
        "Lifetimes of 15 electronic components, in minutes.",
        "Lawless (1982), Statistical Models and Methods for Lifetime Data",
    ),
    "insulating_fluid": (
        "Minutes to breakdown of 76 specimens of an insulating fluid, at seven voltages.",
        "Nelson (1972), as given by Lawless (2003)",
    ),
    "locomotive_controls": (
        "Thousands of miles to failure of 96 locomotive controls; 59 survived the test.",
        "Schmee and Nelson (1977), as given by Lawless (2003)",
    ),
    "devices": (
        "Lifetimes of 18 electronic devices.",
        "Wu et al. (2005), as given by Shehla and Khan (2016)",
    ),
    "transistors": (
        "Weeks to failure of 34 transistors in an accelerated test; 3 survived.",
        "Wilk et al. (1962), as given by Shehla and Khan (2016)",
    ),
    "type2_gamma": (
        "The first 100 failures of 200 simulated gamma lifetimes (shape 10, rate 0.05).",
        "Hesse, Boyetey, Kpeglo and Ashiagbor (2025)",
    ),
}


def load(name: str) -> pd.DataFrame:
    """Return a data set. Its ``attrs`` hold its ``description`` and its ``source``.

    Parameters
    ----------
    name : str
        One of those that `describe` lists.
    """
    if name not in _ABOUT:
        raise unknown("data set", name, _ABOUT)
    table = pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
    table.attrs["description"], table.attrs["source"] = _ABOUT[name]
    return table


def describe() -> pd.DataFrame:
    """Return each data set's name, description and source."""
    return pd.DataFrame(
        list(_ABOUT.values()), pd.Index(_ABOUT, name="name"), ["description", "source"]
    )
