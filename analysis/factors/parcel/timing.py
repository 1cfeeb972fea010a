"""The lag and smoothing of each log, from its cross-correlation with the traffic.

Each log is band-pass filtered, and regressed on the exposure at every lag of `SHIFTS_MIN` and every moving mean of
`WIDTHS_MIN`. The *misfit* of each is 1 - R². The method and its thresholds are ours.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..minute_grid import moving_mean, shifted
from .tracing import Parcels

MAX_SHIFT_MIN = 129
MIN_SHIFT_MIN = 2
SHIFTS_MIN = np.arange(-MAX_SHIFT_MIN, MAX_SHIFT_MIN + 1)
WIDTHS_MIN = np.array([1, 3, 5, 7, 10, 15, 20, 30, 45, 60])
# The tunnel's own mixing smooths a plume over the first of these widths, and could pass for the second.
SHARP_UP_TO_MIN = 3
NATURAL_UP_TO_MIN = 10
# A shift or a smoothing is accepted only if it removes this share of the misfit.
MIN_IMPROVEMENT = 0.15
# It must also pass this likelihood ratio, n log(misfit without / misfit with), for n independent points.
MIN_LIKELIHOOD_RATIO = 30
# The filtered log has one independent point in this time.
CORRELATION_TIME_MIN = 10
# Past this misfit, a log cannot be timed against the traffic.
MAX_MISFIT = 0.8
MIN_COMPARED_MIN = 240
# In air that stalls or turns, so that fewer minutes than this have a parcel, the traffic gives a false lag.
MIN_TRACED_SHARE = 0.8
# The least shift that is accepted from one station against the other, without the traffic.
GROSS_SHIFT_MIN = 30
# The longest that air which left is taken to need to come back.
MAX_RETURN_MIN = 30


@dataclass(frozen=True)
class LogTiming:
    """The minutes to add to a log's times, and over how many it is smoothed."""

    shift_min: int = 0
    smoothing_min: int = 1

    @property
    def clock_shift_min(self) -> int:
        """The part of the shift that smoothing cannot explain. A mean is at most as late as it is long.

        >>> LogTiming(-7, 15).clock_shift_min, LogTiming(-67, 15).clock_shift_min, LogTiming(-7).clock_shift_min
        (0, -60, -7)
        """
        if self.smoothing_min > 1 and 0 <= -self.shift_min <= self.smoothing_min:
            return 0
        return self.shift_min + self.smoothing_min // 2


@dataclass(frozen=True)
class PairTiming:
    """By pollutant, at the stations nearer the entrance and the exit; and the minutes to add to the counter's times."""

    at_a: dict[str, LogTiming]
    at_b: dict[str, LogTiming]
    counter_shift_min: int = 0


