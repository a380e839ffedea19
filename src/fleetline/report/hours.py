"""Present a service's hours as agencies report them, by day and by year."""

from collections.abc import Mapping

from fleetline.model.summary import Summary, Totals, Values
from fleetline.model.text import KM_IN_A_MILE
from fleetline.report.cells import Row, Table, Title
from fleetline.report.figures import Display, beside_today

_KEYS = (
    *("revenue_hours", "vehicle_hours", "platform_hours", "revenue_km", "revenue_miles"),
    *("pull_outs", "vehicles", "boardings", "running_cost", "cost_per_boarding"),
)


def hours_table(days: Mapping[Title, Summary], year: Summary, display: Display) -> Table:
    """Return a table of hours and costs, with a column for each of `days`.

    If `year` has `yearly` figures, a last column shows them.
    """
    columns = {
        title: beside_today(day.values, day.today.values if day.today else {})
        for title, day in days.items()
    }
    if year.yearly:
        columns[Title("A year")] = beside_today(_yearly(year), _yearly(year.today))
    keys = [key for key in display.shown(*_KEYS) if all(key in day.values for day in days.values())]
    if "hours" not in display.priced:
        keys = [key for key in keys if key != "running_cost"]
    rows = [Row(display.label(k), [display.cell(k, row) for row in columns.values()]) for k in keys]
    return Table("Figure", list(columns), rows)


def _yearly(totals: Totals | None) -> Values:
    if not totals:
        return {}
    miles = totals.yearly.get("revenue_km", 0) / KM_IN_A_MILE
    return totals.yearly | {"revenue_miles": miles, "vehicles": totals.vehicles}
