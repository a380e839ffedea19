"""Say in a few short sentences what a plan or some changes do to the service, over all periods."""

from collections.abc import Iterator, Sequence

import polars as pl

from fleetline.model.change import Change
from fleetline.model.network import ANY_TIME, NOT_RUN, SAME_HEADWAY, Line, line_names
from fleetline.model.places import Places
from fleetline.model.scenario import Scenario
from fleetline.model.summary import Summary
from fleetline.model.text import amount, counted, listed, natural_order
from fleetline.report.cells import LESS, MORE
from fleetline.report.grid import service_cell
from fleetline.report.tables import Tables
from fleetline.service.changes.whole_day import both_ways

# A sentence that names more lines, or more stops, than these cannot be read at a glance.
_MOST_NAMED = 8
_EXAMPLES = 3
_MOST_LETTERS = 60  # Lines that have names and no numbers soon fill the sentence.


def what_changes(tables: Sequence[Tables], summary: Summary) -> str:
    """Return the sentences. They are empty unless there is demand, and a today to compare with."""
    if not summary.today or not summary.trips:
        return ""
    lines = pl.concat(map(_lines, tables), how="diagonal_relaxed")
    is_cut, is_added = ((~pl.col(name)).all().over("line") for name in ("runs", "ran"))
    # A new route moves a trip's start, and so may move it into another period, with no new headway.
    kept = lines.filter(~is_cut, ~is_added, ~pl.col("is_only_rerouted").all().over("line"))
    # On a feed, and over a day, lines share vehicles, so only headways describe a change.
    by_vehicles = len(tables) == 1 and not summary.is_on_a_feed
    steps = list(_vehicle_moves(kept)) if by_vehicles else []
    saves_hours = summary.vehicle_hours < summary.today.vehicle_hours
    steps = [
        _clause(lines.filter(is_cut, ~is_added), "no longer run{s}"),
        _clause(lines.filter(is_added, ~is_cut), "start{s} to run"),
        *(steps or _headway_changes(kept, cuts_first=saves_hours)),
        *(_trip_changes(kept) if summary.is_on_a_feed else ()),
        _clause(kept.filter("has_new_span"), "get{s} new first or last trips"),
        _clause(kept.filter("has_new_vehicle"), "get{s} another vehicle or limit"),
        *_other_changes([period.scenario for period in tables]),
    ]
    said = " ".join(f"{step[0].upper()}{step[1:]}." for step in steps if step)
    return said or "Every line runs as often as it does today."


def _lines(tables: Tables) -> pl.DataFrame:
    """Return a period's lines, with the headways that they had and have, and their `trend`.

    On a feed these are what the grid's cells say, so a headway is null where a cell has several or
    none. A line whose trips only start later or end earlier keeps its headway.
    """
    solution, network = tables.solution, tables.services.network
    plan = solution.outcome.plan
    today = (solution.todays_outcome or solution.outcome).plan
    today = today.extended_to(network, tables.scenario.settings)
    has_span = pl.Series([line.span != ANY_TIME for line in network.lines])
    keeps_trips = pl.Series(list(map(Line.keeps_trips, network.lines, plan.headway_min.tolist())))
    was, now = (pl.col(name).fill_null(NOT_RUN) for name in ("today_headway_min", "headway_min"))
    ends_differ = pl.any_horizontal(
        pl.col(end).ne_missing(pl.col(f"today_{end}")) for end in ("first", "last", "departures")
    )
    is_other_vehicle = (plan.limit != today.limit) | (plan.vehicle_type != today.vehicle_type)
    shortened = [edit.line for edit in tables.scenario.plan_edits if edit.change.remove_line]
    keeps_headway = has_span & keeps_trips & (was < NOT_RUN)
    lines = tables.lines.with_columns(
        name=pl.Series(network.short_names),
        period=pl.lit(tables.scenario.name, pl.String),
        was=was,
        now=pl.when(keeps_headway).then(was).otherwise(now),
        keeps_headway=keeps_headway,
        ran=was < NOT_RUN,
        runs=keeps_headway | (now < NOT_RUN),
        is_only_rerouted=keeps_trips
        & tables.lines["line"].is_in(_only_rerouted(tables.scenario))
        & pl.col("changes").is_null(),
        has_plan_edits=pl.col("changes").is_not_null(),
        has_new_span=(has_span | pl.col("line").is_in(shortened)) & ends_differ,
        has_new_vehicle=pl.Series(is_other_vehicle & plan.running & today.running),
    )
    if solution.service:
        return _as_in_the_grid(lines.with_columns(*tables.cells))
    ratio = pl.col("now") / pl.col("was")
    return lines.with_columns(
        trend=pl.when(pl.col("now") == pl.col("was"))
        .then(pl.lit(""))
        .when(ratio < 1 - SAME_HEADWAY)
        .then(pl.lit(MORE))
        .when(ratio > 1 + SAME_HEADWAY)
        .then(pl.lit(LESS))
        .otherwise(pl.lit(""))
    )


