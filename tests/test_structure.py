import ast
import doctest
import importlib
import re
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

from tunnelef.ingest.campaign import Campaign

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


def test_the_tables_page_is_up_to_date(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/describe_tables.py", tmp_path / "tables.md"], check=True)
    assert (tmp_path / "tables.md").read_text(encoding="utf-8") == (ROOT / "docs/tables.md").read_text(encoding="utf-8")


def test_every_key_of_the_campaign_file_is_in_the_manual():
    pages = [*(ROOT / "docs").glob("*.md"), *(ROOT / "examples").glob("*.toml")]
    words = set(re.findall(r"\w+", " ".join(p.read_text(encoding="utf-8") for p in pages if p.stem != "tables")))
    models = [Campaign.model_json_schema(), *Campaign.model_json_schema()["$defs"].values()]
    assert {key for model in models for key in model.get("properties", ())} - words == set()
