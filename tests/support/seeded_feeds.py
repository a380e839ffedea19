"""Seeded feeds that mix the traits of real ones, with a change or a plan for each."""

import random
from itertools import accumulate, pairwise

from tests.support.feeds import CALENDAR, TRANSFERS, clock, demand, trip, trip_files

# B is a station with three platforms. The other stops are too far apart to walk between.
STOPS = (
    "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    "A,Ash,50.00,5,,\nB,Birch,50.01,5,1,\nC,Cedar,50.03,5,,\nD,Dune,50.04,5,,\n"
    "E,Elm,50.04,5.03,,\nX,Spur,50.01,5.02,,\nY,Yard,49.98,5,,\nZ,Zoo,49.98,5.03,,\n"
    + "".join(f"B{n},Birch {n},50.01,5.000{n},0,B\n" for n in (1, 2, 3))
)
ROUTES = "route_id,agency_id,route_short_name,route_type\nR,op,R,3\nO,op,O,3\nT,op,T,2\nF,op,F,3\n"
ALWAYS = CALENDAR + "week,1,1,1,1,1,1,1,20250101,20251231\n"
# An ordinary morning, and the small hours of an ordinary night and of both changes of the clocks.
WHEN = [("2025-03-04", 8)] * 4 + [("2025-03-05", 1), ("2025-03-30", 4), ("2025-10-26", 4)]


def seeded_study(seed):
    """The files of a feed, the demand, the settings, and some changes."""
    dice = random.Random(seed)
    date, hour = dice.choice(WHEN)
    first = 60 * (hour - 2 + 24 * (hour < 5))
    lines = [make(dice, range(first, first + 330, dice.choice((15, 20, 30)))) for make in _LINES]
    trips = [each for line_trips, _ in lines for each in line_trips]
    rules = [rule for _, line_rules in lines for rule in line_rules]
    rules += dice.sample(["B,B,2,180,,,,\n", "A,A,2,240,,,,\n", "C,C,3,,T,R,,\n"], 2)
    exact = dice.randrange(2)
    files = trip_files(*trips, *(trip(s, first, route="F", id=s, step=7) for s in ("ZY", "YZ"))) | {
        "stops": STOPS,
        "routes": ROUTES,
        "calendar": ALWAYS,
        "transfers": TRANSFERS + "".join(rules),
        "frequencies": "trip_id,start_time,end_time,headway_secs,exact_times\n"
        + "".join(f"{s},{clock(first)},{clock(first + 329)},1200,{exact}\n" for s in ("ZY", "YZ")),
    }
    pairs = [(a, b) for a in "ABCDEXYZ" for b in "ABCDEXYZ" if a != b]
    tables = demand(*(f"{a},{b},{dice.randrange(1, 30)}" for a, b in dice.sample(pairs, 30)))
    settings = {
        "network.date": date,
        "period.start": f"{hour:02}:00",
        "period.end": f"{hour + 1:02}:30",
        "assignment.boarding_penalty_min": 3,
        "fleet.limit": dice.choice((15, 40)),
    }
    return files, tables, settings, _changes(dice, first)


def ragged_runs(seed):
    """Runs of (route, stops, minutes at each stop) with branches, breaks and lone trips, many of
    them on the hour. Each pattern sets out at least once from 07:00 to 11:00."""
    dice = random.Random(seed)
    courses = [("R", "YABCD"), ("R", "YABX"), ("R", "DCBAY"), ("S", "XCE"), ("T", "EDA")]
    runs = []
    for route, stops in courses:
        starts = set()
        for edge in (dice.randrange(420, 660, 30), dice.randrange(300, 780, 30)):
            gap = dice.choice((-60, -30, -20, 20, 30, 60, 120))
            late = dice.choice((0, 0, 0, 7))
            starts |= {edge + late + gap * i for i in range(dice.choice((1, 2, 4, 6)))}
        step = dice.choice((5, 15, 30))
        for start in sorted(starts - set(range(-999, 240))):
            steps = [step + dice.choice((0, 0, seed % 2 * 3)) for _ in stops[1:]]
            runs.append((route, stops, list(accumulate(steps, initial=start))))
    return runs


def trips_of_runs(runs):
    return [
        trip(stops, times[0], step=[b - a for a, b in pairwise(times)], route=route)
        for route, stops, times in runs
    ]


