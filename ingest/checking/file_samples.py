"""A look at the start of each block's first and last file, by the reader that a run uses."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from ...analysis.errors import InputError
from ...analysis.notes import Note
from ..campaign.campaign_file import Campaign
from ..campaign.file_settings import Log, Traffic
from ..campaign.patterns import IsOutput, matching_files
from ..layout.containers import is_plain_text
from ..readings import FileReader, UnknownInterval
from ..size_limits import MIB

SAMPLE_BYTES = MIB // 2


@dataclass
class Sample:
    """Of one block. `last` is known only if its last file was read to the end."""

    key: str
    block: Log | Traffic
    stations: set[str] = field(default_factory=set)
    units: set[str] = field(default_factory=set)
    step_s: float = 0.0
    first: datetime | None = None
    last: datetime | None = None
    notes: list[Note] = field(default_factory=list)


def _read(sample: Sample, block: Log | Traffic, path: Path, label: str, size: int, timezone: str | None) -> None:
    reader, times = FileReader(path, label, size, sample.key, block, timezone), []
    for chunk in reader.chunks(sample.step_s or None):
        sample.stations |= set(chunk.values["station"].unique())
        sample.units |= {source.unit for source in chunk.sources.values()}
        sample.step_s = max(sample.step_s, chunk.step_s)
        times += [chunk.values["time"].min(), chunk.values["time"].max()] if chunk.values.height else []
    sample.notes += reader.notes
    if times:
        sample.first = min([*times, sample.first or times[0]])
        sample.last = max([*times, sample.last or times[0]]) if size == path.stat().st_size else None


def _mistake_in(
    sample: Sample, block: Log | Traffic, path: Path, label: str, timezone: str | None
) -> InputError | None:
    """The start of a file may lack a tag, or a date that settles its order. Such a failure is tried on all of it."""
    whole = path.stat().st_size
    for size in dict.fromkeys([min(whole, SAMPLE_BYTES) if is_plain_text(path) else whole, whole]):
        try:
            _read(sample, block, path, label, size, timezone)
        except InputError as error:
            if size == whole or error.cause.startswith("there is no column '"):
                return error
        else:
            break
    return None


def _column_by_column(block: Log | Traffic) -> list[Log | Traffic]:
    if isinstance(block, Log):
        return [block.model_copy(update={"channels": {name: channel}}) for name, channel in block.channels.items()]
    if block.class_column:
        return [block]
    alone = [{name: [label]} for name, labels in block.counts.items() for label in labels]
    return [block.model_copy(update={"counts": counts}) for counts in alone]


def sample_files(
    campaign_file: Path, campaign: Campaign, keys: list[str], is_output: IsOutput
) -> tuple[list[Sample], list[InputError]]:
    samples, mistakes = [], []
    for key, block in zip(keys, campaign.blocks().values(), strict=True):
        sample, names = Sample(key, block), []
        for pattern in block.files:
            try:
                names += matching_files(campaign_file, key, block.model_copy(update={"files": [pattern]}), is_output)
            except InputError as error:
                mistakes.append(error)
        for name in dict.fromkeys(names[:1] + names[-1:]):
            file = campaign_file.parent / name, name, campaign.timezone
            mistake = _mistake_in(sample, block, *file)
            # A file with one stamp takes its step from its neighbours.
            if mistake and not (isinstance(mistake, UnknownInterval) and names[1:]):
                each = (_mistake_in(sample, part, *file) for part in _column_by_column(block))
                mistakes += [mistake, *filter(None, each)]
                break
        samples.append(sample)
    return samples, mistakes