def _only_rerouted(scenario: Scenario) -> list[str]:
    """List the feed's lines that get a new route, and whose trips no other change edits."""
    feed, changes = scenario.published, scenario.settings.changes
    if not feed or any(change.remove_trips for change in changes):
        return []
    edits = (change for change in changes if change.sets_span or change.edits_trips)
    edited = {line for c in edits for line in both_ways([scenario], c.line or c.remove_line)}
    return [line for line in feed.new_routes if line not in edited]


def _as_in_the_grid(lines: pl.DataFrame) -> pl.DataFrame:
    """Take the lines' headways and trends from their cells."""
    was, now = (
        pl.when(pl.col(f"{prefix}departures") == 0).then(NOT_RUN).otherwise(f"{prefix}headway_min")
        for prefix in ("today_", "")
    )
    marks = pl.Series([service_cell(line).mark for line in lines.to_dicts()], dtype=pl.String)
    return lines.with_columns(
        was=was,
        now=pl.when("keeps_headway").then(was).otherwise(now),
        trend=pl.when("keeps_headway").then(pl.lit("")).otherwise(marks),
    )


def _named(rows: pl.DataFrame) -> str:
    """Name a few lines. Of more, give the count first, so that it is not read as a line's name."""
    names = rows.unique("line", keep="first", maintain_order=True)["name"]
    if len(names) > _MOST_NAMED or (len(names) > _EXAMPLES and len("".join(names)) > _MOST_LETTERS):
        return f"{len(names):,} lines (among them {listed(names[:_EXAMPLES])})"
    return f"{'lines' if len(names) > 1 else 'line'} {listed(natural_order(names), _MOST_NAMED)}"


def _clause(rows: pl.DataFrame, predicate: str) -> str:
    """Say something of these lines, if there are any. `{s}` marks the verb's singular ending."""
    if rows.is_empty():
        return ""
    return f"{_named(rows)} {predicate.format(s='s' if rows['line'].n_unique() == 1 else '')}"


def _headway_changes(lines: pl.DataFrame, *, cuts_first: bool) -> Iterator[str]:
    """Say which lines run more or less often, starting with those that change most."""
    was, now = pl.col("was"), pl.col("now")
    is_more, is_less = pl.col("trend") == MORE, pl.col("trend") == LESS
    is_both = is_more.any().over("line") & is_less.any().over("line")
    running = lines.filter(pl.max_horizontal("departures", "today_departures") > 0)
    ratio = pl.coalesce(now / was, pl.col("today_departures") / pl.col("departures"))
    ranked = running.sort(ratio.log().abs(), descending=True, maintain_order=True)
    ways = [
        (is_less, "less often", 2, "half as often"),
        (is_more, "more often", 0.5, "twice as often"),
    ]
    for changes, how, factor, by_that_factor in ways if cuts_first else ways[::-1]:
        is_by_factor = (now / was / factor - 1).abs() <= SAME_HEADWAY
        all_day = is_by_factor.fill_null(False).all().over("line")
        yield _clause(ranked.filter(all_day), "run{s} " + by_that_factor)
        if len(changed := ranked.filter(changes, ~is_both, ~all_day)):
            yield _clause(changed, "run{s} " + how) + _when_and_how_often(changed, lines)
    yield _clause(ranked.filter(is_both), "run{s} more often in some periods and less in others")


