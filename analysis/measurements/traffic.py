"""Traffic counts as series by vehicle type, direction and lane, and as flows over intervals.

Counts are stored like any reading, under a "station" that names their *stream*: its block (the [[traffic]] table),
direction, lane and class. The table `traffic_counts` is handled a stream at a time, so that years of it need never be
in memory at once.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from ..common.arrays import is_constant, ticks_us
from ..common.errors import InputError, at_line
from ..common.messages import Message, Number
from ..common.notes import Note, note
from ..common.resources import in_threads
from ..common.sums import ordered_sum
from .averaging import MINUTE, Periods, by_month, in_order_of, minute_of, span_s, whole_minutes

_SEPARATOR = " | "
_STREAM_FIELDS = ["block", "direction", "lane", "label"]
_SLOT = ["direction", "lane", "time"]
# Weighted by the vehicles whose speed is known.
_MEAN_SPEED = ordered_sum(pl.col("count") * pl.col("speed")) / ordered_sum(
    pl.col("count") * pl.col("speed").is_not_null()
)

# --- Streams


class CountedStream(NamedTuple):
    """What one series of `traffic_counts` is of."""

    direction: str
    lane: str
    vehicle_type: str


_STREAM = list(CountedStream._fields)
# Each stream's rows, which are read when they are collected.
Counts = dict[CountedStream, pl.LazyFrame]


def stream_name(block: str, direction: pl.Expr, lane: pl.Expr, label: pl.Expr) -> pl.Expr:
    """The "station" under which each row's count is stored.

    Args:
        block: The [[traffic]] table, such as `traffic[1]`.
        direction: "forward", "reverse" or "ignored".
        lane: The lane's name.
        label: The class, as the file calls it.
    """
    lane = lane.str.replace_all("|", "/", literal=True)
    return pl.concat_str(pl.lit(block), direction, lane, label, separator=_SEPARATOR)


def fixed_stream_name(block: str, direction: str, lane: str, label: str) -> str:
    """`stream_name` where it is the same in every row.

    >>> fixed_stream_name("traffic[1]", "forward", "1|2", "cars")
    'traffic[1] | forward | 1/2 | cars'
    """
    return _SEPARATOR.join([block, direction, lane.replace("|", "/"), label])


def lane_of(stream: str) -> str:
    """A `stream_name` without its class."""
    return _SEPARATOR.join(stream.split(_SEPARATOR)[: len(_STREAM_FIELDS) - 1])


def stream_fields(stations: pl.Series) -> pl.DataFrame:
    """Each field as an Enum in the order of its texts, on which years of rows are quick to sort and group.

    Args:
        stations: A `stream_name` in each row.

    Returns:
        The columns `block`, `direction`, `lane` and `label`, row for row.
    """
    is_one_stream = is_constant(stations)
    names = stations.head(1) if is_one_stream else stations.unique().sort()
    fields = names.str.splitn(_SEPARATOR, len(_STREAM_FIELDS)).struct.rename_fields(_STREAM_FIELDS).struct.unnest()
    fields = pl.DataFrame([column.cast(pl.Enum(column.drop_nulls().unique().sort())) for column in fields])
    if is_one_stream:
        return pl.DataFrame([column.new_from_index(0, len(stations)) for column in fields])
    return fields[stations.cast(pl.Enum(names)).to_physical().cast(pl.UInt32)]


def _stream_columns(stream: CountedStream) -> list[pl.Expr]:
    return [pl.lit(text, pl.String).alias(name) for name, text in stream._asdict().items()]


def by_stream(table: pl.DataFrame | pl.LazyFrame) -> Counts:
    """Each stream's rows. The table keeps them together, so only that stretch of it is read for each.

    Args:
        table: The table `traffic_counts`.
    """
    rows = table.lazy()
    if "time" not in rows.collect_schema():
        return {}
    extents = rows.select(_STREAM).with_row_index().group_by(_STREAM).agg(first=pl.min("index"), last=pl.max("index"))
    counts = {}
    for *names, first, last in extents.collect(engine="streaming").sort("first").iter_rows():
        stream = CountedStream(*names)
        counts[stream] = rows.slice(first, last + 1 - first).filter(**stream._asdict())
    return counts


def by_lane(counts: Counts) -> dict[tuple[str, str], dict[str, pl.LazyFrame]]:
    """For each direction and lane, the rows of each vehicle type."""
    lanes: dict[tuple[str, str], dict[str, pl.LazyFrame]] = {}
    for stream, rows in counts.items():
        lanes.setdefault((stream.direction, stream.lane), {})[stream.vehicle_type] = rows
    return lanes


# --- Readings to counts


@dataclass(frozen=True)
class CounterSettings:
    """What the campaign file says about one group of count files.

    Attributes:
        key: Its [[traffic]] table, such as `traffic[1]`.
        types: The vehicle type of each of the files' columns or labels.
        is_long: Whether the files have a row for each class and interval.
        per_vehicle: Whether they have a row for each vehicle.
        speed_kmh: The speed that is taken where they give none.
        position_m: The counter's distance from the entrance.
        max_gap_min: A longer pause in a list of vehicles is a gap in the count.
        stated_interval: Whether the user gave `interval_s`.
    """

    key: str
    types: dict[str, str]
    is_long: bool
    per_vehicle: bool
    speed_kmh: float | None
    position_m: float | None
    max_gap_min: float
    stated_interval: bool

    @property
    def labels(self) -> pl.Enum:
        """The type of the column `label`."""
        return pl.Enum(sorted(self.types))

    def with_every_label(self, slots: pl.DataFrame) -> pl.DataFrame:
        """Each of these rows once for every label."""
        return slots.join(pl.DataFrame({"label": list(self.types)}, schema={"label": self.labels}), how="cross")


@dataclass
class _CountAssumptions:
    """What was assumed in one block's counts."""

    long_pauses: int = 0
    unlisted_classes: int = 0

    def notes(self, counter: CounterSettings) -> list[Note]:
        notes = []
        if self.long_pauses:
            notes.append(
                note(
                    "warning",
                    "traffic",
                    "vehicle_list_has_gaps",
                    (
                        "{block}: {count} silence of over {minutes} minutes is taken for a gap in the count, not an "
                        "empty road. See `max_gap_min`.",
                        "{block}: {count} silences of over {minutes} minutes are taken for gaps in the count, not an "
                        "empty road. See `max_gap_min`.",
                    ),
                    block=counter.key,
                    count=self.long_pauses,
                    minutes=counter.max_gap_min,
                )
            )
        if self.unlisted_classes:
            notes.append(
                note(
                    "info",
                    "traffic",
                    "absent_class_counted_as_zero",
                    (
                        "{block}: in {count} case a class has no row at a time when others have one. It is counted "
                        "as zero.",
                        "{block}: in {count} cases a class has no row at a time when others have one. It is counted "
                        "as zero.",
                    ),
                    block=counter.key,
                    count=self.unlisted_classes,
                )
            )
        return notes


