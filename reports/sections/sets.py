"""Several campaigns side by side, pooled, and their trend."""

import polars as pl

from ...analysis.vehicles import FLEET
from ..blocks import Block, Figure, Section, Table, Text, details, notes_on
from ..language import Language
from ..style import canvas, label, looks
from ..subject import Subject
from .comparison import baselines_table
from .published import among_published


def _set_name(t: Language, row: dict) -> str:
    return f"{row['name']} ({row['year']})" + (f", {t('simulated')}" if row["from_simulation"] else "")


def _figure(subject: Subject, t: Language, rows: pl.DataFrame) -> Figure:
    pollutant, derived = rows["pollutant"][0], rows["derived"].any()
    name, pooled = t.pollutant(pollutant, derived), subject.rows("pooled_factors", pollutant=pollutant)
    figure = canvas(t.per_km(pollutant, derived), "", 150 + 42 * (rows["name"].n_unique() + 1))
    scale = t.factor_scale(pollutant)
    for vehicle_class, look in looks(rows["vehicle_class"]).items():
        of_class = rows.filter(vehicle_class=vehicle_class).to_dicts()
        names = [*(label(_set_name(t, r)) for r in of_class), label(t("pooled"))]
        of_class += [r for r in pooled if r["vehicle_class"] == vehicle_class]
        errors = {
            "array": [scale * ((r["ci_high"] or r["ef_g_per_km"]) - r["ef_g_per_km"]) for r in of_class],
            "color": look.colour,
            "thickness": 1.2,
        }
        figure.add_scatter(
            y=names,
            x=[scale * r["ef_g_per_km"] for r in of_class],
            error_x=errors,
            mode="markers",
            marker=look.marker(9),
            name=label(t.term(vehicle_class)),
            orientation="h",
            offsetgroup=str(len(figure.to_dict()["data"])),
        )
    order = dict.fromkeys([*(label(_set_name(t, r)) for r in rows.to_dicts()), label(t("pooled"))])
    figure.update_yaxes(categoryorder="array", categoryarray=list(order))
    figure.update_layout(
        scattermode="group", yaxis={"type": "category", "autorange": "reversed"}, xaxis={"rangemode": "tozero"}
    )
    return Figure(
        f"sets-{pollutant}", t("{pollutant} at the common conditions, with 95% intervals.", pollutant=name), figure
    )


def _tables(subject: Subject, t: Language) -> list[Block]:
    compared = [
        [
            t.per_km(r["pollutant"], r["derived"]),
            t.term(r["vehicle_class"]),
            _set_name(t, r),
            t.factor(r["pollutant"], r["as_measured_g_per_km"]),
            t.factor(r["pollutant"], r["ef_g_per_km"]) + t.doubt(r["evidence"]),
            t.interval(r["ci_low"], r["ci_high"], r["pollutant"]),
            t.number(r["change_pct"], 2),
            "–" if r["differs"] is None else t("yes") if r["differs"] else t("no"),
        ]
        for alike in subject.tables["compared_factors"].partition_by("pollutant", "vehicle_class")
        for r in alike.iter_rows(named=True)
    ]
    headings = [
        t("Pollutant"),
        t("Class"),
        t("Set"),
        t("As measured"),
        t("At common conditions"),
        t("95% interval"),
        t("Change from the first, %"),
        t("Beyond the intervals"),
    ]
    blocks: list[Block] = [
        Table(t("Each set's factors. † rests on a carried factor, ‡ on an extrapolated one."), headings, compared)
    ]
    trends = [
        [
            t.term(r["scope"]),
            t.term(r["pollutant"]),
            t.term(r["vehicle_class"]),
            f"{r['first_year']}–{r['last_year']}",
            str(r["points"]),
            t.number(r["annual_reduction_pct"]),
            t.interval(r["ci_low"], r["ci_high"]),
        ]
        for r in subject.rows("yearly_reduction")
    ]
    headings = [
        t("Data"),
        t("Pollutant"),
        t("Class"),
        t("Years"),
        t("Points"),
        t("Reduction, % a year"),
        t("95% interval"),
    ]
    return [
        *blocks,
        Table(t("The yearly reduction, fitted on a log scale. Two points give no interval."), headings, trends),
    ]


def sets_side_by_side(subject: Subject, t: Language) -> Section:
    compared, at = subject.tables["compared_factors"], subject.parameters and subject.parameters.conditions
    assert at
    common = t(
        "The common conditions are {speed} km/h, a gradient of {gradient}% and an altitude of {altitude} m. "
        "The pooled factors are for {year}.",
        speed=t.number(at.speed_kmh),
        gradient=t.listed([t.number(s.gradient_pct, trim=True) for s in at.profile()], strong=True),
        altitude=t.number(at.altitude_m),
        year=at.year,
    )
    fleets = [
        (r["name"], r["year"], r["pollutant"], r["as_measured_g_per_km"])
        for r in subject.rows("compared_factors", vehicle_class=FLEET)
    ]
    figures = [
        _figure(subject, t, rows) for rows in compared.filter(pl.col("pollutant") != "no").partition_by("pollutant")
    ]
    blocks = [
        Text(common),
        *figures,
        *_tables(subject, t),
        *baselines_table(subject, t),
        *details(among_published(t, fleets, subject.simulated)),
    ]
    return Section("sets", t("The campaigns side by side"), blocks + notes_on(subject, t, "compare"))
