"""The stored readings: fetching them, and finding those that occur twice.

Readings are stored in *parts*, each a stretch of one file. The table `readings` is their index, with a row for each
part and channel. A *block* is the [[logs]] or [[traffic]] table that a file belongs to.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple, Protocol

import polars as pl

from ..common.errors import InputError, at_line
from ..common.messages import Message, Number, Term
from ..common.notes import Note, TableWithNotes, note
from ..common.resources import in_threads
from ..domain.pollutants import IS_POLLUTANT
from .averaging import SERIES, Minutes, SeriesKey, calibrated, minute_means

_PART = ["block", "file", "part"]
# A dead sensor sets aside whole files, so only this many parts are in memory at once.
_ASIDE_BATCH = 32
# Repeats are looked for in this much of a series at a time.
_MAX_WINDOW = timedelta(days=7)
_MICROSECOND = timedelta(microseconds=1)
# Two tunnels may share a background station, which is half of their readings. These shares are our rule.
_SAME_READINGS_SHARE = 0.9
_SAME_TIME_SHARE = 0.2

# Gives the name of the stored frame that is made from some inputs, and makes it only if there is none.
_FrameCache = Callable[[object, Callable[[], pl.DataFrame]], str]
_PartLoader = Callable[[str], pl.LazyFrame]
_TimeWindow = tuple[datetime, datetime]

# --- Fetching


class PartStore(Protocol):
    """Where the parts are kept."""

    def get(self, name: str) -> pl.DataFrame: ...

    def get_all(
        self, names: Sequence[str], source: str | None = None, columns: Sequence[str] = (), **where: str
    ) -> pl.DataFrame: ...


class _PartForm(NamedTuple):
    """Parts that agree in this are fetched together.

    Attributes:
        step_s, channels: Given only for readings that are stored without means, since each fills its minute.
    """

    unit: str
    gain: float
    offset: float
    step_s: float | None = None
    channels: tuple[str, ...] = ()


def _without_repeats(store: PartStore, part: str, repeats: pl.DataFrame) -> pl.DataFrame:
    """A line with a column for each hour has many readings, so a repeat is known by its line and its time."""
    values = store.get(part)
    for (channel,), of_channel in repeats.group_by("channel"):
        marks = of_channel.select(pl.col("row").cast(pl.UInt32), "time", repeated=True).unique()
        values = values.join(marks, on=["row", "time"], how="left", maintain_order="left")
        values = values.with_columns(pl.when(pl.col("repeated").is_null()).then(str(channel))).drop("repeated")
    return values


def _recomputed_means(
    store: PartStore, part: str, step_s: float, floors: dict[str, float], repeats: pl.DataFrame
) -> pl.DataFrame:
    return minute_means(_without_repeats(store, part, repeats), step_s, floors)


def set_aside_counts(store: PartStore, index: pl.DataFrame) -> pl.DataFrame:
    """For each part, channel and reason: how many readings, and the first.

    Args:
        store: Holds the parts.
        index: The table `readings`.

    Returns:
        Rows with the reason in `status`, the number in `count`, and the first one's `row` and `text`.
    """
    index = index.drop_nulls("aside_part").select(*_PART, "aside_part").unique(maintain_order=True)
    names = index["aside_part"].unique(maintain_order=True)

    def of_batch(first: int) -> pl.DataFrame:
        batch = names.slice(first, _ASIDE_BATCH)
        rows = store.get_all(batch.to_list(), "at").group_by("at", "channel", "status", maintain_order=True)
        rows = rows.agg(pl.len().cast(pl.Int64).alias("count"), pl.col("row", "text").first())
        return rows.with_columns(aside_part=batch.gather(rows["at"])).drop("at")

    if counts := in_threads(of_batch, range(0, len(names), _ASIDE_BATCH)):
        return index.join(pl.concat(counts), on="aside_part", maintain_order="left_right").drop("aside_part")
    return pl.DataFrame(
        schema=dict.fromkeys([*_PART, "channel", "status", "text"], pl.String) | {"count": pl.Int64, "row": pl.UInt32}
    )


class LoggedMinutes(Minutes):
    """Every part's minute means, by series, each fetched when it is asked for. A series may prove empty.

    The means are stored with the part. They are made again, and kept, only for a part with repeats or a floor.

    Args:
        store: Holds the parts.
        index: The table `readings`.
        repeats: The table `repeats`.
        floors: The table `floors`.
        keep: Stores the means that are made again.
    """

    def __init__(
        self, store: PartStore, index: pl.DataFrame, repeats: pl.DataFrame, floors: pl.DataFrame, keep: _FrameCache
    ) -> None:
        repeated = repeats.partition_by(_PART, as_dict=True)
        index = index.drop_nulls("minutes_part").drop("floor")
        index = index.join(floors, on=["block", "channel", "unit"], how="left", maintain_order="left")
        self._store = store
        # For each series, its parts' forms and the names of their means.
        self._parts: dict[SeriesKey, list[tuple[_PartForm, str]]] = defaultdict(list)
        for key, channels in index.rows_by_key(_PART, named=True, include_key=True).items():
            name = channels[0]["minutes_part"]
            part_floors = {row["channel"]: row["floor"] for row in channels if row["floor"] is not None}
            if key in repeated or part_floors:
                part = channels[0]["part"]
                step_s = channels[0]["step_s"]
                marks = repeated.get(key, repeats.clear()).select("channel", "row", "time").sort(pl.all())
                inputs = (part, step_s, part_floors, marks.write_csv())
                name = keep(inputs, partial(_recomputed_means, store, part, step_s, part_floors, marks))
            for row in channels:
                if not row["rows_kept"]:
                    continue
                form = _PartForm(row["unit"], row["gain"], row["offset"])
                if name == row["part"]:
                    form = form._replace(step_s=row["step_s"], channels=tuple(each["channel"] for each in channels))
                for station in row["stations"]:
                    self._parts[station, row["channel"]].append((form, name))

    def __getitem__(self, key: SeriesKey) -> pl.DataFrame:
        station, channel = key
        frames = []
        for form, alike in groupby(self._parts[key], lambda part: part[0]):
            names = [name for _, name in alike]
            if form.step_s:
                readings = self._store.get_all(names, columns=["time", channel]).with_columns(station=pl.lit(station))
                means = minute_means(readings.rechunk(), form.step_s, {}, in_order=True).drop(SERIES)
            else:
                means = self._store.get_all(names, station=station, channel=channel).rechunk()
            labels = {"station": pl.lit(station), "channel": pl.lit(channel), "unit": pl.lit(form.unit)}
            frames.append(calibrated(means, form.gain, form.offset).with_columns(**labels))
        return pl.concat(frames)

    def __contains__(self, key: object) -> bool:
        return key in self._parts

    def __iter__(self) -> Iterator[SeriesKey]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def traffic_rows(store: PartStore, index: pl.DataFrame, repeats: pl.DataFrame, stations: list[str]) -> pl.DataFrame:
    """Some of one block's count readings. `count` is null where it was unreadable or is a repeat.

    Args:
        store: Holds the parts.
        index: The block's rows of the table `readings`.
        repeats: The table `repeats`.
        stations: The streams that are wanted, named as by `traffic.stream_name`.
    """
    index = index.filter(pl.col("stations").list.eval(pl.element().is_in(stations)).list.any(), channel="count")
    names = index["part"].unique(maintain_order=True)
    rows = store.get_all(names.to_list(), "at").filter(pl.col("station").is_in(stations))
    # Copies of a file share a part, and each has its rows.
    part_number = pl.col("part").replace_strict(names, range(len(names)), return_dtype=pl.UInt32)
    files = index.select(*_PART, "unit", "step_s", at=part_number).with_row_index("source")
    if len(names) < files.height:
        rows = rows.join(files.select("at", "source"), on="at", maintain_order="left")
    else:
        rows = rows.with_columns(source="at")
    repeated = repeats.filter(channel="count").join(files, on=_PART)
    if repeated.height:
        marks = repeated.select("source", pl.col("row").cast(pl.UInt32), "time", repeated=True).unique()
        rows = rows.join(marks, on=["source", "row", "time"], how="left", maintain_order="left")
        rows = rows.with_columns(pl.when(pl.col("repeated").is_null()).then("count")).drop("repeated")
    labels = files.select(pl.col("file", "unit").cast(pl.Categorical), "step_s")[rows["source"]]
    rows = rows.drop("at", "source").hstack(labels)
    return rows if "speed" in rows.columns else rows.with_columns(speed=pl.lit(None, pl.Float64))


# --- Repeats


def find_repeats(index: pl.DataFrame, load: _PartLoader, timezone: str) -> TableWithNotes:
    """The table `repeats`: overlapping downloads count once, and conflicting ones not at all.

    Of equal readings the first, by file name and row, is kept.

    Args:
        index: The table `readings`.
        load: Gives a part's readings, by its name.
        timezone: The zone in which the warnings give times.
    """
    series = index.filter(pl.col("rows_kept") > 0).explode("stations").sort("stations", "channel")
    repeated = []
    for (station, channel), parts in series.group_by("stations", "channel", maintain_order=True):
        for window in _overlap_windows(parts):
            repeated.append(_repeats_in(parts, str(station), str(channel), window, load))
    if not repeated:
        return TableWithNotes(pl.DataFrame())
    repeats = pl.concat(repeated)
    conflicts = repeats.filter(status="conflict").group_by("channel", maintain_order=True)
    notes = [_conflict_note(str(channel), rows, index, timezone) for (channel,), rows in conflicts]
    return TableWithNotes(repeats, notes)


def _overlap_windows(parts: pl.DataFrame) -> Iterator[_TimeWindow]:
    """The stretches that two parts cover, or in which one repeats a time; merged, and at most a week each."""
    spans: list[list[datetime]] = []
    covered_until = None
    for first, last, has_repeats in parts.sort("first").select("first", "last", "has_repeats").iter_rows():
        end = None
        if has_repeats:
            end = last
        elif covered_until:
            end = min(last, covered_until)
        if end is not None and first <= end:
            if spans and first <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], end)
            else:
                spans.append([first, end])
        covered_until = max(covered_until or last, last)
    for first, last in spans:
        edges = [first + _MAX_WINDOW * i for i in range((last - first) // _MAX_WINDOW + 1)]
        yield from pairwise([*edges, last + _MICROSECOND])


def _repeats_in(
    parts: pl.DataFrame, station: str, channel: str, window: _TimeWindow, load: _PartLoader
) -> pl.DataFrame:
    start, end = window
    inside = parts.filter(pl.col("first") < end, pl.col("last") >= start).sort("file", "block", "part")
    of_parts = []
    for order, (part, file, block) in enumerate(inside.select("part", "file", "block").iter_rows()):
        readings = load(part).filter(pl.col("station") == station, pl.col("time").is_between(start, end, closed="left"))
        labels = {"part": pl.lit(part), "file": pl.lit(file), "block": pl.lit(block)}
        of_parts.append(readings.select("row", "time", "station", value=channel, **labels, order=order))
    rows = pl.concat(of_parts).drop_nulls("value").collect()
    rows = rows.filter(pl.col("time").is_duplicated()).sort("order", "row")
    value = pl.col("value")
    differs = (value.max() - value.min() > 1e-9 * value.abs().max()).over("time")
    is_later = ~pl.col("time").is_first_distinct()
    status = pl.when(differs).then(pl.lit("conflict")).when(is_later).then(pl.lit("duplicate"))
    return rows.with_columns(channel=pl.lit(channel), status=status).drop_nulls("status").drop("order")


def _conflict_note(channel: str, conflicts: pl.DataFrame, index: pl.DataFrame, timezone: str) -> Note:
    """Many conflicts inside one file are refused: its times are misread, or it holds several series."""
    earliest = conflicts.filter(time=conflicts["time"][0], station=conflicts["station"][0])
    pair = earliest.sort("value")[[0, -1]]
    one, other = (
        Message("reading_with_its_place", "{file}:{row} ({value})", file=file, row=row, value=Number(value, "g"))
        for file, row, value in pair.select("file", "row", "value").iter_rows()
    )
    involved = index.filter(pl.col("file").is_in(conflicts["file"].implode()), channel=channel)
    within_file = conflicts.select(pl.struct("file", "station", "time").is_duplicated().sum()).item()
    if within_file > max(20, 0.2 * int(involved["rows_kept"].sum())):
        cause = Message(
            "readings_conflict_within_file",
            "{count} {channel} readings share a time but differ, as {one} and {other} do",
            count=conflicts.height,
            channel=Term(channel),
            one=one,
            other=other,
        )
        remedy = Message(
            "check_time_or_series_column",
            "Check the time column (AM and PM, seconds), or name the column that tells the series apart",
        )
        raise InputError(at_line(pair["file"][0], pair["row"][0]), cause, remedy)
    return note(
        "warning",
        "data",
        "conflicting_readings_set_aside",
        "{count} {channel} readings share a station and time but differ, and are all set aside. "
        "The first, at {time}: {one} and {other}.",
        count=conflicts.height,
        channel=Term(channel),
        time=pair["time"].dt.convert_time_zone(timezone).dt.strftime("%Y-%m-%d %H:%M:%S")[0],
        one=one,
        other=other,
    )


# --- One measurement in two campaigns


def _measured_means(intervals: pl.DataFrame) -> pl.DataFrame:
    measured = intervals.filter(IS_POLLUTANT, ~pl.col("derived"), pl.col("value").is_not_null())
    return measured.select("channel", "time", pl.col("value").round_sig_figs(7))


def share_a_measurement(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    """Whether two campaigns hold the same measurement, whatever their files and stations are called.

    They do if a good part of either falls in the other's time, and there its means are the other's.

    Args:
        one: A campaign's table `intervals`.
        other: The other's.
    """
    one = _measured_means(one)
    other = _measured_means(other)
    for ours, theirs in ((one, other), (other, one)):
        together = ours.join(theirs, on=["channel", "time"], how="semi")
        alike = together.join(theirs, on=ours.columns, how="semi")
        overlaps = together.height > _SAME_TIME_SHARE * ours.height
        if overlaps and alike.height >= _SAME_READINGS_SHARE * together.height:
            return True
    return False