def _refuse_parallel_files(rows: pl.DataFrame, counter: CounterSettings) -> None:
    """Two vehicle lists of the same minutes must be the same list, or else vehicles would be taken for repeats."""
    spans = rows.group_by("file", "direction", "lane").agg(first=pl.min("time"), last=pl.max("time"))
    pairs = spans.join(spans, on=["direction", "lane"]).filter(pl.col("file") < pl.col("file_right"))
    pairs = pairs.with_columns(
        start=pl.max_horizontal("first", "first_right"), end=pl.min_horizontal("last", "last_right")
    )
    for pair in pairs.filter(pl.col("end") - pl.col("start") > 2 * MINUTE).sort("file").iter_rows(named=True):
        both = rows.filter(
            pl.col("file").is_in([pair["file"], pair["file_right"]]),
            pl.col("time").is_between(pair["start"], pair["end"]),
            direction=pair["direction"],
            lane=pair["lane"],
        )
        if both.select(pl.struct("time", "label").is_duplicated().mean()).item() < 0.9:
            cause = Message(
                "vehicle_lists_overlap",
                "{file} and {other} list different vehicles for the same time",
                file=pair["file"],
                other=pair["file_right"],
            )
            remedy = Message(
                "give_each_vehicle_list_a_table", "Give each its own [[traffic]] table, with its `lane` or `direction`"
            )
            raise InputError(counter.key, cause, remedy)


