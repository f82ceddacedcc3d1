"""Each row's ages as cumulative hazards, which are unit exponential if the model is right."""

from dataclasses import replace

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.basics.errors import RelstanError
from relstan.data.sample import take_rows
from relstan.life.fitted import at_covariates
from relstan.posterior.run import Run

_CERTAIN = 1e12  # stands for an infinite cumulative hazard, so that differences stay numbers
_PIECE_CASES = 200_000


@np.errstate(all="ignore")
def cumulative_hazards(run: Run, estimates: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the residuals of some rows' entry, lower and upper bound, each [row, estimates].

    A survivor's upper bound is its lower one. A truncated row's life is that given its cutoff.
    """
    sample = run.problem.sample
    if getattr(sample, "spells", None) is not None:
        raise RelstanError("Residuals and checks of fit are not available for spells (id=).")
    data, covariates = sample.lifetimes.take(rows), take_rows(sample.covariates, rows)
    chosen = replace(run, result=replace(run.result, estimates=estimates[None], optimum=None))
    population = at_covariates(chosen, covariates, len(rows) if covariates else 1)

    def at(times: Floats, wanted: Ints) -> Floats:
        hazards, m = np.zeros((len(times), len(estimates))), len(estimates)
        for start in range(0, len(wanted), step := max(1, _PIECE_CASES // m)):
            own = wanted[start : start + step]
            life = population.distribution(own if covariates else np.zeros(1, int))
            log_t = np.log(times[own])
            log_t = np.repeat(log_t, m)[None] if covariates else log_t[:, None]
            hazards[own] = np.abs(life.log_curve("survival", log_t)).reshape(-1, m)
        return np.fmin(hazards, _CERTAIN)

    entry, lower = (at(times, np.flatnonzero(times)) for times in (data.entry, data.lower))
    upper = np.maximum(lower, at(data.upper, np.flatnonzero(~data.exact & ~data.survived)))
    if (cutoff := getattr(data, "cutoff", None)) is not None:
        cut = np.flatnonzero(np.isfinite(cutoff))
        end = at(cutoff, cut)[cut]
        for bound in (entry, lower, upper):
            left = np.log(np.expm1(np.minimum(bound[cut] - end, 0)) / np.expm1(-end))
            bound[cut] = np.fmin(bound[cut] - left, _CERTAIN)
    return entry, lower, upper
