"""Dates that are written once, for all the rows under them."""

import polars as pl

from ..layout.header import row_of
from ..layout.kinds import Kind
from .clock import Clock
from .preamble import dates_in
from .stamp_formats import split_stamp

# What stands for "as above": nothing, dashes, quotes, or the words.
DITTO = r"[\s\-–—_.\x22'″〃»]*|同上|то же|ditto"
_TIME_OF_DAY = r"^\s*(1899-12-3[01] )?[\d.,]+(:\d\d)*([\s\-~–]+\d\d?:?\d\d)?\D{0,5}$"
MAX_DATED_LINES = 50_000


def filled_down(text: pl.Expr, before: str | None) -> pl.Expr:
    is_ditto = text.is_null() | text.str.contains(f"^({DITTO})$")
    return pl.when(~is_ditto).then(text).forward_fill().fill_null(pl.lit(before, pl.String))


def _dated_lines(frame: pl.DataFrame, at: str) -> pl.DataFrame:
    """The lines that give a date where a time of day should be: each with it, and its time of day if it has one."""
    others = frame.filter(
        ~pl.col(at).str.contains(_TIME_OF_DAY).fill_null(False) | pl.col(at).str.contains(r"\d\.\d+\.\d{4}")
    )
    lines = []
    for row in map(row_of, others.select("row", pl.col(r"^c\d+$")).head(MAX_DATED_LINES).iter_rows()):
        own = row.cell(int(at[1:]))
        stamp, days = split_stamp(own), dates_in(" ".join(row.cells))
        has_numbers = Kind.NUMBER in row.kinds[1:] and row.kinds.count(Kind.NUMBER) > row.kinds.count(Kind.TEXT) - 2
        if stamp and stamp.day and stamp.clock_s is not None and has_numbers:
            minutes, seconds = divmod(stamp.clock_s, 60)
            lines.append((row.number, stamp.day, f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}", False))
        elif len(days) == 1:
            lines.append((row.number, days[0], None, not has_numbers))
    schema = {"row": pl.UInt32, "stated": pl.String, "of_day": pl.String, "is_band": pl.Boolean}
    return pl.DataFrame(lines, schema=schema, orient="row").unique("row")


def with_days(frame: pl.DataFrame, clock: Clock, day_before: str | None) -> pl.DataFrame:
    """Add `day`, each row's date as text, and `day_stated`. Lines that give nothing but a date are left out."""
    if not clock.carries_date:
        return frame
    names = [f"c{column.index}" for column in clock.columns.values()]
    frame = frame.with_columns(pl.lit(None, pl.String).alias(name) for name in names if name not in frame.columns)
    if "date" in clock.columns:
        text, others = pl.col(names[0]).str.strip_chars(), pl.col(r"^c\d+$").exclude(names[0])
        # A word such as "Total" is no date, and does not hold for the rows under it.
        stated = pl.when(text.str.contains(r"\d")).then(text)
        day = pl.when(text.str.contains(f"^({DITTO})$").not_()).then(text).otherwise(filled_down(stated, day_before))
        is_band = stated.is_not_null() & pl.all_horizontal(others.str.strip_chars().fill_null("") == "")
        frame = frame.with_columns(day=day, day_stated=stated.is_not_null(), is_band=is_band)
    else:
        frame = frame.join(_dated_lines(frame, names[0]), on="row", how="left", maintain_order="left")
        frame = frame.with_columns(
            pl.when(pl.col("stated").is_null()).then(names[0]).otherwise("of_day").alias(names[0]),
            day=filled_down(pl.col("stated"), day_before),
            day_stated=pl.col("stated").is_not_null(),
            is_band=pl.col("is_band").fill_null(False),
        ).drop("stated", "of_day")
    after_band = pl.col("day_stated") | pl.col("is_band").shift(fill_value=False)
    return frame.with_columns(day_stated=after_band).filter(~pl.col("is_band")).drop("is_band")
