"""The calculator that the two Chinese national codes share. They differ in their tables and limits."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from ..gases import symbol
from ..notes import Note, note
from ..parameters import Baseline, Parameters
from ..tunnel import Tunnel
from ..vehicles import FLEET, VEHICLE_TYPES, vehicle_classes
from . import lookup
from .chinese_air import Air, Case
from .chinese_bases import SHAPES, SUBSTITUTED_CLASS, TO_GRAMS, Campaign, Emission, code_emission, measured_pollutant
from .chinese_model import Edition, Settings, in_range, product
from .code import Code, CodeResult, Demand
from .evidence import Factor, overridden, weakest
from .reduction import annual_reduction_pct

if TYPE_CHECKING:
    from ..design import Design

POLLUTANT_OF = {"co": "co", "no2": "no2", "visibility": "pm"}


class ChineseCode(Code):
    settings = Settings

    @abstractmethod
    def co_limit_ppm(self, length_m: float, speed_kmh: float, longitudinal: bool) -> Factor:
        """The CO limit in moving traffic."""

    def _limit(self, case: Case, design: "Design", criterion: str, speed_kmh: float, jam: bool) -> Factor:
        edition, settings = case.edition, case.edition.settings
        if criterion == "no2":
            return edition.constant("no2_limit_ppm")
        if jam:
            return edition.constant("jam_co_limit_ppm" if criterion == "co" else "jam_visibility_limit_per_m")
        if criterion == "co":
            limit = self.co_limit_ppm(case.tunnel.need("length_m"), speed_kmh, design.ventilation == "longitudinal")
            return overridden(limit, settings.co_limit_ppm)
        # JTJ 026.1-1999, 3.3.3-1: fluorescent lamps take the next stricter step.
        limit = lookup.step(self.name, "visibility_limit_per_m", speed_kmh, settings.lamp == "fluorescent")
        return overridden(limit, settings.visibility_limit_per_m)

    def _campaigns(self, edition: Edition, parameters: Parameters | None) -> dict[str, Campaign]:
        """The measured pollutant behind each criterion, where the code's tables reach the campaign."""
        conditions = parameters.conditions if parameters else None
        if parameters is None or conditions is None or conditions.lacking():
            return {}
        if not all(in_range(conditions.speed_kmh or 0.0, s.gradient_pct) for s in conditions.profile()):
            return {}
        pollutants = {criterion: measured_pollutant(parameters, criterion) for criterion in SHAPES}
        found = {c: Campaign(edition, c, parameters, conditions, p) for c, p in pollutants.items() if p}
        return {criterion: campaign for criterion, campaign in found.items() if campaign.classes()}

    def _bases(
        self, case: Case, year: int, campaigns: dict[str, Campaign], notes: list[Note]
    ) -> dict[str, dict[str, Emission]]:
        altitude_m = case.tunnel.need("altitude_m")
        own = {c: code_emission(case.edition, SHAPES[c], year, altitude_m) for c in ("co", "visibility")}
        measured: dict[str, dict[str, Emission]] = {"measured": {}, "substituted": {}}
        for criterion, campaign in campaigns.items():
            if uncovered := campaign.uncovered(t for t, flow in case.flow_veh_h.items() if flow):
                text = "The design has vehicles that no measured {pollutant} factor covers: {types}."
                values = {"pollutant": symbol(campaign.pollutant), "types": ", ".join(uncovered)}
                notes.append(note("warning", "design", text, **values))
            else:
                measured["measured"][criterion] = campaign.measured_emission(year, altitude_m)
                notes += _borrowing_notes(campaign)
            if substituted := campaign.substituted_emission(year, altitude_m):
                measured["substituted"][criterion] = substituted
        for basis, emissions in measured.items():
            notes += _lacking_notes(basis, emissions) if campaigns else []
        return {"code": own} | {basis: own | found for basis, found in measured.items() if found}

    def evaluate(
        self, tunnel: Tunnel, design: "Design", settings: Settings, parameters: Parameters | None
    ) -> CodeResult:
        case = Case(Edition(self.name, settings), tunnel, design.traffic_veh_h())
        result, campaigns = CodeResult(), self._campaigns(case.edition, parameters)
        conditions = parameters.conditions if parameters and parameters.factors else None
        if conditions and not conditions.lacking() and not campaigns:
            text = (
                "{code} has no measured basis: it needs a CO, NO2 or PM factor, measured from 10 to 120 km/h "
                "on a gradient within 6%."
            )
            result.notes.append(note("missing", "design", text, code=self.title))
        for basis, emissions in self._bases(case, design.year, campaigns, result.notes).items():
            result.demands += self._demands(case, design, basis, emissions)
            result.design_emissions += _design_emissions(case, design, basis, emissions)
        result.base_emissions = _base_emissions(case, design, campaigns)
        return result

    def _demands(self, case: Case, design: "Design", basis: str, emissions: dict[str, Emission]) -> list[Demand]:
        floors = case.floors(design.ventilation == "longitudinal")
        regimes: dict[tuple[str, float], dict[str, Air]] = {}
        for speed in design.speeds_kmh:
            regimes["normal", speed] = {
                c: case.dilution(c, e, speed, self._limit(case, design, c, speed, False), case.tunnel.profile())
                for c, e in emissions.items()
            }
        if case.edition.constant("jam_length_m").value:
            speed, rest = (case.edition.constant(n).value for n in ("jam_speed_kmh", "jam_rest_speed_kmh"))
            regimes["jam", speed] = {
                c: case.jam(c, e, self._limit(case, design, c, speed, True), self._limit(case, design, c, rest, False))
                for c, e in emissions.items()
            }
        return [
            Demand(basis, regime, speed, criterion, air, tuple(dict.fromkeys(used)))
            for (regime, speed), airs in regimes.items()
            for criterion, (air, used) in (airs | floors).items()
        ]

    def baselines(self, parameters: Parameters) -> list[Baseline]:
        rows = []
        for campaign in self._campaigns(Edition(self.name, Settings()), parameters).values():
            rows += [self._baseline(campaign, "measured", c, campaign.measured_baseline(c)) for c in campaign.classes()]
            if factor := campaign.substituted_baseline():
                rows.append(self._baseline(campaign, "substituted", SUBSTITUTED_CLASS[campaign.shape], factor))
        return rows

    def _baseline(self, campaign: Campaign, basis: str, vehicle_class: str, grams: Factor) -> Baseline:
        """A baseline in the code's unit, beside the code's own where the code models that class."""
        edition, shape, year = campaign.edition, campaign.shape, campaign.conditions.year
        is_no2 = campaign.criterion == "no2"
        value = grams.value if is_no2 else grams.value / TO_GRAMS[shape].value
        members = campaign.flows(campaign.classes().get(vehicle_class, []))
        modelled = not is_no2 and (shape == "co" or all(edition.size(shape, t).value for t in members))
        own = edition.baseline(shape).value if modelled else None
        own_year = int(edition.constant("base_year").value)
        return Baseline(
            code=self.name,
            basis=basis,
            pollutant=campaign.pollutant,
            vehicle_class=vehicle_class,
            unit="g/km" if is_no2 else "m3/km" if shape == "co" else "m2/km",
            year=year,
            baseline=value,
            code_year=own_year if own else None,
            code_baseline=own,
            annual_reduction_pct=annual_reduction_pct(value, own, year - own_year) if own else None,
            evidence=grams.evidence,
        )

    def emission_at_campaign(self, parameters: Parameters, settings: Settings) -> list[dict[str, Any]]:
        # An altitude factor in the design file is for the design's site, not the campaign's.
        own = settings.model_copy(update={"co_altitude_factor": None, "smoke_altitude_factor": None})
        rows = []
        for criterion, campaign in self._campaigns(Edition(self.name, own), parameters).items():
            if criterion == "no2":
                continue
            at = campaign.conditions
            emission = code_emission(campaign.edition, campaign.shape, at.year, at.altitude_m or 0.0)
            groups = {FLEET: list(VEHICLE_TYPES)} | vehicle_classes(at.flow_veh_h, parameters.classes)
            for name, members in groups.items():
                flows = campaign.flows(members)
                means = {
                    t: campaign.mean("g_km", lambda g, t=t, e=emission, v=at.speed_kmh or 0.0: e(t, v, g))
                    for t in flows
                }
                if total := sum(flows[t] * means[t].value for t in flows):
                    level = weakest(f.evidence for f in means.values() if f.value)
                    row = {"pollutant": campaign.pollutant, "vehicle_class": name, "evidence": level}
                    rows.append(row | {"ef_g_per_km": total / sum(flows.values())})
        return rows


