"""Write docs/tables.md from the declared schemas: `python tools/describe_tables.py [FILE]`."""

import sys
from pathlib import Path

from tunnelef.warehouse.schemas import TABLES

lines = [
    "# Tables",
    "",
    "These are the CSV files of a results folder, and the views of [the warehouse](warehouse.md). [Terms](terms.md)",
    "explains their words. Results from simulated data have one more column, `simulated`.",
    "",
    "```",
    'tunnelef sql "select pollutant, vehicle_class, ef_g_per_km from emission_factors where chosen"',
    "```",
    "",
    "`tools/describe_tables.py` writes this page from `warehouse/tables.toml`.",
]
for name, spec in TABLES.items():
    where = f"A CSV file of `{spec.command}`" if spec.command else "A CSV file and a view" if spec.csv else "A view"
    lines += ["", f"## {name}", "", f"{spec.about} {where}.", "", "| Column | Type | Meaning |", "|---|---|---|"]
    lines += [
        f"| `{column}` | {kind} | {meaning.replace('|', '/')} |" for column, (kind, meaning) in spec.shown.items()
    ]
target = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/tables.md"
target.write_text("\n".join(lines) + "\n", encoding="utf-8")
