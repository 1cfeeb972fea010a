"""Measured factors beside the codes', and the baselines that follow."""

from ...analysis.codes.registry import code_named
from ...analysis.gases import pollutants_among
from ...analysis.parameters.parameter_set import MeasuredFactor
from ..blocks import Block, Figure, Section, Table, Text, details, needs
from ..language import Language
from ..style import INK, LOOKS, canvas, label
from ..subject import Subject
from .published import among_published


def _bars(subject: Subject, t: Language, pollutant: str, measured: dict[str, MeasuredFactor]) -> Figure:
    derived = any(f.derived for f in measured.values())
    figure, rows = (
        canvas(t("Vehicle class"), t.per_km(pollutant, derived), 330),
        subject.rows("code_factors", pollutant=pollutant),
    )
    scale = t.factor_scale(pollutant)
    values = [scale * f.ef_g_per_km for f in measured.values()]
    errors = {
        "array": [scale * (f.bound("high") - f.ef_g_per_km) for f in measured.values()],
        "arrayminus": [scale * (f.ef_g_per_km - f.bound("low")) for f in measured.values()],
        "color": INK,
        "thickness": 1.2,
    }
    marker = {"color": "white", "line": {"color": INK, "width": 1.5}}
    figure.add_bar(
        x=[label(t.term(c)) for c in measured], y=values, error_y=errors, marker=marker, name=label(t.term("measured"))
    )
    for code in dict.fromkeys(r["code"] for r in rows):
        of_code = [r for r in rows if r["code"] == code and r["vehicle_class"] in measured]
        x = [label(t.term(r["vehicle_class"])) for r in of_code]
        figure.add_bar(
            x=x,
            y=[scale * r["ef_g_per_km"] for r in of_code],
            marker=LOOKS[code].bar(),
            name=label(code_named(code).title),
        )
    figure.update_xaxes(type="category")
    caption = t(
        "{pollutant}: measured, with its 95% interval if known, and as each code expects it. Evidence is in the table.",
        pollutant=t.pollutant(pollutant, derived),
    )
    return Figure(f"codes-{pollutant}", caption, figure)


def baselines_table(subject: Subject, t: Language) -> list[Block]:
    if not subject.parameters or not subject.parameters.baselines:
        return []
    derived = {p: any(f.derived for f in by_class.values()) for p, by_class in subject.parameters.factors.items()}
    order = pollutants_among(b.pollutant for b in subject.parameters.baselines)
    headings = [
        t("Code"),
        t("Basis"),
        t("Pollutant"),
        t("Class"),
        t("Unit"),
        t("Code's baseline"),
        t("Updated baseline"),
        t("Reduction, % a year"),
        t("Evidence"),
    ]
    body = [
        [
            code_named(b.code).title,
            t.term(b.basis),
            t.pollutant(b.pollutant, derived.get(b.pollutant)),
            t.term(b.vehicle_class),
            t.unit(b.unit),
            f"{t.number(b.code_baseline)} ({b.code_year})" if b.code_baseline else "–",
            f"{t.number(b.baseline)} ({b.year})",
            t.number(b.annual_reduction_pct),
            t.term(b.evidence),
        ]
        for b in sorted(subject.parameters.baselines, key=lambda b: (b.code, b.basis, order.index(b.pollutant)))
    ]
    return [
        Table(
            t("Updated base emissions, and the yearly reduction that they imply. A past rate is no forecast."),
            headings,
            body,
            folded=True,
        )
    ]


def against_codes(subject: Subject, t: Language) -> Section | None:
    title, factors = (
        t("Measured factors against the codes and other studies"),
        subject.parameters.factors if subject.parameters else {},
    )
    rows = [r for r in subject.rows("code_factors") if r["vehicle_class"] in factors.get(r["pollutant"], {})]
    if not rows and "emission_factors" not in subject.tables:
        return None
    if not rows:
        return Section(
            "codes",
            title,
            needs(
                t(
                    "This section needs emission factors, with the traffic's speed and the tunnel's gradient "
                    "and altitude."
                )
            ),
        )
    codes, body = list(dict.fromkeys(r["code"] for r in rows)), []
    for pollutant, name in dict.fromkeys((r["pollutant"], r["vehicle_class"]) for r in rows):
        measured = factors[pollutant][name]
        cells = {
            r["code"]: t.factor(pollutant, r["ef_g_per_km"]) + t.doubt(r["evidence"])
            for r in rows
            if (r["pollutant"], r["vehicle_class"]) == (pollutant, name)
        }
        body.append(
            [
                t.per_km(pollutant, measured.derived),
                t.term(name),
                t.factor(pollutant, measured.ef_g_per_km),
                *(cells.get(code, "–") for code in codes),
            ]
        )
    headings = [t("Pollutant"), t("Class"), t("Measured"), *(code_named(code).title for code in codes)]
    blocks: list[Block] = [
        Text(
            t(
                "Each code is evaluated for the campaign's own year, speed, gradient, altitude and vehicles. "
                "Unless you supplied their tables, the Shanghai and PIARC values are second-hand points, "
                "shown only where they apply."
            )
        ),
        *(_bars(subject, t, p, factors[p]) for p in dict.fromkeys(r["pollutant"] for r in rows)),
        Table(t("Measured and code factors. † rests on a carried factor, ‡ on an extrapolated one."), headings, body),
    ]
    parameters = subject.parameters
    assert parameters and parameters.conditions
    fleets = [(subject.name, parameters.conditions.year, p, parameters.fleet_g_per_km(p) or 0.0) for p in factors]
    return Section(
        "codes", title, blocks + baselines_table(subject, t) + details(among_published(t, fleets, subject.simulated))
    )
