"""Every mistake in a campaign file's own text.

Validation stops at a table's first mistake of some kinds. So each mistake that is found is taken out, and the rest
validated again, until what is left is a campaign.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...analysis.errors import InputError
from ...analysis.settings_errors import problems
from ..campaign.campaign_file import Campaign, default_name
from ..campaign.toml_files import FILL_IN, blank, parsed, settings_text

MOST_MISTAKES = 200
_MEANT = re.compile(r"Did you mean '(\w+)'\?")
_UNKNOWN_KEY = re.compile(r"unknown key '(.*)'", re.DOTALL)


def _children(node: Any) -> list[tuple[str, Any]]:
    """Each with how it is written after its parent's key."""
    if isinstance(node, dict):
        return [(f".{name}", name) for name in node]
    return [(f"[{i + 1}]", i) for i in range(len(node))] if isinstance(node, list) else []


@dataclass
class Settings:
    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    mistakes: list[InputError] = field(default_factory=list)
    campaign: Campaign | None = None
    # The names of the keys that were taken out.
    removed: set[str] = field(default_factory=set)
    # For each table, by its identity: its key as the user wrote it, before any above it was taken out.
    _written: dict[int, tuple[Any, str]] = field(default_factory=dict)

    def remember_keys(self, node: Any, key: str) -> None:
        self._written[id(node)] = node, key
        for step, name in _children(node):
            if isinstance(node[name], dict | list):
                self.remember_keys(node[name], key + step)

    @property
    def block_keys(self) -> list[str]:
        """Those of the campaign's blocks, as the user numbered them."""
        return [self._written[id(block)][1][1:] for kind in ("logs", "traffic") for block in self.data.get(kind, [])]

    def may_have_caused(self, mistake: InputError) -> bool:
        """Whether it speaks of a key that was taken out, and so may be no mistake of the user's."""
        key = mistake.where.removeprefix(str(self.path))
        is_absent = mistake.cause.startswith(("this key is required", "the design needs this value"))
        words = re.findall(r"\w+", key)[-1:] if is_absent else re.findall(r"\w+", f"{mistake.cause} {mistake.remedy}")
        return bool(self.removed.intersection(words))

    def _trail(self, key: str) -> tuple[list[tuple[Any, str | int]], str]:
        """The way to a key as far as it exists, as pairs of table and name; and the key as the user wrote it."""
        node, rest, trail = self.data, f".{key}" if key else "", []
        written = rest
        while steps := [c for c in _children(node) if re.match(re.escape(c[0]) + r"($|[.[])", rest)]:
            step, name = max(steps, key=lambda each: len(each[0]))
            trail.append((node, name))
            node, rest = node[name], rest.removeprefix(step)
            if isinstance(node, dict | list):
                written = self._written[id(node)][1] + rest
        return trail, written.lstrip(".")

    def _take_out(self, table: Any, name: str | int) -> None:
        value = table.pop(name)
        self.removed |= {name} if isinstance(name, str) else set()
        self.removed |= set(value) if isinstance(value, dict) else set()

    def _say(self, written_key: str, cause: str, remedy: str, is_certain: bool) -> None:
        mistake = InputError(f"{self.path}, {written_key}" if written_key else str(self.path), cause, remedy)
        if is_certain or not self.may_have_caused(mistake):
            self.mistakes.append(mistake)

    def note_missing(self, key: str, cause: str, remedy: str) -> None:
        self._say(self._trail(key)[1], cause, remedy, is_certain=False)

    def take_out_blanks(self, node: Any) -> None:
        for step, name in _children(node) if isinstance(node, dict) else ():
            cells = [name, *(node[name] if isinstance(node[name], list) else [node[name]])]
            if any(isinstance(cell, str) and cell.startswith(FILL_IN) for cell in cells):
                self.mistakes.append(blank(f"{self.path}, {(self._written[id(node)][1] + step)[1:]}"))
                self._take_out(node, name)
        for _, name in _children(node):
            self.take_out_blanks(node[name])

    def mend(self, key: str, cause: str, remedy: str, is_of_a_value: bool) -> bool:
        """Note a mistake, and take out what holds it. False if that would be the whole file."""
        trail, written = self._trail(key)
        unknown, meant = _UNKNOWN_KEY.fullmatch(cause), _MEANT.match(remedy)
        self._say(written, cause, remedy, is_certain=is_of_a_value or bool(unknown))
        node = trail[-1][0][trail[-1][1]] if trail else self.data
        named = re.match(r"unknown [a-z ]+ '(.*)'$", cause)
        if named and isinstance(node, dict) and named[1] in node:
            if unknown and meant and meant[1] not in node:
                node[meant[1]] = node.pop(named[1])
            else:
                self._take_out(node, named[1])
        elif trail:
            self._take_out(*trail[-1])
        return bool(trail or named)


def _without_bad_lines(settings: Settings) -> dict[str, Any] | None:
    """A line that is not TOML is passed over if it is one whole setting. Any other ends the check."""
    lines = settings_text(settings.path).split("\n")
    while len(settings.mistakes) < MOST_MISTAKES:
        try:
            return parsed(settings.path, "\n".join(lines))
        except InputError as error:
            settings.mistakes.append(error)
            number = re.search(r"at line (\d+)", error.cause)
            line = lines[int(number[1]) - 1] if number and int(number[1]) <= len(lines) else ""
        if not number or not (setting := re.match(r"\s*([\w.]+)\s*=", line)) or line.count("[") != line.count("]"):
            return None
        settings.removed |= set(setting[1].split(".")) | set(re.findall(r"(\w+)\s*=", line))
        lines[int(number[1]) - 1] = ""
    return None


def usable_settings(path: Path) -> Settings:
    settings = Settings(path)
    try:
        data = _without_bad_lines(settings)
    except InputError as error:
        return Settings(path, mistakes=[error])
    if data is None:
        return settings
    settings.data = data
    settings.remember_keys(data, "")
    settings.take_out_blanks(data)
    for _ in range(MOST_MISTAKES):
        try:
            settings.campaign = Campaign.model_validate({"name": default_name(path)} | data)
            break
        except ValidationError as error:
            # What is wrong with a value comes before what is missing, which takes its whole table out.
            found = sorted(problems(error), key=lambda problem: problem.is_missing)
        first, *others = found
        if first.is_missing:
            for problem in others:
                settings.note_missing(problem.key, problem.cause, problem.remedy)
        if not settings.mend(first.key, first.cause, first.remedy, first.is_of_a_value):
            break
    return settings
