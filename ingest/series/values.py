"""A column of text as numbers, with a reason for every cell that is no reading.

Some numbers are no readings either: an instrument's codes, its ceiling, and levels that are in another unit. The rules
and thresholds that find them are ours.
"""

import re
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import polars as pl

from ...analysis.common.arrays import known_values
from ...analysis.common.errors import InputError, at_line
from ...analysis.common.messages import Message, Number, Phrase
from ...analysis.common.notes import Note, note
from ..layout.header import Column
from ..layout.regular import may_part_thousands
from ..layout.table import Piece
from ..units import known_unit, units_of

_USUAL_CODES = (
    *(-99.0, -99.9, -99.99, -200.0, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0),
    *(-6999.0, -7999.0, -32767.0, -32768.0, 999.0, 999.9, 999.99, 6999.0, 7999.0, 9999.0, 9999.9, 9999.99),
    *(32767.0, 65535.0, 99999.0, 99999.9, 999999.0),
)
# A pressure can really stay at these for a whole file.
_PLAUSIBLE_ALONE = (999.0, 999.9, 99999.0)
# A full display (1999.9), one digit repeated (-8888), or a full register (255, 6553.5), wherever its point stands.
_DIGITS = [
    *(int(f"{first}{'9' * nines}") for first in "12349" for nines in range(2, 9)),
    *(int(digit * count) for digit in "5678" for count in range(3, 8)),
    *(2**bits + less for bits in (12, 15, 16, 24, 31, 32) for less in (-1, 0)),
]
_WITH_POINT = [digits / 10**places for digits, places in product(_DIGITS, range(5))]
_CODE_LIKE = frozenset(
    {value for value in _WITH_POINT if value > 9.9}
    | {-value for value in _WITH_POINT if value > 9.9}
    | {99.0, 127.0, 254.0, 255.0, 1023.0, 25.5, -9.0, -88.0, -77.0, -128.0}
)
# How far out a value must lie, in multiples of every other, and among how many different ones.
_FAR = 2
_VERY_FAR = 8
_FEWEST_OTHERS = 5
# In ppm or mg/m3 alike. Air near a road is hardly ever all under the first, or mostly over the second.
_USUAL_LEVELS = {
    "co": (0.02, 300.0),
    "no": (0.001, 100.0),
    "no2": (0.001, 20.0),
    "nox": (0.001, 120.0),
    "co2": (20.0, 60_000.0),
    "pm25": (0.001, 15.0),
    "pm10": (0.001, 25.0),
    "extinction": (2e-5, 0.1),
}

BLANK_WORDS = ["nan", "na", "n/a", "#n/a", "#н/д", "null", "none", "-", "--", "---", "—", "–", "/", "н/д", "无"]
# What monitoring systems write beside a reading that is in order.
_NORMAL_MARKS = ["n", "(n)", "[n]", "ok", "(ok)", "正常", "(正常)", "норма", "(норма)"]
_GLUED = r"^\s*[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?\s*([^\d\s.,:/-].*?)\s*$"
_EMPTY = pl.Series([None, "empty"])
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+$"
_DECIMAL = r"^[-+]?\d*{mark}\d+([eE][-+]?\d+)?$"


# --- Numbers that are no readings


def _beyond(code: float, others: np.ndarray, times: float) -> bool:
    if code < 0:
        return bool(code < times * min(others.min(), 0))
    return bool(code > times * max(others.max(), 0))


def _may_hold_codes(low: float, high: float) -> bool:
    return low <= -99 or high >= 999 or low in _CODE_LIKE or high in _CODE_LIKE


def _recognised_codes(numbers: pl.Series) -> tuple[float, ...]:
    """The missing-value codes among the numbers.

    A usual code must lie twice as far out as every other value. One that only looks like a code must also come again,
    or lie much further out.

    >>> _recognised_codes(pl.Series([3.1, 2.2, 4.5, 2.8, 3.0, 99.999, 99.999, -999]))
    (-999.0, 99.999)
    >>> _recognised_codes(pl.Series([110.0, 90, 120, 100, 95, 255]))
    ()
    """
    is_usual = numbers.is_in(list(_USUAL_CODES)) | (numbers.abs() > 1e30)
    is_code = is_usual | numbers.is_in(list(_CODE_LIKE))
    usual = numbers.filter(is_usual).unique().to_list()
    rest = numbers.filter(~is_usual).to_numpy()
    others = numbers.filter(~is_code).to_numpy()
    codes = []
    if len(np.unique(others[:1000])) >= _FEWEST_OTHERS:
        reach = np.abs(others)
        for code, count in numbers.filter(is_code & ~is_usual).value_counts().iter_rows():
            if _beyond(code, np.append(others, -reach.max()), _FAR if count > 1 else _VERY_FAR):
                codes.append(code)
        rest = rest[~np.isin(rest, codes)]
    if not len(rest):
        return tuple(sorted(code for code in usual if code not in _PLAUSIBLE_ALONE))
    return tuple(sorted([*codes, *(code for code in usual if _beyond(code, rest, _FAR))]))


