"""Emission factors by every method that the campaign allows, and which of them go into the design."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import polars as pl

from ..common.messages import Joined, Message, Phrase, Term
from ..common.notes import Note, note
from ..common.resources import in_threads, releases_memory
from ..domain.pollutants import PER_CM3, pollutants_among, symbol
from ..domain.site import Site
from ..domain.vehicles import FLEET, TOTAL
from ..measurements.averaging import Minutes
from ..measurements.samples import SampledInputs, on_the_clock, sample_sets
from ..measurements.traffic import Counts
from . import reasons
from .balance import diagnostics
from .balance.hourly import sample_balance
from .balance.methods import MassBalances, mass_balances
from .balance.model import SensorOffset
from .balance.model_selection import MIN_EFFECT, SMALL_CLASS
from .balance.spells import UnexplainedSpell, total_hours
from .carbon_balance import class_fuel_factors, fuel_factor
from .class_factors import OK, usable_count
from .influence import influence_note
from .method_results import MethodResult
from .minute_grid import local_period
from .stretches import (
    BACKGROUND,
    Stretch,
    background_mg_m3,
    background_notes,
    can_balance,
    left_out_notes,
    measured_stretches,
    missing_input_notes,
    unconverted_notes,
    with_background,
)
from .tables import FACTOR_TABLES, FactorTables
from .tracer import StationPair, assumed_pollutants, tracer_results, tracer_stations
from .traffic import Congestion, find_congestion, traffic_on_grid
from .uncertainty import NitrogenDerivation

# What stands in, in this order, where the method that is asked for gives less.
FALLBACKS = {"auto": ("hourly", "tracer"), "parcel": ("hourly", "tracer"), "hourly": ("tracer",), "tracer": ("auto",)}
# A note gives the times of so many spells. The table has them all.
MAX_LISTED_SPELLS = 6


def estimate_factors(
    minutes: Minutes,
    counts: Counts,
    intervals: pl.DataFrame,
    traffic: pl.DataFrame,
    site: Site,
    sampled: SampledInputs | None = None,
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """Fit every pollutant by every method that the campaign allows, and mark the factors that go into the design.

    Args:
        minutes: Each series' minute means.
        counts: The traffic counts as they were logged.
        intervals: The table `intervals`.
        traffic: The table `traffic_flows`.
        site: The tunnel, its stations and the settings.
        sampled: The series that are samples, such as filters, with periods of their own.

    Returns:
        Each of `FACTOR_TABLES` by its name, and the notes on them.

    Raises:
        InputError: If `[tracer]` or `[background]` does not fit the logs.
    """
    tables = FactorTables(by_number=intervals.filter(unit=PER_CM3)["channel"])
    if site.tracer and site.tracer.pollutant not in intervals["channel"]:
        tracer_stations(intervals, site.tracer, site)  # It raises the error that says what is lacking.
    notes: list[Note] = []
    on_background: set[str] = set()
    # The logs come first, so the samples lose the queues that those show.
    for averages in _all_averages(minutes, counts, intervals, traffic, site, sampled or SampledInputs()):
        of_fit, with_stated_level = _add_factors(tables, averages, counts, site)
        notes += of_fit
        on_background |= with_stated_level

    factors = tables["emission_factors"]
    if factors.height:
        notes += background_notes(set(site.background), on_background)
    if factors.height and TOTAL in factors["vehicle_class"]:
        message = Message(
            "total_count_allows_no_offset",
            "With only a total of vehicles, a changing mix cannot be told from a sensor's offset, so none is fitted. "
            "The factors hold only if the stations' zeros agree.",
        )
        notes.append(Note("warning", "factors", message))
    if tables["fuel_factors"].height and not tables["class_fuel_factors"].height:
        message = Message(
            "class_fuel_factors_need_balance",
            "Factors per kg of fuel by class need a mass balance that tells the classes apart, for CO2 too.",
        )
        notes.append(Note("info", "factors", message))
    notes += _unused_interval_notes(tables["balance"])
    notes += _status_notes(factors)
    return {name: tables[name] for name in FACTOR_TABLES}, reasons.merged_by_pollutant(notes)


# --- The fits over one set of intervals


@dataclass(frozen=True)
class _Averages:
    """A campaign over one set of intervals, the clock's or some samples', and the pollutants that are fitted there."""

    intervals: pl.DataFrame
    traffic: pl.DataFrame
    pollutants: list[str]
    # None for samples, whose air is not traced.
    minutes: Minutes | None


def _all_averages(
    minutes: Minutes, counts: Counts, intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site, sampled: SampledInputs
) -> list[_Averages]:
    of_samples = []
    if sampled:
        sets = sample_sets(minutes, counts, sampled, site)
        for one in sets:
            if one.intervals.height:
                flows = one.traffic if one.traffic.height else traffic.clear()
                of_samples.append(_Averages(one.intervals, flows, one.pollutants, None))
        minutes, on_clock = on_the_clock(minutes, sets, site)
        intervals = on_clock if on_clock.height else intervals.clear()
    pollutants = pollutants_among(intervals["channel"].unique())
    if of_samples and not pollutants:
        return of_samples
    return [_Averages(intervals, traffic, pollutants, minutes), *of_samples]


def _add_factors(tables: FactorTables, averages: _Averages, counts: Counts, site: Site) -> tuple[list[Note], set[str]]:
    """Add the factors of these pollutants. Gives the notes, and the pollutants that rest on [background]."""
    background = background_mg_m3(averages.intervals, site)
    intervals = with_background(averages.intervals, background)
    stretches = measured_stretches(intervals, site)
    results: list[MethodResult] = []
    findings: list[Note] = []
    on_background: set[str] = set()

    if stretches and can_balance(intervals, averages.traffic, site):
        results, findings = _balance_results(tables, averages, counts, intervals, site, stretches, background)
        on_background |= {pollutant for pollutant, stretch in stretches.items() if BACKGROUND in stretch.positions_m}
    missing = missing_input_notes(intervals, averages.traffic, site)
    tracer = site.tracer
    tracer_pair = None
    if tracer and tracer.pollutant in intervals["channel"]:
        tracer_pair = tracer_stations(intervals, tracer, site)
        by_tracer = tracer_results(intervals, tracer, tracer_pair, site)
        results += by_tracer
        if tracer_pair.background == BACKGROUND:
            on_background |= {tracer.pollutant, *(result.pollutant for result in by_tracer)}
        missing = [] if by_tracer else [*missing, _tracer_alone_note(tracer.pollutant)]

    pollutants = pollutants_among(averages.pollutants)
    chosen = _add_results(tables, results, pollutants, intervals, site)
    _add_fuel_factors(tables, intervals, site, stretches, tracer_pair, results, chosen, pollutants)

    notes = missing + unconverted_notes(intervals) + [result.reason for result in chosen.values()]
    if results or not missing:
        accounted_for = {*stretches, *(result.pollutant for result in results)}
        accounted_for |= set(intervals["channel"]) - set(pollutants)
        if tracer:
            accounted_for.update(assumed_pollutants(tracer, intervals))
        notes += left_out_notes(intervals, site, accounted_for, has_balance=bool(stretches) or not results)
    for result in chosen.values():
        notes += result.cautions
        if result.influential:
            notes.append(influence_note(result.pollutant, result.influential, site.timezone))
        if result.record:
            notes += result.record.notes
    notes += findings + _no_congested_factor_notes(chosen.values())

    reported = set(pollutants)
    if tracer:
        reported.add(tracer.pollutant)
    return notes, on_background & reported


@releases_memory
def _balance_results(
    tables: FactorTables,
    averages: _Averages,
    counts: Counts,
    intervals: pl.DataFrame,
    site: Site,
    stretches: dict[str, Stretch],
    background: dict[str, float],
) -> tuple[list[MethodResult], list[Note]]:
    """The results of the mass balances. Over samples, CO2 and CO are fitted too, for the factors per kg of fuel."""
    results: list[MethodResult] = []
    if averages.minutes is not None:
        balances = mass_balances(averages.minutes, counts, intervals, averages.traffic, site, stretches, background)
        for of_pollutant in balances.pollutants:
            results += of_pollutant.results
        return results, _add_diagnostics(tables, balances, site) + _add_spells(tables, balances, averages.traffic, site)

    congestion = find_congestion(traffic_on_grid(counts), site)
    tables.add_frame("sample_flows", averages.traffic)
    for pollutant, stretch in stretches.items():
        if pollutant not in (*averages.pollutants, "co2", "co"):
            continue
        by_method, balance = sample_balance(intervals, averages.traffic, site, stretch, congestion, tables.queues)
        results += by_method
        if pollutant in averages.pollutants:
            tables.add_frame("balance", balance)
    return results, []


def _add_diagnostics(tables: FactorTables, balances: MassBalances, site: Site) -> list[Note]:
    """Add everything about the mass balances but their factors. Gives the warnings."""
    notes = _add_checks(tables, diagnostics.smoothing_checks(balances.traced))
    if balances.traced.pollutants and site.analysis.correct_clocks:
        notes += _add_checks(tables, diagnostics.clock_checks(balances.traced))
    held_out_days = cache(lambda fit: list(diagnostics.held_out_days(fit, site.timezone)))
    in_threads(
        held_out_days, [b.parcel_fit for b in balances.pollutants if b.parcel_fit and not b.parcel_fit.multiple_of]
    )
    for balance in balances.pollutants:
        pollutant = balance.data.stretch.pollutant
        derived = balance.data.stretch.derived
        labels = {"pollutant": pollutant, "derived": derived}
        tables.add_frame("balance", balance.balance)
        tables.add("stretch_factors", diagnostics.stretch_factors(balance), **labels)
        # A derived pollutant shares its sensors, and so their faults, with the one that it comes from.
        if not derived:
            notes += _add_checks(tables, diagnostics.sensor_checks(balance), pollutant=pollutant)
        if fit := balance.parcel_fit:
            source, factor = fit.multiple_of or (fit, 1.0)
            tables.add("held_out_days", (day.times(factor) for day in held_out_days(source)), **labels)
            tables.add_frame("parcel_residuals", diagnostics.residual_series(fit, site.analysis.interval_min), **labels)
        if selected := balance.selected:
            candidates = balance.data.auto_rows.free_flow
            if site.analysis.fit_offset and not candidates.fit(selected.fit.scale, SensorOffset.CONSTANT):
                notes.append(_offset_unidentified_note(pollutant))
            tables.add_candidates(pollutant, derived, candidates, selected)
    if balances.congestion:
        tables.add_congestion(balances.congestion)
        notes.append(_congestion_note(balances.congestion))
    return notes


def _add_spells(tables: FactorTables, balances: MassBalances, traffic: pl.DataFrame, site: Site) -> list[Note]:
    """Add the queues and the outliers that were set aside. Gives the warnings."""
    queues = [spell for spell in balances.spells if spell.is_queue]
    outliers = [spell for spell in balances.spells if not spell.is_queue]
    notes = []
    if balances.spells:
        tables.add_spells(balances.spells)
    if queues and not balances.congestion:
        tables.add_queued_traffic(queues, traffic, site.analysis.interval_min)
    if queues:
        notes.append(_queue_note(queues, site.timezone))
    if outliers:
        notes.append(_outlier_note(outliers, site.timezone))
    return notes


def _add_checks(tables: FactorTables, checks: Iterable[diagnostics.Diagnostic], **labels: str) -> list[Note]:
    checks = list(checks)
    tables.add("diagnostics", checks, **labels)
    return [check.warning for check in checks if check.warning and not check.passed]


def _add_fuel_factors(
    tables: FactorTables,
    intervals: pl.DataFrame,
    site: Site,
    stretches: dict[str, Stretch],
    tracer_pair: StationPair | None,
    results: list[MethodResult],
    chosen: dict[str, MethodResult],
    pollutants: list[str],
) -> None:
    """The carbon balance, between the outermost stations that log both the pollutant and CO2, or the tracer's."""
    for pollutant in pollutants:
        if pollutant == "co2":
            continue
        shared = []
        if pollutant in stretches and "co2" in stretches:
            shared = [name for name in stretches[pollutant].positions_m if name in stretches["co2"].positions_m]
        pair = tracer_pair
        offsets_mg_m3 = {}
        if len(shared) > 1:
            pair = StationPair(shared[-1], shared[0], follows_the_air=True)
            offsets_mg_m3 = {
                result.pollutant: result.offset_mg_m3
                for result in results
                if result.method == "auto" and stretches[result.pollutant].outermost == (shared[0], shared[-1])
            }
        design = chosen.get(pollutant)
        if pair:
            fleet_g_per_km = design.factors[0].ef_g_per_km if design else None
            if factor := fuel_factor(intervals, pollutant, pair, site, offsets_mg_m3, fleet_g_per_km):
                tables.add("fuel_factors", [factor])
        if design:
            carbon = {r.pollutant: r for r in results if r.pollutant in ("co2", "co") and r.method == design.method}
            if "co2" in carbon:
                tables.add("class_fuel_factors", class_fuel_factors(design, carbon, site.analysis.fuel_carbon_share))


