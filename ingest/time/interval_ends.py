"""Whether a table's stamps mark the ends of their intervals, where the campaign file does not say."""

from dataclasses import dataclass, field

import polars as pl

from ...analysis.notes import Note, note
from ..layout.hour_columns import TIME_HEADING
from ..layout.table import Piece
from .bulk_parsing import stamp_texts
from .statements import says_ends


@dataclass(frozen=True)
class Ends:
    """`short_s` is how far an end is written before the next start, as 06:14 is for 06:15."""

    are_ends: bool = False
    short_s: int = 0
    notes: list[Note] = field(default_factory=list)


def _short_s(times: pl.Series, step_s: float) -> int:
    seconds = times.drop_nulls().head(2000).dt.epoch("s").to_numpy()
    for short_s in (1, 60):
        if (
            step_s >= 5 * short_s
            and step_s.is_integer()
            and ((seconds + short_s) % int(min(step_s, 3600)) == 0).mean() > 0.9
        ):
            return short_s
    return 0


def interval_ends(piece: Piece, step_s: float, label: str) -> Ends:
    """A heading or a preamble may say so, and hours numbered from 1 to 24 do. A lone 24:00 only suggests it."""
    head, clock = piece.frame.head(5000), piece.clock
    if says_ends(piece.header, clock):
        text = '{file} says that its stamps end their intervals, and is read so. `stamp = "end"` confirms that.'
        return Ends(True, _short_s(head["time"], step_s), [note("warning", "data", text, file=label)])
    as_text = all(f"c{column.index}" in head.columns for column in clock.columns.values())
    if "number" in clock.columns or clock.formats or not as_text:
        return Ends()
    texts = stamp_texts(head, clock)
    if not texts.str.contains(r"[ T]24:0").any():
        return Ends()
    of_day = clock.columns.get("hour") or clock.columns.get("clock")
    is_numbered = of_day and (
        of_day.heading == TIME_HEADING or all(c.isdigit() and len(c) < 3 for c in piece.header.sample(of_day))
    )
    if is_numbered and step_s == 3600 and not texts.str.contains(r"[ T]0?0:0").any():
        text = (
            '{file} numbers its hours from 1 to 24, so each is read as the end of its hour. Give `stamp = "end"`, so '
            "that this also holds for files that stop before 24."
        )
        return Ends(True, 0, [note("warning", "data", text, file=label)])
    return Ends(notes=[read_as_starts(label)])


def read_as_starts(label: str) -> Note:
    text = '{file}: its stamps seem to mark the end of each interval, but were read as starts. See `stamp = "end"`.'
    return note("warning", "data", text, file=label)
