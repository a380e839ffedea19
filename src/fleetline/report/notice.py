"""Write the public notice: what changes on each line, in passengers' terms and with no modelled
figure."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fleetline.model.clock import DAY_S, format_clock
from fleetline.model.service import Service
from fleetline.model.text import counted, listed
from fleetline.report.trip_changes import Ride, TripChange, rides_of

_LEAST_TRIPS = 3  # Fewer changed trips are told one by one, and not as a headway.
_MOST_TIMES = 4  # A sentence names no more times than these. The lists below it have all.
_EVEN_WITHIN_S = 60  # Timetables are in whole minutes.
_ABOUT = 0.15  # A gap within this share of a headway is "about" that.
_ROUNDED = 0.05  # So 58 minutes are 60, but 12 are not 10.
_MOST_GAPS = 0.8  # Today has a headway if this share of its gaps are about it.
_APART_S = 5_400  # Changes that are further apart than this get a sentence each.


class Way(NamedTuple):
    """What changes on a line between two termini."""

    title: str
    sentences: list[str]
    gone: list[str]  # departures from the first stop
    new: list[str]


class LineNotice(NamedTuple):
    name: str
    sentences: list[str]
    ways: list[Way]


def line_notices(
    today: Service, planned: Service, changes: Sequence[TripChange]
) -> dict[str, LineNotice]:
    """Return a notice for each line that changes, by its id."""
    changed = {change.ride.line for change in changes}
    places = planned.timetable.places
    names = dict(zip(places.id, places.public_name, strict=True))
    on_time = {old.trip: new for old, new in changes if old and new and _keep_their_times(old, new)}

    def ends_of(ride: Ride) -> tuple[str, str]:
        return names[ride.stops[0]], names[ride.stops[-1]]

    rides: dict[str, tuple[list[Ride], list[Ride]]] = defaultdict(lambda: ([], []))
    for side, service in enumerate((today, planned)):
        trips = service.timetable.trips
        is_of_the_day = (trips.day == 0) | service.timetable.under_way(*service.span_s)
        for ride in rides_of(service.timetable):
            if ride.line in changed and is_of_the_day[ride.trip]:
                rides[ride.line][side].append(ride)
    notices = {}
    for line, (old, new) in rides.items():
        name = planned.timetable.name_of(line)
        if not new:
            notices[line] = LineNotice(name, ["The line no longer runs."], [])
            continue
        by_way: dict[tuple[str, str], tuple[list[Ride], list[Ride]]] = defaultdict(lambda: ([], []))
        were: dict[tuple[str, str], set[tuple[str, str]]] = defaultdict(set)
        for ride in new:
            by_way[ends_of(ride)][1].append(ride)
        for ride in old:
            if (now := on_time.get(ride.trip)) and ends_of(now) != ends_of(ride):
                were[ends_of(now)].add(ends_of(ride))
                ride = now  # Only its termini are news.
            by_way[ends_of(ride)][0].append(ride)
        ways = [_way(ends, *of_way, were[ends]) for ends, of_way in by_way.items()]
        served = [[stop for ride in each for stop in ride.stops] for each in (old, new)]
        said = list(_about_stops(served[0], served[1], names)) if old else ["This line is new."]
        notices[line] = LineNotice(name, said, [way for way in ways if way.sentences])
    return notices


def _keep_their_times(old: Ride, new: Ride) -> bool:
    """Whether a trip with other termini has today's times at the stops that it still serves."""
    shorter, longer = sorted(
        (set(zip(r.stops, r.times_s, strict=True)) for r in (old, new)), key=len
    )
    # A terminus has an arrival where another stop has a departure.
    return len(shorter - longer) <= min(1, len(shorter) - 1)


def _about_termini(ends: tuple[str, str], were: Collection[tuple[str, str]]) -> Iterator[str]:
    for verb, now, was in zip(
        ("start", "end"), ends, zip(*sorted(were), strict=True), strict=False
    ):
        if others := [name for name in dict.fromkeys(was) if name != now]:
            yield f"Trips {verb} at {now} instead of at {listed(others)}."


def _about_stops(was: Sequence[str], now: Sequence[str], names: Mapping[str, str]) -> Iterator[str]:
    for verb, stops, others in (("no longer stops", was, {*now}), ("now also stops", now, {*was})):
        # The stops on the two sides of a street often have one name.
        same_name = {names[stop] for stop in others}
        only = dict.fromkeys(
            names[stop] + (f" (stop {stop})" if names[stop] in same_name else "")
            for stop in stops
            if stop not in others
        )
        if only:
            yield f"It {verb} at {listed(only, len(only))}."


