"""Messages are values: they are translated by their codes, and only our own words in them change."""

import ast
import pickle
import re
import string
from collections import defaultdict

import pytest
from support import ROOT, command
from update_catalogues import CALLS, LAYERS, read_catalogue, texts

from tunnelef.analysis.common.errors import InputError, at_line, suggestion
from tunnelef.analysis.common.messages import Joined, Message, Number, Phrase, Term, from_json, to_json
from tunnelef.reports.i18n import Language

TEXTS = texts()
RU = Language("ru")
EVERY_TYPE = Message(
    "made_up",
    "{station} {value} {speed} {words} {status} {remedy}",
    station="18.03",
    value=18.03,
    speed=Number(12500.26, ",.1f", "km/h"),
    words=Joined([Term("diesel"), "diesel"], last=" and "),
    status=Phrase("negative estimate"),
    remedy=suggestion("lenght", ["length"]),
)


def forms(text):
    return (text,) if isinstance(text, str) else text


def gaps(text):
    return {name for _, name, _, _ in string.Formatter().parse(text) if name}


def calls_in_the_source():
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call):
                yield f"{path.relative_to(ROOT).as_posix()}:{node.lineno}", ast.unparse(node.func), node


@pytest.mark.parametrize("lang", ["zh", "ru"])
def test_every_text_is_translated_with_its_gaps(lang):
    """If this fails, run tools/update_catalogues.py and fill in the entries that it names."""
    entries = list(read_catalogue(lang))[1:]
    assert {(entry.context, entry.id) for entry in entries} == {(text.code, text.english) for text in TEXTS}
    assert [entry.id for entry in entries if entry.fuzzy or not all(forms(entry.string))] == []
    pairs = [(forms(entry.id)[-1], own) for entry in entries for own in forms(entry.string)]
    assert [english for english, own in pairs if gaps(english) != gaps(own)] == []
    script = {"zh": "[\u4e00-\u9fff]", "ru": "[а-я]"}[lang]
    assert [own for en, own in pairs if len(re.sub(r"\{.*?\}", "", en)) > 30 and not re.search(script, own)] == []


def test_a_code_has_one_wording_and_every_gap_is_filled():
    wordings = defaultdict(set)
    for text in TEXTS:
        wordings[text.code].add(text.english)
    assert [code for code, english in wordings.items() if code and len(english) > 1] == []
    assert [text for text in TEXTS if text.code and text.file and not re.fullmatch("[a-z0-9_]+", text.code)] == []
    assert [text for text in TEXTS if text.gaps is not None and gaps(forms(text.english)[-1]) - text.gaps] == []


def test_no_note_or_error_escapes_the_catalogues():
    escaped = []
    for place, called, call in calls_in_the_source():
        if called in ("Message", "note") and not place.startswith("analysis/common/"):
            written = [call.args[at] for at in CALLS[called]]
            escaped += [place for node in written if not isinstance(node, ast.Constant | ast.Tuple)]
        elif called in ("InputError", "SettingError"):
            cause_and_remedy = call.args[1:3] if called == "InputError" else call.args[:2]
            escaped += [
                place for node in cause_and_remedy if isinstance(node, ast.Constant | ast.JoinedStr | ast.BinOp)
            ]
    assert escaped == []


def test_only_our_own_words_and_numbers_are_translated():
    assert (
        EVERY_TYPE == "18.03 18.03 12,500.3 km/h diesel and diesel negative estimate Did you mean 'length'? Correct it"
    )
    assert RU.note(EVERY_TYPE).startswith("18.03 18,03 12\u202f500,3 км/ч дизельные и diesel отрицательная оценка ")


@pytest.mark.parametrize("carried", [lambda m: from_json(to_json(m)), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_message_keeps_its_types_in_a_table_and_between_processes(carried):
    assert (carried(EVERY_TYPE).code, RU.note(carried(EVERY_TYPE))) == ("made_up", RU.note(EVERY_TYPE))


@pytest.mark.parametrize("name", ["Add it", "a. Add it; one of two", "line 3", "18.03", "{name}", "diesel"])
def test_a_users_words_in_an_error_stay_as_they_are(name):
    cause = Message("unknown_language", "there is no language {lang!r}", lang=name)
    error = InputError(at_line(name, 4), cause, suggestion("", ["CO"]))
    assert error.code == "unknown_language"
    assert RU.message(error.message) == f"{name}, строка 4: языка {name!r} нет. Возьмите одно из: 'CO'."


def test_a_reworded_message_keeps_its_translation():
    assert RU.message(Message("line_of_file", "In {file}, at line {line}", file="a", line=3)) == "a, строка 3"


def test_russian_has_three_plurals():
    def rows(count):
        english = ("{count} row", "{count} rows")
        return RU.message(Message("asset_check_failed", english, failure="", name="", table="", count=count))

    words = [re.search("строк[аи]?", rows(count))[0] for count in (1, 2, 5, 11, 21, 24)]
    assert words == ["строка", "строки", "строк", "строк", "строка", "строки"]


def test_numbers_as_each_language_writes_them():
    assert [Language(lang).number(-1234.5, 5) for lang in ("en", "zh", "ru")] == [
        "−1,234.5",
        "−1234.5",
        "−1\u202f234,5",
    ]
    assert [RU.message(Number(value)) for value in (1.25e-7, -0.5, float("nan"))] == ["1,25e-07", "-0,5", "nan"]


@pytest.mark.parametrize(
    ("lang", "arguments", "words"), [("zh", [], "查询数据仓库"), ("ru", ["run"], "Папка результатов")]
)
def test_help_follows_the_language_variable(lang, arguments, words, monkeypatch):
    monkeypatch.setenv("TUNNELEF_LANG", lang)
    printed = command(*arguments, "--help").stdout
    assert words in printed
    assert not re.search("Usage|Options|default|Show this", printed)
