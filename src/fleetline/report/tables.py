"""Build a result's tables of lines, segments, legs, days, impacts and fit."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.clock import format_clock
from fleetline.model.impacts import IMPACTS
from fleetline.model.network import NOT_RUN, Network
from fleetline.model.observed import Observed
from fleetline.model.outcome import Outcome, Solution
from fleetline.model.plan import Plan, empty_returns, round_trips_min
from fleetline.model.resources import Resources
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.settings import Settings
from fleetline.model.study import Study
from fleetline.model.text import amount, counted
from fleetline.report.bands import headways_in, starts_in
from fleetline.report.figures import HALF_A_PERSON, REVENUE_TOTALS, TRIP_TOTALS, totals_of
from fleetline.report.fit import counted_service, fit_table
from fleetline.report.loads import Services, peaks

_SHORT_TURN_COLUMNS = ("along", "from", "to")
# These figures of a line have a twin that starts with `today_`.
_COMPARED = {
    "vehicles": pl.Int64,
    **dict.fromkeys(("headway_min", "peak_load", "unserved", "vehicle_hours"), pl.Float64),
    **dict.fromkeys(("boardings", "departures", "over_limit"), pl.Float64),
    **dict.fromkeys(("first", "last"), pl.String),
}
# The released columns of `lines.csv` keep their places.
_LINE_COLUMNS = (
    *("line", "name", "vehicles", "headway_min", "vehicle_type", "round_trip_min", "empty_min"),
    *("capacity", "limit", "peak_load", "busiest_from", "busiest_to", "busiest_time", "boardings"),
    *("unserved", "lost_revenue", "held_by", "gain_per_vehicle", "today_vehicles"),
    *("today_headway_min", "today_peak_load", "today_unserved", "vehicle_km", "vehicle_hours"),
    *("running_hours", "departures", "first", "last", *_SHORT_TURN_COLUMNS, "boardings_per_hour"),
    *("today_vehicle_hours", "today_boardings", "today_departures", "today_first", "today_last"),
    *("load_cv", "over_limit", "today_over_limit", "service", "today_service", "changes"),
    *REVENUE_TOTALS,
)


class PeriodService(NamedTuple):
    """What a passenger would call a line's service in one period."""

    headways_min: tuple[float, ...]  # in order of time; none if its trips are few or uneven
    departures: float | None  # in both directions

    @property
    def headway_min(self) -> float | None:
        """Its headway, if it has just one."""
        return self.headways_min[0] if len(self.headways_min) == 1 else None

    @property
    def text(self) -> str | None:
        """The grid's cell, or None if the line does not run."""
        headways = self.headways_min
        if len(headways) > 2:  # A longer list would not fit a cell. The line's page has it.
            return f"{amount(min(headways))} to {amount(max(headways))}"
        if headways:
            return ", then ".join(map(amount, headways))
        return counted(self.departures, "trip") if self.departures else None


