"""Put a result into a few figures and sentences, for the terminal, the report and notebooks."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from fleetline.model.network import SAME_HEADWAY
from fleetline.model.outcome import NOBODY
from fleetline.model.settings import Costs
from fleetline.model.text import amount, counted, listed, people, percent
from fleetline.outputs.spread import rounded_summary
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

    @property
    def change(self) -> float | None:
        """The change as a share of today's value, unless that is tiny or is itself a share."""
        if self.today is None or self.today < 0.5 or self.text is percent:
            return None
        return self.now / self.today - 1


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
    summary = rounded_summary(summary)
    is_day = "periods" in summary
    expected = ", expected" if summary["spread"] else ""
    refused = f"Boardings refused{expected}"
    over_limit = "Trips over the limit"
    followed = _followed_on_a_feed(summary)

    def shown(figures: Mapping[str, Any], journeys: Mapping[str, Any] | None) -> dict[str, float]:
        """Return one service's key figures by label. `journeys` are its followed figures."""
        values = {"Vehicles at the peak" if is_day else "Vehicles": figures["vehicles"]}
        if _hours_matter(summary):
            values["Vehicle-hours"] = figures["vehicle_hours"]
        if figures.get("vehicle_km"):
            values["Vehicle-km"] = round(figures["vehicle_km"])
        if summary["spread"]:
            values[over_limit] = figures["over_limit"]
        values[refused] = figures["unserved"]
        if has_fares(summary):
            values[f"Revenue lost{expected}"] = figures["lost_revenue"]
        if journeys:
            values["Minutes a trip, followed"] = _minutes_a_trip(journeys)
        else:
            reachable = figures["trips"] - figures["unreachable"]
            values["Waiting, minutes a trip"] = figures["wait_minutes"] / (reachable or 1)
        values["Cost"] = figures["cost"]
        return values

    today = shown(summary["today"], followed.get("today")) if summary.get("today") else {}
    formats: dict[str, Callable[[float], str]] = {refused: people, over_limit: percent}
    rows = [
        Headline(label, today.get(label), value, formats.get(label, amount))
        for label, value in shown(summary, followed).items()
    ]
    if summary.get("lost_paths", 0) > NOBODY:
        rows.insert(1, Headline("Trips that lose their path", 0, summary["lost_paths"], people))
    return rows


def _hours_matter(summary: Mapping[str, Any]) -> bool:
    """Whether the vehicle-hours say more than the vehicles do, or have a budget or a price."""
    settings = settings_of(summary)
    if "periods" in summary or _has_feed(summary):
        return True
    return any(settings.get("budget", {}).values()) or bool(settings["costs"].get("vehicle_hour"))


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
    """Say how many trips are worse off than today, in what way, and where and when they start."""
    losers, lost = summary["losers"], summary["lost_paths"]
    if losers <= NOBODY:
        return "Nobody."
    if lost > NOBODY:
        how = f", of which {people(lost)} lose their path"
    else:
        how = _by_how_much(summary["minutes_lost"], losers)
    worst = listed(dict.fromkeys(place["name"] for place in summary["worst_hit"][:3]))
    sentence = f"{counted(losers, 'trip')}{how}."
    if losers < 0.5:
        return sentence
    return f"{sentence} Worst hit are those from {worst}. {_when_trips_lose(summary)}".strip()


def _when_trips_lose(summary: Mapping[str, Any]) -> str:
    """Say when trips lose their path or, if none does, in which slice they lose most time."""
    times = summary["losses_by_time"]
    if summary["lost_paths"] >= 0.5:
        spans = sorted(_spans_of_lost_paths(times), key=lambda span: -span["lost_paths"])
        if len(spans) == 1:
            return f"Paths are lost {_from_to(spans[0])}."
        named = (f"{_from_to(span)} ({counted(span['lost_paths'], 'trip')})" for span in spans[:3])
        return f"Paths are lost {'most ' if len(spans) > 3 else ''}{listed(named)}."
    if summary["minutes_lost"] and (len(times) > 1 or "periods" in summary):
        worst = max(times, key=lambda time: time["minutes_lost"])
        return f"The most time is lost {_from_to(worst)}."
    return ""


def _spans_of_lost_paths(times: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Join the slices in which paths are lost, wherever one follows straight on another."""
    spans: list[dict[str, Any]] = []
    for time in times:
        if time["lost_paths"] <= NOBODY:
            continue
        if spans and spans[-1]["end"] == time["start"]:
            spans[-1]["end"] = time["end"]
            spans[-1]["lost_paths"] += time["lost_paths"]
        else:
            spans.append(dict(time))
    return spans


def _from_to(span: Mapping[str, Any]) -> str:
    return f"from {span['start']} to {span['end']}"


def _by_how_much(minutes: float, trips: float) -> str:
    return (
        f", by {counted(minutes / trips, 'minute')} on average" if minutes and trips >= 0.5 else ""
    )


def what_it_costs(summary: Mapping[str, Any]) -> str:
    """Say what the service takes in vehicles, hours, distance and money, against today."""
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
    if _hours_matter(summary):
        hours = counted(round(summary["vehicle_hours"]), "vehicle-hour")
        parts += [f"They work {hours}{against('vehicle_hours')}."]
    if summary["vehicle_km"]:
        parts += [f"They run {summary['vehicle_km']:,.0f} km{against('vehicle_km')}."]
    prices = [
        settings["costs"]["vehicle"],
        *(kind["cost"] or 0 for kind in settings["vehicle_types"]),
    ]
    use_is_priced = settings["costs"]["vehicle_km"] or settings["costs"]["vehicle_hour"]
    if use_is_priced or max(prices) > Costs().vehicle:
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
