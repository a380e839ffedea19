"""How soon the live page answers, and how its map moves."""

import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import fleetline
from benchmarks.cities import DATA, city
from benchmarks.measure import row
from tests.support.browser import browsing
from tests.support.live import saved, served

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


def _timed_edit(client, edit):
    """Seconds to the meter, to the first answer, to winners and losers, and to the settled answer;
    and the first answer's error in passengers' minutes."""
    stages = (
        lambda state: state["meter"],
        lambda state: state["answer"],
        lambda state: state["answer"] and "winners" in state["answer"]["summary"],
        lambda state: state["answer"] and state["answer"]["settled"],
    )
    start = time.perf_counter()
    assert not client.edit(*edit)
    times, states = [], []
    for holds in stages:
        states.append(states[-1] if states and holds(states[-1]) else client.until(holds))
        times.append(time.perf_counter() - start)
    first, last = (states[i]["answer"]["summary"] for i in (1, -1))
    client.settled()
    client.press("undo")
    client.settled()
    return times, abs(first["perceived_minutes"] / last["perceived_minutes"] - 1), last


def _edits(name):
    """For each of a network's five busiest lines, each kind of edit and the change that it is."""
    lines = fleetline.evaluate(fleetline.load(DATA / name)).lines
    is_day = "period" in lines.columns
    busiest = (lines.filter(period="evening") if is_day else lines).top_k(5, by="boardings")
    for line, vehicles in busiest.select("line", "vehicles").iter_rows():
        if is_day:
            for period in ("evening", "midday"):
                change = {"line": line, "periods": [period], "headway_min": 40}
                yield f"A headway, {period}", ("headway_min", "40", line, period), change
            yield "An earlier last trip", ("last", "20:00", line), {"line": line, "last": "20:00"}
        else:
            change = {"line": line, "vehicles": vehicles + 3}
            yield "Three more vehicles", ("vehicles", str(vehicles + 3), line), change
        yield "Cut", ("cut", True, line), {"remove_line": line}


def live_edits():
    """an edit over HTTP, as a share of a cold `evaluate` of that change with the files loaded"""
    row(
        "Network",
        "Edit",
        "Evaluate",
        "Meter",
        "First answer",
        "Winners",
        "Settled",
        "First's error",
    )
    for name in ("santa-cruz", "winnipeg", "shenzhen"):
        found = defaultdict(list)
        with served(DATA / name) as client:
            client.settled()
            for kind, edit, change in _edits(name):
                changed = fleetline.load(DATA / name, {"changes": [change]})
                start = time.perf_counter()
                result = fleetline.evaluate(changed)
                assert len(result.lines)
                cold = time.perf_counter() - start
                times, error, settled = _timed_edit(client, edit)
                assert settled == {key: result.summary[key] for key in settled}
                found[kind].append((cold, *(taken / cold for taken in times), error))
        for kind, runs in found.items():
            cold, *shares, error = map(statistics.median, zip(*runs, strict=True))
            row(name, kind, f"{cold:.2f} s", *(f"{share:.2f}" for share in shares), f"{error:.2%}")


def live_clicks():
    """a click on Santa Cruz's map until the meter moves, as a share of a cold `evaluate`"""
    scenario = fleetline.load(DATA / "santa-cruz")
    network = scenario.periods["midday"].network
    places = network.places
    found = defaultdict(list)
    with tempfile.TemporaryDirectory() as out, served(DATA / "santa-cruz", out=Path(out)) as client:
        client.settled()
        for line in ("1", "2", "35", "73", "75"):
            stops = next(p.stops for p in network.patterns if network.lines[p.line].id == line)
            beside = [(places.lat[s] + 0.005, places.lon[s]) for s in stops[[-1, len(stops) // 2]]]
            clicks = {"extend": beside[0], "divert": beside[1], "cut_back": places.id[stops[-6]]}
            for tool, place in clicks.items():
                start = time.perf_counter()
                assert not client.click(tool, line, place)
                client.until(lambda state: state["meter"])
                taken = time.perf_counter() - start
                hours, path = client.settled()["meter"]["hours"], saved(client)
                start = time.perf_counter()
                changed = fleetline.load(path)
                loaded = time.perf_counter()
                assert fleetline.evaluate(changed).summary["vehicle_hours"] == hours
                end = time.perf_counter()
                found[tool].append((taken, taken / (end - start), taken / (end - loaded)))
                client.press("undo")
                client.settled()
    row("Tool", "Meter", "Of evaluate", "With the files loaded", "Slowest click")
    for tool, runs in found.items():
        taken, *shares = map(statistics.median, zip(*runs, strict=True))
        row(tool, f"{taken:.2f} s", *(f"{share:.2f}" for share in shares), f"{max(runs)[0]:.2f} s")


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
