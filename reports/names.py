"""How a campaign, a code, a criterion and a regime are named in a sentence or a table."""

from ..analysis.codes.registry import code_named
from .language import Language
from .subject import Subject

POLLUTANT_CRITERIA = ("co", "no2", "visibility", "soot")
_SHORT_TITLES = {
    "jtj-1999": "JTJ 1999",
    "jtg-2014": "JTG/T 2014",
    "sp298-2017": "SP 298",
    "shanghai-2017": "DG/TJ 2017",
}


def campaign_heading(subject: Subject, t: Language) -> str:
    return subject.name + (f" ({t('SIMULATED DATA')})" if subject.simulated else "")


def short_title(code: str) -> str:
    return _SHORT_TITLES.get(code) or code_named(code).title


def criterion_name(subject: Subject, t: Language, code: str, basis: str, criterion: str) -> str:
    """NOx is called NOx, and NO2 that rests on derived measurements says so."""
    measured, substance = subject.parameters if basis != "code" else None, subject.substance(code, criterion)
    is_derived = substance in ("no2", "nox") and measured is not None and measured.no2_is_derived
    return t.pollutant(substance, is_derived)


def regime_name(t: Language, regime: str, speed_kmh: float, unit: bool = False) -> str:
    speed = t.number(speed_kmh, trim=True) + (f" {t.unit('km/h')}" if unit else "")
    return speed if regime == "normal" else f"{t.term(regime)} ({speed})" if speed_kmh else t.term(regime)


def whose_emissions(t: Language, basis: str) -> str:
    """A basis in plain words, to stand after "on"."""
    plain = {"code": t("the code's own emissions"), "measured": t("the measured emissions")}
    return plain.get(basis) or t("the substituted basis")
