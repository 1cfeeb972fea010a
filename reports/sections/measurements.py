"""What was measured: the site, the concentrations, the traffic, and the data's coverage."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ...analysis.common.sums import ordered_mean
from ...analysis.domain.pollutants import pollutants_among
from ...analysis.domain.vehicles import FUELS, fuel_of, vehicle_classes
from ...analysis.measurements.accounting import REASONS
from ..document import Block, Figure, Section, Table, Text, needs, notes_on
from ..i18n import Language
from ..report_data import ReportData, ResultRow, logged_period
from ..style import (
    ALARM,
    CATEGORIES_DOWNWARD,
    GREY,
    INK,
    PALE,
    TraceStyle,
    add_horizontal_line,
    class_styles,
    epoch_ms,
    interval_trace,
    label,
    new_figure,
    series_styles,
)

# A figure holds at most so many stations. It shows the first few, and the others at a click on its legend.
_MAX_STATIONS = 12
_VISIBLE_STATIONS = 3
# A limit is drawn if it is less than this many times the peak.
_MAX_LIMIT_OVER_PEAK = 4
# With more series than this, the figure of coverage has a row for each station, not for each of its channels.
_MAX_COVERAGE_SERIES = 24
_MAX_COVERAGE_ROWS = 60
_MAX_COVERAGE_COLUMNS = 400
_MAX_FILE_ROWS = 200


def _line_width(rows: pl.DataFrame) -> float:
    return 1.5 if rows.height < 500 else 1


def _diurnal_means(rows: pl.DataFrame, column: str) -> dict[str, Any]:
    """The `x` and `y` of a trace: the column's mean in each hour of the day, at the middle of the hour."""
    hours = rows.group_by(hour=pl.col("time").dt.hour()).agg(ordered_mean(pl.col(column))).sort("hour")
    return {"x": hours["hour"] + 0.5, "y": hours[column].to_list()}


# --- The tunnel


def tunnel_sketch(data: ReportData, t: Language) -> Section:
    """A sketch of the tunnel with its stations and open shafts, and its dimensions."""
    tunnel = data.tunnel
    length_m = tunnel.total_length_m
    blocks: list[Block] = []
    if length_m:
        blocks.append(_profile_figure(data, t, length_m))
    else:
        blocks += needs(t("The sketch needs the tunnel's length and the stations' positions."))
    facts = {
        t("Length, m"): length_m,
        t("Cross-section, m²"): tunnel.area_m2,
        t("Gradient, %"): tunnel.gradient_pct,
        t("Altitude, m"): tunnel.altitude_m,
        t("Temperature, °C"): tunnel.temperature_c,
        t("Pressure, kPa"): tunnel.site_pressure_kpa,
        t("Lanes"): tunnel.lanes,
    }
    known = {heading: t.number(value, 4, trim=True) for heading, value in facts.items() if value is not None}
    if known:
        blocks.append(Table(t("The tunnel, as described in the input file."), list(known), [list(known.values())]))
    return Section("tunnel", t("The tunnel"), blocks)


def _profile_figure(data: ReportData, t: Language, length_m: float) -> Figure:
    tunnel = data.tunnel
    sections = [(section.length_m, section.gradient_pct) for section in tunnel.sections]
    if not sections:
        sections = [(length_m, tunnel.gradient_pct or 0.0)]
    x_m = np.cumsum([0, *(section_m for section_m, _ in sections)])
    road_m = np.cumsum([0, *(section_m * gradient_pct / 100 for section_m, gradient_pct in sections)])
    # The bore and the markers are sized as shares of this, so that they look the same at any gradient.
    span_m = max(np.ptp(road_m), 20.0)
    roof_m = road_m + 0.14 * span_m

    figure = new_figure(t("Distance from the entrance, m"), t("Height, m"), 270, from_zero=False)
    figure.add_scatter(
        x=[*x_m, *x_m[::-1], 0],
        y=[*road_m, *roof_m[::-1], 0],
        mode="lines",
        fill="toself",
        fillcolor=PALE,
        line={"color": INK, "width": 1.2},
        showlegend=False,
        hoverinfo="skip",
    )
    if data.stations_m:
        stations_m = list(data.stations_m.values())
        figure.add_scatter(
            x=stations_m,
            y=np.interp(stations_m, x_m, road_m) + 0.2 * span_m,
            text=[label(name) for name in data.stations_m],
            mode="markers+text",
            textposition="top center",
            marker={"color": INK, "symbol": "triangle-down", "size": 11},
            name=label(t("station")),
        )
    shafts_m = sorted({row["end_m"] for row in data.rows("shaft_flows") if row["shaft_outflow_m3_s"] is not None})
    if shafts_m:
        figure.add_scatter(
            x=shafts_m,
            y=np.interp(shafts_m, x_m, road_m) + 0.19 * span_m,
            mode="markers",
            marker={"symbol": "line-ns", "size": 12, "line": {"color": INK, "width": 1.5}},
            name=label(t("shaft")),
        )
    arrow = "⇄" if tunnel.two_way else "→"
    figure.add_annotation(
        text=label(f"{t('traffic')} {arrow}"),
        x=0.5,
        xref="paper",
        y=float(np.interp(x_m[-1] / 2, x_m, road_m)),
        yshift=-16,
        showarrow=False,
    )
    figure.update_yaxes(range=[road_m.min() - 0.25 * span_m, road_m.max() + 0.5 * span_m], zeroline=False)
    if tunnel.gradient_pct is None and not tunnel.sections:
        caption = t("The tunnel in profile. Its gradient is not given.")
    else:
        caption = t("The tunnel in profile; heights are exaggerated.")
    return Figure("tunnel", caption, figure, wide=True)


