"""A sketch of the tunnel with its stations."""

import numpy as np

from ..blocks import Block, Figure, Section, Table, needs
from ..language import Language
from ..style import INK, PALE, canvas, label
from ..subject import Subject


def _sketch(subject: Subject, t: Language, length_m: float) -> Figure:
    tunnel = subject.tunnel
    sections = [(s.length_m, s.gradient_pct) for s in tunnel.sections] or [(length_m, tunnel.gradient_pct or 0.0)]
    x = np.cumsum([0, *(length for length, _ in sections)])
    y = np.cumsum([0, *(length * gradient / 100 for length, gradient in sections)])
    height = max(np.ptp(y), 20.0)
    figure = canvas(t("Distance from the entrance, m"), t("Height, m"), 270, from_zero=False)
    bore = {"x": [*x, *x[::-1], 0], "y": [*y, *(y[::-1] + 0.14 * height), 0]}
    figure.add_scatter(
        **bore,
        mode="lines",
        fill="toself",
        fillcolor=PALE,
        line={"color": INK, "width": 1.2},
        showlegend=False,
        hoverinfo="skip",
    )
    if subject.stations_m:
        at = list(subject.stations_m.values())
        marker = {"color": INK, "symbol": "triangle-down", "size": 11}
        names = [label(name) for name in subject.stations_m]
        figure.add_scatter(
            x=at,
            y=np.interp(at, x, y) + 0.2 * height,
            text=names,
            mode="markers+text",
            textposition="top center",
            marker=marker,
            name=label(t("station")),
        )
    if shafts := sorted({r["end_m"] for r in subject.rows("shaft_flows") if r["shaft_outflow_m3_s"] is not None}):
        marker = {"symbol": "line-ns", "size": 12, "line": {"color": INK, "width": 1.5}}
        figure.add_scatter(
            x=shafts, y=np.interp(shafts, x, y) + 0.19 * height, mode="markers", marker=marker, name=label(t("shaft"))
        )
    arrow = "⇄" if tunnel.two_way else "→"
    figure.add_annotation(
        text=label(f"{t('traffic')} {arrow}"),
        x=0.5,
        xref="paper",
        y=float(np.interp(x[-1] / 2, x, y)),
        yshift=-16,
        showarrow=False,
    )
    figure.update_yaxes(range=[y.min() - 0.25 * height, y.max() + 0.5 * height], zeroline=False)
    is_level = tunnel.gradient_pct is None and not tunnel.sections
    caption = (
        t("The tunnel in profile. Its gradient is not given.")
        if is_level
        else t("The tunnel in profile; heights are exaggerated.")
    )
    return Figure("tunnel", caption, figure, wide=True)


def tunnel_sketch(subject: Subject, t: Language) -> Section:
    tunnel, length_m = subject.tunnel, subject.tunnel.total_length_m
    blocks: list[Block] = (
        [_sketch(subject, t, length_m)]
        if length_m
        else needs(t("The sketch needs the tunnel's length and the stations' positions."))
    )
    facts = {
        t("Length, m"): length_m,
        t("Cross-section, m²"): tunnel.area_m2,
        t("Gradient, %"): tunnel.gradient_pct,
        t("Altitude, m"): tunnel.altitude_m,
        t("Temperature, °C"): tunnel.temperature_c,
        t("Pressure, kPa"): tunnel.site_pressure_kpa,
        t("Lanes"): tunnel.lanes,
    }
    if known := {name: t.number(value, 4, trim=True) for name, value in facts.items() if value is not None}:
        blocks.append(Table(t("The tunnel, as described in the input file."), list(known), [list(known.values())]))
    return Section("tunnel", t("The tunnel"), blocks)
