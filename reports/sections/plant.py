"""The plant of a longitudinal tunnel: its pressure balance and jet fans, and the shafts with fans that divide it."""

import polars as pl

from ..design_range import errors_in_range, fan_range
from ..document import Block, Figure, Section, Table, Text, details, needs, notes_on
from ..i18n import Language
from ..infeasibility import failed_rules, has_given_exchanges, is_buildable
from ..report_data import (
    POLLUTANT_CRITERIA,
    ReportData,
    ResultRow,
    code_title,
    criterion_name,
    design_key,
    pass_or_fail,
    regime_name,
)
from ..style import (
    BASIS_STYLES,
    CATEGORIES_DOWNWARD,
    GREY,
    INK,
    add_horizontal_line,
    criterion_style,
    label,
    new_figure,
    series_styles,
)

# The parts of the pressure balance as they are drawn, and the columns that each adds up.
_PRESSURE_PARTS = {
    "friction": ["friction_pa"],
    "portals": ["entry_pa", "exit_pa", "local_pa"],
    "draught": ["wind_pa", "buoyancy_pa", "barometric_pa"],
    "traffic": ["traffic_pa"],
    "fire_draught": ["fire_draught_pa"],
}
# A design that cannot be built has no fans to count, so these are left blank.
_FAN_COLUMNS = ("fans_running", "fans_installed", "installed_kw", "power_kw", "fans_for_spare_air")
# The bases whose pollution is drawn along the tunnel.
_BASIS_DASHES = {"code": "solid", "measured": "dash"}


def design_cells(t: Language, row: ResultRow, marked: bool = False) -> list[str]:
    """A row's code, basis and year. If `marked`, the basis bears the † or ‡ of the row's evidence."""
    basis = t.term(row["basis"])
    if marked:
        basis += t.doubt(row["evidence"])
    return [code_title(row["code"]), basis, str(row["year"])]


def design_headings(t: Language) -> list[str]:
    return [t("Code"), t("Basis"), t("Year")]


def _regime_cells(t: Language, row: ResultRow, marked: bool = False) -> list[str]:
    return [*design_cells(t, row, marked), regime_name(t, row["regime"], row["speed_kmh"])]


def _regime_headings(t: Language) -> list[str]:
    return [*design_headings(t), t("Speed, km/h")]


def _failures_table(data: ReportData, t: Language, designs: list[ResultRow], caption: str) -> list[Block]:
    """What stops each of these designs from being built."""
    if not designs:
        return []
    body = [[*design_cells(t, row), t.listed(failed_rules(data, t, row), strong=True)] for row in designs]
    return [Table(caption, [*design_headings(t), t("Why")], body)]


# --- One section with jet fans


def jet_fans(data: ReportData, t: Language) -> Section | None:
    """The pressure balance and the jet fans of an undivided tunnel, under each code and on each basis."""
    title = t("Jet fans")
    if has_given_exchanges(data) or data.has("shaft_rules"):
        return None
    if not data.has("fans"):
        if data.has("required_air"):
            return None
        return Section("fans", title, needs(t("This section needs a design with longitudinal ventilation.")))

    fans = _blank_if_unbuildable(data.tables["fans"])
    design_values = fans.filter("design_value")
    in_design_year = design_values.filter(year=data.design_year)
    failing = [row for row in data.rows("fans", design_value=True) if not is_buildable(row)]
    summary = design_values.drop("fans_for_spare_air", strict=False)
    blocks = [
        _fans_table(t, summary, t("The case that needs most thrust on each code and basis.")),
        *_failures_table(data, t, failing, t("These designs cannot be built as one section with jet fans.")),
        *_fan_range_table(data, t),
        *_spare_capacity_texts(data, t),
        *_fan_figures(data, t, in_design_year),
        _pressure_figure(t, in_design_year),
        _fans_table(t, fans, t("Every traffic regime."), folded=fans.height > 8),
        *notes_on(data, t, "fans"),
    ]
    return Section("fans", title, blocks)


def _blank_if_unbuildable(fans: pl.DataFrame) -> pl.DataFrame:
    can_be_built = pl.Series([is_buildable(row) for row in fans.iter_rows(named=True)])
    columns = [column for column in _FAN_COLUMNS if column in fans]
    return fans.with_columns(pl.when(can_be_built).then(column).alias(column) for column in columns)