def _borrowing_notes(campaign: Campaign) -> list[Note]:
    notes = []
    if campaign.shape == "smoke":
        text = (
            "The Chinese codes model neither NO2 nor particles from gasoline vehicles. Measured factors for "
            "these follow the codes' smoke factors over speed, gradient and altitude."
        )
        notes.append(note("info", "design", text))
    if FLEET in campaign.classes():
        text = (
            "The measured {pollutant} basis rests on one factor for the whole fleet: it holds only for a similar mix."
        )
        notes.append(note("warning", "design", text, pollutant=symbol(campaign.pollutant)))
    return notes


def _lacking_notes(basis: str, emissions: dict[str, Emission]) -> list[Note]:
    if not emissions:
        text = "Basis {basis} is not given: it needs factors for the gasoline and diesel vehicles of the design."
        return [note("missing", "design", text, basis=basis)]
    text = "Basis {basis} has no measured factor for {criterion}, so it keeps the code's emission there."
    notes = [
        note("warning", "design", text, basis=basis, criterion=c) for c in ("co", "visibility") if c not in emissions
    ]
    if "no2" not in emissions:
        text = "Basis {basis} has no NO2 factor. NO2 often governs, so its required air may be too low."
        notes.append(note("warning", "design", text, basis=basis))
    return notes


