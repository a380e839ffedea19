"""Prepare the map's data: a layout that changes only with the routes, and figures to draw on it."""

from typing import Any

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.drawing import Drawing
from fleetline.model.network import Network
from fleetline.model.scenario import Scenario
from fleetline.outputs.geography import Links, Stations
from fleetline.outputs.loads import LoadedService, Services

# These are for a feed or tables without colours. Readers could not tell more of them apart.
_PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#332288", "#999933"),
    *("#882255", "#44aa99", "#661100", "#7b8794"),
)


def line_colours(network: Network, drawing: Drawing) -> list[str]:
    """Return each line's colour. A short turn has the colour of its full line."""
    whole = [line.id for line in network.lines if not line.part_of]
    few = dict(zip(whole, _PALETTE, strict=False)) if len(whole) <= len(_PALETTE) else {}
    known = drawing.colours or few
    full_lines = (line.part_of[0] if line.part_of else line.id for line in network.lines)
    return [known.get(line, _PALETTE[0]) for line in full_lines]


class Map:
    """The map of a scenario's routes, together with those that it had before any changes."""

    def __init__(self, scenario: Scenario, drawing: Drawing, stations: Stations) -> None:
        self._scenario = scenario
        self._stations = stations
        self._networks = scenario.baseline.network, scenario.network
        self._links = Links(stations, self._networks, drawing)
        colours = line_colours(scenario.network, drawing)
        self._colours, self._colour = np.unique(colours, return_inverse=True)
        # Lines of one colour make one stripe on a link.
        self._stripes = np.unique(
            np.concatenate([self._stripe(network) for network in self._networks])
        )

    def _stripe(self, network: Network) -> Ints:
        """Return a key for each segment that is the same for all of one colour on one link."""
        colour = self._colour[network.segments.line]
        keys: Ints = self._links.of_segments(network) * len(self._colours) + colour
        return keys

    def layout(self) -> dict[str, Any] | None:
        """Return where the stations and links lie, or None if nothing has coordinates."""
        if not len(self._links):
            return None
        stations = self._stations
        settings = self._scenario.settings.map
        served = np.unique(stations.of_place[self._networks[0].served_stops])
        ends = [stations.of_place[p.stops[[0, -1]]] for p in self._networks[1].patterns]
        link, colour = np.divmod(self._stripes, len(self._colours))
        where = zip(stations.where.round(5).tolist(), stations.located, strict=True)
        return {
            "names": stations.names,
            "where": [point if known else None for point, known in where],
            "termini": np.unique(ends).tolist(),
            "unplaced": int((~stations.located[served]).sum()),
            "ends": self._links.ends.tolist(),
            "ways": [way.round(5).tolist() for way in self._links.ways],
            "stripes": {"link": link.tolist(), "colour": self._colours[colour].tolist()},
            "tiles": settings.tiles,
            "credit": settings.credit,
        }

    def figures(self, services: Services) -> dict[str, Any] | None:
        """Return each service's figures and the winners and losers, or None if there is no map."""
        if not len(self._links):
            return None
        impacts = services.solution.impacts
        figures: dict[str, Any] = {
            "lines": services.network.public_names,
            "loads_vary": any(network.loads_vary for network in self._networks),
            "services": [
                {"name": name, **self._service_figures(service)}
                for name, service in services.by_name.items()
            ],
        }
        if impacts:
            by_station = self._stations.impacts(impacts)
            figures |= {
                key: _rounded(by_station[key]) for key in ("winners", "losers", "lost_paths")
            }
        return figures

    def _service_figures(self, service: LoadedService) -> dict[str, Any]:
        """Return one service's passengers and fullness by link, and its figures by station."""
        network = service.network
        count = len(self._links)
        link = self._links.of_segments(network)
        passengers = service.passengers
        stripe = np.searchsorted(self._stripes, self._stripe(network))
        line = network.segments.line
        # A negative value keeps the page from drawing a line that does not run.
        fullness = np.where(service.outcome.plan.running[line], service.fullness, -1.0)
        order = np.argsort(fullness, kind="stable")
        fullest, highest = np.zeros(count + 1, np.int64), np.full(count + 1, -1.0)
        fullest[link[order]], highest[link[order]] = line[order], fullness[order]
        runs = np.bincount(stripe[fullness >= 0], minlength=len(self._stripes)) > 0
        figures = self._stations.figures(service.outcome, service.loads)
        return {
            "passengers": _rounded(sum_by(link, passengers, count + 1)[:-1]),
            "percent": _rounded(100 * highest[:-1]),
            "fullest": fullest[:-1].tolist(),
            "stripes": _rounded(np.where(runs, sum_by(stripe, passengers, len(runs)), -1)),
            **{key: _rounded(values) for key, values in figures.items()},
        }


def _rounded(values: Floats) -> list[int]:
    whole: list[int] = np.round(values).astype(np.int64).tolist()
    return whole