# --- Concentrations


def concentrations(data: ReportData, t: Language) -> Section:
    """Each logged pollutant over time and through the day, against its limit."""
    title = t("Concentrations against the limits")
    if not data.has("concentrations"):
        return Section("concentrations", title, needs(t("This section needs a log of at least one pollutant.")))
    summaries = data.tables["concentrations"].filter(pl.col("hours") > 0)
    intervals = data.local("intervals").filter("complete")
    # NOx that we add up or derive repeats the shape of NO, and is not drawn.
    drawn = {row["channel"] for row in data.rows("quality")} | {"no2"}
    over_time = []
    through_day = []
    for pollutant in pollutants_among(summaries["pollutant"]):
        summary = summaries.filter(pollutant=pollutant)
        if pollutant in drawn and summary.height:
            of_pollutant = intervals.filter(channel=pollutant)
            over_time.append(_time_series_figure(data, t, summary, of_pollutant))
            through_day.append(_diurnal_figure(t, summary, of_pollutant))
    blocks = [*notes_on(data, t, "concentrations"), *over_time, *through_day, concentrations_table(data, t)]
    return Section("concentrations", title, blocks)


def _pollutant_name(t: Language, summary: pl.DataFrame) -> str:
    return t.pollutant(summary["pollutant"][0], summary["derived"].all())


def _concentration_title(t: Language, summary: pl.DataFrame) -> str:
    return f"{_pollutant_name(t, summary)}, {t.unit(summary['unit'][0])}"


@dataclass(frozen=True)
class _StationTrace:
    station: str
    legend: str
    style: TraceStyle
    is_visible: bool


def _station_traces(t: Language, summary: pl.DataFrame) -> list[_StationTrace]:
    """One pollutant's stations with the highest peaks, in the order of their names."""
    by_peak = summary.sort("peak", descending=True, maintain_order=True).head(_MAX_STATIONS)
    visible = by_peak["station"].to_list()
    # A single station is not worth hiding.
    if len(visible) > _VISIBLE_STATIONS + 1:
        visible = visible[:_VISIBLE_STATIONS]
    styles = series_styles([*sorted(visible), *sorted(by_peak["station"])])
    traces = []
    for station, derived in by_peak.sort("station").select("station", "derived").iter_rows():
        legend = station
        if derived and not summary["derived"].all():
            legend = t("{name} (derived)", name=station)
        traces.append(_StationTrace(station, label(legend), styles[station], station in visible))
    return traces


