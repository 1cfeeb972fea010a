"""The steps from a code's figure to the measured one, and the codes' other rules."""

from textwrap import wrap

import polars as pl

from ...analysis.codes.registry import code_named
from ..blocks import Block, Figure, Table
from ..language import Language
from ..style import INK, LOOKS, canvas, label
from ..subject import Subject


def _wrapped(text: str) -> str:
    return "<br> ".join(map(label, wrap(text, 14, break_long_words=False)))


def _figure(t: Language, rows: pl.DataFrame) -> Figure:
    code, figure = rows["code"][0], canvas(t("Required air, m³/s"), "", 300)
    texts = [
        f" {t.number(r['air_m3_s'])}{t.doubt(r['evidence'])} {_wrapped(t.term(r['criterion']))}"
        for r in rows.iter_rows(named=True)
    ]
    marker = {"color": [LOOKS[code].colour] * 2 + ["#bbbbbb"] * 3 + [INK]}
    figure.add_bar(
        y=[label(t.term(step)) for step in rows["step"]],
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
    return Figure(f"steps-{code}", caption, figure)


def step_figures(subject: Subject, t: Language) -> list[Block]:
    if not subject.has("air_steps"):
        return []
    return [
        _figure(t, rows)
        for rows in subject.tables["air_steps"].filter(pl.col("year") == pl.max("year")).partition_by("code")
    ]


def verdict(t: Language, passed: bool | None) -> str:
    return "–" if passed is None else t("yes") if passed else f"✗ {t('no')}"


def checks_table(subject: Subject, t: Language) -> list[Block]:
    if not subject.has("code_checks"):
        return []
    keys = ["code", "year", "check", "value", "limit", "unit", "passed", "source", "evidence"]
    body = [
        [
            code_named(r["code"]).title,
            str(r["year"]),
            t.term(r["check"]),
            t.listed([t.term(basis) for basis in r["basis"]]),
            t.number(r["value"]),
            t.number(r["limit"]),
            t.unit(r["unit"]),
            verdict(t, r["passed"]),
            t.source(r["source"]) + t.doubt(r["evidence"]),
        ]
        for r in subject.tables["code_checks"].group_by(keys, maintain_order=True).agg("basis").iter_rows(named=True)
    ]
    headings = [t("Code"), t("Year"), t("Rule"), t("Basis"), t("Value"), t("Limit"), t("Unit"), t("Met"), t("Source")]
    return [Table(t("The codes' other rules."), headings, body, folded=len(body) > 8)]
