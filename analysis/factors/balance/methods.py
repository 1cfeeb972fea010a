"""The three methods that rest on the mass balance, `hourly`, `parcel` and `auto`, for every pollutant."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

from ...common.messages import Phrase
from ...common.resources import in_threads, releases_memory
from ...domain.site import Site
from ...domain.vehicles import vehicle_classes
from ...measurements.averaging import Minutes
from ...measurements.traffic import Counts
from .. import reasons
from ..class_factors import ClassFactor, no_factors, usable_count
from ..fit_record import balance_record
from ..influence import InfluentialPeriod, influential_periods, least_influence_g_per_km
from ..method_results import MethodResult
from ..minute_grid import MinuteGrid
from ..monthly import balance_by_month
from ..parcel.rises import TracedCampaign, TracedPollutant, trace_campaign
from ..parcel.tracing import TOO_FEW_PARCELS, LoggedSeries, TunnelFlow, Untraceable, flow_on_grid
from ..regression import jackknife_group_min
from ..stretches import BACKGROUND, Stretch
from ..traffic import Congestion, find_congestion, traffic_on_grid
from ..uncertainty import with_model_error
from .congested import congested_factors, in_spells, queued_factors, split_by_congestion
from .hourly import balance_table, hourly_result, steady_rises, with_influence, without_queues
from .model import ANALYSERS, BalanceFit, BalanceModel, Rises, SensorOffset
from .model_selection import (
    CandidateFits,
    Resolution,
    ResolutionLimit,
    SelectedFit,
    coarsest,
    count_resolution,
    select_fit,
)
from .spells import UnexplainedSpell, find_spells, spell_block_min

# With less than this share of the usable time traced, `auto` takes the steady state of each interval instead.
MIN_TRACED_SHARE = 0.5


@dataclass(frozen=True)
class RisesByRegime:
    """One pollutant's rises.

    Attributes:
        free_flow: Those that are fitted, with their candidate fits.
        congested: Those that the congestion at the counter touched.
        queued: Those that a queue touched which the counter did not see.
        with_spells: `free_flow` before any spell was set aside; None if none was.
    """

    free_flow: CandidateFits
    congested: Rises
    queued: Rises
    with_spells: CandidateFits | None = None

    def times(self, factor: float) -> "RisesByRegime":
        with_spells = self.with_spells.times(factor) if self.with_spells else None
        return RisesByRegime(
            self.free_flow.times(factor), self.congested.times(factor), self.queued.times(factor), with_spells
        )

    def factors_with_spells(self, fit: BalanceFit) -> list[ClassFactor]:
        """What the model of this `fit` gives with the spells kept in; nothing if none was set aside."""
        refit = self.with_spells.fit(fit.scale, fit.offset_model) if self.with_spells else None
        return refit.factors if refit else []

    def without(self, spells: Sequence[UnexplainedSpell], smoothing_min: int) -> "RisesByRegime":
        """With the `spells` set aside. The logs are smoothed over `smoothing_min`."""
        every = self.free_flow
        is_set_aside = in_spells(every.rises, spells, smoothing_min - 1)
        if not is_set_aside.any():
            return self
        is_queued = in_spells(every.rises, [spell for spell in spells if spell.is_queue], smoothing_min - 1)
        kept = CandidateFits(every.rises.where(~is_set_aside), every.resolution, every.group_min)
        return RisesByRegime(kept, self.congested, every.rises.where(is_queued), every)


@dataclass(frozen=True)
class PollutantData:
    """What the three methods are fitted to.

    Attributes:
        balance: The result of `balance_table`.
        traced: None, like `parcel_rows`, if the air could not be traced.
        parcel_rows: The rises of the traced air.
        steady_rows: The rises of each interval, taken as a steady state.
        why_untraced: The status that says why `auto` cannot use the parcels; None if it can.
        balance_with_queues: `balance` before the queues that the counter did not see were set aside, if any were.
    """

    stretch: Stretch
    balance: pl.DataFrame
    traced: TracedPollutant | None
    parcel_rows: RisesByRegime | None
    steady_rows: RisesByRegime
    why_untraced: Phrase | None
    balance_with_queues: pl.DataFrame | None = None

    @property
    def auto_rows(self) -> RisesByRegime:
        if self.why_untraced or self.parcel_rows is None:
            return self.steady_rows
        return self.parcel_rows


@dataclass(frozen=True)
class PollutantBalance:
    """One pollutant, fitted by the three methods.

    Attributes:
        balance: That of `data`, with the column `fitted_g_per_km`.
        selected: The fit of method `auto`; None if it had to take `hourly`'s.
        results: Of `hourly`, `parcel` and `auto`.
    """

    data: PollutantData
    balance: pl.DataFrame
    parcel_fit: BalanceFit | None
    selected: SelectedFit | None
    results: list[MethodResult]


@dataclass(frozen=True)
class MassBalances:
    """The result of `mass_balances`. `congestion` is None if the counter saw none. The `spells` were set aside."""

    pollutants: list[PollutantBalance]
    traced: TracedCampaign
    congestion: Congestion | None
    spells: list[UnexplainedSpell]


def mass_balances(
    minutes: Minutes,
    counts: Counts,
    intervals: pl.DataFrame,
    traffic: pl.DataFrame,
    site: Site,
    stretches: dict[str, Stretch],
    background_mg_m3: dict[str, float],
) -> MassBalances:
    """Trace the air, and fit every pollutant by each of the three methods.

    Args:
        minutes: Each series' minute means.
        counts: The traffic counts as they were logged.
        intervals: The table `intervals`, with the rows of a stated background.
        traffic: The table `traffic_flows`.
        site: The tunnel, its stations and the settings.
        stretches: The pollutants to fit, with their stations.
        background_mg_m3: The stated level of the air that enters, by pollutant.
    """
    classes = vehicle_classes(traffic["vehicle_type"].unique(), site.analysis.classes)
    of_counts = count_resolution(counts, traffic, site.sampled_blocks)
    logs = LoggedSeries(minutes)
    logged = intervals.filter("complete", channel="air_speed").join(traffic.filter("complete"), on="time", how="semi")
    logged_hours = logged["time"].n_unique() * site.analysis.interval_min // 60
    measured = [name for name, stretch in stretches.items() if not stretch.derived] or list(stretches)

    def prepared(
        untimed: list[UnexplainedSpell],
    ) -> tuple[_BalanceFitter, TracedCampaign, dict[str, Rises], dict[str, PollutantData]]:
        congestion, traced, rises = _trace(
            logs, counts, classes, site, stretches, background_mg_m3, of_counts.span_min, untimed
        )
        fitter = _BalanceFitter(
            logs=logs,
            intervals=intervals,
            traffic=traffic,
            site=site,
            classes=classes,
            congestion=congestion,
            count_resolution=of_counts,
            group_min=jackknife_group_min(logged_hours),
        )
        data = {name: fitter.data_of(stretches[name], traced, rises.pop(name, None), {}) for name in measured}
        return fitter, traced, rises, data

    fitter, traced, rises, data = prepared([])
    spells = _spells_to_set_aside(data, traced, site)
    if spells and traced.is_retimed:
        # A spell's emission is out of proportion to its counts, and may have passed for a lag.
        del rises, data
        fitter, traced, rises, data = prepared(spells)
        spells = _spells_to_set_aside(data, traced, site)
    data = dict(zip(data, in_threads(partial(_without_spells, spells=spells), data.values()), strict=True))

    # The measured pollutants are fitted first, since a derived one may only need scaling from one of them.
    fitted = in_threads(lambda name: fitter.fit(data[name], _other_sensors(name, data)), measured)
    balances = dict(zip(measured, fitted, strict=True))
    for name, stretch in stretches.items():
        if name not in data:
            data[name] = _without_spells(fitter.data_of(stretch, traced, rises.pop(name, None), data), spells)
            balances[name] = fitter.fit(data[name], _other_sensors(name, data))
    return MassBalances([balances[name] for name in stretches], traced, fitter.congestion, spells)


def _spells_to_set_aside(data: dict[str, PollutantData], traced: TracedCampaign, site: Site) -> list[UnexplainedSpell]:
    """Those that the settings do not keep."""
    analysis = site.analysis
    drops_queues = analysis.find_queues and analysis.congested_below_kmh != 0
    if not drops_queues and not analysis.drop_outliers:
        return []
    rises = {}
    for pollutant, of_pollutant in data.items():
        fits = of_pollutant.auto_rows.free_flow
        rises[pollutant] = fits.rises.in_blocks(spell_block_min(fits.resolution.span_min))
    spells = find_spells(rises, site.tunnel.area_m2 or 1.0, traced.air)
    return [spell for spell in spells if (drops_queues if spell.is_queue else analysis.drop_outliers)]


def _without_spells(data: PollutantData, spells: list[UnexplainedSpell]) -> PollutantData:
    """The final rows. Method `hourly` loses the queues, as it does all congestion, and keeps the outliers."""
    if spells:
        queues = [spell for spell in spells if spell.is_queue]
        parcel_rows = data.parcel_rows
        if parcel_rows and data.traced:
            # The rows of a multiple come from those of its source, which have lost the spells already.
            parcel_rows = parcel_rows.without(spells, data.traced.smoothing_min)
        data = replace(
            data,
            balance=without_queues(data.balance, queues),
            balance_with_queues=data.balance if queues else None,
            parcel_rows=parcel_rows,
            steady_rows=data.steady_rows.without(spells, smoothing_min=1),
        )
    # This test makes the first fits, so it waits until the rows are final.
    if data.parcel_rows and not data.parcel_rows.free_flow.scales:
        return replace(data, why_untraced=TOO_FEW_PARCELS)
    return data


@releases_memory
def _trace(
    logs: LoggedSeries,
    counts: Counts,
    classes: dict[str, list[str]],
    site: Site,
    stretches: dict[str, Stretch],
    background_mg_m3: dict[str, float],
    count_span_min: int,
    spells: list[UnexplainedSpell],
) -> tuple[Congestion | None, TracedCampaign, dict[str, Rises]]:
    """The congestion, and the results of `trace_campaign`."""
    congestion, on_grid = _congestion_and_flow(logs, counts, classes, site)
    if isinstance(on_grid, Phrase):
        return congestion, TracedCampaign({}, dict.fromkeys(stretches, on_grid)), {}
    grid, flow = on_grid
    traced, rises = trace_campaign(
        logs, grid, flow, site, stretches, tuple(classes), background_mg_m3, count_span_min, congestion, spells
    )
    return congestion, traced, rises


def _congestion_and_flow(
    logs: LoggedSeries, counts: Counts, classes: dict[str, list[str]], site: Site
) -> tuple[Congestion | None, tuple[MinuteGrid, TunnelFlow] | Phrase]:
    """All that is needed of the counts by the minute. In the flow's place may stand the status that says why not."""
    counted = traffic_on_grid(counts)
    congestion = find_congestion(counted, site)
    try:
        return congestion, flow_on_grid(logs, counted, classes, site)
    except Untraceable as failure:
        return congestion, failure.status


