"""`simulation_study`: the bias, MSE and coverage of estimators under censoring schemes."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics import limits
from relstan.basics.errors import RelstanError, fraction, unknown, warn, whole_number
from relstan.basics.progress import progress_bar
from relstan.core.workers import spread
from relstan.inference.methods import check_seed
from relstan.life.censoring import Scheme
from relstan.life.life import Life
from relstan.output.display import Display, Displayed
from relstan.studies.design import Estimator, Truth
from relstan.studies.replicates import Batch, Job, Scored

_BATCH = 50
_WORTH_PROCESSES = 6.0  # seconds: starting them takes about two
_OF_A_SCHEME = ("n", "stop_time", "stop_after", "removals")
_CELL = ["scheme", "estimator"]


class SimulationStudy(Displayed):
    """The result of `simulation_study`.

    Attributes
    ----------
    estimates : pandas.DataFrame
        The Truth, Estimate, LB and UB of each scheme, estimator, row and replicate. A failed fit
        has NaNs.
    messages : pandas.DataFrame
        Each fit whose `status` is "failed" or "warning", with its `message`.
    seed : int
    """

    def __init__(self, estimates: pd.DataFrame, messages: pd.DataFrame, job: Job) -> None:
        self.estimates, self.messages, self.seed = estimates, messages, job.seed
        self._title, self._level = job.truth.life.title, job.level

    def summary(self) -> pd.DataFrame:
        """Return the figures of each scheme, estimator and row, over the fits that did not fail.

        Returns
        -------
        pandas.DataFrame
            Truth; Bias, MSE, Coverage and the interval's Length, each with its Monte Carlo error,
            as in Bias_MCSE; and the number of fits that Failed and that Warned.
        """
        found = self.estimates
        error, is_in = (
            found["Estimate"] - found["Truth"],
            found["Truth"].between(found["LB"], found["UB"]),
        )
        figures = {
            "Bias": error,
            "MSE": error**2,
            "Coverage": is_in.where(error.notna()).astype(float),
        }
        figures["Length"] = found["UB"] - found["LB"]
        keys = [found[name] for name in (*_CELL, "row")]
        table = found.groupby(keys, sort=False)[["Truth"]].first()
        for name, values in figures.items():
            with np.errstate(invalid="ignore"):
                groups = values.groupby(keys, sort=False)
                table[name], table[f"{name}_MCSE"] = groups.mean(), groups.sem()
        table["Failed"] = error.isna().groupby(keys, sort=False).sum()
        warned = self.messages[self.messages["status"] == "warning"].groupby(_CELL).size()
        return table.assign(Warned=[warned.get(cell[:2], 0) for cell in table.index])

    def _display(self) -> Display:
        replicates = self.estimates["replicate"].max() + 1
        facts = [("Replicates", f"{replicates:,}, seed {self.seed}"), ("Level", f"{self._level:g}")]
        shown = self.summary().drop(columns=["MSE_MCSE", "Coverage_MCSE", "Length_MCSE"])
        return Display(f"Simulation study of {self._title}", facts, shown)


def simulation_study(
    life: Life,
    schemes: Mapping[str, Mapping[str, Any]],
    estimators: Mapping[str, Mapping[str, Any]],
    *,
    replicates: int = 1000,
    reliability: Any = None,
    hazard: Any = None,
    quantile: Any = None,
    level: float = 0.95,
    seed: int | None = None,
    workers: int | None = None,
    cluster: Any = None,
) -> SimulationStudy:
    """Simulate life tests from a known life, and score estimators on the same samples.

    Parameters
    ----------
    life : Life
        With known parameters. With several conditions, each has a test of its own.
    schemes : mapping
        By name, the keywords of `Life.simulate_test`: ``n``, and ``stop_time`` (Type I),
        ``stop_after`` (Type II), both (hybrid) or ``removals`` (progressive).
    estimators : mapping
        By name, a ``method`` with its options; ``priors``, ``fixed``, ``family`` or ``terms`` for
        the model; and ``loss``, ``a``, ``q`` and ``interval``, as a `Quantity` takes them.
    replicates : int
    reliability, hazard, quantile : float or list of float, optional
        Times, or fractions failed, at which to score these too.
    level : float
    seed : int, optional
        It gives the same result for any number of workers.
    workers, cluster : optional
        As for `fit_groups`. By default a long study uses every core.

    Examples
    --------
    >>> schemes = {"type II": dict(n=20, stop_after=10)}
    >>> estimators = {"mle": dict(method="mle"), "bayes": dict(method="quadrature")}
    >>> simulation_study(Life("weibull", 2, shape=1.5), schemes, estimators).summary()
    """
    are_named = all(isinstance(given, Mapping) and given for given in (schemes, estimators))
    if not (isinstance(life, Life) and are_named):
        raise RelstanError("A study takes a Life, and then schemes and estimators, each by name.")
    truth = Truth.checked(
        life._population, reliability=reliability, hazard=hazard, quantile=quantile
    )
    job = Job(
        truth,
        {name: _scheme(name, given) for name, given in schemes.items()},
        {name: Estimator.checked(given, truth.known.family) for name, given in estimators.items()},
        fraction("level", level),
        check_seed(seed),
    )
    replicates, rows = whole_number("replicates", replicates, 2), _rows(job)
    size = replicates * len(schemes) * sum(map(len, rows.values()))
    limits.check(size, limits.ROWS, "estimates", "Take fewer replicates, or split the study.")
    starts = range(0, replicates, _BATCH)
    batches = [
        Batch(name, first, min(_BATCH, replicates - first)) for first in starts for name in schemes
    ]
    with progress_bar(replicates * len(schemes), "study") as advance:
        done = {}
        for batch, scored in _run(job, batches, workers, cluster):
            done[batch] = scored or _lost(batch, rows)
            advance(batch.size)
    study = SimulationStudy(*_tables(job, rows, {batch: done[batch] for batch in batches}), job)
    if len(failed := study.messages[study.messages["status"] == "failed"]):
        first = failed.iloc[0]
        warn(
            f"{len(failed):,} fits failed, and are counted under Failed and left out of the other "
            f"figures, which that may bias. {first['scheme']}, {first['estimator']}: "
            f"{first['message']}"
        )
    return study


def _scheme(name: str, given: Any) -> Scheme:
    if not isinstance(given, Mapping) or "n" not in given:
        raise RelstanError(f"The scheme {name!r} must be a mapping with n, as dict(n=20).")
    for keyword in given.keys() - set(_OF_A_SCHEME):
        raise unknown("keyword of a scheme:", keyword, _OF_A_SCHEME)
    return Scheme.checked(**given)


def _rows(job: Job) -> dict[str, dict[str, float]]:
    """Return each estimator's rows with their true values, once its model is known to be sound."""
    life, rows = job.truth.life, {}
    times = np.tile(np.arange(1.0, 6), (len(life.conditions), 1))
    for name, estimator in job.estimators.items():
        estimator.model_of(life.conditions, times, times > 0)
        if not (found := job.truth.values(estimator)):
            raise RelstanError(
                f"{name!r} has no parameter in common with the true life. Give reliability=, "
                "hazard= or quantile=."
            )
        rows[name] = found
    return rows


