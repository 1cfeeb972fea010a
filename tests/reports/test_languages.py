import re
import string

import pytest
from english import texts
from message_texts import message_texts

from tunnelef.analysis.errors import InputError, suggestion
from tunnelef.reports.language import Language
from tunnelef.reports.languages import catalogue
from tunnelef.reports.messages import messages


def gaps(text):
    return {name for _, name, _, _ in string.Formatter().parse(text) if name}


@pytest.mark.parametrize("lang", ["zh", "ru"])
def test_every_text_is_translated_with_its_gaps(lang):
    translated = catalogue(lang)
    assert set(translated) == set(texts())
    assert [english for english, own in translated.items() if gaps(english) != gaps(own)] == []
    script = {"zh": "[\u4e00-\u9fff]", "ru": "[а-я]"}[lang]
    assert [own for english, own in translated.items() if len(english) > 30 and not re.search(script, own)] == []


@pytest.mark.parametrize("lang", ["zh", "ru"])
def test_every_message_is_translated_and_is_told_from_every_other(lang):
    translated, numbered = catalogue(lang, "messages"), re.compile(r"\{(\d)\}")
    assert set(translated) == set(message_texts())
    assert [en for en, own in translated.items() if sorted(numbered.findall(en)) != sorted(numbered.findall(own))] == []
    filled = {numbered.sub(r"'x\1'", en): numbered.sub(r"'x\1'", own) for en, own in translated.items()}
    assert [en for en, own in filled.items() if messages(lang).translate(en) != own] == []


@pytest.mark.parametrize("name", ["Add it", "a. Add it; one of two", "x does not follow y", "line 3"])
def test_a_users_words_in_an_error_stay_as_they_are(name):
    remedy = suggestion(name, ["CO"]) + "; `tunnelef inspect` shows how the file is read"
    error = InputError("station A.csv, line 4", f"there is no column {name!r}", remedy)
    assert messages("ru").error(error) == (
        f"station A.csv, строка 4: нет столбца {name!r}. Возьмите одно из: 'CO'; `tunnelef inspect` покажет, как "
        "читается файл."
    )


def test_a_note_inside_a_message_keeps_its_gaps_apart():
    said = "Check: a.csv: -999 in CO is taken for a missing-value code. Listing it under `missing` confirms that, "
    said += "and `detect_missing = false` keeps it."
    assert messages("zh").translate(said).startswith("请核对：a.csv：CO 中的 -999")
    assert messages("zh").translate("Words that we never wrote.") == "Words that we never wrote."


def test_numbers_as_each_language_writes_them():
    assert [Language(lang).number(-1234.5, 5) for lang in ("en", "zh", "ru")] == [
        "−1,234.5",
        "−1234.5",
        "−1\u202f234,5",
    ]
