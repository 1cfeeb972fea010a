"""The base of every settings type: frozen, strictly typed, and closed to unknown keys."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from .errors import suggestion


class SettingError(ValueError):
    """Raised by validators. `key` is the offending key inside the table being checked."""

    def __init__(self, cause: str, remedy: str, key: str = "") -> None:
        super().__init__(f"{cause}. {remedy}")
        self.cause, self.remedy, self.key = cause, remedy, key


def require_known(words: Iterable[str], known: Iterable[str], kind: str) -> None:
    """Refuse the first word that is not known, and suggest the nearest."""
    known = list(known)
    for word in words:
        if word not in known:
            raise SettingError(f"unknown {kind} {word!r}", suggestion(str(word), known))


# In TOML's double quotes, the backslash of a Windows path and the letter after it may make one control character.
_SLASHES = str.maketrans({"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f"})


def with_slashes(path: str) -> str:
    r"""
    >>> with_slashes("data\traffic.csv"), with_slashes(r"data\A.csv")
    ('data/traffic.csv', 'data/A.csv')
    """
    if "\0" in path:
        raise SettingError("the path holds a null character", "Write it with / between its folders")
    return path.translate(_SLASHES)


WrittenPath = Annotated[str, AfterValidator(with_slashes)]


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            require_known(data, cls.model_fields, "key")
        return data
