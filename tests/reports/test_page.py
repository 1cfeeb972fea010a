"""The report in a real browser, and the files beside it."""

import io
import re
import zipfile
from dataclasses import astuple, replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from support import DESIGN, EXAMPLES, edit, read_csv, stamps, steady_campaign

import tunnelef.pipelines as tunnelef
from tunnelef.reports import style
from tunnelef.reports.answer import short_answer
from tunnelef.reports.document import Figure, Table
from tunnelef.reports.i18n import Language
from tunnelef.reports.infeasibility import failed_rules
from tunnelef.reports.report_data import FLOOR_CRITERIA, ReportData
from tunnelef.reports.sections import REPORTS
from tunnelef.reports.sections.answer_figure import answer_figure
from tunnelef.reports.sections.sheet import calculation_sheet
from tunnelef.reports.sheet_rows import with_rows
from tunnelef.reports.style import MAX_POINTS, series_xy

DRAWN = """plots => plots.map(p => [p.parentElement.id, p.querySelectorAll(
  '.scatterlayer .js-line, .scatterlayer .point, .barlayer .point, .heatmaplayer image').length])"""
TITLES = (
    "plots => plots.flatMap(p => [p.layout.xaxis, p.layout.yaxis].filter(a => !['category', "
    "'date'].includes(a.type)).map(a => a.title.text))"
)


def opened(page, results):
    """Open the report, and check that every figure is drawn with no error and no request."""
    address = (results.out / "report.html").resolve().as_uri()
    logged = []
    errors = []
    requested = []
    page.on("console", lambda message: logged.append(message))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requested.append(request.url))
    page.goto(address)
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    marks = page.eval_on_selector_all("figure .plot", DRAWN)
    assert errors == []
    assert [message.text for message in logged if message.type == "error"] == []
    assert [url for url in requested if not url.startswith(("data:", "blob:"))] == [address]
    assert marks
    assert [name for name, count in marks if not count] == []
    assert len(dict(marks)) == len(marks)
    return dict(marks)


def test_demo_report(page, demo):
    figures = opened(page, demo)
    wanted = (
        "tunnel coverage series-no2 daily-co traffic air-speed fit-parcel-co fit-hourly-co budget codes-co "
        "published-co years-co speed-co steps-jtg-2014 pressure"
    )
    assert {f"figure-{name}" for name in wanted.split()} <= set(figures)
    assert {title for title in page.eval_on_selector_all("figure .plot", TITLES) if ", " not in title} == {"Year"}
    assert "Updated baseline" in page.inner_text("#findings")
    assert (demo.out / "report.html").stat().st_size < 8e6


IN_THE_BODY = (
    "figures => figures.filter(f => f.compareDocumentPosition(document.getElementById('appendix')) & 4).length"
)
COVERED = """plots => plots.filter(plot => {
  const [bar, legend] = ['.modebar', '.legend'].map(name => plot.querySelector(name)?.getBoundingClientRect());
  return legend && bar.bottom > legend.top && bar.left < legend.right;
}).map(plot => plot.parentElement.id)"""


def test_the_first_screen_answers_and_the_appendix_keeps_the_rest(page, demo):
    page.set_viewport_size({"width": 1280, "height": 720})
    figures = opened(page, demo)
    assert page.locator("#findings").bounding_box()["height"] < 660
    assert [page.locator(f"#findings {part}").count() for part in ("h2", "table", "figure")] == [3, 2, 1]
    assert page.eval_on_selector("#needed table", "table => table.offsetWidth <= table.closest('section').offsetWidth")
    assert 1 <= page.locator("#findings .warning").count() <= 3
    assert 10 <= page.eval_on_selector_all("figure", IN_THE_BODY) <= 20 and len(figures) > 40
    assert page.eval_on_selector_all("figure .plot", COVERED) == []
    cautions = page.locator("p.warning").all_inner_texts()
    assert len(cautions) == len(set(cautions)) and sum("needs most air for dilution" in text for text in cautions) <= 1
    assert {f"figure-{name}" for name in demo.figures} == set(figures)


def test_dongao_report_on_a_phone(page, dongao):
    page.set_viewport_size({"width": 380, "height": 800})
    opened(page, dongao)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert "needs emission factors" in page.inner_text("#budget")


@pytest.mark.parametrize(
    ("example", "lang", "figure"),
    [("sp298-annex-i", "ru", "pressure"), ("shaft-tunnel", "zh", "shaft-flows"), ("cohb-limit", "ru", "limit-cohb")],
)
def test_ventilation_reports_in_other_languages(page, tmp_path, example, lang, figure):
    results = tunnelef.ventilation(EXAMPLES / f"{example}.toml", out=tmp_path, lang=lang)
    assert f"figure-{figure}" in opened(page, results)
    assert not re.findall(r"\b(?:the|with|from|is)\b", page.inner_text("main"))


def test_compare_report(page, demo, tmp_path):
    results = tunnelef.compare(demo.out, EXAMPLES / "yanglin-parameters.toml", out=tmp_path)
    assert "figure-sets-co" in opened(page, results)


