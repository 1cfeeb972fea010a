"""Design parameters to required air."""

import polars as pl

from ...analysis.codes import required_air as codes
from ...analysis.notes import Noted, note
from ..designing import design_tables, stored_parameters
from ..job import Job
from .declare import Made, tables


@tables("design")
def code_factors(job: Job, parameters: pl.DataFrame) -> Noted:
    return Noted(codes.code_factors(stored_parameters(parameters), job.campaign.design))


@tables(
    "design",
    "design_emissions",
    "base_emissions",
    checks={"design_value_is_sourced": lambda rows: rows.filter("design_value", pl.col("rests_on") != "")},
)
def required_air(job: Job, parameters: pl.DataFrame) -> Made:
    if job.campaign.design is None:
        text = "No required air follows without a design. Add a [design] table with its year, speeds and traffic."
        return [pl.DataFrame()] * 3, [note("missing", "design", text)]
    made, _ = design_tables(job.file, job.campaign, None, stored_parameters(parameters))
    return [made.required_air, made.design_emissions, made.base_emissions], made.notes
