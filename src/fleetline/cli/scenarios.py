"""The commands that create, check and edit a scenario: `init`, `check` and `serve`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fleetline
from fleetline.cli.options import (
    Json,
    Out,
    Overrides,
    Quiet,
    ScenarioFile,
    read_overrides,
)
from fleetline.cli.terminal import Terminal, terminal
from fleetline.errors import InputError, UnknownPlacesError


def init(
    feeds: Annotated[list[Path], Argument(metavar="FEED...", help="GTFS feeds: zips or folders.")],
    out: Out,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="By default a typical weekday.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="HH:MM", help="When it starts; for one period, 07:00.")
    ] = None,
    end: Annotated[
        str | None, Option(metavar="HH:MM", help="When it ends; for one period, 09:00.")
    ] = None,
    whole_day: Annotated[
        bool, Option("--whole-day", help="Write periods that cover the day's service.")
    ] = False,
    demand: Annotated[Path | None, Option(metavar="FILE", help="The demand, in any form.")] = None,
    force: Annotated[bool, Option("--force", help="Replace a scenario that is there.")] = False,
    overrides: Overrides = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Turn a GTFS feed into a scenario and tables to edit."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.api.starting import start_from_feeds
        from fleetline.io.folders.folder import prepare
        from fleetline.io.scenario.starter import starter_files

        prepare(out, starter_files(whole_day=whole_day))
        screen.progress("Reading the feed")
        if not whole_day:
            start = "07:00" if start is None else start
            end = "09:00" if end is None else end
        when = {"network.date": date, "period.start": start, "period.end": end}
        settings = when | read_overrides(overrides)
        summary = start_from_feeds(
            feeds, demand, settings, out, force=force, whole_day=whole_day, progress=screen.progress
        )
        screen.warn(summary["warnings"])
        first = "" if demand else f"Put your trips in {out / 'demand.csv'}. "
        screen.show(
            summary,
            f"Wrote {summary['scenario']}, with {summary['lines']:,} lines on {summary['date']}.",
            *(f"  {p['start']} to {p['end']}  {p['name']}" for p in summary.get("periods", ())),
            f"{first}Look over the fleet and the costs, then run: fleetline check {out}",
        )


def check(
    scenario: ScenarioFile, overrides: Overrides = None, as_json: Json = False, quiet: Quiet = False
) -> None:
    """List every problem, and summarise what was understood."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.api.checking import describe, write_alias_draft
        from fleetline.report.terminal.views import check_view

        try:
            summary = describe(load_scenario(screen, scenario, overrides))
        except UnknownPlacesError as error:
            try:
                advice = write_alias_draft(error, scenario)
            except InputError as failure:
                advice = f"No draft of the aliases was written: {failure}"
            raise InputError(*error.problems, advice) from None
        screen.warn(summary["warnings"])
        screen.show(summary, *check_view(summary))


def serve(
    scenario: ScenarioFile,
    port: Annotated[int, Option(metavar="N", help="By default any that is free.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    period: Annotated[
        str | None, Option(metavar="NAME", help="Edit only this one of a day's periods.")
    ] = None,
    overrides: Overrides = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where Save writes; by default beside SCENARIO.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Try changes in a browser, until Ctrl-C."""
    with terminal(as_json=False, quiet=quiet) as screen:
        from fleetline.io.folders.folder import prepare

        if out:
            prepare(out)

        def announce(address: str) -> None:
            screen.stop()
            print(address, flush=True)
            screen.note("The page is at that address, on this machine only. Ctrl-C ends it.")

        screen.progress("Reading the scenario")
        fleetline.serve(
            scenario,
            read_overrides(overrides),
            port=port,
            browser=not no_browser,
            period=period,
            out=out,
            progress=screen.progress,
            on_ready=announce,
        )


def load_scenario(
    screen: Terminal, path: Path, overrides: list[str] | None
) -> "fleetline.Scenario | fleetline.Day":
    """Load a scenario file with its `--set` overrides, and show a single period's warnings."""
    from fleetline.model.notes import texts, to_do

    screen.progress("Reading the scenario")
    scenario = fleetline.load(path, read_overrides(overrides), progress=screen.progress)
    # A day's warnings are shown later, once those of its periods have been merged.
    if isinstance(scenario, fleetline.Scenario):
        screen.warn(scenario.warnings, texts(to_do(scenario.notes)))
    return scenario
