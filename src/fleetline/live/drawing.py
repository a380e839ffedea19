"""Turn clicks on the map into changes of route, and into the stops and journeys that those need."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from fleetline.errors import InputError
from fleetline.live.edits import PageEdits
from fleetline.model import geometry
from fleetline.model.change import Change
from fleetline.model.network import Network, Pattern
from fleetline.model.study import Study
from fleetline.model.values import Section
from fleetline.service.changes.lookup import stops_named

TOOLS = ("extend", "extend_on", "divert", "cut_back", "draw")
# A line that is drawn must have some service, and its cells then change it.
_FIRST_HEADWAY_MIN = 30


class Click(Section):
    """A station, by the ids of its stops or by its name; or else an empty place."""

    stops: tuple[str, ...] = ()
    lat: float | None = None
    lon: float | None = None


def with_clicks(
    edits: PageEdits, study: Study, tool: str, line: str, clicks: Sequence[Click]
) -> PageEdits:
    """Return the edits with what a tool does to a line. `study` has the edits so far."""
    if len(clicks) != (2 if tool == "draw" else 1):
        raise InputError("Pick a stop, or a place on the map.")
    drawn, stations = list(edits.drawn), []
    for click in clicks:
        if click.stops:
            stations.append(_stops(click.stops, study))
        elif tool == "cut_back":
            raise InputError("Pick one of the line's stops.")
        else:
            drawn.append(_new_stop(click, drawn, study))
            stations.append([drawn[-1].add_stop or ""])
    stop = stations[-1][0]
    if tool == "draw":
        name = next(name for name in _numbered("N") if name not in _line_ids(study))
        drawn.append(
            Change(add_line=name, stops=(stations[0][0], stop), headway_min=_FIRST_HEADWAY_MIN)
        )
    elif tool in ("extend", "extend_on"):
        drawn = _extended(drawn, line, stop, goes_on=tool == "extend_on")
    else:
        network, patterns = _patterns(study, line)
        own = [
            s for s in stations[0] if any(network.places.index.get(s) in p.stops for p in patterns)
        ]
        if tool == "cut_back":
            drawn.append(Change(line=line, cut_back_to=(own or [stop])[0]))
        elif own:
            drawn.append(_leaving_out(network, patterns, own[0]))
        else:
            drawn.append(_by_way_of(network, patterns, stop, clicks[0]))
    return replace(edits, drawn=tuple(drawn))


def _stops(names: Sequence[str], study: Study) -> list[str]:
    places = study.periods[0].network.places
    return [places.id[stop] for name in names for stop in stops_named(places, name)]


def _numbered(prefix: str) -> Iterator[str]:
    return (f"{prefix}{number}" for number in count(1))


def _line_ids(study: Study) -> set[str]:
    networks = [period.network for period in study.periods]
    ids = {line.id for network in networks for line in network.lines}
    return ids.union(*(network.idle_lines for network in networks))


def _new_stop(click: Click, drawn: Sequence[Change], study: Study) -> Change:
    places = study.periods[0].network.places
    taken = {*places.id, *places.station, *(change.add_stop for change in drawn)}
    stop = next(name for name in _numbered("new-") if name not in taken)
    lat, lon = (
        None if degrees is None else round(degrees, 6) for degrees in (click.lat, click.lon)
    )
    return Change(add_stop=stop, name=stop.replace("new-", "New stop "), lat=lat, lon=lon)


def _extended(drawn: Sequence[Change], line: str, stop: str, *, goes_on: bool) -> list[Change]:
    """A click that `goes_on` from the last one makes that change longer, so that a route which
    bends back does not jump to the line's other end."""
    of_line = [change for change in drawn if line in (change.line, change.add_line)]
    if goes_on and of_line and (stops := of_line[-1].extend_to or of_line[-1].stops):
        if stop == stops[-1]:  # It is the second half of a double click.
            return list(drawn)
        last = of_line[-1]
        longer = last.model_copy(
            update={"extend_to" if last.extend_to else "stops": (*stops, stop)}
        )
        return [*(change for change in drawn if change is not last), longer]
    return [*drawn, Change(line=line, extend_to=(stop,))]


def _patterns(study: Study, line: str) -> tuple[Network, list[Pattern]]:
    """Return a line's patterns in all periods, the commonest first, and a network that has it."""
    found = [
        (network, pattern)
        for network in (period.network for period in study.periods)
        for pattern in network.patterns
        if network.lines[pattern.line].id == line
    ]
    found.sort(key=lambda each: -each[1].share)
    network = found[0][0]
    # The periods may number their lines and their new stops differently.
    index, number = network.places.index, found[0][1].line
    return network, [
        replace(p, line=number, stops=np.array([index[own.places.id[stop]] for stop in p.stops]))
        for own, p in found
    ]


def _diversion(network: Network, pattern: Pattern, first: int, last: int, *via: str) -> Change:
    start, end = (network.places.id[pattern.stops[call]] for call in (first, last))
    return Change.model_validate(
        {"line": network.lines[pattern.line].id, "from": start, "to": end, "via": via}
    )


def _leaving_out(network: Network, patterns: Sequence[Pattern], stop: str) -> Change:
    for pattern in patterns:
        for call in np.flatnonzero(pattern.stops[1:-1] == network.places.index[stop]).tolist():
            return _diversion(network, pattern, call, call + 2)
    raise InputError("That is the line's terminus. Cut the line back instead.")


def _by_way_of(network: Network, patterns: Sequence[Pattern], stop: str, click: Click) -> Change:
    """Put a stop between the two of a line's stops where it makes the shortest detour."""
    places = network.places
    point = (
        places.points[places.index[stop]]
        if click.stops
        else geometry.points(*np.array([[click.lat], [click.lon]], np.float64))
    )

    def detours_m(pattern: Pattern) -> list[float]:
        points = places.points[pattern.stops]
        away_m = geometry.metres(points, point)
        return list(
            np.nan_to_num(
                away_m[:-1] + away_m[1:] - geometry.metres(points[:-1], points[1:]), nan=np.inf
            )
        )

    pattern = min(patterns, key=lambda each: min(detours_m(each)))
    call = int(np.argmin(detours_m(pattern)))
    return _diversion(network, pattern, call, call + 1, stop)


def with_stop_named(edits: PageEdits, stop: str, name: str | None) -> PageEdits:
    renamed = (
        c.model_copy(update={"name": name}) if c.add_stop == stop else c for c in edits.drawn
    )
    return replace(edits, drawn=tuple(renamed))


def with_journeys(edits: PageEdits, stop: str, journeys: str | None) -> PageEdits:
    """Set the journeys that are assumed at a stop, or clear them."""
    others = tuple(change for change in edits.drawn if change.at != stop)
    change = Change.model_validate({"add_demand": journeys or 0, "at": stop})
    return replace(edits, drawn=(*others, change) if change.add_demand else others)


def new_stops(edits: PageEdits) -> list[dict[str, object]]:
    """List the stops that the page has added, with their names and journeys."""
    journeys = {change.at: change.add_demand for change in edits.drawn}
    return [
        {"id": change.add_stop, "stop_name": change.name, "journeys": journeys.get(change.add_stop)}
        for change in edits.drawn
        if change.add_stop
    ]
