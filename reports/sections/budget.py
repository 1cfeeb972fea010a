"""What dominates the factors' uncertainty."""

import polars as pl

from ...analysis.gases import pollutants_among
from ..blocks import Figure, Section, Text, needs
from ..language import Language
from ..style import canvas, label, looks
from ..subject import Subject

SOURCES = ("sampling", "air_speed", "sensor_gain", "no2_ratio", "area", "sensor_zero", "tracer_factor")


def uncertainty(subject: Subject, t: Language) -> Section:
    title, factors = t("Uncertainty budget"), subject.parameters.factors if subject.parameters else {}
    used = [
        (f.method, p, name)
        for p in pollutants_among(factors)
        for name, f in factors[p].items()
        if p not in ("no", "co2")
    ]
    if not used or not subject.has("uncertainty_budget"):
        return Section("budget", title, needs(t("This section needs emission factors.")))
    chosen = pl.DataFrame(used, schema=["method", "pollutant", "vehicle_class"], orient="row")
    rows = chosen.join(subject.tables["uncertainty_budget"], on=chosen.columns, maintain_order="left")
    figure = canvas(t("Share of the total variance, %"), "", 130 + 24 * len(used))
    for source, look in looks(SOURCES).items():
        if entries := rows.filter(source=source).to_dicts():
            names = [
                label(f"{t.pollutant(r['pollutant'], r['derived'])}, {t.term(r['vehicle_class'])}") for r in entries
            ]
            figure.add_bar(
                y=names,
                x=[r["variance_share_pct"] for r in entries],
                orientation="h",
                marker=look.bar(),
                name=label(t.term(source)),
            )
    figure.update_layout(
        barmode="stack", xaxis={"range": [0, 100]}, yaxis={"type": "category", "autorange": "reversed", "dtick": 1}
    )
    stated, sources = subject.uncertainty, set(rows["source"])
    ratio = t("a factor of {factor}", factor=float(stated.no2_ratio_factor))
    assumptions = {
        "air_speed": f"{t.number(stated.air_speed_pct)}%",
        "area": f"{t.number(stated.area_pct)}%",
        "sensor_gain": f"{t.number(stated.sensor_gain_pct)}%",
        "tracer_factor": f"{t.number(stated.tracer_pct)}%",
        "no2_ratio": ratio if stated.no2_ratio_pct is None else f"{t.number(stated.no2_ratio_pct)}%",
    }
    assumed = t(
        "The total interval adds to the sampling interval these 95% half-widths, which are assumptions "
        "unless set from calibrations: {list}.",
        list=t.listed([f"{t.term(source)} {size}" for source, size in assumptions.items() if source in sources], True),
    )
    if "sensor_zero" in sources:
        assumed += t.space + t("Where no offset was fitted, it also adds the largest one that the data could hide.")
    return Section(
        "budget",
        title,
        [Text(assumed), Figure("budget", t("What each factor's uncertainty is made of."), figure, wide=True)],
    )
