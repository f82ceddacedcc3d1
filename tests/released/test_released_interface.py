"""Every name, keyword and flag that worked in the release is still there. More may be added."""

import inspect
from inspect import Parameter

import pandas as pd
import pytest
import released_cases as cases
from released_cases import AT, recorded

import relstan as rs

pytestmark = pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")

THEN = recorded("interface")


def is_same_default(name, new, old):
    """The method auto samples what nuts did, takes its options and has its statistics."""
    return new == old or (name.strip("-") == "method" and (new, old) == ("'auto'", "'nuts'"))


def assert_takes(function, parameters, label):
    """The old parameters keep their names, places and defaults, and no new one is required."""
    now = inspect.signature(function).parameters
    for place, (name, kind, default) in enumerate(parameters):
        where = f"{label}({name})"
        if kind == "VAR_KEYWORD":
            continue  # the calls below try what it took
        if kind == "VAR_POSITIONAL":
            assert list(now.values())[place].kind.name == kind, where
            continue
        assert name in now, where
        assert now[name].kind.name in (kind, "POSITIONAL_OR_KEYWORD"), where
        assert kind == "KEYWORD_ONLY" or list(now).index(name) == place, where
        assert default is None or is_same_default(name, repr(now[name].default), default), where
    for name in now.keys() - {name for name, _, _ in parameters}:
        is_variadic = now[name].kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        assert is_variadic or now[name].default is not Parameter.empty, f"{label} needs {name}"


def assert_has(thing, members):
    for name, parameters in members.items():
        assert name in dir(thing), name
        if parameters is not None:
            assert_takes(getattr(thing, name), parameters, name)


def test_the_package_keeps_its_names():
    assert set(THEN["names"]) <= set(rs.__all__)
    assert_has(rs, THEN["names"])


@pytest.mark.parametrize("name", THEN["classes"])
def test_a_class_keeps_its_members(name):
    assert_has(getattr(rs, name), THEN["classes"][name])


@pytest.mark.parametrize("name", THEN["objects"])
def test_an_object_keeps_its_members(name):
    thing = cases.OBJECTS[name]()
    assert name not in THEN["classes"] or isinstance(thing, getattr(rs, name))
    assert_has(thing, THEN["objects"][name])


@pytest.mark.parametrize(
    "name", ["mle", "modes_apart", "warranty_mle", "repairs_counted", "degradation_laplace"]
)
def test_a_new_fit_is_of_the_same_classes(name):
    model, method, _ = cases.SAVED[name]
    fit = cases.MODELS[model]().fit(method, seed=1, draws=120)
    kinds = recorded("fits")[name]["instance_of"]
    assert [kind for kind in kinds if not isinstance(fit, getattr(rs, kind))] == []


@pytest.mark.parametrize("command", THEN["commands"])
def test_a_command_keeps_its_arguments(command):
    now, then = cases.commands()[command], THEN["commands"][command]
    assert len(now["positional"]) == len(then["positional"])
    assert [flag for flag in then["flags"] if flag not in now["flags"]] == []
    pairs = [(flag, now["flags"][flag], about) for flag, about in then["flags"].items()]
    pairs += zip(range(9), now["positional"], then["positional"], strict=False)
    for name, new, old in pairs:
        assert new["nargs"] == old["nargs"], name
        # Some commands spelt the same default as None.
        same = {"None", "[]", *["'auto'"] * (name == "--method")}
        is_kept = is_same_default(str(name), new["default"], old["default"])
        is_kept |= {new["default"], old["default"]} <= same
        assert old["required"] or (not new["required"] and is_kept), name
        if new["choices"] is not None:
            assert old["choices"] and set(old["choices"]) <= set(new["choices"]), name
    added = now["flags"].keys() - then["flags"].keys()
    assert [flag for flag in added if now["flags"][flag]["required"]] == []


# What follows went through **keywords, so no signature shows it.

SHORT = {"draws": 50, "chains": 2, "warmup": 100, "thin": 2}


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("nuts", {**SHORT, "target_accept": 0.9, "start": {"shape": 2}}),
        ("mle", {"optimizer": "nelder-mead", "intervals": "likelihood"}),
        ("sir", {"draws": 100, "proposal": "normal"}),
        ("amm", {**SHORT, "mixture_weight": 0.1, "adaptation_period": 50}),
        ("mwg", {**SHORT, "step_sizes": {"Intercept": 0.2, "log_shape": 0.2}}),
    ],
)
def test_fit_takes_the_options_of_its_methods(method, options):
    assert cases.lives("t ~ 1").fit(method, seed=1, **options).method == method