def _fans_table(t: Language, rows: pl.DataFrame, caption: str, folded: bool = False) -> Table:
    headings = {
        "air_speed_m_s": t("Air speed, m/s"),
        "free_air_speed_m_s": t("With no fans, m/s"),
        "total_pa": t("Pressure, Pa"),
        "thrust_n": t("Thrust, N"),
        "fans_running": t("Fans running"),
        "fans_installed": t("With reserve"),
        "installed_kw": t("Installed, kW"),
        "power_kw": t("Running, kW"),
        "fans_for_spare_air": t("Running, with 50% spare air"),
    }
    columns = [column for column in headings if column in rows and rows[column].count()]
    body = [
        [*_regime_cells(t, row, marked=True), *(t.number(row[column]) for column in columns)]
        for row in rows.iter_rows(named=True)
    ]
    return Table(caption, [*_regime_headings(t), *(headings[column] for column in columns)], body, folded=folded)


def _fan_range_table(data: ReportData, t: Language) -> list[Block]:
    """Of the designs on the measured basis that can be built."""
    body = []
    for design in data.rows("fans", design_value=True, basis="measured"):
        ends = fan_range(data, design) if is_buildable(design) else None
        if ends:
            high = f"✗ {t('the air is too fast')}" if ends.high is None else t.number(ends.high)
            body.append([*design_cells(t, design), t.number(ends.low), t.number(design["fans_installed"]), high])
    if not body:
        return []
    caption = t(
        "The range of jet fans with reserve, allowing for {errors}. Whether they fit in the tunnel is checked only "
        "for the design.",
        errors=errors_in_range(data, t),
    )
    return [Table(caption, [*design_headings(t), t("Lower end"), t("Design"), t("Upper end")], body)]


def _spare_capacity_texts(data: ReportData, t: Language) -> list[Block]:
    blocks: list[Block] = []
    for design in data.rows("fans", design_value=True):
        sentence = _spare_capacity(data, t, design)
        if sentence:
            blocks.append(Text(f"{code_title(design['code'])}, {design['year']}. {sentence}", "info"))
    return blocks


def _spare_capacity(data: ReportData, t: Language, design: ResultRow) -> str | None:
    """What SP 298's spare capacity asks of a design, in the regime that needs most, if that changes its fans."""
    if not is_buildable(design) or design.get("spare_air_m3_s") is None or design["fans_running"] is None:
        return None
    basis = t.term(design["basis"])
    by_regime = data.tables["fans"].filter(**design_key(design))["fans_for_spare_air"].to_list()
    if None in by_regime:
        return t("On the {basis} basis jet fans cannot give the 50% spare capacity of SP 298 clause 5.15.", basis=basis)
    if max(by_regime) == design["fans_running"]:
        return None
    return t.plural(
        "On the {basis} basis the 50% spare capacity of SP 298 clause 5.15 takes {count} running fan, against "
        "{running} without it, as in its annex И.",
        "On the {basis} basis the 50% spare capacity of SP 298 clause 5.15 takes {count} running fans, against "
        "{running} without it, as in its annex И.",
        count=max(by_regime),
        basis=basis,
        running=design["fans_running"],
    )


def _fan_figures(data: ReportData, t: Language, designs: pl.DataFrame) -> list[Figure]:
    """The fans' number and their power, each where there is more than one design to compare."""
    figures = []
    if designs["fans_installed"].count() > 1:
        caption = t("Jet fans by code and basis, in {year}.", year=data.design_year)
        figures.append(_bars_by_basis(t, designs, "fans_installed", t("Jet fans with reserve, number"), caption))
    if designs["power_kw"].count() > 1:
        caption = t("Power of the installed jet fans in {year}.", year=data.design_year)
        figures.append(_bars_by_basis(t, designs, "installed_kw", t("Power, kW"), caption))
        caption = t("Power of the running fans in {year}.", year=data.design_year)
        figures.append(_bars_by_basis(t, designs, "power_kw", t("Power, kW"), caption))
    return figures