def _vehicle_minutes(rows: pl.DataFrame, counter: CounterSettings, assumed: _CountAssumptions) -> pl.DataFrame:
    """Vehicles by the minute. Between two vehicles the road was empty, unless the pause is long."""
    _refuse_parallel_files(rows.with_columns(pl.col("file").cast(pl.String)), counter)
    rows = rows.with_columns(pl.col("time").dt.truncate("1m"))
    seen = rows.select(pl.col("time").unique().sort()).with_columns(gap=pl.col("time").shift(-1) - pl.col("time"))
    is_long_pause = pl.col("gap") > timedelta(minutes=counter.max_gap_min)
    assumed.long_pauses += seen.filter(is_long_pause).height
    until = pl.when(~is_long_pause).then(pl.col("time") + pl.col("gap")).otherwise(pl.col("time") + MINUTE)
    minutes = seen.select(time=pl.datetime_ranges("time", until, "1m", closed="left")).explode("time")
    slots = minutes.join(rows.select("direction", "lane").unique(), how="cross")
    counted = rows.drop_nulls("count").group_by(*_SLOT, "label").agg(pl.sum("count"), speed=_MEAN_SPEED)
    full = counter.with_every_label(slots).join(counted, on=[*_SLOT, "label"], how="left")
    return full.with_columns(pl.col("count").fill_null(0.0), span_s=60.0, covered_s=60.0)


def _check_steps(rows: pl.DataFrame, counter: CounterSettings) -> None:
    """A count stands for its file's usual step, so that step must not change inside the file. For one lane."""
    stamps = rows.select("file", "time", "row", "step_s", file_number=pl.col("file").to_physical())
    stamps = in_order_of(in_order_of(stamps, "time"), "file_number")
    step = pl.when(pl.col("file_number") == pl.col("file_number").shift()).then(pl.col("time").diff())
    stamps = stamps.with_columns(step=step).filter(pl.col("step").ne_missing(timedelta(0)))
    stamps = stamps.with_columns(gap=pl.col("step").dt.total_seconds())
    stamps = stamps.with_columns(run=pl.len().over(pl.col("gap").rle_id()))
    is_shorter = pl.col("gap") < 0.8 * pl.col("step_s")
    # A few longer steps are only missing rows.
    stays_longer = (pl.col("gap") > 1.1 * pl.col("step_s")) & (pl.col("run") >= 10) & (not counter.stated_interval)
    changed = stamps.filter(is_shorter | stays_longer)
    if changed.is_empty():
        return
    row = changed.row(0, named=True)
    cause = Message(
        "count_step_changes",
        "counts are {gap} s apart here, but {step} s elsewhere in the file",
        gap=Number(row["gap"], "g"),
        step=Number(row["step_s"], "g"),
    )
    remedy = Message(
        "give_each_count_step_a_table",
        "Give each period its own [[traffic]] table, with `start`, `end` and `interval_s`",
    )
    raise InputError(at_line(row["file"], row["row"]), cause, remedy)


def _minute_sums(rows: pl.DataFrame, step_s: float) -> Iterator[pl.DataFrame]:
    """A month at a time, since grouping takes many times the rows' own memory."""
    for month in by_month(in_order_of(rows, "time").with_columns(minute_of(pl.col("time"), step_s)), "UTC"):
        if np.diff(ticks_us(month["time"])).all():  # No minute has two rows.
            speed = pl.when(pl.col("count") > 0).then("speed")
            yield month.select(*_SLOT, "label", "count", speed, span_s=span_s(step_s), covered_s=float(step_s))
            continue
        yield month.group_by(*_SLOT, "label", maintain_order=True).agg(
            pl.sum("count"), speed=_MEAN_SPEED, span_s=pl.lit(span_s(step_s)), covered_s=pl.len() * step_s
        )


def _interval_counts(rows: pl.DataFrame, counter: CounterSettings, assumed: _CountAssumptions) -> pl.DataFrame:
    are_samples = "span_s" in rows.columns
    if are_samples:
        rows = rows.with_columns(step_s=pl.coalesce("span_s", "step_s"))
    else:
        _check_steps(rows, counter)
    count = pl.col("count") * pl.when(pl.col("unit") == "veh/h").then(pl.col("step_s") / 3600).otherwise(1.0)
    rows = rows.select(*_SLOT, "label", count, "speed", "step_s")
    if counter.is_long:
        slots = counter.with_every_label(rows.select(*_SLOT, "step_s").unique(_SLOT))
        unlisted = slots.join(rows, on=[*_SLOT, "label"], how="anti")
        if unlisted.height:
            assumed.unlisted_classes += unlisted.height
            rows = pl.concat([rows, unlisted.with_columns(count=0.0)], how="diagonal")
    if are_samples:
        samples = whole_minutes(rows.drop_nulls("count").with_columns(span_s="step_s"))
        # What was counted over the true length stands for the rounded one.
        return samples.select(
            *_SLOT, "label", pl.col("count") * pl.col("span_s") / pl.col("step_s"), "speed", "span_s", "covered_s"
        )
    counted = rows.drop_nulls("count")
    months = []
    for step_s in counted["step_s"].unique().sort():
        months.extend(_minute_sums(counted.filter(step_s=step_s), step_s))
    return pl.concat(months)


