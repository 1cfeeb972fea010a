"""Clean logs and count files with known contents, in layouts drawn at random. All values are made up.

A file is clean if a person could read it in only one way. So every date settles its own order, and no extra column
is a second series of readings. This module imports nothing of tunnelef.
"""

import gzip
import io
import random
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

import xlsxwriter

# The campaign's clock, and how far it is ahead of UTC.
ZONE, AHEAD = "Asia/Shanghai", timedelta(hours=8)
Cells = Callable[[datetime], list[str]]


def _unix_s(time: datetime) -> int:
    return int((time - AHEAD - datetime(1970, 1, 1)).total_seconds())


def _serial(time: datetime) -> float:
    return (time - datetime(1899, 12, 30)) / timedelta(days=1)


TIME_HEADINGS = [
    *("time", "Time", "Timestamp", "TIMESTAMP", "date_time", "DateTime", "Date/Time", "date", "ts", "Sample time"),
    *(
        "Logger time",
        "measured_at",
        "Start time",
        "Zeitstempel",
        "时间",
        "监测时间",
        "采集时间",
        "Время",
        "Дата и время",
    ),
]
# Under these, only its cells show that a column is the time of the readings.
OTHER_HEADINGS = ["created_at", "上传时间", "入库时间", "received", "updated", "when", "logged"]
STAMPS: list[Cells] = [
    lambda t: [f"{t:%Y-%m-%d %H:%M:%S}"],
    lambda t: [f"{t:%Y-%m-%dT%H:%M:%S}"],
    lambda t: [f"{t:%Y-%m-%d %H:%M:%S}.000"],
    lambda t: [f"{t:%Y-%m-%dT%H:%M:%S}+08:00"],
    lambda t: [f"{t - AHEAD:%Y-%m-%dT%H:%M:%S}Z"],
    lambda t: [f"{t - AHEAD:%Y-%m-%d %H:%M:%S} UTC"],
    lambda t: [f"{t.year}/{t.month}/{t.day} {t.hour}:{t:%M:%S}"],
    lambda t: [f"{t:%d.%m.%Y %H:%M:%S}"],
    lambda t: [f"{t:%d/%m/%Y %H:%M:%S}"],
    lambda t: [f"{t:%m/%d/%Y %I:%M:%S %p}"],
    lambda t: [f"{t:%d-%b-%Y %H:%M:%S}"],
    lambda t: [f"{t.year}年{t.month}月{t.day}日 {t:%H:%M:%S}"],
    lambda t: [f"{t:%Y%m%d%H%M%S}"],
    lambda t: [str(_unix_s(t))],
    lambda t: [str(1000 * _unix_s(t))],
    lambda t: [f"{_serial(t):.8f}"],
]
SEVERAL_COLUMNS: list[tuple[list[str], Cells]] = [
    (["Date", "Time"], lambda t: [f"{t:%Y-%m-%d}", f"{t:%H:%M:%S}"]),
    (["Time", "Date"], lambda t: [f"{t:%H:%M:%S}", f"{t:%m/%d/%Y}"]),
    (["Дата", "Время"], lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M:%S}"]),
    (["日期", "时间"], lambda t: [f"{t:%Y%m%d}", f"{t:%H:%M:%S}"]),
    (["date", "time"], lambda t: [f"{t:%Y-%m-%d}", f"{t:%H%M%S}"]),
    (["Year", "Month", "Day", "Hour", "Minute", "Second"], lambda t: f"{t:%Y %m %d %H %M %S}".split()),
    (["Time (UTC)"], lambda t: [f"{t - AHEAD:%Y-%m-%d %H:%M:%S}"]),
    (["timestamp", "date"], lambda t: [str(_unix_s(t)), f"{t:%Y-%m-%d}"]),
    (["date", "hour", "stamp"], lambda t: [f"{t:%Y-%m-%d}", str(t.hour), f"{t:%Y%m%d%H%M%S}"]),
]


@dataclass(frozen=True)
class Moment:
    """What an extra column may show of one row."""

    number: int
    time: datetime
    first: datetime
    step: timedelta
    draw: random.Random

    @property
    def since_s(self) -> int:
        return int((self.time - self.first).total_seconds())

    @property
    def within(self) -> datetime:
        """Some moment of the row's interval."""
        return self.time + timedelta(seconds=self.draw.randrange(int(self.step.total_seconds())))

    def before(self, days: float) -> datetime:
        return self.first - timedelta(days=days)