def _trip_changes(lines: pl.DataFrame) -> Iterator[str]:
    """Name the lines whose trips change, although no cell of theirs is marked as more or less."""
    is_said = (pl.col("trend") != "") | pl.col("has_new_span")
    unsaid = lines.filter(~is_said.any().over("line"))
    gain = (pl.col("departures") - pl.col("today_departures")).sum().over("line")
    yield _clause(unsaid.filter(gain < 0), "lose{s} some trips")
    yield _clause(unsaid.filter(gain > 0), "gain{s} some trips")
    is_respaced = pl.col("service").ne_missing(pl.col("today_service"))
    is_respaced |= pl.col("has_plan_edits")
    yield _clause(unsaid.filter(gain == 0, is_respaced), "run{s} as many trips, at other times")


def _when_and_how_often(changed: pl.DataFrame, lines: pl.DataFrame) -> str:
    """Give the periods and the headways that some changes share, or one line's largest change."""
    before, after = changed.select("was", "now").row(0)
    alike = changed.filter(pl.col("was").eq_missing(before), pl.col("now").eq_missing(after))
    is_one_step, is_one_line = len(alike) == len(changed), changed["line"].n_unique() == 1
    has_headways = (is_one_step or is_one_line) and not {before, after} & {None, NOT_RUN}
    every = lines["period"].unique(maintain_order=True).to_list()
    concerned = set((alike if has_headways else changed)["period"])
    periods = [name for name in every if name in concerned]
    when = ""
    if len(periods) < len(every) and (is_one_line or len(periods) == 1):
        when = f" in the {listed(periods)} period{'s' if periods[1:] else ''}"
    if not has_headways:
        return when
    how_often = f"every {counted(after, 'minute')} in place of {amount(before)}"
    return f"{when}, {how_often}" if is_one_step else f", most of all{when}: {how_often}"


def _vehicle_moves(lines: pl.DataFrame) -> Iterator[str]:
    """Say which lines gain vehicles and which give them up."""
    change = pl.col("vehicles") - pl.col("today_vehicles")
    ranked = lines.with_columns(change=change).sort(-change.abs(), maintain_order=True)
    for verb, word, sign in (("it adds", "to", 1), ("it takes", "from", -1)):
        if len(moved := ranked.filter(change * sign > 0)):
            step = f"{verb} {counted(abs(sum(moved['change'])), 'vehicle')} {word} {_named(moved)}"
            if len(moved) == 1:
                step += f", to run every {counted(moved['now'][0], 'minute')}"
            yield step


def _other_changes(scenarios: Sequence[Scenario]) -> list[str]:
    """Describe closed stops, shifts, routes and changes of demand, which no line's figures show."""
    names = line_names(scenario.network for scenario in scenarios)
    closed, steps = set(), []
    for scenario in scenarios:
        places = scenario.network.places
        for change in scenario.settings.changes:
            if stop := change.close_stop:
                closed.add(_stop(stop, places))
            if change.shift_min and not change.headway_min:
                line = names.get(change.line or "", change.line)
                shift = counted(abs(change.shift_min), "minute")
                way = "later" if change.shift_min > 0 else "earlier"
                when = " from {} to {}".format(*change.between) if change.between else ""
                steps.append(f"line {line} leaves {shift} {way}{when}")
            if change.edits_route:
                steps.append(
                    f"line {names.get(change.line or '', change.line)} {_new_route(change, places)}"
                )
            if change.add_demand:
                journeys = counted(change.add_demand, "journey")
                steps.append(f"{journeys} to and from {_stop(change.at or '', places)} are assumed")
            if change.scale_demand is not None:
                what = "some of the demand" if len(change.given) > 1 else "demand"
                steps.append(f"{what} changes by {change.scale_demand - 1:+.0%}")
    if len(closed) > 1:
        steps.insert(0, f"{len(closed):,} stops close")
    elif closed:
        steps.insert(0, f"the stop at {closed.pop()} closes")
    return list(dict.fromkeys(steps))


def _new_route(change: Change, places: Places) -> str:
    if change.extend_to:
        return f"is extended to {_stop(change.extend_to[-1], places)}"
    if change.cut_back_to:
        return f"is cut back to {_stop(change.cut_back_to, places)}"
    if change.via:
        return f"runs by way of {listed((_stop(stop, places) for stop in change.via), _EXAMPLES)}"
    start, end = (_stop(stop or "", places) for stop in (change.from_stop, change.to_stop))
    return f"runs without a stop between {start} and {end}"


def _stop(stop: str, places: Places) -> str:
    return places.public_name[places.index[stop]] if stop in places.index else stop
