"""The report's sections. Each is a function of the subject and the language."""

from collections.abc import Callable

from ..blocks import Section
from ..language import Language
from ..subject import Subject
from .air import required_air
from .comparison import against_codes
from .concentrations import concentrations
from .data import data_quality
from .fit import emission_factors
from .traffic import traffic_and_air

Builder = Callable[[Subject, Language], Section]
REPORTS: dict[str, tuple[Builder, ...]] = {
    "run": (data_quality, concentrations, traffic_and_air, emission_factors, against_codes, required_air),
    "air": (required_air,),
    "ventilation": (required_air,),
    "compare": (),
}
