"""Signs in a file that the campaign file may have overlooked something."""

import re

import polars as pl

from ..analysis.errors import InputError
from ..analysis.notes import Note, note
from .campaign.column_names import channel_of, role_of
from .campaign.file_settings import Log, Traffic
from .layout.kinds import Kind
from .layout.table import Piece
from .time.bulk_parsing import cell, stamp_texts
from .time.preamble import text_of


def overlooked(piece: Piece, block: Log | Traffic, used: set[str], label: str) -> list[Note]:
    notes, header, head = [], piece.header, piece.frame.head(5000)
    timed = piece.clock.columns.values()
    for column in (c for c in header.columns if c.name not in used and c not in timed):
        role = role_of(column.name)
        if role == "status" and head.select(cell(head, column.index).n_unique()).item() > 1:
            text = "{file}: {column} looks like a status, but is not used. See `status_column` and `status_ok`."
            notes.append(note("warning", "data", text, file=label, column=column.name))
        is_number = header.body[0].kinds[column.index : column.index + 1] == [Kind.NUMBER]
        is_wide = isinstance(block, Traffic) and not block.class_column and column.name not in block.ignore
        if (
            is_wide
            and is_number
            and column.heading
            and role in (None, "count", "class")
            and not channel_of(column.name)
        ):
            text = "{file}: the column {column} is not counted as traffic. If it holds vehicles, add it to `counts`."
            notes.append(note("info", "data", text, file=label, column=column.name))
    as_text = "number" not in piece.clock.columns and all(f"c{column.index}" in head.columns for column in timed)
    has_24 = as_text and stamp_texts(head, piece.clock).str.contains(r"[ T]24:00").any()
    if block.stamp is None and (has_24 or re.search("hour ending|time ending", text_of(header.preamble))):
        text = '{file}: its stamps seem to mark the end of each interval, but were read as starts. See `stamp = "end"`.'
        notes.append(note("warning", "data", text, file=label))
    return notes


def refuse_mixed_series(piece: Piece, used: set[str], label: str, repeats: float, remedy: str) -> None:
    """Rows that share a stamp but differ in a label are several series, not one fast one."""
    frame = piece.frame.filter(pl.col("time").is_not_null()).head(5000)
    keys = [
        c
        for c in piece.header.columns
        if c.name in used and role_of(c.name) in ("station", "class", "direction", "lane")
    ]
    for column in piece.header.columns:
        if column.name in used or column in piece.clock.columns.values():
            continue
        labels = frame.select(
            "time", *[cell(frame, c.index).alias(f"k{c.index}") for c in keys], label=cell(frame, column.index)
        )
        distinct = labels["label"].n_unique()
        named = (
            role_of(column.name) in ("station", "direction", "lane")
            or labels["label"].cast(pl.Float64, strict=False).count() == 0
        )
        apart = labels.n_unique() > 0.99 * labels.height
        if 1 < distinct < frame.height / 2 and (
            (apart and distinct <= 2 * repeats)
            or (
                named and labels.n_unique() > 1.5 * labels.drop("label").n_unique() and role_of(column.name) != "status"
            )
        ):
            cause = f"several rows share each time and differ in {column.name!r}"
            raise InputError(piece.header.place(label), cause, remedy)
