"""Checks on counts: running totals and columns of different kinds.

Each frame has `row`, `station`, `utc`, `count`, and `count_why` where counts are set aside.
"""

from itertools import combinations

import numpy as np
import polars as pl

from ...analysis.notes import Note, note
from ..campaign.column_names import body_and_fuel, channel_of, role_of, says

_NOT_A_COUNT = (
    r"%|\b(share|percent\w*|pct|ratio|fraction|proportion|length|len|weight|mass|speed|vel|velocity|occupancy|occ|headway"
    r"|gap|density|pcu|pce|aadt|avg|average|mean|max|min|id|no|record|rec|index|code|year|weekday|latitude|longitude)\b"
    r"|\b(seq|entry|serial|samples?|points|boot|packets?|messages?|ticks|millis|sats|satellites|battery|emis\w*)\b"
    "|比例|占比|百分|占有率|[长長]度|[车車][长長速]|速度|重量|[间間时時]距|当量|折算|序号|编号|доля|процент|длина|скорость|масса|номер|№|电量"
)
_TRAFFIC_WORDS = r"veh|traffic|count|kfz|\b(flow|volume|n|q)\b|[车車]|交通量|流量|авто|интенсивность"
MAX_SUMMED_COLUMNS = 14


def names_a_count(name: str) -> bool:
    """
    >>> [names_a_count(name) for name in ("trucks", "0 - 520 cm", "truck share", "car length", "SiteId", "CO")]
    [True, True, False, False, False, False]
    """
    is_other = channel_of(name) or name.startswith("column ") or says(_NOT_A_COUNT, name)
    return not is_other and role_of(name) in (None, "count", "class", "total", "lane")


def names_vehicles(name: str) -> bool:
    """Whether a heading says that it counts traffic.

    >>> [names_vehicles(name) for name in ("Lane 2 Flow", "小客车", "N(he)", "heap", "Sample count")]
    [True, True, True, False, False]
    """
    return names_a_count(name) and (any(body_and_fuel(name)) or role_of(name) is not None or says(_TRAFFIC_WORDS, name))


def set_aside(frame: pl.DataFrame, test: pl.Expr, reason: str) -> pl.DataFrame:
    earlier = pl.col("count_why") if "count_why" in frame.columns else pl.lit(None, pl.String)
    return frame.with_columns(count_why=pl.coalesce(earlier, pl.when(test).then(pl.lit(reason))))


def usable_counts(frame: pl.DataFrame) -> pl.Expr:
    return pl.when(pl.col("count_why").is_null()).then("count") if "count_why" in frame.columns else pl.col("count")


def differenced(frame: pl.DataFrame, step_s: float) -> pl.DataFrame:
    """Running totals as counts. A first total, or one after a reset, counts only if it can have started from zero."""
    totals = (
        frame.select("station", "utc", total=usable_counts(frame)).drop_nulls().unique(["station", "utc"], keep="first")
    )
    total, gap_s = pl.col("total"), pl.col("utc").diff().over("station").dt.total_seconds()
    follows, added = gap_s < 1.5 * step_s, total.diff().over("station")
    totals = totals.sort("station", "utc").with_columns(added=pl.when(follows & (added >= 0)).then(added))
    from_zero = (gap_s.is_null() | (follows & (added < 0))) & (total <= 1.5 * pl.col("added").max().over("station"))
    totals = totals.with_columns(added=pl.when(from_zero).then(total).otherwise("added"))
    joined = frame.join(totals, on=["station", "utc"], how="left", maintain_order="left")
    # A second total of the same time keeps its difference from the first, and so shows as a repeat or a conflict.
    joined = set_aside(joined, total.is_not_null() & pl.col("added").is_null(), "no_earlier_total")
    return joined.with_columns(count=pl.coalesce(pl.col("added") + pl.col("count") - total, "count")).drop(
        "total", "added"
    )


def subtotals(columns: dict[str, np.ndarray]) -> dict[str, tuple[str, ...]]:
    """The columns that are, in every row, the sum of two or more of the others.

    >>> subtotals({"a": np.array([1, 5, 2, 7]), "b": np.array([4, 0, 9, 1]), "all": np.array([5, 5, 11, 8])})
    {'all': ('a', 'b')}
    """
    sums = {}
    filled = {name: np.nan_to_num(values[:500]) for name, values in columns.items() if np.nansum(values[:500]) > 0}
    for name, values in filled.items():
        smaller = [other for other, parts in filled.items() if other != name and (parts <= values).all()]
        if len(np.unique(values)) < 3:
            continue
        # Among many columns, only neighbours are tried.
        runs = [tuple(smaller[a:b]) for a, b in combinations(range(len(smaller) + 1), 2) if b - a > 1]
        sets = (
            [s for n in range(2, len(smaller) + 1) for s in combinations(smaller, n)]
            if len(smaller) <= MAX_SUMMED_COLUMNS
            else runs
        )
        totals = {other: filled[other].sum() for other in smaller}
        for parts in sets:
            if sum(map(totals.__getitem__, parts)) == values.sum() and np.array_equal(
                sum(filled[p] for p in parts), values
            ):
                sums[name] = parts
                break
    return sums


def kind_doubts(columns: dict[str, np.ndarray], label: str) -> list[Note]:
    """Counted columns that are not vehicles: a sum of the others, or fractions among whole numbers."""
    notes = []
    if len({len(values) for values in columns.values()}) == 1:
        text = "{file}: {column} is the sum of {parts}, so their vehicles are counted twice. Take it out of `counts`."
        for name, parts in subtotals(columns).items():
            notes.append(note("warning", "data", text, file=label, column=name, parts=", ".join(parts)))
    finite = {name: values[np.isfinite(values)][:5000] for name, values in columns.items()}
    fractions = {name: values[values % 1 != 0] for name, values in finite.items()}
    for name, values in fractions.items():
        like_thousands = (
            len(values) and (values > 1).all() and (np.abs(values * 100 - np.round(values * 100)) > 1e-6).any()
        )
        if len(values) and (like_thousands or any(len(finite[n]) and not len(f) for n, f in fractions.items())):
            text = (
                "{file}: {column} is counted as vehicles, but holds fractions such as {value}. Check that it is a "
                "count, and state `decimal` if the mark parts thousands."
            )
            notes.append(note("warning", "data", text, file=label, column=name, value=f"{values[0]:g}"))
    return notes
