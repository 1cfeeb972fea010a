"""The short answer, for a reader who reads nothing else. The report opens with it, and the terminal ends with it."""

from ..blocks import Section
from ..language import Language
from ..subject import Subject
from .emitted import what_is_emitted
from .needed import what_is_needed
from .trusted import how_far_trusted


def short_answer(subject: Subject, t: Language) -> list[Section]:
    """One section for each question that the command can answer. A plan answers none of them."""
    if "plan" in subject.tables:
        return []
    answers = [section for section in (what_is_emitted(subject, t), what_is_needed(subject, t)) if section]
    return [*answers, how_far_trusted(subject, t, answers)]
