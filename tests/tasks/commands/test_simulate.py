"""`deform simulate`: its field errors, its layouts, and what it refuses."""

import csv

import numpy as np
import pytest

SMALL = "--points 6 --reference 3 --epochs 3 --steps 1 --creeps 1"
FLAWLESS = "--noise 0 --steps 0 --creeps 0"


@pytest.fixture
def simulate(deform, tmp_path):
    def write(options, name="site"):
        result = deform("simulate", tmp_path / name, *options.split())
        assert result.status == 0, result.err
        return tmp_path / name

    return write


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def column(path, name):
    return np.array([float(row[name]) for row in rows(path)])


def files(site):
    return {
        path.relative_to(site).as_posix(): path.read_bytes()
        for path in site.rglob("*.*")
    }


def observed(site, kind):
    """The values of one kind, shaped (epochs, sights)."""
    return np.array(
        [
            [float(row["value"]) for row in rows(path) if row["type"] == kind]
            for path in sorted((site / "inbox").iterdir())
        ]
    )


def test_a_seed_without_field_errors_keeps_its_site(simulate):
    """People keep a command line in place of its data, so these must never change."""
    site = simulate(f"{SMALL} --blunders 1")
    assert (site / "inbox/2020-03-01.csv").read_text().splitlines()[-2:] == [
        "direction,P3,R1,384.4246554",
        "distance,P3,R1,109.3605755",
    ]
    assert column(site / "truth/blunders.csv", "line").tolist() == [35, 36, 38]
    assert (site / "site.toml").read_text().splitlines()[0] == (
        "# Simulated data, from: deform simulate DIR --points 6 --reference 3 "
        "--epochs 3 --blunders 1 --steps 1 --creeps 1"
    )
    assert set(files(site / "truth")) == {
        "points.csv",
        "displacements.csv",
        "blunders.csv",
    }


def test_field_errors_leave_the_rest_of_a_seeds_site_alone(simulate):
    plain = simulate(f"{SMALL} --blunders 1", "plain")
    rough = simulate(f"{SMALL} --blunders 1 --scale-ppm 5", "rough")
    assert files(plain / "truth").items() < files(rough / "truth").items()
    assert np.array_equal(observed(plain, "direction"), observed(rough, "direction"))
    ppm = 1e6 * (observed(rough, "distance") / observed(plain, "distance") - 1)
    truth = column(rough / "truth/shared_errors.csv", "scale_ppm")
    assert np.abs(truth).max() > 1
    np.testing.assert_allclose(ppm.mean(axis=1), truth, atol=0.01)


def test_the_command_line_in_the_config_writes_the_same_site(simulate):
    site = simulate(
        f"{SMALL} --recentring-mm 0.5 --student-dof 4 --wander-mm 0.2 --uneven 3 "
        "--flicker-mm 0.1 --instrument-epoch 2 --instrument-mm -0.5"
    )
    options = (site / "site.toml").read_text().splitlines()[0].split("DIR")[1]
    assert files(simulate(options, "again")) == files(site)


def test_the_true_point_errors_are_those_in_the_observations(simulate):
    options = f"{FLAWLESS} --survey levelling --layout station --points 10 --epochs 3"
    plain = simulate(options, "plain")
    rough = simulate(f"{options} --recentring-mm 1 --wander-mm 1", "rough")
    path = rough / "truth/point_errors.csv"
    assert list(rows(path)[0]) == ["epoch", "point", "error_height_mm"]
    truth = column(path, "error_height_mm").reshape(3, 11)
    change = observed(rough, "height_difference") - observed(plain, "height_difference")
    np.testing.assert_allclose(1e3 * change, truth[:, :-1] - truth[:, -1:], atol=3e-4)


@pytest.mark.parametrize(
    "options, sigma_of_change_mm",
    [
        ("--recentring-mm 0.5", 0.5 * np.sqrt(2)),
        ("--wander-mm 2 --wander-correlation 0.5", 2.0),
        ("--flicker-mm 1", np.sqrt(4 / np.pi)),
    ],
)
def test_point_errors_are_given_in_mm(simulate, options, sigma_of_change_mm):
    site = simulate(f"--survey levelling --points 100 --epochs 20 {options}")
    errors = column(site / "truth/point_errors.csv", "error_height_mm").reshape(20, -1)
    assert np.diff(errors, axis=0).std() == pytest.approx(sigma_of_change_mm, rel=0.06)


