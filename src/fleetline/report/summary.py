"""Build `summary.json` for one period or for a whole day."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import polars as pl

from fleetline.model.clock import format_clock
from fleetline.model.impacts import IMPACTS, REVENUE_CHANGES, RIDERS_CHANGES, Impacts
from fleetline.model.network import Places
from fleetline.model.notes import Note, as_written, distinct, over_the_day
from fleetline.model.outcome import NOBODY, Outcome, Solution, Solutions, nobody_refused, paths_lost
from fleetline.model.scenario import Scenario
from fleetline.model.spread import one_in
from fleetline.model.study import Study
from fleetline.model.text import counted, listed
from fleetline.report.fit import counted_service, fit_figures
from fleetline.report.spread import spread_source
from fleetline.version import __version__

FORMAT = 1
FIGURES = (
    *("cost", "vehicles", "lost_revenue", "unserved", "trips", "unreachable", "boardings"),
    *("perceived_minutes", "wait_minutes", "ride_minutes", "walk_minutes", "gap", "vehicle_hours"),
    *("vehicle_km", "running_cost", "running_hours"),
)
# These come after all other columns in a table, whose released columns keep their places.
TRIP_FIGURES = ("vehicle_trips", "over_limit")
_ESTIMATES = (*RIDERS_CHANGES, *REVENUE_CHANGES)
_YEARLY = ("vehicle_km", "vehicle_hours", "running_cost", *_ESTIMATES)


def figures(outcome: Outcome) -> dict[str, Any]:
    """Return an outcome's totals, under the names in `FIGURES` and `TRIP_FIGURES`."""
    slices = outcome.scenario.demand.slices
    resources = outcome.resources
    trips = (float(s.trips.per_hour.sum()) * h for s, h in zip(slices, outcome.hours, strict=True))
    return {
        "cost": outcome.cost,
        "vehicles": resources.vehicles,
        "lost_revenue": float(outcome.lost_revenue.sum()),
        "unserved": float(outcome.unserved.sum()),
        "trips": sum(trips),
        "unreachable": outcome.unreachable,
        "boardings": outcome.total(lambda flows, _: flows.boardings),
        "perceived_minutes": outcome.perceived_minutes,
        "wait_minutes": outcome.wait_minutes,
        "ride_minutes": outcome.total(lambda flows, _: flows.ride_minutes),
        "walk_minutes": outcome.total(lambda flows, _: flows.walk_minutes),
        "gap": outcome.gap,
        "vehicle_hours": resources.vehicle_hours,
        "vehicle_km": resources.vehicle_km,
        "running_cost": resources.running_cost,
        "running_hours": resources.running_hours,
        **_trip_figures(float(outcome.vehicle_trips.sum()), float(outcome.trips_over_limit.sum())),
    }


def _trip_figures(vehicle_trips: float, trips_over_limit: float) -> dict[str, float]:
    share = trips_over_limit / vehicle_trips if vehicle_trips else 0.0
    return {"vehicle_trips": vehicle_trips, "over_limit": share}


def on_each_day(outcome: Outcome) -> Iterator[Outcome]:
    """Yield the outcome for each day of demand, by giving the other days' slices no weight."""
    demand = outcome.scenario.demand
    for date in demand.dates:
        hours = [s.minutes / 60 if s.date == date else 0.0 for s in demand.slices]
        yield replace(outcome, hours=hours)


