"""Shanghai's emission tables as SP 298's suggest them.

With fleet class Э2, and NO2 as a fifth of NOx, SP 298's tables give 13 of the 18 points that Chai et al. 2026 print
for DG/TJ 08-2033-2017. Those are all at +2% and 40 to 80 km/h, so anything else is an inference.
"""

from functools import cache

from ...notes import Note, note
from ..evidence import Factor, weakest
from ..lookup import Key, Table, built_in

FLEET_CLASS = "E2"
NO2_SHARE_OF_NOX = 0.2
INFERRED = "inferred for Shanghai"
_EMISSION_TABLES = ("base_emission", "year_factor", "altitude_factor", "fleet_factor", "mass_factor", "non_exhaust")


def _inferred(table: str, key: Key, cell: Factor) -> Factor:
    share = NO2_SHARE_OF_NOX if table == "base_emission" and key[0] == "no2" else 1.0
    return Factor(cell.symbol, share * cell.value, f"{cell.source}; {INFERRED}", weakest([cell.evidence, "carried"]))


def _with_the_papers_year(year_factors: Table) -> Table:
    """The paper's factors for 2023 (table 9) are the mean of those for 2020 and 2025, a little above the line."""
    classes = dict.fromkeys(key[:-1] for key in year_factors.cells)
    in_2023: dict[Key, Factor] = {(*key, 2023.0): year_factors.at(*key, 2022.5) for key in classes}
    return Table(year_factors.keys, {**year_factors.cells, **in_2023})


@cache
def inferred_tables() -> dict[str, Table]:
    sp298 = built_in("sp298-2017")
    tables = {
        name: Table(sp298[name].keys, {key: _inferred(name, key, cell) for key, cell in sp298[name].cells.items()})
        for name in _EMISSION_TABLES
    }
    tables["year_factor"] = _with_the_papers_year(tables["year_factor"])
    constants = {**sp298["constants"].cells, ("no2_is_nox",): Factor("constants", 0.0, INFERRED, "carried")}
    return tables | {"constants": Table(sp298["constants"].keys, constants)}


def inference_note(title: str) -> Note:
    text = (
        "{code} is run on SP 298's emission tables with the limits of JTG/T D70/2-02-2014. This is an inference, "
        "from points at +2% and 40 to 80 km/h. Five of the 18 published points do not fit: diesel NO2 comes out at "
        "0.71 g/km for 1.11, gasoline particles at 28 mg/km for 50, and the three of table 8 for smoke only with f_d "
        "inverted. So the air may be too low."
    )
    return note("warning", "design", text, code=title)