def _bars_by_basis(t: Language, designs: pl.DataFrame, column: str, y_title: str, caption: str) -> Figure:
    figure = new_figure(t("Code"), t.in_year(y_title, designs["year"][0]), 300)
    for of_basis in designs.drop_nulls(column).partition_by("basis"):
        basis = of_basis["basis"][0]
        figure.add_bar(
            x=[label(code_title(code)) for code in of_basis["code"]],
            y=of_basis[column].to_list(),
            text=[t.number(row[column]) + t.doubt(row["evidence"]) for row in of_basis.iter_rows(named=True)],
            textposition="outside",
            cliponaxis=False,
            marker=BASIS_STYLES[basis].bar(),
            name=label(t.term(basis)),
        )
    figure.update_xaxes(type="category")
    return Figure(column.replace("_", "-"), caption, figure, wide=True, detail=True)


def _pressure_figure(t: Language, designs: pl.DataFrame) -> Figure:
    year = designs["year"][0]
    names = []
    for row in designs.iter_rows(named=True):
        regime = regime_name(t, row["regime"], row["speed_kmh"], unit=True)
        names.append(label(f"{code_title(row['code'])}, {t.term(row['basis'])}, {regime}"))

    figure = new_figure(t.in_year(t("Pressure against the air, Pa"), year), "", 140 + 26 * designs.height)
    for part, style in series_styles(_PRESSURE_PARTS).items():
        if part == "fire_draught" and not designs["fire_draught_pa"].count():
            continue
        part_pa = designs.select(pl.sum_horizontal(_PRESSURE_PARTS[part])).to_series()
        figure.add_bar(y=names, x=part_pa.to_list(), orientation="h", marker=style.bar(), name=label(t.term(part)))
    marker = {"color": "white", "symbol": "diamond", "size": 10, "line": {"color": INK, "width": 1.5}}
    figure.add_scatter(y=names, x=designs["total_pa"].to_list(), mode="markers", marker=marker, name=label(t("total")))
    figure.update_layout(barmode="relative", yaxis=CATEGORIES_DOWNWARD)
    caption = t(
        "The pressure balance in the case that needs most thrust in {year}. Traffic that pushes the air counts "
        "as negative.",
        year=year,
    )
    return Figure("pressure", caption, figure, wide=True)


# --- A tunnel divided by shafts with fans


def air_exchanges(data: ReportData, t: Language) -> Section | None:
    """The plant of a tunnel whose shafts exchange its air, given or proposed, and the pollution along it."""
    designs = data.rows("exchange_designs")
    if not designs:
        return None
    failing = [design for design in designs if not design["buildable"]]
    drawn = [design for design in designs if design["year"] == data.design_year and design["basis"] in _BASIS_DASHES]
    codes = dict.fromkeys(design["code"] for design in drawn)
    lead_first = sorted(codes, key=lambda code: code != data.lead_code)
    figures = [_pollution_figure(data, t, code) for code in lead_first]
    blocks = [
        _exchange_designs_table(data, t),
        *_failures_table(data, t, failing, t("These designs cannot be built with these shafts.")),
        *_axial_fans_table(data, t, designs),
        *_fires_table(data, t, designs),
        *figures[:1],
        *details(figures[1:]),
        _sections_table(data, t, designs),
        _shafts_table(data, t, designs),
        _pressure_table(data, t, designs),
        *notes_on(data, t, "exchanges"),
    ]
    # With given shafts there is no section on jet fans to hold their notes.
    if has_given_exchanges(data):
        blocks += notes_on(data, t, "fans")
    return Section("exchanges", t("Air exchanged through shafts"), blocks)


def _exchange_designs_table(data: ReportData, t: Language) -> Table:
    of_air = {"air_speed_m_s": t("Air speed, m/s"), "supply_m3_s": t("Supply, m³/s")}
    of_plant = {
        "installed_kw": t("Installed, kW"),
        "power_kw": t("Running, kW"),
        "fans_installed": t("Jet fans with reserve"),
        "axial_fans": t("Axial fans with standby"),
        "standby_kw": t("Axial standby, kW"),
        "shaft_area_m2": t("Least shaft area, m²"),
    }
    body = []
    for design in data.rows("exchange_designs"):
        positions_m = dict.fromkeys(row["position_m"] for row in data.rows("exchanges", **design_key(design)))
        body.append(
            [
                *design_cells(t, design, marked=True),
                t.listed([t.number(position_m, trim=True) for position_m in positions_m], strong=True),
                *_plant_cells(t, design, list(of_plant), design["buildable"]),
                *(t.number(design[column]) for column in of_air),
            ]
        )
    caption = t("The shafts and fans on each code and basis. Each figure is that of the regime which needs most.")
    return Table(caption, [*design_headings(t), t("Shafts at, m"), *of_plant.values(), *of_air.values()], body)


