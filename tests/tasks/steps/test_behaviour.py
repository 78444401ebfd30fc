"""What returns and what does not, on the simulated reservoir and on a real dam."""

import os
import re

import numpy as np
import pytest

from deformtasks.api import read_table
from tools.make_examples import SEED
from trials import dams
from trials.reservoir import BLOCKS, Reservoir, Scenario


def test_the_reservoirs_drift_is_told_from_its_water_and_its_seasons(example, deform):
    folder = example("reservoir")
    points = deform.table(folder, "points", by="point")
    assert {name for name, row in points.items() if row["verdict"] != "stable"} == {
        "B3",
        "B4",
        "R5",
    }
    behaviour = read_table(folder, "behaviour").query("name in @BLOCKS")
    assert 0.9 <= dams.held(behaviour, BLOCKS, "2020") <= 0.99

    truth = Reservoir(Scenario(SEED))
    for block, rows in behaviour.query("axis == 'across'").groupby("name"):
        drift = truth.drift(block)[truth.survey_days]
        errors = (rows["irreversible"] - (drift - drift[0])) / rows[
            "irreversible_sigma"
        ]
        assert np.sqrt(np.mean(errors[-20:] ** 2)) < 2
        assert rows["observed"].iloc[-1] == pytest.approx(points[block]["d_across_mm"])


def test_the_reports_lead_with_the_irreversible_movement(example, deform):
    folder = example("reservoir")
    across = read_table(folder, "behaviour", axis="across").query("name == 'B3'")[
        "irreversible"
    ]
    whole, _ = deform.report(folder)
    finding = whole.partition("Finding")[2]
    assert finding.index("B3 has the largest irreversible") < finding.index(
        "moved farthest"
    )
    assert f"{across.iloc[-1]:.1f} mm across to the right" in finding
    assert (
        "before 2020-01-01, apart from any drift: a polynomial of degree 4 in" in whole
    )
    year, _ = deform.report(folder, "--since", "2024-01-01", "--until", "2025-01-01")
    assert (
        f"changed by {across.iloc[-1] - across.iloc[-5]:.2f} mm in the period" in year
    )
    assert re.search(r"irreversible parts: PL4 \(.* mm\), PZ2 \(.* m\)", year)


def test_a_points_residual_and_irreversible_limits_pass_over_the_water(site):
    limits = "".join(
        f'[[limits]]\nquantity = "{quantity}"\nof = "height"\n{level} = 8\n'
        for quantity, level in (("residual", "notice"), ("irreversible", "alarm"))
    )
    site.configure('[series]\nconditions = "water.csv"\n' + limits)
    levels = np.random.default_rng(0).uniform(0, 30, 16)
    rows = [f"{site.epoch(number)},{level}\n" for number, level in enumerate(levels)]
    (site.folder / "water.csv").write_text("time,level\n" + "".join(rows))
    for number, level in enumerate(levels):
        site.survey(P1=(0, 0, level), P2=(0, 0, level - 15 * (number >= 14)))
    assert sorted(site.alarms("limit")) == [
        ("P2", "limit", "alarm", "confirmed"),
        ("P2", "limit", "notice", "confirmed"),
    ]
    assert site.points["P2"]["irreversible_height_mm"] == pytest.approx(-15, abs=3)


@pytest.mark.slow
@pytest.mark.skipif(
    "ICOLD" not in os.environ, reason="ICOLD does not name the workbook"
)
def test_icolds_pendulums_are_foretold_and_quiet_and_a_step_is_found(tmp_path):
    dams.write_icold(os.environ["ICOLD"], tmp_path)
    dams.run(tmp_path)
    crest = read_table(tmp_path, "behaviour", since="2008-01-01").query("name == 'CB2'")
    assert np.sqrt(np.mean((crest["observed"] - crest["expected"]) ** 2)) <= 2.1
    assert (read_table(tmp_path, "alarms")["epoch"] >= "2008").sum() <= 4
    dams.write_icold(os.environ["ICOLD"], tmp_path, step_from="2010-06-01")
    dams.run(tmp_path)
    found = read_table(tmp_path, "alarms", point="CB2", kind="moved", state="confirmed")
    assert "2010-06" <= found["epoch"].max() < "2010-09"
