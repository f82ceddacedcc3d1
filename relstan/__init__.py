"""Bayesian reliability analysis, backed by Stan.

>>> import relstan as rs
>>> data = rs.datasets.load("insulating_fluid")
>>> fit = rs.Model("minutes ~ log(kv)", data, family="gamma").fit(seed=1)
>>> b10 = fit.life({"kv": 20}).quantile(0.1)
"""

from relstan import datasets
from relstan.comparison.methods import MethodComparison
from relstan.comparison.models import compare
from relstan.editing.check import check_family
from relstan.editing.scaffold import new_family
from relstan.errors import RelstanError, RelstanWarning
from relstan.fit import Fit
from relstan.fleet.groups import fit_groups
from relstan.lives import Life
from relstan.loading import load
from relstan.model import Model
from relstan.modes import ModesFit, ModesModel
from relstan.quantity import AgeReplacement, Quantity
from relstan.reading.files import read_table
from relstan.systems import k_out_of_n, parallel, series
from relstan.tables import format_table
from relstan.version import __version__

__all__ = [
    "AgeReplacement",
    "Fit",
    "Life",
    "MethodComparison",
    "Model",
    "ModesFit",
    "ModesModel",
    "Quantity",
    "RelstanError",
    "RelstanWarning",
    "__version__",
    "check_family",
    "compare",
    "datasets",
    "fit_groups",
    "format_table",
    "k_out_of_n",
    "load",
    "new_family",
    "parallel",
    "read_table",
    "series",
]