def _run(job: Job, batches: list[Batch], workers: Any, cluster: Any) -> Iterator[tuple[Batch, Any]]:
    if workers is None and cluster is None:  # the first batch shows whether processes would pay
        began = time.perf_counter()
        yield from spread(job, batches[:1], 1, None)
        batches = batches[1:]
        workers = None if (time.perf_counter() - began) * len(batches) > _WORTH_PROCESSES else 1
    with contextlib.closing(spread(job, batches, workers, cluster)) as outcomes:
        yield from outcomes


def _lost(batch: Batch, rows: dict[str, dict[str, float]]) -> dict[str, Scored]:
    died = dict.fromkeys(range(batch.size), "Its worker died, perhaps for lack of memory.")
    return {n: Scored(np.full((batch.size, len(r), 3), np.nan), died) for n, r in rows.items()}


def _tables(
    job: Job, rows: dict[str, dict[str, float]], done: dict[Batch, dict[str, Scored]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    tables, messages = [], []
    for scheme, name in ((scheme, name) for scheme in job.schemes for name in rows):
        parts = {
            batch.first: scored[name] for batch, scored in done.items() if batch.scheme == scheme
        }
        values = np.concatenate([part.values for part in parts.values()]).swapaxes(0, 1)
        for (row, truth), found in zip(rows[name].items(), values, strict=True):
            labels = {
                "scheme": scheme,
                "estimator": name,
                "row": row,
                "replicate": range(len(found)),
            }
            tables.append(
                pd.DataFrame(
                    labels
                    | {"Truth": truth}
                    | dict(zip(("Estimate", "LB", "UB"), found.T, strict=True))
                )
            )
        messages += [
            (scheme, name, first + sample, status, text)
            for first, part in parts.items()
            for status, said in (("failed", part.failures), ("warning", part.warnings))
            for sample, text in said.items()
        ]
    columns = [*_CELL, "replicate", "status", "message"]
    return pd.concat(tables, ignore_index=True), pd.DataFrame(messages, columns=columns)
