"""Traffic is stored like any reading, under a "station" that names its block, direction, lane and class."""

import polars as pl

_JOINT = " | "
STREAM_FIELDS = ["block", "direction", "lane", "label"]


def stream_name(block: str, direction: pl.Expr, lane: pl.Expr, label: pl.Expr) -> pl.Expr:
    return pl.concat_str(
        pl.lit(block), direction, lane.str.replace_all("|", "/", literal=True), label, separator=_JOINT
    )


def stream_fields(station: pl.Expr) -> pl.Expr:
    return station.str.splitn(_JOINT, len(STREAM_FIELDS)).struct.rename_fields(STREAM_FIELDS).struct.unnest()
