"""Turn demand records into the period's demand, and account for every trip that is left out."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from fleetline.demand.day.service_day import DayProfile, parts_of_trips
from fleetline.demand.day.timing import SlicedRecords, sort_into_slices
from fleetline.demand.names import idle_labels
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import ON_LINE, Records
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.scenario.network import indices
from fleetline.io.tables.grid import TOTAL
from fleetline.model.arrays import Floats
from fleetline.model.demand import Demand, Intervals, LeftOut, Skipped, Slice, Trips
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.places import ANY_LINE
from fleetline.model.settings import Settings
from fleetline.model.text import counted, suggest

_ENDS = ("origin", "destination")
# The unknown places with the most trips are listed, up to this many.
_UNKNOWN_SHOWN = 20


def build_demand(
    records: Records,
    places: Gazetteer,
    profile: DayProfile | None,
    settings: Settings,
    findings: Findings,
) -> tuple[Demand, Network]:
    """Sort trips into slices and fare cohorts, between the network's numbered places.

    The network is returned too, with a zone added for each station or shared name that the demand
    uses. With a `profile`, the records are whole days' totals that follow the service.
    """
    by_service = partial(parts_of_trips, profile, places) if profile else None
    sliced = sort_into_slices(records, by_service, settings, findings)
    frame = sliced.frame.filter(pl.col("trips") > 0)
    days = len(sliced.dates)
    labels = {label for end in _ENDS for label in frame[end].unique()}
    network, index = places.merge_stops(places.find(labels, are_ids=records.estimated))
    skipped = report_unknown_places(records, frame, index, places, settings, findings)
    frame = numbered(frame, index, *_ENDS)
    if "line" in frame:
        lines = {line.id: i for i, line in enumerate(network.lines)}
        frame = frame.with_columns(frame["line"].replace_strict(lines, default=ANY_LINE))
    same = pl.col("origin") == pl.col("destination")
    left_out = LeftOut(
        same_place=float(frame.filter(same)["trips"].sum()) / days,
        outside_period=sliced.outside_period,
        other_dates=sliced.other_dates,
        unknown_place=skipped.trips / days if skipped else 0.0,
    )
    frame, shares = with_cohorts(frame.filter(~same), settings, findings)
    findings.stop_on_problems()
    demand = Demand(
        _slices(frame, sliced),
        shares,
        left_out,
        records.estimated or settings.demand.adjusted,
        timed=sliced.is_timed,
        counted=records.estimated,
        in_period=sliced.in_period,
        skipped=skipped,
    )
    warn_of_left_out(demand, findings, follows_service=profile is not None)
    return demand, network


def numbered(frame: pl.DataFrame, index: Mapping[str, int], *columns: str) -> pl.DataFrame:
    """Replace the labels in some columns by their numbers, and leave out rows that have none."""
    frame = frame.filter(pl.all_horizontal(pl.col(columns).is_in(list(index))))
    return frame.with_columns(indices(frame[column], index) for column in columns)


def report_unknown_places(
    records: Records,
    rows: pl.DataFrame,
    index: Mapping[str, int],
    gazetteer: Gazetteer,
    settings: Settings,
    findings: Findings,
) -> Skipped | None:
    """Report the rows whose origin or destination is not in `index`, as a warning or as problems.

    Returns the unknown places and their trips, or None if there are none.
    """
    rows = rows.filter(~pl.all_horizontal(pl.col(_ENDS).is_in(list(index))))
    subtotal = pl.any_horizontal(pl.col(_ENDS).str.contains(TOTAL))
    if subtotals := rows.filter(subtotal)["row"].n_unique():
        findings.warn(note("total-rows-left-out", file=records.name, count=subtotals, rows=()))
    rows = rows.filter(~subtotal)
    if rows.is_empty():
        return None
    titles = dict(zip(_ENDS, records.titles, strict=True))
    places = (
        rows.with_row_index()
        .unpivot(_ENDS, index=["index", "row", "trips"], variable_name="end", value_name="label")
        .filter(~pl.col("label").is_in(list(index)))
        .sort("row", maintain_order=True)
        .unique(["index", "label"], keep="first", maintain_order=True)
        .group_by("label")
        .agg(pl.sum("trips"), pl.first("row", "end"))
        .sort(-pl.col("trips"), "label")
    )
    skipped = Skipped(records.name, tuple(places["label"]), float(rows["trips"].sum()))
    # A route that the feed has, but does not run then, is no fault in the file.
    lines = [label.partition(ON_LINE)[2] for label in skipped.places]
    is_idle = set(lines) <= idle_labels(set(lines) - {""}, gazetteer.network, "")
    if settings.demand.unknown == "skip" or is_idle:
        findings.warn(skipped.note)
        return skipped
    for label, place_trips, row, end in places.head(_UNKNOWN_SHOWN).iter_rows():
        findings.problem(
            f"{records.name}, row {row}, column {titles[end]}: {label!r} is not a known place "
            f"({counted(place_trips, 'trip')}).{suggest(label, gazetteer.known) if label else ''}"
        )
    findings.problem(
        f"{records.name} has {counted(skipped.trips, 'trip')} at "
        f"{counted(len(skipped.places), 'unknown place')}. Correct them, map them in "
        'demand.aliases, or set demand.unknown = "skip". `fleetline check` drafts the aliases.'
    )
    unknown = {label.partition(ON_LINE)[0]: trips for label, trips, *_ in places.rows() if label}
    findings.alias_draft = findings.alias_draft or list(gazetteer.alias_draft(unknown))
    return skipped


def with_cohorts(
    frame: pl.DataFrame, settings: Settings, findings: Findings
) -> tuple[pl.DataFrame, Floats]:
    """Give each row its cohort, and return each cohort's shares of the fare groups.

    The rows of one named group are a cohort. So are those with no group, which are split by the
    shares in the settings.
    """
    groups = settings.fare_groups
    names = [group.name for group in groups]
    used = [name for name in (*names, None) if frame["group"].eq_missing(name).any()] or [None]
    shares = [group.share or 0.0 for group in groups]
    if len(groups) == 1 and groups[0].share is None:
        shares = [1.0]
    if None in used and abs(sum(shares) - 1) > 1e-6:
        raise InputError(
            *findings.problems,
            f"[[groups]]: the shares add up to {sum(shares):g}. Make them add up to 1, or give "
            "every row of the demand a group.",
        )
    mix = [
        np.divide(shares, sum(shares)) if name is None else np.equal(names, name) for name in used
    ]
    cohort = pl.col("group").replace_strict(
        {name: i for i, name in enumerate(used)}, return_dtype=pl.Int64
    )
    return frame.with_columns(cohort=cohort), np.array(mix, np.float64)


def _slices(frame: pl.DataFrame, sliced: SlicedRecords) -> tuple[Slice, ...]:
    """Sum the rows into trips an hour for each day, slice, pair of places and cohort."""
    columns = [*_ENDS, "cohort"]
    if "line" in frame.columns:
        columns.append("line")
    keys = ["day", "slice", "destination", "origin", *columns[2:]]
    # Sorted before they are summed, so that the order of the rows cannot reach even the rounding.
    pairs = frame.sort(*keys, "trips").group_by(keys, maintain_order=True).agg(pl.sum("trips"))

    def trips(rows: pl.DataFrame, minutes: float) -> Trips:
        arrays = {name: rows[name].cast(pl.Int32).to_numpy(writable=True) for name in columns}
        return Trips(**arrays, per_hour=rows["trips"].to_numpy() * (60 / minutes))

    def intervals(rows: pl.DataFrame) -> Intervals:
        fields = ["from_min", "to_min", "trips", *_ENDS, "cohort"]
        return Intervals(*(column.to_numpy() for column in rows.select(fields).sort(fields)))

    slices = [Slice(*fields) for fields in sliced.by_slice(pairs, trips)]
    return sliced.with_intervals(slices, frame, intervals)


def warn_of_left_out(demand: Demand, findings: Findings, *, follows_service: bool) -> None:
    """Warn of trips that are left out, and of slices that have neither trips nor totals.

    If the demand was spread by the departures (`follows_service`), an empty slice only means that
    no vehicle runs in it, so it gets no warning.
    """
    left_out = demand.left_out
    if left_out.same_place:
        findings.warn(note("trips-to-same-place", trips=left_out.same_place))
    if left_out.outside_period:
        findings.warn(note("trips-outside-period", trips=left_out.outside_period))
    if left_out.other_dates:
        findings.warn(note("trips-on-other-dates", trips=left_out.other_dates))
    has_trips = [len(time_slice.trips.origin) > 0 for time_slice in demand.slices]
    if demand.totals:
        has_trips = [bool(totals.entries.any()) for totals in demand.totals]
    slices = zip(demand.slices, has_trips, strict=True)
    empty = dict.fromkeys(time_slice.start_min for time_slice, is_used in slices if not is_used)
    if not any(has_trips):
        findings.warn(note("no-demand"))
    elif empty and not follows_service:
        findings.warn(note("no-demand-in-slices", starts_min=list(empty)))
