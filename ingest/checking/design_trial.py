"""What would stop the design, found by calculating it on the codes' own emissions."""

from pathlib import Path

from ...analysis.codes.calculator import Airway, UserTables
from ...analysis.codes.design import Design
from ...analysis.codes.regimes import in_every_regime
from ...analysis.codes.required_air import design_tasks, require_consistent
from ...analysis.errors import InputError
from ...analysis.tunnel import Tunnel
from ..campaign.campaign_file import Campaign, load_parameters
from ..campaign.code_tables import load_user_tables

# In place of a value that is missing, so that the trial can go on to the next.
_STAND_INS = {
    "length_m": 1000.0,
    "area_m2": 70.0,
    "gradient_pct": 0.0,
    "altitude_m": 0.0,
    "temperature_c": 20.0,
    "pressure_kpa": 100.0,
    "height_m": 7.0,
    "lanes": 2,
}


def _of_one_code(tunnel: Tunnel, design: Design, users_tables: UserTables) -> list[InputError]:
    mistakes = []
    while True:
        try:
            require_consistent(tunnel, design)
            for code, task in design_tasks(tunnel, design, None, users_tables, Airway()):
                code.checks(task, in_every_regime(code, task).demands)
        except InputError as error:
            key = error.where.removeprefix("tunnel.")
            if key in _STAND_INS and getattr(tunnel, key) is None:
                mistakes.append(error)
                tunnel = tunnel.model_copy(update={key: _STAND_INS[key]})
                continue
            return mistakes or [error]
        return mistakes


def design_mistakes(path: Path, campaign: Campaign) -> list[InputError]:
    if (design := campaign.design) is None:
        return []
    try:
        users_tables = load_user_tables(path.parent, design)
    except InputError as error:
        return [error]
    mistakes = []
    try:
        if design.parameters:
            load_parameters(path.parent / design.parameters)
    except InputError as error:
        mistakes.append(error)
    for name, settings in design.selected_codes().items():
        of_code = _of_one_code(campaign.tunnel, design.model_copy(update={"codes": {name: settings}}), users_tables)
        mistakes += [error.inside(str(path)) for error in of_code]
    return mistakes
