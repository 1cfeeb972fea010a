"""Spells in which a counter reads zero: an empty road, a closure, or a dead counter.

Zeros amid heavy traffic are a dead counter's, unless they come at the same hours on other days, as a closure does.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ...analysis.measurements.stream_names import lane_of, stream_fields
from ...analysis.notes import Note, note
from ..time.reading_length import ticks_us
from .counters import set_aside, usable_counts

# These are ours. Zeros are no empty road if they last so long, and so many vehicles were due, by the counts around.
DEAD_MIN, DEAD_VEHICLES, NEIGHBOURS = 15, 100, 4
# A closure lasts at most so long, comes on at least two days and this share of all, and keeps its hours to within
# this share of its length.
LONGEST_CLOSURE_MIN, CLOSED_SHARE_OF_DAYS, CLOSURE_TOLERANCE = 14 * 60, 0.1, 0.25
DAY_MIN = 1440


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
    return runs[(runs[:, 1] - runs[:, 0]) * step_s >= 60 * DEAD_MIN]


def _may_have_spells(frame: pl.DataFrame, step_s: float) -> bool:
    """Quickly, and never wrongly no. Rows that are set aside or mixed with others may part a spell."""
    is_zero = frame["count"].to_numpy() == 0
    is_one_series = "count_why" not in frame.columns and bool((np.diff(ticks_us(frame["time"])) > 0).all())
    is_plain = is_one_series and not frame["time"].has_nulls() and frame["station"].eq(frame["station"].first()).all()
    return len(_long_runs(is_zero, step_s)) > 0 if is_plain else is_zero.sum() * step_s >= 60 * DEAD_MIN


def zero_spells(counts: np.ndarray, times_min: np.ndarray, step_s: float) -> dict[Spell, slice]:
    """Each long run of zeros among counts that are in time order, with its rows."""
    spells = {}
    for start, end in _long_runs(counts == 0, step_s).tolist():
        sides = [counts[max(0, start - NEIGHBOURS) : start], counts[end : end + NEIGHBOURS]]
        medians = [float(np.median(side)) for side in sides if len(side)]
        # Traffic that dies down for the night does so by degrees, so the nearest counts matter as much as the usual.
        nearest = [*counts[max(0, start - 1) : start], *counts[end : end + 1]]
        usual = min([*medians, 4 * min(nearest)]) if medians else 0
        is_suspect = bool(usual * (end - start) >= DEAD_VEHICLES and usual * 3600 / step_s >= 30)
        first_min, end_min = int(times_min[start]), int(times_min[end - 1] + step_s / 60)
        spells[Spell(first_min, end_min, is_suspect, start == 0, end == len(counts))] = slice(start, end)
    return spells


def closures_among(spells: Collection[Spell], days: float) -> set[Spell]:
    """The suspect spells that come again at the same hours, in counts that span so many days.

    >>> nights = [Spell(day * 1440 + 60, day * 1440 + 300, True, False, False) for day in range(3)]
    >>> closures_among([*nights, Spell(2000, 2200, True, False, False)], 3) == set(nights)
    True
    """
    short = [spell for spell in spells if spell.end_min - spell.start_min <= LONGEST_CLOSURE_MIN]
    if not any(spell.is_suspect for spell in short):
        return set()
    starts, ends, _, opens, closes = np.array(short).T

    def near(others_min: np.ndarray, minute: int, tolerance_min: float) -> np.ndarray:
        return np.abs((others_min - minute + DAY_MIN // 2) % DAY_MIN - DAY_MIN // 2) <= tolerance_min

    closures = set()
    for spell in (spell for spell in short if spell.is_suspect):
        tolerance_min = CLOSURE_TOLERANCE * (spell.end_min - spell.start_min)
        same_start, same_end = near(starts, spell.start_min, tolerance_min), near(ends, spell.end_min, tolerance_min)
        alike = same_start & (same_end | (closes == 1) | spell.closes_file) | same_end & (
            (opens == 1) | spell.opens_file
        )
        on_days = np.unique(np.round((starts[alike] - spell.start_min) / DAY_MIN))
        if len(on_days) >= max(2, CLOSED_SHARE_OF_DAYS * days):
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
        ticks, vehicles = counts["utc"].to_physical().to_numpy(), counts["vehicles"].to_numpy()
        times_min, found = counts["time"].to_physical().to_numpy() // 60_000_000, []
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
            frames: One for each column of counts, as `counters` describes them, with `time` as labelled.
        """
        if not any(_may_have_spells(frame, step_s) for frame in frames):
            return frames, []
        counts = pl.concat(
            frame.select("row", "station", "utc", "time", vehicles=usable_counts(frame) * vehicles_per_count)
            for frame in frames
        ).drop_nulls()
        names, days = counts["station"].unique().sort(), counts["time"].dt.date().n_unique()
        streams = counts["station"].cast(pl.Enum(names)).to_physical().to_numpy()
        lanes = np.unique([lane_of(name) for name in names], return_inverse=True)[1][streams]
        of_lanes = self._spells_of(lanes, counts, step_s)
        spells = {spell for spell, _ in of_lanes}
        closures = closures_among(spells, days) if self.known_closures is None else spells & self.known_closures
        self.spells, self.closures = self.spells | spells, self.closures | closures
        is_dead, is_explained = np.zeros(counts.height, dtype=bool), np.zeros(counts.height, dtype=bool)
        for spell, rows in of_lanes:
            is_dead[rows], is_explained[rows] = spell.is_suspect and spell not in closures, spell.is_suspect
        others = counts.filter(~is_explained)
        notes = _quiet_class(others, self._spells_of(streams[~is_explained], others, step_s), days, label)
        if closures:
            text = (
                "{file}: its counts are zero at the same hours of several days. That is taken for a closure, and kept."
            )
            notes.append(note("info", "data", text, file=label))
        if is_dead.any():
            dead = counts.filter(is_dead).select("station", "utc", dead=True).unique()
            frames = [frame.join(dead, on=["station", "utc"], how="left", maintain_order="left") for frame in frames]
            frames = [set_aside(frame, pl.col("dead"), "dead_counter").drop("dead") for frame in frames]
        return frames, notes


def _quiet_class(counts: pl.DataFrame, spells: list[tuple[Spell, np.ndarray]], days: int, label: str) -> list[Note]:
    """A ban keeps its hours as a closure does."""
    bans = closures_among([spell for spell, _ in spells], days)
    quiet = [rows for spell, rows in spells if spell.is_suspect and spell not in bans]
    if not quiet:
        return []
    text = (
        "{file}: {column} is zero for long from line {line} on, while other traffic goes on. It is kept. If its "
        "detector was dead, leave that time out with `exclude`."
    )
    first = counts[np.concatenate(quiet)].sort("row", maintain_order=True).head(1)
    return [
        note(
            "warning",
            "data",
            text,
            file=label,
            column=stream_fields(first["station"])["label"][0],
            line=first["row"][0],
        )
    ]
