"""Data coverage and what was set aside."""

import numpy as np
import polars as pl

from ...analysis.measurements.accounting import REASONS
from ..blocks import Block, Figure, Section, Table, Text, needs, notes_on
from ..language import Language
from ..style import canvas, epoch_ms, label
from ..subject import Subject

MAX_FILE_ROWS = 200
MAX_COVERAGE_ROWS = 60


def _coverage(subject: Subject, t: Language) -> Figure:
    logged = {row["channel"] for row in subject.rows("quality")}
    logged |= {"air_speed"} if "air_flow" in logged else set()
    intervals = subject.local("intervals").filter(pl.col("channel").is_in(logged), ~pl.col("derived"))
    # A sample fills every interval of its length.
    steps = (pl.col("length_s") / 60 / subject.analysis.interval_min).round().clip(1).cast(pl.Int64)
    intervals = intervals.with_columns(nth=pl.int_ranges(steps)).explode("nth")
    intervals = intervals.with_columns(
        pl.col("time") + pl.duration(minutes=subject.analysis.interval_min * pl.col("nth"))
    )
    by_channel = intervals.n_unique(["station", "channel"]) <= 24
    names = pl.col("channel").replace_strict({c: t.term(c) for c in logged})
    rows = intervals.select(
        "time", "capture_pct", "channel", name=pl.format("{} {}", "station", names) if by_channel else pl.col("station")
    )
    if subject.has("traffic_flows"):
        counted = subject.local("traffic_flows").unique("time", keep="first", maintain_order=True)
        rows = pl.concat(
            [rows, counted.select("time", "capture_pct", channel=pl.lit("count"), name=pl.lit(t.term("count")))]
        )
    x, step_ms = epoch_ms(rows["time"]), subject.analysis.interval_min * 60_000
    per_cell = int((x.max() - x.min()) / step_ms // 400 + 1)
    rows = rows.with_columns(cell=pl.Series((x - x.min()) // (step_ms * per_cell)).cast(pl.Int64))
    cells, shown = (int((x.max() - x.min()) // (step_ms * per_cell)) + 1, rows.partition_by("name", as_dict=True))
    slots = np.bincount(np.arange(int((x.max() - x.min()) // step_ms) + 1) // per_cell, minlength=cells)
    shown = dict(list(shown.items())[:MAX_COVERAGE_ROWS])
    z = [
        np.bincount(of_series["cell"], of_series["capture_pct"], cells) / slots / of_series["channel"].n_unique()
        for of_series in shown.values()
    ]
    figure = canvas(t("Local time"), "", 110 + 20 * len(shown), dates=True)
    figure.add_heatmap(
        x=x.min() + (np.arange(cells) + 0.5) * step_ms * per_cell,
        y=[label(str(name)) for (name,) in shown],
        z=np.round(z).clip(0, 100).astype(np.uint8),
        zmin=0,
        zmax=100,
        ygap=3,
        colorscale=[[0, "#b2182b"], [0.75, "#f4c7a8"], [1, "#d5e3ee"]],
        colorbar={"title": {"text": "%"}, "thickness": 12},
    )
    figure.update_layout(
        showlegend=False, yaxis={"type": "category", "autorange": "reversed", "showgrid": False, "dtick": 1}
    )
    return Figure("coverage", t("Share of the time that readings cover. Gaps are dark."), figure, wide=True)


def _balance(rows: pl.DataFrame, by: list[str], t: Language) -> list[list[str]]:
    counts = ["rows_read", "rows_used", "rows_set_aside"]
    return [
        [
            *(t.term(row[key]) if key == "channel" else row[key] for key in by),
            *(t.number(row[c]) for c in counts),
            t.listed([f"{t.term(reason)} {t.number(row[reason])}" for reason in REASONS if row[reason]], strong=True),
        ]
        for row in rows.group_by(by, maintain_order=True).agg(pl.col(*counts, *REASONS).sum()).iter_rows(named=True)
    ]


def data_quality(subject: Subject, t: Language) -> Section:
    title = t("Data coverage and flags")
    if not subject.has("quality"):
        return Section("data", title, needs(t("This section needs logs. Add a [[logs]] table to the campaign file.")))
    quality = subject.tables["quality"]
    method = t(
        "Readings are averaged over {minutes}-minute intervals on the clock of {zone}. An interval is used "
        "when readings cover at least {capture}% of it.",
        minutes=subject.analysis.interval_min,
        zone=subject.timezone,
        capture=float(subject.analysis.min_capture_pct),
    )
    if subject.rows("sample_flows") or subject.tables["intervals"]["sample"].any():
        method += t.space + t("A sample is an interval of its own, over which the other logs are averaged.")
    if subject.has("intervals"):
        first, last = subject.local("intervals")["time"].sort().gather([0, -1])
        method = (
            t("The logs run from {first} to {last}.", first=f"{first:%Y-%m-%d}", last=f"{last:%Y-%m-%d}")
            + t.space
            + method
        )
    headings = [t("Channel"), t("Read"), t("Used"), t("Set aside"), t("Reasons")]
    blocks: list[Block] = [Text(method), *([_coverage(subject, t)] if subject.has("intervals") else [])]
    blocks.append(Table(t("Every row read is either used or set aside."), headings, _balance(quality, ["channel"], t)))
    if quality["file"].n_unique() > 1 and quality.height <= MAX_FILE_ROWS:
        blocks.append(
            Table(
                t("The same, file by file."),
                [t("File"), *headings],
                _balance(quality, ["file", "channel"], t),
                folded=True,
            )
        )
    if flags := subject.rows("flags"):
        body = [[r["station"], t.term(r["channel"]), t.term(r["flag"]), t.number(r["minutes"] / 60)] for r in flags]
        caption = t("Readings that a quality rule marks. None is deleted.")
        blocks.append(Table(caption, [t("Station"), t("Channel"), t("Flag"), t("Hours")], body, folded=len(body) > 12))
    elif subject.has("intervals"):
        blocks.append(Text(t("No reading is out of range, stuck, a spike or on a reporting floor.")))
    return Section("data", title, blocks + notes_on(subject, t, "data"), detail=True)
