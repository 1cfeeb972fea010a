"""The functions behind the commands. Each imports what it needs when called, so that `--help` starts at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..analysis.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from ..warehouse.store import Warehouse
    from .job import Job

PathLike = str | Path


@dataclass(frozen=True)
class Results:
    """What a command wrote to `out`: each CSV file as a polars frame, by name."""

    name: str
    out: Path
    simulated: bool
    tables: dict[str, pl.DataFrame]


def _jobs(files: Sequence[PathLike], out: PathLike | None, warehouse: PathLike | None) -> list[Job]:
    """Several campaigns share the first one's warehouse, and each takes its own folder under `out`."""
    from .job import Job, default_out

    paths = [Path(file) for file in files]
    folder = Path(warehouse) if warehouse else Path(out or default_out(paths[0])) / "warehouse"
    jobs: dict[str, Job] = {}
    for path in paths:
        job = Job(path, Path(out or default_out(path)), folder)
        if (name := job.campaign.name) in jobs:
            raise InputError(f"{path}, name", f"{jobs[name].file} is also called {name!r}", "Give each its own name")
        jobs[name] = Job(path, job.out / job.store.folder.name, folder) if out and len(paths) > 1 else job
    return list(jobs.values())


def run(file: PathLike, *, out: PathLike | None = None, warehouse: PathLike | None = None) -> Results:
    """Run a campaign file from its logs to its report.

    `out` defaults to `<file>-results` beside the file, and `warehouse` to `warehouse` inside `out`.
    """
    (job,) = _jobs([file], out, warehouse)
    if not job.campaign.blocks() and job.campaign.design is None:
        raise InputError(str(file), "names no logs, traffic or design", "Add a [[logs]] or [design] table")
    from ..warehouse.schemas import TABLES
    from .execution import materialise

    materialise(job)
    frames = {name: job.store.published(name) for name, spec in TABLES.items() if spec.csv}
    return Results(job.campaign.name, job.out, job.store.manifest()["simulated"], frames)


def demo(*, out: PathLike = "tunnelef-demo") -> Results:
    """Write a simulated three-day campaign into `out`, and run it there."""
    from . import progress
    from .demo_files import write_demo

    progress.report("simulating three days of traffic")
    return run(write_demo(Path(out)), out=out)


def air(file: PathLike, *, out: PathLike | None = None, parameters: PathLike | None = None) -> Results:
    """Required air for the file's `[design]`; no logs are read. `out` defaults to `<file>-air-results`."""
    from ..analysis.notes import notes_frame
    from ..ingest.campaign import load_campaign, load_parameters
    from ..warehouse.atomic import write_files
    from ..warehouse.schemas import TABLES
    from .designing import design_tables
    from .outputs import output_files, subject_of

    path = Path(file)
    campaign, folder = load_campaign(path), Path(out or path.with_name(f"{path.stem}-air-results"))
    made, used = design_tables(path, campaign, load_parameters(Path(parameters)) if parameters else None, None)
    frames = {
        name: TABLES[name].conform(frame) for name, frame in (vars(made) | {"notes": notes_frame(made.notes)}).items()
    }
    simulated = campaign.simulated or (used is not None and used.simulated)
    write_files(
        {
            folder / name: data
            for name, data in output_files(subject_of(campaign, frames, used, simulated), "air").items()
        }
    )
    return Results(campaign.name, folder, simulated, frames)


def inspect(file: PathLike, *, missing: Iterable[str | float] = (), **layout: Any) -> dict[str, Any]:
    """How a log is read, as `tunnelef inspect --json` prints it. `layout` takes the layout keys of `[[logs]]`."""
    from ..ingest.inspection import inspect_file
    from ..ingest.settings import Layout
    from ..ingest.toml_files import validated

    settings = {key: value for key, value in layout.items() if value is not None} | {"missing": list(missing)}
    return inspect_file(Path(file), validated(Layout, settings, Path(file))).as_json()


def init(folder: PathLike) -> Path:
    """Draft `campaign.toml` in a folder of logs, and return its path. An existing one is never replaced."""
    from ..ingest.drafting import draft_campaign
    from ..warehouse.atomic import write_files

    target = Path(folder) / "campaign.toml"
    if target.exists():
        raise InputError(str(target), "already exists", "Rename or remove it to draft a new one")
    write_files({target: draft_campaign(Path(folder)).encode()})
    return target


def _warehouse(folder: PathLike | None) -> Warehouse:
    from ..warehouse.store import Warehouse

    here = Path(folder or ".")
    patterns = ("format.json", "warehouse/format.json", *([] if folder else ["*/warehouse/format.json"]))
    found = next((matches for pattern in patterns if (matches := sorted(here.glob(pattern)))), [])
    if len(found) > 1:
        cause = f"there are several warehouses here ({', '.join(str(path.parent) for path in found)})"
        raise InputError("--warehouse", cause, "Name one")
    return Warehouse(found[0].parent if found else here)


def sql(query: str, *, warehouse: PathLike | None = None) -> pl.DataFrame:
    """Run DuckDB SQL on the warehouse's views. `warehouse` defaults to the only one in or just under this folder."""
    from ..warehouse import views

    opened = _warehouse(warehouse)
    views.refresh_database(opened)
    return views.query(opened, query)


def ui(*files: PathLike, out: PathLike | None = None, warehouse: PathLike | None = None, port: int = 3000) -> None:
    """Serve Dagster's web interface for the campaign files on 127.0.0.1, until interrupted."""
    default = next((p for p in ("campaign.toml", "tunnelef-demo/campaign.toml") if Path(p).exists()), "campaign.toml")
    jobs = _jobs(files or [default], out, warehouse)
    from .server import serve

    serve(jobs, port)
