"""Lay out each command's result as tables and sentences for the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import polars as pl
from rich import box
from rich.console import RenderableType
from rich.table import Table

from fleetline.model.text import amount, counted, percent
from fleetline.report.comparison import figures_shown
from fleetline.report.fit import fit_sentence
from fleetline.report.following import ON_TIME_AND_EVEN, WHAT_EACH_COUNTS
from fleetline.report.frontier import frontier_rows
from fleetline.report.grid_cells import grid_cells
from fleetline.report.headline import (
    AT_A_GLANCE,
    FOLLOWED_MINUTES,
    Headline,
    has_fares,
    headlines,
    if_worse_when_followed,
    minutes_a_trip,
    most_notable_first,
    verdicts,
    who_is_affected,
)
from fleetline.report.riders import riders_estimate
from fleetline.report.spread import refused_title, rounded_summary, rounded_table
from fleetline.report.summary import period_summaries
from fleetline.report.terminal.grid import GridView
from fleetline.report.terminal.text import text
from fleetline.report.what_changes import what_changes

# The view of `check` puts these into sentences or leaves them out.
_NOT_TABULATED = (
    "start",
    "end",
    "slices",
    "days",
    "left_out",
    "demand_estimated",
    "warnings",
    "doubts",
)
_NAME_WIDTH = 26
_FIGURES = {
    "vehicles": "Vehicles",
    "unserved": "Refused",
    "lost_revenue": "Revenue lost",
    "cost": "Cost",
}
_LINE_FIGURES = {"vehicles": "Vehicles", "peak_load": "Peak load", "unserved": "Refused"}
_FOLLOWED = {
    "left_behind": "People left behind",
    "refusals": "Times refused",
    "lost_minutes": "Minutes lost",
    "stranded": "Stranded",
}


def table(
    titles: Sequence[str], rows: Iterable[Sequence[Any]], left: Sequence[int] = (0,)
) -> Table:
    """Return a table in which the columns numbered in `left` align left, and the others right."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, title in enumerate(titles):
        shown.add_column(text(title), justify="left" if i in left else "right", overflow="fold")
    for row in rows:
        shown.add_row(*(text(amount(c) if isinstance(c, int | float) else c or "") for c in row))
    return shown


def result_view(result: Any) -> Iterator[RenderableType]:
    """Yield the headline figures, the service grid, the lines or the periods, and the verdict."""
    summary = rounded_summary(result.summary)
    loads_vary = bool(summary["spread"])
    name = summary["service"].capitalize()
    rows = headlines(summary)
    if summary.get("today"):
        cells = (
            (r.label, None if r.today is None else r.text(r.today), r.text(r.now), _percent(r))
            for r in rows
        )
        yield table(["", "Today", name, "Change"], cells)
    else:
        yield table(["", name], [(row.label, row.text(row.now)) for row in rows])
    yield GridView(grid_cells(result.service_grid))
    # Without fares, the revenue lost would only repeat the boardings refused.
    figures = {k: v for k, v in _FIGURES.items() if k != "lost_revenue" or has_fares(summary)}
    titles = _titles(figures, loads_vary=loads_vary)
    if result.periods:
        yield _compared("Period", summary["periods"].items(), titles)
    else:
        yield from _lines(result.lines, loads_vary=loads_vary)
        if result.days.height > 1:
            days = rounded_table(result.days, loads_vary=loads_vary).to_dicts()
            dated = ((str(day["date"]), day | {"today": _today_of(day)}) for day in days)
            yield _compared("Date", dated, titles)
    verdict, followed_verdict = verdicts(summary)
    sentences = (
        what_changes(result.tables, summary),
        if_worse_when_followed(summary),
        verdict,
        who_is_affected(summary),
    )
    yield from filter(None, sentences)
    if riders := riders_estimate(summary):
        yield f"Riders: {riders}"
    if "status" in summary:
        yield summary["status"]["message"]
    if "fit" in summary:
        yield fit_sentence(summary["fit"])
    if made := summary.get("timetable"):
        yield (
            f"The timetable has {counted(made['new_trips'], 'new trip')}, and takes "
            f"{counted(made['vehicles'], 'vehicle')}."
        )
    if "simulation" in summary:
        has_minutes = any(row.label == FOLLOWED_MINUTES for row in rows)
        yield _followed(summary["simulation"], name, with_minutes=not has_minutes)
        if followed_verdict:
            yield followed_verdict
        if loads_vary:
            yield WHAT_EACH_COUNTS


def _percent(row: Headline) -> str:
    """Format a figure's change from today, unless today's is too small to take a share of."""
    if row.today is None or row.change is None or row.text(row.today) == row.text(row.now):
        return ""
    return f"{row.change:+.1%}"


def simulation_view(figures: Mapping[str, Any], name: str) -> Iterator[RenderableType]:
    """Yield what `simulate` found, and what it leaves out."""
    yield _followed(figures, name, with_minutes=True)
    yield figures["verdict"]
    yield ON_TIME_AND_EVEN


def _followed(figures: Mapping[str, Any], name: str, *, with_minutes: bool) -> Table:
    """Return the followed passengers' figures, beside today's if known."""
    columns = ({"Today": figures["today"]} if "today" in figures else {}) | {name: figures}
    rows = [(label, *(round(c[key]) for c in columns.values())) for key, label in _FOLLOWED.items()]
    if with_minutes:
        rows.append(("Minutes a trip", *map(minutes_a_trip, columns.values())))
    return table(["Followed", *columns], rows)


