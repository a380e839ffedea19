"""Generate the tables of the Twente example: `python -m fleetline.examples.make_twente`.

The lines have the stop counts, lengths, round trips and shared stops that Gkiotsalitis and Cats
(2022) publish. Their demand is not public, so this demand is SYNTHETIC, and so are the spacing
and the coordinates of the stops. It has only the shape that they describe: a peak from 8 to 9
that fits the seats but not the limit, worst on line 62 between its stops 20 and 40.
"""

import itertools
import math
import random
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetline.examples import TWENTE

SEED = 2022
# The corridor in the town centre that both lines run along, and the coordinates of its ends.
SHARED_STOPS, SHARED_KM, SHARED_MIN = 7, 2.0, 6.0
CORRIDOR = (52.212, 6.878), (52.227, 6.895)
LAYOVER_MIN = 10


class ExampleLine(NamedTuple):
    """One of the example's two lines, and the size and shape of its demand."""

    id: str
    name: str
    stops: int
    first_shared: int  # the number of its first stop in the shared corridor
    km: float
    round_trip_min: float
    headway_min: float  # today's, which is also the longest allowed
    ends: tuple[tuple[float, float], tuple[float, float]]
    trips: dict[str, int]  # by hour
    homes: range  # the stops where most morning trips start


LINES = (
    ExampleLine(
        "2",
        "Enschede city",
        40,
        18,
        13,
        86,
        15,
        ((52.187, 6.925), (52.267, 6.868)),
        {"08:00": 190, "09:00": 110},
        range(1, 15),
    ),
    ExampleLine(
        "62",
        "Borculo - Denekamp",
        74,
        40,
        60,
        210,
        30,
        ((52.116, 6.522), (52.378, 7.007)),
        {"08:00": 210, "09:00": 90},
        range(12, 26),
    ),
)
# The share of journeys that end on the other line.
TRANSFER_SHARE = 0.08
# The share of rides that the door counters miss.
MISSED_AT_DOORS = 0.1
# An area lies within this of its stop, so that a few are beyond a walk.
AREA_DEGREES = 0.0035
# The survey counts the load after every fifth stop.
SURVEY_EVERY_STOPS = 5
MORNINGS_A_DAY = 4  # A whole day has so many times the passengers of the two hours.
WEEKDAYS = 20  # that the totals by stop are summed over


def stop_id(line: ExampleLine, number: int) -> str:
    """Return the id of a line's stop, counted from 1. The shared stops are T1 to T7."""
    shared = number - line.first_shared + 1
    return f"T{shared}" if 1 <= shared <= SHARED_STOPS else f"{line.id}_{number}"


def network() -> dict[str, pl.DataFrame]:
    """Build the tables of lines, line stops and stops, with evenly spaced stops."""
    stops = {}
    calls = []
    for line in LINES:
        numbers = range(1, line.stops + 1)
        knots = (1, line.first_shared, line.first_shared + SHARED_STOPS - 1, line.stops)
        lats, lons = zip(line.ends[0], *CORRIDOR, line.ends[1], strict=True)
        ids = [stop_id(line, number) for number in numbers]
        for stop, number in zip(ids, numbers, strict=True):
            name = {"62_1": "Borculo", "62_74": "Denekamp"}.get(stop, stop)
            where = (round(float(np.interp(number, knots, axis)), 5) for axis in (lats, lons))
            stops[stop] = (stop, name, *where)
        unshared_stops = line.stops - SHARED_STOPS
        outside_corridor = (
            ((line.round_trip_min - LAYOVER_MIN) / 2 - SHARED_MIN) / unshared_stops,
            (line.km - SHARED_KM) / unshared_stops,
        )
        in_corridor = SHARED_MIN / (SHARED_STOPS - 1), SHARED_KM / (SHARED_STOPS - 1)
        for pattern, order in (("out", ids), ("back", ids[::-1])):
            calls.append((line.id, pattern, order[0], 0.0, 0.0))
            for before, stop in itertools.pairwise(order):
                minutes, km = in_corridor if before[0] == stop[0] == "T" else outside_corridor
                calls.append((line.id, pattern, stop, round(minutes, 4), round(km, 4)))
    rows = [(n.id, n.name, n.headway_min, n.round_trip_min, n.headway_min) for n in LINES]
    return {
        "lines": pl.DataFrame(
            rows, ["line", "name", "headway_min", "round_trip_min", "max_headway_min"], orient="row"
        ),
        "line_stops": pl.DataFrame(
            calls, ["line", "pattern", "stop", "minutes", "km"], orient="row"
        ),
        "stops": pl.DataFrame(list(stops.values()), ["stop", "name", "lat", "lon"], orient="row"),
    }


class Journey(NamedTuple):
    """One passenger's journey, from stop number `start` of `line` to `end` of `onto`."""

    time: str
    line: ExampleLine
    start: int
    onto: ExampleLine
    end: int


