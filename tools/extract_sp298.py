"""Write SP 298.1325800.2017's emission tables (annexes А to Д) from the standard's text.

    python tools/extract_sp298.py sp-298-2017.txt analysis/codes/sp298/tables/sp298-2017

The text is the standard in Markdown, with each table's rows between bars. The constants, limits and
vehicle classes beside these tables come from its clauses, and are not written here.
"""

import csv
import re
import sys
from pathlib import Path

TITLE = "SP 298.1325800.2017 table "
GRADIENTS_PCT = (-6, -4, -2, 0, 2, 4, 6)
CLASSES = ("car_gasoline", "car_diesel", "light_truck", "heavy")
POLLUTANTS = ("co", "no2", "soot")
CAR_COLUMNS = [("co", "gasoline"), ("co", "diesel"), ("no2", "gasoline"), ("no2", "diesel"), ("soot", "diesel")]
BASE_TABLES = {
    **{f"А.{i}": ("co", name) for i, name in enumerate(CLASSES, 1)},
    **{f"Б.{i}": ("no2", name) for i, name in enumerate(CLASSES, 1)},
    **{f"В.{i}": ("soot", name) for i, name in enumerate(CLASSES[1:], 1)},
}


def number(cell: str) -> float:
    """The last comma is the decimal mark: the text prints 1017.9 as 1,017,9."""
    whole, _, fraction = cell.rpartition(",")
    return float(f"{whole.replace(',', '')}.{fraction}") if whole else float(cell)


def table(text: str, name: str) -> list[list[str]]:
    """The rows of a table that end in a number or a dash."""
    start = re.search(rf"(?m)^\W*Т ?а ?б ?л ?и ?ц ?а {re.escape(name)} –", text)
    block = re.search(r"(?m)(^\|.*\n)+", text[start.end() :])[0] if start else ""
    rows = [[cell.strip() for cell in line.strip()[1:-1].split("|")] for line in block.splitlines()]
    return [row for row in rows if row[0] and re.fullmatch(r"[-\d,/]*\d|–", row[-1])]


def extract(text: str) -> dict[str, list[list]]:
    base = [["pollutant", "class", "speed_kmh", "gradient_pct"]]
    for name, key in BASE_TABLES.items():
        for speed, *cells in table(text, name):
            base += [[*key, speed, g, number(c), name] for g, c in zip(GRADIENTS_PCT, cells, strict=True)]
    years = [["pollutant", "class", "year"]]
    for year, *cells in table(text, "Г.1"):
        years += [[p, f"car_{fuel}", year, number(c), "Г.1"] for (p, fuel), c in zip(CAR_COLUMNS, cells, strict=True)]
    for name, vehicles in (("Г.3", "light_truck"), ("Г.4", "heavy")):
        for year, *cells in table(text, name):
            years += [[p, vehicles, year, number(c), name] for p, c in zip(POLLUTANTS, cells, strict=True)]
    fleets = [["fleet_class", "pollutant", "class"]]
    for name, fleet in (("Г.6", "E2"), ("Г.7", "E3")):
        for (_, *cells), group in zip(table(text, name), (CLASSES[:2], CLASSES[2:3], CLASSES[3:]), strict=True):
            for pollutant, cell in zip(POLLUTANTS, cells, strict=True):
                fleets += [
                    [fleet, pollutant, v, number(c), name]
                    for v, c in zip(group, cell.split("/"), strict=True)
                    if c != "-"
                ]
    altitudes = [["fleet_class", "pollutant", "vehicles", "year", "altitude_m"]]
    for year, *cells in table(text, "Г.2"):
        for (pollutant, fuel), cell in zip(CAR_COLUMNS, cells, strict=True):
            # The table's note: 1 at 1,000 m, and its values at 2,000 m.
            points = ((0, 1.0), (1000, 1.0), (2000, number(cell)))
            altitudes += [["E1", pollutant, f"car_{fuel}", year, at_m, value, "Г.2"] for at_m, value in points]
    for at_m, *cells in table(text, "Г.8"):
        for (pollutant, fuel), cell in zip(CAR_COLUMNS, cells, strict=True):
            # The table's note: for Э3, CO is 30% higher again.
            for fleet, more in (("E2", 1.0), ("E3", 1.3 if pollutant == "co" else 1.0)):
                altitudes.append([fleet, pollutant, fuel, 2010, at_m, round(number(cell) * more, 6), "Г.8"])
    wear = [["class", "speed_kmh"]]
    for speed, _, light, _, heavy in table(text, "Д.1"):
        wear += [[v, speed, number(c), "Д.1"] for v, c in zip(CLASSES, [light] * 3 + [heavy], strict=True) if c != "–"]
    return {
        "base_emission": base,
        "year_factor": years,
        "fleet_factor": fleets,
        "altitude_factor": altitudes,
        "non_exhaust": wear,
    }


def main(source: Path, folder: Path) -> None:
    for name, (keys, *rows) in extract(source.read_text(encoding="utf-8")).items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            lines = [[*keys, "value", "evidence", "source"], *([*row[:-1], "printed", TITLE + row[-1]] for row in rows)]
            csv.writer(file, lineterminator="\n").writerows(lines)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
