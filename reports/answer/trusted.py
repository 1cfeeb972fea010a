"""How far can the answer be trusted?"""

import polars as pl

from ...analysis.vehicles import FLEET
from ..blocks import Section, Table, Text, paragraphs
from ..cautions import ranked_cautions
from ..language import Language
from ..names import short_title
from ..subject import Subject
from .emitted import main_pollutants

MOST_CAUTIONS = 3
# Any but the first is left for the list if the cautions shown would be longer than this, in English letters.
MOST_LETTERS = 520
MUCH_SET_ASIDE = 0.05


def _record(subject: Subject, t: Language) -> list[str]:
    if not subject.has("intervals") or not subject.has("quality"):
        return []
    first, last = subject.local("intervals")["time"].sort().gather([0, -1])
    sentences = [t("The logs run from {first} to {last}.", first=f"{first:%Y-%m-%d}", last=f"{last:%Y-%m-%d}")]
    read, set_aside = (float(subject.tables["quality"][column].sum()) for column in ("rows_read", "rows_set_aside"))
    if set_aside > MUCH_SET_ASIDE * read:
        sentences.append(
            t("Of their readings, {share}% were empty or could not be used.", share=round(100 * set_aside / read))
        )
    return sentences


def _factor_spreads(subject: Subject, t: Language) -> list[str]:
    """The best and the worst known of the fleet's factors."""
    spreads, parameters = [], subject.parameters
    for pollutant in main_pollutants(parameters) if parameters else ():
        fleet = parameters and parameters.factors[pollutant].get(FLEET)
        if not fleet or not fleet.ef_g_per_km or fleet.bound("high") == fleet.ef_g_per_km:
            continue
        below, above = (round(100 * abs(fleet.bound(side) / fleet.ef_g_per_km - 1)) for side in ("low", "high"))
        spread = f"±{max(above, below)}%" if abs(above - below) <= 1 else f"−{below}% / +{above}%"
        spreads.append((below + above, t.term(pollutant), spread))
    if not spreads:
        has_factors = parameters and main_pollutants(parameters)
        return [t("The error of the average vehicle's emissions is not known.")] if has_factors else []
    (_, best, narrowest), (_, worst, widest) = min(spreads), max(spreads)
    if narrowest == widest:
        return [t("With 95% confidence, the measured emissions are known to {spread}.", spread=widest)]
    values = {"best": best, "narrowest": narrowest, "worst": worst, "widest": widest}
    return [t("With 95% confidence, {best} is known best, to {narrowest}, and {worst} worst, to {widest}.", **values)]


def _air_spread(subject: Subject, t: Language) -> list[str]:
    if not subject.has("required_air"):
        return []
    air = subject.tables["required_air"].filter(code=subject.lead_code, basis="measured", year=subject.design_year)
    if not air["air_high_m3_s"].count():
        return []
    low_m3_s, high_m3_s = (
        air.select(pl.coalesce(f"air_{end}_m3_s", "air_m3_s").max()).item() for end in ("low", "high")
    )
    code = short_title(subject.lead_code)
    if low_m3_s == high_m3_s:
        return [t("Within that range, the air under {code} does not change.", code=code)]
    return [t("That puts the air under {code} at {range} m³/s.", code=code, range=t.interval(low_m3_s, high_m3_s))]


def _marks(t: Language, answers: list[Section]) -> list[str]:
    tables = (block for section in answers for block in section.blocks if isinstance(block, Table))
    cells = "".join(cell for table in tables for row in table.rows for cell in row)
    meanings = {
        "†": t("† rests on a number taken from another code or edition."),
        "‡": t("‡ rests on a number beyond a code's tables."),
    }
    return [meaning for mark, meaning in meanings.items() if mark in cells]


def leading_cautions(subject: Subject) -> int:
    """How many of the ranked cautions the short answer shows. It is the same in every language."""
    lengths = [len(text) for text in ranked_cautions(subject, Language("en"))[:MOST_CAUTIONS]]
    return sum(count == 1 or sum(lengths[:count]) <= MOST_LETTERS for count in range(1, len(lengths) + 1))


def how_far_trusted(subject: Subject, t: Language, answers: list[Section]) -> Section:
    said = [*_record(subject, t), *_factor_spreads(subject, t), *_air_spread(subject, t)]
    if "emission_factors" not in subject.tables and not (subject.parameters and subject.parameters.factors):
        said.append(t("Nothing was measured, so the result is as good as the codes' emissions."))
    blocks = paragraphs(t, said, _marks(t, answers))
    blocks += [Text(text, "warning") for text in ranked_cautions(subject, t)[: leading_cautions(subject)]]
    return Section("trusted", t("How far can this be trusted?"), blocks)
