"""Trips that were counted on a line load that line, and yet as many as possible are free to choose.

Between two stops, the free ones split over the lines as the model has it. So there can be only as
many as leave no line with more than was counted, and the rest keep to their lines.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from fleetline.assignment.assigner import Assigner, Routes
from fleetline.assignment.paths import Paths
from fleetline.assignment.sums import prices
from fleetline.model.demand import Trips
from fleetline.model.flows import Flows
from fleetline.model.network import ANY_LINE
from fleetline.model.scenario import Scenario
from fleetline.model.text import counted


def with_choice_where_counts_allow(scenario: Scenario) -> Scenario:
    """For a demand in which every trip has its line."""
    demand = replace(scenario.demand, counted=False)
    if not scenario.today:
        free = {own: replace(own, line=None) for own in demand.hours_by_trips}
        return replace(scenario, demand=demand.with_trips(free))
    assigner = Assigner(scenario)
    routes = assigner.routes(scenario.today)
    flows = dict(
        zip((s.trips for s in demand.slices), assigner.assign(scenario.today)[0], strict=True)
    )
    demand = demand.with_trips({t: _freed(scenario, routes, t, own) for t, own in flows.items()})
    captive = sum(
        hours * float(own.per_hour[own.line != ANY_LINE].sum())
        for own, hours in demand.hours_by_trips.items()
        if own.line is not None
    )
    told = (
        f"Of {counted(demand.trips, 'counted trip')}, {captive / (demand.trips or 1):.0%} would "
        "take another way in the model. They keep to the line on which they were counted, under "
        "any plan; only where passengers are followed do they choose."
    )
    return replace(scenario, demand=demand).told(told * (captive > 0.005 * demand.trips))


def _freed(scenario: Scenario, routes: Routes, trips: Trips, flows: Flows) -> Trips:
    routing, network, pair = (
        routes.routings[trips],
        scenario.network,
        ["destination", "origin", "cohort"],
    )
    is_captive = np.isin(np.arange(len(trips.origin)), routes.captives[trips].rows)
    if trips.line is None or not is_captive.any():
        return replace(trips, line=None)
    paths = Paths(routing, routing.loaded(flows), trips)
    direct = np.isclose(paths.sums(prices(routing.graph, board=1, walk=1e3)), 1)
    row, segment, share = paths.first_boardings()
    on_its_line = network.segments.line[segment] == trips.line[row]
    rows = pl.DataFrame(vars(trips)).with_columns(
        line=np.where(is_captive, trips.line, ANY_LINE),
        share=np.bincount(row, share * on_its_line, len(direct)) * (direct & is_captive),
    )
    # Where the model sends some on a line with no count between these stops, nobody is free.
    whole = pl.sum("share").over(pair) > 1 - 1e-9
    most = pl.when(pl.col("share") > 0).then(pl.col("per_hour") / pl.col("share")).min().over(pair)
    rows = rows.with_columns(free=pl.when(whole).then(most * pl.col("share")).otherwise(0.0))
    staying = rows.with_columns(pl.col("per_hour") - pl.col("free"))
    staying = staying.filter(pl.col("per_hour") > 1e-9 * pl.col("free"))
    free = rows.filter(pl.col("free") > 0).with_columns(per_hour="free", line=ANY_LINE)
    both = pl.concat([staying, free], how="vertical_relaxed").sort(*pair, "line", "per_hour")
    both = both.group_by(*pair, "line", maintain_order=True).agg(pl.sum("per_hour"))
    new = Trips(**{name: both[name].to_numpy(writable=True) for name in vars(trips)})
    return new if (both["line"] != ANY_LINE).any() else replace(new, line=None)
