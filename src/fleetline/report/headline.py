"""Put a result into the few figures and sentences that a manager reads first, and into its verdict.

The headline names no file or setting, and never attributes to the plan what is also true today. The
verdict says who is left behind, and who has no path.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fleetline.model.outcome import NO_DEMAND, NOBODY, Solution, Verdict
from fleetline.model.settings import Budget
from fleetline.model.spread import one_in
from fleetline.model.study import Study
from fleetline.model.summary import FollowedTotals, Summary
from fleetline.model.text import amount, counted, listed, people, percent, sentences, there_are
from fleetline.report.figures import HALF_A_PERSON, LEAST_HOURS, Display

AT_A_GLANCE = 15  # A reader can take in this many lines at once.
_FRACTIONS = {2: "half", 3: "a third", 4: "a quarter", 5: "a fifth", 10: "a tenth"}
_SAME_SHARE = 0.005  # Shares that are this close read as the same percentage.
_NOBODY_LEFT_BEHIND = "Nobody is left behind."


class KeyFigure(NamedTuple):
    """One figure of the whole result, as it is shown."""

    key: str
    label: str
    now: str
    today: str  # empty where it has no figure for today
    difference: str
    is_on_top: bool  # whether it matters enough in this study to stand at the top of a page


def key_figures(summary: Summary, display: Display) -> list[KeyFigure]:
    """Return the figures that apply to this result, in the order in which they are shown."""
    now = summary.values
    today = summary.todays_values if summary.today else {}
    crowding = crowding_key(summary)
    is_crowded = max(now[crowding], today.get(crowding, 0)) >= HALF_A_PERSON
    on_top = {"vehicle_hours": True} if _hours_matter(summary) else {}
    on_top["vehicles"] = True
    if summary.vehicle_km:
        on_top |= {"vehicle_km": False, "vehicle_miles": False}
    if summary.running_cost:
        on_top |= {"running_cost": True, "yearly.running_cost": False}
    on_top[_time_key(summary)] = True
    if summary.lost_paths >= HALF_A_PERSON:
        on_top["lost_paths"] = True
    on_top |= {"people.frequent": True, "people.served": False, "people.jobs_reached": False}
    on_top |= {"over_limit": is_crowded, "unserved": False, crowding: is_crowded}
    on_top |= {"lost_revenue": is_crowded and crowding == "unserved", "cost": False}
    return [
        KeyFigure(
            key,
            display.label(key),
            display.text(key, now[key]),
            display.text(key, today[key]) if key in today else "",
            display.difference(key, now[key], today.get(key)),
            on_top[key],
        )
        for key in display.shown(*on_top)
        if key in now
    ]


def crowding_key(summary: Summary) -> str:
    """Choose the count of those left behind that the first screen gives. Following passengers
    ignores how loads vary, so it is the better count only where they do not."""
    return "simulation.left_behind" if summary.simulation and not summary.spread else "unserved"


def _time_key(summary: Summary) -> str:
    """Choose the figure for passengers' time: the followed journey on a feed, or else the mean
    wait.

    Without a feed, today's departure times are assumed, so followed minutes would prove nothing.
    """
    followed = "simulation.mean_journey_min"
    return followed if followed in summary.values and summary.is_on_a_feed else "mean_wait_min"


def _hours_matter(summary: Summary) -> bool:
    """Whether the vehicle-hours say more than the vehicles do, or have a budget or a price."""
    if summary.periods or summary.is_on_a_feed:
        return True
    return any(summary.settings["budget"].values()) or "hours" in Display.of(summary).priced


def what_it_takes(summary: Summary, study: Study) -> str:
    """Open the headline with the hours and the vehicles, against today's and the budget."""
    subjects = {"today": "Today's service", "plan": "This plan"}
    changed = "The proposed timetable" if study.periods[0].proposal else "The changed service"
    subject = subjects.get(summary.service or "", changed)
    period = study.settings.period
    when = "a day" if study.is_day else f"from {period.start} to {period.end}"
    vehicles = counted(summary.vehicles, "vehicle")
    hours_matter = _hours_matter(summary)
    if not (today := summary.today):
        hours = f" and {_hours(summary.vehicle_hours)} {when}" if hours_matter else ""
        return f"{subject} takes {vehicles}{hours}."
    more_vehicles = summary.vehicles - today.vehicles
    fleet = f"{vehicles}, {_against_today(more_vehicles)}"
    if not hours_matter:
        return f"{subject} takes {fleet}."
    more_hours = summary.vehicle_hours - today.vehicle_hours
    share = more_hours / (today.vehicle_hours or 1)
    if abs(more_hours) < LEAST_HOURS:
        opening = f"{subject} takes {_hours(summary.vehicle_hours)} {when}, as today."
    else:
        verb = "adds" if more_hours > 0 else "saves"
        opening = f"{subject} {verb} {_hours(abs(more_hours))} {when}, {_in_words(abs(share))}."
    asked = _budget_asked(study.settings.budget, today.vehicle_hours, share)
    other_fleet = f"It takes {fleet}." if more_vehicles else ""
    return sentences(opening, asked if summary.service == "plan" else "", other_fleet)