def _time_series_figure(data: ReportData, t: Language, summary: pl.DataFrame, intervals: pl.DataFrame) -> Figure:
    pollutant, limit, unit = summary.select("pollutant", "limit", "unit").row(0)
    traces = _station_traces(t, summary)
    figure = new_figure(t("Local time"), _concentration_title(t, summary), 290, dates=True)
    for trace in traces:
        of_station = intervals.filter(station=trace.station)
        figure.add_scatter(
            **interval_trace(of_station, "value"),
            name=trace.legend,
            visible=True if trace.is_visible else "legendonly",
            line=trace.style.line(_line_width(of_station)),
        )

    caption = [t("{pollutant} over time.", pollutant=_pollutant_name(t, summary))]
    peak = summary.select(pl.max("peak")).item()
    if limit is not None and limit < _MAX_LIMIT_OVER_PEAK * peak:
        add_horizontal_line(figure, limit, t("limit"))
        values = intervals["value"].to_numpy()
        figure.update_yaxes(range=[min(0, values.min()), 1.12 * max(limit, values.max())])
    elif limit is not None:
        caption.append(t("The limit, {limit} {unit}, is far above the chart.", limit=limit, unit=t.unit(unit)))
    for floor in {row["floor"] for row in data.rows("floors", channel=pollutant, unit=unit)}:
        add_horizontal_line(figure, floor, t.term("reporting_floor"), GREY, "dot")
    visible = sum(trace.is_visible for trace in traces)
    if visible < summary.height:
        caption.append(
            t("The {count} stations with the highest peaks are drawn; click the legend for others.", count=visible)
        )
    # Where there are factors, a series is evidence for them, and no finding unless it passes a limit.
    is_detail = bool(data.rows("emission_factors", chosen=True)) and not summary["hours_above_limit"].sum()
    return Figure(f"series-{pollutant}", t.space.join(caption), figure, wide=True, detail=is_detail)


def _diurnal_figure(t: Language, summary: pl.DataFrame, intervals: pl.DataFrame) -> Figure:
    figure = new_figure(t("Hour of the day, h"), _concentration_title(t, summary), 270)
    for trace in _station_traces(t, summary):
        if trace.is_visible:
            figure.add_scatter(
                **_diurnal_means(intervals.filter(station=trace.station), "value"),
                name=trace.legend,
                visible=True,
                mode="lines+markers",
                line=trace.style.line(),
                marker=trace.style.marker(5),
            )
    figure.update_xaxes(range=[0, 24], dtick=6)
    caption = t("{pollutant} through the day.", pollutant=_pollutant_name(t, summary))
    return Figure(f"daily-{summary['pollutant'][0]}", caption, figure, detail=True)


def concentrations_table(data: ReportData, t: Language) -> Table:
    order = pollutants_among(data.tables["concentrations"]["pollutant"])
    rows = sorted(data.rows("concentrations"), key=lambda row: (order.index(row["pollutant"]), row["station"]))
    numbers = {
        "hours": t("Hours"),
        "mean": t("Mean"),
        "peak": t("Peak"),
        "limit": t("Limit"),
        "hours_above_limit": t("Hours above"),
        "hours_at_floor": t("Hours at floor"),
    }
    body = [
        [
            t.pollutant(row["pollutant"], row["derived"]),
            row["station"],
            t.unit(row["unit"]),
            *(t.number(row[column]) for column in numbers),
        ]
        for row in rows
    ]
    headings = [t("Pollutant"), t("Station"), t("Unit"), *numbers.values()]
    sources = sorted({t.phrase(row["limit_source"]) for row in rows if row["limit_source"]})
    caption = t("Hourly means against the limits for moving traffic ({sources}).", sources=t.listed(sources) or "–")
    return Table(caption, headings, body, folded=len(body) > 30)


# --- Traffic and air speed


def traffic_and_air(data: ReportData, t: Language) -> Section:
    """The flow of each class over time and through the day, and the air speed."""
    blocks: list[Block] = []
    traffic = counted_traffic(data)
    if traffic.height:
        blocks += _traffic_figures(data, t, traffic)
    else:
        blocks += needs(t("The traffic figures need classified counts."))
    speeds = data.local("intervals").filter("complete", channel="air_speed")
    if speeds.height:
        blocks.append(_air_speed_figure(t, speeds))
    else:
        blocks += needs(t("The air-speed figure needs an anemometer log."))
    return Section("traffic", t("Traffic and air speed"), blocks + notes_on(data, t, "traffic"), detail=True)


def counted_traffic(data: ReportData) -> pl.DataFrame:
    """Over the clock's intervals, or over the samples if those hold more of what was counted."""
    on_clock = data.local("traffic_flows").filter("complete")
    in_samples = data.local("sample_flows").filter("complete")
    in_samples = in_samples.unique(["time", "direction", "vehicle_type"], maintain_order=True)
    return in_samples if in_samples["length_s"].sum() >= on_clock["length_s"].sum() else on_clock


