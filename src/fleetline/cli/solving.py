"""The commands that produce one result: `demo`, `evaluate`, `plan` and `simulate`."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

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
)
from fleetline.cli.scenarios import load_scenario
from fleetline.cli.terminal import Terminal, terminal

if TYPE_CHECKING:
    from fleetline.report.writing import ExtraFiles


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
        from fleetline.report.writing import ExtraFiles

        extras = ExtraFiles(gtfs=gtfs, xlsx=xlsx, skims=skims, geojson=geojson)
        # A folder that is refused must not be left with the example in it.
        periods = Study.of(fleetline.load(TWENTE)).periods
        check_outputs(periods, out, extras, simulate=True, force=force)
        example = copy_example(out, force=force)
        _solve(screen, example, overrides, out, extras, simulate=True, force=force)
        screen.note(f"Its scenario is {out / 'scenario.toml'}, to copy from.")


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
        from fleetline.report.writing import ExtraFiles

        extras = ExtraFiles(gtfs=gtfs, xlsx=xlsx, skims=skims, geojson=geojson)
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
        from fleetline.report.writing import ExtraFiles

        extras = ExtraFiles(gtfs=gtfs, xlsx=xlsx, skims=skims, geojson=geojson)
        _solve(screen, scenario, overrides, out, extras, simulate=simulate, force=force)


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
        from fleetline.io.folders.folder import write_or_keep
        from fleetline.model.study import Study
        from fleetline.report.terminal.views import simulation_view

        loaded = load_scenario(screen, scenario, overrides)
        given = [str(path) for path in (plan, *(timetable or ())) if path]
        destination(Study.of(loaded), out, given, xlsx=xlsx, force=force).check()
        simulation = fleetline.simulate(loaded, plan, timetable=timetable, progress=screen.progress)
        screen.progress("Writing the results")
        screen.warn(write_or_keep(partial(simulation.write, xlsx=xlsx, force=force), out))
        screen.warn(simulation.summary["warnings"], simulation.summary["to_do"])
        view = simulation_view(simulation.totals, simulation.name)
        screen.show(simulation.summary, *view, f"Open {out / 'report.html'}")


def _solve(
    screen: Terminal,
    path: Path,
    overrides: list[str] | None,
    out: Path,
    extras: "ExtraFiles",
    *,
    simulate: bool,
    force: bool,
    search: bool = True,
    given: Path | None = None,
) -> None:
    """Plan a scenario, or evaluate it if `search` is false, and then write and show the result."""
    from fleetline.api.result import check_outputs, source_of
    from fleetline.api.solving import asks_to_follow
    from fleetline.io.folders.folder import write_or_keep
    from fleetline.model.study import Study
    from fleetline.report.terminal.views import result_view

    scenario = load_scenario(screen, path, overrides)
    # Outputs that cannot be written are reported now, and not after a long search.
    study = Study.of(scenario)
    periods = study.periods
    simulate = simulate or asks_to_follow(study)
    plan_files = [str(given)] if given else []
    check_outputs(periods, out, extras, simulate=simulate, force=force, other_inputs=plan_files)
    # A network read straight from a feed can always be exported on its own date.
    if extras.gtfs and any(
        p.settings.timetable.dates or not p.settings.network.gtfs for p in periods
    ):
        source_of(study)
    if search:
        result = fleetline.plan(scenario, simulate=simulate, progress=screen.progress)
    else:
        result = fleetline.evaluate(scenario, given, simulate=simulate, progress=screen.progress)
    screen.progress("Writing the results")
    write = partial(result.write, force=force, progress=screen.progress, **asdict(extras))
    screen.warn(write_or_keep(write, out))
    screen.warn(result.summary["warnings"], result.summary["to_do"])
    view = result_view(result.report)
    screen.show(result.summary, *view, f"Open {out / 'report.html'}")
