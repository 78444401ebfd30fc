import numpy as np
import pytest

import dense
from core.surveys import PLAIN
from deformcore import (
    Kind,
    Network,
    Observations,
    adjust,
    simulate_epoch,
)


@pytest.mark.parametrize(
    ("kinds", "defect"),
    [
        ([Kind.HEIGHT_DIFFERENCE], 1),
        ([Kind.DIRECTION, Kind.DISTANCE], 3),
        ([Kind.DIRECTION], 4),
        ([Kind.AZIMUTH, Kind.DISTANCE], 2),
        ([Kind.AZIMUTH], 3),
        ([Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE_DISTANCE], 4),
        ([Kind.DIRECTION, Kind.ZENITH], 5),
        ([Kind.SLOPE_DISTANCE], 6),
        ([Kind.VECTOR_EAST, Kind.VECTOR_NORTH, Kind.VECTOR_HEIGHT], 3),
        ([Kind.DIRECTION, Kind.HEIGHT_DIFFERENCE], 5),
    ],
)
def test_the_defect_follows_from_the_observation_types(kinds, defect):
    random = np.random.default_rng(0)
    station, target = (
        np.repeat(end, len(kinds)) for end in np.nonzero(~np.eye(7, dtype=bool))
    )
    observations = Observations(
        np.tile(kinds, 42), station, target, 0.0 * station, np.full(len(station), 1e-4)
    )
    survey = simulate_epoch(
        Network("ABCDEFG", random.uniform(0, 100, (7, 3)), observations), random
    )
    result = adjust(survey, **PLAIN)
    assert result.defect == defect
    assert result.notes == ()
    assert (
        result.dof
        == dense.adjust(survey, np.flatnonzero(np.isfinite(result.coordinates[0]))).dof
    )
