"""The findings, in a few sentences and numbers."""

from collections.abc import Iterator

import polars as pl

from ...analysis.codes.registry import code_named
from ...analysis.gases import pollutants_among
from ...analysis.vehicles import FLEET
from ..blocks import Block, Section, Text
from ..language import Language
from ..obstacles import is_buildable
from ..subject import Subject
from .air import criterion_name
from .exchanges import exchange_sentence
from .fans import plant_sentence
from .fit import interval

HEADLINE_POLLUTANTS = ("no2", "co", "pm25", "pm10", "extinction")
MAX_CAUTIONS = 4


def _limits(subject: Subject, t: Language) -> Iterator[str]:
    if not subject.has("concentrations"):
        return
    judged = subject.tables["concentrations"].drop_nulls(["limit", "peak"])
    peaks = [
        of_pollutant.row(0, named=True)
        for of_pollutant in judged.sort("peak", descending=True, maintain_order=True).partition_by("pollutant")
    ]
    within = []
    for top in peaks:
        name, of_pollutant = t.pollutant(top["pollutant"], top["derived"]), judged.filter(pollutant=top["pollutant"])
        if (above := of_pollutant.filter(pl.col("hours_above_limit") > 0)).height:
            hours = [
                t("{hours} h at {station}", hours=r["hours_above_limit"], station=r["station"])
                for r in above.iter_rows(named=True)
            ]
            values = {"limit": top["limit"], "unit": t.unit(top["unit"]), "peak": top["peak"], "hours": t.listed(hours)}
            yield t(
                "{pollutant} exceeded its limit of {limit} {unit}: {hours}. The highest hourly mean was {peak} {unit}.",
                pollutant=name,
                **values,
            )
        else:
            within.append(
                t(
                    "{pollutant} peaked at {share}% of its limit",
                    pollutant=name,
                    share=t.number(100 * top["peak"] / top["limit"], 2),
                )
            )
    if within:
        yield t("Not exceeded: {list}.", list=t.listed(within, strong=True))


def _factors(subject: Subject, t: Language) -> Iterator[str]:
    factors, parts, has_intervals = subject.parameters.factors if subject.parameters else {}, [], False
    for pollutant in (p for p in pollutants_among(factors) if factors[p] and p not in ("no", "co2")):
        by_class = {name: f for name, f in factors[pollutant].items() if name != FLEET} or factors[pollutant]
        values = [
            f"{t.term(name)} {t.number(f.ef_g_per_km)}"
            + ("" if f.ci_low is None and f.total_low is None else f" ({interval(t, f.bound('low'), f.bound('high'))})")
            for name, f in by_class.items()
        ]
        parts.append(
            t(
                "{name}: {values}.",
                name=t.pollutant(pollutant, any(f.derived for f in by_class.values())),
                values=t.listed(values, strong=True),
            )
        )
        has_intervals |= any(f.ci_low is not None or f.total_low is not None for f in by_class.values())
    if parts:
        yield (
            t("Emission factors in g/km, with total 95% intervals.")
            if has_intervals
            else t("Emission factors in g/km.")
        )
        yield from parts


def _choice(subject: Subject, t: Language) -> Iterator[str]:
    """Which fit gave the factors, and why. One that is a fallback stands among the cautions."""
    for row in subject.rows("notes", topic="choice", level="info"):
        yield t.note(row["template"], row["values"])


def _distances(subject: Subject, t: Language) -> Iterator[str]:
    """How far each code is from the measurement, for the fleet that was counted."""
    parameters, parts = subject.parameters, []
    for code in dict.fromkeys(r["code"] for r in subject.rows("code_factors")):
        ratios = [
            f"{t.term(row['pollutant'])} ×{t.number(row['ef_g_per_km'] / measured, 2)}{t.doubt(row['evidence'])}"
            for row in subject.rows("code_factors", code=code, vehicle_class=FLEET)
            if parameters and (measured := parameters.fleet_g_per_km(row["pollutant"]))
        ]
        parts += (
            [t("{name}: {values}.", name=code_named(code).title, values=t.listed(ratios, strong=True))]
            if ratios
            else []
        )
    if parts:
        yield t("For the same traffic, the codes expect these multiples of what was measured.")
        yield from parts


