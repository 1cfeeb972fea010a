"""Turns a plain function of frames into Dagster assets, with schema, metadata and checks."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import dagster as dg
import polars as pl

from ...analysis.errors import InputError
from ...analysis.notes import Note, Noted
from ...ingest.campaign.sources import fingerprint
from ...warehouse.schemas import TABLES
from ..dagster.sensor import SETTLED_TAG
from ..runs import progress
from ..runs.campaign_job import Job

CAMPAIGNS = dg.DynamicPartitionsDefinition(name="campaign")
# A check gives the rows that offend. It is named `check`, for the step's first table, or `table.check`.
Check = Callable[[pl.DataFrame], pl.DataFrame]
# One table, or several by name, of which those left out are empty.
StepOutput = Noted | tuple[dict[str, pl.DataFrame], list[Note]]


def current_job(context: dg.AssetExecutionContext) -> Job:
    """The run's campaign. Tables made from one version of its file are never mixed with another's."""
    job: Job = context.resources.workspace.job(context.partition_key)
    job = replace(job, settled_only=SETTLED_TAG in context.run.tags)
    if context.op_def.name != "sources" and job.store.read("sources")["sha256"][0] != fingerprint(job.file)[0]:
        raise InputError(str(job.file), "has changed since its sources were listed", "Run the whole campaign again")
    return job


def _out(name: str, group: str) -> dg.AssetOut:
    spec = TABLES[name]
    columns = [dg.TableColumn(column, kind, meaning) for column, (kind, meaning) in spec.shown.items()]
    metadata = {"dagster/column_schema": dg.TableSchema(columns)}
    return dg.AssetOut(description=spec.about, group_name=group, metadata=metadata, kinds={"polars", "parquet"})


def _metadata(name: str, table: Noted) -> dict[str, Any]:
    counted = {"readings": "rows_read", "minutes": "rows"}.get(name)
    rows = table.frame[counted].sum() if counted else table.frame.height
    metadata: dict[str, Any] = {"dagster/row_count": rows}
    if TABLES[name].csv:
        metadata["preview"] = dg.MetadataValue.json(table.frame.head(6).cast(pl.String).to_dicts())
    return metadata | ({"notes": "\n".join(n.text for n in table.notes)} if table.notes else {})


def _check_result(name: str, asset: str, offending: pl.DataFrame) -> dg.AssetCheckResult:
    first = dg.MetadataValue.json(offending.head(5).cast(pl.String).to_dicts())
    return dg.AssetCheckResult(
        check_name=name,
        asset_key=asset,
        passed=offending.is_empty(),
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"offending_rows": offending.height, "first": first},
    )


def tables(
    group: str, *also: str, checks: Mapping[str, Check] | None = None, after: tuple[str, ...] = ()
) -> Callable[[Callable[..., StepOutput]], dg.AssetsDefinition]:
    """Declare the table named as the function, and `also` those made with it.

    The function takes the job, then the tables that its other parameters name.
    """

    def declare(function: Callable[..., StepOutput]) -> dg.AssetsDefinition:
        names, inputs = [function.__name__, *also], list(inspect.signature(function).parameters)[1:]
        placed = {(key.rpartition(".")[0] or names[0], key.rpartition(".")[2]): c for key, c in (checks or {}).items()}

        def step(context: dg.AssetExecutionContext, **frames: pl.DataFrame) -> Iterator[Any]:
            progress.report(f"making {names[0]}")
            outcome = function(current_job(context), **frames)
            by_name, notes = ({names[0]: outcome.frame}, outcome.notes) if isinstance(outcome, Noted) else outcome
            results = {name: TABLES[name].conform(by_name.get(name, pl.DataFrame())) for name in names}
            for name, frame in results.items():
                table = Noted(frame, notes if name == names[0] else [])
                yield dg.Output(table, name, metadata=_metadata(name, table))
            for (table_name, name), check in placed.items():
                yield _check_result(name, table_name, check(results[table_name]))

        with warnings.catch_warnings(action="ignore", category=dg.PreviewWarning):
            return dg.multi_asset(
                name=names[0],
                outs={name: _out(name, group) for name in names},
                ins={name: dg.AssetIn(name) for name in inputs},
                deps=after,
                partitions_def=CAMPAIGNS,
                required_resource_keys={"workspace"},
                check_specs=[dg.AssetCheckSpec(name, asset=table, partitions_def=CAMPAIGNS) for table, name in placed],
            )(step)

    return declare