def _way(
    ends: tuple[str, str],
    old: Sequence[Ride],
    new: Sequence[Ride],
    were: Collection[tuple[str, str]],
) -> Way:
    was, now = (sorted(ride.times_s[0] // 60 * 60 for ride in each) for each in (old, new))
    gone = sorted((Counter(was) - Counter(now)).elements())
    added = sorted((Counter(now) - Counter(was)).elements())
    title = (
        f"From {ends[0]} and back there" if ends[0] == ends[1] else "From {} to {}".format(*ends)
    )
    if not now:
        return Way(title, ["These trips no longer run."], list(map(_clock, gone)), [])
    said = list(_about_termini(ends, were))
    said += [sentence for _, sentence in sorted(_in_sentences(was, now, gone, added))]
    if were and not (gone or added):
        said.append("Their times at the other stops stay the same.")
    for word, at in (("first", 0), ("last", -1)):
        if was and was[at] != now[at]:
            said.append(
                f"The {word} trip leaves at {_clock(now[at])} instead of {_clock(was[at])}."
            )
    if not (gone or added) and {ride[1:3] for ride in old} != {ride[1:3] for ride in new}:
        said.append("Trips leave as they do now, but some have other stops or times on the way.")
    return Way(title, said, list(map(_clock, gone)), list(map(_clock, added)))


def _in_sentences(
    was: Sequence[int], now: Sequence[int], gone: Sequence[int], added: Sequence[int]
) -> Iterator[tuple[int, str]]:
    """Yield each sentence with the time that it is about: headways first, and then what is left."""
    untold = {*gone, *added}
    for run in _even_runs(now):
        inside = sorted(at_s for at_s in untold if run[0] <= at_s <= run[-1])
        if len(inside) < 2:
            continue
        first, last = bisect_right(run, inside[0]) - 1, bisect_left(run, inside[-1])
        if len(new := run[first : last + 1]) >= _LEAST_TRIPS:
            yield new[0], _headway(new, [at_s for at_s in was if new[0] <= at_s <= new[-1]])
            # A trip that goes just before or after makes way for the headway too.
            near_s = (new[1] - new[0]) / 2
            untold -= {*new, *(s for s in gone if new[0] - near_s <= s <= new[-1] + near_s)}
    left = np.array(sorted(untold), np.int64)
    for times_s in np.split(left, np.flatnonzero(np.diff(left) > _APART_S) + 1) if untold else ():
        near = ([at_s for at_s in each if at_s in times_s] for each in (gone, added))
        yield int(times_s[0]), _single_trips(*near)


def _even_runs(times_s: Sequence[int]) -> Iterator[Sequence[int]]:
    """Split one way's departures where their gap changes. Two runs share the trip between them.

    Bands would not do: they are read on the busiest segment, where branches count together, and a
    notice must hold for the times that it lists.
    """
    first = 0
    for last in range(2, len(times_s) + 1):
        gap_s = times_s[last] - times_s[last - 1] if last < len(times_s) else np.inf
        if not _is_like(gap_s, np.median(np.diff(times_s[first:last]))):
            yield times_s[first:last]
            first = last - 1


def _is_like(gaps_s: Any, usual_s: float) -> Any:
    return np.abs(gaps_s - usual_s) <= max(_EVEN_WITHIN_S, _ABOUT * usual_s)


def _headway(new: Sequence[int], old: Sequence[int]) -> str:
    minutes = _usual_gap_min(new)
    is_even = np.abs(np.diff(new) - 60 * minutes).max() <= _EVEN_WITHIN_S
    every = f"{'Every' if is_even else 'About every'} {counted(minutes, 'minute')}"
    when = f"from {_clock(new[0])} to {_clock(new[-1])}"
    if not old:
        return f"{every} {when}."
    before = _usual_gap_min(old) if len(old) > 1 else 0
    # Today's headway is named only if today's trips ran at it through most of this time.
    held = before and len(old) + 1 >= _MOST_GAPS * (new[-1] - new[0]) / 60 / before
    if not held or _is_like(np.diff(old), 60 * before).mean() < _MOST_GAPS:
        count = f"instead of {len(old):,}" if len(old) != len(new) else "as now"
        return f"{every} {when}. That is {counted(len(new), 'trip')}, {count}."
    if before == minutes:
        return f"{every} as now, but at other times, {when}."
    return f"{every} instead of every {before}, {when}."


def _usual_gap_min(times_s: Sequence[int]) -> int:
    """Return the median gap, as the nearest five minutes if no passenger would tell those apart."""
    minutes = float(np.median(np.diff(times_s))) / 60
    by_five = 5 * round(minutes / 5)
    return by_five if abs(by_five - minutes) <= _ROUNDED * minutes else round(minutes)


def _single_trips(gone: Sequence[int], added: Sequence[int]) -> str:
    """Word some changes, near each other in time, that no headway describes."""
    if max(len(gone), len(added)) > _MOST_TIMES:
        when = f"Between {_clock(min(*gone, *added))} and {_clock(max(*gone, *added))}"
        if len(gone) == len(added):
            return f"{when}, {len(gone):,} trips leave at other times."
        way, count = "more" if len(added) > len(gone) else "fewer", abs(len(added) - len(gone))
        trips = f"is 1 {way} trip" if count == 1 else f"are {count:,} {way} trips"
        return (
            f"{when}, there {trips}{', and some leave at other times' if gone and added else ''}."
        )
    went, came = (listed(map(_clock, each)) for each in (gone, added))
    if gone and added:
        return f"{'Trips leave' if added[1:] else 'A trip leaves'} at {came}, instead of at {went}."
    if gone:
        return f"The {went} {'trips no longer run' if gone[1:] else 'trip no longer runs'}."
    return f"{'New trips leave' if added[1:] else 'A new trip leaves'} at {came}."


def _clock(at_s: float) -> str:
    return format_clock(at_s % DAY_S // 60) + (" (after midnight)" if at_s >= DAY_S else "")
