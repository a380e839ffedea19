"""The manual's commands and code run, and its reference lists what exists."""

import re
import shlex
import tomllib

import pytest
import typer

import fleetline
from fleetline.cli.commands import app
from fleetline.demand.files.pairs import PAIRS
from fleetline.demand.files.titles import COUNTS, EVENTS, LINE_TOTALS, STOP_TOTALS
from fleetline.demand.observed.loads import OBSERVED
from fleetline.examples import TWENTE
from fleetline.io.scenario.network_tables import LINE_STOPS, LINES, STOPS, TRANSFERS, WALKS
from fleetline.io.scenario.scenario_file import overridden, periods_in, setting_keys
from fleetline.io.scenario.week import documents_by_day, is_a_week
from fleetline.io.scenario.zones import CONNECTORS, ZONES
from fleetline.model.outcome import Reason
from fleetline.model.settings import DayType, NamedPeriod, Settings
from tests.support.feeds import both_ways, service
from tests.support.paths import ROOT
from tests.support.studies import run, run_json

PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", text(page), re.DOTALL)


def section(page, title):
    return re.search(
        rf"^## {re.escape(title)}\n(.*?)(?=^## |\Z)", text(page), re.DOTALL | re.MULTILINE
    )[1]


def first_cells(markdown):
    """Each quoted name in a table's first column, with the cell beside it."""
    rows = re.findall(r"^\| (.*?) \|(.*?)\|", markdown, re.MULTILINE)
    return {name: beside.strip() for cell, beside in rows for name in re.findall(r"`(.+?)`", cell)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README", "hours", "crowding", "studies", "python", "simulation", "changes"]
)
def test_a_pages_commands_and_code_run(page):
    ran = 0
    for language, code in blocks(page):
        if language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("fleetline "):
                done = run(*shlex.split(line, comments=True)[1:])
                assert done.exit_code == 0, (line, done.stderr)
                ran += 1
    assert ran


@pytest.mark.parametrize(
    ("page", "code"), [(p, c) for p in PAGES for kind, c in blocks(p) if kind == "toml"]
)
def test_every_example_of_settings_is_valid(page, code):
    document = overridden(
        tomllib.loads((TWENTE / "scenario.toml").read_text()), tomllib.loads(code)
    )
    days = documents_by_day(document, page) if is_a_week(document) else {"": document}
    assert all(periods_in(day, page) for day in days.values())


def test_the_reference_has_every_setting_with_its_default():
    keys = setting_keys() + setting_keys(NamedPeriod, "periods.") + ["changes.day_types"]
    keys += [key for key in setting_keys(DayType, "day_types.") if key.count(".") == 1]
    documented = first_cells(text("scenario"))
    assert documented.keys() == {
        key for key in keys if not any(k.startswith(f"{key}.") for k in keys)
    }

    defaults = Settings(period={"start": 8, "end": 9}, groups=[{"name": "a"}]).model_dump(
        mode="json"
    )
    defaults["groups"] = defaults["groups"][0]
    for key, cell in documented.items():
        group, name = f"{key}.".split(".")[:2]
        actual = (defaults.get(group) or {}).get(name)
        if cell:
            assert tomllib.loads(f"x = {cell.strip('`')}")["x"] == actual, key
        else:
            assert not actual or isinstance(actual, dict) or name in ("start", "end", "name"), key


@pytest.mark.parametrize(
    ("page", "title", "layout"),
    [
        *(
            ("tables", layout.role, layout)
            for layout in (LINES, LINE_STOPS, STOPS, WALKS, TRANSFERS, ZONES, CONNECTORS)
        ),
        ("demand", "Pairs", PAIRS),
        ("demand", "Counts", COUNTS),
        ("demand", "Taps and events", EVENTS),
        ("demand", "Totals by stop", STOP_TOTALS),
        ("demand", "Totals by line", LINE_TOTALS),
        ("calibration", "Observed passengers", OBSERVED),
    ],
)
def test_the_reference_has_every_input_column(page, title, layout):
    assert first_cells(section(page, title)).keys() == {*layout.required, *layout.optional}


def test_the_reference_has_every_result():
    result = fleetline.plan(fleetline.load(TWENTE), simulate=True)
    result.write("out", gtfs=True)
    assert first_cells(section("results", "summary.json")).keys() == {
        *result.summary,
        "files",
        "fit",
        "yearly",
        "platform_hours",
        "pull_outs",
        "revenue_hours",
        "revenue_km",
        "cost_per_boarding",
        "day_types",
        "threshold_minutes",
    }
    assert all(f"`{reason}`" in text("results") for reason in Reason)
    for table in ("lines", "bands", "segments", "legs"):
        paragraphs = section("results", f"{table}.csv").strip().split("\n\n")
        columns = next(each for each in paragraphs if each.startswith("|"))
        assert list(first_cells(columns)) == getattr(result, table).columns


def test_the_reference_has_every_followed_result():
    done = fleetline.simulate(fleetline.load(TWENTE))
    keys = {*done.summary, "files", "today", "periods", "days"}
    assert first_cells(section("simulation", "summary.json")).keys() == keys
    for table in ("calls", "left_behind", "left_by_line"):
        row = re.search(rf"`{table}.csv`(.*)", text("simulation"))[1]
        assert re.findall(r"`(\w+)`", row) == getattr(done, table).columns


def test_the_reference_has_every_command_option_and_python_name():
    commands = typer.main.get_command(app).commands
    options = {
        o for command in commands.values() for p in command.params for o in p.opts if o[0] == "-"
    }
    assert {name.split()[0] for name in first_cells(section("commands", "Options"))} == options
    assert set(re.findall(r"\| `fleetline (\w+)", text("commands"))) == commands.keys()
    names = {name.partition("(")[0] for name in first_cells(text("python"))}
    assert names == set(fleetline.__all__) - {"__version__"}
    assert all(hasattr(fleetline, name) for name in names)


@pytest.mark.slow
def test_the_demos_frontier_is_as_printed():
    summary = run_json("frontier", TWENTE)
    rows = re.findall(r"^\| (Fleet|Refused) \| (.*) \|$", text("studies"), re.MULTILINE)
    printed = {title: [int(cell) for cell in cells.split("|")] for title, cells in rows}
    assert printed["Fleet"] == [point["fleet"] for point in summary["points"]]
    assert printed["Refused"] == [round(point["unserved"]) for point in summary["points"]]
    assert f"**{summary['enough']} buses**" in text("studies")


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
            ]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "rows", re.findall(r"```csv\n(.*?)```", text("demand"), re.DOTALL), ids=lambda rows: rows[:30]
)
def test_each_sample_of_demand_has_riders(rows):
    assert (
        service(
            *both_ways(20, "ABC"), tables={"demand": rows.replace("t480", "RABC480week")}
        ).demand.trips
        > 1
    )
