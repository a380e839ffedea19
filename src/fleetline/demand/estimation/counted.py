"""Give route choice to as many counted trips as possible, while each line keeps its counted load.

A captive trip stays on the line on which it was counted. Free trips between two stops split over
the lines by the optimal strategy. So trips are freed only until one line's share reaches its count,
and the rest stay captive.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from fleetline.demand.estimation.tuning import CAPTIVE_WARNING_SHARE
from fleetline.model.demand import Trips
from fleetline.model.flows import Flows
from fleetline.model.notes import note
from fleetline.model.places import ANY_LINE
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.assigner import Assigner, RouteChoice
from fleetline.passengers.strategies.paths import Paths
from fleetline.passengers.strategies.sums import prices


def with_choice_where_counts_allow(scenario: Scenario) -> Scenario:
    """Free the counted trips that the model would route as they were counted. Warn of the rest."""
    demand = replace(scenario.demand, counted=False)
    if not scenario.given_plan:
        free = {trips: replace(trips, line=None) for trips in demand.hours_by_trips}
        return replace(scenario, demand=demand.with_trips(free))
    assigner = Assigner(scenario)
    routes = assigner.routes(scenario.given_plan)
    by_slice, _ = assigner.assign(scenario.given_plan)
    flows = dict(zip((s.trips for s in demand.slices), by_slice, strict=True))
    demand = demand.with_trips(
        {t: _split_free_from_captive(routes[t], f) for t, f in flows.items()}
    )
    captive = sum(
        hours * float(trips.per_hour[trips.line != ANY_LINE].sum())
        for trips, hours in demand.hours_by_trips.items()
        if trips.line is not None
    )
    scenario = replace(scenario, demand=demand)
    if captive <= CAPTIVE_WARNING_SHARE * demand.trips:
        return scenario
    return scenario.with_notes(note("counted-trips-captive", trips=demand.trips, captive=captive))


def _split_free_from_captive(choice: RouteChoice, flows: Flows) -> Trips:
    """Split one slice's trips into free rows, which have no line, and captive rows."""
    routing, trips = choice.routing, choice.trips
    pair = ["destination", "origin", "cohort"]
    is_captive = np.isin(np.arange(len(trips.origin)), choice.captives.rows)
    if trips.line is None or not is_captive.any():
        return replace(trips, line=None)
    paths = Paths(routing, routing.loaded(flows), trips)
    # A trip is direct if it boards once and never walks. The high price makes any walk show.
    direct = np.isclose(paths.sums(prices(routing.graph, board=1, walk=1e3)), 1)
    row, segment, share = paths.first_boardings()
    on_its_line = routing.network.segments.line[segment] == trips.line[row]
    columns = [*pair, "per_hour", "line"]
    rows = pl.DataFrame({name: getattr(trips, name) for name in columns}).with_columns(
        line=np.where(is_captive, trips.line, ANY_LINE),
        share=np.bincount(row, share * on_its_line, len(direct)) * (direct & is_captive),
    )
    # If the strategy uses a line that has no count for this pair, none of the pair's trips is
    # freed.
    is_all_counted = pl.sum("share").over(pair) > 1 - 1e-9
    max_free = (
        pl.when(pl.col("share") > 0).then(pl.col("per_hour") / pl.col("share")).min().over(pair)
    )
    rows = rows.with_columns(
        free=pl.when(is_all_counted).then(max_free * pl.col("share")).otherwise(0.0)
    )
    captive = rows.with_columns(pl.col("per_hour") - pl.col("free"))
    captive = captive.filter(pl.col("per_hour") > 1e-9 * pl.col("free"))
    free = rows.filter(pl.col("free") > 0).with_columns(per_hour="free", line=ANY_LINE)
    both = pl.concat([captive, free], how="vertical_relaxed").sort(*pair, "line", "per_hour")
    both = both.group_by(*pair, "line", maintain_order=True).agg(pl.sum("per_hour"))
    new = Trips(**{name: both[name].to_numpy(writable=True) for name in columns})
    return new if (both["line"] != ANY_LINE).any() else replace(new, line=None)
