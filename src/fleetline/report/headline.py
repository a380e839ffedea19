"""Put a result into a few figures and sentences, for the terminal, the report and notebooks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from fleetline.model.network import SAME_HEADWAY
from fleetline.model.outcome import NOBODY, NOBODY_LEFT_BEHIND, paths_lost
from fleetline.model.settings import Costs
from fleetline.model.text import amount, counted, listed, people, percent
from fleetline.model.units import Units
from fleetline.report.spread import rounded_summary
from fleetline.report.summary import period_summaries

AT_A_GLANCE = 15  # A reader can take in this many lines at once.
FOLLOWED_MINUTES = "Minutes a trip, followed"
_NOTABLE_SLOWDOWN = 5e-4  # Anything less would read as 0.0% longer.


class Headline(NamedTuple):
    """One figure, with today's value and the function that formats both."""

    label: str
    today: float | None
    now: float
    text: Callable[[float], str] = amount
    is_key: bool = True  # whether it matters enough in this study to stand at the top of a page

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


def units_of(summary: Mapping[str, Any]) -> Units:
    settings = settings_of(summary)
    return Units(settings["costs"]["currency"], settings["report"]["distance"])


def headlines(summary: Mapping[str, Any]) -> list[Headline]:
    """Return the figures that apply to this result, in the order in which they are shown."""
    summary = rounded_summary(summary)
    units = units_of(summary)
    followed = _followed_on_a_feed(summary)
    today = summary.get("today")
    expected = ", expected" if summary["spread"] else ""
    is_crowded = max(summary["unserved"], today["unserved"] if today else 0) >= 0.5

    def row(
        label: str, key: str, text: Callable[[float], str] = amount, *, is_key: bool = True
    ) -> Headline:
        return Headline(label, today[key] if today else None, summary[key], text, is_key)

    def distance(km: float) -> str:
        return f"{units.length(km):,.0f}"

    rows = [row("Vehicle-hours", "vehicle_hours", _hours)] if _hours_matter(summary) else []
    rows.append(row("Vehicles at the peak" if "periods" in summary else "Vehicles", "vehicles"))
    if summary["vehicle_km"]:
        rows.append(row(f"Vehicle-{units.distance}", "vehicle_km", distance, is_key=False))
    if label := _running_cost_label(summary):
        rows.append(row(label, "running_cost", units.money))
    if followed:
        was = minutes_a_trip(followed["today"]) if today and "today" in followed else None
        rows.append(Headline(FOLLOWED_MINUTES, was, minutes_a_trip(followed)))
    else:
        was = _wait_a_trip(today) if today else None
        rows.append(Headline("Waiting, minutes a trip", was, _wait_a_trip(summary)))
    if summary.get("lost_paths", 0) > 0.5:
        rows.append(Headline("Trips that lose their path", 0, summary["lost_paths"], people))
    if summary["spread"]:
        rows.append(row("Trips over the limit", "over_limit", percent, is_key=is_crowded))
    rows.append(row(f"Boardings refused{expected}", "unserved", people, is_key=is_crowded))
    if has_fares(summary):
        rows.append(row(f"Revenue lost{expected}", "lost_revenue", units.money, is_key=is_crowded))
    return [*rows, row("Cost", "cost", is_key=False)]


def _hours(hours: float) -> str:
    return amount(round(hours) if hours >= 100 else hours)


def _wait_a_trip(figures: Mapping[str, float]) -> float:
    return figures["wait_minutes"] / (figures["trips"] - figures["unreachable"] or 1)


def _running_cost_label(summary: Mapping[str, Any]) -> str:
    """Name the running cost, or return "" if nothing has a price.

    A price on distance alone leaves out the drivers, so that sum must not pass for the whole.
    """
    settings = settings_of(summary)
    costs = settings["costs"]
    prices = [costs["vehicle"], *(kind["cost"] or 0 for kind in settings["vehicle_types"])]
    if costs["vehicle_hour"] or max(prices) > Costs().vehicle:
        return "Running cost"
    return "Cost of the distance run" if costs["vehicle_km"] and summary["vehicle_km"] else ""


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


