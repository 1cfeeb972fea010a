"""A fast log's stamps in any form that ends in its minutes or seconds, such as `18.06.2023 8:05:30`.

Within an hour such stamps differ only in their last digits. So the general parser reads the first and the last stamp
of each run of rows, and the digits give the rest.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..layout.header import Column
from .clock import Clock
from .stamp_formats import parse_formatted, parse_stamp

if TYPE_CHECKING:
    import pyarrow as pa

# With shorter runs than this, the general reader is the quicker.
LEAST_ROWS_PER_RUN = 10
# The digits that change within a run, by how the stamp ends: the seconds that each stands for, from the left.
_TAILS = {r"\d:\d\d:\d\d$": (600, 60, 0, 10, 1), r"\d:\d\d$": (600, 60)}


def _cells(column: "pa.Array") -> tuple[np.ndarray, np.ndarray]:
    """Where each cell starts, with the end of the last; and all their bytes."""
    _, offsets, data = column.buffers()
    return np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset), np.frombuffer(data, np.uint8)


def _differs_from_above(column: "pa.Array", tail: int) -> np.ndarray | None:
    """Whether each cell, but for its last `tail` bytes, differs from the one above. None for erratic lengths."""
    offsets, data = _cells(column)
    lengths = np.diff(offsets)
    edges = [0, *(np.flatnonzero(lengths[1:] != lengths[:-1]) + 1).tolist(), len(column)]
    if lengths.min() <= tail or len(edges) > 2 + len(column) // LEAST_ROWS_PER_RUN:
        return None
    differs = np.zeros(len(column), bool)
    for first, end in pairwise(edges):
        width, cells = int(lengths[first]), data[offsets[first] : offsets[end]]
        unlike = cells[width:] != cells[:-width]
        unlike.reshape(-1, width)[:, width - tail :] = False
        differs[[first]] = True
        differs[first + 1 + np.flatnonzero(unlike) // width] = True
    return differs


@dataclass(frozen=True)
class HourlyRuns:
    clock: Clock
    seconds_per_digit: tuple[int, ...]

    @staticmethod
    def columns_of(clock: Clock) -> list[Column]:
        """Those whose cells, joined by spaces, are the stamp. None for a time that is put together in another way."""
        if clock.form == "as stated":
            return clock.formatted if len(clock.formatted) == len(clock.columns) else []
        roles = next((roles for roles in (["stamp"], ["date", "clock"]) if set(clock.columns) == set(roles)), [])
        return [] if clock.formats else [clock.columns[role] for role in roles]

    @classmethod
    def of(cls, first_stamp: str, clock: Clock) -> "HourlyRuns | None":
        return next((cls(clock, digits) for ending, digits in _TAILS.items() if re.search(ending, first_stamp)), None)

    def _parsed(self, columns: list["pa.Array"], row: int) -> datetime | None:
        text, clock = " ".join(column[row].as_py().decode().strip() for column in columns), self.clock
        if re.search(r"(?<![:\d])24:", text):  # Of this hour only the first moment is a time.
            return None
        parsed = (
            parse_formatted(text, clock.formats, clock.year)
            if clock.formats
            else parse_stamp(text, clock.order, clock.year)
        )
        return parsed[0] if parsed and parsed[1] is None else None

    def _seconds_in_the_hour(self, column: "pa.Array") -> np.ndarray | None:
        offsets, data = _cells(column)
        seconds = np.zeros(len(column), np.int32)
        for back, per_digit in zip(range(len(self.seconds_per_digit), 0, -1), self.seconds_per_digit, strict=True):
            digit = data.take(offsets[1:] - back) - np.uint8(ord("0") if per_digit else ord(":"))
            if digit.max() > {600: 5, 10: 5, 0: 0}.get(per_digit, 9):
                return None
            seconds += digit * np.int32(per_digit)
        return seconds

    def times(self, columns: list["pa.Array"]) -> np.ndarray | None:
        """Each row's time as labelled; none unless every row is as regular as that."""
        tails = [*[0] * (len(columns) - 1), len(self.seconds_per_digit)]
        changes = [_differs_from_above(column, tail) for column, tail in zip(columns, tails, strict=True)]
        if any(differs is None for differs in changes) or (seconds := self._seconds_in_the_hour(columns[-1])) is None:
            return None
        firsts = np.flatnonzero(np.any(changes, axis=0))  # pyright: ignore[reportArgumentType, reportCallIssue]
        lengths = np.diff(firsts, append=len(seconds))
        if len(firsts) > 2 + len(seconds) // LEAST_ROWS_PER_RUN:
            return None
        hours = []
        for rows in (firsts, firsts + lengths - 1):
            stamps = np.array([self._parsed(columns, row) for row in rows.tolist()], "datetime64[us]")
            hours.append(stamps - seconds[rows].astype("timedelta64[s]"))
        is_on_the_hour = (hours[0] == hours[0].astype("datetime64[h]")) & (hours[0] == hours[1])
        return np.repeat(hours[0], lengths) + seconds.astype("timedelta64[s]") if is_on_the_hour.all() else None
