"""`tunnelef check`: every mistake of a campaign file at once, and what its data will give."""

from dataclasses import dataclass, field
from pathlib import Path

from ...analysis.errors import InputError
from ..campaign.patterns import IsOutput
from .design_trial import design_mistakes
from .file_samples import sample_files
from .prospects import prospects
from .settings_mistakes import usable_settings


@dataclass(frozen=True)
class Checked:
    """The prospects are left empty while there are mistakes, which may hide a part of the data."""

    mistakes: list[InputError]
    gives: list[str] = field(default_factory=list)
    lacks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_campaign(path: Path, is_output: IsOutput) -> Checked:
    settings = usable_settings(path)
    if settings.campaign is None:
        return Checked(settings.mistakes)
    samples, file_mistakes = sample_files(path, settings.campaign, settings.block_keys, is_output)
    later = [*file_mistakes, *design_mistakes(path, settings.campaign)]
    mistakes = settings.mistakes + [mistake for mistake in later if not settings.may_have_caused(mistake)]
    if mistakes := list({str(mistake): mistake for mistake in mistakes}.values()):
        return Checked(mistakes)
    warnings = [note.text for sample in samples for note in sample.notes if note.level == "warning"]
    return Checked([], *prospects(settings.campaign, samples), list(dict.fromkeys(warnings)))
