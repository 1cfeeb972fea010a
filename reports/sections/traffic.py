"""Traffic mix and air speed."""

import polars as pl

from ...analysis.vehicles import FUELS, VEHICLE_TYPES, fuel_of, vehicle_classes
from ..blocks import Block, Figure, Section, needs, notes_on
from ..language import Language
from ..style import canvas, label, looks, series_xy
from ..subject import Subject


def _flows(subject: Subject, t: Language) -> list[Figure]:
    traffic = subject.local("traffic_flows").filter("complete")
    named = vehicle_classes(VEHICLE_TYPES, subject.analysis.classes) if subject.analysis.classes else {}
    groups = {v: fuel_of(v) for v in VEHICLE_TYPES} | {v: name for name, types in named.items() for v in types}
    flows = (
        traffic.group_by("time", group=pl.col("vehicle_type").replace_strict(groups))
        .agg(pl.sum("flow_veh_h"))
        .sort("time")
    )
    series, cycle = (
        canvas(t("Local time"), t("Traffic, veh/h"), 290, dates=True),
        canvas(t("Hour of the day, h"), t("Traffic, veh/h"), 290),
    )
    for group, look in looks([*named, *FUELS]).items():
        if (of_group := flows.filter(group=group)).height:
            xy = series_xy(of_group["time"], of_group["flow_veh_h"], subject.analysis.interval_min * 60)
            series.add_scatter(**xy, name=label(t.term(group)), mode="lines", line=look.line())
            hours = of_group.group_by(hour=pl.col("time").dt.hour()).agg(pl.mean("flow_veh_h")).sort("hour")
            cycle.add_bar(
                x=hours["hour"] + 0.5, y=hours["flow_veh_h"].to_list(), name=label(t.term(group)), marker=look.bar()
            )
    cycle.update_layout(barmode="stack", xaxis={"range": [0, 24], "dtick": 6})
    return [
        Figure("traffic", t("Traffic by class."), series),
        Figure("traffic-daily", t("The mix of traffic through the day."), cycle),
    ]


def _air_speed(subject: Subject, t: Language, speeds: pl.DataFrame) -> Figure:
    figure, stations = (
        canvas(t("Local time"), t("Air speed, m/s"), 270, dates=True),
        sorted(set(speeds["station"]))[:12],
    )
    for i, (station, look) in enumerate(zip(stations, looks(f"station {s}" for s in stations).values(), strict=True)):
        of_station = speeds.filter(station=station)
        xy = series_xy(of_station["time"], of_station["value"], subject.analysis.interval_min * 60)
        line = look.line(1.5 if of_station.height < 500 else 1) | ({"color": "#1a1a1a"} if len(stations) == 1 else {})
        figure.add_scatter(**xy, name=label(station), mode="lines", line=line, visible=True if i < 3 else "legendonly")
    return Figure("air-speed", t("Air speed along the tunnel; positive is towards the exit."), figure, wide=True)


def traffic_and_air(subject: Subject, t: Language) -> Section:
    blocks: list[Block] = []
    counted = subject.has("traffic_flows") and subject.tables["traffic_flows"]["complete"].any()
    blocks += _flows(subject, t) if counted else needs(t("The traffic figures need classified counts."))
    speeds = subject.local("intervals").filter("complete", channel="air_speed")
    blocks += (
        [_air_speed(subject, t, speeds)] if speeds.height else needs(t("The air-speed figure needs an anemometer log."))
    )
    return Section("traffic", t("Traffic and air speed"), blocks + notes_on(subject, t, "traffic"))
