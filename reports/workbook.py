"""Every table as one workbook. Text is always written as text, so no cell can become a formula or a link."""

import io
from datetime import datetime

import polars as pl
import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from ..analysis.common.messages import Phrase
from .i18n import Language
from .report_data import ReportData
from .sheet_rows import with_rows

# Longer tables are slow to write and to open. With one, the sheets that grow with the logs hold only a sample.
MAX_ROWS = 10_000
SAMPLE_ROWS = 500
# A cell holds 32,767 UTF-16 units, and a character takes two at most.
MAX_CELL_CHARACTERS = 16_000
# A fixed date keeps two runs on the same input byte for byte the same.
_CREATED = datetime(2000, 1, 1)


def _formulas(sheet: pl.DataFrame) -> pl.DataFrame:
    """One line for each term: its factors by name and by value."""
    sign = (
        pl.when(pl.int_range(pl.len()) == 0)
        .then(pl.lit(""))
        .when(operation="divide")
        .then(pl.lit(" ÷ "))
        .otherwise(pl.lit(" × "))
    )
    value = pl.col("value").round_sig_figs(5).cast(pl.String).str.replace(r"\.0$", "")
    key = ["bore", "code", "basis", "year", "regime", "speed_kmh", "criterion", "term", "part"]
    terms = sheet.filter(pl.col("operation") != "given").group_by(key, maintain_order=True)
    return terms.agg(
        symbols=(sign + pl.col("symbol")).str.join(""),
        values=(sign + value).str.join(""),
        term_m3_s=pl.first("term_m3_s"),
    ).select(pl.exclude("bore"), "bore")


def _lay_out(sheet: Worksheet, frame: pl.DataFrame, first_row: int, bold: Format, dated: Format) -> None:
    """The headings, widths and filters."""
    for column, series in enumerate(frame):
        longest = max((len(str(value)) for value in series.head(200).to_list() if value is not None), default=0)
        width = max(len(series.name) + 3, min(longest + 2, 60 if series.dtype == pl.String else 18))
        sheet.set_column(column, column, width, dated if series.dtype == pl.Datetime else None)
        sheet.write_string(first_row, column, series.name, bold)
    sheet.freeze_panes(first_row + 1, 0)
    sheet.autofilter(first_row, 0, first_row + frame.height, frame.width - 1)


def _fitting_cells(frame: pl.DataFrame, t: Language) -> pl.DataFrame:
    """A text that is too long for a cell ends by saying so."""
    ending = " … " + t("This text is cut short; the CSV file has it all.")
    texts = (pl.col(name) for name, kind in frame.schema.items() if kind == pl.String)
    return frame.with_columns(
        pl.when(text.str.len_chars() > MAX_CELL_CHARACTERS)
        .then(text.str.head(MAX_CELL_CHARACTERS) + ending)
        .otherwise(text)
        for text in texts
    )


def _sheets(data: ReportData, t: Language) -> dict[str, pl.DataFrame]:
    """The tables that hold something, with local times and translated notes."""
    frames = {name: data.local(name) for name in data.tables if data.has(name)}
    if data.has("calculation_sheet"):
        frames["calculation_formulas"] = _formulas(data.tables["calculation_sheet"])
    if data.has("notes"):
        texts = [t.note(each.message) for each in data.notes()]
        frames["notes"] = frames["notes"].select("level", "topic", text=pl.Series(texts))
    return frames


def _to_be_sampled(frames: dict[str, pl.DataFrame]) -> set[str]:
    growing = {name: frame.height for name, frame in frames.items() if {"time", "day", "file"} & set(frame.columns)}
    is_long = max(growing.values(), default=0) > MAX_ROWS
    return {name for name, rows in growing.items() if is_long and rows > SAMPLE_ROWS}


def workbook_bytes(data: ReportData, about: dict[str, str], t: Language) -> bytes:
    """A sheet of contents, and one for each table.

    Args:
        data: The results.
        about: What each table holds, in English.
        t: The language of the contents and the notes.
    """
    frames = _sheets(data, t)
    sampled = _to_be_sampled(frames)
    about = about | {"calculation_formulas": Phrase("The calculation sheet with one line for each term.")}
    remarks = {name: t.phrase(about[name]) for name in frames}
    for name in sampled:
        remarks[name] += " " + t("The first {count} rows; the CSV file has them all.", count=SAMPLE_ROWS)
    heights = [frame.height for frame in frames.values()]
    contents = pl.DataFrame({"sheet": list(frames), "rows": heights, "about": list(remarks.values())})
    title_lines = [f"{data.name}. " + t("Times are on the clock of {zone}.", zone=data.timezone)]
    if data.simulated:
        title_lines.append(t("SIMULATED DATA"))

    buffer = io.BytesIO()
    bodies = {}
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": data.name, "created": _CREATED})
        bold = book.add_format({"bold": True, "bottom": 1})
        dated = book.add_format({"num_format": "yyyy-mm-dd hh:mm"})
        for place, (name, frame) in enumerate(({"contents": contents} | frames).items()):
            sheet = book.add_worksheet(name)
            lines = title_lines if name == "contents" else []
            for row, line in enumerate(lines):
                sheet.write_string(row, 0, line)
            if data.simulated:
                frame = frame.with_columns(simulated=True)
            if name in sampled:
                frame = frame.head(SAMPLE_ROWS)
            _lay_out(sheet, frame, len(lines), bold, dated)
            bodies[place] = len(lines) + 1, _fitting_cells(frame, t)
    return with_rows(buffer.getvalue(), bodies, dated.xf_index)
