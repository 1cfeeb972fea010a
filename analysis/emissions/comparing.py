"""Several sets of parameters side by side at common conditions, pooled, and their trend over the years."""

import tomllib
from importlib.resources import files
from typing import Any

import numpy as np
import polars as pl

from ..codes.chinese_bases import Campaign
from ..codes.chinese_model import Edition, Settings, in_range, reduction_factor
from ..codes.evidence import product, weakest
from ..codes.lookup import Tables
from ..codes.measured import Measurement
from ..codes.reduction import fitted_reduction
from ..codes.updating import updated_baselines
from ..errors import InputError
from ..notes import Note, note
from ..parameters import Conditions, MeasuredFactor, Parameters
from ..vehicles import FLEET

COMPARISON_TABLES: tuple[str, ...] = ("compared_factors", "pooled_factors", "yearly_reduction", "published_factors")
REFERENCE_CODE = "jtg-2014"
Z_95 = 1.959964
_KEY = ["pollutant", "vehicle_class"]


def published_factors() -> pl.DataFrame:
    """Other tunnel studies, each with its source. Their abstracts do not say what `plus_minus` means."""
    studies = tomllib.loads((files(str(__package__)) / "published_factors.toml").read_text(encoding="utf-8"))["study"]
    return pl.DataFrame(
        [
            study | {"pollutant": pollutant, "ef_g_per_km": value, "plus_minus": spread[0] if spread else None}
            for study in studies
            for pollutant, (value, *spread) in study.pop("factors").items()
        ]
    )


def _site(
    edition: Edition, parameters: Parameters, at: Conditions, pollutant: str, name: str
) -> tuple[float, str] | None:
    """The reference code's factors for a class at some conditions, and their evidence.

    None if it did not pass there.
    """
    only = parameters.model_copy(update={"factors": {pollutant: {name: MeasuredFactor(ef_g_per_km=1.0)}}})
    measured = Measurement(only, at, pollutant)
    if name not in measured.classes:
        return None
    baseline = Campaign(edition, "co" if pollutant == "co" else "visibility", measured).measured_baseline(name)
    borrowed = [] if pollutant in ("co", "pm25", "pm10", "extinction") else ["extrapolated"]
    return 1 / product(baseline), weakest([baseline[1].evidence, *borrowed])


def _moved(edition: Edition, name: str, parameters: Parameters, common: Conditions) -> list[dict[str, Any]]:
    at = parameters.conditions
    if (
        at is None
        or not parameters.factors
        or at.lacking()
        or not all(in_range(at.speed_kmh or 0, s.gradient_pct) for s in at.profile())
    ):
        remedy = "It needs factors, with a speed from 10 to 120 km/h, a gradient within 6%, an altitude and the traffic"
        raise InputError(name, "these parameters cannot be moved to common conditions", remedy)
    rows = []
    for pollutant, by_class in parameters.factors.items():
        for vehicle_class, factor in by_class.items():
            own, there = (_site(edition, parameters, c, pollutant, vehicle_class) for c in (at, common))
            if own and there and pollutant != "co2":
                scale, low, high = there[0] / own[0], factor.total_low, factor.total_high
                low, high = (factor.ci_low, factor.ci_high) if high is None else (low, high)
                row = {
                    "name": name,
                    "year": at.year,
                    "pollutant": pollutant,
                    "vehicle_class": vehicle_class,
                    "derived": factor.derived,
                }
                row |= {"as_measured_g_per_km": factor.ef_g_per_km, "ef_g_per_km": scale * factor.ef_g_per_km}
                row |= {"ci_low": scale * low, "ci_high": scale * high} if low is not None and high is not None else {}
                rows.append(
                    row
                    | {
                        "evidence": weakest([own[1], there[1]]),
                        "origin": parameters.origin,
                        "from_simulation": parameters.simulated,
                    }
                )
    return rows


