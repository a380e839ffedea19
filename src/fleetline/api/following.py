"""Turn plans into timetables, and follow passengers through them (schedule-based assignment)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from fleetline.errors import InputError
from fleetline.model.demand import Slice, Trips
from fleetline.model.followed import Followed
from fleetline.model.impacts import Journeys
from fleetline.model.notes import note
from fleetline.model.outcome import Solution
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.study import Study
from fleetline.model.timetable import Timetable
from fleetline.passengers.strategies.thread_pool import usable_threads
from fleetline.passengers.timetable.follow import follow
from fleetline.planning.explain import with_journeys
from fleetline.service.finishing import make_service
from fleetline.service.merged_network import (
    merged_demand,
    merged_timetable,
    place_numbers,
    with_rules_of,
)
from fleetline.service.offsets import coordinate_offsets
from fleetline.service.scheduler import Scheduler
from fleetline.service.trip_limits import trip_limits


def check_one_feed(study: Study) -> None:
    """Raise `InputError` unless all periods share one feed and date, as one timetable requires."""
    if len(study.split_by_feed()) > 1:
        raise InputError("The periods use different feeds or dates. Take them one at a time.")


def service_from_tables(solutions: Sequence[Solution], progress: Progress) -> Service:
    """Time the trips of some periods' solutions on a network from tables.

    Its vehicles are counted as round trip over headway, so it has no service until passengers are
    followed or a feed is exported.
    """
    progress("Making the timetable")
    outcomes = [solution.outcome for solution in solutions]
    scheduler = Scheduler([outcome.scenario for outcome in outcomes])
    changes = scheduler.retimings([outcome.plan for outcome in outcomes])
    if outcomes[0].scenario.settings.timetable.coordinate:
        changes = coordinate_offsets(scheduler, changes, outcomes, progress)
    service = make_service(scheduler, changes)
    if service.vehicles <= (planned := max(outcome.resources.vehicles for outcome in outcomes)):
        return service
    more = note("timetable-takes-more-vehicles", vehicles=service.vehicles, planned=planned)
    return replace(service, notes=[*service.notes, more])


def _todays_service(study: Study, held: Service | None) -> Service | None:
    """Return today's service, or None if some line has no headway. `held` is reused if given.

    The service is the published feed, with evenly spaced trips for lines that the feed lacks or
    that were edited.
    """
    baselines = study.baseline.periods
    plans = [period.given_plan for period in baselines]
    if not all(plans):
        return None
    if held:
        return held
    scheduler = Scheduler(baselines)
    return make_service(scheduler, scheduler.retimings(plans))


class Follower:
    """Follows a study's passengers through today's timetable, a plan's, or a given feed's.

    A whole day is followed in one go, since a vehicle that fills up in one period is still full in
    the next.
    """

    def __init__(
        self,
        study: Study,
        progress: Progress,
        *,
        compared: bool,
        todays_service: Service | None = None,
    ) -> None:
        """Follow today's passengers at once, so that too large a job is refused before any search.

        If a feed is to be `compared` with another timetable, journey times are kept for each
        origin-destination pair. `todays_service` is made here unless a result already holds it.
        """
        check_one_feed(study)
        self._periods = study.periods
        self._progress = progress
        self._by_pair = compared and study.periods[0].published is not None
        self.todays_service = _todays_service(study, todays_service)
        self.today = self._follow_today()
        # Only a feed's vehicles are counted from these trips, so only its solutions hold them.
        self.counted_today = self.todays_service if study.periods[0].published else None

    def _follow_today(self, *, with_changed_demand: bool = False) -> Followed | None:
        """Follow passengers through today's timetable, if there is one.

        Stops that changes add are added to it too, so that its figures by stop line up with the
        changed service's.
        """
        if not (service := self.todays_service):
            return None
        periods = [period.baseline.with_places_of(period) for period in self._periods]
        if with_changed_demand:
            periods = [
                replace(p, demand=new.demand) for p, new in zip(periods, self._periods, strict=True)
            ]
        timetable = service.continued
        for places in (period.network.places for period in periods):
            timetable = timetable.with_stops_of(places)
        return self._through(periods, timetable, [period.given_plan for period in periods])

    def follow_plan(self, solutions: Sequence[Solution]) -> tuple[Followed, Service]:
        """Follow passengers through the solutions' service, and return both."""
        periods = [solution.outcome.scenario for solution in solutions]
        service = solutions[0].service or service_from_tables(solutions, self._progress)
        if self.today and all(map(_runs_as_published, solutions)):
            followed = self.today
        else:
            plans = [solution.outcome.plan for solution in solutions]
            followed = self._through(periods, service.continued, plans)
        notes = [*service.notes, *followed.notes]
        if not periods[0].published and periods[0].settings.timetable.coordinate and self.today:
            notes.append(note("today-not-coordinated"))
        return replace(followed, notes=notes), service

    def with_followed_impacts(
        self, solutions: Sequence[Solution], followed: Followed
    ) -> Iterator[Solution]:
        """Yield the solutions. On a feed, their winners and losers now come from followed
        journeys."""
        first_piece, today = 0, self.today
        if self._by_pair and any(period.demand.has_assumed_trips for period in self._periods):
            # Journeys that changes add need a time today too, to be compared with.
            today = self._follow_today(with_changed_demand=True)
        for solution in solutions:
            scenario = solution.outcome.scenario
            if solution.today and today and self._by_pair:
                was, now = (
                    _journeys(service, scenario, first_piece) for service in (today, followed)
                )
                solution = with_journeys(
                    solution, {trips: (was[trips], now[trips]) for trips in now}
                )
            first_piece += len(scenario.demand.pieces)
            yield solution

    def follow_feed(self, feed: Timetable, todays: Timetable | None) -> Followed:
        """Follow passengers through a given feed, which must share stops with the scenario. Its
        rules for transfers replace those of `todays`, the scenario's feed."""
        networks = [period.network for period in self._periods]
        if todays:
            networks = [with_rules_of(feed, network, todays) for network in networks]
        known = {network.places.id[s] for network in networks for s in network.served_stops}
        in_feed = {feed.places.id[s] for calls in feed.calls for s in calls.stops.tolist()}
        if not known & in_feed:
            raise InputError(
                f"The given timetable has none of the scenario's stops: it has {min(in_feed)!r} "
                f"where that has {min(known)!r}. Give a feed with the same stop ids."
            )
        followed = self._through(
            self._periods, merged_timetable(networks, feed), [p.given_plan for p in self._periods]
        )
        if (new := in_feed - known) and networks[0].zoned:
            stops = feed.places.names_at(feed.places.index[stop] for stop in new)
            unreached = note("new-stops-unconnected", stops=stops, count=len(new))
            return replace(followed, notes=[*followed.notes, unreached])
        return followed

    def _through(
        self, periods: Sequence[Scenario], timetable: Timetable, plans: Sequence[Plan | None]
    ) -> Followed:
        """Follow the periods' demand through a timetable, with the load limits of the `plans`."""
        settings = periods[0].settings
        slices, cohorts = merged_demand(periods, timetable.places)
        limit, notes = trip_limits(periods, timetable, plans)
        threads = usable_threads(settings.run.threads)
        followed = follow(
            timetable,
            limit,
            slices,
            cohorts,
            settings,
            threads,
            self._progress,
            by_pair=self._by_pair,
        )
        return replace(followed, notes=[*notes, *followed.notes])


