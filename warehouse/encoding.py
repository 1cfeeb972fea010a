"""Frames as Parquet bytes."""

import io
from collections.abc import Mapping

import numpy as np
import polars as pl


def parquet_bytes(frame: pl.DataFrame, constants: Mapping[str, str] | None = None) -> bytes:
    """`constants` names text columns known to hold one value, which need not be looked at row by row."""
    if "time" not in frame.columns or frame.is_empty():
        buffer = io.BytesIO()
        frame.write_parquet(buffer, compression="zstd", compression_level=1)
        return buffer.getvalue()
    return _series_bytes(frame, constants or {})


def _series_bytes(frame: pl.DataFrame, constants: Mapping[str, str]) -> bytes:
    """Times as steps, and a logger's few values by dictionary: a third of the size, in a quarter of the time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    zeros = pa.array(np.zeros(frame.height, np.int8))
    table = pa.table(
        {
            name: pa.DictionaryArray.from_arrays(zeros, [constants[name]])
            if name in constants
            else frame[name].to_arrow()
            for name in frame.columns
        }
    )
    table = table.cast(pa.schema(field.with_nullable(table[field.name].null_count > 0) for field in table.schema))
    steps = dict.fromkeys({"row", "time"} & set(frame.columns), "DELTA_BINARY_PACKED")
    buffer = pa.BufferOutputStream()
    pq.write_table(
        table,
        buffer,
        compression="snappy",
        use_dictionary=[name for name in frame.columns if name not in steps],  # pyright: ignore[reportArgumentType]
        column_encoding=steps,
        write_statistics=False,
        store_schema=False,
    )
    return buffer.getvalue().to_pybytes()
