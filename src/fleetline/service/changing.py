"""Make the changes that a study's settings list."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from fleetline.model.change import PlanEdit
from fleetline.model.scenario import Scenario
from fleetline.model.service import Published, TripEdit
from fleetline.model.study import Study
from fleetline.service.changes.apply import as_changed, check_period_names, with_entries_made
from fleetline.service.changes.edited_lines import on_edited_feed
from fleetline.service.changes.stops import with_new_stops
from fleetline.service.changes.whole_day import new_spans, route_edits, trip_edits, with_spans_held
from fleetline.service.edits import Edited
from fleetline.service.routes.trips import with_new_routes
from fleetline.service.span_edits import NewSpan, SpanEditor
from fleetline.service.trip_edits import TripEditor


def with_listed_changes(study: Study, file: str) -> Study:
    """Return the changed study. A feed's trips are edited first, so that every other
    change meets the trips that will run.

    All periods are then compared with today, even those that no change names, since vehicles and
    passengers cross from one into the next.
    """
    check_period_names(study, file)
    if not any(period.settings.changes for period in study.periods):
        return study
    return with_changes_made(with_feeds_edited(study, file), file)


def with_feeds_edited(study: Study, file: str) -> Study:
    """Take the first step, which depends only on the changes that edit a feed."""
    spans = new_spans(study.periods, file)
    study = study.with_periods(with_new_stops(as_changed(period), file) for period in study.periods)
    periods: list[Scenario] = []
    for run in study.split_by_feed():
        part = slice(len(periods), len(periods) + len(run.periods))
        in_run = {line: s._replace(by_period=s.by_period[part]) for line, s in spans.items()}
        periods += _on_edited_feed(run.periods, in_run, file)
    return study.with_periods(periods)


def with_changes_made(study: Study, file: str) -> Study:
    """Take the second step, on a study whose feeds have been edited."""
    spans = new_spans(study.baseline.periods, file)
    periods = with_entries_made(study.periods, file)
    # The lines that changes have added can be found only now.
    if spans := new_spans(periods, file) | spans:
        periods = [period.with_slices_matched() for period in with_spans_held(periods, spans, file)]
    return study.with_periods(periods)


def with_plan_edits(study: Study, edits: Sequence[PlanEdit], file: str) -> Study:
    """Return a study in which a plan's edits of trips are made after the study's own changes.

    They are made just as if the scenario listed them, but its settings still list only its own.
    """
    if not edits:
        return study
    edited = with_listed_changes(study.with_periods(_listing(study, edits)), file).periods
    homes = [_home_of(edit, edited) for edit in edits]
    return study.with_periods(
        replace(
            new,
            settings=old.settings,
            changed_from=old.baseline,
            plan_edits=tuple(edit for edit, home in zip(edits, homes, strict=True) if home is new),
        )
        for old, new in zip(study.periods, edited, strict=True)
    )


def _home_of(edit: PlanEdit, periods: Sequence[Scenario]) -> Scenario:
    """Return the period in whose row an edit is stored: the first with its line that ends later."""
    with_line = [p for p in periods if any(line.id == edit.line for line in p.network.lines)]
    later = (p for p in with_line if p.settings.period.span_s[1] > edit.change.between_s[0])
    return next(later, (with_line or periods)[-1])


def open_round(study: Study) -> tuple[TripEditor, Sequence[TripEdit]]:
    """Return the editor that would make further edits of a study's trips, with the study's own
    edits that it would make in the same round. The periods must share a feed."""
    listing = _listing(study, [edit for each in study.periods for edit in each.plan_edits])
    periods = [with_new_stops(as_changed(period), "") for period in listing]
    assert periods[0].published
    steps = list(_steps(periods, new_spans(periods, ""), ""))
    if steps and (editor := steps[-1].editor):
        return editor, [part for edit in steps[-1].edits for part in editor.by_line(edit)]
    return TripEditor(periods, steps[-1].edited.feed if steps else periods[0].published), []


def _listing(study: Study, edits: Sequence[PlanEdit]) -> list[Scenario]:
    """Return the periods as they were read, with a plan's edits listed in their settings."""
    periods, changes = study.baseline.periods, [edit.change for edit in edits]
    return [each.with_settings(changes=(*each.settings.changes, *changes)) for each in periods]


class _Step(NamedTuple):
    """One round of edits, or the making of all new routes or of all new spans."""

    editor: TripEditor | None  # that of a round
    edits: Sequence[TripEdit]
    edited: Edited


def _steps(periods: Sequence[Scenario], spans: Mapping[str, NewSpan], file: str) -> Iterator[_Step]:
    """Edit the feed that some periods share, in the order of the changes. Spans are made together,
    where the last of them is listed. Routes change first, so that all new trips follow them."""
    numbered = list(trip_edits(periods, file))
    if not (feed := periods[0].published):
        return
    if routes := list(route_edits(periods, file)):
        # A rerouted trip is a new one, so the trips that are named by their ids must go before.
        for step in _rounds(periods, feed, [edit for _, edit in numbered if edit.trips]):
            yield step
            feed = step.edited.feed
        numbered = [(number, edit) for number, edit in numbered if not edit.trips]
        yield (step := _Step(None, [], with_new_routes(periods, feed, routes)))
        feed = step.edited.feed
    in_feed = feed.timetable.lines
    spans = {
        line: span._replace(both_ways=tuple(each for each in span.both_ways if each in in_feed))
        for line, span in spans.items()
        if line in in_feed
    }
    last_span = max((span.entry for span in spans.values()), default=0)
    edits = [edit for number, edit in numbered if number < last_span]
    for step in _rounds(periods, feed, edits):
        yield step
        feed = step.edited.feed
    if spans:
        yield (step := _Step(None, [], SpanEditor(periods, feed).with_spans(spans)))
        feed = step.edited.feed
    yield from _rounds(periods, feed, [edit for _, edit in numbered[len(edits) :]])


def _rounds(
    periods: Sequence[Scenario], feed: Published, edits: Sequence[TripEdit]
) -> Iterator[_Step]:
    while edits:
        editor = TripEditor(periods, feed)
        together = editor.first_round(edits)
        yield (step := _Step(editor, together, editor.edited(together)))
        feed, edits = step.edited.feed, edits[len(together) :]


def _on_edited_feed(
    periods: Sequence[Scenario], spans: Mapping[str, NewSpan], file: str
) -> list[Scenario]:
    """Edit the trips of the feed that some periods share, if they have one."""
    if not (steps := [step.edited for step in _steps(periods, spans, file)]):
        return list(periods)
    lines = frozenset(line for step in steps for line in step.lines)
    notes = [each for step in steps for each in step.notes]
    feed = steps[-1].feed
    assert feed.edit
    segments = {ends: each for step in steps for ends, each in step.new_segments.items()}
    edited = (on_edited_feed(period, feed, feed.edit, lines, periods) for period in periods)
    return [replace(period, new_segments=segments).with_notes(*notes) for period in edited]