def _bus(dice, starts):
    """A line that is held at C, and may use two platforms in turn."""
    platforms = dice.choice((["B1"], ["B1", "B2"]))
    held = {"C": dice.choice((0, 1, 4))}
    vehicles = dice.choice((0, 60 // starts.step))
    trips = []
    for i, start in enumerate(starts):
        stops = ["Y", "A", platforms[i % len(platforms)], "C", "D"]
        options = {"held": held, "block": f"r{i % vehicles}" if vehicles else ""}
        trips += [
            trip(stops, start, way=0, **options),
            trip(stops[::-1], start + 30, way=1, **options),
        ]
    return trips, []


def _ring(dice, starts):
    """A ring of 28 minutes, whose laps may be in blocks and may be linked."""
    vehicles = -(-30 // starts.step)
    has_blocks, link = dice.randrange(3), dice.choice((None, None, 4, 5))
    trips, rules = [], []
    for vehicle in range(vehicles):
        laps = starts[vehicle::vehicles]
        block = f"o{vehicle}" if has_blocks else ""
        trips += [trip("AXEZA", s + 3, step=7, route="O", id=f"o{s}", block=block) for s in laps]
        rules += [f"A,A,{link},,,,o{a},o{b}\n" for a, b in pairwise(laps) if link]
    return trips, rules


def _train(dice, starts):
    """A train that splits at B on its way out, and may join there on its way back."""
    legs = [(["Y", "B3"], 0, 0), (["B3", "C", "D"], 7, 0), (["B3", "X", "E"], 8, 0)]
    links = [(0, 1), (0, 2)]
    if dice.randrange(2):
        legs += [(["D", "C", "B3"], 22, 1), (["E", "X", "B3"], 23, 1), (["B3", "Y"], 36, 1)]
        links += [(3, 5), (4, 5)]
    trips = [
        trip(stops, start + after + 1, route="T", way=way, id=f"t{leg}-{start}")
        for start in starts
        for leg, (stops, after, way) in enumerate(legs)
    ]
    return trips, [f"B3,B3,4,,,,t{a}-{s},t{b}-{s}\n" for s in starts for a, b in links]


_LINES = _bus, _ring, _train


def _changes(dice, first):
    changes = [
        *({"line": line, "headway_min": dice.choice((10, 12, 30, 40))} for line in "ROTF"),
        {"close_stop": dice.choice("ABCDEXY")},
        {"add_line": "S", "along": dice.choice("RT"), "from": "Y", "to": "C", "headway_min": 20},
        {"add_line": "N", "stops": ["Z", "X", "C"], "minutes": [6, 6], "headway_min": 15},
        {"line": dice.choice("ROTF"), "last": clock(first + 170)[:5]},
    ]
    return dice.sample(changes, dice.randrange(4))


def town(seed):
    """The trips of a day from 06:00 to 20:00, out of a hub at A: a line R with two equal branches,
    a plain line S, and a loop T. By the seed, each line has blocks of its own, all lines are
    interlined, or the feed has no blocks."""
    dice, runs = random.Random(seed), []
    for route, courses in (("R", ["ABCD", "ABX"]), ("S", ["AY"]), ("T", ["AEDA"])):
        headway, step, turn = (
            dice.choice((10, 15, 20, 30)),
            dice.randrange(5, 12),
            dice.choice((3, 6)),
        )
        for number, at in enumerate(range(360 + dice.randrange(10), 1200, headway)):
            stops = courses[number % len(courses)]
            # The branches take equally long, so the way back is as even as the way out.
            steps = [step, step, step] if len(stops) == 4 else [step, 2 * step][: len(stops) - 1]
            runs.append((at, route, 0, stops, steps))
            if route != "T":
                runs.append((at + sum(steps) + turn, route, 1, stops[::-1], steps[::-1]))
    buses, trips = [], []  # Each bus is when it is free, where, and its last route.
    for at, route, way, stops, steps in sorted(runs):
        free = (
            i
            for i, (since, where, line) in enumerate(buses)
            if since + 3 <= at and where == stops[0] and (seed % 3 == 1 or line == route)
        )
        bus = next(free, len(buses))
        buses[bus : bus + 1] = [(at + sum(steps), stops[-1], route)]
        block = f"bus{bus}" if seed % 3 < 2 else ""
        name = f"{route}{way}-{at}-{stops}"
        trips.append(trip(stops, at, step=steps, route=route, way=way, block=block, id=name))
    return trips
