"""How pages and messages write money and distance. Files keep plain numbers and km."""

from typing import NamedTuple

from fleetline.model.text import amount

_KM_IN_A_MILE = 1.609344


class Units(NamedTuple):
    """A scenario's `costs.currency` and `report.distance`."""

    currency: str = ""
    distance: str = "km"

    def money(self, number: float) -> str:
        """Write a sum as in `USD 1,200` or `$1,200`. Only small sums have a decimal."""
        size = amount(round(abs(number), 0 if abs(number) >= 100 else 1))
        space = " " if self.currency[-1:].isalpha() else ""
        return f"{'-' if number < 0 and size != '0' else ''}{self.currency}{space}{size}"

    def length(self, km: float) -> float:
        """Convert km to the unit that is shown."""
        return km / _KM_IN_A_MILE if self.distance == "miles" else km
