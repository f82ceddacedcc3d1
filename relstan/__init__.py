"""Bayesian reliability analysis, backed by Stan.

Examples
--------
>>> import relstan as rs
>>> data = rs.datasets.load("insulating_fluid")
>>> fit = rs.Model("minutes ~ log(kv)", data, family="gamma").fit(seed=1)
>>> b10 = fit.life({"kv": 20}).quantile(0.1)
"""

from relstan import datasets
from relstan.answers.life import Life
from relstan.answers.overhaul import Overhaul
from relstan.answers.planning import DemonstrationPlan, plan_demonstration
from relstan.answers.quantity import AgeReplacement, Quantity
from relstan.answers.systems import interference, k_out_of_n, parallel, series
from relstan.basics.errors import RelstanError, RelstanWarning
from relstan.editing.check import check_family
from relstan.fleet.groups import fit_groups
from relstan.models.degradation_fit import DegradationFit
from relstan.models.degradation_model import DegradationModel
from relstan.models.fit import Fit
from relstan.models.loading import load
from relstan.models.method_comparison import MethodComparison
from relstan.models.model import Model
from relstan.models.modes import ModesFit, ModesModel
from relstan.models.planner import LifeTestPlan, LifeTestPlanner
from relstan.models.ranking import compare
from relstan.models.repair_fit import RepairFit
from relstan.models.repair_model import RepairModel
from relstan.models.stan_model import StanModel
from relstan.models.warranty import WarrantyFit, WarrantyModel
from relstan.output.formats import format_table
from relstan.programs.scaffold import new_family
from relstan.reading.files import read_table
from relstan.version import __version__

__all__ = [
    "AgeReplacement",
    "DegradationFit",
    "DegradationModel",
    "DemonstrationPlan",
    "Fit",
    "Life",
    "LifeTestPlan",
    "LifeTestPlanner",
    "MethodComparison",
    "Model",
    "ModesFit",
    "ModesModel",
    "Overhaul",
    "Quantity",
    "RelstanError",
    "RelstanWarning",
    "RepairFit",
    "RepairModel",
    "StanModel",
    "WarrantyFit",
    "WarrantyModel",
    "__version__",
    "check_family",
    "compare",
    "datasets",
    "fit_groups",
    "format_table",
    "interference",
    "k_out_of_n",
    "load",
    "new_family",
    "parallel",
    "plan_demonstration",
    "read_table",
    "series",
]
