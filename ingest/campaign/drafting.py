"""A commented campaign file, drafted from the files in a folder."""

import glob
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...analysis.errors import InputError, require_plain_path
from ..inspection import ColumnSummary, Inspection, inspect_file
from ..units import CONVERSIONS
from .column_names import body_and_fuel, channel_of, role_of
from .file_settings import Layout
from .patterns import IsOutput
from .toml_files import FILL_IN

SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".log", ".prn", ".asc", ".xlsx", ".xlsm", ".xls", ".parquet", ".gz"}
_DATE_IN_NAME = re.compile(
    r"(?:19|20)\d\d[-_.年]?\d\d(?:[-_.月]?\d\d日?)?(?:[-_T ]?\d{2,6})?"
    r"|\d\d[-_.]\d\d[-_.]\d{2,4}|(?<=day)\d+|(?<=part)\d+"
)
_HEAD = """\
# Drafted by `tunnelef init`. Replace every "{fill}", check each guess, then run: tunnelef run campaign.toml
# A line that starts with # is optional: remove the # and give a value to get the results named beside it.
name = {name}
timezone = "{fill}"  # of the loggers' clocks, such as "Asia/Shanghai", "Europe/Moscow" or "UTC+8"

[tunnel]
# area_m2 =        # needed for emission factors
# temperature_c =  # needed to convert between ppm and mg/m3, unless it is logged
# altitude_m =     # gives the pressure, unless pressure_kpa is set or logged
# length_m =       # needed for required air
# gradient_pct =   # uphill is positive; needed to compare with the codes
"""
_TAIL = """
# For required air:
# [design]
# year =
# speeds_kmh = [80, 60, 40]
# flow_veh_h = { car_gasoline = , heavy_truck_diesel = }
"""


@dataclass(frozen=True)
class _Group:
    """Files that differ only by a date in their names, and have the same columns."""

    pattern: str
    names: list[str]
    inspection: Inspection
    needs_order: bool


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _data_files(folder: Path) -> list[str]:
    """Everything that could be a log, leaving out hidden folders and our own results."""

    def is_ours(path: Path) -> bool:
        parents = [folder / parent for parent in path.relative_to(folder).parents][:-1]
        return any(
            p.name.startswith(".") or (p / "format.json").exists() or (p / "report.html").exists() for p in parents
        )

    paths = [p for p in folder.rglob("*") if p.suffix.lower() in SUFFIXES and p.is_file() and p.name[0] not in ".~"]
    return sorted(p.relative_to(folder).as_posix() for p in paths if not is_ours(p))


def _inspected(path: Path) -> tuple[Inspection, bool]:
    """The file's start, and whether the user must state its date order."""
    try:
        return inspect_file(path, Layout(), first_piece=True), False
    except InputError as error:
        if "date_order" not in error.remedy or "State" not in error.remedy:
            raise
    return inspect_file(path, Layout(date_order="dmy"), first_piece=True), True


def _groups(folder: Path, skipped: list[str], is_output: IsOutput) -> list[_Group]:
    alike: dict[tuple, list[tuple[str, Inspection, bool]]] = defaultdict(list)
    for name in (name for name in _data_files(folder) if not is_output(folder / name)):
        try:
            require_plain_path(Path(name))
            inspection, needs_order = _inspected(folder / name)
        except InputError as error:
            shown = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
            skipped.append(f"{shown}: {error.cause}. {error.remedy}.")
        else:
            pattern = "*".join(glob.escape(part) for part in _DATE_IN_NAME.split(name))
            alike[pattern, tuple(inspection.columns)].append((name, inspection, needs_order))
    return [_Group(key[0], [m[0] for m in ms], ms[0][1], any(m[2] for m in ms)) for key, ms in alike.items()]


def _opening(table: str, group: _Group, folder: Path) -> Iterator[str]:
    matched = sorted(p.relative_to(folder).as_posix() for p in folder.glob(group.pattern))
    files = _quoted(group.pattern) if matched == group.names else f"[{', '.join(map(_quoted, group.names))}]"
    layout = group.inspection.layout
    yield f"\n[[{table}]]\nfiles = {files}"
    yield _comment(
        f"{len(group.names)} file(s); time from {', '.join(layout['time_column'])}, every "
        f"{layout['interval_s'] or 0:g} s"
    )
    if group.needs_order:
        yield f'date_order = "{FILL_IN}"  # dmy, mdy or ymd: the file does not settle it'
    yield '# stamp = "end"  # if a stamp marks the end of its interval, not the start'


def _with_role(inspection: Inspection, role: str) -> str | None:
    return next((name for name in inspection.columns if role_of(name) == role and not channel_of(name)), None)


def _log_lines(group: _Group, channels: dict[str, str], stations: dict[str, None]) -> Iterator[str]:
    inspection = group.inspection
    if (column := _with_role(inspection, "station")) and inspection.columns[column].labels:
        stations |= dict.fromkeys(label for label in inspection.columns[column].labels or {} if label)
        yield f"station_column = {_quoted(column)}"
    else:
        path = Path(group.pattern.removesuffix(".gz"))
        station = re.sub(r"[\[\]*]", "", path.stem).strip("_-. ") or path.parent.name or "A"
        stations |= {} if set(channels) <= {"air_speed", "temperature", "pressure"} else {station: None}
        yield f"station = {_quoted(station)}  # from the file's name; files of one station take the same name"
    for channel, name in channels.items():
        unit = inspection.columns[name].unit
        hint = "" if unit in CONVERSIONS[channel] else f"  # one of {', '.join(CONVERSIONS[channel])}"
        yield f'channels.{channel} = {{ column = {_quoted(name)}, unit = "{FILL_IN if hint else unit}" }}{hint}'
    if status := _with_role(inspection, "status"):
        yield _comment(f"status_column = {_quoted(status)}")
        yield _comment(
            f"status_ok = []  # the good ones among: {', '.join(list(inspection.columns[status].labels or [])[:8])}"
        )
    if unused := [name for name in inspection.columns if name not in (*channels.values(), column, status)]:
        yield _comment(f"Not used: {', '.join(unused[:20])}")


