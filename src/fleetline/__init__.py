"""Set vehicles and headways for a public transport network, and see who is left behind.

>>> scenario = fleetline.load("scenario.toml", {"fleet.vehicles": 18})
>>> fleetline.plan(scenario).write("results")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fleetline.errors import FleetlineError, InfeasibleError, InputError, MissingExtraError
from fleetline.version import __version__

if TYPE_CHECKING:
    from fleetline.api.calibration import Calibration, calibrate
    from fleetline.api.comparison import Comparison, compare
    from fleetline.api.frontier import Frontier, frontier
    from fleetline.api.loading import from_frames, load
    from fleetline.api.result import Result
    from fleetline.api.simulation import Simulation, simulate
    from fleetline.api.solving import evaluate, plan
    from fleetline.api.sweep import Sweep, sweep
    from fleetline.api.week import WeekResult
    from fleetline.live.server import serve
    from fleetline.model.scenario import Scenario
    from fleetline.model.study import Day, Week

__all__ = [
    "Calibration",
    "Comparison",
    "Day",
    "FleetlineError",
    "Frontier",
    "InfeasibleError",
    "InputError",
    "MissingExtraError",
    "Result",
    "Scenario",
    "Simulation",
    "Sweep",
    "Week",
    "WeekResult",
    "__version__",
    "calibrate",
    "compare",
    "evaluate",
    "from_frames",
    "frontier",
    "load",
    "plan",
    "serve",
    "simulate",
    "sweep",
]

_HOMES = {
    "api.calibration": ("Calibration", "calibrate"),
    "api.comparison": ("Comparison", "compare"),
    "api.frontier": ("Frontier", "frontier"),
    "api.loading": ("from_frames", "load"),
    "api.result": ("Result",),
    "api.simulation": ("Simulation", "simulate"),
    "api.solving": ("evaluate", "plan"),
    "api.sweep": ("Sweep", "sweep"),
    "model.scenario": ("Scenario",),
    "model.study": ("Day", "Week"),
    "api.week": ("WeekResult",),
    "live.server": ("serve",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `fleetline --help` waits for no compiler and no solver."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
