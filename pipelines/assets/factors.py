"""Intervals to emission factors and design parameters."""

import polars as pl

from ...analysis.emissions.factors import estimate_factors
from ...analysis.emissions.updates import design_parameters
from ...analysis.notes import Noted
from ...reports.parameters_file import parameters_toml
from ..job import Job
from .declare import Made, tables


@tables("factors", "balance", checks={"all_classes_fitted": lambda rows: rows.filter(pl.col("status") != "ok")})
def emission_factors(job: Job, intervals: pl.DataFrame, traffic_flows: pl.DataFrame) -> Made:
    made = estimate_factors(intervals, traffic_flows, job.site)
    return [made.emission_factors, made.balance], made.notes


@tables("factors")
def parameters(job: Job, emission_factors: pl.DataFrame, balance: pl.DataFrame, traffic_flows: pl.DataFrame) -> Noted:
    campaign = job.campaign
    made, notes = design_parameters(
        campaign.name, campaign.simulated, emission_factors, balance, traffic_flows, job.site
    )
    return Noted(pl.DataFrame([{"name": made.name, "origin": made.origin, "toml": parameters_toml(made)}]), notes)
