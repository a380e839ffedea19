"""Results as tables for the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl
from rich import box
from rich.console import RenderableType
from rich.table import Table

from fleetline.api.result import Result
from fleetline.cli.terminal import text
from fleetline.model.text import amount, counted
from fleetline.outputs.fit import fit_sentence
from fleetline.outputs.headline import (
    AT_A_GLANCE,
    headlines,
    most_notable_first,
    what_to_change,
    who_is_affected,
)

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
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, title in enumerate(titles):
        shown.add_column(text(title), justify="left" if i in left else "right", overflow="fold")
    for row in rows:
        shown.add_row(*(text(amount(c) if isinstance(c, int | float) else c or "") for c in row))
    return shown


def result_view(result: Result) -> Iterator[RenderableType]:
    summary = result.summary
    name = summary["service"].capitalize()
    rows = headlines(summary)
    if summary.get("today"):
        cells = (
            (r.label, None if r.today is None else r.text(r.today), r.text(r.now)) for r in rows
        )
        yield table(["", "Today", name], cells)
    else:
        yield table(["", name], [(row.label, row.text(row.now)) for row in rows])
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
    yield from filter(None, [who_is_affected(summary)])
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


def simulation_view(figures: Mapping[str, Any], name: str) -> Iterator[RenderableType]:
    columns = ({"Today": figures["today"]} if "today" in figures else {}) | {name: figures}
    rows = [(label, *(round(c[key]) for c in columns.values())) for key, label in _FOLLOWED.items()]
    minutes = (own["journey_minutes"] / (own["arrived"] or 1) for own in columns.values())
    yield table(["Followed", *columns], [*rows, ("Minutes a trip", *minutes)])
    yield figures["verdict"]


def _today_of(row: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key.removeprefix("today_"): value for key, value in row.items() if key.startswith("today_")
    }


def _compared(title: str, rows: Iterable[tuple[str, Mapping[str, Any]]]) -> Table:
    cells = (
        (name, row["trips"], *(_change((row.get("today") or {}).get(k), row[k]) for k in _FIGURES))
        for name, row in rows
    )
    return table([title, "Trips", *_FIGURES.values()], cells)


def _lines(lines: pl.DataFrame) -> Iterator[RenderableType]:
    shown = most_notable_first(lines).head(AT_A_GLANCE)
    keys = ("vehicles", "headway_min", "peak_load", "unserved")
    yield table(
        ["Line", "Vehicles", "Headway, min", "Peak load", "Refused", "Held by"],
        (
            (
                _id_and_name(row),
                *(_change(row[f"today_{key}"], row[key]) for key in keys),
                row["held_by"],
            )
            for row in shown.iter_rows(named=True)
        ),
        left=(0, 5),
    )
    if len(shown) < len(lines):
        yield f"These refuse or change the most; lines.csv has all {len(lines):,}."


def _id_and_name(row: Mapping[str, Any]) -> str:
    """The id is what a setting names, and the name what the verdict says."""
    name = row["name"].removeprefix(row["line"]).strip()
    return f"{row['line']}  {name[:26]}{'…' * (len(name) > 26)}".strip()


def _change(today: float | None, now: float | None) -> str:
    if now is None:
        return "" if today is None else f"{amount(today)} > none"
    same = today is None or amount(today) == amount(now)
    return amount(now) if same else f"{amount(today or 0)} > {amount(now)}"


def check_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    for name, own in summary.get("periods", {"": summary}).items():
        yield (
            f"{f'{name}, ' if name else ''}{own['start']} to {own['end']} in "
            f"{counted(own['slices'], 'slice')}, on {counted(own['days'], 'day')} of demand"
        )
        rows = [(key.replace("_", " ").capitalize(), own[key]) for key in own if key not in _TOLD]
        yield table(["Understood", ""], [row for row in rows if row[1] is not None])
    yield from (f"Check this: {doubt}" for doubt in summary["doubts"])
    if not summary["doubts"]:
        yield "No problems found."


_TOLD = ("start", "end", "slices", "days", "left_out", "demand_estimated", "warnings", "doubts")


def calibration_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    moved = [(key, own["before"], own["after"]) for key, own in summary["settings"].items()]
    rows: list[Sequence[Any]] = [(key, f"{before:g}", f"{after:g}") for key, before, after in moved]
    rows += [(label, *summary[key].values()) for key, label in _CALIBRATED.items()]
    yield table(["", "Before", "After"], rows)
    errors = {name: own for name, own in summary["errors"].items() if own}
    yield table(
        ["Error", "As given", "With the settings", "With the trips too"],
        (
            (
                f"{counted(own['counts'], 'count')} {name.replace('_', ' ')}",
                *(f"{own[stage]:.1%}" for stage in ("given", "settings", "trips")),
            )
            for name, own in errors.items()
        ),
    )
    yield summary["verdict"]


_CALIBRATED = {"trips": "Trips", "unserved": "Boardings refused"}


def comparison_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    for title, rows in (("", summary["figures"]), ("Settings that differ", summary["settings"])):
        if rows:
            yield table([title, *summary["results"]], ((key, *own) for key, own in rows.items()))
    if not summary["settings"]:
        yield "No setting differs."


def frontier_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    keys = ["fleet", *_FIGURES]
    yield table(
        ["Fleet", *_FIGURES.values()], ([p[key] for key in keys] for p in summary["points"]), ()
    )
    yield f"{summary['verdict']} No point is proven optimal."


def sweep_view(rows: pl.DataFrame, keys: Sequence[str]) -> Iterator[RenderableType]:
    shown = rows.select(pl.col(keys).cast(pl.String), *_FIGURES, "status")
    yield table(
        [*keys, *_FIGURES.values(), "Status"],
        shown.iter_rows(),
        (*range(len(keys)), shown.width - 1),
    )
    yield from rows.filter(pl.col("cost").is_null())["reason"].unique(maintain_order=True).head(10)
