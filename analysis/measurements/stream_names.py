"""Traffic is stored like any reading, under a "station" that names its block, direction, lane and class."""

import polars as pl

_JOINT = " | "
STREAM_FIELDS = ["block", "direction", "lane", "label"]


def stream_name(block: str, direction: pl.Expr, lane: pl.Expr, label: pl.Expr) -> pl.Expr:
    return pl.concat_str(
        pl.lit(block), direction, lane.str.replace_all("|", "/", literal=True), label, separator=_JOINT
    )


def fixed_stream_name(block: str, direction: str, lane: str, label: str) -> str:
    return _JOINT.join([block, direction, lane.replace("|", "/"), label])


def lane_of(stream: str) -> str:
    """The name without its class."""
    return _JOINT.join(stream.split(_JOINT)[: len(STREAM_FIELDS) - 1])


def stream_fields(stations: pl.Series) -> pl.DataFrame:
    """Each field as an Enum in the order of its texts, on which years of rows are quick to sort and group."""
    names = stations.unique().sort()
    fields = names.str.splitn(_JOINT, len(STREAM_FIELDS)).struct.rename_fields(STREAM_FIELDS).struct.unnest()
    fields = pl.DataFrame([column.cast(pl.Enum(column.drop_nulls().unique().sort())) for column in fields])
    return fields[stations.cast(pl.Enum(names)).to_physical().cast(pl.UInt32)]
