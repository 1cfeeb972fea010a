"""The unconfirmed numbers that a design rests on, and how to confirm them."""

from ...analysis.codes.registry import code_named
from ..blocks import Block, Table, Text
from ..language import Language
from ..subject import Subject


def unconfirmed_blocks(subject: Subject, t: Language) -> list[Block]:
    if not subject.has("unconfirmed"):
        return []
    by_effect = subject.tables["unconfirmed"].sort("effect_pct", descending=True, maintain_order=True)
    numbers = by_effect.unique(["code", "name"], keep="first", maintain_order=True).to_dicts()
    body = [
        [
            code_named(r["code"]).title,
            t.phrase(r["look_up"]),
            r["name"],
            t.number(r["value"], 4, trim=True),
            t.number(r["effect_pct"], 2),
            t.term(r["evidence"]),
        ]
        for r in numbers
    ]
    headings = [t("Code"), t("What to look up"), t("Name"), t("Our value"), t("Effect, %"), t("Evidence")]
    caption = t(
        "The design rests on these numbers, which we could not confirm in the standard. The effect is the change "
        "of the design air if the number is a fifth off."
    )
    first = numbers[0]
    how = t(
        "If you own the standard, confirm or replace each in the campaign file, under {table}, like this: {line}",
        table=f"[design.codes.{first['code']}.confirmed]",
        line=f'"{first["name"]}" = {{ value = {first["value"]:.4g}, clause = "…" }}',
    )
    return [Table(caption, headings, body), Text(how, "info")]
