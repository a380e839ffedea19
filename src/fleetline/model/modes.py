"""The mode of each GTFS route type, and a default vehicle capacity for each mode."""

_BASIC = {
    **dict(enumerate(("tram", "metro", "rail", "bus", "ferry", "cable-tram", "lift", "funicular"))),
    11: "trolleybus",
    12: "monorail",
    405: "monorail",
}
_EXTENDED_HUNDREDS = {
    1: "rail",
    2: "bus",
    3: "rail",
    4: "metro",
    5: "metro",
    6: "metro",
    7: "bus",
    8: "trolleybus",
    9: "tram",
    10: "ferry",
    12: "ferry",
    13: "lift",
    14: "funicular",
}

ON_RAILS = ("tram", "metro", "rail", "monorail", "cable-tram", "funicular")

# Round guesses, seated and standing together. A feed says nothing of its vehicles.
GUESSED_CAPACITY = {
    "bus": 70,
    "trolleybus": 90,
    "tram": 200,
    "metro": 900,
    "rail": 800,
    "monorail": 400,
    "ferry": 300,
    "cable-tram": 60,
    "lift": 30,
    "funicular": 100,
    "other": 70,
}


def mode_of(route_type: str | None) -> str:
    """Return the mode of a basic or extended GTFS `route_type`, or "other"."""
    number = int(route_type) if route_type and route_type.isdecimal() else -1
    return _BASIC.get(number) or _EXTENDED_HUNDREDS.get(number // 100, "other")


def route_type_of(mode: str) -> str:
    """Return a mode's GTFS `route_type`. A mode that GTFS does not know counts as a bus."""
    return str(next((number for number, name in _BASIC.items() if name == mode), 3))
