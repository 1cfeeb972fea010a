"""The quick parser must read nothing differently from the general one."""

import re
from datetime import datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import stamps

from tunnelef.analysis.common.errors import InputError
from tunnelef.ingest.campaign.file_settings import Log, Traffic
from tunnelef.ingest.layout import text
from tunnelef.ingest.layout.header import Column
from tunnelef.ingest.layout.regular import FastParser
from tunnelef.ingest.readings import FileReader
from tunnelef.ingest.time.bulk_parsing import labelled_times
from tunnelef.ingest.time.clock import Clock
from tunnelef.ingest.time.stamp_formats import parse_stamp

LOG = Log(files="*", station="A", missing=[77], channels={"co": {"column": "CO", "unit": "ppm"}})
CELLS = ["", "NaN", "inf", "-999", "77", "ERR", "<0.1", " 2.5", "1e2", "+3", "0x10", '"4"', '"4', "1,2", "1_0", "٣"]
STAMPS = ["", "2023-06-18 24:00:00", "0023-06-18 00:00:00", "2023-06-18 00:00:60", "2023-06-18", "2023-02-30 00:00:00"]
STAMPS += ["2023-06-18T05:00:00Z", "2023-06-18 05:00:00+03:00", "2023-06-18 05:00:00.5", "time", "2023-06-18 05:00"]
STAMPS += ["9024-06-18 05:00:00"]
SPOILT = st.one_of(st.tuples(st.just(1), st.sampled_from(CELLS)), st.tuples(st.just(0), st.sampled_from(STAMPS)))


def read(path, cached_layout=None):
    reader = FileReader(path, "a.csv", path.stat().st_size, "logs[1]", LOG, "Europe/Berlin")
    try:
        chunks = list(reader.chunks(None, cached_layout))
    except InputError as error:
        return str(error), None
    aside = [row for c in chunks if c.set_aside.height for row in c.set_aside.select("row", "status").rows()]
    return (pl.concat(c.values for c in chunks).rows(), aside, {c.step_s for c in chunks}), reader.cached_layout


def write(path, spoilt=(), ending="\n"):
    rows = [[str(time), f"{i % 9}.5"] for i, time in enumerate(stamps(60, 1, datetime(2023, 6, 18, 1)))]
    for at, (column, cell) in spoilt:
        rows[at][column] = cell
    path.write_bytes(ending.join(",".join(row) for row in [["time", "CO"], *rows]).encode())
    return path


@given(st.lists(st.tuples(st.integers(0, 59), SPOILT), max_size=2), st.sampled_from(["\n", "\r\n"]), st.booleans())
def test_both_parsers_agree(tmp_path, spoilt, ending, in_blocks):
    _, cached_layout = read(write(tmp_path / "first.csv"))
    path = write(tmp_path / "a.csv", spoilt, ending)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", 600 if in_blocks else text.BLOCK_BYTES)
        quick, _ = read(path, cached_layout)
        patch.setattr(FastParser, "parse", lambda *_: None)
        assert quick == read(path)[0]


# How a logger writes its time, its separator, and its decimal mark.
DIALECTS = [
    ("%d.%m.%Y %H:%M:%S", ";", ","),
    ("%d.%m.%Y;%H:%M:%S", ";", ","),
    ("%Y/%m/%d {hour}:%M:%S", ",", "."),
    ("%Y年%m月%d日 %H:%M", "\t", ","),
    ("%m/%d/%Y %H:%M:%S", "|", "."),
]
SPOILT_ENDINGS = [":61", ":6", ":0x", ":00 PM", ":00+03:00", ":00:00", ".00", ""]


@pytest.mark.parametrize(("form", "separator", "decimal"), DIALECTS)
@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(0, 299), st.sampled_from([*CELLS, "1.5", "1,234", *SPOILT_ENDINGS])), max_size=2),
    st.sampled_from([datetime(2023, 6, 18, 9, 58), datetime(2023, 6, 18, 23, 58), datetime(2023, 10, 29, 1, 58)]),
)
def test_both_parsers_agree_on_other_layouts(tmp_path, form, separator, decimal, spoilt, start):
    def stamp(time):
        """Field by field, since on Windows `strftime` takes only the letters of the code page."""
        return re.sub("%.", lambda field: time.strftime(field[0]), form).format(hour=time.hour)

    def written(path, spoilt=()):
        times = stamps(300, 1 if "%S" in form else 60, start)
        rows = [[stamp(t), f"{i % 9}{decimal}5"] for i, t in enumerate(times)]
        for at, cell in spoilt:
            rows[at] = [rows[at][0][:-3] + cell, rows[at][1]] if cell in SPOILT_ENDINGS else [rows[at][0], cell]
        names = ["date;time" if ";" in form else "time", "CO"]
        path.write_text("".join(f"{separator.join(row)}\n" for row in [names, *rows]), encoding="utf-8")
        return path

    quick_blocks, parse = [], FastParser.parse
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", 2500)
        patch.setattr(FastParser, "parse", lambda *given: quick_blocks.append(parse(*given)) or quick_blocks[-1])
        _, cached_layout = read(written(tmp_path / "first.csv"))
        assert quick_blocks and all(frame is not None for frame in quick_blocks)
        # Only its own dates can show that a file with slashes has the month first.
        assert (cached_layout is None) == form.startswith("%m")
        path = written(tmp_path / "a.csv", spoilt)
        quick, _ = read(path, cached_layout)
        patch.setattr(FastParser, "parse", lambda *_: None)
        assert quick == read(path)[0]