def ceiling(numbers: pl.Series, label: str, column: str) -> list[Note]:
    """A warning of a highest value on which readings pile up, or a round one far above the rest.

    It may be real, so it is kept.

    Args:
        numbers: In the file's own unit.
        label, column: The file and the column, as messages name them.
    """
    values = known_values(numbers)
    top = float(values.max()) if len(values) else 0.0
    count = int(np.count_nonzero(values == top))
    is_round = bool(re.match(r"\d\.[05]00000e", f"{top:e}"))
    if top <= 0 or (count < 2 and not is_round):
        return []
    below = values[values < top]
    least_ratio = _FAR if count > 1 else _VERY_FAR
    is_apart = top > least_ratio * below.max(initial=0) > 0
    may_be_piled = count >= max(5, 0.002 * len(values))
    if not (is_apart or may_be_piled) or len(np.unique(below[:2000])) < 2 * _FEWEST_OTHERS:
        return []
    nearest = np.unique(below[below > 0.8 * top], return_counts=True)[1]
    is_piled = may_be_piled and count >= 4 * nearest.max(initial=0)
    if not (is_apart or is_piled):
        return []
    warning = note(
        "warning",
        "data",
        "readings_at_ceiling",
        (
            "{file}: {column} stands at {value}, its highest value, in {count} reading, as at an instrument's "
            "ceiling or fault. It is kept. To set it aside, list that value under `missing`.",
            "{file}: {column} stands at {value}, its highest value, in {count} readings, as at an instrument's "
            "ceiling or fault. They are kept. To set them aside, list that value under `missing`.",
        ),
        file=label,
        column=column,
        value=f"{top:g}",  # It is copied into `missing`, where a decimal comma would part two numbers.
        count=count,
    )
    return [warning]


