"""A run's first and last step, which say whether there is anything to do. Neither needs Dagster."""

import hashlib

from ...analysis.common.notes import TableWithNotes, notes_frame
from ...analysis.common.resources import in_threads
from ...ingest.campaign.sources import fingerprint, list_sources, named_logs, settled_sources
from ...warehouse.cache import LEAST_BYTES, FileHashes, cache_key
from ...warehouse.identity import relative_campaign_path
from ...warehouse.owned_folder import OurOutputs
from ...warehouse.schemas import TABLES
from ...warehouse.store import Warehouse
from ...warehouse.views import refresh_database
from . import progress
from .campaign_job import Job


def listed_sources(job: Job) -> TableWithNotes:
    """The table `sources`: every file that the campaign reads, with its hash."""
    hashes = FileHashes(job.store, fingerprint, trust=not job.rehash)
    if job.settled_only:
        before = job.store.published_or_empty("sources")
        listed = settled_sources(job.file, job.campaign, before, OurOutputs(), hashes.fingerprint)
    else:
        listed = TableWithNotes(list_sources(job.file, job.campaign, OurOutputs(), hashes.fingerprint))
    hashes.save()
    return TableWithNotes(TABLES["sources"].conform(listed.frame), job.campaign.remarks() + listed.notes)


def hash_large_logs(job: Job) -> None:
    """Ahead of `listed_sources`, which then finds their hashes remembered, or meets any error again."""
    hashes = FileHashes(job.store, fingerprint, trust=True)
    logs = named_logs(job.file, job.campaign, OurOutputs())
    in_threads(hashes.fingerprint, [path for path in logs if path.stat().st_size >= LEAST_BYTES])
    hashes.save()


def report_key(job: Job) -> str:
    """The campaign file is among the sources, so its settings count too."""
    tables = {name: (entry["object"], entry["notes"]) for name, entry in sorted(job.store.entries().items())}
    template = job.options.book_template
    of_template = hashlib.sha256(template.read_bytes()).hexdigest() if template else None
    return cache_key("report", tables, job.options.lang, job.options.formats, of_template)


def has_its_report(job: Job) -> bool:
    """Whether the results folder holds, unchanged, what these tables would give."""
    hashes = job.cache.result_files(report_key(job))
    return hashes is not None and job.results_folder(job.store.read("sources")).holds(hashes)


def refresh_views(warehouse: Warehouse) -> None:
    for warning in refresh_database(warehouse):
        progress.warn(warning)


def is_up_to_date(job: Job) -> bool:
    """Whether every step would be skipped. Call it while holding the campaign's lock."""
    store = job.store
    manifest = store.manifest()
    if job.rehash or store.has_draft() or manifest.get("campaign_file") != relative_campaign_path(job.file, store):
        return False
    if "sources" not in manifest.get("tables", {}) or not job.cache.is_of_this_code():
        return False
    sources = listed_sources(job)
    if not store.holds(manifest["tables"]["sources"], sources.frame, notes_frame(sources.notes)):
        return False
    return all(map(store.is_whole, manifest["tables"].values())) and has_its_report(job)
