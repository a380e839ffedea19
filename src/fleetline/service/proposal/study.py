"""Make the study in which a proposed timetable runs. Its lines are read from its trips, as those of
a feed that changes have edited are, and it is then evaluated and reported like any other."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fleetline.errors import InputError
from fleetline.model import geometry
from fleetline.model.change import DEFAULT_WALK_M, Change
from fleetline.model.modes import GUESSED_CAPACITY
from fleetline.model.network import Line, Network
from fleetline.model.notes import Note, note
from fleetline.model.places import NO_WALKS
from fleetline.model.scenario import Scenario
from fleetline.model.service import FeedEdit
from fleetline.model.study import Study
from fleetline.model.timetable import NEW, Timetable
from fleetline.service.changes.apply import as_changed, with_entries_made
from fleetline.service.changes.edited_lines import on_edited_feed
from fleetline.service.changes.line_values import new_line
from fleetline.service.changes.stops import with_new_stops
from fleetline.service.lines.summary import lines_of
from fleetline.service.merged_network import with_rules_of
from fleetline.service.proposal.matching import in_todays_ids, served_stops

# A scenario's change still holds under a proposal as far as it sets these.
_OF_VEHICLES = ("capacity", "limit", "vehicle_type", "load_cv")
_TIMES_AND_RULES = ("arrival_s", "departure_s", "pickup", "drop_off")


def with_proposal(
    study: Study, proposed: Timetable, todays: Timetable, feeds: Sequence[str]
) -> Study:
    """Return the study with the `proposed` trips, which were read from some `feeds`. It and
    `todays` have their feeds' walks and rules for transfers."""
    baselines = study.baseline.periods
    published = baselines[0].published
    assert published
    taken = {place for period in baselines for place in period.network.places.id}
    timetable, new_stops, notes = in_todays_ids(proposed, todays, taken)
    if not {timetable.places.id[stop] for stop in served_stops(timetable)} & taken:
        raise InputError(
            f"{feeds[0]} has none of today's stops, by id or by position. Give a feed of the same "
            "network."
        )
    edit, edited = _difference(timetable, published.timetable)
    # The rules and walks go into each period's network, where the scenario's own tables still hold.
    trips = replace(timetable, walks=NO_WALKS, transfers=(), closure_walks=NO_WALKS)
    feed = replace(published, timetable=trips, blocks=None)
    closed = _stops_gone(timetable, todays)
    periods = []
    for baseline in baselines:
        period = as_changed(baseline).with_stops(new_stops)
        period = _with_new_lines(replace(period, dropped=frozenset()), timetable, baselines)
        # A line that today's tables have edited runs as the proposal says all the same.
        lines = edited | {line.id for line in period.network.lines if _is_edited(line)}
        period = on_edited_feed(period, feed, edit, lines, baselines, is_proposal=True)
        network = _with_closed(with_rules_of(timetable, period.network, todays), closed, timetable)
        period = replace(period, network=network, proposal=tuple(feeds))
        period = with_new_stops(_with_changes_that_hold(period), "The scenario")
        periods.append(period.with_notes(*notes, *_gone(period, timetable)))
    return study.with_periods(with_entries_made(periods, "The scenario"))


def _is_edited(line: Line) -> bool:
    return not line.keeps_trips(line.headway_min or 0)


def _difference(proposed: Timetable, today: Timetable) -> tuple[FeedEdit, set[str]]:
    """Return which proposed trips are today's or shifted copies of them, and the ids of the lines
    whose trips differ."""
    by_kind: dict[Hashable, list[int]] = defaultdict(list)
    for trip, kind in enumerate(_kinds(today)):
        by_kind[kind].append(trip)
    template, same = np.full((2, len(proposed.trips)), NEW)
    stays = np.zeros(len(today.trips), np.bool_)
    for trip, kind in enumerate(_kinds(proposed)):
        if alike := by_kind.get(kind):
            apart_s = np.abs(today.trips.start_s[alike] - proposed.trips.start_s[trip])
            template[trip] = nearest = alike[int(np.lexsort((stays[alike], apart_s))[0])]
            if not apart_s.min() and not stays[nearest]:
                same[trip], stays[nearest] = nearest, True
    edited = {proposed.lines[line] for line in proposed.trips.line[same == NEW]}
    edited |= {today.lines[line] for line in today.trips.line[~stays]}
    return FeedEdit(today, np.flatnonzero(~stays), template, same), edited


def _kinds(timetable: Timetable) -> list[Hashable]:
    """Return a key for each trip that is the same for all that differ only in their start."""
    ids = timetable.places.id
    of_calls = [
        (
            *(ids[stop] for stop in calls.stops),
            *(getattr(calls, c).tobytes() for c in _TIMES_AND_RULES),
        )
        for calls in timetable.calls
    ]
    trips = zip(timetable.trips.line, timetable.trips.calls, strict=True)
    return [(timetable.lines[line], of_calls[calls]) for line, calls in trips]


