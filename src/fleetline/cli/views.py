"""Lay out each command's result as tables and sentences for the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import polars as pl
from rich import box
from rich.console import RenderableType
from rich.table import Table

from fleetline.api.result import Result
from fleetline.cli.grid_view import GridView
from fleetline.cli.terminal import text
from fleetline.model.text import amount, counted
from fleetline.outputs.fit import fit_sentence
from fleetline.outputs.frontier import frontier_rows
from fleetline.outputs.grid_cells import grid_cells
from fleetline.outputs.headline import (
    AT_A_GLANCE,
    Headline,
    headlines,
    most_notable_first,
    what_to_change,
    who_is_affected,
)
from fleetline.outputs.riders import riders_estimate
from fleetline.outputs.summary import period_summaries

_CALIBRATED = {"trips": "Trips", "unserved": "Boardings refused"}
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


def result_view(result: Result) -> Iterator[RenderableType]:
    """Yield the headline figures, the service grid, the lines or the periods, and the verdict."""
    summary = result.summary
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
    if result.periods:
        yield _compared("Period", summary["periods"].items())
    else:
        yield from _lines(result.lines)
        if result.days.height > 1:
            days = result.days.to_dicts()
            yield _compared("Date", ((str(d["date"]), d | {"today": _today_of(d)}) for d in days))
        if name != "Today" and (change := what_to_change(result.lines, summary)):
            yield change
    yield summary["verdict"]
    if affected := who_is_affected(summary):
        yield affected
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
        yield from simulation_view(summary["simulation"], name)


def _percent(row: Headline) -> str:
    """Format a figure's change from today, unless today's is too small to take a share of."""
    if row.today is None or row.today < 0.5 or row.text(row.today) == row.text(row.now):
        return ""
    return f"{row.now / row.today - 1:+.1%}"


def simulation_view(figures: Mapping[str, Any], name: str) -> Iterator[RenderableType]:
    """Yield the followed passengers' figures, beside today's if known, and their verdict."""
    columns = ({"Today": figures["today"]} if "today" in figures else {}) | {name: figures}
    rows = [(label, *(round(c[key]) for c in columns.values())) for key, label in _FOLLOWED.items()]
    minutes = (column["journey_minutes"] / (column["arrived"] or 1) for column in columns.values())
    yield table(["Followed", *columns], [*rows, ("Minutes a trip", *minutes)])
    yield figures["verdict"]


def _today_of(row: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key.removeprefix("today_"): value for key, value in row.items() if key.startswith("today_")
    }


def _compared(title: str, rows: Iterable[tuple[str, Mapping[str, Any]]]) -> Table:
    """Return a table of periods or dates that shows each figure's change from today."""
    cells = (
        (name, row["trips"], *(_change((row.get("today") or {}).get(k), row[k]) for k in _FIGURES))
        for name, row in rows
    )
    return table([title, "Trips", *_FIGURES.values()], cells)


def _lines(lines: pl.DataFrame) -> Iterator[RenderableType]:
    """Yield a table of the most notable lines, and a note if some are left out."""
    shown = most_notable_first(lines).head(AT_A_GLANCE)
    keys = ("vehicles", "peak_load", "unserved")
    yield table(
        ["Line", "Vehicles", "Peak load", "Refused", "Held by"],
        (
            (
                _id_and_name(row),
                *(_change(row[f"today_{key}"], row[key]) for key in keys),
                row["held_by"],
            )
            for row in shown.iter_rows(named=True)
        ),
        left=(0, 4),
    )
    if len(shown) < len(lines):
        yield f"These refuse or change the most; lines.csv has all {len(lines):,}."


def _id_and_name(row: Mapping[str, Any]) -> str:
    """Label a line with both its id, which settings use, and its name, which the verdict uses."""
    name = row["name"].removeprefix(row["line"]).strip()
    if len(name) > _NAME_WIDTH:
        name = f"{name[:_NAME_WIDTH]}…"
    return f"{row['line']}  {name}".strip()


def _change(today: float | None, now: float | None) -> str:
    """Format a figure as "today > now", or as one number if it has not changed."""
    if now is None:
        return "" if today is None else f"{amount(today)} > none"
    same = today is None or amount(today) == amount(now)
    return amount(now) if same else f"{amount(today or 0)} > {amount(now)}"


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
    moved = [
        (key, change["before"], change["after"]) for key, change in summary["settings"].items()
    ]
    rows: list[Sequence[Any]] = [(key, f"{before:g}", f"{after:g}") for key, before, after in moved]
    rows += [(label, *summary[key].values()) for key, label in _CALIBRATED.items()]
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
    for title, rows in (("", summary["figures"]), ("Settings that differ", summary["settings"])):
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
    shown = rows.select(pl.col(keys).cast(pl.String), *_FIGURES, "status")
    yield table(
        [*keys, *_FIGURES.values(), "Status"],
        shown.iter_rows(),
        (*range(len(keys)), shown.width - 1),
    )
    yield from rows.filter(pl.col("cost").is_null())["reason"].unique(maintain_order=True).head(10)
