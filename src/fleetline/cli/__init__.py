"""The command line: arguments in, text out. Heavy modules load only when a command runs."""

from fleetline.cli.commands import app


def main() -> None:
    app(prog_name="fleetline")
