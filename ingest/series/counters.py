"""Checks on counts: running totals, a counter's dead spells, and columns of different kinds.

Each frame has `row`, `station`, `utc`, `count`, and `count_why` where counts are set aside.
"""

from itertools import combinations

import numpy as np
import polars as pl

from ...analysis.measurements.stream_names import lane_of, stream_fields
from ...analysis.notes import Note, note
from ..campaign.column_names import channel_of, role_of, says

_TOTAL_WORDS = r"cumul|accum|running|totali[sz]er|odometer|累[计計积積加]|нарастающ|накопл"
_NOT_A_COUNT = (
    r"%|\b(share|percent\w*|pct|ratio|fraction|proportion|length|len|weight|mass|speed|vel|velocity|occupancy|occ|headway"
    r"|gap|density|pcu|pce|aadt|avg|average|mean|max|min|id|no|record|rec|index|code|year|weekday|latitude|longitude)\b"
    "|比例|占比|百分|占有率|[长長]度|[车車][长長速]|速度|重量|[间間时時]距|当量|折算|序号|编号|доля|процент|длина|скорость|масса|номер|№"
)
# These are ours. Traffic does not rise in so many intervals on end.
FEWEST_RISES = 12
# A silence is no empty road if it lasts so long, and so many vehicles were to be expected from those around it.
DEAD_MIN, DEAD_VEHICLES, NEIGHBOURS = 15, 100, 4
MAX_SUMMED_COLUMNS = 14


def names_a_count(name: str) -> bool:
    """
    >>> [names_a_count(name) for name in ("trucks", "0 - 520 cm", "truck share", "car length", "SiteId", "CO")]
    [True, True, False, False, False, False]
    """
    is_other = channel_of(name) or name.startswith("column ") or says(_NOT_A_COUNT, name)
    return not is_other and role_of(name) in (None, "count", "class", "total", "lane")


def rises(counts: pl.Series) -> int:
    """How often the counts rise, if they fall hardly ever and then far, as when a counter is reset; else zero."""
    values = counts.drop_nulls().head(5000).to_numpy()
    up, down = np.diff(values) > 0, np.diff(values) < 0
    are_resets = bool((values[1:][down] < values[:-1][down] / 4).all())
    return int(up.sum()) if are_resets and 8 * down.sum() <= up.sum() else 0


def looks_like_totals(counts: pl.Series, heading: str, label: str) -> tuple[bool, list[Note]]:
    """Whether counts in time order are to be taken for running totals, which their heading must say too."""
    if says(_TOTAL_WORDS, heading) and rises(counts) > 1:
        text = (
            "{file}: {column} holds running totals, so each row counts what was added since the row before. If a "
            'total is read at its stamp, give `stamp = "end"`. `running_totals = true` confirms this.'
        )
        return True, [note("warning", "data", text, file=label, column=heading)]
    if rises(counts) >= FEWEST_RISES or says(_TOTAL_WORDS, heading):
        text = (
            "{file}: {column} looks like a running total, but is read as the count of each interval. Settle that "
            "with `running_totals`, `true` or `false`."
        )
        return False, [note("warning", "data", text, file=label, column=heading)]
    return False, []


def set_aside(frame: pl.DataFrame, test: pl.Expr, reason: str) -> pl.DataFrame:
    earlier = pl.col("count_why") if "count_why" in frame.columns else pl.lit(None, pl.String)
    return frame.with_columns(count_why=pl.coalesce(earlier, pl.when(test).then(pl.lit(reason))))


def _usable(frame: pl.DataFrame) -> pl.Expr:
    return pl.when(pl.col("count_why").is_null()).then("count") if "count_why" in frame.columns else pl.col("count")


def differenced(frame: pl.DataFrame, step_s: float) -> pl.DataFrame:
    """Running totals as counts. A first total, or one after a reset, counts only if it can have started from zero."""
    totals = frame.select("station", "utc", total=_usable(frame)).drop_nulls().unique(["station", "utc"], keep="first")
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


def silences(counts: np.ndarray, step_s: float) -> np.ndarray:
    """Marks the runs of zeros that the counts on both sides make incredible."""
    runs = np.flatnonzero(np.diff(np.concatenate([[0], counts == 0, [0]]))).reshape(-1, 2)
    is_dead = np.zeros(len(counts), dtype=bool)
    for start, end in runs[(runs[:, 1] - runs[:, 0]) * step_s >= 60 * DEAD_MIN]:
        sides = [
            side for side in (counts[max(0, start - NEIGHBOURS) : start], counts[end : end + NEIGHBOURS]) if len(side)
        ]
        # Traffic that dies down for the night does so by degrees, so the nearest counts matter as much as the usual.
        nearest = [*counts[max(0, start - 1) : start], *counts[end : end + 1]]
        usual = min([*(float(np.median(side)) for side in sides), 4 * min(nearest)]) if sides else 0
        is_dead[start:end] = usual * (end - start) >= DEAD_VEHICLES and usual * 3600 / step_s >= 30
    return is_dead


def _in_silence(groups: np.ndarray, times: np.ndarray, vehicles: np.ndarray, step_s: float) -> np.ndarray:
    """For each row, whether the sum of its group's rows at its time lies in a silence."""
    is_silent = np.zeros(len(groups), dtype=bool)
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        _, slots = np.unique(times[rows], return_inverse=True)
        is_silent[rows] = silences(np.bincount(slots, vehicles[rows]), step_s)[slots]
    return is_silent


def without_dead_spells(
    frames: list[pl.DataFrame], step_s: float, vehicles_per_count: float, label: str
) -> tuple[list[pl.DataFrame], list[Note]]:
    """A lane in which all classes fall silent is set aside. One class alone may be banned, and is only reported."""
    if not any(int((frame["count"] == 0).sum()) * step_s >= 60 * DEAD_MIN for frame in frames):
        return frames, []
    counts = pl.concat(frame.select("row", "station", "utc", count=_usable(frame)) for frame in frames).drop_nulls()
    names = counts["station"].unique().sort()
    streams = counts["station"].cast(pl.Enum(names)).to_physical().to_numpy()
    lanes = np.unique([lane_of(name) for name in names], return_inverse=True)[1][streams]
    times, vehicles = counts["utc"].to_physical().to_numpy(), counts["count"].to_numpy() * vehicles_per_count
    is_dead = _in_silence(lanes, times, vehicles, step_s)
    is_quiet = _in_silence(streams[~is_dead], times[~is_dead], vehicles[~is_dead], step_s)
    notes = []
    if is_quiet.any():
        text = (
            "{file}: {column} is zero for long from line {line} on, while other traffic goes on. It is kept. If its "
            "detector was dead, leave that time out with `exclude`."
        )
        first = counts.filter(~is_dead).filter(is_quiet).sort("row", maintain_order=True).head(1)
        column = stream_fields(first["station"])["label"][0]
        notes.append(note("warning", "data", text, file=label, column=column, line=first["row"][0]))
    if is_dead.any():
        dead = counts.filter(is_dead).select("station", "utc", dead=True).unique()
        frames = [frame.join(dead, on=["station", "utc"], how="left", maintain_order="left") for frame in frames]
        frames = [set_aside(frame, pl.col("dead"), "dead_counter").drop("dead") for frame in frames]
    return frames, notes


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
