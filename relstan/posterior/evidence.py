"""The marginal likelihood of a fit."""

import numpy as np

from relstan.basics.errors import RelstanError, listing
from relstan.inference.importance import Evidence, sampled_evidence
from relstan.inference.run import Run


def evidence(run: Run) -> Evidence:
    """Use Laplace's formula for a Laplace fit, and importance sampling for a sampled one."""
    problem, optimum = run.problem, run.result.optimum
    if run.method in ("mle", "map"):
        raise RelstanError(
            f"{run.method} gives a point, not a posterior to integrate. Fit with 'laplace' or a "
            "sampler to get the evidence."
        )
    if problem.priors.improper:
        raise RelstanError(
            f"The prior on {listing(problem.priors.improper)} is improper, so the evidence has an "
            "arbitrary constant. Give a proper prior."
        )
    if not problem.spec.jacobian:
        raise RelstanError(
            "With jacobian=False the density is not likelihood × prior, so its integral is not "
            "the evidence. Fit with jacobian=True."
        )
    if run.method == "laplace" and optimum is not None:
        log_volume = np.linalg.slogdet(2 * np.pi * optimum.covariance)[1] / 2
        return Evidence(optimum.log_posterior + float(log_volume))
    return sampled_evidence(problem, run.result, run.seed)