# --- Which method's factors go into the design


def _add_results(
    tables: FactorTables, results: list[MethodResult], pollutants: list[str], intervals: pl.DataFrame, site: Site
) -> dict[str, MethodResult]:
    """Add each method's factors. Gives the result that the design takes, for each pollutant that has one."""
    chosen = {}
    for pollutant in pollutants:
        by_method = {result.method: result for result in results if result.pollutant == pollutant}
        design = _for_the_design(by_method, site.analysis.method)
        if design:
            chosen[pollutant] = design
            by_method[design.method] = design  # It may have gained a reason or a caution.
        for result in by_method.values():
            tables.add_result(result, result is design, site.uncertainty, _derivation(result, intervals, site))
    return chosen


def _for_the_design(by_method: dict[str, MethodResult], wanted: str) -> MethodResult | None:
    """Of one pollutant's results, the wanted method's, unless another gives more factors."""
    in_order = [by_method[method] for method in (wanted, *FALLBACKS[wanted]) if method in by_method]
    usable = [result for result in in_order if usable_count(result.factors)]
    if not usable:
        return None
    if wanted == "tracer":
        # It gives the fleet's factor alone, so any other method would give more.
        return usable[0]
    chosen = max(usable, key=lambda result: usable_count(result.factors))
    if chosen.method == "tracer":
        return chosen
    if chosen.method != wanted:
        return replace(chosen, reason=reasons.fallback(chosen.pollutant, chosen.method, wanted))
    if "auto" in by_method and _lies_outside(chosen, by_method["auto"]):
        message = Message(
            "method_contradicted_by_auto",
            "For {pollutants}, the {method} method's factors lie outside the intervals of the auto method, which "
            "tests its fit. The design takes them because the campaign file asks for it.",
            pollutants=symbol(chosen.pollutant),
            method=Term(chosen.method),
        )
        return replace(chosen, cautions=[*chosen.cautions, Note("warning", "factors", message)])
    return chosen


