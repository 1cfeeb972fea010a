"""What a file says of its times in words: their zone, and whether they mark the ends of intervals."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from ..campaign.column_names import says, words_of
from ..layout.header import Column, Header
from .clock import Clock
from .preamble import OTHER_OCCASION, text_of
from .stamp_formats import ZONE_LETTERS, offset_s

_OFFSET = re.compile(r"(?<![a-z])(?:(?:utc|gmt)(?![a-z])\s?(?:[+-]\s?\d\d?(?::?\d\d)?)?|zulu|msk|мск(?![+-]))|北京时间")
_LETTERS = re.compile(r"(?<![a-z])([cew]es?t|mes?z|[ecmp][sd]t|bst|ist|jst|kst|hkt|aest|aedt)(?![a-z])")
_ABOUT_TIMES = re.compile("time|zone|data|hour|stamp|zeit|时区|时间|時區|時間|пояс|время")
_END = r"\bend(ing|ed|e)?\b|\bstop\b|^(to|bis|по|до)$|(time|date) to$|结束|結束|截止|终止|конец|конца|окончани"
_ENDS_ABOVE = re.compile(
    r"(hour|time|period|interval)[ -]ending|(stamps?|times?).{0,30}end of (the |each )?\w* ?(interval|period|hour)"
    "|时间为.{0,6}结束|конец интервала"
)


@dataclass(frozen=True)
class StatedZone:
    """`is_firm` if the words can only mean the table's times, and only one offset."""

    words: str
    offset_s: int | None
    is_firm: bool

    def agrees_with(self, zone: str, time: datetime) -> bool:
        local = time.replace(tzinfo=ZoneInfo(zone))
        if self.offset_s is None:
            return (local.tzname() or "").casefold() == self.words.casefold()
        return local.utcoffset() == timedelta(seconds=self.offset_s)

    def is_winter_time_of(self, zone: str, time: datetime) -> bool:
        """Windows names a zone by its winter offset all year round."""
        local = time.replace(tzinfo=ZoneInfo(zone))
        winter = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
        return self.words.casefold() != "utc" and winter.total_seconds() == self.offset_s


def _zone_in(text: str, is_firm: bool) -> StatedZone | None:
    text = text.casefold()
    if offsets := {match[0].strip() for match in _OFFSET.finditer(text)}:
        words = max(sorted(offsets), key=len)
        seconds = 8 * 3600 if words == "北京时间" else offset_s(words.replace(" ", ""))
        # "UTC offset: 8" names UTC, and means another zone.
        is_plain = len(offsets) == 1 and not re.search(
            r"offset|local|lst|本地|当地|местн|(utc|gmt)\W+\d", re.sub(r"[+-]\s?\d", "", text)
        )
        return StatedZone(words.upper(), seconds if is_plain else None, is_firm and is_plain)
    letters = _LETTERS.search(text)
    return StatedZone(letters[0].upper(), None, False) if letters else None


def stated_zone(header: Header, clock: Clock) -> StatedZone | None:
    """From the time's heading, the cells under it, the stamps, a column of zones, or a line above the table."""
    columns = list(clock.columns.values())
    under = [row.cell(column.index) for row in header.below for column in columns]
    if zone := _zone_in(" ".join([*(words_of(c.heading).replace("utc", " utc ") for c in columns), *under]), True):
        return zone
    for column in columns:
        if letters := ZONE_LETTERS.search(header.body[0].cell(column.index).casefold()):
            return StatedZone(letters[1].upper(), None, False)
    for column in header.columns:
        if says(r"time ?zone|^tz$|^zone$|utc offset|时区|пояс", column.heading) and header.sample(column):
            words = header.sample(column)[0]
            return _zone_in(words, len(set(header.sample(column))) == 1) or StatedZone(words, None, False)
    for row in header.preamble:
        line = text_of([row])
        is_of_table = not re.search(r"\d:\d\d:\d\d|\d{4}", line) or clock.is_elapsed or "zone" in line
        is_firm = bool(is_of_table and _ABOUT_TIMES.search(line))
        if not OTHER_OCCASION.search(line) and (zone := _zone_in(line, is_firm)):
            return zone
    return None


def heads_an_end(column: Column) -> bool:
    """
    >>> [heads_an_end(Column(0, name, name, None)) for name in ("Time Period Ending", "EndTime", "Weekend", "结束时间")]
    [True, True, False, True]
    """
    return says(_END, column.heading) and not says("start|begin|开始|起止|начал", column.heading)


def says_ends(header: Header, clock: Clock) -> bool:
    of_day = [column for role, column in clock.columns.items() if role not in ("date", "year", "month", "day")]
    return any(map(heads_an_end, of_day)) or bool(_ENDS_ABOVE.search(text_of(header.preamble)))
