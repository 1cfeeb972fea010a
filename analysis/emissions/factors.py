"""Emission factors for every pollutant that the campaign allows."""

from dataclasses import dataclass

import polars as pl

from ..gases import symbol
from ..notes import Note, note
from ..vehicles import vehicle_classes
from .hourly import balance_table, class_flows, hourly_factors
from .site import Site, can_balance, lacking, left_out, measured_stretches


@dataclass(frozen=True)
class FactorTables:
    emission_factors: pl.DataFrame
    balance: pl.DataFrame
    notes: list[Note]


def estimate_factors(intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site) -> FactorTables:
    notes, stretches = lacking(intervals, traffic, site), measured_stretches(intervals, site)
    if stretches or not notes:
        notes += left_out(intervals, site, stretches)
    if not stretches or not can_balance(intervals, traffic, site):
        return FactorTables(pl.DataFrame(), pl.DataFrame(), notes)
    classes = vehicle_classes(traffic["vehicle_type"].unique(), site.analysis.classes)
    rows, balances = [], []
    for (pollutant,), own in balance_table(intervals, traffic, site, stretches).group_by(
        "pollutant", maintain_order=True
    ):
        used = own.filter(status="ok")
        found, fitted = hourly_factors(used, class_flows(used["time"], traffic, classes), list(classes))
        label = {"method": "hourly", "pollutant": pollutant, "derived": own["derived"][0], "points": used.height}
        rows += [label | row for row in found]
        fits = used.select("time").with_columns(fitted_g_per_km=pl.lit(None, pl.Float64) if fitted is None else fitted)
        balances.append(own.join(fits, on="time", how="left", maintain_order="left"))
    factors, balance = pl.DataFrame(rows, infer_schema_length=None), pl.concat(balances)
    return FactorTables(factors, balance, notes + _unused_notes(balance) + _status_notes(factors))


def _unused_notes(balance: pl.DataFrame) -> list[Note]:
    unused = balance.filter(pl.col("status") != "ok")
    if unused.is_empty():
        return []
    counts = unused.group_by("status").agg(pl.col("time").n_unique()).sort("status")
    text = "Of {total} intervals, the hourly balance leaves these out for at least one pollutant: {reasons}."
    reasons = ", ".join(f"{status} {count}" for status, count in counts.iter_rows())
    return [note("info", "factors", text, total=balance["time"].n_unique(), reasons=reasons)]


def _status_notes(factors: pl.DataFrame) -> list[Note]:
    failed = factors.filter(pl.col("status") != "ok").group_by("method", "status", maintain_order=True)
    text = "Method {method} gives no usable factor for {which}: {status}."
    return [
        note(
            "warning",
            "factors",
            text,
            method=method,
            status=status,
            which=", ".join(f"{symbol(p)} ({c})" for p, c in rows.select("pollutant", "vehicle_class").iter_rows()),
        )
        for (method, status), rows in failed
    ]
