"""A plan's tunnel in the simulator, and stretches of that time as campaigns for the real analysis."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
import polars as pl

from ..campaign_settings import No2
from ..errors import InputError, suggestion
from ..factors.estimation import estimate_factors
from ..gases import MOLAR_MASS_G_MOL, STANDARD_PRESSURE_KPA
from ..measurements.averaging import interval_means
from ..measurements.count_streams import by_stream
from ..measurements.minutes import campaign_minutes
from ..measurements.traffic_flows import interval_traffic
from ..notes import Note
from ..simulation.instruments import NO_PER_NO2, Sensors, anemometer_log, counter_log, instrument_log
from ..simulation.tunnel_air import SPECIES, YANGLIN_G_KM, Scenario, Simulation, simulate
from ..site import Site
from ..vehicles import MOTORCYCLE, TOTAL, fuel_of, is_heavy
from .settings import Plan

START = datetime(2023, 6, 18, tzinfo=UTC)
DAY_MIN = 1440
_TO_STORED = {"ppm": 1.0, "ppb": 1e-3, "mg/m3": 1.0, "ug/m3": 1e-3}


def _simulated_as(name: str) -> str:
    """The simulator has three kinds of vehicle, named by their fuels."""
    if fuel_of(name) in YANGLIN_G_KM:
        return fuel_of(name)
    if name in (TOTAL, MOTORCYCLE):
        raise InputError(f"plan.flow_veh_h.{name}", "cannot be simulated", "Give the traffic as light and heavy")
    return "gasoline" if name == "light" or (name != "heavy" and not is_heavy(f"{name}_diesel")) else "diesel"


def class_names(plan: Plan) -> dict[str, str]:
    """What each simulated kind is called in the results."""
    by_fuel = all(fuel_of(name) in YANGLIN_G_KM for name in plan.flow_veh_h)
    return {
        "gasoline": "gasoline" if by_fuel else "light",
        "diesel": "diesel" if by_fuel else "heavy",
        "electric": "electric",
    }


def true_factors_g_km(plan: Plan, pollutant: str) -> dict[str, float]:
    """By simulated kind: the plan's own, or else those of the Yanglin tunnel."""
    names, stated = class_names(plan), plan.ef_g_per_km.get(pollutant, {})  # pyright: ignore[reportArgumentType, reportCallIssue]
    for name in set(stated) - {names["gasoline"], names["diesel"]}:
        raise InputError(
            f"plan.ef_g_per_km.{pollutant}", f"there is no class {name!r}", suggestion(name, list(names.values())[:2])
        )
    usual = {
        kind: g["nox"] / (1 + NO_PER_NO2) if pollutant == "no2" else g[pollutant] for kind, g in YANGLIN_G_KM.items()
    }
    return {kind: stated.get(names[kind], usual[kind]) for kind in usual}


def _frame(columns: dict[str, np.ndarray], span_min: int, **labels: object) -> pl.DataFrame:
    time = pl.duration(minutes=span_min * pl.int_range(pl.len()), time_unit="us") + START
    constants = {name: pl.lit(value) for name, value in labels.items()}
    return pl.DataFrame(columns, nan_to_null=True).with_columns(
        time=time, span_s=60.0 * span_min, covered_s=60.0 * span_min, **constants
    )


def log_frame(values: np.ndarray, station: str, channel: str, unit: str, span_min: int = 1) -> pl.DataFrame:
    """Values by the minute, as means over `span_min`."""
    means = {"value": values.reshape(-1, span_min).mean(axis=1)}
    return _frame(means, span_min, station=station, channel=channel, unit=unit, floor_share=0.0, floor_part=0.0)


def count_frame(counts: dict[str, np.ndarray], speed_kmh: np.ndarray, way: int = 1, span_min: int = 1) -> pl.DataFrame:
    """Each type's counts by the minute, as sums over `span_min`."""

    def summed(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, span_min).sum(axis=1).astype(float)

    vehicles = np.sum(list(counts.values()), axis=0)
    timed = summed(vehicles * np.isfinite(speed_kmh))
    mean_kmh = summed(vehicles * np.nan_to_num(speed_kmh)) / np.where(timed, timed, np.nan)
    labels = {"block": "traffic[1]", "lane": "", "direction": "forward" if way > 0 else "reverse", "position_m": None}
    return pl.concat(
        _frame({"count": summed(count), "speed_kmh": mean_kmh}, span_min, vehicle_type=name, **labels)
        for name, count in counts.items()
    )


def fitted(logs: list[pl.DataFrame], counts: pl.DataFrame, site: Site) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """The tables of the factors' stage, as a run makes them from minute means on."""
    minutes, _ = campaign_minutes({(log["station"][0], log["channel"][0]): log for log in logs}, site, No2())
    streams = by_stream(counts)
    intervals, traffic = interval_means(minutes, 60, 75, "UTC"), interval_traffic(streams, 60, 75, "UTC")
    return estimate_factors(minutes, streams, intervals, traffic, site)


