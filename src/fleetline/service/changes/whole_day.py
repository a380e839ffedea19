"""Read the changes that edit a feed's trips: routes, spans, bands, shifts and removals.

They concern the whole day, so they are resolved against all the periods together, and made before
any other change. A line that runs evenly has no trips to edit, and carries its span along instead.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from fleetline.errors import ChangeError
from fleetline.model.change import Change
from fleetline.model.clock import clock_minutes, format_clock
from fleetline.model.network import ANY_TIME, NO_SERVICE, NOT_RUN, Line, Span, line_names
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.service import TripEdit
from fleetline.service.changes.lookup import NotRunningError, entries_of, line_named, place_of
from fleetline.service.routes.trips import RouteEdit
from fleetline.service.span_edits import NewSpan

# A last trip before this time, and before the periods, was more likely meant for the night after.
_NIGHT_ENDS_S = 5 * 3_600


def new_spans(periods: Sequence[Scenario], file: str) -> dict[str, NewSpan]:
    """Return the spans that changes give the periods' lines, by each line's id.

    A change whose line is unknown is passed over here, and refused when the changes are made.
    """
    found: dict[str, NewSpan] = {}
    for k, period in enumerate(periods):
        for number, change in entries_of(period).items():
            ids = both_ways(periods, change.line or change.add_line) if change.sets_span else ()
            place = f"{place_of(period, file)}, entry {number}"
            for line in ids:
                earlier = found.get(line) or NewSpan(
                    ids, (ANY_TIME,) * len(periods), None, place, 0
                )
                by_period = list(earlier.by_period)
                by_period[k] = _with_times(by_period[k], change, place)
                headway_min = change.headway_min or earlier.headway_min
                entry = max(number, earlier.entry)
                found[line] = NewSpan(ids, tuple(by_period), headway_min, earlier.place, entry)
    return found


def with_spans_held(
    periods: Sequence[Scenario], spans: Mapping[str, NewSpan], file: str
) -> list[Scenario]:
    """Give the lines their spans. A line with no published trips is cut in the periods that its
    span does not reach."""
    held = []
    for k, period in enumerate(periods):
        lines = [
            _with_span(line, spans[line.id].by_period[k], period) if line.id in spans else line
            for line in period.network.lines
        ]
        if all(line.is_cut for line in lines):
            raise ChangeError.at((place_of(period, file), "no line is left. Keep one."))
        held.append(replace(period, network=period.network.with_lines(lines)))
    notes = [each for line, span in spans.items() for each in _notes(line, span, held)]
    return [period.with_notes(*notes) for period in held]


def without_service(line: Line) -> Line:
    """Return a line as it is in a period that its span leaves out."""
    return replace(line, headway_min=NOT_RUN, optional=False, published=None, span=NO_SERVICE)


def _with_span(line: Line, span: Span, period: Scenario) -> Line:
    if line.span == NO_SERVICE:
        return line
    # A short turn keeps its parent's first or last trip where it is given only the other.
    span = Span(
        *(own if math.isfinite(own) else its for own, its in zip(span, line.span, strict=True))
    )
    start_s, end_s = period.settings.period.span_s
    if period.published:  # Trips are counted one by one, so a single moment is enough for one.
        has_time = span.first_s < end_s and span.last_s >= start_s
    else:
        has_time = span.share_of(start_s, end_s) > 0
    if not (has_time or line.published):
        return without_service(line)
    return replace(line, span=span, has_parents_span=False)


def _notes(line_id: str, span: NewSpan, periods: Sequence[Scenario]) -> Iterator[Note]:
    """Name what a span does that its author may not expect."""
    names = line_names(period.network for period in periods)
    lines = {line_id: names[line_id]}
    if (other := span.both_ways[0]) != line_id:
        yield note(
            "span-shared",
            lines=lines | {other: names[other]},
            line=names[line_id],
            other=names[other],
        )
    found = [(p, line) for p in periods for line in p.network.lines if line.id == line_id]
    last_s = min(each.last_s for each in span.by_period)
    if last_s < min(_NIGHT_ENDS_S, periods[0].settings.period.span_s[0] or math.inf):
        yield note("last-before-the-day", lines=lines, last_min=last_s / 60)
    if all(line.span == NO_SERVICE for _, line in found):
        yield note("span-leaves-no-service", lines=lines)
    elif not any(line.published for _, line in found):
        spans_s = [period.settings.period.span_s for period, _ in found]
        for time_s in sorted({s for each in span.by_period for s in each if math.isfinite(s)}):
            if not any(start_s <= time_s <= end_s for start_s, end_s in spans_s):
                yield note("span-outside-periods", lines=lines, time_min=time_s / 60)


def both_ways(periods: Sequence[Scenario], name: str | None) -> tuple[str, ...]:
    """Return the id of a line, and that of its return line if the two are a pair all day."""
    for period in periods:
        with suppress(NotRunningError):
            line_id = period.network.lines[line_named(period.network, name or "")].id
            break
    else:
        return ()
    returns = [
        {line.id: lines[line.return_line.line].id if line.return_line else None for line in lines}
        for lines in (period.network.lines for period in periods)
    ]
    back = next((of[line_id] for of in returns if of.get(line_id)), None)
    if back and all(of[line_id] == back for of in returns if line_id in of and back in of):
        return line_id, back
    return (line_id,)


def _with_times(span: Span, change: Change, place: str) -> Span:
    if change.first:
        span = span._replace(first_s=round(60 * clock_minutes(change.first)))
    if change.last:
        span = span._replace(last_s=round(60 * clock_minutes(change.last)))
    if span.first_s > span.last_s:
        first, last = (format_clock(time_s / 60) for time_s in span)
        reason = f"with an earlier change, first ({first}) is after last ({last}). Correct one."
        raise ChangeError.at((place, reason))
    return span


def trip_edits(periods: Sequence[Scenario], file: str) -> Iterator[tuple[int, TripEdit]]:
    """Yield the edits of periods that share a feed, in order and with their entries' numbers.

    A change whose line is unknown is passed over here, and refused when the changes are made.
    """
    for number, change, place in _listed(periods, file, lambda change: change.edits_trips):
        name = change.line or change.remove_line
        lines = both_ways(periods, name) if name else ()
        own = [line for period in periods for line in period.network.lines if line.id in lines]
        if not periods[0].published or not all(line.published for line in own):
            reason = (
                "between, shift_min and remove_trips edit a feed's trips, and "
                f"{f'line {name}' if name else 'this network'} comes from tables. "
                "Give headway_min with periods instead."
            )
            raise ChangeError.at((place, reason))
        if lines or change.remove_trips:
            yield number, TripEdit.of(change, lines, place)


def route_edits(periods: Sequence[Scenario], file: str) -> Iterator[RouteEdit]:
    """Yield the changes of route that are made on a feed's trips. A line that has none is rerouted
    with the other changes, pattern by pattern."""
    for _, change, place in _listed(periods, file, lambda change: change.edits_route):
        lines = both_ways(periods, change.line)
        own = [line for period in periods for line in period.network.lines if line.id in lines]
        if own and all(line.published for line in own):
            yield RouteEdit(change, lines, place)


def _listed(
    periods: Sequence[Scenario], file: str, is_wanted: Callable[[Change], bool]
) -> Iterator[tuple[int, Change, str]]:
    """Yield some changes once each and in order, with their numbers and where they were written."""
    # Periods may have lists of their own, in which the same change has another number.
    places: dict[tuple[Change, int], str] = {}
    numbers = Counter[tuple[Change, int]]()
    for period in periods:
        repeats = Counter[Change]()
        for number, change in entries_of(period).items():
            repeats[change] += 1
            if is_wanted(change):
                key = change, repeats[change]
                places.setdefault(key, f"{place_of(period, file)}, entry {number}")
                numbers[key] = max(numbers[key], number)
    for key in sorted(numbers, key=numbers.__getitem__):
        yield numbers[key], key[0], places[key]
