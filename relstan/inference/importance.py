"""Importance sampling: resampled Laplace draws, and the evidence."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError
from relstan.basics.progress import progress_bar
from relstan.engines.interface import Program
from relstan.inference.diagnostics import LEAST_ESS
from relstan.inference.launch import launch
from relstan.inference.result import Options, Result
from relstan.inference.target import Target

PROPOSALS = {"t": 5.0, "normal": np.inf}  # by their degrees of freedom
MOST_PARETO_K = 0.7
_DRAWS = 8000


@dataclass(frozen=True)
class Proposal:
    """A multivariate t, or a normal if `df` is infinite. `root` is lower triangular."""

    centre: Floats
    root: Floats
    df: float

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Return n points."""
        steps = rng.standard_normal((n, len(self.centre)))
        if np.isfinite(self.df):
            steps *= np.sqrt(self.df / rng.chisquare(self.df, (n, 1)))
        return self.centre + steps @ self.root.T

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at each row."""
        size, df = len(self.centre), self.df
        steps = linalg.solve_triangular(self.root, (points - self.centre).T, lower=True)
        squares, log_volume = (steps**2).sum(axis=0), np.log(np.diag(self.root)).sum()
        if not np.isfinite(df):
            return -(squares + size * np.log(2 * np.pi)) / 2 - log_volume
        constant = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        constant -= size / 2 * np.log(df * np.pi) + log_volume
        return constant - (df + size) / 2 * np.log1p(squares / df)


def pareto_smooth(log_weights: Floats) -> tuple[Floats, Floats]:
    """Return normalised, Pareto-smoothed log weights along the last axis, and each row's k."""
    from arviz_stats.base import array_stats

    floor = log_weights.max(axis=-1, keepdims=True) - 700
    try:
        with np.errstate(all="ignore"):
            # ArviZ takes minus the log weights, as leave-one-out has them.
            smoothed, k = array_stats.psislw(-np.maximum(log_weights, floor), axis=-1)
            # Where a few weights dwarf all others, its fit overflows, yet may report a low k.
            if (failed := np.isnan(smoothed).any(axis=-1)).any():
                plain = special.log_softmax(log_weights, axis=-1)
                return np.where(failed[..., None], plain, smoothed), np.where(failed, np.inf, k)
            return smoothed, k
    except ValueError:  # the largest weights are all alike or too few, so no tail can be fitted
        if log_weights.ndim > 1:
            smoothed, k = zip(*map(pareto_smooth, log_weights), strict=True)
            return np.array(smoothed), np.array(k)
        with np.errstate(all="ignore"):
            tied = np.mean(log_weights > log_weights.max() - 1e-9) > 0.02
            return special.log_softmax(log_weights), np.array(0.0 if tied else np.inf)


def _log_densities(program: Program, raw: Floats, label: str) -> Floats:
    pieces = []
    with progress_bar(len(raw), label) as advance:
        for start in range(0, len(raw), 100):
            pieces.append(program.values(raw[start : start + 100]))
            advance(len(pieces[-1]))
    return np.concatenate(pieces)


def resample(target: Target, seed: int, options: Options) -> Result:
    """Weigh draws around the mode by the posterior, and resample them."""
    start, rng = (
        launch(target, options, "if bent" if target.has_few_data else "never", needs_mode=True),
        np.random.default_rng(seed),
    )
    if options.start is not None:
        start.starts(options)  # checked, though draws around the mode do not depend on it
    chains, thin = options.chains or 1, options.thin or 1
    n = check_enough("sir", (options.draws or _DRAWS // chains) * chains)
    proposal = Proposal(start.point, start.root, PROPOSALS[options.proposal or "t"])
    raw = proposal.draw(n * thin, rng)
    log_density = _log_densities(start.target.program, raw, "sir")
    chosen, figures, cautions = weigh(log_density, proposal.log_density(raw), n, rng, thin)
    figures["acceptance_rate"] = len(np.unique(chosen)) / len(raw)
    chosen = chosen.reshape(chains, -1)
    result = start.result(raw[chosen], log_density[chosen])
    return replace(result, figures=result.figures | figures, cautions=result.cautions + cautions)


def check_enough(method: str, n: int) -> int:
    """Refuse too few draws for a Pareto k."""
    if n < 100:
        raise RelstanError(f"{method} needs at least 100 draws to judge its weights, not {n}.")
    return n


def systematic(weights: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Resample n by their weights, in the way that adds the least noise."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, cumulative[-1] * (rng.random() + np.arange(n)) / n)


def weigh(
    log_density: Floats, log_proposal: Floats, n: int, rng: np.random.Generator, thin: int = 1
) -> tuple[Ints, dict[str, float], list[str]]:
    """Resample n of about n × thin proposals. Return their numbers, k and ESS, and any caution."""
    if not (has_density := np.isfinite(log_density) & np.isfinite(log_proposal)).any():
        raise RelstanError("The posterior has no density at any proposed draw. Use method='nuts'.")
    log_weights, pareto_k = pareto_smooth(
        np.where(has_density, log_density - log_proposal, -np.inf)
    )
    weights = special.softmax(np.where(has_density, log_weights, -np.inf))
    chosen = systematic(weights, n, rng)
    ess, cautions = 1 / (weights @ weights + (1 - 1 / thin) / n), []
    if not pareto_k <= MOST_PARETO_K:
        cautions.append(
            f"Pareto k is {pareto_k:.2f}, above {MOST_PARETO_K}: the posterior has mass that the "
            "proposal seldom reaches, so these estimates are unreliable. Use method='nuts'."
        )
    elif not ess >= LEAST_ESS:
        cautions.append(
            f"There are too few effective draws: the importance ESS is {ess:.0f}, and intervals "
            f"need {LEAST_ESS}. Take more draws, or use method='nuts'."
        )
    return rng.permutation(chosen), {"importance_ess": ess, "pareto_k": float(pareto_k)}, cautions


@dataclass(frozen=True)
class Evidence:
    """The log marginal likelihood. The error and k are NaN for Laplace's formula."""

    value: float
    standard_error: float = np.nan
    pareto_k: float = np.nan


def integrate(program: Program, points: Floats, log_proposal: Floats) -> Evidence:
    """Integrate a density, given independent points and the log density that they come from."""
    log_weights = _log_densities(program, points, "evidence") - log_proposal
    weights = np.exp(log_weights - log_weights.max())
    return Evidence(
        float(log_weights.max() + np.log(weights.mean())),
        float(weights.std() / weights.mean() / np.sqrt(len(weights))),
        float(pareto_smooth(log_weights)[1]),
    )
