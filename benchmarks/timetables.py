"""The parts of `make bench` that make timetables."""

import polars as pl

import fleetline
from benchmarks.cities import DATA, city, lopsided_demand
from benchmarks.measure import row


def bart_timetables():
    """BART's plan, followed passenger by passenger"""
    row("Timetable", "Trains", "Left behind", "Minutes a trip")
    for name, coordinate in (("The plan's, not coordinated", False), ("The plan's", True)):
        scenario = city("bart", {"timetable.coordinate": coordinate})
        summary = fleetline.plan(scenario, simulate=True).summary
        services = {name: (summary, summary["simulation"])}
        if not coordinate:
            services = {"Today's": (summary["today"], summary["simulation"]["today"])} | services
        for title, (figures, followed) in services.items():
            left_behind = f"{followed['left_behind']:,.0f}"
            row(title, str(figures["vehicles"]), left_behind, f"{_minutes(followed):.2f}")


def bus_plans():
    """Plans on a budget of hours, followed passenger by passenger; Tampa's demand is synthetic"""
    row("Study", "Budget", "Vehicles", "Vehicle-hours", "Minutes a trip")
    studies = [("burlington", 1), *(("santa-cruz", share) for share in (0.9, 1, 1.05))]
    for name, share in studies:
        _bus_plan(name, share, city(name, {"budget.of_today": share}))
    _bus_plan("hart-tampa", 1, _tampa())


def _tampa():
    settings = {
        "network.gtfs": str(DATA / "feeds" / "hart-tampa.zip"),
        "period": {"start": "10:00", "end": "15:00"},
        "fleet": {
            "capacity": 60,
            "headways_min": [10, 12, 15, 20, 30, 60],
            "max_headway_growth": 2,
        },
        "budget.of_today": 1,
        "costs.passenger_hour": 10,
        "demand.synthetic": True,
    }
    nobody = pl.DataFrame(schema=["origin", "destination", "trips"])
    network = fleetline.from_frames(settings, demand=nobody).network
    return fleetline.from_frames(settings, demand=lopsided_demand(network, 10_000))


def _bus_plan(name, share, scenario):
    plan = fleetline.plan(scenario, simulate=True).summary
    today, followed = plan["today"], plan["simulation"]
    row(
        name,
        f"{share:.0%}",
        f"{plan['vehicles']} of {today['vehicles']}",
        f"{plan['vehicle_hours'] / today['vehicle_hours'] - 1:+.1%}",
        f"{_minutes(followed) / _minutes(followed['today']) - 1:+.1%}",
    )


def _minutes(followed):
    return followed["journey_minutes"] / followed["arrived"]
