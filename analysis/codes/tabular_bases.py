"""The measured basis of a code with emission tables: the code's own shape, scaled to pass through the measurement."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..gases import EXTINCTION_M2_G
from ..parameters import Baseline, Parameters
from ..vehicles import fuel_of
from .chinese_model import reduction_factor
from .driving import Emission
from .evidence import Factor, given, product, weakest
from .lookup import Tables
from .measured import NO_EXHAUST, Measurement, measurements
from .reduction import annual_reduction_pct
from .tabular_model import Fleet, Settings, first_year

EXTINCTION = Factor("extinction_m2_g", EXTINCTION_M2_G, "SP 298.1325800.2017 Е.2.3", "printed")


def to_g_km(criterion: str, speed_kmh: float) -> list[Factor]:
    return [given("speed_kmh", speed_kmh).divisor, *([EXTINCTION.divisor] if criterion == "visibility" else [])]


@dataclass(frozen=True)
class Campaign:
    """One criterion's measurement, and the code's fleet as it was where and when that was made."""

    criterion: str
    measured: Measurement
    fleet: Fleet

    def expected_g_km(self, year: int) -> list[Emission]:
        units, parts = (
            to_g_km(self.criterion, self.measured.speed_kmh),
            replace(self.fleet, year=year).parts(self.criterion),
        )
        return [lambda *at, part=part: [*part(*at), *units] for part in parts]

    def _emitting(self, members: Iterable[str]) -> list[str]:
        """In a fit, electric vehicles emit nothing unless they are a class of their own."""
        burning = [t for t in members if fuel_of(t) != "electric"]
        return burning if self.measured.flows(burning) else list(members)

    def scale(self, vehicle_class: str, year: int) -> list[Factor]:
        """The measured factor over what the code expects of that class in `year`; empty if it expects nothing."""
        members = self.measured.classes[vehicle_class]
        emitting = self._emitting(members)
        code = self.measured.class_mean("campaign_code_g_km", self.expected_g_km(year), emitting)
        share = sum(self.measured.flows(emitting).values()) / sum(self.measured.flows(members).values())
        return (
            [self.measured.factor(vehicle_class), code._replace(value=code.value * share).divisor] if code.value else []
        )

    def emissions(self, design: Fleet, criterion: str, reduction_pct: float | None) -> list[Emission]:
        """The code's year factors project the measurement, unless the user gives a rate."""
        year, extra = self.fleet.year, []
        if reduction_pct is not None:
            extra = [reduction_factor(Factor("rate", reduction_pct, "design file", "user"), design.year - year)]
            design = replace(design, year=year)
        scales = {name: self.scale(name, year) for name in self.measured.classes}
        by_type = {t: scales[name] for name, members in self.measured.classes.items() for t in self._emitting(members)}
        return [
            lambda t, *at, part=part: [*by_type[t], *extra, *part(t, *at)] if by_type.get(t) else [NO_EXHAUST]
            for part in design.parts(criterion)
        ]

    def baselines(self, code: str) -> list[Baseline]:
        """In g/km at the measured conditions, beside the code's value there for its first year."""
        first = int(first_year(self.fleet.tables))
        scales = {name: scale for name in self.measured.classes if (scale := self.scale(name, first))}
        return [
            Baseline(
                code=code,
                basis="measured",
                pollutant=self.measured.pollutant,
                vehicle_class=name,
                unit="g/km",
                year=self.fleet.year,
                baseline=own.value,
                code_year=first,
                code_baseline=expected.value,
                annual_reduction_pct=annual_reduction_pct(product([own, expected]), 1.0, self.fleet.year - first),
                evidence=weakest([own.evidence, expected.evidence]),
            )
            for name, (own, expected) in scales.items()
        ]


def campaigns(tables: Tables, settings: Settings, parameters: Parameters | None) -> dict[str, Campaign]:
    """Each criterion's measurement, where the code's tables reach its year and conditions."""
    found, (key, *_) = {}, tables.tables["base_emission"].cells
    first = first_year(tables)
    for criterion, measured in measurements(
        parameters, "nox" if tables.constant("no2_is_nox").value else "no2"
    ).items():
        fleet = Fleet(tables, settings, measured.conditions.year, measured.altitude_m)
        gradients = [sign * s.gradient_pct for s in measured.conditions.profile() for sign in (1, -1)]
        if fleet.year >= first and all(
            fleet.reaches(measured.speed_kmh, g, str(key[0]), str(key[1])) for g in gradients
        ):
            found[criterion] = Campaign(criterion, measured, fleet)
    return found
