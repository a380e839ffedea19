"""Build what several pages share: the heading, the cards of key figures, and the fit to counts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from fleetline.model.network import Network, line_names
from fleetline.model.scenario import Scenario
from fleetline.model.settings import ExportSettings
from fleetline.model.text import listed, people
from fleetline.report.assumptions import spread_source
from fleetline.report.cells import Cell, Row, Table, Title
from fleetline.report.fit import fit_figures, fit_sentence
from fleetline.report.html import charts
from fleetline.report.impacts import estimate_and_range
from fleetline.report.report import Report

# A title has room for this many agencies, and a table of counts for so many misfits.
_MOST_AGENCIES = 2
_WORST_FITS = 10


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
            for network in (scenario.network for scenario in scenarios)
            for line, name in zip(network.lines, network.public_names, strict=True)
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


def fit_section(table: pl.DataFrame, network: Network) -> dict[str, Any] | None:
    """Return the report's data on modelled against observed passengers, or None without counts."""
    if table.is_empty():
        return None
    names = line_names([network])
    labels = [
        _count_label(network, names.get(line, line), *stops)
        for line, *stops in table.select("line", "from", "to").iter_rows()
    ]
    table = table.with_columns(label=pl.Series(labels))
    worst = table.sort(pl.col("difference").abs(), descending=True, maintain_order=True)
    rows = []
    for label, observed, modelled in worst[:_WORST_FITS, ["label", "observed", "modelled"]].rows():
        off_by = f"{modelled / observed - 1:+.0%}" if observed else ""
        rows.append(Row(label, [Cell(people(observed)), Cell(people(modelled)), Cell(off_by)]))
    titles = [Title("Observed"), Title("Modelled"), Title("Off by")]
    return {
        "sentence": fit_sentence(fit_figures([table])),
        "chart": charts.scatter(labels, table["observed"].to_list(), table["modelled"].to_list()),
        "worst": Table("Largest differences", titles, rows),
    }


def _count_label(network: Network, line: str | None, *stops: str | None) -> str:
    """Describe where a count was taken, by the public names of its line and stops."""
    names = [network.places.public_name[network.places.index[stop]] for stop in stops if stop]
    where = " to ".join(names) if names[1:] else " at ".join(["boardings", *names])
    return f"{line}: {where}" if line else where
