"""Emissions over the years under each reduction rate, and month by month where they were monitored."""

import polars as pl

from ...analysis.codes.registry import code_named
from ...analysis.vehicles import FLEET
from ..blocks import Block, Figure, Section, Table, needs
from ..language import Language
from ..style import INK, LOOKS, canvas, label, looks
from ..subject import Subject

# The class that emits most of each pollutant, where classes go by fuel.
SHOWN = {"co": "gasoline", "nox": "diesel", "pm25": "diesel", "pm10": "diesel", "extinction": "diesel"}
MONTHLY = ["co", "no2", "pm25", "pm10"]


def _projection(subject: Subject, t: Language, rows: pl.DataFrame) -> Figure:
    pollutant, name = rows["pollutant"][0], rows["vehicle_class"][0]
    derived = bool(subject.parameters and subject.parameters.factors[pollutant][name].derived)
    figure = canvas(t("Year"), t.per_km(pollutant), 380, from_zero=False)
    for of_line in rows.filter(line="code").partition_by("code"):
        code = of_line["code"][0]
        figure.add_scatter(
            x=of_line["year"].to_list(),
            y=(t.factor_scale(pollutant) * of_line["ef_g_per_km"]).to_list(),
            mode="lines",
            line=LOOKS[code].line(2),
            name=label(code_named(code).title),
        )
    reference = "jtg-2014" if "jtg-2014" in rows["code"] else rows["code"][0]
    lines = {
        "measured_code_rate": ("solid", t("measured, at the code's rate")),
        "measured_past_rate": ("dot", t("measured, at the past rate")),
    }
    for line, (dash, wording) in lines.items():
        if (of_line := rows.filter(code=reference, line=line)).height:
            marker = {"size": [8] + [0] * (of_line.height - 1), "color": INK, "opacity": 1}
            figure.add_scatter(
                x=of_line["year"].to_list(),
                y=(t.factor_scale(pollutant) * of_line["ef_g_per_km"]).to_list(),
                mode="lines+markers",
                marker=marker,
                line={"color": INK, "dash": dash, "width": 1.5},
                name=label(wording),
            )
    figure.update_layout(yaxis={"type": "log", "dtick": "D2", "minorloglabels": "complete"}, xaxis={"tickformat": "d"})
    caption = t(
        "{pollutant}, {name}, at the measured conditions (log scale). The measured lines take their rates "
        "from {code}. A past rate is no forecast, and some of the codes' factors are carried or extrapolated.",
        pollutant=t.pollutant(pollutant, derived),
        name=t.term(name),
        code=code_named(reference).title,
    )
    return Figure(f"years-{pollutant}", caption, figure, detail=True)


def _monthly(t: Language, rows: pl.DataFrame) -> Figure:
    pollutant, derived = rows["pollutant"][0], rows["derived"][0]
    figure = canvas(t("Month"), t.per_km(pollutant, derived), 300)
    rows = rows.with_columns(pl.col("ef_g_per_km", "ci_low", "ci_high") * t.factor_scale(pollutant))
    for vehicle_class, look in looks(rows["vehicle_class"]).items():
        of_class = rows.filter(vehicle_class=vehicle_class)
        above, below = of_class["ci_high"] - of_class["ef_g_per_km"], of_class["ef_g_per_km"] - of_class["ci_low"]
        errors = {"array": above.to_list(), "arrayminus": below.to_list(), "thickness": 1}
        figure.add_scatter(
            x=of_class["month"].to_list(),
            y=of_class["ef_g_per_km"].to_list(),
            error_y=errors,
            mode="lines+markers",
            line=look.line(),
            marker=look.marker(6),
            name=label(t.term(vehicle_class)),
        )
    figure.update_xaxes(type="date", tickformat="%Y-%m")
    caption = t(
        "{pollutant} month by month, {method} method, with 95% intervals.",
        pollutant=t.pollutant(pollutant, derived),
        method=t.term(rows["method"][0]),
    )
    return Figure(f"monthly-{pollutant}", caption, figure)


def over_the_years(subject: Subject, t: Language) -> Section | None:
    blocks: list[Block] = []
    for rows in subject.tables["projections"].partition_by("pollutant") if subject.has("projections") else ():
        classes = set(rows["vehicle_class"])
        name = next((c for c in (SHOWN.get(rows["pollutant"][0]), FLEET) if c in classes), min(classes))
        blocks.append(_projection(subject, t, rows.filter(vehicle_class=name)))
    if subject.has("monthly_factors"):
        chosen = subject.tables["emission_factors"].filter("chosen", pl.col("pollutant").is_in(MONTHLY))
        monthly = subject.tables["monthly_factors"].drop_nulls("ef_g_per_km")
        monthly = monthly.join(chosen, on=["method", "pollutant"], how="semi", maintain_order="left")
        blocks += [_monthly(t, rows) for rows in monthly.partition_by("pollutant")]
    if trends := subject.rows("factor_trends"):
        body = [
            [
                t.pollutant(r["pollutant"], r["derived"]),
                t.term(r["vehicle_class"]),
                t.term(r["method"]),
                t.number(r["annual_reduction_pct"]),
                t.interval(r["ci_low"], r["ci_high"]),
            ]
            for r in trends
        ]
        headings = [t("Pollutant"), t("Class"), t("Method"), t("Reduction, % a year"), t("95% interval")]
        blocks.append(
            Table(t("The trend of the monthly factors. Under two years it also holds the seasons."), headings, body)
        )
    if not blocks and "emission_factors" not in subject.tables:
        return None
    return Section("years", t("Emissions over the years"), blocks or needs(t("This section needs emission factors.")))