def synthetic_journeys() -> Iterator[Journey]:
    """Draw journeys that mostly start among a line's homes and end in the town centre."""
    rng = random.Random(SEED)
    for line, other in (LINES, LINES[::-1]):
        numbers = range(1, line.stops + 1)
        for time, count in line.trips.items():
            for start in rng.choices(
                numbers, [4 if n in line.homes else 1 for n in numbers], k=count
            ):
                onto = other if rng.random() < TRANSFER_SHARE else line
                near = start if onto is line else onto.first_shared
                ends = {n: stop_id(onto, n) for n in range(1, onto.stops + 1)}
                weights = [
                    0.0
                    if end == stop_id(line, start)
                    else (5 if end[0] == "T" else 1) * math.exp(-abs(n - near) / 14)
                    for n, end in ends.items()
                ]
                yield Journey(time, line, start, onto, rng.choices(list(ends), weights)[0])


def synthetic_demand() -> pl.DataFrame:
    """Count the journeys by hour, origin and destination."""
    trips = Counter(
        (trip.time, stop_id(trip.line, trip.start), stop_id(trip.onto, trip.end))
        for trip in synthetic_journeys()
    )
    rows = [(*key, count) for key, count in sorted(trips.items())]
    return pl.DataFrame(rows, ["time", "origin", "destination", "trips"], orient="row")


def rides() -> Iterator[tuple[str, ExampleLine, int, int]]:
    """Yield each journey's legs, as its hour, a line, and the numbers of two stops.

    Passengers change at their last or first stop if that is shared, and otherwise in the middle of
    the corridor.
    """
    for time, line, start, onto, end in synthetic_journeys():
        legs = [(line, start, end)]
        if onto is not line:
            shared = (end - onto.first_shared, start - line.first_shared, SHARED_STOPS // 2)
            at = next(position for position in shared if 0 <= position < SHARED_STOPS)
            legs = [(line, start, line.first_shared + at), (onto, onto.first_shared + at, end)]
        yield from ((time, *leg) for leg in legs if leg[1] != leg[2])


def synthetic_counts() -> pl.DataFrame:
    """Return what door counters would record of the journeys, if they missed some passengers."""
    rng = random.Random(SEED)
    rows = []
    for time, line, start, end in rides():
        if rng.random() > MISSED_AT_DOORS:
            where = time, line.id, int(end > start)  # as the demo's feed numbers them
            rows += [(*where, stop_id(line, start), 1, 0), (*where, stop_id(line, end), 0, 1)]
    keys = ["time", "line", "direction", "stop"]
    counts = pl.DataFrame(rows, [*keys, "boardings", "alightings"], orient="row")
    return counts.group_by(keys).sum().sort(keys)


def synthetic_observed() -> pl.DataFrame:
    """Return the exact loads that a survey would find on some outbound links."""
    passing = Counter(
        (line.id, stop_id(line, number), stop_id(line, number + 1))
        for _, line, start, end in rides()
        for number in range(start, end)
        if number % SURVEY_EVERY_STOPS == 0
    )
    rows = [(*link, count) for link, count in sorted(passing.items())]
    return pl.DataFrame(rows, ["line", "from", "to", "passengers"], orient="row")


def synthetic_stop_totals() -> pl.DataFrame:
    """Return each stop's boardings and alightings over some weekdays, all like the morning's."""
    counts = synthetic_counts().group_by("stop").agg(pl.sum("boardings", "alightings")).sort("stop")
    return counts.with_columns(pl.col("boardings", "alightings") * MORNINGS_A_DAY * WEEKDAYS)


def synthetic_people() -> pl.DataFrame:
    """Return an area beside every other stop. Jobs gather in the centre, and homes and low incomes
    where morning trips start."""
    rng = random.Random(SEED)
    where = {stop: (lat, lon) for stop, lat, lon in network()["stops"]["stop", "lat", "lon"].rows()}
    rows: list[tuple[str | float, ...]] = []
    for line in LINES:
        for number in range(1, line.stops + 1, 2):
            lat, lon = (
                at + rng.uniform(-AREA_DEGREES, AREA_DEGREES) for at in where[stop_id(line, number)]
            )
            is_home = number in line.homes
            is_centre = 0 <= number - line.first_shared < SHARED_STOPS
            residents = rng.randrange(300, 900) * (1 + is_home)
            low_income = round(residents * rng.uniform(0.05, 0.2) * (1 + is_home))
            jobs = rng.randrange(50, 300) * (8 if is_centre else 1)
            area = f"area-{len(rows) + 1}"
            rows.append((area, round(lat, 5), round(lon, 5), residents, low_income, jobs))
    columns = ["id", "lat", "lon", "population", "low_income", "jobs"]
    return pl.DataFrame(rows, columns, orient="row")


def write(folder: Path) -> None:
    makers = (
        synthetic_demand,
        synthetic_counts,
        synthetic_observed,
        synthetic_stop_totals,
        synthetic_people,
    )
    for name, frame in (network() | {make.__name__: make() for make in makers}).items():
        frame.write_csv(folder / f"{name}.csv")


if __name__ == "__main__":
    write(TWENTE / "inputs")
