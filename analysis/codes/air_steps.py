"""The steps from a code's required air to the measured one."""

import polars as pl

from .demands import FLOORS

# Each step puts these criteria on the measured basis, after those of the steps before.
_REPLACED = {"measured_co": ["co"], "measured_particles": ["visibility", "soot"], "measured_no2": ["no2"]}


def steps_to_measured(air: pl.DataFrame) -> pl.DataFrame:
    largest = []
    for demands in air.partition_by("code", "year"):
        on_code, on_measured = demands.filter(basis="code"), demands.filter(basis="measured")
        if on_measured.is_empty():
            continue
        so_far = on_code.filter(~pl.col("criterion").is_in(FLOORS))
        steps = {"code_design": on_code, "code_pollutants": so_far}
        for step, criteria in _REPLACED.items():
            is_replaced = pl.col("criterion").is_in(criteria)
            so_far = pl.concat([so_far.filter(~is_replaced), on_measured.filter(is_replaced)])
            steps[step] = so_far
        steps["measured_design"] = on_measured
        largest += [
            rows[rows["air_m3_s"].arg_max() or 0].with_columns(step=pl.lit(step)) for step, rows in steps.items()
        ]
    return pl.concat(largest) if largest else pl.DataFrame()
