"""A quick run of the simulation-based calibration in benchmarks/."""

import pytest

from benchmarks.calibration import SCENARIOS, SHORT_RUNS, calibrate

TOO_SLOW = {"mixture_3"}


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name not in TOO_SLOW])
def test_ranks_are_uniform(name):
    table = calibrate(SCENARIOS[name], 40 if name in SHORT_RUNS else 12)
    assert table["p"].min() > 1e-4 and table["coverage"].mean() > 0.7


def test_the_calibration_sees_intervals_that_are_too_narrow():
    def too_narrow(rng):
        truth, draws = SCENARIOS["nuts"](rng)
        return truth, draws.mean() + (draws - draws.mean()) * 0.4

    table = calibrate(too_narrow, 40)
    assert table["p"].min() < 1e-4 and table["coverage"].mean() < 0.7