def slice_times(scenario: Scenario) -> list[tuple[str, str]]:
    """Return the start and the end, on the clock, of each slice of one day."""
    slices = scenario.demand.slices
    one_day = slices[: len(slices) // len(scenario.demand.dates)]
    return [(format_clock(s.start_min), format_clock(s.start_min + s.minutes)) for s in one_day]


def summarise(solutions: Solutions, fits: Sequence[pl.DataFrame]) -> dict[str, Any]:
    """Return the content of `summary.json`. `fits` has each period's counts beside the model's."""
    study = solutions.study
    periods = [_period_summary(*period) for period in zip(solutions.by_period, fits, strict=True)]
    if study.is_day:
        body = _day_summary(study, dict(zip(study.names, periods, strict=True)), fits)
    else:
        (body,) = periods
    return {"format": FORMAT, "version": __version__, **body} | as_written(notes_of(solutions))


def notes_of(solutions: Solutions) -> list[Note]:
    notes = [solution.notes for solution in solutions.by_period]
    if solutions.is_day:
        return over_the_day(dict(zip(solutions.study.names, notes, strict=True)))
    return list(distinct(notes[0]))


def period_summaries(summary: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the summaries of a day's periods, or that of the only period."""
    return list(summary["periods"].values()) if "periods" in summary else [summary]


def _period_summary(solution: Solution, fit: pl.DataFrame) -> dict[str, Any]:
    """Return one period's figures, verdict and settings, with today's figures for comparison."""
    outcome, status = solution.outcome, solution.status
    scenario = outcome.scenario
    summary = figures(outcome) | {
        "fixed_vehicles": outcome.resources.fixed_vehicles,
        "feed_vehicles": (solution.today or outcome).resources.vehicles
        if scenario.published
        else scenario.settings.network.feed_vehicles,
        "verdict": solution.verdict,
        "constraints": [asdict(allowance) for allowance in solution.allowances],
        "groups": _groups(outcome),
        "left_out": asdict(scenario.demand.left_out),
        "demand_estimated": scenario.demand.estimated,
        "spread": spread_source([scenario]),
        "service": solution.kind.lower(),
    }
    if counted_service(solution):
        summary["fit"] = fit_figures([fit])
    if status:
        summary["status"] = {
            "method": status.method,
            "reason": status.reason.value,
            "proven": status.proven,
            "evaluations": len(status.costs),
            "message": status.message,
            "periods": status.periods,
        }
    if solution.today:
        summary["today"] = figures(solution.today) | {"groups": _groups(solution.today)}
    elif status:
        summary["today"] = None
    if solution.impacts:
        summary |= {
            name: total for name, total in solution.impacts.totals.items() if name != "trips"
        }
        summary["worst_hit"] = _worst_hit(solution.impacts, scenario.network.places)
        summary["losses_by_time"] = _losses_by_time(solution.impacts, scenario)
        summary |= {name: getattr(solution.impacts, name) for name in (*_ESTIMATES, "new_paths")}
    _add_yearly(summary, scenario.settings.costs.days_a_year)
    return summary | {
        **as_written(solution.notes),
        "settings": scenario.settings.as_written(),
    }


def _worst_hit(impacts: Impacts, places: Places) -> list[dict[str, Any]]:
    """Return the five worst-hit origins, ranked by lost paths and then by minutes lost."""
    rows = pl.DataFrame(
        {"name": places.public_name, **dict(zip(IMPACTS, impacts.by_origin, strict=True))}
    )
    rows = rows.group_by("name", maintain_order=True).sum().filter(pl.col("losers") > NOBODY)
    rows = rows.sort("lost_paths", "minutes_lost", descending=True, maintain_order=True)
    return rows.select("name", "trips", "losers", "lost_paths", "minutes_lost").head(5).to_dicts()


def _losses_by_time(impacts: Impacts, scenario: Scenario) -> list[dict[str, Any]]:
    """Return each slice's times, with what the trips that start in it lose."""
    starts, ends = zip(*slice_times(scenario), strict=True)
    rows = pl.DataFrame(
        {"start": starts, "end": ends, **dict(zip(IMPACTS, impacts.by_time, strict=True))}
    )
    return rows.select("start", "end", "losers", "lost_paths", "minutes_lost").to_dicts()


def _add_yearly(summary: dict[str, Any], days: float | None) -> None:
    """Add yearly totals to a summary and to its figures for today, if the days a year are known."""
    if not days:
        return
    for totals in (summary, summary.get("today")):
        if totals:
            totals["yearly"] = {name: totals[name] * days for name in _YEARLY if name in totals}


def _groups(outcome: Outcome) -> list[dict[str, Any]]:
    """Return each fare group's boardings, refusals and lost revenue."""
    demand = outcome.scenario.demand
    columns = {
        "boardings": outcome.total(lambda f, _: f.legs.per_hour.sum(axis=1)) @ demand.group_shares,
        "unserved": outcome.unserved.sum(axis=1),
        "lost_revenue": outcome.lost_revenue.sum(axis=1),
    }
    return [
        {"name": group.name} | {name: float(values[i]) for name, values in columns.items()}
        for i, group in enumerate(outcome.scenario.settings.fare_groups)
    ]


def _day_summary(
    study: Study, periods: dict[str, dict[str, Any]], fits: Sequence[pl.DataFrame]
) -> dict[str, Any]:
    """Combine the periods' summaries, given by name, into the summary of the whole day."""
    summaries = list(periods.values())
    summary = day_totals(summaries)
    needs = [period["feed_vehicles"] for period in summaries]
    summary["feed_vehicles"] = None if None in needs else max(needs)
    summary["spread"] = spread_source(study.periods)
    summary["verdict"] = _day_verdict(summary, periods)
    summary["left_out"] = asdict(study.left_out)
    summary["service"] = next((p["service"] for p in summaries if p["service"] != "today"), "today")
    summary["demand_estimated"] = any(period["demand_estimated"] for period in summaries)
    if any("fit" in period for period in summaries):
        summary["fit"] = fit_figures(fits)
    if statuses := {name: p["status"] for name, p in periods.items() if "status" in p}:
        summary["status"] = _day_status(list(statuses.values()))
        summary["today"] = None
    # A period that runs as it does today is its own today, and has no winners or losers.
    todays = [p.get("today", p if p["service"] == "today" else {}) for p in summaries]
    compared = {name: period for name, period in periods.items() if "winners" in period}
    if compared and all(todays):
        summary["today"] = day_totals(todays)
        summary |= _day_impacts(compared)
        if summary["lost_paths"] > NOBODY:
            summary["verdict"] = f"{paths_lost(summary['lost_paths'])} {summary['verdict']}"
    _add_yearly(summary, study.settings.costs.days_a_year)
    return summary | {"periods": periods}


def _day_verdict(day: Mapping[str, Any], periods: Mapping[str, Mapping[str, Any]]) -> str:
    """Say how many boardings a day refuses and when, and how often if its loads vary."""
    crowded = [name for name, period in periods.items() if period["unserved"] > NOBODY]
    refused = counted(day["unserved"], "boarding")
    if day["spread"] and day["unserved"] > 0.5:
        worst = max(crowded, key=lambda name: periods[name]["unserved"])
        return (
            f"Passengers are left behind on {one_in(day['over_limit'])}, with {refused} expected "
            f"to be refused, the most in {worst}."
        )
    if crowded and not day["spread"]:
        return f"There are {refused} refused, in {listed(crowded)}."
    return nobody_refused(day["trips"], day["unreachable"], is_expected=bool(day["spread"]))


def _day_impacts(periods: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Combine the winners, losers and riders of the periods that were compared with today."""
    summed = (*IMPACTS[1:], *_ESTIMATES, "new_paths")
    worst = (place | {"period": name} for name, p in periods.items() for place in p["worst_hit"])
    ranked = sorted(worst, key=lambda place: (-place["lost_paths"], -place["minutes_lost"]))
    return {name: sum(period[name] for period in periods.values()) for name in summed} | {
        "worst_hit": ranked[:5],
        "losses_by_time": [time for p in periods.values() for time in p["losses_by_time"]],
    }


def _day_status(statuses: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return how the planning of a day ended, which is as its least certain part did."""
    weakest = min(statuses, key=lambda s: (s["reason"] != "interrupted", s["proven"]))
    # Periods that were planned as one each report the evaluations of all.
    evaluations = round(sum(status["evaluations"] / status["periods"] for status in statuses))
    if weakest["periods"] > 1:
        message = f"The periods were planned together. {weakest['message']}"
    else:
        which = "every" if weakest["proven"] else "not every"
        message = f"Each period was planned by itself; {which} period is proven optimal."
    return weakest | {"evaluations": evaluations, "message": message}


def day_totals(periods: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Sum the periods' figures, except for vehicles and the equilibrium gap, which take the
    highest. The share of trips over the limit is that of all the day's trips."""
    totals = {
        name: (max if name in ("vehicles", "gap") else sum)([period[name] for period in periods])
        for name in FIGURES
    }
    return totals | _trip_figures(
        sum(period["vehicle_trips"] for period in periods),
        sum(period["vehicle_trips"] * period["over_limit"] for period in periods),
    )
