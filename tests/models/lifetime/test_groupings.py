"""Several (1 | group) terms, and the centring of batch effects."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import relstan as rs
from relstan.inference.launch import launch
from relstan.inference.result import Options

SIGMA = 0.3
pytestmark = pytest.mark.filterwarnings("ignore:The data say little about sd")


@pytest.fixture(scope="module")
def wafers():
    rng = np.random.default_rng(3)
    lot, wafer = np.repeat(np.arange(7), 12), np.tile(np.repeat(np.arange(4), 3), 7)
    effects = rng.normal(0, 0.6, 7)[lot] + rng.normal(0, 0.3, 28)[4 * lot + wafer]
    hours = np.exp(5 + effects + rng.normal(0, 0.2, 4)[wafer] + rng.normal(0, SIGMA, 84))
    return pd.DataFrame({"hours": hours, "lot": np.array(list("ABCDEFG"))[lot], "wafer": wafer})


def model(terms, data):
    priors = {"Intercept": "normal(5, 2)"}
    return rs.Model(
        f"hours ~ {terms}", data, family="lognormal", fixed={"sigma": SIGMA}, priors=priors
    )


@pytest.fixture(scope="module")
def nested(wafers):
    return model("(1 | lot/wafer)", wafers).fit(seed=1)


def exact_spreads(data, first, second):
    """With the effects integrated out, the log times are jointly normal."""
    same = [np.equal.outer(np.asarray(g), np.asarray(g)) for g in (first, second)]
    grid, y = np.exp(np.linspace(-6, 1.6, 45)), np.log(data.hours) - 5
    log_mass = np.empty((45, 45))
    for i, j in np.ndindex(45, 45):
        covariance = 4 + grid[i] ** 2 * same[0] + grid[j] ** 2 * same[1] + SIGMA**2 * np.eye(len(y))
        log_mass[i, j] = (
            -(y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(covariance)[1]) / 2
        )
    prior = stats.t.logpdf(grid, 3) + np.log(grid)
    mass = special.softmax(log_mass + prior + prior[:, None])
    return grid @ mass.sum(axis=1), grid @ mass.sum(axis=0)


def test_crossed_and_nested_spreads_match_the_normal_models_closed_form(wafers, nested):
    crossed = model("(1 | lot) + (1 | wafer)", wafers).fit(seed=1)
    within = wafers.lot + wafers.wafer.astype(str)
    for fit, name, second in [(crossed, "wafer", wafers.wafer), (nested, "lot:wafer", within)]:
        table = fit.summary().loc[["sd(lot)", f"sd({name})"]]
        exact = exact_spreads(wafers, wafers.lot, second)
        assert (np.abs(table.Mean - np.array(exact)) < 4 * table.MCSE).all()


def test_a_new_batch_is_new_only_in_the_groupings_not_named(nested):
    d = nested.draws

    def log_median(at, **how):
        return np.log(nested.life(at, **how).quantile(0.5).draws[:, 0])

    in_lot = d["Intercept"] + d["lot[B]"]
    assert log_median({"lot": "B", "wafer": 2}) == pytest.approx(in_lot + d["lot:wafer[B:2]"])
    new_wafer = (log_median({"lot": "B"}, new_batch=True) - in_lot) / d["sd(lot:wafer)"]
    new_lot = log_median(None, new_batch=True) - d["Intercept"]
    for z in (new_wafer, new_lot / np.hypot(d["sd(lot)"], d["sd(lot:wafer)"])):
        assert stats.kstest(z, "norm").pvalue > 1e-4
    with pytest.raises(rs.RelstanError, match="either 'wafer' or new_batch"):
        nested.life({"wafer": 2}, new_batch=True)


@pytest.mark.filterwarnings("ignore:.*draws diverged")  # the plain program is not centred
def test_nested_groupings_are_saved_and_written_as_a_plain_program(wafers, nested, tmp_path):
    nested.save(tmp_path / "fit.npz")
    pd.testing.assert_frame_equal(rs.load(tmp_path / "fit.npz").summary(), nested.summary())
    built = model("(1 | lot/wafer)", wafers)
    (tmp_path / "plain.stan").write_text(built.stan_code())
    plain = rs.StanModel(tmp_path / "plain.stan", built.stan_data(), like=built).fit(seed=1)
    ours, theirs = nested.summary().loc["sd(lot:wafer)"], plain.summary().loc["batch_2_sd"]
    assert abs(ours.Mean - theirs.Mean) < 4 * np.hypot(ours.MCSE, theirs.MCSE)


@pytest.mark.parametrize(
    ("terms", "message"),
    [("(1 | lot) + (1 | lot/wafer)", "occurs twice"), ("(1 | lot) + (1 | copy)", "told apart")],
)
def test_groupings_that_repeat_are_refused(wafers, terms, message):
    with pytest.raises(rs.RelstanError, match=message):
        model(terms, wafers.assign(copy=wafers.lot.str.lower()))


@pytest.mark.parametrize("terms", ["(1 | lot)", "(1 | lot:wafer)", "(1 | lot/wafer)"])
def test_the_centring_is_one_bijection_in_stan_and_in_python(wafers, terms):
    start = launch(model(terms, wafers)._problem.target("nuts", 1), Options())
    target = start.target
    scores = start.point + 0.5 * np.random.default_rng(0).normal(size=(5, len(start.point)))
    assert [target.program.value(s) for s in scores] == pytest.approx(target.values(scores))
    assert target.transport.inverse(target.transport.forward(scores)[0]) == pytest.approx(
        scores, abs=1e-6
    )
