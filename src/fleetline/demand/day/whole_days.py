"""Give a period its share of a demand that is in daily totals, which needs the whole day's
service."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fleetline.demand.build import warn_of_left_out
from fleetline.demand.counts.totals import build_margins
from fleetline.demand.day.service_day import DayProfile, ServiceDay, first_alike, stops_of_places
from fleetline.demand.day.timing import are_whole_days, shares_by_slice
from fleetline.demand.doubts import check_against_capacity
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import WHOLE_DAY, Records, TotalRecords
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.periods import service_span_min
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.source import study_service
from fleetline.io.scenario.network_tables import NetworkTables
from fleetline.io.scenario.period_network import read_network, table_sources
from fleetline.io.tables.grid import TableSource
from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.clock import DAY_MIN, DAY_S, format_clock
from fleetline.model.demand import DayTrips, Demand, LeftOut, Slice
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.places import Places
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.study import demand_source, span_of

# A function that estimates the trips of a scenario whose one slice has a whole day's totals.
Estimator = Callable[[Scenario], DayTrips]


class WholeDays:
    """One period's view of a demand that it may share with the study's other periods."""

    def __init__(
        self,
        settings: Settings,
        study: Sequence[Settings],
        frames: Mapping[str, TableSource],
        findings: Findings,
    ) -> None:
        self._settings = settings
        self._study = study
        self._frames = frames
        self._findings = findings
        self._source = demand_source(settings)
        self._sharing = [other for other in study if demand_source(other) == self._source]
        self._span_s = span_of(study)
        self._day_s = 0, max(DAY_S, self._span_s[1])

    def profile(self, records: Records) -> DayProfile | None:
        """Return the profile of the day's service, or None if the records do not follow it."""
        if not self._follows_service(records):
            return None
        self._check_one_day(records.name)
        day = self._findings.aside().cached(("service day", self._source), self._service_day)
        return DayProfile(day, self._settings.period, records.whole_days or WHOLE_DAY)

    def are_estimated_once(self, totals: TotalRecords) -> bool:
        """Whether trips can be estimated once for the whole day, and then split over the periods.

        That needs totals for a single day with no times, and one network for all periods.
        """
        settings = self._settings
        if totals.entries.is_timed or (len(settings.demand.dates) > 1 and not settings.demand.mean):
            return False
        if self._follows_service(totals.entries):
            return self._has_one_network
        has_shares = all(period.demand.shares for period in self._sharing)
        return self._shares_its_network and len(self._sharing) > 1 and has_shares

    def places_of_day(self, of_period: Gazetteer) -> Gazetteer:
        """Return the places of the network that runs all day, if there is one."""
        if not self._has_one_network:
            return of_period
        return self._places(self._whole_settings(all_service=True))

    @property
    def _shares_its_network(self) -> bool:
        own = self._settings.network, self._settings.zones
        return all((period.network, period.zones) == own for period in self._sharing)

    @property
    def _has_one_network(self) -> bool:
        # Tables that `init` made from a feed describe one period, and not the whole day.
        network = self._settings.network
        return self._shares_its_network and (not network.source_gtfs or bool(network.gtfs))

    def estimated_part(
        self, totals: TotalRecords, places: Gazetteer, estimate: Estimator
    ) -> tuple[Demand, Network]:
        """Return the period's part of the day's estimated trips, and its network with a zone for
        each station that the totals name."""
        findings = self._findings
        profile = self.profile(totals.entries)
        whole = self._whole_day(totals, self._whole_settings(all_service=profile is not None))
        day = findings.aside().cached(("day's trips", self._source), lambda _: estimate(whole))
        findings.warn(*day.notes)
        if profile:
            findings.warn(note("spread-by-service", file=totals.entries.name))
        network = places.network
        if not totals.by_line:
            labels = set(totals.entries.frame["origin"])
            network, _ = places.merge_stops(places.find(labels))
        return self._part_of(whole, day, profile, network), network

    def _follows_service(self, records: Records) -> bool:
        """Whether any records are daily totals, to be spread in proportion to the departures."""
        return records.frame["time"].has_nulls() and are_whole_days(
            records.whole_days, self._settings
        )

    def _part_of(
        self, whole: Scenario, day: DayTrips, profile: DayProfile | None, network: Network
    ) -> Demand:
        """Spread the trips of the scenario `whole` over the period's slices, on its `network`.

        They follow the service if there is a `profile`, and otherwise `demand.shares`.
        """
        period = self._settings.period
        if profile:
            parts = _parts_by_service(day, whole.network, profile)
        else:
            parts = np.tile(shares_by_slice(self._settings), (len(day.trips.origin), 1))
        in_day = day.trips.per_hour * whole.settings.period.minutes / 60
        in_period = in_day * parts.sum(axis=1)
        number = _numbers_in(network.places, whole.network.places)
        origin, destination = number[day.trips.origin], number[day.trips.destination]
        trips = replace(day.trips, origin=origin, destination=destination)
        is_known = (origin >= 0) & (destination >= 0)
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
        shares = whole.demand.group_shares
        demand = Demand(tuple(slices), shares, left_out, estimated=True, in_period=total * share)
        warn_of_left_out(demand, self._findings, follows_service=profile is not None)
        return demand

    def _check_one_day(self, name: str) -> None:
        """Refuse periods whose parts of the day would not add up."""
        if any(period.demand.shares for period in self._sharing):
            raise InputError(
                f"Only some periods have demand.shares for {name}, so riders could be counted "
                "twice. Give shares to all of them, or to none."
            )
        if len({period.network.feed_key for period in self._sharing}) > 1:
            raise InputError(
                f"The periods read different feeds, dates or routes, so no one day's service can "
                f"spread {name}. Make those the same, or give each period demand.shares."
            )
        if not self._settings.network.feeds and len(self._study) == 1:
            raise InputError(
                f"{name} holds whole days, but it has no times, and tables "
                "for one period do not tell when the rest of the service runs. Set demand.shares "
                "to each slice's part of a day, or write [[periods]] for the whole day."
            )

    def _service_day(self, aside: Findings) -> ServiceDay:
        if self._settings.network.feeds:
            return ServiceDay.of_feed(self._service(), [each.period.span_s for each in self._study])
        networks = (self._network(period, self._span_s, aside)[0] for period in self._study)
        return ServiceDay.of_tables(list(zip(networks, self._study, strict=True)))

    def _service(self) -> FeedService:
        return study_service(self._settings, self._day_s, self._findings.aside())

    def _network(
        self, settings: Settings, span_s: tuple[int, int], aside: Findings
    ) -> tuple[Network, NetworkTables]:
        """Read the network for another period, or for the whole day.

        Its warnings go to `aside` and are dropped, since each period reports its own.
        """
        aside = replace(aside, kept=self._findings.kept)
        read = read_network(settings, table_sources(settings, self._frames), span_s, aside)
        aside.stop_on_problems()
        return read.network, read.tables

    def _whole_settings(self, *, all_service: bool) -> Settings:
        """Return settings with one slice that covers the periods. With `all_service`, it also
        covers the rest of a feed's day, up to 24 hours."""
        start_min, end_min = (seconds / 60 for seconds in self._span_s)
        if all_service and self._settings.network.gtfs:
            first_min, last_min = service_span_min(self._service())
            start_min = max(min(start_min, first_min), end_min - DAY_MIN)
            end_min = min(max(end_min, last_min), start_min + DAY_MIN)
        return self._settings.changing("demand", shares=()).changing(
            "period", start=format_clock(start_min), end=format_clock(end_min), slice_min=DAY_MIN
        )

    def _places(self, settings: Settings) -> Gazetteer:
        """Return the places of a network with the day's mean headways."""
        findings = self._findings
        network, tables = findings.aside().cached(
            ("day's network", self._source),
            lambda aside: self._network(settings, self._day_s, aside),
        )
        aliases = table_sources(settings, self._frames).get("aliases")
        return Gazetteer(network, tables.stops, settings.demand.places, aliases, findings)

    def _whole_day(self, totals: TotalRecords, settings: Settings) -> Scenario:
        """Build the scenario of the day's totals."""
        places, findings = self._places(settings), self._findings
        demand, network = build_margins(totals, places, None, settings, findings)
        check_against_capacity(totals.entries, demand, network, settings, findings)
        return Scenario(settings, network, demand)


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
    parts = profile.parts_towards(at_place, trips.origin, is_reached, trips.destination)
    boarded = profile.parts_towards(on_segment, day.segment, is_reached, trips.destination[day.row])
    for of_pair, of_boarding in zip(parts.T, boarded.T, strict=True):
        of_pair[day.row] = sum_by(day.row, of_boarding * day.share, len(parts))[day.row]
    return parts


def _numbers_in(places: Places, others: Places) -> Ints:
    """Return the number among `places` of each of the `others`, or -1 where it has none."""
    index = {key: i for i, key in enumerate(places.keys)}
    return np.array([index.get(key, -1) for key in others.keys], np.int32)