class Tables:
    """The tables of one period's solution. Each is built when it is first used."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.scenario = solution.outcome.scenario
        self._outcome = solution.outcome
        self._network = self.scenario.network
        self._demand = self.scenario.demand
        self._stops = pl.Series(self._network.places.id, dtype=pl.String)
        self.services = Services(solution)

    @cached_property
    def segment_ids(self) -> pl.DataFrame:
        """The line, pattern and two stops of each segment."""
        segments, patterns = self._network.segments, self._network.patterns
        return pl.DataFrame(
            {
                "line": pl.Series([line.id for line in self._network.lines]).gather(segments.line),
                "pattern": pl.Series([p.id for p in patterns]).gather(segments.pattern),
                "from": self._stops.gather(segments.from_stop),
                "to": self._stops.gather(segments.to_stop),
            }
        )

    def _when(self, slices: Ints) -> dict[str, pl.Series]:
        """Return the time of each given slice, and its date too if the demand has several."""
        every = self._demand.slices
        columns = {"time": pl.Series([format_clock(time_slice.start_min) for time_slice in every])}
        if len(self._demand.dates) > 1:
            columns = {"date": pl.Series([time_slice.date for time_slice in every]), **columns}
        return {name: values.gather(slices) for name, values in columns.items()}

    @cached_property
    def _period_services(self) -> tuple[list[PeriodService], list[PeriodService]]:
        """Each line's service today and in the result, which is what the grid's cells say."""
        solution, outcome = self.solution, self._outcome
        now = _period_services(outcome, solution.service)
        today = []
        if solution.todays_outcome:
            today = _period_services(solution.todays_outcome, solution.todays_service)
        if solution.service and solution.todays_service:
            # Changes in other periods can make the same trips part of another band.
            span_s = outcome.scenario.settings.period.span_s
            was, starts_s = (
                starts_in(service.bands, span_s)
                for service in (solution.todays_service, solution.service)
            )
            for i, (line, todays) in enumerate(zip(self._network.lines, today, strict=False)):
                if was.get(line.id) == starts_s.get(line.id):
                    now[i] = now[i]._replace(headways_min=todays.headways_min)
        # Added lines come last, and have no service today.
        return today + [PeriodService((), None)] * (len(now) - len(today)), now

    @cached_property
    def cells(self) -> pl.DataFrame:
        """Each line's cell of the grid as `service`, with `headway_min` if the cell is one headway,
        and `is_uneven` if it is a count of trips. Each has a twin that starts with `today_`."""
        columns = []
        for prefix, services in zip(("today_", ""), self._period_services, strict=True):
            uneven = [bool(each.departures) and not each.headways_min for each in services]
            columns += [
                pl.Series(f"{prefix}service", [each.text for each in services], pl.String),
                pl.Series(f"{prefix}headway_min", [s.headway_min for s in services], pl.Float64),
                pl.Series(f"{prefix}is_uneven", uneven, pl.Boolean),
            ]
        return pl.DataFrame(columns)

    @cached_property
    def lines(self) -> pl.DataFrame:
        """Each line's service, peak load and refusals, beside today's."""
        solution, outcome = self.solution, self._outcome
        lines, segments = self._network.lines, self._network.segments
        plan = outcome.plan
        peak, busiest_slice, busiest = self.peaks
        columns = {
            **_compared_columns(outcome, peak),
            **plan_columns(outcome.scenario, plan, outcome.resources),
            **_todays_columns(solution.todays_outcome, len(lines)).to_dict(),
            **self.cells.select("service", "today_service").to_dict(),
            "round_trip_min": round_trips_min(self._network, plan.headway_min),
            "empty_min": pl.Series([line.empty_min for line in lines], dtype=pl.Float64)
            + pl.Series(empty_returns(self._network, plan.headway_min)[0]),
            "capacity": plan.capacity,
            "limit": plan.limit,
            "busiest_from": self._stops.gather(segments.from_stop[busiest]),
            "busiest_to": self._stops.gather(segments.to_stop[busiest]),
            "busiest_time": self._when(busiest_slice)["time"],
            "lost_revenue": outcome.lost_revenue.sum(axis=0),
            "held_by": solution.held_by,
            "gain_per_vehicle": pl.Series(solution.gain, nan_to_null=True),
            "vehicle_km": outcome.resources.lines.vehicle_km,
            "running_hours": outcome.resources.lines.running_hours,
            "load_cv": pl.Series([line.load_cv for line in lines], dtype=pl.Float64),
            **dict.fromkeys(REVENUE_TOTALS, pl.Series([None] * len(lines), dtype=pl.Float64)),
        }
        if service := solution.service:
            numbers = [service.timetable.lines.index(line.id) for line in lines]
            counted = service.revenue_service(self.scenario.settings.period.span_s)
            columns |= {
                key: each[numbers] for key, each in zip(REVENUE_TOTALS, counted, strict=True)
            }
        return pl.DataFrame(columns).with_columns(boardings_per_hour()).select(_LINE_COLUMNS)

    @cached_property
    def impacts(self) -> pl.DataFrame:
        """Winners and losers by origin, line and group, less the origins with no trips."""
        return self.impacts_with_times.filter(pl.col("by") != "time").drop("period", "end")

    @cached_property
    def impacts_with_times(self) -> pl.DataFrame:
        """`impacts` with a `period` column, and with a row for each slice in which journeys start.

        In such a row, `id` is the slice's start time and `end` its end time.
        """
        impacts, network = self.solution.impacts, self._network
        if not impacts:
            return pl.DataFrame(
                schema=dict.fromkeys(("by", "id", "name"), pl.String)
                | dict.fromkeys((*IMPACTS, "riders_change"), pl.Float64)
                | dict.fromkeys(("period", "end"), pl.String)
            )
        groups = [group.name for group in self.scenario.settings.fare_groups]
        slices = self._demand.slices
        one_day = slices[: len(slices) // len(self._demand.dates)]
        ends = {format_clock(s.start_min): format_clock(s.start_min + s.minutes) for s in one_day}
        kinds = {
            "origin": (network.places.id, network.places.public_name, impacts.by_origin),
            "line": ([line.id for line in network.lines], network.public_names, impacts.by_line),
            "group": (groups, groups, impacts.by_group),
            "time": (list(ends), [" to ".join(times) for times in ends.items()], impacts.by_time),
        }
        frames = (
            pl.DataFrame(
                {"by": by, "id": ids, "name": names, **dict(zip(IMPACTS, rows, strict=True))}
            ).with_columns(riders_change=impacts.riders_by[by])
            for by, (ids, names, rows) in kinds.items()
        )
        rows = pl.concat(frames).filter((pl.col("by") != "origin") | (pl.col("trips") > 0))
        return rows.with_columns(
            period=pl.lit(self.scenario.name, pl.String),
            end=pl.when(by="time").then(pl.col("id").replace(ends)),
        )

    @cached_property
    def segments(self) -> pl.DataFrame:
        """The flow, loads and refusals on each segment, in each slice."""
        loads = self.services.now
        slices, count = loads.wanted.shape
        return pl.DataFrame(
            {
                **self._when(np.repeat(np.arange(slices), count)),
                **pl.concat([self.segment_ids] * slices).to_dict(),
                "flow_per_hour": np.concatenate([flows.segment for flows in self._outcome.flows]),
                "load_wanted": loads.wanted.ravel(),
                "load_carried": loads.carried.ravel(),
                "limit": np.tile(loads.limit, slices),
                "unserved": loads.unserved.ravel(),
            }
        )

    @cached_property
    def legs(self) -> pl.DataFrame:
        """Trips and refusals by slice, pattern, boarding stop, alighting stop and group."""
        outcome, demand, ids = self._outcome, self._demand, self.segment_ids
        groups = pl.Series([group.name for group in self.scenario.settings.fare_groups])
        parts = []
        for i, (flows, refusals) in enumerate(zip(outcome.flows, outcome.refusals, strict=True)):
            trips = demand.by_group(flows.legs.per_hour) * (demand.slices[i].minutes / 60)
            cells = np.flatnonzero(trips.T > 0)
            leg, group = np.divmod(cells.astype(np.uint32), np.uint32(len(groups)))
            first, last = pl.Series(flows.legs.first[leg]), flows.legs.last[leg]
            when = self._when(np.array([i]))
            columns: dict[str, Any] = {
                **{name: at.new_from_index(0, len(leg)) for name, at in when.items()},
                **{name: ids[name].gather(first) for name in ("line", "pattern", "from")},
                "to": ids["to"].gather(last),
                "group": groups.gather(group),
                "trips": trips.T.ravel()[cells],
                "unserved": (trips * refusals.share).T.ravel()[cells],
            }
            parts.append(pl.DataFrame(columns))
        return pl.concat(parts)

    @cached_property
    def fit(self) -> pl.DataFrame:
        """Today's modelled passengers beside each count. It has no rows if nothing was observed."""
        if (today := counted_service(self.solution)) and (observed := today.scenario.observed):
            return fit_table(observed, observed.modelled(today.flows, today.hours))
        return fit_table(Observed.of([], np.zeros(0), []), np.zeros(0))

    @cached_property
    def peaks(self) -> tuple[Floats, Ints, Ints]:
        return peaks(self._outcome)

    @cached_property
    def days(self) -> pl.DataFrame:
        """The summary's figures on each day of demand, beside today's."""
        columns = {"date": pl.Series(self._demand.dates, dtype=pl.Date)}
        for prefix, outcome in (("", self._outcome), ("today_", self.solution.today)):
            if outcome:
                rows = pl.DataFrame([totals_of(day) for day in _on_each_day(outcome)])
                columns |= {prefix + series.name: series for series in rows}
        last = [name for name in columns if name.removeprefix("today_") in TRIP_TOTALS]
        return pl.DataFrame(columns).select(pl.exclude(last), *last)


