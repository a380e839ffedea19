"""Check a day's periods against each other, and merge their warnings about the demand."""

from collections.abc import Iterator
from dataclasses import replace

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.source import study_service
from fleetline.io.gtfs.reading.stop_departures import lines_running
from fleetline.io.scenario.scenario_file import PeriodSettings
from fleetline.model.demand import Skipped
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.study import Study, span_of
from fleetline.model.text import listed

_SAID_FOR_THE_DAY = ("trips-to-same-place", "trips-outside-period", "no-demand")


def periods_with_service(periods: list[PeriodSettings], findings: Findings) -> list[PeriodSettings]:
    """Leave out, with a warning, the periods of a day in which its feed runs nothing."""
    if len(periods) == 1:
        return periods
    span_s = span_of([period.settings for period in periods])
    idle = [str(p.name) for p in periods if _is_idle(p.settings, span_s, findings)]
    if not idle or len(idle) == len(periods):  # Reading a period says why nothing runs at all.
        return periods
    findings.warn(note("periods-without-service", periods=idle))
    return [period for period in periods if period.name not in idle]


def _is_idle(settings: Settings, span_s: tuple[int, int], findings: Findings) -> bool:
    if not settings.network.gtfs:
        return False
    try:
        service = study_service(settings, span_s, replace(findings.aside(), files=settings.files))
    except InputError:
        return False  # Reading the period reports this, together with its other problems.
    return not lines_running(service.timetable, settings.period.span_s)


def checked_day(day: Study) -> Study:
    """Refuse periods that share the same trips or counts, or differ in `[budget]` or `[people]`.

    The periods' warnings about left-out trips are replaced by warnings for the whole day, since a
    trip outside one period may lie in another.
    """
    for period in day.periods:
        _refuse_shared_trips(day, period)
        _refuse_shared_counts(day, period)
    if len({period.settings.budget for period in day.periods}) > 1:
        raise InputError(
            "The periods have different budgets, but [budget] is for all of them together. Take it "
            "out of each period's set."
        )
    if any(period.settings.people != day.settings.people for period in day.periods) or (
        day.periods[0].areas and len(day.split_by_feed()) > 1
    ):
        raise InputError(
            "[people] is for all periods together, on one timetable. Take it out of each period's "
            "set, and give them all the same feed and date."
        )
    notes = list(_demand_notes(day))
    return day.with_periods(_without_demand_notes(p).with_notes(*notes) for p in day.periods)


def _refuse_shared_trips(day: Study, period: Scenario) -> None:
    alike = [str(p.name) for p in day.periods if p.settings.demand == period.settings.demand]
    if len(alike) > 1 and not period.demand.timed:
        raise InputError(
            f"The demand of the periods {listed(alike)} has no times, so each period would get "
            f"all of its trips. Set demand.days if the file holds whole days, add a column time, "
            f'or give {period.name} and the others their own "demand.shares" or "demand.file" '
            "under set."
        )


def _refuse_shared_counts(day: Study, period: Scenario) -> None:
    alike = [str(other.name) for other in day.periods if _counts(other) == _counts(period)]
    if len(alike) > 1 and _counts(period):
        raise InputError(
            f"The periods {listed(alike)} have the same observed counts. Add a column time, or "
            'give each its own "observed.file" under set.'
        )


def _counts(period: Scenario) -> list[float]:
    return list(period.observed.passengers) if period.observed else []


def _demand_notes(day: Study) -> Iterator[Note]:
    """Say once for the whole day which trips are left out, and which periods have none."""
    left_out = day.left_out
    if left_out.same_place:
        yield note("trips-to-same-place", trips=left_out.same_place)
    if left_out.outside_period:
        yield note("trips-outside-every-period", trips=left_out.outside_period)
    skips = [period.demand.skipped for period in day.periods if period.demand.skipped]
    for file in dict.fromkeys(skipped.file for skipped in skips):
        of_file = [skipped for skipped in skips if skipped.file == file]
        places = dict.fromkeys(place for skipped in of_file for place in skipped.places)
        yield Skipped(file, tuple(places), sum(s.trips for s in of_file)).note
    empty = [str(p.name) for p in day.periods if any(n.kind == "no-demand" for n in p.notes)]
    if len(empty) == len(day.periods):
        yield note("no-demand-all-day")
    elif empty:
        yield note("no-demand-in-periods", periods=empty)


def _without_demand_notes(period: Scenario) -> Scenario:
    """Drop the notes of one period that `_demand_notes` gives for the day."""
    # Other notes of skipped places stay, since the total for the day does not include them.
    skipped = period.demand.skipped.note if period.demand.skipped else None
    kept = (n for n in period.notes if n.kind not in _SAID_FOR_THE_DAY and n != skipped)
    return replace(period, notes=tuple(kept))
