"""What a sound campaign file will and will not give, as far as its settings and a sample of its files show."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...analysis.gases import NITROGEN_OXIDES, is_pollutant, pollutants_among, symbol
from ...analysis.vehicles import BROAD_CLASSES, MOTORCYCLE, vehicle_classes
from ..campaign.campaign_file import Campaign
from ..campaign.file_settings import Log, Traffic
from .file_samples import Sample

# Counts at least this coarse leave only the slower fits. The figure is ours.
COARSE_COUNTS_S = 900


class Prospect(NamedTuple):
    result: str
    # What the user must still give.
    needs: list[str]


def _unmet(conditions: Mapping[str, object]) -> list[str]:
    return [need for need, is_met in conditions.items() if not is_met]


def _names(channels: list[str]) -> str:
    return ", ".join(map(symbol, channels))


class Outlook:
    def __init__(self, campaign: Campaign, samples: list[Sample]) -> None:
        self.campaign, self.samples, self.tunnel = campaign, samples, campaign.tunnel
        self.stations: dict[str, set[str]] = {}
        for sample in samples:
            for channel in sample.block.channels if isinstance(sample.block, Log) else ():
                self.stations.setdefault(channel, set()).update(sample.stations)
        self.pollutants = pollutants_among(self.stations)
        self.counted = {name for block in campaign.traffic for name in block.counts}

    def _places(self, pollutant: str, must_be_placed: bool) -> int:
        """Stations that log it, and the stated background. The nitrogen oxides stand in for each other."""
        kin = NITROGEN_OXIDES if pollutant in NITROGEN_OXIDES else (pollutant,)
        names = {name for channel in kin for name in self.stations.get(channel, ())}
        places = {self.campaign.stations[n] for n in names if n in self.campaign.stations} if must_be_placed else names
        return len(places) + any(channel in self.campaign.background for channel in kin)

    def _share_a_time(self) -> bool:
        """False only where a group of files is seen to end before another of a different kind or station begins."""
        kinds: dict[object, list[Sample]] = {}
        for sample in self.samples:
            kinds.setdefault(frozenset(sample.stations) if isinstance(sample.block, Log) else None, []).append(sample)
        starts = [min(firsts) for kind in kinds.values() if (firsts := [s.first for s in kind if s.first])]
        ends = [max(s.last for s in kind if s.last) for kind in kinds.values() if all(s.last for s in kind)]
        return len(kinds) > 3 or not starts or not ends or max(starts) <= min(ends)

    @property
    def _knows_the_air(self) -> bool:
        has_temperature = self.tunnel.temperature_c is not None or "temperature" in self.stations
        return has_temperature and (self.tunnel.site_pressure_kpa is not None or "pressure" in self.stations)

    def mass_balance(self) -> Prospect:
        fitted = [pollutant for pollutant in self.pollutants if self._places(pollutant, True) > 1]
        by_volume = any("ppm" in sample.units for sample in self.samples)
        needs = _unmet(
            {
                "a pollutant at two stations that have positions under [stations]": fitted,
                "traffic counts under [[traffic]]": self.counted,
                "an air_speed or air_flow channel": {"air_speed", "air_flow"} & set(self.stations),
                "area_m2 under [tunnel]": self.tunnel.area_m2,
                "temperature_c and altitude_m under [tunnel]": self._knows_the_air or not by_volume,
                "logs and counts of the same time": self._share_a_time(),
            }
        )
        if needs:
            return Prospect("Emission factors from the mass balance", needs)
        classes = ", ".join(vehicle_classes(self.counted, self.campaign.analysis.classes))
        return Prospect(f"Emission factors of {_names(fitted)}, for these classes if their mix varies: {classes}", [])

    def measured(self) -> Iterator[Prospect]:
        if not self.pollutants:
            yield Prospect("Concentrations and emission factors", ["a pollutant's log under [[logs]]"])
            return
        yield Prospect(f"Concentrations of {_names(self.pollutants)}", [])
        balance, tracer = self.mass_balance(), self.campaign.tracer
        yield balance
        if tracer:
            needs = _unmet({"the tracer at two places": self._places(tracer.pollutant, False) > 1})
            yield Prospect(
                f"The fleet's factors, in proportion to the one assumed for {symbol(tracer.pollutant)}", needs
            )
        if not balance.needs:
            coarsest_s = max(sample.step_s for sample in self.samples if is_of_the_fit(sample))
            is_fine = {"counts and logs in steps of a few minutes at most": coarsest_s < COARSE_COUNTS_S}
            yield Prospect("The most precise fit, which follows the air from minute to minute", _unmet(is_fine))
        if set(NITROGEN_OXIDES) & set(self.pollutants):
            is_measured = "no2" in self.pollutants or {"no", "nox"} <= set(self.pollutants)
            yield Prospect(
                "NO2 as measured, and not derived by an assumed ratio", _unmet({"an no2 channel": is_measured})
            )
        yield Prospect(
            "Factors per kg of fuel", _unmet({"a co2 channel at two places": self._places("co2", False) > 1})
        )

    def _needs_of_the_codes(self) -> list[str]:
        has_factors = self.pollutants and (self.campaign.tracer or not self.mass_balance().needs)
        unshared = self.counted & set(BROAD_CLASSES) - {MOTORCYCLE, *self.campaign.shares_pct}
        has_speed = any(block.speed_kmh or block.speed_column for block in self.campaign.traffic)
        return _unmet(
            {
                "emission factors": has_factors,
                "speed_kmh or speed_column under [[traffic]]": has_speed,
                "gradient_pct under [tunnel]": self.tunnel.sections or self.tunnel.gradient_pct is not None,
                "altitude_m under [tunnel]": self.tunnel.altitude_m is not None,
                "each class's bodies and fuels under [shares_pct]": not unshared,
            }
        )

    def designed(self) -> Iterator[Prospect]:
        campaign, design = self.campaign, self.campaign.design
        of_codes = [] if design and design.parameters else self._needs_of_the_codes()
        if self.pollutants:
            yield Prospect("The measured factors beside the codes' own", of_codes)
        yield Prospect("Required air on the codes' own emissions", _unmet({"a [design] table": design}))
        if design is None:
            return
        yield Prospect("Required air on the measured emissions", of_codes if self.pollutants else of_codes[:1])
        if campaign.shafts:
            yield Prospect("The air that the open shafts supply", [])
        elif design.ventilation == "longitudinal":
            yield Prospect("The number of jet fans", _unmet({"a [fan] table": campaign.fan}))
            yield Prospect("The fans' power", _unmet({"power_kw under [fan]": campaign.fan and campaign.fan.power_kw}))


def is_of_the_fit(sample: Sample) -> bool:
    return isinstance(sample.block, Traffic) or any(map(is_pollutant, sample.block.channels))


def prospects(campaign: Campaign, samples: list[Sample]) -> tuple[list[str], list[str]]:
    """A sentence for each result that will come, and one for each that will not."""
    outlook = Outlook(campaign, samples)
    every = [*outlook.measured(), *outlook.designed()]
    if campaign.plan:
        every.append(Prospect("The precision of planned campaigns, with `tunnelef plan`", []))
    gives = [f"{prospect.result}." for prospect in every if not prospect.needs]
    return gives, [f"{result}. It needs: {'; '.join(needs)}." for result, needs in every if needs]
