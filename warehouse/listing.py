"""What a warehouse holds."""

import polars as pl

from .identity import stored_file
from .store import Store, Warehouse

_COLUMNS = {
    "name": pl.String,
    "kind": pl.String,
    "simulated": pl.Boolean,
    "first": pl.Date,
    "last": pl.Date,
    "campaign_file": pl.String,
    "damaged": pl.String,
}


def _row(store: Store) -> dict[str, object]:
    manifest, file = store.manifest(), stored_file(store)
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
    unreadable = [{"name": store.name, "damaged": "manifest"} for store in warehouse.unreadable()]
    return pl.DataFrame([*map(_row, warehouse.stores()), *unreadable], schema=_COLUMNS).sort("name")
