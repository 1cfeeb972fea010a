"""Quality rules and reporting floors. Each rule marks minutes; none removes any.

An instrument with a *reporting floor* of 1.0 writes 1.0 for everything under 1.0. All thresholds here are our rules.
"""

from collections import Counter
from collections.abc import Collection

import numpy as np
import polars as pl

from ..common.arrays import known_values
from ..common.messages import Joined, Message, Number, Phrase
from ..common.notes import Note, TableWithNotes, note
from ..domain.pollutants import IS_POLLUTANT, is_pollutant, symbol
from .averaging import label
from .conversion import PLAUSIBLE

# In stored units (ppm or mg/m3 alike). They lie far beyond any tunnel in service, so that only faults fail.
_POSSIBLE = PLAUSIBLE | {
    "co": (-10.0, 2000.0),
    "no": (-2.0, 300.0),
    "no2": (-1.0, 60.0),
    "nox": (-2.0, 400.0),
    "co2": (100.0, 60_000.0),
    "pm25": (-0.2, 50.0),
    "pm10": (-0.2, 100.0),
    "extinction": (-0.002, 0.1),
    "air_speed": (-25.0, 25.0),
}
_FLAG = pl.Enum(["out_of_range", "reporting_floor", "stuck", "spike"])
# A sensor is stuck if it holds one value for one of these times, in which it usually moves by this many steps.
_STUCK_MINUTES = (60, 1440)
_STUCK_STEPS = 4
# A spike lasts at most so long, and stands this many robust standard deviations off its neighbours' median.
_SPIKE_MINUTES = 3
_SPIKE_SIGMAS = 12
# A floor holds at least this share of the readings, and this many.
_MIN_FLOOR_SHARE = 0.05
_MIN_FLOOR_READINGS = 20
# A sensor's resolution is taken from its first values.
_VALUES_FOR_RESOLUTION = 20_000

# --- A sensor's resolution


def _resolution(values: np.ndarray) -> float:
    """The smallest gap between distinct values; zero if there is only one.

    >>> _resolution(np.array([3.0, 1.0, np.nan, 1.5, 3.0]))
    0.5
    """
    distinct = np.unique(values[np.isfinite(values)])
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-9 * np.abs(distinct).max(initial=0)]
    return float(gaps.min()) if len(gaps) else 0.0


def sensor_resolution(series: pl.DataFrame) -> float:
    """A sensor's resolution in the unit of `value`, whether it was logged in that unit or by mass.

    Args:
        series: Its converted minutes.
    """
    head = series.head(_VALUES_FOR_RESOLUTION)
    value = head["value"].to_numpy()
    mass = head["mass_mg_m3"].to_numpy()
    value_per_mass = 0.0
    if np.nansum(np.abs(mass)) > 0:
        value_per_mass = np.abs(value).sum() / np.abs(mass).sum()
    return max(_resolution(value), _resolution(mass) * float(np.nan_to_num(value_per_mass)))


# --- Flags


