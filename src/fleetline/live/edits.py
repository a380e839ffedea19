"""What a planner has done on the live page, and the changes that a scenario file would have for it.

The page has one field for each thing, so a new value in a field replaces the one before. The
changes come in an order in which they can be made: what was drawn on the map, then short turns,
closed stops, demand and spans, then bands and a plan's edits, the grid's cells, and last the cuts.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from fleetline.model.change import Change, PlanEdit
from fleetline.model.network import NO_SERVICE, NOT_RUN, Line
from fleetline.model.outcome import Outcome
from fleetline.model.plan import headway_for, vehicles_for
from fleetline.model.settings import Budget
from fleetline.model.study import Study
from fleetline.service.changes.patterns import short_turn

_ORDER = ("add_line", "close_stop", "scale_demand", "line")


class LinePeriod(NamedTuple):
    """One line in one period. The period has no name unless the study is a day."""

    line: str
    period: str | None


def cells_of(study: Study) -> dict[LinePeriod, Line]:
    """Return the cells that can be given a service, in the order of their periods."""
    return {
        LinePeriod(line.id, period.name): line
        for period in study.periods
        for line in period.network.lines
        if line.span != NO_SERVICE
    }


@dataclass(frozen=True)
class PageEdits:
    """In its methods, `base` is the study with the changes `before_cells` made, and no cell's."""

    drawn: tuple[Change, ...] = ()  # new stops, routes and lines, and journeys, in their order
    network: tuple[Change, ...] = ()  # short turns, closed stops, scaled demand and spans
    bands: tuple[Change, ...] = ()  # the planner's own edits of trips
    planned: tuple[PlanEdit, ...] = ()  # the edits of a plan that was made on the timetable
    cells: Mapping[LinePeriod, Mapping[str, Any]] = field(default_factory=dict)  # keys of a change
    cut: frozenset[LinePeriod] = frozenset()
    fleet: int | None = None
    limit: float | None = None
    budget: Budget | None = None
    proposed: frozenset[LinePeriod] = frozenset()  # the short turns that planning added
    may_spend: bool = False  # whether a plan may use the hours that the planner has saved
    # Those savings are counted from these hours. They are the scenario's at first, and later the
    # last plan's plus any savings that it did not spend.
    hours_before_savings: float | None = None

    @property
    def before_cells(self) -> tuple[Change, ...]:
        """The changes that are made before those of the grid's cells."""
        return *self.drawn, *self.network, *self.bands, *(edit.change for edit in self.planned)

    def named_by(self, kind: str) -> list[Any]:
        """List what the network's changes of one kind name, such as the stops that are closed."""
        return [getattr(change, kind) for change in self.network if change.kind == kind]

    def span_of(self, line: str) -> dict[str, Any]:
        """Return the `first` and the `last` that the page has given a line."""
        spans = (change for change in self.network if change.line == line)
        return {end: getattr(span, end) for span in spans for end in ("first", "last")}

    def cell_changes(self, base: Study) -> tuple[Change, ...]:
        """Return a change for each line's periods that have the same values.

        A cell that a new span leaves with no trips is passed over, but its values are kept in
        case the span is widened again.
        """
        values: dict[Change, list[str | None]] = defaultdict(list)
        cuts: dict[Change, list[str | None]] = defaultdict(list)
        periods_of = defaultdict(list)
        for cell in sorted(cells_of(base), key=lambda cell: cell.line):
            periods_of[cell.line].append(cell.period)
            if cell in self.cut:
                cuts[Change(remove_line=cell.line)].append(cell.period)
            elif cell in self.cells:
                values[Change(line=cell.line, **self.cells[cell])].append(cell.period)
        return tuple(
            in_periods(change, periods, periods_of[change.line or change.remove_line or ""])
            for change, periods in (values | cuts).items()
        )

    def as_planned(self, outcomes: Sequence[Outcome], base: Study, decimals: int) -> Self:
        """Take in a plan that was made from these edits. A headway that a number of vehicles cannot
        stand for is rounded up to some `decimals`."""
        planned = tuple(edit for outcome in outcomes for edit in outcome.scenario.plan_edits)
        edits = replace(self, planned=planned)
        unedited = cells_of(base)
        dropped = []
        for outcome in outcomes:
            scenario, plan = outcome.scenario, outcome.plan
            types = dict(enumerate(kind.name for kind in scenario.settings.vehicle_types))
            for i, line in enumerate(scenario.network.lines):
                cell = LinePeriod(line.id, scenario.name)
                if line.id in scenario.proposed and line.part_of:
                    turn = short_turn(scenario.network, line.id, *line.part_of)
                    edits = edits.adding(in_periods(turn, [cell.period], base.names or [None]))
                    edits = replace(edits, proposed=edits.proposed | {cell})
                headway_min = float(plan.headway_min[i])
                if headway_min == NOT_RUN:
                    if line.headway_min != NOT_RUN:
                        dropped.append(cell)
                    continue
                if headway_min != line.headway_min:
                    edits = edits.with_values(cell, headway_min=None, vehicles=None)
                    if cell not in unedited or headway_min != unedited[cell].headway_min:
                        edits = edits.with_values(cell, **_as_values(line, headway_min, decimals))
                type_name = types.get(int(plan.vehicle_type[i]), line.vehicle_type)
                if type_name != line.vehicle_type:
                    edits = edits.with_values(cell, vehicle_type=type_name, limit=None)
        return edits.cutting(dropped, base)

    def cutting(self, cells: Iterable[LinePeriod], base: Study) -> Self:
        """Cut some cells. A line that was added on the page and is now cut in all of its
        periods is removed from the edits, unless another short turn runs along it."""
        cut = self.cut | {*cells}
        kept = {cell.line for cell in (*cells_of(base), *self.proposed) if cell not in cut}
        added = {change.add_line for change in (*self.drawn, *self.network) if change.add_line}
        gone = added - kept - {change.along for change in self.network}
        return replace(
            self.without(lambda change: bool({change.add_line, change.line} & gone)),
            drawn=tuple(c for c in self.drawn if not {c.add_line, c.line} & gone),
            cells={cell: values for cell, values in self.cells.items() if cell.line not in gone},
            cut=frozenset(cell for cell in cut if cell.line not in gone),
            proposed=frozenset(cell for cell in self.proposed if cell.line not in gone),
        )

    def with_values(self, cell: LinePeriod, **values: Any) -> Self:
        """Merge some values into those of a cell, and check them. None clears a value."""
        cells = dict(self.cells)
        both = {**cells.pop(cell, {}), **values}
        if given := {key: value for key, value in both.items() if value is not None}:
            change = Change(line=cell.line, **given)
            cells[cell] = {key: getattr(change, key) for key in given}
        return replace(self, cells=cells)

    def adding(self, *changes: Change) -> Self:
        distinct = dict.fromkeys((*self.network, *changes))
        return replace(self, network=tuple(sorted(distinct, key=lambda c: _ORDER.index(c.kind))))

    def without(self, is_dropped: Callable[[Change], bool]) -> Self:
        return replace(self, network=tuple(c for c in self.network if not is_dropped(c)))


def in_periods(
    change: Change, periods: Sequence[str | None], every: Sequence[str | None]
) -> Change:
    """Confine a change to some periods, unless they are all in which it could hold."""
    if list(periods) == list(every):
        return change
    return change.model_copy(update={"periods": tuple(periods)})


def _as_values(line: Line, headway_min: float, decimals: int) -> dict[str, float]:
    """Give a planned headway as a planner would write it: as a number of vehicles, or rounded.

    It is rounded up, since a shorter headway could need another vehicle.
    """
    rounded = math.ceil(headway_min * 10**decimals - 1e-6) / 10**decimals
    vehicles = vehicles_for(line.round_trip_min, headway_min)
    has_own_vehicles = not (line.published or line.return_line)
    if rounded != headway_min and has_own_vehicles and headway_for(line, vehicles) == headway_min:
        return {"vehicles": vehicles}
    return {"headway_min": rounded}