def _design_emissions(case: Case, design: "Design", basis: str, emissions: dict[str, Emission]) -> list[dict[str, Any]]:
    """Each design vehicle's g/km over the whole tunnel, as in Chai et al. 2026, table 5."""
    rows, length_km = [], case.tunnel.need("length_m") / 1000
    for criterion, emission in emissions.items():
        for speed in design.speeds_kmh:
            for vehicle_type in case.flow_veh_h:
                grams, used = case.per_vehicle(emission, vehicle_type, speed, case.tunnel.profile())
                rows.append(
                    {
                        "basis": basis,
                        "speed_kmh": speed,
                        "pollutant": POLLUTANT_OF[criterion],
                        "vehicle_type": vehicle_type,
                        "ef_g_per_km": grams / length_km,
                        "evidence": weakest(f.evidence for f in used),
                    }
                )
    return rows


def _base_emissions(case: Case, design: "Design", campaigns: dict[str, Campaign]) -> list[dict[str, Any]]:
    """q * f_iv by speed, and the year's factor, as in Chai et al. 2026, tables 8 and 9."""
    edition, length_km = case.edition, case.tunnel.need("length_m") / 1000
    own_year = int(edition.constant("base_year").value)
    starts = [("code", c, own_year, [edition.baseline(SHAPES[c]), TO_GRAMS[SHAPES[c]]]) for c in ("co", "visibility")]
    for criterion, campaign in campaigns.items():
        if baseline := campaign.substituted_baseline():
            starts.append(("substituted", criterion, campaign.conditions.year, [baseline]))
    rows = []
    for basis, criterion, base_year, start in starts:

        def emission(
            _: str, speed: float, gradient: float, q: list[Factor] = start, c: str = criterion
        ) -> list[Factor]:
            return [*q, edition.slope_speed(SHAPES[c], speed, gradient)]

        per_unit = [TO_GRAMS["smoke"]] if criterion == "visibility" else []
        for speed in design.speeds_kmh:
            grams, used = case.per_vehicle(emission, "", speed, case.tunnel.profile())
            rows.append(
                {
                    "basis": basis,
                    "speed_kmh": speed,
                    "pollutant": POLLUTANT_OF[criterion],
                    "base_year": base_year,
                    "emission": grams / length_km / product(per_unit),
                    "unit": "m2/km" if per_unit else "g/km",
                    "year_factor": edition.reduction(design.year, base_year).value,
                    "evidence": weakest(f.evidence for f in used),
                }
            )
    return rows