def pair_timing(parcels: Parcels, logs: dict[str, tuple[np.ndarray, np.ndarray]], count_span_min: int) -> PairTiming:
    """Time two stations and the counter against one another.

    Each station is timed against the traffic. If both clocks are out alike, the counter's is. Coarse counts
    show only an error of whole steps, and with unsteady air the stations can only be set against each other.

    Args:
        parcels: The air between the stations. Only the prevailing direction is used.
        logs: Each pollutant at A and at B, on the parcels' grid.
        count_span_min: The step of the counts.
    """
    direction = 1 if parcels.direction.sum() >= 0 else -1
    prevailing = parcels.direction == direction
    any_log, _ = next(iter(logs.values()))
    untimed = dict.fromkeys(logs, LogTiming())
    if len(any_log) < MIN_COMPARED_MIN or not prevailing.any():
        return PairTiming(untimed, untimed)

    def by_arrival(values: np.ndarray) -> np.ndarray:
        series = np.full((len(any_log), *values.shape[1:]), np.nan)
        series[parcels.arrival_min[prevailing]] = values[prevailing]
        return series

    def in_driving_order(up: dict[str, LogTiming], down: dict[str, LogTiming], counter_min: int = 0) -> PairTiming:
        if direction > 0:
            return PairTiming(up, down, counter_min)
        return PairTiming(down, up, counter_min)

    met_before = by_arrival(parcels.vehicles_met_before)
    met_between = by_arrival(parcels.vehicles_met)
    downstream = {name: at_b if direction > 0 else at_a for name, (at_a, at_b) in logs.items()}
    upstream = {name: by_arrival(parcels.upstream(at_a, at_b)) for name, (at_a, at_b) in logs.items()}
    down_misfits = _against_traffic(downstream, np.column_stack([met_before, met_between]), count_span_min)

    is_logged = np.any([np.isfinite(at_a + at_b) for at_a, at_b in logs.values()], axis=0)
    logged_min = is_logged[parcels.arrival_min.min() : parcels.arrival_min.max()].sum()
    is_unsteady = prevailing.sum() < MIN_TRACED_SHARE * logged_min
    clearest = _clearest(down_misfits)
    is_timed = clearest.least <= MAX_MISFIT and not is_unsteady
    if not is_timed or count_span_min > CORRELATION_TIME_MIN:
        against_counts_min = clearest.whole_steps_min() if is_timed else 0
        apart_min = _between_stations_min(downstream, upstream)
        if abs(apart_min) < GROSS_SHIFT_MIN:
            return PairTiming(untimed, untimed, -against_counts_min)
        if is_timed and not against_counts_min:
            return in_driving_order(dict.fromkeys(logs, LogTiming(-apart_min)), untimed)
        return in_driving_order(untimed, dict.fromkeys(logs, LogTiming(apart_min)))

    down, down_by_sensor = _station_timing(down_misfits)
    up_misfits = _against_traffic(upstream, met_before, count_span_min)
    if _clearest(up_misfits).least <= MAX_MISFIT:
        up, up_by_sensor = _station_timing(up_misfits)
        if up.smoothing_min > down.smoothing_min:
            name = min(up_misfits, key=lambda name: up_misfits[name].least)
            # With the stations exchanged, this is the downstream log at the time when each parcel set out.
            leaving = by_arrival(parcels.upstream(*reversed(logs[name])))
            if _misfit_if_air_returns(upstream[name], met_before, leaving, count_span_min) < up_misfits[name].least:
                up = LogTiming()
                up_by_sensor = untimed
    elif abs(_between_stations_min(downstream, upstream)) < abs(down.shift_min) / 2:
        # Near the portal the plumes are too faint to time. Nothing sets this station apart from the other.
        up = down
        up_by_sensor = down_by_sensor
    else:
        up = LogTiming()
        up_by_sensor = untimed

    clock_min = down.clock_shift_min
    least_shift_min = max(MIN_SHIFT_MIN, count_span_min / 2)
    if not clock_min or abs(up.shift_min - down.shift_min) >= least_shift_min:
        return in_driving_order(up_by_sensor, down_by_sensor)

    def less_the_counters(by_sensor: dict[str, LogTiming]) -> dict[str, LogTiming]:
        rest = {}
        for pollutant, timing in by_sensor.items():
            shift_min = timing.shift_min - clock_min
            rest[pollutant] = LogTiming(shift_min if abs(shift_min) >= least_shift_min else 0, timing.smoothing_min)
        return rest

    return in_driving_order(less_the_counters(up_by_sensor), less_the_counters(down_by_sensor), -clock_min)


