"""Families of one's edited, edited includes and whole programs."""

import json

import numpy as np
import pytest
from reference import FAMILIES, ROOT, value
from scipy import stats

import relstan as rs
from relstan.stancode.source import read_source


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


@pytest.fixture
def edited(tmp_path):
    return rs.new_family(tmp_path / "my folder" / "own", "weibull", includes=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_shipped_families_pass_the_check(family):
    assert list(rs.check_family(family)["problem"]) == [""] * 10


@pytest.mark.parametrize(
    ("old", "new", "check"),
    [
        ("return log(shape) + (shape", "return (shape", "density integrates to 1"),
        (
            "return -exp(shape * log_u);",
            "return -exp(shape * log_u) * 2;",
            "density agrees with survival",
        ),
        ("from_hazard(shape * log_u)", "from_hazard(log_u)", "density agrees with CDF"),
        (
            "return -exp(shape * log_u);",
            "return log_failure_from_hazard(shape * log_u);",
            "survival falls from 1 to 0",
        ),
        (
            "return -exp(shape * log_u);",
            "return -exp(shape * log_u) + log(log_u) * 0;",
            "values are numbers",
        ),
        (
            "return -exp(shape * log_u);",
            "return -exp(shape * log_u) + cbrt(shape - theta[1]);",
            "gradients are finite",
        ),
    ],
)
def test_the_check_names_what_is_off(edited, old, new, check, cli):
    edit(edited, old, new)
    status, out, _ = cli("check", edited)
    assert status == 1 and f"FAILED  {check}: " in out


def test_a_compile_error_shows_the_users_file_and_line(edited):
    edit(edited, "return -exp(shape * log_u);", "return -exp(shap * log_u);")
    line = next(i for i, text in enumerate(edited.read_text().split("\n"), 1) if "shap " in text)
    with pytest.raises(rs.RelstanError, match=f"(?s)own.stan, line {line}:.*shap"):
        rs.check_family(edited)
    edit(edited, "shap ", "shape ")
    edit(edited.parent / "include/link.stan", "return predictor;", "return 1;")
    with pytest.raises(rs.RelstanError, match="link.stan, line 3"):
        rs.check_family(edited)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("shape: positive", "shape = positive", "cannot read"),
        ("@parameter shape", "@parameter scale", "is taken"),
        ("// @parameter shape", "// shape", r"theta\[1\] but declares 0"),
        ("log_failure(", "log_cdf_(", "does not define|cannot compile"),
        ("include/functions.stan", "include/function.stan", "neither beside it"),
    ],
)
def test_mistakes_in_the_files_structure_are_named(edited, old, new, message):
    edit(edited, old, new)
    with pytest.raises(rs.RelstanError, match=message):
        rs.check_family(edited)


def test_a_plain_copy_works_and_an_edit_takes_effect_at_the_next_fit(tmp_path, fluid):
    copy = tmp_path / "copy.stan"
    copy.write_text((ROOT / "stan/exponential.stan").read_text())
    model = rs.Model("minutes ~ 1", fluid, family=copy)
    first = model.fit("mle", seed=1)
    edit(
        copy,
        "log_density(vector log_u, vector theta) {\n    return -exp(log_u);",
        "log_density(vector log_u, vector theta) {\n    return log(2) - 2 * exp(log_u);",
    )
    means = np.exp([fit.summary()["Mode"].item() for fit in (first, model.fit("mle"))])
    assert means == pytest.approx(fluid["minutes"].mean() * np.array([1, 2]), rel=1e-4)
    assert first.life().density(1e-9).draws == pytest.approx(np.exp(-first.draws.to_numpy()))


def test_an_edited_link_is_used_by_the_fit_and_by_life(edited, fluid):
    data = fluid.query("kv in (30, 36)")
    model = rs.Model("minutes ~ kv", data, family=edited, fixed={"shape": 1})
    model.fit("mle")
    edit(edited.parent / "include/link.stan", "return predictor;", "return -log(predictor);")
    fit, rates = model.fit("mle", seed=1), 1 / data.groupby("kv")["minutes"].mean()
    assert fit.summary().loc["kv", "Mode"] == pytest.approx((rates[36] - rates[30]) / 6, rel=1e-4)
    sampled = model.fit("im", seed=1)
    expected = sampled.draws["Intercept"] + 33 * sampled.draws["kv"]
    assert sampled.life({"kv": 33}).hazard(1).draws[:, 0] == pytest.approx(expected)
    with pytest.raises(rs.RelstanError, match="link in own.stan is undefined"):
        sampled.life({"kv": 10}).reliability(1).summary()