@pytest.mark.parametrize("options", [{}, SHORT, {"target_accept": 0.9}, {"start": {"shape": 1}}])
def test_a_default_fit_of_a_bent_posterior_has_all_that_it_had_by_nuts(options):
    model = rs.Model(
        "t ~ 1", {"t": [5, 9, 9], "failed": [1, 0, 0]}, family="weibull", failed="failed"
    )
    default, nuts = (model.fit(*method, seed=1, **options) for method in ((), ("nuts",)))
    assert default.draws.shape == nuts.draws.shape
    assert default.summary().columns.equals(nuts.summary().columns)
    assert set(nuts.to_arviz().sample_stats) <= set(default.to_arviz().sample_stats)
    assert 0 < default.acceptance_rate <= 1 and default.plot("trace") is not None


def test_the_options_of_fit_pass_through_other_calls():
    model, priors = cases.lives("t ~ 1"), [{"shape": "gamma(2, 1)"}]
    assert len(model.compare_methods(["rwm"], seed=1, **SHORT).fits["rwm"].draws) == 100
    assert "shift" in model.prior_sensitivity(priors, "laplace", seed=1, optimizer="bfgs")
    fixed = cases.grouped_fits(None, seed=1, fixed={"shape": 2}, optimizer="bfgs")
    assert set(fixed["status"]) <= {"ok", "warning"} and "shape" not in set(fixed["quantity"])


def days(t):
    return (pd.Timestamp("2024-01-13") + pd.to_timedelta(t.round(), "D")).dt.strftime("%d/%m/%Y")


DATES = {"since": "made", "as_of": "2024-03-08", "time_unit": "weeks", "day_first": True}


@pytest.mark.parametrize(
    ("columns", "keywords"),
    [
        ({"n": 2, "start": 1}, {"failed": "failed", "count": "n", "entry": "start"}),
        ({"failed": lambda d: d["failed"] + 1}, {"failed": "failed", "failed_value": 2}),
        ({"gone": lambda d: 1 - d["failed"]}, {"censored": "gone"}),
        ({"end": lambda d: (d["t"] + 1).where(d["failed"] == 1)}, {"upper": "end"}),
        ({"left": 1}, {"failed": "failed", "suspensions": "left"}),
        ({}, {"failed": "failed", "n_on_test": 60}),
        ({"unit": range(48), "start": 0}, {"failed": "failed", "id": "unit", "entry": "start"}),
        ({"t": lambda d: days(d["t"]).where(d["failed"] == 1), "made": "13/01/2024"}, DATES),
    ],
)
def test_modes_take_the_column_keywords_of_a_model(columns, keywords):
    data = cases.table("field").assign(**columns)
    one = rs.Model("t ~ 1", data, family="exponential", **keywords).fit("mle")
    modes = rs.ModesModel("t ~ 1", data, mode="cause", family="exponential", **keywords).fit("mle")
    # Constant rates add up, exactly but for how intervals are shared between the modes.
    together, apart = (fit.life().hazard(1).summary()["Mode"].item() for fit in (one, modes))
    assert apart == pytest.approx(together, rel=0.02 if "upper" in keywords else 1e-5)


LEVEL, NAMES = {"level": 0.8}, {"names": ["Intercept"]}
RETURNS = {"periods": 3, "length": 12, "shipments": 100, "cost": 5, "seed": 1, **LEVEL}
PANELS = {"marginals": NAMES, "trace": NAMES}
PLOTS = {
    "Fit": {
        "probability": {"at": AT, **LEVEL},
        "reliability": LEVEL,
        "life_stress": {"stress": "x", "at": None, "mean": True, **LEVEL},
        "residuals": {},
        "hazard": {"max_hazard": 0.05, **LEVEL},
        "density": LEVEL,
        "priors": {"names": ["shape"]},
        "iterates": NAMES,
        **PANELS,
    },
    "ModesFit": {"reliability": LEVEL, "hazard": {"at": AT, **LEVEL}},
    "WarrantyFit": {"returns": RETURNS, "shipments": LEVEL, "probability": LEVEL, **PANELS},
    "RepairFit": {"mcf": LEVEL, "duane": LEVEL, "events": {}, "priors": NAMES, **PANELS},
    "DegradationFit": {"paths": LEVEL, "residuals": {}, **PANELS},
    "fit of a program": {kind: {"names": ["sigma"]} for kind in [*PANELS, "iterates"]},
    "fit of an edited program": {"probability": LEVEL, "trace": {"names": ["shape"]}},
    "Life": {
        "reliability": {"times": [10, 50], **LEVEL},
        "density": {"times": [10, 50], **LEVEL},
        "hazard": {"times": [10, 50], "max_hazard": 0.005, **LEVEL},
    },
}


@pytest.mark.parametrize("name", PLOTS)
def test_plots_keep_their_kinds_and_options(name):
    import matplotlib.pyplot as plt

    thing = cases.OBJECTS[name]()
    for kind, options in PLOTS[name].items():
        thing.plot(kind, **options)
        assert any(ax.has_data() for ax in plt.gcf().axes), kind
        plt.close("all")


def test_a_warranty_report_takes_the_keywords_of_returns(tmp_path):
    assert cases.load("warranty").report(tmp_path / "report.html", **RETURNS).is_file()
