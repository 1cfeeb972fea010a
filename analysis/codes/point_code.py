"""A code known only from a few points in Chai et al. 2026. With its owner's full tables it runs as SP 298 does."""

from dataclasses import replace

from ..gases import MOLAR_MASS_G_MOL, mg_m3_per_ppm
from ..notes import note
from ..parameters import Baseline, Parameters
from ..tunnel import Section
from ..vehicles import fuel_of
from . import jtg_2014
from .chinese_air import Case
from .chinese_bases import SHAPES, TO_GRAMS
from .chinese_model import Edition
from .chinese_model import Settings as ChineseSettings
from .code import POLLUTANT_OF, Brief, CodeResult, Demand, Row, Term
from .driving import Emission
from .evidence import Factor, weakest
from .lookup import Table, Tables, built_in
from .measured import NO_EXHAUST, measurements
from .tabular_code import TabularCode
from .tabular_model import Settings

POINT_YEAR, POINT_SPEED_KMH, POINT_GRADIENT_PCT, BASE_YEAR = 2023, 80.0, 2.0, 2010
# The paper itself reads 1.98% as 2%, and sets its 78 km/h beside 80.
GRADIENT_TOLERANCE_PCT, SPEED_TOLERANCE_KMH = 0.05, 2.5
_USABLE_SETTINGS = {
    "tables",
    "co_limit_mg_m3",
    "no2_limit_mg_m3",
    "visibility_limit_per_m",
    "air_changes_per_h",
    "min_air_speed_m_s",
}


def _is_full(tables: Tables) -> bool:
    return tables.has("base_emission")


def _at_the_points(year: int, profile: list[Section], two_way: bool) -> bool:
    return (
        year == POINT_YEAR
        and not two_way
        and all(abs(s.gradient_pct - POINT_GRADIENT_PCT) <= GRADIENT_TOLERANCE_PCT for s in profile)
    )


def _by_fuel(tables: Tables, criterion: str) -> Emission:
    """Table 5: g/km for a gasoline or a diesel vehicle, whatever its size."""
    return lambda t, *_: [NO_EXHAUST if fuel_of(t) == "electric" else tables.at("points", criterion, fuel_of(t))]


def _in_national_formula(brief: Brief, edition: Edition, criterion: str) -> Emission:
    """The paper's third method: tables 8 and 9 in place of q * f_iv and the reduction, in its formula 4."""
    shape = SHAPES[criterion]
    common = [brief.tables.at("year_points", criterion), edition.altitude(shape, brief.tunnel.need("altitude_m"))]
    common += [TO_GRAMS[shape]] if criterion == "visibility" else []
    return lambda t, speed, _: [
        brief.tables.at("base_points", criterion, speed),
        *common,
        edition.density(speed),
        edition.size(shape, t),
    ]


def national_brief(brief: Brief) -> Brief:
    """The same task under JTG/T D70/2-02-2014, whose limits and floors stand in for those that we do not hold."""
    own, site = brief.settings, (brief.tunnel.need("temperature_c"), brief.tunnel.need("pressure_kpa"))
    if unusable := sorted(own.model_fields_set - _USABLE_SETTINGS):
        raise brief.tables.refusal(f"{unusable[0]} needs the code's full tables", "Remove it, or give `tables`")
    gases = {"co": own.co_limit_mg_m3, "no2": own.no2_limit_mg_m3}
    settings = {
        f"{gas}_limit_ppm": limit and limit / mg_m3_per_ppm(MOLAR_MASS_G_MOL[gas], *site)
        for gas, limit in gases.items()
    }
    settings |= own.model_dump(include={"visibility_limit_per_m", "air_changes_per_h", "min_air_speed_m_s"})
    return replace(brief, settings=ChineseSettings.model_validate(settings), tables=Tables(jtg_2014.CODE.name))


def _borrowed(demand: Demand) -> Demand:
    """Another code's limit is, for this one, unconfirmed."""

    def marked(factor: Factor) -> Factor:
        is_limit = "limit" in factor.symbol and factor.evidence != "user"
        return factor._replace(evidence=weakest([factor.evidence, "carried"])) if is_limit else factor

    return replace(demand, terms=[Term(term.label, [marked(f) for f in term.factors]) for term in demand.terms])