def _count_lines(labels: list[str]) -> Iterator[str]:
    by_type: dict[str, list[str]] = defaultdict(list)
    guessed: set[str] = set()
    for i, label in enumerate(labels, 1):
        body, fuel = body_and_fuel(label)
        if not body and not fuel:
            by_type[_quoted(f"{FILL_IN} {i}")].append(label)
            continue
        usual_body = "heavy_truck" if fuel == "diesel" else "car"
        usual_fuel = "gasoline" if body == "car" else "diesel"
        key = f"{body or usual_body}_{fuel or usual_fuel}"
        by_type[key].append(label)
        guessed |= set() if body and fuel else {key}
    yield "# A type is <body>_<fuel>: car, light_truck, medium_truck, heavy_truck, bus, trailer or container,"
    yield "# with gasoline, diesel or electric. List what is not traffic under `ignore = [...]` instead."
    for key, columns in by_type.items():
        yield f"counts.{key} = [{', '.join(map(_quoted, columns))}]" + (
            "  # body or fuel is a guess" if key in guessed else ""
        )


def _traffic_lines(inspection: Inspection, labels: list[str], class_column: str | None) -> Iterator[str]:
    if class_column:
        yield f"class_column = {_quoted(class_column)}"
        count = _with_role(inspection, "count")
        yield (f"count_column = {_quoted(count)}" if count else "# No count column was found: each row is one vehicle.")
    if speed := _with_role(inspection, "speed"):
        unit = inspection.columns[speed].unit
        yield f"speed_column = {_quoted(speed)}"
        yield f'speed_unit = "{unit if unit in CONVERSIONS["speed"] else FILL_IN}"  # km/h, mph or m/s'
    else:
        yield "# speed_kmh =  # the traffic's mean speed; needed to follow the air and for design parameters"
    if direction := _with_role(inspection, "direction"):
        seen = ", ".join(inspection.columns[direction].labels or [])
        yield f'direction_column = {_quoted(direction)}\nforward = ["{FILL_IN}"]  ' + _comment(
            f"from the entrance to the exit; the file has: {seen}"
        )
        yield "reverse = []  # the other way; another bore's traffic goes under `ignore`"
    if lane := _with_role(inspection, "lane"):
        yield f"lane_column = {_quoted(lane)}"
    yield from _count_lines(labels)


def _is_count(name: str, column: ColumnSummary) -> bool:
    return (
        bool(column.valid)
        and role_of(name) in (None, "count", "class")
        and not name.startswith("column ")
        and not channel_of(name)
    )


def draft_campaign(folder: Path, is_output: IsOutput) -> str:
    require_plain_path(folder.resolve())
    if not folder.is_dir():
        raise InputError(str(folder), "is not a folder", "Name the folder that holds the logs")
    lines, skipped, stations = [], [], {}
    for group in _groups(folder, skipped, is_output):
        inspection, channels = group.inspection, {}
        # Of two columns for one channel, the one that states its unit is the safer guess.
        for name, column in sorted(inspection.columns.items(), key=lambda item: item[1].unit is None):
            if (
                column.valid
                and (channel := channel_of(name))
                and name != "No"
                and (column.unit is None or column.unit in CONVERSIONS[channel])
            ):
                channels.setdefault(channel, name)
        counts = [name for name, column in inspection.columns.items() if _is_count(name, column)]
        is_wide = any(any(body_and_fuel(name)) or role_of(name) == "count" for name in counts)
        by_class = None if sum(any(body_and_fuel(n)) for n in counts) or channels else _with_role(inspection, "class")
        if channels:
            lines += [*_opening("logs", group, folder), *_log_lines(group, channels, stations)]
        if by_class or (is_wide and (not channels or any(any(body_and_fuel(n)) for n in counts))):
            labels = [label for label in inspection.columns[by_class].labels or {} if label] if by_class else counts
            lines += [*_opening("traffic", group, folder), *_traffic_lines(inspection, labels, by_class)]
        elif not channels:
            skipped += [
                f"{name}: no known channel among {', '.join(list(inspection.columns)[:12])}" for name in group.names
            ]
    if not lines:
        raise InputError(
            str(folder),
            "; ".join(["holds no log that can be read", *skipped[:3]]).rstrip("."),
            "Try `tunnelef inspect` on one file",
        )
    places = [
        "\n[stations]  # metres from the entrance; two are needed for emission factors",
        *(_comment(f"{_quoted(s)} =") for s in stations),
    ]
    left = ["\n# Files left out:", *map(_comment, skipped)] if skipped else []
    return "\n".join(
        [
            _HEAD.format(fill=FILL_IN, name=_quoted(folder.resolve().name or "campaign")).rstrip(),
            *places,
            *lines,
            *left,
            _TAIL,
        ]
    )