@dataclass(frozen=True)
class MockTunnel:
    """The station `B` stands downstream of all others."""

    plan: Plan
    site: Site
    simulation: Simulation
    # By the minute: each station's logs, the air speed, and each direction's counts.
    logs: dict[tuple[str, str], np.ndarray]
    air_m_s: np.ndarray
    counts: dict[int, dict[str, np.ndarray]]

    @classmethod
    def simulated(cls, plan: Plan, site: Site, days: int, seed: int) -> "MockTunnel":
        tunnel = site.tunnel
        temperature_c = 20.0 if tunnel.temperature_c is None else tunnel.temperature_c
        tunnel = tunnel.model_copy(
            update={"temperature_c": temperature_c, "pressure_kpa": tunnel.site_pressure_kpa or STANDARD_PRESSURE_KPA}
        )
        flows_veh_h = {
            kind: sum(q for name, q in plan.flow_veh_h.items() if _simulated_as(name) == kind) for kind in YANGLIN_G_KM
        }
        # The simulator carries one nitrogen oxide. Beside NOx, NO2 is a fixed share of it.
        nitrogen = "no2" if "no2" in plan.instruments and "nox" not in plan.instruments else "nox"
        factors = {s: true_factors_g_km(plan, nitrogen if s == "nox" else s) for s in SPECIES}
        scenario = Scenario(
            days=days,
            length_m=tunnel.total_length_m or tunnel.need("length_m"),
            area_m2=tunnel.need("area_m2"),
            temperature_c=temperature_c,
            pressure_kpa=tunnel.pressure_kpa or STANDARD_PRESSURE_KPA,
            stations_m=site.stations_m,
            day_flow_veh_h={kind: flow for kind, flow in flows_veh_h.items() if flow},
            factors_g_km={kind: {s: factors[s][kind] for s in SPECIES} for kind in YANGLIN_G_KM},
            speed_kmh=plan.speed_kmh,
            reverse_share=0.5 * tunnel.two_way,
        )
        rng = np.random.default_rng(seed)
        simulation, logs = simulate(scenario, rng), {}
        for pollutant, instrument in plan.instruments.items():
            by_volume = instrument.unit.startswith("pp") and pollutant in MOLAR_MASS_G_MOL
            per_mg_m3 = 1 / simulation.mg_m3_per_ppm(pollutant) if by_volume else 1.0
            per_mg_m3 /= 1 + NO_PER_NO2 if pollutant == "no2" and nitrogen == "nox" else 1
            noise, step = (size * _TO_STORED[instrument.unit] for size in (instrument.noise, instrument.resolution))
            for station, levels in simulation.concentrations_mg_m3.items():
                true = levels[:, SPECIES.index("nox" if pollutant == "no2" else pollutant)] * per_mg_m3
                logs[station, pollutant] = instrument_log(true, instrument.noise_pct / 100, noise, step or 1e-6, rng)
        air_m_s = (
            anemometer_log(simulation, Sensors(air_noise_m_s=plan.air_noise_m_s), rng).reshape(-1, 60).mean(axis=1)
        )
        counts = {way: counter_log(simulation, way) for way in ((1, -1) if tunnel.two_way else (1,))}
        return cls(plan, replace(site, tunnel=tunnel), simulation, logs, air_m_s, counts)

    def campaign(self, upstream: str, first_day: int, days: int, count_step_min: int) -> list[pl.DataFrame]:
        """The `emission_factors` and `uncertainty_budget` of method `auto`, from these days and two stations."""
        during, names = slice(first_day * DAY_MIN, (first_day + days) * DAY_MIN), class_names(self.plan)
        stations_m = {name: self.simulation.scenario.stations_m[name] for name in (upstream, "B")}
        logs = [
            log_frame(
                self.logs[station, name][during], station, name, "ppm" if instrument.unit.startswith("pp") else "mg/m3"
            )
            for station in stations_m
            for name, instrument in self.plan.instruments.items()
        ]
        counts = pl.concat(
            count_frame(
                {names[k]: n[during] for k, n in log.items() if k in names},
                log["speed_kmh"][during],
                way,
                count_step_min,
            )
            for way, log in self.counts.items()
        )
        logs.append(log_frame(self.air_m_s[during], "B", "air_speed", "m/s"))
        tables, _ = fitted(logs, counts, replace(self.site, stations_m=stations_m))
        both = tables["emission_factors"], tables["uncertainty_budget"]
        return [table.filter(method="auto") if table.height else table for table in both]
