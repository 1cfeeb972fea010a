"""What must hold of every design."""

import math

import polars as pl
from designing import designed
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

KEY = ["code", "basis", "regime", "speed_kmh", "criterion"]
few = settings(max_examples=12)
gradients = st.sampled_from([0.0, 1.0, -2.0]) | st.floats(-3, 3)


@st.composite
def designs(draw, always_two_way=False):
    sections = draw(
        st.lists(
            st.fixed_dictionaries({"length_m": st.integers(200, 1500), "gradient_pct": gradients}),
            min_size=1,
            max_size=2,
        )
    )
    tunnel = {"sections": sections, "area_m2": 70, "perimeter_m": 32, "height_m": 7, "lanes": 2, "temperature_c": 15}
    tunnel |= {"altitude_m": draw(st.integers(0, 2000)), "two_way": always_two_way or draw(st.booleans())}
    flows = {"car_gasoline": draw(st.integers(50, 2000)), "heavy_truck_diesel": draw(st.integers(10, 400))}
    code = draw(st.sampled_from(["jtg-2014", "jtj-1999", "sp298-2017"]))
    design = {
        "year": 2025,
        "speeds_kmh": [draw(st.sampled_from([40, 60, 75]))],
        "flow_veh_h": flows,
        "fire_mw": 30,
        "codes": {code: {}},
    }
    if draw(st.booleans()):
        design["parameters"] = "p-yanglin-2000m.toml"
    return {"tunnel": tunnel, "design": design, "fan": {"diameter_m": 1.12, "jet_speed_m_s": 35}}


def column(design, table, name):
    return design.tables[table].sort(KEY[:4], maintain_order=True)[name].to_list()


def needed_m3_s(design):
    return design.tables["required_air"].sort(KEY).select(pl.col("air_m3_s")).to_series()


@few
@given(designs(always_two_way=True))
def test_a_mirrored_tunnel_gives_the_mirrored_answer(file):
    sections = [s | {"gradient_pct": -s["gradient_pct"]} for s in reversed(file["tunnel"]["sections"])]
    one, other = designed(file), designed(file, {"tunnel.sections": sections, "longitudinal.direction": "reverse"})
    assert needed_m3_s(other).to_list() == approx(needed_m3_s(one).to_list())
    assert column(other, "fans", "total_pa") == approx(column(one, "fans", "total_pa"))


@few
@given(designs(), st.sampled_from([1e-4, -1e-4]))
def test_a_tiny_change_of_input_gives_a_tiny_change_of_air_and_thrust(file, step):
    sections = [
        {"length_m": s["length_m"] + step, "gradient_pct": s["gradient_pct"] + step} for s in file["tunnel"]["sections"]
    ]
    one, other = designed(file), designed(file, {"tunnel.sections": sections, "tunnel.temperature_c": 15 + step})
    assert needed_m3_s(other).to_list() == approx(needed_m3_s(one).to_list(), rel=2e-3)
    assert column(other, "fans", "total_pa") == approx(column(one, "fans", "total_pa"), rel=4e-3, abs=0.05)


@few
@given(designs(), st.floats(0.9, 1.3))
def test_two_ways_to_state_one_fan_agree(file, density_kg_m3):
    catalogue = {
        "fan.thrust_n": density_kg_m3 * math.pi * 1.12**2 / 4 * 35**2,
        "fan.thrust_density_kg_m3": density_kg_m3,
    }
    assert column(designed(file, catalogue), "fans", "fans_exact") == approx(
        column(designed(file), "fans", "fans_exact")
    )


@few
@given(designs(), st.floats(1, 3))
def test_more_traffic_never_needs_less_air(file, times):
    flows = {vehicle_type: times * flow for vehicle_type, flow in file["design"]["flow_veh_h"].items()}
    assert (needed_m3_s(designed(file, {"design.flow_veh_h": flows})) >= needed_m3_s(designed(file)) * (1 - 1e-9)).all()


@few
@given(designs(), st.sampled_from(["car_gasoline", "heavy_truck_diesel"]), st.integers(1, 1000))
def test_more_of_one_kind_never_needs_less_air_unless_it_takes_anothers_place_in_a_queue(file, vehicle_type, more):
    """SP 298's standing jam has a fixed length of queue, so more cars in the mix mean fewer trucks."""
    flow = file["design"]["flow_veh_h"][vehicle_type] + more
    one, other = designed(file), designed(file, {f"design.flow_veh_h.{vehicle_type}": flow})
    is_queue = one.tables["required_air"].sort(KEY)["speed_kmh"] == 0
    assert ((needed_m3_s(other) >= needed_m3_s(one) * (1 - 1e-9)) | is_queue).all()


@few
@given(designs(), st.floats(0.002, 0.009), st.floats(0.3, 1))
def test_a_stricter_limit_never_needs_less_air(file, limit_per_m, share):
    (code,) = file["design"]["codes"]
    lax, strict = (
        designed(file, {f"design.codes.{code}.visibility_limit_per_m": limit})
        for limit in (limit_per_m, share * limit_per_m)
    )
    assert (needed_m3_s(strict) >= needed_m3_s(lax) * (1 - 1e-9)).all()
