"""Traffic mix and air speed."""

import polars as pl

from ...analysis.vehicles import FUELS, fuel_of, vehicle_classes
from ..blocks import Block, Figure, Section, needs, notes_on
from ..language import Language
from ..style import canvas, interval_trace, label, looks
from ..subject import Subject


def _counted(subject: Subject) -> pl.DataFrame:
    """Over the clock's intervals, or over the samples if those hold more of what was counted."""
    on_clock, in_samples = (subject.local(table).filter("complete") for table in ("traffic_flows", "sample_flows"))
    in_samples = in_samples.unique(["time", "direction", "vehicle_type"], maintain_order=True)
    return in_samples if in_samples["length_s"].sum() >= on_clock["length_s"].sum() else on_clock


def _flows(subject: Subject, t: Language) -> list[Figure]:
    traffic = _counted(subject)
    named = vehicle_classes(traffic["vehicle_type"], subject.analysis.classes)
    groups = {v: fuel_of(v) for v in traffic["vehicle_type"]} | {
        v: name for name, types in named.items() for v in types
    }
    flows = (
        traffic.group_by("time", "length_s", group=pl.col("vehicle_type").replace_strict(groups))
        .agg(pl.sum("flow_veh_h"))
        .sort("time")
    )
    series, cycle = (
        canvas(t("Local time"), t("Traffic, veh/h"), 290, dates=True),
        canvas(t("Hour of the day, h"), t("Traffic, veh/h"), 290),
    )
    for group, look in looks([*named, *FUELS]).items():
        if (of_group := flows.filter(group=group)).height:
            series.add_scatter(**interval_trace(of_group, "flow_veh_h"), name=label(t.term(group)), line=look.line())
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
        xy = interval_trace(of_station, "value")
        line = look.line(1.5 if of_station.height < 500 else 1) | ({"color": "#1a1a1a"} if len(stations) == 1 else {})
        figure.add_scatter(**xy, name=label(station), line=line, visible=True if i < 3 else "legendonly")
    return Figure("air-speed", t("Air speed along the tunnel; positive is towards the exit."), figure, wide=True)


def traffic_and_air(subject: Subject, t: Language) -> Section:
    blocks: list[Block] = []
    blocks += (
        _flows(subject, t) if _counted(subject).height else needs(t("The traffic figures need classified counts."))
    )
    speeds = subject.local("intervals").filter("complete", channel="air_speed")
    blocks += (
        [_air_speed(subject, t, speeds)] if speeds.height else needs(t("The air-speed figure needs an anemometer log."))
    )
    return Section("traffic", t("Traffic and air speed"), blocks + notes_on(subject, t, "traffic"), detail=True)
