"""Propose short turns: lines along the fullest part of another, which planning may then run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats
from fleetline.model.change import Change
from fleetline.model.departures import divisors
from fleetline.model.modes import ON_RAILS
from fleetline.model.notes import note
from fleetline.model.outcome import Outcome
from fleetline.model.scenario import Scenario
from fleetline.planning import tuning
from fleetline.service.changes.apply import with_changes
from fleetline.service.changes.lookup import turn_back_stops
from fleetline.service.changes.patterns import part_of_line, short_turn, short_turn_id


class _ShortTurn(NamedTuple):
    line: int
    start: int  # a stop
    end: int


def with_candidates(scenario: Scenario, outcome: Outcome) -> Scenario:
    """Add the stretches that are most crowded under an outcome, as optional lines."""
    network = scenario.network
    scores: dict[_ShortTurn, float] = {}
    for stretch, score in _scored_stretches(outcome):
        scores[stretch] = max(scores.get(stretch, 0.0), score)
    allowed = scenario.settings.planning.short_turns
    most = tuning.SHORT_TURN_CANDIDATES + tuning.CANDIDATES_FOR_EACH * allowed
    chosen: dict[frozenset[str], _ShortTurn] = {}
    for stretch in sorted(scores, key=lambda stretch: -scores[stretch]):
        # Lines that share a stretch would propose the same short turn, so stations tell them apart.
        ends = frozenset(network.places.station[stop] for stop in (stretch.start, stretch.end))
        is_new = len(chosen) < most and len(ends) == 2 and ends not in chosen
        if is_new and part_of_line(network, stretch.line, [stretch.start], [stretch.end]):
            chosen[ends] = stretch
    return _proposing(scenario, list(chosen.values()))


def with_only(scenario: Scenario, candidates: Scenario, running: Bools) -> Scenario:
    """Add to a scenario just those of its candidates that a plan runs."""
    ids = [line.id for line in scenario.network.lines]
    index = scenario.network.places.index
    stretches = []
    for line, runs in zip(candidates.network.lines, running, strict=True):
        if runs and line.id in candidates.proposed and line.part_of:
            along, start, end = line.part_of
            stretches.append(_ShortTurn(ids.index(along), index[start], index[end]))
    chosen = _proposing(scenario, stretches)
    on_rails = any(line.mode in ON_RAILS for line in chosen.network.lines[len(ids) :])
    if on_rails and not scenario.settings.planning.turn_back_stops:
        return chosen.with_notes(note("turn-backs-assumed"))
    return chosen


def _proposing(scenario: Scenario, stretches: list[_ShortTurn]) -> Scenario:
    """Add each stretch as an optional line that does not run yet."""
    network = scenario.network
    taken = {line.id for line in network.lines} | network.idle_lines
    changes: dict[str, Change] = {}
    for line, start, end in stretches:
        along = network.lines[line].id
        name = short_turn_id(along, taken | changes.keys())
        ends = network.places.id[start], network.places.id[end]
        changes[name] = short_turn(network, name, along, *ends)
    changed = with_changes(scenario, list(changes.values()), "Short turns")
    return replace(changed, proposed=frozenset(changes))


def _scored_stretches(outcome: Outcome) -> Iterator[tuple[_ShortTurn, float]]:
    """Yield stretches around each pattern's peak load. A score is a rough measure of the crowding
    that a short turn there would relieve, for each minute that it runs."""
    scenario = outcome.scenario
    network, segments = scenario.network, scenario.network.segments
    flow = np.max([flows.segment for flows in outcome.flows], axis=0)
    load = np.max([flows.segment / divisors(flows.departures) for flows in outcome.flows], axis=0)
    fullness = load / outcome.plan.limit[segments.line]
    crowding = flow * fullness**2 * np.where(fullness > 1, 2, 1)
    turn_backs = turn_back_stops(scenario)
    layover_min = scenario.settings.network.layover_min
    for pattern, first in zip(network.patterns, segments.pattern_start.tolist(), strict=False):
        along = slice(first, first + len(pattern.minutes))
        if not flow[along].any() or network.lines[pattern.line].fixed:
            continue
        stops = pattern.stops.tolist()
        can_turn = pattern.pickup | pattern.drop_off
        if turn_backs:
            can_turn &= [any(network.places.together(s, t) for t in turn_backs) for s in stops]
        for start, end in _around_the_peak(flow[along], can_turn):
            minutes = pattern.minutes[start:end]
            if 0 < minutes.sum() <= tuning.LONGEST_SHORT_TURN * pattern.minutes.sum():
                score = crowding[along][start:end] @ minutes / (minutes.sum() + layover_min)
                yield _ShortTurn(pattern.line, stops[start], stops[end]), float(score)


def _around_the_peak(flow: Floats, can_turn: Bools) -> Iterator[tuple[int, int]]:
    """Yield pairs of calls at which to turn. Each end is the first call at which vehicles can turn
    beyond the point where the flow falls below one of the levels."""
    peak = int(flow.argmax())
    calls = np.flatnonzero(can_turn)
    starts, ends = set(), set()
    for level in tuning.SHORT_TURN_LEVELS:
        low = np.flatnonzero(flow < level * flow[peak])
        starts.update(calls[calls <= low[low < peak].max(initial=-1) + 1][-1:].tolist())
        ends.update(calls[calls >= low[low > peak].min(initial=len(flow))][:1].tolist())
    return ((start, end) for start in sorted(starts) for end in sorted(ends))
