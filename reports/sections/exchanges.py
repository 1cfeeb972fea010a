"""A tunnel divided by shafts with fans: its plant, and the pollution along it."""

from typing import Any

import polars as pl

from ...analysis.codes.registry import code_named
from ..blocks import Block, Figure, Section, Table, details, notes_on
from ..language import Language
from ..names import criterion_name, regime_name
from ..style import GREY, canvas, label, level_line
from ..subject import Subject
from .air import CRITERIA
from .fans import obstacles_table
from .rules import verdict

Row = dict[str, Any]
DASHES = {"code": "solid", "measured": "dash"}


def _whose(row: Row) -> Row:
    return {key: row[key] for key in ("code", "basis", "year")}


def _positions(subject: Subject, t: Language, design: Row) -> str:
    positions_m = dict.fromkeys(row["position_m"] for row in subject.rows("exchanges", **_whose(design)))
    return t.listed([t.number(position_m, trim=True) for position_m in positions_m], strong=True)


def _design_table(subject: Subject, t: Language) -> Table:
    numbers = {
        "air_speed_m_s": t("Air speed, m/s"),
        "supply_m3_s": t("Supply, m³/s"),
        "shaft_area_m2": t("Least shaft area, m²"),
        "fans_installed": t("Jet fans with reserve"),
        "power_kw": t("All fans, kW"),
        "axial_kw": t("Axial fans, kW"),
    }
    is_shown_if_it_fails = ("air_speed_m_s", "supply_m3_s")
    body = [
        [
            code_named(r["code"]).title,
            t.term(r["basis"]) + t.doubt(r["evidence"]),
            str(r["year"]),
            _positions(subject, t, r),
            *(t.number(r[c] if r["buildable"] or c in is_shown_if_it_fails else None) for c in numbers),
        ]
        for r in subject.rows("exchange_designs")
    ]
    caption = t("The shafts and fans on each code and basis. Each figure is that of the regime which needs most.")
    return Table(caption, [t("Code"), t("Basis"), t("Year"), t("Shafts at, m"), *numbers.values()], body)


def _worst_regime(subject: Subject, **whose: Any) -> Row:
    """The regime furthest over a limit. If none is over, the one whose pollutants need most air."""
    worst = subject.tables["sections"].filter(pl.col("share_of_limit") > 1 + 1e-6, **whose)
    if worst.height:
        return worst.sort("share_of_limit").select("regime", "speed_kmh").row(-1, named=True)
    demands = subject.tables["required_air"].filter(pl.col("criterion").is_in(list(CRITERIA)), **whose)
    return demands.sort("air_m3_s").select("regime", "speed_kmh").row(-1, named=True)


def _pollution_figure(subject: Subject, t: Language, code: str, year: int) -> Figure:
    figure, cases = canvas(t("Distance from the entrance, m"), t.in_year(t("Share of the limit, %"), year), 360), []
    for basis, dash in DASHES.items():
        whose = {"code": code, "basis": basis, "year": year}
        if not subject.rows("sections", **whose):
            continue
        regime = _worst_regime(subject, **whose)
        cases.append(f"{t.term(basis)}, {regime_name(t, regime['regime'], regime['speed_kmh'], unit=True)}")
        for points in subject.tables["section_profile"].filter(**whose, **regime).partition_by("criterion"):
            criterion = points["criterion"][0]
            figure.add_scatter(
                x=points["position_m"].to_list(),
                y=(100 * points["share_of_limit"]).to_list(),
                mode="lines",
                line={"color": CRITERIA[criterion].colour, "dash": dash, "width": 2.2},
                name=label(f"{criterion_name(subject, t, code, basis, criterion)}, {t.term(basis)}"),
            )
        for shaft in subject.rows("exchanges", **whose, **regime):
            figure.add_vline(shaft["position_m"], line={"color": GREY, "width": 1, "dash": dash})
    level_line(figure, 100, t("limit"), dash="dot")
    caption = t(
        "Pollution along the tunnel under {code} in {year}, in the regime that asks most ({cases}). Upright lines "
        "are shafts.",
        code=code_named(code).title,
        year=year,
        cases=t.listed(cases, strong=True),
    )
    return Figure(f"exchanges-{code}", caption, figure, wide=True)


