"""The steps that several commands share: reading a scenario, solving it, and writing a result."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import fleetline
from fleetline.cli.options import read_overrides
from fleetline.cli.terminal import Terminal


def load_and_warn(
    screen: Terminal, path: Path, overrides: list[str] | None
) -> "fleetline.Scenario | fleetline.Day | fleetline.Week":
    """Load a scenario file with its `--set` overrides, and show a single period's warnings."""
    from fleetline.model.notes import texts, to_do

    screen.progress("Reading the scenario")
    scenario = fleetline.load(path, read_overrides(overrides), progress=screen.progress)
    # A day's warnings are shown later, once those of its periods have been merged.
    if isinstance(scenario, fleetline.Scenario):
        screen.warn(scenario.warnings, texts(to_do(scenario.notes)))
    return scenario


def solve_and_show(
    screen: Terminal,
    scenario: "fleetline.Scenario | fleetline.Day | fleetline.Week",
    out: Path,
    extras: dict[str, bool],
    *,
    simulate: bool,
    force: bool,
    given: dict[str, Any] | None = None,
) -> None:
    """Plan a scenario, or evaluate it with the arguments `given`. Then write and show the
    result."""
    from fleetline.api.outputs import destination, file_names, source_of
    from fleetline.api.solving import asks_to_follow
    from fleetline.model.study import Study
    from fleetline.report.terminal.views import result_view, week_view

    # Outputs that cannot be written are reported now, and not after a long search.
    days = scenario.studies if isinstance(scenario, fleetline.Week) else {"": Study.of(scenario)}
    plan, feeds = (given["plan"], given["timetable"] or ()) if given else (None, ())
    names = {
        name: file_names(
            study,
            extras,
            simulate=simulate or asks_to_follow(study),
            has_moves=not given and study.is_planned_on_timetable,
            has_proposal=bool(feeds),
        )
        for name, study in days.items()
    }
    others = [str(path) for path in (plan, *feeds) if path]
    destination(days, names, out, force=force, other_inputs=others)
    for study in days.values() if extras["gtfs"] else ():
        # A network read straight from a feed can always be exported on its own date.
        if any(p.settings.timetable.dates or not p.settings.network.gtfs for p in study.periods):
            source_of(study)
    if given:
        result = fleetline.evaluate(scenario, **given, simulate=simulate, progress=screen.progress)
    else:
        result = fleetline.plan(scenario, simulate=simulate, progress=screen.progress)
    screen.progress("Writing the results")
    write_and_warn(screen, result.write, out, force=force, progress=screen.progress, **extras)
    screen.warn(result.summary["warnings"], result.summary["to_do"])
    view = (
        week_view(result.report)
        if isinstance(result, fleetline.WeekResult)
        else result_view(result.report)
    )
    screen.show(result.summary, *view, f"Open {out / 'report.html'}")


def write_and_warn(
    screen: Terminal, write: Callable[..., list[str]], out: Path, **options: Any
) -> None:
    """Write a result to `out`, or else keep it in another folder, and show any warnings."""
    from fleetline.io.folders.folder import write_or_keep

    screen.warn(write_or_keep(partial(write, **options), out))
