"""Calendar months on the campaign's clock. Intervals divide the day, so none lies in two months."""

from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import polars as pl


def months_over(first: datetime, last: datetime, timezone: str) -> list[tuple[datetime, datetime]]:
    """The start and the end of each month from that of `first` to that of `last`.

    >>> may_day = datetime(2023, 4, 30, 20, tzinfo=UTC)
    >>> [str(edge) for edge in months_over(may_day, may_day, "Asia/Shanghai")[0]]
    ['2023-04-30 16:00:00+00:00', '2023-05-31 16:00:00+00:00']
    """
    zone = ZoneInfo(timezone)
    low, high = (12 * local.year + local.month - 1 for local in (first.astimezone(zone), last.astimezone(zone)))
    starts = (datetime(month // 12, month % 12 + 1, 1, tzinfo=zone) for month in range(low, high + 2))
    return list(pairwise(start.astimezone(UTC) for start in starts))


def by_month(rows: pl.DataFrame, timezone: str) -> list[pl.DataFrame]:
    """Rows in time order, by the month in which they start."""
    time = rows["time"]
    starts = pl.Series([start for start, _ in months_over(time[0], time[-1], timezone)], dtype=time.dtype)
    edges = [0, *time.search_sorted(starts[1:], "left"), rows.height]
    return [rows.slice(first, end - first) for first, end in pairwise(edges) if end > first]
