"""One campaign as the assets see it: its settings, its part of the warehouse, and its output folder."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from ...ingest.campaign.campaign_file import Campaign, load_campaign
from ...warehouse.owned_folder import OwnedFolder
from ...warehouse.store import Store, Warehouse
from . import progress
from .versions import only


def default_out(file: Path) -> Path:
    return file.with_name(f"{file.stem}-results")


@dataclass(frozen=True)
class Job:
    file: Path
    out: Path
    warehouse_folder: Path
    lang: str = "en"
    export: bool = False
    force: bool = False
    # Whether files are hashed again even if their size and times are unchanged.
    rehash: bool = False
    settled_only: bool = False
    # The keys of the campaign file that may be read; all, if none.
    sees: tuple[str, ...] | None = None

    @cached_property
    def campaign(self) -> Campaign:
        campaign = load_campaign(self.file)
        return campaign if self.sees is None else only(campaign, self.sees)

    @cached_property
    def warehouse(self) -> Warehouse:
        return Warehouse(self.warehouse_folder, create=True)

    def results_folder(self, sources: pl.DataFrame) -> OwnedFolder:
        return OwnedFolder(self.out, force=self.force, inputs=[self.file.parent / name for name in sources["file"]])

    def locked(self) -> AbstractContextManager[None]:
        """Two runs of one campaign take turns."""
        return self.warehouse.lock(
            self.store.folder.name, lambda: progress.report("waiting for another run of this campaign")
        )

    @cached_property
    def store(self) -> Store:
        return self.warehouse.store(self.campaign.name)
