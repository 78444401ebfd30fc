"""Instruments' own files, against their own coordinates or a polar computation."""

import gzip
import math
import re
import shutil

import numpy as np
import pytest
from defusedxml import ElementTree
from scipy.spatial.distance import pdist

from formats import earth_axes

AXES = ("east", "north", "height")


@pytest.fixture
def samples(data):
    return data / "formats"


def adjusted(deform, path):
    """With every reading, as the instrument computed its own coordinates."""
    keep_all = "--set", "adjustment.outliers=flag"
    rows = deform("adjust", path, "--json", *keep_all).json["coordinates"]
    return {row["point"]: np.array([row[axis] for axis in AXES], float) for row in rows}


def errors(ours, theirs):
    assert set(theirs) <= set(ours)
    return np.array(
        [np.abs(ours[name] - place).max() for name, place in theirs.items()]
    )


def m5_coordinates(path):
    pattern = r"PI1.{16}(.{12})\|Y +(\S+) m +\|X +(\S+) m +\|Z +(\S+)"
    found = re.findall(pattern, path.read_text("latin-1"))
    return {name.strip(): np.array(place, float) for name, *place in found}


@pytest.mark.parametrize("name", ["180416-1.m5", "180416-2.m5"])
def test_one_m5_set_up_gives_the_instruments_coordinates(deform, samples, name):
    theirs = m5_coordinates(samples / name)
    if name == "180416-2.m5":
        theirs["3"] = np.zeros(3)  # the station, whose name a target has too
    assert len(theirs) > 15
    assert errors(adjusted(deform, samples / name), theirs).max() < 0.0015


def test_an_m5_traverse_with_offsets_gives_the_instruments_coordinates(deform, samples):
    theirs = m5_coordinates(samples / "sample.m5")
    del theirs["51"]  # it too is both a station and one of its targets
    ours = adjusted(deform, samples / "sample.m5")
    # The instrument leaves the traverse's misclosure of 6 cm as it is.
    assert len(theirs) > 270
    assert errors(ours, theirs).max() < 0.06
    first_station = [str(name) for name in range(6139, 6200) if str(name) in theirs]
    figures = [pdist([each[name] for name in first_station]) for each in (ours, theirs)]
    assert figures[0] == pytest.approx(figures[1], abs=0.002)


def sdr_records(path, kind):
    lines = [
        line for line in path.read_text("latin-1").splitlines() if line[:2] == kind
    ]
    return [[line[at : at + 16].strip() for at in range(4, 100, 16)] for line in lines]


@pytest.mark.parametrize("name", ["20151125.sdr", "20151130.sdr"])
def test_sdr_shots_are_where_a_polar_computation_puts_them(deform, samples, name):
    # These headers put east first, and the backsight's azimuth bears that out.
    ((_, east, north, height, instrument, _),) = sdr_records(samples / name, "02")
    ((_, _, azimuth, circle, _, _),) = sdr_records(samples / name, "07")
    theirs = {}
    for _, target, slope, zenith, direction, _ in sdr_records(samples / name, "09")[1:]:
        bearing = math.radians(float(direction) + float(azimuth) - float(circle))
        reach = float(slope) * math.sin(math.radians(float(zenith)))
        rise = float(slope) * math.cos(math.radians(float(zenith))) + float(instrument)
        step = [reach * math.sin(bearing), reach * math.cos(bearing), rise]
        theirs[target.lstrip("0")] = np.array([east, north, height], float) + step
    assert errors(adjusted(deform, samples / name), theirs).max() < 1e-5


def test_an_sdr_network_in_two_faces_meets_its_control(deform, samples):
    ours = adjusted(deform, samples / "20210205-3st.sdr")
    for name, north, east, *_ in sdr_records(samples / "20210205-3st.sdr", "08")[:3]:
        assert ours[name][:2] == pytest.approx([float(east), float(north)], abs=0.01)


def test_an_sdr_file_of_coordinates_is_an_epoch_of_them(deform, samples):
    path = samples / "sokkia_sdr33.tops"
    theirs = {
        name.lstrip("0"): np.array([east, north, height], float)
        for name, north, east, height, *_ in sdr_records(path, "08")
    }
    assert len(theirs) == 12
    assert errors(adjusted(deform, path), theirs).max() < 1e-6


