"""A design code's tables as CSV files for its owner to fill in or correct."""

import polars as pl

from ..analysis.codes.lookup import built_in
from ..analysis.codes.registry import code_named
from .csv_files import csv_bytes


def template_files(code: str) -> dict[str, bytes]:
    """Tables that we hold come filled in; the others come with their keys and no values."""
    files = {}
    for name, table in code_named(code).template().items():
        held = name in built_in(code)
        rows = [
            (*key, *((f.value, f.evidence, f.source) if held else (None, None, None))) for key, f in table.cells.items()
        ]
        frame = pl.DataFrame(
            rows, schema=[*table.keys, "value", "evidence", "source"], orient="row", infer_schema_length=None
        )
        files[f"{name}.csv"] = csv_bytes(frame, None, False)
    return files
