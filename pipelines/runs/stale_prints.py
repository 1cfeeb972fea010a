"""A printed report that is not ours to remove, but stands beside newer results."""

import warnings
from pathlib import Path

PRINTS = ("report.pdf", "figures")


def warn_of_stale_prints(out: Path, exported: bool) -> None:
    """Call it after a run. Without an export that has removed our own prints, so any that remain are the user's."""
    for path in (out / name for name in PRINTS):
        if not exported and path.exists():
            text = f"{path} was not written by this run, and may show older results. Remove it, or move it elsewhere."
            warnings.warn(text, stacklevel=4)
