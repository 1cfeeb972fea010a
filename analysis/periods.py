"""Times as users write them in a campaign file."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, model_validator

from .settings_model import Model, SettingError


def _as_datetime(value: Any) -> Any:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise SettingError(f"{value!r} is not a time", "Write it as 2023-06-18 08:00:00") from None
    if type(value) is date:
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and not 1900 <= value.year <= 2200:
        raise SettingError(f"the year {value.year} is out of range", "Use a year from 1900 to 2200")
    return value


LocalTime = Annotated[datetime, BeforeValidator(_as_datetime)]


def in_utc(moment: datetime, timezone: str) -> datetime:
    """A time with no offset of its own is on the campaign's clock."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(timezone))).astimezone(UTC)


class Period(Model):
    start: LocalTime
    end: LocalTime

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (self.start.tzinfo is None) != (self.end.tzinfo is None) or self.end <= self.start:
            raise SettingError("end is not after start", "Give both in the same form, the earlier one first")
        return self
