"""Build `notice.html`, which tells the public what changes."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fleetline.model.clock import kind_of_day
from fleetline.model.scenario import Scenario
from fleetline.model.text import listed, natural_order
from fleetline.report.html.parts import heading
from fleetline.report.html.render import render
from fleetline.report.notice import LineNotice

_KINDS = ("weekdays", "Saturdays", "Sundays")
_USUAL_NAMES = dict(zip(("weekday", "saturday", "sunday"), _KINDS, strict=True))


class DayNotice(NamedTuple):
    periods: Sequence[Scenario]
    lines: Mapping[str, LineNotice]
    dates: Sequence[dt.date]  # those of the export, if there is one


def notice_page(days: Sequence[DayNotice]) -> str:
    """Render a section for each line, with a part for each day on which it changes."""
    by_name: dict[str, list[tuple[str, LineNotice]]] = {}
    for day in days:
        for line in day.lines.values():
            by_name.setdefault(line.name, []).append((_days(day), line))
    dates = sorted(date for day in days for date in day.dates)
    return render(
        "notice.html",
        agency=heading(days[0].periods)["agency"],
        lines={name: by_name[name] for name in natural_order(by_name)},
        first_and_last=list(map(_date, (dates[0], dates[-1]))) if len(dates) > 1 else [],
        other_days=[(_days(day), others) for day in days if (others := _other_days(day))],
    )


def _days(day: DayNotice) -> str:
    """Name the days as they follow a line's name, as in "Line 5, weekdays"."""
    settings = day.periods[0].settings
    if settings.day_type:
        return _USUAL_NAMES.get(settings.day_type, settings.day_type)
    dates = day.dates or settings.timetable.dates or [*filter(None, [settings.network.date])]
    if not settings.timetable.days_alike and len(dates) <= len(_KINDS):
        return listed(map(_date, dates))
    kinds = sorted(set(map(kind_of_day, dates)))
    return "every day" if len(kinds) == len(_KINDS) else listed(_KINDS[kind] for kind in kinds)


def _other_days(day: DayNotice) -> str:
    """List the dates that run this day type's service but are another kind of day, such as
    holidays."""
    settings = day.periods[0].settings
    others = [d for d in day.dates if kind_of_day(d) != kind_of_day(settings.network.date)]
    return listed(map(_date, others), len(others)) if settings.day_type in _USUAL_NAMES else ""


def _date(date: dt.date) -> str:
    return f"{date:%A} {date.day} {date:%B %Y}"
