"""Movement along and across each point's own axis, and a track's cant and twist."""

import numpy as np
import pandas as pd
import pytest

from deformcore.series.derived.figure import Figure
from deformcore.series.derived.track import FORMULAS

ACROSS = """
[[limits]]
points = ["P1", "P2", "P3"]
quantity = "across"
sign = "positive"
alarm = 10
"""
TRACK = """
[precision]
coordinates = "0.1 mm"
[[derived]]
name = "Up line"
kind = "track"
left = ["L0", "L1", "L2", "L3"]
right = ["R0", "R1", "R2", "R3"]
base_m = 3.0
[[limits]]
derived = "Up line"
quantity = "twist"
alarm = 4
"""


def give_axes(site, **degrees):
    points = pd.read_csv(site.folder / "points.csv")
    points["axis_deg"] = points["point"].map(degrees)
    points.to_csv(site.folder / "points.csv", index=False)


def test_each_point_is_held_against_its_own_axis(site):
    give_axes(site, P1=90, P2=0)
    site.configure(ACROSS)
    site.survey(2)
    site.survey(2, P1=(0, -20, 0), P2=(0, -20, 0))
    assert site.alarms("limit") == [("P1", "limit", "alarm", "confirmed")]
    assert "P3: the points file gives no axis_deg" in site.result.out
    first, second, third = (site.points[name] for name in ("P1", "P2", "P3"))
    assert first["d_across_mm"] == pytest.approx(-first["d_north_mm"])
    assert first["d_along_mm"] == pytest.approx(first["d_east_mm"])
    assert second["d_along_mm"] == pytest.approx(second["d_north_mm"])
    assert second["d_across_mm"] == pytest.approx(second["d_east_mm"])
    assert third["d_across_mm"] is None
    rows = [r for r in site.deform.table(site.folder, "series") if r["point"] == "P1"]
    assert rows[-1]["d_across_mm"] == first["d_across_mm"]
    whole, _ = site.deform.report(site.folder)
    assert f"{first['d_across_mm']:.1f} mm across to the right" in whole
    period, _ = site.deform.report(site.folder, "--since", "2020-03-01")
    assert f"across: {first['d_across_mm']:.2f} of 10" in period
    assert f"{second['d_along_mm']:z.2f} {second['d_across_mm']:z.2f}" in period


def test_a_changed_axis_adjusts_no_epoch_again(site):
    give_axes(site, P1=90)
    site.survey(2)
    site.alarms()
    before = site.points["P1"]["d_along_mm"]
    give_axes(site, P1=270)
    site.alarms()
    assert site.points["P1"]["d_along_mm"] == pytest.approx(-before)
    assert site.deform("runs", site.folder, "--json").json[-1]["adjusted"] == 0


def test_an_axis_in_another_unit_is_refused(site):
    give_axes(site, P1=399)
    site.survey()
    assert "axis_deg 399.0 is over 360" in site.deform.run(site.folder, status=2).err


@pytest.mark.parametrize("seed", range(5))
def test_the_twist_is_the_largest_over_every_place_of_its_base(seed):
    random = np.random.default_rng(seed)
    chainage = np.append(0, np.cumsum(random.uniform(0.6, 5, 7)))
    place = np.array([(x, side, 0) for side in (0.75, -0.75) for x in chainage])
    moved = np.zeros((16, 3))
    moved[:, 2] = random.normal(0, 3, 16)
    found = FORMULAS[0].read(Figure(place, moved, (2,), np.eye(48), base=3.0))
    cant = moved[:8, 2] - moved[8:, 2]
    starts = np.linspace(0, chainage[-1] - 3, 100_001)
    twist = np.interp(starts + 3, chainage, cant) - np.interp(starts, chainage, cant)
    assert found["cant"].value == pytest.approx(cant[np.abs(cant).argmax()])
    assert found["twist"].value == pytest.approx(
        twist[np.abs(twist).argmax()], abs=0.01
    )


def test_a_track_with_a_missed_prism_still_raises_its_alarm(deform, tmp_path):
    (tmp_path / "inbox").mkdir()
    (tmp_path / "site.toml").write_text(TRACK)
    for day, (sunk, missed) in enumerate([(0, ""), (1, ""), (6, "R3")], start=1):
        lines = [
            f"{rail}{n},{3 * n},{side},{10 - sunk / 1e3 * (f'{rail}{n}' == 'L1')}\n"
            for rail, side in (("L", 1.5), ("R", 0))
            for n in range(4)
            if f"{rail}{n}" != missed
        ]
        path = tmp_path / f"inbox/2025-03-0{day}.csv"
        path.write_text("point,east,north,height\n" + "".join(lines))
    roles = "".join(f"{rail}{n},object\n" for rail in "LR" for n in range(4))
    (tmp_path / "points.csv").write_text(f"point,role\n{roles}")
    assert "Past an alarm limit: Up line." in deform.run(tmp_path).out
    cant, twist = deform.table(tmp_path, "derived")[-2:]
    assert cant["value"] == pytest.approx(-6)
    assert abs(twist["value"]) == pytest.approx(6)
    assert twist["missing"] == ["R3"]
    (tmp_path / "site.toml").write_text(TRACK.replace("base_m = 3.0", "base_m = 6.0"))
    deform.run(tmp_path)
    assert "derived:" in deform("diff", tmp_path).out


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"R2", "R3"', '"R2"', "need as many points"),
        ("base_m = 3.0", "", "a track needs the lists left and right, and base_m"),
        ('"track"', '"tilt"', 'belong to kind = "track"'),
        ('"R3"', '"L3"', "a point is named twice"),
    ],
)
def test_a_track_that_could_not_work_is_refused(deform, tmp_path, old, new, cause):
    (tmp_path / "site.toml").write_text(TRACK.replace(old, new))
    assert cause in deform.run(tmp_path, status=2).err
