"""Made-up files of 42 kinds that were misread or refused, with their right answers in `cases/expected.csv`."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest
from reading import log, read, traffic
from support import read_csv

import tunnelef.pipelines as tunnelef
from tunnelef.ingest.campaign.campaign_file import load_campaign

CASES = Path(__file__).parent / "cases"
EXPECTED = {row["file"]: row for row in read_csv(CASES / "expected.csv")}
WITH_CAMPAIGN = [name for name in EXPECTED if (CASES / name).with_suffix(".toml").exists()]
# From the stored unit to that of the right answer.
SCALE = {"fault_value.csv": 1000, "header_separator.dat": 1000}
# NO2 at 20 C and 101.325 kPa: 46.0055 g/mol over 24.055 l/mol.
MG_M3_PER_PPM = 46.0055 / 24.055
# Their rows past the right ones have no time, and are set aside for that.
UNTIMED = {"dated_total.csv": 1, "elapsed_restart.csv": 10}


def assert_right(name, found):
    right, channel = EXPECTED[name], "speed" if name == "name_with_space.txt" else next(iter(found.chunks[0].sources))
    values = [
        value / (MG_M3_PER_PPM if (channel, chunk.sources[channel].unit) == ("no2", "mg/m3") else 1)
        for chunk in found.chunks
        for value in chunk.values[channel].drop_nulls()
    ]
    mean = found.mean_over_time(channel) if name == "on_change.csv" else sum(values) / len(values)
    assert sum(chunk.rows_read for chunk in found.chunks) - UNTIMED.get(name, 0) == int(right["rows"])
    assert found.span == (right["earliest"], right["latest"])
    assert mean * SCALE.get(name, 1) == pytest.approx(float(right["mean"]), rel=2e-5)


def tried(name):
    campaign = load_campaign((CASES / name).with_suffix(".toml"))
    return next(iter(campaign.blocks().values())), campaign.timezone


@pytest.mark.parametrize("name", [name for name in WITH_CAMPAIGN if name != "long_form.csv"])
def test_with_the_campaign_file_that_was_tried(name):
    assert_right(name, read(CASES / name, *tried(name)))


def test_the_value_column_of_many_tags_is_refused_and_each_remedy_works():
    with pytest.raises(tunnelef.InputError, match=re.escape('`where = { "VarName" = "CO" }`')):
        read(CASES / "long_form.csv", *tried("long_form.csv"))
    for block in (
        log("CO"),
        log("VarValue", where={"VarName": "CO"}),
        log("VarValue", of_channel={"where": {"VarName": "co"}}),
    ):
        assert_right("long_form.csv", read(CASES / "long_form.csv", block))


@pytest.mark.parametrize("name", [name for name in EXPECTED if name not in WITH_CAMPAIGN])
def test_with_no_setting(name):
    right, found = EXPECTED[name], tunnelef.inspect(CASES / name)
    assert (found["rows"], found["earliest"], found["latest"]) == (
        int(right["rows"]),
        right["earliest"],
        right["latest"],
    )
    assert found["channels"][right["channel"]]["mean"] == pytest.approx(float(right["mean"]), rel=2e-5)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_settings_that_inspect_prints_read_the_same(name):
    found = tunnelef.inspect(CASES / name)
    lines = found["lines"]
    assert lines["total"] == lines["table"] + lines["heading"] + lines["blank"]
    if (CASES / name).suffix in (".csv", ".txt", ".dat", ".ict"):
        assert lines["total"] == len((CASES / name).read_bytes().splitlines())
    again = tunnelef.inspect(CASES / name, **found["settings"])
    assert [again[key] for key in ("rows", "earliest", "latest", "channels")] == [
        found[key] for key in ("rows", "earliest", "latest", "channels")
    ]
    if name in WITH_CAMPAIGN and name != "long_form.csv":
        block, zone = tried(name)
        assert_right(
            name, read(CASES / name, type(block)(**block.model_dump(exclude_unset=True) | found["settings"]), zone)
        )


def test_the_second_run_of_a_restarted_clock_is_read_with_its_own_start():
    found = read(CASES / "elapsed_restart.csv", log(lines=[17, 26], started="2024-03-18 14:00:00"))
    assert found.span == ("2024-03-18 14:00:00", "2024-03-18 14:09:00")
    assert [value for _, value in found.series()][:2] == [11.1, 12.0]
    assert not found.warnings


def test_a_guess_can_be_forbidden():
    assert read(CASES / "counter_down.csv", traffic(detect_missing=False)).aside == []
    assert read(CASES / "hour_1_to_24.csv", traffic(stamp="start")).span[0] == "2024-03-18 01:00:00"
    assert read(CASES / "on_change.csv", log(held=False)).mean_over_time("co") == pytest.approx(7.94545, rel=1e-5)
    assert read(CASES / "stated_utc.csv", log(timezone="UTC+8")).span[0] == "2024-03-18 01:00:00"
    assert read(CASES / "running_total.csv", traffic("cars (cumulative)", running_totals=False)).series()[-1][1] == 933


def drafted(tmp_path, name):
    shutil.copy(CASES / name, tmp_path)
    text = tunnelef.init(tmp_path).read_text(encoding="utf-8")
    draft = tomllib.loads(text)
    channels = {key: channel["column"] for block in draft.get("logs", []) for key, channel in block["channels"].items()}
    return channels | {key: names for block in draft.get("traffic", []) for key, names in block["counts"].items()}


@pytest.mark.parametrize(
    ("name", "right"),
    [
        (
            "init_double_count.csv",
            {
                "car_gasoline": ["cars_and_taxis"],
                "heavy_truck_diesel": ["hgvs_2_rigid_axle"],
                "trailer_diesel": ["hgvs_5_articulated_axle"],
            },
        ),
        ("init_double_count_2.csv", {"car_gasoline": ["cars"], "heavy_truck_diesel": ["trucks"]}),
        ("init_wrong_column.dat", {"co": "CO_Avg"}),
        ("init_wrong_column_2.csv", {"co2": "CO2", "temperature": "Ambient temperature"}),
        (
            "init_wrong_class.csv",
            {"car_gasoline": ["一型客车"], "light_truck_diesel": ["一型货车"], "trailer_diesel": ["六型货车"]},
        ),
        ("init_misses.txt", {"co2": "CO2concentration_ppm"}),
        ("long_form.csv", {"co": "CO", "extinction": "VI", "air_speed": "Wind"}),
        ("hours_as_columns.csv", {"co": "CO", "no2": "NO2", "temperature": "AMB_TEMP"}),
        (
            "two_row_header.xlsx",
            {
                "car_gasoline": ["客车 小型"],
                "bus_diesel": ["客车 大型"],
                "light_truck_diesel": ["货车 小型"],
                "heavy_truck_diesel": ["货车 大型"],
            },
        ),
        ("two_row_header_2.csv", {"nox": "FILL IN", "no2": "FILL IN"}),
        ("zip.zip", {"co": "CO"}),
        ("ames_icartt.ict", {"co": "CO", "no2": "NO2"}),
    ],
)
def test_init(tmp_path, name, right):
    assert drafted(tmp_path, name) == right


def test_init_takes_an_unknown_instrument_for_no_traffic(tmp_path):
    with pytest.raises(tunnelef.InputError, match=re.escape("init_wrong_class_2.csv: no known channel among tmoMass")):
        drafted(tmp_path, "init_wrong_class_2.csv")
