"""Every English message that the terminal or a drafted file can show, with numbered gaps, gathered from the source.

It takes all prose that is no docstring, no note and none of the report's texts, so that a new message cannot be missed.
"""

import ast
import re

from english import texts
from support import ROOT

LAYERS = ("analysis", "ingest", "pipelines", "warehouse", "reports")
# Calls whose text is for no user, or is shown elsewhere: sources of numbers, patterns, Dagster's interface and --help.
OTHER_CALLS = {"Factor", "given", "compile", "search", "match", "fullmatch", "sub", "says", "contains", "split"}
OTHER_CALLS |= {"Option", "Argument", "Typer", "startswith", "removeprefix", "execute", "sql", "t", "self", "note"}
OTHER_CALLS |= {"Failure", "SkipReason", "define_asset_job", "sensor", "ValueError", "Term", "Lookup"}
# These hold no message: names, spellings and what is stored.
OTHER_FILES = [
    "cautions",
    "sections/methods",
    "sections/site",
    "style",
    "units",
    "column_names",
    "schema",
    "hour_columns",
    "kinds",
    "markup",
    "from_campaign",
    "simulated_files",
    "listing",
]
OTHER_TEXTS = {
    *("{0}, less a background of {1}", "pooled from: ", "{0}; in congestion", "Input should", "It should", "as set"),
    *("column {0}", "as stated", "Unix {0}", "spreadsheet serial", "elapsed from {0}", "formatted {0}", "show tables"),
    *("tunnelef {0}", "tunnelef ui", "length and speed", "{0}, line {1}", "station {0}", "{0} at station {1}"),
    *("line stamp", "time of day"),
    # Each of these is listed whole below.
    *("unknown {0} {1}", "design code", "vehicle body", "vehicle class", "vehicle type", "has no {0} {1}"),
    *("is a damaged {0} ({1})", "gzip file", "{0} of {1}", "all of {0}"),
}
# Put together as the program runs, or worded by pydantic, tomllib or the system.
COMPOSED = [
    *("line {0}", "given"),
    *(
        f"unknown {kind} {{0}}"
        for kind in ("key", "channel", "pollutant", "vehicle body", "vehicle class", "vehicle type")
    ),
    *("has no sheet {0}", "has no member {0}", "is a damaged gzip file ({0})", "Error:", "Warning:", "Use {0}"),
    *(f"It should be a valid {kind}" for kind in ("number", "integer", "string", "boolean", "list", "table")),
    *(f"It should be {order} {{0}}" for order in ("greater than", "less than", "greater than or equal to")),
    *("It should be less than or equal to {0}", "It should be a finite number", "It should be {0}"),
    *("String should have at least 1 character", "String should have at most {0}", "String should match pattern {0}"),
    *(
        "List should have at least {0} after validation, not {1}",
        "List should have at most {0} after validation, not {1}",
    ),
    "Dictionary should have at least {0} after validation, not {1}",
    *(
        "{0} (at line {1}, column {2})",
        "{0} (at end of document)",
        "Invalid value",
        "Invalid statement",
        "Unclosed array",
    ),
    *("Expected newline or end of document after a statement", "Cannot overwrite a value", "Cannot declare {0} twice"),
    *("Expected '=' after a key in a key/value pair", "Unescaped '\\' in a string", "Unclosed inline table"),
    *("No such file or directory", "Permission denied", "Is a directory", "No space left on device"),
]


def _template(node):
    if isinstance(node, ast.Constant):
        return node.value
    gaps = iter(range(len(node.values)))
    return "".join(v.value if isinstance(v, ast.Constant) else f"{{{next(gaps)}}}" for v in node.values)


def _is_prose(text):
    return bool(re.search(r"(^|[ }])[A-Za-z][a-z']*[:,]? [a-z`{'\"\[]", text)) and not re.search(
        r"\\[bdsw]|\w\|\w|\n|SELECT| AS |read_parquet", text
    )


def _prose_in(node):
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    called = getattr(node.func, "id", getattr(node.func, "attr", "")) if isinstance(node, ast.Call) else ""
    if is_docstring or called in OTHER_CALLS:
        return
    is_text = isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))
    if is_text and _is_prose(text := _template(node)) and text not in OTHER_TEXTS:
        yield re.sub("^[,;] ", "", text)
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, ast.JoinedStr) and isinstance(child, ast.Constant)):
            yield from _prose_in(child)


def message_texts():
    paths = sorted(path for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))
    paths = [path for path in paths if not any(path.match(f"{name}.py") for name in OTHER_FILES)]
    found = [text for path in paths for text in _prose_in(ast.parse(path.read_text(encoding="utf-8")))]
    of_the_report = set(texts())
    return [text for text in dict.fromkeys([*found, *COMPOSED]) if text not in of_the_report]
