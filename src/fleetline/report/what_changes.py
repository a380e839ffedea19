"""Say in one sentence what a plan or some changes do to the service, over all periods."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.network import ANY_TIME, NOT_RUN, SAME_HEADWAY
from fleetline.model.scenario import Scenario
from fleetline.model.text import amount, counted, listed, natural_order
from fleetline.report.tables import Tables

_MOST_NAMED = 8
_EXAMPLES = 3
_MOST_LETTERS = 60  # Lines that have names and no numbers soon fill the sentence.


def what_changes(tables: Sequence[Tables], summary: Mapping[str, Any]) -> str:
    """Return the sentence. It is empty for today's service, and if there is no demand."""
    if summary["service"] == "today" or not summary["trips"]:
        return ""
    scenarios = [period.services.solution.outcome.scenario for period in tables]
    lines = pl.concat(map(_lines, tables), how="diagonal_relaxed")
    if lines["today_vehicles"].has_nulls():
        running = lines.filter(pl.col("now") < NOT_RUN)["line"].n_unique()
        return f"Run {counted(summary['vehicles'], 'vehicle')} on {counted(running, 'line')}."
    is_cut, is_added = ((pl.col(name) == NOT_RUN).all().over("line") for name in ("now", "was"))
    kept = lines.filter(~is_cut, ~is_added)
    # On a feed, and over a day, lines share vehicles, so only headways describe a change.
    by_vehicles = len(tables) == 1 and not scenarios[0].settings.network.feeds
    steps = list(_vehicle_moves(kept)) if by_vehicles else []
    steps = [
        _clause(lines.filter(is_cut, ~is_added), "no longer run{s}"),
        _clause(lines.filter(is_added, ~is_cut), "start{s} to run"),
        *(steps or _headway_changes(kept, len(tables))),
        _clause(kept.filter("has_new_span"), "get{s} new first or last trips"),
        _clause(kept.filter("has_new_vehicle"), "get{s} another vehicle or limit"),
        *_other_changes(scenarios),
    ]
    if not (steps := list(filter(None, steps))):
        return "Every line runs as often as it does today."
    sentence = "; ".join(steps)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _lines(tables: Tables) -> pl.DataFrame:
    """Return a period's lines, with the headways that they had and have. A line whose trips only
    start later or end earlier keeps its headway."""
    solution, network = tables.services.solution, tables.services.network
    plan = solution.outcome.plan
    today = (solution.todays_outcome or solution.outcome).plan
    today = today.extended_to(network, solution.outcome.scenario.settings)
    has_span = pl.Series([line.span != ANY_TIME for line in network.lines])
    keeps_trips = pl.Series(
        line.keeps_trips(headway_min)
        for line, headway_min in zip(network.lines, plan.headway_min.tolist(), strict=True)
    )
    was, now = (pl.col(name).fill_null(NOT_RUN) for name in ("today_headway_min", "headway_min"))
    ends_differ = pl.any_horizontal(
        pl.col(end).ne_missing(pl.col(f"today_{end}")) for end in ("first", "last", "departures")
    )
    is_other_vehicle = (plan.limit != today.limit) | (plan.vehicle_type != today.vehicle_type)
    return tables.lines.with_columns(
        name=pl.Series(network.short_names),
        period=pl.lit(solution.outcome.scenario.name, pl.String),
        was=was,
        now=pl.when(has_span & keeps_trips & (was < NOT_RUN)).then(was).otherwise(now),
        has_new_span=has_span & ends_differ,
        has_new_vehicle=pl.Series(is_other_vehicle & plan.running & today.running),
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


def _headway_changes(lines: pl.DataFrame, periods: int) -> Iterator[str]:
    """Say which lines run more or less often, starting with those that change most."""
    was, now = pl.col("was"), pl.col("now")
    is_more, is_less = now < was * (1 - SAME_HEADWAY), now > was * (1 + SAME_HEADWAY)
    is_both = is_more.any().over("line") & is_less.any().over("line")
    ranked = lines.sort((now / was).log().abs(), descending=True, maintain_order=True)
    for how, changed in (
        ("more often", ranked.filter(is_more, ~is_both)),
        ("less often", ranked.filter(is_less, ~is_both)),
    ):
        if changed.is_empty():
            continue
        step = _clause(changed, "run{s} " + how)
        when = changed["period"].unique(maintain_order=True)
        if len(when) == 1 < periods:
            step += f" in the {when[0]} period"
        (before, after), *others = changed.select(was, now).unique().rows()
        if not others and max(before, after) < NOT_RUN:
            step += f", every {counted(after, 'minute')} in place of {amount(before)}"
        yield step
    yield _clause(ranked.filter(is_both), "run{s} more often in some periods and less in others")


def _vehicle_moves(lines: pl.DataFrame) -> Iterator[str]:
    """Say which lines gain vehicles and which give them up."""
    change = pl.col("vehicles") - pl.col("today_vehicles")
    ranked = lines.with_columns(change=change).sort(-change.abs(), maintain_order=True)
    for verb, word, sign in (("add", "to", 1), ("take", "from", -1)):
        if len(moved := ranked.filter(change * sign > 0)):
            step = f"{verb} {counted(abs(sum(moved['change'])), 'vehicle')} {word} {_named(moved)}"
            if len(moved) == 1:
                step += f", to run every {counted(moved['now'][0], 'minute')}"
            yield step


def _other_changes(scenarios: Sequence[Scenario]) -> list[str]:
    """Describe closed stops and scaled demand, which no line's figures show."""
    closed, steps = [], []
    for scenario in scenarios:
        places = scenario.network.places
        for change in scenario.settings.changes:
            if stop := change.close_stop:
                closed.append(
                    places.public_name[places.index[stop]] if stop in places.index else stop
                )
            if change.scale_demand is not None:
                what = "some of the demand" if len(change.given) > 1 else "demand"
                steps.append(f"{what} changes by {change.scale_demand - 1:+.0%}")
    if names := list(dict.fromkeys(closed)):
        steps.insert(
            0, f"{len(names):,} stops close" if names[1:] else f"the stop at {names[0]} closes"
        )
    return list(dict.fromkeys(steps))
