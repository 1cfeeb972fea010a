"""Method `auto`: model selection over the time scale and the sensors' offset.

Error in the exposure, from poor counts, a noisy anemometer or smoothed logs, attenuates the factors. The rest of the
rise then goes into the intercept, where it looks like an offset between the sensors. Two things tell it from a true
offset. It shrinks at a coarser time scale. And it is about the same share of every pollutant's rise, since all
pollutants share the counts and the anemometer.

So `select_fit` starts at the finest time scale that the inputs allow, and goes to a coarser one while there is such
evidence of bias. There it takes the offset model that the tests call for. A fit that the tests cannot rule out is kept
as an alternative, and the reported interval is the envelope of all their intervals.

The procedure and its thresholds are ours; benchmarks/accuracy.py measures its bias and coverage.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import product
from threading import Lock
from zlib import crc32

import numpy as np
import pandas as pd
import polars as pl
from scipy.special import fdtri

from ...common.arrays import ticks_us
from ...domain.site import Analysis
from ...domain.vehicles import FLEET
from ...measurements.traffic import Counts, by_lane
from ..class_factors import ClassFactor
from ..regression import LEVEL_90, LEVEL_95, LEVEL_99_5, Estimate
from .model import BASE_BLOCK_MIN, BalanceFit, Rises, SensorOffset, TimeScale, fit_balance, time_of_day_rad

# Blocks twice as long as an input's step leave its smoothing to the timing terms. Past this, hourly means do as well.
MAX_MINUTE_BLOCK_MIN = 21
MIN_COUNTS_FOR_A_DIVISOR = 20
MIN_DISTINCT_COUNTS = 5
# An interval counted for less than this share of its length is a sample.
SAMPLE_BELOW_SHARE = 0.75

# A smaller relative change of a factor, or a smaller share of the rise, decides nothing however significant it is.
MIN_EFFECT = 0.05
# A class's change is measured against at least this share of the fleet's factor.
SMALL_CLASS = 0.25
# The least amplitude of a daily sinusoid, as a share of the rise. A sample that leads its hour makes one by itself.
MIN_DAILY_AMPLITUDE = {TimeScale.MINUTES: 0.01, TimeScale.HOURS: 0.02, TimeScale.DAILY_CYCLE: 0.1}
# Two shares of the rise are similar if neither is more than this many times the other.
SIMILAR_RATIO = 2.5
# No offset under this share of the rise is put down to the sensors. Means over hours leave more by themselves.
MIN_CONFIRMED_OFFSET = {TimeScale.MINUTES: 0.1, TimeScale.HOURS: 0.2, TimeScale.DAILY_CYCLE: 0.2}
# An offset fades if less than this share of it is left at the next time scale.
FADED_SHARE = 0.5
# The offset models from which the unexplained share is taken, in order of preference.
_MOST_FLEXIBLE = {
    TimeScale.MINUTES: (SensorOffset.FREE_DRIFT, SensorOffset.CONSTANT),
    TimeScale.HOURS: (SensorOffset.DAILY_DRIFT, SensorOffset.CONSTANT),
    TimeScale.DAILY_CYCLE: (SensorOffset.CONSTANT,),
}


# --- The inputs' time resolution. No fit may be finer than the coarsest input.


class ResolutionLimit(StrEnum):
    """What makes an input coarse."""

    COUNT_STEP = "count_step"
    SAMPLED_COUNTS = "sampled_counts"
    LOG_STEP = "log_step"
    SMOOTHED_LOG = "smoothed_log"
    UNTRACED = "untraced"


@dataclass(frozen=True)
class Resolution:
    """The time that one value of an input spans, and why."""

    span_min: int
    limit: ResolutionLimit

    def block_min(self, scale: TimeScale) -> int:
        """The length of a fit's rows: twice the span in whole base blocks, or the span in whole hours.

        >>> [Resolution(span, ResolutionLimit.COUNT_STEP).block_min(TimeScale.MINUTES) for span in (1, 5)]
        [3, 12]
        """
        if scale is TimeScale.MINUTES:
            return BASE_BLOCK_MIN * int(np.ceil(2 * self.span_min / BASE_BLOCK_MIN))
        return 60 * int(np.ceil(self.span_min / 60))

    @property
    def scales(self) -> list[TimeScale]:
        """Those that this input is fine enough for, finest first."""
        if self.limit is ResolutionLimit.SAMPLED_COUNTS:
            return [TimeScale.DAILY_CYCLE]
        if self.limit is ResolutionLimit.UNTRACED or self.block_min(TimeScale.MINUTES) > MAX_MINUTE_BLOCK_MIN:
            return [TimeScale.HOURS, TimeScale.DAILY_CYCLE]
        return list(TimeScale)


def coarsest(*inputs: Resolution) -> Resolution:
    """The limit of the input that allows the fewest scales, with the longest span of all the `inputs`."""
    most_limiting = max(inputs, key=lambda resolution: (-len(resolution.scales), resolution.span_min))
    return Resolution(max(resolution.span_min for resolution in inputs), most_limiting.limit)


def count_resolution(counts: Counts, traffic: pl.DataFrame, sampled_blocks: frozenset[str]) -> Resolution:
    """The step of the counts, and whether they are samples: stated to be, scaled up, or partly counted.

    Args:
        counts: The counts as they were logged.
        traffic: The table `traffic_flows`.
        sampled_blocks: The `[[traffic]]` tables that the user marks as `sampled`.
    """
    counted_share = traffic.filter("complete").select(pl.median("capture_pct") / 100).item() or 1.0
    is_sampled = counted_share < SAMPLE_BELOW_SHARE
    span_min = 1.0
    for block, by_type in _counters(counts):
        if any(rows["count"].sum() for rows in by_type.values()):
            span_min = max(span_min, _effective_step_min(by_type))
            every_count = pl.concat(rows["count"] for rows in by_type.values()).to_numpy()
            is_sampled |= block in sampled_blocks or _common_divisor(every_count) > 1
    return Resolution(round(span_min), ResolutionLimit.SAMPLED_COUNTS if is_sampled else ResolutionLimit.COUNT_STEP)


def _counters(counts: Counts) -> Iterator[tuple[str, dict[str, pl.DataFrame]]]:
    """For each lane and each block that counts it: the block, and its rows by vehicle type."""
    for streams in by_lane(counts).values():
        blocks = set[str]()
        for rows in streams.values():
            blocks.update(rows.select("block").unique().collect()["block"])
        for block in blocks:
            by_type = {
                vehicle_type: rows.filter(block=block).select("time", "span_s", "count").collect()
                for vehicle_type, rows in streams.items()
            }
            yield block, by_type


def _effective_step_min(by_type: dict[str, pl.DataFrame]) -> float:
    """For how long the counts stay the same, for the median vehicle. An hourly total may be written every minute."""
    of_types = [ticks_us(rows["time"]) for rows in by_type.values()]
    share_their_times = all(np.array_equal(each, of_types[0]) for each in of_types)
    times = of_types[0] if share_their_times else np.unique(np.concatenate(of_types))
    step_s, checksum, passing = np.zeros((3, len(times)))
    for (vehicle_type, rows), of_type in zip(by_type.items(), of_types, strict=True):
        slot = slice(None) if share_their_times else np.searchsorted(times, of_type)
        count = rows["count"].to_numpy()
        step_s[slot] = np.maximum(step_s[slot], rows["span_s"].to_numpy())
        checksum[slot] += count * (crc32(vehicle_type.encode()) % 997 + 1)
        passing[slot] += count
    has_changed = np.abs(np.diff(checksum)) > 1e-9 * checksum[1:]
    starts = np.flatnonzero(np.append(True, has_changed))
    # Counts that never change have no step to be seen, so they keep the logged one.
    over_a_run = np.add if len(starts) >= MIN_DISTINCT_COUNTS else np.maximum
    spans_s = over_a_run.reduceat(step_s, starts)
    vehicles = np.add.reduceat(passing, starts)
    return float(np.quantile(spans_s, 0.5, weights=vehicles, method="inverted_cdf")) / 60


def _common_divisor(counts: np.ndarray) -> int:
    """The greatest whole number that divides every count, if there are too many for that to be chance; else 1.

    >>> _common_divisor(np.arange(1.0, 30) * 4), _common_divisor(np.array([4.0, 8, 12]))
    (4, 1)
    """
    values = pl.Series(counts).filter(counts > 0).unique().to_numpy()
    if (counts > 0).sum() < MIN_COUNTS_FOR_A_DIVISOR or not np.allclose(values, values.round(), rtol=0, atol=1e-6):
        return 1
    distinct = np.unique(values.round().astype(np.int64))
    return int(np.gcd.reduce(distinct)) if len(distinct) >= MIN_DISTINCT_COUNTS else 1


# --- The candidate models


@dataclass
class CandidateFits:
    """Every model of one pollutant's rises. Each is fitted when it is first asked for, and kept.

    Attributes:
        resolution: That of the coarsest input.
        group_min: The length of the jackknife's groups. All fits share it, so that any two can be compared.
        multiple_of: The candidates whose rises these are a multiple of, and that multiple. Their fits are scaled.
    """

    rises: Rises
    resolution: Resolution
    group_min: int
    multiple_of: "tuple[CandidateFits, float] | None" = None
    _blocks: dict[int, Rises] = field(default_factory=dict)
    _fits: dict[tuple[TimeScale, SensorOffset], BalanceFit | None] = field(default_factory=dict)
    # Pollutants are fitted side by side, and each asks for the others' fits.
    _lock: Lock = field(default_factory=Lock)

    def fit(self, scale: TimeScale, offset_model: SensorOffset) -> BalanceFit | None:
        """None if the rises cannot support this model."""
        with self._lock:
            if (scale, offset_model) not in self._fits:
                self._fits[scale, offset_model] = self._fitted(scale, offset_model)
        return self._fits[scale, offset_model]

    def first_fit(self, scale: TimeScale, *offset_models: SensorOffset) -> BalanceFit | None:
        """The fit with the first of these offset models that the rises support."""
        for offset_model in offset_models:
            if fit := self.fit(scale, offset_model):
                return fit
        return None

    @property
    def scales(self) -> list[TimeScale]:
        """Those that the inputs are fine enough for, and the campaign long enough. The finest comes first."""
        return [s for s in self.resolution.scales if self.first_fit(s, SensorOffset.CONSTANT, SensorOffset.NONE)]

    def unexplained_share(self, scale: TimeScale) -> Estimate | None:
        """That of the scale's most flexible offset model, so that a drift does not disturb it."""
        if scale not in self.scales:
            return None
        fit = self.first_fit(scale, *_MOST_FLEXIBLE[scale])
        return fit.unexplained_share if fit else None

    def fits_made(self) -> list[BalanceFit]:
        """Those that have been asked for so far."""
        fits = [self._fits.get(model) for model in product(TimeScale, SensorOffset)]
        return [fit for fit in fits if fit]

    def times(self, factor: float) -> "CandidateFits":
        """Those of a pollutant whose concentration is always this positive multiple."""
        return CandidateFits(self.rises.times(factor), self.resolution, self.group_min, (self, factor))

    def _rises_at(self, scale: TimeScale) -> Rises:
        block_min = self.resolution.block_min(scale)
        if block_min not in self._blocks:
            self._blocks[block_min] = self.rises.in_blocks(block_min)
        return self._blocks[block_min]

    def _fitted(self, scale: TimeScale, offset_model: SensorOffset) -> BalanceFit | None:
        if self.multiple_of is None:
            return fit_balance(self._rises_at(scale), scale, offset_model, self.group_min)
        source, factor = self.multiple_of
        fit = source.fit(scale, offset_model)
        return fit.times(factor, self._rises_at(scale)) if fit else None


