"""Prepare the report's section on residents and equity, and the areas for the map."""

from typing import Any

import numpy as np
import shapely

from fleetline.model.people import EVERYONE, People
from fleetline.report import people as wording
from fleetline.report.report import Report

_DETAIL_DEGREES = 1e-4  # About ten metres. A finer boundary would only make the page larger.


def people_section(report: Report) -> dict[str, Any] | None:
    if not (people := report.people):
        return None
    summary, display = report.summary, report.display
    return {
        "is_compared": bool(people.today),
        "is_synthetic": people.settings.synthetic,
        "finding": wording.about_equity(people, summary, display),
        "residents": wording.residents_table(summary, display),
        "shares": wording.shares_table(people, display),
        "major_changes": wording.major_changes_table(people, report.line_totals, display),
        "method": wording.method(people, summary),
    }


def areas_data(people: People | None) -> dict[str, Any] | None:
    """Return the inhabited areas that have service, with each figure today and then after."""
    if not people:
        return None
    areas, services = people.areas, [each for each in (people.today, people.now) if each]
    residents = areas.residents[EVERYONE]
    shown = np.flatnonzero((residents > 0) & (sum(each.served for each in services) > 0))
    shapes = shapely.simplify(areas.shapes[shown], _DETAIL_DEGREES)
    keys = ["trips", "frequent", *(["jobs_reached"] if areas.jobs is not None else [])]
    return {
        "ids": [areas.id[i] for i in shown],
        "where": np.column_stack((areas.lat, areas.lon))[shown].round(5).tolist(),
        "rings": [_rings(shape) for shape in shapes],
        "residents": residents[shown].round().tolist(),
        **{key: [getattr(each, key)[shown].round(2).tolist() for each in services] for key in keys},
    }


def _rings(shape: Any) -> list[Any]:
    """Return a shape's boundaries and holes by latitude and longitude. A point has none."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    return [shapely.get_coordinates(ring)[:, ::-1].round(5).tolist() for ring in rings]
