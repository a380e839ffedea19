"""The server in a thread of the test, and a plain client for it."""

import http.client
import json
from contextlib import contextmanager
from urllib.parse import urlsplit

from fleetline.live.server import listening, serving
from fleetline.live.workbench import workbenches
from fleetline.model.progress import silent
from tests.support.studies import run_json


class Client:
    def __init__(self, address):
        self.address, self._parts = address, urlsplit(address)
        self.token = self._parts.query.removeprefix("token=")

    def ask(self, method, path, body=None, **headers):
        """The status and the content."""
        connection = http.client.HTTPConnection(self._parts.netloc, timeout=300)
        try:
            connection.request(
                method, path, body, {"Authorization": f"Bearer {self.token}"} | headers
            )
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def press(self, action):
        status, content = self.ask("POST", f"/{action}")
        assert status < 300, content
        return content

    def edit(self, key, value, line=None, period=None, **others):
        """The message, if the edit is refused."""
        body = json.dumps({"key": key, "value": value, "line": line, "period": period, **others})
        return self.ask("POST", "/edit", body)[1].decode()

    def click(self, tool, line, *places):
        """Each place is a stop's id, or a latitude and a longitude."""
        clicks = [
            {"stops": [p]} if isinstance(p, str) else {"lat": p[0], "lon": p[1]} for p in places
        ]
        return self.edit(tool, None, line, clicks=clicks)

    def until(self, holds):
        state = {"version": -1}
        while "fields" not in state or not holds(state):
            news = json.loads(self.ask("GET", f"/state?after={state['version']}")[1])
            state |= news
        return state

    def settled(self):
        return self.until(lambda state: not state["job"])


@contextmanager
def served(path, overrides=None, period=None, out=None):
    bench, *other_days = workbenches(path, overrides or {}, period, silent)
    with listening() as listener, serving(bench, listener, out, other_days) as address:
        yield Client(address)


def saved(client):
    """Press Save, and return the file's path."""
    client.press("save")
    return client.settled()["note"].removeprefix("Saved as ")


def figures_agree_with_the_saved_scenario(client):
    """Returns what the command line prints for it."""
    state = client.settled()
    shown, meter = state["answer"]["summary"], state["meter"]
    printed = run_json("evaluate", saved(client))
    assert shown == {key: printed[key] for key in shown}
    assert (meter["hours"], meter["vehicles"]) == (printed["vehicle_hours"], printed["vehicles"])
    return printed
