"""`fit_groups`: splitting the table, resuming, and gathering one tidy table."""

import contextlib
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.disk import PathLike, files_behind, write_text
from relstan.basics.errors import RelstanError, fraction, mapping, warn
from relstan.basics.progress import progress_bar
from relstan.core.fitting import method_options
from relstan.core.workers import spread
from relstan.engines import choose_engine, engine_for_many
from relstan.engines.loading import translate
from relstan.formula.terms import parse_formula, parse_terms
from relstan.grouped.decoding import GroupedTable, decode_groups
from relstan.grouped.folder import GROUPS, RESULTS, SEED, claimed
from relstan.grouped.job import Group, Job, Rows, failure, fit_group
from relstan.inference.methods import check_method, check_options, check_seed
from relstan.io.columns import Columns
from relstan.io.labels import are_one_format
from relstan.io.table import Data, Table
from relstan.life.answer import read_points
from relstan.life.population import conditions_frame
from relstan.models.lifetime.data.sample import open_table
from relstan.output.formats import inert
from relstan.posterior.storage import FORMAT_VERSION
from relstan.stancode.families import load_family
from relstan.stancode.family_options import FamilyOptions
from relstan.stancode.priors import parse_prior
from relstan.version import __version__

_MODEL_KEYWORDS = ("n_on_test", "fixed", "priors", "vary", "jacobian", *vars(FamilyOptions()))
_NUMBERS = ["Estimate", "SD", "LB", "UB", "ESS", "Rhat"]
_COUNTS = ["units", "failures", "seed"]
_COLUMNS = ["quantity", *_NUMBERS, *_COUNTS, "status", "message"]


