"""Method `parcel` on a tunnel worked out independently of the product's simulator.

Here each vehicle's plume is laid down exactly, in the frame of the moving air, with no dispersion and no scatter.
"""

import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from support import CAMPAIGN, START, edit, factor, notes_of, stamps, steady_campaign, write_csv

import tunnelef.pipelines as tunnelef
from tunnelef.analysis.factors.parcel.tracing import SLOW_LOGS, TrafficStream, TunnelFlow, trace

MINUTES, LENGTH_M, AREA_M2, SPEED_M_S = 2880, 3000.0, 100.0, 60 / 3.6
TRUE = {"gasoline": 0.9, "diesel": 2.4}


def laid_down(air_m_s, entries_s, way, station_m):
    """Each second's count of plumes at a station, each weighted by V / |V - v|."""
    seconds = np.arange(len(air_m_s))
    moved = np.cumsum(air_m_s)
    level = np.zeros(len(seconds))
    for entry in entries_s:
        drive = np.arange(int(entry), min(int(entry + LENGTH_M / SPEED_M_S), len(seconds)))
        at_m = (drive - entry) * SPEED_M_S if way > 0 else LENGTH_M - (drive - entry) * SPEED_M_S
        labels, weight = way * (at_m - moved[drive]), SPEED_M_S / np.abs(way * SPEED_M_S - air_m_s[drive])
        later = seconds[drive[0] : drive[0] + 3000]
        wanted = way * (station_m - moved[later])
        level[later] += np.interp(wanted, labels, weight, 0, 0) * (np.interp(wanted, labels, drive) <= later)
    return level.reshape(-1, 60).mean(axis=1) / AREA_M2


def tunnel(folder, sign=1, ways=(1,), stations=(("A", 1000), ("B", 2000))):
    rng, t = np.random.default_rng(7), np.arange(MINUTES * 60)
    air = sign * (3 + np.sin(t / 9000) + 0.4 * np.sin(t / 1700))
    daily = 1 + 0.7 * np.sin(np.arange(MINUTES) / 1440 * 2 * np.pi)
    levels = {name: np.ones(MINUTES) for name, _ in stations}
    for way in ways:
        counts = {"gasoline": rng.poisson(1.5 * daily), "diesel": rng.poisson(0.7, MINUTES)}
        for fuel, count in counts.items():
            entries = np.repeat(np.arange(MINUTES) * 60.0, count) + rng.uniform(0, 57, count.sum())
            for name, at_m in stations:
                levels[name] += TRUE[fuel] * laid_down(air, entries, way, at_m)
        rows = zip(stamps(MINUTES), *counts.values(), [0] * MINUTES, strict=True)
        write_csv(folder / ("traffic.csv" if way > 0 else "reverse.csv"), ["time", "cars", "trucks", "ev"], rows)
    for name, level in levels.items():
        pl.DataFrame(
            {"time": stamps(MINUTES), "CO": level.round(4), "wind": air.reshape(-1, 60).mean(axis=1).round(3)}
        ).write_csv(folder / f"{name}.csv")
    (folder / "campaign.toml").write_text(CAMPAIGN)
    return folder / "campaign.toml"


@pytest.fixture
def plumes(tmp_path):
    return tunnel(tmp_path)


def change(path, *columns, keep=True, **named):
    pl.read_csv(path, try_parse_dates=True).with_columns(*columns, **named).filter(keep).write_csv(path)


def add(campaign, text):
    campaign.write_text(campaign.read_text() + text)


def assert_recovered(results, rel=0.03, method="parcel"):
    assert {c: factor(results, c, method=method)["ef_g_per_km"] for c in TRUE} == pytest.approx(TRUE, rel=rel)


def check(results, name):
    return results.tables["diagnostics"].filter(check=name).row(0, named=True)


def test_vehicles_met_against_the_air_by_hand():
    """1,200 m at 4 m/s take 5 minutes, in which 10 vehicles a minute emit into the parcel: X = 50."""
    stream = TrafficStream(0.0, -1, np.full(100, 1200.0), np.full((100, 1), 10.0))
    parcels = trace(TunnelFlow(np.full(100, 240.0), [stream]), 500, 1700, 0, 0.5)
    middle = parcels.arrival_min == 50
    assert (parcels.departure_min[middle][0, 2], parcels.vehicles_met[middle].item()) == pytest.approx((45.5, 50))


