"""Say who gains and who loses against today, and what that does to riders and fares.

A frame of `impacts` has the periods' `Tables.impacts_with_times`, one below the other. The estimate
of riders is always given with its range.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.impacts import IMPACTS, REVENUE_CHANGES, RIDERS_CHANGES
from fleetline.model.outcome import NOBODY
from fleetline.model.summary import Summary, TimeLosses
from fleetline.model.text import counted, listed, people, sentences
from fleetline.report.cells import Table
from fleetline.report.figures import HALF_A_PERSON, Display, over_periods

# A journey that loses its path counts as the time that planning charges for it.
_LOSS_MIN = pl.col("minutes_lost") + pl.col("lost_path_minutes")
_LOSSES = ("losers", "lost_paths", "minutes_lost", "lost_path_minutes")
# The summary and the pages list this many. `impacts.csv` has all of them.
_WORST_HIT = 5
_MOST_AFFECTED = 8
# Each estimate's key, with the keys of itself and of the two ends of its range.
_ESTIMATES = {"riders_change": RIDERS_CHANGES, "revenue_change": REVENUE_CHANGES}


def _over_the_day(impacts: pl.DataFrame) -> pl.DataFrame:
    """Sum the periods' rows. Stops that share a name count as one, and the worst hit come first."""
    rows = impacts.group_by("by", "name", maintain_order=True).agg(
        *over_periods(*IMPACTS), pl.col("period").get(_LOSS_MIN.arg_max())
    )
    return rows.sort(_LOSS_MIN, descending=True, maintain_order=True)


def worst_hit(impacts: pl.DataFrame, *, with_periods: bool) -> list[dict[str, Any]]:
    origins = _over_the_day(impacts).filter(pl.col("losers") > NOBODY, by="origin")
    columns = ("name", "trips", *_LOSSES, *(["period"] if with_periods else []))
    return origins.select(columns).head(_WORST_HIT).to_dicts()


def losses_by_time(impacts: pl.DataFrame) -> list[dict[str, Any]]:
    """Return each slice's times, with what the journeys that start in it lose."""
    return impacts.filter(by="time").select(*_LOSSES, start="id", end="end").to_dicts()


def most_affected(impacts: pl.DataFrame, display: Display) -> list[Table]:
    """Return the tables of winners and losers, or none if hardly anybody is either."""
    rows = _over_the_day(impacts)
    total = rows.filter(by="origin").select(pl.sum(*IMPACTS)).row(0, named=True)
    columns = {
        "winners": ("winners", "minutes_gained"),
        "losers": ("losers", "minutes_lost"),
        "lost_paths": ("lost_paths", "lost_path_minutes"),
    }
    keys = [key for count, pair in columns.items() if total[count] >= HALF_A_PERSON for key in pair]
    losing = rows.filter(pl.col("losers") > NOBODY) if "losers" in keys else rows.clear()
    gaining = rows.filter(pl.col("winners") >= HALF_A_PERSON).sort(-pl.col("minutes_gained"))
    changing = rows.filter(pl.col("winners") + pl.col("losers") >= HALF_A_PERSON).sort(
        -_LOSS_MIN - pl.col("minutes_gained"), maintain_order=True
    )
    ranked = {
        "Worst hit, by where they set out": (losing, "origin"),
        "Worst hit, by when they set out": (losing, "time"),
        "Best served": (gaining, "origin"),
        "By line, in boardings": (changing, "line"),
        "By group": (changing, "group"),
    }
    tables = []
    for heading, (candidates, by) in ranked.items():
        chosen = candidates.filter(by=by).head(_MOST_AFFECTED).to_dicts()
        # The only slice or group would just repeat the totals.
        if chosen and (by in ("origin", "line") or len(rows.filter(by=by)) > 1):
            tables.append(display.table(heading, ((row["name"], row) for row in chosen), keys))
    return tables


def who_gains(summary: Summary) -> str:
    """Say how many journeys are better off than today, and by how much."""
    if (winners := summary.winners) <= HALF_A_PERSON:
        return _next_to_nobody(winners)
    return f"{counted(winners, 'journey')}{by_how_much(summary.minutes_gained, winners)}."


def who_loses(summary: Summary) -> str:
    """Say how many journeys are worse off than today, how, and where and when they start."""
    losers, lost = summary.losers, summary.lost_paths
    if losers <= HALF_A_PERSON:
        return _next_to_nobody(losers)
    if lost >= HALF_A_PERSON:
        how = f", of which {people(lost)} {'loses its' if lost < 1.5 else 'lose their'} path"
    else:
        how = by_how_much(summary.minutes_lost, losers - lost)
    worst = listed(origin.name for origin in summary.worst_hit[:3])
    return sentences(
        f"{counted(losers, 'journey')}{how}.",
        f"Worst hit are those from {worst}.",
        _when_they_lose(summary),
    )