def test_an_rw5_traverse_in_feet_gives_its_stations(deform, samples):
    text = (samples / "Trav_19leg.rw5").read_text("latin-1")
    found = re.findall(r"^OC,OP(\w+),N (\S+?),E (\S+?),EL([\d.]+)", text, re.MULTILINE)
    theirs = {n: np.array([e, x, h], float) * 1200 / 3937 for n, x, e, h in found}
    ours = adjusted(deform, samples / "Trav_19leg.rw5")
    names = list(theirs)
    legs = [np.diff([each[name] for name in names], axis=0) for each in (ours, theirs)]
    lengths = [np.hypot(*each[:, :2].T) for each in legs]
    assert len(names) == 19
    assert lengths[0] == pytest.approx(lengths[1], abs=0.002)
    # The field program carries one-way heights, and makes no adjustment.
    assert legs[0][:, 2] == pytest.approx(legs[1][:, 2], abs=0.025)
    plans = (
        {name: place[:2] for name, place in each.items()} for each in (ours, theirs)
    )
    assert errors(*plans).max() < 0.02


def test_a_jobxml_file_of_gnss_points_gives_its_reductions(deform, samples):
    path = samples / "141108-KIERZKOWO.jxl.gz"
    points = ElementTree.fromstring(gzip.decompress(path.read_bytes())).find(
        "Reductions"
    )
    theirs = {
        point.findtext("Name"): np.array(
            [point.findtext(f"Grid/{axis}") for axis in ("East", "North", "Elevation")],
            float,
        )
        for point in points
        if point.findtext("SurveyMethod") != "KeyedIn"
    }
    assert len(theirs) == 310
    assert errors(adjusted(deform, path), theirs).max() < 1e-6


def test_jobxml_vectors_with_no_grid_give_the_reductions_places(
    deform, samples, tmp_path
):
    text = gzip.decompress((samples / "141108-KIERZKOWO.jxl.gz").read_bytes()).decode()
    (tmp_path / "job.jxl").write_text(
        re.sub(r"<ComputedGrid>.*?</ComputedGrid>", "", text, flags=re.S)
    )
    ours = adjusted(deform, tmp_path / "job.jxl")
    theirs = {}
    for point in ElementTree.fromstring(text).find("Reductions"):
        if point.findtext("SurveyMethod") in ("NetworkFix", "NetworkFloat"):
            latitude, longitude, height = (
                float(part.text) for part in point.find("WGS84")
            )
            axes, foot = earth_axes(latitude, longitude)
            theirs[point.findtext("Name")] = foot + height * axes[2]
    figures = [pdist([each[name] for name in theirs]) for each in (ours, theirs)]
    assert len(theirs) == 309
    assert figures[0] == pytest.approx(figures[1], abs=0.002)


def test_a_sinex_keeps_its_chords_and_its_variances(deform, samples):
    text = (samples / "STR1AUSPOS.SNX").read_text().split("SOLUTION/ESTIMATE")[1]
    rows = np.array([line.split() for line in text.splitlines() if " STA" in line])
    places, sigmas = (rows[:, column].astype(float).reshape(-1, 3) for column in (8, 9))
    ours = deform("adjust", samples / "STR1AUSPOS.SNX", "--json").json["coordinates"]
    by_name = {row["point"]: row for row in ours}
    ours = [by_name[name] for name in rows[::3, 2]]
    chords = pdist([[row[axis] for axis in AXES] for row in ours])
    assert chords == pytest.approx(pdist(places), abs=1e-6)
    traces = [sum(row[f"sigma_{axis}_mm"] ** 2 for axis in AXES) for row in ours]
    assert traces == pytest.approx(1e6 * (sigmas**2).sum(axis=1), rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "20210205-3st.sdr",
        "sample.m5",
        "Trav_19leg.rw5",
        "141108-KIERZKOWO.jxl.gz",
        "STR1AUSPOS.SNX",
    ],
)
def test_a_site_takes_each_as_one_epoch(deform, samples, tmp_path, name):
    deform("init", tmp_path)
    (tmp_path / "points.csv").unlink(missing_ok=True)
    shutil.copy(samples / name, tmp_path / "inbox")
    deform.run(tmp_path)
    assert [row["status"] for row in deform.table(tmp_path, "epochs")] == ["adjusted"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("group_1_obs.sdr", "Nikon RAW"),
        ("kismaros.nik", "Nikon"),
        ("jkv.gts7", "Topcon GTS-7"),
    ],
)
def test_other_formats_are_named(deform, samples, name, words):
    result = deform("adjust", samples / name)
    assert result.status == 1
    assert words in result.err
    assert "Export SDR33" in result.err