def _lies_outside(chosen: MethodResult, auto: MethodResult) -> bool:
    """Whether any factor is outside `auto`'s interval by more than `MIN_EFFECT` of the fleet's factor."""
    tested = {factor.vehicle_class: factor for factor in auto.factors}
    for factor in chosen.factors:
        other = tested.get(factor.vehicle_class)
        if factor.ef_g_per_km is None or other is None or other.ci_low is None or other.ci_high is None:
            continue
        outside_g_per_km = max(other.ci_low - factor.ef_g_per_km, factor.ef_g_per_km - other.ci_high)
        if outside_g_per_km > MIN_EFFECT * abs(chosen.factors[0].ef_g_per_km or 0.0):
            return True
    return False


def _derivation(result: MethodResult, intervals: pl.DataFrame, site: Site) -> NitrogenDerivation | None:
    if not result.derived:
        return None
    logged = "no" if "no" in intervals["channel"] else "nox"
    return NitrogenDerivation(result.pollutant, logged, site.no_per_no2)


# --- Notes


def _tracer_alone_note(tracer: str) -> Note:
    return note(
        "missing",
        "factors",
        "tracer_needs_another_pollutant",
        "The tracer method needs another pollutant at the same two places as {pollutant}.",
        pollutant=symbol(tracer),
    )