def _runs_as_published(solution: Solution) -> bool:
    """Whether both today and a solution have the feed's own trips, with the same passengers and
    limits."""
    scenario, plan = solution.outcome.scenario, solution.outcome.plan
    if not (solution.service and solution.service.is_as_published) or scenario.is_changed:
        return False
    today = scenario.given_plan
    return (
        today is not None
        and np.array_equal(plan.headway_min, today.headway_min)
        and np.array_equal(plan.limit, today.limit)
    )


def _journeys(followed: Followed, period: Scenario, first_piece: int) -> dict[Trips, Journeys]:
    """Return the mean followed journey of each origin-destination pair in one period.

    `first_piece` is the index of the period's first piece of a slice among all that were followed.
    """
    assert followed.journeys
    pairs_of, minutes, made = followed.journeys
    at = place_numbers(period.network.places, followed.timetable.places)
    pieces: dict[Trips, list[tuple[int, Slice]]] = defaultdict(list)
    numbers = count(first_piece)
    for time_slice in period.demand.slices:
        pieces[time_slice.trips] += [(next(numbers), piece) for piece in time_slice.pieces]
    found = {}
    for trips, numbered in pieces.items():
        pairs = pairs_of(replace(trips, origin=at[trips.origin], destination=at[trips.destination]))
        rows = [number for number, _ in numbered]
        leaving = np.array([piece.trips.per_hour * piece.minutes for _, piece in numbered])
        shares = made[rows].take(pairs, axis=1) * leaving
        with_journey = shares.sum(axis=0)
        found[trips] = Journeys(
            (minutes[rows].take(pairs, axis=1) * shares).sum(axis=0)
            / np.where(with_journey > 0, with_journey, 1),
            with_journey / np.where(leaving.any(axis=0), leaving.sum(axis=0), 1),
        )
    return found
