"""Long work says how far it has come, and how long it will take."""

import io

from rich.console import Console

import fleetline
from benchmarks.generated import corridor
from fleetline.cli import terminal as progress
from fleetline.model.progress import Step, with_heading


def shown(steps, *, terminal):
    clock, screen = [0], io.StringIO()
    console = Console(file=screen, force_terminal=terminal, width=100, get_time=lambda: clock[0])
    display = progress.ProgressDisplay(console)
    for clock[0], step in steps:
        display.show(step, step)
    display.stop()
    return screen.getvalue()


def test_a_log_says_now_and_then_how_far_the_task_has_come():
    steps = [
        (0, "Reading"),
        (60, Step("Sweeping", "2 of 10", 0.2)),
        (61, Step("Sweeping", "3 of 10", 0.3)),
        (80, Step("Searching [bold]")),
    ]
    assert shown(steps, terminal=False) == "Sweeping: 2 of 10 (20%)\nSearching [bold]\n"


def test_a_terminal_has_a_bar(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    steps = [(10 * n, Step("Sweeping", f"{n} of 4", n / 4)) for n in range(3)]
    screen = shown(steps, terminal=True)
    assert "━" * 8 in screen
    assert "Sweeping: 2 of 4" in screen


def test_a_search_counts_against_its_budget_in_lines_that_are_still_text():
    said = []
    scenario = corridor(1).scenario({"planning.max_evaluations": 10})
    fleetline.plan(scenario, progress=with_heading("Morning", said.append))
    searching = [step for step in said if step.startswith("Morning: Searching: plan ")]
    assert [step.done for step in searching] == [n / 10 for n in range(10)]
