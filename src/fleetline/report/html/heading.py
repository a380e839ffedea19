"""Build the top of a page: its heading, and the cards that hold the key figures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fleetline.model.scenario import Scenario
from fleetline.model.settings import ExportSettings
from fleetline.model.text import listed
from fleetline.report.report import Report
from fleetline.report.riders import estimate_and_range
from fleetline.report.spread import spread_source

_MOST_AGENCIES = 2


class Card(NamedTuple):
    label: str
    figure: str
    aside: str


def cards(report: Report) -> dict[str, Card]:
    """Return the key figures that stand at the top of a page, by their keys."""
    found = {}
    for key, label, now, today, difference, is_on_top in report.key_figures:
        if is_on_top:
            aside = f"today {today} · {difference}" if difference else today and "as today"
            found[key] = Card(label, now, aside)
    summary, display = report.summary, report.display
    if summary.riders_change is not None:
        estimate, span = estimate_and_range(summary.values, "riders_change", display)
        aside = f"range {span}" if span else "journeys"
        found["riders_change"] = Card(display.label("riders_change"), estimate, aside)
    return found


def heading(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """Return the template values for a page's heading: its times, dates and caveats."""
    first, last = scenarios[0], scenarios[-1]
    dates = [d for d in first.demand.dates if d] or [d for d in [first.settings.network.date] if d]
    return {
        "agency": _agency(first),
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
