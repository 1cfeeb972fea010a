"""One campaign as the assets see it: its settings, its part of the warehouse, and its output folder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from ...ingest.campaign.campaign_file import Campaign, load_campaign
from ...warehouse.owned_folder import OwnedFolder
from ...warehouse.store import Store, Warehouse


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
    settled_only: bool = False

    @cached_property
    def campaign(self) -> Campaign:
        return load_campaign(self.file)

    @cached_property
    def warehouse(self) -> Warehouse:
        return Warehouse(self.warehouse_folder, create=True)

    def results_folder(self, sources: pl.DataFrame) -> OwnedFolder:
        return OwnedFolder(self.out, force=self.force, inputs=[self.file.parent / name for name in sources["file"]])

    @cached_property
    def store(self) -> Store:
        return self.warehouse.store(self.campaign.name)
