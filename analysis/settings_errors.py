"""Pydantic's errors, reworded as key, cause and remedy."""

from pydantic import ValidationError

from .settings_model import SettingError


def first_problem(error: ValidationError) -> tuple[str, str, str]:
    """The key, cause and remedy of the first problem. List entries count from 1, as users count."""
    problem = error.errors()[0]
    parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"] if p != "[key]"]
    key = "".join(parts).lstrip(".")
    raised = problem.get("ctx", {}).get("error")
    if isinstance(raised, SettingError):
        return f"{key}.{raised.key}".strip("."), raised.cause, raised.remedy
    if problem["type"] == "missing":
        return key, "this key is required", "Add it"
    expected = problem["msg"].replace("Input should", "It should").replace("dictionary", "table")
    return key, f"{problem['input']!r:.80} is not allowed here", expected.split(" or instance of")[0]