def _hours(hours: float) -> str:
    return counted(round(hours) if hours >= 10 else hours, "hour")


def _against_today(change: int) -> str:
    way = "more" if change > 0 else "fewer"
    return f"{abs(change):,} {way} than today" if change else "as today"


def _in_words(share: float) -> str:
    """Write a share as a common fraction, if that is off by a twentieth at most, or in percent."""
    for parts, words in _FRACTIONS.items():
        if abs(share * parts - 1) <= 0.05:
            return words
    # From 9.5% on, a share rounds to two digits, and needs no decimal.
    return f"{share:.0%}" if share >= 0.095 else percent(share)


def _budget_asked(budget: Budget, todays_hours: float, share: float) -> str:
    """Say what the budget asked for, unless the plan's `share` of today's hours says it already."""
    if not budget.is_set or not todays_hours:
        return ""
    asked = (budget.of_today or (budget.vehicle_hours or 0) / todays_hours) - 1
    if abs(asked - share) < 2 * _SAME_SHARE:
        return ""
    if abs(asked) < _SAME_SHARE:
        return "The budget was today's hours."
    if asked < 0:
        return f"The budget asked for a cut of {percent(-asked)}."
    return f"The budget allowed {percent(asked)} more than today."


def what_it_means(summary: Summary, display: Display) -> str:
    """Close the headline with what changes for passengers. It is empty if today is unknown."""
    if not summary.today or not summary.trips:
        return ""
    now, today = summary.values, summary.todays_values
    key, crowding = _time_key(summary), crowding_key(summary)
    what = "wait is" if key == "mean_wait_min" else "journey takes"
    longer = display.rounded(key, now[key]) - display.rounded(key, today.get(key, now[key]))
    if abs(longer) < 0.05:
        time = f"The average {what} as long as today."
    else:
        how = "longer" if longer > 0 else "shorter" if key == "mean_wait_min" else "less"
        time = f"The average {what} {counted(abs(longer), 'minute')} {how}."
    # Journeys that gain or lose their path change the mean, even if nobody else's time changes. So
    # the mean is left out if it disagrees with the minutes gained and lost.
    is_borne_out = longer * (summary.minutes_lost - summary.minutes_gained) > 0
    if not is_borne_out and max(summary.lost_paths, summary.new_paths) >= HALF_A_PERSON:
        time = ""
    lost = refused = ""
    if summary.lost_paths >= HALF_A_PERSON:
        lost = f"{counted(summary.lost_paths, 'journey')} can no longer be made.".capitalize()
    if abs((after := now[crowding]) - (before := today.get(crowding, after))) >= HALF_A_PERSON:
        who = "Boardings refused" if crowding == "unserved" else "People left behind"
        refused = (
            f"{who} {'are expected to ' if summary.spread else ''}"
            f"{'rise' if after > before else 'fall'} from {display.text(crowding, before)} to "
            f"{display.text(crowding, after)}."
        )
    return sentences(refused, time, lost)


def who_is_carried(summary: Summary, solutions: Sequence[Solution]) -> str:
    """Say who is left behind, by the count that `crowding_key` chooses, and what a plan lacks."""
    if not summary.trips:
        return summary.verdict
    verdicts = [solution.verdict for solution in solutions]
    missed = dict.fromkeys(verdict.missed_standard for verdict in verdicts)
    if summary.simulation and crowding_key(summary) != "unserved":
        carried = _who_is_left_behind(summary.simulation)
        if carried and not summary.periods:
            carried = sentences(carried, verdicts[0].why_refused)
        elif not carried and summary.unserved >= HALF_A_PERSON:
            carried = "Followed through the timetable, nobody is left behind."
    else:
        carried = _who_is_refused(summary, verdicts)
    return sentences(*missed, carried or _nobody_is_refused(summary), _without_path_today(summary))


def _without_path_today(summary: Summary) -> str:
    key = "unreachable" if _time_key(summary) == "mean_wait_min" else "simulation.unreachable"
    today = summary.todays_values.get(key)
    journeys = summary.values[key] if today is None else min(today, summary.values[key])
    if journeys < HALF_A_PERSON:
        return ""
    have = "has" if journeys < 1.5 else "have"
    where = "" if key == "unreachable" else " through the timetable"
    also = "" if today is None or not summary.today else " today either"
    return f"{counted(journeys, 'journey')} {have} no path{where}{also}."


def what_else_it_takes(summary: Summary, display: Display) -> str:
    """Say what the key figures leave out: fixed vehicles, distance, and the cost of a year."""
    now = summary.values
    today = summary.todays_values if summary.today else {}
    parts = []
    if fixed := summary.fixed_vehicles:
        parts.append(
            f"Of the vehicles, {summary.vehicles - fixed:,} come from the fleet, and "
            f"{fixed:,} run fixed lines outside it."
        )
    if summary.vehicle_km:
        (key,) = display.shown("vehicle_km", "vehicle_miles")
        against = f", {_against_today(round(now[key]) - round(today[key]))}" if key in today else ""
        distance = f"{display.text(key, now[key])} {display.units.distance}"
        parts.append(f"Vehicles run {distance}{against}.")
    for key in display.shown("yearly.running_cost") if summary.yearly else ():
        was = f", against {display.text(key, today[key])} today" if key in today else ""
        cost = display.text(key, now[key])
        parts.append(f"In a year, the {listed(display.priced)} cost {cost}{was}.")
    return sentences(*parts)


