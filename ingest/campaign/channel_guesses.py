"""Which of a file's columns `init` takes for each channel."""

import re
from collections.abc import Mapping

import numpy as np

from ...analysis.gases import is_pollutant
from ..inspection import ColumnSummary
from ..units import known_unit, units_of
from .column_names import channel_of, folded, role_of, says, words_of

# A statistic, a threshold, a raw signal or a label of the quantity, and not the quantity.
_NOT_A_READING = (
    r"\b(max|maximum|min|minimum|peak|gust|std|stdev|sd|sigma|dev|var|err|error|unc|uncertainty|alarm|alert|limit|lim"
    r"|threshold|setpoint|sp|hi|high|lo|low|twa|stel|range|span|zero|offset|gain|slope|coeff?|bkg|raw|adc|mv|ma"
    r"|volts?|voltage|signal|flag|status|count|samples|n|id|aqi|iaqi|index|ratio|dir"
    r"|direction|sum|tot|total|24h|8h|24 ?hr|diff|emis\w*)\b"
    "|最[大小高低]|峰值|[标標][准準]差|[报報警預预]警|[限阈閾]值|量程|零[点點]|指[数數]|[电電][压壓流]|[风風]向|[状狀][态態]|累[计計]"
    "|макс|миним|мин\\.|порог|пдк|уставк|авари|отклонен|порыв|направлен"
)
# The instrument's own air, or the road's.
_NOT_THE_AIR = (
    r"\b(cell|internal|int|inner|inside|box|case|bench|chamber|cavity|optics?|lamp|sample|smpl|panel|cpu|board|pcb|batt\w*"
    r"|logger|sensor|device|instr\w*|converter|conv|moly|cooler|heater|oven|pmt|pump|filter|inlet|flow|vacuum|reactor"
    r"|rcell|block|led|cabinet|shelter|room|rack|dew|dewpoint|wet|soil|water|road|surface|motor|bearing|sea|msl|vapou?r|partial)\b"
    "|[内內]部|[机機][箱柜内]|[仪儀]器|[设設]备|光室|气室|反[应應]室|[转轉]化|采样|露[点點]|路面|站房|电机|海平面"
    "|внутр|прибор|корпус|ячейк|кювет|датчик|росы|покрыти|почв|моря"
)
_PLAIN = (
    r"obs|observed|measured|avg|ave|average|mean|conc|concentration|value|val|y|mass|mc|ambient|amb|air|outdoor|outside|external|ext|tunnel|dry"
    r"|atm|atmospheric|barometric|abs|speed|ppmv|ppbv|[浓濃]度|[平均]+值?|[数數]值|[环環]境|大[气氣]|隧道|средн\w*|концентрация|воздуха"
)
BACKGROUND = "background|背景|фон"
_PLACE = re.compile(
    f"(?<![a-zа-я])({BACKGROUND}|inlet|outlet|entrance|entry|exit|upstream|downstream|obs|street|roadside|kerbside|вход|выход)"
    "(?![a-z])|背景|[上下]游|[进入出]口"
)
_PLAUSIBLE_AIR = {"temperature": [(-50, 50), (220, 325)], "pressure": [(50, 110), (450, 1100), (50_000, 110_000)]}


def _could_be(channel: str, name: str, column: ColumnSummary) -> bool:
    if not column.valid or role_of(name) in ("status", "unit") or says(_NOT_A_READING, name):
        return False
    if column.unit is not None and column.unit not in units_of(channel):
        return False
    if channel == "air_flow" and says(_NOT_THE_AIR.replace("|flow", ""), name):
        return False
    if channel in _PLAUSIBLE_AIR:
        level = float(np.nanmedian(column.first_values)) if np.isfinite(column.first_values).any() else np.nan
        is_plausible = column.unit == "F" or any(low <= level <= high for low, high in _PLAUSIBLE_AIR[channel])
        return is_plausible and not says(_NOT_THE_AIR, name)
    # "No" is a number, unless it is written as the gas is, or has its unit.
    return (
        channel != "no"
        or column.unit is not None
        or not re.search(r"No(?![a-z])|(?i:\w[ _.]no$)", name)
        or name == "no"
    )


def _place_in(name: str) -> str | None:
    match = _PLACE.search(words_of(name).casefold())
    return match[0] if match else None


def _without_place(name: str) -> str:
    return re.sub(_PLACE.pattern, " ", words_of(name), flags=re.IGNORECASE)


def is_plainly_named(channel: str, name: str) -> bool:
    """Whether the heading names the quantity, and says nothing else that could change its meaning.

    >>> [is_plainly_named("co", name) for name in ("CO_Avg", "一氧化碳浓度", "CO_ppm", "CO north", "CO(GT)")]
    [True, True, True, False, False]
    """
    words = [w for w in re.split(r"[\s(),\[\]]+", _without_place(name)) if w and not known_unit(w)]
    rest = [w for w in words if not says(f"^({_PLAIN})$", w)]
    return channel_of(" ".join(rest)) == channel and (
        len(rest) == 1
        or not any(channel_of(w) == channel and len(w) < 6 for w in rest if folded(w) not in ("wind", "pm"))
    )


def candidates(columns: Mapping[str, ColumnSummary]) -> dict[str, list[str]]:
    """For each channel, the columns that could be it. Of several, one that alone is plain or has a unit wins."""
    by_channel: dict[str, list[str]] = {}
    for name, column in columns.items():
        if (channel := channel_of(name)) and _could_be(channel, name, column):
            by_channel.setdefault(channel, []).append(name)
    for channel, names in by_channel.items():
        # The same quantity in two units, or before and after a change of unit, is one channel.
        names = [
            name
            for name in names
            if not any(
                name.startswith((f"{other} (", f"{other} #")) and columns[name].unit != columns[other].unit
                for other in names
            )
        ]
        averages = [name for name in names if says(r"\b(avg|average|mean)\b|[平均]值|平均|средн", name)]
        for narrowed in ([name for name in names if is_plainly_named(channel, name)], averages):
            if len(narrowed) == 1 and all(not says(r"\b[a-z]\b|\b\d\b|#", name) or name in narrowed for name in names):
                names = narrowed
        by_channel[channel] = names
    return by_channel


def by_station(columns: Mapping[str, ColumnSummary]) -> dict[str | None, dict[str, list[str]]]:
    """The `candidates` of each place that the headings name, if a pollutant is logged at several of them.

    None stands for the columns that name no place, and for all if the file is of one station.
    """
    places: dict[str | None, dict[str, ColumnSummary]] = {}
    for name, column in columns.items():
        places.setdefault(_place_in(name), {})[name] = column
    stations = {place: found for place, of_place in places.items() if (found := candidates(of_place))}
    pollutants = [channel for found in stations.values() for channel in found if is_pollutant(channel)]
    if len(set(pollutants)) < len(pollutants):
        return stations
    return {None: together} if (together := candidates(columns)) else {}
