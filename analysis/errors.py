"""The one error that users see."""

import difflib
from collections.abc import Iterable
from pathlib import PurePath


class InputError(Exception):
    """Bad input: where it is, what is wrong, and what to do about it."""

    def __init__(self, where: str, cause: str, remedy: str) -> None:
        super().__init__(where, cause, remedy)
        self.where, self.cause, self.remedy = where, cause, remedy

    def __str__(self) -> str:
        return f"{self.where}: {self.cause}. {self.remedy}."

    def inside(self, file: str) -> "InputError":
        """The same error, with the file that holds the offending key put in front."""
        return InputError(f"{file}, {self.where}", self.cause, self.remedy)


def require_plain_path(path: PurePath) -> None:
    """Refuse a name whose bytes are not UTF-8, which no table can hold."""
    try:
        str(path).encode()
    except UnicodeEncodeError:
        shown = str(path).encode(errors="surrogateescape").decode(errors="backslashreplace")
        remedy = "Rename it. If it came in a zip file from Windows, unpack that with its code page: unzip -O gbk"
        raise InputError(shown, "its name is not in UTF-8", remedy) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A remedy that names the nearest known word, or lists them.

    >>> suggestion("lenght_m", ["length_m", "area_m2"])
    "Did you mean 'length_m'? Correct it"
    """
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}? Correct it"
    names = [repr(name) for name in by_folded.values()]
    return f"Use one of {', '.join(names[:30] + ['...'] * (len(names) > 30))}"
