"""Find the lines in `init`'s tables that are still as the feed has them, and so run its trips."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from fleetline.model.network import Line, Network, Pattern, Places, PublishedLine
from fleetline.model.settings import NetworkSettings
from fleetline.service.lines.summary import FeedLine


def with_published(
    network: Network, feed: Mapping[str, FeedLine], places: Places, settings: NetworkSettings
) -> Network:
    """Link each line and pattern that matches the feed to its published trips.

    A line whose patterns were edited gets no link, and runs as the tables say. `places` are the
    feed's.
    """
    lines = list(network.lines)
    patterns = list(network.patterns)
    rows_of = defaultdict(list)
    for row, pattern in enumerate(patterns):
        rows_of[pattern.line].append(row)
    for i, line in enumerate(lines):
        if line.id not in feed:
            continue
        in_network = {_pattern_key(patterns[row], network.places): row for row in rows_of[i]}
        in_feed = {_pattern_key(pattern, places): pattern for pattern in feed[line.id].patterns}
        if in_network.keys() == in_feed.keys() and not _may_be_misread(
            line, feed[line.id], settings
        ):
            lines[i] = replace(line, published=feed[line.id].published)
            if not settings.made_by:
                lines[i] = _with_steady_headway(lines[i])
            for key, row in in_network.items():
                patterns[row] = replace(patterns[row], published=in_feed[key].published)
                # Tables from releases up to 0.2.0 have no column for dwells.
                if not patterns[row].dwell_min.any():
                    patterns[row] = replace(patterns[row], dwell_min=in_feed[key].dwell_min)
    return replace(network, lines=tuple(lines), patterns=tuple(patterns))


def _may_be_misread(line: Line, feed: FeedLine, settings: NetworkSettings) -> bool:
    """Whether a line is from tables that 0.1.0 wrote, and has a headway other than the feed's.

    That release read feeds differently, so the difference may be no edit. Such a line runs as its
    tables say.
    """
    is_first_release = not settings.made_by and settings.feed_vehicles is None
    return is_first_release and not _has_counted_headway(line, feed.published)


def _has_counted_headway(line: Line, published: PublishedLine) -> bool:
    """Whether a line's headway is the period's length over its published departures."""
    return math.isclose(line.headway_min or 0, published.counted_min, rel_tol=1e-3)


def _with_steady_headway(line: Line) -> Line:
    """Replace a headway that `init` wrote up to 0.2.0 with the line's published one.

    Those releases divided the period by the departures, even for a line that runs in only part of
    it.
    """
    assert line.published
    if not _has_counted_headway(line, line.published):
        return line
    return replace(line, headway_min=line.published.headway_min)


def _pattern_key(pattern: Pattern, places: Places) -> Hashable:
    """Return what two patterns must share to be the same.

    Numbers are rounded, since a spreadsheet may have saved them with fewer digits.
    """
    numbers = np.concatenate((pattern.minutes, pattern.pickup, pattern.drop_off, [pattern.share]))
    stops = tuple(places.id[stop] for stop in pattern.stops.tolist())
    return pattern.id, stops, np.round(numbers + 1e-7, 3).tobytes()
