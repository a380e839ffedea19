"""Give a period its part of the trips that were estimated once for the whole day."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fleetline.io.demand.build import warn_of_left_out
from fleetline.io.demand.service_day import DayProfile, first_alike, stops_of_places
from fleetline.io.demand.timing import shares_by_slice
from fleetline.io.findings import Findings
from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.demand import DayTrips, Demand, LeftOut, Slice
from fleetline.model.network import Network, Places
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings


def part_of_the_day(
    whole: Scenario,
    day: DayTrips,
    profile: DayProfile | None,
    network: Network,
    settings: Settings,
    findings: Findings,
) -> Demand:
    """Spread the trips of the scenario `whole` over the slices of a period with this network.

    They follow the service if there is a `profile`, and otherwise `demand.shares`.
    """
    period = settings.period
    if profile:
        parts = _parts_by_service(day, whole.network, profile)
    else:
        parts = np.tile(shares_by_slice(settings), (len(day.trips.origin), 1))
    in_day = day.trips.per_hour * whole.settings.period.minutes / 60
    in_period = in_day * parts.sum(axis=1)
    number = _numbers_in(network.places, whole.network.places)
    trips = replace(
        day.trips, origin=number[day.trips.origin], destination=number[day.trips.destination]
    )
    is_known = (trips.origin >= 0) & (trips.destination >= 0)
    slices: list[Slice] = []
    alike = first_alike(parts, period)
    for i, (start, end) in enumerate(pairwise(period.edges_min)):
        if alike[i] < i:
            in_slice = slices[alike[i]].trips
        else:
            per_hour = in_day * parts[:, i] * (60 / (end - start))
            in_slice = replace(trips, per_hour=per_hour).take(is_known & (per_hour > 0))
        slices.append(Slice(whole.demand.dates[0], start, end - start, in_slice))
    # The riders at unknown places are taken to travel when the others do.
    unknown = whole.demand.left_out.unknown_place
    share = float(in_period.sum() / in_day.sum()) if in_day.any() else 0.0
    total = float(in_day.sum()) + unknown
    left_out = LeftOut(
        outside_period=total * (1 - share) if share < 1 - 1e-9 else 0.0,
        other_dates=whole.demand.left_out.other_dates,
        unknown_place=unknown * share + float(in_period[~is_known].sum()),
    )
    demand = Demand(
        tuple(slices), whole.demand.group_shares, left_out, estimated=True, in_period=total * share
    )
    has_trips = [len(time_slice.trips.origin) > 0 for time_slice in slices]
    warn_of_left_out(demand, has_trips, findings, follows_service=profile is not None)
    return demand


def _parts_by_service(day: DayTrips, network: Network, profile: DayProfile) -> Floats:
    """Spread each pair by the departures of the lines that it boards at its origin.

    A line that runs only in the peaks then keeps its riders, even between stops that are served
    all day. A pair that starts with a walk follows all departures from its origin.
    """
    trips, segments = day.trips, network.segments
    at_place, is_reached = profile.at_places(stops_of_places(network))
    on_segment = profile.departures(
        stop=[network.places.id[stop] for stop in segments.from_stop],
        line=[network.lines[line].id for line in segments.line],
    )
    parts = profile.parts(at_place[trips.origin], is_reached[trips.destination])
    boarded = profile.parts(on_segment[day.segment], is_reached[trips.destination[day.row]])
    for of_pair, of_boarding in zip(parts.T, boarded.T, strict=True):
        of_pair[day.row] = sum_by(day.row, of_boarding * day.share, len(parts))[day.row]
    return parts


def _numbers_in(places: Places, others: Places) -> Ints:
    """Return the number among `places` of each of the `others`, or -1 where it has none."""
    index = {key: i for i, key in enumerate(zip(places.id, places.is_zone, strict=True))}
    keys = zip(others.id, others.is_zone, strict=True)
    return np.array([index.get(key, -1) for key in keys], np.int32)
