"""`tunnelef compare`: the parameter sets that it is given, pooling them, and keeping the result."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ...analysis.codes.comparison import compare_sets
from ...analysis.common.errors import InputError, suggestion
from ...analysis.common.messages import Joined, Message
from ...analysis.common.notes import Note, note, notes_frame
from ...analysis.measurements.stored_readings import share_a_measurement
from ...analysis.parameters.parameter_set import Conditions, Parameters
from ...ingest.campaign.campaign_file import load_parameters
from ...ingest.campaign.sources import fingerprint
from ...ingest.campaign.toml_files import read_toml, validated
from ...reports.data_files import parameters_frame
from ...reports.report_data import ReportData
from ...warehouse.owned_folder import OwnedFolder
from ...warehouse.schemas import TABLES
from ...warehouse.store import Store, Warehouse, find_warehouse
from ...warehouse.views import refresh_database
from ..runs.campaign_job import default_out
from ..runs.design_inputs import stored_parameters
from ..runs.output_folder import publish_alone, require_possible
from .results import OutputOptions, PathLike, Results


@dataclass(frozen=True)
class ParameterSet:
    """`intervals` and `sources` are those of the run that gave it; empty where they are not at hand."""

    name: str
    parameters: Parameters
    sha256: str
    intervals: pl.DataFrame
    sources: pl.DataFrame
    file: Path | None = None

    def _figures(self) -> tuple[object, ...]:
        factors = {
            (p, name): f.ef_g_per_km for p, by_class in self.parameters.factors.items() for name, f in by_class.items()
        }
        return self.parameters.conditions, factors

    def _logs(self) -> set[str]:
        return set(self.sources.filter(pl.col("block").str.starts_with("logs["))["sha256"])

    def repeats(self, other: "ParameterSet") -> bool:
        """By their figures, or their readings; or by their logs, where the means are over unlike intervals."""
        if self._figures() == other._figures() or share_a_measurement(self.intervals, other.intervals):
            return True
        are_comparable = self.intervals["length_s"].median() == other.intervals["length_s"].median()
        return not are_comparable and bool(self._logs()) and self._logs() == other._logs()


def _table_beside(file: Path, name: str) -> pl.DataFrame:
    spec = TABLES[name]
    with suppress(OSError, pl.exceptions.PolarsError):
        if file.name == "parameters.toml":
            return spec.conform(
                pl.read_csv(file.with_name(f"{name}.csv").read_bytes(), try_parse_dates=True, infer_schema_length=None)
            )
    return spec.conform(pl.DataFrame())


def _from_path(path: Path) -> ParameterSet:
    file = path / "parameters.toml" if path.is_dir() else path
    if "logs" in read_toml(file):
        results = [folder / "parameters.toml" for folder in (default_out(file), file.parent)]
        file = next(filter(Path.exists, results), None)
        if file is None:
            cause = Message("campaign_has_no_results", "is a campaign with no results beside it")
            raise InputError(str(path), cause, Message("run_or_name_results", "Run it, or name its results folder"))
    parameters = load_parameters(file)
    intervals = _table_beside(file, "intervals")
    sources = _table_beside(file, "sources")
    return ParameterSet(parameters.name or path.stem, parameters, fingerprint(file)[0], intervals, sources, file)


def _from_store(store: Store) -> ParameterSet:
    table = store.published("parameters")
    digest = hashlib.sha256(table["toml"][0].encode()).hexdigest()
    intervals = store.published_or_empty("intervals")
    sources = store.published_or_empty("sources")
    return ParameterSet(store.name, stored_parameters(table), digest, intervals, sources)


def _named(given: PathLike, warehouse: PathLike | None) -> ParameterSet:
    if Path(given).exists():
        return _from_path(Path(given))
    if warehouse is None and Path(given).suffix == ".toml":
        cause = Message("set_file_not_found", "does not exist")
        raise InputError(str(given), cause, Message("check_path_of_set", "Check the path"))
    stores = {store.name: store for store in find_warehouse(warehouse).stores()}
    if str(given) not in stores:
        cause = Message("unknown_set", "is neither a file nor a set in the warehouse")
        raise InputError(str(given), cause, suggestion(str(given), stores))
    return _from_store(stores[str(given)])


def _named_sets(given: list[PathLike], warehouse: PathLike | None) -> list[ParameterSet]:
    sets = [_named(one, warehouse) for one in given]
    for later, one in enumerate(sets):
        if earlier := [str(given[i]) for i in range(later) if one.repeats(sets[i])]:
            cause = Message(
                "set_given_twice",
                "one set is given twice, and would count double: {later} repeats the readings of {earlier}",
                later=given[later],
                earlier=earlier[0],
            )
            raise InputError("compare", cause, Message("give_each_set_once", "Give each once"))
    return sets


def _every_campaign(warehouse: Warehouse) -> tuple[list[ParameterSet], list[Note]]:
    """Each measurement once, and what was left out."""
    sets: list[ParameterSet] = []
    notes = []
    empty = []
    damaged = [store.name for store in warehouse.unreadable()]
    for store in (store for store in warehouse.stores() if "sources" in store.manifest()["tables"]):
        try:
            one = _from_store(store)
        except InputError:
            damaged.append(store.name)
            continue
        if not one.parameters.factors:
            empty.append(one.name)
        elif same := next((earlier for earlier in sets if one.repeats(earlier)), None):
            notes.append(
                note(
                    "warning",
                    "compare",
                    "repeated_campaign_left_out",
                    "The campaign {name} is the same measurement as {other}, and is left out.",
                    name=one.name,
                    other=same.name,
                )
            )
        else:
            sets.append(one)
    if empty:
        message = Message(
            "campaigns_without_factors",
            "These campaigns have no factors and are left out: {names}.",
            names=Joined(empty),
        )
        notes.append(Note("warning", "compare", message))
    if damaged:
        message = Message(
            "damaged_campaigns_left_out",
            "These campaigns are damaged, and are left out until they are run again: {names}.",
            names=Joined(damaged),
        )
        notes.append(Note("warning", "compare", message))
    return sets, notes


def _save(warehouse: Warehouse, parameters: Parameters) -> None:
    store = warehouse.store(parameters.name)
    with warehouse.lock(store.folder.name):
        if "sources" in store.published_entries():
            cause = Message("set_name_is_a_campaign", "{name!r} is a campaign", name=parameters.name)
            raise InputError("--save-as", cause, Message("choose_another_set_name", "Choose another name"))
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
    options: OutputOptions,
) -> Results:
    """The arguments are those of `tunnelef.compare`; `wanted` has the common conditions that it was given."""
    validated(Conditions, {"year": 2000} | wanted, "compare")
    require_possible(options)
    sets, notes = (_named_sets(list(given), warehouse), []) if given else _every_campaign(find_warehouse(warehouse))
    if not sets:
        cause = Message("nothing_to_compare", "there are no factors to compare")
        raise InputError("compare", cause, Message("name_sets", "Name parameters files or results folders"))
    names = [one.name for one in sets]
    names = [name if names.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names, 1)]
    by_name = {name: one.parameters for name, one in zip(names, sets, strict=True)}
    tables, pooled, comparison_notes = compare_sets(by_name, save_as or "pooled", wanted)
    if any(one.file and one.file.resolve() == (out / "parameters.toml").resolve() for one in sets):
        cause = Message("out_holds_a_set", "holds one of the sets, which the pooled one would replace")
        raise InputError(str(out), cause, Message("choose_out_for_comparison", "Choose another --out"))
    tables["sources"] = pl.DataFrame({"block": "set", "file": names, "sha256": [one.sha256 for one in sets]})
    if save_as:
        _save(find_warehouse(warehouse), pooled)
    title = " · ".join(names) if len(names) < 4 else pooled.name
    data = ReportData(title, pooled.simulated, tables, parameters=pooled, compared=by_name)
    folder = OwnedFolder(out, force=options.force, inputs=[one.file for one in sets if one.file] + options.inputs)
    return publish_alone(data, notes + comparison_notes, "compare", folder, options)