# --- The selection


class SelectionReason(StrEnum):
    """Why a fit's time scale was chosen."""

    # It is the finest, and there is no evidence of bias.
    NO_BIAS_FOUND = "holds"
    # The record is too short for a finer one, or for a coarser one to test it.
    UNTESTED = "untested"
    COARSE_INPUT = "coarse_input"
    # The evidence of bias at the next finer scale: see `_ModelSelection.evidence_of_bias`.
    SHARED_OFFSET = "shared_offset"
    SCALES_DISAGREE = "scales_disagree"
    OFFSET_FADES = "offset_fades"


@dataclass(frozen=True)
class SelectedFit:
    """The outcome of `select_fit`.

    Attributes:
        alternatives: The fits that the data cannot rule out. `candidate_fits` calls each a "rival".
        offset_is_confirmed: Whether there is evidence that the fitted offset or drift is the sensors'.
        without_offset: A fit with no offset, beside one whose offset is not confirmed. It counts as an alternative
            for a factor that it gives more precisely, or differently.
        with_offset: The same fit with a constant offset, where none was fitted.
        has_offset_and_bias: Whether an offset and a fault of the counts or the air speed seem to act at once. No
            candidate allows for both.
        inseparable: Fits with other offsets, which no test could have ruled out. They widen the intervals as the
            alternatives do, but there is no evidence for them.
    """

    fit: BalanceFit
    reason: SelectionReason
    alternatives: list[BalanceFit] = field(default_factory=list)
    offset_is_confirmed: bool = False
    without_offset: BalanceFit | None = None
    with_offset: BalanceFit | None = None
    has_offset_and_bias: bool = False
    inseparable: list[BalanceFit] = field(default_factory=list)

    def factors(self) -> list[ClassFactor]:
        """The fit's factors, each with the envelope of its own interval and the alternatives'."""
        return [self._widened(factor) for factor in self.fit.factors]

    @property
    def is_widened(self) -> bool:
        """Whether an alternative widens any of the fit's intervals by more than a rounding error."""
        for reported, own in zip(self.factors(), self.fit.factors, strict=True):
            if own.ci_low is not None:
                ends = np.array([[reported.ci_low, reported.ci_high], [own.ci_low, own.ci_high]])
                if not np.allclose(*ends, atol=0):
                    return True
        return False

    def _widened(self, factor: ClassFactor) -> ClassFactor:
        if factor.ef_g_per_km is None:
            return factor
        name = factor.vehicle_class
        chosen = self.fit.estimates[name]
        others = [*self.alternatives, *self.inseparable]
        plausible = [chosen, *(fit.estimates[name] for fit in others if name in fit.estimates)]
        if self.without_offset and name in self.without_offset.estimates:
            other = self.without_offset.estimates[name]
            if other.std_error < chosen.std_error or (other - chosen).is_significant(LEVEL_90):
                plausible.append(other)
        factor = replace(factor, ci_low=min(e.low for e in plausible), ci_high=max(e.high for e in plausible))
        if self.with_offset and name in self.with_offset.estimates:
            change = self.with_offset.estimates[name] - chosen
            factor = replace(factor, unseen_offset_g_per_km=change.half_width())
        return factor


