"""The report as one HTML file that needs no network."""

import re
from importlib.resources import files
from itertools import groupby

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from .blocks import Figure, Section, Table
from .language import Language
from .style import FONTS
from .subject import Subject

_NUMERIC = re.compile(r"[−+–]?[\d\u202f,.]*[%†‡]?|[−\d\u202f,.]+ \S{1,2} [−\d\u202f,.]+")


def _asset(name: str) -> str:
    return (files(str(__package__)) / "templates" / name).read_text(encoding="utf-8")


def _script_json(figure: Figure) -> Markup:
    """JSON that cannot end its script element."""
    return Markup((figure.figure.to_json(engine="json") or "").replace("<", "\\u003c"))


def _numeric_columns(table: Table) -> list[bool]:
    return [all(_NUMERIC.fullmatch(row[i]) for row in table.rows) for i in range(len(table.headings))]


def localise_figures(sections: list[Section], t: Language) -> None:
    """Give the figures' numbers the language's decimal mark."""
    for block in (block for section in sections for block in section.blocks):
        if isinstance(block, Figure) and t.lang == "ru":
            block.figure.layout.separators = ",\u202f"


def report_html(subject: Subject, sections: list[Section], t: Language) -> str:
    blocks = [block for section in sections for block in section.blocks]
    numbers = {
        id(b): n for kind in (Figure, Table) for n, b in enumerate((b for b in blocks if isinstance(b, kind)), 1)
    }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(_asset("report.html")).render(
        subject=subject,
        sections=sections,
        lang={"zh": "zh-Hans"}.get(t.lang, t.lang),
        words={
            "kind": t("Tunnel emissions and ventilation report"),
            "simulated": t("SIMULATED DATA. These results test the method; they describe no real tunnel."),
            "contents": t("Contents"),
        },
        level=t.term,
        title_of=lambda b: (
            t("Figure {n}.", n=numbers[id(b)]) if isinstance(b, Figure) else t("Table {n}.", n=numbers[id(b)])
        ),
        runs=lambda section: [(kind, list(run)) for kind, run in groupby(section.blocks, lambda b: b.kind)],
        script_json=_script_json,
        numeric_columns=_numeric_columns,
        css=Markup(_asset("report.css").replace("FONTS", FONTS)),
        plotly=Markup(get_plotlyjs() if any(isinstance(b, Figure) for b in blocks) else ""),
        script=Markup(_asset("report.js")),
    )
