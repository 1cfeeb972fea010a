"""One way to read a table's times."""

from dataclasses import dataclass, field
from datetime import datetime

from ..layout.header import Column

PARTS = ("year", "month", "day", "hour", "minute", "second")
UNIX_EPOCH = datetime(1970, 1, 1)
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
DAY_S = 86400
DAY_US = DAY_S * 1_000_000
# In the heading of a column that numbers the intervals of a day.
SLOT_WORDS = r"slot|interval|period|序号|序號|时段|時段|интервал|период"


@dataclass(frozen=True)
class Clock:
    """`columns` maps each role to its column.

    | Role | Holds |
    |---|---|
    | `stamp` | the date and the time of day |
    | `number` | so many `unit_s` since `origin` |
    | `formatted 1`, `formatted 2`, ... | texts that, joined by spaces, follow one of `formats` |
    | `date`, or `year` with `month` and `day` or `day_of_year` | the day |
    | `clock`, or `hour`, `minute`, `second` | the time of day; `half_day` has its AM or PM |
    | `count` | the time of day, as so many `unit_s` with `first_slot` at midnight |
    """

    form: str
    columns: dict[str, Column]
    origin: datetime | None = None
    unit_s: float = 1.0
    round_s: int = 0
    first_slot: int = 0
    formats: tuple[str, ...] = ()
    order: str = "ymd"
    # A spreadsheet took the day for the month in the dates that it wrote year first.
    swapped: bool = False
    year: int | None = None
    utc_offset_s: int | None = None
    # Rows without a date take the last one stated, and at first `date_above`.
    carries_date: bool = False
    date_above: str | None = None
    twelve_hour: bool = False
    # 00:00 stands under the date of the day that it ends.
    midnight_ends_day: bool = False
    # The clocks of the value columns that have their own, by their index.
    own: dict[int, "Clock"] = field(default_factory=dict)

    @property
    def is_elapsed(self) -> bool:
        return self.form.startswith("elapsed")

    @property
    def is_unix(self) -> bool:
        return self.form.startswith("Unix")

    @property
    def all_columns(self) -> list[Column]:
        return [*self.columns.values(), *(column for clock in self.own.values() for column in clock.columns.values())]

    @property
    def formatted(self) -> list[Column]:
        return [column for role, column in self.columns.items() if role.startswith("formatted")]
