"""Counts as one series for each vehicle type, direction and lane, and their sums over intervals."""

from dataclasses import dataclass
from datetime import timedelta

import polars as pl

from ..errors import InputError
from ..notes import Note, Noted, note
from .averaging import MINUTE, Periods, minute_of, span_s, split_by, whole_minutes
from .stream_names import stream_fields

STREAM = ["direction", "lane", "vehicle_type"]
_SLOT = ["direction", "lane", "time"]
_SPEED = (pl.col("count") * pl.col("speed")).sum() / pl.col("count").filter(pl.col("speed").is_not_null()).sum()


@dataclass(frozen=True)
class Counter:
    """What the campaign file says about one group of count files."""

    key: str
    types: dict[str, str]
    is_long: bool
    speed_kmh: float | None
    position_m: float | None
    max_gap_min: float
    stated_interval: bool

    @property
    def labels(self) -> pl.Enum:
        return pl.Enum(sorted(self.types))


def _refuse_parallel_files(rows: pl.DataFrame, counter: Counter) -> None:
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
            cause = f"{pair['file']} and {pair['file_right']} list different vehicles for the same time"
            raise InputError(counter.key, cause, "Give each its own [[traffic]] table, with its `lane` or `direction`")


def _vehicle_minutes(rows: pl.DataFrame, counter: Counter, notes: list[Note]) -> pl.DataFrame:
    """Vehicles by the minute. Between two vehicles the road was empty, unless the silence is long."""
    _refuse_parallel_files(rows.with_columns(pl.col("file").cast(pl.String)), counter)
    rows = rows.with_columns(pl.col("time").dt.truncate("1m"))
    seen = rows.select(pl.col("time").unique().sort()).with_columns(gap=pl.col("time").shift(-1) - pl.col("time"))
    silent = pl.col("gap") > timedelta(minutes=counter.max_gap_min)
    if gaps := seen.filter(silent).height:
        text = (
            "{block}: {count} silences of over {minutes} minutes are taken for gaps in the count, not an empty "
            "road. See `max_gap_min`."
        )
        notes.append(note("warning", "traffic", text, block=counter.key, count=gaps, minutes=counter.max_gap_min))
    until = pl.when(~silent).then(pl.col("time") + pl.col("gap")).otherwise(pl.col("time") + MINUTE)
    minutes = seen.select(time=pl.datetime_ranges("time", until, "1m", closed="left")).explode("time")
    slots = minutes.join(rows.select("direction", "lane").unique(), how="cross")
    counted = rows.drop_nulls("count").group_by(*_SLOT, "label").agg(pl.sum("count"), speed=_SPEED)
    full = slots.join(pl.DataFrame({"label": list(counter.types)}, schema={"label": counter.labels}), how="cross")
    full = full.join(counted, on=[*_SLOT, "label"], how="left")
    return full.with_columns(pl.col("count").fill_null(0.0), span_s=60.0, covered_s=60.0)


def _check_steps(rows: pl.DataFrame, counter: Counter) -> None:
    """A count stands for its file's usual step, so that step must not change inside the file."""
    stamps = (
        rows.select("file", *_SLOT, "row", "step_s")
        .unique(["file", *_SLOT], keep="first", maintain_order=True)
        .sort(pl.col("file").to_physical(), *_SLOT)
    )
    gap = pl.col("time").diff().over("file", "direction", "lane").dt.total_seconds()
    stamps = stamps.with_columns(gap=gap).with_columns(run=pl.len().over(pl.col("gap").rle_id()))
    longer = (pl.col("gap") > 1.1 * pl.col("step_s")) & (pl.col("run") >= 10) & (not counter.stated_interval)
    for row in stamps.filter((pl.col("gap") < 0.8 * pl.col("step_s")) | longer).head(1).iter_rows(named=True):
        cause = f"counts are {row['gap']:g} s apart here, but {row['step_s']:g} s elsewhere in the file"
        remedy = "Give each period its own [[traffic]] table, with `start`, `end` and `interval_s`"
        raise InputError(f"{row['file']}, line {row['row']}", cause, remedy)


def _interval_counts(rows: pl.DataFrame, counter: Counter, notes: list[Note]) -> pl.DataFrame:
    are_samples = "span_s" in rows.columns
    if are_samples:
        rows = rows.with_columns(step_s=pl.coalesce("span_s", "step_s"))
    else:
        _check_steps(rows, counter)
    count = pl.col("count") * pl.when(pl.col("unit") == "veh/h").then(pl.col("step_s") / 3600).otherwise(1.0)
    rows = rows.select(*_SLOT, "label", count, "speed", "step_s")
    if counter.is_long:
        slots = (
            rows.select(*_SLOT, "step_s")
            .unique(_SLOT)
            .join(pl.DataFrame({"label": list(counter.types)}, schema={"label": counter.labels}), how="cross")
        )
        if (unlisted := slots.join(rows, on=[*_SLOT, "label"], how="anti")).height:
            text = "{block}: in {count} cases a class has no row at a time when others have one. It is counted as zero."
            notes.append(note("info", "traffic", text, block=counter.key, count=unlisted.height))
            rows = pl.concat([rows, unlisted.with_columns(count=0.0)], how="diagonal")
    if are_samples:
        samples = whole_minutes(rows.drop_nulls("count").with_columns(span_s="step_s"))
        # What was counted over the true length stands for the rounded one.
        return samples.select(
            *_SLOT, "label", pl.col("count") * pl.col("span_s") / pl.col("step_s"), "speed", "span_s", "covered_s"
        )
    return pl.concat(
        part.drop_nulls("count")
        .sort("time")
        .group_by("direction", "lane", minute_of(pl.col("time"), step_s), "label")
        .agg(pl.sum("count"), speed=_SPEED, span_s=pl.lit(span_s(step_s)), covered_s=pl.len() * step_s)
        for (step_s,), part in rows.group_by("step_s")  # pyright: ignore[reportArgumentType]
    )