def _other_sensors(pollutant: str, data: dict[str, PollutantData]) -> list[CandidateFits]:
    """The candidate fits of one pollutant from each other analyser."""
    others = []
    for channels in ANALYSERS:
        measured = [data[name] for name in channels if name in data and not data[name].stretch.derived]
        if measured and pollutant not in channels:
            others.append(measured[0].auto_rows.free_flow)
    return others


def _influential_periods(fit: BalanceFit, timezone: str) -> list[InfluentialPeriod]:
    factors_g_per_km = {name: estimate.value for name, estimate in fit.estimates.items()}
    least_g_per_km = least_influence_g_per_km(factors_g_per_km)
    # No period moves a factor by many times its jackknife's standard error.
    if all(estimate.std_error < least_g_per_km[name] / 4 for name, estimate in fit.estimates.items()):
        return []
    rises = fit.rises
    model = BalanceModel(rises, fit.scale, fit.offset_model)
    return influential_periods(
        factors_g_per_km, model.without_each(), rises.minute, rises.minute + rises.block_min, timezone
    )


@dataclass(frozen=True)
class _BalanceFitter:
    """The methods, with the inputs that all pollutants share."""

    logs: LoggedSeries
    intervals: pl.DataFrame
    traffic: pl.DataFrame
    site: Site
    classes: dict[str, list[str]]
    congestion: Congestion | None
    count_resolution: Resolution
    group_min: int
    _monthly: dict[BalanceFit, dict[str, list[ClassFactor]]] = field(default_factory=dict)
    _influential: dict[BalanceFit, list[InfluentialPeriod]] = field(default_factory=dict)

    def data_of(
        self, stretch: Stretch, campaign: TracedCampaign, rises: Rises | None, earlier: dict[str, PollutantData]
    ) -> PollutantData:
        """`rises` are None for a pollutant that was not traced, or that is a multiple of an `earlier` one."""
        pollutant = stretch.pollutant
        site = self.site
        stations = [station for station in stretch.positions_m if station != BACKGROUND]
        log_step_min = max(self.logs.air_span_min, *(self.logs.span_min(station, pollutant) for station in stations))
        traced = campaign.pollutants.get(pollutant)
        if traced:
            smoothing_min = traced.smoothing_min
        else:
            smoothing_min = max(site.stated_smoothing_min(station, pollutant) for station in stations)
        inputs = [
            self.count_resolution,
            Resolution(log_step_min, ResolutionLimit.LOG_STEP),
            Resolution(smoothing_min, ResolutionLimit.SMOOTHED_LOG),
        ]

        balance = balance_table(self.intervals, self.traffic, site, stretch, self.congestion)
        of_intervals = Resolution(site.analysis.interval_min, ResolutionLimit.UNTRACED)
        steady = steady_rises(balance, self.traffic, self.classes, site)
        steady_rows = self._by_regime(steady, coarsest(of_intervals, *inputs), smoothing_min=1)
        if traced is None:
            return PollutantData(stretch, balance, None, None, steady_rows, campaign.failures[pollutant])

        source, factor = traced.multiple_of or ("", 1.0)
        source_rows = earlier[source].parcel_rows if source else None
        if source_rows:
            parcel_rows = source_rows.times(factor)
        else:
            assert rises is not None
            parcel_rows = self._by_regime(rises, coarsest(*inputs), smoothing_min)
        traced_min = parcel_rows.free_flow.rises.covered_min
        is_enough = traced_min >= MIN_TRACED_SHARE * steady_rows.free_flow.rises.covered_min
        why_untraced = None if is_enough else TOO_FEW_PARCELS
        return PollutantData(stretch, balance, traced, parcel_rows, steady_rows, why_untraced)

    @releases_memory
    def fit(self, data: PollutantData, other_sensors: Sequence[CandidateFits]) -> PollutantBalance:
        hourly, balance = self._hourly(data)
        parcel, parcel_fit = self._parcel(data)
        selected = select_fit(data.auto_rows.free_flow, other_sensors, self.site.analysis)
        auto = self._auto(data, selected) if selected else None
        may_be_chosen = (
            auto is None
            or self.site.analysis.method != "auto"
            or usable_count(auto.factors) < usable_count(hourly.factors)
        )
        if may_be_chosen:
            hourly = with_influence(hourly, balance, self.traffic, self.classes, self.site)
        if may_be_chosen and data.balance_with_queues is not None:
            with_queues, _ = hourly_result(
                data.balance_with_queues, self.traffic, self.classes, self.site, data.stretch
            )
            hourly = replace(hourly, with_spells=with_queues.factors)
        if auto is None:
            auto = replace(hourly, method="auto", reason=reasons.hourly_untested(data.stretch.pollutant))
        return PollutantBalance(data, balance, parcel_fit, selected, [hourly, parcel, auto])

    def _hourly(self, data: PollutantData) -> tuple[MethodResult, pl.DataFrame]:
        result, balance = hourly_result(data.balance, self.traffic, self.classes, self.site, data.stretch)
        return replace(result, congested=self._congested(data.steady_rows, result.factors)), balance

    def _parcel(self, data: PollutantData) -> tuple[MethodResult, BalanceFit | None]:
        """As fine as the inputs allow, with a constant offset, and untested."""
        pollutant = data.stretch.pollutant
        unfitted = MethodResult(
            method="parcel",
            pollutant=pollutant,
            derived=data.stretch.derived,
            factors=no_factors(self.classes, data.why_untraced or TOO_FEW_PARCELS),
            reason=reasons.asked_for(pollutant, "parcel"),
        )
        rows = data.parcel_rows
        if rows is None or not rows.free_flow.scales:
            return unfitted, None
        finest = rows.free_flow.scales[0]
        if self.site.analysis.fit_offset:
            fit = rows.free_flow.first_fit(finest, SensorOffset.CONSTANT, SensorOffset.NONE)
        else:
            fit = rows.free_flow.fit(finest, SensorOffset.NONE)
        if fit is None:
            return unfitted, None
        result = replace(
            unfitted,
            factors=fit.factors,
            monthly=self._by_month(fit),
            congested=self._congested(rows, fit.factors, fit.fitted_offset_mg_m3),
            estimates=fit.estimates,
            record=balance_record(pollutant, fit, self.site.analysis, self.group_min, is_traced=True),
        )
        if self.site.analysis.method == "parcel":
            result = replace(result, with_spells=rows.factors_with_spells(fit), influential=self._influence_on(fit))
        return result, fit

    def _auto(self, data: PollutantData, selected: SelectedFit) -> MethodResult:
        pollutant = data.stretch.pollutant
        rows = data.auto_rows
        fit = selected.fit
        factors = with_model_error(selected.factors(), self.site.analysis.model_error_pct)
        is_traced = rows is data.parcel_rows
        return MethodResult(
            method="auto",
            pollutant=pollutant,
            derived=data.stretch.derived,
            factors=factors,
            reason=reasons.auto_reason(pollutant, selected, rows.free_flow.resolution, data.why_untraced),
            cautions=reasons.auto_cautions(pollutant, selected),
            monthly=self._by_month(fit),
            with_spells=rows.factors_with_spells(fit),
            influential=self._influence_on(fit),
            congested=self._congested(rows, factors, fit.fitted_offset_mg_m3),
            estimates=fit.estimates,
            offset_mg_m3=fit.offset_mg_m3.value if selected.offset_is_confirmed else 0.0,
            record=balance_record(pollutant, fit, self.site.analysis, self.group_min, is_traced, selected.is_widened),
        )

    def _by_regime(self, rises: Rises, resolution: Resolution, smoothing_min: int) -> RisesByRegime:
        free, congested = split_by_congestion(rises, self.congestion, smoothing_min - 1)
        return RisesByRegime(
            CandidateFits(free, resolution, self.group_min), congested, free.where(np.zeros(len(free), bool))
        )

    def _by_month(self, fit: BalanceFit) -> dict[str, list[ClassFactor]]:
        source, factor = fit.multiple_of or (fit, 1.0)
        if source not in self._monthly:
            self._monthly[source] = dict(balance_by_month(source, self.site.timezone))
        return {month: [f.times(factor) for f in factors] for month, factors in self._monthly[source].items()}

    def _influence_on(self, fit: BalanceFit) -> list[InfluentialPeriod]:
        source, factor = fit.multiple_of or (fit, 1.0)
        if source not in self._influential:
            self._influential[source] = _influential_periods(source, self.site.timezone)
        return [period.times(factor) for period in self._influential[source]]

    def _congested(
        self, rows: RisesByRegime, factors: list[ClassFactor], offset_mg_m3: float = 0.0
    ) -> list[ClassFactor]:
        if not usable_count(factors):
            return []
        if self.congestion is None:
            return queued_factors(rows.queued, offset_mg_m3) if len(rows.queued) else []
        return congested_factors(rows.congested, self.congestion, factors, offset_mg_m3)
