"""Columns that say something of a value in the same row: what it is, its unit, and whether it is good."""

from dataclasses import dataclass

import polars as pl

from ..campaign.column_names import channel_of, folded, role_of, says, words_of
from ..layout.header import Column, Header
from ..layout.hour_columns import TIME_HEADING
from ..layout.kinds import Kind, kind_of
from ..layout.table import Piece
from ..time.bulk_parsing import cell
from ..units import known_unit

_TAG_WORDS = (
    r"\b(tag|var|variable|param|parameter|pollutant|species|signal|item|metric|component|measurand)s?(name|id)?\b"
    "|[测測监監][项項]|[项項]目|因子|[参參][数數]|变量|标签|位号|点名|污染物|параметр|тег|сигнал|показатель|веществ"
)
_VALUE_WORDS = r"\bval(ue)?s?\b|concentration|result|wert|[数數]值|[测測]值|[浓濃]度|^值$|量值|значение|величина"
_VALIDITY_WORDS = r"valid|有效|достоверн|годн"
_INVALID = r"^(-\d+|0|false|f|n|no|invalid|not valid|bad|无效|無效|否|нет|недостоверно)(\.0)?$"


def texts_of(piece: Piece, column: Column) -> pl.Series:
    text = cell(piece.frame, column.index).cast(pl.String).str.strip_chars().fill_null("")
    return piece.frame.with_columns(text=text)["text"]


def _is_of(kind: Kind, header: Header, column: Column) -> bool:
    cells = header.sample(column)[:40]
    return 2 * sum(kind_of(text) is kind for text in cells) > len(cells)


def number_columns(piece: Piece) -> list[Column]:
    """Those that could hold values."""
    untimed = [c for c in piece.header.columns if c not in piece.clock.all_columns and role_of(c.name) != "status"]
    return [c for c in untimed if _is_of(Kind.NUMBER, piece.header, c)]


@dataclass(frozen=True)
class Tags:
    """A table with a row for each quantity and time: one column names the quantity, and one holds its value."""

    tag: Column
    value: Column


def tags_of(piece: Piece) -> Tags | None:
    header = piece.header
    if Kind.TEXT not in header.body[0].kinds:
        return None
    named = [c for c in header.columns if says(_VALUE_WORDS, c.name) and not channel_of(c.name)]
    numbers = named or number_columns(piece)
    if len(numbers) != 1 or channel_of(numbers[0].name):
        return None
    labels = {
        c: {row.cell(c.index) for row in header.body}
        for c in header.columns
        if c not in (*piece.clock.all_columns, *numbers) and role_of(c.name) not in ("status", "unit")
        if _is_of(Kind.TEXT, header, c)
    }
    tags = [c for c in labels if any(map(channel_of, labels[c]))] or [c for c in labels if says(_TAG_WORDS, c.name)]
    if not tags and any(c.heading == TIME_HEADING for c in header.columns):
        tags = [c for c in labels if role_of(c.name) not in ("station", "direction", "lane", "class")]
    return Tags(max(tags, key=lambda c: len(labels[c])), numbers[0]) if tags else None


def unit_columns(piece: Piece) -> list[Column]:
    """A single letter is a unit only under a heading that says so."""
    columns = []
    for column in piece.header.columns:
        if column in piece.clock.all_columns or kind_of(piece.header.body[0].cell(column.index)) is Kind.NUMBER:
            continue
        cells = piece.header.sample(column)[:40]
        is_headed = role_of(column.name) == "unit"
        units = [text for text in cells if known_unit(text) and (is_headed or len(text) > 2)]
        if units and (is_headed or len(units) == len(cells)):
            columns.append(column)
    return columns


def _own_among(piece: Piece, column: Column, others: list[Column]) -> Column | None:
    """The one that bears the column's name, or else follows it with no other values between."""
    words, numbers = set(folded(words_of(column.name)).split()), number_columns(piece)
    for other in others:
        if words <= set(folded(words_of(other.name)).split()) or (
            not column.name.isascii() and column.name in other.name
        ):
            return other
    following = [c for c in others if c.index > column.index and not channel_of(c.name)]
    if following and not any(column.index < c.index < following[0].index for c in numbers):
        return following[0]
    return others[0] if len(others) == 1 and numbers in ([], [column]) else None


def unit_column_of(piece: Piece, column: Column, tags: Tags | None) -> Column | None:
    columns = unit_columns(piece)
    if tags and column == tags.value and len(columns) == 1:
        return columns[0]
    return _own_among(piece, column, columns) if columns else None


def invalid_rows(piece: Piece, column: Column) -> tuple[Column, pl.Series] | None:
    """The rows that a column headed as the validity of this one marks as not valid, in so many words."""
    headed = [c for c in piece.header.columns if says(_VALIDITY_WORDS, c.name) and not says("invalid", c.name)]
    validity = _own_among(piece, column, headed) if headed else None
    validity = validity or (headed[0] if len(headed) == 1 and not channel_of(headed[0].name) else None)
    if validity is None or validity == column:
        return None
    texts = texts_of(piece, validity).str.to_lowercase()
    is_invalid = texts.str.contains(_INVALID)
    # Where 0 is the usual entry, it may as well mean "no fault"; and N also stands for "normal".
    is_unclear = 2 * texts.is_in(["0", "n"]).sum() > len(texts)
    return None if is_unclear else (validity, is_invalid)
