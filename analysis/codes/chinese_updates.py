"""The Chinese codes' base emissions beside those that a measurement puts in their place."""

from ..parameters import Baseline
from .chinese_air import Case
from .chinese_bases import SHAPES, SUBSTITUTED_CLASS, TO_GRAMS, Campaign
from .code import POLLUTANT_OF, Row
from .evidence import Factor, product, weakest
from .reduction import annual_reduction_pct


def _baseline(code: str, campaign: Campaign, basis: str, vehicle_class: str, grams: list[Factor]) -> Baseline:
    """A baseline in the code's unit, beside the code's own where the code models that class."""
    edition, shape, measured = campaign.edition, campaign.shape, campaign.measured
    is_no2, year = campaign.criterion == "no2", measured.conditions.year
    value = product(grams) / (1 if is_no2 else product([TO_GRAMS[shape]]))
    members = measured.flows(measured.classes.get(vehicle_class, []))
    modelled = not is_no2 and (shape == "co" or all(edition.size(shape, t).value for t in members))
    own, own_year = edition.baseline(shape).value if modelled else None, int(edition.constant("base_year").value)
    return Baseline(
        code=code,
        basis=basis,
        pollutant=measured.pollutant,
        vehicle_class=vehicle_class,
        unit="g/km" if is_no2 else "m3/km" if shape == "co" else "m2/km",
        year=year,
        baseline=value,
        code_year=own_year if own else None,
        code_baseline=own,
        annual_reduction_pct=annual_reduction_pct(value, own, year - own_year) if own else None,
        evidence=weakest(f.evidence for f in grams),
    )


def baselines_of(code: str, campaign: Campaign) -> list[Baseline]:
    rows = [_baseline(code, campaign, "measured", c, campaign.measured_baseline(c)) for c in campaign.measured.classes]
    if grams := campaign.substituted_baseline():
        rows.append(_baseline(code, campaign, "substituted", SUBSTITUTED_CLASS[campaign.shape], grams))
    return rows


def base_emission_rows(case: Case, criterion: str, q: list[Factor], speeds_kmh: list[float], label: Row) -> list[Row]:
    """q * f_iv by speed, as in Chai et al. 2026, table 8; `q` is in g/km."""

    def emission(_: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
        return [*q, case.edition.slope_speed(SHAPES[criterion], speed_kmh, gradient_pct)]

    per_gram = product([TO_GRAMS["smoke"]]) if criterion == "visibility" else 1.0
    rows = [case.road.emission_row(criterion, [emission], "", speed, []) for speed in speeds_kmh]
    unit = {"unit": "m2/km" if criterion == "visibility" else "g/km", "pollutant": POLLUTANT_OF[criterion]}
    return [label | unit | row | {"emission": row["ef_g_per_km"] / per_gram} for row in rows]
