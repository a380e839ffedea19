"""Tell when and where the riders of a mean day's totals travel, from the trips that they count."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from fleetline.demand.counts.by_line import on_the_line
from fleetline.demand.counts.fitting import (
    CountGroup,
    StopSequence,
    at_their_termini,
    estimate_trips,
    sequence_of,
)
from fleetline.demand.counts.sample import Run, Sample, scheduled_trips
from fleetline.demand.counts.totals import SERVICE_DAY_MIN, report_unknown_lines, stop_weights
from fleetline.demand.doubts import warn_of_uncounted_lines
from fleetline.demand.names import idle_labels, line_numbers
from fleetline.demand.places import Directory, Gazetteer
from fleetline.demand.records import ON_LINE, Records, records_frame
from fleetline.errors import InputError
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.tables.table import Table
from fleetline.model.clock import DAY_MIN
from fleetline.model.network import ANY_LINE
from fleetline.model.notes import note
from fleetline.model.settings import Settings

_TIMES = {
    **dict.fromkeys(("scope", "calls"), pl.Int64),
    **dict.fromkeys(("time", "minutes", "part"), pl.Float64),
}


class Scope(NamedTuple):
    """The service that a total counts, apart from its stop. None means all."""

    route: str | None
    direction: str | None
    trip: str | None
    time: float | None
    minutes: float | None


class RouteTotals:
    """A mean day's totals, in a frame with the columns of `Scope`, and the service of that day."""

    def __init__(
        self,
        frame: pl.DataFrame,
        table: Table,
        places: Gazetteer,
        service: FeedService | None,
        settings: Settings,
    ) -> None:
        self._table = table
        self._places = places
        self._service = service
        self._settings = settings
        self._runs = _day_of_runs(service, settings) if service else []
        repeated = service.runs.filter("by_frequency")["trip_id"].to_list() if service else []
        trip = pl.when(pl.col("trip") != "").then("trip")
        # A trip that runs once needs no band of time, since the timetable says when it runs.
        band = pl.when(trip.is_null() | trip.is_in(repeated)).then(pl.col("time", "minutes"))
        frame = frame.with_columns(trip, band)
        scopes = frame.select(Scope._fields).unique(maintain_order=True)
        self._scopes = [Scope(*row) for row in scopes.iter_rows()]
        scopes = scopes.with_columns(scope=pl.int_range(pl.len()))
        self._frame = frame.join(scopes, Scope._fields, nulls_equal=True, maintain_order="left")
        routes = set(frame["route"].drop_nulls())
        self._lines = line_numbers(routes, places.network, table.name, table.findings, "route_id")
        self._of_route = {route: self._runs_of_route(route) for route in routes}
        self._of_scope = [self._runs_of(scope) for scope in self._scopes]
        demand = settings.demand
        self._is_untimed = bool(demand.shares or demand.days) and all(
            scope.trip is None and (scope.minutes or DAY_MIN) >= DAY_MIN for scope in self._scopes
        )
        self._times = self._read_times()
        ids, patterns = places.network.places.id, places.network.patterns
        self._loops = {tuple(ids[stop] for stop in p.stops) for p in patterns if p.loop}

    def summed(self, key: str, column: str) -> Records:
        """Return a column as totals by route or by stop."""
        rows = self._frame.select("scope", "row", origin=key, destination=key, trips=column)
        return self._records(rows.join(self._times, "scope", maintain_order="left"), f"{key}_id")

    def along_routes(self) -> Records:
        """Estimate stop-to-stop trips along each route, direction or trip."""
        network, table = self._places.network, self._table
        # Most runs lie outside the period, where only their boardings are needed and no fit.
        period = self._settings.period
        is_outside = (pl.col("time") + 1e-9 - period.start_min) % DAY_MIN >= period.minutes
        is_outside = pl.col("calls").is_not_null() & is_outside
        outside = self._times.filter(is_outside.all().over("scope"))
        fitted = self._frame.join(outside, "scope", "anti", maintain_order="left")
        # Estimated trips are joined to their scope by `row`. Boardings that were moved to another
        # group at a terminus must therefore take a row of that group.
        is_moved = pl.col("scope") != pl.first("scope")
        row = pl.when(is_moved).then(pl.first("row")).otherwise("row")
        groups = [
            group._replace(counts=group.counts.with_columns(row=row))
            for group in at_their_termini(list(self._groups(fitted)), network, table)
        ]
        trips = estimate_trips(groups, network, table).drop("time", "minutes")
        trips = trips.join(self._frame.select("row", "scope"), "row", maintain_order="left")
        rows = trips.with_row_index("pair").join(self._times, "scope", maintain_order="left")
        served = pl.DataFrame(
            [(n, s) for n in set(self._times["calls"].drop_nulls()) for s in self._stops(n).stops],
            {"calls": pl.Int64, "stop": pl.String},
            orient="row",
        ).unique()
        for end in ("origin", "destination"):
            at_end = served.rename({"stop": end}).with_columns(pl.lit(True).alias(f"has {end}"))
            rows = rows.join(at_end, ["calls", end], "left", maintain_order="left")
        # Riders to a branch take only the trips that go there.
        serves = (pl.col("has origin") & pl.col("has destination")).fill_null(False)
        part = pl.col("part") * (serves | ~serves.any())
        rows = rows.with_columns((part * pl.sum("part") / part.sum()).over("pair"))
        unfitted = self._frame.select("scope", "row", origin="route", trips="boardings")
        unfitted = unfitted.join(outside, "scope", maintain_order="left")
        rows = pl.concat([rows, unfitted], how="diagonal_relaxed")
        warn_of_uncounted_lines(table.name, "total", network, self._lines.values(), table.findings)
        return replace(self._records(rows, "stop_id"), estimated=True)

    def _records(self, rows: pl.DataFrame, title: str) -> Records:
        rows = rows.with_columns(pl.col("trips") * pl.col("part"))
        frame = records_frame(rows.to_dict())
        return Records(self._table.name, frame, instants=True, titles=(title, title))

    def _runs_of_route(self, route: str) -> list[Run]:
        """Return a route's runs, whether it is named by its id or as its line is."""
        line = self._places.network.lines[self._lines[route]].id if route in self._lines else None
        by_id = [run for run in self._runs if run.route_id == route]
        return by_id or [run for run in self._runs if run.line == line]

    def _runs_of(self, scope: Scope) -> list[Run]:
        """Return the runs that a total counts. A band of time that has no run is ignored."""
        runs = self._of_route[scope.route] if scope.route else self._runs
        if scope.trip:
            runs = [run for run in runs if run.trip_id == scope.trip]
        elif scope.direction and any(run.direction_id for run in runs):
            runs = [run for run in runs if run.direction_id == scope.direction]
        if scope.time is None or scope.minutes is None:
            return runs
        return [run for run in runs if (run.middle - scope.time) % DAY_MIN < scope.minutes] or runs

    def _read_times(self) -> pl.DataFrame:
        """Return the `part` of each scope's riders that travels at each time, or in each band."""
        name, findings = self._table.name, self._table.findings
        rows: list[tuple[int, int | None, float | None, float | None, float]] = []
        on_runs = list(self._expanded_trips())
        for number, (scope, runs) in enumerate(zip(self._scopes, self._of_scope, strict=True)):
            if scope.trip:
                continue
            if self._is_untimed:
                rows.append((number, None, None, None, 1.0))
            elif runs and (scope.minutes or DAY_MIN) >= SERVICE_DAY_MIN:
                findings.warn(note("ridership-spread-over-trips", file=name))
                on_runs += [(number, run, 1 / len(runs)) for run in runs]
            elif scope.minutes:
                rows.append((number, None, scope.time, scope.minutes, 1.0))
            elif self._service:  # Nothing runs, which is reported with the period's unknown lines.
                rows.append((number, None, self._settings.period.start_min, None, 1.0))
            else:
                raise InputError(
                    f"{name} has totals for whole days. Set demand.shares to the part of a day's "
                    "boardings that each slice has."
                )
        # Like runs of one slice are taken together, which keeps the table of trips small.
        alike: dict[tuple[int, int, int | None], tuple[float, float]] = {}
        for number, run, part in on_runs:
            time, earlier = alike.get(key := (number, run.calls, run.slice), (run.middle, 0.0))
            alike[key] = time, earlier + part
        rows += [(n, calls, time, None, part) for (n, calls, _), (time, part) in alike.items()]
        return pl.DataFrame(rows, _TIMES, orient="row")

    def _expanded_trips(self) -> Iterator[tuple[int, Run, float]]:
        """Yield a scope that is a trip, a run that it counts or stands for, and its part there."""
        seen: dict[int, list[int]] = {}
        in_totals: set[int] = set()
        for number, (scope, runs) in enumerate(zip(self._scopes, self._of_scope, strict=True)):
            if not scope.trip:
                in_totals.update(run.number for run in runs)
                continue
            for run in runs:
                seen.setdefault(run.number, []).append(number)
        if not seen:
            return
        in_totals -= seen.keys()
        runs = list({run.number: run for run in self._runs if run.number not in in_totals}.values())
        sample = Sample(runs, [seen.get(run.number, ()) for run in runs])
        for run_number, number, weight in sample.weights():
            yield number, runs[run_number], weight / len(self._of_scope[number])
        self._table.findings.warn(*sample.coverage(self._places.network))

    def _stops(self, calls: int) -> StopSequence:
        """Return the stops of a run."""
        assert self._service
        timetable = self._service.timetable
        of_run = timetable.calls[calls].in_service
        assert of_run
        stops = [timetable.places.id[stop] for stop in of_run.stops]
        return StopSequence(stops, of_run.arrival_s / 60, tuple(stops) in self._loops)

    def _sequences(self, scope: Scope, runs: list[Run]) -> list[StopSequence]:
        """Return the stops of each run, or with no feed those of the line's patterns."""
        network = self._places.network
        if self._service:
            sequences = {calls: self._stops(calls) for calls in {run.calls for run in runs}}
            directions = {run.direction_id for run in runs}
            found = [sequences[run.calls] for run in runs]
        else:
            patterns = [p for p in network.patterns if p.line == self._lines.get(scope.route or "")]
            directions = {pattern.direction for pattern in patterns}
            found = [
                sequence_of(p, network)
                for p in patterns
                if scope.direction in (None, p.direction) or not directions <= {"0", "1"}
            ]
        if found and scope.direction and not directions & {"0", "1"}:
            self._table.findings.warn(note("ridership-directions-unknown", file=self._table.name))
        return found

    def _groups(self, frame: pl.DataFrame) -> Iterator[CountGroup]:
        """Yield each scope's counts by stop, and report the routes that do not run."""
        table = self._table
        found = self._places.find(set(self._frame["stop"].drop_nulls()))
        weights = dict(zip(self._places.network.places.id, stop_weights(self._places), strict=True))
        not_run = []
        for rows in frame.partition_by("scope"):
            scope, runs = self._scopes[rows["scope"][0]], self._of_scope[rows["scope"][0]]
            if not (sequences := self._sequences(scope, runs)):
                not_run.append(rows)
                continue
            if rows["stop"].has_nulls():
                table.findings.warn(note("ridership-without-stops", file=table.name))
                boardings = pl.col("part") * rows["boardings"].sum()
                rows = _along(sequences, weights).join(rows.head(1).drop("stop"), how="cross")
                rows = rows.with_columns(boardings=boardings, alightings=0.0).drop("part")
            else:
                sequences, stops = self._counted_stops(scope, sequences, rows["stop"], found)
                rows = rows.with_columns(stop=stops)
                if scope.direction is None and len({run.direction_id for run in runs}) > 1:
                    table.findings.warn(note("ridership-without-directions", file=table.name))
            rows = rows.with_columns(time=runs[0].middle) if scope.trip else rows
            distinct = {tuple(sequence.stops): sequence for sequence in sequences}
            line = self._lines.get(scope.route or "", ANY_LINE)
            yield CountGroup(line, list(distinct.values()), rows)
        if not_run:
            self._report_not_run(pl.concat(not_run).filter(pl.col("boardings") > 0))

    def _counted_stops(
        self, scope: Scope, sequences: list[StopSequence], labels: pl.Series, found: Directory
    ) -> tuple[list[StopSequence], pl.Series]:
        """Return the sequences along which a scope's stops lie, and the id of each stop."""
        network = self._places.network
        ids, index = network.places.id, network.places.index
        named = {label: {ids[s] for s in found.get(label, ())} or {label} for label in labels}
        served = {stop for sequence in sequences for stop in sequence.stops}
        if not all(stops & served for stops in named.values()):
            # A trip that is halfway in another band may call at a stop within this one.
            all_day = scope._replace(time=None)
            sequences = self._sequences(all_day, self._runs_of(all_day))
            served = {stop for sequence in sequences for stop in sequence.stops}
        line = self._lines.get(scope.route or "")
        termini = {int(p.stops[end]) for p in network.patterns if p.line == line for end in (0, -1)}
        numbers = {index[stop] for stop in served if stop in index}

        def stop_id(label: str) -> str:
            if on_route := named[label] & served:
                return min(on_route)
            bays = on_the_line(found.get(label, frozenset()), numbers, termini, network.places)
            return ids[min(bays)] if bays else f"{label}{ON_LINE}{scope.route}"

        return sequences, pl.Series([stop_id(label) for label in labels])

    def _report_not_run(self, rows: pl.DataFrame) -> None:
        """Report the totals of routes, or of their directions, that have no trips."""
        table = self._table
        is_known = pl.col("route").is_in(list(self._lines))
        if self._settings.demand.unknown != "skip":
            table.report(
                table.rows.is_in(rows.filter(is_known)["row"].implode()),
                "direction_id",
                'is not a direction of its route. Correct it, or set demand.unknown = "skip".',
            )
            rows = rows.filter(~is_known)
        label = pl.when(is_known).then(pl.format("{} direction {}", "route", "direction"))
        rows = rows.select("row", origin=label.otherwise("route"), trips="boardings")
        records = Records(table.name, rows, titles=("route_id", "route_id"))
        network = self._places.network
        idle = idle_labels(set(self._of_route), network, "route_id")
        report_unknown_lines(records, rows, idle, network, self._settings, table.findings)


def _day_of_runs(service: FeedService, settings: Settings) -> list[Run]:
    """Return the runs of the date's own service day, each with its slice by the clock."""
    period = settings.period
    after_min = (pl.col("middle") + 1e-9 - period.start_min) % DAY_MIN
    in_slice = pl.when(after_min < period.minutes).then(after_min // period.slice_min)
    runs = scheduled_trips(service, period).filter(day=0)
    return Run.of(runs.with_columns(slice=in_slice.cast(pl.Int64)))


def _along(sequences: list[StopSequence], weights: dict[str, float]) -> pl.DataFrame:
    """Give each sequence an equal `part`, and spread it over its stops by their weights."""
    parts: dict[str, float] = {}
    for sequence in sequences:
        boarded = {stop: weights.get(stop, 1.0) + 1e-9 for stop in sequence.stops[:-1]}
        whole = sum(boarded.values()) * len(sequences)
        for stop, weight in boarded.items():
            parts[stop] = parts.get(stop, 0.0) + weight / whole
    return pl.DataFrame({"stop": list(parts), "part": list(parts.values())})
