"""Whether two campaigns hold the same measurement, whatever their files and stations are called."""

import polars as pl

from ..gases import IS_POLLUTANT

# Two tunnels may share a background station, which is half of their readings. These shares are ours.
SAME_READINGS_SHARE, SAME_TIME_SHARE = 0.9, 0.2


def _readings(intervals: pl.DataFrame) -> pl.DataFrame:
    measured = intervals.filter(IS_POLLUTANT, ~pl.col("derived"), pl.col("value").is_not_null())
    return measured.select("channel", "time", pl.col("value").round_sig_figs(7))


def share_a_measurement(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    """From their `intervals`: a good part of either falls in the other's time, and there its means are the other's."""
    one, other = _readings(one), _readings(other)
    for ours, theirs in ((one, other), (other, one)):
        together = ours.join(theirs, on=["channel", "time"], how="semi")
        alike = together.join(theirs, on=ours.columns, how="semi")
        if together.height > SAME_TIME_SHARE * ours.height and alike.height >= SAME_READINGS_SHARE * together.height:
            return True
    return False