def _case(t: Language, row: Row) -> list[str]:
    regime = regime_name(t, row["regime"], row["speed_kmh"])
    return [code_named(row["code"]).title, t.term(row["basis"]), str(row["year"]), regime]


def _by_regime(subject: Subject, t: Language) -> list[Block]:
    """A design that cannot be built has no fans to count."""
    case = [t("Code"), t("Basis"), t("Year"), t("Speed, km/h")]
    designs = {tuple(_whose(r).values()): r["buildable"] for r in subject.rows("exchange_designs")}

    def of_fans(row: Row, *columns: str) -> list[str]:
        return [t.number(row[column] if designs[tuple(_whose(row).values())] else None) for column in columns]

    sections = [
        [
            *_case(t, r),
            str(r["section"]),
            *(t.number(r[column]) for column in ("air_m3_s", "air_speed_m_s", "share_of_limit")),
            t.term(r["substance"] or "–"),
            verdict(t, r["passed"]),
        ]
        for r in subject.rows("sections")
        if tuple(_whose(r).values()) in designs
    ]
    of_sections = [t("Section"), t("Air, m³/s"), t("Air speed, m/s"), t("Peak over limit"), t("Pollutant"), t("Met")]
    flows = ("position_m", "exhaust_m3_s", "supply_m3_s", "exhaust_rise_pa", "supply_rise_pa")
    shafts = [
        [
            *_case(t, r),
            *(t.number(round(r[column], 2)) for column in flows),
            " / ".join(of_fans(r, "exhaust_fan_pa", "supply_fan_pa")),
            " / ".join(of_fans(r, "exhaust_fan_kw", "supply_fan_kw")),
        ]
        for r in subject.rows("exchanges")
    ]
    of_shafts = [t("Shaft at, m"), t("Exhaust, m³/s"), t("Supply, m³/s"), t("Rise at exhaust, Pa")]
    of_shafts += [t("Rise at supply, Pa"), t("Fans, Pa"), t("Fans, kW")]
    pressures = ("friction_pa", "traffic_pa", "exchanges_pa", "total_pa")
    fans = [
        [*_case(t, r), *(t.number(round(r[c], 1)) for c in pressures), *of_fans(r, "fans_running", "all_fans_kw")]
        for r in subject.rows("exchange_fans")
    ]
    of_balance = [t("Friction, Pa"), t("Traffic, Pa"), t("Shafts, Pa"), t("With all losses, Pa"), t("Fans running")]
    return [
        Table(t("Every section in every regime."), [*case, *of_sections], sections, len(sections) > 12),
        Table(t("Every shaft, with its exhaust / supply fans."), [*case, *of_shafts], shafts, len(shafts) > 8),
        Table(t("The pressure balance with shafts."), [*case, *of_balance, t("All fans, kW")], fans, len(fans) > 8),
    ]


def air_exchanges(subject: Subject, t: Language) -> Section | None:
    if not (designs := subject.rows("exchange_designs")):
        return None
    blocks: list[Block] = [_design_table(subject, t)]
    failing = [design for design in designs if not design["buildable"]]
    blocks += obstacles_table(subject, t, failing, t("These designs cannot be built with these shafts."))
    drawn = [d["code"] for d in designs if d["year"] == subject.design_year and d["basis"] in DASHES]
    codes = sorted(dict.fromkeys(drawn), key=lambda code: code != subject.lead_code)
    figures = [_pollution_figure(subject, t, code, subject.design_year) for code in codes]
    blocks += [*figures[:1], *details(figures[1:]), *_by_regime(subject, t), *notes_on(subject, t, "exchanges")]
    if not all(design["proposed"] for design in designs):
        blocks += notes_on(subject, t, "fans")
    return Section("exchanges", t("Air exchanged through shafts"), blocks)
