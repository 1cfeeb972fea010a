"""The report's sections. Each is a function of the subject and the language; one that does not apply gives none."""

from collections.abc import Callable

from ..blocks import Section
from ..language import Language
from ..subject import Subject
from .air import required_air
from .budget import uncertainty
from .comparison import against_codes
from .concentrations import concentrations
from .data import data_quality
from .exchanges import air_exchanges
from .exposure import co_exposure
from .fans import jet_fans
from .findings import findings
from .fit import emission_factors
from .methods import methods
from .plan import planned_campaigns
from .sets import sets_side_by_side
from .shafts import shaft_ventilation
from .sheet import calculation_sheet
from .site import tunnel_sketch
from .traffic import traffic_and_air
from .years import over_the_years

Builder = Callable[[Subject, Language], Section | None]
_MEASURED = (data_quality, concentrations, traffic_and_air, emission_factors, uncertainty)
_DESIGN = (against_codes, over_the_years, required_air)
_PLANT = (jet_fans, air_exchanges, shaft_ventilation, co_exposure)
REPORTS: dict[str, tuple[Builder, ...]] = {
    "run": (findings, tunnel_sketch, *_MEASURED, *_DESIGN, *_PLANT, calculation_sheet, methods),
    "air": (findings, tunnel_sketch, *_DESIGN, calculation_sheet, methods),
    "ventilation": (findings, tunnel_sketch, *_DESIGN, *_PLANT, calculation_sheet, methods),
    "plan": (planned_campaigns,),
    "compare": (findings, sets_side_by_side, methods),
}
