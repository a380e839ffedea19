"""Say what a service gives residents, and how a change falls on each group of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from fleetline.model.clock import format_clock
from fleetline.model.outcome import Status
from fleetline.model.people import EVERYONE, AreaService, GroupShares, People
from fleetline.model.summary import Summary
from fleetline.model.text import KM_IN_A_MILE, counted, listed, percent, sentences
from fleetline.report.cells import OVER, Cell, Row, Table, Title
from fleetline.report.figures import Display, beside_today
from fleetline.report.tables import Tables

_OF_RESIDENTS = ("served", "frequent", "people_trips", "jobs_reached")
_OF_A_LINE = ("departures", "vehicle_hours", "vehicle_km")
_SHARES = GroupShares._fields[:3]


def line_totals(tables: Sequence[Tables]) -> pl.DataFrame:
    """Sum the figures by which a line's change is major over the periods, with today's."""
    rows = []
    for period in tables:
        solution, network = period.solution, period.scenario.network
        for prefix, outcome in (("", solution.outcome), ("today_", solution.todays_outcome)):
            if outcome:
                ids = [line.id for line in outcome.scenario.network.lines]
                figures = {
                    prefix + key: getattr(outcome.resources.lines, key) for key in _OF_A_LINE
                }
                names = network.public_names[: len(ids)]
                rows.append(pl.DataFrame({"line": ids, "name": names, **figures}))
    by_line = pl.concat(rows, how="diagonal_relaxed").group_by("line", maintain_order=True)
    return by_line.agg(pl.first("name"), pl.exclude("name").sum())


def _major_changes(lines: pl.DataFrame, share: float) -> pl.DataFrame:
    """Keep the lines whose trips, hours or km change by at least a share of today's."""
    changes = ((pl.col(key) - pl.col(f"today_{key}"), pl.col(f"today_{key}")) for key in _OF_A_LINE)
    return lines.filter(
        pl.any_horizontal(
            (by.abs() >= share * was - 1e-9) & (by.abs() > 1e-6) for by, was in changes
        )
    )


def with_people(
    summary: Summary, people: People, lines: pl.DataFrame, status: Status | None
) -> Summary:
    """Add `people` to a summary, and to one that is compared with today, `equity`."""

    def totals(service: AreaService) -> dict[str, dict[str, float]]:
        return {name: service.totals(each) for name, each in people.areas.residents.items()}

    fields: dict[str, Any] = {"people": totals(people.now)}
    if people.today and summary.today:
        major = _major_changes(lines, people.settings.major_change)["line"].to_list()
        shares = {group: each._asdict() for group, each in people.shares.items()}
        fields["today"] = summary.today.with_fields(people=totals(people.today))
        fields["equity"] = shares | {"major_changes": major}
    if status and status.threshold_minutes is not None:
        fields["threshold_minutes"] = status.threshold_minutes
    return summary.with_fields(**fields)


def areas_table(people: People) -> pl.DataFrame:
    """Return `by_area.csv`: each area's residents and its service, beside today's."""
    areas = people.areas

    def figures(service: AreaService) -> dict[str, Any]:
        residents = areas.residents[EVERYONE]
        columns = {"served": residents * service.served, "frequent": residents * service.frequent}
        columns |= {"trips": service.trips, "people_trips": residents * service.trips}
        jobs = service.jobs_reached
        return columns if jobs is None else columns | {"jobs_reached": jobs}

    given = {"id": areas.id, "lat": areas.lat, "lon": areas.lon, **areas.residents}
    given |= {} if areas.jobs is None else {"jobs": areas.jobs}
    todays = figures(people.today) if people.today else {}
    return pl.DataFrame(given | beside_today(figures(people.now), todays))


def _name(group: str) -> str:
    return "All residents" if group == EVERYONE else group.replace("_", " ").capitalize()


def residents_table(summary: Summary, display: Display) -> Table:
    """Return each group's coverage and access, after today's where they differ."""
    todays = summary.today.people if summary.today else {}
    rows = [
        (_name(group), beside_today(_by_key(figures), _by_key(todays.get(group, {}))))
        for group, figures in summary.people.items()
    ]
    keys = [f"people.{key}" for key in _OF_RESIDENTS if key in summary.people[EVERYONE]]
    return display.table("Group", rows, keys)


def _by_key(figures: dict[str, float]) -> dict[str, float]:
    return {f"people.{key}": value for key, value in figures.items()}


def shares_table(people: People, display: Display) -> Table | None:
    """Return each group's share of the loss and the gain, beside its share of those served."""
    if not people.shares:
        return None
    has = dict(zip(_SHARES, (True, *map(bool, _lost_and_gained(people))), strict=True))
    rows = []
    for group, shares in people.shares.items():
        cells = [display.cell(key, shares._asdict() if has[key] else {}) for key in _SHARES]
        above = 100 * (shares.share_of_loss - shares.share_of_served)
        cells.append(Cell(f"{above:+.1f} points") if has["share_of_loss"] else cells[1])
        cells.append(Cell("Flagged", mark=OVER) if shares.over_threshold else Cell("Not flagged"))
        rows.append(Row(_name(group), cells))
    against = Title("Against the threshold", _points(people), is_text=True)
    return Table("Group", [*display.titles(_SHARES), Title("Loss less served"), against], rows)