def about_the_objective(solutions: Sequence[Solution]) -> str:
    """Say what the objective consists of, so that nobody takes it for money that is spent."""
    outcomes = [solution.outcome for solution in solutions]
    total = sum(outcome.cost for outcome in outcomes)
    refusals = sum(outcome.cost_of_refusals for outcome in outcomes)
    parts = {
        "passengers' time": sum(outcome.cost_to_passengers for outcome in outcomes) - refusals,
        "the charge for refused boardings": refusals,
        "the cost of running": sum(outcome.resources.running_cost for outcome in outcomes),
        "the charge for journeys that lose their path": sum(o.cost_of_lost_paths for o in outcomes),
        "the charge for changing lines": sum(outcome.cost_of_changes for outcome in outcomes),
    }
    largest = max(parts, key=parts.__getitem__)
    share = amount(round(100 * parts[largest] / total)) if total else "0"
    return f"The objective is what planning minimises, not a budget: {share}% of it is {largest}."


def whole_verdict(summary: Summary, verdicts: Sequence[Verdict]) -> str:
    """Return the summary's `verdict`. `verdicts` has what planning says of each period."""
    if not summary.trips:
        return NO_DEMAND
    lost = ""
    refused = _who_is_refused(summary, verdicts)
    if summary.lost_paths > NOBODY:
        lost = f"For {counted(summary.lost_paths, 'journey')} there is no path any more."
    elif summary.unreachable and not refused:
        refused = f"{_no_refusals(summary)}, but there is no path for {_without_path(summary)}."
    refused = refused or _nobody_is_refused(summary)
    if summary.periods:
        return sentences(lost, refused)
    return sentences(verdicts[0].missed_standard, lost, refused, verdicts[0].why_dearer)


def _who_is_refused(summary: Summary, verdicts: Sequence[Verdict]) -> str:
    """Say how many boardings are refused, and where or when. It is empty if none is."""
    if not summary.periods:
        return verdicts[0].refusals
    crowded = {name: p.unserved for name, p in summary.periods.items() if p.unserved > NOBODY}
    if not summary.spread:
        opening = there_are(summary.unserved, "boarding")
        return f"{opening} refused, in {listed(crowded)}." if crowded else ""
    refused = counted(summary.unserved, "boarding")
    if summary.unserved <= HALF_A_PERSON:
        return ""
    return (
        f"Passengers are left behind on {one_in(summary.over_limit or 0)}, with {refused} expected "
        f"to be refused, the most in {max(crowded, key=crowded.__getitem__)}."
    )


def _nobody_is_refused(summary: Summary) -> str:
    """Word the absence of refusals. Whoever has no path is left behind too, in another way."""
    if summary.unreachable:
        return f"{_no_refusals(summary)}."
    if summary.spread:
        return "Hardly anybody is left behind, even on the fuller trips."
    return _NOBODY_LEFT_BEHIND


def _no_refusals(summary: Summary) -> str:
    return "Hardly any boarding is refused" if summary.spread else "No boarding is refused"


def _without_path(summary: Summary) -> str:
    """Word the number of journeys with no path, beside today's number if that is known."""
    journeys = counted(summary.unreachable, "journey")
    if not summary.today:
        return journeys
    todays = people(summary.today.unreachable)
    is_same = todays == people(summary.unreachable)
    return f"{journeys}, {'as today' if is_same else f'against {todays} today'}"


def _who_is_left_behind(followed: FollowedTotals) -> str:
    """Say how many followed passengers are left behind, how often, and how much time they lose.
    It is empty if nobody is."""
    if (left := followed.left_behind) <= NOBODY:
        return ""
    verdict = (
        f"Followed through the timetable, {counted(left, 'passenger')} "
        f"{'is' if left < 1.5 else 'are'} left behind, {followed.refusals / left:.1f} times each "
        f"on average, and lose {counted(followed.lost_minutes / left, 'minute')} each."
    )
    if followed.stranded > NOBODY:
        verdict += f" For {people(followed.stranded)} of them no journey is left."
    return verdict


def followed_verdict(followed: FollowedTotals, *, loads_vary: bool) -> str:
    """Return the `verdict` on passengers who were followed through a timetable."""
    if not followed.trips:
        return NO_DEMAND
    if left_behind := _who_is_left_behind(followed):
        return left_behind
    without_path = followed.unreachable and counted(followed.unreachable, "journey")
    if loads_vary:
        return sentences(
            "If vehicles ran on time and passengers came evenly, nobody would be left behind.",
            f"The timetable has no path for {without_path}." if without_path else "",
        )
    if without_path:
        return f"The timetable leaves nobody behind, but has no path for {without_path}."
    return _NOBODY_LEFT_BEHIND
