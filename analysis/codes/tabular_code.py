"""Required air by SP 298.1325800.2017, annex Е, which any code with the same kind of tables can use."""

from ..errors import suggestion
from ..notes import Note, note
from ..parameters import Baseline, Parameters
from ..vehicles import body_of
from .code import PER_SECOND, Brief, Code, CodeResult, Demand, Row, check_row
from .driving import Emission, Road, by_speed, floor_terms, flows
from .evidence import Factor, given, overridden
from .lookup import Tables
from .measured import congestion_notes, lacking_notes
from .tabular_bases import EXTINCTION, campaigns, to_g_km
from .tabular_model import Fleet, Settings, first_year

CRITERIA = ("co", "no2", "visibility", "soot")
MILLIGRAMS = given("mg_per_g", 1000.0, "milligrams in a gram")
Vehicles = dict[str, list[Factor]]


def is_heavy(vehicle_type: str) -> bool:
    return body_of(vehicle_type) not in ("car", "light_truck")


def fleet_of(brief: Brief) -> Fleet:
    return Fleet(brief.tables, brief.settings, brief.design.year, brief.tunnel.need("altitude_m"))


def jammed(brief: Brief) -> Vehicles:
    """Vehicles in a kilometre of standing traffic, over all lanes (Е.14, Е.15)."""
    fleet, traffic = fleet_of(brief), brief.design.traffic_veh_h()
    heavy_pcu, flow = fleet.constant("jam_heavy_pcu"), sum(traffic.values())
    mean_pcu = sum(n * (heavy_pcu.value if is_heavy(t) else 1) for t, n in traffic.items()) / flow
    density = [
        fleet.constant("jam_pcu_km", f"{brief.settings.location}_jam_pcu_km"),
        given("lanes", brief.tunnel.need("lanes")),
        heavy_pcu._replace(symbol="mean_pcu", value=mean_pcu).divisor,
    ]
    return {t: [*density, given("share", n / flow)] for t, n in traffic.items() if n}


def regime_of(brief: Brief, speed_kmh: float) -> tuple[str, Vehicles]:
    """The regime of clause 5.2 (А normal, Б slow, В crawl, Г jam) and its vehicles in a kilometre (Е.1 to Е.6)."""
    fleet, traffic = fleet_of(brief), brief.design.traffic_veh_h()
    if not speed_kmh:
        return "jam", jammed(brief)
    per_km = [given("speed_kmh", speed_kmh).divisor]
    if speed_kmh >= fleet.constant("slow_below_kmh").value:
        return "normal", {t: [*n, *per_km] for t, n in flows(traffic).items()}
    share = fleet.constant(
        "slow_share", f"{brief.settings.location}_{'two' if brief.tunnel.two_way else 'one'}_way_slow_share"
    )
    regime = "slow" if speed_kmh >= fleet.constant("crawl_below_kmh").value else "crawl"
    return regime, {t: [*n, share, *per_km] for t, n in flows(traffic).items()}


def _to_air(brief: Brief, criterion: str, regime: str) -> list[Factor]:
    """From an emission an hour to m3/s (Е.18, Е.19). The code's 0.28 is 1000/3600."""
    settings, prefix = brief.settings, "jam_" if regime in ("jam", "crawl") else ""
    name = "visibility_limit_per_m" if criterion == "visibility" else f"{criterion}_limit_mg_m3"
    if criterion in ("no2", "soot"):
        limit = fleet_of(brief).constant(name)
    else:
        limit = overridden(
            brief.tables.at("limits", name, regime)._replace(symbol=name), getattr(settings, prefix + name)
        )
    if criterion == "visibility":
        return [PER_SECOND, limit.divisor]
    if background := getattr(settings, f"{criterion}_background_mg_m3", 0.0):
        if background >= limit.value:
            raise brief.tables.refusal(f"the {criterion} background is not below its limit", "Check both")
        limit = limit._replace(
            value=limit.value - background, source=f"{limit.source}, less a background of {background:g}"
        )
    return [PER_SECOND, *([EXTINCTION.divisor] if criterion == "soot" else []), MILLIGRAMS, limit.divisor]


