"""One simulated survey gives one result, whatever the format that it is written in."""

import gzip

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import formats
from formats import NUMBERS, PLACES, PPM, PRISM, WRITERS, simulated

PRECISION = ['direction="0.972 arcsec"', 'zenith="0.972 arcsec"', 'distance="1 mm"']
AXES = ("east", "north", "height")


@pytest.fixture
def adjust(deform, tmp_path):
    def adjusted(content, *settings):
        (tmp_path / "survey").write_bytes(content)
        given = [*(f"precision.{each}" for each in PRECISION), *settings]
        options = [word for each in given for word in ("--set", each)]
        return deform("adjust", tmp_path / "survey", "--json", *options)

    return adjusted


def figure(result):
    """All distances and height differences, which no datum changes."""
    rows = {row["point"]: row for row in result.json["coordinates"]}
    places = [
        [(rows.get(n) or rows[NUMBERS[n]])[axis] for axis in AXES] for n in PLACES
    ]
    return np.concatenate([pdist(places), np.diff(np.array(places)[:, 2])])


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_field_books_result(adjust, name):
    expected, result = (adjust(WRITERS[each](simulated())) for each in ("csv", name))
    assert figure(result) == pytest.approx(figure(expected), abs=2e-6)
    assert result.json["epochs"][0]["dof"] == expected.json["epochs"][0]["dof"] == 14
    truth = list(PLACES.values())
    assert figure(result)[:15] == pytest.approx(pdist(truth), abs=0.002)
    assert "line" not in result.err


@pytest.mark.parametrize("form", ["COVA", "CORR", "INFO"])
def test_its_result_as_a_sinex_gives_the_same_figure_and_covariance(adjust, form):
    expected = adjust(formats.as_csv(simulated()))
    places = {r["point"]: [r[a] for a in AXES] for r in expected.json["coordinates"]}
    covariance = formats.random_covariance(len(places))
    content = formats.as_sinex(places, covariance, form=form)
    result = adjust(
        gzip.compress(content), "input.latitude=49.5", "input.longitude=15.2"
    )
    assert figure(result) == pytest.approx(figure(expected), abs=1e-6)
    sigmas = [row[f"sigma_{a}_mm"] for row in result.json["coordinates"] for a in AXES]
    assert sigmas == pytest.approx(1e3 * np.sqrt(covariance.diagonal()), rel=1e-6)
    assert result.json["epochs"][0]["time"] == "2025-03-14T12:00:00Z"
    assert figure(adjust(content))[:15] == pytest.approx(
        figure(expected)[:15], abs=1e-6
    )


@pytest.mark.parametrize("name", ["sdr33", "sdr2x", "rw5", "jobxml"])
def test_the_readings_keep_their_time(adjust, name):
    result = adjust(WRITERS[name](simulated())).json
    assert {row["time"] for row in result["observations"]} == {"2025-03-14T09:30:00Z"}


def test_a_site_may_change_its_instrument_with_every_epoch(deform, tmp_path):
    (tmp_path / "inbox").mkdir()
    roles = (f"{name},{'object' if name == '13' else 'reference'}\n" for name in PLACES)
    (tmp_path / "points.csv").write_text("point,role\n" + "".join(roles))
    (tmp_path / "site.toml").write_text("[precision]\n" + "\n".join(PRECISION))
    for month, name in enumerate(["gsi", "sdr33", "m5", "rw5", "jobxml"], start=1):
        survey = simulated(seed=month, moved=(0, 0, -0.012 * (month > 3)))
        (tmp_path / f"inbox/2025-0{month}-01.txt").write_bytes(WRITERS[name](survey))
    deform.run(tmp_path)
    points = deform.table(tmp_path, "points", by="point")
    assert [name for name, row in points.items() if row["verdict"] != "stable"] == [
        "13"
    ]
    assert points["13"]["d_height_mm"] == pytest.approx(-12, abs=1.5)


def corrections(result):
    rows = [
        row for row in result.json["observations"] if row["type"] == "slope_distance"
    ]
    return np.array([[row["value"], row["correction"]] for row in rows]).T


def test_jobxml_keeps_its_raw_distances_and_adds_its_own_corrections(adjust):
    content = formats.as_jobxml(simulated())
    for settings in ([], ["corrections.weather=readings"]):
        raw, added = corrections(adjust(content, *settings))
        assert added == pytest.approx(1e3 * PRISM + raw * PPM / 1e3)
    for result in (
        adjust(content, "corrections.weather=applied"),
        adjust(content.replace(b"RawDistances>true", b"RawDistances>false")),
    ):
        assert corrections(result)[1] == pytest.approx(1e3 * PRISM)
    # 10 hPa less at a point than in the atmosphere's record are 2.7 ppm more.
    thinner = content.replace(b"</TargetID><Pressure>985", b"</TargetID><Pressure>975")
    raw, added = corrections(adjust(thinner))
    assert (added - 1e3 * PRISM) / raw * 1e3 == pytest.approx(PPM + 2.7, abs=0.1)


@pytest.mark.parametrize("name", ["sdr33", "m5", "jobxml"])
def test_a_prisms_constant_is_never_counted_twice(adjust, name):
    content = WRITERS[name](simulated())
    same = adjust(content, f"corrections.prism_constant_mm={1e3 * PRISM}")
    assert figure(same) == pytest.approx(figure(adjust(content)), abs=1e-9)
    other = adjust(content, f"corrections.prism_constant_mm={1e3 * PRISM + 2}")
    assert corrections(other)[1] - corrections(same)[1] == pytest.approx(2)
    assert "takes the place of the file's -34.4 mm" in other.err


def test_weather_that_the_instrument_applied_is_not_applied_again(
    adjust, deform, tmp_path
):
    content = formats.as_m5(simulated())
    assert not corrections(adjust(content, "corrections.weather=readings"))[1].any()

    # The site's own sensor says that it was 10 degrees warmer than was typed in.
    (tmp_path / "air.csv").write_text("time,temperature,pressure\n2025-03-14,31,985\n")
    (tmp_path / "site.toml").write_text('[corrections]\nweather = "air.csv"\n')
    (tmp_path / "2025-03-14.dat").write_bytes(content)
    result = deform(
        "adjust", tmp_path / "2025-03-14.dat", "--config", tmp_path, "--json"
    )
    raw, added = corrections(result)
    assert added / raw * 1e3 == pytest.approx(9.3, abs=0.3)
