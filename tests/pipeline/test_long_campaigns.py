"""A long campaign is worked through in pieces, and no result may show where they were cut."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from analysed import analysed, count_frame, log_frame
from faults import with_faults
from field_tunnel import simulate_truth
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from tunnelef.analysis.common.arrays import utc_times
from tunnelef.analysis.common.errors import InputError
from tunnelef.analysis.common.sums import ordered_mean
from tunnelef.analysis.domain.site import Site
from tunnelef.analysis.domain.tunnel import Tunnel
from tunnelef.analysis.factors.parcel import rises
from tunnelef.analysis.measurements.averaging import Periods
from tunnelef.analysis.measurements.traffic import CounterSettings, block_counts, by_stream, joined_counts
from tunnelef.ingest.series import counters
from tunnelef.warehouse import store

MONTH_END = datetime(2024, 2, 1, tzinfo=UTC)


def test_the_air_is_traced_alike_in_windows_through_a_gap_and_a_reversal(monkeypatch):
    records = with_faults(simulate_truth(5, False, False), (), 5)
    tunnel, air_m_s = records.truth.tunnel, records.air_m_s.copy()
    air_m_s[600:1900] = np.nan  # Longer than a window with its margins.
    air_m_s[2100:2300] *= -1  # Across the edge at 2,160.
    logs = [log_frame(log["co"], name, "co", "mg/m3").drop_nulls() for name, log in records.levels_mg_m3.items()]
    logs.append(log_frame(air_m_s, "B", "air_speed", "m/s").drop_nulls())
    # A steady speed, since each window takes its own usual one.
    counts = count_frame(records.counts, np.full(len(air_m_s), 70.0))
    site = Site(Tunnel(length_m=tunnel.length_m, area_m2=tunnel.area_m2), tunnel.stations_m)

    whole = analysed(logs, counts, site)
    monkeypatch.setattr(rises, "WINDOW_MIN", 360)
    monkeypatch.setattr(rises, "MARGIN_MIN", 240)
    in_windows = analysed(logs, counts, site)

    assert whole["parcel_residuals"].height > 40
    for name in ("parcel_residuals", "emission_factors"):
        assert_frame_equal(in_windows[name], whole[name], rel_tol=1e-6)


def counted(readings, step_s, is_long=False):
    """`readings` are (lane, label, seconds from the month's end, count)."""
    rows = pl.DataFrame(
        {
            "row": line,
            "time": MONTH_END + timedelta(seconds=seconds),
            "station": f"traffic[1] | forward | {lane} | {label}",
            "count": float(count),
        }
        for line, (lane, label, seconds, count) in enumerate(readings, 2)
    ).with_columns(file=pl.lit("counts.csv", pl.Categorical), unit=pl.lit("vehicles"), step_s=float(step_s), speed=60.0)
    types = {"cars": "car_gasoline", "trucks": "heavy_truck_diesel"}
    counter = CounterSettings("traffic[1]", types, is_long, False, None, None, 10, False)
    streams, notes = block_counts(rows["station"], lambda some: rows.filter(pl.col("station").is_in(some)), counter)
    return joined_counts([streams]), notes


def test_a_minute_whose_first_count_starts_in_the_month_before():
    """Counts of 20 s from 23:58:55. Each belongs to the minute that holds its middle: 1+2+3, then 4+5+6."""
    counts, _ = counted([("", "cars", -65 + 20 * i, i + 1) for i in range(6)], step_s=20)
    assert counts.select("time", "count", "covered_s").rows() == [
        (MONTH_END - timedelta(minutes=1), 6, 60),
        (MONTH_END, 15, 60),
    ]


def test_omitted_zeros_are_counted_over_all_lanes():
    cars = [(lane, "cars", 60 * minute, 5) for lane in (1, 2) for minute in range(3)]
    counts, (remark,) = counted([*cars, (1, "trucks", 60, 2)], step_s=60, is_long=True)
    assert counts.filter(vehicle_type="heavy_truck_diesel")["count"].to_list() == [0, 2, 0, 0, 0, 0]
    assert remark.message.arguments["count"] == "5"


def test_a_change_of_step_is_found_in_rows_out_of_order():
    seconds = [300, 0, 600, 900, 960]
    with pytest.raises(InputError, match=r"line 6.*60 s apart here, but 300 s"):
        counted([("", "cars", at, 1) for at in seconds], step_s=300)


@pytest.mark.parametrize("lanes", ["111", "121", "212"])
def test_a_label_that_comes_back_is_not_stored_as_the_only_one(lanes):
    """Polars takes the least and the greatest text from the ends of a column that it holds to be sorted."""
    day = pl.DataFrame({"time": [MONTH_END] * 3})
    table = pl.concat(day.with_columns(lane=pl.lit(lane)) for lane in lanes)
    assert "".join(store.frame_of(store.parquet_bytes(table))["lane"]) == "".join(3 * lane for lane in lanes)


def test_streams_come_back_whole_from_many_row_groups_in_any_order(monkeypatch):
    monkeypatch.setattr(store, "GROUP_ROWS", 7)
    kinds = ["car_gasoline"] * 20 + ["bus_diesel"] * 9 + ["car_gasoline"] * 3
    table = pl.DataFrame(
        {
            "time": [MONTH_END + timedelta(minutes=i) for i in range(32)],
            "vehicle_type": kinds,
            "speed_kmh": [50.0] * 31 + [None],
        }
    ).with_columns(direction=pl.lit("forward"), lane=pl.lit(""))
    streams = by_stream(pl.scan_parquet(io.BytesIO(store.parquet_bytes(table))))
    assert [stream.vehicle_type for stream in streams] == ["car_gasoline", "bus_diesel"]
    for stream, rows in streams.items():
        assert_frame_equal(rows.collect(), table.filter(vehicle_type=stream.vehicle_type))


@given(
    st.lists(st.tuples(st.integers(-5, 45), st.sampled_from([1, 1, 1, 5, 12])), min_size=1, max_size=8), st.booleans()
)
def test_each_minute_of_a_row_is_summed_into_its_own_period(rows, in_order):
    """Rows that each lie within a period take a shorter way. The periods have a gap."""
    rows = sorted(rows) if in_order else rows
    edges_min = [(0, 10), (10, 20), (30, 40)]
    periods = Periods(*np.array(edges_min).T * 60_000_000)
    starts_min, spans_min = np.array(rows).T
    frame = pl.DataFrame({"time": utc_times(starts_min * 60_000_000), "span_s": 60.0 * spans_min})
    minutes = [minute for start, span in rows for minute in range(start, start + span)]
    expected = {start: sum(start <= minute < end for minute in minutes) for start, end in edges_min}

    parts = periods.spread(frame)
    found_min = parts.sums(parts.parts_of(frame["span_s"]) * parts.share) / 60
    found = dict(zip((parts.starts_us // 60_000_000).tolist(), found_min, strict=True))
    assert found == pytest.approx({start: count for start, count in expected.items() if count})


RUNS = st.lists(st.tuples(st.sampled_from([0, 0, 1, 30]), st.integers(1, 8)), min_size=1, max_size=6)


@given(RUNS, RUNS, st.sampled_from(["1", "2"]))
def test_the_quick_look_for_dead_counters_misses_nothing(cars, trucks, lane_of_trucks):
    def frame(runs, stream):
        times = utc_times(np.arange(24) * 300_000_000)
        counts = np.resize(np.repeat(*np.array(runs).T), 24).astype(float)
        return pl.DataFrame({"row": range(24), "station": stream, "utc": times, "time": times, "count": counts})

    frames = [frame(cars, "t | forward | 1 | cars"), frame(trucks, f"t | forward | {lane_of_trucks} | trucks")]

    def outcome():
        dead = counters.DeadCounters()
        marked, notes = dead.without_dead_spells(frames, 300.0, 1.0, "a.csv")
        return [each.rows() for each in marked], notes, dead

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(counters, "_may_have_spells", lambda *_: True)
        assert outcome() == quick


def test_a_mean_over_groups_is_the_same_every_time():
    """Polars' own differs in its last digit, in about a third of such runs."""
    values = np.random.default_rng(0).random(2400)
    frame = pl.DataFrame({"hour": np.arange(2400) // 21, "value": values})
    expected = [sum(hour.tolist(), 0.0) / len(hour) for hour in np.split(values, range(21, 2400, 21))]
    by_hour = frame.group_by("hour", maintain_order=True)
    (means,) = {tuple(by_hour.agg(ordered_mean(pl.col("value")))["value"]) for _ in range(40)}
    assert means == pytest.approx(expected, rel=1e-14)
