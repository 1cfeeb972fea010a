"""Text and numbers in the user's language, from the gettext catalogues in `locale/`.

A note or an error is found by its code, which is the entry's context. A report's own text is found by its English.
`tools/update_catalogues.py` gathers both from the source.
"""

import gettext
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from importlib.resources import files

from babel import Locale
from babel.messages.pofile import read_po
from babel.numbers import format_decimal, get_decimal_symbol

from ..analysis.common.errors import InputError, suggestion
from ..analysis.common.messages import Joined, Message, Number, Phrase, Term, join
from ..analysis.domain.pollutants import MOLAR_MASS_G_MOL
from ..analysis.domain.vehicles import VEHICLE_TYPES, body_of, fuel_of
from .terms import CHOICES, SOURCE_WORDS, TERMS, UNITS

LANGUAGES = ("en", "zh", "ru")
# Chinese technical writing does not group the digits of a number.
_UNGROUPED = ("zh",)
# CLDR groups Russian digits with a full space, at which one number would look like two.
NARROW_SPACE = "\u202f"
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_FLAT = str.maketrans({"₂": "2", "²": "2", "³": "3", NARROW_SPACE: " "})
# Notes are stored in plain letters; a page can do better.
_TYPESET = {"NO2": "NO₂", "/m3": "/m³", "m3/s": "m³/s"}
_SOURCE_WORD = re.compile(rf"\b(?:{'|'.join(SOURCE_WORDS)})\b")


def require_language(lang: str) -> None:
    if lang not in LANGUAGES:
        cause = Message("unknown_language", "there is no language {lang!r}", lang=lang)
        raise InputError("--lang", cause, suggestion("", LANGUAGES))


@dataclass(frozen=True)
class Catalogue:
    """One language's translations. Each is a tuple of its plural forms, of which most have one."""

    by_code: dict[str, tuple[str, ...]]
    by_english: dict[str, tuple[str, ...]]
    plural_form: Callable[[int], int]

    def chosen(self, forms: tuple[str, ...], count: float | None) -> str:
        return forms[0] if len(forms) == 1 or count is None else forms[self.plural_form(round(abs(count)))]


@cache
def catalogue(lang: str) -> Catalogue:
    require_language(lang)
    if lang == "en":
        return Catalogue({}, {}, lambda count: int(count != 1))
    with (files(str(__package__)) / "locale" / f"{lang}.po").open("rb") as file:
        entries = read_po(file, lang, ignore_obsolete=True)
    found = Catalogue({}, {}, gettext.c2py(entries.plural_expr))
    for entry in entries:
        forms = (entry.string,) if isinstance(entry.string, str) else tuple(entry.string or ())
        if not entry.id or not any(forms):
            continue
        if entry.context:
            found.by_code[entry.context] = forms
        else:
            found.by_english[entry.id if isinstance(entry.id, str) else entry.id[0]] = forms
    return found