def _axial_fans_table(data: ReportData, t: Language, designs: list[ResultRow]) -> list[Block]:
    numbers = {
        "duty_fans": t("Duty fans"),
        "standby_fans": t("Standby fans"),
        "fan_m3_s": t("Each, m³/s"),
        "fan_pa": t("Each, Pa"),
        "fan_kw": t("Each, kW"),
        "duct_area_m2": t("Duct, m²"),
        "opening_area_m2": t("Opening, m²"),
    }
    functions = {"exhaust": t("exhaust air"), "supply": t("supply air")}
    body = [
        [
            *design_cells(t, row),
            t.number(row["position_m"], trim=True),
            functions[row["function"]],
            *(t.number(row[column]) for column in numbers),
        ]
        for row in data.rows("axial_fans")
        if _is_of_buildable_design(row, designs)
    ]
    if not body:
        return []
    headings = [*design_headings(t), t("Shaft at, m"), t("Duct"), *numbers.values()]
    return [Table(t("The number and duty of the axial fans."), headings, body, folded=len(body) > 8)]


def _fires_table(data: ReportData, t: Language, designs: list[ResultRow]) -> list[Block]:
    numbers = {
        "section": t("Section"),
        "outlet_m": t("Smoke leaves at, m"),
        "smoke_path_m": t("Smoke path, m"),
        "exhaust_m3_s": t("Exhaust, m³/s"),
        "total_pa": t("With all losses, Pa"),
    }
    body = [
        [
            *design_cells(t, row),
            *(t.number(row[column], trim=True) for column in numbers),
            *_plant_cells(t, row, ["fans_running", "all_fans_kw"], _is_of_buildable_design(row, designs)),
        ]
        for row in data.rows("fire_cases")
    ]
    if not body:
        return []
    headings = [*design_headings(t), *numbers.values(), t("Fans running"), t("All fans, kW")]
    caption = t("A fire in each section. The other tables give the one that needs most thrust.")
    return [Table(caption, headings, body, folded=len(body) > 8)]


def _plant_cells(t: Language, row: ResultRow, columns: list[str], buildable: bool) -> list[str]:
    """A design that cannot be built has no plant to count."""
    return [t.number(row[column] if buildable else None) for column in columns]


def _design_of(row: ResultRow, designs: list[ResultRow]) -> ResultRow | None:
    key = design_key(row)
    return next((design for design in designs if design_key(design) == key), None)


def _is_of_buildable_design(row: ResultRow, designs: list[ResultRow]) -> bool:
    design = _design_of(row, designs)
    return design is not None and design["buildable"]


def _worst_regime(data: ReportData, key: ResultRow) -> ResultRow:
    """The regime furthest over a limit. If none is over, the one whose pollutants need most air."""
    over_limit = data.tables["sections"].filter(pl.col("share_of_limit") > 1 + 1e-6, **key)
    if over_limit.height:
        return over_limit.sort("share_of_limit").select("regime", "speed_kmh").row(-1, named=True)
    demands = data.tables["required_air"].filter(**key)
    of_pollutants = demands.filter(pl.col("criterion").is_in(POLLUTANT_CRITERIA))
    if of_pollutants.height:
        demands = of_pollutants
    return demands.sort("air_m3_s").select("regime", "speed_kmh").row(-1, named=True)