def select_fit(
    candidates: CandidateFits, other_sensors: Sequence[CandidateFits], analysis: Analysis
) -> SelectedFit | None:
    """Choose the time scale, and then the offset model, as the module's docstring describes.

    Args:
        candidates: The pollutant's own.
        other_sensors: Those of one pollutant from each other analyser, whose offsets are independent of this one's.
        analysis: The settings. Without `fit_offset`, the user vouches that the two stations' sensors agree.

    Returns:
        None if the rises support no fit at all.
    """
    if not candidates.scales:
        return None
    selection = _ModelSelection(candidates, other_sensors, analysis.fit_offset and analysis.test_small_offsets)
    scale, reason, finer_alternatives = selection.select_scale()
    if not analysis.fit_offset:
        return selection.with_no_offset(scale, reason)
    selected = selection.select_offset_model(scale, reason)
    selected = replace(
        selected,
        alternatives=[*selected.alternatives, *finer_alternatives],
        # Bias at a finer scale than the chosen one does no harm.
        has_offset_and_bias=selection.departs_from_shared_bias(scale),
    )
    if not analysis.interval_holds_offset:
        return selected
    return replace(selected, with_offset=None, inseparable=selection.inseparable_fits(selected))


@dataclass(frozen=True)
class _ModelSelection:
    candidates: CandidateFits
    other_sensors: Sequence[CandidateFits]
    tests_small_offsets: bool

    @property
    def all_sensors(self) -> list[CandidateFits]:
        return [self.candidates, *self.other_sensors]

    def next_scale(self, scale: TimeScale) -> TimeScale | None:
        """The next coarser one that can be fitted."""
        scales = self.candidates.scales
        return None if scale is scales[-1] else scales[scales.index(scale) + 1]

    def select_scale(self) -> tuple[TimeScale, SelectionReason, list[BalanceFit]]:
        """The finest scale with no evidence of bias, or else the coarsest; why; and the finer fits not ruled out."""
        scale = self.candidates.scales[0]
        if TimeScale.MINUTES not in self.candidates.resolution.scales:
            reason = SelectionReason.COARSE_INPUT
        elif scale is TimeScale.MINUTES and self.next_scale(scale):
            reason = SelectionReason.NO_BIAS_FOUND
        else:
            reason = SelectionReason.UNTESTED

        alternatives = []
        while coarser := self.next_scale(scale):
            evidence = self.evidence_of_bias(scale, coarser)
            if evidence is None:
                break
            # Attenuation cannot make the factors too large. Whatever does may bias the coarser fit too.
            shared = _shared_unexplained_share(self.all_sensors, scale)
            is_ruled_out = evidence is SelectionReason.SCALES_DISAGREE or (shared is not None and shared >= 0)
            finer = None if is_ruled_out else self.candidates.fit(scale, SensorOffset.CONSTANT)
            if finer:
                alternatives.append(finer)
            reason = evidence
            scale = coarser
        return scale, reason, alternatives

    def evidence_of_bias(self, scale: TimeScale, coarser: TimeScale) -> SelectionReason | None:
        """Why this scale's fit cannot be trusted, if it cannot."""
        # Poor counts only ever attenuate the factors. So only a positive share leads from the hours to the daily cycle.
        shared = _shared_unexplained_share(self.all_sensors, scale)
        if shared is not None and (scale is TimeScale.MINUTES or shared > 0):
            return SelectionReason.SHARED_OFFSET
        if scale is TimeScale.MINUTES and _pooled_offset_is_material(self.all_sensors):
            return SelectionReason.SHARED_OFFSET
        if scale is TimeScale.MINUTES and self.tests_small_offsets and self.shared_offset_moves_a_factor():
            return SelectionReason.SHARED_OFFSET

        share = self.candidates.unexplained_share(scale)
        constant = self.candidates.fit(scale, SensorOffset.CONSTANT)
        if share is None or constant is None or not _is_material(share, LEVEL_95):
            return None
        if scale is TimeScale.HOURS and share.value < 0:
            return None
        fit, _ = self.select_drift(constant)
        if fit is constant:
            coarser_fit = self.candidates.fit(coarser, SensorOffset.CONSTANT)
        else:
            coarser_fit = self.candidates.first_fit(coarser, SensorOffset.DAILY_DRIFT, SensorOffset.CONSTANT)
        if coarser_fit is None:
            return None

        coarser_share = coarser_fit.unexplained_share.value
        if _factors_differ(fit, coarser_fit, LEVEL_99_5) and abs(coarser_share) < abs(share.value):
            return SelectionReason.SCALES_DISAGREE
        fades = coarser_share / share.value < FADED_SHARE
        if fades and _is_material(share, LEVEL_99_5) and not self.another_sensor_lacks(share, scale):
            return SelectionReason.OFFSET_FADES
        return None

    def shared_offset_moves_a_factor(self) -> bool:
        """Whether the minutes' intercept is one that the analysers share, and changes a factor however small it is.

        A class whose flow hardly changes over the day is nearly collinear with the intercept. If it gives a fifth of
        the rise, an intercept of 4% can take 20% from its factor.
        """
        constant = self.candidates.fit(TimeScale.MINUTES, SensorOffset.CONSTANT)
        others = [share for share in _constant_offset_shares(self.other_sensors, TimeScale.MINUTES) if share.std_error]
        if constant is None or not others or not constant.unexplained_share.is_significant(LEVEL_95):
            return False
        own = constant.unexplained_share.value
        precisions = np.array([share.std_error**-2 for share in others])
        weighted = [share.times(weight) for share, weight in zip(others, precisions / precisions.sum(), strict=True)]
        mean = sum(weighted[1:], weighted[0])
        # The others must be precise enough to tell this share from none, and lie nearer to it than to none.
        if mean.std_error > abs(own) / 2 or not 1 / 2 < mean.value / own < SIMILAR_RATIO:
            return False
        no_offset = self.candidates.fit(TimeScale.HOURS, SensorOffset.NONE)
        return no_offset is not None and _factors_differ(constant, no_offset, LEVEL_95)

    def with_no_offset(self, scale: TimeScale, reason: SelectionReason) -> SelectedFit:
        """The fit through the origin. The next scale's is an alternative if it differs."""
        fit = self.candidates.fit(scale, SensorOffset.NONE)
        assert fit is not None
        coarser = self.next_scale(scale)
        coarser_fit = self.candidates.fit(coarser, SensorOffset.NONE) if coarser else None
        if coarser_fit and _factors_differ(fit, coarser_fit, LEVEL_90):
            return SelectedFit(fit, reason, [coarser_fit])
        return SelectedFit(fit, reason)

    def select_offset_model(self, scale: TimeScale, reason: SelectionReason) -> SelectedFit:
        """A drift or a constant offset on evidence. Failing that, the minutes keep an intercept and the hours none."""
        constant = self.candidates.fit(scale, SensorOffset.CONSTANT)
        # The minutes' whitening leaves little of the mean level, so their fit through the origin is the hours'.
        no_offset = self.candidates.fit(TimeScale.HOURS if scale is TimeScale.MINUTES else scale, SensorOffset.NONE)
        if constant is None:
            fit = self.candidates.fit(scale, SensorOffset.NONE)
            assert fit is not None
            return SelectedFit(fit, reason, without_offset=no_offset)

        fit, alternatives = self.select_drift(constant)
        if fit is not constant:
            if _factors_differ(constant, fit, LEVEL_99_5) or _has_daily_sinusoid(constant, self.candidates.group_min):
                return SelectedFit(fit, reason, alternatives, offset_is_confirmed=True)
            return SelectedFit(fit, reason, [*alternatives, constant])
        if self.offset_is_confirmed(constant):
            return SelectedFit(constant, reason, alternatives, offset_is_confirmed=True)
        if scale is TimeScale.MINUTES or no_offset is None:
            if no_offset and _factors_differ(constant, no_offset, LEVEL_95):
                # A drift biases the hours' fits far more than the minutes'. They get no say while one is not ruled out.
                hours_may_decide = self.tests_small_offsets and not alternatives
                fit = self.middle_fit(constant, no_offset) if hours_may_decide else constant
                alternatives += [other for other in (constant, no_offset) if other is not fit]
                return SelectedFit(fit, reason if fit is constant else SelectionReason.OFFSET_FADES, alternatives)
            return SelectedFit(constant, reason, alternatives, without_offset=no_offset)
        if self.has_own_offset(constant):
            return SelectedFit(constant, reason, [*alternatives, no_offset])
        if _factors_differ(no_offset, constant, LEVEL_95):
            return SelectedFit(no_offset, reason, [*alternatives, constant])
        return SelectedFit(no_offset, reason, alternatives, with_offset=constant)

    def middle_fit(self, constant: BalanceFit, no_offset: BalanceFit) -> BalanceFit:
        """Of the minutes' `constant` fit, the hours', and the hours' with `no_offset`: that whose share is the median.

        The first is biased if the intercept is the traffic's, and the last if it is the sensors'. Where nothing shows
        which it is, the hours' own intercept decides.
        """
        of_hours = self.candidates.fit(TimeScale.HOURS, SensorOffset.CONSTANT)
        if of_hours is None:
            return constant
        return sorted([constant, of_hours, no_offset], key=lambda fit: fit.unexplained_share.value)[1]

    def inseparable_fits(self, selected: SelectedFit) -> list[BalanceFit]:
        """Fits with other offsets, between which the data cannot decide. Failing to find an offset rules none out."""
        scale = selected.fit.scale
        models = []
        if selected.fit.offset_model is SensorOffset.NONE:
            models.append((scale, SensorOffset.CONSTANT))
        if selected.has_offset_and_bias and (coarser := self.next_scale(scale)):
            models.append((coarser, SensorOffset.CONSTANT))
        fits = [self.candidates.fit(*model) for model in models]
        return [fit for fit in fits if fit and fit is not selected.fit]

    def select_drift(self, constant: BalanceFit) -> tuple[BalanceFit, list[BalanceFit]]:
        """Forward selection from a constant offset: the fit that it ends at, and the larger ones not ruled out."""
        fit = constant
        alternatives = []
        for drift in (SensorOffset.DAILY_DRIFT, SensorOffset.FREE_DRIFT):
            larger = self.candidates.fit(constant.scale, drift)
            if larger is None:
                continue
            is_daily = drift is SensorOffset.DAILY_DRIFT
            has_sinusoid = is_daily and _has_daily_sinusoid(fit, self.candidates.group_min)
            has_offset = fit is not constant or self.has_own_offset(constant)
            # The more other evidence there is against the sensors, the less it takes to accept a drift.
            if has_sinusoid:
                level = LEVEL_90
            elif has_offset and is_daily:
                level = LEVEL_95
            else:
                level = LEVEL_99_5
            differs = _factors_differ(fit, larger, level)
            # A larger model rests more on the fastest variation. If that is attenuated, it leaves a mean unexplained.
            is_credible = has_sinusoid or has_offset or not _is_material(larger.unexplained_share, LEVEL_90)
            # The daily cycle cannot identify both the classes' factors and a daily drift.
            if differs and is_credible and constant.scale is not TimeScale.DAILY_CYCLE:
                fit = larger
                alternatives = []
            elif differs or has_sinusoid or (has_offset and _factors_differ(fit, larger, LEVEL_95)):
                alternatives.append(larger)
        return fit, alternatives

    def offset_is_confirmed(self, fit: BalanceFit) -> bool:
        """Whether a large, significant offset is one that another sensor lacks, or that persists at the next scale."""
        share = self.candidates.unexplained_share(fit.scale)
        offset = fit.unexplained_share
        if share is None or abs(offset.value) < MIN_CONFIRMED_OFFSET[fit.scale]:
            return False
        if not offset.is_significant(LEVEL_99_5) or self.offset_is_shared(fit):
            return False
        if share.is_significant(LEVEL_95) and self.another_sensor_lacks(share, fit.scale):
            return True
        coarser = self.next_scale(fit.scale)
        coarser_fit = self.candidates.fit(coarser, SensorOffset.CONSTANT) if coarser else None
        # The daily cycle is much the same evidence as the hours, so it serves only where no other sensor can.
        if coarser_fit is None or (coarser is TimeScale.DAILY_CYCLE and self.other_sensors):
            return False
        coarser_offset = coarser_fit.unexplained_share
        persists = _is_material(coarser_offset, LEVEL_99_5) and _are_similar(offset.value, coarser_offset.value)
        return persists and share.is_significant(LEVEL_95)

    def has_own_offset(self, fit: BalanceFit) -> bool:
        return _is_material(fit.unexplained_share, LEVEL_99_5) and not self.offset_is_shared(fit)

    def offset_is_shared(self, fit: BalanceFit) -> bool:
        """Whether most other sensors show an offset like this fit's."""
        others = _constant_offset_shares(self.other_sensors, fit.scale)
        share = fit.unexplained_share.value
        similar = sum(_are_similar(share, other.value) and other.is_significant(LEVEL_90) for other in others)
        return 2 * similar > len(others)

    def another_sensor_lacks(self, share: Estimate, scale: TimeScale) -> bool:
        """Whether another sensor leaves far less of its rise unexplained, and significantly so."""
        return any(
            abs(other.value) < abs(share.value) / SIMILAR_RATIO and (share - other).is_significant(LEVEL_95)
            for other in _unexplained_shares(self.other_sensors, scale)
        )

    def departs_from_shared_bias(self, scale: TimeScale) -> bool:
        """A fault of the counts or the air speed touches every sensor. One that departs from it has an offset too."""
        shared = _shared_unexplained_share(self.other_sensors, scale)
        fit = self.candidates.fit(scale, SensorOffset.CONSTANT)
        return shared is not None and fit is not None and not _are_similar(fit.unexplained_share.value, shared)


