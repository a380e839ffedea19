"""How much longer a ride feels when the vehicle is full."""

import math
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.settings import AssignmentSettings
from fleetline.passengers.jit.compiled import compiled, inlined

# In route choice no segment feels longer than this, or a wait would vanish in its rounding.
LONGEST_RIDE_MIN = 1e5


class CrowdingCurve(NamedTuple):
    """A segment feels like `minutes * (1 + scale * shape((flow + captive) / room)) + dwell_min`.

    A dwell counts at its time on the clock, since the load changes during it.
    """

    minutes: Floats  # in motion
    dwell_min: Floats
    room: Floats  # nominal capacity an hour
    scale: Floats
    power: float
    conical: bool
    captive: Floats  # riders an hour who have no choice


def crowding_curve(
    minutes: Floats, dwell_min: Floats, room: Floats, settings: AssignmentSettings
) -> CrowdingCurve:
    """Build the curve that the settings ask for, with no captive riders. `minutes` include the
    dwells."""
    beta = float(settings.beta)
    nobody = np.zeros(len(room))
    moving_min = minutes - dwell_min
    if settings.crowding == "bpr-integral":
        return CrowdingCurve(moving_min, dwell_min, room, beta / room, beta - 1, False, nobody)
    alpha = float(settings.alpha) if settings.crowding in ("bpr", "conical") else 0.0
    scale = np.full(len(room), alpha)
    conical = settings.crowding == "conical"
    return CrowdingCurve(moving_min, dwell_min, room, scale, beta, conical, nobody)


def ride_minutes(curve: CrowdingCurve, flow: Floats, max_min: float) -> tuple[Floats, Floats]:
    """Return each segment's perceived minutes and their derivative by flow, capped at `max_min`."""
    minutes, slope = np.empty((2, len(flow)))
    _fill_ride_minutes(curve, flow, max_min, minutes, slope)
    return minutes, slope


@compiled
def _fill_ride_minutes(
    curve: CrowdingCurve, flow: Floats, max_min: float, minutes: Floats, slope: Floats
) -> None:
    for i in range(len(flow)):
        shape, rise = _shape(curve, (max(flow[i], 0.0) + curve.captive[i]) / curve.room[i])
        moving = curve.minutes[i] * (1 + curve.scale[i] * shape)
        minutes[i] = min(moving + curve.dwell_min[i], max_min)
        slope[i] = min(curve.minutes[i] * curve.scale[i] * rise / curve.room[i], max_min)


@inlined
def _shape(curve: CrowdingCurve, load: float) -> tuple[float, float]:
    """Return the curve's value and slope at a load factor."""
    power = curve.power
    if curve.conical:  # This is the function of Spiess (1990), less 1.
        bend = (2 * power - 1) / (2 * power - 2)
        spare = power * (1 - load)
        root = math.sqrt(spare * spare + bend * bend)
        return 1 + root - spare - bend, power * (1 - spare / root)
    if power == 2.0:  # This is the default, and many times faster than a general power.
        return load * load, 2 * load
    value = min(load, 1e4) ** power  # The cap keeps a steep curve from overflowing.
    return value, power * value / max(load, 1e-12)
