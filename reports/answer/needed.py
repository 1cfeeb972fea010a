"""How much air and plant does that need, beside the code's figure?"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..blocks import Section, Table, Text, paragraphs
from ..language import Language
from ..names import POLLUTANT_CRITERIA, criterion_name, short_title, whose_emissions
from ..obstacles import is_buildable, obstacles
from ..subject import Subject

Row = dict[str, Any]
CANNOT_BE_BUILT = "✗"


@dataclass(frozen=True)
class Need:
    """One code and basis in the design year. `as_given` is its row of `fans`, and `divided` of `exchange_designs`."""

    air: Row
    as_given: Row | None
    divided: Row | None

    @property
    def plant(self) -> Row | None:
        """With shafts if it has them, and none if it cannot be built."""
        if self.divided:
            return self.divided if self.divided["buildable"] else None
        return {"shafts": 0} | self.as_given if self.as_given and is_buildable(self.as_given) else None

    @property
    def fails_as_given(self) -> bool:
        return self.as_given is not None and not is_buildable(self.as_given)


def _needs(subject: Subject, code: str) -> list[Need]:
    """On the code's own emissions, then on the measured ones. Any other basis serves only for want of both."""
    whose = {"code": code, "year": subject.design_year}
    designs = subject.rows("required_air", design_value=True, **whose)
    return [
        Need(
            air,
            next(iter(subject.rows("fans", design_value=True, basis=air["basis"], **whose)), None),
            next(iter(subject.rows("exchange_designs", basis=air["basis"], **whose)), None),
        )
        for air in [air for air in designs if air["basis"] != "substituted"] or designs
    ]


def _table(subject: Subject, t: Language, by_code: dict[str, list[Need]]) -> Table:
    plants = [need.plant for needs in by_code.values() for need in needs if need.plant]
    columns = {"shafts": t("Shafts"), "fans_installed": t("Jet fans"), "power_kw": t("Power, kW")}
    columns = {column: heading for column, heading in columns.items() if any(p[column] for p in plants)}

    def of_plant(column: str) -> Callable[[Need], str]:
        return lambda need: t.number(need.plant[column]) if need.plant else CANNOT_BE_BUILT

    def air(need: Need) -> str:
        return t.number(need.air["air_m3_s"]) + t.doubt(need.air["evidence"])

    body = [
        [short_title(code), *(" → ".join(map(cell, needs)) for cell in (air, *map(of_plant, columns)))]
        for code, needs in by_code.items()
    ]
    if any(len(needs) > 1 for needs in by_code.values()):
        caption = t("In {year}, on each code's own emissions → on the measured ones.", year=subject.design_year)
    else:
        caption = t("What each code needs in {year}.", year=subject.design_year)
    if any(CANNOT_BE_BUILT in cell for row in body for cell in row):
        caption += t.space + t("✗ cannot be built.")
    return Table(caption, [t("Code"), t("Air, m³/s"), *columns.values()], body)


def _air_sentences(subject: Subject, t: Language, needs: list[Need]) -> list[str]:
    first, *others = (need.air for need in needs)

    def criterion(air: Row) -> str:
        name = criterion_name(subject, t, air["code"], air["basis"], air["criterion"])
        could_be_measured = air["basis"] == "measured" and air["criterion"] in POLLUTANT_CRITERIA
        if could_be_measured and not subject.is_measured(air["code"], air["criterion"]):
            return t("{name} (not measured, so the code's own)", name=name)
        return name

    sentences = [
        t(
            "Under {code} the tunnel needs {air} m³/s of air in {year} on {emissions}, set by {criterion}.",
            code=short_title(first["code"]),
            emissions=whose_emissions(t, first["basis"]),
            air=first["air_m3_s"],
            year=first["year"],
            criterion=criterion(first),
        )
    ]
    for air in others:
        change_pct = round(100 * (air["air_m3_s"] / first["air_m3_s"] - 1))
        change = t("{share}% more", share=change_pct) if change_pct > 0 else t("{share}% less", share=-change_pct)
        sentences.append(
            t(
                "On the measured emissions it needs {air} m³/s, {change}, set by {criterion}.",
                air=air["air_m3_s"],
                change=change if change_pct else t("the same"),
                criterion=criterion(air),
            )
        )
    return sentences


def _plant_sentences(subject: Subject, t: Language, needs: list[Need]) -> list[str]:
    """Why the first design that fails does so, and whether any shafts are our own idea."""
    if not (failing := [need for need in needs if need.fails_as_given]):
        return []
    first = next((need for need in failing if need.plant is None), failing[0])
    assert first.as_given
    sentences = [
        t(
            "Under {code}, on {emissions}, the tunnel as given cannot be built: {reason}.",
            code=short_title(first.air["code"]),
            emissions=whose_emissions(t, first.air["basis"]),
            reason=obstacles(t, subject.tables, first.as_given)[0],
        )
    ]
    if any(need.plant for need in failing):
        sentences.append(t("The shafts in the table are our outline of a remedy."))
    return sentences


def _open_shafts(subject: Subject, t: Language) -> list[str]:
    if not (supply := subject.rows("shaft_supply")):
        return []
    passed = sum(bool(row["passed"]) for row in supply)
    failed = [row["clause"] for row in subject.rows("shaft_rules", passed=False)]
    return [
        t("The shafts supply enough air in {passed} of {total} cases.", passed=passed, total=len(supply)),
        t("The layout fails these clauses: {clauses}.", clauses=t.listed(failed))
        if failed
        else t("The layout fails none of the draft's rules."),
    ]


def what_is_needed(subject: Subject, t: Language) -> Section | None:
    if "required_air" not in subject.tables:
        return None
    title = t("How much air and plant does the tunnel need?")
    if not subject.has("required_air"):
        text = t("That is not calculated, since the campaign file has no [design] table with the future traffic.")
        return Section("needed", title, [Text(text)])
    by_code = {code: _needs(subject, code) for code in subject.codes}
    lead_first = sorted(by_code, key=lambda code: code != subject.lead_code)
    said = _plant_sentences(subject, t, [need for code in lead_first for need in by_code[code]])
    said += _open_shafts(subject, t)
    if subject.rows("notes", level="missing", topic="fans"):
        said.append(t("Jet fans are not counted, since the campaign file describes none."))
    elif any(row["spare_air_m3_s"] for row in subject.rows("fans", buildable=True)):
        said.append(t("SP 298's fans are counted without its 50% spare capacity, as in its annex И."))
    blocks = paragraphs(t, _air_sentences(subject, t, by_code[subject.lead_code]), said)
    return Section("needed", title, [*blocks, _table(subject, t, by_code)])
