"""Imports run one way, as docs/architecture.md lists the layers."""

import ast
import inspect
import re

from reference import ROOT

import relstan as rs


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_layer_imports_only_those_below_it():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \w+ \| (`.*?) \|", page, re.MULTILINE)
    layer = {name: i for i, row in enumerate(rows) for name in re.findall(r"\w+", row)}
    for path in ROOT.glob("relstan/**/*.py"):
        own = path.relative_to(ROOT / "relstan").parts[0].removesuffix(".py")
        for name in imports(path):
            package, _, rest = name.partition(".")
            if package == "relstan" and not own.startswith("__"):
                assert layer[rest.split(".")[0]] <= layer[own], (path.name, name)
            assert own == "engines" or package not in ("stanli", "cmdstanpy"), path.name


def test_inference_knows_only_a_density():
    for path in ROOT.glob("relstan/inference/*.py"):
        ours = {name.split(".")[1] for name in imports(path) if name.startswith("relstan.")}
        assert ours <= {"basics", "engines", "inference"}, path.name


def test_no_two_modules_share_a_name_or_differ_by_a_plural():
    names = [path.stem.removesuffix("s") for path in ROOT.glob("relstan/**/[!_]*.py")]
    assert [name for name in names if names.count(name) > 1] == []


def test_every_public_name_has_a_docstring():
    for name in set(rs.__all__) - {"__version__"}:
        public = getattr(rs, name)
        members = vars(public).items() if inspect.isclass(public) else []
        for label, member in [(name, public), *members]:
            assert label.startswith("_") or inspect.getdoc(member), label