class PointCode(TabularCode):
    def template(self) -> dict[str, Table]:
        """SP 298's tables show the form. Their values are left out when they are written."""
        return built_in("sp298-2017")

    def evaluate(self, brief: Brief, moving_only: bool = False) -> CodeResult:
        if _is_full(brief.tables):
            return super().evaluate(brief, moving_only)
        national, listed, tables = national_brief(brief), brief.design.speeds(), brief.tables
        case = Case(Edition(national.tables, national.settings), brief.tunnel, brief.design.traffic_veh_h())
        bases = {"code": ({c: _by_fuel(tables, c) for c in SHAPES}, [POINT_SPEED_KMH])}
        if tables.has("base_points"):
            bases["substituted"] = (
                {c: _in_national_formula(brief, case.edition, c) for c in SHAPES},
                tables.points("base_points", "co"),
            )
        result, applies = CodeResult(), _at_the_points(brief.design.year, brief.tunnel.profile(), brief.tunnel.two_way)
        for basis, (emissions, known) in bases.items():
            if not (speeds := [speed for speed in listed if speed in known and applies]):
                continue
            design = brief.design.model_copy(update={"speeds_kmh": speeds})
            result.demands += map(
                _borrowed, jtg_2014.CODE.demands(replace(national, design=design), case, basis, emissions, False)
            )
            result.design_emissions += [
                {"basis": basis} | case.road.emission_row(c, [e], t, speed, [])
                for c, e in emissions.items()
                for speed in speeds
                for t in case.flow_veh_h
            ]
            text = (
                "{code} is known only second-hand, from points in Chai et al. 2026. Its {basis} basis covers "
                "just {speeds} km/h, with no jam, and takes the limits of JTG/T D70/2-02-2014."
            )
            result.notes.append(
                note(
                    "warning", "design", text, code=self.title, basis=basis, speeds=", ".join(f"{s:g}" for s in speeds)
                )
            )
        if not result.demands:
            raise tables.refusal(
                "only published points are held, for one-way traffic at 80 km/h on +2% in 2023, and this "
                "design is beyond them",
                f"If you own the standard, run `tunnelef tables {self.name}`, fill them in and name the "
                "folder as `tables`",
            )
        result.base_emissions = _base_points(tables, listed)
        return result

    def gradient_nodes_pct(self, brief: Brief) -> list[float]:
        return super().gradient_nodes_pct(brief) if _is_full(brief.tables) else []

    def checks(self, brief: Brief, demands: list[Demand]) -> list[Row]:
        return super().checks(brief, demands) if _is_full(brief.tables) else []

    def baselines(self, parameters: Parameters) -> list[Baseline]:
        return []

    def emission_at_campaign(self, parameters: Parameters, settings: Settings, tables: Tables, year: int) -> list[Row]:
        if _is_full(tables):
            return super().emission_at_campaign(parameters, settings, tables, year)
        return [
            row
            for criterion, m in measurements(parameters, "no2").items()
            if _at_the_points(year, m.conditions.profile(), m.conditions.reverse_share > 0)
            and abs(m.speed_kmh - POINT_SPEED_KMH) <= SPEED_TOLERANCE_KMH
            for row in m.code_rows([_by_fuel(tables, criterion)])
        ]


def _base_points(tables: Tables, speeds_kmh: list[float]) -> list[Row]:
    return [
        {
            "basis": "substituted",
            "speed_kmh": speed,
            "pollutant": POLLUTANT_OF[str(criterion)],
            "base_year": BASE_YEAR,
            "emission": point.value,
            "unit": "m2/km" if criterion == "visibility" else "g/km",
            "year_factor": tables.at("year_points", criterion).value,
            "evidence": point.evidence,
        }
        for (criterion, speed), point in (
            tables.tables["base_points"].cells.items() if tables.has("base_points") else ()
        )
        if speed in speeds_kmh
    ]
