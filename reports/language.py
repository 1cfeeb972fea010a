"""The report's language. An English sentence is the key to its translations in `locale/`."""

import json
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from importlib.resources import files
from typing import Any

from ..analysis.errors import InputError
from .terms import TERMS, UNITS

LANGUAGES = ("en", "zh", "ru")
# The gaps of a note that hold our own words. Any other may hold a user's, and is never translated.
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_TERM_GAPS = {"basis", "criterion", "status", "method", "channel", "pollutant", "reasons", "which", "differences"}
_TERM_GAPS |= {"vehicles", "wanted", "scale", "zero", "rule"}


def catalogue(lang: str) -> dict[str, str]:
    if lang not in LANGUAGES:
        raise InputError("--lang", f"there is no language {lang!r}", f"Use one of {', '.join(LANGUAGES)}")
    return (
        {}
        if lang == "en"
        else tomllib.loads((files(str(__package__)) / "locale" / f"{lang}.toml").read_text(encoding="utf-8"))
    )


class Language:
    def __init__(self, lang: str, labels: Mapping[str, str] | None = None, by_number: Collection[str] = ()) -> None:
        """`labels` name the campaign's own species, of which those `by_number` are counted in particles."""
        self._labels, self._by_number = labels or {}, by_number
        self.lang, self._catalogue = lang, catalogue(lang)
        self.space = "" if lang == "zh" else " "

    def __call__(self, template: str, **values: object) -> str:
        shown = {key: self.number(v) if isinstance(v, float) else v for key, v in values.items()}
        return self._filled(self._catalogue.get(template, template), shown)

    def _filled(self, template: str, values: dict[str, Any]) -> str:
        """A sentence that opens with one of our words gets a capital. Chinese sets a space only beside Latin text."""
        text = re.sub(r"(?<=[一-鿿]) (?=\{)|(?<=\}) (?=[一-鿿])", "\0", template).format_map(values)
        text = re.sub(r"(?<=[一-鿿])\0(?=[一-鿿])", "", text).replace("\0", " ")
        is_sentence = template.startswith(("{pollutant}", "{channel}")) and template.endswith(".")
        return text[0].upper() + text[1:] if is_sentence else text

    def term(self, key: str) -> str:
        """One of our words, translated; a user's class or station name, as it is."""
        return (
            self._catalogue.get(TERMS[key], TERMS[key])
            if key in TERMS and key not in self._labels
            else self._labels.get(key, key)
        )

    def phrase(self, text: str) -> str:
        """One of our fixed phrases, such as a status, translated."""
        return self.term(text) if text in TERMS else self._catalogue.get(text, text)

    def unit(self, unit: str) -> str:
        return self.phrase(UNITS.get(unit, unit))

    def pollutant(self, name: str, derived: bool | None = False, as_emitted: bool = True) -> str:
        if as_emitted and name in self._by_number:
            return self("{name} (in particles, not grams)", name=self.term(name))
        return self("{name} (derived)", name=self.term(name)) if derived else self.term(name)

    def listed(self, items: list[str], strong: bool = False) -> str:
        return (("；" if strong else "、") if self.lang == "zh" else "; " if strong else ", ").join(items)

    def number(self, value: float | None, digits: int = 3, trim: bool = False) -> str:
        """Three significant digits. Under a thousand million, never in exponent form nor rounded in the whole part.

        >>> Language("en").number(0.010049), Language("en").number(-1065.7), Language("en").number(80.0)
        ('0.0100', '−1,066', '80')
        """
        if value is None or not math.isfinite(value):
            return "–"
        if abs(value) >= 1e9:
            mantissa, exponent = f"{value:.{digits - 1}e}".split("e+")
            return f"{self.number(float(mantissa), digits)}×10{str(int(exponent)).translate(_RAISED)}"
        places = 0 if value == round(value) else min(9, max(0, digits - 1 - math.floor(math.log10(abs(value)))))
        marks = {"-": "−"} | (
            {",": "\u202f", ".": ","} if self.lang == "ru" else {",": ""} if self.lang == "zh" else {}
        )
        text = f"{value + 0.0:,.{places}f}"
        return (text.rstrip("0").rstrip(".") if trim and places else text).translate(str.maketrans(marks))

    def doubt(self, evidence: str) -> str:
        """The mark that a result bears if it rests on a carried or an extrapolated factor."""
        return {"carried": "†", "extrapolated": "‡"}.get(evidence, "")

    def part(self, label: str) -> str:
        """A term's label in the calculation sheet: a vehicle type with its gradient and speed, or a fixed phrase."""
        return self.phrase(label).replace("km/h", self.unit("km/h"))

    def source(self, text: str) -> str:
        """A citation, with our remarks on it translated. Names and clause numbers stay as they are."""
        text = "".join(self._catalogue.get(piece, piece) for piece in re.split("([;:] )", text))
        return re.sub(
            r"\b(?:table|figure|formula|as quoted by|abstract|second-hand)\b", lambda m: self.phrase(m[0]), text
        )

    def note(self, template: str, values_json: str) -> str:
        values = json.loads(values_json)
        for key, value in values.items():
            if key in _TERM_GAPS:
                values[key] = (
                    self.phrase(value)
                    if value in self._catalogue or key in ("scale", "zero", "status", "rule")
                    else re.sub(r"[a-z_0-9]{2,}", lambda m: self.term(m[0]), value)
                )
            elif self.lang == "ru" and re.fullmatch(r"-?\d+\.\d+", value):
                values[key] = value.replace(".", ",")
            if key == "unit":
                values[key] = self.unit(value)
            if key == "source":
                values[key] = self.source(value)
        # The result files keep to plain letters; the page can do better.
        pretty = (
            self._catalogue.get(template, template).replace("NO2", "NO₂").replace("/m3", "/m³").replace("m3/s", "m³/s")
        )
        for key in values.keys() & {"pollutant", "pollutants", "tracer"}:
            values[key] = self.listed(
                [self._labels.get(name) or name.replace("O2", "O₂") for name in values[key].split(", ")]
            )
        return self._filled(pretty, values)
