import numpy as np
import pytest

from deformcore.series.rules import DAYS, Visit
from trials import forecasts, sites

pytestmark = pytest.mark.slow


def gnss(heights_mm, days, knocks=()):
    """The monitor and result after a point follows these heights among 5 still ones."""
    setting = sites.Setting(
        survey="positions", points=6, epochs=len(heights_mm), days=days, sigma=0.0005
    )
    site = sites.Site.of(setting, 0)
    movement = np.zeros((setting.epochs, 6, 3))
    movement[:, 5, 2] = np.asarray(heights_mm) / 1e3
    visits = site.visits(movement)
    for number in knocks:
        old = visits[number]
        visits[number] = Visit(old.solution, old.time, old.conditions, knocked=("P4",))
    monitor = sites.monitor_for(site)
    *_, result = sites.follow(monitor, visits)
    return monitor, result


def test_a_failing_slope_is_foretold_and_no_other_course_is_called_accelerating():
    courses = ["failing"] * 10 + ["steady", "late", "resting", "stepping"] * 2
    outcomes = forecasts.slope(0, courses)
    earliest, likeliest, latest = np.array([o.failure for o in outcomes[:10]]).T
    assert (np.abs(likeliest - 60) <= 4).sum() >= 8
    assert ((earliest <= 60) & (latest >= 60)).sum() >= 8
    assert [o.speed for o in outcomes[:10]] == pytest.approx([20 / 12] * 10, rel=0.25)
    assert not any(outcome.now for outcome in outcomes[10:])


def test_an_accelerating_point_has_its_present_velocity_whatever_its_curve():
    days = np.arange(41) / 4
    _, result = gnss(-0.7 * days**2, days=1 / 4)
    assert result.accelerating.tolist() == [False] * 5 + [True]
    assert 1e3 * result.velocity.value[5, 2] / DAYS == pytest.approx(-14, abs=0.7)


def test_a_point_that_stops_accelerates_no_longer():
    days = np.minimum(np.arange(40) / 4, 7)
    _, result = gnss(-0.7 * days**2, days=1 / 4)
    assert result.moved[5]
    assert not result.accelerating[5]


def test_a_rate_is_the_line_through_its_window_and_its_sigma_is_that_lines():
    heights = -3 * np.maximum(np.arange(30) / 4 - 5, 0)
    monitor, result = gnss(heights, days=1 / 4)
    latest = monitor.history.offset[-5:, 5, 2]
    slope = np.polyfit(np.arange(5) / 4, latest, 1)[0]
    rate = 1e3 * result.rates(1 / DAYS).value[5, 2] / DAYS
    sigma = 1e3 * result.rates(1 / DAYS).sigma[5, 2] / DAYS
    assert rate == pytest.approx(slope)
    assert rate == pytest.approx(-3, abs=3 * sigma)
    assert sigma == pytest.approx(0.5 / np.sqrt(0.625), rel=0.25)
    # A window shorter than the epochs' spacing takes the last two.
    short = 1e3 * result.rates(0.01 / DAYS).value[5, 2] / DAYS
    assert short == pytest.approx(4 * (latest[-1] - latest[-2]))


def test_a_steady_course_is_extrapolated_with_the_interval_of_a_line():
    _, result = gnss(-2.0 * np.arange(20), days=1)
    assert result.moving.tolist() == [False] * 5 + [True]
    path = result.path(5, np.array([0, 10]) / DAYS)
    low, high = (bound[:, 2] for bound in path.bounds)
    assert path.likeliest[:, 2] == pytest.approx([-38, -58], abs=1.5)
    assert 0.5 < (high - low)[0] < (high - low)[1] < 4


@pytest.mark.parametrize("creep", [0.0, -1.0])
def test_a_knock_is_taken_out_and_leaves_its_uncertainty(creep):
    truth = creep * np.arange(60)
    _, plain = gnss(truth, days=1)
    _, result = gnss(truth + 80 * (np.arange(60) >= 12), days=1, knocks=[12])
    assert result.verdict[5] == ("moved" if creep else "stable")
    assert not result.changes(5)
    sigma = result.sigma[5, 2]
    assert result.displacement[5, 2] == pytest.approx(truth[-1] / 1e3, abs=3 * sigma)
    assert 1.15 < sigma / plain.sigma[5, 2] < 2
    assert result.position[5] == pytest.approx(plain.position[5], abs=0.003)


def test_a_knock_takes_nothing_from_an_accelerating_point():
    days = np.arange(57)
    truth = 60 * np.log(1 - days / 60)
    _, result = gnss(truth + 80 * (days >= 55), days=1, knocks=[55])
    sigma = result.sigma[5, 2]
    assert result.displacement[5, 2] == pytest.approx(truth[-1] / 1e3, abs=3 * sigma)
    # That tolerance is less than the day's movement, which a knock could swallow.
    assert 3 * sigma < (truth[54] - truth[55]) / 1e3
    assert result.accelerating[5]
