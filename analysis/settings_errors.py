"""Pydantic's errors, reworded as key, cause and remedy."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic import ValidationError

from .settings_model import SettingError


class Problem(NamedTuple):
    key: str
    cause: str
    remedy: str
    is_missing: bool = False
    # Whether one value is wrong by itself, whatever else the file holds.
    is_of_a_value: bool = False


def problems(error: ValidationError) -> Iterator[Problem]:
    """List entries count from 1, as users count."""
    for problem in error.errors():
        parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"] if p != "[key]"]
        key = "".join(parts).lstrip(".")
        raised, is_of_a_value = problem.get("ctx", {}).get("error"), not isinstance(problem["input"], dict | list)
        if isinstance(raised, SettingError):
            yield Problem(f"{key}.{raised.key}".strip("."), raised.cause, raised.remedy, False, is_of_a_value)
        elif problem["type"] == "missing":
            yield Problem(key, "this key is required", "Add it", is_missing=True)
        else:
            expected = problem["msg"].replace("Input should", "It should").replace("dictionary", "table")
            cause = f"{problem['input']!r:.80} is not allowed here"
            yield Problem(key, cause, expected.split(" or instance of")[0], False, bool(problem["input"]))


def first_problem(error: ValidationError) -> tuple[str, str, str]:
    """Its key, cause and remedy."""
    return next(problems(error))[:3]
