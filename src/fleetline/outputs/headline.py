"""Put a result into a few figures and sentences, for the terminal, the report and notebooks."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import polars as pl

from fleetline.model.network import SAME_HEADWAY
from fleetline.model.outcome import NOBODY
from fleetline.model.settings import Costs
from fleetline.model.text import amount, counted, listed, people
from fleetline.outputs.summary import period_summaries

AT_A_GLANCE = 15  # A reader can take in this many lines at once.
_NOTABLE_HEADWAY_RATIO = 1.2  # A headway that grows by less is not singled out.
_NOTABLE_SLOWDOWN = 5e-4  # Anything less would read as 0.0% longer.


class Headline(NamedTuple):
    """One key figure, with today's value and the function that formats both."""

    label: str
    today: float | None
    now: float
    text: Callable[[float], str] = amount


def settings_of(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the settings in a summary. For a day, these are the first period's."""
    settings: Mapping[str, Any] = period_summaries(summary)[0]["settings"]
    return settings


def has_fares(summary: Mapping[str, Any]) -> bool:
    return any(
        group["base_fare"] or group["fare_per_km"] for group in settings_of(summary)["groups"]
    )


def headlines(summary: Mapping[str, Any]) -> list[Headline]:
    """Return the key figures that apply to this result, in the order in which they are shown."""
    is_day = "periods" in summary
    followed = _followed_on_a_feed(summary)
    has_hours = is_day or _has_feed(summary) or any(settings_of(summary).get("budget", {}).values())

    def shown(figures: Mapping[str, Any], journeys: Mapping[str, Any] | None) -> dict[str, float]:
        """Return one service's key figures by label. `journeys` are its followed figures."""
        values = {"Vehicles at the peak" if is_day else "Vehicles": figures["vehicles"]}
        if has_hours:
            values["Vehicle-hours"] = figures["vehicle_hours"]
        if figures.get("vehicle_km"):
            values["Vehicle-km"] = round(figures["vehicle_km"])
        values["Boardings refused"] = figures["unserved"]
        if has_fares(summary):
            values["Revenue lost"] = figures["lost_revenue"]
        if journeys:
            values["Minutes a trip, followed"] = _minutes_a_trip(journeys)
        else:
            reachable = figures["trips"] - figures["unreachable"]
            values["Waiting, minutes a trip"] = figures["wait_minutes"] / (reachable or 1)
        values["Cost"] = figures["cost"]
        return values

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
    """Return the followed passengers' figures, or none if the network does not come from a feed.

    Without a feed, today's timetable is unknown, so a comparison with it would prove nothing.
    """
    followed: Mapping[str, Any] = summary.get("simulation", {})
    return followed if _has_feed(summary) else {}


def _minutes_a_trip(followed: Mapping[str, float]) -> float:
    return followed["journey_minutes"] / (followed["arrived"] or 1)


def if_worse_when_followed(summary: Mapping[str, Any]) -> str:
    """Return a sentence if followed passengers fare worse than today, and otherwise ""."""
    now = _followed_on_a_feed(summary)
    if not (today := now.get("today")):
        return ""
    was_min, now_min = _minutes_a_trip(today), _minutes_a_trip(now)
    faults = []
    if now_min > was_min * (1 + _NOTABLE_SLOWDOWN) > 0:
        longer = f"{now_min / was_min - 1:.1%} longer"
        faults.append(f"trips take {longer} ({now_min:.1f} minutes against {was_min:.1f})")
    if (fewer := now["trips"] * today["arrived"] / (today["trips"] or 1) - now["arrived"]) >= 0.5:
        faults.append(f"{people(fewer)} fewer arrive")
    if not faults:
        return ""
    what = "plan" if summary["service"] == "plan" else "service"
    return f"Followed through its timetable, this {what} is worse than today: {listed(faults)}."


def who_is_affected(summary: Mapping[str, Any]) -> str:
    """Say who is better and worse off than today. The text is empty if nothing was compared."""
    if "winners" not in summary:
        return ""
    if max(summary["winners"], summary["losers"]) < 0.5:
        return "No trip is a minute better or worse off than today."
    return f"Better off: {who_gains(summary)} Worse off: {who_loses(summary)}"


def who_gains(summary: Mapping[str, Any]) -> str:
    """Say how many trips are better off than today, and by how much."""
    if (winners := summary["winners"]) <= NOBODY:
        return "Nobody."
    return f"{counted(winners, 'trip')}{_by_how_much(summary['minutes_gained'], winners)}."


def who_loses(summary: Mapping[str, Any]) -> str:
    """Say how many trips are worse off than today, in what way, and where the worst hit start."""
    losers, lost = summary["losers"], summary["lost_paths"]
    if losers <= NOBODY:
        return "Nobody."
    if lost > NOBODY:
        how = f", of which {people(lost)} lose their path"
    else:
        how = _by_how_much(summary["minutes_lost"], losers)
    worst = listed(dict.fromkeys(place["name"] for place in summary["worst_hit"][:3]))
    sentence = f"{counted(losers, 'trip')}{how}."
    return f"{sentence} Worst hit are those from {worst}." if losers >= 0.5 else sentence


def _by_how_much(minutes: float, trips: float) -> str:
    return (
        f", by {counted(minutes / trips, 'minute')} on average" if minutes and trips >= 0.5 else ""
    )


def what_it_costs(summary: Mapping[str, Any]) -> str:
    """Say what the service takes in vehicles, distance and money, compared with today."""
    today = summary.get("today") or {}
    settings = settings_of(summary)

    def against(key: str, less: str = "fewer") -> str:
        if not today:
            return ""
        more = round(summary[key]) - round(today[key])
        return (
            f", {abs(more):,} {'more' if more > 0 else less} than today" if more else ", as today"
        )

    peak = " at the peak" if "periods" in summary else ""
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
    """Sort the lines by refusals and then by change, if there are too many to take in at a
    glance."""
    change = (pl.col("vehicles") - pl.col("today_vehicles")).abs()
    retimed = (pl.col("headway_min") / pl.col("today_headway_min") - 1).abs() > SAME_HEADWAY
    ranked = lines.sort(
        "unserved", retimed.fill_null(True), change, descending=True, maintain_order=True
    )
    return ranked if len(lines) > AT_A_GLANCE else lines


def what_to_change(lines: pl.DataFrame, summary: Mapping[str, Any]) -> str:
    """Say how one period's plan changes the lines. The text is empty if there is no demand."""
    if not summary["trips"]:
        return ""
    if _has_feed(summary):
        changes = _headway_changes(lines)
        if_unchanged = "Keep today's trips on every line."
    else:
        changes = _vehicle_moves(lines)
        if_unchanged = "Keep today's number of vehicles on every line."
    return f"{changes} {_worst_hit_lines(lines)}".strip() or if_unchanged


def _headway_changes(lines: pl.DataFrame) -> str:
    """Say which lines run more or less often.

    On a feed, lines share vehicles, so headways describe a change better than vehicle counts.
    """
    was, now = pl.col("today_headway_min").fill_null(math.inf), pl.col("headway_min")
    ranked = lines.drop_nulls("headway_min").sort(now / was, maintain_order=True)
    steps = []
    for how, changed in (
        ("more", ranked.filter(now < was * (1 - SAME_HEADWAY))),
        ("less", ranked.filter(now > was * (1 + SAME_HEADWAY)).reverse()),
    ):
        if len(changed):
            named = (
                f"{line} (every {amount(h)})" for line, h in changed.select("line", now).rows()
            )
            noun = "lines" if len(changed) > 1 else "line"
            steps.append(f"{noun} {listed(named, 3)} {how} often")
    return f"Run {'; and '.join(steps)}." if steps else ""


def _worst_hit_lines(lines: pl.DataFrame) -> str:
    """Name the lines that are cut and the one whose headway grows most, which a mean would hide."""
    cut = lines.filter(pl.col("today_vehicles") > 0, vehicles=0)["line"]
    worst = lines.with_columns(
        times=pl.col("headway_min") / pl.col("today_headway_min")
    ).drop_nulls("times")
    sentences = []
    if len(cut):
        sentences.append(f"Line {listed(cut)} no longer runs.")
    for line in (
        worst.filter(pl.col("times") > _NOTABLE_HEADWAY_RATIO)
        .top_k(1, by="times")
        .iter_rows(named=True)
    ):
        was, now = amount(line["today_headway_min"]), amount(line["headway_min"])
        sentences.append(
            f"Line {line['line']} loses most, going from every {was} minutes to every {now}."
        )
    return " ".join(sentences)


def _vehicle_moves(lines: pl.DataFrame) -> str:
    """Say which lines gain vehicles and which give them up."""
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
    return f"{sentence[0].upper()}{sentence[1:]}." if sentence else ""
