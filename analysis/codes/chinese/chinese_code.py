"""The calculator that the two Chinese national codes share. They differ in their tables and limits."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

from ...notes import Note, note
from ...parameters.parameter_set import Baseline, Parameters
from ..calculator import Code, DesignTask
from ..cohb.equation import CO_DENSITY_KG_M3
from ..demands import BaseEmission, CodeCheck, CodeFactor, CodeResult, Demand
from ..evidence import Factor, overridden
from ..lookup import Tables
from ..measured_basis import lacking_notes, measured_emissions
from ..road import Emissions
from .base_emissions import base_emission, baselines_of
from .bases import transfers
from .dilution import Dilution
from .edition import MAX_GRADIENT_PCT, SHAPES, TO_GRAMS, Edition, Settings

MODELLED = ("co", "visibility")


def dilution_of(task: DesignTask) -> Dilution:
    return Dilution(Edition(task.tables, task.settings), task.tunnel, task.case.traffic_veh_h())


class ChineseCode(Code):
    settings = Settings

    @abstractmethod
    def co_limit_ppm(self, task: DesignTask, speed_kmh: float) -> Factor:
        """The CO limit in moving traffic, with no pedestrians."""

    def _co_limit(self, task: DesignTask, limit: Factor, users_ppm: float | None) -> Factor:
        """Where people walk, their limit holds too (JTJ 026.1-1999, table 3.3.2-2)."""
        if task.case.pedestrians:
            on_foot = task.tables.held("pedestrian_co_limit_ppm", task.tunnel.need("length_m"))
            limit = min(limit, on_foot, key=lambda factor: factor.value)
        return overridden(limit, users_ppm)

    def moving_limit(self, task: DesignTask, criterion: str, speed_kmh: float) -> Factor:
        settings: Settings = task.settings
        if criterion == "no2":
            return task.tables.setting(settings, "no2_limit_ppm")
        if criterion == "visibility":
            # JTJ 026.1-1999, 3.3.3-1: fluorescent lamps take the next stricter step.
            limit = task.tables.step("visibility_limit_per_m", speed_kmh, settings.lamp == "fluorescent")
            return overridden(limit, settings.visibility_limit_per_m)
        limit = self.co_limit_ppm(task, speed_kmh)
        if from_blood := task.case.cohb_limit_mg_m3(task.tunnel, speed_kmh):
            limit = from_blood._replace(symbol="co_limit_ppm", value=from_blood.value / CO_DENSITY_KG_M3)
        return self._co_limit(task, limit, settings.co_limit_ppm)

    def jam_limit(self, task: DesignTask, criterion: str) -> Factor:
        if criterion == "co":
            return self._co_limit(task, task.tables.constant("jam_co_limit_ppm"), task.settings.jam_co_limit_ppm)
        name = "no2_limit_ppm" if criterion == "no2" else "jam_visibility_limit_per_m"
        return task.tables.setting(task.settings, name)

    def _emissions_by_basis(self, task: DesignTask) -> tuple[dict[str, Emissions], list[Note]]:
        """A measured basis keeps the code's own emission for whatever was not measured."""
        edition, on_code = Edition(task.tables, task.settings), Emissions()
        for criterion in MODELLED:
            altitude = edition.altitude(SHAPES[criterion], task.tunnel.need("altitude_m"))
            on_code[criterion] = [edition.emission(SHAPES[criterion], task.case.year, altitude)]
        if task.parameters is None:
            return {"code": on_code}, []

        measured, notes = measured_emissions(self.title, task, partial(transfers, edition))
        substituted, free_flow = Emissions(), transfers(edition, task.parameters)
        for transfer in free_flow.values():
            substituted |= transfer.substituted_emissions(task)
        if any(transfer.shape == "smoke" for transfer in free_flow.values()):
            text = (
                "The Chinese codes model neither NO2 nor particles from gasoline vehicles. Measured factors for "
                "these follow the codes' smoke factors over speed, gradient and altitude."
            )
            notes.append(note("info", "design", text))

        by_basis = {"code": on_code}
        for basis, emissions in {"measured": measured, "substituted": substituted}.items():
            notes += lacking_notes(self.title, basis, emissions, MODELLED)
            if emissions:
                by_basis[basis] = on_code | emissions
        return by_basis, notes

    def demands(self, task: DesignTask, basis: str, emissions: Emissions, with_jam: bool) -> Iterator[Demand]:
        """Each criterion at each speed (3.4.1-2) and in the jam, and the floors beside them."""
        dilution = dilution_of(task)
        constant, floors = dilution.edition.constant, dilution.floors(task.case.ventilation == "longitudinal")
        for speed_kmh in task.case.speeds():
            for criterion, parts in emissions.items():
                terms = dilution.moving(criterion, parts, speed_kmh, self.moving_limit(task, criterion, speed_kmh))
                yield Demand(basis, "normal", speed_kmh, criterion, terms)
            for criterion, terms in floors.items():
                yield Demand(basis, "normal", speed_kmh, criterion, terms)

        if with_jam and constant("jam_length_m").value:
            jam_kmh, rest_kmh = constant("jam_speed_kmh").value, constant("jam_rest_speed_kmh").value
            for criterion, parts in emissions.items():
                limits = self.jam_limit(task, criterion), self.moving_limit(task, criterion, rest_kmh)
                yield Demand(basis, "jam", jam_kmh, criterion, dilution.jam(criterion, parts, *limits))
            for criterion, terms in floors.items():
                yield Demand(basis, "jam", jam_kmh, criterion, terms)

    def _base_emissions(self, task: DesignTask) -> Iterator[BaseEmission]:
        dilution = dilution_of(task)
        edition, speeds_kmh = dilution.edition, task.case.speeds()
        base_year, reduction = int(edition.constant("base_year").value), edition.reduction(task.case.year)
        for criterion in MODELLED:
            q_g_km = [edition.baseline(SHAPES[criterion]), TO_GRAMS[SHAPES[criterion]]]
            for speed_kmh in speeds_kmh:
                yield base_emission(dilution, "code", criterion, q_g_km, speed_kmh, base_year, reduction)
        for criterion, transfer in transfers(edition, task.parameters).items():
            if q_g_km := transfer.substituted_baseline():
                year, reduction = transfer.measurement.conditions.year, transfer.reduction(task)
                for speed_kmh in speeds_kmh:
                    yield base_emission(dilution, "substituted", criterion, q_g_km, speed_kmh, year, reduction)

    def evaluate(self, task: DesignTask, moving_only: bool = False) -> CodeResult:
        emissions_by_basis, notes = self._emissions_by_basis(task)
        result = CodeResult(notes=notes)
        for basis, emissions in emissions_by_basis.items():
            result.demands += self.demands(task, basis, emissions, with_jam=not moving_only)
        if moving_only:
            return result

        dilution = dilution_of(task)
        result.design_emissions = [
            dilution.road.mean_emission(basis, criterion, parts, vehicle_type, speed_kmh, [])
            for basis, emissions in emissions_by_basis.items()
            for criterion, parts in emissions.items()
            for speed_kmh in task.case.speeds()
            for vehicle_type in dilution.flow_veh_h
        ]
        result.base_emissions = list(self._base_emissions(task))
        if task.settings.annual_reduction_pct is None and not task.tables.constant("annual_reduction_pct").value:
            text = "{code} is run with no yearly reduction, as its text has none. See `annual_reduction_pct`."
            result.notes.append(note("info", "design", text, code=self.title))
        return result

    def gradient_nodes_pct(self, task: DesignTask) -> list[float]:
        nodes = {gradient for shape in ("co", "smoke") for _, gradient in task.tables.tables[f"f_iv_{shape}"].cells}
        return [*map(float, nodes), MAX_GRADIENT_PCT]

    def checks(self, task: DesignTask, demands: list[Demand]) -> list[CodeCheck]:
        tunnel, case, constant = task.tunnel, task.case, task.tables.constant
        length_m, ways = tunnel.need("length_m"), "two_way" if tunnel.two_way else "one_way"
        load, mechanical_from = length_m * sum(case.traffic_veh_h().values()), constant(f"{ways}_mechanical_m_veh_h")
        checks = [
            CodeCheck.against("natural_ventilation", load, mechanical_from, "m veh/h", load < mechanical_from.value)
        ]
        if case.pedestrians:
            checks.append(CodeCheck.against("pedestrian_length", length_m, constant("pedestrian_max_length_m"), "m"))
        if case.ventilation == "longitudinal":
            air_speed_m_s = max(demand.air_m3_s for demand in demands) / tunnel.need("area_m2")
            fastest = constant(f"{'pedestrian' if case.pedestrians else ways}_max_air_speed_m_s")
            checks.append(CodeCheck.against("max_air_speed", air_speed_m_s, fastest, "m/s"))
        return checks

    def baselines(self, parameters: Parameters) -> list[Baseline]:
        by_criterion = transfers(Edition(Tables(self.name), Settings()), parameters)
        return [baseline for transfer in by_criterion.values() for baseline in baselines_of(self.name, transfer)]

    def emission_at_campaign(
        self, parameters: Parameters, settings: Settings, tables: Tables, year: int
    ) -> list[CodeFactor]:
        edition, expected = Edition(tables, settings), []
        for criterion, transfer in transfers(edition, parameters).items():
            if criterion in MODELLED:
                altitude = edition.site_altitude(transfer.shape, transfer.measurement.altitude_m)
                expected += transfer.measurement.code_factors([edition.emission(transfer.shape, year, altitude)])
        return expected
