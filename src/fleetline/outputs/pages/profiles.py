"""Build load profiles, which show the load along each pattern today and under the plan."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fleetline.errors import InputError
from fleetline.model.arrays import Floats
from fleetline.model.clock import format_clock, parse_clock
from fleetline.model.text import listed, suggest
from fleetline.outputs.fit import counted_service, observed_loads
from fleetline.outputs.loads import Services
from fleetline.outputs.pages import charts


class Profiles:
    """The load profiles of one solution. With several days of demand, they show the mean day."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._scenario = services.solution.outcome.scenario
        self._edges = self._scenario.settings.period.edges_min
        self._observed: dict[int, float] = {}
        if today := counted_service(services.solution):
            loads = observed_loads(today)
            todays_segments = services.segments_in(today.scenario.network).tolist()
            self._observed = {
                i: loads[old] for i, old in enumerate(todays_segments) if old in loads
            }

    @cached_property
    def _loads(self) -> dict[str, dict[str, Floats]]:
        """Each service's loads and refusals, indexed by slice and by the solution's segments."""
        shape = (len(self._scenario.demand.dates), len(self._edges) - 1, -1)
        loads = {}
        for name, service in self._services.by_name.items():
            same = self._services.segments_in(service.network)
            by_key = {"load": service.loads.wanted, "refused": service.loads.unserved}
            loads[name] = {
                key: np.where(same < 0, 0.0, values.reshape(shape).mean(axis=0)[:, same])
                for key, values in by_key.items()
            }
        return loads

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
        return {
            "slices": [f"{start} to {end}" for start, end in pairwise(clocks)],
            "stops": places.public_name,
            "lines": network.public_names,
            "patterns": [
                {"line": p.line, "id": p.id, "start": int(start), "stops": p.stops.tolist()}
                for p, start in zip(network.patterns, starts, strict=False)
            ],
            "services": [
                {
                    "name": name,
                    "limit": plan.limit.tolist(),
                    "capacity": plan.capacity.tolist(),
                    **{key: _tenths(values) for key, values in self._loads[name].items()},
                }
                for name, plan in plans.items()
            ],
            "observed": self._observed,
            "profile": charts.blank_profile(list(self._loads)),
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
        slices = [
            i
            for i, edge in enumerate(self._edges[:-1])
            if time is None or parse_clock(time) == edge
        ]
        if not slices:
            raise InputError(
                f"No slice starts at {time}. Use {listed(map(format_clock, self._edges[:-1]))}."
            )
        load = self._loads[latest]["load"]
        time_slice, chosen = max(
            ((s, i) for s in slices for name, i in patterns.items() if pattern in (None, name)),
            key=lambda at: load[at[0], starts[at[1]] : starts[at[1] + 1]].max(),
        )
        stops = network.patterns[chosen].stops
        span = slice(starts[chosen], starts[chosen + 1])
        series: dict[str, list[float | None]] = {
            f"{name} {key}": [*values[time_slice, span].tolist(), 0.0]
            for name, loads in self._loads.items()
            for key, values in loads.items()
        }
        plan = self._services.now.outcome.plan
        series["Limit"] = [float(plan.limit[index])] * len(stops)
        series["Capacity"] = [float(plan.capacity[index])] * len(stops)
        if any(counts := [self._observed.get(s) for s in range(span.start, span.stop)]):
            series["Observed"] = counts
        return charts.profile(
            list(self._loads), [network.places.public_name[s] for s in stops], series
        )


def _tenths(values: Floats) -> list[list[int]]:
    """Return the values in whole tenths, which keeps the page small."""
    tenths: list[list[int]] = np.round(values * 10).astype(np.int64).tolist()
    return tenths