class TabularCode(Code):
    settings = Settings

    def _bases(self, brief: Brief, notes: list[Note]) -> dict[str, dict[str, list[Emission]]]:
        fleet, measured = fleet_of(brief), {}
        own = {criterion: fleet.parts(criterion) for criterion in CRITERIA}
        for criterion, campaign in campaigns(brief.tables, brief.settings, brief.parameters).items():
            if campaign.measured.covers(brief.design.traffic_veh_h(), notes):
                for name in (criterion, "soot") if criterion == "visibility" else (criterion,):
                    measured[name] = campaign.emissions(fleet, name, brief.design.measured_reduction_pct)
        served, parameters = [], brief.parameters
        in_congestion = parameters and parameters.in_congestion()
        for criterion, campaign in campaigns(brief.tables, brief.settings, in_congestion).items():
            is_covered = criterion in measured and not campaign.measured.uncovered(brief.design.traffic_veh_h())
            if is_covered and parameters and parameters.congested:
                for name in (criterion, "soot") if criterion == "visibility" else (criterion,):
                    congested = campaign.emissions(fleet, name, brief.design.measured_reduction_pct)
                    both = zip(measured[name], congested, strict=True)
                    measured[name] = [by_speed(*part, parameters.congested.serves) for part in both]
                served.append(criterion)
        notes += congestion_notes(self.title, parameters, served, [c for c in measured if c != "soot"])
        notes += lacking_notes(self.title, "measured", measured, own) if brief.parameters else []
        return {"code": own} | ({"measured": own | measured} if measured else {})

    def evaluate(self, brief: Brief, moving_only: bool = False) -> CodeResult:
        fleet, result, listed = fleet_of(brief), CodeResult(notes=self._notes(brief)), brief.design.speeds()
        road, speeds = Road.of(brief.tunnel, fleet.constant("uphill_share")), listed
        if not moving_only:
            speeds = list(dict.fromkeys([*listed, fleet.constant("slow_speed_kmh").value, 0.0]))
        floors = floor_terms(brief.tunnel, fleet.constant("air_changes_per_h"), fleet.constant("min_air_speed_m_s"))
        for basis, emissions in self._bases(brief, result.notes).items():
            for speed in speeds:
                regime, vehicles = regime_of(brief, speed)
                airs = {}
                for criterion in CRITERIA if regime != "normal" else CRITERIA[:3]:
                    common = _to_air(brief, criterion, regime)
                    if criterion == "co" and regime in ("normal", "slow") and brief.settings.co_limit_mg_m3 is None:
                        common[-1] = (brief.design.cohb_limit_mg_m3(brief.tunnel, speed) or common[-1]).divisor
                    airs[criterion] = [
                        term for part in emissions[criterion] for term in road.terms(part, vehicles, speed, common)
                    ]
                result.demands += [Demand(basis, regime, speed, c, terms) for c, terms in (airs | floors).items()]
            result.design_emissions += [
                {"basis": basis}
                | road.emission_row(criterion, emissions[criterion], t, speed, to_g_km(criterion, speed))
                for criterion in CRITERIA[:3]
                for speed in ([] if moving_only else listed)
                for t in brief.design.traffic_veh_h()
            ]
        return result

    def _notes(self, brief: Brief) -> list[Note]:
        classes = brief.tables.points("base_emission", "co")
        for name in (name for name in brief.settings.extra_co_factor if name not in classes):
            raise brief.tables.refusal(f"extra_co_factor names the unknown class {name!r}", suggestion(name, classes))
        notes = []
        if brief.tables.constant("no2_is_nox").value:
            text = (
                "In {code}, NO2 means NOx counted as NO2, and is compared with measured NOx. It is calculated "
                "for moving traffic too, which SP 298 clause 5.12 does not ask for."
            )
            notes.append(note("info", "design", text, code=self.title))
        if self.name == "sp298-2017" and not brief.settings.extra_co_factor:
            text = (
                "The undefined factor f_пер of SP 298 table И.3, which about doubles CO, is off. See `extra_co_factor`."
            )
            notes.append(note("info", "design", text))
        return notes

    def gradient_nodes_pct(self, brief: Brief) -> list[float]:
        return [float(key[-1]) for key in brief.tables.tables["base_emission"].cells]

    def checks(self, brief: Brief, demands: list[Demand]) -> list[Row]:
        tunnel, constant = brief.tunnel, fleet_of(brief).constant
        length_m, natural, reserve = (
            tunnel.need("length_m"),
            constant("natural_max_length_m"),
            constant("reserve_share"),
        )
        capacity_m3_s = (1 + reserve.value) * max(d.air_m3_s for d in demands if d.criterion in CRITERIA)
        rows = [
            check_row("natural_ventilation", length_m, natural, "m", length_m <= natural.value and not tunnel.two_way),
            check_row("capacity_with_reserve", capacity_m3_s, reserve, "m3/s") | {"limit": None, "passed": None},
        ]
        if brief.design.ventilation == "longitudinal":
            longest = constant(f"{'two' if tunnel.two_way else 'one'}_way_longitudinal_max_length_m")
            rows.append(check_row("longitudinal_length", length_m, longest, "m"))
            rows.append(
                check_row(
                    "max_air_speed",
                    max(d.air_m3_s for d in demands) / tunnel.need("area_m2"),
                    constant("max_air_speed_m_s"),
                    "m/s",
                )
            )
        return rows

    def baselines(self, parameters: Parameters) -> list[Baseline]:
        return [
            row for c in campaigns(Tables(self.name), Settings(), parameters).values() for row in c.baselines(self.name)
        ]

    def emission_at_campaign(self, parameters: Parameters, settings: Settings, tables: Tables, year: int) -> list[Row]:
        if year < first_year(tables):
            return []
        return [
            row
            for c in campaigns(tables, settings, parameters).values()
            for row in c.measured.code_rows(c.expected_g_km(year))
        ]
