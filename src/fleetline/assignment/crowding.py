"""How much longer a ride feels when the vehicle is full."""

import math
from typing import NamedTuple

import numpy as np

from fleetline.jit.compiled import compiled, inlined
from fleetline.model.arrays import Floats
from fleetline.model.settings import AssignmentSettings

# In route choice no segment feels longer than this, or a wait would vanish in its rounding.
LONGEST_RIDE_MIN = 1e5


class Curve(NamedTuple):
    """A segment feels like `minutes * (1 + scale * shape((flow + captive) / room))`."""

    minutes: Floats
    room: Floats  # nominal capacity an hour
    scale: Floats
    power: float
    conical: bool
    captive: Floats  # riders an hour who have no choice


def crowding_curve(minutes: Floats, room: Floats, settings: AssignmentSettings) -> Curve:
    beta, nobody = float(settings.beta), np.zeros(len(room))
    if settings.crowding == "bpr-integral":
        return Curve(minutes, room, beta / room, beta - 1, False, nobody)
    alpha = float(settings.alpha) if settings.crowding in ("bpr", "conical") else 0.0
    conical = settings.crowding == "conical"
    return Curve(minutes, room, np.full(len(room), alpha), beta, conical, nobody)


def ride_minutes(curve: Curve, flow: Floats, longest: float) -> tuple[Floats, Floats]:
    """Each segment's perceived minutes, up to `longest`, and their slope by its flow."""
    minutes, slope = np.empty((2, len(flow)))
    _fill(curve, flow, longest, minutes, slope)
    return minutes, slope


@compiled
def _fill(curve: Curve, flow: Floats, longest: float, minutes: Floats, slope: Floats) -> None:
    for i in range(len(flow)):
        shape, rise = _shape(curve, (max(flow[i], 0.0) + curve.captive[i]) / curve.room[i])
        minutes[i] = min(curve.minutes[i] * (1 + curve.scale[i] * shape), longest)
        slope[i] = min(curve.minutes[i] * curve.scale[i] * rise / curve.room[i], longest)


@inlined
def _shape(curve: Curve, load: float) -> tuple[float, float]:
    """The curve and its slope at a load factor."""
    power = curve.power
    if curve.conical:  # Spiess (1990), less 1.
        bend, spare = (2 * power - 1) / (2 * power - 2), power * (1 - load)
        root = math.sqrt(spare * spare + bend * bend)
        return 1 + root - spare - bend, power * (1 - spare / root)
    if power == 2.0:  # The default, and many times faster than a general power.
        return load * load, 2 * load
    value = min(load, 1e4) ** power  # No steepness can overflow.
    return value, power * value / max(load, 1e-12)
