"""Lines that bring back each other's vehicles are planned as one, and so get one headway."""

from dataclasses import replace

import numpy as np

from fleetline.frequencies.constraints import fleet_size, todays_need
from fleetline.model.arrays import Ints
from fleetline.model.network import Line
from fleetline.model.plan import Plan, fleet_for
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings


class Paired:
    """`scenario` has a line for each pair of mirrors, and `unit` maps given lines to those."""

    def __init__(self, given: Scenario, *, joined: bool = True) -> None:
        """Where lines are not to be `joined`, each stands for itself."""
        self._given, lines = given, given.network.lines
        first = [
            min(i, line.mirror.line)
            if joined and line.mirror and not (line.fixed or line.locked)
            else i
            for i, line in enumerate(lines)
        ]
        firsts, self.unit = np.unique(first, return_inverse=True)
        self.scenario = given
        if len(firsts) < len(lines):
            pairs = [
                _one([lines[i] for i in np.flatnonzero(self.unit == u)]) for u in range(len(firsts))
            ]
            patterns = (replace(p, line=int(self.unit[p.line])) for p in given.network.patterns)
            network = replace(
                given.network,
                lines=tuple(pairs),
                patterns=tuple(sorted(patterns, key=lambda pattern: pattern.line)),
            )
            self.scenario = replace(
                given,
                network=network,
                settings=_with_fleets_sized(given),
                unchanged=None,
                todays_use=None,
            )

    def together(self, plan: Plan) -> Plan:
        """A plan that came of `apart`, as it was."""
        order = np.lexsort((plan.headway_min, self.unit))
        own = plan.take(order[np.unique(self.unit[order], return_index=True)[1]])
        return replace(own, vehicles=np.bincount(self.unit, plan.vehicles).astype(np.int64))

    def apart(self, plan: Plan) -> Plan:
        """A plan for the joined lines, as one for the given lines."""
        if self.scenario is self._given:
            return plan
        own = self._as_published(np.arange(len(self.unit)), plan.take(self.unit))
        return replace(own, vehicles=np.array(fleet_for(self._given.network, own.headway_min)))

    def halves(self, line: int, services: Plan) -> Plan:
        """`services` has a joined line's for each of its given lines."""
        return self._as_published(np.flatnonzero(self.unit == line), services)

    def _as_published(self, given: Ints, services: Plan) -> Plan:
        """Where a pair keeps today's trips, each of its lines has its own headway again."""
        headway_min = services.headway_min.copy()
        for row, i in enumerate(given.tolist()):
            half, pair = self._given.network.lines[i], self.scenario.network.lines[self.unit[i]]
            if pair.halves_min and half.published and pair.keeps_trips(headway_min[row]):
                headway_min[row] = half.published.headway_min
        return replace(services, headway_min=headway_min)


def _one(halves: list[Line]) -> Line:
    if len(halves) == 1:
        return replace(halves[0], mirror=None)
    out, back = halves
    published = None
    if out.published and back.published:
        published = min(out.published, back.published)._replace(
            has_series=out.published.has_series and back.published.has_series,
            is_steady=out.published.is_steady and back.published.is_steady,
        )
    return replace(
        out,
        id=f"{out.id}+{back.id}",
        round_trip_min=out.round_trip_min + back.round_trip_min,
        headway_min=out.headway_min and back.headway_min and min(out.headway_min, back.headway_min),
        min_headway_min=max(out.min_headway_min, back.min_headway_min),
        max_headway_min=min(out.max_headway_min, back.max_headway_min),
        optional=out.optional and back.optional,
        round_trip_km=out.round_trip_km + back.round_trip_km,
        todays_min=out.todays_min + back.todays_min,
        published=published,
        mirror=None,
        halves_min=(out.round_trip_min, back.round_trip_min),
    )


def _with_fleets_sized(scenario: Scenario) -> Settings:
    """What today's service needs is counted on the lines as they run today."""
    settings, size = scenario.settings, fleet_size(scenario)
    whole = {} if size in (None, np.inf) else {"vehicles": size}
    fleets = tuple(
        own.model_copy(update={"vehicles": todays_need(scenario, own.name)})
        if own.vehicles is None
        else own
        for own in settings.fleets
    )
    fleet = settings.fleet.model_copy(update=whole)
    return settings.model_copy(update={"fleet": fleet, "fleets": fleets})