def test_a_parameter_may_be_negative(tmp_path, fluid):
    path = rs.new_family(tmp_path / "signed", "lognormal")
    edit(path, "sigma: positive, prior lognormal(0, 2.5)", "spread: real")
    edit(path, "sigma = theta[1]", "sigma = exp(theta[1])")
    table = rs.Model("minutes ~ 1", fluid / 10, family=path).fit("mle").summary()
    assert table.loc["spread", "Mode"] == pytest.approx(
        np.log(np.log(fluid["minutes"]).std(ddof=0)), abs=1e-5
    )
    assert value(rs.Life(path, scale=2, spread=-1).quantile(0.1)) == pytest.approx(
        stats.lognorm(np.exp(-1), scale=2).ppf(0.1)
    )


def test_an_exported_program_runs_alone_and_can_be_edited(tmp_path, fluid):
    import stanli

    data = fluid.rename(columns={"kv": "*/ secret"})
    model = rs.Model("minutes ~ log(`*/ secret`)", data, family="weibull")
    program, inputs = model.export(tmp_path / "whole.stan")
    assert "secret" not in program.read_text() + inputs.read_text()
    alone = stanli.Model(
        stan_code=program.read_text(), data=json.loads(inputs.read_text())
    ).optimize()
    mode = model.fit("laplace").summary()["Mode"]
    assert [*alone["beta"], *alone["theta"]] == pytest.approx(mode.iloc[:3].to_numpy(), rel=1e-3)

    edit(
        program,
        "  target += log_likelihood;",
        "  target += log_likelihood + normal_lpdf(beta[2] | -15, 0.001);",
    )
    edited = rs.Model("minutes ~ log(kv)", fluid, family=program)
    assert edited.fit("laplace").summary().loc["log(kv)", "Mode"] == pytest.approx(-15, abs=1e-3)
    with pytest.raises(rs.RelstanError, match="may hold your edits"):
        model.export(program)
    edit(program, "log_likelihood += dot_product(", "log_likelihood += 0.5 * dot_product(")
    with pytest.raises(rs.RelstanError, match="not the sum of row_log_likelihood"):
        rs.compare([edited.fit(seed=1)])


def test_changing_a_prior_or_the_data_compiles_nothing(fluid, monkeypatch):
    import stanli

    rs.Model("minutes ~ 1", fluid, family="weibull").fit("map")
    monkeypatch.delattr(stanli, "stan_to_mir")
    second = (
        rs.Model("minutes ~ kv", fluid, family="weibull", priors={"shape": "gamma(900, 900)"})
        .fit("map")
        .summary()
    )
    assert second.loc["shape", "Mode"] == pytest.approx(1, abs=0.06)


def test_new_family_never_overwrites(edited, cli):
    status, _, err = cli("new-family", edited)
    assert status == 2 and "exists already" in err


def test_a_formula_that_overflows_far_out_makes_no_false_bathtub(tmp_path):
    path = rs.new_family(tmp_path / "plain", "loglogistic")
    edit(path, "-log1p_exp(log_u / sigma)", "-log(1 + exp(log_u / sigma) * sigma / theta[1])")
    life = rs.Life(path, scale=1, sigma=[0.1, 0.3])
    assert np.isnan(life.change_point().draws).all()
    assert value(life.mean()) == pytest.approx(1 / np.sinc([0.1, 0.3]))


def test_an_include_put_beside_a_family_after_its_first_use_is_read(tmp_path):
    family = tmp_path / "mine.stan"
    family.write_text((ROOT / "stan/weibull.stan").read_text())
    shipped, own = read_source(family), tmp_path / "include/priors.stan"
    own.parent.mkdir()
    own.write_text((ROOT / "stan/include/priors.stan").read_text() + "// my own copy\n")
    assert "my own copy" in read_source(family).text
    own.unlink()
    assert read_source(family) == shipped
