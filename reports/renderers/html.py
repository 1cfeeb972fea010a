"""A document as one HTML file that needs no network."""

from functools import cache
from importlib import resources
from itertools import groupby

import jinja2
from markupsafe import Markup

from ..document import Block, Document, Figure, Section
from ..equations import in_lines
from ..style import FONTS


def _asset(name: str) -> str:
    return (resources.files(str(__package__)) / "templates" / name).read_text(encoding="utf-8")


def _script_json(figure: Figure) -> Markup:
    """JSON that cannot end its script element."""
    return Markup((figure.figure.to_json(engine="json") or "").replace("<", "\\u003c"))


def _runs(section: Section) -> list[tuple[str, list[Block]]]:
    """Neighbouring blocks of one kind, which are laid out together."""
    return [(kind, list(run)) for kind, run in groupby(section.blocks, lambda block: block.kind)]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["in_lines"] = in_lines
    return environment


def _rendered(template: str, document: Document, **values: object) -> str:
    return (
        _environment().get_template(template).render(document=document, runs=_runs, script_json=_script_json, **values)
    )


def page(document: Document) -> str:
    from plotly.offline import get_plotlyjs

    return _rendered(
        "report.html",
        document,
        css=Markup(_asset("report.css").replace("FONTS", FONTS)),
        plotly=Markup(get_plotlyjs() if document.figures else ""),
        script=Markup(_asset("report.js")),
    )


def files(document: Document) -> dict[str, bytes]:
    return {"report.html": page(document).encode()}


def notebook_html(document: Document) -> str:
    """The findings' text and tables alone, with no script or style that could disturb a notebook."""
    return _rendered("notebook.html", document)
