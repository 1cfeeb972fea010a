"""The figures and tables by which a reviewer judges the fits."""

import numpy as np
import polars as pl

from ...analysis.gases import pollutants_among
from ..blocks import Block, Figure, Table
from ..language import Language
from ..style import GREY, INK, MAX_POINTS, canvas, label, series_xy
from ..subject import Subject

MAX_DAYS = 10


def _main(frame: pl.DataFrame) -> list[pl.DataFrame]:
    """The three pollutants of a design, or whatever there is."""
    shown = {"co", "no2", "pm25"} & set(frame["pollutant"]) or set(frame["pollutant"])
    return frame.filter(pl.col("pollutant").is_in(shown)).partition_by("pollutant")


def _name(t: Language, rows: pl.DataFrame) -> str:
    return t.pollutant(rows["pollutant"][0], rows["derived"][0])


def _hourly(t: Language, rows: pl.DataFrame) -> Figure:
    """Measured against fitted. A long campaign is sampled evenly, with its worst points kept."""
    scale, unit = t.factor_scale(rows["pollutant"][0]), t.factor_unit(rows["pollutant"][0])
    x, y = scale * rows["fitted_g_per_km"].to_numpy(), scale * rows["ef_g_per_km"].to_numpy()
    kept = np.union1d(np.arange(0, len(x), len(x) // MAX_POINTS + 1), np.argsort(-np.abs(y - x))[:20])
    figure, ends = (
        canvas(
            t("Fitted fleet factor, {unit}", unit=unit),
            t("Measured fleet factor, {unit}", unit=unit),
            290,
            from_zero=False,
        ),
        [float(x.min()), float(x.max())],
    )
    marker = {"color": INK, "size": 5, "opacity": 0.55 if len(kept) < 200 else 0.25}
    figure.add_scatter(
        x=x[kept].astype(np.float32),
        y=y[kept].astype(np.float32),
        mode="markers",
        marker=marker,
        name=label(t("interval")),
    )
    figure.add_scatter(x=ends, y=ends, mode="lines", line={"color": GREY, "dash": "dash"}, name=label(t("perfect fit")))
    caption = t(
        "{pollutant}, hourly method: each interval's fleet factor against the regression.", pollutant=_name(t, rows)
    )
    return Figure(f"fit-hourly-{rows['pollutant'][0]}", caption, figure)


def _parcel(subject: Subject, t: Language, rows: pl.DataFrame) -> Figure:
    figure, step_s = (
        canvas(t("Local time"), t("Rise between stations, mg/m³"), 290, dates=True),
        subject.analysis.interval_min * 60,
    )
    lines = {
        t.term("measured"): (rows["rise_mg_m3"], {"color": "#88CCEE", "width": 4 if rows.height < 500 else 1}),
        t("fitted"): (rows["fitted_mg_m3"], {"color": INK, "width": 1}),
        t("residual"): (rows["rise_mg_m3"] - rows["fitted_mg_m3"], {"color": "#882255", "width": 1.2, "dash": "dot"}),
    }
    for name, (values, line) in lines.items():
        figure.add_scatter(**series_xy(rows["time"], values, step_s), mode="lines", line=line, name=label(name))
    caption = t(
        "{pollutant}, parcel method: the rise of the same air between the stations, and the fit.",
        pollutant=_name(t, rows),
    )
    return Figure(f"fit-parcel-{rows['pollutant'][0]}", caption, figure)


def fit_figures(subject: Subject, t: Language) -> list[Figure]:
    """Each pollutant's two methods, side by side."""
    figures = [_parcel(subject, t, rows) for rows in _main(subject.local("parcel_residuals"))]
    figures += [_hourly(t, rows) for rows in _main(subject.tables["balance"].drop_nulls("fitted_g_per_km"))]
    order = pollutants_among(figure.name.split("-", 2)[2] for figure in figures)
    return sorted(figures, key=lambda figure: order.index(figure.name.split("-", 2)[2]))


def _days(subject: Subject, t: Language) -> Table:
    body = []
    for rows in _main(subject.tables["held_out_days"]):
        worst = rows.sort(pl.col("error_pct").abs(), descending=True, nulls_last=True, maintain_order=True)[
            "day"
        ].unique(maintain_order=True)
        for day in rows.filter(pl.col("day").is_in(worst.head(MAX_DAYS).implode())).partition_by("day"):
            without = [
                f"{t.term(name)} {t.factor(day['pollutant'][0], value)}"
                for name, value in day.select("vehicle_class", "ef_without_g_per_km").rows()
            ]
            numbers = [t.number(day[column][0]) for column in ("rise_mg_m3", "predicted_mg_m3")]
            body.append(
                [
                    t.per_km(rows["pollutant"][0], rows["derived"][0]),
                    day["day"][0],
                    *numbers,
                    t.number(round(day["error_pct"][0] or 0, 1), trim=True),
                    t.listed(without, strong=True),
                ]
            )
    headings = [
        t("Pollutant"),
        t("Day"),
        t("Rise, mg/m³"),
        t("Predicted, mg/m³"),
        t("Error, %"),
        t("Factors without that day"),
    ]
    return Table(
        t("Each day predicted from the others, and its influence on the parcel factors (at most the ten worst)."),
        headings,
        body,
        len(body) > 12,
    )


def fit_tables(subject: Subject, t: Language) -> list[Block]:
    blocks: list[Block] = [_days(subject, t)] if subject.has("held_out_days") else []
    if checks := subject.rows("diagnostics"):
        body = [
            [
                t.term(r["check"]),
                t.term(r["pollutant"] or "") or r["station"] or "–",
                t.number(r["value"]),
                t.unit(r["unit"]),
                "" if r["passed"] else t("look into it"),
            ]
            for r in sorted(checks, key=lambda r: r["check"])
        ]
        blocks.append(
            Table(
                t("Checks of the sensors and the fit."),
                [t("Check"), t("Pollutant"), t("Value"), t("Unit"), t("Result")],
                body,
                folded=True,
            )
        )
    if stretches := subject.rows("stretch_factors"):
        body = [
            [
                t.per_km(r["pollutant"], r["derived"]),
                f"{r['station_a']} – {r['station_b']}",
                t.factor(r["pollutant"], r["ef_g_per_km"]),
            ]
            for r in stretches
        ]
        blocks.append(
            Table(
                t("The fleet's factor between neighbouring stations."),
                [t("Pollutant"), t("Stretch"), t("Emission")],
                body,
            )
        )
    return blocks
