"""The base of every settings type: frozen, strictly typed, and closed to unknown keys."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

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


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            require_known(data, cls.model_fields, "key")
        return data
