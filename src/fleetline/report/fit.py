"""Compare modelled passengers with observed counts."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fleetline.model.arrays import Floats
from fleetline.model.departures import divisors
from fleetline.model.observed import Observed
from fleetline.model.outcome import Outcome, Solution
from fleetline.model.summary import Fit
from fleetline.model.text import counted


def counted_service(solution: Solution) -> Outcome | None:
    """Return today's outcome if it has observed counts. Counts say nothing about a plan."""
    today = solution.todays_outcome
    return today if today and today.scenario.observed else None


def fit_table(observed: Observed, modelled: Floats) -> pl.DataFrame:
    """Return a row for each count, with its location and the observed and modelled passengers."""
    schema = dict.fromkeys(("line", "from", "to"), pl.String)
    return pl.DataFrame(observed.spots, schema, orient="row").with_columns(
        observed=observed.passengers, modelled=modelled, difference=modelled - observed.passengers
    )


def fit_figures(tables: Sequence[pl.DataFrame]) -> Fit:
    counts = pl.concat(tables)
    observed, modelled = counts["observed"].to_numpy(), counts["modelled"].to_numpy()
    both_vary = np.ptp(observed) != 0 and np.ptp(modelled) != 0
    return Fit(
        error=float(np.abs(modelled - observed).sum() / (observed.sum() or 1)),
        r2=float(np.corrcoef(observed, modelled)[0, 1] ** 2) if both_vary else None,
        counts=len(counts),
        observed=float(observed.sum()),
        modelled=float(modelled.sum()),
    )


def fit_sentence(fit: Fit) -> str:
    r2 = "" if fit.r2 is None else f" (R\u00b2 {fit.r2:.2f})"
    counts = counted(fit.counts, "count")
    return f"Today's service, as modelled, misses {counts} by {fit.error:.1%}{r2}."


def observed_loads(today: Outcome) -> dict[int, float]:
    """Return the period's mean observed load per vehicle, for each segment that was counted."""
    observed = today.scenario.observed
    assert observed
    vehicles = today.scenario.departures.vehicles
    run = today.total(lambda flows, _: vehicles(today.plan, flows.part, with_awaited=False))
    departures = divisors(run)
    loads = (observed.passengers / observed.summed(departures, departures))[observed.count].round(1)
    riders = observed.is_load[observed.count]
    return dict(zip(observed.segment[riders].tolist(), loads[riders].tolist(), strict=True))