def _offset_unidentified_note(pollutant: str) -> Note:
    return note(
        "warning",
        "factors",
        "sensor_offset_not_identifiable",
        "The record is too short, or its traffic and wind too steady, to tell a sensor offset from an emission, so "
        "none is fitted for {pollutants}.",
        pollutants=symbol(pollutant),
    )


def _congestion_note(congestion: Congestion) -> Note:
    return note(
        "warning",
        "factors",
        "congestion_left_out_of_factors",
        "The traffic was congested, below {below} km/h, for {hours} hours, at a mean of {speed} km/h. The factors of "
        "the mass balance are for free flow, and leave that time out.",
        below=round(congestion.below_kmh),
        hours=round(congestion.hours, 1),
        speed=round(congestion.speed_kmh),
    )


def _spell_times(spells: list[UnexplainedSpell], timezone: str) -> Joined | Message:
    listed = Joined((local_period(s.start_min, s.end_min, timezone) for s in spells[:MAX_LISTED_SPELLS]), "; ")
    if len(spells) <= MAX_LISTED_SPELLS:
        return listed
    return Message("times_and_more", "{times}; and {more} more", times=listed, more=len(spells) - MAX_LISTED_SPELLS)


def _queue_note(queues: list[UnexplainedSpell], timezone: str) -> Note:
    return note(
        "warning",
        "factors",
        "hidden_queues_left_out",
        "For {hours} hours the traffic seems to have been congested where the counter did not see it, as in a queue "
        "from beyond the exit: {times}. The factors of the mass balance leave that time out, and the design takes no "
        "factor from it, since its speed is unknown. spell_effects.csv has the factors with it. To keep it in, set "
        "`find_queues = false`.",
        hours=round(total_hours(queues), 1),
        times=_spell_times(queues, timezone),
    )