def _air(subject: Subject, t: Language) -> Iterator[str]:
    for on_code in subject.rows("required_air", design_value=True, basis="code"):
        key = {"code": on_code["code"], "year": on_code["year"], "design_value": True}
        values = {"code": code_named(on_code["code"]).title, "year": on_code["year"], "air": on_code["air_m3_s"]}
        sentence = t(
            "{code} requires {air} m³/s in {year}, governed by {criterion}.",
            criterion=criterion_name(subject, t, on_code["code"], "code", on_code["criterion"])
            + t.doubt(on_code["evidence"]),
            **values,
        )
        for measured in subject.rows("required_air", basis="measured", **key):
            criterion = criterion_name(subject, t, measured["code"], "measured", measured["criterion"]) + t.doubt(
                measured["evidence"]
            )
            change = f"{100 * (measured['air_m3_s'] / on_code['air_m3_s'] - 1):+.0f}".replace("-", "−").replace(
                "+0", "0"
            )
            sentence += t.space + t(
                "On the measured factors it is {air} m³/s ({change}%), governed by {criterion}.",
                air=measured["air_m3_s"],
                change=change,
                criterion=criterion,
            )
        fans = [r for r in subject.rows("fans", **key) if r["basis"] != "substituted"]
        counted = [r for r in fans if is_buildable(r) and r["fans_installed"] is not None]
        if counts := [f"{t.number(r['fans_installed'])} ({t.term(r['basis'])})" for r in counted]:
            sentence += t.space + t("Jet fans with reserve: {counts}.", counts=t.listed(counts, strong=True))
        of_shafts = [
            exchange_sentence(subject, t, r)
            for r in subject.rows("exchange_designs", code=key["code"], year=key["year"], buildable=True)
            if r["basis"] != "substituted"
        ]
        yield t.space.join([sentence, *filter(None, (plant_sentence(subject, t, r) for r in fans)), *of_shafts])


def _plant(subject: Subject, t: Language) -> Iterator[str]:
    if supply := subject.rows("shaft_supply"):
        yield t(
            "The shafts supply enough air in {passed} of {total} cases.",
            passed=sum(bool(r["passed"]) for r in supply),
            total=len(supply),
        )
        failed = [r["clause"] for r in subject.rows("shaft_rules", passed=False)]
        yield (
            t("The layout fails these clauses: {clauses}.", clauses=t.listed(failed))
            if failed
            else t("The layout fails none of the draft's rules.")
        )
    for row in subject.rows("yearly_reduction", scope="campaigns"):
        if row["pollutant"] in HEADLINE_POLLUTANTS and row["vehicle_class"] != FLEET:
            values = {
                "pollutant": t.term(row["pollutant"]),
                "name": t.term(row["vehicle_class"]),
                "rate": row["annual_reduction_pct"],
            }
            yield t(
                "{pollutant}, {name}: the yearly reduction is {rate}% (95% interval: {interval}).",
                interval=interval(t, row["ci_low"], row["ci_high"]),
                **values,
            )


def findings(subject: Subject, t: Language) -> Section:
    sentences = [t.space.join(part(subject, t)) for part in (_limits, _factors, _choice, _distances)]
    sentences = [text for text in [*sentences, *_air(subject, t), t.space.join(_plant(subject, t))] if text]
    blocks: list[Block] = [Text(sentence) for sentence in sentences]
    if not subject.has("emission_factors") and "emission_factors" in subject.tables:
        blocks += [
            Text(t.note(n["template"], n["values"]), "missing")
            for n in subject.rows("notes", level="missing", topic="factors")
        ]
    cautions = subject.rows("notes", level="warning")
    shown = MAX_CAUTIONS + (len(cautions) == MAX_CAUTIONS + 1)
    blocks += [Text(t.note(n["template"], n["values"]), "warning") for n in cautions[:shown]]
    if len(cautions) > shown:
        blocks.append(
            Text(t("Further cautions in the sections below: {count}.", count=len(cautions) - shown), "warning")
        )
    if any(mark in sentence for sentence in sentences for mark in "†‡"):
        blocks.append(
            Text(t("† rests on a factor carried from another code or edition, ‡ on an extrapolated one."), "info")
        )
    return Section("findings", t("Findings"), blocks)