def pooled_mean(values: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """A random-effects mean (DerSimonian and Laird) and its 95% half-width.

    The width is the larger of the usual one and that from the sets' own scatter (Hartung and Knapp). If a
    set has no interval, all count equally and only their scatter is known.

    >>> [round(x, 2) for x in pooled_mean(np.array([1.0, 2.0, 3.0]), np.full(3, np.nan))]
    [2.0, 2.48]
    """
    from scipy.special import stdtrit

    count, known = len(values), bool((variances > 0).all())
    if count == 1:
        return float(values[0]), float(Z_95 * np.sqrt(variances[0]))
    weights = 1 / variances if known else np.ones(count)
    if known:
        scatter = weights @ (values - np.average(values, weights=weights)) ** 2
        weights = 1 / (
            variances + max(0.0, (scatter - count + 1) / (weights.sum() - weights @ weights / weights.sum()))
        )
    mean = np.average(values, weights=weights)
    by_scatter = stdtrit(count - 1, 0.975) * np.sqrt(weights @ (values - mean) ** 2 / (count - 1) / weights.sum())
    return float(mean), float(max(by_scatter, Z_95 / np.sqrt(weights.sum()) if known else 0.0))


def _pooled(edition: Edition, compared: pl.DataFrame, year: int) -> list[dict[str, Any]]:
    rows = []
    for key, own in compared.group_by(_KEY, maintain_order=True):
        ageing = np.array(
            [reduction_factor(edition.constant("annual_reduction_pct"), year - y).value for y in own["year"]]
        )
        errors = ((own["ci_high"] - own["ci_low"]) / (2 * Z_95)).to_numpy() * ageing
        mean, reach = pooled_mean(own["ef_g_per_km"].to_numpy() * ageing, errors**2)
        row = dict(zip(_KEY, key, strict=True)) | {
            "year": year,
            "ef_g_per_km": mean,
            "sets": own.height,
            "derived": own["derived"].any(),
        }
        rows.append(
            row
            | {"evidence": weakest(own["evidence"])}
            | ({"ci_low": mean - reach, "ci_high": mean + reach} if reach > 0 else {})
        )
    return rows


def _trends(scope: str, points: pl.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for key, own in points.group_by(_KEY, maintain_order=True):
        if rate := fitted_reduction(own["year"].to_numpy().astype(float), own["ef_g_per_km"].to_numpy()):
            span = {"points": own.height, "first_year": own["year"].min(), "last_year": own["year"].max()}
            rows.append({"scope": scope} | dict(zip(_KEY, key, strict=True)) | rate | span)
    return rows


def _against_first(compared: pl.DataFrame) -> pl.DataFrame:
    """Each set's change from the first that has the factor, and whether that is more than their intervals allow."""
    value, reach = pl.col("ef_g_per_km"), (pl.col("ci_high") - pl.col("ci_low")) / 2
    later, change = pl.int_range(pl.len()).over(_KEY) > 0, value - value.first().over(_KEY)
    return compared.with_columns(
        change_pct=pl.when(later, value.first().over(_KEY) > 0).then(100 * change / value.first().over(_KEY)),
        differs=pl.when(later).then(change.abs() > (reach**2 + reach.first().over(_KEY) ** 2).sqrt()),
    )


def compare_sets(
    sets: dict[str, Parameters], name: str, wanted: dict[str, Any]
) -> tuple[dict[str, pl.DataFrame], Parameters, list[Note]]:
    """COMPARISON_TABLES, the pooled parameters, and notes.

    The common conditions are the latest set's, but for `wanted`.
    """
    latest = max(sets.values(), key=lambda p: p.conditions.year if p.conditions else 0)
    for other, parameters in sets.items():
        if parameters.classes != latest.classes:
            raise InputError(
                other, "its vehicle classes differ from another set's", "Run the campaigns with the same classes"
            )
    edition, start = Edition(Tables(REFERENCE_CODE), Settings()), latest.conditions or Conditions(year=2000)
    common = start.model_copy(
        update=wanted | ({"sections": [], "reverse_share": 0.0} if "gradient_pct" in wanted else {})
    )
    _moved(edition, next(n for n, p in sets.items() if p is latest), latest, start)
    rows = [row for own, parameters in sets.items() for row in _moved(edition, own, parameters, common)]
    if not rows:
        raise InputError(", ".join(sets), "no factor can be compared", "Give parameters with CO, NO2 or PM factors")
    compared = pl.concat(
        [
            pl.DataFrame(rows, infer_schema_length=None),
            pl.DataFrame(schema={"ci_low": pl.Float64, "ci_high": pl.Float64}),
        ],
        how="diagonal",
    )
    pooled, factors, published = _pooled(edition, compared, common.year), {}, published_factors()
    for row in pooled:
        values = {key: row[key] for key in ("ef_g_per_km", "ci_low", "ci_high", "derived") if key in row}
        factors.setdefault(row["pollutant"], {})[row["vehicle_class"]] = MeasuredFactor(**values, method="pooled")
    origin = "pooled from: " + "; ".join(p.origin or own for own, p in sets.items())
    made = Parameters(
        name=name,
        origin=origin,
        simulated=any(p.simulated for p in sets.values()),
        conditions=common,
        classes=latest.classes,
        factors=factors,
    )
    as_measured = compared.filter(~pl.col("from_simulation")).select("year", *_KEY, ef_g_per_km="as_measured_g_per_km")
    fleets = pl.concat([published.select(as_measured.columns), as_measured], how="vertical_relaxed").filter(
        vehicle_class=FLEET
    )
    trends = pl.DataFrame(_trends("campaigns", compared) + _trends("with_published", fleets), infer_schema_length=None)
    notes = [
        note(
            "info",
            "compare",
            "Factors are moved to common conditions with the factors of JTG/T D70/2-02-2014, and pooled at "
            "its 2% a year.",
        ),
        note(
            "warning",
            "compare",
            "The published studies state no conditions, and are shown as measured. A trend through them also "
            "holds the differences between tunnels and fleets.",
        ),
    ]
    if any(parameters.congested for parameters in sets.values()):
        text = "Only free-flow factors are compared and pooled. The pooled set has no factors for congestion."
        notes.append(note("warning", "compare", text))
    tables = dict(
        zip(
            COMPARISON_TABLES,
            (_against_first(compared), pl.DataFrame(pooled, infer_schema_length=None), trends, published),
            strict=True,
        )
    )
    return tables, made.model_copy(update={"baselines": updated_baselines(made)}), notes
