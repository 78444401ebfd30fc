import itertools
import math
from pathlib import Path

import numpy as np
import pyproj
import pytest
from geodepy.survey import first_vel_corrn, first_vel_params

from deformtasks.survey.corrections.air import weather_ppm
from sites import add


def new_site(folder, config, survey, points=None):
    (folder / "inbox").mkdir(parents=True)
    (folder / "site.toml").write_text(config)
    (folder / "inbox/2025-01-01T1200.csv").write_text(survey)
    if points:
        (folder / "points.csv").write_text(points)
    return folder


def adjusted(deform, site, table):
    (path,) = (site / "inbox").iterdir()
    return deform("adjust", path, "--config", site, "--json").json[table]


@pytest.mark.parametrize(
    ("wavelength", "index"), [(658, 1.0002863), (850, 1.000281783), (905, 1.000278)]
)
def test_the_weather_correction_is_geodepys(wavelength, index):
    parameters = first_vel_params(wavelength / 1e3, None, index)
    for air in itertools.product(
        (-20, 1, 12, 25, 45), (700, 1013.25, 1050), (5, 60, 100)
    ):
        theirs = first_vel_corrn(1e6, parameters, *air)
        assert weather_ppm(*air, wavelength, index) == pytest.approx(theirs, abs=0.1)


LEVEL_SIGHTS = (
    "time,station,target,hz [gon],hd,temperature,pressure,humidity\n"
    "2025-01-01 12:00,S,A,0,1000,32,950,40\n"
    "2025-01-01 12:30,S,B,100,1000,32,950,40\n"
)
WARM = first_vel_corrn(1000, first_vel_params(0.658, None, 1.0002863), 32, 950, 40)


def corrections(deform, site):
    rows = adjusted(deform, site, "observations")
    return [row["correction"] / 1e3 for row in rows if row["type"] == "distance"]


def test_the_weather_beside_the_readings_is_applied_or_named(tmp_path, deform):
    site = new_site(tmp_path, "", LEVEL_SIGHTS)
    assert "corrections.weather" in deform("check", site).out
    assert corrections(deform, site) == [0, 0]
    add(site, '[corrections]\nweather = "readings"')
    assert corrections(deform, site) == pytest.approx([WARM] * 2, abs=1e-4)
    applied = deform("check", site, "--set", "corrections.weather=applied")
    assert "corrections.weather" not in applied.out


def test_a_weather_file_is_interpolated_and_its_growth_recomputes_nothing(
    tmp_path, deform
):
    sights = LEVEL_SIGHTS.replace("32,950", "0,1000")
    site = new_site(tmp_path, '[corrections]\nweather = "air.csv"', sights)
    air = "Time;Temp;Pressure;RH\n"
    air += "2025-01-01 11:00;30;950;40\n2025-01-01 13:00;34;950;40\n"
    (site / "air.csv").write_text(air)
    at_noon, later = corrections(deform, site)
    assert at_noon == pytest.approx(WARM, abs=1e-4)
    assert later - at_noon == pytest.approx(0.0009, abs=1e-4)
    deform.run(site)
    (site / "air.csv").write_text(air + "2025-01-01 15:00;30;951;40\n2025-01-01 1")
    assert "Adjusting" not in deform.run(site).err
    (site / "air.csv").write_text(air.replace("01-01", "01-02"))
    assert "within 3 hours" in deform.run(site, status=3).err


def test_a_targets_own_prism_constant_replaces_the_sites(tmp_path, deform):
    points = "point,role,prism_mm\nA,reference,-34.4\nB,reference,\nS,reference,\n"
    config = "[corrections]\nprism_constant_mm = 17.5"
    site = new_site(tmp_path, config, LEVEL_SIGHTS, points)
    assert corrections(deform, site) == pytest.approx([-0.0344, 0.0175])


def test_an_error_free_survey_on_the_sphere_leaves_no_residuals(tmp_path, deform):
    survey = (Path(__file__).parent / "sphere.csv").read_text()
    site = new_site(tmp_path, "[corrections]\ncurvature = true\nrefraction = 0", survey)
    rows = adjusted(deform, site, "observations")
    lengths = [row["residual"] for row in rows if row["type"] == "slope_distance"]
    assert lengths
    assert max(map(abs, lengths)) < 0.1


