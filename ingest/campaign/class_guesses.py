"""Which vehicle type `init` takes a counted class for."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from ...analysis.vehicles import MOTORCYCLE
from ..inspection import ColumnSummary
from ..series.counters import names_a_count, subtotals
from .column_names import body_and_fuel, own_words, says, says_only

# The classes are those of JT/T 489-2019, 4.2 to 4.4. Their match to the bodies of JTJ 026.1-1999, tables 3.4.2-3
# and 3.4.4-3, is ours. A special-purpose vehicle is classed as a goods vehicle is.
TOLL_PASSENGER = {
    1: "car",  # under 6 m, up to 9 people
    2: "light_truck",  # under 6 m, 10 to 19 people: JTJ's minibus, which it groups with light trucks
    3: "bus",  # 6 m or more, up to 39 people
    4: "bus",  # 40 people or more
}
TOLL_GOODS = {
    1: "light_truck",  # 2 axles, under 6 m and under 4.5 t
    2: "medium_truck",  # 2 axles, and longer or heavier
    3: "heavy_truck",  # 3 axles
    4: "heavy_truck",  # 4 axles
    5: "trailer",  # 5 axles
    6: "trailer",  # 6 axles
}
TOLL_SOURCE = "JT/T 489-2019"
# Toll systems number the three kinds 1 to 4, 11 to 16 and 21 to 26.
TOLL_CODES = TOLL_PASSENGER | {tens + n: body for tens in (10, 20) for n, body in TOLL_GOODS.items()}
# The classes of China's highway traffic surveys, matched by their names to the same tables' bodies.
SURVEY = {
    "特大型?货": "trailer",
    "集装箱": "container",
    "中小型?客|小型?客|客车.?小": "car",
    "大型?客|客车.?大": "bus",
    "[小轻]型?货|货车.?[小轻]": "light_truck",
    "中型?货|货车.?中": "medium_truck",
    "[大重]型?货|货车.?[大重]": "heavy_truck",
}
_BROAD = {
    MOTORCYCLE: r"motor ?(cycle|bike)|^(moto|mc)s?$|two.?wheel|摩托|мото",
    "light": r"^(light|ldvs?|lv|li)( ?(duty)? ?(veh\w*|count|flow)?)$|^[轻小]型车辆?$|^л[её]гкие$",
    "heavy": r"^(heavy|hdvs?|hv|he)( ?(duty)? ?(veh\w*|count|flow)?)$|^[重大]型车辆?$|^тяж[её]лые$",
}
# Beside a class's name, these say only what is measured of it.
_MEASURE_WORDS = (
    "n|q|v|veh|vehicles|vehicle|count|counts|flow|volume|traffic|speed|mean|avg|average|km|h|hr|kmh|mph|minutes|min"
    "|车速|速度|平均|车流量|流量|交通量|скорость|интенсивность"
)
_USUAL_BODY = {"light": "car", "heavy": "heavy_truck"}
_NUMERALS = str.maketrans("一二三四五六車貨類專", "123456车货类专")
_SUM = r"\b(all|total|totals|sum|subtotal|overall)\b|[合小共][计計]|[总總]|全部|всего|итого|\bвсе\b"


def toll_body(label: str) -> str | None:
    """
    >>> [toll_body(name) for name in ("一型客车", "客2", "1类货车", "六型货车", "货三", "一型车")]
    ['car', 'light_truck', 'light_truck', 'trailer', 'heavy_truck', None]
    """
    text = unicodedata.normalize("NFKC", label).translate(_NUMERALS)
    match = re.search(r"(?P<n>\d)[型类]\s?(?P<kind>[客货专])", text) or re.search(
        r"(?P<kind>[客货专])[车项]?\s?(?P<n>\d)(?!\d)", text
    )
    return (TOLL_PASSENGER if match["kind"] == "客" else TOLL_GOODS).get(int(match["n"])) if match else None


def class_words(heading: str) -> set[str]:
    """Those that name the class of a count or a speed.

    >>> class_words("N(he)"), class_words("V_veh(he) (km/hr)")
    ({'he'}, {'he'})
    """
    return own_words(heading, _MEASURE_WORDS)


def guessed_type(label: str, are_toll_codes: bool = False) -> tuple[str | None, str]:
    """A vehicle type, or none; and what the user should know of the guess."""
    body, fuel = body_and_fuel(label)
    toll = TOLL_CODES.get(int(label)) if are_toll_codes else toll_body(label)
    survey = next((body for pattern, body in SURVEY.items() if re.search(pattern, label.translate(_NUMERALS))), None)
    is_numbered = re.search(r"\d[型类轴]|[客货]\d", label.translate(_NUMERALS))
    spellings = (label, " ".join(class_words(label)))
    if broad := next((name for name, words in _BROAD.items() if any(says(words, s) for s in spellings)), None):
        return (
            (broad, "") if not fuel or broad == MOTORCYCLE else (f"{_USUAL_BODY[broad]}_{fuel}", "the body is a guess")
        )
    body = toll or (None if is_numbered else survey or body)
    if says(r"bicycle|pedal|tractor|拖拉机|自行车|велосип", label) or not (body or (fuel and not is_numbered)):
        return None, ""
    usual_body, usual_fuel = "heavy_truck" if fuel == "diesel" else "car", "gasoline" if body == "car" else "diesel"
    remark = "" if body and fuel else "body or fuel is a guess"
    return (
        f"{body or usual_body}_{fuel or usual_fuel}",
        f"a toll class of {TOLL_SOURCE}; the fuel is a guess" if toll else remark,
    )


def are_toll_codes(heading: str, labels: list[str]) -> bool:
    codes = {int(label) for label in labels if label.isascii() and label.isdigit()}
    return (
        not heading.isascii() and len(codes) == len(labels) and codes <= set(TOLL_CODES) and max(codes, default=0) > 10
    )


def is_count(name: str, column: ColumnSummary) -> bool:
    """Whole numbers, unless the heading says that they are a flow of vehicles."""
    values = column.first_values[np.isfinite(column.first_values)]
    if not len(values) or values.min() < 0 or column.unit not in (None, "veh/h") or not names_a_count(name):
        return False
    is_of_a_class = any(body_and_fuel(name)) and says("count|flow|veh|流量|辆", name)
    is_flow = column.unit == "veh/h" or is_of_a_class or says(r"^[nq][ (]", name)
    return is_flow or bool((values % 1 == 0).all())


def sums_among(columns: Mapping[str, ColumnSummary]) -> dict[str, str]:
    """The counts that add up others, by their names or their numbers: each with the reason."""
    sums = {name: "a total, by its name" for name in columns if says(_SUM, name)}
    if len({len(column.first_values) for column in columns.values()}) == 1:
        by_numbers = subtotals({name: column.first_values for name, column in columns.items()})
        sums |= {name: f"the sum of {', '.join(parts)}" for name, parts in by_numbers.items()}
    return sums


def parts_among(columns: Mapping[str, ColumnSummary]) -> dict[str, str]:
    """The counts of no known type that divide a known one further, as N(studded, heavy) does: each with the reason."""
    known = [name for name in columns if guessed_type(name)[0] and class_words(name)]
    parts = {}
    for name in (name for name in columns if not guessed_type(name)[0]):
        for whole in (other for other in known if class_words(other) < class_words(name)):
            values, limits = columns[name].first_values, columns[whole].first_values
            if len(values) == len(limits) and not (values > limits).any():
                parts[name] = f"a part of {whole}"
    return parts


def counts_all_vehicles(label: str) -> bool:
    """
    >>> [counts_all_vehicles(name) for name in ("Lane 2 Flow (Veh/5 Minutes)", "Total", "Class 2")]
    [True, True, False]
    """
    return is_sum(label) or says_only(f"{_MEASURE_WORDS}|lane|spur|anzahl|车道|полоса", label)


def is_sum(label: str) -> bool:
    return says(_SUM, label)
