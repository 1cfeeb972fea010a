"""A column of text as numbers, with a reason for every cell that is not one."""

import re
from dataclasses import dataclass
from functools import cache

import polars as pl

from ..analysis.errors import InputError
from .layout.table import Piece, Table

_BLANK_WORDS = ["nan", "na", "n/a", "#n/a", "#н/д", "null", "none", "-", "--", "---", "—", "–", "/", "н/д", "无"]
_CODES = (
    *(-99.0, -99.9, -99.99, -200.0, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0),
    *(-6999.0, -7999.0, -32767.0, -32768.0, 999.0, 999.9, 999.99, 6999.0, 7999.0, 9999.0, 9999.9, 9999.99),
    *(32767.0, 65535.0, 99999.0, 99999.9, 999999.0),
)
# A pressure can really stay at these for a whole file.
_PLAUSIBLE_ALONE = (999.0, 999.9, 99999.0)
_EMPTY = pl.Series([None, "empty"])
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+$"
_DECIMAL = r"^[-+]?\d*{mark}\d+([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class Values:
    """`numbers` is null exactly where `reasons` is not; `reasons` is none if every cell is a number."""

    texts: pl.Series
    numbers: pl.Series
    reasons: pl.Series | None
    codes: tuple[float, ...] = ()


def _plain_decimals(texts: pl.Series, mark: str) -> bool:
    """Whether some cell uses the mark in a way that cannot be a thousands separator."""
    pattern = re.escape(mark)
    decimal = texts.str.contains(_DECIMAL.format(mark=pattern)) & ~texts.str.contains(_GROUPED.format(mark=pattern))
    return bool(decimal.any() or texts.str.contains(rf"^[-+]?\d+([.,]\d{{3}})+{pattern}\d\d?$").any())


def decimal_mark(table: Table, piece: Piece) -> str | None:
    """The file's decimal mark, as set or as its first rows show it."""
    if table.layout.decimal:
        return table.layout.decimal
    timed = {column.index for column in piece.clock.columns.values()}
    cells = [c for row in piece.header.body[:200] for i, c in enumerate(row.cells) if i not in timed]
    marks = [mark for mark in ".," if _plain_decimals(pl.Series(cells, dtype=pl.String), mark)]
    return marks[0] if len(marks) == 1 else None


def _tidied(texts: pl.Series, table: Table, piece: Piece, name: str) -> pl.Series:
    """Numbers with other digits, signs, spaces or marks, rewritten as polars reads them."""
    texts = texts.str.normalize("NFKC").str.strip_chars(" \t'").str.replace(r"^[−–]", "-")
    spaced = texts.str.contains(r"^[-+]?\d{1,3}([ '’]\d{3})+([.,]\d+)?$").fill_null(False)
    texts = texts.str.replace_all(r"[ '’]", "").zip_with(spaced, texts)
    marks_used = [mark for mark in ".," if _plain_decimals(texts, mark)]
    file_mark = decimal_mark(table, piece)
    mark = table.layout.decimal or (marks_used[0] if len(marks_used) == 1 else file_mark)
    has_comma = texts.str.contains(r"^[-+]?[\d.]*,\d").any()
    if mark is None and table.grid.separator == ";" and has_comma and not marks_used:
        mark = ","
    commas, dots = (texts.str.contains(_GROUPED.format(mark=m)).fill_null(False) for m in (",", r"\."))
    doubtful = commas if mark is None else dots if mark == "," and not marks_used and not table.layout.decimal else None
    if doubtful is not None and doubtful.any():
        at = doubtful.arg_true()[0]
        cause = f"{texts[at]!r} in {name!r} has either a decimal mark or a thousands separator"
        raise InputError(f"{table.label}, line {piece.frame['row'][at]}", cause, 'State `decimal` as "," or "."')
    group, point = (r"\.", ",") if mark == "," else (",", r"\.")
    grouped = texts.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({point}\d+)?$").fill_null(False)
    return texts.str.replace_all(group, "").zip_with(grouped, texts).str.replace(",", ".", literal=True)


def _recognised_codes(numbers: pl.Series) -> tuple[float, ...]:
    """Usual missing-value codes that lie over twice as far out as every other value."""
    if numbers.is_between(-99, 999, closed="none").all():
        return ()
    is_code = numbers.is_in(list(_CODES)) | (numbers.abs() > 1e30)
    others = numbers.filter(~is_code).to_numpy()
    present = numbers.filter(is_code).unique().sort().to_list()
    if not len(others):
        return tuple(code for code in present if code not in _PLAUSIBLE_ALONE)
    return tuple(c for c in present if (c < 2 * min(others.min(), 0) if c < 0 else c > 2 * max(others.max(), 0)))


@cache
def _declared(missing: tuple[str, ...]) -> list[float]:
    return (
        pl.Series(missing, dtype=pl.String).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls().to_list()
    )


def read_values(table: Table, piece: Piece, index: int, name: str) -> Values:
    frame, layout = piece.frame, table.layout
    texts = frame.get_column(f"c{index}", default=None)
    if texts is None:
        texts = pl.repeat(None, frame.height, dtype=pl.String, eager=True)
    is_parsed = texts.dtype == pl.Float64
    numbers = texts if is_parsed else texts.cast(pl.Float64, strict=False)
    comma_file = not is_parsed and (table.grid.separator not in (None, ",") or layout.decimal)
    if numbers.null_count() > texts.null_count() or (comma_file and decimal_mark(table, piece) == ","):
        numbers = _tidied(texts, table, piece, name).cast(pl.Float64, strict=False)
    # Beside blanks, every cell is a number that no missing-value code can be.
    if numbers.null_count() == texts.null_count() and len(array := numbers.drop_nulls().to_numpy()):
        low, high = array.min(), array.max()
        if -99 < low <= high < 999 and not any(low <= code <= high for code in _declared(tuple(layout.missing))):
            blanks = _EMPTY.gather(numbers.is_null().cast(pl.UInt32)) if numbers.has_nulls() else None
            return Values(texts, numbers, blanks)
    codes = _recognised_codes(numbers.filter(numbers.is_finite())) if layout.detect_missing else ()
    codes = tuple(code for code in codes if code not in _declared(tuple(layout.missing)))
    text, number = pl.col("text").str.strip_chars(), pl.col("number")
    if is_parsed:
        text = pl.when(number.is_nan()).then(pl.lit("nan")).when(number.is_not_null()).then(pl.lit("a number"))
    reason = (
        pl.when(text.is_null() | (text == ""))
        .then(pl.lit("empty"))
        .when(number.is_in([*codes, *_declared(tuple(layout.missing))]) | text.is_in(layout.missing))
        .then(pl.lit("missing_code"))
        .when(number.is_finite())
        .then(None)
        .when(text.str.to_lowercase().is_in(_BLANK_WORDS))
        .then(pl.lit("missing_code"))
        .when(text.str.contains(r"^[<＜≤]"))
        .then(pl.lit("below_detection"))
        .otherwise(pl.lit("text"))
    )
    frame = pl.DataFrame({"text": texts, "number": numbers}).with_columns(reason=reason)
    kept = frame.select(pl.when(pl.col("reason").is_null()).then("number")).to_series()
    return Values(texts, kept, frame["reason"] if kept.has_nulls() else None, codes)
