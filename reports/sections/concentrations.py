"""Concentrations over time and through the day, against the limits."""

import polars as pl

from ..blocks import Block, Figure, Section, Table, needs, notes_on
from ..language import Language
from ..style import GREY, canvas, label, level_line, looks, series_xy
from ..subject import Subject

SHOWN_STATIONS = 3
MAX_STATIONS = 12
ORDER = ("no2", "co", "pm25", "pm10", "extinction", "no", "nox", "co2")


def _axis(t: Language, summary: pl.DataFrame) -> str:
    return f"{t.pollutant(summary['pollutant'][0], summary['derived'].all())}, {t.unit(summary['unit'][0])}"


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
        xy = series_xy(of_station["time"], of_station["value"], subject.analysis.interval_min * 60)
        series.add_scatter(
            **xy,
            **common,
            mode="lines" if of_station.height > 3 else "markers",
            line=look.line(1.5 if of_station.height < 500 else 1),
        )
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
    return Figure(f"series-{pollutant}", t.space.join(caption), series, wide=True), Figure(
        f"daily-{pollutant}", daily, cycle
    )


def _table(subject: Subject, t: Language) -> Table:
    rows = sorted(subject.rows("concentrations"), key=lambda r: (ORDER.index(r["pollutant"]), r["station"]))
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
        for p in ORDER
        if p in logged and (of_pollutant := summary.filter(pollutant=p)).height
    ]
    blocks: list[Block] = [
        *notes_on(subject, t, "concentrations"),
        *(p[0] for p in pairs),
        *(p[1] for p in pairs),
        _table(subject, t),
    ]
    return Section("concentrations", title, blocks)
