"""One campaign as the assets see it: its settings, its part of the warehouse, and its output folder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...ingest.campaign.campaign_file import Campaign, load_campaign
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
    settled_only: bool = False

    @cached_property
    def campaign(self) -> Campaign:
        return load_campaign(self.file)

    @cached_property
    def warehouse(self) -> Warehouse:
        return Warehouse(self.warehouse_folder, create=True)

    @cached_property
    def store(self) -> Store:
        return self.warehouse.store(self.campaign.name)