def implausible_level(numbers: pl.Series, channel: str, unit: str, label: str, column: str) -> list[Note]:
    """A warning of readings that no air has, but that would be usual a thousand times larger or smaller.

    That is what mg/m3 under a heading of ug/m3 look like.

    Args:
        numbers: In `unit`, before any calibration.
        channel: What they measure, such as "co".
        unit: That in which they are read.
        label, column: The file and the column, as messages name them.
    """
    values = numbers.to_numpy()[:: max(1, len(numbers) // 500)]
    values = values[np.isfinite(values)]
    if channel not in _USUAL_LEVELS or unit not in units_of(channel) or len(values) < _FEWEST_OTHERS:
        return []
    low, high = _USUAL_LEVELS[channel]
    scale = units_of(channel)[unit][1]
    middle, top = np.sort(values)[[len(values) // 2, len(values) * 19 // 20]]
    is_too_low = 0 < top * scale < low <= 1000 * top * scale
    is_too_high = middle * scale > high >= middle * scale / 1000
    if not (is_too_low or is_too_high):
        return []
    warning = note(
        "warning",
        "data",
        "level_implausible_for_unit",
        "{file}: {column} is about {value} {unit}, which no air near a road is. If it is really in another unit, "
        "correct `unit`, or give the channel `gain = {gain}` where the heading is wrong. `gain = 1` confirms it "
        "as it is.",
        file=label,
        column=column,
        value=Number(middle, ".3g"),
        unit=Phrase(unit),
        gain="1000" if is_too_low else "0.001",  # Part of a setting, and so the same in every language.
    )
    return [warning]


# --- Text as numbers


@dataclass(frozen=True)
class Values:
    """One column of a piece, read.

    Attributes:
        texts: The cells as written; already numbers if the fast parser read them.
        numbers: In the file's own unit. They are null exactly where `reasons` is not.
        reasons: Why each cell is no reading; none if every cell is one.
        codes: The missing-value codes that were detected.
        thousands_mark: The mark that was taken to part thousands, though nothing but the size of the numbers shows it.
    """

    texts: pl.Series
    numbers: pl.Series
    reasons: pl.Series | None
    codes: tuple[float, ...] = ()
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
    units = glued_units(texts)
    if units is not None:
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
    if whole.is_empty():
        return False
    largest = whole.to_numpy().max()
    return 100 <= largest < 1000 and grouped.to_numpy().min() < 20 * largest


def _refuse_ambiguous_mark(texts: pl.Series, mark: str, piece: Piece, name: str) -> None:
    is_ambiguous = texts.str.contains(_GROUPED.format(mark=re.escape(mark))).fill_null(False)
    if is_ambiguous.any():
        at = is_ambiguous.arg_true()[0]
        cause = Message(
            "decimal_mark_ambiguous",
            "{cell!r} in {column!r} has either a decimal mark or a thousands separator",
            cell=texts[at],
            column=name,
        )
        remedy = Message("state_decimal_mark", 'State `decimal` as "," or "."')
        raise InputError(at_line(piece.plan.label, piece.frame["row"][at]), cause, remedy)


def _tidied(texts: pl.Series, piece: Piece, name: str) -> tuple[pl.Series, str | None]:
    """Numbers with other digits, signs, spaces or marks, rewritten as polars reads them; and `thousands_mark`.

    A column whose own cells prove their decimal mark is read by that, unless the user gave one.
    """
    plan = piece.plan
    given = plan.settings.decimal
    texts = _stripped(texts, plan.settings.strip)
    texts = texts.str.normalize("NFKC").str.strip_chars(" \t'").str.replace(r"^[−–]", "-")
    spaced = texts.str.contains(r"^[-+]?\d{1,3}([ '’]\d{3})+([.,]\d+)?$").fill_null(False)
    texts = texts.str.replace_all(r"[ '’]", "").zip_with(spaced, texts)
    marks_used = [mark for mark in ".," if _plain_decimals(texts, mark)]
    mark = given or (marks_used[0] if len(marks_used) == 1 else plan["decimal"])
    is_unproved = not given and not marks_used
    if is_unproved:
        for thousands in ".,":
            if _parts_thousands(texts, thousands):
                return texts.str.replace_all(thousands, "", literal=True), thousands
    if mark is None and plan.cells.separator == ";" and not marks_used and texts.str.contains(r"^[-+]?[\d.]*,\d").any():
        mark = ","
    if mark is None:
        _refuse_ambiguous_mark(texts, ",", piece, name)
    elif mark == "," and is_unproved:
        _refuse_ambiguous_mark(texts, ".", piece, name)
    group, point = (r"\.", ",") if mark == "," else (",", r"\.")
    grouped = texts.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({point}\d+)?$").fill_null(False)
    return texts.str.replace_all(group, "").zip_with(grouped, texts).str.replace(",", ".", literal=True), None


@cache
def _declared(missing: tuple[str, ...]) -> list[float]:
    texts = pl.Series(missing, dtype=pl.String).str.replace(",", ".")
    return texts.cast(pl.Float64, strict=False).drop_nulls().to_list()


def _numbers(piece: Piece, texts: pl.Series, name: str) -> tuple[pl.Series, str | None]:
    if texts.dtype == pl.Float64:
        return texts, None
    plan = piece.plan
    numbers = texts.cast(pl.Float64, strict=False)
    is_comma_file = plan["decimal"] == "," and (plan.cells.separator not in (None, ",") or plan.settings.decimal)
    is_plain = numbers.null_count() == texts.null_count() and not is_comma_file
    if is_plain and not (plan.cells.separator and may_part_thousands(known_values(numbers))):
        return numbers, None
    tidy, thousands_mark = _tidied(texts, piece, name)
    return tidy.cast(pl.Float64, strict=False), thousands_mark


def _reasons(texts: pl.Series, numbers: pl.Series, codes: list[float], missing: list[str]) -> pl.Series:
    text = pl.col("text").str.strip_chars()
    number = pl.col("number")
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
    """A column's cells as they stand in the piece; all null if no row reaches so far."""
    texts = piece.frame.get_column(f"c{column.index}", default=None)
    return pl.repeat(None, piece.frame.height, dtype=pl.String, eager=True) if texts is None else texts


def read_values(piece: Piece, column: Column) -> Values:
    """A column of a piece as numbers, by the plan's `decimal`, `strip`, `missing` and `detect_missing`."""
    layout = piece.plan.settings
    texts = cells_of(piece, column)
    numbers, thousands_mark = _numbers(piece, texts, column.name)
    declared = [*_declared(tuple(layout.missing)), *column.missing]
    scaled = numbers if column.scale == 1 else numbers * column.scale
    # Beside blanks, every cell is a number that no missing-value code can be.
    if numbers.null_count() == texts.null_count() and numbers.count():
        array = known_values(numbers)
        low, high = float(array.min()), float(array.max())
        if low <= high and not _may_hold_codes(low, high) and not any(low <= code <= high for code in declared):
            blanks = _EMPTY.gather(np.isnan(numbers.to_numpy()).astype(np.uint32)) if numbers.has_nulls() else None
            return Values(texts, scaled, blanks, (), thousands_mark)
    undeclared = numbers.filter(numbers.is_finite() & ~numbers.is_in(declared))
    codes = _recognised_codes(undeclared) if layout.detect_missing else ()
    reasons = _reasons(texts, numbers, [*codes, *declared], layout.missing)
    kept = scaled.set(reasons.is_not_null(), None)
    return Values(texts, kept, reasons if kept.has_nulls() else None, codes, thousands_mark)
