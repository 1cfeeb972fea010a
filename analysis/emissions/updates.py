"""From a campaign's emission factors to design parameters."""

import polars as pl

from ..codes.updating import updated_baselines
from ..gases import symbol
from ..notes import Note, note
from ..parameters import Conditions, MeasuredFactor, Parameters
from ..tunnel import Section, clip_profile
from ..vehicles import FLEET, vehicle_classes
from .site import Site


def _stretch(balance: pl.DataFrame, site: Site) -> list[Section]:
    """The gradients between the outermost stations of the balance."""
    ends_m = [site.stations_m[name] for name in {*balance["station_a"], *balance["station_b"]}]
    if site.tunnel.gradient_pct is not None:
        return [Section(length_m=max(ends_m) - min(ends_m), gradient_pct=site.tunnel.gradient_pct)]
    return clip_profile(site.tunnel.sections, min(ends_m), max(ends_m))


def _conditions(balance: pl.DataFrame, traffic: pl.DataFrame, site: Site) -> Conditions:
    """The traffic of the intervals that went into the factors."""
    usable = balance.filter(pl.col("status").is_in(["ok", "flow_reverses"]))["time"].unique()
    counted = traffic.filter("complete")
    counted = counted.filter(pl.col("time").is_in(usable.implode())) if len(usable) else counted
    flow, times = pl.col("flow_veh_h"), counted["time"].unique().sort().dt.convert_time_zone(site.timezone)
    by_type = counted.group_by("vehicle_type").agg(flow.sum() / len(times)).sort("vehicle_type")
    speed_kmh = (
        counted.drop_nulls("speed_kmh").select(((flow * pl.col("speed_kmh")).sum() / flow.sum()).fill_nan(None)).item()
    )
    return Conditions(
        year=min(max(times[len(times) // 2].year, 1950), 2200),
        speed_kmh=round(speed_kmh, 6) if speed_kmh and speed_kmh <= 200 else None,
        altitude_m=site.tunnel.altitude_m,
        sections=_stretch(balance, site),
        flow_veh_h={name: round(value, 6) for name, value in by_type.iter_rows()},
        reverse_share=round(
            counted.filter(direction="reverse").select(flow.sum()).item() / counted["flow_veh_h"].sum(), 6
        ),
    )


def _best_method(rows: pl.DataFrame, preferred: str, notes: list[Note]) -> pl.DataFrame:
    """One pollutant's fitted rows by the preferred method, unless the other gives more."""

    def usable(method: str) -> pl.DataFrame:
        own = rows.filter(method=method).drop_nulls("ef_g_per_km")
        return own if own.filter(vehicle_class=FLEET, status="ok").height else own.clear()

    best = max(map(usable, dict.fromkeys([preferred, "hourly"])), key=len)
    if best.height and best["method"][0] != preferred:
        text = (
            "The design parameters for {pollutant} fall back on the hourly method, since the parcel method gives less."
        )
        notes.append(note("warning", "factors", text, pollutant=symbol(rows["pollutant"][0])))
    return best


def _chosen(rows: pl.DataFrame, notes: list[Note]) -> dict[str, MeasuredFactor]:
    """One pollutant's factors: the free fit, or the non-negative one if a class came out below zero."""
    constrained = rows.filter(pl.col("ef_g_per_km") < 0).height > 0
    if constrained:
        text = "A class's {pollutant} factor came out negative, so the design parameters take the non-negative fit."
        notes.append(note("warning", "design", text, pollutant=symbol(rows["pollutant"][0])))
    factors = {}
    for row in rows.iter_rows(named=True):
        value = row["ef_nonnegative_g_per_km" if constrained else "ef_g_per_km"]
        factors[row["vehicle_class"]] = MeasuredFactor(
            ef_g_per_km=value,
            ci_low=min(row["ci_low"], value),
            ci_high=max(row["ci_high"], value),
            total_low=min(row["total_low"], value),
            total_high=max(row["total_high"], value),
            method=row["method"],
            derived=row["derived"],
        )
    return factors


def design_parameters(
    name: str, simulated: bool, factors: pl.DataFrame, balance: pl.DataFrame, traffic: pl.DataFrame, site: Site
) -> tuple[Parameters, list[Note]]:
    notes: list[Note] = []
    chosen = {
        str(p): _chosen(_best_method(rows, site.analysis.method, notes), notes)
        for (p,), rows in factors.group_by("pollutant", maintain_order=True)
    }
    if not (chosen := {pollutant: by_class for pollutant, by_class in chosen.items() if by_class}):
        return Parameters(name=name, simulated=simulated, origin=f"campaign {name}: no emission factor follows"), notes
    first, last = balance["time"].sort().dt.convert_time_zone(site.timezone).gather([0, -1])
    named = site.analysis.classes
    parameters = Parameters(
        name=name,
        origin=f"{'simulated ' if simulated else ''}campaign {name}, {first:%Y-%m-%d} to {last:%Y-%m-%d}",
        simulated=simulated,
        conditions=_conditions(balance, traffic, site),
        classes=vehicle_classes((t for types in named.values() for t in types), named) if named else {},
        factors=chosen,
    )
    return parameters.model_copy(update={"baselines": updated_baselines(parameters)}), notes
