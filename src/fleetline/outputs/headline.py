"""The answer in a few figures and one sentence, for the terminal, the report and notebooks."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import polars as pl

from fleetline.model.network import SAME_HEADWAY
from fleetline.model.outcome import NOBODY
from fleetline.model.settings import Costs
from fleetline.model.text import amount, counted, listed, people

AT_A_GLANCE = 15
_NOTICED = 1.2  # times a headway
_WORSE = 5e-4  # Anything less would read as 0.0% longer.


class Headline(NamedTuple):
    label: str
    today: float | None
    now: float
    text: Callable[[float], str] = amount


def settings_of(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """A day's are those of its first period."""
    settings: Mapping[str, Any] = next(iter(summary.get("periods", {"": summary}).values()))[
        "settings"
    ]
    return settings


def has_fares(summary: Mapping[str, Any]) -> bool:
    return any(own["base_fare"] or own["fare_per_km"] for own in settings_of(summary)["groups"])


def headlines(summary: Mapping[str, Any]) -> list[Headline]:
    is_day, followed = "periods" in summary, _followed_on_a_feed(summary)
    has_hours = is_day or _has_feed(summary) or any(settings_of(summary).get("budget", {}).values())

    def shown(figures: Mapping[str, Any], journeys: Mapping[str, Any] | None) -> dict[str, float]:
        waiting = figures["wait_minutes"] / (figures["trips"] - figures["unreachable"] or 1)
        return {
            "Vehicles at the peak" if is_day else "Vehicles": figures["vehicles"],
            **({"Vehicle-hours": figures["vehicle_hours"]} if has_hours else {}),
            **({"Vehicle-km": round(figures["vehicle_km"])} if figures.get("vehicle_km") else {}),
            "Boardings refused": figures["unserved"],
            **({"Revenue lost": figures["lost_revenue"]} if has_fares(summary) else {}),
            **(
                {"Minutes a trip, followed": _minutes_a_trip(journeys)}
                if journeys
                else {"Waiting, minutes a trip": waiting}
            ),
            "Cost": figures["cost"],
        }

    today = shown(summary["today"], followed.get("today")) if summary.get("today") else {}
    rows = [
        Headline(label, today.get(label), value, people if label == "Boardings refused" else amount)
        for label, value in shown(summary, followed).items()
    ]
    if summary.get("lost_paths", 0) > NOBODY:
        rows.insert(1, Headline("Trips that lose their path", 0, summary["lost_paths"], people))
    return rows


def _has_feed(summary: Mapping[str, Any]) -> bool:
    network = settings_of(summary)["network"]
    return bool(network["gtfs"] or network["source_gtfs"])