def _by_type(labelled: pl.DataFrame, counter: CounterSettings) -> pl.DataFrame:
    """A type that several columns add up to is known only where all of them are."""
    types = pl.Series([counter.types[label] for label in counter.labels.categories])
    types = types.cast(pl.Enum(types.unique().sort()))
    counts = labelled.with_columns(
        pl.col("speed").fill_nan(None), vehicle_type=types.gather(labelled["label"].to_physical())
    )
    if types.n_unique() == len(types):
        return counts
    needed = types.value_counts(name="needed").rename({"": "vehicle_type"})
    return (
        counts.sort("label")
        .group_by(*_STREAM, "time")
        .agg(pl.sum("count"), pl.min("span_s"), pl.min("covered_s"), speed=_MEAN_SPEED.fill_nan(None), labels=pl.len())
        .join(needed, on="vehicle_type")
        .filter(pl.col("labels") >= pl.col("needed"))
    )


def _stream_counts(
    rows: pl.DataFrame, counter: CounterSettings, assumed: _CountAssumptions
) -> dict[CountedStream, pl.DataFrame]:
    """Readings (`count` is null where set aside) as counts by vehicle type."""
    if not rows["count"].count():
        return {}
    rows = rows.drop("station").hstack(stream_fields(rows["station"]))
    rows = rows.with_columns(
        pl.when(pl.col("speed") > 0).then("speed"), pl.col("label").cast(pl.String).cast(counter.labels)
    )
    if counter.per_vehicle:
        labelled = _vehicle_minutes(rows, counter, assumed)
    else:
        labelled = _interval_counts(rows, counter, assumed)
    streams = {}
    for names, counts in _by_type(labelled, counter).group_by(_STREAM):
        stream = CountedStream(*names)
        streams[stream] = in_order_of(counts, "time").select(
            *_stream_columns(stream),
            "time",
            "count",
            "span_s",
            "covered_s",
            speed_kmh=pl.col("speed").fill_null(pl.lit(counter.speed_kmh, pl.Float64)),
            block=pl.lit(counter.key),
            position_m=pl.lit(counter.position_m, pl.Float64),
        )
    return streams


def _independent_groups(stations: Iterable[str], counter: CounterSettings) -> list[list[str]]:
    """The stored series that are counted, in the smallest groups that depend on no other.

    A vehicle in any lane shows that the counter worked. In a long table, a row of any class does so for its lane.
    """
    names = pl.Series(sorted(set(stations)), dtype=pl.String)
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, (_, direction, lane, label) in zip(names, stream_fields(names).iter_rows(), strict=True):
        if label not in counter.types or direction == "ignored":
            continue
        if counter.per_vehicle:
            group = ()
        elif counter.is_long:
            group = (direction, lane)
        else:
            group = (direction, lane, counter.types[label])
        groups.setdefault(group, []).append(name)
    return list(groups.values())


def block_counts(
    stations: Iterable[str], rows_of: Callable[[list[str]], pl.DataFrame], counter: CounterSettings
) -> tuple[dict[CountedStream, pl.DataFrame], list[Note]]:
    """One block's counts by stream, in minutes or its own longer steps; and notes on what was assumed.

    Args:
        stations: The names of its stored series.
        rows_of: Fetches the readings of some of those.
        counter: Its settings.
    """

    def of_group(group: list[str]) -> tuple[dict[CountedStream, pl.DataFrame], _CountAssumptions]:
        assumed = _CountAssumptions()
        return _stream_counts(rows_of(group), counter, assumed), assumed

    streams: dict[CountedStream, pl.DataFrame] = {}
    in_all = _CountAssumptions()
    for counts, assumed in in_threads(of_group, _independent_groups(stations, counter)):
        streams |= counts
        in_all.long_pauses += assumed.long_pauses
        in_all.unlisted_classes += assumed.unlisted_classes
    return streams, in_all.notes(counter)


