"""Expected refusals, against counted trips that are replayed under a limit."""

from functools import partial

import polars as pl

import fleetline
from benchmarks.cities import DATA, city
from benchmarks.measure import row, seconds

GENEVA = DATA / "geneva"
MONDAY_TO_WEDNESDAY = pl.col("date") <= "2012-10-03"


def _table(name):
    return pl.read_csv(GENEVA / name, schema_overrides={"line": pl.String})


def replay(boardings, alightings, limit):
    """The boardings that one counted trip refuses. Those aboard alight in the counted shares."""
    wanted = aboard = refused = 0.0
    for on, off in zip(boardings, alightings, strict=True):
        staying = max(1 - off / wanted, 0.0) if wanted else 0.0
        wanted, aboard = wanted * staying + on, aboard * staying + on
        refused += max(aboard - limit, 0.0)
        aboard = min(aboard, limit)
    return refused


def replayed(trips):
    """By line, the refusals and the share of trips over the limit, for all of a day's boardings."""
    limits = dict(_table("lines.csv").select("line", "limit").rows())
    runs = trips.group_by("date", "line", "trip_id").agg("boardings", "alightings")
    refused = [replay(on, off, limits[line]) for _, line, _, on, off in runs.rows()]
    return (
        runs.with_columns(refused=pl.Series(refused))
        .group_by("line")
        .agg(
            share=pl.sum("refused") / pl.col("boardings").list.sum().sum(),
            over_limit=(pl.col("refused") > 1e-9).mean(),
        )
    )


def _with_means_of(trips):
    """The demand, with each line's hours and directions scaled to these trips' mean boardings."""
    keys = ["line", "direction", "hour"]
    hour = pl.col("time").str.slice(0, 2).cast(pl.Int64)

    def means(counted):
        runs = counted.group_by("date", "line", "direction", "trip_id").agg(
            pl.sum("boardings"), hour=hour.median().floor().cast(pl.Int64)
        )
        return runs.group_by(keys).agg(mean=pl.mean("boardings"))

    factors = means(trips).join(means(_table("trips.csv.gz")), keys)
    demand = (
        _table("demand.csv")
        .with_columns(hour=hour)
        .join(factors, keys, "left", maintain_order="left")
    )
    factor = (pl.col("mean") / pl.col("mean_right")).fill_nan(1).fill_null(1)
    scaled = demand.with_columns(pl.col("boardings", "alightings") * factor)
    return scaled.drop("hour", "mean", "mean_right")


def errors(lines, counted):
    """The expected and the replayed refusals, the error by line, and that of `over_limit`."""
    both = lines.join(counted, "line", suffix="_replayed")
    assert len(both) == len(lines)
    expected, actual = both["unserved"], both["unserved_replayed"]
    over = (both["over_limit"] - both["over_limit_replayed"]).abs().mean()
    return expected.sum(), actual.sum(), (expected - actual).abs().sum() / actual.sum(), over


def all_five_days(settings):
    return errors(fleetline.evaluate(city("geneva", settings)).lines, _table("replayed.csv"))


def held_out_days():
    """The spread is Monday to Wednesday's, and the mean loads are those of the two other days."""
    trips = _table("trips.csv.gz")
    later = trips.filter(~MONDAY_TO_WEDNESDAY)
    demand = _with_means_of(later)
    scenario = fleetline.from_frames(
        {"period": {"start": 16, "end": 19}, "fleet.capacity": 300, "assignment.crowding": "none"},
        lines=_table("lines.csv"),
        line_stops=_table("line_stops.csv"),
        demand=demand,
        counted_trips=trips.filter(MONDAY_TO_WEDNESDAY),
    )
    boardings = demand.group_by("line").agg(pl.sum("boardings"))
    counted = replayed(later).join(boardings, "line")
    counted = counted.with_columns(unserved=pl.col("share") * pl.col("boardings"))
    return errors(fleetline.evaluate(scenario).lines, counted)


def earlier_days_replayed():
    """The error by line if Monday to Wednesday's own refusals are taken for the later days'."""
    trips = _table("trips.csv.gz")
    boardings = trips.group_by("line").agg(pl.sum("boardings"))
    earlier, later = (
        replayed(trips.filter(days))
        .join(boardings, "line")
        .with_columns(unserved=pl.col("share") * pl.col("boardings"))
        for days in (MONDAY_TO_WEDNESDAY, ~MONDAY_TO_WEDNESDAY)
    )
    return errors(earlier, later)[2]


def geneva():
    """expected refusals on Geneva's counted trips, replayed under limits that were not in force"""
    row("Spread", "Expected", "Replayed", "Error in all", "Error by line", "Error of over_limit")
    for name, (expected, actual, by_line, over) in {
        "None": all_five_days({}),
        "0.35": all_five_days({"fleet.load_cv": 0.35}),
        "Measured": all_five_days({"observed.trips": "trips.csv.gz"}),
        "Held out": held_out_days(),
    }.items():
        in_all = f"{expected / actual - 1:+.0%}"
        row(name, f"{expected:,.0f}", f"{actual:,.0f}", in_all, f"{by_line:.0%}", f"{over:.3f}")
    print(
        f"The earlier days' own replay misses the later by {earlier_days_replayed():.0%} by line."
    )


def spread_time():
    """Winnipeg's plan with load_cv = 0.35, beside the same with none"""
    row("Method", "No spread", "Spread", "Ratio")
    for method, repeats in (("alternate", 5), ("search", 1)):
        both = [
            city("winnipeg", {"planning.method": method, "fleet.load_cv": cv}) for cv in (0, 0.35)
        ]
        fleetline.evaluate(both[1])
        plans = (partial(fleetline.plan, scenario) for scenario in both)
        plain, spread = seconds(*plans, repeats=repeats)
        row(method, f"{plain:.1f} s", f"{spread:.1f} s", f"{spread / plain:.2f}x")
