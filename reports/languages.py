"""The languages, and their catalogues in `locale/`. An English text is the key to its translation."""

import tomllib
from functools import cache
from importlib.resources import files

from ..analysis.errors import InputError

LANGUAGES = ("en", "zh", "ru")


def require_language(lang: str) -> None:
    if lang not in LANGUAGES:
        raise InputError("--lang", f"there is no language {lang!r}", f"Use one of {', '.join(LANGUAGES)}")


@cache
def catalogue(lang: str, part: str = "") -> dict[str, str]:
    """That of the report and its notes, or the `part` named: `messages`."""
    require_language(lang)
    if lang == "en":
        return {}
    name = f"{lang}-{part}.toml" if part else f"{lang}.toml"
    return tomllib.loads((files(str(__package__)) / "locale" / name).read_text(encoding="utf-8"))
