"""Choose between editing the source feeds and writing a new one."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from fleetline.errors import InputError
from fleetline.inputs.findings import Findings
from fleetline.inputs.gtfs.service import FeedService, read_service
from fleetline.model.outcome import Outcome
from fleetline.model.scenario import Scenario
from fleetline.model.text import listed
from fleetline.outputs.gtfs.edited_feed import EditedFeed
from fleetline.outputs.gtfs.new_feed import check_coordinates, write_new_feed
from fleetline.outputs.gtfs.timetable import planned_trips


def feed_names(scenario: Scenario) -> list[str]:
    """One file for each source feed, in their order."""
    count = len(scenario.settings.network.feeds)
    return ["gtfs.zip"] if count < 2 else [f"gtfs-{i + 1}.zip" for i in range(count)]


def check_exportable(scenario: Scenario) -> None:
    """A network that was read straight from its feeds always is."""
    if not scenario.settings.network.gtfs:
        source_of(scenario)


def source_of(scenario: Scenario) -> FeedService | None:
    """The service to edit, or None where a new feed is due. Raises if neither can be done."""
    if scenario.settings.network.feeds:
        return _read_source(scenario)
    check_coordinates(scenario)
    return None


def write_feeds(
    outcomes: Sequence[Outcome], sources: Sequence[FeedService | None], folder: Path
) -> None:
    """`outcomes` are the periods of one day, and `sources` the `source_of` each."""
    first = outcomes[0].scenario
    paths = [folder / name for name in feed_names(first)]
    if not first.settings.network.feeds:
        write_new_feed(outcomes, paths[0])
        return
    services = [source for source in sources if source]
    if len({s and (s.date, *(feed.path for feed in s.feeds)) for s in sources}) > 1:
        raise InputError("The periods use different feeds or dates. Export them one at a time.")
    edits = [EditedFeed(feed, services[0].date) for feed in services[0].feeds]
    replaced = []
    for outcome, service in zip(outcomes, services, strict=True):
        planned = [line.id for line in outcome.scenario.network.lines if not line.fixed]
        replaced.append(service.runs.filter("in_period", pl.col("line").is_in(planned)))
        _add_trips(outcome, service, set(planned), edits)
    for number, (edit, path) in enumerate(zip(edits, paths, strict=True)):
        edit.remove(pl.concat(replaced).filter(feed=number))
        edit.write(path)


def _add_trips(
    outcome: Outcome, service: FeedService, planned: set[str], edits: list[EditedFeed]
) -> None:
    models: dict[tuple[str, str | None], tuple[int, str]] = {}
    for line, pattern, feed, trip_id in service.runs.select(
        "line", "pattern", "feed", "trip_id"
    ).iter_rows():
        models.setdefault((line, pattern), (feed, trip_id))
        models.setdefault((line, None), (feed, trip_id))
    own_ids = [{ours: theirs for theirs, ours in ids.items()} for ids in service.stop_ids]
    for trip in planned_trips(outcome):
        if trip.line in planned:
            feed, like = models.get((trip.line, trip.pattern.id)) or models[trip.line, None]
            edits[feed].add(trip, like, own_ids[feed])


def _read_source(scenario: Scenario) -> FeedService:
    """The feeds' service, which must have every line and stop of the scenario."""
    settings, network = scenario.settings, scenario.network
    findings = Findings(Path(scenario.folder), settings.files)
    service = read_service(settings.network.feeds, settings.network, settings.period, findings)
    feeds = dict(service.runs.select("line", "feed").unique().iter_rows())
    stops = [set(ids.values()) for ids in service.stop_ids]
    strangers = []
    for pattern in network.patterns:
        line = network.lines[pattern.line].id
        known = stops[feeds[line]] if line in feeds else set()
        if any(network.places.id[stop] not in known for stop in pattern.stops):
            strangers.append(line)
    if strangers:
        raise InputError(
            f"Line {listed(dict.fromkeys(strangers))} or one of its stops is not in the source "
            "feed. Remove network.source_gtfs to export a new feed instead."
        )
    return service
