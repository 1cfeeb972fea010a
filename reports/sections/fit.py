"""The emission factors and the fits behind them."""

from typing import Any

from ..blocks import Block, Section, Table, details, notes_on
from ..language import Language
from ..subject import Subject
from .diagnostics import fit_figures, fit_tables


def _factor_cells(t: Language, row: dict[str, Any]) -> list[str]:
    pollutant = row["pollutant"]
    return [
        t.per_km(pollutant, row["derived"]),
        t.term(row["vehicle_class"]),
        t.factor(pollutant, row["ef_g_per_km"]),
        t.interval(row["ci_low"], row["ci_high"], pollutant),
        t.interval(row["total_low"], row["total_high"], pollutant),
    ]


def _factor_headings(t: Language) -> list[str]:
    return [t("Pollutant"), t("Class"), t("Emission"), t("95% sampling interval"), t("95% total interval")]


def _factors(subject: Subject, t: Language, method: str) -> Table:
    rows = subject.rows("emission_factors", method=method)
    headings = [*_factor_headings(t), t("Non-negative fit"), "VIF", t("Status")]
    body = [
        [
            *_factor_cells(t, r),
            t.factor(r["pollutant"], r["ef_nonnegative_g_per_km"]),
            t.number(r["vif"], 2),
            t.phrase(r["status"]),
        ]
        for r in rows
    ]
    caption = t(
        "Emission factors per vehicle by the {method} method. VIF shows how far the classes' collinearity "
        "inflates the variance. The sampling interval is the fit's own, and the total one adds the "
        "instruments' errors.",
        method=t.term(method),
    )
    is_unused = bool(subject.rows("emission_factors", chosen=True)) and not any(r["chosen"] for r in rows)
    return Table(caption, headings, body, folded=is_unused)


def _congested(subject: Subject, t: Language) -> list[Block]:
    if not (rows := subject.rows("congested_factors", status="ok")):
        return []
    caption = t(
        "Emission factors in congestion, at {speed} km/h. Unless the congested hours show otherwise, the classes "
        "keep their free-flow proportions.",
        speed=round(subject.rows("congested_traffic")[0]["speed_kmh"]),
    )
    return [Table(caption, _factor_headings(t), [_factor_cells(t, row) for row in rows])]


def _candidates(subject: Subject, t: Language) -> list[Block]:
    if not subject.has("candidate_fits"):
        return []
    body = []
    for fit in subject.tables["candidate_fits"].filter(derived=False).partition_by("pollutant", "scale", "zero"):
        first, *_ = rows = fit.to_dicts()
        factors = [
            f"{t.term(r['vehicle_class'])} {t.factor(r['pollutant'], r['ef_g_per_km'])} "
            f"({t.interval(r['ci_low'], r['ci_high'], r['pollutant'])})"
            for r in rows
        ]
        names = [t.per_km(first["pollutant"]), *(t.term(first[column]) for column in ("scale", "zero", "role"))]
        body.append([*names, t.number(round(first["unexplained_pct"])), t.listed(factors, strong=True)])
    headings = [t("Pollutant"), t("Time scale"), t("Sensor zero"), t("Result"), t("Unexplained, %"), t("Emission")]
    caption = t(
        "Every fit that the auto method tried, with the share of the mean rise that it does not put down to traffic."
    )
    return [Table(caption, headings, body, folded=True)] if body else []


def _fuel_by_class(subject: Subject, t: Language) -> list[Block]:
    body = [
        [
            t.per_km(r["pollutant"], r["derived"], per="kg"),
            t.term(r["vehicle_class"]),
            t.factor(r["pollutant"], r["ef_g_per_kg"]),
            t.interval(r["ci_low"], r["ci_high"], r["pollutant"]),
            t.number(r["fuel_g_per_km"]),
            t.phrase(r["status"]),
        ]
        for r in subject.rows("class_fuel_factors")
    ]
    headings = [
        t("Pollutant"),
        t("Class"),
        t("For each kg of fuel"),
        t("95% sampling interval"),
        t("Implied fuel use, g/km"),
        t("Status"),
    ]
    caption = t("The carbon balance by class: each class's factor per km over its carbon per km.")
    return [Table(caption, headings, body)] if body else []


def emission_factors(subject: Subject, t: Language) -> Section:
    blocks = notes_on(subject, t, "choice")
    if subject.has("emission_factors"):
        fitted = subject.tables["emission_factors"].sort("chosen", descending=True, maintain_order=True)
        first, *others = (_factors(subject, t, method) for method in fitted["method"].unique(maintain_order=True))
        blocks += [first, *_congested(subject, t), *others, *_candidates(subject, t)]
        blocks += details([*fit_figures(subject, t), *fit_tables(subject, t)])
    if fuel := subject.rows("fuel_factors"):
        body = [
            [
                t.per_km(r["pollutant"], r["derived"], per="kg"),
                t.factor(r["pollutant"], r["ef_g_per_kg"]),
                t.interval(r["ci_low"], r["ci_high"], r["pollutant"]),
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
                [t("Pollutant"), t("For each kg of fuel"), t("95% sampling interval"), t("Implied fuel use, g/km")],
                body,
            )
        )
    notes = details(notes_on(subject, t, "factors"), unless=not blocks)
    return Section("factors", t("Emission factors"), blocks + _fuel_by_class(subject, t) + notes)
