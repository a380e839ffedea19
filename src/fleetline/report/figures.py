"""The one definition of each figure: its label, its format, and how it sums over periods.

No output labels or formats a figure by itself. Each asks a `Display`, which knows the result's
units and how it was measured. A key is the figure's name in `summary.json` or in a table.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Self

import polars as pl

from fleetline.model.outcome import Outcome
from fleetline.model.settings import Costs, ReportSettings
from fleetline.model.summary import ComparedBy, SimulationSummary, Summary
from fleetline.model.text import Units, amount, listed, people, percent
from fleetline.report.cells import DASH, OVER, Cell, Row, Table, Title

TOTALS = (
    *("cost", "vehicles", "lost_revenue", "unserved", "trips", "unreachable", "boardings"),
    *("perceived_minutes", "wait_minutes", "ride_minutes", "walk_minutes", "gap", "vehicle_hours"),
    *("vehicle_km", "running_cost", "running_hours"),
)
# These come after all other columns in a table, whose released columns keep their places.
TRIP_TOTALS = ("vehicle_trips", "over_limit")
# Only a study on a feed has these.
REVENUE_TOTALS = ("revenue_hours", "revenue_km")
BLOCK_TOTALS = ("platform_hours", "pull_outs", *REVENUE_TOTALS)
# Modelled passengers come in fractions. Fewer than this round to nobody, and are not worth a word.
HALF_A_PERSON = 0.5
# Hours are shown to one decimal, so fewer than these count as none.
LEAST_HOURS = 0.05


class Form(Enum):
    """How a figure is written."""

    AMOUNT = auto()  # with a decimal where it matters
    WHOLE = auto()
    PEOPLE = auto()  # whole, but a fraction of one never as 0
    GAIN = auto()  # whole, with its sign
    SHARE = auto()
    MONEY = auto()
    PRICE = auto()  # money, with two decimals
    MINUTES_AS_HOURS = auto()
    CLOCK = auto()


class Figure(NamedTuple):
    """In a label, each name in braces says how the figure was measured."""

    label: str
    form: Form = Form.AMOUNT
    # It is given the figure's column in the periods' rows. None for a ratio of other figures.
    over_periods: Callable[[str], pl.Expr] | None = pl.sum


def _share_of_all_trips(column: str) -> pl.Expr:
    trips = pl.col(column.replace("over_limit", "vehicle_trips"))
    return ((pl.col(column) * trips).sum() / trips.sum()).fill_nan(0.0)


FIGURES = {
    # What the service takes
    "vehicles": Figure("Vehicles", Form.WHOLE, pl.max),
    "vehicle_hours": Figure("Vehicle-hours"),
    "running_hours": Figure("Running hours"),
    "platform_hours": Figure("Platform hours, with the depot's"),
    "pull_outs": Figure("Pull-outs", Form.WHOLE),
    "revenue_hours": Figure("Revenue hours"),
    "revenue_km": Figure("Revenue km", Form.WHOLE),
    "revenue_miles": Figure("Revenue miles", Form.WHOLE),
    "vehicle_km": Figure("Vehicle-km", Form.WHOLE),
    "vehicle_miles": Figure("Vehicle-miles", Form.WHOLE),
    "running_cost": Figure("Cost of the {priced} run", Form.MONEY),
    "yearly.running_cost": Figure("Cost of the {priced} run, a year", Form.MONEY),
    "cost_per_boarding": Figure("Cost for each boarding", Form.PRICE, None),
    "hours_cost": Figure("Cost of the hours run", Form.MONEY),
    "departures": Figure("Departures", Form.WHOLE),
    "vehicle_trips": Figure("Vehicle trips"),
    "first": Figure("First", Form.CLOCK, pl.min),
    "last": Figure("Last", Form.CLOCK, pl.max),
    # Passengers, by their strategies
    "trips": Figure("Journeys", Form.PEOPLE),
    "unreachable": Figure("Journeys with no path", Form.PEOPLE),
    "boardings": Figure("Boardings", Form.PEOPLE),
    "boardings_per_hour": Figure("Boardings an hour", over_periods=None),
    "mean_wait_min": Figure("Waiting, minutes a journey", over_periods=None),
    "mean_perceived_min": Figure("Perceived minutes a journey", over_periods=None),
    "perceived_minutes": Figure("Perceived minutes", Form.WHOLE),
    "wait_minutes": Figure("Minutes of waiting", Form.WHOLE),
    "ride_minutes": Figure("Minutes of riding", Form.WHOLE),
    "walk_minutes": Figure("Minutes of walking", Form.WHOLE),
    # Crowding
    "peak_load": Figure("Peak load", Form.PEOPLE, pl.max),
    "limit": Figure("Limit", over_periods=pl.max),
    "over_limit": Figure("Trips over the limit", Form.SHARE, _share_of_all_trips),
    "unserved": Figure("Boardings refused{expected}", Form.PEOPLE),
    "refused_share": Figure("Share refused{expected}", Form.SHARE, None),
    "lost_revenue": Figure("Revenue lost{expected}", Form.MONEY),
    # Against today
    "winners": Figure("Better off, {compared_by}", Form.PEOPLE),
    "losers": Figure("Worse off, {compared_by}", Form.PEOPLE),
    "minutes_gained": Figure("Hours gained", Form.MINUTES_AS_HOURS),
    "minutes_lost": Figure("Hours lost", Form.MINUTES_AS_HOURS),
    "lost_paths": Figure("Journeys that lose their path{if_followed}", Form.PEOPLE),
    "lost_path_minutes": Figure("Hours charged for those", Form.MINUTES_AS_HOURS),
    "new_paths": Figure("Journeys that gain a path", Form.PEOPLE),
    "riders_change": Figure("Riders, estimated", Form.GAIN),
    "riders_assumed": Figure("New riders, assumed", Form.WHOLE),
    "riders_gained": Figure("Riders gained, estimated", Form.WHOLE),
    "riders_lost": Figure("Riders lost, estimated", Form.WHOLE),
    "revenue_change": Figure("Fares, estimated", Form.GAIN),
    # Passengers who are followed through the timetable
    "simulation.trips": Figure("Journeys, followed", Form.PEOPLE),
    "simulation.unreachable": Figure("Journeys with no path, followed", Form.PEOPLE),
    "simulation.arrived": Figure("People who arrive, followed", Form.PEOPLE),
    "simulation.boardings": Figure("Boardings, followed", Form.PEOPLE),
    "simulation.journey_minutes": Figure("Minutes of all journeys, followed", Form.WHOLE),
    "simulation.mean_journey_min": Figure("Minutes a journey, followed", over_periods=None),
    "simulation.left_behind": Figure("People left behind, followed", Form.PEOPLE),
    "simulation.refusals": Figure("Times that they are refused", Form.PEOPLE),
    "simulation.lost_minutes": Figure("Minutes that they wait longer", Form.WHOLE),
    "simulation.stranded": Figure("Stranded, with no journey left", Form.PEOPLE),
    # Residents
    "people.served": Figure("Residents near service", Form.WHOLE, None),
    "people.frequent": Figure("Residents near frequent service", Form.WHOLE, None),
    "people.people_trips": Figure("People-trips", Form.WHOLE, None),
    "people.jobs_reached": Figure("Jobs in reach of the mean resident", Form.WHOLE, None),
    "share_of_served": Figure("Share of those served today", Form.SHARE, None),
    "share_of_loss": Figure("Share of the loss", Form.SHARE, None),
    "share_of_gain": Figure("Share of the gain", Form.SHARE, None),
    # Planning
    "cost": Figure("Objective"),
    "gap": Figure("Equilibrium gap", over_periods=pl.max),
    "fleet": Figure("Fleet", Form.WHOLE, pl.max),
    "of_today": Figure("Budget, of today's hours", Form.SHARE, None),
    "minutes_change": Figure("Change in perceived minutes", Form.SHARE, None),
}
ABOUT_THE_OBJECTIVE = (
    "The objective is what planning minimises, not a budget. Where passengers' time has a price, "
    "it is mostly that time."
)
_COMPARED_BY = {"perceived": "in perceived time", "followed": "followed"}


def over_periods(*keys: str, prefix: str = "") -> list[pl.Expr]:
    """Return what combines the periods' rows into a day's figures. `prefix` starts each column."""
    combined = []
    for key in keys:
        combine = FIGURES[key].over_periods
        assert combine, f"{key} is a ratio, so it is worked out from the day's sums."
        combined.append(combine(prefix + key).alias(prefix + key))
    return combined


@dataclass(frozen=True)
class Display:
    """Labels and writes the figures of one result."""

    units: Units = Units()  # noqa: RUF009 (it is immutable)
    loads_vary: bool = False  # If so, refusals are expected values.
    compared_by: ComparedBy | None = None
    priced: tuple[str, ...] = ()  # which of vehicles, hours and distance have a price
    has_fares: bool = False

    @classmethod
    def of(cls, summary: Summary | SimulationSummary) -> Self:
        settings = list(summary.settings_by_period.values())
        if isinstance(summary, SimulationSummary):
            return cls.of_settings(settings)
        return cls.of_settings(settings, bool(summary.spread), summary.compared_by)

    @classmethod
    def of_settings(
        cls,
        periods: Sequence[Mapping[str, Any]],
        loads_vary: bool = False,
        compared_by: ComparedBy | None = None,
    ) -> Self:
        """`periods` has each period's settings, as a summary stores them."""
        costs = [Costs.model_validate(period["costs"]) for period in periods]
        types = [kind["cost"] or 0 for period in periods for kind in period["vehicle_types"]]
        is_priced = {
            # The default price of a vehicle only breaks ties between plans.
            "vehicles": max([*types, *(each.vehicle for each in costs)]) > Costs().vehicle,
            "hours": any(each.vehicle_hour for each in costs),
            "distance": any(each.vehicle_km for each in costs),
        }
        distance = ReportSettings.model_validate(periods[0].get("report", {})).distance
        groups = [group for period in periods for group in period["groups"]]
        return cls(
            Units(costs[0].currency, distance),
            loads_vary,
            compared_by,
            tuple(what for what in is_priced if is_priced[what]),
            any(group["base_fare"] or group["fare_per_km"] for group in groups),
        )

    def shown(self, *keys: str) -> list[str]:
        """Leave out the figures that would mislead in this result, or only repeat another."""
        applies = {
            "vehicle_km": self.units.distance == "km",
            "vehicle_miles": self.units.distance == "miles",
            "revenue_km": self.units.distance == "km",
            "revenue_miles": self.units.distance == "miles",
            "cost_per_boarding": "hours" in self.priced,
            "running_cost": bool(self.priced),
            "hours_cost": "hours" in self.priced,
            # Most of a year's cost is the drivers' hours, so any sum without them is far too low.
            "yearly.running_cost": "hours" in self.priced,
            "lost_revenue": self.has_fares,
            "revenue_change": self.has_fares,
            "over_limit": self.loads_vary,
        }
        return [key for key in keys if applies.get(key, True)]

    def label(self, key: str) -> str:
        return FIGURES[key].label.format(
            expected=", expected" if self.loads_vary else "",
            compared_by=_COMPARED_BY[self.compared_by or "perceived"],
            if_followed=", followed" if self.compared_by == "followed" else "",
            priced=listed(self.priced or ["vehicles"]),
        )

    def text(self, key: str, value: Any) -> str:
        """Write a figure's value, or a dash for None."""
        figure = FIGURES[key]
        if value is None:
            return DASH
        if self.loads_vary and "{expected}" in figure.label and figure.form is not Form.SHARE:
            value = round(value, 1)  # Every line is expected to refuse some sliver of a passenger.
        written: dict[Form, Callable[[Any], str]] = {
            Form.AMOUNT: amount,
            Form.WHOLE: lambda number: f"{round(number):,}",
            Form.PEOPLE: people,
            Form.GAIN: lambda number: f"{round(number):+,}" if round(number) else "0",
            Form.SHARE: percent,
            Form.MONEY: self.units.money,
            Form.PRICE: lambda number: self.units.price(number, ",.2f"),
            Form.MINUTES_AS_HOURS: lambda minutes: amount(round(minutes / 60, 1)),
            Form.CLOCK: str,
        }
        return written[figure.form](value)

    def rounded(self, key: str, value: float) -> float:
        """Round a figure as `text` does."""
        decimals = {
            Form.AMOUNT: 1 if abs(value) < 1000 else 0,
            Form.MONEY: 1 if abs(value) < 100 else 0,
            Form.PRICE: 2,
            Form.SHARE: 3,
        }
        return round(value, decimals.get(FIGURES[key].form, 0)) or value

    def cell(self, key: str, row: Mapping[str, Any]) -> Cell:
        """Word a figure of a table's row, after its `today_` twin if that is known and differs.
        It is marked if the row has a column such as `unserved_is_high` that says so."""
        now, today = row.get(key), row.get(f"today_{key}")
        text = self.text(key, now)
        was = "" if today is None or self.text(key, today) == text else self.text(key, today)
        mark = OVER if row.get(f"{key}_is_high") else ""
        return Cell(text, was, mark, None if isinstance(now, str) else now)

    def difference(self, key: str, now: float | None, today: float | None) -> str:
        """Write a figure's change from today, with its share of today's if that is not tiny. It is
        empty if either is unknown, or if both read the same."""
        if now is None or today is None or self.text(key, now) == self.text(key, today):
            return ""
        sign = "+" if now > today else "-"
        # The difference is that of the figures as they are shown, so that a reader's sum holds.
        change = sign + self.text(key, abs(self.rounded(key, now) - self.rounded(key, today)))
        if FIGURES[key].form is Form.SHARE:
            return change.replace("%", " points")
        return f"{change}, {sign}{percent(abs(now / today - 1))}" if today >= 0.5 else change

    def titles(self, keys: Iterable[str]) -> list[Title]:
        return [Title(self.label(key)) for key in keys]

    def table(
        self, heading: str, rows: Iterable[tuple[str, Mapping[str, Any]]], keys: Sequence[str]
    ) -> Table:
        """Return a table with a column for each figure that is shown. Each row comes named."""
        keys = self.shown(*keys)
        named = [Row(name, [self.cell(key, row) for key in keys]) for name, row in rows]
        return Table(heading, self.titles(keys), named)


