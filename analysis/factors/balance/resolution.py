"""How fine the campaign's inputs are. No fit may be finer than the coarsest of them."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import polars as pl

from ...measurements.averaging import split_by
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
    counts = counts[counts > 0]
    if len(counts) < MIN_COUNTS_FOR_A_MULTIPLE or not np.allclose(counts, counts.round(), rtol=0, atol=1e-6):
        return 1
    distinct = np.unique(counts.round().astype(np.int64))
    return int(np.gcd.reduce(distinct)) if len(distinct) >= MIN_DISTINCT_COUNTS else 1


def _held_min(counter: pl.DataFrame) -> float:
    """For how long the counts stay the same, for the median vehicle. An hourly total may be written every minute."""
    times, slot_of_row = np.unique(counter["time"].to_physical().to_numpy(), return_inverse=True)
    count, step_s = counter["count"].to_numpy(), np.zeros(len(times))
    np.maximum.at(step_s, slot_of_row, counter["span_s"].to_numpy())
    fingerprint = np.bincount(slot_of_row, count * (counter["vehicle_type"].hash() % 997 + 1).to_numpy())
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(fingerprint)) > 1e-9 * fingerprint[1:]))
    # Counts that never change have no step to be seen.
    spans_s = (np.add if len(starts) >= MIN_DISTINCT_COUNTS else np.maximum).reduceat(step_s, starts)
    vehicles = np.add.reduceat(np.bincount(slot_of_row, count), starts)
    return float(np.quantile(spans_s, 0.5, weights=vehicles, method="inverted_cdf")) / 60


def count_resolution(counts: pl.DataFrame, traffic: pl.DataFrame, sampled_blocks: frozenset[str]) -> Resolution:
    """From the step of the counts, and from signs that they are samples: stated, scaled up, or partly counted."""
    counted_share = traffic.filter("complete").select(pl.median("capture_pct") / 100).item() or 1.0
    is_sampled, span_min = counted_share < SAMPLE_BELOW_SHARE, 1.0
    for (block, *_), counter in split_by(counts, "block", "direction", "lane").items():
        if counter["count"].sum():
            span_min = max(span_min, _held_min(counter))
            is_sampled |= block in sampled_blocks or common_multiple(counter["count"].to_numpy()) > 1
    return Resolution(round(span_min), Limit.SAMPLED_COUNTS if is_sampled else Limit.COUNT_STEP)
