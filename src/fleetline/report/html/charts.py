"""Build charts as Plotly JSON. The colours are Okabe and Ito's, and are never the only cue."""

import html
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.report.figures import Display

Chart: TypeAlias = dict[str, Any]

INK, GREY, BLUE, ORANGE, VERMILION = "#1b2733", "#7b8794", "#0072b2", "#e69f00", "#d55e00"
_COLOURS = [BLUE, ORANGE, "#009e73", "#cc79a7", VERMILION, "#56b4e9", INK]
_DASHES = ("solid", "solid", "dash", "dash", "dot")
# Each band has its upper bound as a share of the limit, its name, and its line's colour and width.
# A load is full from 0.995, where it rounds to 100%.
_LOAD_BANDS = (
    (0.5, "Under half", "#a9b4be", 1.2),
    (0.8, "Half to 80%", "#56b4e9", 1.8),
    (0.995, "Over 80%", ORANGE, 2.4),
    (1e9, "Full", "#a63c00", 3.2),
)
# Each bar stands halfway to the next stop, since its load is that of the ride between the two.
_COUNTED_BAND = {
    "type": "bar",
    "meta": "Counted",
    "name": "Counted today, 8 trips in 10",
    "offset": 0.41,
    "width": 0.18,
    "marker": {"color": "rgba(27,39,51,0.5)"},
    "hovertemplate": "Counted today: %{base:,.0f} to %{customdata:,.0f}<extra></extra>",
}


def as_text(label: object) -> str:
    """Escape a label, since Plotly would interpret some HTML tags in a user's text."""
    return html.escape(str(label), quote=False)


def whole(values: Floats) -> Any:
    """Return an array as lists of whole numbers, which keep a page small."""
    return np.round(values).astype(np.int64).tolist()


def _axis(title: str, **more: Any) -> dict[str, Any]:
    style = {"gridcolor": "#e8ecef", "zerolinecolor": "#c5ccd3", "automargin": True}
    return {"title": {"text": title, "standoff": 8}, "fixedrange": True, **style, **more}


def _chart(traces: list[dict[str, Any]], height: int, **layout: Any) -> Chart:
    """Return a chart of these traces in the common style, which `layout` adds to."""
    base = {
        "height": height,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 10, "r": 16, "t": 10, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "plot_bgcolor": "white",
        "separators": ".,",
    }
    return {"data": traces, "layout": base | layout}


def blank_profile(services: Sequence[str], *, loads_vary: bool) -> Chart:
    """Return an empty chart of the load along a pattern. Each trace's `meta` names its data."""
    traces: list[dict[str, Any]] = []
    for name in services:
        latest = name == services[-1]
        colour = BLUE if latest else ORANGE
        line = {"color": colour, "shape": "hv", "width": 2.5 if latest else 1.8}
        fill = {}
        if loads_vary:
            traces += _band(name, is_shaded=latest)
        elif latest:
            fill = {"fill": "tozeroy", "fillcolor": "rgba(0,114,178,0.12)"}
        common = {"name": name, "legendgroup": name, "yhoverformat": ",.1f"}
        bars = {"color": colour, "pattern": {"shape": "" if latest else "/"}}
        load = {"type": "scatter", "meta": f"{name} load", "mode": "lines", "line": line}
        refused = {"type": "bar", "meta": f"{name} refused", "yaxis": "y2", "marker": bars}
        traces.append(load | fill | common)
        traces.append(refused | common | {"name": f"{name}, refused", "showlegend": False})
    rules = ("Limit", INK, "dash"), ("Capacity", GREY, "dot"), ("Limit today", ORANGE, "dash")
    for name, colour, dash in rules:
        rule = {"mode": "lines", "line": {"color": colour, "dash": dash, "width": 1.3}}
        traces.append({"type": "scatter", "meta": name, "name": name, **rule})
    marker = {"color": INK, "symbol": "circle-open", "size": 8, "line": {"width": 2}}
    counted = {"meta": "Observed", "name": "Observed, mean of the period", "marker": marker}
    traces.append({"type": "scatter", "mode": "markers", **counted})
    traces.append(_COUNTED_BAND)
    return _chart(
        traces,
        540,
        hovermode="x unified",
        xaxis=_axis(
            "Stop, in running order", anchor="y2", type="category", showgrid=False, tickangle=-45
        ),
        yaxis=_axis("Passengers per vehicle", domain=[0.32, 1], rangemode="tozero"),
        yaxis2=_axis("Refused", domain=[0, 0.25], rangemode="nonnegative", nticks=4),
    )