def major_changes_table(people: People, lines: pl.DataFrame, display: Display) -> Table | None:
    if not people.today:
        return None
    major = _major_changes(lines, people.settings.major_change)
    miles = {
        f"{was}vehicle_miles": pl.col(f"{was}vehicle_km") / KM_IN_A_MILE for was in ("", "today_")
    }
    keys = display.shown(*_OF_A_LINE, "vehicle_miles")
    rows = [
        Row(line["name"], [_with_change(key, line, display) for key in keys], line["line"])
        for line in major.with_columns(**miles).to_dicts()
    ]
    return Table("Line", display.titles(keys), rows) if rows else None


def _with_change(key: str, line: dict[str, Any], display: Display) -> Cell:
    cell, was = display.cell(key, line), line[f"today_{key}"]
    return cell._replace(aside=f"{line[key] / was - 1:+.0%}") if was and cell.today else cell


def _lost_and_gained(people: People) -> tuple[float, float]:
    assert people.today
    change = (people.now.trips - people.today.trips).round(9) * people.areas.residents[EVERYONE]
    return float(np.maximum(-change, 0).sum()), float(np.maximum(change, 0).sum())


def _points(people: People) -> str:
    return f"{100 * people.settings.threshold:g} points"


def about_equity(people: People, summary: Summary, display: Display) -> str:
    """Say in a few sentences who loses service. It flags, and never says what the law allows."""
    if not (people.today and summary.today):
        return ""
    was, now = (
        display.text("people.frequent", each.values["people.frequent"])
        for each in (summary.today, summary)
    )
    frequent = f"Residents near frequent service go from {was} to {now}."
    parts = [f"As today, {now} residents live near frequent service." if was == now else frequent]
    if not _lost_and_gained(people)[0]:
        parts.append("No area loses trips.")
    elif flagged := {group: each for group, each in people.shares.items() if each.over_threshold}:
        parts += [
            f"{_name(group)} residents are {percent(each.share_of_served)} of those served, and "
            f"bear {percent(each.share_of_loss)} of the loss."
            for group, each in flagged.items()
        ]
        parts.append(f"That is past the threshold of {_points(people)}.")
    elif people.shares:
        parts.append(
            f"No group's share of the loss is more than {_points(people)} above its share of those "
            "served."
        )
    return sentences(*parts, _cost_of_threshold(summary))


def _cost_of_threshold(summary: Summary) -> str:
    if (minutes := summary.threshold_minutes) is None:
        return ""
    if minutes < 0.5:
        return "Keeping within it cost passengers no time, against the best plan found without it."
    return (
        f"Keeping within it costs passengers {counted(round(minutes), 'minute')} in all, or "
        f"{minutes / summary.trips:.2f} a journey, against the best plan found without it."
    )


def method(people: People, summary: Summary) -> list[str]:
    """Describe how the figures were counted, for a reader who has only this section."""
    settings, areas = people.settings, people.areas
    start, end = (format_clock(at_s / 60) for at_s in people.frequent_between_s)
    file = settings.file.replace("\\", "/").rpartition("/")[2] if settings.file else "the table"
    parts = [
        f"Residents are those of the {counted(len(areas), 'area')} in {file}."
        + (" They are synthetic, and describe no real place." if settings.synthetic else ""),
        f"They are near a stop within {settings.walk_m:g} m in a straight line. An area that is a "
        "point counts whole or not at all, and a polygon by the share of it that lies so near.",
        f"Service is frequent at a stop that averages a departure every {settings.frequent_min:g} "
        f"minutes or better from {start} to {end}, on any lines.",
        "People-trips are each area's residents times the vehicle trips that depart near them in "
        "the hours studied. They count who could ride, and not who does.",
    ]
    if areas.jobs is not None:
        parts.append(
            f"Jobs are in reach within {settings.reach_min:g} minutes on foot or by the timetable, "
            "with the wait, as a mean over setting out at each minute. Vehicles are taken to be on "
            "time and to have room."
        )
    if not summary.is_on_a_feed:
        parts.append("The tables give only headways, so the trips' times are assumed.")
    if people.today:
        lost, gained = (f"{round(trips):,}" for trips in _lost_and_gained(people))
        parts += [
            f"The loss is the {lost} people-trips of the areas that lose, and the gain the "
            f"{gained} of those that gain. A group bears an area's change by its share of the "
            "residents.",
            f"A line's change is major from {percent(settings.major_change)} of its trips, hours "
            "or distance. A group is flagged if its share of the loss is more than "
            f"{_points(people)} above its share of those served today. " + _whose_policy(people),
            "A flag calls for a closer look. Neither a flag nor its absence says whether the "
            "change complies with any law.",
        ]
    return parts


def _whose_policy(people: People) -> str:
    names = {"major_change": "the share for a major change", "threshold": "the threshold"}
    if assumed := [names[key] for key in names if key not in people.settings.model_fields_set]:
        return f"The agency has not stated {listed(assumed)}, so Fleetline's default is assumed."
    return "Both figures are the agency's own policy."
