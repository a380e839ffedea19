"""An outcome's loads, by slice and segment."""

from dataclasses import dataclass

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.departures import divisors
from fleetline.model.flows import Flows
from fleetline.model.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Loads:
    """Each array is `[slice, segment]`."""

    wanted: Floats  # passengers to a vehicle, if nobody were refused
    carried: Floats
    unserved: Floats  # boardings refused in the slice, at the segment's first stop
    days: int  # that the slices cover

    @property
    def unserved_a_day(self) -> Floats:
        """The boardings refused on a mean day, by segment."""
        total: Floats = self.unserved.sum(axis=0) / self.days
        return total


def loads_of(outcome: Outcome) -> Loads:
    network, slices = outcome.scenario.network, outcome.scenario.demand.slices
    segments = network.segments
    departures = divisors(np.array([flows.departures for flows in outcome.flows]))
    by_flows: dict[Flows, tuple[Floats, Floats]] = {}
    for flows, refusals in dict(zip(outcome.flows, outcome.refusals, strict=True)).items():
        legs = flows.legs
        riders = outcome.scenario.demand.by_group(legs.per_hour)
        refused = (riders * refusals.share).sum(axis=0)
        carried = flows.segment - legs.segment_flows(segments, refused)
        by_flows[flows] = np.maximum(carried, 0.0), sum_by(legs.first, refused, len(segments))
    hours = np.array([[piece.minutes / 60] for piece in slices])
    return Loads(
        wanted=np.array([flows.segment for flows in outcome.flows]) / departures,
        carried=np.array([by_flows[flows][0] for flows in outcome.flows]) / departures,
        unserved=np.array([by_flows[flows][1] for flows in outcome.flows]) * hours,
        days=len(outcome.scenario.demand.dates),
    )


def peaks(outcome: Outcome) -> tuple[Floats, Ints, Ints]:
    """Each line's highest wanted load, with its slice and its segment."""
    network = outcome.scenario.network
    loads = np.array([flows.segment / divisors(flows.departures) for flows in outcome.flows])
    line, highest = network.segments.line, loads.max(axis=0)
    starts = np.searchsorted(line, np.arange(len(network.lines)))
    peak = np.maximum.reduceat(highest, starts)
    at_peak = np.flatnonzero(highest >= peak[line] * (1 - 1e-12))
    segment = at_peak[np.searchsorted(at_peak, starts)]
    return peak, loads[:, segment].argmax(axis=0), segment
