"""How fine the campaign's inputs are. No fit may be finer than the coarsest of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from zlib import crc32

import numpy as np
import polars as pl

from ...measurements.count_streams import Counts, by_lane
from .rises import BASE_BLOCK_MIN
from .terms import Scale

# Blocks twice as long as an input's step leave its blur to the timing terms. Past this, hourly means do as well.
MAX_SWING_BLOCK_MIN = 21
MIN_COUNTS_FOR_A_MULTIPLE, MIN_DISTINCT_COUNTS = 20, 5
# An interval counted for less than this share of its length is a sample.
SAMPLE_BELOW_SHARE = 0.75


class Limit(StrEnum):
    """What makes an input coarse."""

    COUNT_STEP = "count_step"
    SAMPLED_COUNTS = "sampled_counts"
    LOG_STEP = "log_step"
    SMOOTHED_LOG = "smoothed_log"
    UNTRACED = "untraced"


@dataclass(frozen=True)
class Resolution:
    """The coarsest input, and the time that one of its values spans."""

    span_min: int
    limit: Limit

    def block_min(self, scale: Scale) -> int:
        """The length of a fit's rows.

        >>> [Resolution(span, Limit.COUNT_STEP).block_min(Scale.SWINGS) for span in (1, 5)]
        [3, 12]
        """
        if scale is Scale.SWINGS:
            return BASE_BLOCK_MIN * int(np.ceil(2 * self.span_min / BASE_BLOCK_MIN))
        return 60 * int(np.ceil(self.span_min / 60))

    @property
    def scales(self) -> list[Scale]:
        if self.limit is Limit.SAMPLED_COUNTS:
            return [Scale.CYCLE]
        if self.limit is Limit.UNTRACED or self.block_min(Scale.SWINGS) > MAX_SWING_BLOCK_MIN:
            return [Scale.HOURS, Scale.CYCLE]
        return list(Scale)


def coarsest(*inputs: Resolution) -> Resolution:
    """The input that allows the fewest scales, with the longest span of all."""
    longest = max(inputs, key=lambda resolution: (-len(resolution.scales), resolution.span_min))
    return Resolution(max(resolution.span_min for resolution in inputs), longest.limit)


def common_multiple(counts: np.ndarray) -> int:
    """The whole number that divides every count, if there are too many counts for that to be chance; else 1.

    >>> common_multiple(np.arange(1.0, 30) * 4), common_multiple(np.array([4.0, 8, 12]))
    (4, 1)
    """
    values = pl.Series(counts).filter(counts > 0).unique().to_numpy()
    if (counts > 0).sum() < MIN_COUNTS_FOR_A_MULTIPLE or not np.allclose(values, values.round(), rtol=0, atol=1e-6):
        return 1
    distinct = np.unique(values.round().astype(np.int64))
    return int(np.gcd.reduce(distinct)) if len(distinct) >= MIN_DISTINCT_COUNTS else 1


def _held_min(counter: dict[str, pl.DataFrame]) -> float:
    """For how long the counts stay the same, for the median vehicle. An hourly total may be written every minute."""
    times = (
        pl.concat(rows["time"] for rows in counter.values()).sort().unique(maintain_order=True).to_physical().to_numpy()
    )
    step_s, fingerprint, passing = np.zeros((3, len(times)))
    for vehicle_type, rows in counter.items():
        slot, count = np.searchsorted(times, rows["time"].to_physical().to_numpy()), rows["count"].to_numpy()
        step_s[slot] = np.maximum(step_s[slot], rows["span_s"].to_numpy())
        fingerprint[slot] += count * (crc32(vehicle_type.encode()) % 997 + 1)
        passing[slot] += count
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(fingerprint)) > 1e-9 * fingerprint[1:]))
    # Counts that never change have no step to be seen.
    spans_s = (np.add if len(starts) >= MIN_DISTINCT_COUNTS else np.maximum).reduceat(step_s, starts)
    vehicles = np.add.reduceat(passing, starts)
    return float(np.quantile(spans_s, 0.5, weights=vehicles, method="inverted_cdf")) / 60


def _counters(counts: Counts) -> Iterator[tuple[str, dict[str, pl.DataFrame]]]:
    """For each lane and each block that counts it: the block, and its rows by vehicle type."""
    for streams in by_lane(counts).values():
        blocks = {block for rows in streams.values() for block in rows.select("block").unique().collect()["block"]}
        for block in blocks:
            yield (
                block,
                {
                    vehicle_type: rows.filter(block=block).select("time", "span_s", "count").collect()
                    for vehicle_type, rows in streams.items()
                },
            )


def count_resolution(counts: Counts, traffic: pl.DataFrame, sampled_blocks: frozenset[str]) -> Resolution:
    """From the step of the counts, and from signs that they are samples: stated, scaled up, or partly counted."""
    counted_share = traffic.filter("complete").select(pl.median("capture_pct") / 100).item() or 1.0
    is_sampled, span_min = counted_share < SAMPLE_BELOW_SHARE, 1.0
    for block, counter in _counters(counts):
        if any(rows["count"].sum() for rows in counter.values()):
            span_min = max(span_min, _held_min(counter))
            every_count = pl.concat(rows["count"] for rows in counter.values()).to_numpy()
            is_sampled |= block in sampled_blocks or common_multiple(every_count) > 1
    return Resolution(round(span_min), Limit.SAMPLED_COUNTS if is_sampled else Limit.COUNT_STEP)
