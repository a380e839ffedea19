"""Tell which type of day a date is, by the trips that run on it."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence, Set

from fleetline.model.clock import kind_of_day
from fleetline.model.source import FeedCalendar

_LEAST_SERVICE = 0.5  # A date with less than this share of a type's departures is not of that type.


def likeness(one: Set[object], other: Set[object]) -> float:
    """Return the share of two days' departures that both have."""
    both = len(one & other)
    return both / max(len(one) + len(other) - both, 1)


def dates_by_type(
    calendars: Sequence[FeedCalendar], typical: Mapping[str, dt.date], dates: Iterable[dt.date]
) -> dict[str, list[dt.date]]:
    """Give each date with service to the type whose `typical` date is most like it.

    So a holiday with Sunday's trips is a Sunday. Where that does not decide, as between a Saturday
    and a Sunday with one timetable, the day of the week does. A date is left out if it has only a
    skeleton service, or has no trip in common with any type and is of no type's kind of day.
    """

    def departures(date: dt.date) -> set[object]:
        return {
            (i, which) for i, each in enumerate(calendars) for which in each.departures_on(date)
        }

    usual = {name: departures(date) for name, date in typical.items()}
    shares: dict[object, dict[str, float]] = {}
    found: dict[str, list[dt.date]] = {name: [] for name in typical}
    for date in dates:
        services = tuple(calendar.services_on(date) for calendar in calendars)
        if services not in shares:
            own = departures(date)
            shares[services] = {
                name: likeness(own, usual[name])
                for name in usual
                if len(own) >= _LEAST_SERVICE * len(usual[name])
            }
        ranks = {
            name: (
                date == typical[name],
                share,
                kind_of_day(date) == kind_of_day(typical[name]),
                date.weekday() == typical[name].weekday(),
                typical[name].weekday(),  # A holiday is more of a Sunday than a Saturday.
            )
            for name, share in shares[services].items()
        }
        if ranks and any(ranks[best := max(ranks, key=ranks.__getitem__)][:3]):
            found[best].append(date)
    return found
