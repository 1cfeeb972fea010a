"""What a warehouse holds, and whether a campaign file is the one that is stored under its name."""

import hashlib
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import polars as pl

from ..analysis.common.errors import InputError, in_file
from ..analysis.common.messages import Message
from ..analysis.measurements.stored_readings import share_a_measurement
from .long_paths import plain
from .store import Store, Warehouse

_BLOCK_BYTES = 2**20
_LISTING_COLUMNS = {
    "name": pl.String,
    "kind": pl.String,
    "simulated": pl.Boolean,
    "first": pl.Date,
    "last": pl.Date,
    "campaign_file": pl.String,
    "damaged": pl.String,
}

# --- Whose name it is


def relative_campaign_path(campaign_file: Path, store: Store) -> str | None:
    """A campaign file's path from its folder in the warehouse, so that it holds when both are moved.

    Args:
        campaign_file: Where it is now.
        store: The campaign's.

    Returns:
        None across Windows drives.
    """
    try:
        return Path(os.path.relpath(plain(campaign_file.resolve()), plain(store.folder))).as_posix()
    except ValueError:
        return None


def _stored_file(store: Store) -> Path | None:
    place = store.manifest().get("campaign_file")
    return Path(os.path.normpath(plain(store.folder) / place)) if place else None


def _logs(sources: pl.DataFrame) -> pl.DataFrame:
    return sources.filter(pl.col("block").str.contains(r"^(logs|traffic)\["))


def _starts_as(path: Path, sha256: str, size_bytes: int) -> bool:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while data := file.read(min(_BLOCK_BYTES, size_bytes - file.tell())):
            digest.update(data)
    return digest.hexdigest() == sha256


def _continues(stored: pl.DataFrame, sources: pl.DataFrame, folder: Path) -> bool:
    """Whether these are the stored logs: some still there or grown, and none with other content under its name."""
    stored_logs = _logs(stored)
    hashes = set(sources["sha256"])
    names = set(sources["file"])
    is_any_kept = False
    for name, sha256, size_bytes in stored_logs.select("file", "sha256", "size_bytes").iter_rows():
        if sha256 in hashes:
            is_any_kept = True
        elif name in names:
            if not _starts_as(folder / name, sha256, size_bytes):
                return False
            is_any_kept = True
    return is_any_kept or stored_logs.is_empty()


def require_own_name(store: Store, campaign_file: Path, sources: pl.DataFrame) -> None:
    """Refuse to replace what another campaign file stored. Where that file's place is unknown, its logs decide.

    Args:
        store: The one under this campaign's name.
        campaign_file: The file that is being run.
        sources: Its table `sources`, with each file's name and hash.
    """
    if cause := _name_conflict(store, campaign_file, sources):
        remedy = Message(
            "give_campaign_own_name", "Give this one its own `name`, or insist with --force (in Python, force=True)"
        )
        raise InputError(in_file(campaign_file, "name"), cause, remedy)


def _name_conflict(store: Store, campaign_file: Path, sources: pl.DataFrame) -> Message | None:
    manifest = store.manifest()
    earlier = _stored_file(store)
    if not manifest or (earlier and earlier.exists() and earlier.samefile(campaign_file)):
        return None
    stored = store.published_or_empty("sources")
    if "sources" not in manifest["tables"]:
        return Message(
            "name_taken_by_pooled_set",
            "a pooled set is also called {name!r} in this warehouse, and would be replaced",
            name=store.name,
        )
    if set(stored["sha256"]) == set(sources["sha256"]):
        return None
    if earlier and earlier.exists():
        return Message(
            "name_taken_by_campaign_file",
            "the campaign {file} is also called {name!r} in this warehouse, and would be replaced",
            file=earlier,
            name=store.name,
        )
    lies_beside = (
        earlier is None
        and plain(store.folder).is_relative_to(plain(campaign_file.resolve()).parent)
        and stored["file"].first() == campaign_file.name
    )
    if lies_beside or _continues(stored, sources, campaign_file.parent):
        return None
    return Message(
        "name_taken_by_other_logs",
        "another campaign, with other logs, is also called {name!r} in this warehouse, and would be replaced",
        name=store.name,
    )


# --- What a warehouse holds


def duplicate_campaigns(warehouse: Warehouse, names: Iterable[str]) -> dict[str, list[str]]:
    """For each of these campaigns, the others that hold the same measurement.

    Args:
        warehouse: Where they are all stored.
        names: The campaigns to look for.
    """
    others: dict[str, list[str]] = {name: [] for name in names}
    intervals_of = cache(lambda name: warehouse.store(name).published_or_empty("intervals"))
    for store in warehouse.stores():
        compared = [name for name in others if name != store.name]
        if not compared:
            continue
        theirs = store.published_or_empty("intervals")
        for name in compared:
            if share_a_measurement(intervals_of(name), theirs):
                others[name].append(store.name)
    return others


def _listing_row(store: Store) -> dict[str, object]:
    manifest = store.manifest()
    file = _stored_file(store)
    days = store.published_or_empty("intervals")["time"].dt.convert_time_zone(manifest["timezone"] or "UTC").dt.date()
    return {
        "name": store.name,
        "kind": "campaign" if "sources" in manifest["tables"] else "pooled set",
        "simulated": manifest["simulated"],
        "first": days.min(),
        "last": days.max(),
        "campaign_file": file and str(file),
        "damaged": ", ".join(store.damaged_tables()) or None,
    }


def stored_campaigns(warehouse: Warehouse) -> pl.DataFrame:
    """A row for each campaign and pooled set: its first and last day, its campaign file, and any damaged tables."""
    unreadable = [{"name": store.name, "damaged": "manifest"} for store in warehouse.unreadable()]
    return pl.DataFrame([*map(_listing_row, warehouse.stores()), *unreadable], schema=_LISTING_COLUMNS).sort("name")