@pytest.mark.parametrize("option", ["--student-dof 4", "--uneven 12"])
def test_rough_points_and_students_t_give_heavy_tails(simulate, option):
    site = simulate(f"--survey levelling --points 200 --recentring-mm 1 {option}")
    errors = column(site / "truth/point_errors.csv", "error_height_mm")
    assert np.mean(errors**4) / np.mean(errors**2) ** 2 > 4  # a normal law has 3


def test_a_new_instruments_epoch_counts_from_one(simulate):
    site = simulate(
        f"{FLAWLESS} --epochs 3 --instrument-epoch 3 --instrument-ppm 3 "
        "--instrument-mm 0.8"
    )
    first, second, third = observed(site, "distance")
    assert np.array_equal(first, second)
    np.testing.assert_allclose(third - first, 3e-6 * first + 0.0008, atol=2e-7)


def test_the_daily_cycle_follows_the_clock_in_the_epochs_names(simulate):
    site = simulate(
        f"{FLAWLESS} --survey 3d --layout station --epochs 13 "
        f"--interval-days {1 / 12} --daily-celsius 8 --daily-refraction 1"
    )
    truth = {row["epoch"]: row for row in rows(site / "truth/shared_errors.csv")}
    afternoon = truth["2020-01-01T140000"]
    assert afternoon["scale_ppm"] == "-8.0"
    assert afternoon["refraction"] == "-1.0"
    distances, zeniths = observed(site, "slope_distance"), observed(site, "zenith")
    np.testing.assert_allclose(distances[7] / distances[1] - 1, -16e-6, rtol=0.01)
    assert (zeniths[7] > zeniths[1]).all()


@pytest.mark.parametrize("layout", ["station", "line"])
def test_one_station_gives_back_its_truth_under_field_errors(deform, simulate, layout):
    site = simulate(
        f"--survey 3d --layout {layout} --points 16 --epochs 12 --interval-days 0.25 "
        "--step-mm 20 --creep-mm 20 --recentring-mm 0.2 --daily-celsius 8 "
        "--daily-refraction 1"
    )
    points = rows(site / "points.csv")
    assert len(points) == 17
    assert points[-1]["point"] == "TS"
    assert points[-1]["role"] == "auxiliary"
    deform.run(site, "--set", "tests.pairs=consecutive")
    found = deform.table(site, "points")
    truth = rows(site / "truth/points.csv")
    assert {row["point"] for row in found if row["verdict"] == "moved"} == {
        row["point"] for row in truth if row["movement"] != "none"
    }


@pytest.mark.parametrize(
    "options, words",
    [
        ("--recentring-mm -1", "--recentring-mm: "),
        ("--flicker-mm nan", "--flicker-mm: "),
        ("--wander-mm 1 --wander-correlation 1", "--wander-correlation: "),
        ("--recentring-mm 1 --uneven 0.5", "--uneven: "),
        ("--recentring-mm 1 --student-dof 2", "must be more than 2"),
        ("--wander-mm 1 --student-dof 4", "without --recentring-mm"),
        ("--wander-correlation 0.5", "without --wander-mm"),
        ("--uneven 12 --scale-ppm 1", "--uneven has no effect"),
        ("--instrument-epoch 3", "without --instrument-ppm or --instrument-mm"),
        ("--instrument-ppm 3", "without --instrument-epoch"),
        ("--instrument-mm 1", "without --instrument-epoch"),
        ("--instrument-mm 1 --instrument-epoch 1", "at least 2"),
        ("--instrument-mm 1 --instrument-epoch 9", "at most --epochs, which is 8"),
        ("--survey levelling --scale-ppm 3", "no distances"),
        ("--survey gnss --daily-celsius 8 --interval-days 0.25", "no distances"),
        ("--daily-refraction 1 --interval-days 0.25", "no zenith angles"),
        ("--daily-celsius 8", "same time of day"),
        ("--daily-celsius 8 --interval-days 0.25 --epochs 1", "same time of day"),
        ("--layout line --neighbours 4", "--neighbours has no effect"),
        ("--points 5000 --epochs 1000 --wander-mm 1", "at most 2,000,000"),
    ],
)
def test_a_senseless_option_is_refused_before_anything_is_written(
    deform, tmp_path, options, words
):
    result = deform("simulate", tmp_path / "site", *options.split())
    assert result.status == 2
    assert words in result.err
    assert not (tmp_path / "site").exists()
