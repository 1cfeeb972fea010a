"""The content of a results folder."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...analysis.common.messages import Message
from ...analysis.common.notes import Note, notes_frame
from ...analysis.common.processes import begun_in_a_worker
from ...reports.contents import Report
from ...reports.data_files import INDEX_FILE, csv_bytes, index_bytes, parameters_toml
from ...reports.i18n import require_language
from ...reports.renderers import FORMATS, rendered_files, require_tools
from ...reports.report_data import ReportData
from ...warehouse.owned_folder import OwnedFolder
from ...warehouse.schemas import TABLES
from ..api.results import OutputOptions, Results

# What every run writes.
RUN_FILES = [
    *(f"{name}.csv" for name, spec in TABLES.items() if spec.csv),
    *(spec.paths[0] for spec in FORMATS.values() if not spec.on_request),
    "results.xlsx",
    "parameters.toml",
    INDEX_FILE,
]


def require_possible(options: OutputOptions) -> None:
    """Call it before any long work."""
    require_language(options.lang)
    require_tools(options.formats)
    if options.book_template:
        from ...reports.renderers.word import require_template

        require_template(options.book_template)


def _documents(report: Report, options: OutputOptions) -> dict[str, bytes]:
    document = report.document()
    if "word" in options.formats:
        document = replace(document, book=report.book(options.book_template))
    return rendered_files(document, options.formats)


def output_files(report: Report, options: OutputOptions) -> dict[str, bytes]:
    """By path in the folder. Every table gets its file, even when empty.

    Args:
        report: The results.
        options: They name the formats that the user asked for, beside the usual ones.
    """
    from ...reports.workbook import workbook_bytes  # A run with nothing to do need not load it.

    data = report.data
    about = {name: TABLES[name].about for name in data.tables}
    # A worker gets a copy of the report, since this process adds to what the original remembers.
    documents = partial(_documents, replace(report, data=replace(data)), options)
    if not options.formats:  # The others start a browser, or may warn.
        documents = begun_in_a_worker(documents)
    files = {
        f"{name}.csv": csv_bytes(frame, data.timezone, data.simulated) for name, frame in data.public_tables.items()
    }
    workbook = workbook_bytes(data, about, report.t)
    files |= documents() | {"results.xlsx": workbook}
    if report.command in ("run", "compare") and data.parameters:
        files["parameters.toml"] = parameters_toml(data.parameters).encode()
    return files | {INDEX_FILE: index_bytes(data, files, about, report.t)}


def warn_of_older_reports(out: Path, formats: tuple[str, ...]) -> None:
    """A run removes our own files of the formats not asked for, so any that remain after it are the user's."""
    for name, spec in FORMATS.items():
        if not spec.on_request or name in formats:
            continue
        for path in filter(Path.exists, (out / each for each in spec.paths)):
            warning = Message(
                "older_report_beside_results",
                "{path} was not written by this run, and may show older results. Remove it, or move it elsewhere.",
                path=path,
            )
            warnings.warn(warning, stacklevel=4)


def publish_alone(
    data: ReportData, notes: list[Note], command: str, out: OwnedFolder, options: OutputOptions
) -> Results:
    """Write the results of a command that uses no warehouse.

    Args:
        data: Its tables, without `notes`.
        notes: Its notes.
        command: Its name, which chooses the report's sections.
        out: The results folder.
        options: The language and formats.
    """
    tables = data.tables | {"notes": notes_frame(notes)}
    data = replace(data, tables={name: spec.conform(tables[name]) for name, spec in TABLES.items() if name in tables})
    report = Report(data, command, options.lang)
    out.write(output_files(report, options))
    warn_of_older_reports(out.folder, options.formats)
    return Results(data.name, out.folder, data.simulated, data.public_tables, report)
