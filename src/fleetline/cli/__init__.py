"""The command line. Heavy modules load only when a command runs, so that `--help` is quick."""

from fleetline.cli.commands import app


def main() -> None:
    app(prog_name="fleetline")
