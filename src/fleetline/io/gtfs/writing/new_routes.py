"""Add the route of a new line to a source feed."""

from fleetline.io.gtfs.writing.edited_feed import EditedFeed
from fleetline.io.gtfs.writing.files import Row, key
from fleetline.io.gtfs.writing.rows import route_row
from fleetline.model.network import Line

# These columns of routes.txt tell one route from another, so a short turn does not inherit them.
_OWN_COLUMNS = ("route_id", "route_short_name", "route_long_name", "route_desc")
# These files put a route in a fare or a network, or credit its operator.
_MEMBERSHIPS = ("fare_rules", "route_networks", "attributions")


def add_short_turn_route(edit: EditedFeed, line: Line, parent: Row) -> None:
    """Add a route with the agency, type, colours, network and fares of the `parent` route."""
    row = route_row(line)
    edit["routes"].added.append(
        parent
        | {title: row.get(title, "") for title in _OWN_COLUMNS if title in row or title in parent}
    )
    for role in _MEMBERSHIPS:
        edit.copy_rows(role, "route_id", key(parent["route_id"]), line.id)


def add_route(edit: EditedFeed, line: Line, neighbour: Row) -> None:
    """Add a route with the agency of the `neighbour` route, or else with the feed's first."""
    row = route_row(line)
    if agency := neighbour.get("agency_id"):
        row["agency_id"] = agency
    elif numbers := next(iter(edit["agency"].numbers("agency_id").values()), None):
        row["agency_id"] = edit["agency"].row(numbers[0])["agency_id"]
    edit["routes"].added.append(row)
