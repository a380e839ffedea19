"""Which of a network's lines are still as the feed has them, and so run the feed's trips."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from fleetline.inputs.lines.tables import FeedLine
from fleetline.model.network import Line, Network, Pattern, Places, PublishedLine
from fleetline.model.settings import NetworkSettings


def with_published(
    network: Network, feed: Mapping[str, FeedLine], places: Places, settings: NetworkSettings
) -> Network:
    """A line whose patterns were edited runs as the tables say. `places` are the feed's."""
    lines, patterns, rows_of = list(network.lines), list(network.patterns), defaultdict(list)
    for row, pattern in enumerate(patterns):
        rows_of[pattern.line].append(row)
    for i, line in enumerate(lines):
        if line.id not in feed:
            continue
        ours = {_key(patterns[row], network.places): row for row in rows_of[i]}
        theirs = {_key(pattern, places): pattern for pattern in feed[line.id].patterns}
        if ours.keys() == theirs.keys() and not _may_be_misread(line, feed[line.id], settings):
            lines[i] = replace(line, published=feed[line.id].published)
            if not settings.gtfs and not settings.made_by:
                lines[i] = _migrated(lines[i])
            for key, row in ours.items():
                patterns[row] = replace(patterns[row], published=theirs[key].published)
    return replace(network, lines=tuple(lines), patterns=tuple(patterns))


def _may_be_misread(line: Line, feed: FeedLine, settings: NetworkSettings) -> bool:
    """In tables from 0.1.0, a headway that is not the feed's may be no edit. They stand by
    themselves."""
    is_first_release = not (settings.gtfs or settings.made_by or settings.feed_vehicles is not None)
    return is_first_release and not _is_counted(line, feed.published)


def _is_counted(line: Line, published: PublishedLine) -> bool:
    return math.isclose(line.headway_min or 0, published.counted_min, rel_tol=1e-3)


def _migrated(line: Line) -> Line:
    """Up to 0.2.0, `init` wrote the period over a line's departures as its headway, also where it
    runs for only part of the period."""
    assert line.published
    if not _is_counted(line, line.published):
        return line
    headway_min = line.published.headway_min
    return replace(line, headway_min=headway_min, todays_min=(headway_min,))


def _key(pattern: Pattern, places: Places) -> Hashable:
    """A spreadsheet may have saved the numbers with fewer digits."""
    numbers = np.concatenate((pattern.minutes, pattern.pickup, pattern.drop_off, [pattern.share]))
    stops = tuple(places.id[stop] for stop in pattern.stops.tolist())
    return pattern.id, stops, np.round(numbers + 1e-7, 3).tobytes()
