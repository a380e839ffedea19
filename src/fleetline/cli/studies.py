"""The commands that work on several runs: `calibrate`, `compare`, `frontier` and `sweep`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fleetline
from fleetline.cli.options import (
    Force,
    Json,
    Out,
    Overrides,
    Quiet,
    ScenarioFile,
    read_overrides,
    read_variations,
)
from fleetline.cli.scenarios import load_scenario
from fleetline.cli.terminal import terminal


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

        loaded = load_scenario(screen, scenario, overrides)
        summary = fleetline.calibrate(
            loaded, out=out, force=force, progress=screen.progress
        ).summary
        screen.warn(summary["warnings"])
        onward = f"Open {out / 'calibration.html'}, then run: fleetline plan {out}"
        screen.show(summary, *calibration_view(summary), onward)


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
        from fleetline.io.folders.folder import write_or_keep
        from fleetline.report.terminal.views import comparison_view

        destination(out, force=force).check()
        comparison = fleetline.compare(*results)
        screen.warn(write_or_keep(partial(comparison.write, force=force), out))
        screen.warn(comparison.summary["warnings"])
        screen.show(
            comparison.summary,
            *comparison_view(comparison.side_by_side),
            f"Open {out / 'compare.html'}",
        )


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
        from fleetline.io.folders.folder import write_or_keep
        from fleetline.model.study import Study
        from fleetline.report.terminal.views import frontier_view

        loaded = load_scenario(screen, scenario, overrides)
        destination(Study.of(loaded), out, force=force).check()
        curve = fleetline.frontier(loaded, step=step, hours=hours, progress=screen.progress)
        screen.warn(write_or_keep(partial(curve.write, force=force), out))
        screen.warn(curve.summary["warnings"], curve.summary["to_do"])
        screen.show(curve.summary, *frontier_view(curve.summary), f"Open {out / 'frontier.html'}")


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
        if result.reused:
            screen.note(f"{result.reused:,} of {len(result.rows):,} results were already saved.")
        summary = {
            "rows": result.rows.to_dicts(),
            "reused": result.reused,
            "warnings": result.warnings,
        }
        screen.show(summary, *sweep_view(result.rows, list(varied)), f"Open {out / 'sweep.html'}")
