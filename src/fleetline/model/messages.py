"""Read `messages.toml`, which has the weight and the wording of each kind of note."""

import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from fleetline.model.clock import format_clock
from fleetline.model.text import amount, counted, listed, natural_order, people, percent, suggest


class Weight(IntEnum):
    CAVEAT = 0  # A page gives it with the assumptions.
    TO_DO = 1  # The planner should act on it.
    MISTAKE = 2  # It most likely shows a mistake in the input, or a plan that cannot be run.


@dataclass(frozen=True)
class Message:
    """One entry of `messages.toml`, whose opening explains the fields."""

    text: str
    remedy: str = ""
    brief: str = ""
    weight: Weight = Weight.CAVEAT
    adds_up: Sequence[str] = ()

    def worded(self, values: Mapping[str, Any], weight: Weight) -> str:
        template = _template(f"{self.text} {self.remedy}")
        return template.render(values, is_to_do=weight > Weight.CAVEAT).strip()


def message(kind: str) -> Message:
    return catalogue()[kind]


@cache
def catalogue() -> dict[str, Message]:
    entries = tomllib.loads(files(__package__).joinpath("messages.toml").read_text("utf-8"))
    return {
        kind: Message(**entry | {"weight": Weight[entry.get("weight", "CAVEAT")]})
        for kind, entry in entries.items()
    }


@cache
def environment() -> jinja2.Environment:
    """Return the Jinja environment of the messages. They are plain text, which pages escape."""
    jinja = jinja2.Environment(undefined=jinja2.StrictUndefined)
    filters = (amount, counted, listed, natural_order, people, percent, repr, suggest)
    jinja.filters |= {function.__name__: function for function in filters}
    jinja.filters |= {"clock": format_clock, "fmt": format}
    jinja.globals["list_of"] = _list_of
    return jinja


def _list_of(rows: Iterable[Sequence[Any]], most: int = 6, *, caller: Callable[..., str]) -> str:
    """Word each row with the body of a template's `call` block, and list the results."""
    return listed((caller(*row) for row in rows), most)


@cache
def _template(source: str) -> jinja2.Template:
    return environment().from_string(" ".join(source.split()))
