"""`tunnelef compare`: finding the parameter sets, and keeping the pooled one."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ...analysis.codes.side_by_side import compare_sets
from ...analysis.errors import InputError, suggestion
from ...analysis.notes import note, notes_frame
from ...analysis.parameters.parameter_set import Conditions, Parameters
from ...ingest.campaign.campaign_file import load_parameters
from ...ingest.campaign.sources import fingerprint
from ...ingest.campaign.toml_files import read_toml, validated
from ...reports.parameters_file import parameters_frame
from ...reports.subject import Subject
from ...warehouse.store import Warehouse, find_warehouse
from ...warehouse.views import refresh_database
from ..runs.campaign_job import default_out
from ..runs.design_inputs import stored_parameters
from ..runs.output_folder import publish_alone
from .results import PathLike, Results

NamedSet = tuple[str, Parameters, str]


def _from_path(path: Path) -> NamedSet:
    file = path / "parameters.toml" if path.is_dir() else path
    if "logs" in read_toml(file):
        results = [folder / "parameters.toml" for folder in (default_out(file), file.parent)]
        if (file := next((p for p in results if p.exists()), None)) is None:
            raise InputError(str(path), "is a campaign with no results beside it", "Run it, or name its results folder")
    parameters = load_parameters(file)
    return parameters.name or path.stem, parameters, fingerprint(file)[0]


def _from_warehouse(warehouse: Warehouse, campaigns_only: bool) -> dict[str, NamedSet]:
    stores = [s for s in warehouse.stores() if not campaigns_only or "sources" in s.manifest()["tables"]]
    stored = {store.name: store.published("parameters") for store in stores}
    return {
        name: (name, stored_parameters(t), hashlib.sha256(t["toml"][0].encode()).hexdigest())
        for name, t in stored.items()
    }


def _find(given: PathLike, warehouse: PathLike | None) -> NamedSet:
    if Path(given).exists():
        return _from_path(Path(given))
    if warehouse is None and Path(given).suffix == ".toml":
        raise InputError(str(given), "does not exist", "Check the path")
    stored = _from_warehouse(find_warehouse(warehouse), False)
    if str(given) not in stored:
        raise InputError(str(given), "is neither a file nor a set in the warehouse", suggestion(str(given), stored))
    return stored[str(given)]


def _save(warehouse: Warehouse, parameters: Parameters) -> None:
    store = warehouse.store(parameters.name)
    with warehouse.lock(store.folder.name):
        if "sources" in store.manifest().get("tables", {}):
            raise InputError("--save-as", f"{parameters.name!r} is a campaign", "Choose another name")
        store.write("parameters", parameters_frame(parameters), notes_frame([]))
        store.publish(parameters.simulated, None)
    refresh_database(warehouse)


def run_comparison(
    given: Sequence[PathLike],
    out: Path,
    warehouse: PathLike | None,
    save_as: str | None,
    wanted: dict[str, Any],
    lang: str,
    export: bool,
) -> Results:
    validated(Conditions, {"year": 2000} | wanted, "compare")
    sets, notes = [_find(one, warehouse) for one in given], []
    if not given:
        everything = list(_from_warehouse(find_warehouse(warehouse), True).values())
        sets = [entry for entry in everything if entry[1].factors]
        if empty := [name for name, parameters, _ in everything if not parameters.factors]:
            notes.append(
                note(
                    "warning",
                    "compare",
                    "These campaigns have no factors and are left out: {names}.",
                    names=", ".join(empty),
                )
            )
    if not sets:
        raise InputError("compare", "there are no factors to compare", "Name parameters files or results folders")
    if len({digest for *_, digest in sets}) < len(sets):
        raise InputError("compare", "one set is given twice, and would count double", "Give each once")
    names = [name for name, *_ in sets]
    names = [name if names.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names, 1)]
    tables, pooled, comparison_notes = compare_sets(
        dict(zip(names, [p for _, p, _ in sets], strict=True)), save_as or "pooled", wanted
    )
    if (out / "parameters.toml").exists() and fingerprint(out / "parameters.toml")[0] in [
        digest for *_, digest in sets
    ]:
        raise InputError(str(out), "holds one of the sets, which the pooled one would replace", "Choose another --out")
    tables["sources"] = pl.DataFrame({"block": "set", "file": names, "sha256": [digest for *_, digest in sets]})
    if save_as:
        _save(find_warehouse(warehouse), pooled)
    subject = Subject(" · ".join(names) if len(names) < 4 else pooled.name, pooled.simulated, tables, parameters=pooled)
    return publish_alone(subject, notes + comparison_notes, "compare", out, lang, export)
