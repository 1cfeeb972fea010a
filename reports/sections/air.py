"""Required air by code, basis, speed and criterion."""

import polars as pl

from ...analysis.codes.registry import code_named
from ..blocks import Block, Figure, Section, Table, Text, details, notes_on
from ..language import Language
from ..names import criterion_name, regime_name
from ..style import FLOOR_DASHES, GREY, INK, Look, canvas, label, level_line
from ..subject import Subject
from .rules import checks_table
from .steps import step_figures
from .unconfirmed import unconfirmed_blocks

CRITERIA = {
    "co": Look("#88CCEE"),
    "no2": Look("#882255", pattern="/"),
    "visibility": Look("#999933", pattern="."),
    "soot": Look(GREY, pattern="x"),
}


def _figure(subject: Subject, t: Language, rows: pl.DataFrame, top_m3_s: float) -> Figure:
    code, basis, year = rows.select("code", "basis", "year").row(0)
    figure = canvas(t("Traffic speed, km/h"), t.in_year(t("Required air, m³/s"), year), 320)
    for criterion, look in CRITERIA.items():
        if (of_criterion := rows.filter(criterion=criterion)).height:
            x = [label(regime_name(t, *pair)) for pair in of_criterion.select("regime", "speed_kmh").iter_rows()]
            ranges = {
                "array": (of_criterion["air_high_m3_s"] - of_criterion["air_m3_s"]).to_list(),
                "arrayminus": (of_criterion["air_m3_s"] - of_criterion["air_low_m3_s"]).to_list(),
                "visible": bool(of_criterion["air_high_m3_s"].count()),
                "color": INK,
                "thickness": 1,
                "width": 3,
            }
            figure.add_bar(
                error_y=ranges,
                x=x,
                y=of_criterion["air_m3_s"].to_list(),
                name=label(criterion_name(subject, t, code, basis, criterion)),
                marker=look.bar(),
            )
    for criterion, dash in FLOOR_DASHES.items():
        if (of_criterion := rows.filter(criterion=criterion)).height:
            level_line(figure, of_criterion["air_m3_s"][0], t.term(criterion), INK, dash)
    figure.update_layout(xaxis={"type": "category"}, yaxis={"range": [0, 1.08 * top_m3_s]})
    doubtful = [t.term(level) for level in ("carried", "extrapolated") if rows["rests_on"].str.contains(level).any()]
    caption = t("{code}, {basis} basis, {year}.", code=code_named(code).title, basis=t.term(basis), year=year)
    if doubtful:
        caption += t.space + t("Some factors are {levels}.", levels=t.listed(doubtful))
    if rows["air_high_m3_s"].count():
        caption += t.space + t("Whiskers show the measured factors' total uncertainty.")
    is_detail = code != subject.lead_code or basis == "substituted"
    return Figure(f"air-{code}-{basis}-{year}", caption, figure, detail=is_detail)


def _design_table(subject: Subject, t: Language) -> Table:
    air, body = subject.tables["required_air"], []
    for r in subject.rows("required_air", design_value=True):
        of_design = air.filter(code=r["code"], basis=r["basis"], year=r["year"])
        top = (
            of_design.filter(pl.col("criterion").is_in(list(CRITERIA)))
            .sort("air_m3_s", descending=True, maintain_order=True)
            .row(0, named=True)
        )
        body.append(
            [
                code_named(r["code"]).title,
                t.term(r["basis"]),
                str(r["year"]),
                t.number(r["air_m3_s"]) + t.doubt(r["evidence"]),
                criterion_name(subject, t, r["code"], r["basis"], r["criterion"]),
                t.number(top["air_m3_s"]) + t.doubt(top["evidence"]),
                t.interval(top["air_low_m3_s"], top["air_high_m3_s"]),
                f"{criterion_name(subject, t, r['code'], r['basis'], top['criterion'])}, "
                f"{regime_name(t, top['regime'], top['speed_kmh'], unit=True)}",
                t.number(of_design.filter(criterion="air_change")["air_m3_s"][0]),
            ]
        )
    headings = [
        t("Code"),
        t("Basis"),
        t("Year"),
        t("Design air"),
        t("Governed by"),
        t("Pollutants alone"),
        t("Their range"),
        t("Worst pollutant"),
        t("Air-change floor"),
    ]
    return Table(
        t("The design value in m³/s on each code and basis. † rests on a carried factor, ‡ on an extrapolated one."),
        headings,
        body,
    )


def _full_table(subject: Subject, t: Language) -> Table:
    air, body = subject.tables["required_air"], []
    criteria = [c for c in (*CRITERIA, *FLOOR_DASHES) if c in set(air["criterion"])]
    for (code, basis, year, regime, speed), rows in air.group_by(
        "code", "basis", "year", "regime", "speed_kmh", maintain_order=True
    ):
        cells = {r["criterion"]: t.number(r["air_m3_s"]) + t.doubt(r["evidence"]) for r in rows.iter_rows(named=True)}
        if subject.substance(code, "no2") == "nox" and "no2" in cells:
            cells["no2"] += f" ({t.term('nox')})"
        governing = criterion_name(subject, t, code, basis, rows.filter("governing")["criterion"][0])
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
    codes = air["code"].unique(maintain_order=True)
    names = [" / ".join(dict.fromkeys(t.term(subject.substance(code, c)) for code in codes)) for c in criteria]
    headings = [t("Code"), t("Basis"), t("Year"), t("Speed, km/h"), *names, t("Governed by")]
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
        worst_year = air.filter(year=subject.design_year)
        # One scale for each code's bases.
        top_m3_s = dict(worst_year.group_by("code").agg(pl.coalesce("air_high_m3_s", "air_m3_s").max()).rows())
        bases = t(
            "The code basis uses the code's own emissions. The measured basis uses the measured factors, "
            "with the code's speed, gradient and altitude factors divided out first. The substituted basis "
            "puts them in place of the code's base emission, as Chai et al. (2026) do, and so counts those "
            "factors twice."
        )
        blocks += [Text(bases)] if air["basis"].n_unique() > 1 else []
        blocks.append(_design_table(subject, t))
        blocks += [
            _figure(subject, t, rows, top_m3_s[rows["code"][0]]) for rows in worst_year.partition_by("code", "basis")
        ]
        blocks += [*step_figures(subject, t), _full_table(subject, t), *checks_table(subject, t)]
        blocks += unconfirmed_blocks(subject, t)
    notes = details(notes_on(subject, t, "design"), unless=not blocks)
    return Section("air", t("Required air"), blocks + notes)
