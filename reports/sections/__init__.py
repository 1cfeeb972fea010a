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
from .fit import emission_factors
from .further_cautions import further_cautions
from .methods import methods
from .plan import planned_campaigns
from .sets import sets_side_by_side
from .shafts import shaft_ventilation
from .sheet import calculation_sheet
from .site import tunnel_sketch
from .traffic import traffic_and_air
from .years import over_the_years

Builder = Callable[[Subject, Language], Section | None]
_EMITTED = (emission_factors, against_codes, concentrations, over_the_years)
_PLANT = (jet_fans, air_exchanges, shaft_ventilation, co_exposure)
_TRUST = (uncertainty, further_cautions, data_quality, traffic_and_air)
# In the order of the short answer's three questions.
REPORTS: dict[str, tuple[Builder, ...]] = {
    "run": (tunnel_sketch, *_EMITTED, required_air, *_PLANT, *_TRUST, calculation_sheet, methods),
    "air": (tunnel_sketch, against_codes, over_the_years, required_air, further_cautions, calculation_sheet, methods),
    "ventilation": (
        *(tunnel_sketch, against_codes, over_the_years, required_air, *_PLANT),
        *(further_cautions, calculation_sheet, methods),
    ),
    "plan": (planned_campaigns,),
    "compare": (sets_side_by_side, further_cautions, methods),
}
