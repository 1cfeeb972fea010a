"""The steps from a code's required air to the measured one."""

import polars as pl

FLOORS = ("air_change", "min_speed", "fire")
# Each step puts these criteria on the measured basis, after those of the steps before.
_REPLACED = {"measured_co": ["co"], "measured_particles": ["visibility", "soot"], "measured_no2": ["no2"]}


def steps_to_measured(air: pl.DataFrame) -> pl.DataFrame:
    rows = []
    for (code, year), own in air.group_by("code", "year", maintain_order=True):
        before, after = own.filter(basis="code"), own.filter(basis="measured")
        if after.is_empty():
            continue
        current = before.filter(~pl.col("criterion").is_in(FLOORS))
        states = {"code_design": before, "code_pollutants": current}
        for step, criteria in _REPLACED.items():
            replaced = pl.col("criterion").is_in(criteria)
            states[step] = current = pl.concat([current.filter(~replaced), after.filter(replaced)])
        for step, state in (states | {"measured_design": after}).items():
            top = state.row(state["air_m3_s"].arg_max() or 0, named=True)
            rows.append(
                {"code": code, "year": year, "step": step} | {c: top[c] for c in ("air_m3_s", "criterion", "evidence")}
            )
    return pl.DataFrame(rows)