def with_names(table: pl.DataFrame, networks: Sequence[Network]) -> pl.DataFrame:
    """Append a column of public names for each column of line ids or stop ids."""
    lines, stops = dict[str, str](), dict[str, str]()
    for network in networks:
        lines |= zip((line.id for line in network.lines), network.public_names, strict=True)
        stops |= {stop: network.places.public_name[i] for stop, i in network.places.index.items()}
    names = {"line": lines} | dict.fromkeys(
        ("stop", "from", "to", "busiest_from", "busiest_to"), stops
    )
    return table.with_columns(
        pl.col(column).replace(names[column]).alias(f"{column}_name")
        for column, kind in table.schema.items()
        if column in names and kind == pl.String and f"{column}_name" not in table.columns
    )


def plan_columns(scenario: Scenario, plan: Plan, resources: Resources) -> dict[str, Any]:
    """Return the columns of `lines.csv` from which a plan can be read back."""
    lines = scenario.network.lines
    types = {i: kind.name for i, kind in enumerate(scenario.settings.vehicle_types)}
    type_names = [types.get(i) for i in plan.vehicle_type.tolist()]
    turns = [line.part_of or (None, None, None) for line in lines]
    turn_schema = dict.fromkeys(_SHORT_TURN_COLUMNS, pl.String)
    return {
        "line": [line.id for line in lines],
        "name": [line.name for line in lines],
        "vehicles": resources.lines.vehicles.astype(np.int64),
        "headway_min": _headways(plan),
        "vehicle_type": pl.Series(type_names, dtype=pl.String),
        **pl.DataFrame(turns, turn_schema, orient="row").to_dict(),
        "changes": pl.Series([_edits_of(line.id, scenario) for line in lines], dtype=pl.String),
    }


