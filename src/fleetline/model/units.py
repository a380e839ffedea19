"""How pages and messages write money and distance. Files keep plain numbers and km."""

from typing import NamedTuple

from fleetline.model.text import amount

KM_IN_A_MILE = 1.609344


class Units(NamedTuple):
    """A scenario's `costs.currency` and `report.distance`."""

    currency: str = ""
    distance: str = "km"

    def money(self, number: float) -> str:
        """Write a sum as in `USD 1,200` or `$1,200`. Only small sums have a decimal."""
        size = amount(round(abs(number), 0 if abs(number) >= 100 else 1))
        return f"{'-' if number < 0 and size != '0' else ''}{self._prefix}{size}"

    def price(self, number: float) -> str:
        """Write a price from the settings, with all the decimals that it was given."""
        return f"{self._prefix}{number:,.10g}"

    @property
    def _prefix(self) -> str:
        return f"{self.currency} " if self.currency[-1:].isalpha() else self.currency

    def length(self, km: float) -> float:
        """Convert km to the unit that is shown."""
        return km / KM_IN_A_MILE if self.distance == "miles" else km
