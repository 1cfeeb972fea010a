"""Required air by SP 298.1325800.2017, annex Е, which any code with the same kind of tables can use."""

from collections.abc import Iterator
from functools import partial

from ...errors import suggestion
from ...notes import Note, note
from ...parameters.parameter_set import Baseline, Parameters
from ..calculator import Code, DesignTask
from ..demands import PER_SECOND, CodeCheck, CodeFactor, CodeResult, Demand
from ..evidence import Factor, given, overridden
from ..lookup import Tables
from ..measured_basis import lacking_notes, measured_emissions
from ..road import Emissions, floor_terms, possible_roads, worst_mean_emission, worst_terms
from .bases import transfers
from .fleet import EXTINCTION, Fleet, Settings, first_year, to_g_km
from .regimes import regime_at, vehicles_per_km

MOVING_CRITERIA = ("co", "no2", "visibility")
CRITERIA = (*MOVING_CRITERIA, "soot")
MILLIGRAMS = given("mg_per_g", 1000.0, "milligrams in a gram")


def _limit(task: DesignTask, criterion: str, regime: str, speed_kmh: float) -> Factor:
    """What the traffic may add: the regime's limit, less the background."""
    settings: Settings = task.settings
    is_standing = regime in ("jam", "crawl")
    name = "visibility_limit_per_m" if criterion == "visibility" else f"{criterion}_limit_mg_m3"
    if criterion in ("no2", "soot"):
        limit = task.tables.setting(settings, name)
    else:
        users_limit = getattr(settings, f"jam_{name}" if is_standing else name)
        limit = overridden(task.tables.at("limits", name, regime)._replace(symbol=name), users_limit)

    if criterion == "co" and not is_standing and settings.co_limit_mg_m3 is None:
        from_blood = task.case.co_limit(task.tunnel, speed_kmh, limit, 1.0)
        # That is a rise already: it has the paper's own background in it.
        if from_blood is not limit and criterion not in task.stricter_limits:
            return from_blood
    limit = task.at_most(criterion, limit)
    if background_mg_m3 := getattr(settings, f"{criterion}_background_mg_m3", 0.0):
        if background_mg_m3 >= limit.value:
            raise task.tables.refusal(f"the {criterion} background is not below its limit", "Check both")
        source = f"{limit.source}, less a background of {background_mg_m3:g}"
        limit = limit._replace(value=limit.value - background_mg_m3, source=source)
    return limit


def to_air(criterion: str, limit: Factor) -> list[Factor]:
    """From an emission an hour to m3/s. A gas: Q = 0.28 E / C (Е.18), where 0.28 is 1000/3600. Haze: Q = E / K (Е.19).

    >>> from ..evidence import product
    >>> round(product(to_air("co", given("limit", 70.0))) * 70, 2)
    0.28
    """
    if criterion == "visibility":
        return [PER_SECOND, limit.divisor]
    # The soot tables are in m2/h, and its limit is a mass.
    to_grams = [EXTINCTION.divisor] if criterion == "soot" else []
    return [PER_SECOND, *to_grams, MILLIGRAMS, limit.divisor]


