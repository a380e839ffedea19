"""Build `report.html`, which gives the answer at the top and the reasons below it."""

from collections.abc import Mapping, Sequence
from typing import Any

from fleetline.model.clock import format_clock
from fleetline.model.notes import to_do
from fleetline.model.service import Service
from fleetline.model.source import Drawing
from fleetline.model.study import Study
from fleetline.model.summary import Summary
from fleetline.report.assumptions import RIDERS_ASSUMED, assumptions
from fleetline.report.cells import Table, Title
from fleetline.report.figures import HALF_A_PERSON, Display, beside_today
from fleetline.report.fit import fit_sentence
from fleetline.report.grid import ROWS_AT_ONCE
from fleetline.report.headline import (
    AT_A_GLANCE,
    about_the_objective,
    what_else_it_takes,
    who_is_carried,
)
from fleetline.report.hours import hours_table
from fleetline.report.html import charts
from fleetline.report.html.blocks import block_charts
from fleetline.report.html.line_pages import LinePages
from fleetline.report.html.maps import Map
from fleetline.report.html.parts import cards, fit_section, heading
from fleetline.report.html.people import areas_data, people_section
from fleetline.report.html.profiles import Profiles
from fleetline.report.html.render import render
from fleetline.report.impacts import riders_estimate, who_gains, who_loses
from fleetline.report.moves import shown_moves
from fleetline.report.report import Report
from fleetline.report.schedule import when_it_runs
from fleetline.report.tables import Tables
from fleetline.report.week import WeekReport


def report_page(
    report: Report,
    drawings: Sequence[Drawing],
    following: Mapping[str, Any] | None,
    today: Service | None,
    planned: Service | None,
) -> str:
    """Render the report. `drawings` are by period, and `planned` is the result's service."""
    study, summary, display = report.study, report.summary, report.display
    periods = [
        _period_section(*period, report)
        for period in zip(report.tables, drawings, summary.by_period, strict=True)
    ]
    named = ("Today", today), (str(summary.service).capitalize(), planned)
    services = {name: service for name, service in named if service}
    line_pages = LinePages(report, drawings)
    crowded = line_pages.crowded()
    riders = riders_estimate(summary, display)
    assumed = dict.fromkeys(text for period in study.periods for text in assumptions(period))
    return render(
        "report.html",
        **heading(study.periods),
        headline=report.headline,
        cards=cards(report).values(),
        gains=who_gains(summary) if summary.compared_by else "",
        loses=who_loses(summary) if summary.compared_by else "",
        carried=who_is_carried(summary, report.solutions),
        costs=what_else_it_takes(summary, display),
        briefs=list(dict.fromkeys(note.brief for note in to_do(report.notes))),
        summary=summary,
        display=display,
        is_proposal=bool(study.periods[0].proposal),
        is_today=summary.service == "today",
        has_days=len(study.periods[0].demand.dates) > 1,
        periods=periods,
        riders=riders,
        people=people_section(report),
        areas=areas_data(report.people),
        moves=list(shown_moves(report.moves)),
        grid=report.grid_cells,
        grid_rows=ROWS_AT_ONCE,
        crowded=crowded._replace(rows=crowded.rows[:AT_A_GLANCE]) if crowded.rows else None,
        crowded_count=len(crowded.rows),
        impacts=report.most_affected(report.tables),
        line_pages=line_pages.data(today, planned),
        timetable_note=_timetable_note(study, today, planned),
        following=following,
        hours=hours_table(
            {Title("A day" if study.is_day else "The period"): summary}, summary, display
        ),
        blocks=block_charts(services) if planned and summary.is_on_a_feed else {},
        when_it_runs=when_it_runs,
        assumptions=[*assumed, *([RIDERS_ASSUMED] if riders else ())],
        about_the_objective=about_the_objective(report.solutions),
        fit_sentence=fit_sentence,
        has_map=any(period["data"]["layout"] for period in periods),
        data=[period["data"] for period in periods],
    )


def week_page(week: WeekReport, pages: Mapping[str, str]) -> str:
    """Render the report of a year. `pages` has the file name of each day type's own report."""
    periods = [period for day in week.days.values() for period in day.study.periods]
    return render(
        "week.html",
        **heading(periods),
        summary=week.summary,
        figures=week.figures,
        days=week.days,
        pages=pages,
        when_it_runs=when_it_runs,
    )


def _timetable_note(study: Study, today: Service | None, planned: Service | None) -> str:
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


def _period_section(
    tables: Tables, drawing: Drawing, summary: Summary, report: Report
) -> dict[str, Any]:
    """Return the template values for one period's part of the report."""
    services, solution, display = tables.services, tables.solution, report.display
    scenario = solution.outcome.scenario
    followed = list(report.followed.values())
    route_map = Map(scenario, drawing)
    gaps = {}
    for time_slice, flows in zip(scenario.demand.slices, solution.outcome.flows, strict=True):
        if len(flows.gaps) > 1:
            label = f"{time_slice.date or ''} {format_clock(time_slice.start_min)}".strip()
            gaps[label] = [max(gap, 1e-12) for gap in flows.gaps]  # A log axis cannot show 0.
    progress = [charts.curves(gaps, "Pass", display.label("gap"), log=True)] if gaps else []
    if solution.status and len(set(solution.status.costs)) > 2:
        best = {"": solution.status.costs}
        progress.append(charts.curves(best, "Plans evaluated", "Best objective so far"))
    details = {"Who is refused": _by_group(summary, display)}
    if len(scenario.demand.dates) > 1:
        days = ((f"{day['date']:%a %d %b %Y}", day) for day in tables.days.to_dicts())
        details["Day by day"] = display.table("Date", days, ("trips", "unserved", "lost_revenue"))
    return {
        "name": scenario.name or "",
        "summary": summary,
        "objective": display.cell("cost", beside_today(summary.values, summary.todays_values)),
        "why_dearer": solution.verdict.why_dearer,
        "tables": {title: table for title, table in details.items() if table},
        "charts": progress,
        "fit": fit_section(tables.fit, scenario.network),
        "data": Profiles(services).data()
        | {
            "name": scenario.name,
            "layout": route_map.layout(),
            "map": route_map.figures(services, followed),
        },
    }


def _by_group(summary: Summary, display: Display) -> Table | None:
    """Return each fare group's refusals, if there are several groups and anybody is refused."""
    services = [summary, *([summary.today] if summary.today else ())]
    if len(summary.groups) < 2 or max(service.unserved for service in services) < HALF_A_PERSON:
        return None
    now, *today = (
        [dict(g, refused_share=g.unserved / (g.boardings or 1)) for g in service.groups]
        for service in services
    )
    rows = map(beside_today, now, *today) if today else now
    keys = ("boardings", "unserved", "refused_share", "lost_revenue")
    return display.table("Group", zip((g.name for g in summary.groups), rows, strict=True), keys)