@dataclass(frozen=True)
class _Misfits:
    """One log against the traffic: `table` has a row for each of WIDTHS_MIN, and a column for each of SHIFTS_MIN."""

    table: np.ndarray
    count_span_min: int
    independent_points: float

    @property
    def least(self) -> float:
        return float(self.table.min())

    def of(self, timing: LogTiming) -> float:
        """The least misfit near this shift, with this smoothing or the tunnel's own."""
        widths = np.maximum(timing.smoothing_min, NATURAL_UP_TO_MIN) >= WIDTHS_MIN
        shifts = np.abs(SHIFTS_MIN - timing.shift_min) < MIN_SHIFT_MIN
        return float(self.table[widths][:, shifts].min())

    def is_improvement(self, misfit: float, misfit_without: float) -> bool:
        likelihood_ratio = self.independent_points * np.log(misfit_without / misfit)
        return misfit < (1 - MIN_IMPROVEMENT) * misfit_without and likelihood_ratio > MIN_LIKELIHOOD_RATIO

    def whole_steps_min(self) -> int:
        """The shift in whole steps of the counter, which can time nothing finer."""
        by_shift = self.table.min(axis=0)
        unshifted = by_shift[np.abs(SHIFTS_MIN) <= self.count_span_min / 4].min()
        steps = round(int(SHIFTS_MIN[by_shift.argmin()]) / self.count_span_min)
        return steps * self.count_span_min if self.is_improvement(self.least, unshifted) else 0

    def timing(self) -> LogTiming:
        """The shift and the smoothing that fit best, as far as there is evidence for each."""
        if self.least > MAX_MISFIT:
            return LogTiming()
        row, column = np.unravel_index(self.table.argmin(), self.table.shape)
        width_min = int(WIDTHS_MIN[row])
        shift_min = int(SHIFTS_MIN[column])
        unshifted = self.table[:, np.abs(SHIFTS_MIN) < max(MIN_SHIFT_MIN, 0.75 * self.count_span_min)].min()
        unsmoothed = self.table[WIDTHS_MIN <= NATURAL_UP_TO_MIN].min()

        is_shifted = self.is_improvement(self.least, unshifted)
        lags_like_a_mean = 0 < -shift_min <= width_min
        is_smoothed = (is_shifted and lags_like_a_mean) or self.is_improvement(self.least, unsmoothed)
        if width_min <= max(SHARP_UP_TO_MIN, self.count_span_min) or not is_smoothed:
            return LogTiming(shift_min if is_shifted else 0)
        return LogTiming(shift_min if is_shifted or lags_like_a_mean else 0, width_min)


def _clearest(misfits: dict[str, _Misfits]) -> _Misfits:
    return min(misfits.values(), key=lambda sensor: sensor.least)


def _station_timing(misfits: dict[str, _Misfits]) -> tuple[LogTiming, dict[str, LogTiming]]:
    """The clearest sensor's timing, and each sensor's: the same, unless its own fits it much better."""
    common = _clearest(misfits).timing()
    by_sensor = {}
    for pollutant, sensor in misfits.items():
        own = sensor.timing()
        stands_apart = sensor.least <= MAX_MISFIT and sensor.is_improvement(sensor.of(own), sensor.of(common))
        by_sensor[pollutant] = own if stands_apart else common
    return common, by_sensor


def _against_traffic(logs: dict[str, np.ndarray], traffic: np.ndarray, count_span_min: int) -> dict[str, _Misfits]:
    filtered = np.column_stack([_band_passed(column, count_span_min) for column in traffic.T])
    by_width = []
    for width_min in WIDTHS_MIN:
        columns = [np.where(np.isfinite(column), moving_mean(column, width_min), np.nan) for column in filtered.T]
        by_width.append(_Expected(np.column_stack(columns)))
    misfits = {}
    for pollutant, log in logs.items():
        logged = _band_passed(log, count_span_min)
        spectra = _LogSpectra(logged)
        table = np.array([expected.misfit_by_shift(spectra) for expected in by_width])
        compared_min = np.isfinite(logged + filtered.sum(axis=1)).sum()
        misfits[pollutant] = _Misfits(table, count_span_min, compared_min / max(CORRELATION_TIME_MIN, count_span_min))
    return misfits