def who_is_affected(summary: Summary, display: Display) -> str:
    """Say both who gains and who loses. The text is empty if nothing was compared."""
    if not summary.compared_by:
        return ""
    if max(summary.winners, summary.losers) < HALF_A_PERSON:
        return "No journey is a minute better or worse off than today."
    return (
        f"{display.label('winners')}: {who_gains(summary)} "
        f"{display.label('losers')}: {who_loses(summary)}"
    )


def _next_to_nobody(journeys: float) -> str:
    return "Nobody." if journeys <= NOBODY else "Hardly anybody."


def _when_they_lose(summary: Summary) -> str:
    """Say when journeys lose their path if that is most of the loss, or else in which slice the
    most is lost."""
    times = summary.losses_by_time
    if summary.lost_paths >= HALF_A_PERSON and summary.lost_path_minutes >= summary.minutes_lost:
        spans = sorted(_spans_of_lost_paths(times), key=lambda span: -span.lost_paths)
        if len(spans) == 1:
            return f"Paths are lost {_from_to(spans[0])}."
        named = (f"{_from_to(span)} ({counted(span.lost_paths, 'journey')})" for span in spans[:3])
        return f"Paths are lost {'most ' if len(spans) > 3 else ''}{listed(named)}."
    if len(times) > 1:
        worst = max(times, key=lambda time: time.minutes_lost + time.lost_path_minutes)
        return f"The most time is lost {_from_to(worst)}."
    return ""


def _spans_of_lost_paths(times: Sequence[TimeLosses]) -> list[TimeLosses]:
    """Join the slices in which paths are lost, wherever one follows straight on another."""
    spans: list[TimeLosses] = []
    for time in (time for time in times if time.lost_paths > NOBODY):
        if spans and spans[-1].end == time.start:
            lost_paths = spans[-1].lost_paths + time.lost_paths
            spans[-1] = spans[-1].model_copy(update={"end": time.end, "lost_paths": lost_paths})
        else:
            spans.append(time)
    return spans


def _from_to(span: TimeLosses) -> str:
    return f"from {span.start} to {span.end}"


def by_how_much(minutes: float, journeys: float) -> str:
    if not minutes or journeys < HALF_A_PERSON:
        return ""
    return f", by {counted(minutes / journeys, 'minute')} on average"


def riders_estimate(summary: Summary, display: Display) -> str:
    """Say what the service does to riders and fares. The text is empty if nothing was compared."""
    if summary.riders_change is None:
        return ""
    units = {"riders_change": "journeys", "revenue_change": f"{display.units.currency} in fares"}

    def changes(totals: Mapping[str, float]) -> str:
        parts = []
        for key in display.shown(*_ESTIMATES) if totals else ():
            estimate, span = estimate_and_range(totals, key, display)
            if span or round(totals[key]):
                parts.append(f"{estimate} {units[key].strip()}{span and f' ({span})'}")
        return " and ".join(parts)

    daily, yearly = changes(summary.values), changes(summary.yearly)
    elasticities = (period.settings["demand"]["elasticity"] for period in summary.by_period)
    about_range = (
        "The range is for half to one and a half times the elasticity of "
        f"{listed(f'{each:g}' for each in dict.fromkeys(elasticities))}."
    )
    gaining, assumed = (
        counted(journeys, "journey") if journeys >= HALF_A_PERSON else ""
        for journeys in (summary.new_paths - summary.riders_assumed, summary.riders_assumed)
    )
    gained, lost = (round(part or 0) for part in (summary.riders_gained, summary.riders_lost))
    both_ways = f"That is {gained:,} gained and {lost:,} lost." if gained and lost else ""
    return sentences(
        f"An estimated {daily} against today." if daily else "Next to no change is expected.",
        both_ways,
        assumed and f"It includes {assumed} that a change adds, which are assumed.",
        yearly and f"In a year, {yearly}.",
        about_range if daily or yearly else "",
        gaining and f"It leaves out {gaining} with a path now and none today.",
    )


def estimate_and_range(totals: Mapping[str, float], key: str, display: Display) -> tuple[str, str]:
    """Write an estimate, and its range from the end nearer to zero, or "" if both ends read alike.

    Where gains offset losses, the estimate may itself be one of the ends.
    """
    values = [totals[name] for name in _ESTIMATES[key]]
    near, far = (display.text(key, end) for end in sorted((min(values), max(values)), key=abs))
    return display.text(key, values[0]), "" if near == far else f"{near} to {far}"


def riders_table(summary: Summary, display: Display) -> pl.DataFrame:
    """Return the estimates as a sheet of the workbook. Fares are left out if they are unknown."""
    spans = (("", summary.values, ""), ("yearly_", summary.yearly, ", a year"))
    rows = [
        (prefix + key, *(totals[name] for name in _ESTIMATES[key]), display.label(key) + when)
        for prefix, totals, when in spans
        if totals
        for key in display.shown(*_ESTIMATES)
    ]
    columns = ["figure", "estimate", "at_half_the_elasticity", "at_one_and_a_half_times", "label"]
    return pl.DataFrame(rows, schema=columns, orient="row")
