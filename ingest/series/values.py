"""A column of text as numbers, with a reason for every cell that is not one."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

import polars as pl

from ...analysis.errors import InputError
from ...analysis.notes import note
from ..layout.header import Column
from ..layout.regular import may_part_thousands
from ..layout.table import Piece, Table
from ..units import known_unit
from .fault_values import may_hold_codes, recognised_codes

_BLANK_WORDS = ["nan", "na", "n/a", "#n/a", "#н/д", "null", "none", "-", "--", "---", "—", "–", "/", "н/д", "无"]
# What monitoring systems write beside a reading that is in order.
_NORMAL_MARKS = ["n", "(n)", "[n]", "ok", "(ok)", "正常", "(正常)", "норма", "(норма)"]
_GLUED = r"^\s*[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?\s*([^\d\s.,:/-].*?)\s*$"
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
    timed = {column.index for column in piece.clock.all_columns}
    return _mark_in(frozenset(c for row in piece.header.body[:200] for i, c in enumerate(row.cells) if i not in timed))


@lru_cache(maxsize=8)
def _mark_in(cells: frozenset[str]) -> str | None:
    marks = [mark for mark in ".," if _plain_decimals(pl.Series(list(cells), dtype=pl.String), mark)]
    return marks[0] if len(marks) == 1 else None


def glued_units(texts: pl.Series) -> pl.Series | None:
    """The unit that stands after each number, if most cells have one."""
    if texts.dtype != pl.String or texts.head(200).cast(pl.Float64, strict=False).count() == texts.head(200).count():
        return None
    tails = texts.str.extract(_GLUED)
    units = {tail: known_unit(tail) for tail in tails.drop_nulls().unique().head(50)}
    glued = tails.replace_strict(units, default=None, return_dtype=pl.String) if units else tails
    return glued if 2 * glued.count() > texts.str.contains(r"\d").sum() else None


def _stripped(texts: pl.Series, stated: list[str]) -> pl.Series:
    """Without the stated marks, and without a unit or a mark of good order. Any other mark leaves its cell text."""
    if not stated and not texts.str.contains(r"\d\s*[^\d\s.,]").any():
        return texts
    texts = texts.str.replace(r'^="(.*)"$', "$1")
    for mark in map(re.escape, stated):
        texts = texts.str.replace(rf"^\s*{mark}|{mark}\s*$".replace(r"\ ", " "), "")
    tails = texts.str.extract(_GLUED)
    is_normal = tails.str.normalize("NFKC").str.to_lowercase().is_in(_NORMAL_MARKS).fill_null(False)
    if (units := glued_units(texts)) is not None:
        is_normal |= units.is_not_null()
    elif 2 * is_normal.sum() <= texts.str.contains(r"\d").sum():
        return texts
    return texts.str.strip_chars().str.strip_suffix(tails.fill_null("")).zip_with(is_normal, texts)


def _parts_thousands(texts: pl.Series, mark: str) -> bool:
    """Whether cells such as 1.040 stand among whole numbers in the hundreds, and so are far nearer to them as 1040."""
    is_grouped = texts.str.contains(_GROUPED.format(mark=re.escape(mark))).fill_null(False)
    if not is_grouped.any() or _plain_decimals(texts, mark):
        return False
    whole = texts.filter(texts.str.contains(r"^\d+$")).cast(pl.Float64)
    grouped = texts.filter(is_grouped).str.replace_all(mark, "", literal=True).cast(pl.Float64)
    return (
        len(whole) > 0
        and 100 <= whole.to_numpy().max() < 1000
        and grouped.to_numpy().min() < 20 * whole.to_numpy().max()
    )


def _tidied(texts: pl.Series, table: Table, piece: Piece, name: str) -> pl.Series:
    """Numbers with other digits, signs, spaces or marks, rewritten as polars reads them."""
    texts = _stripped(texts, table.layout.strip)
    texts = texts.str.normalize("NFKC").str.strip_chars(" \t'").str.replace(r"^[−–]", "-")
    spaced = texts.str.contains(r"^[-+]?\d{1,3}([ '’]\d{3})+([.,]\d+)?$").fill_null(False)
    texts = texts.str.replace_all(r"[ '’]", "").zip_with(spaced, texts)
    marks_used = [mark for mark in ".," if _plain_decimals(texts, mark)]
    mark = table.layout.decimal or (marks_used[0] if len(marks_used) == 1 else decimal_mark(table, piece))
    for thousands, other in [] if table.layout.decimal or marks_used else [".,", ",."]:
        if _parts_thousands(texts, thousands):
            text = "{file}: the {mark} in {column} is taken to part thousands. `decimal` settles that."
            table.notes.append(note("warning", "data", text, file=table.label, mark=repr(thousands), column=name))
            table.guessed["decimal"] = other
            return texts.str.replace_all(thousands, "", literal=True)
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


@cache
def _declared(missing: tuple[str, ...]) -> list[float]:
    return (
        pl.Series(missing, dtype=pl.String).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls().to_list()
    )


def _numbers(table: Table, piece: Piece, texts: pl.Series, name: str) -> pl.Series:
    if texts.dtype == pl.Float64:
        return texts
    numbers = texts.cast(pl.Float64, strict=False)
    comma_file = table.grid.separator not in (None, ",") or table.layout.decimal
    is_plain = numbers.null_count() == texts.null_count() and not (comma_file and decimal_mark(table, piece) == ",")
    if is_plain and not (table.grid.text and may_part_thousands(numbers.drop_nulls().to_numpy())):
        return numbers
    return _tidied(texts, table, piece, name).cast(pl.Float64, strict=False)


def _reasons(texts: pl.Series, numbers: pl.Series, codes: list[float], missing: list[str]) -> pl.Series:
    text, number = pl.col("text").str.strip_chars(), pl.col("number")
    if texts.dtype == pl.Float64:
        text = pl.when(number.is_nan()).then(pl.lit("nan")).when(number.is_not_null()).then(pl.lit("a number"))
    reason = (
        pl.when(text.is_null() | (text == ""))
        .then(pl.lit("empty"))
        .when(number.is_in(codes) | text.is_in(missing))
        .then(pl.lit("missing_code"))
        .when(number.is_finite())
        .then(None)
        .when(text.str.to_lowercase().is_in(_BLANK_WORDS))
        .then(pl.lit("missing_code"))
        .when(text.str.contains(r"^[<＜≤]"))
        .then(pl.lit("below_detection"))
        .otherwise(pl.lit("text"))
    )
    return pl.DataFrame({"text": texts, "number": numbers}).select(reason=reason).to_series()


def cells_of(piece: Piece, column: Column) -> pl.Series:
    texts = piece.frame.get_column(f"c{column.index}", default=None)
    return pl.repeat(None, piece.frame.height, dtype=pl.String, eager=True) if texts is None else texts


def read_values(table: Table, piece: Piece, column: Column) -> Values:
    layout, texts = table.layout, cells_of(piece, column)
    numbers = _numbers(table, piece, texts, column.name)
    declared = [*_declared(tuple(layout.missing)), *column.missing]
    scaled = numbers if column.scale == 1 else numbers * column.scale
    # Beside blanks, every cell is a number that no missing-value code can be.
    if numbers.null_count() == texts.null_count() and len(array := numbers.drop_nulls().to_numpy()):
        low, high = float(array.min()), float(array.max())
        if low <= high and not may_hold_codes(low, high) and not any(low <= code <= high for code in declared):
            blanks = _EMPTY.gather(numbers.is_null().cast(pl.UInt32)) if numbers.has_nulls() else None
            return Values(texts, scaled, blanks)
    undeclared = numbers.filter(numbers.is_finite() & ~numbers.is_in(declared))
    codes = recognised_codes(undeclared) if layout.detect_missing else ()
    reasons = _reasons(texts, numbers, [*codes, *declared], layout.missing)
    kept = scaled.set(reasons.is_not_null(), None)
    return Values(texts, kept, reasons if kept.has_nulls() else None, codes)
