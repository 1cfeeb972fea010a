"""What do the vehicles emit, beside each code?"""

from typing import Any

import polars as pl

from ...analysis.gases import pollutants_among
from ...analysis.parameters.parameter_set import Parameters
from ...analysis.vehicles import FLEET, TOTAL
from ..blocks import Block, Section, Table, paragraphs
from ..language import Language
from ..names import short_title
from ..subject import LEAD_CODE, Subject

MOST_CLASSES = 4


def main_pollutants(parameters: Parameters) -> list[str]:
    """NO and CO2 limit no design, so they are shown only where there is nothing else."""
    fitted = [pollutant for pollutant in pollutants_among(parameters.factors) if parameters.factors[pollutant]]
    return [pollutant for pollutant in fitted if pollutant not in ("no", "co2")] or fitted


def is_derived(parameters: Parameters, pollutant: str) -> bool:
    return any(factor.derived for factor in parameters.factors[pollutant].values())


def _factors_table(subject: Subject, t: Language, parameters: Parameters) -> Table:
    """The fleet beside the codes or, where no code applies, beside its classes."""
    pollutants = main_pollutants(parameters)
    expected = {(r["code"], r["pollutant"]): r for r in subject.rows("code_factors", vehicle_class=FLEET)}
    codes = list(dict.fromkeys(code for code, pollutant in expected if pollutant in pollutants))
    classes = list(dict.fromkeys(c for p in pollutants for c in parameters.factors[p] if c not in (FLEET, TOTAL)))
    classes = [] if codes or len(classes) > MOST_CLASSES else classes

    def cells(pollutant: str) -> list[str]:
        by_class, of_codes = parameters.factors[pollutant], [expected.get((code, pollutant)) for code in codes]
        return [
            t.per_km(pollutant, is_derived(parameters, pollutant)),
            t.factor(pollutant, parameters.fleet_g_per_km(pollutant)),
            *(t.factor(pollutant, by_class[name].ef_g_per_km) if name in by_class else "–" for name in classes),
            *(t.factor(pollutant, r["ef_g_per_km"]) + t.doubt(r["evidence"]) if r else "–" for r in of_codes),
        ]

    if codes:
        caption = t("The average vehicle, as measured and as each code expects it. – means that the code has none.")
        headings = [t("Pollutant"), t("Measured"), *map(short_title, codes)]
    else:
        caption = t("What one vehicle emits in a kilometre.")
        headings = [t("Pollutant"), t("Average vehicle"), *map(t.term, classes)]
    return Table(caption, headings, [cells(pollutant) for pollutant in pollutants])


def _against_the_code(subject: Subject, t: Language, parameters: Parameters) -> list[str]:
    """The design's leading code, or with no design the Chinese one in force."""
    code = subject.lead_code if subject.has("required_air") else LEAD_CODE
    expected_g_km = {
        r["pollutant"]: r["ef_g_per_km"] for r in subject.rows("code_factors", vehicle_class=FLEET, code=code)
    }
    multiples = [
        t(
            "{times} times the {name}",
            times=t.number(expected_g_km[pollutant] / measured_g_km, 2),
            name=t.term(pollutant),
        )
        for pollutant in main_pollutants(parameters)
        if pollutant in expected_g_km and (measured_g_km := parameters.fleet_g_per_km(pollutant))
    ]
    if not multiples:
        return []
    sentences = [t("{code} expects {list} that this traffic emits.", code=short_title(code), list=t.joined(multiples))]
    nitrogen = {"no2", "nox"}
    if nitrogen & set(parameters.factors) and not nitrogen & set(expected_g_km):
        sentences.append(t("It has no figure for NO₂."))
    return sentences


def highest_hours(subject: Subject) -> list[dict[str, Any]]:
    """For each pollutant with a limit: its highest hourly mean, and the station with most hours above the limit."""
    if not subject.has("concentrations"):
        return []
    judged = subject.tables["concentrations"].drop_nulls(["limit", "peak"])
    worst_station = pl.col("station").get(pl.col("hours_above_limit").arg_max())
    highest = judged.group_by("pollutant", maintain_order=True).agg(
        pl.col("peak", "limit", "unit", "derived").get(pl.col("peak").arg_max()),
        hours_above_limit=pl.max("hours_above_limit"),
        station=worst_station,
    )
    order = pollutants_among(highest["pollutant"])
    return sorted(highest.to_dicts(), key=lambda row: order.index(row["pollutant"]))


def _against_limits(subject: Subject, t: Language) -> list[str]:
    highest, sentences = highest_hours(subject), []
    for row in (row for row in highest if row["hours_above_limit"]):
        values = {"limit": row["limit"], "unit": t.unit(row["unit"]), "peak": row["peak"], "station": row["station"]}
        sentences.append(
            t(
                "{pollutant} exceeded its limit of {limit} {unit} for {hours} h at {station}. Its highest hourly "
                "mean anywhere was {peak} {unit}.",
                pollutant=t.pollutant(row["pollutant"], row["derived"]),
                hours=row["hours_above_limit"],
                **values,
            )
        )
    if sentences or not highest:
        return sentences
    names = t.joined([t.pollutant(row["pollutant"], row["derived"]) for row in highest])
    judged = subject.tables["intervals"].filter(pl.col("channel").is_in([row["pollutant"] for row in highest]))
    if judged["sample"].any():
        return [t("No sample's mean was over the limit for {names}.", names=names)]
    return [t("No hour was over the limit for {names}.", names=names)]


def _limits_table(subject: Subject, t: Language) -> list[Block]:
    body = [
        [
            f"{t.pollutant(row['pollutant'], row['derived'])}, {t.unit(row['unit'])}",
            *(t.number(row[column], trim=True) for column in ("peak", "limit", "hours_above_limit")),
        ]
        for row in highest_hours(subject)
    ]
    headings = [t("Pollutant"), t("Highest hour"), t("Limit"), t("Hours above")]
    return [Table(t("The air in the tunnel, at its worst station."), headings, body)] if body else []


def _trends(subject: Subject, t: Language, parameters: Parameters) -> list[str]:
    """Of campaigns that are compared."""
    rates = [
        t("{rate}% for {name}", rate=t.number(row["annual_reduction_pct"], 2), name=t.term(row["pollutant"]))
        for row in subject.rows("yearly_reduction", scope="campaigns", vehicle_class=FLEET)
        if row["pollutant"] in main_pollutants(parameters)
    ]
    if not subject.has("pooled_factors") or parameters.conditions is None:
        return []
    pooled = t("These are the campaigns' factors, pooled for {year}.", year=parameters.conditions.year)
    falls = t("From campaign to campaign they fall each year by {list}.", list=t.joined(rates))
    return [pooled, falls] if rates else [pooled]


def what_is_emitted(subject: Subject, t: Language) -> Section | None:
    parameters, title = subject.parameters, t("What do the vehicles emit?")
    if parameters and main_pollutants(parameters):
        of_factors = [*_against_the_code(subject, t, parameters), *_trends(subject, t, parameters)]
        said = paragraphs(t, of_factors, _against_limits(subject, t))
        return Section("emitted", title, [*said, _factors_table(subject, t, parameters)])
    if "emission_factors" not in subject.tables:
        return None
    lacking = subject.rows("notes", level="missing", topic="factors")
    why = t.note(lacking[0]["template"], lacking[0]["values"]) if lacking else t("The logs give no usable factor.")
    said = paragraphs(t, [t("That is not known."), why], _against_limits(subject, t))
    return Section("emitted", title, [*said, *_limits_table(subject, t)])
