"""Long work says how far it has come, and how long it will take."""

import io

from rich.console import Console
from rich.text import Text

import fleetline
from benchmarks.generated import corridor
from fleetline.cli import terminal as progress
from fleetline.model.progress import Step, with_heading


def shown(monkeypatch, steps, *, terminal):
    clock, screen = [0], io.StringIO()
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    display = progress.ProgressDisplay(Console(file=screen, force_terminal=terminal, width=100))
    for clock[0], step in steps:
        display.show(step, Text(step))
    display.stop()
    return screen.getvalue()


def test_a_log_has_the_time_left_at_the_pace_of_the_present_task(monkeypatch):
    steps = [
        (0, "Reading"),
        (60, Step("Sweeping", "2 of 10", 0.2)),
        (70, Step("Sweeping", "6 of 10", 0.6)),
        (80, Step("Searching", "", 0, at_most=True)),
        (140, Step("Searching", "", 0.25, at_most=True)),
    ]
    assert shown(monkeypatch, steps, terminal=False).splitlines() == [
        "Sweeping: 2 of 10",
        "Sweeping: 6 of 10 (about 10 s left)",
        "Searching",
        "Searching (at most about 3 min left)",
    ]


def test_a_terminal_has_a_bar(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    steps = [(0, Step("Sweeping")), (10, Step("Sweeping", "5 of 10", 0.5))]
    screen = shown(monkeypatch, steps, terminal=True)
    assert "━" * 8 in screen
    assert "about 10 s left" in screen


def test_a_search_counts_against_its_budget_in_lines_that_are_still_text():
    said = []
    scenario = corridor(1).scenario({"planning.max_evaluations": 10})
    fleetline.plan(scenario, progress=with_heading("Morning", said.append))
    searching = [step for step in said if step.startswith("Morning: Searching: plan ")]
    assert [step.done for step in searching] == [n / 10 for n in range(10)]
