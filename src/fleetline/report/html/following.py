"""Build the report's section on passengers who were followed through a timetable."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from fleetline.model.arrays import sum_by
from fleetline.model.followed import REFUSALS
from fleetline.model.outcome import NOBODY
from fleetline.model.study import Study
from fleetline.model.text import counted
from fleetline.report.following import WHAT_EACH_COUNTS, FollowedTables
from fleetline.report.html import charts
from fleetline.report.html.diagrams import diagrams
from fleetline.report.html.render import render
from fleetline.report.html.report import heading

_WORST_STOPS = 5


def following_page(study: Study, summary: Mapping[str, Any], section: Mapping[str, Any]) -> str:
    return render("simulation.html", summary=summary, following=section, **heading(study.periods))


def following_section(
    services: Mapping[str, FollowedTables], mean_load: Mapping[str, float]
) -> dict[str, Any]:
    """Return the section's data. `mean_load` has the boardings that the frequency model refuses in
    each of the `services`."""
    figures = {name: tables.summary() for name, tables in services.items()}
    *_, latest = services.values()
    lines = latest.left_by_line().filter(pl.col("refusals") > NOBODY)
    known = [name for name in services if name in mean_load]
    drawn = {name: diagrams(tables) for name, tables in services.items()}
    why = ""
    if known and latest.loads_vary:
        why = WHAT_EACH_COUNTS
        mean_load = {name: round(refused, 1) for name, refused in mean_load.items()}
    elif known:
        why = _explain_difference(mean_load[known[-1]], figures[known[-1]])
    return {
        "figures": figures,
        "mean_load": mean_load,
        "why": why,
        "lines": lines.sort("lost_minutes", descending=True, maintain_order=True).to_dicts(),
        "queues": {n: chart for n, tables in services.items() if (chart := _queues(tables))},
        "undrawn": max(diagram["undrawn"] for diagram in drawn.values()),
        "data": {"services": [{"name": n} | diagram for n, diagram in drawn.items()]}
        | charts.blank_diagram(),
    }


def _explain_difference(by_mean: float, figures: Mapping[str, float]) -> str:
    """Explain why the refusals from mean loads differ from those of followed passengers."""
    left = figures["left_behind"]
    if max(by_mean, left) <= NOBODY:
        return "Neither mean loads nor particular vehicles pass the limit."
    if round(by_mean) == round(left):
        return f"Mean loads and following agree: {counted(left, 'passenger')} left behind."
    reason = (
        "a refused passenger stays at the stop and fills the next vehicle, and a vehicle that "
        "comes after a long gap meets more people than the mean"
        if left >= by_mean
        else "mean loads count a passenger on each line that refuses them and hold a slice's crowd "
        "within it, while followed passengers time their journeys and can take a later vehicle"
    )
    return (
        f"Mean loads give {counted(round(by_mean), 'refused boarding')}, and following gives "
        f"{counted(round(left), 'passenger')} left behind. They differ because {reason}."
    )


def _queues(tables: FollowedTables) -> charts.Chart | None:
    """Chart the queues at the stops with most refusals, or return None if nobody queues."""
    rides = tables.followed.rides
    day = tables.mean_day
    places = tables.followed.timetable.places
    refusals = sum_by(rides.from_stop, day.refused[:, :, REFUSALS].sum(axis=1), len(places))
    series = []
    for stop in np.argsort(-refusals, kind="stable")[:_WORST_STOPS].tolist():
        departures = np.flatnonzero(rides.from_stop == stop)
        if len(waiting := np.flatnonzero(day.queue[departures] > NOBODY)):
            departures = departures[max(waiting[0] - 1, 0) : waiting[-1] + 2]
            series.append(
                (places.public_name[stop], rides.departure_s[departures], day.queue[departures])
            )
    return charts.queues(series) if series else None