def _band(service: str, *, is_shaded: bool) -> list[dict[str, Any]]:
    """Return the two edges of the band in which the middle eight trips in ten lie.

    Only one service's band is shaded, since two shades would blur where they overlap.
    """
    line = {"shape": "hv", "color": ORANGE, "width": 1.3, "dash": "dot"}
    fill = {}
    if is_shaded:
        line = {"shape": "hv", "color": BLUE, "width": 0}
        fill = {"fill": "tonexty", "fillcolor": "rgba(0,114,178,0.18)"}
    name = f"{service}, 8 trips in 10"
    edge = {"type": "scatter", "mode": "lines", "line": line, "name": name, "legendgroup": name}
    hover = f"{service}, one trip in ten %s: %%{{y:,.0f}}<extra></extra>"
    return [
        edge | {"meta": f"{service} low", "hovertemplate": hover % "under", "showlegend": False},
        edge | {"meta": f"{service} high", "hovertemplate": hover % "over"} | fill,
    ]


def _clock_axis(**more: Any) -> dict[str, Any]:
    """Return a time axis. It takes dates as text, as a browser reads numbers in its own zone."""
    return _axis("Time", type="date", tickformat="%H:%M", hoverformat="%H:%M", **more)


def blank_diagram() -> Chart:
    """Return an empty time-distance diagram.

    Each trace's `meta` is the upper bound of its load band. The last trace marks refusals.
    """
    traces: list[dict[str, Any]] = [
        {"name": name, "meta": share, "mode": "lines", "line": {"color": colour, "width": width}}
        for share, name, colour, width in _LOAD_BANDS
    ]
    ring = {"color": "rgba(255,255,255,0.6)", "line": {"color": INK, "width": 1.5}}
    traces.append({"name": "People left behind", "mode": "markers", "marker": ring})
    traces = [trace | {"hoverinfo": "text"} for trace in traces]
    yaxis = _axis("", zeroline=False)
    return _chart(traces, 560, showlegend=True, xaxis=_clock_axis(), yaxis=yaxis)


class Queue(NamedTuple):
    departure_s: Floats
    people: Floats  # left waiting after each departure


def queues(
    stops: Sequence[str], services: Mapping[str, Sequence[Queue | None]]
) -> dict[str, Chart]:
    """Chart each service's queue at each of the `stops`.

    The charts stand side by side, so they have the same axes, and a stop looks the same in all. A
    stop with no queue stays in the legend, since a shorter legend would stretch the axes.
    """
    drawn = [queue for by_stop in services.values() for queue in by_stop if queue]
    if not drawn:
        return {}
    seconds, people = (np.concatenate(column) for column in zip(*drawn, strict=True))
    span = _moments(np.array([seconds.min() - 60, seconds.max() + 60]))
    xaxis = _clock_axis(range=span)
    yaxis = _axis("Refused, and still waiting", range=[0, 1.05 * float(people.max())])
    height = 300 + 15 * len(stops)
    by_service = {}
    for service, by_stop in services.items():
        traces = [
            {
                "name": as_text(stop),
                "x": _moments(queue.departure_s) if queue else [None],
                "y": queue.people.round(1).tolist() if queue else [None],
                "mode": "lines",
                "line": {"shape": "hv", "color": colour, "dash": dash},
            }
            for stop, queue, colour, dash in zip(stops, by_stop, cycle(_COLOURS), cycle(_DASHES))
        ]
        by_service[service] = _chart(traces, height, showlegend=True, xaxis=xaxis, yaxis=yaxis)
    return by_service


def through_the_day(at_s: Floats, counts: Mapping[str, Ints], title: str) -> Chart:
    """Chart a count of each service against the clock. The last service stands out."""
    traces = []
    for name, count in counts.items():
        steps = np.union1d(np.flatnonzero(np.diff(count)) + 1, [0, len(count) - 1])
        style = {"color": BLUE} if name == [*counts][-1] else {"color": ORANGE, "dash": "dot"}
        points = {"x": _moments(at_s[steps]), "y": count[steps].tolist()}
        traces.append({"name": name, "mode": "lines", "line": style | {"shape": "hv"}, **points})
    yaxis = _axis(title, rangemode="tozero")
    return _chart(traces, 360, showlegend=True, xaxis=_clock_axis(), yaxis=yaxis)


