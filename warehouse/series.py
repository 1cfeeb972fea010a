"""The `minutes` table: one object for each series, so that years of it need never be in memory at once."""

from collections.abc import Iterator, Mapping

import polars as pl

from ..analysis.threads import in_threads
from .schemas import TABLES
from .store import Store

Key = tuple[str, str]
_LABELS = ("station", "channel", "unit", "derived")
_VALUES = [name for name in TABLES["minutes"].shown if name not in _LABELS]


def store_series(store: Store, series: Mapping[Key, pl.DataFrame]) -> pl.DataFrame:
    """Store each series, and give their index."""

    def stored(frame: pl.DataFrame) -> dict[str, object]:
        return {name: frame[name][0] for name in _LABELS} | {
            "part": store.put(frame.select(_VALUES)),
            "rows": frame.height,
        }

    return pl.DataFrame(in_threads(stored, series.values()))


class StoredSeries(Mapping[Key, pl.DataFrame]):
    """The series of an index by station and channel, each read when it is asked for."""

    def __init__(self, store: Store, index: pl.DataFrame) -> None:
        self._store, self._rows = store, {(row["station"], row["channel"]): row for row in index.to_dicts()}

    def __getitem__(self, key: Key) -> pl.DataFrame:
        row = self._rows[key]
        return self._store.get(row["part"]).with_columns(pl.lit(row[name]).alias(name) for name in _LABELS)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
