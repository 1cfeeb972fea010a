"""Every English text that a report can show, gathered from the source."""

import ast
import re

from support import ROOT

from tunnelef.analysis.codes.lookup import built_in
from tunnelef.analysis.codes.registry import CODE_NAMES
from tunnelef.analysis.codes.rules import RULE_NAMES
from tunnelef.analysis.codes.second_hand.inferred import INFERRED
from tunnelef.analysis.codes.unconfirmed import OTHERWISE, WHAT_TO_LOOK_UP
from tunnelef.analysis.factors import class_factors, reasons
from tunnelef.analysis.factors.balance import congested, sampled
from tunnelef.analysis.factors.parcel import logs_on_grid
from tunnelef.analysis.factors.statistics import regression
from tunnelef.analysis.factors.tracer import class_fuel, ratio
from tunnelef.reports.terms import TERMS
from tunnelef.warehouse.schemas import TABLES

# Fixed phrases that reach a report through a variable.
PHRASES = [
    *("campaign file", "design file", "parameters file", "volume", "section", "critical velocity"),
    *("table", "figure", "formula", "as quoted by", "abstract", "second-hand"),
    *("g/km", "km/h", "m", "m/s", "MW", "min", "m veh/h", "mg/m³", "m⁻¹", "m²/km", "m³/km", "m³/s"),
    *("mg/km", "g/kg", "mg/kg", "particles/km", "particles/kg", "1/h"),
    "The calculation sheet with one line for each term.",
]
_SYMBOLS = re.compile(r"CO₂?|NO[₂x]?|PM[\d.]*")


def _strings(tree):
    docstrings = {id(n.value) for n in ast.walk(tree) if isinstance(n, ast.Expr)}
    pieces = {id(v) for n in ast.walk(tree) if isinstance(n, ast.JoinedStr) for v in n.values}
    return [
        n.value
        for n in ast.walk(tree)
        if isinstance(n, ast.Constant) and isinstance(n.value, str) and id(n) not in docstrings | pieces
    ]


def texts():
    found = []
    for path in sorted((ROOT / "reports").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if (
                isinstance(node, ast.Call)
                and getattr(node.func, "id", "") in ("t", "self")
                and isinstance(node.args[0], ast.Constant)
            ):
                found.append(node.args[0].value)
    # Notes are whole sentences; the parts of an error message never end in a full stop.
    for path in sorted(p for layer in ("analysis", "ingest", "pipelines") for p in (ROOT / layer).rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        if "note(" in ast.unparse(tree) or path.match("cohb/limits.py"):
            found += [s for s in _strings(tree) if re.fullmatch(r"[A-Za-z{].* .*[.?]", s)]
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.Call)
                and getattr(node.func, "id", "") in ("Factor", "given")
                and len(node.args) > 2
            ):
                found += (
                    [node.args[2].value]
                    if isinstance(node.args[2], ast.Constant) and not re.search(r"\d", node.args[2].value)
                    else []
                )
    sources = {f.source for code in CODE_NAMES for table in built_in(code).values() for f in table.cells.values()}
    found += sorted(
        {piece for source in sources for piece in re.split("[;:] ", source)[1:] if re.search("[a-z]{2}", piece)}
    )
    found += [
        v
        for module in (class_factors, congested, logs_on_grid, regression, ratio, sampled, class_fuel)
        for k, v in vars(module).items()
        if k.isupper() and isinstance(v, str) and " " in v
    ]
    found += [*reasons.SCALE_PHRASES.values(), *reasons.ZERO_PHRASES.values(), "in congestion"]
    found += [*RULE_NAMES.values(), *WHAT_TO_LOOK_UP.values(), OTHERWISE, INFERRED]
    found += [*TERMS.values(), *PHRASES, *(spec.about for spec in TABLES.values() if spec.csv or spec.command)]
    return [text for text in dict.fromkeys(found) if not _SYMBOLS.fullmatch(text)]