# --- The tests. Each asks for an effect that is both significant and large enough to matter.


def _factors_differ(one: BalanceFit, other: BalanceFit, level: float) -> bool:
    """A test of Hausman's kind: a t test on each factor's difference, with the paired jackknife's standard error."""
    for name in one.estimates.keys() & other.estimates.keys():
        change = one.estimates[name] - other.estimates[name]
        size = max(abs(one.estimates[name].value), SMALL_CLASS * abs(one.estimates[FLEET].value))
        if abs(change.value) > MIN_EFFECT * size and change.is_significant(level):
            return True
    return False


def _is_material(share: Estimate, level: float) -> bool:
    return abs(share.value) > MIN_EFFECT and share.is_significant(level)


def _are_similar(share: float, other: float) -> bool:
    """Whether two shares have one sign and about one size.

    >>> _are_similar(0.3, 0.5), _are_similar(0.1, 0.5), _are_similar(-0.3, 0.3)
    (True, False, False)
    """
    return share * other > 0 and 1 / SIMILAR_RATIO <= share / other <= SIMILAR_RATIO


def _unexplained_shares(sensors: Sequence[CandidateFits], scale: TimeScale) -> list[Estimate]:
    """Of each sensor that can be fitted at this scale, with its most flexible offset model."""
    shares = [sensor.unexplained_share(scale) for sensor in sensors]
    return [share for share in shares if share]


