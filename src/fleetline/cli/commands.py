"""The `fleetline` application, which lists the commands in the order that `--help` shows."""

from typing import Annotated

import typer
from typer import Option

import fleetline
from fleetline.cli import scenarios, solving, studies

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fleetline {fleetline.__version__}")
        raise typer.Exit


@app.callback()
def _fleetline(
    _version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Set vehicles and headways for a public transport network, and see who is left behind."""


for command in (
    solving.demo,
    scenarios.init,
    scenarios.check,
    solving.evaluate,
    solving.plan,
    solving.simulate,
    studies.calibrate,
    studies.compare,
    scenarios.serve,
    studies.frontier,
    studies.sweep,
):
    app.command()(command)