def _with_new_lines(period: Scenario, proposed: Timetable, today: Sequence[Scenario]) -> Scenario:
    """Add the proposal's lines that run in this period and in none of today's, as yet without
    patterns. Each has the vehicles of another line of its mode."""
    settings, network = period.settings, period.network
    known = [line for each in today for line in each.network.lines]
    new = set(proposed.lines) - {line.id for line in known}
    found = lines_of(proposed, settings.period, settings.network.layover_min, new)
    lines = []
    for line_id, summary in found.items():
        mode = proposed.modes[proposed.lines.index(line_id)]
        like = next((line for line in known if line.mode == mode), None)
        capacity = settings.fleet.capacity or GUESSED_CAPACITY[mode]
        limit = settings.fleet.limit or capacity
        like = like or replace(known[0], mode=mode, capacity=capacity, limit=limit, vehicle_type="")
        line = replace(new_line(line_id, like, settings), optional=False)
        name, layover_min = proposed.name_of(line_id), summary.published.layover_min
        lines.append(replace(line, name=name, layover_min=layover_min))
    if not lines:
        return period
    network = replace(network, lines=(*network.lines, *lines), idle_lines=network.idle_lines - new)
    added = note("proposal-lines-new", lines=network.names_of(found))
    return replace(period, network=network).with_notes(added)


def _stops_gone(proposed: Timetable, today: Timetable) -> set[str]:
    """Return the ids of today's stops whose passengers may walk to the next.

    Those are the ones that the proposal lacks, or that a line which still runs now leaves out. The
    stops of a withdrawn line are like those of one that a change removes, and have no such walk.
    """
    running = {proposed.lines[line] for line in proposed.trips.line[proposed.in_service]}
    still_runs = np.isin(np.array(today.lines)[today.trips.line], list(running))
    on_their_lines = served_stops(replace(today, trips=today.trips.take(still_runs)))
    served = {proposed.places.id[stop] for stop in served_stops(proposed)}
    places = today.places
    # Those at another platform of their station have the station's own walks.
    stations = {places.station[places.index[stop]] for stop in served & places.index.keys()}
    return {
        places.id[stop]
        for stop in served_stops(today)
        if places.id[stop] not in served
        and (stop in on_their_lines or places.id[stop] not in proposed.places.index)
        and not (places.has_parent[stop] and places.station[stop] in stations)
    }


def _with_closed(network: Network, gone: set[str], proposed: Timetable) -> Network:
    """Close the stops that are gone, and those for which the feed states its own walks."""
    index, walks = network.places.index, proposed.closure_walks
    closed = {index[stop]: DEFAULT_WALK_M for stop in gone & index.keys()}
    for stop in set(walks.start.tolist()):
        number = index[proposed.places.id[stop]]
        if number not in network.open_stops and number not in network.closure_walks.start:
            longest_min = float(walks.minutes[walks.start == stop].max())
            closed[number] = np.ceil(geometry.WALK_M_PER_MIN * longest_min) + 1
    return replace(network, closed_stops=closed)


def _gone(period: Scenario, proposed: Timetable) -> Iterator[Note]:
    """Name today's lines and stops of the period that the proposal does not run at any time."""
    today = period.baseline.network
    running = {proposed.lines[line] for line in proposed.trips.line}
    if lines := [line.id for line in today.lines if line.id not in running]:
        yield note("proposal-lines-gone", lines=today.names_of(lines))
    served = {proposed.places.id[stop] for stop in served_stops(proposed)}
    served_stations = {
        today.places.station[stop]
        for stop in today.open_stops
        if today.places.id[stop] in served and today.places.has_parent[stop]
    }
    stops = [
        stop
        for stop in today.open_stops
        if today.places.id[stop] not in served and today.places.station[stop] not in served_stations
    ]
    if stops:
        yield note("proposal-stops-gone", stops=today.places.names_at(stops))


def _with_changes_that_hold(period: Scenario) -> Scenario:
    """List only the changes to the demand and to the vehicles, since the proposal is the
    service. An added stop stays unless the proposal has it."""

    def is_missing_stop(change: Change) -> bool:
        return bool(change.add_stop) and change.add_stop not in period.network.places.index

    changes, replaced = [], 0
    for change in period.baseline.settings.changes:
        given = change.given
        vehicles = {key: given[key] for key in _OF_VEHICLES if key in given and change.line}
        if change.kind in ("scale_demand", "add_demand") or is_missing_stop(change):
            changes.append(change)
            continue
        if vehicles:
            changes.append(Change(line=change.line, periods=change.periods, **vehicles))
        replaced += not change.add_stop and bool(given.keys() - {"line", "periods", *vehicles})
    notes = [note("proposal-replaces-changes", count=replaced)] if replaced else []
    return period.with_settings(changes=tuple(changes)).with_notes(*notes)
