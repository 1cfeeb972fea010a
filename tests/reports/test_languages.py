import re
import string

import pytest
from english import texts

from tunnelef.reports.language import Language
from tunnelef.reports.languages import catalogue


def gaps(text):
    return {name for _, name, _, _ in string.Formatter().parse(text) if name}


@pytest.mark.parametrize("lang", ["zh", "ru"])
def test_every_text_is_translated_with_its_gaps(lang):
    translated = catalogue(lang)
    assert set(translated) == set(texts())
    assert [english for english, own in translated.items() if gaps(english) != gaps(own)] == []
    script = {"zh": "[\u4e00-\u9fff]", "ru": "[а-я]"}[lang]
    assert [own for english, own in translated.items() if len(english) > 30 and not re.search(script, own)] == []


def test_numbers_as_each_language_writes_them():
    assert [Language(lang).number(-1234.5, 5) for lang in ("en", "zh", "ru")] == [
        "−1,234.5",
        "−1234.5",
        "−1\u202f234,5",
    ]
