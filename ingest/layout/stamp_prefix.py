"""Lines as a terminal program captures them: its own stamp, then whatever the instrument sent."""

import re
from dataclasses import dataclass

from .delimited import SPACES

HEADING = "line stamp"
_DATE = r"(?:[A-Za-z]{3}\ +){1,2}\d\d?|\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d{8}"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.:]\d{1,9}|,\d{3}(?=[] ]))?)?(?:\ ?[AP]M|Z|[+-]\d\d:?\d\d)?(?:\ \d{4}(?=]))?"
_DIGITS = r"(?:\d{6,8}[-_T]\d{6}|\d{10,14})(?:\.\d+)?"
PREFIX = re.compile(
    rf"""[\[(<]?(?:(?:(?P<date>{_DATE})[ T_,;\t-])?(?P<clock>{_CLOCK})|(?P<digits>{_DIGITS}))
    (?:[\])>]?\ *(?:->|[>|,;\t]|:(?=\ ))\ *|[\])>]\ *|\ +)  # What parts it from the instrument's line.
    (?P<rest>.*)""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class StampPrefix:
    """`names` is the instrument's own line of names, without any stamp."""

    names: str | None

    def as_first_cell(self, text: str, separator: str) -> str:
        """
        >>> StampPrefix("CO,NO").as_first_cell("[07:59:58] CO,NO\\n[08:00:00] 3.5,0.4", ",").split("\\n")
        ['line stamp,CO,NO', '08:00:00,3.5,0.4']
        """
        quote = '"' if separator == SPACES else ""

        def rewritten(line: str) -> str:
            match = PREFIX.match(line)
            rest = match["rest"] if match else line
            if rest.strip() == self.names:
                stamp = HEADING
            elif match:
                stamp = " ".join(filter(None, match.group("date", "clock", "digits"))).replace(",", ".")
            else:
                return line
            return f"{quote}{stamp}{quote}{separator}{rest}"

        return "\n".join(map(rewritten, text.split("\n")))