def fit_groups(
    formula: str,
    data: Data,
    *,
    by: str,
    family: PathLike,
    method: str = "auto",
    seed: int | None = None,
    b_lives: Sequence[float] | None = None,
    at: Mapping[str, Any] | None = None,
    all_batches: bool = False,
    level: float = 0.95,
    out: PathLike | None = None,
    workers: int | None = None,
    cluster: Any = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Fit the same model to each group of a table, such as each part number of a fleet.

    The table is read once, as a whole. A group's result then depends on the seed, its name and
    its rows, and on nothing else.

    Parameters
    ----------
    formula, data, family
        As for `Model`.
    by : str
        The column that names the groups.
    method, seed
        As for `Model.fit`.
    b_lives : list of float, optional
        The B-lives to report, in percent. The default is 10 and 50, or none if the model has
        covariates and `at` is not given.
    at : mapping, optional
        One condition. With batch effects, B-lives are for a new batch.
    all_batches : bool
        Give B-lives for the mixture over all batches instead.
    level : float
    out : path, optional
        A folder that keeps each finished group, so that an interrupted run resumes. It gets
        the whole table as ``results.csv``. Only one run may use it at a time.
    workers : int, optional
        The number of local processes. The default is one for each core.
    cluster : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to use instead.
    **keywords
        The other keywords of `Model` and of `Model.fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each group and quantity. Estimate is a parameter's mean (or mode) and a
        B-life's median. `status` is "ok", "warning" or "failed", and `message` says why.
        ``attrs`` holds the `time_unit`, and the lines that were `set_aside`.
    """
    if keywords.get("mode") is not None:
        raise RelstanError(
            "mode= cannot be used with fit_groups, which fits one life to each group. Fit an "
            "rs.ModesModel to each, or give failed= a column that marks one mode's failures."
        )
    parsed = parse_formula(formula)
    settings = {name: keywords.pop(name) for name in _MODEL_KEYWORDS if name in keywords}
    columns = Columns(
        **{f.name: keywords.pop(f.name) for f in fields(Columns) if f.name in keywords},
        dead_on_arrival=bool(settings.get("dead_on_arrival")),
        signed=load_family(family).is_location,
    )
    varying = [parse_terms(text) for text in mapping("vary", settings.get("vary")).values()]
    covariates = [name for terms in (parsed.terms, *varying) for name in terms.columns]
    table = open_table(data, parsed, columns, [by, *covariates])
    for name in [parsed.time, *parsed.group_columns, *covariates, *columns.names]:
        table.column(name)
    for target, text in mapping("priors", settings.get("priors")).items():
        parse_prior(text, target, positive=False, is_share="beta" in str(text))
    if at is not None and len(conditions_frame(at)) > 1:
        raise RelstanError("fit_groups reports B-lives at one condition. Give one value of each.")
    if all_batches and not parsed.groups:
        raise RelstanError("all_batches needs a (1 | batch) term in the formula.")
    if by in _COLUMNS:
        raise RelstanError(f"The results have a column {by!r} of their own. Rename that column.")
    if b_lives is None:
        b_lives = (10, 50) if at is not None or not covariates else ()
    percents = []
    if np.size(b_lives):
        if covariates and at is None:
            raise RelstanError(f"B-lives depend on {covariates[0]!r}. Give its value in at (--at).")
        percents = list(read_points(b_lives, "b_lives", "a percentage", zero=False, below=100))

    options = {name: value for name, value in keywords.items() if value is not None}
    check_options(
        check_method(method),
        method_options(options),
        1,
    )
    options["engine"] = engine_for_many(options.get("engine"))
    engine = choose_engine(options["engine"]).description
    loaded = load_family(family)
    translate(loaded.source)
    with claimed(out, [*files_behind(data), *loaded.files]) as folder:
        job = Job(
            formula,
            replace(loaded, path=None),
            settings,
            method,
            options,
            _seed(seed, folder),
            tuple(percents),
            None if at is None else dict(at),
            bool(parsed.groups) and not all_batches,
            fraction("level", level),
            all_batches,
        )
        split = decode_groups(table, by, parsed, columns, varying)
        groups = _split(split, job, engine)
        results = _fit_missing(job, groups, folder, workers, cluster)
        tidy = _tidy(split, {group.label: results[group.key] for group in groups}, table, by)
        if folder is not None:
            write_text(folder / RESULTS, to_csv(tidy))
    if n_failed := int((tidy["status"] == "failed").sum()):
        first = tidy[tidy["status"] == "failed"].iloc[0]
        warn(
            f"{n_failed} of {len(split.names)} groups have no fit. {first[by]}: {first['message']}"
        )
    tidy.attrs = {"time_unit": split.time_unit, "set_aside": split.set_aside}
    return tidy


def _tidy(split: GroupedTable, fitted: dict[str, Rows], table: Table, by: str) -> pd.DataFrame:
    by_name = fitted | {name: failure(message) for name, message in split.unread.items()}
    rows = [{by: name, **row} for name in split.names for row in by_name[name]]
    tidy = pd.DataFrame(rows, columns=[by, *_COLUMNS])
    if (numbered := table.column(by)).dtype.kind in "iufb":  # so that it joins to the user's table
        first = ~numbered.duplicated().to_numpy()
        names = table.labels(by)[first]
        if are_one_format(list(names)):  # beside 1.2, the group 1.10 would print as another
            tidy[by] = tidy[by].map(dict(zip(names, numbered[first], strict=True)))
    return tidy.astype(dict.fromkeys(_NUMBERS, float) | dict.fromkeys(_COUNTS, "Int64"))


def to_csv(tidy: pd.DataFrame) -> str:
    """Write every digit, and keep text as text."""
    texts = {name: tidy[name].map(inert) for name in tidy if tidy[name].dtype.kind not in "iuf"}
    return tidy.assign(**texts).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def _seed(seed: int | None, folder: Path | None) -> int:
    """Without a seed, a resumed run takes the one that the interrupted run made."""
    if folder is None:
        return check_seed(seed)
    file = folder / SEED
    if seed is None:
        with contextlib.suppress(OSError, ValueError):
            return int(file.read_text())
    seed = check_seed(seed)
    write_text(file, f"{seed}\n")
    return seed


def _split(split: GroupedTable, job: Job, engine: str) -> list[Group]:
    # The format is raised whenever a formula comes to be read otherwise.
    versions = __version__, FORMAT_VERSION, engine
    recipe = repr((versions, job.family.source.text, replace(job, family=None)))  # type: ignore[arg-type]
    groups = []
    for name, (decoded, row_hashes) in split.groups.items():
        digest = hashlib.sha256(f"{recipe}\n{name}\n".encode() + np.sort(row_hashes).tobytes())
        groups.append(Group(name, digest.hexdigest()[:32], decoded))
    return groups


def _fit_missing(
    job: Job, groups: list[Group], folder: Path | None, workers: int | None, cluster: Any
) -> dict[str, Rows]:
    results = {}
    for group in groups if folder is not None else []:
        with contextlib.suppress(OSError, ValueError):
            results[group.key] = json.loads((folder / GROUPS / f"{group.key}.json").read_bytes())  # type: ignore[operator]
    missing = [group for group in groups if group.key not in results]
    outcomes = spread(partial(fit_group, job), missing, workers, cluster)
    with progress_bar(len(groups), "groups") as advance, contextlib.closing(outcomes):
        advance(len(results))
        for group, rows in outcomes:
            results[group.key] = rows or failure("Its worker died, perhaps for lack of memory.")
            if rows is not None and folder is not None:
                write_text(folder / GROUPS / f"{group.key}.json", json.dumps(rows))
            advance(1)
    return results
