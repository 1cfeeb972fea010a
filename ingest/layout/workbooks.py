"""Spreadsheets and Parquet files as frames of text cells."""

from collections.abc import Callable, Iterator
from io import BytesIO
from typing import IO

import polars as pl

from ...analysis.errors import InputError
from .. import size_limits
from .delimited import frame_of
from .kinds import TEMPORAL, Kind, kind_of
from .workbook_size import check_workbook, too_large_workbook


def holds_readings(frame: pl.DataFrame) -> bool:
    rows = [[kind_of((cell or "").strip()) for cell in row[1:]] for row in frame.head(200).iter_rows()]
    timed = any(Kind.STAMP in row and Kind.NUMBER in row for row in rows[1:]) and len(rows) == 2
    return timed or sum(sum(kind in (Kind.NUMBER, *TEMPORAL) for kind in row) > 1 for row in rows) > 1


def workbook_sheets(
    opened: Callable[[], IO[bytes]], size: int, label: str, chosen: Callable[[list[str]], list[str]]
) -> dict[str, pl.DataFrame]:
    """The chosen sheets. Every cell is read as text, so `ERR` stays `ERR`."""
    import fastexcel

    if size > size_limits.MAX_WORKBOOK_BYTES:
        raise too_large_workbook(label)
    with opened() as file:
        data = file.read()
    try:
        check_workbook(BytesIO(data), label)
        book = fastexcel.read_excel(data)
        return {
            name: _numbered(book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars(), 1)
            for name in chosen(book.sheet_names)
        }
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # A damaged archive fails in many ways.
        cause = f"cannot be read as a workbook ({str(error).strip().splitlines()[:1]})"
        raise InputError(label, cause, "Save it again as xlsx or CSV, without a password") from None


def _numbered(frame: pl.DataFrame, first_row: int) -> pl.DataFrame:
    cells = [pl.nth(i).cast(pl.String).alias(f"c{i}") for i in range(frame.width)]
    return frame.select(cells).with_row_index("row", first_row)


def parquet_frames(opened: Callable[[], IO[bytes]], label: str) -> Iterator[pl.DataFrame]:
    """The column names as row 0, then the rows."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with opened() as source, pq.ParquetFile(source) as file:
            fields = [f.name for f in file.schema_arrow if not pa.types.is_nested(f.type)]
            unpacked = sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups))
            if max(unpacked, 8 * file.metadata.num_rows) > size_limits.MAX_FILE_BYTES:
                raise InputError(label, "unpacks to more than the limit for one file", "Split it")
            heading, first_row = [frame_of([(0, fields)])], 1
            for batch in file.iter_batches(250_000, columns=fields):
                yield pl.concat([*heading, _numbered(pl.DataFrame(batch), first_row)])
                heading, first_row = [], first_row + batch.num_rows
    except (pa.ArrowException, pl.exceptions.PolarsError, OSError, ValueError) as error:
        raise InputError(label, f"cannot be read as Parquet ({error})", "Export it again") from None
