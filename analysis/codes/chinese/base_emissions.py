"""The Chinese codes' base emissions beside those that a measurement puts in their place."""

from collections.abc import Iterator

from ...parameters.parameter_set import Baseline
from ...parameters.trends import annual_reduction_pct
from ..demands import POLLUTANT_OF, BaseEmission
from ..evidence import Factor, product, weakest
from ..road import worst_mean_emission
from .bases import SUBSTITUTED_CLASS, ChineseTransfer
from .dilution import Dilution
from .edition import SHAPES, TO_GRAMS

UNITS = {"co": "m3/km", "no2": "g/km", "visibility": "m2/km"}


def _baseline(code: str, transfer: ChineseTransfer, basis: str, vehicle_class: str, q_g_km: list[Factor]) -> Baseline:
    """A baseline in the code's unit, beside the code's own where the code models that class."""
    edition, shape, measurement = transfer.edition, transfer.shape, transfer.measurement
    is_no2, year = transfer.criterion == "no2", measurement.conditions.year
    baseline = Baseline(
        code=code,
        basis=basis,
        pollutant=measurement.pollutant,
        vehicle_class=vehicle_class,
        unit=UNITS[transfer.criterion],
        year=year,
        baseline=product(q_g_km) / (1 if is_no2 else product([TO_GRAMS[shape]])),
        evidence=weakest(factor.evidence for factor in q_g_km),
    )
    counted = measurement.flows_veh_h(measurement.classes.get(vehicle_class, []))
    if is_no2 or (shape == "smoke" and not all(edition.size(shape, t).value for t in counted)):
        return baseline
    code_baseline, code_year = edition.baseline(shape).value, int(edition.constant("base_year").value)
    rate_pct = annual_reduction_pct(baseline.baseline, code_baseline, year - code_year)
    return baseline.model_copy(
        update={"code_year": code_year, "code_baseline": code_baseline, "annual_reduction_pct": rate_pct}
    )


def baselines_of(code: str, transfer: ChineseTransfer) -> Iterator[Baseline]:
    for vehicle_class in transfer.measurement.classes:
        yield _baseline(code, transfer, "measured", vehicle_class, transfer.measured_baseline(vehicle_class))
    if q_g_km := transfer.substituted_baseline():
        yield _baseline(code, transfer, "substituted", SUBSTITUTED_CLASS[transfer.shape], q_g_km)


def base_emission(
    dilution: Dilution,
    basis: str,
    criterion: str,
    q_g_km: list[Factor],
    speed_kmh: float,
    base_year: int,
    reduction: Factor,
) -> BaseEmission:
    """q * f_iv at one speed, as in Chai et al. 2026, table 8."""

    def emission(_: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
        return [*q_g_km, dilution.edition.slope_speed(SHAPES[criterion], speed_kmh, gradient_pct)]

    mean = worst_mean_emission(dilution.roads, basis, criterion, [emission], "", speed_kmh, [])
    value, unit = mean.ef_g_per_km, "g/km"
    if criterion == "visibility":
        value, unit = value / product([TO_GRAMS["smoke"]]), "m2/km"
    return BaseEmission(
        basis, speed_kmh, POLLUTANT_OF[criterion], base_year, value, unit, reduction.value, mean.evidence
    )
