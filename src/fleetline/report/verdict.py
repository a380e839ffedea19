"""Say who is left behind, and who has no path."""

from collections.abc import Sequence

from fleetline.model.outcome import NO_DEMAND, NOBODY, Verdict
from fleetline.model.spread import one_in
from fleetline.model.summary import FollowedTotals, Summary
from fleetline.model.text import counted, listed, people, sentences

_NOBODY_LEFT_BEHIND = "Nobody is left behind."


def whole_verdict(summary: Summary, verdicts: Sequence[Verdict]) -> str:
    """Return the summary's `verdict`. `verdicts` has what planning says of each period."""
    if not summary.trips:
        return NO_DEMAND
    lost = ""
    refused = who_is_refused(summary, verdicts)
    if summary.lost_paths > NOBODY:
        lost = f"For {counted(summary.lost_paths, 'journey')} there is no path any more."
    elif summary.unreachable and not refused:
        refused = f"{_no_refusals(summary)}, but there is no path for {_without_path(summary)}."
    refused = refused or nobody_is_refused(summary)
    if summary.periods:
        return sentences(lost, refused)
    return sentences(verdicts[0].missed_standard, lost, refused, verdicts[0].why_dearer)


def who_is_refused(summary: Summary, verdicts: Sequence[Verdict]) -> str:
    """Say how many boardings are refused, and where or when. It is empty if none is."""
    if not summary.periods:
        return verdicts[0].refusals
    crowded = {name: p.unserved for name, p in summary.periods.items() if p.unserved > NOBODY}
    refused = counted(summary.unserved, "boarding")
    if not summary.spread:
        return f"There are {refused} refused, in {listed(crowded)}." if crowded else ""
    if summary.unserved <= 0.5:
        return ""
    return (
        f"Passengers are left behind on {one_in(summary.over_limit or 0)}, with {refused} expected "
        f"to be refused, the most in {max(crowded, key=crowded.__getitem__)}."
    )


def nobody_is_refused(summary: Summary) -> str:
    """Word the absence of refusals. Whoever has no path is left behind too, in another way."""
    if summary.unreachable:
        return f"{_no_refusals(summary)}."
    if summary.spread:
        return "Hardly anybody is left behind, even on the fuller trips."
    return _NOBODY_LEFT_BEHIND


def _no_refusals(summary: Summary) -> str:
    return "Hardly any boarding is refused" if summary.spread else "No boarding is refused"


def _without_path(summary: Summary) -> str:
    """Count the journeys that have no path beside today's, which are not the service's doing."""
    journeys = counted(summary.unreachable, "journey")
    if not summary.today:
        return journeys
    todays = people(summary.today.unreachable)
    is_same = todays == people(summary.unreachable)
    return f"{journeys}, {'as today' if is_same else f'against {todays} today'}"


def who_is_left_behind(followed: FollowedTotals) -> str:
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
    if left_behind := who_is_left_behind(followed):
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
