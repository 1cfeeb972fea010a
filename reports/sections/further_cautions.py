"""The cautions that the first page has no room for."""

from ..answer.trusted import leading_cautions
from ..blocks import Block, Section, Text
from ..cautions import ranked_cautions
from ..language import Language
from ..subject import Subject


def further_cautions(subject: Subject, t: Language) -> Section | None:
    blocks: list[Block] = [Text(text, "warning") for text in ranked_cautions(subject, t)[leading_cautions(subject) :]]
    return Section("cautions", t("Further cautions, the weightiest first"), blocks) if blocks else None
