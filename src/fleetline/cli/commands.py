"""The commands."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import fleetline
from fleetline.cli.options import (
    Force,
    GeoJson,
    Gtfs,
    Json,
    Out,
    Overrides,
    PlanFile,
    Quiet,
    ScenarioFile,
    Simulate,
    Skims,
    Xlsx,
    read_overrides,
    read_variations,
)
from fleetline.cli.terminal import Terminal, terminal
from fleetline.errors import InputError, UnknownPlacesError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fleetline {fleetline.__version__}")
        raise typer.Exit


@app.callback()
def _fleetline(
    _version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Set vehicles and headways for a public transport network, and see who is left behind."""


@app.command()
def demo(
    overrides: Overrides = None,
    out: Out = Path("results/demo"),
    force: Force = False,
    gtfs: Gtfs = False,
    xlsx: Xlsx = False,
    skims: Skims = False,
    geojson: GeoJson = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Plan the built-in Twente example, on synthetic demand."""
    with terminal(as_json=as_json, quiet=quiet, follows=True) as screen:
        from fleetline.api.result import check_outputs
        from fleetline.api.starting import copy_example
        from fleetline.examples import TWENTE
        from fleetline.model.study import Study

        extras = {"gtfs": gtfs, "xlsx": xlsx, "skims": skims, "geojson": geojson}
        # A folder that is refused must not be left with the example in it.
        periods = Study.of(fleetline.load(TWENTE)).periods
        check_outputs(periods, out, (), simulate=True, force=force, **extras)
        example = copy_example(out, force=force)
        _solve(screen, example, overrides, out, extras, simulate=True, force=force)
        screen.note(f"Its scenario is {out / 'scenario.toml'}, to copy from.")


@app.command()
def init(
    feeds: Annotated[list[Path], Argument(metavar="FEED...", help="GTFS feeds: zips or folders.")],
    out: Out,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="By default a typical weekday.")
    ] = None,
    start: Annotated[str, Option(metavar="HH:MM", help="When the period starts.")] = "07:00",
    end: Annotated[str, Option(metavar="HH:MM", help="When it ends.")] = "09:00",
    demand: Annotated[Path | None, Option(metavar="FILE", help="The demand, in any form.")] = None,
    force: Annotated[bool, Option("--force", help="Replace a scenario that is there.")] = False,
    overrides: Overrides = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Turn a GTFS feed into a scenario and tables to edit."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.api.starting import start_from_feeds

        screen.progress("Reading the feed")
        when = {"network.date": date, "period.start": start, "period.end": end}
        summary = start_from_feeds(
            feeds, demand, when | read_overrides(overrides), out, force=force
        )
        screen.warn(summary["warnings"])
        first = "" if demand else f"Put your trips in {out / 'demand.csv'}. "
        screen.show(
            summary,
            f"Wrote {summary['scenario']}, with {summary['lines']:,} lines on {summary['date']}.",
            f"{first}Look over the fleet and the costs, then run: fleetline check {out}",
        )


@app.command()
def check(
    scenario: ScenarioFile, overrides: Overrides = None, as_json: Json = False, quiet: Quiet = False
) -> None:
    """List every problem, and summarise what was understood."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.api.checking import describe, write_alias_draft
        from fleetline.cli.views import check_view

        try:
            summary = describe(_load(screen, scenario, overrides))
        except UnknownPlacesError as error:
            try:
                told = write_alias_draft(error, scenario)
            except InputError as failure:
                told = f"No draft of the aliases was written: {failure}"
            raise InputError(*error.problems, told) from None
        screen.warn(summary["warnings"])
        screen.show(summary, *check_view(summary))


@app.command()
def evaluate(
    scenario: ScenarioFile,
    plan: PlanFile = None,
    simulate: Simulate = False,
    overrides: Overrides = None,
    out: Out = Path("results/evaluate"),
    force: Force = False,
    gtfs: Gtfs = False,
    xlsx: Xlsx = False,
    skims: Skims = False,
    geojson: GeoJson = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Show loads and refusals, today or under a given plan."""
    with terminal(as_json=as_json, quiet=quiet, follows=simulate) as screen:
        extras = {"gtfs": gtfs, "xlsx": xlsx, "skims": skims, "geojson": geojson}
        _solve(
            screen,
            scenario,
            overrides,
            out,
            extras,
            simulate=simulate,
            force=force,
            search=False,
            given=plan,
        )


@app.command()
def plan(
    scenario: ScenarioFile,
    simulate: Simulate = False,
    overrides: Overrides = None,
    out: Out = Path("results/plan"),
    force: Force = False,
    gtfs: Gtfs = False,
    xlsx: Xlsx = False,
    skims: Skims = False,
    geojson: GeoJson = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Set vehicles and headways, and compare them with today's.

    Ctrl-C ends the search and writes the best plan so far.
    """
    with terminal(as_json=as_json, quiet=quiet, follows=simulate) as screen:
        extras = {"gtfs": gtfs, "xlsx": xlsx, "skims": skims, "geojson": geojson}
        _solve(screen, scenario, overrides, out, extras, simulate=simulate, force=force)


@app.command()
def simulate(
    scenario: ScenarioFile,
    plan: PlanFile = None,
    timetable: Annotated[
        list[Path] | None,
        Option(metavar="FEED", help="A GTFS feed to use in place of today's. Repeatable."),
    ] = None,
    overrides: Overrides = None,
    out: Out = Path("results/simulate"),
    force: Force = False,
    xlsx: Xlsx = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Follow every passenger through today's timetable, a plan's, or a given one."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.api.simulation import destination
        from fleetline.cli.views import simulation_view
        from fleetline.model.study import Study

        loaded = _load(screen, scenario, overrides)
        given = [str(path) for path in (plan, *(timetable or ())) if path]
        destination(Study.of(loaded), out, given, xlsx=xlsx, force=force).check()
        done = fleetline.simulate(loaded, plan, timetable=timetable, progress=screen.progress)
        screen.progress("Writing the results")
        screen.warn(done.write(out, xlsx=xlsx, force=force))
        screen.warn(done.summary["warnings"])
        view = simulation_view(done.figures, done.name)
        screen.show(done.summary, *view, f"Open {out / 'report.html'}")


@app.command()
def calibrate(
    scenario: ScenarioFile,
    out: Out = Path("results/calibrate"),
    overrides: Overrides = None,
    force: Force = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Fit the model to observed.file, and write the fitted scenario."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.cli.views import calibration_view

        loaded = _load(screen, scenario, overrides)
        summary = fleetline.calibrate(
            loaded, out=out, force=force, progress=screen.progress
        ).summary
        screen.warn(summary["warnings"])
        onward = f"Open {out / 'calibration.html'}, then run: fleetline plan {out}"
        screen.show(summary, *calibration_view(summary), onward)


@app.command()
def compare(
    results: Annotated[
        list[Path], Argument(metavar="RESULTS...", help="Two or more result folders.")
    ],
    out: Out = Path("results/compare"),
    force: Force = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Set results side by side, with the settings in which they differ."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.cli.views import comparison_view

        done = fleetline.compare(*results)
        screen.warn([*done.write(out, force=force), *done.summary["warnings"]])
        screen.show(done.summary, *comparison_view(done.summary), f"Open {out / 'compare.html'}")


@app.command()
def serve(
    scenario: ScenarioFile,
    port: Annotated[int, Option(metavar="N", help="By default any that is free.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    period: Annotated[
        str | None, Option(metavar="NAME", help="Which of a whole day's periods to show.")
    ] = None,
    overrides: Overrides = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where Save writes; by default beside SCENARIO.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Try changes in a browser, until Ctrl-C."""
    with terminal(as_json=False, quiet=quiet) as screen:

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


@app.command()
def frontier(
    scenario: ScenarioFile,
    step: Annotated[
        int | None,
        Option(metavar="N", help="Vehicles between points; by default about twenty points."),
    ] = None,
    overrides: Overrides = None,
    out: Out = Path("results/frontier"),
    force: Force = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Chart cost and refusals against the size of the fleet."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.api.frontier import destination
        from fleetline.cli.views import frontier_view

        loaded = _load(screen, scenario, overrides)
        destination(loaded, out, force=force).check()
        curve = fleetline.frontier(loaded, step=step, progress=screen.progress)
        screen.warn(curve.write(out, force=force))
        screen.warn(curve.summary["warnings"])
        screen.show(curve.summary, *frontier_view(curve.summary), f"Open {out / 'frontier.html'}")


@app.command()
def sweep(
    scenario: ScenarioFile,
    vary: Annotated[
        list[str], Option(metavar="KEY=a,b,c", help="A setting and its values. Repeatable.")
    ],
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler; by default this machine.")
    ] = None,
    overrides: Overrides = None,
    out: Out = Path("results/sweep"),
    force: Force = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Plan every combination of some settings.

    Run it again with the same --out to resume.
    """
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.cli.views import sweep_view

        varied = read_variations(vary)
        done = fleetline.sweep(
            scenario,
            varied,
            out=out,
            overrides=read_overrides(overrides),
            scheduler=scheduler,
            force=force,
            progress=screen.progress,
        )
        screen.warn(done.warnings)
        if done.reused:
            screen.note(f"{done.reused:,} of {len(done.rows):,} results were already saved.")
        summary = {"rows": done.rows.to_dicts(), "reused": done.reused, "warnings": done.warnings}
        screen.show(summary, *sweep_view(done.rows, list(varied)), f"Open {out / 'sweep.html'}")


def _load(
    screen: Terminal, path: Path, overrides: list[str] | None
) -> "fleetline.Scenario | fleetline.Day":
    screen.progress("Reading the scenario")
    scenario = fleetline.load(path, read_overrides(overrides), progress=screen.progress)
    if isinstance(scenario, fleetline.Scenario):  # A day's are told once they can be merged.
        screen.warn(scenario.warnings)
    return scenario


def _solve(
    screen: Terminal,
    path: Path,
    overrides: list[str] | None,
    out: Path,
    extras: dict[str, bool],
    *,
    simulate: bool,
    force: bool,
    search: bool = True,
    given: Path | None = None,
) -> None:
    from fleetline.api.result import check_outputs, source_of
    from fleetline.api.solving import asks_to_follow
    from fleetline.cli.views import result_view
    from fleetline.model.study import Study

    scenario = _load(screen, path, overrides)
    # What cannot be written is told now, and not after a long search.
    study = Study.of(scenario)
    periods = study.periods
    simulate = simulate or asks_to_follow(study)
    check_outputs(
        periods, out, [str(given)] if given else [], simulate=simulate, force=force, **extras
    )
    # What is read straight from a feed always fits it, on its own date.
    if extras["gtfs"] and any(
        p.settings.timetable.dates or not p.settings.network.gtfs for p in periods
    ):
        source_of(study)
    if search:
        result = fleetline.plan(scenario, simulate=simulate, progress=screen.progress)
    else:
        result = fleetline.evaluate(scenario, given, simulate=simulate, progress=screen.progress)
    screen.progress("Writing the results")
    screen.warn(result.write(out, force=force, progress=screen.progress, **extras))
    screen.warn(result.summary["warnings"])
    view = result_view(result)
    screen.show(result.summary, *view, f"Open {out / 'report.html'}")
