"""The remaining cautions, and the methods, assumptions, sources, input hashes and versions."""

import platform
from importlib.metadata import version

from ..answer import leading_cautions
from ..cautions import ranked_cautions
from ..document import Block, Section, Table, Text
from ..i18n import Language
from ..report_data import ReportData
from .paper_methods import INVENTORY_TITLE, paper_methods, uses_inventory

_PACKAGES = ("tunnelef", "polars", "numpy", "scipy", "dagster", "duckdb", "plotly")
_MAX_FILES = 300


def further_cautions(data: ReportData, t: Language) -> Section | None:
    """The cautions that the short answer has no room for."""
    remaining = ranked_cautions(data, t)[leading_cautions(data) :]
    if not remaining:
        return None
    blocks: list[Block] = [Text(text, "warning") for text in remaining]
    return Section("cautions", t("Further cautions, the weightiest first"), blocks)


def methods(data: ReportData, t: Language) -> Section:
    """What a checker needs to repeat the work."""
    versions = [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in _PACKAGES)]
    blocks: list[Block] = [
        *paper_methods(data, t),
        *map(Text, _method_texts(data, t)),
        sources_table(data, t),
        _input_files_table(data, t),
        Text(t("Made with {versions}.", versions=t.listed(versions))),
    ]
    return Section("methods", t("Methods and sources"), blocks, detail=True)


def _method_texts(data: ReportData, t: Language) -> list[str]:
    """What the text for a paper leaves out. A method is described if the table that it makes has rows."""
    by_table = {
        "required_air": t(
            "Evidence: printed values are in a source that we hold; derived ones are recovered from "
            "published results; the user's come from the input files or the measurement; carried ones come "
            "from another code or edition and are unconfirmed; extrapolated ones lie beyond a table. A "
            "result takes the weakest evidence in it."
        ),
        "fans": t(
            "Fans follow JTJ 026.1-1999 clause 3.5 for the Chinese codes, and SP 298 clause 6.11 and annex Ж "
            "for it. The critical velocity is that of SP 298 clause 6.12 for every code."
        ),
        "shaft_rules": t(
            "Shafts follow annexes A to F of the Jiangsu draft. The natural wind's resistance is shared out "
            "by length, and is also taken as printed. Junction losses fade to zero with the shaft's flow."
        ),
        "pooled_factors": t(
            "Sets are pooled by a random-effects mean (DerSimonian and Laird). If one has no interval, all "
            "count equally."
        ),
    }
    texts = [text for table, text in by_table.items() if data.has(table)]
    if data.rows("emission_factors", chosen=False):
        texts.insert(0, t("The manual's page on emission factors describes every method, and how `auto` chooses."))
    return texts


def sources_table(data: ReportData, t: Language) -> Table:
    sources = [
        ["JTJ 026.1-1999", "公路隧道通风照明设计规范", t("text held; its altitude figures are missing")],
        ["JTG/T D70/2-02-2014", "公路隧道通风设计细则", t("second-hand, through Chai et al. 2026")],
        ["SP 298.1325800.2017", "Системы вентиляции тоннелей автодорожных. Правила проектирования", t("text held")],
        ["DG/TJ 08-2033-2017; PIARC 2019", "道路隧道设计标准; PIARC", t("second-hand, through Chai et al. 2026")],
        [t("Jiangsu draft"), "城市隧道竖井型自然通风设计与验收规范", t("text held")],
        ["Chai et al. 2026", "特长隧道环境测试及通风设计参数研究, doi 10.20174/j.JUSE.2026.02.30", t("text held")],
        [
            "Ye and Zhang 2012",
            "横向通风隧道正常运营 CO 浓度限值计算, doi 10.3969/j.issn.0253-374x.2012.10.018",
            t("text held"),
        ],
    ]
    if uses_inventory(data):
        sources.append(["EMEP/EEA", INVENTORY_TITLE, t("second-hand, through the package emission 0.3.6 (2017)")])
    return Table(t("The sources."), [t("Source"), t("Title"), t("How it is known")], sources)


def _input_files_table(data: ReportData, t: Language) -> Table:
    hashes = {row["file"]: row["sha256"] for row in data.rows("sources")}
    body = [[file, sha256] for file, sha256 in hashes.items()]
    if len(body) <= _MAX_FILES:
        caption = t("The input files.")
    else:
        caption = t("The first {count} input files; sources.csv has them all.", count=_MAX_FILES)
    return Table(caption, [t("File"), "SHA-256"], body[:_MAX_FILES], folded=len(body) > 20)
