"""Spreadsheets and Parquet files as frames of text cells."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from ...analysis.errors import InputError, suggestion
from .. import size_limits
from .delimited import frame_of
from .kinds import TEMPORAL, Kind, kind_of


def _check_unpacked(path: Path, label: str) -> None:
    """Refuse, before anything is unpacked, a workbook that would not fit in memory."""
    size, cells = path.stat().st_size, 0
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            for name in archive.namelist():
                with archive.open(name) as member:
                    corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', member.read(4096))
                if corner:
                    columns = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
                    cells = max(cells, columns * int(corner[2]))
    if size > size_limits.MAX_WORKBOOK_BYTES or cells > size_limits.MAX_WORKBOOK_CELLS:
        cause = (
            f"is past the limit for a workbook ({size_limits.MAX_WORKBOOK_BYTES // size_limits.MIB} MiB unpacked, "
            f"{size_limits.MAX_WORKBOOK_CELLS:,} cells)"
        )
        raise InputError(label, cause, "Save it as CSV")


def _holds_readings(frame: pl.DataFrame) -> bool:
    rows = [[kind_of((cell or "").strip()) for cell in row] for row in frame.head(200).iter_rows()]
    return sum(sum(kind in (Kind.NUMBER, *TEMPORAL) for kind in row) > 1 for row in rows) > 1


def read_sheet(path: Path, label: str, sheet: str | None) -> tuple[str, pl.DataFrame]:
    """The named sheet, or the only one with readings. Every cell is read as text, so `ERR` stays `ERR`."""
    import fastexcel

    try:
        _check_unpacked(path, label)
        book = fastexcel.read_excel(path.read_bytes())
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(label, f"has no sheet {sheet!r}", suggestion(sheet, book.sheet_names))
        frames = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # A damaged archive fails in many ways.
        cause = f"cannot be read as a workbook ({str(error).strip().splitlines()[:1]})"
        raise InputError(label, cause, "Save it again as xlsx or CSV, without a password") from None
    names = [name for name, frame in frames.items() if _holds_readings(frame)] or list(frames)[:1]
    if len(names) != 1:
        raise InputError(label, f"has readings on the sheets {names}", "Choose one with `sheet`")
    frame = frames[names[0]]
    return names[0], _numbered(frame, 1)


def _numbered(frame: pl.DataFrame, first_row: int) -> pl.DataFrame:
    cells = [pl.nth(i).cast(pl.String).alias(f"c{i}") for i in range(frame.width)]
    return frame.select(cells).with_row_index("row", first_row)


def parquet_frames(path: Path, label: str) -> Iterator[pl.DataFrame]:
    """The column names as row 0, then the rows."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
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
