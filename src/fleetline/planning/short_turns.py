"""Propose short turns: lines along the fullest part of another, which planning may then run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fleetline.changes.apply import short_turn_id, with_short_turns
from fleetline.changes.lookup import turn_back_stops
from fleetline.changes.routes import part_of_line
from fleetline.model.arrays import Bools, Floats
from fleetline.model.departures import divisors
from fleetline.model.modes import ON_RAILS
from fleetline.model.network import Pattern
from fleetline.model.outcome import Outcome
from fleetline.model.scenario import Scenario

Turn = tuple[int, int, int]  # a line, and two of its stops
_LEVELS = (0.9, 0.75, 0.6, 0.45)  # of a pattern's peak load, above which a stretch is full
_LONGEST = 0.8  # of its pattern's minutes
_CANDIDATES, _FOR_EACH = 8, 4


def with_candidates(scenario: Scenario, outcome: Outcome) -> Scenario:
    """`outcome` is the best plan without them."""
    scores: dict[Turn, float] = {}
    for turn, score in _stretches(scenario, outcome):
        scores[turn] = max(scores.get(turn, 0.0), score)
    network, most = (
        scenario.network,
        _CANDIDATES + _FOR_EACH * scenario.settings.planning.short_turns,
    )
    turns: dict[frozenset[str], Turn] = {}
    for line, start, end in sorted(scores, key=lambda own: -scores[own]):
        # Lines that share a stretch would propose the same short turn.
        ends = frozenset(network.places.station[stop] for stop in (start, end))
        if (
            len(turns) < most
            and len(ends) == 2
            and ends not in turns
            and part_of_line(network, line, [start], [end])
        ):
            turns[ends] = line, start, end
    return _proposing(scenario, list(turns.values()))


def with_only(scenario: Scenario, candidates: Scenario, running: Bools) -> Scenario:
    """The scenario plus those of the proposed short turns that run."""
    ids, index = [line.id for line in scenario.network.lines], scenario.network.places.index
    parts = [
        n.part_of
        for n, runs in zip(candidates.network.lines, running, strict=True)
        if runs and n.id in candidates.proposed
    ]
    chosen = _proposing(scenario, [(ids.index(p[0]), index[p[1]], index[p[2]]) for p in parts if p])
    on_rails = any(n.mode in ON_RAILS for n in chosen.network.lines if n.id in chosen.proposed)
    return chosen.told(
        "The short turns take it that trains can turn at any stop. Name those where they can in "
        "planning.turn_back_stops." * (on_rails and not scenario.settings.planning.turn_back_stops)
    )


def _proposing(scenario: Scenario, turns: list[Turn]) -> Scenario:
    network, named = scenario.network, list[tuple[str, ...]]()
    taken = {line.id for line in network.lines} | network.idle_lines
    for line, start, end in turns:
        along = network.lines[line].id
        taken.add(name := short_turn_id(along, taken))
        named.append((name, along, network.places.id[start], network.places.id[end]))
    return replace(with_short_turns(scenario, named), proposed=frozenset(own[0] for own in named))


def _stretches(scenario: Scenario, outcome: Outcome) -> Iterator[tuple[Turn, float]]:
    """Each with a rough measure of the crowding that it would relieve, for each minute that it
    runs."""
    network, segments, plan = scenario.network, scenario.network.segments, outcome.plan
    flow = np.max([own.segment for own in outcome.flows], axis=0)
    loads = np.max([own.segment / divisors(own.departures) for own in outcome.flows], axis=0)
    fullness = loads / plan.limit[segments.line]
    pressure = flow * fullness**2 * (1 + (fullness > 1))
    allowed = turn_back_stops(scenario)
    for pattern, first in zip(network.patterns, segments.pattern_start.tolist(), strict=False):
        own = slice(first, first + len(pattern.minutes))
        if flow[own].any() and not network.lines[pattern.line].fixed:
            turns = [
                not allowed or any(network.places.together(s, a) for a in allowed)
                for s in pattern.stops.tolist()
            ]
            for start, end in _around_the_peak(
                flow[own], np.array(turns) & (pattern.pickup | pattern.drop_off)
            ):
                yield from _scored(
                    pattern, start, end, pressure[own], scenario.settings.network.layover_min
                )


def _around_the_peak(flow: Floats, can_turn: Bools) -> Iterator[tuple[int, int]]:
    """Calls at which to turn. Each end goes as far as one of the levels."""
    peak, calls = int(flow.argmax()), np.flatnonzero(can_turn)
    starts, ends = set(), set()
    for level in _LEVELS:
        low = np.flatnonzero(flow < level * flow[peak])
        starts |= {*calls[calls <= low[low < peak].max(initial=-1) + 1][-1:].tolist()}
        ends |= {*calls[calls >= low[low > peak].min(initial=len(flow))][:1].tolist()}
    return ((start, end) for start in sorted(starts) for end in sorted(ends))


def _scored(
    pattern: Pattern, start: int, end: int, pressure: Floats, layover_min: float
) -> Iterator[tuple[Turn, float]]:
    minutes = pattern.minutes[start:end]
    if 0 < minutes.sum() <= _LONGEST * pattern.minutes.sum():
        turn = pattern.line, int(pattern.stops[start]), int(pattern.stops[end])
        yield turn, float(pressure[start:end] @ minutes / (minutes.sum() + layover_min))
