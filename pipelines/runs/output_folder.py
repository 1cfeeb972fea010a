"""The content of an output folder."""

from dataclasses import replace

from ...analysis.notes import Note, notes_frame
from ...reports.contents import contents_of
from ...reports.csv_files import csv_bytes
from ...reports.export import exported_files
from ...reports.folder_index import INDEX_FILE, index_bytes
from ...reports.language import Language
from ...reports.page import report_html
from ...reports.parameters_file import parameters_toml
from ...reports.presentation import Presentation
from ...reports.subject import Subject
from ...reports.workbook import workbook_bytes
from ...warehouse.owned_folder import OwnedFolder
from ...warehouse.schemas import TABLES
from ..api.results import Results
from .stale_prints import warn_of_stale_prints

RUN_FILES = [
    *(f"{name}.csv" for name, spec in TABLES.items() if spec.csv),
    "report.html",
    "results.xlsx",
    "parameters.toml",
    INDEX_FILE,
]


def output_files(subject: Subject, command: str, lang: str, export: bool) -> dict[str, bytes]:
    """Every table gets its file, even when empty."""
    t = Language(lang, subject.labels, subject.by_number)
    contents, about = contents_of(subject, command, t), {name: TABLES[name].about for name in subject.tables}
    html = report_html(subject, contents, t)
    files = {
        f"{name}.csv": csv_bytes(frame, subject.timezone, subject.simulated) for name, frame in subject.tables.items()
    }
    files |= {"report.html": html.encode(), "results.xlsx": workbook_bytes(subject, about, t)}
    if command in ("run", "compare") and subject.parameters:
        files["parameters.toml"] = parameters_toml(subject.parameters).encode()
    if export:
        files |= exported_files(subject, contents.figures, html, t)
    return files | {INDEX_FILE: index_bytes(subject, files, about, t)}


def publish_alone(
    subject: Subject, notes: list[Note], command: str, out: OwnedFolder, lang: str, export: bool
) -> Results:
    """Write the results of a command that uses no warehouse."""
    tables = subject.tables | {"notes": notes_frame(notes)}
    frames = {name: spec.conform(tables[name]) for name, spec in TABLES.items() if name in tables}
    subject = replace(subject, tables=frames)
    out.write(output_files(subject, command, lang, export))
    warn_of_stale_prints(out.folder, export)
    return Results(subject.name, out.folder, subject.simulated, frames, Presentation(subject, command, lang))
