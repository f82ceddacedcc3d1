"""A weighted subset of very many rows gives the answers of them all."""

import numpy as np
import pytest
from scipy import stats

import relstan as rs
from relstan.models.lifetime.problem import coreset

N = 60_000


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x, is_rare, entry = (
        rng.normal(size=N),
        rng.random(N) < 0.01,
        rng.uniform(0, 20, N) * (rng.random(N) < 0.3),
    )
    scale = np.exp(5 + 0.5 * x - is_rare)
    life = scale * ((entry / scale) ** 1.5 + rng.exponential(size=N)) ** (1 / 1.5)
    end = entry + rng.exponential(200, N)
    return {
        "t": np.minimum(life, end),
        "failed": life < end,
        "x": x,
        "rare": 1.0 * is_rare,
        "entry": entry,
    }


def model(data, family="weibull"):
    return rs.Model("t ~ x + rare", data, family=family, failed="failed", entry="entry")


def test_the_maximum_and_its_curvature_are_those_of_all_the_rows(data, monkeypatch):
    few = model(data).fit("mle", intervals="likelihood")
    monkeypatch.setenv("RELSTAN_ALL_ROWS", "1")
    whole = model(data).fit("mle", intervals="likelihood")
    assert "rows, weighted" in few.notes[0] and "rows, weighted" not in " ".join(whole.notes)
    ours, exact = few.summary(), whole.summary()
    assert ((ours - exact).abs().max(axis=1) < 0.002 * exact["SD"]).all()
    assert few.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-3)


def test_each_draws_deviance_is_scipys_on_all_the_rows(data):
    fit = model(data).fit(seed=1)
    assert "rows, weighted" in fit.notes[0]
    draws = fit.draws.sort_values("Deviance")
    for _, d in draws.iloc[[0, 2000, -2, -1]].iterrows():
        scale = np.exp(d["Intercept"] + d["x"] * data["x"] + d["rare"] * data["rare"])
        life = stats.weibull_min(d["shape"], scale=scale)
        seen = np.where(data["failed"], life.logpdf(data["t"]), life.logsf(data["t"]))
        assert d["Deviance"] == pytest.approx(
            -2 * (seen - life.logsf(data["entry"])).sum(), abs=0.02
        )


def test_an_edit_of_the_whole_program_is_never_weighted_away(data, tmp_path):
    path, _ = model(data).export(tmp_path / "edited.stan")
    path.write_text(path.read_text().replace("predictor = X * beta;", "predictor = X * beta + 1;"))
    edited, plain = (model(data, family).fit("mle") for family in (path, "weibull"))
    assert "rows, weighted" not in " ".join(edited.notes)
    assert edited.summary().loc["Intercept", "Mode"] == pytest.approx(
        plain.summary().loc["Intercept", "Mode"] - 1, abs=1e-4
    )


@pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")
@pytest.mark.parametrize("kind", ["outliers", "threshold"])
def test_rows_that_no_other_can_stand_for_do_not_spoil_the_subset(kind):
    rng, n, is_late = np.random.default_rng(2), 15_000, kind == "threshold"
    x = rng.normal(size=n)
    t = 100 * np.exp(0.3 * x) * rng.weibull(2, n) + 40 * is_late
    t[:5] *= 1 if is_late else 30
    fit = rs.Model("t ~ x", {"t": t, "x": x}, family="weibull", threshold=is_late).fit(seed=1)
    assert any("rows, weighted" in note for note in fit.notes)
    for _, d in fit.draws.sort_values("Deviance").iloc[[0, 2000, -2, -1]].iterrows():
        scale = np.exp(d["Intercept"] + d["x"] * x)
        life = stats.weibull_min(d["shape"], d.get("threshold", 0), scale)
        assert d["Deviance"] == pytest.approx(-2 * life.logpdf(t).sum(), abs=0.02)


@pytest.mark.parametrize("misses", [1, 4])
def test_a_subset_that_misses_its_check_is_enlarged_and_at_last_given_up(data, misses, monkeypatch):
    calibrated, sizes = coreset._calibrated, []

    def spoilt(values, weights, totals):
        sizes.append(len(weights))
        return weights if len(sizes) <= misses else calibrated(values, weights, totals)

    monkeypatch.setattr(coreset, "_calibrated", spoilt)
    target = model(data)._problem.target("nuts", 1)
    assert len(sizes) == min(misses + 1, 4) and (np.diff(sizes) > 0).all()
    assert any("rows, weighted" in note for note in target.notes) == (misses == 1)