def minutes_a_trip(followed: Mapping[str, float]) -> float:
    """Return the mean journey time of the followed passengers who arrive."""
    return followed["journey_minutes"] / (followed["arrived"] or 1)


def if_worse_when_followed(summary: Mapping[str, Any]) -> str:
    """Return a sentence if followed passengers fare worse than today, and otherwise ""."""
    now = _followed_on_a_feed(summary)
    if not (today := now.get("today")):
        return ""
    was_min, now_min = minutes_a_trip(today), minutes_a_trip(now)
    faults = []
    if now_min > was_min * (1 + _NOTABLE_SLOWDOWN) > 0:
        longer = f"{now_min / was_min - 1:.1%} longer"
        faults.append(f"trips take {longer} ({now_min:.1f} minutes against {was_min:.1f})")
    todays_share = today["arrived"] / (today["trips"] or 1)
    if (fewer := now["trips"] * todays_share - now["arrived"]) >= 0.5:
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
    if (winners := summary["winners"]) <= 0.5:
        return _next_to_nobody(winners)
    return f"{counted(winners, 'trip')}{by_how_much(summary['minutes_gained'], winners)}."


def who_loses(summary: Mapping[str, Any]) -> str:
    """Say how many trips are worse off than today, in what way, and where and when they start."""
    losers, lost = summary["losers"], summary["lost_paths"]
    if losers <= 0.5:
        return _next_to_nobody(losers)
    if lost > 0.5:
        how = f", of which {people(lost)} {'loses its' if round(lost) == 1 else 'lose their'} path"
    else:
        how = by_how_much(summary["minutes_lost"], losers - lost)
    worst = listed(dict.fromkeys(place["name"] for place in summary["worst_hit"][:3]))
    sentence = f"{counted(losers, 'trip')}{how}."
    return f"{sentence} Worst hit are those from {worst}. {_when_trips_lose(summary)}".strip()


def _next_to_nobody(trips: float) -> str:
    return "Nobody." if trips <= NOBODY else "Hardly anybody."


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


def by_how_much(minutes: float, trips: float) -> str:
    if not minutes or trips < 0.5:
        return ""
    return f", by {counted(minutes / trips, 'minute')} on average"


def verdicts(summary: Mapping[str, Any]) -> tuple[str, str]:
    """Return the verdicts on mean loads and on followed passengers, less what is said elsewhere.

    `if_worse_when_followed` and `who_loses` have their own places. The second verdict is empty
    if nobody was followed, or if it adds nothing to the first.
    """
    verdict = summary["verdict"].removeprefix(if_worse_when_followed(summary))
    if "lost_paths" in summary:
        verdict = verdict.replace(paths_lost(summary["lost_paths"]), "")
    followed = summary.get("simulation", {}).get("verdict", "")
    nobody_refused = summary["unserved"] <= NOBODY and followed == NOBODY_LEFT_BEHIND
    return " ".join(verdict.split()), "" if nobody_refused or followed in verdict else followed


def what_it_costs(summary: Mapping[str, Any]) -> str:
    """Say what the service takes besides its key figures: fixed vehicles, distance, and the cost of
    a year."""
    today = summary.get("today") or {}
    units = units_of(summary)
    parts = []
    if fixed := summary.get("fixed_vehicles"):
        parts.append(
            f"Of the vehicles, {summary['vehicles'] - fixed:,} come from the fleet, and "
            f"{fixed:,} run fixed lines outside it."
        )
    if summary["vehicle_km"]:
        distance = round(units.length(summary["vehicle_km"]))
        against = ""
        if today:
            more = distance - round(units.length(today["vehicle_km"]))
            how = "more" if more > 0 else "fewer"
            against = f", {abs(more):,} {how} than today" if more else ", as today"
        parts.append(f"Vehicles run {distance:,} {units.distance}{against}.")
    if _running_cost_label(summary) and (yearly := summary.get("yearly")):
        was = f", against {units.money(today['yearly']['running_cost'])}" if today else ""
        parts.append(f"A year's running costs {units.money(yearly['running_cost'])}{was}.")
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
