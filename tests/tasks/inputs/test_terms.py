"""The polynomial, the running means and the range of the conditions."""

import numpy as np
import pandas as pd
import pytest

from deformtasks.errors import ConfigError
from deformtasks.inputs.terms import Terms
from deformtasks.readers.points import Conditions, read_conditions
from deformtasks.site.config import InputSettings
from deformtasks.site.loading import validated
from deformtasks.units import DAY

TIMES = DAY * np.array([0, 1, 2.5, 7, 8, 20, 21.0])
LEVELS = np.array([200, 204, 203, 210, 208, 199, 215.0])


def terms_of(**series):
    config = validated({"series": {"conditions": "c.csv", **series}}, [], "site.toml")
    return Terms(config, Conditions({"level": (TIMES, LEVELS)}))


def test_a_running_mean_is_over_time_and_over_as_much_as_the_file_has():
    at = DAY * np.array([0, 2, 9.5, 21])
    means = terms_of(terms={"level": {"lags": ["7d"]}}).values(at)[:, 1]
    fine = [np.linspace(max(end - 7 * DAY, 0), end, 100_001) for end in at]
    assert means == pytest.approx([np.interp(t, TIMES, LEVELS).mean() for t in fine])


def test_the_powers_are_those_of_the_change():
    terms = terms_of(terms={"level": {"degree": 3}})
    values = terms.values(TIMES[:2])
    assert terms.since(values[0], values).tolist() == [[0, 0, 0], [4, 16, 64]]


def test_only_the_calibration_widens_the_conditions_that_were_seen():
    terms = terms_of(calibrate_until="1970-01-06")
    calibrating = terms.calibrate_until > TIMES
    outside, _ = terms.outside(
        terms.values(TIMES), calibrating, np.full((2, 1), np.nan)
    )
    assert outside[:, 0].tolist() == [False, True, False, True, True, True, True]


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (
            {"terms": {"levle": {"degree": 2}}},
            "no such column of numbers. It has level",
        ),
        ({"terms": {"level": {"degree": 9}}}, "degree"),
        ({"terms": {"level": {"lag": ["7d"]}}}, "Did you mean series.terms.NAME.lags"),
        ({"terms": {"level": {"lags": ["a week"]}}}, "no length of time"),
        ({"calibrate_until": "soon"}, "calibrate_until"),
    ],
)
def test_a_wrong_term_is_refused(series, words):
    with pytest.raises(ConfigError, match=words):
        terms_of(**series)


def test_nothing_is_interpolated_across_a_long_gap_or_to_an_error_code():
    days = pd.date_range("2020-01-01", periods=300).delete(range(100, 200))
    levels = pd.Series(230.0, days.rename("time"), name="level")
    levels.iloc[50] = -9999
    table = read_conditions(levels.to_csv().encode(), InputSettings())
    config = validated({"series": {"conditions": "c.csv"}}, [], "site.toml")
    at = days[0].timestamp() + DAY * np.array([50, 99, 150, 200])
    found = Terms(config, table).values(at)[:, 0]
    assert found == pytest.approx([230, 230, np.nan, 230], nan_ok=True)
