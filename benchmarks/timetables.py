"""The parts of `make bench` that make timetables."""

import tempfile
import time
from functools import cache
from pathlib import Path

import fleetline
from benchmarks.cities import DATA, city
from benchmarks.measure import in_own_process, row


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


def timetable_plans():
    """Plans on the timetable, each followed through its exported feed"""
    row("Study", "Vehicles", "Vehicle-hours", "Running hours", "Minutes", "Other demand", "Lost")
    cut, cuts_only = {"budget.of_today": 0.9}, {"planning.may": ["thin", "shift"]}
    spans = {"planning.may": ["thin", "add", "shift", "shorten_span", "remove_line"]}
    old = DATA / "santa-cruz" / "proposal.zip"  # release 0.3.0's export of the same cut
    row("Santa Cruz, 90%, release 0.3.0", "", "", "", *_longer(old, city("santa-cruz"), True), "")
    for name, file, settings in (
        ("Santa Cruz, 90%, by `search`", "santa-cruz", cut | {"planning.method": "search"}),
        ("Santa Cruz, 90%", "santa-cruz", cut),
        ("The same, cuts only", "santa-cruz", cut | cuts_only),
        ("The same, with spans and lines", "santa-cruz", cut | spans),
        ("Santa Cruz, today's hours", "santa-cruz", {}),
        ("Burlington, today's hours", "burlington/whole_day.toml", {}),
    ):
        asked = {"planning.method": "timetable", "budget.of_today": 1} | settings
        scenario = fleetline.load(DATA / file, asked)
        result = fleetline.plan(scenario, simulate=True)
        plan, today = result.summary, result.summary["today"]
        with tempfile.TemporaryDirectory() as folder:
            result.write(folder, gtfs=True)
            longer = list(_longer(Path(folder, "gtfs.zip"), scenario, file == "santa-cruz"))
        hours = (f"{plan[key] / today[key] - 1:+.1%}" for key in ("vehicle_hours", "running_hours"))
        vehicles = f"{plan['vehicles']} of {today['vehicles']}"
        row(name, vehicles, *hours, *longer, f"{plan['lost_paths']:.2f}")


def _longer(feed, scenario, has_other_demand):
    """The change in minutes a journey on a feed, for the scenario's demand and for the other."""
    for judge in (scenario, _other_demand() if has_other_demand else None):
        followed = judge and fleetline.simulate(judge, timetable=feed).summary
        yield f"{_minutes(followed) / _minutes(followed['today']) - 1:+.2%}" if judge else ""


@cache
def _other_demand():
    """Santa Cruz's day with trips estimated again from its totals, at a mean of 5 km."""
    totals = {"file": "stop_totals.csv", "form": "stop-totals", "unknown": "skip"}
    demand = totals | {"scale": 0.0153, "mean_trip_km": 5, "places": "auto"}
    return fleetline.load(DATA / "santa-cruz", {f"demand.{key}": demand[key] for key in demand})


def large_timetable_plans():
    """A cut on the timetable where the judge keeps only some destinations; synthetic demand"""
    row("Study", "Lines", "Judged", "Time", "Memory", "Vehicle-hours", "Minutes", "Lost")
    for method in ("timetable", "search"):
        figures, memory = in_own_process(_singapores_cut, method)
        row(f"Singapore, 95%, `{method}`", *figures[:3], f"{memory:.1f} GB", *figures[3:])


def _singapores_cut(method):
    menu = {"fleet.headways_min": [4, 5, 6, 10, 12, 15, 20, 30, 60], "costs.passenger_hour": 10}
    room = {"fleet.capacity": 999, "fleet.limit": 999}  # so that it needs no two-level start
    scenario = city("singapore", menu | room | {"planning.method": method, "budget.of_today": 0.95})
    start = time.perf_counter()
    result = fleetline.plan(scenario, simulate=True)
    plan, taken = result.summary, time.perf_counter() - start
    shares = [dict(n.values)["share"] for n in result.notes if n.kind == "moves-judged-in-part"]
    followed = plan["simulation"]
    return (
        len(result.lines),
        f"{shares[0]:.0%}" if shares else "",
        f"{taken:.0f} s",
        f"{plan['vehicle_hours'] / plan['today']['vehicle_hours'] - 1:+.1%}",
        f"{_minutes(followed) / _minutes(followed['today']) - 1:+.2%}",
        f"{plan['lost_paths']:.1f}",
    )


def _minutes(followed):
    return followed["journey_minutes"] / followed["arrived"]
