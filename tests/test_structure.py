import ast
import doctest
import importlib
import tomllib

import pytest
from support import ROOT

MAY_IMPORT = {
    "analysis": set(),
    "ingest": {"analysis"},
    "warehouse": {"analysis"},
    "reports": {"analysis"},
    "pipelines": {"analysis", "ingest", "warehouse", "reports"},
}
ONLY_IN = {"dagster": "pipelines", "duckdb": "warehouse", "plotly": "reports", "typer": "pipelines"}
SOURCES = [path.relative_to(ROOT) for layer in MAY_IMPORT for path in sorted((ROOT / layer).rglob("*.py"))]


def imports_of(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, len(path.parts)):
            yield from [node.module.split(".")[0]] if node.module else (alias.name for alias in node.names)


def test_imports_point_one_way():
    wrong = [
        (str(path), name)
        for path in SOURCES
        for layer in path.parts[:1]
        for name in imports_of(path)
        if name == "tunnelef"
        or (name in MAY_IMPORT and name not in MAY_IMPORT[layer])
        or ONLY_IN.get(name, layer) != layer
    ]
    assert wrong == []


def test_every_package_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(["tunnelef", *path.parts[:-1]]) for path in SOURCES}


@pytest.mark.parametrize("path", [p for p in SOURCES if ">>>" in (ROOT / p).read_text(encoding="utf-8")], ids=str)
def test_docstring_examples(path):
    result = doctest.testmod(importlib.import_module(".".join(["tunnelef", *path.with_suffix("").parts])))
    assert result.attempted and not result.failed
