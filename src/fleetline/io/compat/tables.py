"""Read the tables that `init` wrote in releases up to 0.2.0, which have no `network.made_by`."""

import math
from dataclasses import replace

from fleetline.model.network import Line
from fleetline.model.settings import NetworkSettings
from fleetline.service.lines.summary import FeedLine


def is_from_first_release(settings: NetworkSettings) -> bool:
    return settings.feed_vehicles is None and not settings.made_by


def as_init_writes_now(line: Line, in_feed: FeedLine, settings: NetworkSettings) -> Line | None:
    """Return a line with the headway that `init` would write now, unless the user edited that.

    Up to 0.2.0, `init` wrote the period's length divided by the departures, even for a line that
    runs in only part of the period. 0.1.0 also read feeds differently, so in its tables a headway
    that differs from the feed's need not be an edit. Such a line cannot be linked to the feed's
    trips, and gives None.
    """
    published = in_feed.published
    is_counted = math.isclose(line.headway_min or 0, published.counted_min, rel_tol=1e-3)
    if is_counted and not settings.made_by:
        return replace(line, headway_min=published.headway_min)
    return None if is_from_first_release(settings) else line
