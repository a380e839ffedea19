"""The planning question for one period: its network, its demand and its settings.

"Today" always means the baseline: the period as it was read, before any change was made to it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any, NamedTuple, Self

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.change import PlanEdit
from fleetline.model.demand import Demand, Trips
from fleetline.model.departures import Departures
from fleetline.model.messages import Weight
from fleetline.model.network import ANY_TIME, Line, Network
from fleetline.model.notes import Note, distinct, note, texts
from fleetline.model.observed import Observed
from fleetline.model.people import Areas
from fleetline.model.places import Places
from fleetline.model.plan import Plan, plan_as_given
from fleetline.model.routes import NewSegment, StopPair
from fleetline.model.service import Published
from fleetline.model.settings import Settings
from fleetline.model.spread import MeasuredSpread


class TodaysUse(NamedTuple):
    """What today's blocks take, which sets the default fleet and a budget's share of today."""

    # The vehicles that are out, by [line, minute]. The last row is for the feed's lines that
    # this period lacks.
    vehicles: Ints
    hours: float  # vehicle-hours in this period


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network, its demand and the settings, for one period."""

    settings: Settings
    network: Network
    demand: Demand
    notes: tuple[Note, ...] = ()
    folder: str = "."  # what the settings' paths are relative to
    sources: tuple[str, ...] = ()  # the files that were read, which results never replace
    observed: Observed | None = None
    measured_spread: MeasuredSpread | None = None
    areas: Areas | None = None  # of `people.file`
    aliases: tuple[tuple[str, str], ...] = ()  # the stop ids for each name that is not one
    name: str | None = None  # as given in [[periods]]
    changed_from: "Scenario | None" = None  # the baseline, once anything differs from it
    is_changed: bool = False  # whether changes were made, and not only a plan's trips put in
    proposed: frozenset[str] = frozenset()  # the short turns that Fleetline itself added
    published: Published | None = None  # the feed that it came from, which a day's periods share
    dropped: frozenset[str] = frozenset()  # the feed's lines that the scenario's tables lack
    todays_use: TodaysUse | None = None  # where there is a feed
    stated_vehicles: tuple[tuple[str, int], ...] = ()  # by line, in a plan that was given
    # What changes ask of lines: a line's id, "vehicles" or "headway_min", and the value.
    asked: tuple[tuple[str, str, float], ...] = ()
    plan_edits: tuple[PlanEdit, ...] = ()  # those that start in this period, or nearest to it
    proposal: tuple[str, ...] = ()  # the feeds whose trips run in place of today's, if any do
    new_segments: Mapping[StopPair, NewSegment] = field(default_factory=dict)  # that changes add
    agencies: tuple[str, ...] = ()  # the feed's, by name, with that of the most trips first

    @cached_property
    def departures(self) -> Departures:
        return Departures(self.network, self.settings.period)

    @property
    def baseline(self) -> "Scenario":
        """The period as it was read, which results are compared with."""
        return self.changed_from or self

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(texts(self.notes))

    @property
    def likely_mistakes(self) -> tuple[Note, ...]:
        return tuple(each for each in self.notes if each.weight is Weight.MISTAKE)

    def has_measured_spread(self, line: Line) -> bool:
        """Whether a line's `load_cv` is the one measured on it, or on the line it is part of."""
        full_line = line.part_of[0] if line.part_of else line.id
        if not self.measured_spread or full_line not in self.measured_spread.lines:
            return False
        todays_lines = self.baseline.network.lines
        return any(
            today.id == full_line and today.load_cv == line.load_cv for today in todays_lines
        )

    @cached_property
    def given_plan(self) -> Plan | None:
        """The lines' headways as given, after any changes. None unless every line has one."""
        return plan_as_given(self.network, self.settings)

    @cached_property
    def todays_plan(self) -> Plan | None:
        """The baseline's service. Lines that were added since are in it, and do not run. A feed's
        line whose trips were edited runs those trips."""
        if (plan := self.baseline.given_plan) is None:
            return None
        plan = plan.extended_to(self.network, self.settings)
        headway_min = plan.headway_min.copy()
        for i, line in enumerate(self.network.lines):
            if line.published and line.published.is_edited:
                headway_min[i] = line.published.headway_min
        return replace(plan, headway_min=headway_min)

    def with_slices_matched(self) -> Self:
        """Match each slice of the demand to the departures that run in it.

        Slices with the same trips and the same departures, both today and now, still share one
        `Trips`, so that they are assigned once.
        """
        if not any(line.published or line.span != ANY_TIME for line in self.network.lines):
            return self
        now, today = self.departures, self.baseline.departures
        todays = np.hstack((today.published, today.awaited))
        todays = np.broadcast_to(todays, (len(now.published), todays.shape[1]))
        departures = np.hstack((now.published, now.awaited, now.within_span, todays))
        rows = [row.tobytes() for row in departures]
        starts_min = self.settings.period.edges_min[:-1]
        copies: dict[tuple[Trips, int], Trips] = {}
        slices = []
        for demand_slice in self.demand.slices:
            part = rows.index(rows[starts_min.index(demand_slice.start_min)])
            trips = copies.setdefault((demand_slice.trips, part), replace(demand_slice.trips))
            slices.append(replace(demand_slice, trips=trips, part=part))
        return replace(self, demand=replace(self.demand, slices=tuple(slices)))

    def supply_key(self, plan: Plan) -> bytes:
        """Return a digest of all that a plan offers passengers, for reusing their assignment."""
        departures, parts = self.departures, range(len(self.departures.published))
        arrays = [*vars(self.network.segments).values(), plan.capacity, plan.limit]
        arrays += [of(plan, n) for of in (departures.boarded, departures.vehicles) for n in parts]
        arrays += [plan.headway_min, [each.part or 0 for each in self.demand.slices]]
        return blake2b(b"".join(np.asarray(array).tobytes() for array in arrays)).digest()

    def with_stops(self, new: Places) -> Self:
        """Return a copy with more stops. They come last, so today's places keep their numbers."""
        network = replace(self.network, places=self.network.places.followed_by(new))
        return replace(self, network=network)

    def with_places_of(self, changed: "Scenario") -> Self:
        """Return today's period with the stops that changes add, which have no service in it."""
        if len(changed.network.places) == len(self.network.places):
            return self
        return replace(self, network=replace(self.network, places=changed.network.places))

    def uncrowded(self) -> Self:
        return self.changing("assignment", crowding="none")

    def changing(self, section: str, **values: Any) -> Self:
        """Return a copy in which some of one section's settings differ."""
        return self.with_settings(
            **{section: getattr(self.settings, section).model_copy(update=values)}
        )

    def with_settings(self, **sections: Any) -> Self:
        """Return a copy with whole sections of the settings replaced, in the baseline too. No file
        is read again, so they may differ only in what reading does not use."""
        baseline = self.changed_from.with_settings(**sections) if self.changed_from else None
        settings = self.settings.model_copy(update=sections)
        return replace(self, settings=settings, changed_from=baseline)

    def as_adjusted(self) -> Self:
        """Return a copy that is marked as having trips that were adjusted to counts."""
        marked = replace(self, demand=replace(self.demand, estimated=True))
        return marked.changing("demand", adjusted=True).with_notes(note("demand-adjusted"))

    def with_notes(self, *notes: Note) -> Self:
        """Return a copy that also has these notes, each once."""
        return replace(self, notes=distinct((*self.notes, *notes)))

    def __repr__(self) -> str:
        period = self.settings.period
        return (
            f"<Scenario: {len(self.network.lines):,} lines, {self.demand.trips:,.0f} trips, "
            f"{period.start} to {period.end}>"
        )
