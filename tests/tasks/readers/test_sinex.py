import numpy as np
import pyproj
import pytest

from deformtasks.errors import InputError
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings
from formats import PLACES, as_sinex, earth_axes, random_covariance

AXES = ("east", "north", "height")
COVARIANCE = random_covariance(len(PLACES))


def site_of(folder, epochs, config="", points=None):
    (folder / "inbox").mkdir()
    (folder / "site.toml").write_text(config)
    if points:
        (folder / "points.csv").write_text(points)
    for day, places in enumerate(epochs, start=73):
        size = 3 * len(places)
        content = as_sinex(places, COVARIANCE[:size, :size], day)
        (folder / f"inbox/solution-{day}.snx").write_bytes(content)
    return folder


def shifted(shift, only=PLACES):
    return {
        n: np.add(place, np.multiply(shift, n in only)) for n, place in PLACES.items()
    }


def test_the_epochs_share_one_plane_though_their_stations_differ(deform, tmp_path):
    far = {"FAR": (3e5, -1e5, -7800)}
    later = {name: PLACES[name] for name in ("12", "13")}
    site = site_of(tmp_path, [dict(list(PLACES.items())[:5]) | far, later | far])
    deform.run(site)
    series = deform.table(site, "series")
    assert len(series) == 9
    assert max(abs(row[f"d_{axis}_mm"]) for row in series for axis in AXES) < 0.01


def test_reference_points_take_the_plates_motion_out(deform, tmp_path):
    drift = shifted((0.03, 0.06, 0))
    moved = drift | {"13": drift["13"] + (0, 0, -0.02)}
    site = site_of(tmp_path, [PLACES, PLACES, moved], points=roles("13"))
    deform.run(site)
    points = deform.table(site, "points", by="point")
    assert [name for name, row in points.items() if row["verdict"] == "moved"] == ["13"]
    assert points["13"]["d_height_mm"] == pytest.approx(-20, abs=0.1)
    assert points["13"]["d_mm"] == pytest.approx(20, abs=0.1)


def test_the_pairs_test_uses_the_covariance_between_stations(deform, tmp_path):
    shift = (0.002, -0.001, 0.003)
    config = "[input]\nlatitude = 49.5\nlongitude = 15.2\n"
    site = site_of(tmp_path, [PLACES, shifted(shift, ["11", "12"])], config)
    deform.run(site)
    change = np.concatenate([np.multiply(shift, n in ("11", "12")) for n in PLACES])
    form = change @ np.linalg.solve(2 * COVARIANCE, change)
    (pair,) = deform.table(site, "pairs")
    assert pair["global_statistic"] == pytest.approx(form / len(change), rel=1e-4)


def test_with_a_grid_the_stations_are_projected(deform, tmp_path):
    site = site_of(tmp_path, [PLACES], 'crs = "EPSG:25833"\n')
    deform.run(site)
    axes, origin = earth_axes(49.5, 15.2)
    to_grid = pyproj.Transformer.from_crs("EPSG:4936", pyproj.CRS("EPSG:25833").to_3d())
    for row in deform.table(site, "coordinates"):
        expected = to_grid.transform(*(origin + PLACES[row["point"]] @ axes))
        assert [row[axis] for axis in AXES] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"%ENDSNX", b"", "does not end in %ENDSNX"),
        (b"2 STAY", b"2 STAX", "second STAX"),
        (b"     1     1  ", b"     1     1 -", "not positive definite"),
        (b"L COVA", b"L SRIF", "none of COVA"),
    ],
)
def test_a_wrong_file_is_refused_at_its_line(old, new, cause):
    content = as_sinex(PLACES, COVARIANCE)
    assert old in content
    with pytest.raises(InputError, match=cause) as error:
        read_survey(content.replace(old, new), InputSettings())
    assert error.value.line


def roles(*objects):
    rows = (f"{n},{'object' if n in objects else 'reference'}\n" for n in PLACES)
    return "point,role\n" + "".join(rows)


def test_the_plane_is_shared_though_the_baseline_is_no_sinex(deform, tmp_path):
    names = list(PLACES)
    far = {"FAR": (3e5, -1e5, -7800), "FARTHER": (3.1e5, -1e5, -8300)}
    west = {name: PLACES[name] for name in names[:3]}
    site = site_of(tmp_path, [west, {names[0]: PLACES[names[0]]} | far])
    rows = "".join(f"{n},{e},{north},{h}\n" for n, (e, north, h) in PLACES.items())
    (site / "inbox/2001-01-01.csv").write_text(f"point,east,north,height\n{rows}")
    deform.run(site)
    places = [
        [row[axis] for axis in AXES]
        for row in deform.table(site, "coordinates")
        if row["point"] == names[0] and row["epoch"] != "2001-01-01"
    ]
    assert places[1] == pytest.approx(places[0], abs=1e-5)


