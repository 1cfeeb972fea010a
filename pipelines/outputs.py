"""The content of an output folder."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from ..analysis.errors import InputError
from ..analysis.parameters import Parameters
from ..ingest.campaign import Campaign
from ..reports.csv_files import csv_bytes
from ..reports.language import Language
from ..reports.page import report_html
from ..reports.sections import REPORTS
from ..reports.subject import Subject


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
        parameters,
    )


def output_files(subject: Subject, command: str, lang: str = "en") -> dict[str, bytes]:
    t = Language(lang)
    sections = [build(subject, t) for build in REPORTS[command]]
    files = {
        f"{name}.csv": csv_bytes(frame, subject.timezone, subject.simulated) for name, frame in subject.tables.items()
    }
    return files | {"report.html": report_html(subject, sections, t).encode()}


def protect_inputs(out: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse to write a result over a file that was read."""
    targets = {str((out / name).resolve()).casefold() for name in names}
    for path in inputs:
        if str(path.resolve()).casefold() in targets:
            raise InputError(
                str(path), "is an input, and a result of the same name would replace it", "Choose another --out"
            )
