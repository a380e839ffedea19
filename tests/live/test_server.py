"""The server, through its addresses."""

import io
import os
import signal
import subprocess
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fleetline
from fleetline.live.server import listening
from fleetline.live.workbench import Workbench
from fleetline.report import writing
from tests.support.feeds import demand, write_feed_study
from tests.support.live import Client, figures_agree_with_the_saved_scenario, served
from tests.support.studies import run, start, write

TWO_LINES = {
    "lines": "line,headway_min,round_trip_min,vehicle_type\n1,10,60,\n2,20,60,\n",
    "line_stops": "line,pattern,stop,minutes\n1,p,A,0\n1,p,B,9\n1,p,C,9\n2,p,A,0\n2,p,D,9\n",
    "demand": "origin,destination,trips\nA,C,60\nB,C,10\nA,D,200\n",
}
CROWDED = {"assignment.crowding": "bpr"}
TYPES = {"vehicle_types": [{"name": "mini", "capacity": 20}, {"name": "long", "capacity": 90}]}


def vehicles(state):
    return [line["vehicles"]["value"] for line in state["answer"]["cells"][0]]


def test_a_wrong_token_host_or_origin_is_refused_at_every_address():
    with served(write()) as client:
        port = client.address.split(":")[2].split("/")[0]
        wrong = [
            {"Authorization": ""},
            {"Authorization": f"Bearer {client.token[:-1]}"},
            {"Authorization": "Bearer é"},
            {"Host": f"example.com:{port}"},
            {"Host": f"example.com:{port}", "Origin": f"http://example.com:{port}"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Host": "localhost.example.com"},
            {"Host": "127.0.0.1.example.com:80"},
            {"Host": "localhost:8000", "Origin": f"http://localhost:{port}"},
        ]
        for method, path in [("GET", "/"), ("GET", "/state"), ("POST", "/save"), ("GET", "/x")]:
            assert {client.ask(method, path, **headers)[0] for headers in wrong} == {403}
        assert not list(Path().glob("*what-if*"))
        assert client.ask("GET", f"/?token={client.token}", Authorization="")[0] == 200


@pytest.mark.many_cases
@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:9", "[::1]:8000", "localhost"])
def test_a_forwarded_port_is_admitted_with_the_token_and_any_other_name_is_told_how(host):
    with served(write()) as client:
        assert client.ask("POST", "/undo", Host=host, Origin=f"http://{host}")[0] == 204
        assert client.ask("GET", "/", Host=host, Authorization="")[0] == 403
        assert b"ssh -L" in client.ask("GET", "/", Host="planning.example.com")[1]


def test_a_large_or_senseless_request_is_refused_and_no_file_is_served():
    with served(write()) as client:
        assert client.ask("POST", "/edit", **{"Content-Length": "64001"})[0] == 413
        assert client.ask("POST", "/edit", **{"Transfer-Encoding": "chunked"})[0] == 413
        assert {client.ask("POST", "/edit", body)[0] for body in ("{", '{"key": "x"}')} == {400}
        assert {client.ask("GET", path)[0] for path in ("/lines.csv", "/../lines.csv")} == {404}


def test_it_listens_on_loopback_and_says_when_the_port_is_taken():
    with listening() as listener:
        host, port = listener.getsockname()
        done = run("serve", write(), "--port", port, "--no-browser")
    assert (host, done.exit_code) == ("127.0.0.1", 2)
    assert f"Port {port} cannot be used" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([("vehicles", "6", "2")], {"unserved": 80, "vehicles": 12}),
        ([("vehicles", "9", "2"), ("headway_min", "12", "2")], {"unserved": 100}),
        ([("limit", "30", None)], {"unserved": 110}),
        ([("limit", "30", "2"), ("fleet", "4", None)], {"unserved": 110}),
        ([("demand_percent", "50", None)], {"unserved": 40, "trips": 135}),
        ([("cut", True, "2")], {"lost_paths": 200, "vehicles": 6}),
        ([("cut", True, "2"), ("cut", False, "2")], {"unserved": 140}),
        ([("close", ["B"], None)], {"lost_paths": 10}),
        ([("close", ["B"], None), ("reopen", ["B"], None)], {"unreachable": 0}),
        ([("short_turn", ["B", "C"], "1")], {"winners": 10}),
        ([("short_turn", ["B", "C"], "1"), ("cut", True, "1S")], {"vehicles": 9}),
    ],
)
def test_each_edit_gives_what_the_saved_scenario_gives(edits, expected):
    with served(write(CROWDED, **TWO_LINES)) as client:
        assert not any(client.edit(*edit) for edit in edits)
        printed = figures_agree_with_the_saved_scenario(client)
    assert {key: printed[key] for key in expected} == pytest.approx(expected)