def _misfit_if_air_returns(log: np.ndarray, traffic: np.ndarray, leaving: np.ndarray, count_span_min: int) -> float:
    """The least misfit of a sharp upstream log that also holds a share of the air that left, at some delay.

    Air that comes back, as through the other bore, has summed the traffic over its way. That looks like smoothing.
    """
    logged, returning, *exposures = (_band_passed(series, count_span_min) for series in (log, leaving, *traffic.T))
    least = 1.0
    for delay_min in range(MAX_RETURN_MIN + 1):
        terms = np.column_stack([shifted(returning, delay_min), *exposures])
        is_known = np.isfinite(logged + terms.sum(axis=1))
        y, x = logged[is_known], terms[is_known]
        if len(y) < MIN_COMPARED_MIN or not y.any():
            continue
        coefficients = np.linalg.lstsq(x, y, rcond=None)[0]
        if coefficients[0] > 0:
            least = min(least, float(np.sum((y - x @ coefficients) ** 2) / (y @ y)))
    return least


def _between_stations_min(downstream: dict[str, np.ndarray], upstream: dict[str, np.ndarray]) -> int:
    """The minutes to add to the downstream log for its plumes to follow the upstream one's."""
    by_pollutant = [
        _Expected(_band_passed(upstream[pollutant], 1)[:, None]).misfit_by_shift(_LogSpectra(_band_passed(log, 1)))
        for pollutant, log in downstream.items()
    ]
    misfits = np.min(by_pollutant, axis=0)
    unshifted = misfits[np.abs(SHIFTS_MIN) < MIN_SHIFT_MIN].min()
    return int(SHIFTS_MIN[misfits.argmin()]) if misfits.min() < (1 - MIN_IMPROVEMENT) * unshifted else 0


def _band_passed(values: np.ndarray, count_span_min: int) -> np.ndarray:
    """The variation over 5 to 60 minutes, or over 1 to 4 of the counter's steps. A day's variation fixes no lag."""
    # Odd widths keep the means centred.
    shortest_min = max(5, count_span_min) | 1
    longest_min = max(60, 4 * count_span_min) | 1
    return np.where(np.isfinite(values), moving_mean(values, shortest_min) - moving_mean(values, longest_min), np.nan)


def _padded_length(minutes: int) -> int:
    return fft.next_fast_len(minutes + MAX_SHIFT_MIN, real=True)  # pyright: ignore[reportReturnType]


class _LogSpectra:
    """The conjugate spectra of a log y, of y², and of where it is known."""

    def __init__(self, log: np.ndarray) -> None:
        is_logged = np.isfinite(log)
        self.y = np.where(is_logged, log, 0)
        series = np.vstack([self.y, self.y**2, is_logged])
        self.conjugates = np.conj(np.asarray(fft.rfft(series, _padded_length(len(log)))))


class _Expected:
    """The regressors, a column for each, with the spectra that every log is set against."""

    def __init__(self, columns: np.ndarray) -> None:
        self._is_known = np.isfinite(columns.sum(axis=1))
        x = np.where(self._is_known[:, None], columns, 0)
        self._inverse_gram = np.linalg.pinv(x.T @ x)
        self._padded = _padded_length(len(x))
        self._spectra = np.asarray(fft.rfft(np.vstack([x.T, self._is_known]), self._padded))

    def misfit_by_shift(self, log: _LogSpectra) -> np.ndarray:
        """1 - R² of the log's regression on them, for each of SHIFTS_MIN."""
        y = log.y
        # Cross-correlations by FFT give X'y, y'y and the number of minutes compared, at every shift.
        cross_spectra = np.vstack([self._spectra[:-1] * log.conjugates[0], self._spectra[-1] * log.conjugates[1:]])
        sums = np.asarray(fft.irfft(cross_spectra, self._padded))[:, SHIFTS_MIN].T
        products = sums[:, :-2]
        squares = sums[:, -2]
        compared_min = sums[:, -1]

        is_enough = (compared_min >= MIN_COMPARED_MIN) & (squares > 1e-9 * (y @ y)) & y.any()
        explained = (products @ self._inverse_gram * products).sum(axis=1) * self._is_known.sum() / compared_min.clip(1)
        return np.where(is_enough, 1 - explained / np.where(is_enough, squares, 1), 1.0).clip(1e-3, 1)
