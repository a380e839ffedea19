"""Make the changes that a study's settings list."""

from collections.abc import Mapping, Sequence

from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.service.changes.apply import as_changed, check_period_names, with_entries_made
from fleetline.service.changes.edited_lines import on_edited_feed
from fleetline.service.changes.whole_day import new_spans, trip_edits, with_spans_held
from fleetline.service.edits import Edited, TripEditor
from fleetline.service.span_edits import NewSpan, SpanEditor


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


def _on_edited_feed(
    periods: Sequence[Scenario], spans: Mapping[str, NewSpan], file: str
) -> list[Scenario]:
    """Mark periods that share a feed, or have none, as changed, and edit that feed's trips."""
    changed = [as_changed(period) for period in periods]
    published = periods[0].published
    in_feed = published.timetable.lines if published else ()
    spans = {
        line: span._replace(both_ways=tuple(each for each in span.both_ways if each in in_feed))
        for line, span in spans.items()
        if line in in_feed
    }
    steps = [Edited(published, frozenset(), [])] if published else []
    for edit in trip_edits(periods, file):
        steps.append(TripEditor(periods, steps[-1].feed).edited(edit))
    if spans:
        steps.append(SpanEditor(periods, steps[-1].feed).with_spans(spans))
    if len(steps) < 2:
        return changed
    lines = frozenset(line for step in steps for line in step.lines)
    notes = [each for step in steps for each in step.notes]
    return [on_edited_feed(p, steps[-1].feed, lines, periods).with_notes(*notes) for p in changed]