def _edits_of(line: str, scenario: Scenario) -> str | None:
    """Write the edits of a line's trips that belong in a period's row, as a JSON list."""
    given = [change.given for of_line, change in scenario.plan_edits if of_line == line]
    return json.dumps(given, ensure_ascii=False) if given else None


def _period_services(outcome: Outcome, service: Service | None) -> list[PeriodService]:
    """Describe each line by the bands of a feed's service, or else by its headway in the tables."""
    lines = outcome.scenario.network.lines
    if service:
        by_line = headways_in(service.bands, outcome.scenario.settings.period.span_s)
        headways = [by_line.get(line.id, ()) for line in lines]
    else:
        headways = [(h,) if h < NOT_RUN else () for h in outcome.plan.headway_min.tolist()]
    rows = zip(headways, outcome.resources.lines.departures.tolist(), strict=True)
    return [PeriodService(minutes if trips else (), trips) for minutes, trips in rows]


def _on_each_day(outcome: Outcome) -> Iterator[Outcome]:
    """Yield the outcome for each day of demand, by giving the other days' slices no weight."""
    demand = outcome.scenario.demand
    for date in demand.dates:
        hours = [s.minutes / 60 if s.date == date else 0.0 for s in demand.slices]
        yield replace(outcome, hours=hours)


def _clocks(times_s: Floats) -> pl.Series:
    clocks = [None if np.isnan(at_s) else format_clock(at_s // 60) for at_s in times_s.tolist()]
    return pl.Series(clocks, dtype=pl.String)


def _headways(plan: Plan) -> pl.Series:
    """Return each line's headway, or null if the line does not run."""
    return pl.Series(np.where(plan.running, plan.headway_min, np.nan), nan_to_null=True)


def boardings_per_hour(prefix: str = "") -> pl.Expr:
    """Divide the boardings by the vehicle-hours, or give null where there are no hours."""
    hours = pl.col(f"{prefix}vehicle_hours")
    ratio = pl.when(hours > 0).then(pl.col(f"{prefix}boardings") / hours)
    return ratio.alias(f"{prefix}boardings_per_hour")


def passes_a_limit(settings: Settings) -> list[pl.Expr]:
    """Return the columns, such as `unserved_is_high`, that mark a line's figures as high."""
    standard = pl.lit(settings.fleet.max_over_limit, pl.Float64)
    marks = {
        "peak_load": pl.col("peak_load") > pl.col("limit") + 1e-6,
        "over_limit": (pl.col("over_limit") > standard + 1e-9).fill_null(False),
        "unserved": pl.col("unserved") >= HALF_A_PERSON,
    }
    return [is_high.alias(f"{key}_is_high") for key, is_high in marks.items()]


def _compared_columns(outcome: Outcome, peak_load: Floats) -> dict[str, Any]:
    network, resources = outcome.scenario.network, outcome.resources.lines
    boardings = outcome.total(lambda flows, _: flows.boarding)
    return {
        "vehicles": resources.vehicles,
        "headway_min": _headways(outcome.plan),
        "peak_load": peak_load,
        "unserved": outcome.unserved.sum(axis=0),
        "vehicle_hours": resources.vehicle_hours,
        "boardings": sum_by(network.segments.line, boardings, len(network.lines)),
        "departures": resources.departures,
        "over_limit": pl.Series(outcome.over_limit, nan_to_null=True),
        "first": _clocks(resources.first_s),
        "last": _clocks(resources.last_s),
    }


def _todays_columns(today: Outcome | None, lines: int) -> pl.DataFrame:
    """Return today's figures for each line. Added lines come last, and have no service today."""
    table = pl.DataFrame(_compared_columns(today, peaks(today)[0]) if today else None, _COMPARED)
    counts = pl.exclude("headway_min", "first", "last", "over_limit")
    others = table.clear(lines - len(table)).with_columns(counts.fill_null(0) if today else [])
    return pl.concat([table, others]).select(pl.all().name.prefix("today_"))


def stacked(study: Study, frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Put the periods' tables one below the other. A day's get a first column, `period`."""
    if study.is_day:
        return stacked_by("period", dict(zip(study.names, frames, strict=True)))
    return pl.concat(frames, how="diagonal_relaxed")


def stacked_by(column: str, frames: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Put tables one below the other, with their names in a first column."""
    named = (
        frame.select(pl.Series(column, [name] * len(frame), pl.String), pl.all())
        for name, frame in frames.items()
    )
    return pl.concat(named, how="diagonal_relaxed")
