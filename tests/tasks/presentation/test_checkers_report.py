"""The reports on one epoch and on one pair.

The expected values were computed independently, from Savšek-Safić and others (2006) and
from the Gorica dam's surveys.
"""

import shutil

import numpy as np
import pytest
from scipy import stats

from examples import FOREIGN, MARKUP

PAIR = "--pair", "epoch-0", "epoch-1"


def copied(deform, source, folder):
    shutil.copytree(source, folder / "site", copy_function=shutil.copyfile)
    (folder / "site").chmod(0o755)
    deform.run(folder / "site")
    return folder / "site"


def test_the_report_on_savseks_pair_has_the_papers_steps(deform, data, tmp_path):
    text, _ = deform.report(copied(deform, data / "papers/savsek", tmp_path), *PAIR)
    for words in (
        "28 28.0085",
        "28 32.1876",
        "s² = 1.07493",
        "Global congruence 72.863 1.964 11, 56",
        "2, 3, 4, 5, 6 1, 7 2.876 2.178 7, 56 failed",
        "3, 4, 5, 6 1, 2, 7 0.698 2.380 5, 56 passed: the datum",
        "significant displacement: 1, 2, 7.",
        "1 1 -19.587 -35.583",
        "2 2 -12.533 9.708",
        "7 7 25.725 43.147",
        "1 42.494 2.957 14.370",
        "103.77 3.162 2, 56",
        "7 48.585 1.980 24.540",
    ):
        assert words in text


def test_the_report_on_the_gorica_dam_has_its_values(deform, data, tmp_path):
    text, _ = deform.report(copied(deform, data / "gorica-dam", tmp_path), *PAIR)
    for words in (
        "4 28 0.28866",
        "4 25 2.87487 0.114995",
        "Homogeneity 11.15",
        "Global congruence 91.06",
        "1.689 28, 53",
        "1, 2, 3, 4, 5 none 170.98",
        "1, 2, 3, 4 5 7.531 2.546 4, 53 failed",
        "1, 2, 3 4, 5 2.932 3.172 2, 53 passed: the datum",
        "4 4 -0.141 -2.605",
        "5 5 11.209 -2.396",
        "12 12 -1.956 -2.589",
        "displacement: 4, 5, 6, 7, 10, 11, 12, 13, 14, 15, 16.",
    ):
        assert words in text


@pytest.mark.parametrize("name", ["dam", "building", "tunnel"])
def test_a_pairs_report_has_the_published_values(deform, example, name):
    site = example(name)
    pair = deform.table(site, "pairs")[-2]
    text, pages = deform.report(site, "--pair", pair["epoch_b"], pair["epoch_a"])
    assert "{global_critical:.3f} {global_rank}, {dof}".format(**pair) in text
    for row in deform.table(site, "displacements"):
        if (row["epoch_a"], row["epoch_b"]) == (pair["epoch_a"], pair["epoch_b"]):
            assert "{mdd_min_mm:.2f} {mdd_max_mm:.2f}".format(**row) in text
            assert f"{row['ratio']:.3f} {row['ratio_critical']:.3f}" in text
    assert sum(len(page.images) for page in pages) == 1 + (name == "tunnel")
    assert MARKUP.split()[0] in text


def test_a_pair_that_the_run_did_not_compare_can_be_reported(site):
    site.survey(2)
    site.survey(P1=(0, 0, -20))
    site.alarms()
    text, _ = site.deform.report(site.folder, "--pair", "2020-01-01", "2020-03-01")
    assert "The epochs are not congruent" in text


def test_an_epochs_report_has_every_observation_with_its_test(deform, example):
    site = example("dam")
    text, _ = deform.report(site, "--epoch", "2022-10-15")
    rows = [r for r in deform.table(site, "observations") if r["epoch"] == "2022-10-15"]
    for row in rows:
        assert "{statistic:.2f} {critical:.2f} {dof}".format(**row) in text
        assert (row["statistic"] > row["critical"]) == row["outlier"]
    assert text.count(" rejected") == 2  # one observation, and the note on the test
    assert "Variance components" in text
    assert FOREIGN.split()[0] in text


def test_the_critical_value_of_an_observation_is_popes(deform, example):
    site = example("building")
    epoch = deform.table(site, "epochs")[0]
    row = deform.table(site, "observations")[0]
    dof, level = epoch["dof"], 0.01 / epoch["observations"]
    # Pope's τ²/f follows a beta distribution.
    expected = np.sqrt(dof * stats.beta.isf(level, 0.5, (dof - 1) / 2))
    assert row["dof"] == dof
    assert row["critical"] == pytest.approx(expected)


def test_an_epoch_that_is_not_there_or_not_adjusted_is_named(studs):
    studs.level(0, 0, 0).run().do("veto", "--epoch", "2025-03-02")
    site, to = studs.run().folder, ("--to", studs.folder / "x.pdf")
    assert "no epoch 'x'" in studs.deform("report", site, "--epoch", "x", *to).err
    pair = studs.deform("report", site, "--pair", "2025-03-01", "2025-03-02", *to)
    assert "has the status excluded" in pair.err
    assert "is not adjusted" in studs.deform.report(site, "--epoch", "2025-03-02")[0]
