"""The simulation-based calibration in benchmarks/, just long enough to catch a wrong posterior."""

import numpy as np
import pytest
from scipy import special

from benchmarks.calibration import SCENARIOS, judged, ranks_of

REPLICATES, LEVEL = 50, 1e-4


@pytest.mark.parametrize("name", SCENARIOS)
def test_ranks_are_uniform_and_those_of_a_wrong_posterior_would_not_be(name):
    ranks = ranks_of(SCENARIOS[name], REPLICATES)
    assert judged(ranks)["p"].min() > LEVEL
    scores = special.ndtri(ranks)
    for wrong in (scores + 1, scores - 1, scores * 2, scores / 2.5):
        assert np.median(judged(special.ndtr(wrong).clip(1e-3, 1 - 1e-3))["p"]) < LEVEL


def test_the_calibration_sees_intervals_that_are_too_narrow():
    def too_narrow(rng):
        truth, draws = SCENARIOS["nuts"](rng)
        return truth, draws.mean() + (draws - draws.mean()) / 2

    assert (judged(ranks_of(too_narrow, REPLICATES))["p"] < LEVEL).all()
