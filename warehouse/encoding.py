"""Frames as Parquet bytes, and back."""

import io
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import polars as pl

# Only one group of rows at a time is spelt out in Arrow's form.
GROUP_ROWS = 2**18
SAMPLE_ROWS = 1000
SMALL_BYTES, SMALL_ROWS = 2**14, 1000


@lru_cache(maxsize=256)
def _small_frame(data: bytes) -> pl.DataFrame | None:
    """None if it is small only while compressed."""
    frame = pl.read_parquet(data)
    return frame if frame.height <= SMALL_ROWS else None


def frame_of(data: bytes) -> pl.DataFrame:
    """A run reads its many small tables several times each, and starting the reader takes longer than reading."""
    small = _small_frame(data) if len(data) <= SMALL_BYTES else None
    return pl.read_parquet(data) if small is None else small.clone()


def parquet_bytes(frame: pl.DataFrame, constants: Mapping[str, str] | None = None) -> bytes:
    """`constants` names text columns known to hold one value, which need not be looked at row by row."""
    if "time" not in frame.columns or frame.is_empty():
        buffer = io.BytesIO()
        frame.write_parquet(buffer, compression="zstd", compression_level=1)
        return buffer.getvalue()
    return _series_bytes(frame, constants or {})


def _repeats(frame: pl.DataFrame, name: str) -> bool:
    """Means hardly ever repeat, and a dictionary of them would only take time."""
    if frame.height < 10 * SAMPLE_ROWS or not frame.schema[name].is_float():
        return True
    return len(np.unique(frame.head(SAMPLE_ROWS)[name].to_numpy())) < 0.95 * SAMPLE_ROWS


def _series_bytes(frame: pl.DataFrame, constants: Mapping[str, str]) -> bytes:
    """Times as steps, and a logger's few values by dictionary: a third of the size, in a quarter of the time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def arrow_table(rows: pl.DataFrame) -> pa.Table:
        zeros = pa.array(np.zeros(rows.height, np.int8))
        columns = {
            name: pa.DictionaryArray.from_arrays(zeros, [constants[name]])
            if name in constants
            else rows[name].to_arrow()
            for name in rows.columns
        }
        return pa.table(columns)

    null_counts = frame.null_count().row(0, named=True)
    schema = pa.schema(field.with_nullable(null_counts[field.name] > 0) for field in arrow_table(frame.head(1)).schema)
    steps = dict.fromkeys({"row", "time"} & set(frame.columns), "DELTA_BINARY_PACKED")
    buffer = pa.BufferOutputStream()
    with pq.ParquetWriter(
        buffer,
        schema,
        compression="snappy",
        use_dictionary=[name for name in frame.columns if name not in steps and _repeats(frame, name)],  # pyright: ignore[reportArgumentType]
        column_encoding=steps,
        write_statistics=False,
        store_schema=False,
    ) as writer:
        for rows in frame.iter_slices(GROUP_ROWS):
            writer.write_table(arrow_table(rows).cast(schema))
    return buffer.getvalue().to_pybytes()
