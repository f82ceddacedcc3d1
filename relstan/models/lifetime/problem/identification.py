"""Which estimates the data leave open, judged from the data alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from relstan.basics.arrays import Floats, column_sizes, distinct_rows
from relstan.basics.errors import listing
from relstan.io.table import label
from relstan.models.lifetime.data.lifetimes import Lifetimes
from relstan.models.lifetime.data.sample import Sample
from relstan.models.lifetime.problem.option_parameters import OptionParameters
from relstan.models.lifetime.problem.parameters import Parameters, Predictor


@dataclass(frozen=True)
class Nouns:
    """How a model's messages speak of too few events."""

    none: str = "No unit failed"
    one: str = "Only one unit failed"
    tied: str = "All failures have the same time"


@dataclass(frozen=True)
class Gap:
    """A reason why the likelihood has no usable maximum, and the estimates concerned.

    Under a `partial` gap there may still be a maximum, though a poorly determined one.
    """

    reason: str
    estimates: list[int]
    remedy: str
    partial: bool = False


def find_gaps(parameters: Parameters, sample: Sample, nouns: Nouns) -> list[Gap]:
    """Look for no failures, one failure, identical times and conditions without failures."""
    lifetimes = sample.lifetimes.timed()
    shapes = [parameters.position[p.name] for p in parameters.free]
    fix = f"fix {listing(p.name for p in parameters.free)} with fixed="
    if lifetimes.n_failed == 0:
        takes_b_life = not (
            isinstance(parameters, OptionParameters) or np.any(parameters.scale.design.offset)
        )
        remedy = f"give an informative prior on {'a B-life' if takes_b_life else 'each'}"
        remedy += f", and {fix}" * (takes_b_life and bool(shapes))
        return [Gap(nouns.none, list(range(parameters.size)), remedy)]

    gaps = []
    if len(shapes) > (not parameters.scale.estimates) and (
        reason := _why_no_spread(lifetimes, nouns)
    ):
        # A survivor beyond the failure keeps the shape from growing without end.
        is_outlived = lifetimes.lower.max() > lifetimes.upper.min()
        gaps.append(Gap(reason, shapes, f"give an informative prior, or {fix}", bool(is_outlived)))
    else:
        varying = [p for p in parameters.varying.values() if p.estimates[0] in shapes]
        gaps += [gap for p in varying for gap in _level_gaps(p, sample, nouns)]

    if sample.spells is None and (loose := _unbounded_coefficients(parameters.matrix, lifetimes)):
        names = listing(parameters.names[i] for i in loose)
        reason = (
            f"The data bound life on one side only along {names} (as for a level with no failures)"
        )
        gaps.append(Gap(reason, loose, "give an informative prior, or merge or drop that level"))
    return gaps


def _why_no_spread(lifetimes: Lifetimes, nouns: Nouns) -> str | None:
    """Say why some units show nothing of how far lives spread."""
    if lifetimes.n_failed < 2:
        return nouns.one if lifetimes.n_failed else nouns.none
    failures = lifetimes.take(~lifetimes.survived)
    alike = (failures.lower == failures.lower[0]) & (failures.upper == failures.upper[0])
    # Survivors beyond tied failures still show it.
    outlived = failures.exact[0] and (lifetimes.lower > failures.upper[0]).any()
    if alike.all() and not outlived and _needs_spread(lifetimes, failures):
        return nouns.tied
    return None


def _level_gaps(varying: Predictor, sample: Sample, nouns: Nouns) -> Iterator[Gap]:
    """Find conditions that show no spread, and whose parameter the others do not determine."""
    matrix = varying.design.matrix[: len(sample)] / column_sizes(varying.design.matrix)
    first, number = distinct_rows(list(matrix.T))
    if len(first) > 2 * matrix.shape[1] + 10:  # a continuous covariate has no levels
        return
    reasons = [
        _why_no_spread(sample.lifetimes.timed().take(number == i), nouns) for i in range(len(first))
    ]
    free = linalg.null_space(np.vstack([0 * matrix[0], matrix[first][[not r for r in reasons]]]))
    for row, reason in zip(first, reasons, strict=True):
        if reason and np.abs(direction := free @ free.T @ matrix[row]).max() > 1e-8:
            names = varying.design.terms.columns
            where = listing(f"{name} = {label(sample.covariates[name][row])}" for name in names)
            loose = [varying.estimates[i] for i in np.flatnonzero(np.abs(direction) > 1e-8)]
            remedy = "give an informative prior, merge that level, or leave out vary="
            yield Gap(f"{reason} where {where}", loose, remedy, partial=True)


def _needs_spread(lifetimes: Lifetimes, failures: Lifetimes) -> bool:
    """Failures in one interval do show a spread, if survivors were seen at other ages."""
    others = lifetimes.lower[lifetimes.survived]
    return bool(failures.exact[0] or (others == failures.upper[0]).all())


def _unbounded_coefficients(matrix: Floats, lifetimes: Lifetimes) -> list[int]:
    """Find a direction that lengthens only survivors' lives, and shortens only left-censored."""
    if not matrix.shape[1]:
        return []
    scaled = matrix / column_sizes(matrix)
    pinned = ~(lifetimes.survived | lifetimes.left)
    free = np.eye(matrix.shape[1])
    if pinned.any():
        free = linalg.null_space(np.linalg.qr(scaled[pinned], mode="r"), rcond=1e-12)
    if free.shape[1] == 0 or pinned.all():
        return []
    gains = (scaled * np.where(lifetimes.survived, 1.0, -1.0)[:, None])[~pinned] @ free
    gains = gains[distinct_rows(list(gains.T))[0]]
    gains[np.abs(gains) < 1e-10] = 0
    gains /= np.abs(gains).max() + 1e-300
    best = optimize.linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1))
    if best.status != 0 or -best.fun < 1e-5:
        return []
    direction = np.abs(free @ best.x)
    return np.flatnonzero(direction > 1e-6 * direction.max()).tolist()