def blocks(
    starts_s: Floats, ends_s: Floats, span_s: tuple[int, int], rows: int, *, is_latest: bool
) -> Chart:
    """Chart each block as a bar, the earliest on top, with room for so many `rows`."""
    bars = zip(_moments(starts_s), _moments(ends_s), strict=True)
    trace = {
        "x": [at for bar in bars for at in (*bar, None)],
        "y": [at for row in range(1, len(starts_s) + 1) for at in (row, row, None)],
        "mode": "lines",
        "line": {"color": BLUE if is_latest else ORANGE, "width": min(max(200 / rows, 0.5), 8)},
        "hovertemplate": "Block %{y}: %{x}<extra></extra>",
    }
    xaxis = _clock_axis(range=_moments(np.array(span_s, np.float64)))
    yaxis = _axis("Block", range=[rows + 1, 0], showgrid=False, zeroline=False, tickformat="d")
    return _chart([trace], 360, xaxis=xaxis, yaxis=yaxis | ({"dtick": 1} if rows < 12 else {}))


def _moments(seconds: Floats) -> list[str]:
    moments: list[str] = seconds.astype("datetime64[s]").astype(str).tolist()
    return moments


def curves(
    series: Mapping[str, Sequence[float]], x_title: str, y_title: str, *, log: bool = False
) -> Chart:
    """Chart each named series against its step number, which starts at 1."""
    traces = [
        {"name": as_text(name), "x": list(range(1, len(y) + 1)), "y": list(y)}
        | {"mode": "lines+markers" if len(y) < 40 else "lines"}
        for name, y in series.items()
    ]
    ticks = {"dtick": 1} if max(map(len, series.values())) < 12 else {}
    scale = {"type": "log", "exponentformat": "power", "dtick": 1} if log else {}
    axes = {"xaxis": _axis(x_title, **ticks), "yaxis": _axis(y_title, **scale)}
    return _chart(traces, 260, colorway=_COLOURS, showlegend=1 < len(traces) <= 7, **axes)


def frontier(summary: Mapping[str, Any], display: Display, across: str, key: str) -> Chart:
    """Chart one of a frontier's figures against another, with a marker for today."""
    x, y = ([point[name] for point in summary["points"]] for name in (across, key))
    curve = {"x": x, "y": y, "mode": "lines+markers", "line": {"color": BLUE}}
    traces = [{"name": "Best plan found", **curve}]
    if today := summary["today"]:
        outline = {"color": INK, "width": 1}
        marker = {"color": ORANGE, "symbol": "diamond", "size": 11, "line": outline}
        point = {"x": [today[across]], "y": [today[key]], "mode": "markers", "marker": marker}
        traces.append({"name": "Today", **point})
    xaxis = _axis(display.label(across), **({"dtick": 1} if x and x[-1] - x[0] < 15 else {}))
    rangemode = "normal" if key == "perceived_minutes" else "tozero"
    return _chart(traces, 340, xaxis=xaxis, yaxis=_axis(display.label(key), rangemode=rangemode))


def scatter(labels: Sequence[str], observed: Sequence[float], modelled: Sequence[float]) -> Chart:
    """Chart modelled against observed passengers, with the diagonal of a perfect fit."""
    top = 1.05 * max([*observed, *modelled])
    diagonal = {"x": [0, top], "y": [0, top], "line": {"color": GREY, "dash": "dot", "width": 1}}
    points = {
        "x": [round(value, 1) for value in observed],
        "y": [round(value, 1) for value in modelled],
        "text": [as_text(label) for label in labels],
        "marker": {"color": BLUE, "size": 6, "opacity": 0.6},
        "hovertemplate": "%{text}<br>observed %{x:,.0f}, modelled %{y:,.0f}<extra></extra>",
    }
    return _chart(
        [diagonal | {"mode": "lines", "hoverinfo": "skip"}, points | {"mode": "markers"}],
        400,
        showlegend=False,
        xaxis=_axis("Observed passengers", range=[0, top]),
        yaxis=_axis("Modelled", range=[0, top]),
    )


def bars(labels: Sequence[str], values: Sequence[float | None], title: str) -> Chart:
    """Return a horizontal bar chart with one bar for each label."""
    trace = {"type": "bar", "orientation": "h", "y": list(map(as_text, labels)), "x": list(values)}
    height = min(110 + 24 * len(labels), 1_200)
    yaxis = _axis("", type="category", autorange="reversed")
    return _chart([trace | {"marker": {"color": BLUE}}], height, xaxis=_axis(title), yaxis=yaxis)
