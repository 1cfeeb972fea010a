"""The codes' rules beyond the air itself, and those that stop a design from being built."""

from ...analysis.codes.registry import code_named
from ..blocks import Block, Table
from ..language import Language
from ..subject import Subject


def verdict(t: Language, passed: bool | None) -> str:
    return "–" if passed is None else t("yes") if passed else f"✗ {t('no')}"


def checks_table(subject: Subject, t: Language) -> list[Block]:
    if not subject.has("code_checks"):
        return []
    checks = subject.tables["code_checks"]
    keys = ["code", "year", "check", "value", "limit", "unit", "passed", "source", "evidence"]
    body = [
        [
            code_named(r["code"]).title,
            str(r["year"]),
            t.term(r["check"]),
            t.listed([t.term(basis) for basis in r["basis"]]),
            t.number(r["value"]),
            t.number(r["limit"], trim=True),
            t.unit(r["unit"]),
            verdict(t, r["passed"]),
            t.source(r["source"]) + t.doubt(r["evidence"]),
        ]
        for r in checks.group_by(keys, maintain_order=True).agg("basis").iter_rows(named=True)
    ]
    headings = [t("Code"), t("Year"), t("Rule"), t("Basis"), t("Value"), t("Limit"), t("Unit"), t("Met"), t("Source")]
    return [Table(t("The codes' other rules."), headings, body, folded=len(body) > 8)]