def test_the_first_reference_point_can_be_excluded(deform, tmp_path):
    first = next(iter(PLACES))
    config = f'[[exclude]]\nto = "{first}"\nreason = "antenna changed"\n'
    epochs = [PLACES, shifted((0, 0, 0.05), [first])]
    site = site_of(tmp_path, epochs, config, roles("13"))
    deform.run(site)
    points = deform.table(site, "points", by="point")
    assert first not in {row["point"] for row in deform.table(site, "series")}
    assert points["13"]["d_mm"] < 0.01


def test_an_epochs_file_with_no_reference_point_gives_vectors_too(deform, tmp_path):
    site = site_of(tmp_path, [PLACES, PLACES], points=roles("12", "13"))
    drift = shifted((0.03, 0.06, 0))
    (site / "inbox/solution-74.snx").unlink()
    folder = site / "inbox/2025-03-15"
    folder.mkdir()
    for file, names in (("a", [n for n in PLACES if n != "13"]), ("b", ["12", "13"])):
        size = 3 * len(names)
        content = as_sinex({n: drift[n] for n in names}, COVARIANCE[:size, :size], 74)
        (folder / f"{file}.snx").write_bytes(content)
    deform.run(site)
    series = deform.table(site, "series")
    assert len(series) == 2 * len(PLACES)
    assert max(abs(row[f"d_{axis}_mm"]) for row in series for axis in AXES) < 0.01


def test_an_earlier_file_from_elsewhere_does_not_tilt_the_plane(deform, tmp_path):
    epochs = [PLACES, shifted((0, 0, -0.02), ["13"])]
    site = site_of(tmp_path, epochs, 'baseline = "solution-73"\n', roles("13"))
    stray = as_sinex(PLACES, COVARIANCE, 60, site=(40.0, 0.0))
    (site / "inbox/solution-60.snx").write_bytes(stray)
    deform.run(site)
    point = deform.table(site, "points", by="point")["13"]
    assert point["d_height_mm"] == pytest.approx(-20, abs=0.05)


def test_a_grid_on_another_ellipsoid_is_refused(deform, tmp_path):
    result = deform("check", site_of(tmp_path, [PLACES], 'crs = "EPSG:31469"'))
    assert "on another ellipsoid than GNSS positions are" in result.out


def test_vectors_share_the_centring_of_their_hub(deform, tmp_path):
    """The dense way: each station has the centring, and the datum takes the mean."""
    config = (
        '[precision]\ncentring = "3 mm"\n[input]\nlatitude = 49.5\nlongitude = 15.2'
    )
    site = site_of(tmp_path, [PLACES], config, roles("13"))
    deform.run(site)
    count = len(PLACES)
    covariance = COVARIANCE + np.diag(np.tile([9e-6, 9e-6, 0], count))
    is_object = np.array([name == "13" for name in PLACES])
    east = np.kron(is_object - ~is_object / (count - 1), [1, 0, 0])
    point = deform.table(site, "coordinates", by="point")["13"]
    sigma = np.sqrt(east @ covariance @ east)
    assert point["sigma_east_mm"] == pytest.approx(1e3 * sigma, rel=1e-3)


def test_a_matrix_is_scaled_up_to_the_sigmas_beside_it():
    place = (-4052052.9, 4212835.9, -2545104.2)
    estimates = "".join(
        f" {n} STA{axis} AAAA A 1 25:060:43200 m 2 {value} 0.003\n"
        for n, (axis, value) in enumerate(zip("XYZ", place), 1)
    )
    text = (
        f"%=SNX 2.02\n+SOLUTION/ESTIMATE\n{estimates}-SOLUTION/ESTIMATE\n"
        "+SOLUTION/MATRIX_ESTIMATE L COVA\n 1 1 1e-6\n 2 2 1e-6\n 3 3 1e-6\n"
        "-SOLUTION/MATRIX_ESTIMATE L COVA\n%ENDSNX\n"
    )
    survey = read_survey(text.encode(), InputSettings())
    assert survey.observations["sigma"].tolist() == pytest.approx([0.003] * 3)
    assert "3 times those of its matrix" in survey.notes[0][1]
