"""Checks on traffic counts: running totals, columns of different kinds, and spells of zero.

A spell of zeros is an empty road, a closure, or a dead counter. Zeros amid heavy traffic are a dead counter's, unless
they come at the same hours on other days, as a closure does. All the rules and thresholds are ours.

A frame of counts has `row`, `station`, `utc`, `count`, and `count_why` where counts are set aside.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations
from statistics import median
from typing import NamedTuple

import numpy as np
import polars as pl

from ...analysis.common.arrays import is_constant, ticks_us
from ...analysis.common.messages import Joined, Number
from ...analysis.common.notes import Note, note
from ...analysis.measurements.averaging import MINUTE_US
from ...analysis.measurements.traffic import lane_of, stream_fields
from ..campaign.column_names import body_and_fuel, channel_of, role_of, says

_NOT_A_COUNT = (
    r"%|\b(share|percent\w*|pct|ratio|fraction|proportion|length|len|weight|mass|speed|vel|velocity|occupancy|occ|headway"
    r"|gap|density|pcu|pce|aadt|avg|average|mean|max|min|id|no|record|rec|index|code|year|weekday|latitude|longitude)\b"
    r"|\b(seq|entry|serial|samples?|points|boot|packets?|messages?|ticks|millis|sats|satellites|battery|emis\w*)\b"
    "|比例|占比|百分|占有率|[长長]度|[车車][长長速]|速度|重量|[间間时時]距|当量|折算|序号|编号|доля|процент|длина|скорость|масса|номер|№|电量"
)
_TRAFFIC_WORDS = r"veh|traffic|count|kfz|\b(flow|volume|n|q)\b|[车車]|交通量|流量|авто|интенсивность"
_MAX_SUMMED_COLUMNS = 14

# Zeros are no empty road if they last so long, and so many vehicles were due, by so many counts on each side.
_DEAD_MIN = 15
_DEAD_VEHICLES = 100
_NEIGHBOURS = 4
# A closure lasts at most so long, comes on at least two days and this share of all, and keeps its hours to within
# this share of its length.
_LONGEST_CLOSURE_MIN = 14 * 60
_CLOSED_SHARE_OF_DAYS = 0.1
_CLOSURE_TOLERANCE = 0.25
_DAY_MIN = 1440


# --- Columns of counts


def names_a_count(name: str) -> bool:
    """Whether a heading could be that of a count: it names no other quantity.

    >>> [names_a_count(name) for name in ("trucks", "0 - 520 cm", "truck share", "car length", "SiteId", "CO")]
    [True, True, False, False, False, False]
    """
    is_other = channel_of(name) or name.startswith("column ") or says(_NOT_A_COUNT, name)
    return not is_other and role_of(name) in (None, "count", "class", "total", "lane")


def names_vehicles(name: str) -> bool:
    """Whether a heading says that it counts traffic.

    >>> [names_vehicles(name) for name in ("Lane 2 Flow", "小客车", "N(he)", "heap", "Sample count")]
    [True, True, True, False, False]
    """
    return names_a_count(name) and (any(body_and_fuel(name)) or role_of(name) is not None or says(_TRAFFIC_WORDS, name))


def _set_aside(frame: pl.DataFrame, test: pl.Expr, reason: str) -> pl.DataFrame:
    earlier = pl.col("count_why") if "count_why" in frame.columns else pl.lit(None, pl.String)
    return frame.with_columns(count_why=pl.coalesce(earlier, pl.when(test).then(pl.lit(reason))))


def _usable_counts(frame: pl.DataFrame) -> pl.Expr:
    return pl.when(pl.col("count_why").is_null()).then("count") if "count_why" in frame.columns else pl.col("count")


def differenced(frame: pl.DataFrame, step_s: float) -> pl.DataFrame:
    """Running totals as counts. A first total, or one after a reset, counts only if it can have started from zero.

    Args:
        frame: Its `count` holds the totals.
        step_s: The usual step. A total that comes 1.5 steps or more after the last is set aside.
    """
    totals = frame.select("station", "utc", total=_usable_counts(frame)).drop_nulls()
    totals = totals.unique(["station", "utc"], keep="first").sort("station", "utc")
    total = pl.col("total")
    gap_s = pl.col("utc").diff().over("station").dt.total_seconds()
    follows = gap_s < 1.5 * step_s
    added = total.diff().over("station")
    totals = totals.with_columns(added=pl.when(follows & (added >= 0)).then(added))
    is_first_or_reset = gap_s.is_null() | (follows & (added < 0))
    from_zero = is_first_or_reset & (total <= 1.5 * pl.col("added").max().over("station"))
    totals = totals.with_columns(added=pl.when(from_zero).then(total).otherwise("added"))
    joined = frame.join(totals, on=["station", "utc"], how="left", maintain_order="left")
    joined = _set_aside(joined, total.is_not_null() & pl.col("added").is_null(), "no_earlier_total")
    # A second total of the same time keeps its difference from the first, and so shows as a repeat or a conflict.
    count = pl.coalesce(pl.col("added") + pl.col("count") - total, "count")
    return joined.with_columns(count=count).drop("total", "added")


def _subsets(names: list[str]) -> Iterator[tuple[str, ...]]:
    """Those of two or more names. Among many, only neighbours are tried."""
    if len(names) <= _MAX_SUMMED_COLUMNS:
        for size in range(2, len(names) + 1):
            yield from combinations(names, size)
    else:
        for start, end in combinations(range(len(names) + 1), 2):
            if end - start > 1:
                yield tuple(names[start:end])


def subtotals(columns: dict[str, np.ndarray]) -> dict[str, tuple[str, ...]]:
    """The columns that are, in each of the first 500 rows, the sum of two or more of the others; with those others.

    Args:
        columns: The counts by name, all of one length.

    >>> subtotals({"a": np.array([1, 5, 2, 7]), "b": np.array([4, 0, 9, 1]), "all": np.array([5, 5, 11, 8])})
    {'all': ('a', 'b')}
    """
    sums = {}
    filled = {name: np.nan_to_num(values[:500]) for name, values in columns.items() if np.nansum(values[:500]) > 0}
    for name, values in filled.items():
        smaller = [other for other, parts in filled.items() if other != name and (parts <= values).all()]
        if len(np.unique(values)) < 3:
            continue
        totals = {other: filled[other].sum() for other in smaller}
        total = values.sum()
        for parts in _subsets(smaller):
            has_same_total = sum(totals[part] for part in parts) == total
            if has_same_total and np.array_equal(sum(filled[part] for part in parts), values):
                sums[name] = parts
                break
    return sums


def columns_not_vehicles(columns: dict[str, np.ndarray], label: str) -> list[Note]:
    """Warnings of counted columns that are a sum of the others, or hold fractions among whole numbers.

    Args:
        columns: The counts by name.
        label: The file, as messages name it.
    """
    notes = []
    if len({len(values) for values in columns.values()}) == 1:
        for name, parts in subtotals(columns).items():
            notes.append(
                note(
                    "warning",
                    "data",
                    "count_is_subtotal",
                    "{file}: {column} is the sum of {parts}, so their vehicles are counted twice. Take it out of "
                    "`counts`.",
                    file=label,
                    column=name,
                    parts=Joined(parts),
                )
            )
    finite = {name: values[np.isfinite(values)][:5000] for name, values in columns.items()}
    fractions = {name: values[values % 1 != 0] for name, values in finite.items()}
    has_whole_column = any(len(finite[name]) and not len(fractions[name]) for name in columns)
    for name, values in fractions.items():
        if not len(values):
            continue
        has_third_decimal = (np.abs(values * 100 - np.round(values * 100)) > 1e-6).any()
        like_thousands = (values > 1).all() and has_third_decimal
        if like_thousands or has_whole_column:
            notes.append(
                note(
                    "warning",
                    "data",
                    "count_holds_fractions",
                    "{file}: {column} is counted as vehicles, but holds fractions such as {value}. Check that it is a "
                    "count, and state `decimal` if the mark parts thousands.",
                    file=label,
                    column=name,
                    value=Number(values[0], "g"),
                )
            )
    return notes


# --- Spells of zero


class Spell(NamedTuple):
    """Zeros from `start_min` to `end_min`, in minutes since 1970 on the counter's own clock.

    Attributes:
        is_suspect: Whether the traffic around it was too heavy for an empty road.
        opens_file, closes_file: Whether it touches an end of the counts, and so may have been longer.
    """

    start_min: int
    end_min: int
    is_suspect: bool
    opens_file: bool
    closes_file: bool


def _long_runs(is_zero: np.ndarray, step_s: float) -> np.ndarray:
    """Each run's first row, and the row after its last."""
    runs = np.flatnonzero(np.diff(np.concatenate([[False], is_zero, [False]]))).reshape(-1, 2)
    return runs[(runs[:, 1] - runs[:, 0]) * step_s >= 60 * _DEAD_MIN]


