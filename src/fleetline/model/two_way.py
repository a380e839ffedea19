"""Two-way lines, which are what a plan gives a headway to.

Most lines bring their own vehicles back. Some networks list each direction as a line of its own,
and then the two bring back each other's vehicles. Either way there is one headway to choose.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from fleetline.model.network import NOT_RUN, SAME_HEADWAY, Line, Network
from fleetline.model.plan import LineService, service, share_returning_empty, vehicles_for
from fleetline.model.settings import Settings


@dataclass(frozen=True)
class TwoWayLine:
    """One of the network's lines, with its return line if it has one."""

    numbers: tuple[int, ...]  # in the network
    lines: tuple[Line, ...]

    @property
    def id(self) -> str:
        return "+".join(line.id for line in self.lines)

    @property
    def name(self) -> str:
        return " / ".join(dict.fromkeys(line.name for line in self.lines))

    @property
    def headway_min(self) -> float | None:
        """The shorter of the headways as given, or None if a direction has none."""
        return min(line.headway_min or 0.0 for line in self.lines) or None

    @property
    def min_headway_min(self) -> float:
        return max(line.min_headway_min for line in self.lines)

    @property
    def max_headway_min(self) -> float:
        return min(line.max_headway_min for line in self.lines)

    @property
    def is_optional(self) -> bool:
        return all(line.optional for line in self.lines)

    @property
    def is_held(self) -> bool:
        """Whether a plan must leave it as it is given."""
        return any(line.fixed or line.locked or line.is_cut for line in self.lines)

    @property
    def published_headway_min(self) -> float | None:
        """The headway at which it keeps a feed's trips, or None if it does not run a feed's."""
        published = (line.published for line in self.lines)
        headways = [each.headway_min for each in published if each and not each.is_evened]
        return min(headways) if len(headways) == len(self.lines) else None

    def keeps_trips(self, headway_min: float) -> bool:
        """Whether it runs the feed's own trips at this headway."""
        published = self.published_headway_min
        return published is not None and abs(headway_min / published - 1) <= SAME_HEADWAY

    @property
    def is_unsteady(self) -> bool:
        """Whether it runs a feed's trips that are too few or too uneven for a plan to change."""
        if not self.keeps_trips(self.headway_min or NOT_RUN):
            return False
        return not all(line.published.is_steady for line in self.lines if line.published)

    def vehicles(self, headway_min: float) -> int:
        """Return the vehicles that it needs to run one headway both ways."""
        return sum(vehicles_for(line.round_trip_min, headway_min) for line in self.lines)

    def shortest_headway_min(self, vehicles: int) -> float:
        """Return the shortest headway that these vehicles may run."""
        if len(self.lines) == 1:
            return max(self.lines[0].round_trip_min / vehicles, self.min_headway_min)
        # Each direction has whole vehicles of its own, so try the two nearest ways to split them.
        out_min, back_min = (line.round_trip_min for line in self.lines)
        near = int(vehicles * out_min / (out_min + back_min))
        splits = (min(max(count, 1), vehicles - 1) for count in (near, near + 1))
        shortest = min(max(out_min / out, back_min / (vehicles - out)) for out in splits)
        return max(shortest, self.min_headway_min)

    def services(self, settings: Settings, headway_min: float, type_name: str) -> list[LineService]:
        """Run it at a headway, and return a service for each of its lines. Where that headway keeps
        a feed's trips, each direction keeps its own."""
        headways_min = [headway_min] * len(self.lines)
        if len(self.lines) > 1 and self.keeps_trips(headway_min):
            headways_min = [line.published.headway_min for line in self.lines if line.published]
        return self._services(settings, headways_min, [type_name] * len(self.lines))

    def services_as_given(self, settings: Settings) -> list[LineService]:
        """A direction that is given no headway takes that of the other."""
        given = [line.headway_min for line in self.lines if line.headway_min]
        headways_min = [line.headway_min or given[0] for line in self.lines]
        return self._services(settings, headways_min, [line.vehicle_type for line in self.lines])

    def _services(
        self, settings: Settings, headways_min: Sequence[float], type_names: Sequence[str]
    ) -> list[LineService]:
        services = []
        rows = zip(self.lines, headways_min, headways_min[::-1], type_names, strict=True)
        for line, headway_min, return_headway_min, type_name in rows:
            round_trip_min = line.round_trip_min
            if line.return_line:
                share = share_returning_empty(headway_min, return_headway_min)
                round_trip_min += share * line.return_line.empty_min
            vehicles = vehicles_for(round_trip_min, headway_min)
            services.append(service(line, settings, headway_min, type_name, vehicles))
        return services


def two_way_lines(network: Network) -> list[TwoWayLine]:
    """Return the two-way lines, in the order of their first lines."""
    found = []
    for i, line in enumerate(network.lines):
        if line.return_line is None:
            found.append(TwoWayLine((i,), (line,)))
        elif i < (back := line.return_line.line):
            found.append(TwoWayLine((i, back), (line, network.lines[back])))
    return found


def each_line_alone(network: Network) -> list[TwoWayLine]:
    """Treat every line by itself, as a given plan does, which may run two directions unequally."""
    return [TwoWayLine((i,), (line,)) for i, line in enumerate(network.lines)]
