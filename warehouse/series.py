"""The `minutes` table: an object for each series and month, so that a run writes only the months that changed."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

import polars as pl

from ..analysis.common.arrays import ticks_us
from ..analysis.measurements.averaging import SeriesKey, by_month, label
from .schemas import TABLES
from .store import Store

_LABELS = ("station", "channel", "unit", "derived")
_VALUES = [name for name in TABLES["minutes"].shown if name not in _LABELS]


def store_series(store: Store, series: pl.DataFrame, timezone: str) -> pl.DataFrame:
    """Store one series, and give its rows of the index.

    Args:
        store: The campaign's.
        series: Finished minutes, in time order.
        timezone: The zone of the clock on which months begin.
    """
    labels = {name: label(series, name) for name in _LABELS}
    rows = []
    for month in by_month(series.select(_VALUES), timezone):
        part = store.put(month.cast({"flag": pl.String}).rechunk())
        starts_us = ticks_us(month["time"])
        length_us = (starts_us - starts_us[0] + 1_000_000 * month["span_s"].to_numpy().astype(int)).max()
        extent = {"start": month["time"][0], "end": month["time"][0] + timedelta(microseconds=int(length_us))}
        rows.append(labels | {"part": part, "rows": month.height} | extent)
    return pl.DataFrame(rows)


class StoredSeries(Mapping[SeriesKey, pl.DataFrame]):
    """The series of an index by station and channel, each read when it is asked for.

    Args:
        store: The campaign's.
        index: Rows of the table `minutes`, as from `store_series`.
    """

    def __init__(self, store: Store, index: pl.DataFrame) -> None:
        self._store = store
        self._rows = index.rows_by_key(["station", "channel"], named=True, include_key=True)

    def __getitem__(self, key: SeriesKey) -> pl.DataFrame:
        months = self._rows[key]
        values = self._store.get_all([month["part"] for month in months])
        return values.with_columns(pl.lit(months[0][name]).alias(name) for name in _LABELS)

    def __iter__(self) -> Iterator[SeriesKey]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
