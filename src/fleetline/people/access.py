"""Count the jobs that the residents of each area can reach in time, on foot or by the timetable."""

import numpy as np

from fleetline.model import geometry
from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.settings import Settings
from fleetline.model.timetable import Timetable
from fleetline.passengers.strategies.thread_pool import usable_threads
from fleetline.passengers.timetable.access import SiteWalks, shares_in_reach
from fleetline.people.catchments import Catchments
from fleetline.people.coverage import Spans


def jobs_reached(
    catchments: Catchments, timetable: Timetable, stops: Ints, spans_s: Spans, settings: Settings
) -> Floats:
    """Return each area's jobs in reach, as a mean over setting out at each minute of `spans_s`.

    `stops` decide where the sites lie within each polygon. So pass the same stops for all services
    that are compared.
    """
    from scipy.spatial import KDTree

    areas, reach_min = catchments.areas, settings.people.reach_min
    assert areas.jobs is not None
    area, share, where = catchments.sites(stops)
    jobs = areas.jobs[area] * share
    on_foot_m = reach_min * geometry.WALK_M_PER_MIN
    tree = KDTree(where)
    reached = np.array([jobs[tree.query_ball_point(site, on_foot_m)].sum() for site in where])

    site, stop, walk_s = catchments.walks(where)
    origins, origin = np.unique(site, return_inverse=True)
    has_jobs = jobs[site] > 0
    destinations, destination = np.unique(site[has_jobs], return_inverse=True)
    places = len(timetable.places)
    done = 0
    for in_reach in shares_in_reach(
        timetable,
        SiteWalks.of(origin, stop, walk_s, places),
        SiteWalks.of(destination, stop[has_jobs], walk_s[has_jobs], places),
        np.concatenate([np.arange(60 * -(-start // 60), end, 60.0) for start, end in spans_s]),
        60 * reach_min,
        settings.simulation.walk_min,
        usable_threads(settings.run.threads),
    ):
        batch = destinations[done : (done := done + in_reach.shape[1])]
        is_too_far = geometry.metres(where[origins, None], where[batch]) > on_foot_m
        reached[origins] += (in_reach[:, : len(batch)] * is_too_far) @ jobs[batch]
    return sum_by(area, reached * share, len(areas))
