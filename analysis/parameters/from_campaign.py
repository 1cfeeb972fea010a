"""From a campaign's emission factors, by counted class, to design parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain

import polars as pl

from ..common.messages import Joined, Message, Number
from ..common.notes import Note, note
from ..common.sums import ordered_sum
from ..domain.pollutants import pollutants_among, symbol
from ..domain.site import Site
from ..domain.tunnel import GradientSection, clip_profile
from ..domain.vehicles import FLEET, MOTORCYCLE, TOTAL, VEHICLE_TYPES, Shares, body_of, fuel_of, vehicle_classes
from ..factors.class_factors import OK
from ..factors.uncertainty import MODEL, NO2_RATIO
from .parameter_set import Conditions, Congested, MeasuredFactor, Parameters


@dataclass(frozen=True)
class CampaignTables:
    """The tables of these names."""

    emission_factors: pl.DataFrame
    congested_factors: pl.DataFrame
    congested_traffic: pl.DataFrame
    balance: pl.DataFrame
    traffic_flows: pl.DataFrame
    intervals: pl.DataFrame
    sample_flows: pl.DataFrame
    uncertainty_budget: pl.DataFrame


def design_parameters(name: str, simulated: bool, tables: CampaignTables, site: Site) -> tuple[Parameters, list[Note]]:
    """The chosen emission factors, with the conditions under which they were measured.

    Args:
        name: The campaign's.
        simulated: Whether its data is.
        tables: Its results so far.
        site: Its settings.

    Returns:
        The parameters, which hold no factors if none was chosen; and notes on what they assume or lack.
    """
    chosen = tables.emission_factors.filter("chosen").drop_nulls("ef_g_per_km")
    if chosen.is_empty():
        return Parameters(name=name, simulated=simulated, origin=f"campaign {name}: no emission factor follows"), []
    factors, notes = _free_flow_factors(_with_instrument_errors(chosen, tables.uncertainty_budget))

    # The tracer method alone takes every interval, congested or not, wherever its stations stand.
    by_balance = chosen.filter(pl.col("method") != "tracer")["pollutant"]
    balance = tables.balance.filter(pl.col("pollutant").is_in(by_balance.implode()))
    measured = tables.intervals.filter("complete", pl.col("channel").is_in(list(factors)), ~site.is_excluded())
    times = (balance if balance.height else measured)["time"].unique().sort()
    balance, traffic = _over_same_intervals(balance, tables)
    conditions, counted_veh_h = _conditions(balance, traffic, times, site)
    parameters = Parameters(
        name=name,
        origin=_origin(name, simulated, times, chosen, site),
        simulated=simulated,
        conditions=conditions,
        classes=_types_by_class(set(tables.traffic_flows["vehicle_type"]), site),
        species={channel: species for channel, species in site.species.items() if channel in factors},
        factors=factors,
        congested=_congested(tables.congested_factors, tables.congested_traffic, site.shares_pct),
    )
    return parameters, notes + _class_notes(counted_veh_h, site.shares_pct)


def _origin(name: str, simulated: bool, times: pl.Series, chosen: pl.DataFrame, site: Site) -> str:
    """It is stored in `parameters.toml`, and so is in English whatever the report's language."""
    first, last = times.dt.convert_time_zone(site.timezone).gather([0, -1])
    kind = "simulated campaign" if simulated else "campaign"
    origin = f"{kind} {name}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if site.tracer and "tracer" in chosen["method"]:
        origin += f", with {symbol(site.tracer.pollutant)} assumed at {site.tracer.ef_g_per_km:g} g/km"
    return origin


# --- The conditions of the measurement


def _measured_profile(balance: pl.DataFrame, site: Site) -> list[GradientSection]:
    """The gradients between the outermost stations of the balance; with no balance, the whole tunnel's."""
    tunnel = site.tunnel
    ends_m = [*balance["position_a_m"].unique(), *balance["position_b_m"].unique()]
    if not ends_m:
        ends_m = [0.0, tunnel.total_length_m or 0.0]
    if tunnel.gradient_pct is not None and max(ends_m) > min(ends_m):
        return [GradientSection(length_m=max(ends_m) - min(ends_m), gradient_pct=tunnel.gradient_pct)]
    return clip_profile(tunnel.sections, min(ends_m), max(ends_m))


def _speed_or_none(speed_kmh: float | None) -> float | None:
    return round(speed_kmh, 6) if speed_kmh and speed_kmh <= 200 else None