def zero_spells(counts: np.ndarray, times_min: np.ndarray, step_s: float) -> dict[Spell, slice]:
    """Each long run of zeros, with its rows.

    Args:
        counts: Vehicles in each interval, in time order.
        times_min: The time of each, in minutes since 1970 on the counter's own clock.
        step_s: The length of an interval.
    """
    spells = {}
    for start, end in _long_runs(counts == 0, step_s).tolist():
        sides = [counts[max(0, start - _NEIGHBOURS) : start], counts[end : end + _NEIGHBOURS]]
        medians = [median(side.tolist()) for side in sides if len(side)]
        # Traffic that dies down for the night does so by degrees, so the nearest counts matter as much as the usual.
        nearest = [*counts[max(0, start - 1) : start], *counts[end : end + 1]]
        usual = min([*medians, 4 * min(nearest)]) if medians else 0
        is_suspect = bool(usual * (end - start) >= _DEAD_VEHICLES and usual * 3600 / step_s >= 30)
        first_min = int(times_min[start])
        end_min = int(times_min[end - 1] + step_s / 60)
        spells[Spell(first_min, end_min, is_suspect, start == 0, end == len(counts))] = slice(start, end)
    return spells


def _are_one_lane_in_order(frames: list[pl.DataFrame]) -> bool:
    """Whether each is one series with nothing set aside, and they share their lane and their rising times."""
    if any("count_why" in frame.columns or frame["utc"].has_nulls() or frame.is_empty() for frame in frames):
        return False
    if not all(is_constant(frame["station"]) for frame in frames):
        return False
    ticks, *others = (ticks_us(frame["utc"]) for frame in frames)
    is_one_lane = len({lane_of(frame["station"][0]) for frame in frames}) == 1
    return is_one_lane and bool((np.diff(ticks) > 0).all()) and all(np.array_equal(ticks, other) for other in others)


