"""The steps from a code's figure to the measured one."""

from textwrap import wrap

import polars as pl

from ...analysis.codes.registry import code_named
from ..blocks import Block, Figure
from ..language import Language
from ..style import INK, LOOKS, canvas, label
from ..subject import Subject


def _wrapped(text: str) -> str:
    return "<br> ".join(map(label, wrap(text, 14, break_long_words=False)))


def _figure(subject: Subject, t: Language, rows: pl.DataFrame) -> Figure:
    code, figure = rows["code"][0], canvas(t.in_year(t("Required air, m³/s"), subject.design_year), "", 300)
    texts = [
        f" {t.number(r['air_m3_s'])}{t.doubt(r['evidence'])} "
        f"{_wrapped(t.term(subject.substance(code, r['criterion'])))}"
        for r in rows.iter_rows(named=True)
    ]
    nitrogen_step = f"measured_{subject.substance(code, 'no2')}"
    marker = {"color": [LOOKS[code].colour] * 2 + ["#bbbbbb"] * 3 + [INK]}
    figure.add_bar(
        y=[label(t.term(nitrogen_step if step == "measured_no2" else step)) for step in rows["step"]],
        x=rows["air_m3_s"].to_list(),
        text=texts,
        orientation="h",
        marker=marker,
        textposition="auto",
        constraintext="none",
        textangle=0,
        cliponaxis=False,
    )
    figure.update_layout(showlegend=False, yaxis={"type": "category", "autorange": "reversed"})
    caption = t(
        "{code}, {year}: from the code's figure to the measured one, with what governs after each step.",
        code=code_named(code).title,
        year=rows["year"][0],
    )
    return Figure(f"steps-{code}", caption, figure, wide=True, detail=code != subject.lead_code)


def step_figures(subject: Subject, t: Language) -> list[Block]:
    if not subject.has("air_steps"):
        return []
    return [
        _figure(subject, t, rows)
        for rows in subject.tables["air_steps"].filter(year=subject.design_year).partition_by("code")
    ]
