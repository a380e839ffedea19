"""Trips from totals and calibration, each against what was hidden from it."""

from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import fleetline
from benchmarks.cities import DATA, city, feed_scenario
from benchmarks.measure import in_own_process, row, seconds
from fleetline.io.scenario.scenario_file import overridden


def totals_of(scenario):
    """Each place's entries and exits in each slice."""
    ids, parts = pl.Series(scenario.network.places.id), []
    for piece in scenario.demand.slices:
        trips, hours = piece.trips, piece.minutes / 60
        sums = [
            np.bincount(ends, trips.per_hour * hours, len(ids))
            for ends in (trips.origin, trips.destination)
        ]
        time = f"{piece.start_min // 60:.0f}:{piece.start_min % 60:02.0f}"
        parts.append(
            pl.DataFrame({"stop": ids, "entries": sums[0], "exits": sums[1], "time": time})
        )
    return pl.concat(parts).filter(pl.col("entries") + pl.col("exits") > 0)


def with_demand(scenario, table, demand=None):
    """The same network and settings, with a frame for the demand."""
    settings = scenario.settings.model_dump(by_alias=True, exclude_unset=True) | {
        "demand": demand or {}
    }
    paths = {
        f"network.{key}": [f"{scenario.folder}/{n}" for n in given]
        if key == "gtfs"
        else f"{scenario.folder}/{given}"
        for key in ("lines", "line_stops", "stops", "walks", "gtfs")
        if (given := getattr(scenario.settings.network, key))
    }
    return fleetline.from_frames(overridden(settings, paths), demand=table)


def error_from_totals(name, mean_trip=False):
    """In segment flows, against those of the real matrix."""
    real = city(name)
    truth = fleetline.evaluate(real).segments["flow_per_hour"].to_numpy()
    km = truth.reshape(len(real.demand.slices), -1) @ real.network.segments.km @ real.demand.hours
    known = {"mean_trip_km": km / real.demand.trips} if mean_trip else {}
    guess = fleetline.evaluate(with_demand(real, totals_of(real), known))
    return np.abs(guess.segments["flow_per_hour"].to_numpy() - truth).sum() / truth.sum()


def from_totals():
    """segment flows from each stop's entries and exits alone, against the real matrix's"""
    row("Network", "Error", "With the true mean trip")
    for name in ("bart", "bengaluru", "winnipeg", "london"):
        has_km = city(name).network.segments.km.any()
        known = f"{error_from_totals(name, True):.1%}" if has_km else "no distances"
        row(name, f"{error_from_totals(name):.1%}", known)


def london_on_half(seed):
    """The error on the other half before and after calibrating, and the change in all trips."""
    links = pl.read_csv(DATA / "london" / "observed.csv")
    used = np.random.default_rng(seed).permutation(len(links)) < len(links) // 2
    with TemporaryDirectory() as folder:
        links.filter(used).write_csv(f"{folder}/used.csv")
        links.filter(~used).write_csv(f"{folder}/other.csv")
        fleetline.calibrate(
            city("london", {"observed.file": f"{folder}/used.csv"}), out=f"{folder}/new"
        )
        other = {"observed.file": f"{folder}/other.csv"}
        both = city("london", other), fleetline.load(f"{folder}/new", other)
    before, after = (fleetline.evaluate(scenario).summary for scenario in both)
    return before["fit"]["error"], after["fit"]["error"], after["trips"] / before["trips"] - 1


def calibration():
    """London, calibrated on a random half of its links and judged on the other half"""
    row("Seed", "Uncalibrated", "Calibrated", "All trips")
    for seed in range(3):
        before, after, trips = london_on_half(seed)
        row(seed, f"{before:.1%}", f"{after:.1%}", f"{trips:+.1%}")


def _singapore_from_totals():
    network = (real := feed_scenario("singapore-bus", 10, 10)).network
    stops, rng = pl.Series(network.places.id).gather(network.served_stops), np.random.default_rng(0)
    sizes = {end: rng.lognormal(3.4, 1, len(stops)) for end in ("entries", "exits")}
    settings = real.settings.model_dump(by_alias=True, exclude_unset=True)
    settings = overridden(
        settings, {"planning.method": "alternate", "planning.max_rounds": 2, "assignment.gap": 1e-3}
    )
    found = []
    (reading,) = seconds(
        lambda: found.append(
            fleetline.from_frames(settings, demand=pl.DataFrame({"stop": stops, **sizes}))
        )
    )
    result = fleetline.plan(found[0])
    assert abs(result.summary["trips"] / sizes["entries"].sum() - 1) < 1e-6
    return len(stops), len(found[0].demand.slices[0].trips.origin), reading, len(result.legs)


def city_from_totals():
    """Singapore from synthetic totals at every stop, through two rounds of `alternate`"""
    (stops, pairs, reading, _), memory = in_own_process(_singapore_from_totals)
    row(
        f"{stops:,} stops",
        f"{pairs:,} pairs",
        f"read and estimated in {reading:.0f} s",
        f"{memory:.1f} GB",
    )
