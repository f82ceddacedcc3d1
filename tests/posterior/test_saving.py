"""Saved fits."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from reference import BOUNDS, ROOT, mixed_data

import relstan as rs
from relstan.posterior import storage

RELEASED_FORMATS = [1]


@pytest.mark.parametrize("method", ["mle", "laplace", "sir", "nuts"])
def test_a_loaded_fit_answers_as_the_original_without_its_stan_file(method, tmp_path):
    family = rs.new_family(tmp_path / "own", "weibull")
    data = mixed_data("weibull").assign(**{"oil/grade": lambda d: np.where(d.index % 2, "b", "å")})
    fit = rs.Model(
        "t ~ I(x / 2) + `oil/grade`",
        data,
        family=family,
        priors={"shape": "uniform(0.5, 5)"},
        **BOUNDS,
    ).fit(method, seed=1)
    fit.save(tmp_path / "fit.nc")
    family.unlink()
    loaded = rs.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded.log_likelihood == fit.log_likelihood
    at = {"x": 0.5, "oil/grade": "å"}
    for ask in (
        lambda f: f.draws,
        lambda f: f.iterates,
        lambda f: f.life(at).quantile(0.1).summary(),
        lambda f: rs.compare([f]),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)


@pytest.fixture
def saved(fluid_fit, tmp_path):
    fluid_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_arviz_opens_the_file(saved, fluid_fit):
    import arviz

    opened = arviz.from_netcdf(saved)
    assert opened["posterior"]["log(kv)"].to_numpy().ravel() == pytest.approx(
        fluid_fit.draws["log(kv)"]
    )
    assert "diverging" in opened["sample_stats"]


def test_an_interrupted_write_leaves_the_old_file_whole(saved, censored_fit, monkeypatch):
    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(type(saved), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        censored_fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_damaged_foreign_and_newer_files_say_so(saved, fluid_fit):
    def refused(message):
        with pytest.raises(rs.RelstanError, match=message):
            rs.load(saved)

    with h5py.File(saved, "r+") as file:
        file["relstan_0/estimates"][0, 0, 0] += 1e-9
    refused("checksum")
    with h5py.File(saved, "r+") as file:
        file.attrs["relstan_format"] = storage.FORMAT_VERSION + 1
    refused("Upgrade relstan")
    with h5py.File(saved, "r+") as file:
        del file.attrs["relstan_format"]
    refused("not one written by")
    saved.write_bytes(saved.read_bytes()[:5000])
    refused("damaged")
    saved.unlink()
    refused("no file")
    with pytest.raises(rs.RelstanError, match="Cannot write"):
        fluid_fit.save(saved / "no folder" / "fit.nc")


@pytest.mark.parametrize(
    ("field", "text"),
    [("formula", "minutes ~ I(open('{path}', 'w'))"), ("stan_source", "/* */ #include {path}")],
)
def test_a_forged_file_runs_no_python_and_reads_no_file(
    field, text, fluid_fit, tmp_path, monkeypatch
):
    path, pack = tmp_path / "made", storage._pack

    def forged(run):
        record, arrays = pack(run)
        return record | {field: text.format(path=path.as_posix())}, arrays

    monkeypatch.setattr(storage, "_pack", forged)
    fluid_fit.save(tmp_path / "fit.nc")
    with pytest.raises(rs.RelstanError, match="Cannot use|other files"):
        rs.load(tmp_path / "fit.nc")
    assert not path.exists()


@pytest.mark.parametrize("version", RELEASED_FORMATS)
def test_a_file_of_every_released_format_still_opens_whole(version):
    """The JSON beside each file holds what the fit answered when it was saved."""
    fit = rs.load(ROOT / f"tests/fixtures/format-{version}.nc")
    expected = json.loads((ROOT / f"tests/fixtures/format-{version}.json").read_text())
    assert fit.summary()["Mean"].to_dict() == pytest.approx(expected["means"])
    assert fit.life(expected["at"]).quantile(0.1).summary()["Median"].item() == pytest.approx(
        expected["b10"]
    )
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"])
    assert rs.compare([fit])["elpd_waic"].item() == pytest.approx(expected["elpd_waic"])
    assert fit.log_evidence() == pytest.approx(expected["log_evidence"], abs=0.05)


RELEASED = json.loads((ROOT / "tests/fixtures/released/answers.json").read_text())


@pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")
@pytest.mark.parametrize("kind", RELEASED)
def test_every_kind_of_released_fit_answers_as_it_did(kind):
    """Commit baa95d5 saved these files, and wrote down their answers."""
    fit, then = rs.load(ROOT / f"tests/fixtures/released/{kind}.nc"), RELEASED[kind]
    table = fit.summary()
    assert [row if isinstance(row, str) else list(row) for row in table.index] == then["rows"]
    assert table.iloc[:, 0].tolist() == pytest.approx(then["estimates"])
    b10 = fit.life(then["at"]).quantile(0.1).summary()["Median"].item()
    assert b10 == pytest.approx(then["b10"])
    forecast = fit.forecast(100, seed=1).summary()
    assert forecast["Mean"].item() == pytest.approx(
        then["forecast"], abs=0.4 * forecast["SD"].item()
    )