def _traffic_figures(data: ReportData, t: Language, traffic: pl.DataFrame) -> list[Figure]:
    """A vehicle type that is in no class is drawn under its fuel."""
    classes = vehicle_classes(traffic["vehicle_type"], data.analysis.classes)
    group_of = {vehicle_type: fuel_of(vehicle_type) for vehicle_type in traffic["vehicle_type"]}
    for name, vehicle_types in classes.items():
        group_of |= dict.fromkeys(vehicle_types, name)
    flows = (
        traffic.group_by("time", "length_s", group=pl.col("vehicle_type").replace_strict(group_of))
        .agg(pl.sum("flow_veh_h"))
        .sort("time")
    )
    over_time = new_figure(t("Local time"), t("Traffic, veh/h"), 290, dates=True)
    through_day = new_figure(t("Hour of the day, h"), t("Traffic, veh/h"), 290)
    for group, style in class_styles([*classes, *FUELS]).items():
        of_group = flows.filter(group=group)
        if of_group.height:
            legend = label(t.term(group))
            over_time.add_scatter(**interval_trace(of_group, "flow_veh_h"), name=legend, line=style.line())
            through_day.add_bar(**_diurnal_means(of_group, "flow_veh_h"), name=legend, marker=style.bar())
    through_day.update_layout(barmode="stack", xaxis={"range": [0, 24], "dtick": 6})
    return [
        Figure("traffic", t("Traffic by class."), over_time),
        Figure("traffic-daily", t("The mix of traffic through the day."), through_day),
    ]


def _air_speed_figure(t: Language, speeds: pl.DataFrame) -> Figure:
    stations = sorted(set(speeds["station"]))[:_MAX_STATIONS]
    figure = new_figure(t("Local time"), t("Air speed, m/s"), 270, dates=True)
    for station, style in series_styles(stations).items():
        of_station = speeds.filter(station=station)
        line = style.line(_line_width(of_station))
        if len(stations) == 1:
            line["color"] = INK
        visible = True if station in stations[:_VISIBLE_STATIONS] else "legendonly"
        figure.add_scatter(**interval_trace(of_station, "value"), name=label(station), line=line, visible=visible)
    return Figure("air-speed", t("Air speed along the tunnel; positive is towards the exit."), figure, wide=True)


# --- Data coverage


def data_quality(data: ReportData, t: Language) -> Section:
    """How much of the time the logs cover, what was set aside, and what the quality rules flag."""
    title = t("Data coverage and flags")
    if not data.has("quality"):
        return Section("data", title, needs(t("This section needs logs. Add a [[logs]] table to the campaign file.")))
    blocks: list[Block] = [_averaging_text(data, t)]
    if data.has("intervals"):
        blocks.append(_coverage_figure(data, t))
    blocks += _row_count_tables(data, t)
    if data.has("flags"):
        blocks.append(_flags_table(data, t))
    elif data.has("intervals"):
        blocks.append(Text(t("No reading is out of range, stuck, a spike or on a reporting floor.")))
    return Section("data", title, blocks + notes_on(data, t, "data"), detail=True)


def _averaging_text(data: ReportData, t: Language) -> Text:
    sentences = []
    if data.has("intervals"):
        sentences.append(logged_period(data, t))
    sentences.append(
        t(
            "Readings are averaged over {minutes}-minute intervals on the clock of {zone}. An interval is used "
            "when readings cover at least {capture}% of it.",
            minutes=data.analysis.interval_min,
            zone=data.timezone,
            capture=float(data.analysis.min_capture_pct),
        )
    )
    if data.has("sample_flows") or data.tables["intervals"]["sample"].any():
        sentences.append(t("A sample is an interval of its own, over which the other logs are averaged."))
    return Text(t.space.join(sentences))


def _data_capture(data: ReportData, t: Language) -> pl.DataFrame:
    """The `capture_pct` of each logged `channel` at each `time`, with the `name` of its row in the figure."""
    logged = {row["channel"] for row in data.rows("quality")}
    if "air_flow" in logged:
        logged.add("air_speed")
    intervals = data.local("intervals").filter(pl.col("channel").is_in(logged), ~pl.col("derived"))
    # A sample fills every interval of its length.
    interval_min = data.analysis.interval_min
    filled = (pl.col("length_s") / 60 / interval_min).round().clip(1).cast(pl.Int64)
    intervals = intervals.with_columns(nth=pl.int_ranges(filled)).explode("nth")
    intervals = intervals.with_columns(pl.col("time") + pl.duration(minutes=interval_min * pl.col("nth")))

    name = pl.col("station")
    if intervals.n_unique(["station", "channel"]) <= _MAX_COVERAGE_SERIES:
        channel_name = pl.col("channel").replace_strict({channel: t.term(channel) for channel in logged})
        name = pl.format("{} {}", "station", channel_name)
    capture = intervals.select("time", "capture_pct", "channel", name=name)
    if not data.has("traffic_flows"):
        return capture
    counted = data.local("traffic_flows").unique("time", keep="first", maintain_order=True)
    of_counts = counted.select("time", "capture_pct", channel=pl.lit("count"), name=pl.lit(t.term("count")))
    return pl.concat([capture, of_counts])


