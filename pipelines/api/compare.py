"""`tunnelef compare`: pooling the parameter sets, and keeping the result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ...analysis.codes.side_by_side import compare_sets
from ...analysis.errors import InputError
from ...analysis.notes import notes_frame
from ...analysis.parameters.parameter_set import Conditions, Parameters
from ...ingest.campaign.toml_files import validated
from ...reports.parameters_file import parameters_frame
from ...reports.subject import Subject
from ...warehouse.owned_folder import OwnedFolder
from ...warehouse.store import Warehouse, find_warehouse
from ...warehouse.views import refresh_database
from ..runs.output_folder import publish_alone
from .parameter_sets import every_campaign, named_sets
from .results import PathLike, Results


def _save(warehouse: Warehouse, parameters: Parameters) -> None:
    store = warehouse.store(parameters.name)
    with warehouse.lock(store.folder.name):
        if "sources" in store.manifest().get("tables", {}):
            raise InputError("--save-as", f"{parameters.name!r} is a campaign", "Choose another name")
        store.write("parameters", parameters_frame(parameters), notes_frame([]))
        store.publish(parameters.simulated, None)
        store.discard_draft()
    refresh_database(warehouse)


def run_comparison(
    given: Sequence[PathLike],
    out: Path,
    warehouse: PathLike | None,
    save_as: str | None,
    wanted: dict[str, Any],
    lang: str,
    export: bool,
    force: bool,
) -> Results:
    validated(Conditions, {"year": 2000} | wanted, "compare")
    sets, notes = (named_sets(list(given), warehouse), []) if given else every_campaign(find_warehouse(warehouse))
    if not sets:
        raise InputError("compare", "there are no factors to compare", "Name parameters files or results folders")
    names = [one.name for one in sets]
    names = [name if names.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names, 1)]
    by_name = {name: one.parameters for name, one in zip(names, sets, strict=True)}
    tables, pooled, comparison_notes = compare_sets(by_name, save_as or "pooled", wanted)
    if any(one.file and one.file.resolve() == (out / "parameters.toml").resolve() for one in sets):
        raise InputError(str(out), "holds one of the sets, which the pooled one would replace", "Choose another --out")
    tables["sources"] = pl.DataFrame({"block": "set", "file": names, "sha256": [one.sha256 for one in sets]})
    if save_as:
        _save(find_warehouse(warehouse), pooled)
    subject = Subject(" · ".join(names) if len(names) < 4 else pooled.name, pooled.simulated, tables, parameters=pooled)
    folder = OwnedFolder(out, force=force, inputs=[one.file for one in sets if one.file])
    return publish_alone(subject, notes + comparison_notes, "compare", folder, lang, export)
