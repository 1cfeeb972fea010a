"""The columns that a `[[logs]]` or `[[traffic]]` table asks for, taken out of a piece of a file."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain

import polars as pl

from ...analysis.common.arrays import repeated
from ...analysis.common.errors import InputError, at_line, suggestion
from ...analysis.common.messages import Joined, Message, Term
from ...analysis.common.notes import Note, note
from ...analysis.measurements.traffic import fixed_stream_name, stream_name
from ..campaign.column_names import folded, role_of
from ..campaign.file_settings import Channel, Log, Traffic, Where, WithStatus
from ..layout.header import Column
from ..layout.table import LogTable, Piece
from ..time.bulk_parsing import cell, texts_of
from ..units import Conversion, conversion, known_unit, split_unit, units_of
from .statuses import invalid_rows, is_good
from .values import Values, ceiling, cells_of, glued_units, implausible_level, read_values

_FrameColumns = list[pl.Expr | pl.Series]


@dataclass(frozen=True)
class Source:
    """Where a channel's values came from.

    Attributes:
        column: Its name in the campaign file; those of several probes are joined by commas.
        unit: That in which the values are stored.
        floor, gain, offset: The reporting floor and the calibration, in that unit. The values are stored without them.
    """

    column: str
    unit: str
    floor: float | None = None
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Selection:
    """Channels that share their rows.

    Attributes:
        frame: `row`, `time`, `station`, each channel, and `<channel>_why` and `<channel>_text` where values fail.
        sources: By channel.
        piece: The same rows, with all their cells.
        series: Selections with the same name here share a logging rate.
    """

    frame: pl.DataFrame
    sources: dict[str, Source]
    piece: Piece
    series: str = ""


def stacked(selections: list[Selection]) -> Selection:
    """The rows of all as one. The cells as written are text in some blocks, and numbers in those parsed quickly."""
    return replace(selections[0], frame=pl.concat([each.frame for each in selections], how="diagonal_relaxed"))


def value_notes(values: Values, piece: Piece, column: Column) -> list[Note]:
    """Warnings of what was taken for a code or a thousands separator, and of a ceiling on which readings pile up.

    Args:
        values: What `read_values` gave.
        piece, column: What it was given.
    """
    label = piece.plan.label
    notes = []
    if values.codes:
        # They are copied into `missing`, where a decimal comma would part two numbers.
        codes = Joined(f"{code:g}" for code in values.codes)
        notes.append(
            note(
                "warning",
                "data",
                "missing_code_detected",
                "{file}: {codes} in {column} is taken for a missing-value code. Listing it under `missing` confirms "
                "that, and `detect_missing = false` keeps it.",
                file=label,
                codes=codes,
                column=column.name,
            )
        )
    if values.thousands_mark:
        notes.append(
            note(
                "warning",
                "data",
                "thousands_separator_guessed",
                "{file}: the {mark} in {column} is taken to part thousands. `decimal` settles that.",
                file=label,
                mark=repr(values.thousands_mark),
                column=column.name,
            )
        )
    if piece.plan.settings.detect_missing:
        notes += ceiling(values.numbers, label, column.name)
    return notes


def on_own_clock(piece: Piece, column: Column | None) -> Piece:
    """In a table of several clocks, the rows and times of one column."""
    if not piece.clock.own:
        return piece
    clock = piece.clock.own.get(column.index) if column else None
    frame = piece.frame.with_columns(time=f"time_{column.index}" if column and clock else "time_shared")
    is_filled = cell(frame, column.index).is_not_null() if column else pl.lit(False)
    return replace(piece, frame=frame.filter(pl.col("time").is_not_null() | is_filled))


def units_by_row(piece: Piece, column: Column, unit_column: Column | None) -> pl.Series | None:
    """Each row's unit as written, from its own cell or the column of units. A blank has that of the row above.

    Args:
        piece: The rows.
        column: The values.
        unit_column: None to look for a unit after each number.

    Returns:
        None if no row states a unit.
    """
    if unit_column:
        texts = texts_of(piece.frame, unit_column.index)
        spellings = {text: known_unit(text) or text or None for text in texts.unique()}
        units = texts.replace_strict(spellings, return_dtype=pl.String)
    else:
        units = glued_units(cells_of(piece, column))
    if units is None or not units.count():
        return None
    return units.fill_null(strategy="forward").fill_null(strategy="backward")


@dataclass(frozen=True)
class Located:
    """Where a name's values stand in a piece.

    Attributes:
        column: None if there is no such column.
        where: What chose the `rows`: the user's own `where`, and the tag if the name is a tag's.
    """

    column: Column | None
    rows: Piece
    where: Where
    is_tag: bool = False


def _tags_in(piece: Piece) -> list[str]:
    tags = piece.plan.tags
    return [tag for tag in texts_of(piece.frame, tags.tag.index).unique(maintain_order=True) if tag] if tags else []


def located(piece: Piece, name: str, unit: str | None = None, where: Where | None = None) -> Located:
    """A name's column and its rows. In a table of tags, the name may be a tag's.

    Args:
        piece: The rows to look in.
        name: As the campaign file gives it.
        unit: Chooses among columns of one name.
        where: The channel's own choice of rows.
    """
    label = piece.plan.label
    tags = piece.plan.tags
    where = where or {}
    column = piece.header.find(name, label, unit)
    is_tag = column is None and tags is not None
    if tags and is_tag:
        known = _tags_in(piece)
        meant = [tag for tag in known if tag == name]
        meant = meant or [tag for tag in known if folded(name) in (folded(tag), folded(split_unit(tag)[0]))]
        unit_of_tag = split_unit(meant[0])[1] if meant else None
        column = replace(tags.value, unit=tags.value.unit or unit_of_tag)
        where = where | {piece.header.setting_for(tags.tag): meant[:1] or [name]}
    rows = on_own_clock(piece, column)
    if where:
        rows = replace(rows, frame=rows.frame.filter(rows.matching(where, label)))
    return Located(column, rows, where, is_tag)


def _absence(piece: Piece, name: str, found: Located) -> InputError:
    label = piece.plan.label
    if found.column is None:
        return piece.header.absent(name, label)
    if found.is_tag:
        cause = Message("no_such_column_or_tag", "there is no column or tag {name!r}", name=name)
        return InputError(piece.header.place(label), cause, suggestion(name, _tags_in(piece)))
    key, wanted = next(iter(found.where.items()))
    cells = texts_of(piece.frame, piece.header.require(key, label).index).unique(maintain_order=True).head(50)
    remedy = suggestion(wanted[0] if wanted else "", cells)
    cause = Message("no_row_matches_where", "no row of {name!r} is as `where` asks", name=name)
    return InputError(piece.header.place(label), cause, remedy)


def _rows_in_other_units(column: Column, written: list[str], declared: str | None) -> Message:
    units = Joined(written[:5])
    if declared:
        return Message(
            "row_units_contradict_setting",
            "the rows of {column!r} are in {units}, but the campaign file says {declared}",
            column=column.name,
            units=units,
            declared=declared,
        )
    return Message(
        "row_units_do_not_fit_channel", "the rows of {column!r} are in {units}", column=column.name, units=units
    )


@dataclass
class Selector:
    """Takes a block's channels out of each piece of one table.

    Attributes:
        used: The names of the columns that it has taken.
    """

    table: LogTable
    used: set[str] = field(default_factory=set)
    _absent: dict[str, InputError] = field(default_factory=dict)
    _found: set[str] = field(default_factory=set)
    _levels_checked: set[str] = field(default_factory=set)

    def _located(
        self, piece: Piece, name: str, unit: str | None = None, where: Where | None = None
    ) -> tuple[Column | None, Piece]:
        """A column may be absent under one of a file's headers, but not under all."""
        found = located(piece, name, unit, where)
        key = name
        if found.where:
            self.used |= {piece.header.require(heading, self.table.label).name for heading in found.where}
            cells = [folded(split_unit(text)[0]) for text in chain(*found.where.values())]
            key = f"{name} {sorted(found.where)} {cells}"
        if found.column is None or (found.where and not found.rows.frame.height):
            if key not in self._absent:
                self._absent[key] = _absence(piece, name, found)
        else:
            self._found.add(key)
            self.used.add(found.column.name)
            self._refuse_mixed_tags(found.rows, found.column, found.where)
        return found.column, found.rows

    def _refuse_mixed_tags(self, rows: Piece, column: Column, where: Where) -> None:
        block = self.table.settings
        tags = rows.plan.tags
        if tags is None or column.index != tags.value.index:
            return
        labels = _tags_in(replace(rows, frame=rows.frame.drop_nulls("time")))
        if len(labels) < 2:
            return
        keys = ("station_column", "class_column", "lane_column", "direction_column")
        label_columns = [getattr(block, key, None) for key in keys]
        named = [*where, *block.where, *filter(None, label_columns)]
        if any(tags.tag in rows.header.named(name) or name == f"column {tags.tag.index + 1}" for name in named):
            return
        cause = Message(
            "column_holds_several_tags",
            "{column!r} holds several quantities, which {tag_column!r} names: {tags}",
            column=column.name,
            tag_column=tags.tag.name,
            tags=Joined(labels[:8]),
        )
        remedy = Message(
            "give_tag_or_where",
            'Give the tag in place of the column, as "{tag}", or add `where = {where}`',
            tag=labels[0],
            where=f'{{ "{tags.tag.name}" = "{labels[0]}" }}',
        )
        raise InputError(rows.header.place(self.table.label), cause, remedy)

    def check_found(self) -> None:
        """After the last piece, refuse or report what none of them held.

        A log may lack the rows of some of its tags, as on a day when they did not change.
        """
        missing = [error for name, error in self._absent.items() if name not in self._found]
        for error in missing:
            if error.code == "no_such_column" or isinstance(self.table.settings, Traffic) or not self._found:
                raise error
            warning = note(
                "warning",
                "data",
                "file_lacks_channel",
                "{file} has no rows for a channel: {cause}.",
                file=self.table.label,
                cause=error.cause,
            )
            self.table.notes.append(warning)

    def _text(self, piece: Piece, name: str) -> pl.Expr:
        column = piece.header.require(name, self.table.label)
        self.used.add(column.name)
        return cell(piece.frame, column.index).str.strip_chars().fill_null("")

    def _values(self, piece: Piece, column: Column | None) -> Values:
        if column is None:
            blank = pl.repeat(None, piece.frame.height, dtype=pl.String, eager=True)
            return Values(blank, blank.cast(pl.Float64), blank.fill_null("column_absent"))
        values = read_values(piece, column)
        self.table.notes += value_notes(values, piece, column)
        return values

    def _unit(self, piece: Piece, column: Column | None, channel: str, declared: str | None) -> str:
        stated = known_unit(declared or "")
        if column is None:
            return stated or next(iter(units_of(channel)))
        if stated and column.unit and stated != column.unit:
            cause = Message(
                "heading_unit_contradicts_setting",
                "{column!r} is headed {unit} but the campaign file says {declared}",
                column=column.name,
                unit=column.unit,
                declared=declared,
            )
            remedy = Message("correct_unit_or_column", "Correct the unit, or name another column")
            raise InputError(piece.header.place(self.table.label), cause, remedy)
        unit = stated or column.unit
        if unit is None or unit not in units_of(channel):
            cause = Message(
                "column_states_no_unit",
                "{column!r} states no unit of {channel}",
                column=column.name,
                channel=Term(channel),
            )
            remedy = Message("give_column_unit", "Give its unit: one of {units}", units=Joined(units_of(channel)))
            raise InputError(piece.header.place(self.table.label), cause, remedy)
        return unit

    def _channel(self, name: str, values: Values, to: Conversion, why: pl.Expr | None) -> _FrameColumns:
        """The channel's columns of a `Selection`. A cell's own reason comes before `why`, which is its row's."""
        numbers = values.numbers if (to.scale, to.offset) == (1, 0) else values.numbers * to.scale + to.offset
        if why is None:
            reason = values.reasons
        elif values.reasons is None:
            reason = why
        else:
            reason = pl.coalesce(pl.lit(values.reasons), why)
        if reason is None:
            return [numbers.alias(name)]
        return [numbers.alias(name), reason.alias(f"{name}_why"), values.texts.alias(f"{name}_text")]

    def _status(self, piece: Piece, column: Column | None, *settings: WithStatus) -> pl.Expr | None:
        """The reason `status` where a status column holds something not listed as good, or says "not valid"."""
        bad = [~is_good(self._text(piece, s.status_column), s.status_ok) for s in settings if s.status_column]
        validity = piece.plan.validity_columns.get(column.index) if column else None
        if validity and (not bad or piece.plan.is_given("validity_column")):
            is_invalid, notes, says_no_more = invalid_rows(piece, validity)
            self.table.notes += notes
            if says_no_more:
                self.used.add(validity.name)
            if is_invalid.any():
                bad.append(pl.lit(is_invalid))
        return pl.when(pl.any_horizontal(bad)).then(pl.lit("status")) if bad else None

    def _frame(self, piece: Piece, station: pl.Expr | str, channels: _FrameColumns) -> pl.DataFrame:
        frame = piece.frame
        named = repeated(station, frame.height) if isinstance(station, str) else station
        kept = [frame[name] for name in ("row", "time", "offset_s", "malformed", "end") if name in frame.columns]
        columns = [*kept, named.alias("station"), *channels]
        # A query has a fixed cost, which over years of daily files outweighs its work.
        return pl.DataFrame(columns) if all(isinstance(c, pl.Series) for c in columns) else frame.select(columns)

    def _by_unit(
        self, rows: Piece, column: Column, name: str, wanted: Channel
    ) -> list[tuple[Column, Piece, str | None]] | None:
        """Where rows state their own unit: the column in each unit, its rows, and the unit to read them in."""
        label = self.table.label
        if wanted.unit_column:
            unit_column = rows.header.require(wanted.unit_column, label)
        else:
            unit_column = None if column.unit else rows.plan.unit_columns.get(column.index)
        units = units_by_row(rows, column, unit_column)
        if units is None:
            return None
        if unit_column:
            self.used.add(unit_column.name)
        written = units.value_counts(sort=True)[units.name].to_list()
        if not wanted.unit_column and not any(map(known_unit, written)):
            return None
        stated = known_unit(wanted.unit or "")
        if any(unit not in units_of(name) for unit in written) or (stated and stated not in written):
            cause = _rows_in_other_units(column, written, wanted.unit if stated else None)
            remedy = Message(
                "correct_unit_or_unit_column", "Correct the unit or `unit_column`, or choose rows with `where`"
            )
            raise InputError(rows.header.place(label), cause, remedy)
        if len(written) > 1 and (wanted.offset or wanted.floor):
            cause = Message(
                "offset_in_changing_unit",
                "the unit of {column!r} changes, so its `offset` or `floor` has none",
                column=column.name,
            )
            remedy = Message("give_each_unit_a_table", "Give each unit's rows a table of their own, with `where`")
            raise InputError(rows.header.place(label), cause, remedy)
        if len(written) > 1 and not wanted.unit_column:
            warning = note(
                "warning",
                "data",
                "unit_changes_between_rows",
                "{file}: the unit of {column} changes between {units}. Each row is read in its own.",
                file=label,
                column=column.name,
                units=Joined(written),
            )
            self.table.notes.append(warning)
        return [(replace(column, unit=u), replace(rows, frame=rows.frame.filter(units == u)), u) for u in written]

    def _with_probe(self, total: Values, piece: Piece, name: str, channel: str, unit: str) -> Values:
        """The sum with one more probe. Probes differ across a section, so a mean of only some is no reading."""
        column, rows = self._located(piece, name)
        if rows.frame.height != piece.frame.height:
            cause = Message(
                "probe_in_other_rows", "the probe {name!r} does not stand in the same rows as the others", name=name
            )
            remedy = Message("give_each_probe_a_station", "Give each probe a station of its own")
            raise InputError(piece.header.place(self.table.label), cause, remedy)
        self._unit(piece, column, channel, unit)
        probe = self._values(piece, column)
        reasons = [why for why in (total.reasons, probe.reasons) if why is not None]
        failed = total.numbers.is_null()
        texts = total.texts.cast(pl.String).zip_with(failed, probe.texts.cast(pl.String))
        return Values(texts, total.numbers + probe.numbers, reasons[0].fill_null(reasons[-1]) if reasons else None)

    def _log_selection(
        self, piece: Piece, log: Log, columns: dict[str, tuple[Column | None, str | None]], series: str
    ) -> Selection:
        channels = []
        sources = {}
        for name, (column, declared) in columns.items():
            wanted = log.channels[name]
            unit = self._unit(piece, column, name, declared)
            to = conversion(name, unit, wanted.reference_temperature_c, wanted.reference_pressure_kpa)
            why = self._status(piece, column, log, wanted) if column else None
            values = self._values(piece, column)
            for probe in wanted.column[1:]:
                values = self._with_probe(values, piece, probe, name, unit)
            if column and name not in self._levels_checked and values.numbers.count():
                self._levels_checked.add(name)
                is_calibrated = "gain" in wanted.model_fields_set or wanted.offset
                if not is_calibrated:
                    self.table.notes += implausible_level(values.numbers, name, unit, self.table.label, column.name)
            channels += self._channel(name, values, replace(to, scale=to.scale / len(wanted.column)), why)
            floor = wanted.floor * to.scale if wanted.floor else None
            offset = wanted.offset * to.scale + to.offset * (1 - wanted.gain)
            sources[name] = Source(", ".join(wanted.column), to.unit, floor, wanted.gain, offset)
        station = self._text(piece, log.station_column) if log.station_column else log.station or ""
        return Selection(self._frame(piece, station, channels), sources, piece, series)

    def log(self, piece: Piece, log: Log) -> Iterator[Selection]:
        """The channels of `log` in one piece.

        Those that share the table's rows come together; one with rows, times or units of its own comes alone.
        """
        together: dict[str, tuple[Column | None, str | None]] = {}
        for name, wanted in log.channels.items():
            column, rows = self._located(piece, wanted.column[0], known_unit(wanted.unit or ""), wanted.where)
            by_unit = self._by_unit(rows, column, name, wanted) if column and rows.frame.height else None
            if by_unit is None and rows is piece:
                together[name] = column, wanted.unit
            elif rows.frame.height:
                for in_unit, its_rows, unit in by_unit or [(column, rows, wanted.unit)]:
                    yield self._log_selection(its_rows, log, {name: (in_unit, unit)}, name)
        if together:
            yield self._log_selection(piece, log, together, "")

    def _labelled(self, piece: Piece, column: str, meanings: dict[str, str], remedy: Message) -> pl.Expr:
        """A column's labels as what they mean. A label that the campaign file does not list is refused."""
        text = self._text(piece, column)
        by_folded = {folded(label): label for label in meanings}
        labels = piece.frame.filter(pl.col("time").is_not_null()).select("row", label=text)
        mapping = {}
        for row, label in labels.unique("label", keep="first", maintain_order=True).iter_rows():
            listed = label if label in meanings else by_folded.get(folded(label))
            if listed is None and label:
                cause = Message(
                    "traffic_label_not_listed",
                    "{label!r} in {column!r} is not listed in the campaign file",
                    label=label,
                    column=column,
                )
                hint = suggestion(label, meanings)
                if hint.code == "did_you_mean":
                    remedy = Message("list_or_correct_label", "{remedy}. {hint}", remedy=remedy, hint=hint)
                raise InputError(at_line(self.table.label, row), cause, remedy)
            mapping[label] = meanings.get(listed or "")
        if not mapping:
            return pl.lit(None, pl.String)
        return text.replace_strict(mapping, default=None, return_dtype=pl.String)

    def _count(
        self, piece: Piece, block: Traffic, column: Column | None, why: pl.Expr | None
    ) -> tuple[_FrameColumns, str]:
        if block.per_vehicle:
            ones = pl.repeat(1.0, piece.frame.height, eager=True)
            values = Values(ones.cast(pl.String), ones, None)
            unit = "vehicles"
        else:
            values = self._values(piece, column)
            is_rate = column is not None and column.unit == "veh/h"
            unit = block.count_unit or ("veh/h" if is_rate else "vehicles")
        if (values.numbers.to_numpy() < 0).any():
            negative = pl.when(pl.lit(values.numbers) < 0).then(pl.lit("negative_count"))
            why = negative if why is None else pl.coalesce(why, negative)
        return self._channel("count", values, Conversion(unit), why), unit

    def _speed(self, piece: Piece, block: Traffic, status: pl.Expr | None) -> _FrameColumns:
        if not block.speed_source:
            return []
        column, rows = self._located(piece, block.speed_source)
        if rows.frame.height != piece.frame.height:
            cause = Message(
                "speed_in_other_rows",
                "the speed {name!r} does not stand in the rows of the counts",
                name=block.speed_source,
            )
            remedy = Message("give_speed_as_number", "Give `speed_kmh` as a number")
            raise InputError(piece.header.place(self.table.label), cause, remedy)
        declared = block.speed_unit or ("km/h" if block.speed_kmh else None)
        to = conversion("speed", self._unit(piece, column, "speed", declared), None, None)
        return self._channel("speed", self._values(piece, column), to, status)

    def _stream(
        self, piece: Piece, block: Traffic, key: str, label: str | None
    ) -> tuple[pl.Expr | str, pl.Expr | None]:
        """Each row's direction, lane and class as one name, and the reason `ignored` for those not to be counted."""
        if not (block.direction_column or block.lane_column or block.class_column):
            return fixed_stream_name(key, block.direction, block.lane, label or ""), None
        direction = pl.lit(block.direction)
        lane = pl.lit(block.lane)
        vehicle_class = pl.lit(label)
        unwanted = []
        if block.direction_column:
            meanings = dict.fromkeys(block.forward, "forward") | dict.fromkeys(block.reverse, "reverse")
            meanings |= {name: "ignored" for name in block.ignore if name not in meanings}
            remedy = Message("list_direction_label", "List it under forward, reverse or ignore")
            direction = self._labelled(piece, block.direction_column, meanings, remedy)
            unwanted.append(direction == "ignored")
        if block.lane_column:
            lane = self._text(piece, block.lane_column)
            lanes = piece.frame.with_columns(lane=lane).drop_nulls("time")["lane"].unique()
            totals = [name for name in lanes if role_of(name) == "total"]
            if 0 < len(totals) < len(lanes):
                warning = note(
                    "warning",
                    "data",
                    "lane_taken_for_total",
                    "{file}: the lane {lane} is taken for the sum of the others, and is not counted.",
                    file=self.table.label,
                    lane=totals[0],
                )
                self.table.notes.append(warning)
                direction = pl.when(lane.is_in(totals)).then(pl.lit("ignored")).otherwise(direction)
                unwanted.append(lane.is_in(totals))
        if block.class_column:
            counted = list(chain(*block.counts.values()))
            meanings = {name: name for name in [*counted, *block.ignore]}
            remedy = Message("list_class_label", "List it under counts or ignore")
            vehicle_class = self._labelled(piece, block.class_column, meanings, remedy)
            unwanted.append(~vehicle_class.is_in(counted))
        ignored = pl.when(pl.any_horizontal(unwanted)).then(pl.lit("ignored")) if unwanted else None
        return stream_name(key, direction, lane, vehicle_class).fill_null(""), ignored

    def traffic(self, piece: Piece, block: Traffic, key: str) -> Iterator[Selection]:
        """One selection for each column of counts, with the channels `count` and perhaps `speed`.

        Args:
            piece: The rows.
            block: The counter's settings.
            key: The name of `block` in the campaign file. It is part of each row's `station`, which names its stream.
        """
        # Columns of counts that stand in the same rows, with no status, share their speeds.
        shared_speed = cache(lambda: self._speed(piece, block, None))
        for name in block.count_columns or [None]:
            column, rows = self._located(piece, name) if name else (None, piece)
            if not rows.frame.height:
                continue
            status = self._status(rows, column, block)
            station, ignored = self._stream(rows, block, key, name)
            why = status if ignored is None else pl.coalesce(ignored, status)
            count, unit = self._count(rows, block, column, why)
            speed = shared_speed() if rows is piece and status is None else self._speed(rows, block, status)
            counted = name or block.class_column or ""
            sources = {"count": Source(counted, unit)}
            if speed:
                sources["speed"] = Source(f"{block.speed_source} ({counted})", "km/h")
            series = "" if rows is piece else counted
            yield Selection(self._frame(rows, station, [*count, *speed]), sources, rows, series)
