"""Followed journeys on a real feed, against an independent router."""

import numpy as np
import pytest

pytestmark = [pytest.mark.shared, pytest.mark.slow]


def test_every_pair_of_santa_cruzs_stops_takes_as_long_as_cafein_says():
    pytest.importorskip("cafein", reason="it comes with the bench extra")
    from benchmarks.router import Routers

    routers = Routers()
    starts_min = [400, 480, 725, 1_040, 1_290]
    for start_min, ours in zip(starts_min, routers.ours(starts_min, 1), strict=True):
        assert np.isfinite(ours).sum() > 100_000
        np.testing.assert_allclose(ours, routers.theirs(start_min), atol=1e-6)
    each_minute = [routers.theirs(minute) for minute in range(900, 912)]
    np.testing.assert_allclose(routers.ours([900], 12)[0], np.mean(each_minute, axis=0), atol=1e-6)
