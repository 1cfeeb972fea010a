"""The report's language. An English sentence is the key to its translations in `locale/`."""

import json
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from ..analysis.gases import MOLAR_MASS_G_MOL
from .languages import catalogue
from .terms import TERMS, UNITS

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
# The gaps of a note that hold our own words. Any other may hold a user's, and is never translated.
_TERM_GAPS = {"basis", "criterion", "status", "method", "channel", "pollutant", "reasons", "which"}
_TERM_GAPS |= {"vehicles", "wanted", "scale", "zero", "rule"}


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

    def pollutant(self, name: str, derived: bool | None = False) -> str:
        return self("{name} (derived)", name=self.term(name)) if derived else self.term(name)

    def factor_scale(self, pollutant: str) -> float:
        """Papers print the main gases in grams, and particles and trace species in milligrams."""
        return 1.0 if pollutant in MOLAR_MASS_G_MOL or pollutant in self._by_number else 1000.0

    def factor_unit(self, pollutant: str, per: str = "km") -> str:
        amount = "particles" if pollutant in self._by_number else "g" if self.factor_scale(pollutant) == 1 else "mg"
        return self.phrase(f"{amount}/{per}")

    def per_km(self, pollutant: str, derived: bool | None = False, per: str = "km") -> str:
        """A pollutant with the unit in which `factor` gives it.

        >>> Language("en").per_km("pm25"), Language("en").factor("pm25", 0.149)
        ('PM2.5, mg/km', '149')
        """
        return f"{self.pollutant(pollutant, derived)}, {self.factor_unit(pollutant, per)}"

    def factor(self, pollutant: str, grams: float | None) -> str:
        return self.number(None if grams is None else round(grams * self.factor_scale(pollutant), 12))

    def interval(self, low: float | None, high: float | None, pollutant: str | None = None) -> str:
        """With a pollutant, it is that of a factor."""
        if low is None or high is None:
            return "–"
        ends = [self.factor(pollutant, end) if pollutant else self.number(end) for end in (low, high)]
        return self("{low} to {high}", low=ends[0], high=ends[1])

    def in_year(self, axis_title: str, year: int) -> str:
        """So that a figure names its design year even without its caption."""
        return f"{axis_title} ({year})"

    def joined(self, items: list[str]) -> str:
        """
        >>> Language("en").joined(["a", "b", "c"])
        'a, b and c'
        """
        return (
            self("{others} and {last}", others=self.listed(items[:-1]), last=items[-1]) if items[1:] else "".join(items)
        )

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
