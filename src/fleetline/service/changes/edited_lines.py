"""Read a period's lines again from a feed whose trips were edited. Plans start from those."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.change import LineValues
from fleetline.model.network import NOT_RUN, Line, Network, Pattern
from fleetline.model.scenario import Scenario
from fleetline.model.service import FeedEdit, Published
from fleetline.model.timetable import NEW
from fleetline.service.changes.line_values import on_new_route, with_values
from fleetline.service.changes.lines import with_routes
from fleetline.service.changes.whole_day import without_service
from fleetline.service.lines.as_run import PatternReader
from fleetline.service.lines.summary import FeedLine, lines_of
from fleetline.service.merged_network import named_rules, with_rules


def on_edited_feed(
    period: Scenario,
    feed: Published,
    edit: FeedEdit,
    edited: Collection[str],
    others: Sequence[Scenario],
    *,
    is_proposal: bool = False,
) -> Scenario:
    """Return a period as it runs on an edited feed. `edited` are the ids of the lines concerned.

    A line that now runs in the period for the first time takes its vehicle, its bounds and its
    rules for transfers from the nearest of the `others` that has it. A proposal's trips also take
    the place of whatever the tables say of their lines.
    """
    settings, network = period.settings, period.network
    found = lines_of(feed.timetable, settings.period, settings.network.layover_min, edited)
    start_min = settings.period.start_min
    for other in sorted(others, key=lambda p: abs(p.settings.period.start_min - start_min)):
        for line in other.network.lines:
            if line.id in edited and line.id in found and line.id in network.idle_lines:
                network = _with_line_of(network, line, other.network)
    new_rows = _new_rows(edit)
    reader = PatternReader(period, edit.as_read, feed.timetable, edit.template)
    lines, patterns = [], []
    for number, line in enumerate(network.lines):
        given = network.patterns_of(number)
        if is_proposal and line.id in edited and line.id in found:
            line = _as_if_published(line, found[line.id])
            given = [pattern for pattern in given if pattern.published]
        is_rerouted = line.id in feed.new_routes
        if line.id not in edited or not (line.published or is_proposal):
            patterns += [_renumbered(pattern, new_rows) for pattern in given]
        elif line.id in found and (
            running := reader.patterns(number, [] if is_rerouted else given, found[line.id])
        ):
            line = _as_now_run(line, found[line.id], period)
            line = on_new_route(line, given, running) if is_rerouted else line
            patterns += running
        else:
            line = without_service(line)
            patterns += [replace(pattern, published=None) for pattern in given]
        lines.append(line)
    changed = with_routes(replace(period, network=network, published=feed), lines, patterns)
    return changed.with_slices_matched()


def _new_rows(edit: FeedEdit) -> Ints:
    """Return the number in the edited timetable of each trip that was read; NEW if it is gone."""
    rows = np.full(len(edit.as_read.trips), NEW)
    stays = np.flatnonzero(edit.published != NEW)
    rows[edit.published[stays]] = stays
    return rows


def _renumbered(pattern: Pattern, new_rows: Ints) -> Pattern:
    if not pattern.published:
        return pattern
    published = pattern.published._replace(trips=new_rows[pattern.published.trips])
    return replace(pattern, published=published)


def _as_if_published(line: Line, found: FeedLine) -> Line:
    published = line.published or found.published
    return replace(line, published=published, headway_min=published.headway_min)


def _as_now_run(line: Line, found: FeedLine, period: Scenario) -> Line:
    """Update a line from the edited feed. It keeps its layover, and any headway from the tables."""
    assert line.published
    published = found.published._replace(layover_min=line.published.layover_min, is_edited=True)
    if published.counted_min != line.published.counted_min:
        line = replace(line, given_empty_min=found.empty_min)
    if line.keeps_trips(line.headway_min or NOT_RUN):
        values = LineValues.model_construct(headway_min=published.headway_min)
        line = with_values(line, values, period.settings)
    return replace(line, published=published)


def _with_line_of(network: Network, line: Line, other: Network) -> Network:
    """Add another period's line, as yet without patterns, and the rules for transfers that name
    it."""
    rules = {key: minutes for key, minutes in named_rules(other).items() if line.id in key[2:]}
    lines, idle_lines = (*network.lines, line), network.idle_lines - {line.id}
    with_line = replace(network, lines=lines, idle_lines=idle_lines)
    return with_rules(with_line, named_rules(network) | rules)
