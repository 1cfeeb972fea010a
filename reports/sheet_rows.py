"""The rows of an xlsx sheet as XML (ECMA-376 part 1, 18.3.1), put into a workbook that xlsxwriter has laid out.

xlsxwriter goes through several calls for each cell, which would be a sixth of a short campaign's time.
"""

import io
import math
import re
import zipfile
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from functools import cache
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import polars as pl
from xlsxwriter.utility import xl_col_to_name, xl_range

# Serial dates count the days from here, for any date after February 1900.
_EPOCH = datetime(1899, 12, 30)
# What XML cannot hold is written as _xHHHH_. So is the first underscore of a text that already looks like that.
_NEEDS_CODE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


# Each gives a cell from after its reference on.


def _text(text: str) -> str:
    """
    >>> _text("=a<b\\x07")
    ' t="inlineStr"><is><t>=a&lt;b_x0007_</t></is></c>'
    """
    coded = _NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    keeps_spaces = ' xml:space="preserve"' if text != text.strip() else ""
    return f' t="inlineStr"><is><t{keeps_spaces}>{escape(coded)}</t></is></c>'


def _number(number: float) -> str:
    return f"><v>{number:.16G}</v></c>" if math.isfinite(number) else ' t="e"><v>#NUM!</v></c>'


def _flag(flag: bool) -> str:
    return f' t="b"><v>{flag:d}</v></c>'


def _rows(frame: pl.DataFrame, first_row: int, date_style: int | None) -> str:
    def time(moment: datetime) -> str:
        return f' s="{date_style}"{_number((moment - _EPOCH) / timedelta(days=1))}'

    by_type: dict[object, Callable[[Any], str]] = {pl.String: _text, pl.Boolean: _flag, pl.Datetime: time}
    numbers = np.array([f'{row + 1}"' for row in range(first_row, first_row + frame.height)], object)
    # The row's start, each cell and the row's end, as three texts each. A blank cell has three empty ones.
    texts = np.full((frame.height, frame.width + 2, 3), "", object)
    texts[:, 0] = '<row r="', "", ">"
    texts[:, 0, 1] = numbers
    texts[:, -1, 0] = "</row>"
    for index, series in enumerate(frame):
        values = series.to_list()
        is_filled = np.array([value is not None for value in values], bool) if series.has_nulls() else slice(None)
        rest = cache(by_type.get(series.dtype.base_type(), _number))
        cells = texts[:, index + 1]
        cells[is_filled, 0] = f'<c r="{xl_col_to_name(index)}'
        cells[is_filled, 1] = numbers[is_filled]
        cells[is_filled, 2] = np.array([rest(value) for value in values if value is not None], object)
    return "".join(texts.ravel().tolist())


def with_rows(workbook: bytes, bodies: Mapping[int, tuple[int, pl.DataFrame]], date_style: int | None) -> bytes:
    """The workbook with rows below those that its sheets have.

    Args:
        workbook: As xlsxwriter wrote it. Each sheet has at least a row of headings.
        bodies: By a sheet's place from 0: its first free row, from 0, and the frame that goes there. Times are local.
        date_style: The index of the workbook's format for times.
    """
    by_path = {f"xl/worksheets/sheet{place + 1}.xml": body for place, body in bodies.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as laid_out, zipfile.ZipFile(buffer, "w") as filled:
        for member in laid_out.infolist():
            content = laid_out.read(member)
            if member.filename in by_path:
                first_row, frame = by_path[member.filename]
                extent = xl_range(0, 0, first_row + frame.height - 1, frame.width - 1)
                sheet = re.sub(r'<dimension ref="[^"]*"', f'<dimension ref="{extent}"', content.decode(), count=1)
                content = sheet.replace("</sheetData>", _rows(frame, first_row, date_style) + "</sheetData>").encode()
            filled.writestr(member, content, zipfile.ZIP_DEFLATED, compresslevel=2)
    return buffer.getvalue()