@pytest.mark.slow
def test_a_vehicle_type_brings_its_limit():
    lines = TWO_LINES["lines"].replace("60,", "60,mini")
    with served(write(TYPES, **TWO_LINES | {"lines": lines})) as client:
        assert client.edit("vehicle_type", "long", "2") == ""
        assert figures_agree_with_the_saved_scenario(client)["unserved"] == 0
        assert "Every line has a limit of its own" in client.edit("limit", "33")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("vehicles", "2.5", "1"), "Give a whole number."),
        (("vehicles", "0", "1"), "Give 1 or more."),
        (("headway_min", "nan", "1"), "Give a number"),
        (("limit", "0", None), "Give more than 0."),
        (("short_turn", ["A", "A"], "1"), "Pick two different stops."),
        (("short_turn", ["A", "D"], "1"), "Line 1 does not run between"),
        (("close", ["Z"], None), "There is no stop 'Z'"),
        (("budget", "most", None), "Give a number"),
        (("budget", "0%", None), "Give more than 0."),
        (("last", "late", "1"), "'late' is not a time of day"),
        (("cut", True, "9"), "There is no line '9'"),
    ],
)
def test_a_bad_value_is_told_and_changes_nothing(edit, message):
    with served(write(**TWO_LINES)) as client:
        assert client.edit(*edit).startswith(message)
        assert not client.settled()["undo"]


@pytest.mark.slow
@pytest.mark.parametrize("fleet", [None, 9])
def test_a_locked_line_stays_and_its_vehicles_come_from_the_fleet(fleet):
    with served(write({"fleet.vehicles": fleet}, **TWO_LINES)) as client:
        client.press("plan")
        assert vehicles(client.settled())[1] >= 5
        client.press("reset")
        client.edit("vehicles", "5", "1")
        client.edit("may_spend", True)
        client.press("plan")
        assert vehicles(client.settled()) == [5, 4]
        assert figures_agree_with_the_saved_scenario(client)["unserved"] == pytest.approx(120)
        client.edit("fleet", "4")
        client.press("plan")
        state = client.settled()
        assert "the fleet allows 4 vehicles, but minimum service needs 6" in state["fault"]
        assert "includes the locked lines" in state["fault"]
        assert state["answer"]["settled"]


@pytest.mark.slow
def test_a_plans_own_short_turns_become_edits():
    stops = "line,pattern,stop,minutes\n" + "".join(
        f"1,{way},{stop},{10 * bool(i)}\n"
        for way in ("ABCDE", "EDCBA")
        for i, stop in enumerate(way)
    )
    tables = {
        "lines": "line,headway_min\n1,15\n",
        "line_stops": stops,
        **demand("B,C,200", "A,E,5"),
    }
    with served(write({"planning.short_turns": 1}, **tables)) as client:
        for _ in range(2):
            client.press("plan")
            assert [line["id"] for line in client.settled()["fields"]["lines"]] == ["1", "1S"]
        printed = figures_agree_with_the_saved_scenario(client)
    assert printed["unserved"] < printed["today"]["unserved"] / 2