def _outlier_note(outliers: list[UnexplainedSpell], timezone: str) -> Note:
    return note(
        "warning",
        "factors",
        "outliers_left_out",
        "For {hours} hours a pollutant's rise was far from what the counted traffic explains: {times}. Look for works, "
        "a queue, or a fault of an instrument. The auto and parcel methods leave that time out; the hourly method "
        "does not. spell_effects.csv has the factors with it. To keep it in, set `drop_outliers = false`.",
        hours=round(total_hours(outliers), 1),
        times=_spell_times(outliers, timezone),
    )


def _no_congested_factor_notes(chosen: Iterable[MethodResult]) -> list[Note]:
    return [
        note(
            "warning",
            "factors",
            "no_factor_in_congestion",
            "{pollutants} has no factor in congestion: {status}. Jams are designed on the free-flow factor.",
            pollutants=symbol(result.pollutant),
            status=Phrase(result.congested[0].status),
        )
        for result in chosen
        if result.congested and not usable_count(result.congested)
    ]


def _unused_interval_notes(balance: pl.DataFrame) -> list[Note]:
    if balance.is_empty():
        return []
    unused = balance.filter(pl.col("status") != OK)
    if unused.is_empty():
        return []
    by_status = unused.group_by("status").agg(pl.col("time").n_unique()).sort("status")
    counts = [
        Message("intervals_with_status", "{status} {count}", status=Term(status), count=count)
        for status, count in by_status.iter_rows()
    ]
    message = Message(
        "intervals_left_out_of_balance",
        "Of {total} intervals, the hourly balance leaves these out for at least one pollutant: {reasons}.",
        total=balance["time"].n_unique(),
        reasons=Joined(counts),
    )
    return [Note("info", "factors", message)]


def _status_notes(factors: pl.DataFrame) -> list[Note]:
    """A missing factor is a warning only if the design goes without it, and it may be of any size."""
    if factors.is_empty():
        return []
    matters = pl.col("chosen") | ~pl.col("chosen").any().over("pollutant")
    fleet_g_per_km = pl.col("ef_g_per_km").filter(vehicle_class=FLEET).first().over("method", "pollutant")
    is_small = pl.col("chosen") & pl.col("ci_high").is_between(0, SMALL_CLASS * fleet_g_per_km).fill_null(False)
    failed = factors.with_columns(matters=matters, is_small=is_small).filter(pl.col("status") != OK)
    notes = []
    groups = failed.filter(~pl.col("is_small")).group_by("method", "status", "matters", maintain_order=True)
    for (method, status, is_warning), rows in groups:
        message = Message(
            "method_gives_no_factor",
            "Method {method} gives no usable factor for {which}: {status}.",
            method=Term(method),
            status=Phrase(status),
            which=_pollutants_with_classes(rows),
        )
        notes.append(Note("warning" if is_warning else "info", "factors", message))
    if failed["is_small"].any():
        message = Message(
            "factor_too_small_to_tell_from_zero",
            "The factor of {which} is too small beside the fleet's to be told from zero, and its estimate is negative. "
            "Quote the upper end of its interval. The design takes the non-negative fit.",
            which=_pollutants_with_classes(failed.filter("is_small")),
        )
        notes.append(Note("info", "factors", message))
    return notes


def _pollutants_with_classes(factors: pl.DataFrame) -> Joined:
    by_pollutant = factors.group_by("pollutant", maintain_order=True).agg("vehicle_class")
    return Joined(
        Message(
            "pollutant_with_classes",
            "{pollutant} ({classes})",
            pollutant=symbol(pollutant),
            classes=Joined(map(Term, classes)),
        )
        for pollutant, classes in by_pollutant.iter_rows()
    )