def _joined(stream: CountedStream, blocks: list[pl.DataFrame]) -> pl.DataFrame:
    """Blocks may follow one another in time, but not count the same stream at once."""
    counts = blocks[0]
    if len(blocks) > 1:
        counts = pl.concat(blocks, how="vertical_relaxed").sort("time", "block")
    gap_s = (pl.col("time").shift(-1) - pl.col("time")).dt.total_seconds()
    overlaps = counts.select(pl.arg_where(gap_s < 0.8 * pl.col("span_s")).head(1))
    if overlaps.is_empty():
        return counts
    row, following = counts.slice(overlaps.item(), 2).to_dicts()
    cause = Message(
        "stream_counted_twice",
        "{vehicle_type} is also counted by {block} at {time} UTC",
        vehicle_type=stream.vehicle_type,
        block=following["block"],
        time=f"{row['time']:%Y-%m-%d %H:%M}",
    )
    remedy = Message(
        "separate_counts_by_lane_or_period",
        "To add the two, give each table its own `lane`; otherwise part them with `start` and `end`",
    )
    raise InputError(row["block"], cause, remedy)


def joined_counts(blocks: list[dict[CountedStream, pl.DataFrame]]) -> pl.DataFrame:
    """The table `traffic_counts`: all blocks, in the order of stream and time.

    Args:
        blocks: Each one's `block_counts`.
    """
    joined = []
    for stream in sorted(set(chain.from_iterable(blocks))):
        joined.append(_joined(stream, [block[stream] for block in blocks if stream in block]))
    return pl.concat(joined, how="vertical_relaxed") if joined else pl.DataFrame()


# --- Counts to flows


def interval_traffic(counts: Counts, interval_min: int, min_capture_pct: float, timezone: str) -> pl.DataFrame:
    """The table `traffic_flows`: vehicles an hour and their mean speed, by clock interval, direction and type.

    Args:
        counts: From `by_stream`.
        interval_min: The intervals' length, which divides the day.
        min_capture_pct: The share of an interval that every stream's counts must cover for it to be `complete`.
        timezone: The zone of the clock to which the intervals are aligned.
    """
    return _flows(counts, partial(Periods.on_the_clock, interval_min=interval_min, timezone=timezone), min_capture_pct)


def traffic_over(counts: Counts, periods: Periods, min_capture_pct: float) -> pl.DataFrame:
    """`interval_traffic` over any periods.

    Args:
        counts: From `by_stream`.
        periods: What they are summed over. A count that lies in several is shared out by time.
        min_capture_pct: The share of a period that every stream's counts must cover for it to be `complete`.
    """
    return _flows(counts, lambda _: periods, min_capture_pct)


def _stream_flows(
    stream: CountedStream, counts: pl.LazyFrame, periods_for: Callable[[pl.DataFrame], Periods]
) -> pl.DataFrame:
    rows = counts.select("time", "span_s", "count", "covered_s", speed="speed_kmh").collect()
    parts = periods_for(rows).spread(rows)
    if not len(parts.firsts):
        return pl.DataFrame()
    count = parts.parts_of(rows["count"]) * parts.share
    covered_s = parts.sums(parts.parts_of(rows["covered_s"]) * parts.share)
    speed_kmh = parts.parts_of(rows["speed"])
    with_speed = parts.sums(count * ~np.isnan(speed_kmh))
    flows = {
        "flow_veh_h": 3600 * parts.sums(count) / covered_s,
        "capture_pct": 100 * covered_s / parts.lengths_s,
        "speed": parts.sums(count * np.nan_to_num(speed_kmh)) / np.where(with_speed, with_speed, np.nan),
    }
    return parts.frame(flows).with_columns(_stream_columns(stream))


def _flows(counts: Counts, periods_for: Callable[[pl.DataFrame], Periods], min_capture_pct: float) -> pl.DataFrame:
    """Flow by type and direction over the counted part of each period; complete if every stream has its capture."""
    of_each = in_threads(lambda stream: _stream_flows(stream, counts[stream], periods_for), counts)
    if not any(flows.height for flows in of_each):
        return pl.DataFrame()
    streams = pl.concat(flows for flows in of_each if flows.height)
    has_all = pl.len().over("time") == len(of_each)
    streams = streams.with_columns(
        count="flow_veh_h", capture_pct=pl.when(has_all).then(pl.min("capture_pct").over("time")).otherwise(0.0)
    )
    return (
        streams.group_by("time", "direction", "vehicle_type", maintain_order=True)
        .agg(
            ordered_sum(pl.col("flow_veh_h")),
            pl.first("capture_pct").clip(upper_bound=100),
            pl.first("length_s"),
            speed_kmh=_MEAN_SPEED.fill_nan(None),
        )
        .with_columns(complete=pl.col("capture_pct") >= min_capture_pct - 1e-9)
        .sort("time", "direction", "vehicle_type")
    )
