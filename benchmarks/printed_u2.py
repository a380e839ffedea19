"""Program U2 as the paper prints it, equations 15 to 25, solved by SCIP.

SCIP runs in a process of its own, because it can crash in one that has loaded HiGHS.
"""

import json
import subprocess
import sys
import time

TIME_LIMIT_S = 300


def solve_printed(generated, proportional=False):
    """For separate lines of one pattern each. SCIP's bounds on the cost, and its seconds."""
    problem = {role: table.to_dicts() for role, table in generated.tables.items()}
    problem |= {"settings": generated.settings, "proportional": proportional}
    done = subprocess.run(
        [sys.executable, __file__],
        input=json.dumps(problem),
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def _solve(problem):
    from pyscipopt import Model, quicksum

    fleet, groups = problem["settings"]["fleet"], problem["settings"]["groups"]
    model = Model()
    model.hideOutput()
    model.setParams({"nlp/disable": True, "limits/time": TIME_LIMIT_S})
    x, lost = {}, []
    for row in problem["lines"]:
        calls = [call for call in problem["line_stops"] if call["line"] == row["line"]]
        position = {call["stop"]: i for i, call in enumerate(calls)}
        x[row["line"]] = vehicles = model.addVar(vtype="I")
        h = model.addVar(lb=1, ub=fleet["max_headway_min"])  # (18)
        model.addCons(h * vehicles >= row["round_trip_min"])  # (17)
        for hour in sorted({trip["time"] for trip in problem["demand"]}):
            served = {}
            for trip in problem["demand"]:
                if trip["time"] != hour or trip["origin"] not in position:
                    continue
                s, y = position[trip["origin"]], position[trip["destination"]]
                km = sum(call["km"] for call in calls[s + 1 : y + 1])
                served[s, y], parts = model.addVar(), []
                for group in groups:
                    carried, refused = model.addVar(), model.addVar()
                    model.addCons(carried == trip["trips"] * group["share"] - refused)  # (22)
                    if problem["proportional"]:
                        model.addCons(carried == group["share"] * served[s, y])
                    lost.append((group["base_fare"] + group["fare_per_km"] * km) * refused)
                    parts.append(carried)
                model.addCons(served[s, y] == quicksum(parts))  # (23)
            before = 0
            for stop in range(len(calls)):
                load = model.addVar(ub=fleet["limit"])  # (19)
                on = quicksum(b for (s, _), b in served.items() if s == stop)
                off = quicksum(b for (_, y), b in served.items() if y == stop)
                model.addCons(load == before - (off - on) * h / 60)  # (20) and (21)
                before = load
    model.addCons(quicksum(x.values()) <= fleet["vehicles"])  # (16)
    model.setObjective(0.001 * quicksum(x.values()) + quicksum(lost))  # (15)
    start = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - start
    return model.getDualbound(), model.getPrimalbound(), seconds


if __name__ == "__main__":
    print(json.dumps(_solve(json.load(sys.stdin))))
