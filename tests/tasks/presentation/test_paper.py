import hashlib

import numpy as np
import pytest
from matplotlib.text import Text

from deformtasks.presentation.paper.figures import new_figure
from deformtasks.presentation.paper.labels import write_labels
from examples import FORMULA, LONG, MARKUP
from sites import add

pytestmark = pytest.mark.precomputed


def test_the_report_has_all_that_an_owner_needs(deform, example):
    site = example("dam")
    text, pages = deform.report(site)
    for words in (
        "Client Water & <Power>",
        "Signature of The survey office",
        "State: alarm.",
        "C5 has moved farthest: 9.9 mm (0.2 mm east, 9.9 mm south).",
        f"Of the reference points, these moved: {MARKUP}.",
        "as a free network",
        "direction 1 arcsec; distance 0.8 mm",
        "Datum: verified",
        "2022-10-15.csv, line 43 Rejected as an outlier",
        *(FORMULA, LONG, "Pilíř"),
    ):
        assert words in text
    assert f"page 2 of {len(pages)}" in text
    pictures = sum(len(page.images) for page in pages)
    assert pictures == 1 + 4 + 1  # the plan, the moved points, and the chord
    for point in deform.table(site, "points"):
        numbers = (
            "{east:.4f} {north:.4f} {d_east_mm:z.2f} ± {sigma_east_mm:.2f} "
            "{d_north_mm:z.2f} ± {sigma_north_mm:.2f} {verdict}"
        )
        assert numbers.format(**point) in text
    for path in [site / "points.csv", *(site / "inbox").iterdir()]:
        assert hashlib.sha256(path.read_bytes()).hexdigest() in text


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("building", "S5: 4.9 mm down"),
        ("tunnel", "Sections up to 2025-06-26"),
        ("excavation", "By extrapolation it fails about 2025-03-12"),
    ],
)
def test_each_kind_of_site_gets_its_report(deform, example, name, words):
    text, _ = deform.report(example(name))
    assert words in text
    for point in deform.table(example(name), "points"):
        assert (f"{point['point']}: {point['d_mm']:.1f} mm" in text) == (
            point["verdict"] == "moved"
        )


def test_what_was_left_out_is_said_first_and_with_its_reason(deform, dam):
    (dam / "inbox/2026-04-15.csv").write_text(
        "type,from,to,value\ndistance,R1,R2,far\n"
    )
    add(dam, '[[exclude]]\nepoch = "2021-10-15"\nreason = "Fog all day"\n')
    deform.run(dam, status=3)
    text, _ = deform.report(dam)
    assert text.index("2026-04-15.csv") < text.index("Past an alarm limit")
    listed = text[text.index("Rejected and excluded") :]
    assert "2021-10-15 excluded" in listed
    assert "Fog all day" in listed
    assert "2026-04-15.csv rejected" in listed
    assert "'far'" in listed


def test_the_finding_says_what_is_retired_or_not_yet_confirmed(deform, dam):
    for path in sorted((dam / "inbox").iterdir())[6:]:
        path.unlink()
    last = dam / "inbox/2023-10-15.csv"
    last.write_text(
        "".join(x for x in last.read_text().splitlines(True) if "C5" not in x)
    )
    add(dam, '[[retired]]\npoint = "C5"\nepoch = "2023-10-15"\nreason = "Demolished"\n')
    deform.run(dam)
    text, _ = deform.report(dam)
    finding = text[: text.index("Signature of")]
    assert "Not yet confirmed by a later epoch: R4" in finding
    assert "Retired, and no longer watched: C5." in finding
    assert finding.count("C5") == 1


def test_a_point_that_is_missed_is_still_the_one_that_moved_farthest(deform, tmp_path):
    assert deform("init", tmp_path, "--example", "tunnel").status == 0
    last = tmp_path / "inbox/2025-06-26.csv"
    lines = last.read_text().splitlines(keepends=True)
    last.write_text("".join(line for line in lines if ",B2," not in line))
    deform.run(tmp_path)
    text, _ = deform.report(tmp_path)
    assert "B2 has moved farthest: 2.8 mm as of 2025-06-22" in text
    assert "moved, not measured" in text
    for word in ("paths.points", "slope_distance"):
        assert word not in text
    assert text.index("Annex") < text.index("SHA-256")
    pair, _ = deform.report(tmp_path, "--pair", "2025-06-02", "2025-06-26")
    assert "Not in both epochs, and so not compared: B2." in pair


def test_a_point_that_was_added_later_counts_from_its_own_first_epoch(site):
    site.survey(2, without=["P1"])
    site.survey(2)
    site.configure('[[offsets]]\npoint = "P2"\nepoch = "2020-03-01"\nestimate = true')
    site.alarms()
    text, _ = site.deform.report(site.folder)
    assert "are since 2020-01-01, but since 2020-03-01 for P1." in text
    assert "Its offset is estimated from its series." in text


def test_every_name_on_a_crowded_plan_is_by_its_point_or_on_a_line_to_it():
    random = np.random.default_rng(0)
    places = random.uniform(0, 100, (150, 2))
    names = [f"P{number}" for number in range(150)]
    important = np.arange(150) < 12
    figure = new_figure(4.0)
    axes = figure.subplots()
    axes.plot(*places.T, "o")
    figure.draw_without_rendering()
    write_labels(axes, places, places, names, ["stable"] * 150, important)
    figure.draw_without_rendering()
    assert {label.get_text() for label in axes.texts} >= set(names[:12])
    spots = axes.transData.transform(places)
    boxes = [Text.get_window_extent(label) for label in axes.texts]
    for label, box in zip(axes.texts, boxes):
        assert box.count_overlaps(boxes) == 1
        outside = np.maximum(box.min - spots, spots - box.max).clip(0)
        distances = np.hypot(*outside.T)
        assert distances.min() > 0
        own = distances[names.index(label.get_text())]
        assert label.arrow_patch or own < distances.min() + 3