def test_factors_budget_and_held_out_days(plumes):
    results = tunnelef.run(plumes)
    assert_recovered(results)
    assert results.tables["diagnostics"]["passed"].all() and results.tables["flags"].is_empty()
    assert results.tables["held_out_days"]["error_pct"].abs().max() < 2
    assert_recovered(results, method="auto")
    assert 'method = "auto"' in (results.out / "parameters.toml").read_text(encoding="utf-8")
    diesel = factor(results, "diesel", method="parcel")
    budget = dict(
        results.tables["uncertainty_budget"]
        .filter(method="parcel", vehicle_class="diesel")
        .select("source", "half_width_g_per_km")
        .rows()
    )
    assert (budget["air_speed"], budget["area"]) == pytest.approx((0.24, 0.048), rel=0.03)
    # The level at B is twice the rise and that at A equals it, so 5% on each gives 5% of sqrt(2^2 + 1^2).
    assert budget["sensor_gain"] == pytest.approx(0.05 * 5**0.5 * 2.4, rel=0.25)
    assert diesel["total_high"] - diesel["ef_g_per_km"] == pytest.approx(np.hypot.reduce(list(budget.values())))


def test_an_offset_is_removed_and_reported(plumes):
    change(plumes.parent / "B.csv", pl.col("CO") + 0.1)
    results = tunnelef.run(plumes)
    assert_recovered(results)
    assert (check(results, "offset")["value"], check(results, "offset")["passed"]) == (
        pytest.approx(0.1, rel=0.05),
        False,
    )
    assert factor(results, "fleet")["ef_g_per_km"] > 1.3 * factor(results, "fleet", method="parcel")["ef_g_per_km"]


@pytest.mark.parametrize(
    ("file", "minutes", "station"), [("A.csv", 60, "A"), ("A.csv", -7, "A"), ("traffic.csv", 10, None)]
)
def test_a_wrong_clock_is_found(plumes, file, minutes, station):
    change(plumes.parent / file, pl.col("time") + timedelta(minutes=minutes))
    results = tunnelef.run(plumes)
    assert (check(results, "clock_shift")["station"], check(results, "clock_shift")["value"]) == (station, -minutes)
    assert_recovered(results)


def test_two_way_traffic_against_the_air(tmp_path):
    file = tunnel(tmp_path, sign=-1, ways=(1, -1))
    add(
        file,
        "[[traffic]]" + CAMPAIGN.split("[[traffic]]")[1].replace("traffic*", "reverse") + 'direction = "reverse"\n',
    )
    assert_recovered(tunnelef.run(file))


def test_a_third_station_fills_in_for_a_gap(tmp_path):
    file = tunnel(tmp_path, stations=(("A", 1000), ("B", 2000), ("C", 2700)))
    change(tmp_path / "C.csv", keep=pl.col("time").dt.day() == 18)
    edit(file, "B = 2000", "B = 2000\nC = 2700")
    add(file, '[[logs]]\nfiles = "C.csv"\nstation = "C"\nchannels.co = { column = "CO", unit = "mg/m3" }\n')
    results = tunnelef.run(file)
    assert_recovered(results)
    assert factor(results, "diesel", method="parcel")["points"] > 0.95 * MINUTES / 3
    assert results.tables["stretch_factors"].select("station_a", "station_b").rows() == [("A", "B"), ("B", "C")]


def test_counts_coarser_than_the_logs(plumes):
    path = plumes.parent / "traffic.csv"
    pl.read_csv(path, try_parse_dates=True).group_by(
        pl.col("time").dt.truncate("15m"), maintain_order=True
    ).sum().write_csv(path)
    assert_recovered(tunnelef.run(plumes), rel=0.12)


def test_faults_are_flagged_kept_and_left_out_of_the_fit(plumes):
    row, co = pl.int_range(pl.len()), pl.col("CO")
    change(
        plumes.parent / "A.csv",
        pl.when(row.is_between(600, 719))
        .then(1.5)
        .when(row == 1000)
        .then(40.0)
        .when(row == 1100)
        .then(-50.0)
        .otherwise(co)
        .alias("CO"),
    )
    results = tunnelef.run(plumes)
    assert dict(results.tables["flags"].select("flag", "minutes").rows()) == {
        "stuck": 120,
        "spike": 1,
        "out_of_range": 1,
    }
    assert tunnelef.sql("select count(*) from minutes where station = 'A'", warehouse=results.out).item() == MINUTES
    assert_recovered(results)


