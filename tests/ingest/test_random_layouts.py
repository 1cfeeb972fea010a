"""One known series, written in layouts drawn at random, comes back whole or is refused."""

import gzip
import io
import random
import zipfile
from datetime import datetime, timedelta

import pytest
import xlsxwriter
from reading import log, read

import tunnelef.pipelines as tunnelef

# Each gives the headings and, for a time, the cells.
CLOCKS = [
    (["time"], lambda t: [f"{t:%Y-%m-%d %H:%M:%S}"]),
    (["Время"], lambda t: [f"{t:%d.%m.%Y %H:%M}"]),
    (["Timestamp"], lambda t: [f"{t:%m/%d/%Y %I:%M %p}"]),
    (["Timestamp"], lambda t: [f"{t:%d/%m/%y %H:%M}"]),
    (["时间"], lambda t: [f"{t.year}年{t.month}月{t.day}日{t.hour}时{t.minute}分"]),
    (["time"], lambda t: [f"{t:%Y%m%d%H%M}"]),
    (["UTCTime"], lambda t: [f"{t - timedelta(hours=8):%Y-%m-%dT%H:%M:%S}"]),
    (["epoch"], lambda t: [str(int((t - datetime(1970, 1, 1, 8)).total_seconds()))]),
    (["Date", "Time"], lambda t: [f"{t:%Y-%m-%d}", f"{t:%H:%M}"]),
    (["Date", "Time"], lambda t: [f"{t:%d-%b-%Y}", f"{t:%H%M}"]),
    (["Date", "Time", "AM/PM"], lambda t: [f"{t:%Y/%m/%d}", f"{t:%I:%M}", f"{t:%p}"]),
    (["日期", "小时", "分钟"], lambda t: [f"{t:%Y%m%d}", str(t.hour), str(t.minute)]),
    (["Year", "MM", "DD", "hh", "mm"], lambda t: f"{t:%Y %m %d %H %M}".split()),
    (["Year", "DOY", "HHMM"], lambda t: [str(t.year), f"{t:%j}", str(100 * t.hour + t.minute)]),
    (["Date", "Time"], lambda t: [f"{t:%Y-%m-%d}", f"{t.hour + t.minute / 60:.4f}"]),
]
EXTRAS = [
    ("id", lambda i: "45123"),
    ("record", lambda i: str(i + 1)),
    ("Temp", lambda i: f"{20 + i % 5}.5"),
    ("site", lambda i: "north"),
    ("exported", lambda i: "2024-12-30T09:00:12"),
    ("flow", lambda i: str(i * 7 % 23)),
]


def known_series(draw):
    step, count = timedelta(minutes=draw.choice([1, 5, 15, 60])), draw.randint(8, 80)
    start = datetime(2024, draw.randint(1, 11), draw.randint(1, 28), draw.randint(0, 23))
    return [(start + i * step, draw.randint(20, 90) / 10) for i in range(count)]


def as_rows(draw, series):
    headings, cells = draw.choice(CLOCKS)
    extras, glued = draw.sample(EXTRAS, draw.randint(0, 3)), draw.choice(["", "", "", "ppm"])
    before = draw.randint(0, len(extras))
    is_long, is_dated_once = draw.random() < 0.2, headings == ["Date", "Time"] and draw.random() < 0.5

    def row(i, time, values):
        others = [write(i) for _, write in extras]
        return [*others[:before], *time, *values, *others[before:]]

    names = [name for name, _ in extras]
    rows = [[*names[:before], *headings, *(["Tag", "Value"] if is_long else ["CO"]), *names[before:]]]
    for i, (t, value) in enumerate(series if is_dated_once or draw.random() < 0.8 else series[::-1]):
        time = cells(t)
        if is_dated_once and i and t.date() == series[i - 1][0].date():
            time[0] = "--"
        rows += (
            [row(i, time, ["NO", "0.5"]), row(i, time, ["CO", str(value)])]
            if is_long
            else [row(i, time, [f"{value}{glued}"])]
        )
    if draw.random() < 0.2:
        rows.insert(draw.randint(4, len(rows)), rows[0])
    return [["Logger 7"], ["Serial", "A-1"]] * (draw.random() < 0.4) + rows + [["End of data"]] * (draw.random() < 0.3)


def as_file(draw, rows):
    kind, buffer = draw.choice([",", ";", "\t", "aligned", "xlsx", "html"]), io.BytesIO()
    if kind == "xlsx":
        with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
            sheet = book.add_worksheet()
            for i, row in enumerate(rows):
                sheet.write_row(i, 0, row)
        return buffer.getvalue()
    if kind == "html":
        return ("<table>" + "".join(f"<tr><td>{'<td>'.join(row)}" for row in rows) + "</table>").encode()
    if kind == ";":
        rows = [[cell.replace(".", ",") if cell.count(".") == 1 else cell for cell in row] for row in rows]
    lines = ["".join(cell.rjust(24) for cell in row) if kind == "aligned" else kind.join(row) for row in rows]
    data = (draw.choice(["\n", "\r\n"]).join(lines) + "\n").encode(draw.choice(["utf-8", "utf-8-sig", "utf-16"]))
    if draw.random() < 0.2:
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("log.txt", data)
        return buffer.getvalue()
    return gzip.compress(data) if draw.random() < 0.1 else data


def comes_back(path, seed):
    """True if it does, false if the file is refused."""
    draw = random.Random(seed)
    series = known_series(draw)
    path.write_bytes(as_file(draw, as_rows(draw, series)))
    try:
        found = read(path, log()).series()
    except tunnelef.InputError:
        return False
    assert found == series, seed
    return True


@pytest.mark.parametrize("first_seed", [0, 100])
def test_any_layout_gives_the_series_back_or_a_refusal(tmp_path, first_seed):
    read_back = [comes_back(tmp_path / "log", seed) for seed in range(first_seed, first_seed + 100)]
    assert sum(read_back) >= 75
