"""Add a new line's route to a source feed, with what it takes over from a published route."""

from fleetline.io.gtfs.writing.edited_feed import EditedFeed
from fleetline.io.gtfs.writing.files import Row, key
from fleetline.io.gtfs.writing.rows import route_row
from fleetline.model.network import Line

# These columns of routes.txt tell one route from another, so a short turn does not inherit them.
_OWN_COLUMNS = ("route_id", "route_short_name", "route_long_name", "route_desc")
_FARE_FILES = ("fare_rules", "route_networks")  # They put a route in a fare or a network.


def add_short_turn_route(edit: EditedFeed, line: Line, parent: Row) -> None:
    """Add a route with the agency, type, colours, network and fares of the `parent` route."""
    row = route_row(line)
    own = {title: row.get(title, "") for title in _OWN_COLUMNS if title in row or title in parent}
    edit["routes"].added.append(parent | own)
    for role in (*_FARE_FILES, "attributions"):
        edit.copy_rows(role, "route_id", key(parent["route_id"]), line.id)


def add_route(edit: EditedFeed, line: Line, similar: Row) -> None:
    """Add a route with the agency and the fares of a `similar` one, or else the first agency."""
    row = route_row(line) | {c: similar[c] for c in ("agency_id", "network_id") if similar.get(c)}
    numbers = next(iter(edit["agency"].numbers("agency_id").values()), None)
    if numbers and "agency_id" not in row:
        row["agency_id"] = edit["agency"].row(numbers[0])["agency_id"]
    edit["routes"].added.append(row)
    for role in _FARE_FILES if similar else ():
        edit.copy_rows(role, "route_id", key(similar["route_id"]), line.id)
