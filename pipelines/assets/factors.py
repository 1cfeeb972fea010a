"""Intervals to emission factors and design parameters."""

import polars as pl

from ...analysis.emissions.factors import FACTOR_TABLES, estimate_factors
from ...analysis.emissions.updates import design_parameters
from ...analysis.notes import Noted
from ...reports.parameters_file import parameters_frame
from ...warehouse.series import StoredSeries
from ..job import Job
from .declare import Check, Made, tables


def _failed(check: str) -> Check:
    return lambda rows: rows.filter(~pl.col("passed"), check=check)


@tables(
    "factors",
    *FACTOR_TABLES[1:],
    checks={
        "all_classes_fitted": lambda rows: rows.filter(pl.col("status") != "ok"),
        "diagnostics.rise_above_resolution": _failed("rise_in_steps"),
        "diagnostics.no_offset_between_stations": _failed("offset"),
        "diagnostics.no_clock_shift": _failed("clock_shift"),
        "diagnostics.fit_explains_the_rise": _failed("explained"),
        "diagnostics.stretches_agree": _failed("stretch_spread"),
    },
)
def emission_factors(
    job: Job, minutes: pl.DataFrame, traffic_counts: pl.DataFrame, intervals: pl.DataFrame, traffic_flows: pl.DataFrame
) -> Made:
    return estimate_factors(StoredSeries(job.store, minutes), traffic_counts, intervals, traffic_flows, job.site)


@tables("factors")
def parameters(job: Job, emission_factors: pl.DataFrame, balance: pl.DataFrame, traffic_flows: pl.DataFrame) -> Noted:
    campaign = job.campaign
    made, notes = design_parameters(
        campaign.name, campaign.simulated, emission_factors, balance, traffic_flows, job.site
    )
    return Noted(parameters_frame(made), notes)