def test_users_names_stay_text_everywhere(page, tmp_path):
    name = "=1+1 <b>x</b></script><img src=x onerror=alert(1)> {y} $a$"
    file = steady_campaign(
        tmp_path, DESIGN + f'[analysis.classes]\n"{name}" = ["car_gasoline"]\nheavy = ["heavy_truck_diesel"]\n'
    )
    for old in ('"steady"', '"A"', "\nA"):
        edit(file, old, f'{old[0].strip(chr(34))}"{name}"')
    results = tunnelef.run(file)
    opened(page, results)
    assert page.inner_text("h1") == name and not page.query_selector("main img")
    for figure in ("series-co", "traffic"):
        assert name in page.locator(f"#figure-{figure} .legendtext").all_text_contents()
    assert read_csv(results.out / "concentrations.csv")[0]["station"] == f"'{name}"
    with zipfile.ZipFile(results.out / "results.xlsx") as book:
        assert not any(b"<f>" in book.read(part) for part in book.namelist())
    assert name in pl.read_excel(results.out / "results.xlsx", sheet_name="concentrations")["station"]


def test_the_workbook_holds_every_table(demo):
    sheets = pl.read_excel(demo.out / "results.xlsx", sheet_id=0)
    assert set(sheets) == {
        "contents",
        "calculation_formulas",
        *(name for name, frame in demo.tables.items() if frame.height),
    }
    assert sheets["required_air"]["air_m3_s"].to_list() == pytest.approx(
        demo.tables["required_air"]["air_m3_s"].to_list()
    )


def test_each_kind_of_cell_reads_back_from_the_workbook():
    frame = pl.DataFrame(
        {
            "text": [" <隧道> & ", "=1+1", "a\rb\nc", "_x0041_"],
            "number": [1e-7, None, -2.5, 123456789.125],
            "flag": [True, False, None, True],
            "time": [datetime(2023, 6, 18, 8, 30), None, datetime(1999, 12, 31, 23, 59, 59), datetime(2024, 2, 29)],
        }
    )
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        dated = book.add_format({"num_format": "yyyy-mm-dd hh:mm"})
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, frame.columns)
        sheet.set_column(3, 3, 18, dated)
    assert pl.read_excel(with_rows(buffer.getvalue(), {0: (1, frame)}, dated.xf_index)).rows() == frame.rows()


def test_a_thinned_year_keeps_its_peaks_and_gaps():
    values = np.random.default_rng(1).random(8760)
    values[[17, 4001]] = 9.0, -3.0
    kept = np.r_[0:5000, 5300:8760]
    drawn = series_xy(pl.Series(stamps(8760, 3600)).gather(kept), pl.Series(values[kept]), 3600)["y"]
    assert len(drawn) <= MAX_POINTS + 1 and (np.nanmax(drawn), np.nanmin(drawn), np.isnan(drawn).sum()) == (9, -3, 1)


def test_codes_differ_in_every_way_until_their_styles_repeat(monkeypatch):
    codes = [f"code-{n}" for n in range(9)]
    monkeypatch.setattr(style, "CODE_NAMES", codes)
    *distinct, ninth = (astuple(style.code_style(code)) for code in codes)
    assert [len(set(values)) for values in zip(*distinct, strict=True)] == [8, 8, 8, 8]
    assert ninth == distinct[0]


def test_a_code_of_another_name_and_with_no_floors_is_reported(demo):
    data = demo._presentation.data
    tables = dict(data.tables)
    for name, frame in tables.items():
        if "code" in frame.columns and name != "notes":
            tables[name] = frame.filter(code="jtg-2014").with_columns(code=pl.lit("new-code"))
    air = tables["required_air"].filter(~pl.col("criterion").is_in(FLOOR_CRITERIA))
    most = pl.col("air_m3_s") == pl.max("air_m3_s")
    tables["required_air"] = air.with_columns(governing=most.over("basis", "year", "regime", "speed_kmh"))
    data = replace(data, tables=tables)
    t = Language("en")

    blocks = [answer_figure(data, t)]
    sections = [build(data, t) for build in REPORTS["run"] if build is not calculation_sheet]
    for section in filter(None, [*short_answer(data, t), *sections]):
        blocks += section.blocks
    figures = {block.name for block in blocks if isinstance(block, Figure)}
    assert {"required-air", "steps-new-code", "codes-co", "years-co", "pressure"} <= figures
    assert any(block.rows[0][0] == "new-code" for block in blocks if isinstance(block, Table))


@pytest.mark.parametrize(("room", "words"), [(1.0, "room for 1 group ("), (3.0, "room for 3 groups (")])
def test_a_count_in_a_failed_rule_agrees_with_its_noun(room, words):
    design = {"code": "sp298-2017", "basis": "code", "year": 2030}
    check = {"check": "fan_groups", "value": 4.0, "limit": room, "passed": False, "source": "6.7", "evidence": "user"}
    data = ReportData("", False, {"fan_checks": pl.DataFrame([design | check])})
    (failure,) = failed_rules(data, Language("en"), design)
    assert words in failure
