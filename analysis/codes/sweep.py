"""Required air over a grid of years, speeds, gradients and traffic.

Air is linear in the traffic, and in the gradient between the columns of a code's tables. So the calculators
run only at those columns, and the rest follows exactly, with no second copy of any formula.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from pydantic import Field, PositiveFloat

from ..design import Design, Year
from ..model import Model
from ..parameters import Parameters
from ..tunnel import Gradient, Speed, Tunnel
from .code import Brief, Code, evidence_of
from .evidence import EVIDENCE
from .required_air import UserTables, briefs, evaluated
from .steps import FLOORS

_CASE = ["code", "basis", "year", "speed_kmh", "gradient_pct", "traffic_factor"]


class Grid(Model):
    years: list[Year] = Field(min_length=1)
    speeds_kmh: list[Speed] = Field(min_length=1)
    gradients_pct: list[Gradient] = Field(min_length=1)
    traffic_factors: list[PositiveFloat] = Field(min_length=1)


def _brackets(gradients_pct: Sequence[float], columns: list[float]) -> pl.DataFrame:
    """Each gradient's two nodes with their weights; just itself where that is less work."""
    wanted = np.unique(np.array(gradients_pct, float))
    nodes = np.unique([0.0, *columns, *(-c for c in columns), wanted[0], wanted[-1]])
    nodes = nodes[(nodes >= wanted[0]) & (nodes <= wanted[-1])]
    if not columns or len(wanted) <= len(nodes):
        return pl.DataFrame({"gradient_pct": wanted, "node": wanted, "weight": 1.0})
    upper = np.searchsorted(nodes, wanted).clip(1)
    share = (wanted - nodes[upper - 1]) / (nodes[upper] - nodes[upper - 1])
    both = {
        "gradient_pct": np.tile(wanted, 2),
        "node": np.append(nodes[upper - 1], nodes[upper]),
        "weight": np.append(1 - share, share),
    }
    return pl.DataFrame(both).filter(pl.col("weight") > 0)


def _at_nodes(code: Code, brief: Brief, years: Sequence[int], nodes: Sequence[float]) -> pl.DataFrame:
    rows, length_m = [], brief.tunnel.need("length_m")
    for node in nodes:
        tunnel = brief.tunnel.model_copy(update={"length_m": length_m, "sections": [], "gradient_pct": node})
        for year in years:
            case = replace(brief, tunnel=tunnel, design=brief.design.model_copy(update={"year": year}))
            for d in evaluated(code, case, moving_only=True).demands:
                found = (d.criterion, d.air_m3_s, EVIDENCE.index(evidence_of(d.terms)))
                rows += [
                    (code.name, d.basis, year, float(speed), node, *found)
                    for speed in (case.design.speeds() if d.regime == "fire" else [d.speed_kmh])
                ]
    return pl.DataFrame(rows, schema=[*_CASE[:4], "node", "criterion", "air_m3_s", "level"], orient="row")


def sweep_design(
    tunnel: Tunnel, design: Design, parameters: Parameters | None, own: UserTables, grid: Grid
) -> pl.DataFrame:
    """The governing air in moving traffic for each code, basis and case."""
    design = design.cases()[0].model_copy(update={"speeds_kmh": grid.speeds_kmh})
    swept = []
    for code, brief in briefs(tunnel, design, parameters, own):
        brackets = _brackets(grid.gradients_pct, code.gradient_nodes_pct(brief))
        at_nodes = _at_nodes(code, brief, list(dict.fromkeys(grid.years)), brackets["node"].unique().sort().to_list())
        swept.append(
            at_nodes.join(brackets, on="node")
            .group_by(*_CASE[:5], "criterion")
            .agg((pl.col("air_m3_s") * pl.col("weight")).sum(), pl.max("level"))
            .join(pl.DataFrame({"traffic_factor": np.unique(grid.traffic_factors)}), how="cross")
            .with_columns(
                pl.col("air_m3_s") * pl.when(pl.col("criterion").is_in(FLOORS)).then(1.0).otherwise("traffic_factor")
            )
            .sort("air_m3_s", "criterion", descending=[True, False])
            .unique(_CASE, keep="first")
        )
    evidence = pl.col("level").replace_strict(dict(enumerate(EVIDENCE)))
    return pl.concat(swept).select(*_CASE, "air_m3_s", "criterion", evidence=evidence).sort(_CASE)
