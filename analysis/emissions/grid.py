"""A campaign's frames as the arrays over one grid of minutes that the parcel method works on."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from .averaging import MINUTE_US, split_by
from .flags import step_of
from .parcels import Flow, Stream, bridged
from .site import Site

MAX_LOG_SPAN_S = 600
BRIDGED_MINUTES = 5
SPEED_WINDOW_MIN = 15


class Unsupported(Exception):
    """The campaign cannot support the parcel method; the message is the `status` that says why."""


SLOW_LOGS = "the logs are slower than one reading in 10 minutes"
NO_SPEED = "the traffic's speed is not given"
NO_ENTRY = "reverse traffic needs the tunnel's length or its counter's position"
NO_OVERLAP = "the counts and the logs do not overlap in time"


@dataclass(frozen=True)
class Sensor:
    """Minute means in mg/m3, the sensor's step in that unit, and how many minutes a reading lasts."""

    values: np.ndarray
    step: float
    span_min: int


@dataclass(frozen=True)
class Grid:
    start: datetime
    length: int
    site: Site

    def times(self, minutes: np.ndarray) -> pl.Series:
        offsets = pl.Series("time", minutes * MINUTE_US, pl.Int64).cast(pl.Duration("us"))
        return offsets.to_frame().select(pl.col("time") + self.start).to_series()

    def _filled(self, rows: pl.DataFrame, value: pl.Expr) -> np.ndarray:
        """Each row's value in every minute of its span."""
        found = rows.select(
            first=(pl.col("time") - self.start).dt.total_minutes(), span=pl.col("span_s") // 60, value=value
        )
        first, span, values = found["first"].to_numpy(), found["span"].to_numpy().astype(int), found["value"].to_numpy()
        if span.max(initial=1) > 1:
            within = np.arange(span.sum()) - np.repeat(np.cumsum(span) - span, span)
            first, values = np.repeat(first, span) + within, np.repeat(values, span)
        filled, inside = np.full(self.length, np.nan), (first >= 0) & (first < self.length)
        filled[first[inside]] = values[inside]
        return filled

    def _sound(self, rows: pl.DataFrame, column: str) -> np.ndarray:
        """A logged series without its flagged minutes and the excluded periods."""
        rows = rows.filter(pl.col("flag").is_null(), pl.col("span_s") <= MAX_LOG_SPAN_S)
        return self._filled(rows, pl.col(column))

    def sensor(self, rows: pl.DataFrame) -> Sensor:
        span_s = rows.select(pl.median("span_s")).item()
        if span_s > MAX_LOG_SPAN_S:
            raise Unsupported(SLOW_LOGS)
        per_unit = rows.head(20_000).select(pl.col("mass_mg_m3").abs().sum() / pl.col("value").abs().sum()).item()
        return Sensor(
            self._sound(rows, "mass_mg_m3"), step_of(rows) * float(np.nan_to_num(per_unit)), round(span_s / 60)
        )

    def _air_m_min(self, rows: pl.DataFrame) -> np.ndarray:
        if rows.select(pl.min("span_s")).item() > MAX_LOG_SPAN_S:
            raise Unsupported(SLOW_LOGS)
        each = np.array(
            [bridged(self._sound(own, "value"), BRIDGED_MINUTES) for own in split_by(rows, "station").values()]
        )
        known = np.isfinite(each).sum(axis=0)
        air = np.where(known, np.nansum(each, axis=0), np.nan) / np.maximum(known, 1)
        for start, end in self.site.excluded():
            first, last = ((moment - self.start) / timedelta(minutes=1) for moment in (start, end))
            air[max(0, int(first)) : max(0, int(np.ceil(last)))] = np.nan
        return air * 60 * self.site.analysis.air_speed_factor

    def _stream(self, rows: pl.DataFrame, classes: dict[str, list[str]]) -> Stream:
        """One direction and lane. A count coarser than a minute is spread evenly over its span."""
        rate = 60 * pl.col("count") / pl.col("covered_s")
        rows = rows.filter(pl.col("covered_s") >= pl.col("span_s") / 2)
        by_type = {str(t): self._filled(own, rate) for (t,), own in split_by(rows, "vehicle_type").items()}
        groups = [*classes.values(), list(by_type)]
        counts = np.column_stack(
            [sum((by_type[t] for t in types if t in by_type), np.zeros(self.length)) for types in groups]
        )
        timed = rows.drop_nulls("speed_kmh").filter(pl.col("count") > 0)
        if timed.is_empty():
            raise Unsupported(NO_SPEED)
        timed = timed.group_by("time", maintain_order=True).agg(
            pl.max("span_s"), weight=pl.sum("count"), moved=(pl.col("count") * pl.col("speed_kmh")).sum()
        )
        weight, moved = (
            np.convolve(np.nan_to_num(self._filled(timed, pl.col(c))), np.ones(SPEED_WINDOW_MIN), "same")[: self.length]
            for c in ("weight", "moved")
        )
        usual_kmh = timed.select(pl.sum("moved") / pl.sum("weight")).item()
        speed_kmh = np.where(weight > 0, moved / np.maximum(weight, 1e-9), usual_kmh)
        direction = 1 if rows["direction"][0] == "forward" else -1
        position_m = rows["position_m"][0]
        if position_m is None:
            position_m = 0.0 if direction > 0 else self.site.tunnel.total_length_m
        if position_m is None:
            raise Unsupported(NO_ENTRY)
        return Stream(position_m, direction, speed_kmh * 1000 / 60, counts)

    def flow(self, air: pl.DataFrame, counts: pl.DataFrame, classes: dict[str, list[str]]) -> Flow:
        streams = [
            self._stream(rows, classes)
            for rows in split_by(counts, "direction", "lane").values()
            if rows["count"].sum()
        ]
        if not streams:
            raise Unsupported(NO_OVERLAP)
        return Flow(self._air_m_min(air), streams, self.site.tunnel.total_length_m)


def grid_over(air: pl.DataFrame, counts: pl.DataFrame, site: Site) -> Grid:
    """The whole hours in which both the air speed and the traffic are known."""
    end = pl.col("time") + pl.duration(seconds=pl.col("span_s").cast(pl.Int64), time_unit="us")
    spans = [frame.select(pl.min("time"), end=end.max()).row(0) for frame in (air, counts)]
    start, last = max(span[0] for span in spans).replace(minute=0), min(span[1] for span in spans)
    if last - start < timedelta(hours=1):
        raise Unsupported(NO_OVERLAP)
    return Grid(start, (last - start) // timedelta(minutes=1), site)
