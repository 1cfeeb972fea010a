"""The parameter sets that `tunnelef compare` is given, and which of them are one measurement."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from ...analysis.errors import InputError, suggestion
from ...analysis.measurements.sameness import share_a_measurement
from ...analysis.notes import Note, note
from ...analysis.parameters.parameter_set import Parameters
from ...ingest.campaign.campaign_file import load_parameters
from ...ingest.campaign.sources import fingerprint
from ...ingest.campaign.toml_files import read_toml
from ...warehouse.schemas import TABLES
from ...warehouse.store import Store, Warehouse, find_warehouse
from ..runs.campaign_job import default_out
from ..runs.design_inputs import stored_parameters
from .results import PathLike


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
        if (file := next((p for p in results if p.exists()), None)) is None:
            raise InputError(str(path), "is a campaign with no results beside it", "Run it, or name its results folder")
    parameters = load_parameters(file)
    intervals, sources = _table_beside(file, "intervals"), _table_beside(file, "sources")
    return ParameterSet(parameters.name or path.stem, parameters, fingerprint(file)[0], intervals, sources, file)


def _from_store(store: Store) -> ParameterSet:
    table = store.published("parameters")
    digest = hashlib.sha256(table["toml"][0].encode()).hexdigest()
    intervals, sources = store.published_or_empty("intervals"), store.published_or_empty("sources")
    return ParameterSet(store.name, stored_parameters(table), digest, intervals, sources)


def _named(given: PathLike, warehouse: PathLike | None) -> ParameterSet:
    if Path(given).exists():
        return _from_path(Path(given))
    if warehouse is None and Path(given).suffix == ".toml":
        raise InputError(str(given), "does not exist", "Check the path")
    stores = {store.name: store for store in find_warehouse(warehouse).stores()}
    if str(given) not in stores:
        raise InputError(str(given), "is neither a file nor a set in the warehouse", suggestion(str(given), stores))
    return _from_store(stores[str(given)])


def named_sets(given: list[PathLike], warehouse: PathLike | None) -> list[ParameterSet]:
    sets = [_named(one, warehouse) for one in given]
    for later, one in enumerate(sets):
        if earlier := [str(given[i]) for i in range(later) if one.repeats(sets[i])]:
            cause = (
                f"one set is given twice, and would count double: {given[later]} repeats the readings of {earlier[0]}"
            )
            raise InputError("compare", cause, "Give each once")
    return sets


def every_campaign(warehouse: Warehouse) -> tuple[list[ParameterSet], list[Note]]:
    """Each measurement once, and what was left out."""
    sets: list[ParameterSet] = []
    notes, empty, damaged = [], [], [store.name for store in warehouse.unreadable()]
    for store in (store for store in warehouse.stores() if "sources" in store.manifest()["tables"]):
        try:
            one = _from_store(store)
        except InputError:
            damaged.append(store.name)
            continue
        if not one.parameters.factors:
            empty.append(one.name)
        elif twin := next((earlier for earlier in sets if one.repeats(earlier)), None):
            text = "The campaign {name} is the same measurement as {other}, and is left out."
            notes.append(note("warning", "compare", text, name=one.name, other=twin.name))
        else:
            sets.append(one)
    for text, names in [
        ("These campaigns have no factors and are left out: {names}.", empty),
        ("These campaigns are damaged, and are left out until they are run again: {names}.", damaged),
    ]:
        notes += [note("warning", "compare", text, names=", ".join(names))] if names else []
    return sets, notes
