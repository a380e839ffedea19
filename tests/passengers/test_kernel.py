"""The kernels against a plain version, on seeded random timetables."""

import math

import numpy as np
import pytest

from fleetline.model import followed as columns
from fleetline.model.settings import Settings
from fleetline.passengers.timetable.follow import follow
from tests.support.packets import Plain, packets, random_timetable


def followed(timetable, slices, limit, penalty_min=0, threads=1):
    settings = Settings(
        period={"start": 8, "end": 9},
        assignment={"boarding_penalty_min": penalty_min},
        simulation={"walk_min": 120},
    )
    result = follow(timetable, limit, slices, 1, settings, threads)
    return result.rides, result.days[None]


def plain(timetable, rides, penalty_min=0):
    order = list(zip(rides.trip.tolist(), rides.call.tolist(), strict=True))
    return Plain(timetable, order, 60 * penalty_min)


@pytest.mark.parametrize("seed", range(60))
def test_every_figure_and_every_ride_is_as_with_one_packet_at_a_time(seed):
    timetable, slices, limit = random_timetable(seed)
    rides, day = followed(timetable, slices, limit, penalty_min := (0, 1, 5)[seed % 3])
    figures, by_ride = plain(timetable, rides, penalty_min).follow(slices, limit)

    refused = day.refused[:, 0]
    ours = np.column_stack((day.boardings, day.load, refused[:, columns.REFUSALS]))
    assert ours == pytest.approx(by_ride, abs=1e-7)
    assert "lost on board" not in figures
    for name in ("unreachable", "arrived", "stranded", "journey_minutes"):
        total = day.by_cohort[0, getattr(columns, name.upper())]
        assert total == pytest.approx(figures[name], abs=1e-6), name
    for name in ("left_behind", "lost_minutes"):
        total = refused[:, getattr(columns, name.upper())].sum()
        assert total == pytest.approx(figures[name], abs=1e-6), name


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(20))
def test_with_room_for_all_nobody_is_left_and_each_arrives_as_early_as_can_be(seed):
    timetable, slices, limit = random_timetable(seed, circles=False)
    rides, day = followed(timetable, slices, limit + 1e6)
    reference = plain(timetable, rides)
    waits = [(p.people, reference.earliest(o, p) - p.set_out_s) for o, p in packets(slices)]
    minutes = sum(people * seconds / 60 for people, seconds in waits if seconds < math.inf)
    assert day.by_cohort[0, columns.JOURNEY_MINUTES] == pytest.approx(minutes, abs=1e-6)
    assert not day.refused.any()
    assert not day.by_cohort[0, columns.STRANDED]


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(8))
def test_everyone_is_accounted_for_within_the_limits_on_any_number_of_threads(seed):
    timetable, slices, limit = random_timetable(seed, stops=150, trips=600, pairs=2_000)
    rides, day = followed(timetable, slices, limit, 2)
    ended = day.by_cohort[0, [columns.UNREACHABLE, columns.ARRIVED, columns.STRANDED]]
    assert ended.min() > 0
    assert ended.sum() == pytest.approx(slices[0].trips.per_hour.sum() / 5)
    assert day.boardings.sum() == pytest.approx(day.alightings.sum())
    assert (day.load <= limit[rides.trip] + 1e-8).all()
    refusing = day.refused[:, 0, columns.REFUSALS] > 0
    assert day.load[refusing] == pytest.approx(limit[rides.trip][refusing])
    for single, threaded in zip(day, followed(timetable, slices, limit, 2, 3)[1], strict=True):
        assert (single == threaded).all()
