"""A table with a column for each hour, turned into one with a row for each."""

import re
from dataclasses import dataclass
from itertools import pairwise

import polars as pl

from ..campaign.column_names import role_of
from ..time.stamp_formats import split_stamp
from .delimited import frame_of
from .header import Row
from .kinds import Kind

TIME_HEADING, VALUE_HEADING = "time of day", "value"
_BARE_HOUR = re.compile(r"(\d\d?)(?:\.0)?")
_MARKED_HOUR = re.compile(r"(?:[a-z]{1,5}[ _.]?(\d\d?))|(?:(\d\d?)\s?(?:[-~–]\s?\d\d?\s?)?(?:h|uhr|[时時点點]|ч\.?)?)")
# Unasked, bare numbers are hours only if all 24 are there, since classes and size bins are numbered too.
FEWEST_MARKED, FEWEST_BARE, FEWEST_ASKED = 4, 24, 2


def _minute_of_day(heading: str) -> int | None:
    """
    >>> [_minute_of_day(h) for h in ("07", "H07", "7-8", "7时", "07:15", "07:15-07:30", "0715", "CO")]
    [420, 420, 420, 420, 435, 435, 435, None]
    """
    text = re.sub(r"^(\d\d)([0-5]\d)(?:-\d{4})?$", r"\1:\2", heading.casefold())
    if match := _BARE_HOUR.fullmatch(text) or _MARKED_HOUR.fullmatch(text):
        hour = int(next(filter(None, match.groups())))
        return 60 * hour if hour <= 24 else None
    stamp = split_stamp(text)
    return round(stamp.clock_s / 60) if stamp and stamp.clock_s is not None and not stamp.day else None


def _hours_in(row: Row) -> dict[int, int]:
    """The longest run of evenly placed headings whose times rise by one step: each column with its minute."""
    minutes = [(i, minute) for i, cell in enumerate(row.cells) if (minute := _minute_of_day(cell)) is not None]
    runs: list[list[tuple[int, int]]] = []
    for before, after in pairwise(minutes):
        # The day's last column may be headed 00:00.
        after = (after[0], 1440) if after[1] == 0 and after == minutes[-1] else after
        step, run = (after[0] - before[0], after[1] - before[1]), runs[-1] if runs else []
        if run and run[-1] == before and step == (run[1][0] - run[0][0], run[1][1] - run[0][1]):
            run.append(after)
        elif step[1] > 0:
            runs.append([before, after])
    return dict(max(runs, key=len, default=[]))


@dataclass(frozen=True)
class HourColumns:
    """`minutes` gives each hour's column its minute of the day."""

    heading_row: Row
    minutes: dict[int, int]

    @classmethod
    def find(cls, rows: list[Row], asked: bool) -> "HourColumns | None":
        for at, row in enumerate(rows):
            minutes = _hours_in(row) if len(row.cells) >= (FEWEST_ASKED if asked else FEWEST_MARKED) else {}
            is_clock = all(re.search(r"[:时時点點ч]|^\d+h$|^h(our|r)?\W?\d", row.cells[i].casefold()) for i in minutes)
            if len(minutes) < (FEWEST_ASKED if asked else FEWEST_MARKED if is_clock else FEWEST_BARE):
                continue
            if asked or (
                not any(map(_has_time_of_day, rows[at + 1 : at + 30])) and "hour" not in map(role_of, row.cells)
            ):
                return cls(row, minutes)
        return None

    def unfolded(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The other columns, then the time of day and the value. Lines that are no readings stay one row each."""
        columns = list(self.minutes)
        stride, width = columns[1] - columns[0], max(len(self.heading_row.cells), columns[-1] + 1)
        # Between two hours may stand a flag, which belongs to the hour before it.
        others = [i for i in range(width) if not columns[0] <= i < columns[-1] + stride]
        needed = (f"c{i}" for i in range(max(width, columns[-1] + stride)))
        frame = frame.with_columns(pl.lit(None, pl.String).alias(c) for c in needed if c not in frame.columns)

        def arranged(rows: pl.DataFrame, hour_cells: list[pl.Expr]) -> pl.DataFrame:
            cells = [*(pl.col(f"c{i}") for i in others), *hour_cells]
            return rows.select("row", *(cell.alias(f"c{i}") for i, cell in enumerate(cells)))

        is_heading = pl.all_horizontal(
            pl.col(f"c{i}").str.strip_chars().eq_missing(self.heading_row.cells[i]) for i in columns
        )
        has_values = pl.any_horizontal(pl.col(f"c{i}").str.contains(r"\d").fill_null(False) for i in columns)
        is_reading = (pl.col("row") > self.heading_row.number) & ~is_heading & has_values
        names = [TIME_HEADING, VALUE_HEADING, *(["status"] * (stride - 1))]
        pieces = [
            frame.filter(~is_reading & ~is_heading).select(pl.col("row"), *(f"c{i}" for i in range(min(width, 8)))),
            arranged(frame.filter(is_heading), [pl.lit(name) for name in names]),
        ]
        for column, minute in self.minutes.items():
            cells = [pl.lit(f"{minute // 60:02}:{minute % 60:02}"), *(pl.col(f"c{column + i}") for i in range(stride))]
            pieces.append(arranged(frame.filter(is_reading), cells))
        return pl.concat([frame_of([]), *pieces], how="diagonal").sort("row", maintain_order=True)


def _has_time_of_day(row: Row) -> bool:
    stamps = (split_stamp(c) for c, kind in zip(row.cells, row.kinds, strict=True) if kind in (Kind.STAMP, Kind.CLOCK))
    return any(stamp and stamp.clock_s for stamp in stamps)