COUNTS = Traffic(files="*", counts={"gasoline": "cars", "diesel": "trucks"}, speed_column="speed")


@pytest.mark.parametrize("block", [LOG, COUNTS], ids=["log", "counts"])
def test_blocks_of_both_parsers_are_joined(tmp_path, monkeypatch, block):
    """Counts wait for the file's end, and so does the hour that the clock repeats. Each block has a failed cell."""
    hour = stamps(60, 60, datetime(2023, 10, 29, 2))
    times = [*stamps(60, 60, datetime(2023, 10, 29, 1)), *hour, *hour, *stamps(60, 60, datetime(2023, 10, 29, 3))]
    cells = ["ERR" if i == 130 else "" if i % 5 == 0 else str(3 + i * i % 7) for i in range(len(times))]
    rows = [f"{time},{cell},{cell},2,{cell}" for time, cell in zip(times, cells, strict=True)]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,CO,cars,trucks,speed (km/h)", *rows]))
    monkeypatch.setattr(text, "BLOCK_BYTES", 600)
    chunks = list(FileReader(path, "a.csv", path.stat().st_size, "block[1]", block, "Europe/Berlin").chunks())
    channel = "co" if block is LOG else "count"
    kept = pl.concat(c.values for c in chunks if c.sources[channel].column != "trucks").sort("time")
    assert kept[channel].to_list() == [float(cell) if cell.isdigit() else None for cell in cells]
    aside = pl.concat(c.set_aside for c in chunks if c.set_aside.height)
    assert aside.filter(status="text", channel=channel).select("row", "text").rows() == [(132, "ERR")]


@pytest.mark.parametrize(
    "above", [[], ["Logger 7", ""], [f"{time} 3 4" for time in stamps(9, 1, datetime(2023, 6, 17))]]
)
def test_a_long_first_block_is_parsed_again_to_the_same_rows_and_warnings(tmp_path, monkeypatch, above):
    path = write(tmp_path / "a.csv", [(5, (1, "")), (9, (1, "-999"))])
    path.write_text("\n".join([*above, path.read_text()]))
    log = LOG.model_copy(update={"header_row": [len(above) + 1]})

    def outcome():
        reader = FileReader(path, "a.csv", path.stat().st_size, "logs[1]", log, "Europe/Berlin")
        (chunk,) = reader.chunks()
        aside = chunk.set_aside.select("row", "status").rows()
        return chunk.values.rows(), aside, reader.lines, {each.code for each in reader.notes}

    from_text = outcome()
    monkeypatch.setattr("tunnelef.ingest.detection.detector._LONG_BLOCK_ROWS", 0)
    assert outcome() == from_text
    assert ("readings_without_header" in from_text[-1]) == (len(above) == 9)


def test_a_file_like_the_last_is_not_examined_again(tmp_path, monkeypatch):
    expected, cached_layout = read(write(tmp_path / "first.csv"))
    monkeypatch.delattr("tunnelef.ingest.detection.detector.candidate_headers")
    assert read(write(tmp_path / "a.csv"), cached_layout)[0] == expected


@pytest.mark.parametrize("form", ["{} {}", "{}T{}", "{} {}.500"])
@pytest.mark.parametrize(
    ("day", "clock"),
    [("2024-03-18", "08:00:60"), ("2016-12-31", "23:59:60"), ("9024-03-18", "08:00:00"), ("2201-01-01", "00:00:00")],
)
def test_a_fixed_format_reads_no_stamp_that_the_general_parser_refuses(form, day, clock):
    texts = [form.format("2024-03-18", f"07:{minute:02}:00") for minute in range(20)]
    texts[6] = form.format(day, clock)
    clock = Clock("date and time", {"stamp": Column(0, "time", "time", None)})
    times = labelled_times(pl.DataFrame({"c0": texts}), clock)["time"].to_list()
    assert times == [parsed and parsed[0] for parsed in (parse_stamp(text, "ymd") for text in texts)]
    assert [at for at, time in enumerate(times) if time is None] == [6]


def test_a_twelve_hour_day_is_not_read_like_the_morning_before_it(tmp_path):
    def written(name, times):
        (tmp_path / name).write_text("time,CO\n" + "".join(f"{t:%Y-%m-%d %I:%M:%S},1.5\n" for t in times))
        return tmp_path / name

    _, cached_layout = read(written("first.csv", stamps(60, 60, datetime(2023, 6, 18, 8))))
    path = written("a.csv", stamps(600, 60, datetime(2023, 6, 19, 8)))
    assert cached_layout and read(path, cached_layout)[0] == read(path)[0]