def beside_today(now: Mapping[str, Any], today: Mapping[str, Any]) -> dict[str, Any]:
    """Return a row in which today's figures are the `today_` twins of the others."""
    return {**now, **{f"today_{key}": value for key, value in today.items()}}


def totals_of(outcome: Outcome) -> dict[str, float]:
    """Return an outcome's figures, under the names in `TOTALS` and `TRIP_TOTALS`."""
    slices = outcome.scenario.demand.slices
    resources = outcome.resources
    trips = (float(s.trips.per_hour.sum()) * h for s, h in zip(slices, outcome.hours, strict=True))
    vehicle_trips = float(outcome.vehicle_trips.sum())
    return {
        "cost": outcome.cost,
        "vehicles": resources.vehicles,
        "lost_revenue": float(outcome.lost_revenue.sum()),
        "unserved": float(outcome.unserved.sum()),
        "trips": sum(trips),
        "unreachable": outcome.unreachable,
        "boardings": outcome.total(lambda flows, _: flows.boardings),
        "perceived_minutes": outcome.perceived_minutes,
        "wait_minutes": outcome.wait_minutes,
        "ride_minutes": outcome.total(lambda flows, _: flows.ride_minutes),
        "walk_minutes": outcome.total(lambda flows, _: flows.walk_minutes),
        "gap": outcome.gap,
        "vehicle_hours": resources.vehicle_hours,
        "vehicle_km": resources.vehicle_km,
        "running_cost": resources.running_cost,
        "running_hours": resources.running_hours,
        "vehicle_trips": vehicle_trips,
        "over_limit": float(outcome.trips_over_limit.sum()) / (vehicle_trips or 1),
    }


def day_totals(periods: Sequence[Mapping[str, float]]) -> dict[str, float]:
    keys = (*TOTALS, *TRIP_TOTALS, *(k for k in BLOCK_TOTALS if all(k in p for p in periods)))
    rows = pl.DataFrame({key: [period[key] for period in periods] for key in keys}, strict=False)
    return rows.select(over_periods(*keys)).row(0, named=True)
