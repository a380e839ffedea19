"""Build `report.html`, which gives the answer at the top and the reasons below it."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.clock import format_clock
from fleetline.model.drawing import Drawing
from fleetline.model.network import Network
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Costs, ExportSettings
from fleetline.model.study import Study, span_of
from fleetline.model.text import amount, counted, listed
from fleetline.model.timetable import Timetable
from fleetline.report.fit import fit_figures, fit_sentence
from fleetline.report.following import WHAT_EACH_COUNTS
from fleetline.report.geography import Stations
from fleetline.report.grid import ServiceGrid
from fleetline.report.grid_cells import ROWS_AT_ONCE, grid_cells
from fleetline.report.headline import (
    AT_A_GLANCE,
    has_fares,
    headlines,
    if_worse_when_followed,
    verdicts,
    what_it_costs,
    who_gains,
    who_loses,
)
from fleetline.report.html import charts
from fleetline.report.html.line_pages import LinePages
from fleetline.report.html.maps import Map
from fleetline.report.html.profiles import Profiles
from fleetline.report.html.render import render
from fleetline.report.html.timetables import line_timetables
from fleetline.report.riders import riders_estimate
from fleetline.report.spread import (
    rounded_summary,
    rounded_table,
    spread_assumptions,
    spread_source,
)
from fleetline.report.summary import period_summaries
from fleetline.report.tables import Tables
from fleetline.report.what_changes import what_changes

_WORST_FITS = 10
_MOST_AFFECTED = 8
_MOST_AGENCIES = 2
_BOARDING = {
    "first-come": "all who wait at a stop have the same chance to board",
    "proportional": "the legs that lose least revenue are refused, all groups alike",
    "revenue": "the legs and groups that lose least revenue are refused, which is a best case",
}
_CROWDING = {
    "none": "Crowding does not sway them.",
    "queue": "Where vehicles are full, they wait for a later one or go another way.",
}
_RIDERS_ASSUMED = [
    "Riders gained and lost are an estimate, from the change in each trip's perceived minutes. A "
    "trip that loses its path is lost whole, and one that gains a path is not counted. The "
    "estimate does not feed back into the loads, the boardings or the plan."
]


def report_page(
    study: Study,
    tables: Sequence[Tables],
    drawings: Sequence[Drawing],
    summary: Mapping[str, Any],
    following: Mapping[str, Any] | None,
    timetables: tuple[Timetable | None, Timetable | None],
) -> str:
    """Render the report. `tables` and `drawings` have one item for each period, and `timetables`
    are today's and the result's."""
    summary = rounded_summary(summary)
    periods = [
        _period_section(*period)
        for period in zip(tables, drawings, period_summaries(summary), strict=True)
    ]
    grid = ServiceGrid(study, tables)
    line_pages = LinePages(grid, tables, drawings)
    today, planned = timetables
    span_s = span_of([period.settings for period in study.periods])
    riders = riders_estimate(summary)
    assumed = dict.fromkeys(
        sentence for period in study.periods for sentence in assumptions(period)
    )
    return render(
        "report.html",
        **answer(summary),
        **heading(study.periods),
        change=what_changes(tables, summary),
        periods=periods,
        riders=riders,
        grid=grid_cells(grid),
        grid_rows=ROWS_AT_ONCE,
        crowded=line_pages.crowded(),
        at_a_glance=AT_A_GLANCE,
        impacts=most_affected(pl.concat(period.impacts_with_times for period in tables)),
        line_pages=line_pages.data(line_timetables(today, planned, span_s) if planned else {}),
        timetable_note=_timetable_note(study, today, planned),
        following=following,
        assumptions=[*assumed, *(_RIDERS_ASSUMED if riders else ())],
        fit_sentence=fit_sentence,
        has_map=any(period["data"]["layout"] for period in periods),
        data=[period["data"] for period in periods],
    )


def answer(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the template values for the top of the report."""
    compared = "winners" in summary
    verdict, followed_verdict = verdicts(summary)
    return {
        "summary": summary,
        "headlines": headlines(summary),
        "verdict": verdict,
        "followed_verdict": followed_verdict,
        "worse": if_worse_when_followed(summary),
        "what_each_counts": WHAT_EACH_COUNTS if summary["spread"] else "",
        "is_today": summary["service"] == "today",
        "has_fares": has_fares(summary),
        "costs": what_it_costs(summary),
        "gains": who_gains(summary) if compared else "",
        "loses": who_loses(summary) if compared else "",
    }


