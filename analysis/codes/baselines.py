"""Every code's base emissions and reduction rates, as measured factors update them."""

from ..parameters.parameter_set import Baseline, Parameters
from .registry import CODES


def updated_baselines(parameters: Parameters) -> list[Baseline]:
    return [baseline for code in CODES.values() for baseline in code.baselines(parameters)]


def with_baselines(parameters: Parameters) -> Parameters:
    return parameters.model_copy(update={"baselines": updated_baselines(parameters)})
