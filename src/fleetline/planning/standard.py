"""The planner's standard on crowding: at most a share of each line's trips may pass the limit.

Whether a line meets it depends on how passengers respond, so it cannot be a row of the allocation.
Each line that misses it is charged more than any plan costs, and more the further it is off. So a
plan that meets it always ranks first, and where none does, the one that comes nearest.
"""

import numpy as np

from fleetline.frequencies.boarding import BoardingRule
from fleetline.frequencies.options import Options
from fleetline.model.arrays import Bools, Floats, hours_by
from fleetline.model.notes import Note, note
from fleetline.model.outcome import Outcome
from fleetline.model.scenario import Scenario

# A line that meets the standard exactly must not miss it by rounding.
_SLACK = 1e-9


class Standard:
    """Charges one period's lines. Those with only one option are left out, as no plan can help."""

    def __init__(self, scenario: Scenario, options: Options, charge: float) -> None:
        self._options = options
        self._most = scenario.settings.fleet.max_over_limit
        has_choice = np.diff(options.parts.line_start) > 1
        self._charges = np.where(has_choice, charge, 0.0)

    def penalty(self, outcome: Outcome) -> float:
        if self._most is None:
            return 0.0
        return float(self._charges @ _miss(outcome.over_limit, self._most))

    def estimates(self, outcome: Outcome) -> Floats:
        """Return each option's penalty, if passengers kept their legs."""
        if self._most is None:
            return np.zeros(len(self._options))
        parts = self._options.parts
        totals = np.zeros((2, len(parts)))
        for flows, hours in hours_by(outcome.flows, outcome.hours).items():
            rule = BoardingRule(outcome.scenario, flows)
            totals += hours * rule.trips_over_limit(parts.line_start, parts.services)
        trips, over = totals
        miss = _miss(over / np.where(trips > 0, trips, np.nan), self._most)
        return self._options.summed(self._charges[parts.line] * miss)


def dearest_plan(scenario: Scenario, options: Options) -> float:
    """Return more than two plans for a period can differ in cost: the dearest options, with every
    trip refused once and waiting out the longest headway."""
    settings = scenario.settings
    running = np.maximum.reduceat(np.abs(options.costs), options.line_start[:-1]).sum()
    km = max(float(pattern.km.sum()) for pattern in scenario.network.patterns)
    fare = max(group.base_fare + group.fare_per_km * km for group in settings.fare_groups)
    waiting_min = settings.assignment.wait_weight * float(options.spacing_min.max())
    a_trip = fare + settings.costs.refusal + settings.costs.passenger_hour * waiting_min / 60
    return float(running + a_trip * scenario.demand.trips)


def lines_that_miss(outcome: Outcome) -> Bools:
    most = outcome.scenario.settings.fleet.max_over_limit
    if most is None:
        return np.zeros(len(outcome.plan.limit), np.bool_)
    return _miss(outcome.over_limit, most) > 0


def standard_notes(outcome: Outcome) -> list[Note]:
    """Name the lines that miss the standard, the worst first."""
    over, network = outcome.over_limit, outcome.scenario.network
    missing = sorted(np.flatnonzero(lines_that_miss(outcome)).tolist(), key=lambda i: -over[i])
    if not missing:
        return []
    most = outcome.scenario.settings.fleet.max_over_limit
    shares = [(network.short_names[i], over[i]) for i in missing]
    return [note("standard-missed", lines=network.names_at(missing), most=most, shares=shares)]


def _miss(over_limit: Floats, most: float) -> Floats:
    """Return 0 for a line that meets the standard, and otherwise 1 plus its excess."""
    return np.where(over_limit > most + _SLACK, 1 + over_limit - most, 0.0)
