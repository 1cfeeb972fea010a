"""Reading a TOML file that a user saved, in any editor."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from ...analysis.errors import InputError
from ...analysis.settings_errors import first_problem
from ...analysis.settings_model import Model
from ..layout.encodings import detect_encoding
from ..size_limits import MAX_SETTINGS_BYTES

M = TypeVar("M", bound=Model)
FILL_IN = "FILL IN"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})", "Check the path") from error
    if len(data) > MAX_SETTINGS_BYTES:
        raise InputError(str(path), "is too large for a settings file", "Give the TOML file, not a log")
    try:
        text = data.decode(detect_encoding(data) or "utf-8").removeprefix("\ufeff")
    except UnicodeError:
        raise InputError(str(path), "is not readable text", "Save it as UTF-8") from None
    text = re.sub(r"\r+\n?", "\n", text)
    if blanks := [str(n) for n, line in enumerate(text.split("\n"), 1) if re.match(f'[^#]*"{FILL_IN}', line)]:
        raise InputError(
            f"{path}, line {', '.join(blanks)}", f'still says "{FILL_IN}"', "Give the value that its comment asks for"
        )
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = "Correct that line: text goes in straight quotes, decimals take a point, and paths take / for \\"
        raise InputError(str(path), f"is not valid TOML: {error}", remedy) from None


def validated(model: type[M], data: dict[str, Any], path: Path | str) -> M:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        key, cause, remedy = first_problem(error)
        raise InputError(f"{path}, {key}" if key else str(path), cause, remedy) from None