def on_the_ellipsoid(crs, corner):
    """Five points in a grid, and the exact sights between them."""
    offsets = {
        "R1": (0, 0, 400),
        "R2": (900, 100, 650),
        "R3": (700, 800, 420),
        "R4": (-100, 600, 500),
        "P": (350, 420, 560),
    }
    places = {name: np.add((*corner, 0), at) for name, at in offsets.items()}
    system = pyproj.CRS(crs)
    shape = system.get_geod()
    cartesian = pyproj.Transformer.from_pipeline(
        f"+proj=cart +a={shape.a} +b={shape.b}"
    )
    geodetic = {
        name: (*pyproj.Proj(system)(east, north, inverse=True), height)
        for name, (east, north, height) in places.items()
    }
    lines = ["station,target,hz [gon],v [gon],sd"]
    for station, target in itertools.permutations(places, 2):
        start, end = (
            np.array(cartesian.transform(*geodetic[n])) for n in (station, target)
        )
        longitude, latitude, height = geodetic[station]
        up = cartesian.transform(longitude, latitude, height + 1) - start
        length = np.linalg.norm(end - start)
        zenith = math.acos(up @ (end - start) / length) * 200 / math.pi
        azimuth = shape.inv(longitude, latitude, *geodetic[target][:2])[0] / 0.9 % 400
        lines.append(f"{station},{target},{azimuth:.7f},{zenith:.7f},{length:.6f}")
    points = ["point,east,north,height,role"] + [
        f"{name},{east},{north},{height},{'object' if name == 'P' else 'reference'}"
        for name, (east, north, height) in places.items()
    ]
    return places["P"], "\n".join(lines) + "\n", "\n".join(points) + "\n"


FIXED = """
[adjustment]
datum = "fixed"
variance_components = false
[corrections]
curvature = true
refraction = 0
"""


@pytest.mark.parametrize(
    ("crs", "corner"),
    [
        ("EPSG:32633", (500_000, 5_500_000)),
        ("EPSG:32633", (760_000, 4_000_000)),
        ("EPSG:2154", (900_000, 6_300_000)),
        ("EPSG:31467", (3_560_000, 5_900_000)),
    ],
)
def test_a_fixed_datum_in_a_grid_agrees_with_pyproj(tmp_path, deform, crs, corner):
    truth, survey, points = on_the_ellipsoid(crs, corner)
    site = new_site(tmp_path, f'crs = "{crs}"\n{FIXED}', survey, points)
    (point,) = [r for r in adjusted(deform, site, "coordinates") if r["point"] == "P"]
    place = [point[axis] for axis in ("east", "north", "height")]
    assert place == pytest.approx(truth, abs=2e-4)
    for row in adjusted(deform, site, "observations"):
        if row["type"] == "slope_distance":
            assert abs(row["residual"]) / 1e3 < 1e-6 * row["value"]


def test_grid_coordinates_without_crs_have_their_scale_named(tmp_path, deform):
    _, survey, points = on_the_ellipsoid("EPSG:32633", (500_000, 5_500_000))
    said = deform("check", new_site(tmp_path, FIXED, survey, points)).out
    assert "480 ppm longer" in said
    assert "set crs" in said


@pytest.mark.parametrize(
    "crs", ["EPSG:4326", "EPSG:2263", "EPSG:22700", "EPSG:32600", "nonsense"]
)
def test_a_crs_that_is_no_metric_grid_is_refused(tmp_path, deform, crs):
    result = deform("check", new_site(tmp_path, f'crs = "{crs}"', LEVEL_SIGHTS))
    assert result.status == 2
    assert "crs: " in result.err


def test_an_excluded_face_is_left_out_and_an_idle_exclusion_is_named(tmp_path, deform):
    book = "station,target,hz [gon],hd\nS,A,0,100\nS,A,200,100.002\nS,B,100,50\n"
    site = new_site(tmp_path, "", book)
    for line in (3, 9):
        add(site, f'[[exclude]]\nfile = "2025*"\nline = {line}\nreason = "wet prism"')
    assert "line = 9 matches no reading" in deform.run(site).err
    rows = deform.table(site, "observations")
    distances = [(r["value"], r["used"]) for r in rows if r["type"] == "distance"]
    assert distances == [(100, True), (100.002, False), (50, True)]
    assert "line = 9 matches no reading" in deform("check", site).out
