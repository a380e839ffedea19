"""Prepare the map's data: a layout that changes only with the routes, and figures to draw on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.followed import LEFT_BEHIND
from fleetline.model.network import SAME_HEADWAY, Network
from fleetline.model.scenario import Scenario
from fleetline.model.source import Drawing
from fleetline.report.colours import line_colours
from fleetline.report.following import FollowedTables
from fleetline.report.geography import Links, Stations
from fleetline.report.html.charts import whole
from fleetline.report.loads import Loads, Services

# How a line's service changes. They are bits, since in a day it may get both more and less.
_MORE, _LESS = 1, 2


class Map:
    """The map of a scenario's routes, together with those that it had before any changes."""

    def __init__(self, scenario: Scenario, drawing: Drawing) -> None:
        self._scenario = scenario
        self.stations = Stations(scenario.network.places)
        self._networks = scenario.baseline.network, scenario.network
        self._links = Links(self.stations, self._networks, drawing)
        self._colours = line_colours(scenario.network, drawing)
        # A stripe is one line on one link.
        stripes = np.unique(np.concatenate([self._stripe(network) for network in self._networks]))
        self._stripes = stripes[stripes < len(self._links) * len(self._colours)]

    def _stripe(self, network: Network) -> Ints:
        """Return a key for each segment that is the same for all of one line on one link."""
        keys: Ints = self._links.of_segments(network) * len(self._colours) + network.segments.line
        return keys

    def layout(self) -> dict[str, Any] | None:
        """Return where the stations and links lie, or None if nothing has coordinates."""
        if not len(self._links):
            return None
        stations = self.stations
        network = self._scenario.network
        settings = self._scenario.settings.map
        served = np.unique(stations.of_place[self._networks[0].served_stops])
        ends = [stations.of_place[p.stops[[0, -1]]] for p in network.patterns]
        link, line = np.divmod(self._stripes, len(self._colours))
        where = zip(stations.where.round(5).tolist(), stations.located, strict=True)
        labels = zip(network.public_names, network.short_names, self._colours, strict=True)
        return {
            "names": stations.names,
            "where": [point if known else None for point, known in where],
            "termini": np.unique(ends).tolist(),
            "unplaced": int((~stations.located[served]).sum()),
            "ends": self._links.ends.tolist(),
            "ways": [way.round(5).tolist() for way in self._links.ways],
            "stripes": {"link": link.tolist(), "line": line.tolist()},
            "lines": [
                {"id": each.id, "name": name, "number": number, "colour": colour}
                for each, (name, number, colour) in zip(network.lines, labels, strict=True)
            ],
            "closed": np.unique(stations.of_place[list(network.closed_stops)]).tolist(),
            "tiles": settings.tiles,
            "credit": settings.credit,
        }

    def figures(
        self, services: Services, followed: Sequence[FollowedTables]
    ) -> dict[str, Any] | None:
        """Return each service's figures and the winners and losers, or None if there is no map.

        `followed` has the whole study's followed passengers, with today's first and the result's
        last.
        """
        if not len(self._links):
            return None
        figures: dict[str, Any] = {
            "changes": _service_changes(services),
            "loads_vary": any(network.loads_vary for network in self._networks),
            "services": [
                {"name": name, **self._service_figures(service)}
                for name, service in services.by_name.items()
            ],
            "left_behind": self._left_behind(services, followed),
        }
        if impacts := services.solution.impacts:
            by_station = self.stations.impacts(impacts)
            for key in ("winners", "losers", "lost_paths"):
                figures[key] = _fractions(by_station[key])
        return figures

    def _service_figures(self, service: Loads) -> dict[str, Any]:
        """Return one service's passengers and fullness by link, and its figures by station."""
        network = service.network
        count = len(self._links)
        link = self._links.of_segments(network)
        stripe = np.searchsorted(self._stripes, self._stripe(network))
        line = network.segments.line
        # A negative value keeps the page from drawing a line that does not run.
        fullness = np.where(service.outcome.plan.running[line], service.fullness, -1.0)
        order = np.argsort(fullness, kind="stable")
        fullest, highest = np.zeros(count + 1, np.int64), np.full(count + 1, -1.0)
        fullest[link[order]], highest[link[order]] = line[order], fullness[order]
        departures = sum_by(stripe, _departures(service), len(self._stripes) + 1)[:-1]
        return {
            "passengers": whole(sum_by(link, service.passengers, count + 1)[:-1]),
            "percent": whole(100 * highest[:-1]),
            "fullest": fullest[:-1].tolist(),
            "departures": np.ceil(departures.round(6)).astype(np.int64).tolist(),
            "boardings": _fractions(self.stations.figures(service)["boardings"]),
        }

    def _left_behind(
        self, services: Services, followed: Sequence[FollowedTables]
    ) -> dict[str, Any]:
        """Return the passengers left behind by station, today and in the result.

        The map uses the same count as the text beside it. That is the followed passengers who are
        left behind. It is the refused boardings if nobody was followed, or if loads vary, which
        following ignores.
        """
        if not followed or followed[-1].loads_vary:
            today, now = map(self._refused, (services.today or services.now, services.now))
            return {"is_followed": False, "today": today, "now": now}
        todays = self._followed(followed[0]) if len(followed) > 1 else None
        return {"is_followed": True, "today": todays, "now": self._followed(followed[-1])}

    def _refused(self, service: Loads) -> dict[str, Any]:
        by_station = self.stations.figures(service)["unserved"]
        return {"stations": _fractions(by_station), "total": float(service.outcome.unserved.sum())}

    def _followed(self, tables: FollowedTables) -> dict[str, Any]:
        """Count this period's passengers who are left behind, by where they are first refused."""
        study, followed = tables.study, tables.followed
        is_ours = np.repeat(
            [not study.is_day or period.name == self._scenario.name for period in study.periods],
            [len(period.demand.group_shares) for period in study.periods],
        )
        by_ride = tables.mean_day.refused[:, is_ours, LEFT_BEHIND].sum(axis=1)
        theirs, ours = followed.timetable.places, self._scenario.network.places
        by_stop = sum_by(followed.rides.from_stop, by_ride, len(theirs))
        by_place = np.where(ours.is_zone, 0.0, by_stop[[theirs.index[stop] for stop in ours.id]])
        return {"stations": _fractions(self.stations.sums(by_place)), "total": float(by_ride.sum())}


def _departures(service: Loads) -> Floats:
    """Return the vehicles that run each segment in the period."""
    scenario = service.outcome.scenario
    start_s, end_s = scenario.settings.period.span_s
    return scenario.departures.vehicles(service.outcome.plan, None) * (end_s - start_s) / 3600


def _service_changes(services: Services) -> list[int]:
    """Say of each line whether it runs more often than today, less often, or the same."""
    count = len(services.network.lines)
    if not services.today:
        return [0] * count
    # Each pattern counts once, so that a line that loses its last stop still runs as often.
    today, now = (
        sum_by(
            np.array([pattern.line for pattern in service.network.patterns]),
            _departures(service)[service.network.segments.pattern_start[:-1]],
            count,
        )
        for service in (services.today, services.now)
    )
    is_same = np.abs(now - today) <= SAME_HEADWAY * today
    changes: list[int] = np.select([is_same, now > today], [0, _MORE], _LESS).tolist()
    return changes


def _fractions(people: Floats) -> list[float]:
    """Keep fractions of people, as the page adds up periods. A bare 0 keeps the page small."""
    return [value or 0 for value in people.round(3).tolist()]
