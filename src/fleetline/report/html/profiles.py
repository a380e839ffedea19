"""Build load profiles, which show the load along each pattern today and under the plan."""

import math
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from fleetline.errors import InputError
from fleetline.model.arrays import Floats
from fleetline.model.clock import format_clock, parse_clock
from fleetline.model.directions import direction_titles
from fleetline.model.spread import load_band
from fleetline.model.text import listed, suggest
from fleetline.report.assumptions import spread_source
from fleetline.report.fit import counted_service, observed_loads
from fleetline.report.html import charts
from fleetline.report.loads import Services


class Profiles:
    """The load profiles of one solution. With several days of demand, they show the mean day."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._scenario = services.solution.outcome.scenario
        self._edges = self._scenario.settings.period.edges_min
        self._loads_vary = spread_source([self._scenario]) is not None
        self._observed: dict[int, float] = {}
        if today := counted_service(services.solution):
            loads = observed_loads(today)
            same = services.segments_in(today.scenario.network).tolist()
            self._observed = {i: loads[old] for i, old in enumerate(same) if old in loads}

    @cached_property
    def _loads(self) -> dict[str, dict[str, Floats]]:
        """Each service's loads and refusals, indexed by slice and by the solution's segments."""
        loads = {}
        for name, service in self._services.by_name.items():
            same = self._services.segments_in(service.network)
            by_key = {"load": service.wanted, "refused": service.unserved}
            loads[name] = {
                key: np.where(same < 0, 0.0, service.on_a_mean_day(values)[:, same])
                for key, values in by_key.items()
            }
        return loads

    def _band(self, service: str, line: int) -> dict[str, float]:
        """Return the factors on a line's mean load at the edges of its band, if its loads vary."""
        lines = self._services.by_name[service].network.lines
        if line >= len(lines) or not lines[line].load_cv:
            return {}
        return dict(zip(("low", "high"), load_band(lines[line].load_cv), strict=True))

    @cached_property
    def _counted_band(self) -> Floats | None:
        """The counted trips' band, by `[edge, slice, segment]` of the solution's network."""
        if not (measured := self._scenario.measured_spread):
            return None
        same = self._services.segments_in(self._scenario.baseline.network)
        return np.where(same < 0, np.nan, measured.band[:, :, same])

    def _blank(self) -> charts.Chart:
        """Return the empty chart. A capacity far above the limit would flatten the bands, so it is
        then left for the reader to switch on."""
        chart = charts.blank_profile(list(self._loads), loads_vary=self._loads_vary)
        plan = self._services.now.outcome.plan
        if self._loads_vary and (plan.capacity > 2 * plan.limit).all():
            capacity = next(trace for trace in chart["data"] if trace["meta"] == "Capacity")
            capacity["visible"] = "legendonly"
        return chart

    def data(self) -> dict[str, Any]:
        """Return all that the page needs to draw any profile."""
        network = self._scenario.network
        places = network.places
        starts = network.segments.pattern_start
        plans = {
            name: service.outcome.plan.extended_to(network, self._scenario.settings)
            for name, service in self._services.by_name.items()
        }
        clocks = [format_clock(edge) for edge in self._edges]
        counted = self._counted_band
        titles: list[str] = []
        for _, of_line in groupby(network.patterns, lambda pattern: pattern.line):
            titles += direction_titles([[places.public_name[s] for s in p.stops] for p in of_line])
        return {
            "slices": [f"{start} to {end}" for start, end in pairwise(clocks)],
            "stops": places.public_name,
            "lines": network.public_names,
            "patterns": [
                {"line": p.line, "id": p.id, "start": int(start), "stops": p.stops.tolist()}
                | {"title": title}
                for p, start, title in zip(network.patterns, starts, titles, strict=False)
            ],
            "services": [
                {
                    "name": name,
                    "limit": plan.limit.tolist(),
                    "capacity": plan.capacity.tolist(),
                    "band": [self._band(name, line) for line in range(len(network.lines))],
                    # The page takes loads in tenths.
                    **{key: charts.whole(values * 10) for key, values in self._loads[name].items()},
                }
                for name, plan in plans.items()
            ],
            "observed": self._observed,
            "counted": None if counted is None else [list(map(_with_gaps, e)) for e in counted],
            "profile": self._blank(),
        }

    def chart(self, line: str, pattern: str | None, time: str | None) -> charts.Chart:
        """Return a line's profile for the named pattern and slice, by default the busiest."""
        network = self._scenario.network
        *_, latest = self._loads
        ids = [known.id for known in network.lines]
        if line not in ids:
            raise InputError(f"There is no line {line!r}.{suggest(line, ids)}")
        index = ids.index(line)
        starts = network.segments.pattern_start
        patterns = {p.id: i for i, p in enumerate(network.patterns) if p.line == index}
        if pattern is not None and pattern not in patterns:
            raise InputError(f"Line {line} has no pattern {pattern!r}. Use {listed(patterns)}.")
        edges = self._edges[:-1]
        slices = [i for i, edge in enumerate(edges) if time is None or parse_clock(time) == edge]
        if not slices:
            raise InputError(f"No slice starts at {time}. Use {listed(map(format_clock, edges))}.")
        load = self._loads[latest]["load"]
        time_slice, chosen = max(
            ((s, i) for s in slices for name, i in patterns.items() if pattern in (None, name)),
            key=lambda at: load[at[0], starts[at[1]] : starts[at[1] + 1]].max(),
        )
        stops = [network.places.public_name[s] for s in network.patterns[chosen].stops]
        x = [f"{i} {charts.as_text(stop)}" for i, stop in enumerate(stops, 1)]
        blank, series = self._blank(), self._series(chosen, time_slice)
        traces = [t | {"x": x, **series[t["meta"]]} for t in blank["data"] if t["meta"] in series]
        return blank | {"data": traces}

    def _series(self, pattern: int, time_slice: int) -> dict[str, dict[str, list[float | None]]]:
        """Return the arrays of one pattern's traces in one slice, each under its `meta`."""
        network = self._scenario.network
        line = network.patterns[pattern].line
        stops = network.patterns[pattern].stops
        span = slice(*network.segments.pattern_start[pattern : pattern + 2])
        heights: dict[str, list[float | None]] = {}
        for name, loads in self._loads.items():
            along = {key: values[time_slice, span] for key, values in loads.items()}
            if self._loads_vary:
                along["refused"] = along["refused"].round(1)
            along |= {edge: along["load"] * by for edge, by in self._band(name, line).items()}
            heights |= {f"{name} {key}": [*values.tolist(), 0.0] for key, values in along.items()}
        plan = self._services.now.outcome.plan
        heights["Limit"] = [float(plan.limit[line])] * len(stops)
        heights["Capacity"] = [float(plan.capacity[line])] * len(stops)
        if any(counts := [self._observed.get(s) for s in range(span.start, span.stop)]):
            heights["Observed"] = counts
        series = {name: {"y": values} for name, values in heights.items()}
        if self._counted_band is not None:
            low, high = self._counted_band[:, time_slice, span]
            if not np.isnan(low).all():
                bars = {"base": low, "y": high - low, "customdata": high}
                series["Counted"] = {key: _with_gaps(values) for key, values in bars.items()}
        return series


def _with_gaps(values: Floats) -> list[float | None]:
    """Round values to tenths, with None for each NaN, which JSON lacks."""
    return [None if math.isnan(value) else value for value in values.round(1).tolist()]
