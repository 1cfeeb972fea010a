"""A frame's time columns as labelled times. `stamp_formats` gives the meaning; polars makes it fast."""

from datetime import timedelta

import polars as pl

from .stamp_formats import parse_stamp
from .time_columns import PARTS, SPREADSHEET_EPOCH, Clock

NAIVE = pl.Datetime("us")
_DATE_FORMATS = {
    "ymd": ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y年%m月%d日"),
    "dmy": ("%d.%m.%Y", "%d/%m/%Y", "%d-%m-%Y"),
    "mdy": ("%m/%d/%Y", "%m-%d-%Y"),
}
_CLOCK_FORMATS = (" %H:%M:%S", " %H:%M", "T%H:%M:%S", " %H:%M:%S%.f", "T%H:%M:%S%.f", " %I:%M:%S %p")


def cell(frame: pl.DataFrame, index: int) -> pl.Expr:
    return pl.col(f"c{index}") if f"c{index}" in frame.columns else pl.lit(None, pl.String)


def _number(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars().str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _after(seconds: pl.Expr, origin: object) -> pl.Expr:
    plausible = pl.when(seconds.abs() < 9.4e9).then(seconds)
    return pl.lit(origin, NAIVE) + (plausible * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))


def _time_of_day(frame: pl.DataFrame, index: int) -> pl.Expr:
    """A column of times of day, which may be dotted, day fractions, bare hours or digits run together."""
    text = cell(frame, index).str.strip_chars().str.replace(r"^1899-12-3[01] ", "")
    text = text.str.replace(r"^1900-01-01 00:00:00", "24:00:00")
    digits = frame.select(text.filter(text.str.contains(r"^\d+$")).str.len_chars().max()).item() or 0
    if frame.select(text.str.contains(r"^0[.,]\d{3,}$").any()).item():
        seconds = (_number(text) * 86400).round().cast(pl.Int64, strict=False)
        return pl.format("{}:{}:{}", seconds // 3600, seconds // 60 % 60, seconds % 60)
    if digits > 2:
        padded = text.str.zfill(4 if digits < 5 else 6).str.pad_end(6, "0")
        text = (
            pl.when(text.str.contains(r"^\d+$")).then(padded.str.replace(r"(..)(..)(..)", "$1:$2:$3")).otherwise(text)
        )
    text = text.str.replace(r"^(\d\d?)[.-](\d\d)[.-](\d\d)$", "$1:$2:$3").str.replace(r"^(\d\d?)[.-](\d\d)$", "$1:$2")
    return pl.when(text != "").then(text.str.replace(r"^(\d\d?)$", "$1:00"))


def stamp_texts(frame: pl.DataFrame, clock: Clock) -> pl.Series:
    """Each row's date and time as one text."""
    at = {role: cell(frame, column.index) for role, column in clock.columns.items()}
    if "stamp" in at:
        return frame.with_columns(text=at["stamp"])["text"]
    whole = {part: at[part].str.strip_chars().str.replace(r"[.,]0+$", "") for part in PARTS if part in at}
    if "date" in at:
        day = at["date"].str.strip_chars().str.replace(r"[ T]0?0:00(:00(\.0+)?)?$", "")
        serial = _after(_number(day) * 86400, SPREADSHEET_EPOCH).dt.strftime("%Y-%m-%d")
        day = pl.when(day.str.contains(r"^\d{5}$")).then(serial).otherwise(day)
    else:
        day = pl.format("{}年{}月{}日", whole.get("year", pl.lit(str(clock.year))), whole["month"], whole["day"])
    if "clock" in at:
        day = pl.concat_str(day, _time_of_day(frame, clock.columns["clock"].index), separator=" ")
    elif "hour" in at:
        day = pl.format("{} {}:{}:{}", day, *(whole.get(part, pl.lit("0")) for part in PARTS[3:]))
    return frame.with_columns(text=day)["text"]


def _fast(texts: pl.Series, clock: Clock) -> pl.Series:
    """The stamps that a fixed format reads. A format is trusted once it agrees with the reference."""
    probe = pl.concat([texts.head(3), texts.tail(3), texts.slice(len(texts) // 2, 1)]).drop_nulls()
    known = {text: parsed for text in probe if (parsed := parse_stamp(text, clock.order, clock.year))}
    if known and all(offset is None for _, offset in known.values()):
        for day in dict.fromkeys(_DATE_FORMATS[clock.order] + _DATE_FORMATS["ymd"]):
            for form in (day + of_day for of_day in _CLOCK_FORMATS):
                tried = pl.Series(list(known)).str.to_datetime(form, time_unit="us", strict=False)
                if tried.equals(pl.Series([time for time, _ in known.values()], dtype=NAIVE)):
                    return texts.str.to_datetime(form, time_unit="us", strict=False, cache=False)
    return pl.repeat(None, len(texts), dtype=NAIVE, eager=True)


def _counted(frame: pl.DataFrame, clock: Clock) -> pl.Series:
    text = cell(frame, clock.columns["number"].index)
    parts = text.str.extract_groups(r"^\s*(\d+):(\d\d):(\d\d(?:\.\d+)?)\s*$").struct
    in_hours = sum((parts.field(str(i)).cast(pl.Float64, strict=False) * 60 ** (3 - i) for i in (1, 2, 3)), pl.lit(0.0))
    seconds = _number(text) * clock.unit_s
    seconds = pl.coalesce(seconds, in_hours) if clock.form.startswith("elapsed") else seconds
    if clock.round_s:
        seconds = (seconds / clock.round_s).round() * clock.round_s
    return frame.with_columns(time=_after(seconds, clock.origin))["time"]


def labelled_times(frame: pl.DataFrame, clock: Clock) -> pl.DataFrame:
    """The frame with `time` as labelled (null where unreadable), and `offset_s` if any stamp states one."""
    if "number" in clock.columns:
        return frame.with_columns(time=_counted(frame, clock))
    texts = stamp_texts(frame, clock)
    times = _fast(texts, clock)
    # A fixed format takes 23 for the year 23, and a leap second for a time.
    early = times < SPREADSHEET_EPOCH + timedelta(days=2)
    times = times.set(early.fill_null(False), None) if early.any() else times
    if not times.has_nulls():
        return frame.with_columns(time=times)
    rest = texts.filter(times.is_null()).drop_nulls().unique()
    parsed = [(text, *p) for text in rest if (p := parse_stamp(text, clock.order, clock.year))]
    slow = pl.DataFrame(parsed, schema={"text": pl.String, "slow": NAIVE, "offset_s": pl.Int32}, orient="row")
    joined = frame.with_columns(text=texts, time=times).join(slow, on="text", how="left", maintain_order="left")
    joined = joined.with_columns(time=pl.coalesce("time", "slow")).drop("text", "slow")
    return joined if slow["offset_s"].count() else joined.drop("offset_s")
