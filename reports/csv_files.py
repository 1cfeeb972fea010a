"""Tables as CSV that a spreadsheet opens safely."""

import codecs

import polars as pl

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"
# Russian Excel splits on semicolons, and so heeds no quote: there a cell also starts after a semicolon or a line's end.
_LATER_FORMULA_START = r'([;\t\r\n])([ "]*[=+\-@])'


def csv_bytes(frame: pl.DataFrame, timezone: str | None, simulated: bool) -> bytes:
    """Text that a spreadsheet would run gets an apostrophe. Non-ASCII text gets the mark that Excel needs."""
    nested = [name for name, kind in frame.schema.items() if kind.is_nested() or kind in (pl.Duration, pl.Binary)]
    frame = frame.with_columns(
        pl.Series(n, [None if v is None else str(v) for v in frame[n].to_list()], pl.String) for n in nested
    )
    frame = frame.with_columns(
        pl.col(pl.String).str.replace(_FORMULA_START, "'$1").str.replace_all(_LATER_FORMULA_START, "$1'$2")
    )
    if timezone:
        frame = frame.with_columns(
            pl.col(pl.Datetime).dt.convert_time_zone(timezone).dt.strftime("%Y-%m-%d %H:%M:%S%:z")
        )
    data = (frame.with_columns(simulated=True) if simulated else frame).write_csv().encode()
    return data if data.isascii() else codecs.BOM_UTF8 + data