def _constant_offset_shares(sensors: Sequence[CandidateFits], scale: TimeScale) -> list[Estimate]:
    """The same with a constant offset."""
    fits = [sensor.fit(scale, SensorOffset.CONSTANT) for sensor in sensors if scale in sensor.scales]
    return [fit.unexplained_share for fit in fits if fit]


def _shared_unexplained_share(sensors: Sequence[CandidateFits], scale: TimeScale) -> float | None:
    """The median of a share that two or more sensors leave unexplained, if fewer contradict it than show it."""
    shares = _unexplained_shares(sensors, scale)
    for share in shares:
        if not _is_material(share, LEVEL_99_5):
            continue
        agreeing = [s.value for s in shares if _are_similar(s.value, share.value) and s.is_significant(LEVEL_90)]
        dissimilar = [s for s in shares if not _are_similar(s.value, share.value)]
        contradicting = [s for s in dissimilar if (s - share).is_significant(LEVEL_95)]
        if len(agreeing) >= 2 and len(agreeing) > len(contradicting):
            return float(np.median(agreeing))
    return None


def _pooled_offset_is_material(sensors: Sequence[CandidateFits]) -> bool:
    """Whether the minute fits' shares are all similar and their mean is material, though none need be so alone."""
    shares = _constant_offset_shares(sensors, TimeScale.MINUTES)
    if len(shares) < 2:
        return False
    mean = sum(shares[1:], shares[0]).times(1 / len(shares))
    return _is_material(mean, LEVEL_95) and all(_are_similar(share.value, mean.value) for share in shares)


def _has_daily_sinusoid(fit: BalanceFit, group_min: int) -> bool:
    """Hotelling's T² test of the residuals' 24-hour sine and cosine components, summed by group."""
    rises = fit.rises
    angle = time_of_day_rad(rises.minute)
    residuals = rises.direction * (rises.rise_mg_m3 - fit.fitted_mg_m3)
    components = pd.DataFrame({"sin": residuals * np.sin(angle), "cos": residuals * np.cos(angle)})
    sums = components.groupby(rises.minute // group_min).sum().to_numpy()
    groups = len(sums)
    mean = sums.mean(axis=0)
    t_squared = groups * mean @ np.linalg.pinv(np.cov(sums.T)) @ mean
    f_statistic = t_squared * (groups - 2) / (2 * (groups - 1))
    amplitude_mg_m3 = 2 * np.hypot(*components.mean())
    is_large = amplitude_mg_m3 > MIN_DAILY_AMPLITUDE[fit.scale] * abs(rises.rise_mg_m3.mean())
    return bool(is_large and f_statistic > fdtri(2, groups - 2, LEVEL_99_5))
