"""Errors and other messages in the user's language.

The code that raises an error knows no language, and its text may have passed through a worker or a file since. So a
message is recognised by its English wording: `locale/<lang>-messages.toml` has each with numbered gaps, and a test
holds that list to the source. What is not recognised stays in English.
"""

import re
from dataclasses import dataclass
from functools import cache

from ..analysis.errors import InputError
from .languages import catalogue

_GAP = re.compile(r"\{(\w+)\}")
# Where several messages may have been joined into one, the weakest joint first.
_JOINTS = (". ", "; ", ": ", ", ", " or ", " and ")
_IN_CHINESE = {". ": "。", "; ": "；", ": ": "：", ", ": "，", " or ": " 或 ", " and ": " 和 "}
_IN_RUSSIAN = {" or ": " или ", " and ": " и "}
_QUOTED = re.compile(r"""(?<!\w)('[^']*'|"[^"]*"|`[^`]*`)(?!\w)""")
_USERS_TEXT = re.compile(r"(?<!\w)'[^']*'(?!\w)")


def _hidden(message: str) -> str:
    """With what stands in quotes blanked out."""
    return _QUOTED.sub(lambda quoted: "\0" * len(quoted[0]), message)


@dataclass(frozen=True)
class Wording:
    english: str
    translated: str

    @property
    def fixed_parts(self) -> list[str]:
        return _GAP.split(self.english)[::2]

    @property
    def may_end_in_a_stop(self) -> bool:
        """It has one itself, or puts a label before a whole message, as "Check: {0}" does."""
        return self.english.endswith(".") or ": " in self.fixed_parts[0]

    def gaps_in(self, message: str) -> dict[str, str] | None:
        if not all(part in message for part in self.fixed_parts):
            return None
        if not (match := re.fullmatch("(.*?)".join(map(re.escape, self.fixed_parts)), message, re.DOTALL)):
            return None
        edges = [edge for gap in range(1, len(self.fixed_parts)) for edge in match.span(gap)]
        cuts_users_text = any(q.start() < edge < q.end() for q in _USERS_TEXT.finditer(message) for edge in edges)
        opens_with_another = not self.fixed_parts[0] and re.search("[.;:] ", _hidden(match[1]))
        holds_another = any(": " in _hidden(gap) for gap in match.groups()[:-1])
        if cuts_users_text or opens_with_another or holds_another:
            return None
        return dict(zip(_GAP.findall(self.english), match.groups(), strict=True))


class Messages:
    def __init__(self, lang: str) -> None:
        self._joints, self._full_stop = (_IN_CHINESE, "。") if lang == "zh" else (_IN_RUSSIAN, ".")
        self._exact = catalogue(lang, "messages")
        # The notes' templates too, since `init`, `inspect` and `check` print notes.
        notes = {
            english: own
            for english, own in catalogue(lang).items()
            if english.endswith((".", "?")) and len(english) > 30
        }
        wordings = [Wording(*pair) for pair in (notes | self._exact).items()]
        self._wordings = sorted(wordings, key=lambda wording: -sum(map(len, wording.fixed_parts)))

    def _recognised(self, message: str) -> str | None:
        if message in self._exact:
            return self._exact[message]
        has_stop = message.endswith(".") and not message.endswith("...")
        for wording in self._wordings:
            if (wording.may_end_in_a_stop or not has_stop) and (gaps := wording.gaps_in(message)) is not None:
                return _GAP.sub(lambda gap, gaps=gaps: self.translate(gaps[gap[1]]), wording.translated)
        without_stop = has_stop and self._recognised(message[:-1])
        return without_stop + self._full_stop if without_stop else None

    def _in_parts(self, message: str) -> str | None:
        """Text in quotes is the user's, and is never taken apart."""
        hidden = _hidden(message)
        for joint in _JOINTS:
            for at in (match.start() for match in re.finditer(re.escape(joint), hidden)):
                head, tail = message[:at], message[at + len(joint) :]
                own_head = self._recognised(head + "." if joint == ". " else head) or head
                if (own_tail := self.translate(tail)) != tail or own_head != head:
                    return own_head.removesuffix(self._full_stop) + self._joints.get(joint, joint) + own_tail
                if joint != ". ":
                    break
        return None

    @cache  # noqa: B019 (there is one instance for each language)
    def translate(self, message: str) -> str:
        if _QUOTED.fullmatch(message) or len(message) > 5000:
            return message
        return self._recognised(message) or self._in_parts(message) or message

    def _place(self, where: str) -> str:
        """Only a line's number is ours; the rest is a path or a key."""
        place = re.fullmatch(r"(.*), (line [\d, ]+)", where, re.DOTALL)
        return f"{place[1]}, {self.translate(place[2])}" if place else where

    def error(self, error: InputError) -> str:
        stop, colon = self._joints.get(". ", ". "), self._joints.get(": ", ": ")
        cause, remedy = self.translate(error.cause), self.translate(error.remedy)
        return f"{self._place(error.where)}{colon}{cause}{stop}{remedy}{self._full_stop}"


@cache
def messages(lang: str) -> Messages:
    return Messages(lang)