class Language:
    """A translator, which reports call `t`. Calling it translates a literal English text and fills its gaps.

    Args:
        lang: One of `LANGUAGES`.
        labels: What the user calls each of the campaign's own species.
        by_number: The species that are counted in particles, not weighed.
    """

    def __init__(self, lang: str, labels: Mapping[str, str] | None = None, by_number: Collection[str] = ()) -> None:
        self.lang = lang
        self._catalogue = catalogue(lang)
        self._locale = Locale(lang)
        self._labels = labels or {}
        self._by_number = by_number
        # What stands between two sentences.
        self.space = "" if lang == "zh" else " "

    # --- A report's own text

    def __call__(self, english: str, /, **values: object) -> str:
        return self._filled(self._gettext(english), values)

    def plural(self, singular: str, plural: str, /, count: float, **values: object) -> str:
        """The form that goes with `count`, which fills the gap of that name.

        >>> Language("en").plural("{count} fan", "{count} fans", count=1)
        '1 fan'
        """
        english = singular if count == 1 else plural
        forms = self._catalogue.by_english.get(singular, (english,))
        return self._filled(self._catalogue.chosen(forms, count), values | {"count": count})

    def _gettext(self, english: str) -> str:
        return self._catalogue.by_english.get(english, (english,))[0]

    def _filled(self, template: str, values: Mapping[str, object]) -> str:
        """A sentence that opens with one of our words gets a capital. Chinese sets a space only beside Latin text."""
        shown = {key: self.number(value) if isinstance(value, float) else value for key, value in values.items()}
        with_marked_spaces = re.sub(r"(?<=[一-鿿]) (?=\{)|(?<=\}) (?=[一-鿿])", "\0", template)
        text = re.sub(r"(?<=[一-鿿])\0(?=[一-鿿])", "", with_marked_spaces.format_map(shown)).replace("\0", " ")
        is_sentence = template.startswith(("{pollutant}", "{channel}")) and template.endswith(".")
        return text[0].upper() + text[1:] if is_sentence else text

    def _separator(self, english: str) -> str:
        if english == " ":
            return self.space
        return self._catalogue.by_code.get(f"separator{english!r}", (english,))[0]

    def listed(self, items: list[str], strong: bool = False) -> str:
        """With commas between them or, if `strong`, semicolons."""
        return self._separator("; " if strong else ", ").join(items)

    def joined(self, items: list[str]) -> str:
        """
        >>> Language("en").joined(["a", "b", "c"])
        'a, b and c'
        """
        if len(items) < 2:
            return "".join(items)
        return self("{others} and {last}", others=self.listed(items[:-1]), last=items[-1])

    # --- Notes and errors

    def note(self, message: str) -> str:
        """A message, or one of its arguments, for a page. A plain `str` is a user's text, and stays as it is."""
        return self._translated(message, typeset=True)

    def message(self, message: str) -> str:
        """The same for a terminal or a comment in a file, in plain letters."""
        return str(message) if self.lang == "en" else self._translated(message, typeset=False)

    def _translated(self, text: str, typeset: bool) -> str:
        match text:
            case Message():
                arguments = {name: self._translated(value, typeset) for name, value in text.arguments.items()}
                return self._filled(self._template(text, typeset), arguments)
            case Joined():
                items = (self._translated(item, typeset) for item in text.items)
                return join(items, self._separator(text.separator), self._separator(text.last))
            case Number():
                ours = f"{self._local_digits(format(text.value, text.spec))} {self.unit(text.unit)}".rstrip()
            case Term():
                ours = self.term(text)
            case Phrase():
                ours = self.source(self.unit(text))
            case _:
                return text
        return ours if typeset else ours.translate(_FLAT)

    def _template(self, message: Message, typeset: bool) -> str:
        count = message.arguments.get("count")
        forms = self._catalogue.by_code.get(message.code, (message.template,))
        template = self._catalogue.chosen(forms, count.value if isinstance(count, Number) else None)
        for plain, better in _TYPESET.items() if typeset else ():
            template = template.replace(plain, better)
        return template

    # --- The words that the result tables hold

    def term(self, key: str) -> str:
        """One of our words, translated; a user's class or species, as the user calls it."""
        if key in self._labels:
            return self._labels[key]
        if key in VEHICLE_TYPES:
            return self._vehicle_type(self.term(body_of(key)), fuel_of(key))
        return self._gettext(TERMS[key]) if key in TERMS else key

    def _vehicle_type(self, body: str, fuel: str) -> str:
        if fuel == "gasoline":
            return self("gasoline {body}", body=body)
        if fuel == "diesel":
            return self("diesel {body}", body=body)
        return self("electric {body}", body=body)

    def choice(self, key: str, value: str) -> str:
        """The `value` to which a `key` of the design file is set, in words."""
        return self._gettext(CHOICES[key, value]) if (key, value) in CHOICES else self.term(value)

    def phrase(self, text: str) -> str:
        """One of our fixed phrases, such as a status, translated."""
        return self.term(text) if text in TERMS else self._gettext(text)

    def unit(self, unit: str) -> str:
        return self.phrase(UNITS.get(unit, unit))

    def source(self, text: str) -> str:
        """A citation, with our remarks on it translated. Names and clause numbers stay as they are."""
        text = "".join(self._gettext(piece) for piece in re.split("([;:] )", text))
        return _SOURCE_WORD.sub(lambda word: self.phrase(word[0]), text)

    def pollutant(self, name: str, derived: bool | None = False) -> str:
        return self("{name} (derived)", name=self.term(name)) if derived else self.term(name)

    def doubt(self, evidence: str) -> str:
        """The mark that a result bears if it rests on a carried or an extrapolated factor."""
        return {"carried": "†", "extrapolated": "‡"}.get(evidence, "")

    def in_year(self, axis_title: str, year: int) -> str:
        """So that a figure names its design year even without its caption."""
        return f"{axis_title} ({year})"

    # --- Numbers

    @property
    def plotly_separators(self) -> str | None:
        """The decimal and the thousands separator for a figure's axes, where they are not plotly's own."""
        return None if get_decimal_symbol(self._locale) == "." else get_decimal_symbol(self._locale) + NARROW_SPACE

    def _local_digits(self, english: str) -> str:
        """A number that Python has rounded and written, with the same digits in this language."""

        def local(found: re.Match[str]) -> str:
            is_grouped = "," in found[0] and self.lang not in _UNGROUPED
            number = Decimal(found[0].replace(",", ""))
            pattern = "#,##0." + "0" * len(found[0].partition(".")[2])
            text = format_decimal(number, pattern.rstrip("."), self._locale, group_separator=is_grouped)
            return text.replace("\xa0", NARROW_SPACE)

        return english if self.lang == "en" else re.sub(r"\d[\d,]*(\.\d+)?", local, english, count=1)

    def number(self, value: float | None, digits: int = 3, trim: bool = False, grouped: bool = True) -> str:
        """A result, rounded. Under a thousand million it is never in exponent form, nor rounded in the whole part.

        Args:
            value: None, or a value that is not finite, gives a dash.
            digits: Significant digits.
            trim: Whether to drop zeros at the end of the fraction, as for a limit or another given value.
            grouped: Whether the digits are grouped, where the language does so.

        >>> Language("en").number(0.010049), Language("en").number(-1065.7), Language("ru").number(80.25)
        ('0.0100', '−1,066', '80,2')
        """
        if value is None or not math.isfinite(value):
            return "–"
        if abs(value) >= 1e9:
            mantissa, exponent = f"{value:.{digits - 1}e}".split("e+")
            return f"{self.number(float(mantissa), digits)}×10{str(int(exponent)).translate(_RAISED)}"
        places = 0 if value == round(value) else min(9, max(0, digits - 1 - math.floor(math.log10(abs(value)))))
        text = format(value + 0.0, f"{',' if grouped else ''}.{places}f")
        if trim and places:
            text = text.rstrip("0").rstrip(".")
        return self._local_digits(text).replace("-", "−")

    def factor_scale(self, pollutant: str) -> float:
        """Papers print the main gases in grams, and particles and trace species in milligrams."""
        return 1.0 if pollutant in MOLAR_MASS_G_MOL or pollutant in self._by_number else 1000.0

    def factor_unit(self, pollutant: str, per: str = "km") -> str:
        if pollutant in self._by_number:
            return self.phrase(f"particles/{per}")
        return self.phrase(f"g/{per}" if self.factor_scale(pollutant) == 1 else f"mg/{per}")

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
