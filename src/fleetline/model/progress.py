"""How long work tells its caller what it is doing."""

from collections.abc import Callable
from typing import Self, TypeAlias

Progress: TypeAlias = Callable[[str], None]


class Step(str):
    """A progress message that also says how far its `task` has come. It can be used as text.

    `done` runs from 0 to 1.
    """

    task: str
    done: float

    def __new__(cls, task: str, detail: str = "", done: float = 0.0) -> Self:
        step = super().__new__(cls, f"{task}: {detail}" if detail else task)
        step.task = task
        step.done = min(max(done, 0.0), 1.0)
        return step


def silent(_message: str) -> None:
    """Report nothing."""


def with_heading(heading: str, progress: Progress) -> Progress:
    """Wrap `progress` so that each message starts with `heading`, if there is one."""

    def report(message: str) -> None:
        if isinstance(message, Step):
            detail = message[len(message.task) + 2 :]
            progress(Step(f"{heading}: {message.task}", detail, message.done))
        else:
            progress(f"{heading}: {message}")

    return report if heading else progress
