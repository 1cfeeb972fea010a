"""The calculator that the two Chinese national codes share. They differ in their tables and limits."""

from abc import abstractmethod

from ..notes import Note, note
from ..parameters import Baseline, Parameters
from ..ventilation.cohb import CO_DENSITY_KG_M3
from .chinese_air import Case
from .chinese_bases import SHAPES, TO_GRAMS, Campaign, campaigns, code_emission
from .chinese_model import MAX_GRADIENT_PCT, Edition, Settings, reduction_factor
from .chinese_updates import base_emission_rows, baselines_of
from .code import Brief, Code, CodeResult, Demand, Row, check_row
from .driving import Emission, by_speed
from .evidence import Factor, overridden
from .lookup import Tables
from .measured import congestion_notes, lacking_notes

Bases = dict[str, dict[str, Emission]]


class ChineseCode(Code):
    settings = Settings

    @abstractmethod
    def co_limit_ppm(self, brief: Brief, speed_kmh: float) -> Factor:
        """The CO limit in moving traffic, with no pedestrians."""

    def limit(self, brief: Brief, criterion: str, speed_kmh: float, jam: bool = False) -> Factor:
        edition, settings = Edition(brief.tables, brief.settings), brief.settings
        if criterion == "no2":
            return edition.constant("no2_limit_ppm")
        if criterion == "visibility" and jam:
            return edition.constant("jam_visibility_limit_per_m")
        if criterion == "visibility":
            # JTJ 026.1-1999, 3.3.3-1: fluorescent lamps take the next stricter step.
            limit = brief.tables.step("visibility_limit_per_m", speed_kmh, settings.lamp == "fluorescent")
            return overridden(limit, settings.visibility_limit_per_m)
        limits = [edition.tables.constant("jam_co_limit_ppm") if jam else self.co_limit_ppm(brief, speed_kmh)]
        if not jam and (blood := brief.design.cohb_limit_mg_m3(brief.tunnel, speed_kmh)):
            limits = [blood._replace(symbol="co_limit_ppm", value=blood.value / CO_DENSITY_KG_M3)]
        if brief.design.pedestrians:
            limits.append(brief.tables.held("pedestrian_co_limit_ppm", brief.tunnel.need("length_m")))
        return overridden(
            min(limits, key=lambda f: f.value), settings.jam_co_limit_ppm if jam else settings.co_limit_ppm
        )

    def _reduction(self, brief: Brief, campaign: Campaign) -> Factor:
        rate = overridden(campaign.edition.constant("annual_reduction_pct"), brief.design.measured_reduction_pct)
        return reduction_factor(rate, brief.design.year - campaign.measured.conditions.year)

    def _bases(self, brief: Brief, case: Case, measured: dict[str, Campaign], notes: list[Note]) -> Bases:
        altitude = {shape: case.edition.altitude(shape, brief.tunnel.need("altitude_m")) for shape in ("co", "smoke")}
        own = {
            c: code_emission(case.edition, SHAPES[c], brief.design.year, altitude[SHAPES[c]])
            for c in ("co", "visibility")
        }
        bases: Bases = {"measured": {}, "substituted": {}}
        for criterion, campaign in measured.items():
            projection = self._reduction(brief, campaign), altitude[campaign.shape]
            if campaign.measured.covers(case.flow_veh_h, notes):
                bases["measured"][criterion] = campaign.measured_emission(*projection)
            if substituted := campaign.substituted_emission(*projection):
                bases["substituted"][criterion] = substituted
        served, parameters = [], brief.parameters
        for criterion, campaign in campaigns(case.edition, parameters and parameters.in_congestion()).items():
            free_flow = bases["measured"].get(criterion)
            if free_flow and parameters and parameters.congested and not campaign.measured.uncovered(case.flow_veh_h):
                congested = campaign.measured_emission(self._reduction(brief, campaign), altitude[campaign.shape])
                bases["measured"][criterion] = by_speed(free_flow, congested, parameters.congested.serves)
                served.append(criterion)
        notes += congestion_notes(self.title, parameters, served, bases["measured"])
        if any(campaign.shape == "smoke" for campaign in measured.values()):
            text = (
                "The Chinese codes model neither NO2 nor particles from gasoline vehicles. Measured factors for "
                "these follow the codes' smoke factors over speed, gradient and altitude."
            )
            notes.append(note("info", "design", text))
        for basis, emissions in bases.items() if brief.parameters else ():
            notes += lacking_notes(self.title, basis, emissions, own)
        return {"code": own} | {basis: own | found for basis, found in bases.items() if found}

    def demands(
        self, brief: Brief, case: Case, basis: str, emissions: dict[str, Emission], with_jam: bool
    ) -> list[Demand]:
        regimes = {
            ("normal", speed): {
                c: case.dilution(c, e, speed, self.limit(brief, c, speed)) for c, e in emissions.items()
            }
            for speed in brief.design.speeds()
        }
        if with_jam and case.edition.constant("jam_length_m").value:
            speed, rest = (case.edition.constant(n).value for n in ("jam_speed_kmh", "jam_rest_speed_kmh"))
            regimes["jam", speed] = {
                c: case.jam(c, e, self.limit(brief, c, speed, jam=True), self.limit(brief, c, rest))
                for c, e in emissions.items()
            }
        floors = case.floors(brief.design.ventilation == "longitudinal")
        return [
            Demand(basis, *regime, c, terms) for regime, airs in regimes.items() for c, terms in (airs | floors).items()
        ]

    def evaluate(self, brief: Brief, moving_only: bool = False) -> CodeResult:
        edition, speeds = Edition(brief.tables, brief.settings), brief.design.speeds()
        case, result, measured = (
            Case(edition, brief.tunnel, brief.design.traffic_veh_h()),
            CodeResult(),
            campaigns(edition, brief.parameters),
        )
        for basis, emissions in self._bases(brief, case, measured, result.notes).items():
            result.demands += self.demands(brief, case, basis, emissions, not moving_only)
            result.design_emissions += [
                {"basis": basis} | case.road.emission_row(criterion, [emission], vehicle_type, speed, [])
                for criterion, emission in emissions.items()
                for speed in speeds
                for vehicle_type in ([] if moving_only else case.flow_veh_h)
            ]
        if moving_only:
            return result
        label = {
            "basis": "code",
            "base_year": int(edition.constant("base_year").value),
            "year_factor": edition.reduction(brief.design.year).value,
        }
        for criterion, shape in (("co", "co"), ("visibility", "smoke")):
            result.base_emissions += base_emission_rows(
                case, criterion, [edition.baseline(shape), TO_GRAMS[shape]], speeds, label
            )
        for criterion, campaign in measured.items():
            label = {
                "basis": "substituted",
                "base_year": campaign.measured.conditions.year,
                "year_factor": self._reduction(brief, campaign).value,
            }
            if q := campaign.substituted_baseline():
                result.base_emissions += base_emission_rows(case, criterion, q, speeds, label)
        if not edition.constant("annual_reduction_pct").value:
            text = "{code} is run with no yearly reduction, as its text has none. See `annual_reduction_pct`."
            result.notes += (
                [note("info", "design", text, code=self.title)] if brief.settings.annual_reduction_pct is None else []
            )
        return result

    def gradient_nodes_pct(self, brief: Brief) -> list[float]:
        nodes = {key[1] for shape in ("co", "smoke") for key in brief.tables.tables[f"f_iv_{shape}"].cells}
        return [*map(float, nodes), MAX_GRADIENT_PCT]

    def checks(self, brief: Brief, demands: list[Demand]) -> list[Row]:
        tunnel, design, constant = brief.tunnel, brief.design, brief.tables.constant
        ways, load = (
            "two_way" if tunnel.two_way else "one_way",
            tunnel.need("length_m") * sum(design.traffic_veh_h().values()),
        )
        natural = constant(f"{ways}_mechanical_m_veh_h")
        rows = [check_row("natural_ventilation", load, natural, "m veh/h", load < natural.value)]
        if design.pedestrians:
            rows.append(
                check_row("pedestrian_length", tunnel.need("length_m"), constant("pedestrian_max_length_m"), "m")
            )
        if design.ventilation == "longitudinal":
            fastest = constant(f"{'pedestrian' if design.pedestrians else ways}_max_air_speed_m_s")
            rows.append(
                check_row("max_air_speed", max(d.air_m3_s for d in demands) / tunnel.need("area_m2"), fastest, "m/s")
            )
        return rows

    def baselines(self, parameters: Parameters) -> list[Baseline]:
        measured = campaigns(Edition(Tables(self.name), Settings()), parameters)
        return [row for campaign in measured.values() for row in baselines_of(self.name, campaign)]

    def emission_at_campaign(self, parameters: Parameters, settings: Settings, tables: Tables, year: int) -> list[Row]:
        edition = Edition(tables, settings)
        return [
            row
            for criterion, c in campaigns(edition, parameters).items()
            if criterion != "no2"
            for row in c.measured.code_rows(
                [code_emission(edition, c.shape, year, edition.site_altitude(c.shape, c.measured.altitude_m))]
            )
        ]
