"""The `fleetline` application. Its commands are in the order that `--help` shows."""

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
    Timetable,
    Xlsx,
    read_overrides,
    read_variations,
)
from fleetline.cli.steps import load_and_warn, solve_and_show, write_and_warn
from fleetline.cli.terminal import terminal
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
        from fleetline.api.outputs import destination, file_names
        from fleetline.api.starting import copy_example
        from fleetline.examples import TWENTE
        from fleetline.model.study import Study

        extras = {"gtfs": gtfs, "xlsx": xlsx, "skims": skims, "geojson": geojson}
        # A folder that is refused must not be left with the example in it.
        study = Study.of(fleetline.load(TWENTE))
        destination({"": study}, {"": file_names(study, extras, simulate=True)}, out, force=force)
        loaded = load_and_warn(screen, copy_example(out, force=force), overrides)
        solve_and_show(screen, loaded, out, extras, simulate=True, force=force)
        screen.note(f"Its scenario is {out / 'scenario.toml'}, to copy from.")


@app.command()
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
    whole_week: Annotated[
        bool, Option("--whole-week", help="Write a whole weekday, Saturday and Sunday, for a year.")
    ] = False,
    demand: Annotated[Path | None, Option(metavar="FILE", help="The demand, in any form.")] = None,
    people: Annotated[
        Path | None, Option(metavar="FILE", help="Residents by area: a table, or GeoJSON.")
    ] = None,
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

        whole_day = whole_day or whole_week
        prepare(out, starter_files(whole_day=whole_day))
        screen.progress("Reading the feed")
        if not whole_day:
            start = "07:00" if start is None else start
            end = "09:00" if end is None else end
        when = {"network.date": date, "period.start": start, "period.end": end}
        settings = when | read_overrides(overrides)
        summary = start_from_feeds(
            feeds,
            demand,
            settings,
            out,
            people=people,
            force=force,
            whole_day=whole_day,
            whole_week=whole_week,
            progress=screen.progress,
        )
        screen.warn(summary["warnings"])
        first = "" if demand else f"Put your trips in {out / 'demand.csv'}. "
        days = summary.get("day_types", ())
        when_read = "" if days else f" on {summary['date']}"
        screen.show(
            summary,
            f"Wrote {summary['scenario']}, with {summary['lines']:,} lines{when_read}.",
            *(f"  {d['name']}: {d['days_a_year']} days a year, as on {d['date']}" for d in days),
            *(f"  {p['start']} to {p['end']}  {p['name']}" for p in summary.get("periods", ())),
            f"{first}Look over the fleet and the costs, then run: fleetline check {out}",
        )


@app.command()
def check(
    scenario: ScenarioFile, overrides: Overrides = None, as_json: Json = False, quiet: Quiet = False
) -> None:
    """List every problem, and summarise what was understood."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.api.checking import describe, write_alias_draft
        from fleetline.report.terminal.views import check_view

        try:
            summary = describe(load_and_warn(screen, scenario, overrides))
        except UnknownPlacesError as error:
            try:
                advice = write_alias_draft(error, scenario)
            except InputError as failure:
                advice = f"No draft of the aliases was written: {failure}"
            raise InputError(*error.problems, advice) from None
        screen.warn(summary["warnings"])
        screen.show(summary, *check_view(summary))


@app.command()
def evaluate(
    scenario: ScenarioFile,
    plan: PlanFile = None,
    timetable: Timetable = None,
    on: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="The day on which to read --timetable.")
    ] = None,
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
    """Show loads and refusals, today or under a given plan or timetable."""
    with terminal(as_json=as_json, quiet=quiet, follows=simulate) as screen:
        extras = {"gtfs": gtfs, "xlsx": xlsx, "skims": skims, "geojson": geojson}
        loaded = load_and_warn(screen, scenario, overrides)
        given = {"plan": plan, "timetable": timetable or None, "on": on}
        solve_and_show(screen, loaded, out, extras, simulate=simulate, force=force, given=given)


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
        loaded = load_and_warn(screen, scenario, overrides)
        solve_and_show(screen, loaded, out, extras, simulate=simulate, force=force)


@app.command()
def simulate(
    scenario: ScenarioFile,
    plan: PlanFile = None,
    timetable: Timetable = None,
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
        from fleetline.model.study import Study
        from fleetline.report.terminal.views import simulation_view

        loaded = load_and_warn(screen, scenario, overrides)
        given = [str(path) for path in (plan, *(timetable or ())) if path]
        destination(Study.of(loaded), out, given, xlsx=xlsx, force=force).check()
        simulation = fleetline.simulate(loaded, plan, timetable=timetable, progress=screen.progress)
        screen.progress("Writing the results")
        write_and_warn(screen, simulation.write, out, xlsx=xlsx, force=force)
        screen.warn(simulation.summary["warnings"], simulation.summary["to_do"])
        view = simulation_view(simulation.totals, simulation.name)
        screen.show(simulation.summary, *view, f"Open {out / 'report.html'}")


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
        from fleetline.report.terminal.views import calibration_view

        loaded = load_and_warn(screen, scenario, overrides)
        calibration = fleetline.calibrate(loaded, out=out, force=force, progress=screen.progress)
        summary = calibration.summary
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
        from fleetline.api.comparison import destination
        from fleetline.report.terminal.views import comparison_view

        destination(out, force=force).check()
        comparison = fleetline.compare(*results)
        write_and_warn(screen, comparison.write, out, force=force)
        screen.warn(comparison.summary["warnings"])
        view = comparison_view(comparison.side_by_side)
        screen.show(comparison.summary, *view, f"Open {out / 'compare.html'}")


@app.command()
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


@app.command()
def frontier(
    scenario: ScenarioFile,
    step: Annotated[
        int | None,
        Option(metavar="N", help="Between points: vehicles, or with --hours percent of today's."),
    ] = None,
    hours: Annotated[
        bool, Option("--hours", help="Vary the budget of hours, for a period or a day.")
    ] = False,
    overrides: Overrides = None,
    out: Out = Path("results/frontier"),
    force: Force = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Chart what passengers get against the size of the fleet, or against the hours."""
    with terminal(as_json=as_json, quiet=quiet) as screen:
        from fleetline.api.frontier import destination
        from fleetline.model.study import Study
        from fleetline.report.terminal.views import frontier_view

        loaded = load_and_warn(screen, scenario, overrides)
        destination(Study.of(loaded), out, force=force).check()
        curve = fleetline.frontier(loaded, step=step, hours=hours, progress=screen.progress)
        write_and_warn(screen, curve.write, out, force=force)
        screen.warn(curve.summary["warnings"], curve.summary["to_do"])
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
        from fleetline.report.terminal.views import sweep_view

        varied = read_variations(vary)
        result = fleetline.sweep(
            scenario,
            varied,
            out=out,
            overrides=read_overrides(overrides),
            scheduler=scheduler,
            force=force,
            progress=screen.progress,
        )
        screen.warn(result.warnings)
        rows, reused = result.rows, result.reused
        if reused:
            screen.note(f"{reused:,} of {len(rows):,} results were already saved.")
        summary = {"rows": rows.to_dicts(), "reused": reused, "warnings": result.warnings}
        screen.show(summary, *sweep_view(rows, list(varied)), f"Open {out / 'sweep.html'}")