def _may_have_spells(frames: list[pl.DataFrame], step_s: float, vehicles_per_count: float) -> bool:
    """A spell of a whole lane, or a suspect one of a class. Quickly, and never wrongly no."""
    counts = [frame["count"].to_numpy() * vehicles_per_count for frame in frames]
    if not _are_one_lane_in_order(frames):
        return any((of_column == 0).sum() * step_s >= 60 * _DEAD_MIN for of_column in counts)
    if len(_long_runs(np.sum(counts, axis=0) == 0, step_s)):
        return True
    times_min = ticks_us(frames[0]["time"]) // MINUTE_US
    return any(spell.is_suspect for of_column in counts for spell in zero_spells(of_column, times_min, step_s))


def closures_among(spells: Collection[Spell], days: float) -> set[Spell]:
    """The suspect spells that come again at the same hours.

    Args:
        spells: All of one counter's.
        days: How many its counts span.

    >>> nights = [Spell(day * 1440 + 60, day * 1440 + 300, True, False, False) for day in range(3)]
    >>> closures_among([*nights, Spell(2000, 2200, True, False, False)], 3) == set(nights)
    True
    """
    short = [spell for spell in spells if spell.end_min - spell.start_min <= _LONGEST_CLOSURE_MIN]
    if not any(spell.is_suspect for spell in short):
        return set()
    starts, ends, _, opens, closes = np.array(short).T

    def near(others_min: np.ndarray, minute: int, tolerance_min: float) -> np.ndarray:
        return np.abs((others_min - minute + _DAY_MIN // 2) % _DAY_MIN - _DAY_MIN // 2) <= tolerance_min

    closures = set()
    for spell in (spell for spell in short if spell.is_suspect):
        tolerance_min = _CLOSURE_TOLERANCE * (spell.end_min - spell.start_min)
        same_start = near(starts, spell.start_min, tolerance_min)
        same_end = near(ends, spell.end_min, tolerance_min)
        start_unknown = (opens == 1) | spell.opens_file
        end_unknown = (closes == 1) | spell.closes_file
        alike = (same_start & (same_end | end_unknown)) | (same_end & start_unknown)
        on_days = np.unique(np.round((starts[alike] - spell.start_min) / _DAY_MIN))
        if len(on_days) >= max(2, _CLOSED_SHARE_OF_DAYS * days):
            closures.add(spell)
    return closures


@dataclass
class DeadCounters:
    """Sets aside the dead spells of one file's tables.

    Attributes:
        known_closures: Those that all the counter's files show together. Without them, each table shows its own.
        spells: Those that were seen, in which a whole lane reads zero.
        closures: Those of them that were kept.
    """

    known_closures: frozenset[Spell] | None = None
    spells: frozenset[Spell] = frozenset()
    closures: frozenset[Spell] = frozenset()

    def _spells_of(self, groups: np.ndarray, counts: pl.DataFrame, step_s: float) -> list[tuple[Spell, np.ndarray]]:
        """Those in the sum of each group's rows, each with its rows of `counts`."""
        ticks = ticks_us(counts["utc"])
        vehicles = counts["vehicles"].to_numpy()
        times_min = ticks_us(counts["time"]) // MINUTE_US
        found = []
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            rows = rows[np.argsort(ticks[rows], kind="stable")]
            firsts = np.flatnonzero(np.diff(ticks[rows], prepend=ticks[rows[0]] - 1))
            edges = np.append(firsts, len(rows))
            spells = zero_spells(np.add.reduceat(vehicles[rows], firsts), times_min[rows[firsts]], step_s)
            found += [(spell, rows[edges[at.start] : edges[at.stop]]) for spell, at in spells.items()]
        return found

    def without_dead_spells(
        self, frames: list[pl.DataFrame], step_s: float, vehicles_per_count: float, label: str
    ) -> tuple[list[pl.DataFrame], list[Note]]:
        """A lane in which all classes fall silent is set aside. One class alone may be banned, and is only reported.

        Args:
            frames: One for each column of counts, as the module describes them, with `time` as labelled.
            step_s: The length of an interval.
            vehicles_per_count: 1, or the interval in hours for a flow in veh/h.
            label: The file, as messages name it.
        """
        if not _may_have_spells(frames, step_s, vehicles_per_count):
            return frames, []
        counts = pl.concat(
            frame.select("row", "station", "utc", "time", vehicles=_usable_counts(frame) * vehicles_per_count)
            for frame in frames
        ).drop_nulls()
        names = counts["station"].unique().sort()
        days = counts["time"].dt.date().n_unique()
        streams = counts["station"].cast(pl.Enum(names)).to_physical().to_numpy()
        lanes = np.unique([lane_of(name) for name in names], return_inverse=True)[1][streams]
        of_lanes = self._spells_of(lanes, counts, step_s)
        spells = {spell for spell, _ in of_lanes}
        closures = closures_among(spells, days) if self.known_closures is None else spells & self.known_closures
        self.spells |= spells
        self.closures |= closures
        is_dead = np.zeros(counts.height, dtype=bool)
        is_explained = np.zeros(counts.height, dtype=bool)
        for spell, rows in of_lanes:
            is_dead[rows] = spell.is_suspect and spell not in closures
            is_explained[rows] = spell.is_suspect
        others = counts.filter(~is_explained)
        notes = _quiet_class(others, self._spells_of(streams[~is_explained], others, step_s), days, label)
        if closures:
            notes.append(
                note(
                    "info",
                    "data",
                    "zero_counts_taken_for_closure",
                    "{file}: its counts are zero at the same hours of several days. That is taken for a closure, and "
                    "kept.",
                    file=label,
                )
            )
        if is_dead.any():
            dead = counts.filter(is_dead).select("station", "utc", dead=True).unique()
            frames = [frame.join(dead, on=["station", "utc"], how="left", maintain_order="left") for frame in frames]
            frames = [_set_aside(frame, pl.col("dead"), "dead_counter").drop("dead") for frame in frames]
        return frames, notes


def _quiet_class(counts: pl.DataFrame, spells: list[tuple[Spell, np.ndarray]], days: int, label: str) -> list[Note]:
    """A ban keeps its hours as a closure does."""
    bans = closures_among([spell for spell, _ in spells], days)
    quiet = [rows for spell, rows in spells if spell.is_suspect and spell not in bans]
    if not quiet:
        return []
    first = counts[np.concatenate(quiet)].sort("row", maintain_order=True).head(1)
    warning = note(
        "warning",
        "data",
        "one_class_reads_zero",
        "{file}: {column} is zero for long from line {line} on, while other traffic goes on. It is kept. If its "
        "detector was dead, leave that time out with `exclude`.",
        file=label,
        column=stream_fields(first["station"])["label"][0],
        line=first["row"][0],
    )
    return [warning]
