"""How soon the live page answers, and how its map moves."""

import statistics
import tempfile
import time
from pathlib import Path

import fleetline
from benchmarks.cities import DATA, city
from benchmarks.measure import row, seconds
from fleetline.changes.apply import with_changes
from fleetline.model.change import Change
from tests.support.browser import browsing
from tests.support.live import served

# Drags by a few pixels a frame, as a hand would, then lets go. Gives each frame's milliseconds.
PAN = """async () => {
  const frame = () => new Promise(requestAnimationFrame), box = document.getElementById("map");
  const send = (type, x) => box.dispatchEvent(
    new MouseEvent(type, { bubbles: true, clientX: 400 + x, clientY: 400, buttons: 1, which: 1 }));
  const times = [];
  for (const step of [4, -4, 4, -4]) {
    let last = await frame();
    send("mousedown", 0);
    for (let i = 1; i <= 60; i++) {
      if (i <= 30) send(i < 30 ? "mousemove" : "mouseup", i * step);
      times.push(-last + (last = await frame()));
    }
  }
  return times;
}"""
REDRAW = """async (name) => {
  const start = performance.now();
  [...document.querySelectorAll("#map-views button")].find((b) => b.textContent === name).click();
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
  return performance.now() - start;
}"""


def _timed_edit(client, key, value, line):
    """Seconds to the first answer, to winners and losers, and to the settled one; and the first's
    error in refusals."""
    start, times = time.perf_counter(), []
    assert not client.edit(key, value, line)
    answers = []
    for holds in (
        bool,
        lambda answer: "winners" in answer["summary"],
        lambda answer: answer["settled"],
    ):
        if not (answers and holds(answers[-1])):
            state = client.until(
                lambda state, holds=holds: state["answer"] and holds(state["answer"])
            )
        answers.append(state["answer"])
        times.append(time.perf_counter() - start)
    first, last = (answer["summary"]["unserved"] for answer in (answers[0], answers[-1]))
    client.press("undo")
    client.settled()
    return *times, abs(first / last - 1)


def live_edits():
    """an edit over HTTP, as a share of a cold `evaluate` of that change with the files loaded"""
    row("Network", "Edit", "Evaluate", "First answer", "Winners", "Settled", "Error of the first")
    for name in ("winnipeg", "shenzhen"):
        scenario = city(name)
        busiest = fleetline.evaluate(scenario).lines.top_k(5, by="boardings")
        with served(DATA / name) as client:
            client.settled()
            for key in ("vehicles", "cut"):
                found = []
                for line, vehicles in busiest.select("line", "vehicles").iter_rows():
                    cut = key == "cut"
                    change = (
                        Change(remove_line=line)
                        if cut
                        else Change(line=line, vehicles=vehicles + 3)
                    )
                    changed = with_changes(scenario, [change])
                    (cold,) = seconds(lambda scenario=changed: fleetline.evaluate(scenario).lines)
                    *times, error = _timed_edit(client, key, cut or str(vehicles + 3), line)
                    found.append((cold, *(taken / cold for taken in times), error))
                cold, *shares, error = map(statistics.median, zip(*found, strict=True))
                row(
                    name,
                    key,
                    f"{cold:.2f} s",
                    *(f"{share:.2f}" for share in shares),
                    f"{error:.1%}",
                )


def large_map():
    """Singapore's map in Chromium with no GPU, beside BART's, in milliseconds"""
    row("Network", "Links", "Slowest view", "Median frame", "Longest frame")
    for name in ("bart", "singapore"):
        with tempfile.TemporaryDirectory() as folder, browsing() as visit:
            fleetline.evaluate(city(name, {"assignment.crowding": "none"})).write(folder)
            page = visit(Path(folder, "report.html"), width=1280)
            page.locator("#map").scroll_into_view_if_needed()
            drawn = max(page.evaluate(REDRAW, view) for view in ("Lines", "Left behind", "Load"))
            page.evaluate("networkMap.map.on('drag', () => (window.dragged = true)) && 0")
            frames = page.evaluate(PAN)
            assert page.evaluate("window.dragged")
            links = page.evaluate("networkMap.layout.ways.length")
        row(name, links, *(f"{ms:.0f}" for ms in (drawn, statistics.median(frames), max(frames))))
