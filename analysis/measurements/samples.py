"""Samples: readings with a start and an end of their own. Each is one interval, over which all else is averaged."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import polars as pl

from ..common.errors import InputError
from ..common.messages import Joined, Message
from ..domain.pollutants import NITROGEN_OXIDES, is_pollutant, symbol
from ..domain.site import Site
from .averaging import Minutes, Periods, SeriesKey, interval_means, means_over, series_name
from .traffic import Counts, traffic_over


@dataclass(frozen=True)
class SampledInputs:
    """The series, by station and channel, and the [[traffic]] tables, whose rows are samples."""

    series: frozenset[SeriesKey] = frozenset()
    blocks: frozenset[str] = frozenset()

    @classmethod
    def of(cls, index: pl.DataFrame, interval_min: int) -> "SampledInputs":
        """Rows that state their end; and a pollutant's readings that outlast an interval, lest one count as several.

        Args:
            index: The table `readings`.
            interval_min: The length of the clock's intervals.
        """
        series = set()
        blocks = set()
        for row in index.select("block", "samples", "channel", "step_s", "stations").iter_rows(named=True):
            if row["block"].startswith("traffic"):
                if row["samples"]:
                    blocks.add(row["block"])
            elif row["samples"] or (is_pollutant(row["channel"]) and row["step_s"] > 60 * interval_min * 1.05):
                channel = "air_speed" if row["channel"] == "air_flow" else row["channel"]
                series |= {(station, channel) for station in row["stations"]}
        return cls(frozenset(series), frozenset(blocks))

    def __bool__(self) -> bool:
        return bool(self.series or self.blocks)

    def among(self, minutes: Minutes) -> list[SeriesKey]:
        """Those of these series that are sampled. A nitrogen oxide that follows from sampled ones is sampled too."""

        def is_sampled(station: str, channel: str) -> bool:
            if (station, channel) in self.series:
                return True
            if channel not in NITROGEN_OXIDES:
                return False
            has_sampled_source = any((station, name) in self.series for name in NITROGEN_OXIDES)
            return has_sampled_source and minutes[station, channel]["span_s"].median() != 60

        return [key for key in minutes if is_sampled(*key)]


@dataclass(frozen=True)
class SampleSet:
    """Pollutants that were sampled together.

    Attributes:
        intervals: Every series' means over their samples.
        traffic: The flows over their samples.
    """

    pollutants: list[str]
    intervals: pl.DataFrame
    traffic: pl.DataFrame


class _SeriesSubset(Minutes):
    """Some of the series, each still loaded only when it is asked for."""

    def __init__(self, minutes: Minutes, keys: list[SeriesKey]) -> None:
        self._minutes = minutes
        self._keys = keys

    def __getitem__(self, key: SeriesKey) -> pl.DataFrame:
        return self._minutes[key]

    def __iter__(self) -> Iterator[SeriesKey]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def _periods(rows: pl.DataFrame, name: str, timezone: str) -> Periods:
    periods = rows.group_by("time").agg(length_s=pl.max("span_s")).sort("time")
    gap_s = (pl.col("time").shift(-1) - pl.col("time")).dt.total_seconds()
    overlapping = periods.filter(gap_s < pl.col("length_s") - 60)
    if overlapping.height:
        start = overlapping["time"].dt.convert_time_zone(timezone)[0]
        cause = Message(
            "samples_overlap",
            "the sample that starts at {time} ends after the next one starts",
            time=f"{start:%Y-%m-%d %H:%M}",
        )
        remedy = Message("correct_sample_times", "Correct its times, or give parallel samplers each its own station")
        raise InputError(name, cause, remedy)
    return Periods.of(periods.with_columns(pl.min_horizontal("length_s", gap_s).alias("length_s")))


def _own_periods(minutes: Minutes, key: SeriesKey, timezone: str) -> Periods:
    station, channel = key
    return _periods(minutes[key], series_name(symbol(channel), station), timezone)


def stored_intervals(minutes: Minutes, sampled: SampledInputs, interval_min: int, site: Site) -> pl.DataFrame:
    """The table `intervals`: each sample as it is, and any other series over the clock's intervals.

    Args:
        minutes: The series.
        sampled: Which of them are samples.
        interval_min: The length of the clock's intervals.
        site: Gives the clock and the least data capture.
    """
    capture_pct = site.analysis.min_capture_pct
    of_samples = sampled.among(minutes) if sampled.series else []
    continuous = _SeriesSubset(minutes, [key for key in minutes if key not in of_samples])
    frames = [interval_means(continuous, interval_min, capture_pct, site.timezone).with_columns(sample=False)]
    for key in of_samples:
        own = means_over(_SeriesSubset(minutes, [key]), _own_periods(minutes, key, site.timezone), capture_pct)
        frames.append(own.with_columns(sample=True))
    frames = [frame for frame in frames if "time" in frame.columns]
    return pl.concat(frames) if frames else pl.DataFrame()


def _off_the_clock(periods: Periods, site: Site) -> bool:
    """Whether these periods fail to make up the clock's intervals, as a counter's own quarter hours do."""
    interval_s = 60 * site.analysis.interval_min
    starts_s = periods.local_starts_s(site.timezone)
    lengths_s = periods.lengths_s
    straddles = starts_s // interval_s != (starts_s + lengths_s - 1) // interval_s
    covered_s = pl.DataFrame({"slot": starts_s // interval_s, "s": lengths_s}).group_by("slot").sum()["s"].to_numpy()
    is_incomplete = covered_s < interval_s * site.analysis.min_capture_pct / 100
    return bool(straddles.mean() > 0.1 or is_incomplete.mean() > 0.5)


def _periods_for_logs(
    minutes: Minutes, counts: Counts, sampled: SampledInputs, of_samples: list[SeriesKey], site: Site
) -> Periods | None:
    """The samples of the counts, or else of the air speed, if they lie off the clock."""
    candidates = [
        _own_periods(minutes, (station, channel), site.timezone)
        for station, channel in of_samples
        if channel == "air_speed"
    ]
    if counts and sampled.blocks:
        blocks = sorted(sampled.blocks)
        counted = pl.concat(counts.values()).filter(pl.col("block").is_in(blocks)).collect()
        if counted.height:
            candidates.insert(0, _periods(counted, Joined(blocks), site.timezone))
    return next((periods for periods in candidates if _off_the_clock(periods, site)), None)


def sample_sets(minutes: Minutes, counts: Counts, sampled: SampledInputs, site: Site) -> list[SampleSet]:
    """The pollutants whose intervals are samples, grouped by those samples.

    A pollutant's intervals are its longest samples. One that is logged throughout takes those of the counts or the air
    speed, if these were sampled.

    Args:
        minutes: The series.
        counts: The traffic.
        sampled: Which of both are samples.
        site: Gives the clock, its intervals and the least data capture.
    """
    of_samples = sampled.among(minutes)
    for_logs = _periods_for_logs(minutes, counts, sampled, of_samples, site)
    pollutants: dict[Periods, list[str]] = {}
    for pollutant in dict.fromkeys(channel for _, channel in minutes if is_pollutant(channel)):
        own = [_own_periods(minutes, key, site.timezone) for key in of_samples if key[1] == pollutant]
        longest = max(own, key=lambda periods: periods.lengths_s.mean()) if own else for_logs
        if longest is not None:
            pollutants.setdefault(longest, []).append(pollutant)

    capture_pct = site.analysis.min_capture_pct
    sets = []
    for periods, names in pollutants.items():
        means = means_over(minutes, periods, capture_pct, of_samples)
        sets.append(SampleSet(names, means, traffic_over(counts, periods, capture_pct)))
    return sets


def on_the_clock(minutes: Minutes, sets: list[SampleSet], site: Site) -> tuple[Minutes, pl.DataFrame]:
    """The series that are in no sample set, and their means over the clock's intervals.

    Args:
        minutes: All series.
        sets: From `sample_sets`.
        site: Gives the clock, its intervals and the least data capture.
    """
    taken = set(chain.from_iterable(sample_set.pollutants for sample_set in sets))
    others = _SeriesSubset(minutes, [(station, channel) for station, channel in minutes if channel not in taken])
    return others, interval_means(others, site.analysis.interval_min, site.analysis.min_capture_pct, site.timezone)