def test_a_coarse_sensor_is_not_stuck_but_its_rise_is_too_small(plumes):
    for name in "AB":
        change(plumes.parent / f"{name}.csv", (pl.col("CO") * 2).round() / 2)
    results = tunnelef.run(plumes)
    assert "stuck" not in results.tables["flags"]["flag"] and not check(results, "rise_in_steps")["passed"]


def test_calibration_section_factor_and_an_excluded_period(plumes):
    spoilt = pl.col("time").dt.hour().is_between(8, 11) & (pl.col("time").dt.day() == 18)
    change(
        plumes.parent / "B.csv",
        (pl.when(spoilt).then(pl.col("CO") * 1.3).otherwise("CO") - 0.2) / 1.25,
        pl.col("wind") / 0.8,
    )
    edit(
        plumes,
        'station = "B"\nchannels.co = { column = "CO"',
        'station = "B"\nchannels.co = { gain = 1.25, offset = 0.2, column = "CO"',
    )
    add(
        plumes,
        "[analysis]\nair_speed_factor = 0.8\nfit_offset = false\nexclude = "
        "[{ start = 2023-06-18 08:00:00, end = 2023-06-18 12:00:00 }]\n",
    )
    results = tunnelef.run(plumes)
    assert_recovered(results)
    assert_recovered(results, 0.12, "hourly")
    assert results.tables["balance"].filter(status="excluded").height == 4


def test_colocation_matches_the_sensors(plumes):
    beside = pl.read_csv(plumes.parent / "A.csv")["CO"]
    early = pl.col("time") < START + timedelta(hours=4)
    change(plumes.parent / "B.csv", (pl.when(early).then(beside).otherwise("CO") * 0.9 + 0.3).alias("CO"))
    add(
        plumes,
        "[analysis]\nfit_offset = false\ncolocation = "
        '{ start = 2023-06-18, end = 2023-06-18 04:00:00, reference = "A" }\n',
    )
    results = tunnelef.run(plumes)
    assert "multiplied by 1.111" in notes_of(results)
    assert_recovered(results)


def test_named_classes_and_the_non_negative_fit(plumes):
    """A class that in truth takes CO away: its counts are the cars' of a different day."""
    traffic = plumes.parent / "traffic.csv"
    change(traffic, ev=pl.col("cars"), cars=pl.col("cars") + pl.col("cars").reverse())
    change(traffic, ev=pl.col("ev").reverse())
    add(
        plumes,
        '[analysis.classes]\nlight = ["car_gasoline"]\nheavy = ["heavy_truck_diesel"]\nother = ["car_electric"]\n',
    )
    results = tunnelef.run(plumes)
    other = factor(results, "other", method="parcel")
    assert (other["ef_g_per_km"], other["ef_nonnegative_g_per_km"], other["status"]) == (
        pytest.approx(-0.9, rel=0.05),
        0,
        "negative estimate",
    )
    assert factor(results, "heavy", method="parcel")["vif"] > 1 and "non-negative fit" in notes_of(results)


def test_hourly_logs_fall_back_and_say_so(tmp_path):
    file = steady_campaign(tmp_path, '[analysis]\nmethod = "parcel"\n')
    for name in "AB":
        path = tmp_path / f"{name}.csv"
        pl.read_csv(path, try_parse_dates=True).group_by(
            pl.col("time").dt.truncate("1h"), maintain_order=True
        ).mean().write_csv(path)
    results = tunnelef.run(file)
    assert factor(results, "diesel", method="parcel")["status"] == SLOW_LOGS
    fallback = results.tables["notes"].filter(code="fallback_method_used")["values"].item()
    assert json.loads(fallback) == {"pollutants": "CO", "method": "hourly", "wanted": "parcel"}
    assert 'method = "hourly"' in (results.out / "parameters.toml").read_text(encoding="utf-8")


def test_carbon_balance_needs_no_anemometer(tmp_path):
    """CO2 rises 100 times as much as CO by volume, so CO is 28.01 / (101 * 12.011) of the carbon by mass."""
    file = steady_campaign(tmp_path)
    for name in "AB":
        change(tmp_path / f"{name}.csv", CO2=400 + 100 * pl.col("CO"))
    edit(file, 'channels.air_speed = { column = "wind", unit = "m/s" }\n', "")
    edit(file, 'unit = "mg/m3" }', 'unit = "ppm" }\nchannels.co2 = { column = "CO2", unit = "ppm" }')
    row = tunnelef.run(file).tables["fuel_factors"].row(0, named=True)
    assert row["ef_g_per_kg"] == pytest.approx(856 * 28.010 / (101 * 12.011))
