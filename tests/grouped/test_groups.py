"""Fitting by group."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import relstan as rs
from relstan.grouped import groups

SETTINGS = {"by": "part", "family": "exponential", "failed": "failed", "method": "mle", "seed": 1}


@pytest.fixture(scope="module")
def fleet():
    rng = np.random.default_rng(0)
    part = np.repeat([f"=p{i:02}" for i in range(24)], 30)
    return pd.DataFrame(
        {"hours": rng.exponential(100, 720), "failed": rng.random(720) < 0.7, "part": part}
    )


@pytest.fixture(scope="module")
def expected(fleet):
    return rs.fit_groups("hours ~ 1", fleet, workers=1, **SETTINGS)


def test_estimates_match_the_closed_form(fleet, expected):
    totals = fleet.groupby("part").sum()
    found = expected.pivot(index="part", columns="quantity", values="Estimate")
    assert found["Intercept"].to_numpy() == pytest.approx(
        np.log(totals["hours"] / totals["failed"]), abs=1e-4
    )
    assert found["B10"].to_numpy() == pytest.approx(
        -np.log(0.9) * np.exp(found["Intercept"]), rel=0.03
    )


def test_numbered_groups_stay_numbers(fleet):
    table = rs.fit_groups("hours ~ 1", fleet[:60].assign(part=[10, 9] * 30), workers=1, **SETTINGS)
    assert list(table["part"].unique()) == [9, 10]


def test_results_depend_on_neither_order_nor_workers_nor_other_groups(fleet):
    few, settings = fleet[:120], SETTINGS | {"method": "nuts", "family": "weibull"}
    first = rs.fit_groups("hours ~ 1", few, workers=1, **settings)
    second = rs.fit_groups(
        "hours ~ 1", few[30:].sample(frac=1, random_state=1), workers=2, **settings
    )
    pd.testing.assert_frame_equal(
        first.query("part != '=p00'").reset_index(drop=True), second, check_exact=True
    )


def test_a_group_that_fails_is_reported_and_a_bad_setting_stops_at_once(fleet):
    broken = fleet[:90].assign(failed=lambda d: d["failed"] & (d["part"] != "=p01"))
    with pytest.warns(rs.RelstanWarning, match="1 of 3 groups"):
        table = rs.fit_groups("hours ~ 1", broken, workers=1, **SETTINGS).groupby("part").first()
    assert (
        list(table["status"]) == ["ok", "failed", "ok"]
        and "No unit failed" in table["message"].iloc[1]
    )
    for wrong in (
        {"failed": "status"},
        {"method": "best"},
        {"chain": 2},
        {"by": "id"},
        {"priors": {"rate": "gama(1, 1)"}},
    ):
        with pytest.raises(rs.RelstanError, match="Unknown"):
            rs.fit_groups("hours ~ 1", fleet, **SETTINGS | wrong)
    with pytest.raises(rs.RelstanError, match=r"mode= cannot be used with fit_groups.*ModesModel"):
        rs.fit_groups("hours ~ 1", fleet, **SETTINGS, mode="cause")


def test_an_interrupted_run_resumes_and_changed_data_are_refitted(
    fleet, expected, tmp_path, monkeypatch
):
    fitted, fit_group = [], groups.fit_group

    def counted(job, group):
        fitted.append(group.label)
        if len(fitted) == 10:
            raise KeyboardInterrupt
        return fit_group(job, group)

    monkeypatch.setattr(groups, "fit_group", counted)
    with pytest.raises(KeyboardInterrupt):
        rs.fit_groups("hours ~ 1", fleet, workers=1, out=tmp_path, **SETTINGS)
    resumed = rs.fit_groups(
        "hours ~ 1", fleet, workers=1, out=tmp_path, **SETTINGS | {"seed": None}
    )
    pd.testing.assert_frame_equal(resumed, expected, check_exact=True)
    assert len(fitted) == 25
    rs.fit_groups("hours ~ 1", fleet[1:], workers=1, out=tmp_path, **SETTINGS)
    assert fitted[25:] == ["=p00"]
    assert pd.read_csv(tmp_path / "results.csv")["part"][0] == "'=p00"


class Fatal:
    """Ends the process that unpickles it, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_group_that_kills_its_process_does_not_stop_the_rest(fleet, expected, monkeypatch):
    from relstan.grouped import groups

    split = groups._split
    monkeypatch.setattr(
        groups,
        "_split",
        lambda *a: [replace(g, table=Fatal()) if g.label == "=p00" else g for g in split(*a)],
    )
    with pytest.warns(rs.RelstanWarning, match="1 of 3 groups.*worker died"):
        table = rs.fit_groups("hours ~ 1", fleet[:90], workers=2, **SETTINGS)
    pd.testing.assert_frame_equal(
        table[1:].reset_index(drop=True), expected[3:9].reset_index(drop=True)
    )


def test_a_dask_cluster_gives_the_same_even_if_it_loses_a_worker(fleet, expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        victim, finished_before = next(iter(cluster.workers.values())).process.process, []

        def kill_a_worker():
            for _ in range(12000):
                if done := len(list(tmp_path.glob("groups/*.json"))):
                    finished_before.append(done)
                    os.kill(victim.pid, signal.SIGTERM)
                    return
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_worker)
        killer.start()
        table = rs.fit_groups("hours ~ 1", fleet, cluster=client, out=tmp_path, **SETTINGS)
        killer.join()
        assert finished_before[0] < 24 and not victim.is_alive()
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_the_command_line_prints_the_tidy_table(fleet, expected, cli, tmp_path):
    fleet.to_parquet(tmp_path / "fleet.parquet")
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    _, out, _ = cli(
        "fit", tmp_path / "fleet.parquet", "hours ~ 1", *flags, "--workers", "1", "--format", "csv"
    )
    assert pd.read_csv(io.StringIO(out))["Estimate"].to_numpy() == pytest.approx(
        expected["Estimate"].to_numpy()
    )


def test_a_dask_scheduler_can_unpickle_a_task_without_relstan(fleet, monkeypatch):
    distributed, sent = pytest.importorskip("distributed"), []

    def submit(self, function, *arguments, **_):
        sent.append(distributed.protocol.pickle.dumps((function, arguments)))
        raise KeyboardInterrupt

    monkeypatch.setattr(distributed.Client, "submit", submit)
    local = {"n_workers": 0, "processes": False, "dashboard_address": None}
    with distributed.Client(**local) as client, pytest.raises(KeyboardInterrupt):
        rs.fit_groups("hours ~ 1", fleet, cluster=client, **SETTINGS)
    code = "import pickle, sys; sys.modules['relstan'] = None; pickle.load(sys.stdin.buffer)"
    subprocess.run([sys.executable, "-c", code], input=sent[0], check=True)
