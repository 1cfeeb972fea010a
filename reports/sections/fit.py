"""The emission factors and the fits behind them."""

from ..blocks import Block, Section, Table, notes_on
from ..language import Language
from ..subject import Subject
from .diagnostics import fit_figures, fit_tables


def interval(t: Language, low: float | None, high: float | None) -> str:
    return "–" if low is None or high is None else t("{low} to {high}", low=low, high=high)


def _factors(subject: Subject, t: Language, method: str) -> Table:
    headings = [
        t("Pollutant"),
        t("Class"),
        t("Factor, g/km"),
        t("95% sampling interval"),
        t("95% total interval"),
        t("Non-negative fit"),
        "VIF",
        t("Status"),
    ]
    body = [
        [
            t.pollutant(r["pollutant"], r["derived"]),
            t.term(r["vehicle_class"]),
            t.number(r["ef_g_per_km"]),
            interval(t, r["ci_low"], r["ci_high"]),
            interval(t, r["total_low"], r["total_high"]),
            t.number(r["ef_nonnegative_g_per_km"]),
            t.number(r["vif"], 2),
            t.phrase(r["status"]),
        ]
        for r in subject.rows("emission_factors", method=method)
    ]
    used = (
        {f.method for own in subject.parameters.factors.values() for f in own.values()} if subject.parameters else set()
    )
    caption = t(
        "Emission factors per vehicle by the {method} method. VIF shows how far the classes' collinearity "
        "inflates the variance.",
        method=t.term(method),
    )
    return Table(caption, headings, body, folded=bool(used) and method not in used)


def emission_factors(subject: Subject, t: Language) -> Section:
    blocks: list[Block] = []
    if subject.has("emission_factors"):
        blocks += [
            _factors(subject, t, "parcel"),
            _factors(subject, t, "hourly"),
            *fit_figures(subject, t),
            *fit_tables(subject, t),
        ]
    if fuel := subject.rows("fuel_factors"):
        body = [
            [
                t.pollutant(r["pollutant"], r["derived"]),
                t.number(r["ef_g_per_kg"]),
                interval(t, r["ci_low"], r["ci_high"]),
                t.number(r["implied_fuel_g_per_km"]),
            ]
            for r in fuel
        ]
        caption = t(
            "The carbon balance, which needs no air speed. The fuel use that it implies should be plausible "
            "for the fleet."
        )
        blocks.append(
            Table(
                caption,
                [t("Pollutant"), t("Factor, g/kg of fuel"), t("95% sampling interval"), t("Implied fuel use, g/km")],
                body,
            )
        )
    return Section("factors", t("Emission factors"), blocks + notes_on(subject, t, "factors"))
