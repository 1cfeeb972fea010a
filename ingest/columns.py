"""The columns that a `[[logs]]` or `[[traffic]]` table asks for, taken out of a piece of a file."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from ..analysis.errors import InputError, suggestion
from ..analysis.measurements.stream_names import fixed_stream_name, stream_name
from ..analysis.notes import Note, note
from .campaign.column_names import folded
from .campaign.file_settings import Log, Traffic, WithStatus
from .layout.header import Column
from .layout.table import Piece, Table
from .time.bulk_parsing import cell
from .units import CONVERSIONS, Conversion, conversion, known_unit
from .values import Values, read_values

Columns = list[pl.Expr | pl.Series]


@dataclass(frozen=True)
class Source:
    """Where a channel's values came from, the unit that they are stored in, and their calibration in that unit."""

    column: str
    unit: str
    floor: float | None = None
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Selection:
    """`frame` has `row`, `time`, `station`, each channel, and `<channel>_why` and `_text` where values fail."""

    frame: pl.DataFrame
    sources: dict[str, Source]


@dataclass
class Selector:
    table: Table
    notes: list[Note]
    used: set[str] = field(default_factory=set)
    _absent: dict[str, InputError] = field(default_factory=dict)
    _found: set[str] = field(default_factory=set)

    def _column(self, piece: Piece, name: str, unit: str | None = None) -> Column | None:
        """A column may be absent under one of a file's headers, but not under all."""
        column = piece.header.find(name, self.table.label, unit)
        if column is None:
            self._absent.setdefault(name, piece.header.absent(name, self.table.label))
        else:
            self._found.add(name)
            self.used.add(column.name)
        return column

    def check_found(self) -> None:
        for name, error in self._absent.items():
            if name not in self._found:
                raise error

    def _text(self, piece: Piece, name: str) -> pl.Expr:
        column = piece.header.require(name, self.table.label)
        self.used.add(column.name)
        return cell(piece.frame, column.index).str.strip_chars().fill_null("")

    def _values(self, piece: Piece, column: Column | None) -> Values:
        if column is None:
            blank = pl.repeat(None, piece.frame.height, dtype=pl.String, eager=True)
            return Values(blank, blank.cast(pl.Float64), blank.fill_null("column_absent"))
        values = read_values(self.table, piece, column.index, column.name)
        if values.codes:
            text = "{file}: {codes} in {column} is taken for a missing-value code. `detect_missing = false` keeps it."
            codes = ", ".join(f"{code:g}" for code in values.codes)
            self.notes.append(note("warning", "data", text, file=self.table.label, codes=codes, column=column.name))
        return values

    def _unit(self, piece: Piece, column: Column | None, channel: str, declared: str | None) -> str:
        place, stated = piece.header.place(self.table.label), known_unit(declared or "")
        if column is None:
            return stated or next(iter(CONVERSIONS[channel]))
        if stated and column.unit and stated != column.unit:
            cause = f"{column.name!r} is headed {column.unit} but the campaign file says {declared}"
            raise InputError(place, cause, "Correct the unit, or name another column")
        if (unit := stated or column.unit) is None or unit not in CONVERSIONS[channel]:
            cause = f"{column.name!r} states no unit of {channel}"
            raise InputError(place, cause, f"Give its unit: one of {', '.join(CONVERSIONS[channel])}")
        return unit

    def _channel(self, name: str, values: Values, to: Conversion, why: pl.Expr | None) -> Columns:
        numbers = values.numbers if (to.scale, to.offset) == (1, 0) else values.numbers * to.scale + to.offset
        reasons = [r for r in (None if values.reasons is None else pl.lit(values.reasons), why) if r is not None]
        if not reasons:
            return [numbers.alias(name)]
        texts = values.texts.alias(f"{name}_text")
        reason = values.reasons if why is None and values.reasons is not None else pl.coalesce(reasons)
        return [numbers.alias(name), reason.alias(f"{name}_why"), texts]

    def _status(self, piece: Piece, *settings: WithStatus) -> pl.Expr | None:
        """The reason `status` where a status column holds something not listed as good."""
        bad = [
            ~self._text(piece, s.status_column).str.to_lowercase().is_in([ok.strip().lower() for ok in s.status_ok])
            for s in settings
            if s.status_column
        ]
        return pl.when(pl.any_horizontal(bad)).then(pl.lit("status")) if bad else None

    def _frame(self, piece: Piece, station: pl.Expr | str, channels: Columns) -> pl.DataFrame:
        frame = piece.frame
        named = pl.Series([station]).new_from_index(0, frame.height) if isinstance(station, str) else station
        kept = [frame[name] for name in ("row", "time", "offset_s", "malformed") if name in frame.columns]
        columns = [*kept, named.alias("station"), *channels]
        # A query has a fixed cost, which over years of daily files outweighs its work.
        return pl.DataFrame(columns) if all(isinstance(c, pl.Series) for c in columns) else frame.select(columns)

    def log(self, piece: Piece, log: Log) -> Iterator[Selection]:
        channels, sources = [], {}
        for name, wanted in log.channels.items():
            column = self._column(piece, wanted.column, known_unit(wanted.unit or ""))
            unit = self._unit(piece, column, name, wanted.unit)
            to = conversion(name, unit, wanted.reference_temperature_c, wanted.reference_pressure_kpa)
            why = self._status(piece, log, wanted) if column else None
            channels += self._channel(name, self._values(piece, column), to, why)
            floor, offset = (
                wanted.floor * to.scale if wanted.floor else None,
                wanted.offset * to.scale + to.offset * (1 - wanted.gain),
            )
            sources[name] = Source(wanted.column, to.unit, floor, wanted.gain, offset)
        station = self._text(piece, log.station_column) if log.station_column else log.station or ""
        yield Selection(self._frame(piece, station, channels), sources)

    def _labelled(self, piece: Piece, column: str, meanings: dict[str, str], remedy: str) -> pl.Expr:
        """A column's labels as what they mean. A label that the campaign file does not list is refused."""
        text, by_folded = self._text(piece, column), {folded(label): label for label in meanings}
        labels = piece.frame.filter(pl.col("time").is_not_null()).select("row", label=text)
        mapping = {}
        for row, label in labels.unique("label", keep="first", maintain_order=True).iter_rows():
            listed = label if label in meanings else by_folded.get(folded(label))
            if listed is None and label:
                hint = suggestion(label, meanings)
                cause = f"{label!r} in {column!r} is not listed in the campaign file"
                raise InputError(
                    f"{self.table.label}, line {row}", cause, f"{remedy}. {hint}" if hint[0] == "D" else remedy
                )
            mapping[label] = meanings.get(listed or "")
        return (
            text.replace_strict(mapping, default=None, return_dtype=pl.String) if mapping else pl.lit(None, pl.String)
        )

    def _count(self, piece: Piece, block: Traffic, name: str | None, why: pl.Expr | None) -> tuple[Columns, Source]:
        if name is None:
            ones = pl.repeat(1.0, piece.frame.height, eager=True)
            values, unit = Values(ones.cast(pl.String), ones, None), "vehicles"
        else:
            column = self._column(piece, name)
            values, is_rate = self._values(piece, column), column is not None and column.unit == "veh/h"
            unit = block.count_unit or ("veh/h" if is_rate else "vehicles")
        if (values.numbers.to_numpy() < 0).any():
            negative = pl.when(pl.lit(values.numbers) < 0).then(pl.lit("negative_count"))
            why = negative if why is None else pl.coalesce(why, negative)
        return self._channel("count", values, Conversion(unit), why), Source(name or block.class_column or "", unit)

    def traffic(self, piece: Piece, block: Traffic, key: str) -> Iterator[Selection]:
        status, speed = self._status(piece, block), []
        if block.speed_source:
            column = self._column(piece, block.speed_source)
            declared = block.speed_unit or ("km/h" if block.speed_kmh else None)
            to = conversion("speed", self._unit(piece, column, "speed", declared), None, None)
            speed = self._channel("speed", self._values(piece, column), to, status)
        direction = pl.lit(block.direction)
        if block.direction_column:
            meanings = dict.fromkeys(block.forward, "forward") | dict.fromkeys(block.reverse, "reverse")
            meanings |= {label: "ignored" for label in block.ignore if label not in meanings}
            direction = self._labelled(
                piece, block.direction_column, meanings, "List it under forward, reverse or ignore"
            )
        lane = self._text(piece, block.lane_column) if block.lane_column else pl.lit(block.lane)
        ignored = pl.when(direction == "ignored").then(pl.lit("ignored")) if block.direction_column else None
        labels = [label for labels in block.counts.values() for label in labels]
        wanted: list[tuple[pl.Expr, str | None]] = [(pl.lit(label), label) for label in labels]
        if block.class_column:
            meanings = {label: label for label in [*labels, *block.ignore]}
            label = self._labelled(piece, block.class_column, meanings, "List it under counts or ignore")
            ignored = pl.when((direction == "ignored") | ~label.is_in(labels)).then(pl.lit("ignored"))
            wanted = [(label, block.count_column)]
        for label, name in wanted:
            count, source = self._count(piece, block, name, status if ignored is None else pl.coalesce(ignored, status))
            sources = {"count": source} | (
                {"speed": Source(f"{block.speed_source} ({source.column})", "km/h")} if speed else {}
            )
            station = stream_name(key, direction, lane, label).fill_null("")
            if not (block.direction_column or block.lane_column or block.class_column):
                station = fixed_stream_name(key, block.direction, block.lane, name or "")
            yield Selection(self._frame(piece, station, [*count, *speed]), sources)
