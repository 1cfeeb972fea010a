"""A column of text as numbers, with a reason for every cell that is not one."""

import re
from dataclasses import dataclass
from functools import cache

import polars as pl

from ...analysis.errors import InputError
from ..layout.header import Column
from ..layout.regular import may_part_thousands
from ..layout.table import Piece
from ..units import known_unit
from .fault_values import may_hold_codes, recognised_codes

BLANK_WORDS = ["nan", "na", "n/a", "#n/a", "#н/д", "null", "none", "-", "--", "---", "—", "–", "/", "н/д", "无"]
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
    # The mark that was taken to part thousands, though nothing but the size of the numbers shows it.
    thousands_mark: str | None = None


def _plain_decimals(texts: pl.Series, mark: str) -> bool:
    """Whether some cell uses the mark in a way that cannot be a thousands separator."""
    pattern = re.escape(mark)
    decimal = texts.str.contains(_DECIMAL.format(mark=pattern)) & ~texts.str.contains(_GROUPED.format(mark=pattern))
    return bool(decimal.any() or texts.str.contains(rf"^[-+]?\d+([.,]\d{{3}})+{pattern}\d\d?$").any())


def decimal_mark_in(cells: set[str]) -> str | None:
    """The one mark that some of the cells can only be using as a decimal mark."""
    texts = pl.Series(list(cells), dtype=pl.String)
    marks = [mark for mark in ".," if any(mark in cell for cell in cells) and _plain_decimals(texts, mark)]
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


def _tidied(texts: pl.Series, piece: Piece, name: str) -> tuple[pl.Series, str | None]:
    """Numbers with other digits, signs, spaces or marks, rewritten as polars reads them; and `thousands_mark`.

    A column whose own cells prove their decimal mark is read by that, unless the user gave one.
    """
    plan, given = piece.plan, piece.plan.settings.decimal
    texts = _stripped(texts, plan.settings.strip)
    texts = texts.str.normalize("NFKC").str.strip_chars(" \t'").str.replace(r"^[−–]", "-")
    spaced = texts.str.contains(r"^[-+]?\d{1,3}([ '’]\d{3})+([.,]\d+)?$").fill_null(False)
    texts = texts.str.replace_all(r"[ '’]", "").zip_with(spaced, texts)
    marks_used = [mark for mark in ".," if _plain_decimals(texts, mark)]
    mark = given or (marks_used[0] if len(marks_used) == 1 else plan["decimal"])
    for thousands in "" if given or marks_used else ".,":
        if _parts_thousands(texts, thousands):
            return texts.str.replace_all(thousands, "", literal=True), thousands
    if mark is None and plan.cells.separator == ";" and not marks_used and texts.str.contains(r"^[-+]?[\d.]*,\d").any():
        mark = ","
    commas, dots = (texts.str.contains(_GROUPED.format(mark=m)).fill_null(False) for m in (",", r"\."))
    doubtful = commas if mark is None else dots if mark == "," and not marks_used and not given else None
    if doubtful is not None and doubtful.any():
        at = doubtful.arg_true()[0]
        cause = f"{texts[at]!r} in {name!r} has either a decimal mark or a thousands separator"
        raise InputError(f"{plan.label}, line {piece.frame['row'][at]}", cause, 'State `decimal` as "," or "."')
    group, point = (r"\.", ",") if mark == "," else (",", r"\.")
    grouped = texts.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({point}\d+)?$").fill_null(False)
    return texts.str.replace_all(group, "").zip_with(grouped, texts).str.replace(",", ".", literal=True), None


@cache
def _declared(missing: tuple[str, ...]) -> list[float]:
    return (
        pl.Series(missing, dtype=pl.String).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls().to_list()
    )


def _numbers(piece: Piece, texts: pl.Series, name: str) -> tuple[pl.Series, str | None]:
    if texts.dtype == pl.Float64:
        return texts, None
    plan, numbers = piece.plan, texts.cast(pl.Float64, strict=False)
    is_comma_file = plan["decimal"] == "," and (plan.cells.separator not in (None, ",") or plan.settings.decimal)
    is_plain = numbers.null_count() == texts.null_count() and not is_comma_file
    if is_plain and not (plan.cells.separator and may_part_thousands(numbers.drop_nulls().to_numpy())):
        return numbers, None
    tidy, thousands_mark = _tidied(texts, piece, name)
    return tidy.cast(pl.Float64, strict=False), thousands_mark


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
        .when(text.str.to_lowercase().is_in(BLANK_WORDS))
        .then(pl.lit("missing_code"))
        .when(text.str.contains(r"^[<＜≤]"))
        .then(pl.lit("below_detection"))
        .otherwise(pl.lit("text"))
    )
    return pl.DataFrame({"text": texts, "number": numbers}).select(reason=reason).to_series()


def cells_of(piece: Piece, column: Column) -> pl.Series:
    texts = piece.frame.get_column(f"c{column.index}", default=None)
    return pl.repeat(None, piece.frame.height, dtype=pl.String, eager=True) if texts is None else texts


def read_values(piece: Piece, column: Column) -> Values:
    layout, texts = piece.plan.settings, cells_of(piece, column)
    numbers, thousands_mark = _numbers(piece, texts, column.name)
    declared = [*_declared(tuple(layout.missing)), *column.missing]
    scaled = numbers if column.scale == 1 else numbers * column.scale
    # Beside blanks, every cell is a number that no missing-value code can be.
    if numbers.null_count() == texts.null_count() and len(array := numbers.drop_nulls().to_numpy()):
        low, high = float(array.min()), float(array.max())
        if low <= high and not may_hold_codes(low, high) and not any(low <= code <= high for code in declared):
            blanks = _EMPTY.gather(numbers.is_null().cast(pl.UInt32)) if numbers.has_nulls() else None
            return Values(texts, scaled, blanks, (), thousands_mark)
    undeclared = numbers.filter(numbers.is_finite() & ~numbers.is_in(declared))
    codes = recognised_codes(undeclared) if layout.detect_missing else ()
    reasons = _reasons(texts, numbers, [*codes, *declared], layout.missing)
    kept = scaled.set(reasons.is_not_null(), None)
    return Values(texts, kept, reasons if kept.has_nulls() else None, codes, thousands_mark)
