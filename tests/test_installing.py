import ast
import runpy
import sys
import tomllib
from importlib.metadata import metadata

import pytest
from packaging.specifiers import SpecifierSet
from support import ROOT

START = runpy.run_path(str(ROOT / "start.py"))


def test_no_python_is_promised_that_dagster_lacks():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    ours = [(3, minor) for minor in range(30) if f"3.{minor}" in SpecifierSet(project["requires-python"])]
    assert (ours[0], ours[-1]) == (START["OLDEST"], START["NEWEST"])
    assert all(f"3.{minor}" in SpecifierSet(metadata("dagster")["Requires-Python"]) for _, minor in ours)


@pytest.mark.parametrize("version", [(3, 8, 10), (3, 15, 0)])
def test_start_names_the_pythons_that_it_needs(monkeypatch, version):
    tree = ast.parse((ROOT / "start.py").read_text(encoding="utf-8"), feature_version=(3, 8))
    assert ast.unparse(tree.body[1]) == "from __future__ import annotations"
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match=r"needs Python 3\.11 to 3\.14"):
        patch.setattr(sys, "version_info", version)
        START["main"](["demo"])


@pytest.mark.parametrize(
    ("line", "extras"),
    [("demo", ""), ("run test", ""), ("ui", "[ui]"), ("run a --scheduler=tcp://x --export", "[cluster,export]")],
)
def test_start_installs_every_extra_that_a_command_needs(line, extras):
    assert START["extras_for"](line.split()) == extras
