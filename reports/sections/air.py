"""Required air by code, basis, speed and criterion."""

import polars as pl

from ...analysis.codes import code_named
from ..blocks import Block, Figure, Section, Table, Text, notes_on
from ..language import Language
from ..style import GREY, INK, Look, canvas, label, level_line
from ..subject import Subject

FLOORS = {"air_change": "dash", "min_speed": "dot", "fire": "dashdot"}
CRITERIA = {
    "co": Look("#88CCEE"),
    "no2": Look("#882255", pattern="/"),
    "visibility": Look("#999933", pattern="."),
    "soot": Look(GREY, pattern="x"),
}


def criterion_name(subject: Subject, t: Language, criterion: str, basis: str) -> str:
    """NO2 that rests on derived measurements says so."""
    factors = subject.parameters.factors if subject.parameters and basis != "code" else {}
    return t.pollutant(
        criterion, criterion == "no2" and any(f.derived for p in ("no2", "nox") for f in factors.get(p, {}).values())
    )


def regime_name(t: Language, regime: str, speed_kmh: float) -> str:
    return t.number(speed_kmh) if regime == "normal" else f"{t.term(regime)} ({t.number(speed_kmh)})"


def _figure(subject: Subject, t: Language, rows: pl.DataFrame, top_m3_s: float) -> Figure:
    code, basis, year = rows.select("code", "basis", "year").row(0)
    figure = canvas(t("Traffic speed, km/h"), t("Required air, m³/s"), 320)
    for criterion, look in CRITERIA.items():
        if (own := rows.filter(criterion=criterion)).height:
            x = [label(regime_name(t, *pair)) for pair in own.select("regime", "speed_kmh").iter_rows()]
            figure.add_bar(
                x=x,
                y=own["air_m3_s"].to_list(),
                name=label(criterion_name(subject, t, criterion, basis)),
                marker=look.bar(),
            )
    for criterion, dash in FLOORS.items():
        if (own := rows.filter(criterion=criterion)).height:
            level_line(figure, own["air_m3_s"][0], t.term(criterion), INK, dash)
    figure.update_layout(xaxis={"type": "category"}, yaxis={"range": [0, 1.08 * top_m3_s]})
    doubtful = [t.term(level) for level in ("carried", "extrapolated") if rows["rests_on"].str.contains(level).any()]
    caption = t("{code}, {basis} basis, {year}.", code=code_named(code).title, basis=t.term(basis), year=year)
    if doubtful:
        caption += " " + t("Some factors are {levels}.", levels=t.listed(doubtful))
    return Figure(f"air-{code}-{basis}-{year}", caption, figure)


def _design_table(subject: Subject, t: Language) -> Table:
    air, body = subject.tables["required_air"], []
    for r in subject.rows("required_air", design_value=True):
        own = air.filter(code=r["code"], basis=r["basis"], year=r["year"])
        top = own.filter(pl.col("criterion").is_in(list(CRITERIA))).sort("air_m3_s", descending=True).row(0, named=True)
        floor = own.filter(criterion="air_change")["air_m3_s"]
        body.append(
            [
                code_named(r["code"]).title,
                t.term(r["basis"]),
                str(r["year"]),
                t.number(r["air_m3_s"]),
                criterion_name(subject, t, r["criterion"], r["basis"]),
                t.term(r["evidence"]),
                t.number(top["air_m3_s"]),
                f"{criterion_name(subject, t, top['criterion'], r['basis'])}, "
                f"{regime_name(t, top['regime'], top['speed_kmh'])} ({t.term(top['evidence'])})",
                t.number(floor[0] if len(floor) else None),
            ]
        )
    headings = [
        t("Code"),
        t("Basis"),
        t("Year"),
        t("Design air, m³/s"),
        t("Governed by"),
        t("Evidence"),
        t("Pollutants alone, m³/s"),
        t("Worst pollutant, km/h"),
        t("Air-change floor, m³/s"),
    ]
    return Table(t("The design value on each code and basis."), headings, body)


def _full_table(subject: Subject, t: Language) -> Table:
    air, body = subject.tables["required_air"], []
    criteria = [c for c in (*CRITERIA, *FLOORS) if c in set(air["criterion"])]
    marks = {"carried": "†", "extrapolated": "‡"}
    for (code, basis, year, regime, speed), rows in air.group_by(
        "code", "basis", "year", "regime", "speed_kmh", maintain_order=True
    ):
        cells = {
            r["criterion"]: t.number(r["air_m3_s"]) + marks.get(r["evidence"], "") for r in rows.iter_rows(named=True)
        }
        governing = criterion_name(subject, t, rows.filter("governing")["criterion"][0], basis)
        body.append(
            [
                code_named(code).title,
                t.term(basis),
                str(year),
                regime_name(t, regime, speed),
                *(cells.get(c, "–") for c in criteria),
                governing,
            ]
        )
    headings = [t("Code"), t("Basis"), t("Year"), t("Speed, km/h"), *map(t.term, criteria), t("Governed by")]
    return Table(
        t("Required air in m³/s for every criterion. † rests on a carried factor, ‡ on an extrapolated one."),
        headings,
        body,
        len(body) > 16,
    )


def required_air(subject: Subject, t: Language) -> Section:
    blocks: list[Block] = []
    if subject.has("required_air"):
        air = subject.tables["required_air"]
        last = air.filter(pl.col("year") == pl.max("year"))
        top_m3_s = last.select(pl.max("air_m3_s")).item() or 1.0
        bases = t(
            "The code basis uses the code's own emissions. The measured basis uses the measured factors, "
            "with the code's speed, gradient and altitude factors divided out first. The substituted basis "
            "puts them in place of the code's base emission, as Chai et al. (2026) do, and so counts those "
            "factors twice."
        )
        blocks += [Text(bases)] if air["basis"].n_unique() > 1 else []
        blocks.append(_design_table(subject, t))
        blocks += [
            _figure(subject, t, rows, top_m3_s) for _, rows in last.group_by("code", "basis", maintain_order=True)
        ]
        blocks.append(_full_table(subject, t))
    return Section("air", t("Required air"), blocks + notes_on(subject, t, "design"))
