"""What was detected in a table, as the settings that would say the same."""

import json
from datetime import date
from typing import Any

import polars as pl

from ..analysis.notes import note
from .campaign.column_names import channel_of
from .campaign.file_settings import DEFAULT_MAX_GAP_MIN
from .layout.table import Piece, Table
from .series.counters import looks_like_totals, names_a_count, silences
from .series.held_values import unevenness, unevenness_note
from .series.labels import number_columns, tags_of
from .series.values import decimal_mark, read_values
from .time.interval_ends import interval_ends
from .time.reading_length import usual_step_s
from .time.sample_ends import sample_end_in, samples_note
from .time.statements import stated_zone

# A wide table's series are checked on its first few columns.
CHECKED_COLUMNS = 12


def layout_of(table: Table, piece: Piece) -> dict[str, Any]:
    grid, clock, header, reason = table.grid, piece.clock, piece.header, table.times.order_reason
    return {
        "container": table.part.container,
        "sheet": table.part.sheet,
        "encoding": grid.text and (grid.text.encoding or "ascii"),
        "separator": grid.separator,
        "decimal": decimal_mark(table, piece),
        "header_row": header.row and header.row.number,
        "unit_row": header.unit_row and header.unit_row.number,
        "time_column": [column.name for column in clock.columns.values()],
        "time_form": clock.form,
        "date_order": (reason and f"{clock.order} ({reason})") or None,
        "year": clock.year,
        "utc_offset_s": clock.utc_offset_s,
        "interval_s": usual_step_s(piece.frame["time"]),
    }


def _zone_setting(table: Table, piece: Piece) -> dict[str, Any]:
    said = stated_zone(piece.header, piece.clock)
    offset_s = piece.clock.utc_offset_s
    if offset_s is None and said and said.is_firm:
        offset_s = said.offset_s
    elif offset_s is None and said and "offset_s" not in piece.frame.columns:
        text = "{file} mentions {zone}, but is read on the campaign's clock. If it keeps another, give its `timezone`."
        table.notes.append(note("warning", "data", text, file=table.label, zone=said.words))
    if offset_s is None or offset_s % 3600:
        return {}
    return {"timezone": f"UTC{offset_s // 3600:+d}" if offset_s else "UTC"}


def _series_settings(table: Table, piece: Piece) -> dict[str, Any]:
    """Ends of intervals, held values and running totals, as far as they show without knowing the channels."""
    head, settings = Piece(piece.header, piece.clock, piece.frame.head(5000)), {}
    if not (step_s := usual_step_s(head.frame["time"])):
        return settings
    if end := sample_end_in(piece):
        table.notes.append(samples_note(table.label, end.name))
        return {"end_column": piece.header.setting_for(end)}
    ends = interval_ends(head, step_s, table.label)
    table.notes += ends.notes
    if ends.are_ends:
        settings |= {"stamp": "end"} | ({"clock_offset_s": ends.short_s} if ends.short_s else {})
    if head.frame["time"].is_duplicated().any() or piece.clock.own or tags_of(piece):
        return settings
    values = {c.name: read_values(table, head, c).numbers for c in number_columns(piece)[:CHECKED_COLUMNS]}
    channels = {f"value {i}": numbers for i, (name, numbers) in enumerate(values.items()) if channel_of(name)}
    frame = head.frame.select("time", station=pl.lit(""), **channels)
    if channels and (kind := unevenness(frame, list(channels), step_s, DEFAULT_MAX_GAP_MIN)):
        table.notes.append(unevenness_note(kind, table.label))
        settings |= {"held": True} if kind == "on change" else {}
    in_order = head.frame["time"].arg_sort()
    counts = {name: numbers.gather(in_order) for name, numbers in values.items() if names_a_count(name)}
    return settings if channels or not counts else settings | _count_settings(table, counts, step_s)


def _count_settings(table: Table, counts: dict[str, pl.Series], step_s: float) -> dict[str, Any]:
    settings = {}
    for name, numbers in counts.items():
        are_totals, notes = looks_like_totals(numbers, name, table.label)
        table.notes += notes
        settings |= {"running_totals": True} if are_totals else {}
    if dead := silences(pl.DataFrame(counts).sum_horizontal().to_numpy(), step_s).sum():
        text = (
            "{file}: {count} rows are zero in spells when the others are high. Read as traffic, they are set aside "
            "as a dead counter's, unless `detect_missing = false`."
        )
        table.notes.append(note("warning", "data", text, file=table.label, count=dead))
    return settings


def settings_of(table: Table, piece: Piece) -> tuple[dict[str, Any], dict[str, Any]]:
    """All settings, and those of them that stand for a guess."""
    grid, clock, header = table.grid, piece.clock, piece.header
    plain = {
        "encoding": grid.text and grid.text.encoding,
        "separator": grid.separator,
        "decimal": decimal_mark(table, piece),
    }
    guessed = _series_settings(table, piece)
    if not grid.ames:
        time_columns = [header.setting_for(column) for column in clock.columns.values()]
        plain |= {
            "header_row": list(header.joined_rows) or (header.row and header.row.number),
            "hours_as_columns": bool(grid.hour_columns),
            "time_column": None if clock.own else time_columns,
            "date_order": table.times.order_reason and clock.order,
            "year": clock.year,
        }
        guessed |= clock.settings | _zone_setting(table, piece)
        if clock.doubts and not clock.own:
            guessed |= {"time_column": time_columns}
        if table.times.order_reason == "digits run together":
            guessed |= {"date_order": clock.order}
    given = table.layout.model_dump(mode="json", exclude_defaults=True)
    return {key: value for key, value in plain.items() if value} | guessed | given, guessed


def as_toml(value: Any) -> str:
    """
    >>> as_toml({"Var": ["CO", 1]}), as_toml(True), as_toml(300.0), as_toml(["Time"])
    ('{ "Var" = ["CO", 1] }', 'true', '300', '"Time"')
    """
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{as_toml(key)} = {as_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return as_toml(value[0]) if len(value) == 1 else f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
