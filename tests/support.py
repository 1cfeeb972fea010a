"""Small campaigns whose right answers follow by hand, and ways to run them."""

import csv
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data in ../shared is absent")
COMMAND = [sys.executable, "-m", "tunnelef.pipelines"]
START = datetime(2023, 6, 18)

# With 100 m2, 5 m/s and 1,000 m between the stations, the rise in mg/m3 is (g/km per hour) / 1,800.
CARS = [10, 14, 6, 12, 4, 16]
TRUCKS = [2, 1, 5, 4, 6, 3]
TRUE_G_KM = {"gasoline": 0.9, "diesel": 2.4}
CAMPAIGN = """\
name = "steady"
timezone = "Asia/Shanghai"

[tunnel]
length_m = 3000
area_m2 = 100
gradient_pct = 1
altitude_m = 400
temperature_c = 20

[stations]
A = 1000
B = 2000

[[logs]]
files = "A*.csv"
station = "A"
channels.co = { column = "CO", unit = "mg/m3" }

[[logs]]
files = "B*.csv"
station = "B"
channels.co = { column = "CO", unit = "mg/m3" }
channels.air_speed = { column = "wind", unit = "m/s" }

[[traffic]]
files = "traffic*.csv"
speed_kmh = 60
counts = { car_gasoline = "cars", heavy_truck_diesel = "trucks", car_electric = "ev" }
"""
DESIGN = """
[design]
year = 2023
speeds_kmh = [60]
flow_veh_h = { car_gasoline = 600, heavy_truck_diesel = 200 }
"""


def stamps(count, step_s=60, start=START):
    return [start + timedelta(seconds=step_s * i) for i in range(count)]


def write_csv(path, header, rows):
    """With the same bytes on every system, since the releases' warehouses know these logs by their hashes."""
    path.write_bytes("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]).encode())
    return path


def steady_campaign(folder, extra=""):
    """Six hours in which each hour is exactly in steady state."""
    folder.mkdir(parents=True, exist_ok=True)
    times = stamps(360)
    upstream = [round(1 + 0.01 * (i % 7), 2) for i in range(360)]
    rise = [60 * (0.9 * CARS[t.hour] + 2.4 * TRUCKS[t.hour]) / 1800 for t in times]
    write_csv(folder / "A.csv", ["time", "CO"], zip(times, upstream, strict=True))
    write_csv(
        folder / "B.csv",
        ["time", "CO", "wind"],
        [(t, round(a + r, 9), 5.0) for t, a, r in zip(times, upstream, rise, strict=True)],
    )
    write_csv(
        folder / "traffic.csv", ["time", "cars", "trucks", "ev"], [(t, CARS[t.hour], TRUCKS[t.hour], 1) for t in times]
    )
    (folder / "campaign.toml").write_text(CAMPAIGN + extra, encoding="utf-8")
    return folder / "campaign.toml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def factor(results, vehicle_class, pollutant="co", method="hourly"):
    rows = results.tables["emission_factors"].filter(method=method, pollutant=pollutant, vehicle_class=vehicle_class)
    return rows.row(0, named=True)


def assert_true_factors(results):
    assert {c: factor(results, c)["ef_g_per_km"] for c in TRUE_G_KM} == pytest.approx(TRUE_G_KM, rel=1e-6)


def notes_of(results):
    return "\n".join(results.tables["notes"]["text"])


def snapshot(folder):
    """Every file's bytes, but for the empty files that hold locks."""
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file() and p.suffix != ".lock"}