def test_a_newer_edit_cancels_the_older_and_a_first_answer_is_rough(monkeypatch):
    answers, held, finished = Workbench.answers, threading.Event(), []

    def slowly(bench, draft, progress):
        for meter, answer in answers(bench, draft, progress):
            yield meter, answer
            if answer.solutions and not answer.is_settled:
                held.wait(60)
        finished.append(int(draft.study.periods[0].given_plan.vehicles[1]))

    monkeypatch.setattr(Workbench, "answers", slowly)
    with served(write(CROWDED, **TWO_LINES)) as client:
        client.settled()
        client.edit("vehicles", "4", "2")
        assert not client.until(lambda state: state["answer"])["answer"]["settled"]
        client.edit("vehicles", "5", "2")
        held.set()
        assert client.settled()["answer"]["settled"]
    assert finished == [3, 5]


@pytest.mark.slow
def test_save_keeps_the_scenarios_own_changes_and_replaces_no_file():
    path = write({"changes": [{"scale_demand": 2}]}, **TWO_LINES)
    Path("scenario-what-if.toml").write_text("mine")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    for out in (None, Path("some/where")):
        with served(path, {"fleet.limit": 25}, out=out) as client:
            client.edit("vehicles", "4", "2")
            assert figures_agree_with_the_saved_scenario(client)["unserved"] == pytest.approx(300)
    assert before == {file: file.read_bytes() for file in before}
    assert Path("scenario-what-if-2.toml").exists()


def test_one_period_of_a_day_is_served_and_saved():
    periods = [{"name": "peak", "start": 8, "end": 9}, {"name": "late", "start": 9, "end": 10}]
    path = write({"periods": periods}, demand="time,origin,destination,trips\n8,A,C,60\n9,A,C,30\n")
    with pytest.raises(fleetline.InputError, match="There are 'peak' and 'late'"):
        fleetline.serve(path, browser=False, period="night")
    with served(path, period="late") as client:
        assert figures_agree_with_the_saved_scenario(client)["trips"] == 30


@pytest.mark.slow
def test_lines_with_no_headway_can_be_planned():
    path = write({"fleet.vehicles": 4}, lines="line,round_trip_min\n1,60\n")
    with served(path) as client:
        assert "press Plan" in client.settled()["fault"]
        client.press("plan")
        assert figures_agree_with_the_saved_scenario(client)["unserved"] == 0


@pytest.mark.slow
def test_a_download_tells_the_page_what_it_is_writing(monkeypatch):
    seen = threading.Event()
    write_now = writing.write_workbook
    monkeypatch.setattr(writing, "write_workbook", lambda *a: (seen.wait(60), write_now(*a)))
    with served(write()) as client, ThreadPoolExecutor() as pool:
        client.settled()
        workbook = pool.submit(client.press, "workbook")
        client.until(lambda state: state["download"] == "Writing the workbook")
        seen.set()
        assert workbook.result().startswith(b"PK")
        assert client.settled()["download"] == ""


@pytest.mark.slow
def test_the_downloads_and_the_followed_figures_are_of_the_edited_service():
    with served(write_feed_study(None, demand("A,C,90"))) as client:
        client.edit("headway_min", "10", "R")
        client.settled()
        client.press("simulate")
        assert "People left behind, followed" in client.settled()["answer"]["top"]
        assert b"Vehicle by vehicle" in client.press("report")
        assert "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(client.press("workbook"))).namelist()
        trips = zipfile.ZipFile(io.BytesIO(client.press("feed"))).read("trips.txt")
    assert len(trips.splitlines()) - 1 > 18 + 3


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_the_command_prints_its_address_and_ends_on_ctrl_c():
    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with start(
        "serve", write(), "--no-browser", stdout=subprocess.PIPE, preexec_fn=hear_ctrl_c
    ) as server:
        try:
            state = Client(server.stdout.readline().strip()).settled()
            assert state["answer"]["summary"]["trips"] == 42.5
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.kill()
