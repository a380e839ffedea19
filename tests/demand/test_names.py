"""Stops, aliases and lines, as a ridership file names them."""

import pytest

import fleetline
from tests.support.feeds import every, service
from tests.support.studies import noted, problems, study, trips

STATIONS = "stop,name,parent\n" + "".join(
    f"S{stop},{name} METRO STATION,\n{stop},{name} TRACK {i},S{stop}\nE{stop},{name} LIFT,S{stop}\n"
    for i, (stop, name) in enumerate(zip("ABC", ("OAK", "PINE", "YEW"), strict=True))
)
THREE_LINES = "line,pattern,stop,minutes\n" + "".join(
    f"{line},out,{a},0\n{line},out,{b},5\n" for line, a, b in ("1AB", "2CD", "3EF")
)


def pair(origin, destination):
    return f"origin,destination,trips\n{origin},{destination},5\n"


def test_a_suffix_that_only_the_stations_share_is_ignored():
    assert trips(study(stops=STATIONS, demand=pair("Oak", "Yew Station"))) == {(0, "SA", "SC"): 5}


def test_a_name_that_fits_two_stations_without_their_suffix_is_unknown():
    stops = STATIONS.replace("PINE METRO", "OAK")
    assert "'Oak' is not a known place" in problems(stops=stops, demand=pair("Oak", "C"))


@pytest.mark.parametrize("origin", ["ST. JOHN'S GATE", "St Johns  Gate", "st john's"])
def test_an_alias_matches_as_a_name_does(origin):
    aliases = "alias,stop\nSt. John's Gate,oak\nWest Gate,C\n"
    scenario = study(stops=STATIONS, aliases=aliases, demand=pair(origin, "west gate"))
    assert trips(scenario) == {(0, "SA", "C"): 5}


def test_a_loosely_spelled_alias_takes_no_stops_id_or_name():
    aliases = "alias,stop\nc,B\nOak East,B\nElm East,B\n"
    scenario = study(stops=STATIONS, aliases=aliases, demand=pair("Oak", "C"))
    assert trips(scenario) == {(0, "SA", "C"): 5}


def three_lines(names, labels, title="line"):
    lines = "".join(f"{i},{name},10,30\n" for i, name in enumerate(names, 1))
    totals = "".join(f"{label},{10 * i}\n" for i, label in enumerate(labels, 1))
    return {
        "lines": "line,name,headway_min,round_trip_min\n" + lines,
        "line_stops": THREE_LINES,
        "demand": f"{title},boardings\n{totals}",
    }


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("names", "labels", "title", "boardings"),
    [
        (["Red", "Blue", "Green"], ["1", "2", "green"], "line", [10, 20, 30]),
        (["Red", "Blue", "Green"], ["Blue", "1", "Green"], "line", [20, 10, 30]),
        (["7 Quay", "8 Mill", "9 Old Fort"], ["Route 08", "Old Fort", "7"], "line", [30, 10, 20]),
        (["2 Quay", "3 Mill", "40 Fort"], ["3", "2", "40"], "route_id", [20, 10, 30]),
        (["2 Quay", "3 Mill", "40 Fort"], ["3", "2", "1"], "line", [30, 20, 10]),
        (["2", "3", "1"], ["1", "2", "3"], "route_id", [10, 20, 30]),
        (["2", "3", "1"], ["1", "2", "3"], "route_short_name", [20, 30, 10]),
    ],
)
def test_lines_go_by_id_or_name(names, labels, title, boardings):
    result = fleetline.evaluate(study(**three_lines(names, labels, title)))
    assert result.lines["boardings"].to_list() == pytest.approx(boardings, rel=0.01)


@pytest.mark.parametrize(
    ("names", "labels"), [(["2", "3", "1"], "123"), (["Red", "3", "Green"], ["1", "3", "Green"])]
)
def test_a_label_that_may_be_either_of_two_lines_is_refused(names, labels):
    assert "one line's id and another's name" in problems(**three_lines(names, labels))


def test_a_withdrawn_routes_number_is_not_taken_for_another_lines_id():
    tables = three_lines(["70", "80", "90"], ["70", "80", "90", "2"])
    assert "'2' is not a line" in problems(**tables)


def test_a_route_that_does_not_run_in_the_period_is_known_by_its_name():
    scenario = service(
        *every(10, "AB", route="5"),
        *every(10, "CD", route="6", first=1200, last=1260),
        routes="route_id,agency_id,route_short_name,route_type\n5,op,12,3\n6,op,5,3\n",
        tables={"demand": "route,boardings\n12,30\n5,70\n"},
    )
    assert scenario.demand.trips == pytest.approx(30)
    assert noted(scenario, "unknown-lines-skipped", boardings=70, labels=("5",))