def _conditions(
    balance: pl.DataFrame, traffic: pl.DataFrame, times: pl.Series, site: Site
) -> tuple[Conditions, dict[str, float]]:
    """The site and the traffic of the intervals that went into the factors; and that traffic as it was counted."""
    usable = balance.filter(pl.col("status").is_in([OK, "flow_reverses"]))["time"].unique()
    if usable.is_empty():
        usable = times
    counted = traffic.filter("complete", pl.col("time").is_in(usable.implode()))
    if counted.height:
        times = counted["time"].unique().sort()
    flow = pl.col("flow_veh_h")
    by_type = counted.group_by("vehicle_type").agg(ordered_sum(flow) / len(times)).sort("vehicle_type")
    timed = counted.drop_nulls("speed_kmh")
    speed_kmh = timed.select(((flow * pl.col("speed_kmh")).sum() / flow.sum()).fill_nan(None)).item()
    reverse_veh_h = counted.filter(direction="reverse").select(flow.sum()).item()
    sections = _measured_profile(balance, site)
    counted_veh_h = dict(by_type.iter_rows())
    middle = times.dt.convert_time_zone(site.timezone)[len(times) // 2]
    conditions = Conditions(
        year=min(max(middle.year, 1950), 2200),
        speed_kmh=_speed_or_none(speed_kmh),
        altitude_m=site.tunnel.altitude_m,
        gradient_pct=None if sections else site.tunnel.gradient_pct,
        sections=sections,
        flow_veh_h=_flows_by_type(counted_veh_h, site.shares_pct),
        reverse_share=round(reverse_veh_h / (counted["flow_veh_h"].sum() or 1), 6),
        stages_pct=site.stages_pct,
    )
    return conditions, counted_veh_h


def _over_same_intervals(balance: pl.DataFrame, tables: CampaignTables) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The balance and the traffic over the intervals of the codes' pollutants: the clock's, or their samples."""
    if tables.sample_flows.is_empty() or balance.is_empty():
        return balance, tables.traffic_flows
    first = pollutants_among(balance["pollutant"].unique())[0]
    periods = balance.filter(pollutant=first).select("time", "length_s")
    balance = balance.join(periods, on=periods.columns, how="semi")
    not_samples = periods.join(tables.sample_flows, on=periods.columns, how="anti")
    if not_samples.height > periods.height / 2:
        return balance, tables.traffic_flows
    flows = tables.sample_flows.join(periods, on=periods.columns, how="semi")
    return balance, flows.unique(["time", "direction", "vehicle_type"], maintain_order=True)


# --- The factors


def _with_instrument_errors(factors: pl.DataFrame, budget: pl.DataFrame) -> pl.DataFrame:
    """Add `instruments_g_per_km`: all of a factor's budget but the fit's own interval and the NO/NO2 ratio."""
    keys = ["method", "pollutant", "vehicle_class"]
    of_instruments = budget.filter(~pl.col("source").is_in(["sampling", MODEL, NO2_RATIO]))
    half_widths = of_instruments.group_by(keys).agg(
        instruments_g_per_km=pl.col("half_width_g_per_km").pow(2).sum().sqrt()
    )
    return factors.join(half_widths, on=keys, how="left", maintain_order="left")


def _factors_by_class(rows: pl.DataFrame, value_column: str) -> dict[str, MeasuredFactor]:
    factors = {}
    for row in rows.iter_rows(named=True):
        value = row[value_column]
        factors[row["vehicle_class"]] = MeasuredFactor(
            ef_g_per_km=value,
            ci_low=min(row["ci_low"], value),
            ci_high=max(row["ci_high"], value),
            total_low=min(row["total_low"], value),
            total_high=max(row["total_high"], value),
            instruments_g_per_km=row.get("instruments_g_per_km") if row["derived"] else None,
            method=row["method"],
            derived=row["derived"],
            reason=row.get("reason"),
            unit="1/km" if row["unit"] == "1/km" else None,
        )
    return factors


def _free_flow_factors(chosen: pl.DataFrame) -> tuple[dict[str, dict[str, MeasuredFactor]], list[Note]]:
    """Each pollutant's free fit, or the non-negative one if a class came out below zero."""
    factors = {}
    notes = []
    for (pollutant,), rows in chosen.partition_by("pollutant", as_dict=True).items():
        has_negative = bool((rows["ef_g_per_km"] < 0).any())
        factors[pollutant] = _factors_by_class(rows, "ef_nonnegative_g_per_km" if has_negative else "ef_g_per_km")
        if has_negative:
            notes.append(
                note(
                    "warning",
                    "design",
                    "parameters_take_nonnegative_fit",
                    "A class's {pollutant} factor came out negative, so the design parameters take the non-negative "
                    "fit.",
                    pollutant=symbol(pollutant),
                )
            )
    return factors, notes


def _congested(factors: pl.DataFrame, traffic: pl.DataFrame, shares_pct: Shares) -> Congested | None:
    is_fleet_factor = (pl.col("vehicle_class") == FLEET) & (pl.col("status") == OK)
    usable = factors.filter(is_fleet_factor.any().over("pollutant"))
    # A factor cannot be carried to a design's speed from a queue whose own is unknown.
    if usable.is_empty() or traffic["speed_kmh"][0] is None:
        return None
    by_pollutant = usable.filter(status=OK).partition_by("pollutant", as_dict=True)
    return Congested(
        speed_kmh=round(traffic["speed_kmh"][0], 6),
        hours=round(traffic["hours"][0], 2),
        flow_veh_h=_flows_by_type(dict(traffic.select("vehicle_type", "flow_veh_h").iter_rows()), shares_pct),
        reverse_share=round(traffic["reverse_share"][0], 6),
        factors={pollutant: _factors_by_class(rows, "ef_g_per_km") for (pollutant,), rows in by_pollutant.items()},
    )


# --- From the classes that were counted to the vehicle types that the codes know


def types_in(names: Iterable[str], shares_pct: Shares) -> list[str]:
    """The vehicle types that some counted classes hold, each once.

    Args:
        names: Vehicle types or broad classes. A broad class whose make-up is not given holds none.
        shares_pct: The make-up of each broad class.

    >>> types_in(["bus_diesel", "light", "motorcycle"], {"light": {"car_gasoline": 90, "car_electric": 10}})
    ['bus_diesel', 'car_gasoline', 'car_electric']
    """
    types = chain.from_iterable(_type_shares_pct(name, shares_pct) for name in names)
    return list(dict.fromkeys(types))


def _type_shares_pct(name: str, shares_pct: Shares) -> dict[str, float]:
    return {name: 100.0} if name in VEHICLE_TYPES else shares_pct.get(name, {})


def _without_shares(counted: Iterable[str], shares_pct: Shares) -> list[str]:
    """The counted classes whose bodies and fuels are not known."""
    return sorted(name for name in counted if name not in (*VEHICLE_TYPES, MOTORCYCLE, *shares_pct))


def _types_by_class(counted: set[str], site: Site) -> dict[str, list[str]]:
    """The `classes` of the parameters. They stay empty where they are just the fuels of the counted types."""
    named = site.analysis.classes
    if named:
        classes = vehicle_classes(chain.from_iterable(named.values()), named)
    elif counted - set(VEHICLE_TYPES):
        classes = vehicle_classes(counted, {})
    else:
        classes = {}
    return {name: types_in(members, site.shares_pct) for name, members in classes.items()}


def _flows_by_type(counted_veh_h: Mapping[str, float], shares_pct: Shares) -> dict[str, float]:
    """Nothing, unless the shares of every class are known.

    >>> _flows_by_type({"light": 200, "motorcycle": 9}, {"light": {"car_gasoline": 75, "car_diesel": 25}})
    {'car_diesel': 50.0, 'car_gasoline': 150.0}
    """
    if _without_shares(counted_veh_h, shares_pct):
        return {}
    flows_veh_h: dict[str, float] = {}
    for name, flow_veh_h in counted_veh_h.items():
        shares = _type_shares_pct(name, shares_pct)
        total_pct = sum(shares.values())
        for vehicle_type, share_pct in shares.items():
            flows_veh_h[vehicle_type] = flows_veh_h.get(vehicle_type, 0.0) + flow_veh_h * share_pct / total_pct
    return {vehicle_type: round(flow, 6) for vehicle_type, flow in sorted(flows_veh_h.items())}


def _class_notes(counted_veh_h: Mapping[str, float], shares_pct: Shares) -> list[Note]:
    """Classes and types are named by their keys, which the user has to find or write in [shares_pct]."""
    if lacking := _without_shares(counted_veh_h, shares_pct):
        return [_shares_needed_note(lacking)]
    notes = [_shares_assumed_note(name, shares) for name, shares in shares_pct.items() if name in counted_veh_h]
    if counted_veh_h.get(MOTORCYCLE):
        share_pct = 100 * counted_veh_h[MOTORCYCLE] / sum(counted_veh_h.values())
        notes.append(
            note(
                "warning",
                "design",
                "motorcycles_not_in_design",
                "No code has motorcycles, which were {share}% of the traffic. Their factor is kept out of the other "
                "classes' and out of the design: add them to the design's cars if they matter.",
                share=round(share_pct, 1),
            )
        )
    return notes


def _shares_needed_note(classes: list[str]) -> Note:
    first = classes[0]
    if first in ("light", TOTAL):
        example = "car_gasoline = 90, light_truck_diesel = 10"
    else:
        of_class = (name for name in VEHICLE_TYPES if first in (body_of(name), fuel_of(name)))
        example = f"{next(of_class, 'heavy_truck_diesel')} = 100"
    return note(
        "missing",
        "design",
        "parameters_need_class_shares",
        "The codes go by body and fuel, so the factors reach none until [shares_pct] gives the make-up of "
        "{classes}, as in: {example}.",
        classes=Joined(classes),
        example=f"{first} = {{ {example} }}",
    )


def _shares_assumed_note(name: str, type_shares_pct: Mapping[str, float]) -> Note:
    shares = [
        Message("share_of_vehicle_type", "{vehicle_type} {share}%", vehicle_type=vehicle_type, share=Number(share, "g"))
        for vehicle_type, share in type_shares_pct.items()
    ]
    return note(
        "warning",
        "design",
        "class_shares_assumed",
        "It is assumed, not counted, that the class {name} is made up of: {shares}.",
        name=name,
        shares=Joined(shares),
    )