def heading(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """Return the template values for a page's heading: its times, dates and caveats."""
    first, last = scenarios[0], scenarios[-1]
    dates = [d for d in first.demand.dates if d] or [d for d in [first.settings.network.date] if d]
    return {
        "agency": _agency(first),
        "currency": first.settings.costs.currency,
        "distance": first.settings.report.distance,
        "units": first.settings.units,
        "when": f"{first.settings.period.start} to {last.settings.period.end}",
        "dates": listed(f"{date:%a} {date.day} {date:%b %Y}" for date in dates),
        "synthetic": first.settings.demand.synthetic,
        "tile_origin": first.settings.map.tile_origin,
        "line_names": {
            line.id: name
            for scenario in scenarios
            for line, name in zip(
                scenario.network.lines, scenario.network.public_names, strict=True
            )
        },
        "spread": spread_source(scenarios),
        "estimated": any(scenario.demand.estimated for scenario in scenarios),
    }


def _agency(scenario: Scenario) -> str:
    """Return the name at the top of a page, or "" if neither the settings nor a feed give one."""
    settings = scenario.settings
    if settings.report.title is not None:
        return settings.report.title
    if agencies := scenario.baseline.agencies:
        return listed(agencies) if len(agencies) <= _MOST_AGENCIES else f"{agencies[0]} and others"
    name = settings.export.agency_name
    return "" if name == ExportSettings().agency_name else name


def _timetable_note(study: Study, today: Timetable | None, planned: Timetable | None) -> str:
    """Explain the lines' timetables, or why there are none."""
    if len(study.split_by_feed()) > 1:
        return "The periods use different feeds or dates, so they have no one timetable."
    if not planned:
        return "The tables give headways and no times. Add --gtfs or --simulate to time the trips."
    note = "Departures from each trip's first stop."
    if today:
        return f"{note} Those that go are struck out, and new ones are in bold."
    if not study.periods[0].published:
        return f"{note} Fleetline chose these times, since the tables give only headways."
    return note


def _period_section(tables: Tables, drawing: Drawing, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the template values for one period's part of the report."""
    services = tables.services
    solution, network = services.solution, services.network
    scenario = solution.outcome.scenario
    loads_vary = bool(summary["spread"])
    days = []
    if len(scenario.demand.dates) > 1:
        days = rounded_table(tables.days, loads_vary=loads_vary).to_dicts()
    route_map = Map(scenario, drawing, Stations(network.places))
    gaps = {}
    for time_slice, flows in zip(scenario.demand.slices, solution.outcome.flows, strict=True):
        if len(flows.gaps) > 1:
            label = f"{time_slice.date or ''} {format_clock(time_slice.start_min)}".strip()
            gaps[label] = [max(gap, 1e-12) for gap in flows.gaps]  # A log axis cannot show 0.
    progress = [charts.curves(gaps, "Pass", "Equilibrium gap", log=True)] if gaps else []
    if solution.status and len(set(solution.status.costs)) > 2:
        progress.append(
            charts.curves({"": solution.status.costs}, "Plans evaluated", "Best cost so far")
        )
    return {
        "name": scenario.name or "",
        "summary": summary,
        "days": days,
        "charts": progress,
        "fit": fit_section(tables.fit, network),
        "data": Profiles(services).data()
        | {"name": scenario.name, "layout": route_map.layout(), "map": route_map.figures(services)},
    }


def most_affected(impacts: pl.DataFrame) -> dict[str, list[dict[str, Any]]]:
    """Return the tables of winners and losers, by title. Stops that share a name count as one."""
    impacts = impacts.drop("id").group_by("by", "name", maintain_order=True).sum()
    affected = impacts.filter(pl.col("winners") + pl.col("losers") >= 0.5)
    if affected.is_empty():
        return {}
    losing = affected.sort("lost_paths", "minutes_lost", descending=True, maintain_order=True)
    gaining = affected.sort("minutes_gained", descending=True, maintain_order=True)
    changing = affected.sort(
        pl.col("winners") + pl.col("losers"), descending=True, maintain_order=True
    )
    groups = impacts.filter(by="group")
    times = losing.filter(pl.col("losers") >= 0.5, by="time")
    has_slices = len(impacts.filter(by="time")) > 1
    tables = {
        "Worst hit, by where they set out": losing.filter(pl.col("losers") >= 0.5, by="origin"),
        "Worst hit, by when they set out": times if has_slices else times.clear(),
        "Best served": gaining.filter(pl.col("winners") >= 0.5, by="origin"),
        "By line": changing.filter(by="line"),
        "By group": groups if len(groups) > 1 else groups.clear(),
    }
    return {title: rows.head(_MOST_AFFECTED).to_dicts() for title, rows in tables.items()}


def assumptions(scenario: Scenario) -> list[str]:
    """Describe the model's main assumptions about passengers and costs, in sentences."""
    settings = scenario.settings
    costs, assignment = settings.costs, settings.assignment
    limits = [k.limit or k.capacity for k in settings.vehicle_types]
    limits = limits or [line.limit for line in scenario.network.lines]
    limit = " to ".join(dict.fromkeys((amount(min(limits)), amount(max(limits)))))
    price = settings.units.price
    fares = "its group's fare" if settings.groups else price(1)
    time = (
        f"{price(costs.passenger_hour)} an hour"
        if costs.passenger_hour
        else "nothing, so the plan does not try to save it"
    )
    vehicle = "next to nothing" if costs.vehicle == Costs().vehicle else price(costs.vehicle)
    extra = f", plus {price(costs.refusal)}" if costs.refusal else ""
    typed = ", unless its type says otherwise" if settings.vehicle_types else ""
    hour = f" A vehicle-hour costs {price(costs.vehicle_hour)}." if costs.vehicle_hour else ""
    if costs.vehicle_km:
        units = settings.units
        each = price(round(costs.vehicle_km / units.length(1), 3))
        hour += f" A vehicle-{units.distance.removesuffix('s')} costs {each}."
    rule = _BOARDING[settings.planning.boarding]
    weights = [(assignment.wait_weight, "waiting"), (assignment.walk_weight, "walking")]
    return [
        *(f"A minute of {what} feels like {weight:g}." for weight, what in weights if weight != 1),
        f"Nobody boards above {limit} passengers a vehicle; {rule}.",
        *spread_assumptions(scenario),
        f"A refused boarding costs {fares}{extra}. Someone who transfers can be refused twice.",
        f"A vehicle costs {vehicle}{typed}.{hour} Passengers' time costs {time}.",
        f"Passengers wait {assignment.wait_factor:g} of the headway, and count each boarding as "
        f"{counted(assignment.boarding_penalty_min, 'minute')}. They change routes with the "
        f"service, but the loads are for the same number of trips. "
        + _CROWDING.get(assignment.crowding, "The fuller a vehicle is, the longer a ride feels."),
    ]


def fit_section(table: pl.DataFrame, network: Network) -> dict[str, Any] | None:
    """Return the report's data on modelled against observed passengers, or None without counts."""
    if table.is_empty():
        return None
    labels = [
        _count_label(network, *spot) for spot in table.select("line", "from", "to").iter_rows()
    ]
    table = table.with_columns(label=pl.Series(labels))
    worst = table.sort(pl.col("difference").abs(), descending=True, maintain_order=True)
    return {
        "sentence": fit_sentence(fit_figures([table])),
        "chart": charts.scatter(labels, table["observed"].to_list(), table["modelled"].to_list()),
        "worst": worst.head(_WORST_FITS).to_dicts(),
    }


def _count_label(network: Network, line: str | None, *stops: str | None) -> str:
    """Describe where a count was taken, by the public names of its line and stops."""
    lines = dict(zip((known.id for known in network.lines), network.short_names, strict=True))
    names = [network.places.public_name[network.places.index[stop]] for stop in stops if stop]
    where = " to ".join(names) if names[1:] else " at ".join(["boardings", *names])
    return f"{lines.get(line, line)}: {where}" if line else where