def _pollution_figure(data: ReportData, t: Language, code: str) -> Figure:
    year = data.design_year
    figure = new_figure(t("Distance from the entrance, m"), t.in_year(t("Share of the limit, %"), year), 360)
    cases = []
    shafts = []
    for basis, dash in _BASIS_DASHES.items():
        key = {"code": code, "basis": basis, "year": year}
        if not data.rows("sections", **key):
            continue
        regime = _worst_regime(data, key)
        cases.append(f"{t.term(basis)}, {regime_name(t, regime['regime'], regime['speed_kmh'], unit=True)}")
        for points in data.tables["section_profile"].filter(**key, **regime).partition_by("criterion"):
            criterion = points["criterion"][0]
            figure.add_scatter(
                x=points["position_m"].to_list(),
                y=(100 * points["share_of_limit"]).to_list(),
                mode="lines",
                line={"color": criterion_style(criterion).colour, "dash": dash, "width": 2.2},
                name=label(f"{criterion_name(data, t, code, basis, criterion)}, {t.term(basis)}"),
            )
        for shaft in data.rows("exchanges", **key, **regime):
            x_m = shaft["position_m"]
            line = {"color": GREY, "width": 1, "dash": dash}
            shafts.append({"type": "line", "x0": x_m, "x1": x_m, "yref": "paper", "y0": 0, "y1": 1, "line": line})
    figure.layout.shapes = shafts
    add_horizontal_line(figure, 100, t("limit"), dash="dot")
    caption = t(
        "Pollution along the tunnel under {code} in {year}, in the regime that asks most ({cases}). Upright lines "
        "are shafts.",
        code=code_title(code),
        year=year,
        cases=t.listed(cases, strong=True),
    )
    return Figure(f"exchanges-{code}", caption, figure, wide=True)


def _sections_table(data: ReportData, t: Language, designs: list[ResultRow]) -> Table:
    numbers = {"air_m3_s": t("Air, m³/s"), "air_speed_m_s": t("Air speed, m/s"), "share_of_limit": t("Peak over limit")}
    body = [
        [
            *_regime_cells(t, row),
            str(row["section"]),
            *(t.number(row[column]) for column in numbers),
            t.term(row["substance"] or "–"),
            pass_or_fail(t, row["passed"]),
        ]
        for row in data.rows("sections")
        if _design_of(row, designs)
    ]
    headings = [*_regime_headings(t), t("Section"), *numbers.values(), t("Pollutant"), t("Met")]
    return Table(t("Every section in every regime."), headings, body, folded=len(body) > 12)


def _shafts_table(data: ReportData, t: Language, designs: list[ResultRow]) -> Table:
    numbers = {
        "position_m": t("Shaft at, m"),
        "exhaust_m3_s": t("Exhaust, m³/s"),
        "supply_m3_s": t("Supply, m³/s"),
        "exhaust_rise_pa": t("Rise at exhaust, Pa"),
        "supply_rise_pa": t("Rise at supply, Pa"),
    }
    body = []
    for row in data.rows("exchanges"):
        buildable = _is_of_buildable_design(row, designs)
        body.append(
            [
                *_regime_cells(t, row),
                *(t.number(round(row[column], 2)) for column in numbers),
                " / ".join(_plant_cells(t, row, ["exhaust_fan_pa", "supply_fan_pa"], buildable)),
                " / ".join(_plant_cells(t, row, ["exhaust_fan_kw", "supply_fan_kw"], buildable)),
            ]
        )
    headings = [*_regime_headings(t), *numbers.values(), t("Fans, Pa"), t("Fans, kW")]
    return Table(t("Every shaft, with its exhaust / supply fans."), headings, body, folded=len(body) > 8)


def _pressure_table(data: ReportData, t: Language, designs: list[ResultRow]) -> Table:
    pressures = {
        "friction_pa": t("Friction, Pa"),
        "traffic_pa": t("Traffic, Pa"),
        "exchanges_pa": t("Shafts, Pa"),
        "total_pa": t("With all losses, Pa"),
    }
    body = [
        [
            *_regime_cells(t, row),
            *(t.number(round(row[column], 1)) for column in pressures),
            *_plant_cells(t, row, ["fans_running", "all_fans_kw"], _is_of_buildable_design(row, designs)),
        ]
        for row in data.rows("exchange_fans")
    ]
    headings = [*_regime_headings(t), *pressures.values(), t("Fans running"), t("All fans, kW")]
    return Table(t("The pressure balance with shafts."), headings, body, folded=len(body) > 8)
