"""Concentrations over time and through the day, against the limits."""

import polars as pl

from ...analysis.gases import pollutants_among
from ..blocks import Block, Figure, Section, Table, needs, notes_on
from ..language import Language
from ..style import GREY, canvas, interval_trace, label, level_line, looks
from ..subject import Subject

SHOWN_STATIONS = 3
MAX_STATIONS = 12


def _axis(t: Language, summary: pl.DataFrame) -> str:
    name = t.pollutant(summary["pollutant"][0], summary["derived"].all())
    return f"{name}, {t.unit(summary['unit'][0])}"


def _station(t: Language, row: dict, summary: pl.DataFrame) -> str:
    mixed = row["derived"] and not summary["derived"].all()
    return label(t("{name} (derived)", name=row["station"]) if mixed else row["station"])


def _figures(subject: Subject, t: Language, summary: pl.DataFrame, intervals: pl.DataFrame) -> tuple[Figure, Figure]:
    pollutant, limit = summary["pollutant"][0], summary["limit"][0]
    ranked = summary.sort("peak", descending=True, maintain_order=True).head(MAX_STATIONS)
    shown = ranked["station"].to_list()[: SHOWN_STATIONS if ranked.height > SHOWN_STATIONS + 1 else None]
    style = looks(f"station {s}" for s in [*sorted(shown), *sorted(ranked["station"])])
    series, cycle = (
        canvas(t("Local time"), _axis(t, summary), 290, dates=True),
        canvas(t("Hour of the day, h"), _axis(t, summary), 270),
    )
    for row in ranked.sort("station").iter_rows(named=True):
        of_station, look = (
            intervals.filter(station=row["station"], channel=pollutant),
            style[f"station {row['station']}"],
        )
        common = {"name": _station(t, row, summary), "visible": True if row["station"] in shown else "legendonly"}
        width = 1.5 if of_station.height < 500 else 1
        series.add_scatter(**interval_trace(of_station, "value"), **common, line=look.line(width))
        if row["station"] in shown:
            hours = of_station.group_by(hour=pl.col("time").dt.hour()).agg(pl.mean("value")).sort("hour")
            cycle.add_scatter(
                x=hours["hour"] + 0.5,
                y=hours["value"].to_list(),
                **common,
                mode="lines+markers",
                line=look.line(),
                marker=look.marker(5),
            )
    cycle.update_xaxes(range=[0, 24], dtick=6)
    name = t.pollutant(pollutant, summary["derived"].all())
    caption = [t("{pollutant} over time.", pollutant=name)]
    if limit is not None and limit < 4 * ranked["peak"][0]:
        level_line(series, limit, t("limit"))
        values = intervals.filter(channel=pollutant)["value"].to_numpy()
        series.update_yaxes(range=[min(0, values.min()), 1.12 * max(limit, values.max())])
    elif limit is not None:
        caption.append(
            t("The limit, {limit} {unit}, is far above the chart.", limit=limit, unit=t.unit(summary["unit"][0]))
        )
    for floor in {r["floor"] for r in subject.rows("floors", channel=pollutant, unit=summary["unit"][0])}:
        level_line(series, floor, t.term("reporting_floor"), GREY, "dot")
    if len(shown) < summary.height:
        caption.append(
            t("The {count} stations with the highest peaks are drawn; click the legend for others.", count=len(shown))
        )
    daily = t("{pollutant} through the day.", pollutant=name)
    # Where there are factors, a series is evidence for them, and no finding unless it passes a limit.
    is_detail = bool(subject.rows("emission_factors", chosen=True)) and not summary["hours_above_limit"].sum()
    return (
        Figure(f"series-{pollutant}", t.space.join(caption), series, wide=True, detail=is_detail),
        Figure(f"daily-{pollutant}", daily, cycle, detail=True),
    )


def _table(subject: Subject, t: Language) -> Table:
    order = pollutants_among(subject.tables["concentrations"]["pollutant"])
    rows = sorted(subject.rows("concentrations"), key=lambda r: (order.index(r["pollutant"]), r["station"]))
    headings = [
        t("Pollutant"),
        t("Station"),
        t("Unit"),
        t("Hours"),
        t("Mean"),
        t("Peak"),
        t("Limit"),
        t("Hours above"),
        t("Hours at floor"),
    ]
    numbers = ("hours", "mean", "peak", "limit", "hours_above_limit", "hours_at_floor")
    body = [
        [t.pollutant(r["pollutant"], r["derived"]), r["station"], t.unit(r["unit"]), *(t.number(r[c]) for c in numbers)]
        for r in rows
    ]
    sources = t.listed(sorted({t.phrase(r["limit_source"]) for r in rows if r["limit_source"]})) or "–"
    return Table(
        t("Hourly means against the limits for moving traffic ({sources}).", sources=sources),
        headings,
        body,
        len(body) > 30,
    )


def concentrations(subject: Subject, t: Language) -> Section:
    title = t("Concentrations against the limits")
    if not subject.has("concentrations"):
        return Section("concentrations", title, needs(t("This section needs a log of at least one pollutant.")))
    summary, intervals = (
        subject.tables["concentrations"].filter(pl.col("hours") > 0),
        subject.local("intervals").filter("complete"),
    )
    # NOx that we add up or derive repeats the shape of NO.
    logged = {row["channel"] for row in subject.rows("quality")} | {"no2"}
    pairs = [
        _figures(subject, t, of_pollutant, intervals)
        for p in pollutants_among(summary["pollutant"])
        if p in logged and (of_pollutant := summary.filter(pollutant=p)).height
    ]
    blocks: list[Block] = [
        *notes_on(subject, t, "concentrations"),
        *(p[0] for p in pairs),
        *(p[1] for p in pairs),
        _table(subject, t),
    ]
    return Section("concentrations", title, blocks)
