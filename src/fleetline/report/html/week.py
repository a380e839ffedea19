"""Build the `report.html` of a year, which leads to a page for each type of day."""

from collections.abc import Mapping

from fleetline.report.html.parts import heading
from fleetline.report.html.render import render
from fleetline.report.schedule import when_it_runs
from fleetline.report.week import WeekReport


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