# Each has several headings, of which one is drawn.
EXTRAS: list[tuple[list[str], Callable[[Moment], object]]] = [
    (["uptime_s", "Uptime (s)", "uptime", "运行时间"], lambda m: m.since_s),
    (["UptimeMinutes", "Run time (min)", "Наработка"], lambda m: 840 + m.since_s // 60),
    (["Elapsed (s)", "elapsed", "Elapsed time"], lambda m: m.since_s),
    (["millis", "ticks"], lambda m: 1000 * m.since_s + 1_500_000_017),
    (
        ["Run time", "Time since boot"],
        lambda m: f"{m.since_s // 3600:02}:{m.since_s // 60 % 60:02}:{m.since_s % 60:02}",
    ),
    (["RECORD", "No.", "entry_id", "序号", "№", "seq"], lambda m: m.number + 1),
    (["Record ID", "message_id"], lambda m: 1_700_000_123 + m.number),
    (["Serial", "device", "SN"], lambda m: 45123),
    (["IMEI", "barcode"], lambda m: 202403180001),
    (["lat", "Latitude"], lambda m: f"{31.2 + m.draw.random() / 1000:.5f}"),
    (["lon", "Longitude"], lambda m: f"{121.4 + m.draw.random() / 1000:.5f}"),
    (["GPS valid", "gps_fix_valid", "定位有效"], lambda m: "true" if m.number % 7 < 4 else "false"),
    (["GPS status", "Fix quality"], lambda m: m.number % 3),
    (["sats", "Satellites"], lambda m: m.draw.randrange(12)),
    (["GPS time", "gps_utc"], lambda m: f"{m.time - AHEAD:%H:%M:%S}"),
    (["GPS timestamp", "gnss_datetime"], lambda m: f"{m.time - AHEAD:%Y-%m-%d %H:%M:%S}"),
    (["Battery", "battery_pct", "电量"], lambda m: min(100, 130 - m.number % 50)),
    (["BattV", "Battery (V)"], lambda m: f"{12.9 - m.number / 1000:.2f}"),
    (["Battery status", "Charger state"], lambda m: "charging" if m.number % 9 else "full"),
    (["RH", "Humidity (%)", "湿度"], lambda m: min(100, m.draw.randrange(70, 115))),
    (["RSSI", "signal"], lambda m: -m.draw.randrange(40, 100)),
    (["peak time", "Time of max", "峰值时间", "Время максимума"], lambda m: f"{m.within:%H:%M:%S}"),
    (["CO_TMx", "Peak timestamp", "Gust time"], lambda m: f"{m.within:%Y-%m-%d %H:%M:%S}"),
    (["Calibration date", "Cal due", "校准日期", "Дата поверки"], lambda m: f"{m.before(40):%Y-%m-%d}"),
    (["Last calibration", "Last service", "Boot time"], lambda m: f"{m.before(9.3):%Y-%m-%d %H:%M:%S}"),
    (["Last zero", "last_sync"], lambda m: f"{m.time.replace(minute=0, second=0) - timedelta(minutes=7)}"),
    (["Calibration end", "Warranty end", "end"], lambda m: f"{m.before(-300):%Y-%m-%d} 00:00:00"),
    (["Shift end"], lambda m: f"{(m.time.hour // 8 + 1) * 8 % 24:02}:00"),
    (["Exported", "导出时间"], lambda m: f"{m.before(-60.4):%Y-%m-%d %H:%M:%S}"),
    (["Valid samples", "n_samples"], lambda m: m.draw.randrange(55, 61)),
    (["Status", "状态", "mode"], lambda m: "OK"),
    (["Site", "站点"], lambda m: "north"),
    (["Firmware", "version"], lambda m: "2.10.14"),
    (["mac_address"], lambda m: "84:f3:eb:7b:c8:e4"),
    (["Comment", "备注"], lambda m: ""),
    (["Interval (s)", "Averaging time"], lambda m: int(m.step.total_seconds())),
    (["Weekday"], lambda m: f"{m.time:%a}"),
    (["Temp", "Temperature (C)"], lambda m: f"{18 + m.draw.random() * 4:.1f}"),
    (["Fan mode"], lambda m: "auto" if m.number % 5 else "manual"),
    ([">=0.5um/dl", "0.3um"], lambda m: f"{m.draw.uniform(500, 990):.1f}"),
    ([">=2.5um/dl", "2.5"], lambda m: f"{m.draw.uniform(20, 60):.1f}"),
    (["Free memory", "heap"], lambda m: m.draw.randrange(33_000, 48_000)),
]
PREAMBLES: list[Callable[[datetime], list[list[str]]]] = [
    lambda t: [["Logger 7"], ["Serial", "A-1"]],
    lambda t: [[f"Start time: {t:%Y-%m-%d %H:%M:%S}"]],
    lambda t: [[f"Logger started: {t - timedelta(days=19.6):%Y-%m-%d %H:%M:%S}"]],
    lambda t: [["Start date", f"{t:%Y-%m-%d}"], ["Start time", f"{t:%H:%M:%S}"], ["Samples", "120"], []],
    lambda t: [[f"Date: {t:%Y-%m-%d}"]],
    lambda t: [["Tunnel monitoring report"], [f"Exported {t + timedelta(days=30):%Y-%m-%d %H:%M:%S} UTC"], []],
    lambda t: [["隧道监测报表"], ["导出时间", f"{t + timedelta(days=3):%Y-%m-%d %H:%M}"]],
    lambda t: [[f"# Calibrated {t - timedelta(days=80):%Y-%m-%d}"], ["# Range 0-200 ppm"]],
]
LOCAL_REMARKS = ["All times are local, not UTC", "Times are local time (UTC+8)"]


@dataclass(frozen=True)
class CleanFile:
    """`series` has each reading's start, on the campaign's clock, and its value in `column`."""

    content: bytes
    column: str
    is_traffic: bool
    series: list[tuple[datetime, float]]


def _series(draw: random.Random, is_traffic: bool) -> tuple[list[tuple[datetime, float]], timedelta]:
    step = timedelta(seconds=draw.choice([60, 300, 900, 3600] if is_traffic else [1, 10, 60, 60, 300, 900, 3600]))
    start = datetime(draw.randint(2015, 2025), draw.randint(1, 12), draw.randint(14, 22), draw.randint(0, 23))
    values = [draw.randint(20, 90) if is_traffic else draw.randint(150, 900) / 100 for _ in range(draw.randint(12, 90))]
    return [(start + i * step, value) for i, value in enumerate(values)], step


def _rows(draw: random.Random, series: list[tuple[datetime, float]], step: timedelta, heading: str) -> list[list[str]]:
    if draw.random() < 0.7:
        names, stamp = [draw.choice(TIME_HEADINGS if draw.random() < 0.7 else OTHER_HEADINGS)], draw.choice(STAMPS)
    else:
        names, stamp = draw.choice(SEVERAL_COLUMNS)
    moments = [Moment(i, time, series[0][0], step, draw) for i, (time, _) in enumerate(series)]
    # Each group of columns has a list of cells for the header, and one for each row.
    groups = [[names, *(stamp(time) for time, _ in series)], [[heading], *([f"{value:g}"] for _, value in series)]]
    for headings, cell in draw.sample(EXTRAS, draw.choice([0, 1, 1, 2, 3, 5, 8, 14])):
        group = [[draw.choice(headings)], *([str(cell(moment))] for moment in moments)]
        groups.insert(draw.randint(0 if draw.random() < 0.3 else 1, len(groups)), group)
    header, *body = ([cell for group in row for cell in group] for row in zip(*groups, strict=True))
    preamble = draw.choice(PREAMBLES)(series[0][0]) if draw.random() < 0.55 else []
    is_local = "UTC" not in "".join([*names, *stamp(series[0][0])]) and not stamp(series[0][0])[0].endswith("Z")
    if is_local and not stamp(series[0][0])[0].isdigit() and draw.random() < 0.08:
        preamble = [*preamble, [draw.choice(LOCAL_REMARKS)]]
    return [*preamble, header, *(body if draw.random() < 0.9 else body[::-1])]


def _workbook(rows: list[list[str]]) -> bytes:
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return buffer.getvalue()


def _is_decimal(cell: str) -> bool:
    return cell.count(".") == 1 and cell.replace(".", "").isdigit()


def _saved(draw: random.Random, rows: list[list[str]]) -> bytes:
    separator = draw.choice([",", ",", ",", ";", ";", "\t", "|", ", ", "xlsx"])
    if separator == "xlsx":
        return _workbook(rows)
    if separator == ";" and draw.random() < 0.5:
        rows = [[cell.replace(".", ",") if _is_decimal(cell) else cell for cell in row] for row in rows]
    if draw.random() < 0.15:
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    text = "".join(separator.join(row) + "\n" for row in rows).replace("\n", draw.choice(["\n", "\r\n"]))
    content = text.encode(draw.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return gzip.compress(content, mtime=0) if draw.random() < 0.05 else content


def clean_file(seed: int) -> CleanFile:
    """The same file for the same seed."""
    draw = random.Random(seed)
    is_traffic = draw.random() < 0.2
    column = draw.choice(["cars", "小客车"] if is_traffic else ["CO", "CO_ppm", "一氧化碳"])
    series, step = _series(draw, is_traffic)
    return CleanFile(_saved(draw, _rows(draw, series, step, column)), column, is_traffic, series)
