"""Every exception that Fleetline raises on purpose."""


class FleetlineError(Exception):
    """The base of Fleetline's exceptions. Its text is meant for the user."""


class InputError(FleetlineError):
    """The input is at fault. Each of `problems` names a place and a remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class UnknownPlacesError(InputError):
    """Among the problems are places that match no stop. `draft` has rows for a table of aliases:
    each alias, its likeliest stop if there is one, and a note."""

    draft: tuple[tuple[str, str | None, str], ...] = ()


class ChangeError(InputError):
    """Some [[changes]] cannot be made. `reasons` has the problems without their locations."""

    reasons: tuple[str, ...] = ()

    @classmethod
    def at(cls, *faults: tuple[str, str]) -> "ChangeError":
        """Make the error from pairs of a location and a reason."""
        error = cls(*(f"{place}: {reason}" for place, reason in faults))
        error.reasons = tuple(reason for _, reason in faults)
        return error


class ClusterLostError(FleetlineError):
    """A cluster can plan no more. The sweep catches this, to write what it has."""


class InfeasibleError(FleetlineError):
    """No plan meets all the constraints. The text names those that bind."""

    def in_period(self, name: str | None) -> "InfeasibleError":
        """Return the error with the name of a day's period in front, if there is one."""
        return InfeasibleError(f"Period {name}: {self}") if name else self


class MissingExtraError(FleetlineError):
    """A feature needs an optional dependency that is not installed."""

    def __init__(self, feature: str, extra: str, package: str) -> None:
        super().__init__(feature, extra, package)

    def __str__(self) -> str:
        feature, extra, package = self.args
        return (
            f"{feature} needs Fleetline's `{extra}` extra. Install it with "
            f'`python -m pip install ".[{extra}]"` in the Fleetline folder, '
            f"or with `python -m pip install {package}` anywhere."
        )
