"""Saved fits: one netCDF file, with ArviZ's groups and a group of our own for each run."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relstan.basics import limits
from relstan.basics.disk import PathLike, check_outputs, expanded, files_behind, replacing
from relstan.basics.errors import RelstanError, warn
from relstan.data.formula import parse_formula
from relstan.data.lifetimes import Lifetimes
from relstan.data.sample import Sample
from relstan.inference.result import Optimum, Result
from relstan.inference.run import Run
from relstan.problem.regression import Problem, Specification
from relstan.programs.families import from_source
from relstan.programs.source import Source
from relstan.version import __version__

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 2
_OPTIMUM_ARRAYS = ("estimates", "covariance", "iterates")


@dataclass(frozen=True)
class Saved:
    """One run, or one for each of the named failure modes."""

    runs: list[Run]
    modes: list[str] | None = None


def versions() -> dict[str, str]:
    """Return the versions that a repeat of the draws depends on."""
    libraries = ("stanli", "numpy", "scipy", "pandas", "formulaic")
    return {"relstan": __version__} | {name: metadata.version(name) for name in libraries}


def save(path: PathLike, saved: Saved, groups: "Mapping[str, xarray.Dataset]") -> None:
    """Write the file beside its place, and move it there once it is whole."""
    import xarray

    is_loaded = saved.runs[0].versions is not None  # such a fit may go back to its own file
    check_outputs([path], [] if is_loaded else [f for r in saved.runs for f in r.problem.inputs])
    tree = dict(groups)
    for number, run in enumerate(saved.runs):
        record, arrays = _pack(run)
        record["mode"] = None if saved.modes is None else saved.modes[number]
        text = json.dumps(record, default=lambda v: dict(v) if hasattr(v, "items") else v.item())
        arrays["record"] = np.frombuffer(text.encode(), dtype=np.uint8)
        tree[f"relstan_{number}"] = xarray.Dataset(
            {name: ([f"{name}_{i}" for i in range(a.ndim)], a) for name, a in arrays.items()},
            attrs={"sha256": _digest(arrays)},
        )
    tree["/"] = xarray.Dataset(
        attrs={"relstan_format": FORMAT_VERSION, "relstan_runs": len(saved.runs)}
    )
    content = io.BytesIO()  # HDF5 crashes the process if the disk fills while it writes
    xarray.DataTree.from_dict(tree).to_netcdf(content, engine="h5netcdf")
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def load(path: PathLike) -> Saved:
    """Read a file. Nothing in it is run as Python."""
    import h5netcdf

    if not expanded(path).is_file():
        raise RelstanError(f"There is no file {path}. Check the path.")
    try:
        with h5netcdf.File(expanded(path), "r") as file:
            version = file.attrs.get("relstan_format")
            if version is None:
                raise RelstanError(f"{path} is a netCDF file, but not one written by fit.save().")
            if version > FORMAT_VERSION:
                raise RelstanError(
                    f"{path} has format {version}, and relstan {__version__} reads formats up to "
                    f"{FORMAT_VERSION}. Upgrade relstan."
                )
            packed = [_read(file[f"relstan_{i}"]) for i in range(int(file.attrs["relstan_runs"]))]
        records = [json.loads(arrays["record"].tobytes()) for arrays in packed]
        runs = [_unpack(*own, path) for own in zip(records, packed, strict=True)]
        modes = [record["mode"] for record in records]
    except RelstanError:
        raise
    except Exception as error:  # damage can surface as nearly any error of the HDF5 library
        raise RelstanError(
            f"{path} is damaged, or is not a saved fit ({error}). Restore it, or fit again."
        ) from error
    for caution in dict.fromkeys(c for run in runs for c in _misreadings(run.problem)):
        warn(caution)
    return Saved(runs, None if modes[0] is None else modes)


def _misreadings(problem: Problem) -> list[str]:
    found = [said for p in problem.parameters.predictors for said in p.design.misreadings]
    return [
        f"This fit was saved with a misread formula: {said} It answers as it did, for a model "
        "that was not meant. Refit it."
        for said in dict.fromkeys(found)
    ]


def _read(group: Any) -> dict[str, np.ndarray]:
    size = sum(np.prod(variable.shape, dtype=float) for variable in group.variables.values())
    limits.check(size, 3 * limits.STORED_VALUES, "values in the file", "It may be damaged.")
    arrays = {name: np.asarray(variable[...]) for name, variable in group.variables.items()}
    if _digest(arrays) != group.attrs["sha256"]:
        raise ValueError("its checksum does not match")
    return arrays


def _digest(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _pack(run: Run) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    spec, sample, result = run.problem.spec, run.problem.sample, run.result
    arrays = vars(sample.lifetimes) | {
        "source_row": sample.source_row,
        "source_count": sample.source_count,
        "estimates": result.estimates,
    }
    arrays |= {f"statistic_{name}": values for name, values in result.statistics.items()}
    levels = {}
    for number, (name, column) in enumerate(sample.covariates.items()):
        arrays[f"covariate_{number}"] = getattr(column, "codes", column)
        levels[name] = list(column.categories) if isinstance(column, pd.Categorical) else None
    optimum = None
    if result.optimum is not None:
        optimum = dict(vars(result.optimum))
        arrays |= {f"optimum_{name}": optimum.pop(name) for name in _OPTIMUM_ARRAYS}
    record = {
        "formula": spec.formula.text,
        "formula_as_format_1": spec.formula.terms.as_format_1,
        "family": spec.family.name,
        "stan_source": spec.family.source.text,
        "fixed": run.problem.parameters.fixed,
        "priors": dict(spec.priors),
        "default_priors": run.problem.priors.defaults(),
        "vary": dict(spec.vary),
        "jacobian": spec.jacobian,
        "covariates": levels,
        "time_unit": sample.time_unit,
        "set_aside": sample.set_aside,
        "names": run.problem.parameters.names,
        "optimum": optimum,
        "statistics": list(result.statistics),
        **{name: getattr(result, name) for name in ("figures", "notes", "cautions")},
        **{name: getattr(run, name) for name in ("method", "options", "seed", "engine", "seconds")},
        "versions": run.versions or versions(),
    }
    return record, arrays


def _unpack(record: dict[str, Any], arrays: dict[str, Any], path: PathLike) -> Run:
    covariates = {}
    for number, (name, levels) in enumerate(record["covariates"].items()):
        values = arrays[f"covariate_{number}"]
        covariates[name] = values if levels is None else pd.Categorical.from_codes(values, levels)
    lifetimes = Lifetimes(arrays["lower"], arrays["upper"], arrays["count"], arrays["entry"])
    sample = Sample(
        lifetimes,
        covariates,
        arrays["source_row"],
        arrays["source_count"],
        "hours" if record.get("in_hours") else record.get("time_unit"),
        tuple(record.get("set_aside", ())),
    )
    source = Source(f"{record['family']}.stan", record["stan_source"])
    if source.includes_files:
        raise ValueError("its Stan source refers to other files")
    family = from_source(record["family"], source)
    settings = {name: record[name] for name in ("fixed", "priors", "vary", "jacobian")}
    problem = Problem(
        Specification(
            parse_formula(record["formula"], record.get("formula_as_format_1", True)),
            sample,
            family,
            default_priors=record["default_priors"],
            read_from=files_behind(path),
            **settings,
        )
    )
    if problem.parameters.names != record["names"]:
        raise ValueError("its draws do not match its formula")
    optimum = record["optimum"] and Optimum(
        **record["optimum"], **{name: arrays[f"optimum_{name}"] for name in _OPTIMUM_ARRAYS}
    )
    statistics = {name: arrays[f"statistic_{name}"] for name in record["statistics"]}
    cautions = list(dict.fromkeys(_misreadings(problem) + record["cautions"]))
    told = record["figures"], record["notes"], cautions
    about = (
        record[name] for name in ("method", "options", "seed", "engine", "seconds", "versions")
    )
    return Run(problem, Result(arrays["estimates"], optimum, statistics, *told), *about)