def _today_of(row: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key.removeprefix("today_"): value for key, value in row.items() if key.startswith("today_")
    }


def _titles(titles: Mapping[str, str], *, loads_vary: bool) -> dict[str, str]:
    """Return a table's titles by key. Where loads vary, the share of trips over the limit comes
    before the refusals."""
    shown = {}
    for key, title in titles.items():
        if key == "unserved" and loads_vary:
            shown["over_limit"] = "Over limit"
        is_expected = loads_vary and key in ("unserved", "lost_revenue")
        shown[key] = refused_title(title, loads_vary=is_expected)
    return shown


def _compared(
    title: str, rows: Iterable[tuple[str, Mapping[str, Any]]], titles: Mapping[str, str]
) -> Table:
    """Return a table of periods or dates that shows each figure's change from today."""
    cells = (
        (name, row["trips"], *(_change(k, (row.get("today") or {}).get(k), row[k]) for k in titles))
        for name, row in rows
    )
    return table([title, "Trips", *titles.values()], cells)


def _lines(lines: pl.DataFrame, *, loads_vary: bool) -> Iterator[RenderableType]:
    """Yield a table of the most notable lines, and a note if some are left out."""
    shown = most_notable_first(rounded_table(lines, loads_vary=loads_vary)).head(AT_A_GLANCE)
    titles = _titles(_LINE_FIGURES, loads_vary=loads_vary)
    yield table(
        ["Line", *titles.values(), "Held by"],
        (
            (
                _id_and_name(row),
                *(_change(key, row[f"today_{key}"], row[key]) for key in titles),
                row["held_by"],
            )
            for row in shown.iter_rows(named=True)
        ),
        left=(0, len(titles) + 1),
    )
    if len(shown) < len(lines):
        yield f"These refuse or change the most; lines.csv has all {len(lines):,}."


def _id_and_name(row: Mapping[str, Any]) -> str:
    """Label a line with both its id, which settings use, and its name, which the verdict uses."""
    name = row["name"].removeprefix(row["line"]).strip()
    if len(name) > _NAME_WIDTH:
        name = f"{name[:_NAME_WIDTH]}…"
    return f"{row['line']}  {name}".strip()


def _change(key: str, today: float | None, now: float | None) -> str:
    """Format a figure as "today > now", or as one number if it has not changed."""
    written = percent if key == "over_limit" else amount
    if now is None:
        return "" if today is None else f"{written(today)} > none"
    same = today is None or written(today) == written(now)
    return written(now) if same else f"{written(today or 0)} > {written(now)}"


def check_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    """Yield what was understood of each period, and then any doubts about the input."""
    for period, name in zip_longest(period_summaries(summary), summary.get("periods", ())):
        yield (
            f"{f'{name}, ' if name else ''}{period['start']} to {period['end']} in "
            f"{counted(period['slices'], 'slice')}, on {counted(period['days'], 'day')} of demand"
        )
        rows = [
            (key.replace("_", " ").capitalize(), period[key])
            for key in period
            if key not in _NOT_TABULATED
        ]
        yield table(["Understood", ""], [row for row in rows if row[1] is not None])
    yield from (f"Check this: {doubt}" for doubt in summary["doubts"])
    if not summary["doubts"]:
        yield "No problems found."


def calibration_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    """Yield the settings and totals before and after calibration, the errors, and the verdict."""
    rows: list[Sequence[Any]] = [
        (key, f"{change['before']:g}", f"{change['after']:g}")
        for key, change in summary["settings"].items()
    ]
    refused = refused_title("Boardings refused", loads_vary=bool(summary["spread"]))
    rows += [("Trips", *summary["trips"].values()), (refused, *summary["unserved"].values())]
    yield table(["", "Before", "After"], rows)
    errors = {name: error for name, error in summary["errors"].items() if error}
    yield table(
        ["Error", "As given", "With the settings", "With the trips too"],
        (
            (
                f"{counted(error['counts'], 'count')} {name.replace('_', ' ')}",
                *(f"{error[stage]:.1%}" for stage in ("given", "settings", "trips")),
            )
            for name, error in errors.items()
        ),
    )
    yield summary["verdict"]


def comparison_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    """Yield the results' figures side by side, and the settings in which they differ."""
    for title, rows in (
        ("", figures_shown(summary)),
        ("Settings that differ", summary["settings"]),
    ):
        if rows:
            yield table(
                [title, *summary["results"]], ((key, *values) for key, values in rows.items())
            )
    if not summary["settings"]:
        yield "No setting differs."


def frontier_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    yield table(*frontier_rows(summary), ())
    yield f"{summary['verdict']} No point is proven optimal."


def sweep_view(rows: pl.DataFrame, keys: Sequence[str]) -> Iterator[RenderableType]:
    """Yield a row for each combination, and the reasons why some have no plan."""
    loads_vary = rows["spread"].is_not_null().any()
    titles = _titles(_FIGURES, loads_vary=loads_vary)
    shown = (
        rounded_table(rows, loads_vary=loads_vary)
        .with_columns(
            over_limit=pl.Series([_change("over_limit", None, s) for s in rows["over_limit"]])
        )
        .select(pl.col(keys).cast(pl.String), *titles, "status")
    )
    yield table(
        [*keys, *titles.values(), "Status"],
        shown.iter_rows(),
        (*range(len(keys)), shown.width - 1),
    )
    yield from rows.filter(pl.col("cost").is_null())["reason"].unique(maintain_order=True).head(10)