def block_counts(rows: pl.DataFrame, counter: Counter) -> Noted:
    """One block's readings (`count` is null where set aside) as counts by vehicle type.

    A type that several columns add up to is known only where all of them are.
    """
    notes: list[Note] = []
    speed = pl.when(pl.col("speed") > 0).then("speed").alias("speed")
    if rows.is_empty():
        return Noted(pl.DataFrame())
    rows = rows.drop("station").hstack(stream_fields(rows["station"])).with_columns(speed)
    rows = rows.filter(
        pl.col("label").cast(pl.String).is_in(list(counter.types)), pl.col("direction").cast(pl.String) != "ignored"
    )
    if not rows["count"].count():
        return Noted(pl.DataFrame())
    per_vehicle = rows["step_s"][0] == 0
    rows = rows.with_columns(pl.col("label").cast(pl.String).cast(counter.labels))
    labelled = (_vehicle_minutes if per_vehicle else _interval_counts)(rows, counter, notes)
    kinds = pl.Series([counter.types[label] for label in counter.labels.categories])
    kinds = kinds.cast(pl.Enum(kinds.unique().sort()))
    counts = labelled.with_columns(
        pl.col("speed").fill_nan(None), vehicle_type=kinds.gather(labelled["label"].to_physical())
    )
    if kinds.n_unique() < len(kinds):
        needed = kinds.value_counts(name="needed").rename({"": "vehicle_type"})
        counts = (
            counts.sort("label")
            .group_by(*STREAM, "time")
            .agg(pl.sum("count"), pl.min("span_s"), pl.min("covered_s"), speed=_SPEED.fill_nan(None), labels=pl.len())
            .join(needed, on="vehicle_type")
            .filter(pl.col("labels") >= pl.col("needed"))
        )
    counts = counts.sort(*STREAM, "time").select(
        pl.col(STREAM).cast(pl.String),
        *("time", "count", "span_s", "covered_s"),
        speed_kmh=pl.col("speed").fill_null(pl.lit(counter.speed_kmh, pl.Float64)),
        block=pl.lit(counter.key),
        position_m=pl.lit(counter.position_m, pl.Float64),
    )
    return Noted(counts, notes)


def joined_counts(blocks: list[pl.DataFrame]) -> pl.DataFrame:
    """All blocks together. They may follow one another in time, but not count the same stream at once."""
    if not (blocks := [block for block in blocks if block.height]):
        return pl.DataFrame()
    counts = pl.concat(blocks, how="vertical_relaxed").sort(*STREAM, "time", "block") if blocks[1:] else blocks[0]
    same_stream = pl.all_horizontal(pl.col(name) == pl.col(name).shift(-1) for name in STREAM)
    gap_s = pl.when(same_stream).then(pl.col("time").shift(-1) - pl.col("time")).dt.total_seconds()
    clashes = counts.with_columns(other=pl.col("block").shift(-1)).filter(gap_s < 0.8 * pl.col("span_s"))
    for row in clashes.head(1).iter_rows(named=True):
        cause = f"{row['vehicle_type']} is also counted by {row['other']} at {row['time']:%Y-%m-%d %H:%M} UTC"
        remedy = "To add the two, give each table its own `lane`; otherwise part them with `start` and `end`"
        raise InputError(row["block"], cause, remedy)
    return counts


def interval_traffic(counts: pl.DataFrame, interval_min: int, min_capture_pct: float, timezone: str) -> pl.DataFrame:
    if counts.is_empty():
        return pl.DataFrame()
    return traffic_over(counts, Periods.on_the_clock(counts, interval_min, timezone), min_capture_pct)


def _stream_over(counts: pl.DataFrame, periods: Periods) -> pl.DataFrame:
    parts = periods.spread(counts.select("time", "span_s", "count", "covered_s", speed="speed_kmh"))
    sums = parts.with_columns(pl.col("count", "covered_s") * pl.col("share")).group_by("time", maintain_order=True)
    return sums.agg(
        flow_veh_h=3600 * pl.sum("count") / pl.sum("covered_s"),
        capture_pct=100 * pl.sum("covered_s") / pl.first("length_s"),
        speed=_SPEED.fill_nan(None),
        length_s=pl.first("length_s"),
    ).with_columns(pl.lit(counts[name][0], pl.String).alias(name) for name in STREAM)


def traffic_over(counts: pl.DataFrame, periods: Periods, min_capture_pct: float) -> pl.DataFrame:
    """Flow by type and direction over the counted part of each period; complete if every stream has its capture."""
    by_stream = [_stream_over(rows, periods) for rows in split_by(counts, *STREAM).values()] if counts.height else []
    if not by_stream or (streams := pl.concat(by_stream)).is_empty():
        return pl.DataFrame()
    has_all = pl.len().over("time") == len(by_stream)
    streams = streams.with_columns(
        count="flow_veh_h", capture_pct=pl.when(has_all).then(pl.min("capture_pct").over("time")).otherwise(0.0)
    )
    return (
        streams.group_by("time", "direction", "vehicle_type", maintain_order=True)
        .agg(
            pl.sum("flow_veh_h"),
            pl.first("capture_pct").clip(upper_bound=100),
            pl.first("length_s"),
            speed_kmh=_SPEED.fill_nan(None),
        )
        .with_columns(complete=pl.col("capture_pct") >= min_capture_pct - 1e-9)
        .sort("time", "direction", "vehicle_type")
    )