class TabularCode(Code):
    settings = Settings

    def emissions_by_basis(self, task: DesignTask) -> tuple[dict[str, Emissions], list[Note]]:
        """The measured basis keeps the code's own emission for whatever was not measured."""
        on_code = {criterion: Fleet.of(task).parts(criterion) for criterion in CRITERIA}
        if task.parameters is None:
            return {"code": on_code}, []
        measured, notes = measured_emissions(self.title, task, partial(transfers, task.tables, task.settings))
        notes += lacking_notes(self.title, "measured", measured, on_code, self.nitrogen(task.tables))
        return {"code": on_code, "measured": on_code | measured} if measured else {"code": on_code}, notes

    def _demands(self, task: DesignTask, basis: str, emissions: Emissions, speed_kmh: float) -> Iterator[Demand]:
        regime, vehicles, roads = regime_at(task, speed_kmh), vehicles_per_km(task, speed_kmh), possible_roads(task)
        for criterion in MOVING_CRITERIA if regime == "normal" else CRITERIA:
            factors = to_air(criterion, _limit(task, criterion, regime, speed_kmh))
            terms = worst_terms(road.terms(emissions[criterion], vehicles, speed_kmh, factors) for road in roads)
            yield Demand(basis, regime, speed_kmh, criterion, terms)
        changes_per_h, min_speed_m_s = (
            task.tables.setting(task.settings, n) for n in ("air_changes_per_h", "min_air_speed_m_s")
        )
        for criterion, terms in floor_terms(task.tunnel, changes_per_h, min_speed_m_s).items():
            yield Demand(basis, regime, speed_kmh, criterion, terms)

    def evaluate(self, task: DesignTask, moving_only: bool = False) -> CodeResult:
        result = CodeResult(notes=self._notes(task))
        emissions_by_basis, notes = self.emissions_by_basis(task)
        result.notes += notes
        speeds_kmh = task.case.speeds()
        if not moving_only:
            speeds_kmh = [*speeds_kmh, task.tables.setting(task.settings, "slow_speed_kmh").value, 0.0]
        for basis, emissions in emissions_by_basis.items():
            for speed_kmh in dict.fromkeys(speeds_kmh):
                result.demands += self._demands(task, basis, emissions, speed_kmh)
        if moving_only:
            return result

        roads = possible_roads(task)
        result.design_emissions = [
            worst_mean_emission(
                roads, basis, criterion, emissions[criterion], vehicle_type, speed_kmh, to_g_km(criterion, speed_kmh)
            )
            for basis, emissions in emissions_by_basis.items()
            for criterion in MOVING_CRITERIA
            for speed_kmh in task.case.speeds()
            for vehicle_type in task.case.traffic_veh_h()
        ]
        return result

    def _notes(self, task: DesignTask) -> list[Note]:
        classes = task.tables.points("base_emission", "co")
        if unknown := next((name for name in task.settings.extra_co_factor if name not in classes), None):
            raise task.tables.refusal(
                f"extra_co_factor names the unknown class {unknown!r}", suggestion(unknown, classes)
            )
        notes = []
        if task.tables.constant("no2_is_nox").value:
            text = (
                "What {code} calls NO2 is NOx counted as NO2, and is shown and measured as NOx. It is calculated "
                "for moving traffic too, which SP 298 clause 5.12 does not ask for."
            )
            notes.append(note("info", "design", text, code=self.title))
        return notes

    def nitrogen(self, tables: Tables) -> str:
        return "nox" if tables.has("constants") and tables.constant("no2_is_nox").value else "no2"

    def _from_table_5_1(self, name: str, co_mg_m3: float, visibility_per_m: float) -> dict[str, Factor]:
        source, evidence = "SP 298.1325800.2017 table 5.1", "printed" if self.name == "sp298-2017" else "carried"
        return {
            "co": Factor(f"{name}_co_limit_mg_m3", co_mg_m3, source, evidence),
            "visibility": Factor(f"{name}_visibility_limit_per_m", visibility_per_m, source, evidence),
        }

    def maintenance_limits(self, task: DesignTask) -> dict[str, Factor]:
        return self._from_table_5_1("maintenance", 20.0, 0.003)

    def closure_limits(self, task: DesignTask) -> dict[str, Factor]:
        return self._from_table_5_1("closure", 200.0, 0.012)

    def gradient_nodes_pct(self, task: DesignTask) -> list[float]:
        return [float(gradient_pct) for *_, gradient_pct in task.tables.tables["base_emission"].cells]

    def checks(self, task: DesignTask, demands: list[Demand]) -> list[CodeCheck]:
        tunnel, constant = task.tunnel, partial(task.tables.setting, task.settings)
        length_m, natural_up_to, reserve = (
            tunnel.need("length_m"),
            constant("natural_max_length_m"),
            constant("reserve_share"),
        )
        may_be_natural = length_m <= natural_up_to.value and not tunnel.two_way
        capacity_m3_s = (1 + reserve.value) * max(d.air_m3_s for d in demands if d.criterion in CRITERIA)
        checks = [
            CodeCheck.against("natural_ventilation", length_m, natural_up_to, "m", may_be_natural),
            CodeCheck("capacity_with_reserve", capacity_m3_s, None, "m3/s", None, reserve.source, reserve.evidence),
        ]
        if task.is_one_section:
            longest = constant(f"{'two' if tunnel.two_way else 'one'}_way_longitudinal_max_length_m")
            air_speed_m_s = max(demand.air_m3_s for demand in demands) / tunnel.need("area_m2")
            checks.append(CodeCheck.against("longitudinal_length", length_m, longest, "m"))
            checks.append(CodeCheck.against("max_air_speed", air_speed_m_s, constant("max_air_speed_m_s"), "m/s"))
        return checks

    def baselines(self, parameters: Parameters) -> list[Baseline]:
        by_criterion = transfers(Tables(self.name), Settings(), parameters)
        return [baseline for transfer in by_criterion.values() for baseline in transfer.baselines(self.name)]

    def emission_at_campaign(
        self, parameters: Parameters, settings: Settings, tables: Tables, year: int
    ) -> list[CodeFactor]:
        if year < first_year(tables):
            return []
        return [
            factor
            for transfer in transfers(tables, settings, parameters).values()
            for factor in transfer.measurement.code_factors(transfer.expected_g_km(year))
        ]
