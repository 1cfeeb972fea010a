"""A commented campaign file, drafted from the files in a folder."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...analysis.errors import InputError, require_plain_path
from ...analysis.gases import AIR_CHANNELS
from ...analysis.vehicles import TOTAL
from ..found_settings import as_toml
from ..inspection import Inspection
from ..units import units_of
from .channel_guesses import candidates, is_plainly_named
from .class_guesses import are_toll_codes, guessed_type, is_count, is_sum, sums_among
from .column_names import USUAL_SPECIES, channel_of, role_of, says
from .file_settings import Log, Traffic
from .file_survey import Group, survey
from .patterns import IsOutput
from .schema import SCHEMA_LINE
from .toml_files import FILL_IN

_UNKNOWN = {
    "date_order": "dmy, mdy or ymd: the file does not settle it",
    "year": "the dates have none",
    "date": "such as 2023-06-18: the file has only times of day",
    "started": "such as 2023-06-18 08:00:00: the file has only elapsed time",
}


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


class Line(NamedTuple):
    """A setting, a remark on it, or both. The remark alone is translated."""

    setting: str = ""
    remark: str = ""

    def written(self, translate: Callable[[str], str]) -> str:
        remark = self.remark and _comment(translate(self.remark))
        return "  ".join(filter(None, [self.setting, remark]))


def _remark(text: str) -> Line:
    return Line(remark=text)


def _optional(setting: str, remark: str = "") -> Line:
    return Line(_comment(setting), remark)


def _head(name: str) -> list[Line]:
    return [
        Line(SCHEMA_LINE),
        _remark('Drafted by `tunnelef init`. Replace every "FILL IN" and check each guess.'),
        _remark("Then run `tunnelef check campaign.toml`, and `tunnelef run campaign.toml`."),
        _remark(
            "A line that starts with # is optional: remove the # and give a value to get the results named beside it."
        ),
        Line(f"name = {as_toml(name)}"),
        Line(f'timezone = "{FILL_IN}"', 'of the loggers\' clocks, such as "Asia/Shanghai", "Europe/Moscow" or "UTC+8"'),
        Line("\n[tunnel]"),
        _optional("area_m2 =      ", "needed for emission factors"),
        _optional("temperature_c =", "needed to convert between ppm and mg/m3, unless it is logged"),
        _optional("altitude_m =   ", "gives the pressure, unless pressure_kpa is set or logged"),
        _optional("length_m =     ", "needed for required air"),
        _optional("gradient_pct = ", "uphill is positive; needed to compare with the codes"),
    ]


_TAIL = [
    Line(),
    _remark("For required air:"),
    _optional("[design]"),
    _optional("year ="),
    _optional("design_speed_kmh = 80"),
    _optional("flow_veh_h = { car_gasoline = , heavy_truck_diesel = }"),
]


def _opening(table: str, group: Group, folder: Path) -> Iterator[Line]:
    matched = sorted(p.relative_to(folder).as_posix() for p in folder.glob(group.pattern))
    inspection, keys = group.inspection, (Log if table == "logs" else Traffic).model_fields
    yield Line(f"\n[[{table}]]\nfiles = {as_toml(group.pattern if matched == group.names else group.names)}")
    yield from (Line(f"{key} = {as_toml(name)}") for key, name in group.chosen.items())
    time_columns, step_s = ", ".join(inspection.layout["time_column"]), inspection.layout["interval_s"] or 0
    yield _remark(f"{len(group.names)} file(s); time from {time_columns}, every {step_s:g} s")
    yield from (Line(f'{key} = "{FILL_IN}"', _UNKNOWN[key]) for key in group.unknown)
    for note in dict.fromkeys(inspection.notes):
        if note.level == "warning":
            yield _remark(f"Check: {note.text}")
    guessed = {key: value for key, value in inspection.guessed.items() if key in keys and key not in group.unknown}
    yield from (Line(f"{key} = {as_toml(value)}", "a guess") for key, value in guessed.items())
    if not {"stamp", "end_column"} & set(guessed):
        yield _optional('stamp = "end"', "if a stamp marks the end of its interval, not the start")


def _with_role(inspection: Inspection, role: str) -> list[str]:
    tag = inspection.tags and inspection.tags.tag.name
    plain = (name for name, column in inspection.columns.items() if not column.is_tag and name != tag)
    return [name for name in plain if role_of(name) == role and not channel_of(name)]


def _channel_line(channel: str, names: list[str], inspection: Inspection) -> Line:
    column, remarks = inspection.columns[names[0]], []
    unit = column.unit if column.unit in units_of(channel) else FILL_IN
    if len(names) > 1 and channel == "air_speed":
        remarks.append(f"the column is one of {', '.join(names)}; for the mean of a section's probes, give a list")
    elif len(names) > 1:
        remarks.append(f"the column is one of {', '.join(names)}; for two stations, copy this table")
    elif not is_plainly_named(channel, names[0]):
        remarks.append("the column is a guess")
    if unit == FILL_IN:
        remarks.append(f"the unit is one of {', '.join(units_of(channel))}")
    line = f"channels.{channel} = {{ column = {as_toml(FILL_IN if names[1:] else names[0])}, unit = {as_toml(unit)} }}"
    # A wrong temperature or pressure would change every concentration, and neither is needed.
    if channel in ("temperature", "pressure") and (names[1:] or not is_plainly_named(channel, names[0])):
        return _optional(line, f"if it is the tunnel air's: {', '.join(names)}")
    return Line(line, "; ".join(remarks))


def _log_lines(group: Group, channels: dict[str, list[str]], stations: dict[str, None]) -> Iterator[Line]:
    inspection = group.inspection
    named = [name for name in _with_role(inspection, "station") if inspection.columns[name].labels]
    if named:
        stations |= dict.fromkeys(label for label in inspection.columns[named[0]].labels or {} if label)
        yield Line(f"station_column = {as_toml(named[0])}")
    else:
        path = Path(next(reversed(group.chosen.values()), group.pattern).removesuffix(".gz"))
        station = re.sub(r"[\[\]*]", "", path.stem).strip("_-. ") or path.parent.name or "A"
        stations |= {} if set(channels) <= set(AIR_CHANNELS) else {station: None}
        yield Line(f"station = {as_toml(station)}", "from the file's name; files of one station take the same name")
    yield from (_channel_line(channel, names, inspection) for channel, names in channels.items())
    statuses = _with_role(inspection, "status")[:1]
    for status in statuses:
        yield _optional(f"status_column = {as_toml(status)}")
        yield _optional(
            "status_ok = []", f"the good ones among: {', '.join(list(inspection.columns[status].labels or [])[:8])}"
        )
    used = {*named[:1], *statuses, *(name for names in channels.values() for name in names)}
    if unused := [name for name in inspection.columns if name not in used]:
        yield _remark(f"Not used: {', '.join(unused[:40])}")


def _count_lines(labels: list[str], not_counted: dict[str, str], toll_codes: bool = False) -> Iterator[Line]:
    by_type: dict[str, list[str]] = defaultdict(list)
    remarks: dict[str, str] = {}
    for i, label in enumerate((label for label in labels if label not in not_counted), 1):
        vehicle_type, remark = guessed_type(label, toll_codes)
        vehicle_type = vehicle_type or (TOTAL if labels == [label] and is_sum(label) else None)
        key = vehicle_type or as_toml(f"{FILL_IN} {i}")
        by_type[key].append(label)
        remarks[key] = remarks.get(key) or remark
    yield _remark("A type is a body and a fuel, as in car_gasoline. The fuels are gasoline, diesel and electric.")
    yield _remark("The bodies are car, light_truck, medium_truck, heavy_truck, bus, trailer and container.")
    yield _remark("If you did not count that, write light, heavy, a body alone, motorcycle or total.")
    yield _remark("List what is not traffic under `ignore = [...]` instead.")
    for key, columns in by_type.items():
        line = f"counts.{key} = [{', '.join(map(as_toml, columns))}]"
        yield Line(line, remarks[key])
    if not_counted:
        yield from (_remark(f"{label} is not counted: {why}.") for label, why in not_counted.items())
        yield Line(f"ignore = [{', '.join(map(as_toml, not_counted))}]")


def _one_of(key: str, names: list[str]) -> Line:
    if len(names) == 1:
        return Line(f"{key} = {as_toml(names[0])}")
    return Line(f'{key} = "{FILL_IN}"', f"one of {', '.join(names)}")


def _traffic_lines(inspection: Inspection, counts: list[str], class_column: str | None) -> Iterator[Line]:
    if class_column:
        yield Line(f"class_column = {as_toml(class_column)}")
        named = [
            name
            for name in counts
            if role_of(name) in ("count", "total") or (inspection.tags and name == inspection.tags.value.name)
        ]
        yield (
            _one_of("count_column", named) if named else _remark("No count column was found: each row is one vehicle.")
        )
    if speeds := [name for name in _with_role(inspection, "speed") if not says(r"limit|max|min|85|限速", name)]:
        unit = inspection.columns[speeds[0]].unit
        yield _one_of("speed_column", speeds)
        yield Line(f'speed_unit = "{unit if unit in units_of("speed") else FILL_IN}"', "one of km/h, mph, m/s")
    else:
        yield _optional("speed_kmh =", "the traffic's mean speed; needed to follow the air and for design parameters")
    for direction in _with_role(inspection, "direction")[:1]:
        seen = ", ".join(inspection.columns[direction].labels or [])
        yield Line(f"direction_column = {as_toml(direction)}")
        yield Line(f'forward = ["{FILL_IN}"]', f"from the entrance to the exit; the file has: {seen}")
        yield Line("reverse = []", "the other way; another bore's traffic goes under `ignore`")
    lanes = [
        name
        for name in _with_role(inspection, "lane")
        if len(inspection.columns[name].labels or range(99)) <= 12 and not guessed_type(name)[0]
    ]
    yield from (Line(f"lane_column = {as_toml(lane)}") for lane in lanes[:1])
    if class_column:
        labels = [label for label in inspection.columns[class_column].labels or {} if label]
        totals = {label: "a total, by its name" for label in labels if is_sum(label)}
        yield from _count_lines(labels, totals, are_toll_codes(class_column, labels))
        return
    counts = [name for name in counts if name not in lanes[:1]]
    sums = sums_among({name: inspection.columns[name] for name in counts})
    # A total that stands alone, or beside no part of it, is all that was counted.
    sums = {name: why for name, why in sums.items() if len(sums) < len(counts)}
    others = [
        n
        for n, c in inspection.columns.items()
        if c.valid and n not in counts and guessed_type(n)[0] and n not in speeds
    ]
    yield from _count_lines(counts, sums | dict.fromkeys(others, "no count of vehicles"))


def _tables(group: Group, folder: Path, stations: dict[str, None]) -> list[Line]:
    """The group as a log, as traffic, as both, or as neither."""
    inspection, lines = group.inspection, []
    channels = candidates(inspection.columns)
    counts = [name for name, column in inspection.columns.items() if is_count(name, column)]
    vehicles = [name for name in counts if guessed_type(name)[0]]
    if channels:
        lines += [*_opening("logs", group, folder), *_log_lines(group, channels, stations)]
    of_classes = [
        name
        for name in [*_with_role(inspection, "class"), *([inspection.tags.tag.name] if inspection.tags else [])]
        if inspection.columns[name].labels
    ]
    labelled = [
        name for name in of_classes if any(guessed_type(label)[0] for label in inspection.columns[name].labels or ())
    ]
    is_tagged = any(inspection.columns[name].is_tag for name in vehicles)
    class_column = (
        next(iter(labelled or _with_role(inspection, "class")), None)
        if is_tagged or not (vehicles or channels)
        else None
    )
    says_traffic = any(
        says(r"veh|traffic|count|kfz|^(flow|volume)\b|[车車]|交通量|авто|интенсивность", name) for name in counts
    )
    if class_column or vehicles or (says_traffic and not channels):
        if class_column or not inspection.tags:
            counts = [name for name in counts if not inspection.columns[name].is_tag]
        lines += [*_opening("traffic", group, folder), *_traffic_lines(inspection, counts, class_column)]
    return lines


def draft_campaign(folder: Path, is_output: IsOutput, translate: Callable[[str], str] = str) -> tuple[str, list[str]]:
    """The file's text, and a line for each file that was passed over."""
    require_plain_path(folder.resolve())
    if not folder.is_dir():
        raise InputError(str(folder), "is not a folder", "Name the folder that holds the logs")
    lines, stations = [], {}
    groups, passed_over = survey(folder, is_output)
    for group in groups:
        tables, columns = _tables(group, folder, stations), ", ".join(list(group.inspection.columns)[:12])
        lines += tables
        if not tables:
            names = ("/".join([name, *group.chosen.values()]) for name in group.names)
            passed_over += [f"{name}: no known channel among {columns}" for name in names]
    if not lines:
        cause = "; ".join(["holds no log that can be read", *passed_over]).rstrip(".")
        raise InputError(str(folder), cause, "Try `tunnelef inspect` on one file")
    places = [Line("\n[stations]", "metres from the entrance; two are needed for emission factors")]
    places += [_optional(f"{as_toml(station)} =") for station in stations]
    for name in (n for n in USUAL_SPECIES if any(line.setting.startswith(f"channels.{n} ") for line in lines)):
        label, molar_mass_g_mol = USUAL_SPECIES[name]
        places.append(Line(f"\n[species.{name}]\nlabel = {as_toml(label)}"))
        if molar_mass_g_mol:
            places.append(Line(f"molar_mass_g_mol = {molar_mass_g_mol}"))
        else:
            places.append(_optional("molar_mass_g_mol =", "needed if it is logged in ppm or ppb"))
    left = [Line(), _remark("Files left out:"), *map(_remark, passed_over)] if passed_over else []
    every = [*_head(folder.resolve().name or "campaign"), *places, *lines, *left, *_TAIL]
    return "".join(f"{line.written(translate)}\n" for line in every), passed_over
