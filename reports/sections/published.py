"""Our factors among the published tunnel studies."""

import polars as pl

from ...analysis.gases import pollutants_among
from ...analysis.parameters.published import published_factors
from ..blocks import Block, Figure, Table
from ..language import Language
from ..style import ALARM, GREY, canvas, label

# (name, year, pollutant, the fleet's g/km)
Point = tuple[str, int, str, float]


def among_published(t: Language, our_points: list[Point], simulated: bool) -> list[Block]:
    studies, blocks = published_factors(), list[Block]()
    fleets = studies.filter(vehicle_class="fleet")
    for pollutant in ("co", "nox", "pm25", "pm10"):
        if not (points := [p for p in our_points if p[2] == pollutant and p[3] > 0]):
            continue
        rows, figure = (
            fleets.filter(pollutant=pollutant),
            canvas(t("Year"), t.per_km(pollutant), 290, from_zero=False),
        )
        marker = {"color": GREY, "symbol": "circle-open", "size": 8}
        names = [label(name) for name in rows["tunnel"]]
        figure.add_scatter(
            x=rows["year"].to_list(),
            y=(t.factor_scale(pollutant) * rows["ef_g_per_km"]).to_list(),
            text=names,
            mode="markers",
            marker=marker,
            name=label(t("published")),
        )
        names, years, _, values = map(list, zip(*points, strict=True))
        ours = label(t("this report (simulated)") if simulated else t("this report"))
        figure.add_scatter(
            x=years,
            y=[t.factor_scale(pollutant) * value for value in values],
            text=[*map(label, names)],
            mode="markers",
            marker={"color": ALARM, "symbol": "star", "size": 13},
            name=ours,
        )
        figure.update_layout(
            yaxis={"type": "log", "dtick": "D2", "minorloglabels": "complete"}, xaxis={"tickformat": "d"}
        )
        caption = t(
            "{pollutant} of the whole fleet among published tunnel studies, each at its own conditions (log scale).",
            pollutant=t.term(pollutant),
        )
        blocks.append(Figure(f"published-{pollutant}", caption, figure))
    body = [
        [
            r["tunnel"],
            str(r["year"]),
            t.per_km(r["pollutant"]),
            t.term(r["vehicle_class"]),
            t.number(t.factor_scale(r["pollutant"]) * r["ef_g_per_km"], 5, trim=True),
            t.source(r["source"]),
        ]
        for r in studies.sort(
            pl.col("pollutant").cast(pl.Enum(pollutants_among(studies["pollutant"]))), "year", maintain_order=True
        )
        .filter(pl.col("ef_g_per_km") > 0)
        .iter_rows(named=True)
    ]
    headings = [t("Tunnel"), t("Year"), t("Pollutant"), t("Class"), t("Emission"), t("Source")]
    return [*blocks, Table(t("The published studies."), headings, body, folded=True)]
