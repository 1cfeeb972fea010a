"""The pressure balance, and jet fans on the code's basis against the measured one."""

import polars as pl

from ...analysis.codes.registry import code_named
from ..blocks import Block, Figure, Section, Table, Text, needs, notes_on
from ..language import Language
from ..names import regime_name
from ..obstacles import fans_for_spare_air, has_given_exchanges, is_buildable, obstacles
from ..style import BASES, INK, canvas, label, looks
from ..subject import Subject

PRESSURES = {
    "friction": ["friction_pa"],
    "portals": ["entry_pa", "exit_pa", "local_pa"],
    "draught": ["wind_pa", "buoyancy_pa", "barometric_pa"],
    "traffic": ["traffic_pa"],
}
COUNTS = ("fans_running", "fans_installed", "power_kw", "fans_for_spare_air")


def _shown(fans: pl.DataFrame) -> pl.DataFrame:
    """A design that cannot be built has no fans to count."""
    can_be_built = pl.Series([is_buildable(row) for row in fans.iter_rows(named=True)])
    return fans.with_columns(pl.when(can_be_built).then(column).alias(column) for column in COUNTS if column in fans)


def obstacles_table(subject: Subject, t: Language, designs: list[dict], caption: str) -> list[Block]:
    """What stops each of these designs from being built."""
    body = [
        [
            code_named(row["code"]).title,
            t.term(row["basis"]),
            str(row["year"]),
            t.listed(obstacles(t, subject.tables, row), strong=True),
        ]
        for row in designs
    ]
    return [Table(caption, [t("Code"), t("Basis"), t("Year"), t("Why")], body)] if body else []


def _spare_capacity(subject: Subject, t: Language, design_row: dict) -> str | None:
    """What SP 298's spare capacity asks of a design."""
    basis = t.term(design_row["basis"])
    if not is_buildable(design_row) or design_row.get("spare_air_m3_s") is None or design_row["fans_running"] is None:
        return None
    if (count := fans_for_spare_air(subject.tables["fans"], design_row)) is None:
        return t("On the {basis} basis jet fans cannot give the 50% spare capacity of SP 298 clause 5.15.", basis=basis)
    if count == design_row["fans_running"]:
        return None
    return t(
        "On the {basis} basis the 50% spare capacity of SP 298 clause 5.15 takes {count} running fans, against "
        "{running} without it, as in its annex И.",
        basis=basis,
        count=count,
        running=design_row["fans_running"],
    )


def _by_basis(t: Language, design: pl.DataFrame, column: str, axis: str, caption: str) -> Figure:
    figure = canvas(t("Code"), t.in_year(axis, design["year"][0]), 300)
    for of_basis in design.partition_by("basis"):
        titles, values = [label(code_named(code).title) for code in of_basis["code"]], of_basis[column].to_list()
        texts = [t.number(r[column]) + t.doubt(r["evidence"]) for r in of_basis.iter_rows(named=True)]
        figure.add_bar(
            x=titles,
            y=values,
            text=texts,
            textposition="outside",
            cliponaxis=False,
            marker=BASES[of_basis["basis"][0]].bar(),
            name=label(t.term(of_basis["basis"][0])),
        )
    figure.update_xaxes(type="category")
    return Figure(column.replace("_", "-"), caption, figure, wide=True, detail=True)


def _pressures(t: Language, rows: pl.DataFrame) -> Figure:
    figure = canvas(t.in_year(t("Pressure against the air, Pa"), rows["year"][0]), "", 140 + 26 * rows.height)
    names = [
        label(
            f"{code_named(r['code']).title}, {t.term(r['basis'])}, "
            f"{regime_name(t, r['regime'], r['speed_kmh'], unit=True)}"
        )
        for r in rows.iter_rows(named=True)
    ]
    for (part, columns), look in zip(PRESSURES.items(), looks(PRESSURES).values(), strict=True):
        figure.add_bar(
            y=names,
            x=rows.select(pl.sum_horizontal(columns)).to_series().to_list(),
            orientation="h",
            marker=look.bar(),
            name=label(t.term(part)),
        )
    marker = {"color": "white", "symbol": "diamond", "size": 10, "line": {"color": INK, "width": 1.5}}
    figure.add_scatter(y=names, x=rows["total_pa"].to_list(), mode="markers", marker=marker, name=label(t("total")))
    figure.update_layout(barmode="relative", yaxis={"type": "category", "autorange": "reversed"})
    return Figure(
        "pressure",
        t(
            "The pressure balance in the case that needs most thrust in {year}. Traffic that pushes the air counts "
            "as negative.",
            year=rows["year"][0],
        ),
        figure,
        wide=True,
    )


def _table(t: Language, rows: pl.DataFrame, caption: str, folded: bool) -> Table:
    numbers = {
        "air_speed_m_s": t("Air speed, m/s"),
        "free_air_speed_m_s": t("With no fans, m/s"),
        "total_pa": t("Pressure, Pa"),
        "thrust_n": t("Thrust, N"),
        "fans_running": t("Fans running"),
        "fans_installed": t("With reserve"),
        "power_kw": t("Power, kW"),
        "fans_for_spare_air": t("Running, with 50% spare air"),
    }
    numbers = {column: heading for column, heading in numbers.items() if column in rows and rows[column].count()}
    body = [
        [
            code_named(r["code"]).title,
            t.term(r["basis"]) + t.doubt(r["evidence"]),
            str(r["year"]),
            regime_name(t, r["regime"], r["speed_kmh"]),
            *(t.number(r[c]) for c in numbers),
        ]
        for r in rows.iter_rows(named=True)
    ]
    return Table(caption, [t("Code"), t("Basis"), t("Year"), t("Speed, km/h"), *numbers.values()], body, folded)


def jet_fans(subject: Subject, t: Language) -> Section | None:
    if has_given_exchanges(subject.tables):
        return None
    if subject.has("shaft_rules") or (subject.has("required_air") and not subject.has("fans")):
        return None
    if not subject.has("fans"):
        return Section("fans", t("Jet fans"), needs(t("This section needs a design with longitudinal ventilation.")))
    fans = _shown(subject.tables["fans"])
    design = fans.filter("design_value")
    in_year = design.filter(year=subject.design_year)
    blocks: list[Block] = [
        _table(
            t,
            design.drop("fans_for_spare_air", strict=False),
            t("The case that needs most thrust on each code and basis."),
            False,
        )
    ]
    designs = subject.rows("fans", design_value=True)
    failing = [row for row in designs if not is_buildable(row)]
    blocks += obstacles_table(subject, t, failing, t("These designs cannot be built as one section with jet fans."))
    for row in designs:
        if sentence := _spare_capacity(subject, t, row):
            blocks.append(Text(f"{code_named(row['code']).title}, {row['year']}. {sentence}", "info"))
    if in_year["fans_installed"].count() > 1:
        blocks.append(
            _by_basis(
                t,
                in_year.drop_nulls("fans_installed"),
                "fans_installed",
                t("Jet fans with reserve, number"),
                t("Jet fans by code and basis, in {year}.", year=subject.design_year),
            )
        )
    if in_year["power_kw"].count() > 1:
        blocks.append(
            _by_basis(
                t,
                in_year.drop_nulls("power_kw"),
                "power_kw",
                t("Power, kW"),
                t("Power of the running fans in {year}.", year=subject.design_year),
            )
        )
    blocks += [_pressures(t, in_year), _table(t, fans, t("Every traffic regime."), fans.height > 8)]
    return Section("fans", t("Jet fans"), blocks + notes_on(subject, t, "fans"))