def _stuck(series: pl.DataFrame, step: float) -> pl.Expr:
    """A value held for a time in which this sensor usually moves by several of its steps."""
    values = series["value"].to_numpy()
    span_min = series["span_s"][0] / 60
    is_unchanged = np.abs(np.diff(values)) <= 1e-9 * step
    run_starts = np.flatnonzero(np.append(True, ~is_unchanged))
    run_lengths = np.diff(run_starts, append=len(values))
    for minutes in _STUCK_MINUTES:
        length = max(12, round(minutes / span_min))
        windows = values[: len(values) // length * length].reshape(-1, length)
        ranges = np.ptp(windows, axis=1)
        if step and (ranges > 0).any() and np.median(ranges[ranges > 0]) >= _STUCK_STEPS * step * 0.999:
            in_long_run = pl.Series(np.repeat(run_lengths >= length, run_lengths))
            return pl.lit(in_long_run) & (pl.col("floor_share") == 0)
    return pl.lit(False)


def _moving_median(values: np.ndarray) -> np.ndarray:
    """Of each value with the `_SPIKE_MINUTES` on either side, as far as there are any.

    >>> _moving_median(np.array([1.0, 9, 2, 3, 8, 4, 5, 6])).tolist()
    [2.5, 3.0, 3.5, 4.0, 5.0, 4.5, 5.0, 5.5]
    """
    from scipy.ndimage import median_filter

    reach = _SPIKE_MINUTES
    medians = median_filter(values, 2 * reach + 1)
    for place in range(reach):
        medians[place] = np.median(values[: place + reach + 1])
        medians[-1 - place] = np.median(values[-1 - place - reach :])
    return medians


def _spike(series: pl.DataFrame, step: float) -> pl.Expr:
    """Minutes that stand far off their neighbours: by more than the usual level, too."""
    if series["span_s"][0] > 300 or series.height < 30:
        return pl.lit(False)
    values = series["value"].to_numpy()
    deviation = np.abs(values - _moving_median(values))
    # Nine in ten of a normal variable's values lie within 1.645 standard deviations.
    sigma = max(float(np.quantile(deviation, 0.9)) / 1.645, step / 2)
    level = np.median(np.abs(values))
    return pl.lit(pl.Series(deviation > max(_SPIKE_SIGMAS * sigma, level)))


def flagged(series: pl.DataFrame) -> pl.DataFrame:
    """One measured series with its `flag`: the first rule that each minute fails, if any.

    Args:
        series: Converted minutes, in time order.
    """
    channel = label(series, "channel")
    step = sensor_resolution(series)
    rules = {
        "out_of_range": ~pl.col("value").is_between(*_POSSIBLE.get(channel, (-np.inf, np.inf))),
        "reporting_floor": pl.col("floor_share") > 0,
    }
    if is_pollutant(channel) or channel == "air_speed":
        rules |= {"stuck": _stuck(series, step), "spike": _spike(series, step)}
    flags = (pl.when(test).then(pl.lit(name, _FLAG)) for name, test in rules.items())
    return series.with_columns(flag=pl.coalesce(flags))


def flag_counts(series: pl.DataFrame) -> pl.DataFrame:
    """For each flag of a measured series: how many minutes, and the first and last."""
    marked = series.clear() if label(series, "derived") else series.drop_nulls("flag")
    return marked.group_by("station", "channel", "flag", maintain_order=True).agg(
        minutes=pl.sum("span_s") / 60, first=pl.min("time"), last=pl.max("time")
    )


def flag_table(counts: list[pl.DataFrame], timezone: str) -> TableWithNotes:
    """The table `flags`, with a warning for each channel and flag. Floors get theirs from `find_floors`.

    Args:
        counts: Every series' `flag_counts`.
        timezone: The zone in which the warnings give times.
    """
    counts = [of_series for of_series in counts if of_series.height]
    if not counts:
        return TableWithNotes(pl.DataFrame())
    frame = pl.concat(counts)
    shown = frame.with_columns(pl.col("first").dt.convert_time_zone(timezone).dt.strftime("%Y-%m-%d %H:%M"))
    notes = []
    for flag in ("out_of_range", "stuck", "spike"):
        for (channel,), rows in shown.filter(flag=flag).group_by("channel", maintain_order=True):
            notes.append(Note("warning", "data", _flag_message(flag, str(channel), rows)))
    return TableWithNotes(frame, notes)


def _flag_message(flag: str, channel: str, rows: pl.DataFrame) -> Message:
    minutes = round(rows["minutes"].sum())
    values = {
        "pollutant": symbol(channel),
        "station": Joined(rows["station"]),
        "minutes": minutes,
        "time": min(rows["first"]),
    }
    if flag == "out_of_range":
        return Message(
            "sensor_out_of_range",
            (
                "{pollutant} at {station} is outside any possible range for {minutes} minute, from {time}. These "
                "are in no mean and no factor.",
                "{pollutant} at {station} is outside any possible range for {minutes} minutes, from {time}. These "
                "are in no mean and no factor.",
            ),
            **values,
            count=minutes,
        )
    if flag == "stuck":
        return Message(
            "sensor_stuck",
            "{pollutant} at {station} is stuck on one value for {minutes} minutes, from {time}. The parcel "
            "method leaves these out; the hourly means keep them.",
            **values,
        )
    return Message(
        "sensor_spikes",
        (
            "{pollutant} at {station} spikes in {minutes} minute, from {time}. The parcel method leaves these "
            "out; the hourly means keep them.",
            "{pollutant} at {station} spikes in {minutes} minutes, from {time}. The parcel method leaves these "
            "out; the hourly means keep them.",
        ),
        **values,
        count=minutes,
    )


# --- Reporting floors


def lowest_values(values: pl.Series) -> dict[str, float | int | None]:
    """The two lowest distinct values with their counts: all that the search for a floor needs.

    Args:
        values: One channel's readings in one stored part.

    >>> lowest_values(pl.Series([1.0, 1.2, None, 1.0, 1.1]))
    {'lowest': 1.0, 'lowest_count': 2, 'second': 1.1, 'second_count': 1}
    """
    readings = known_values(values)
    lowest, lowest_count = _minimum_and_count(readings)
    second, second_count = _minimum_and_count(readings[readings != lowest])
    return {"lowest": lowest, "lowest_count": lowest_count, "second": second, "second_count": second_count}


def _minimum_and_count(values: np.ndarray) -> tuple[float | None, int]:
    if not len(values):
        return None, 0
    minimum = float(values.min())
    return minimum, int(np.count_nonzero(values == minimum))


def _is_floor(counts: Counter[float], readings: int) -> bool:
    """A round, positive lowest value on which readings pile up, several steps of the sensor above zero.

    The last test tells a floor from a coarse sensor, whose lowest value is a step or two above zero.

    >>> _is_floor(Counter({1.0: 760, 1.1: 100}), 1000), _is_floor(Counter({1.0: 760, 2.0: 100}), 1000)
    (True, False)
    """
    if len(counts) < 2:
        return False
    lowest, second = sorted(counts)[:2]
    piled = counts[lowest] >= max(_MIN_FLOOR_READINGS, _MIN_FLOOR_SHARE * readings, 2 * counts[second])
    is_round = abs(float(f"{lowest:.1e}") - lowest) <= 1e-9 * abs(lowest)
    return lowest > 0 and piled and is_round and second - lowest <= lowest / 4


def find_floors(index: pl.DataFrame, no_floor: Collection[tuple[str, str]]) -> TableWithNotes:
    """The table `floors`: that of each pollutant in each [[logs]] table, as declared or found, with a warning.

    Args:
        index: The table `readings`.
        no_floor: Each [[logs]] table and channel that is declared to have none.
    """
    rows = []
    notes = []
    pollutants = index.filter(IS_POLLUTANT, pl.col("rows_kept") > 0)
    for (block, channel, unit), parts in pollutants.group_by("block", "channel", "unit", maintain_order=True):
        counts = _counts_of_lowest(parts)
        readings = int(parts["rows_kept"].sum())
        floor = parts["floor"][0]
        if floor is None and (block, channel) not in no_floor and _is_floor(counts, readings):
            floor = min(counts)
        if floor is None:
            continue
        rows.append({"block": block, "channel": channel, "unit": unit, "floor": floor})
        notes.append(
            note(
                "warning",
                "concentrations",
                "readings_on_reporting_floor",
                "{count} of {total} {pollutant} readings in {block} sit on a reporting floor of {floor} {unit}. Such "
                "readings only say that the true value is no higher. They count in the means as reported, but never "
                "as an exceedance, and nothing is derived from them. `floor = false` turns this off.",
                pollutant=symbol(str(channel)),
                floor=Number(round(floor, 9), ""),
                unit=Phrase(unit),
                block=block,
                count=sum(count for value, count in counts.items() if value <= floor),
                total=readings,
            )
        )
    return TableWithNotes(pl.DataFrame(rows), notes)


def _counts_of_lowest(parts: pl.DataFrame) -> Counter[float]:
    """The `lowest_values` of several parts, added up."""
    counts = Counter[float]()
    for part in parts.select("lowest", "lowest_count", "second", "second_count").iter_rows(named=True):
        counts += Counter({part["lowest"]: part["lowest_count"], part["second"]: part["second_count"]})
    return counts
