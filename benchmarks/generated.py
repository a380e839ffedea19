"""Seeded synthetic networks, for the benchmarks and the tests."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

import fleetline

GROUPS = [
    {"name": "adult", "base_fare": 1.0, "fare_per_km": 0.2, "share": 0.5},
    {"name": "student", "base_fare": 0.3, "fare_per_km": 0.07, "share": 0.35},
    {"name": "child", "base_fare": 1.1, "fare_per_km": 0.0, "share": 0.15},
]


@dataclass(frozen=True)
class Generated:
    settings: dict
    tables: dict

    def scenario(self, overrides=None):
        return fleetline.from_frames(self.settings | (overrides or {}), **self.tables)

    def with_tables(self, **tables):
        return replace(self, tables=self.tables | tables)


def corridor(seed, lines=4, spare=6):
    """Lines that run both ways along parts of one trunk, and whose passengers can choose."""
    rng = np.random.default_rng(seed)
    trunk = [f"T{i}" for i in range(6)]
    routes = {}
    for line in range(lines):
        first = rng.integers(0, 3)
        shared = trunk[first : rng.integers(first + 3, 7)]
        routes[f"L{line}"] = [
            [f"A{line}", *shared, f"B{line}"],
            [f"B{line}", *shared[::-1], f"A{line}"],
        ]
    walks = [("A0", "A1", rng.uniform(5, 12)), ("A1", "A0", rng.uniform(5, 12))]
    return _assemble(rng, routes, walks, spare, rng.uniform(1.5, 4.5))


def tangle(seed, stops=12, lines=6, loops=False):
    """Random one-way patterns with uneven shares, and random walks: nothing is orderly."""
    rng = np.random.default_rng(seed)
    names = [f"S{i}" for i in range(stops)]

    def pattern():
        calls = rng.choice(
            names, rng.integers(3, min(stops, 8 + stops // 8)), replace=False
        ).tolist()
        return calls + calls[:1] * (loops and rng.random() < 0.5)

    routes = {f"L{line}": [pattern() for _ in range(rng.integers(1, 4))] for line in range(lines)}
    walks = [
        (*rng.choice(names, 2, replace=False).tolist(), rng.uniform(1, 15))
        for _ in range(stops // 2)
    ]
    return _assemble(rng, routes, walks, 4, 400 / stops**2, shares=(0.25, 0.5, 1.0))


def separate_lines(seed, lines, stops, spare, trips):
    """Lines that share nothing, so that the legs are the demand.

    As in the paper, a line is one long pattern: half of its stops out, and the other half back.
    """
    routes = {f"L{line}": [[f"L{line}S{i}" for i in range(stops)]] for line in range(lines)}
    ways = [way for (c,) in routes.values() for way in (c[: stops // 2], c[stops // 2 :])]
    pairs = [pair for way in ways for pair in itertools.combinations(way, 2)]
    return _assemble(
        np.random.default_rng(seed), routes, [], spare, trips, pairs=pairs, km=12 / stops
    )


def _assemble(rng, routes, walks, spare, trips, shares=(1.0,), pairs=None, km=1.0):
    rows, lines = [], []
    for line, patterns in routes.items():
        round_trip = 0.0
        for number, calls in enumerate(patterns):
            minutes, share = [0.0, *rng.uniform(3, 9, len(calls) - 1) * km], rng.choice(shares)
            rows += [
                (line, f"p{number}", s, m, m / 2.5, share)
                for s, m in zip(calls, minutes, strict=True)
            ]
            round_trip += share * (sum(minutes) + 5)
        lines.append((line, 30.0, round_trip))
    places = sorted({row[2] for row in rows} | {end for walk in walks for end in walk[:2]})
    demand = [
        (time, origin, destination, rng.exponential(trips * weight))
        for time, weight in (("08:00", 1.0), ("09:00", 0.6))
        for origin, destination in pairs or itertools.permutations(places, 2)
    ]
    fleet = sum(int(np.ceil(round_trip / 30)) for _, _, round_trip in lines) + spare
    settings = {
        "period": {"start": "08:00", "end": "10:00"},
        "fleet": {"vehicles": fleet, "capacity": 38, "limit": 15, "max_headway_min": 30},
        "assignment": {"boarding_penalty_min": 2, "crowding": "none"},
        "groups": GROUPS,
    }

    def frame(values, *columns):
        return pl.DataFrame(values, schema=columns, orient="row")

    tables = {
        "lines": frame(lines, "line", "headway_min", "round_trip_min"),
        "line_stops": frame(rows, "line", "pattern", "stop", "minutes", "km", "share"),
        "walks": frame(walks, "from", "to", "minutes"),
        "demand": frame(demand, "time", "origin", "destination", "trips"),
    }
    return Generated(settings, tables)
