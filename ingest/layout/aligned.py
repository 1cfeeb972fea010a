"""Text whose columns are lined up with spaces, where a gap may also be an empty cell or part of a name."""

import re
from collections import Counter

from .kinds import TEMPORAL, Kind, kind_of

Span = tuple[int, int]
UNPLACED = "\x00unplaced"
# A half-day mark, a unit in brackets, or a date and time in quotes stays with its word.
_WORD = re.compile(r'"[^"]*"|\S+(?: (?:[AaPp][Mm](?!\S)(?<=\d [AaPp][Mm])|[(\[][^)\]]*[)\]]))?')


def _words(line: str) -> list[tuple[str, Span]]:
    return [(m[0].strip('"'), m.span()) for m in _WORD.finditer(line) if m.start() or m[0] != "#"]


def _is_reading(words: list[tuple[str, Span]]) -> bool:
    kinds = [kind_of(word) for word, _ in words]
    return 2 * kinds.count(Kind.TEXT) < len(kinds) or any(kind in TEMPORAL for kind in kinds[:2])


class Aligned:
    """The columns of the sample's usual row, used to place the words of every other line."""

    def __init__(self, sample: list[str]) -> None:
        rows = [words for line in sample if (words := _words(line)) and _is_reading(words)]
        counts = Counter(map(len, rows))
        # Empty cells shorten a row, so the longest common row is the full one.
        self.width = max((n for n, seen in counts.items() if seen * 5 >= len(rows)), default=0)
        full = [row for row in rows if len(row) == self.width]
        self.spans = [(min(r[i][1][0] for r in full), max(r[i][1][1] for r in full)) for i in range(self.width)]
        self.lined_up = all(a[1] < b[0] for a, b in zip(self.spans, self.spans[1:], strict=False))
        self.lined_up &= any("  " in line.strip() for line in sample[len(sample) // 2 :])
        kinds = [kind_of(word) for word, _ in full[0]] if full else []
        pairs = [i for i in range(1, len(kinds)) if kinds[i - 1] in TEMPORAL and kinds[i] in TEMPORAL]
        self.second_of_stamp = pairs[0] if pairs else None

    def _column(self, span: Span) -> int | None:
        overlaps = [min(span[1], end) - max(span[0], start) for start, end in self.spans]
        return overlaps.index(max(overlaps)) if overlaps and max(overlaps) > 0 else None

    def cells(self, line: str) -> list[str]:
        words = _words(line)
        texts = [word for word, _ in words]
        if len(words) == self.width or not words:
            return texts
        if not _is_reading(words):
            return self._heading(line, words)
        columns = [self._column(span) for _, span in words]
        if self.lined_up and None not in columns and len(set(columns)) == len(columns):
            placed = dict(zip(columns, texts, strict=True))
            return [placed.get(i, "") for i in range(self.width)]
        # Which cell is missing or extra cannot be known: keep the time, and mark the rest.
        kept = [text if kind_of(text) in TEMPORAL else UNPLACED for text in texts[: self.width]]
        return kept + [UNPLACED] * (self.width - len(kept))

    def _heading(self, line: str, words: list[tuple[str, Span]]) -> list[str]:
        for names in (re.split(r"\s{2,}", line.strip()), [word for word, _ in words]):
            if len(names) == self.width:
                return names
            if len(names) == self.width - 1 and self.second_of_stamp is not None:
                return [*names[: self.second_of_stamp], "", *names[self.second_of_stamp :]]
        if not self.lined_up:
            return [line.strip()]
        cells = [""] * self.width
        for word, span in words:
            column = self._column(span)
            if column is None:  # Numbers are set flush right, so a long name starts before its column.
                column = next((i for i, (start, _) in enumerate(self.spans) if start >= span[1]), self.width - 1)
            cells[column] = f"{cells[column]} {word}".strip()
        return cells
