"""The content of an output folder."""

from dataclasses import replace

import polars as pl

from ...analysis.notes import Note, notes_frame
from ...analysis.parameters.parameter_set import Parameters
from ...ingest.campaign.campaign_file import Campaign
from ...reports.csv_files import csv_bytes
from ...reports.export import exported_files
from ...reports.language import Language
from ...reports.page import localise_figures, report_html
from ...reports.parameters_file import parameters_toml
from ...reports.sections import REPORTS
from ...reports.subject import Subject
from ...reports.workbook import workbook_bytes
from ...warehouse.owned_folder import OwnedFolder
from ...warehouse.schemas import TABLES
from ..api.results import Results

RUN_FILES = [
    *(f"{name}.csv" for name, spec in TABLES.items() if spec.csv),
    "report.html",
    "results.xlsx",
    "parameters.toml",
]


def subject_of(
    campaign: Campaign, frames: dict[str, pl.DataFrame], parameters: Parameters | None, simulated: bool
) -> Subject:
    return Subject(
        campaign.name,
        simulated,
        frames,
        campaign.clock,
        campaign.tunnel,
        campaign.stations,
        campaign.analysis,
        campaign.uncertainty,
        parameters,
        campaign.species,
    )


def output_files(subject: Subject, command: str, lang: str, export: bool) -> dict[str, bytes]:
    """Every table gets its file, even when empty."""
    t = Language(lang, subject.labels, subject.by_number)
    sections = [section for build in REPORTS[command] if (section := build(subject, t))]
    localise_figures(sections, t)
    html = report_html(subject, sections, t)
    files = {
        f"{name}.csv": csv_bytes(frame, subject.timezone, subject.simulated) for name, frame in subject.tables.items()
    }
    files |= {
        "report.html": html.encode(),
        "results.xlsx": workbook_bytes(subject, {n: TABLES[n].about for n in subject.tables}, t),
    }
    if command in ("run", "compare") and subject.parameters:
        files["parameters.toml"] = parameters_toml(subject.parameters).encode()
    return files | (exported_files(subject, sections, html, t) if export else {})


def publish_alone(
    subject: Subject, notes: list[Note], command: str, out: OwnedFolder, lang: str, export: bool
) -> Results:
    """Write the results of a command that uses no warehouse."""
    tables = subject.tables | {"notes": notes_frame(notes)}
    frames = {name: spec.conform(tables[name]) for name, spec in TABLES.items() if name in tables}
    out.write(output_files(replace(subject, tables=frames), command, lang, export))
    return Results(subject.name, out.folder, subject.simulated, frames)
