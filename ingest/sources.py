"""The files that a campaign reads, with their hashes."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl

from ..analysis.errors import InputError
from .campaign import Campaign, matching_files
from .layout.grid import check_size
from .limits import MIB


def fingerprint(path: Path) -> tuple[str, int]:
    """A file's SHA-256, and the number of bytes that went into it."""
    digest, size = hashlib.sha256(), 0
    try:
        check_size(str(path), path.stat().st_size)
        with path.open("rb") as file:
            while data := file.read(MIB):
                digest.update(data)
                size += len(data)
    except OSError as error:
        raise InputError(
            str(path), f"cannot be read ({error.strerror})", "Check the path, and close the file"
        ) from None
    return digest.hexdigest(), size


def list_sources(campaign_file: Path, campaign: Campaign) -> pl.DataFrame:
    """The campaign file first, then each block's files."""
    listed = [("campaign", campaign_file.name)]
    listed += [
        (key, name) for key, block in campaign.blocks().items() for name in matching_files(campaign_file, key, block)
    ]
    if campaign.design and campaign.design.parameters:
        listed.append(("design.parameters", campaign.design.parameters))
    with ThreadPoolExecutor(2) as pool:
        prints = pool.map(fingerprint, [campaign_file.parent / name for _, name in listed])
    rows = [(*entry, *found) for entry, found in zip(listed, prints, strict=True)]
    return pl.DataFrame(rows, schema=["block", "file", "sha256", "size_bytes"], orient="row")
