"""Write the public surface of the installed tunnelef as JSON: what a program written against it may rely on.

    python tools/describe_surface.py tests/released/<commit>/surface.json

Run it on each release. tests/released holds every later version to each of these files.
"""

import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path
from typing import Any

import typer.main

import tunnelef.pipelines as public
from tunnelef.pipelines.cli.commands import app
from tunnelef.warehouse.schemas import TABLES


def _class_named(name: str, *modules: str) -> Any:
    """Inner modules are free to move between releases."""
    for module in modules:
        try:
            return getattr(importlib.import_module(f"tunnelef.{module}"), name)
        except (ImportError, AttributeError):
            continue
    raise LookupError(name)


def _parameters(function: Any) -> list[str]:
    """Each with its kind, its place if that matters, and its default."""
    described = []
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        kind = f"at {place}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.name.lower()
        described.append(f"{p.name} {kind} {'required' if p.default is p.empty else repr(p.default)}")
    return described


def _keys(schema: dict[str, Any], definitions: dict[str, Any], path: str = "") -> set[str]:
    """Every dotted key of a file, and each word that a key accepts."""
    schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    keys = {f"{path} = {word}" for word in schema.get("enum", [])}
    for name, inner in schema.get("properties", {}).items():
        keys |= {f"{path}.{name}".lstrip(".")} | _keys(inner, definitions, f"{path}.{name}".lstrip("."))
    for inner in [*schema.get("anyOf", []), schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(inner, dict):
            keys |= _keys(inner, definitions, path)
    return keys


def _file_keys(model: Any) -> list[str]:
    schema = model.model_json_schema()
    return sorted(_keys(schema, schema.get("$defs", {})))


def surface() -> dict[str, list[str]]:
    campaign = _class_named("Campaign", "ingest.campaign.campaign_file", "ingest.campaign")
    parameters = _class_named("Parameters", "analysis.parameters.parameter_set", "analysis.parameters")
    code_named = _class_named("code_named", "analysis.codes.registry", "analysis.codes")
    code_names = _class_named("CODE_NAMES", "analysis.codes.registry", "analysis.codes")
    commands = typer.main.get_command(app).commands
    return {
        "Results": [field.name for field in dataclasses.fields(public.Results)],
        **{f"python {name}": _parameters(getattr(public, name)) for name in public.__all__ if name != "Results"},
        **{
            f"command {name}": sorted(flag for p in c.params for flag in p.opts if flag[0] == "-")
            for name, c in commands.items()
        },
        "campaign file": _file_keys(campaign),
        **{f"design.codes.{name}": _file_keys(code_named(name).settings) for name in code_names},
        "parameters file": _file_keys(parameters),
        **{
            f"{'file' if spec.csv or spec.command else 'view'} {name}": [
                f"{column} at {place} {kind}" for place, (column, (kind, _)) in enumerate(spec.shown.items())
            ]
            for name, spec in TABLES.items()
        },
    }


if __name__ == "__main__":
    lines = [f"{json.dumps(part)}: {json.dumps(names, ensure_ascii=False)}" for part, names in surface().items()]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