def _followed_on_a_feed(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """Tables have no timetable of today's, so following them settles nothing."""
    followed: Mapping[str, Any] = summary.get("simulation", {})
    return followed if _has_feed(summary) else {}


def _minutes_a_trip(followed: Mapping[str, float]) -> float:
    return followed["journey_minutes"] / (followed["arrived"] or 1)


def if_worse_when_followed(summary: Mapping[str, Any]) -> str:
    """A sentence to stand first in the verdict; empty if the service is no worse than today's."""
    now = _followed_on_a_feed(summary)
    if not (today := now.get("today")):
        return ""
    was_min, now_min, faults = _minutes_a_trip(today), _minutes_a_trip(now), []
    if now_min > was_min * (1 + _WORSE) > 0:
        longer = f"{now_min / was_min - 1:.1%} longer"
        faults.append(f"trips take {longer} ({now_min:.1f} minutes against {was_min:.1f})")
    if (fewer := now["trips"] * today["arrived"] / (today["trips"] or 1) - now["arrived"]) >= 0.5:
        faults.append(f"{people(fewer)} fewer arrive")
    if not faults:
        return ""
    what = "plan" if summary["service"] == "plan" else "service"
    return f"Followed through its timetable, this {what} is worse than today: {listed(faults)}."


def who_is_affected(summary: Mapping[str, Any]) -> str:
    """Empty where there is no today."""
    if "winners" not in summary:
        return ""
    if max(summary["winners"], summary["losers"]) < 0.5:
        return "No trip is a minute better or worse off than today."
    return f"Better off: {who_gains(summary)} Worse off: {who_loses(summary)}"


def who_gains(summary: Mapping[str, Any]) -> str:
    if (winners := summary["winners"]) <= NOBODY:
        return "Nobody."
    return f"{counted(winners, 'trip')}{_by(summary['minutes_gained'], winners)}."


def who_loses(summary: Mapping[str, Any]) -> str:
    losers, lost = summary["losers"], summary["lost_paths"]
    if losers <= NOBODY:
        return "Nobody."
    how = f", of which {people(lost)} lose their path" * (lost > NOBODY)
    worst = listed(dict.fromkeys(place["name"] for place in summary["worst_hit"][:3]))
    told = f"{counted(losers, 'trip')}{how or _by(summary['minutes_lost'], losers)}."
    return f"{told} Worst hit are those from {worst}." if losers >= 0.5 else told


def _by(minutes: float, trips: float) -> str:
    return (
        f", by {counted(minutes / trips, 'minute')} on average" if minutes and trips >= 0.5 else ""
    )


def what_it_costs(summary: Mapping[str, Any]) -> str:
    """In vehicles, distance and money, with what makes up the vehicles."""
    today, settings = summary.get("today") or {}, settings_of(summary)

    def against(key: str, less: str = "fewer") -> str:
        if not today:
            return ""
        more = round(summary[key]) - round(today[key])
        return (
            f", {abs(more):,} {'more' if more > 0 else less} than today" if more else ", as today"
        )

    peak = " at the peak" * ("periods" in summary)
    parts = [f"{counted(summary['vehicles'], 'vehicle')}{peak}{against('vehicles')}."]
    if fixed := summary.get("fixed_vehicles"):
        parts += [
            f"Of these, {summary['vehicles'] - fixed:,} come from the fleet, and "
            f"{fixed:,} run fixed lines outside it."
        ]
    if summary["vehicle_km"]:
        parts += [f"They run {summary['vehicle_km']:,.0f} km{against('vehicle_km')}."]
    prices = [
        settings["costs"]["vehicle"],
        *(kind["cost"] or 0 for kind in settings["vehicle_types"]),
    ]
    if settings["costs"]["vehicle_km"] or max(prices) > Costs().vehicle:
        parts += [
            f"They cost {summary['running_cost']:,.0f} to run{against('running_cost', 'less')}."
        ]
        if yearly := summary.get("yearly"):
            was = f", against {today['yearly']['running_cost']:,.0f}" if today else ""
            parts += [f"That is {yearly['running_cost']:,.0f} a year{was}."]
    return " ".join(parts)


def most_notable_first(lines: pl.DataFrame) -> pl.DataFrame:
    """By refusals and then by change, where there are too many lines to take in at a glance."""
    change = (pl.col("vehicles") - pl.col("today_vehicles")).abs()
    retimed = (pl.col("headway_min") / pl.col("today_headway_min") - 1).abs() > SAME_HEADWAY
    ranked = lines.sort(
        "unserved", retimed.fill_null(True), change, descending=True, maintain_order=True
    )
    return ranked if len(lines) > AT_A_GLANCE else lines


def what_to_change(lines: pl.DataFrame, summary: Mapping[str, Any]) -> str:
    """For one period's table of lines and its summary. Empty where there is no demand."""
    if not summary["trips"]:
        return ""
    if _has_feed(summary):
        moves, keep = _new_headways(lines), "Keep today's trips on every line."
    else:
        moves, keep = _moves(lines), "Keep today's number of vehicles on every line."
    return f"{moves} {_longest_stretch(lines)}".strip() or keep


def _new_headways(lines: pl.DataFrame) -> str:
    """Lines share vehicles on a feed, so it is told by headways."""
    was, now = pl.col("today_headway_min").fill_null(math.inf), pl.col("headway_min")
    ranked, steps = lines.drop_nulls("headway_min").sort(now / was, maintain_order=True), []
    for how, changed in (
        ("more", ranked.filter(now < was * (1 - SAME_HEADWAY))),
        ("less", ranked.filter(now > was * (1 + SAME_HEADWAY)).reverse()),
    ):
        if len(changed):
            named = (
                f"{line} (every {amount(h)})" for line, h in changed.select("line", now).rows()
            )
            steps.append(f"line{'s' * (len(changed) > 1)} {listed(named, 3)} {how} often")
    return f"Run {'; and '.join(steps)}." if steps else ""


def _longest_stretch(lines: pl.DataFrame) -> str:
    """A mean hides the line that is hit hardest."""
    cut = lines.filter(pl.col("today_vehicles") > 0, vehicles=0)["line"]
    worst = lines.with_columns(
        times=pl.col("headway_min") / pl.col("today_headway_min")
    ).drop_nulls("times")
    told = [f"Line {listed(cut)} no longer runs."] * bool(len(cut))
    for line in worst.filter(pl.col("times") > _NOTICED).top_k(1, by="times").iter_rows(named=True):
        was, now = amount(line["today_headway_min"]), amount(line["headway_min"])
        told.append(
            f"Line {line['line']} loses most, going from every {was} minutes to every {now}."
        )
    return " ".join(told)


def _moves(lines: pl.DataFrame) -> str:
    if lines["today_vehicles"].has_nulls():
        return f"Run {counted(sum(lines['vehicles']), 'vehicle')} on {counted(len(lines), 'line')}."
    lines = lines.with_columns(change=pl.col("vehicles") - pl.col("today_vehicles"))
    steps = []
    for verb, word, sign in (("add", "to", 1), ("take", "from", -1)):
        moved = lines.filter(pl.col("change") * sign > 0).sort(
            -pl.col("change").abs(), maintain_order=True
        )
        vehicles = counted(abs(sum(moved["change"])), "vehicle")
        if len(moved) == 1:
            line, headway = moved["line"][0], moved["headway_min"][0]
            runs = f", to run every {amount(headway)} minutes" if headway else ""
            steps.append(f"{verb} {vehicles} {word} line {line}{runs}")
        elif len(moved) > 1:
            most = listed(
                f"{i} ({n:+})" for i, n in moved.select("line", "change").head(3).iter_rows()
            )
            which = f"{len(moved)} lines, most of all {most}" if len(moved) > 3 else f"lines {most}"
            steps.append(f"{verb} {vehicles} {word} {which}")
    sentence = "; ".join(steps)
    return sentence and f"{sentence[0].upper()}{sentence[1:]}."
