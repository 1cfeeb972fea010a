"""The published designs, run from `examples/`. Expected values are as printed."""

import pytest
from support import EXAMPLES

import tunnelef.pipelines as tunnelef


@pytest.fixture(scope="module")
def wuchiba(tmp_path_factory):
    return tunnelef.air(EXAMPLES / "wuchiba.toml", out=tmp_path_factory.mktemp("wuchiba")).tables["required_air"]


@pytest.fixture(scope="module")
def yanglin(tmp_path_factory):
    return tunnelef.air(EXAMPLES / "yanglin.toml", out=tmp_path_factory.mktemp("yanglin")).tables


@pytest.mark.parametrize(
    ("criterion", "speed_kmh", "printed_m3_s"),
    [
        ("co", 60, 263.1),
        ("co", 40, 394.7),
        ("co", 10, 493.0),
        ("visibility", 80, 871.5),
        ("visibility", 60, 615.7),
        ("visibility", 40, 522.0),
        ("air_change", 80, 475.6),
    ],
)
def test_wuchiba_design(wuchiba, criterion, speed_kmh, printed_m3_s):
    assert wuchiba.filter(criterion=criterion, speed_kmh=speed_kmh)["air_m3_s"].item() == pytest.approx(
        printed_m3_s, rel=0.004
    )


def test_wuchiba_is_governed_by_smoke_from_an_empty_cell(wuchiba):
    row = wuchiba.filter("design_value").row(0, named=True)
    assert (row["criterion"], row["speed_kmh"], row["evidence"]) == ("visibility", 80, "extrapolated")
    assert "f_iv_smoke" in row["rests_on"]


@pytest.mark.parametrize(
    ("pollutant", "vehicle_type", "printed_g_km", "last_digit"),
    [
        ("co", "car_gasoline", 4.95, 0.01),
        ("co", "heavy_truck_diesel", 4.95, 0.01),
        ("pm", "light_truck_diesel", 0.2968, 1e-4),
        ("pm", "heavy_truck_diesel", 1.1130, 1e-4),
    ],
)
def test_yanglin_table_5(yanglin, pollutant, vehicle_type, printed_g_km, last_digit):
    row = yanglin["design_emissions"].filter(
        code="jtg-2014", basis="code", speed_kmh=80, pollutant=pollutant, vehicle_type=vehicle_type
    )
    assert row["ef_g_per_km"].item() == pytest.approx(printed_g_km, abs=last_digit / 2)


@pytest.mark.parametrize(
    ("basis", "pollutant", "printed", "year_factor"),
    [
        ("code", "co", [10.5, 8.75, 8.75], 0.63),
        ("code", "pm", [7.40, 4.40, 2.90], 0.63),
        ("substituted", "co", [0.79, 0.66, 0.66], 1.0),
        ("substituted", "no2", [1.27, 0.76, 0.50], 1.0),
        ("substituted", "pm", [0.70, 0.42, 0.27], 1.0),
    ],
)
def test_yanglin_tables_8_and_9(yanglin, basis, pollutant, printed, year_factor):
    rows = yanglin["base_emissions"].filter(code="jtg-2014", basis=basis, pollutant=pollutant).head(3)
    assert rows["speed_kmh"].to_list() == [80, 60, 40]
    assert rows["emission"].to_list() == pytest.approx(printed, abs=0.005)
    assert rows["year_factor"][0] == pytest.approx(year_factor, abs=0.005)


@pytest.mark.parametrize(("criterion", "printed_pct"), [("co", 88), ("visibility", 85)])
def test_yanglin_fall_in_required_air(yanglin, criterion, printed_pct):
    air = dict(
        yanglin["required_air"]
        .filter(code="jtg-2014", criterion=criterion, speed_kmh=80)
        .select("basis", "air_m3_s")
        .rows()
    )
    assert round(100 * (1 - air["substituted"] / air["code"])) == printed_pct


def test_yanglin_second_method_is_governed_by_no2(yanglin):
    assert (
        yanglin["required_air"].filter("design_value", code="jtg-2014", basis="substituted")["criterion"].item()
        == "no2"
    )