def _coverage_figure(data: ReportData, t: Language) -> Figure:
    """A heat map of the data capture. In a long campaign, each of its columns is the mean of several intervals."""
    capture = _data_capture(data, t)
    times_ms = epoch_ms(capture["time"])
    start_ms = times_ms.min()
    span_ms = times_ms.max() - start_ms
    step_ms = data.analysis.interval_min * 60_000
    steps_per_bin = int(span_ms / step_ms // _MAX_COVERAGE_COLUMNS + 1)
    bin_ms = step_ms * steps_per_bin
    bin_count = int(span_ms // bin_ms) + 1
    # The last bin may hold fewer.
    steps_in_bins = np.bincount(np.arange(int(span_ms // step_ms) + 1) // steps_per_bin, minlength=bin_count)
    capture = capture.with_columns(bin=pl.Series((times_ms - start_ms) // bin_ms).cast(pl.Int64))
    by_name = capture.partition_by("name")[:_MAX_COVERAGE_ROWS]
    means_pct = [
        np.bincount(rows["bin"], rows["capture_pct"], bin_count) / steps_in_bins / rows["channel"].n_unique()
        for rows in by_name
    ]

    figure = new_figure(t("Local time"), "", 110 + 20 * len(by_name), dates=True)
    figure.add_heatmap(
        x=start_ms + (np.arange(bin_count) + 0.5) * step_ms * steps_per_bin,
        y=[label(str(rows["name"][0])) for rows in by_name],
        z=np.round(means_pct).clip(0, 100).astype(np.uint8),
        zmin=0,
        zmax=100,
        ygap=3,
        colorscale=[[0, ALARM], [0.75, "#f4c7a8"], [1, "#d5e3ee"]],
        colorbar={"title": {"text": "%"}, "thickness": 12},
    )
    figure.update_layout(showlegend=False, yaxis=CATEGORIES_DOWNWARD | {"showgrid": False, "dtick": 1})
    return Figure("coverage", t("Share of the time that readings cover. Gaps are dark."), figure, wide=True)


def _row_counts(quality: pl.DataFrame, *by: str) -> list[ResultRow]:
    counts = pl.col("rows_read", "rows_used", "rows_set_aside", *REASONS)
    return quality.group_by(*by, maintain_order=True).agg(counts.sum()).to_dicts()


def _row_count_cells(t: Language, row: ResultRow) -> list[str]:
    reasons = [f"{t.term(reason)} {t.number(row[reason])}" for reason in REASONS if row[reason]]
    return [
        t.term(row["channel"]),
        *(t.number(row[column]) for column in ("rows_read", "rows_used", "rows_set_aside")),
        t.listed(reasons, strong=True),
    ]


def _row_count_tables(data: ReportData, t: Language) -> list[Table]:
    """The rows read, used and set aside: by channel and, unless that would be too long, by file."""
    quality = data.tables["quality"]
    headings = [t("Channel"), t("Read"), t("Used"), t("Set aside"), t("Reasons")]
    by_channel = [_row_count_cells(t, row) for row in _row_counts(quality, "channel")]
    tables = [Table(t("Every row read is either used or set aside."), headings, by_channel)]
    if quality["file"].n_unique() > 1 and quality.height <= _MAX_FILE_ROWS:
        by_file = [[row["file"], *_row_count_cells(t, row)] for row in _row_counts(quality, "file", "channel")]
        tables.append(Table(t("The same, file by file."), [t("File"), *headings], by_file, folded=True))
    return tables


def _flags_table(data: ReportData, t: Language) -> Table:
    body = [
        [row["station"], t.term(row["channel"]), t.term(row["flag"]), t.number(row["minutes"] / 60)]
        for row in data.rows("flags")
    ]
    headings = [t("Station"), t("Channel"), t("Flag"), t("Hours")]
    return Table(t("Readings that a quality rule marks. None is deleted."), headings, body, folded=len(body) > 12)
