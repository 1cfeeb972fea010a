"""The emission factors and the fit behind them."""

import numpy as np
import polars as pl

from ..blocks import Block, Figure, Section, Table, notes_on
from ..language import Language
from ..style import GREY, INK, MAX_POINTS, canvas, label
from ..subject import Subject


def interval(t: Language, low: float | None, high: float | None) -> str:
    return "–" if low is None or high is None else t("{low} to {high}", low=low, high=high)


def agreement(
    t: Language, fitted: pl.Series, observed: pl.Series, titles: tuple[str, str], name: str, caption: str
) -> Figure:
    """Observed against fitted. A long campaign is sampled evenly, with its worst points kept."""
    x, y = fitted.to_numpy(), observed.to_numpy()
    kept = np.union1d(np.arange(0, len(x), len(x) // MAX_POINTS + 1), np.argsort(-np.abs(y - x))[:20])
    figure, ends = canvas(*titles, 300, from_zero=False), [float(x.min()), float(x.max())]
    marker = {"color": INK, "size": 5, "opacity": 0.55 if len(kept) < 200 else 0.25}
    figure.add_scatter(
        x=x[kept].astype(np.float32), y=y[kept].astype(np.float32), mode="markers", marker=marker, showlegend=False
    )
    figure.add_scatter(x=ends, y=ends, mode="lines", line={"color": GREY, "dash": "dash"}, name=label(t("perfect fit")))
    return Figure(name, caption, figure)


def _hourly_fits(subject: Subject, t: Language) -> list[Figure]:
    figures, balance = [], subject.tables["balance"].drop_nulls("fitted_g_per_km")
    shown = {"co", "no2", "pm25"} & set(balance["pollutant"]) or set(balance["pollutant"])
    for (pollutant,), rows in balance.filter(pl.col("pollutant").is_in(shown)).group_by(
        "pollutant", maintain_order=True
    ):
        name = t.pollutant(str(pollutant), rows["derived"][0])
        titles = t("Fitted fleet factor, g/km"), t("Measured fleet factor, g/km")
        caption = t("{pollutant}, hourly method: each interval's fleet factor against the regression.", pollutant=name)
        figures.append(
            agreement(t, rows["fitted_g_per_km"], rows["ef_g_per_km"], titles, f"fit-hourly-{pollutant}", caption)
        )
    return figures


def emission_factors(subject: Subject, t: Language) -> Section:
    blocks: list[Block] = notes_on(subject, t, "factors")
    if rows := subject.rows("emission_factors"):
        headings = [t("Pollutant"), t("Class"), t("Method"), t("Factor, g/km"), t("95% interval"), t("Status")]
        body = [
            [
                t.pollutant(r["pollutant"], r["derived"]),
                t.term(r["vehicle_class"]),
                t.term(r["method"]),
                t.number(r["ef_g_per_km"]),
                interval(t, r["ci_low"], r["ci_high"]),
                t.phrase(r["status"]),
            ]
            for r in rows
        ]
        blocks = [Table(t("Emission factors per vehicle."), headings, body), *_hourly_fits(subject, t), *blocks]
    return Section("factors", t("Emission factors"), blocks)
