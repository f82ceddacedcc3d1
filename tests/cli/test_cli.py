"""The command line."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import relstan as rs

FLUID = ["insulating_fluid", "minutes ~ log(kv)", "--family", "weibull", "--seed", "1"]


def test_json_holds_what_the_library_gives(cli, fluid, tmp_path):
    answers = ["--at", "kv=20,30", "--b-life", "10", "--reliability", "1000", "--level", "0.9"]
    status, out, err = cli(
        "fit",
        *FLUID,
        "--prior",
        "shape=between(0.5, 2)",
        *answers,
        "--json",
        "--save",
        tmp_path / "fit.nc",
    )
    fit = rs.Model(
        "minutes ~ log(kv)", fluid, family="weibull", priors={"shape": "between(0.5, 2)"}
    ).fit(seed=1)
    printed = json.loads(out)
    assert (status, err, printed["data"]["failed"]) == (0, "", 76)
    assert (
        printed["summary"]
        == fit.summary(0.9).to_dict("index")
        == rs.load(tmp_path / "fit.nc").summary(0.9).to_dict("index")
    )
    assert printed["answers"]["b_life"]["rows"] == fit.life({"kv": [20, 30]}).quantile(0.1).summary(
        0.9
    ).reset_index().to_dict("records")


def test_a_new_process_reads_standard_input_and_loads_no_heavy_library():
    script = (
        "import sys; from relstan.cli import main; status = main(sys.argv[1:]); "
        "heavy = {'arviz', 'arviz_stats', 'matplotlib', 'cmdstanpy', 'xarray', 'h5py'}; "
        "sys.exit(status or ', '.join(heavy & set(sys.modules)) or 0)"
    )
    command = [
        sys.executable,
        "-c",
        script,
        "fit",
        "-",
        "t ~ 1",
        "--family",
        "exponential",
        "--format",
        "csv",
        "--method",
        "mle",
    ]
    done = subprocess.run(
        command, input=b"t;Status\n1,5;F\n2,5;S\n5;F\n", capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.decode().splitlines()[1].startswith(f"Intercept,{np.log(3):.3f},")
    assert (
        b"warning: Column 'Status' looks like a status" in done.stderr
        and b"3 failed" in done.stderr
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv", *FLUID[1:]], "Cannot read missing.csv"),
        ([*FLUID, "--failed", "status"], "Unknown column 'status'"),
        ([*FLUID, "--prior", "shape"], "NAME=VALUE"),
        ([*FLUID, "--fixed", "shape=big"], "NAME=NUMBER"),
        ([*FLUID, "--b-life", "10"], "depends on kv"),
        ([*FLUID, "--b-life", "100"], "percentage"),
        ([*FLUID, "--at", "kv=1,000"], "thousands"),
        ([*FLUID, "--workers", "2"], "only with --by"),
        ([*FLUID, "--family", "gamma"], "relstan compare"),
        ([*FLUID, "--save", "."], "Cannot write"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, arguments, message):
    status, out, err = cli("fit", *arguments)
    assert (status, out) == (2, "") and err.startswith("error: ") and message in err


def test_compare_goes_on_past_a_family_that_fails(cli, tmp_path):
    pd.DataFrame({"t": np.linspace(1, 100, 60)}).to_csv(tmp_path / "data.csv", index=False)
    status, out, _ = cli(
        "compare",
        tmp_path / "data.csv",
        "t ~ 1",
        "--method",
        "mle",
        "--json",
        "--family",
        "log_burr",
        "weibull,exponential",
        "--prior",
        "shape=flat",
    )
    printed = json.loads(out)
    assert status == 0 and [row["model"] for row in printed["ranking"]] == [
        "weibull",
        "exponential",
    ]
    assert "no maximum" in printed["failed"]["log_burr"]


def test_compare_methods_prints_and_plots(cli, tmp_path):
    status, out, _ = cli(
        "compare-methods", *FLUID, "--methods", "laplace", "im", "--plot", tmp_path / "methods.png"
    )
    assert (
        status == 0
        and "ESS/s" in out
        and (tmp_path / "methods.png").read_bytes().startswith(b"\x89PNG")
    )


def test_modes_batches_and_export(cli, tmp_path, fluid):
    data = fluid.assign(cause=["arc", "leak"] * 38, lot=np.arange(76) % 8)
    data.to_csv(tmp_path / "data.csv", index=False)
    common = [tmp_path / "data.csv", "--seed", "1", "--json", "--at", "kv=30"]
    _, out, _ = cli(
        "fit",
        *common[:1],
        FLUID[1],
        *common[1:],
        "--mode",
        "cause",
        "--family",
        "[arc] weibull",
        "--family",
        "[leak] exponential",
        "--fixed",
        "[arc] shape=1",
        "--reliability",
        "9",
        "--method",
        "laplace",
        "--draws",
        "200",
    )
    printed = json.loads(out)
    assert [printed["modes"][mode]["family"] for mode in ("arc", "leak")] == [
        "weibull",
        "exponential",
    ]
    assert sum(row["Mean"] for row in printed["answers"]["shares"]["rows"]) == pytest.approx(1)
    _, out, _ = cli(
        "fit",
        *common[:1],
        FLUID[1] + " + (1 | lot)",
        *common[1:],
        "--family",
        "weibull",
        "--vary",
        "shape=kv",
        "--new-batch",
    )
    assert {"sd(lot)", "log_shape:kv"} < json.loads(out)["summary"].keys()
    _, out, _ = cli("export", *FLUID[:4], "--out", tmp_path / "whole.stan")
    assert "beta:  Intercept, log(kv)" in out and (tmp_path / "whole.json").exists()
