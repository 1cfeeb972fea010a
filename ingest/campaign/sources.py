"""The files that a campaign reads, with their hashes."""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path

import polars as pl

from ...analysis.common.errors import InputError
from ...analysis.common.messages import Joined, Message, Phrase
from ...analysis.common.notes import TableWithNotes, note
from ...analysis.common.resources import in_threads
from ..layout.containers import check_size
from ..size_limits import MAX_FILE_BYTES, MIB
from .campaign_file import Campaign
from .code_tables import table_files
from .patterns import IsOutput, matches, matching_files

# A file that changed more recently than this is taken to be still in writing. The figure is ours.
SETTLE_S = 120
# Gives a file's hash and size, perhaps from memory.
Fingerprinter = Callable[[Path], tuple[str, int]]


def fingerprint(path: Path, first_bytes: int = MAX_FILE_BYTES) -> tuple[str, int]:
    """The SHA-256 of a file's `first_bytes`, and the number of bytes that went into it."""
    digest = hashlib.sha256()
    size = 0
    try:
        check_size(str(path), path.stat().st_size)
        with path.open("rb") as file:
            while data := file.read(min(8 * MIB, first_bytes - size)):
                digest.update(data)
                size += len(data)
    except OSError as error:
        cause = Message("source_unreadable", "cannot be read ({reason})", reason=Phrase(error.strerror))
        remedy = Message("check_path_and_close_file", "Check the path, and close the file")
        raise InputError(str(path), cause, remedy) from None
    return digest.hexdigest(), size


def design_sources(campaign_file: Path, campaign: Campaign) -> list[tuple[str, str]]:
    """The campaign file, then the files that its design names: each with its key."""
    listed = [("campaign", campaign_file.name)]
    design = campaign.design
    if design is None:
        return listed
    if design.parameters:
        listed.append(("design.parameters", design.parameters))
    folders = {f"design.codes.{code}": settings.tables for code, settings in design.codes.items()}
    for key, folder in (folders | {"design.inventory": design.inventory}).items():
        if folder:
            listed += [(key, f"{folder}/{path.name}") for path in table_files(campaign_file.parent / folder)]
    return listed


def fingerprinted(
    folder: Path, listed: list[tuple[str, str]], name_only: str = "", of_file: Fingerprinter = fingerprint
) -> pl.DataFrame:
    """The `sources` table: each file's block, name, hash and size.

    Args:
        folder: The campaign file's.
        listed: Each file's key in the campaign file, and its path from `folder`.
        name_only: A key whose files are listed without their folder, which is no one else's business.
        of_file: Gives a file's hash and size.
    """
    fingerprints = in_threads(of_file, [folder / name for _, name in listed])
    rows = []
    for (key, name), (sha256, size) in zip(listed, fingerprints, strict=True):
        shown = Path(name).name if key == name_only else name
        rows.append((key, shown, sha256, size))
    return pl.DataFrame(rows, schema=["block", "file", "sha256", "size_bytes"], orient="row")


def log_sources(campaign_file: Path, campaign: Campaign, is_output: IsOutput) -> list[tuple[str, str]]:
    """The files of every `[[logs]]` and `[[traffic]]` table, each with its table's key."""
    listed = []
    for key, block in campaign.blocks().items():
        listed += [(key, name) for name in matching_files(campaign_file, key, block, is_output)]
    return listed


def named_logs(campaign_file: Path, campaign: Campaign, is_output: IsOutput) -> list[Path]:
    """Those of the same files that exist, for a command that reads no log and so needs none to be there."""
    folder = campaign_file.parent
    paths = []
    for block in campaign.blocks().values():
        for pattern in block.files:
            paths += [folder / name for name in matches(folder, pattern, is_output)]
    return paths


def list_sources(
    campaign_file: Path, campaign: Campaign, is_output: IsOutput, of_file: Fingerprinter = fingerprint
) -> pl.DataFrame:
    """The `sources` table of every file that a run reads. `of_file` gives a file's hash and size."""
    listed = design_sources(campaign_file, campaign) + log_sources(campaign_file, campaign, is_output)
    return fingerprinted(campaign_file.parent, listed, of_file=of_file)


def is_being_written(path: Path) -> bool:
    """Whether it was changed within `SETTLE_S` of now."""
    return abs(time.time() - path.stat().st_mtime) < SETTLE_S


def settled_sources(
    campaign_file: Path, campaign: Campaign, before: pl.DataFrame, is_output: IsOutput, of_file: Fingerprinter
) -> TableWithNotes:
    """The `sources` table without what is still being written, and a warning that names those files.

    Args:
        campaign_file: Its path.
        campaign: Its settings.
        before: The last run's `sources`. A file that has only grown since is kept as far as it was read then.
        is_output: Tells tunnelef's own results, which are no source.
        of_file: Gives a file's hash and size.
    """
    folder = campaign_file.parent
    logs = log_sources(campaign_file, campaign, is_output)
    busy = [(key, name) for key, name in logs if is_being_written(folder / name)]
    listed = design_sources(campaign_file, campaign) + [source for source in logs if source not in busy]
    grown = [
        (key, name, sha256, size)
        for key, name, sha256, size in before.iter_rows()
        if (key, name) in busy and fingerprint(folder / name, size) == (sha256, size)
    ]
    settled = fingerprinted(folder, listed, of_file=of_file)
    frame = pl.concat([settled, pl.DataFrame(grown, schema=settled.schema, orient="row")])
    if not busy:
        return TableWithNotes(frame)
    warning = note(
        "warning",
        "data",
        "files_still_being_written",
        "These files were still being written, and what is new in them waits for the next run: {files}.",
        files=Joined(name for _, name in busy),
    )
    return TableWithNotes(frame, [warning])
