"""Emission factors by both methods for every pollutant that the campaign allows, with what a reviewer needs."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from ..gases import symbol
from ..notes import Note, note
from ..vehicles import FLEET, vehicle_classes
from .averaging import Minutes
from .budget import Sensitivity, budget_of, with_budget
from .carbon import carbon_balance
from .hourly import balance_table, class_flows, factor_rows, gain_sensitivities, hourly_factors
from .monthly import hourly_by_month, parcel_by_month, trends
from .parcel import Followed, ParcelResults, follow_parcels
from .parcel_checks import clock_checks, day_by_day, residual_series, sensor_checks
from .regression import collinearity
from .site import Site, can_balance, lacking, left_out, measured_stretches

FACTOR_TABLES = (
    "emission_factors",
    "balance",
    "parcel_residuals",
    "uncertainty_budget",
    "held_out_days",
    "diagnostics",
    "stretch_factors",
    "fuel_factors",
    "monthly_factors",
    "factor_trends",
)
Row = dict[str, Any]


@dataclass
class _Gathered:
    site: Site
    notes: list[Note]
    rows: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    frames: dict[str, list[pl.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    def add(self, table: str, label: Row, rows: Iterable[Row]) -> None:
        self.rows[table] += [label | row for row in rows]

    def add_factors(self, label: Row, rows: list[Row], gains: np.ndarray) -> None:
        """`gains` has a row for each factor that was fitted; these come first."""
        for i, row in enumerate(label | row for row in rows):
            if i < len(gains):
                parts = budget_of(row, Sensitivity(*gains[i]), self.site.uncertainty, self.site.no_per_no2)
                row, lines = with_budget(row, parts)
                self.rows["uncertainty_budget"] += lines
            self.rows["emission_factors"].append(row)

    def add_checks(self, checks: Iterable[tuple[Row, Note | None]]) -> None:
        for row, failure in checks:
            self.rows["diagnostics"].append(row)
            self.notes += [failure] if failure else []

    def table(self, name: str) -> pl.DataFrame:
        return (
            pl.concat(self.frames[name])
            if self.frames[name]
            else pl.DataFrame(self.rows[name], infer_schema_length=None)
        )


def _hourly(made: _Gathered, balance: pl.DataFrame, traffic: pl.DataFrame, classes: dict[str, list[str]]) -> None:
    used = balance.filter(status="ok")
    label = {
        "method": "hourly",
        "pollutant": balance["pollutant"][0],
        "derived": balance["derived"][0],
        "points": used.height,
    }
    flows = class_flows(used["time"], traffic, classes)
    rows, fitted = hourly_factors(used, flows, list(classes))
    fitted_count = sum("ef_g_per_km" in row for row in rows)
    made.add_factors(label, rows, gain_sensitivities(used, flows, fitted_count))
    made.add("monthly_factors", label, hourly_by_month(used, flows, list(classes), made.site))
    fits = used.select("time").with_columns(fitted_g_per_km=pl.lit(None, pl.Float64) if fitted is None else fitted)
    made.frames["balance"].append(balance.join(fits, on="time", how="left", maintain_order="left"))


def _parcel(made: _Gathered, label: Row, found: Followed, results: ParcelResults, names: list[str]) -> None:
    fit, grid = found.fit, results.grid
    if fit is None or grid is None:
        made.add("emission_factors", label, ({"vehicle_class": n, "status": found.status} for n in [FLEET, *names]))
        return
    rows = factor_rows([FLEET, *names][: len(fit.non_negative)], fit.factors, fit.non_negative)
    rows += [{"vehicle_class": name, "status": fit.inseparable} for name in names if fit.inseparable]
    rows[1:] = [row | extra for row, extra in zip(rows[1:], collinearity(fit.rows.per_area[:, :-1]), strict=True)]
    made.add_factors(label | {"points": len(fit.rows)}, rows, fit.response(fit.rows.levels))
    made.add("held_out_days", label, day_by_day(found, grid, [FLEET, *names]))
    made.add("stretch_factors", label, found.stretches)
    made.add("monthly_factors", label, parcel_by_month(found, grid, names))
    # A derived pollutant shares its sensors, and so their faults, with the one that it comes from.
    made.add_checks(sensor_checks(label["pollutant"], found) if not label["derived"] else ())
    if fit.offset is None and made.site.analysis.fit_offset:
        text = (
            "Traffic and wind are too steady to tell a sensor offset from an emission, so none is fitted for "
            "{pollutant}."
        )
        made.notes.append(note("warning", "factors", text, pollutant=symbol(label["pollutant"])))
    residuals = residual_series(fit, grid, made.site.analysis.interval_min)
    made.frames["parcel_residuals"].append(
        residuals.with_columns(pollutant=pl.lit(label["pollutant"]), derived=label["derived"])
    )


def estimate_factors(
    minutes: Minutes, counts: pl.DataFrame, intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """Each of FACTOR_TABLES, and the notes on them."""
    made, stretches = _Gathered(site, lacking(intervals, traffic, site)), measured_stretches(intervals, site)
    if stretches or not made.notes:
        made.notes += left_out(intervals, site, stretches)
    if stretches and can_balance(intervals, traffic, site):
        classes = vehicle_classes(traffic["vehicle_type"].unique(), site.analysis.classes)
        results = follow_parcels(minutes, counts, site, stretches, classes)
        made.add_checks(clock_checks(results.shifts_min) if results.grid and site.analysis.correct_clocks else ())
        for balance in balance_table(intervals, traffic, site, stretches).partition_by("pollutant"):
            label = {"method": "parcel", "pollutant": balance["pollutant"][0], "derived": balance["derived"][0]}
            _hourly(made, balance, traffic, classes)
            _parcel(made, label, results.pollutants[label["pollutant"]], results, list(classes))
        made.notes += _unused_notes(made.table("balance")) + _status_notes(made.table("emission_factors"))
    tables = {name: made.table(name) for name in FACTOR_TABLES}
    tables["fuel_factors"] = carbon_balance(intervals, site, stretches, tables["emission_factors"])
    tables["factor_trends"] = trends(tables["monthly_factors"])
    return tables, made.notes


def _unused_notes(balance: pl.DataFrame) -> list[Note]:
    unused = balance.filter(pl.col("status") != "ok")
    if unused.is_empty():
        return []
    counts = unused.group_by("status").agg(pl.col("time").n_unique()).sort("status")
    text = "Of {total} intervals, the hourly balance leaves these out for at least one pollutant: {reasons}."
    reasons = ", ".join(f"{status} {count}" for status, count in counts.iter_rows())
    return [note("info", "factors", text, total=balance["time"].n_unique(), reasons=reasons)]


def _status_notes(factors: pl.DataFrame) -> list[Note]:
    notes, text = [], "Method {method} gives no usable factor for {which}: {status}."
    for (method, status), rows in factors.filter(pl.col("status") != "ok").group_by(
        "method", "status", maintain_order=True
    ):
        by_pollutant = rows.group_by("pollutant", maintain_order=True).agg(pl.col("vehicle_class").str.join(", "))
        which = ", ".join(f"{symbol(pollutant)} ({names})" for pollutant, names in by_pollutant.iter_rows())
        notes.append(note("warning", "factors", text, method=method, status=status, which=which))
    return notes
