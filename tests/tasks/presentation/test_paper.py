import hashlib

import pypdf
import pytest

from examples import FORMULA, LONG, MARKUP
from sites import add

pytestmark = pytest.mark.precomputed


def report(deform, site, path, *arguments):
    """The text on one line, and the number of pictures."""
    assert deform("report", site, "--to", path, *arguments).status == 0
    pages = pypdf.PdfReader(path).pages
    text = " ".join(" ".join(page.extract_text() for page in pages).split())
    return text, sum(len(page.images) for page in pages)


def test_the_report_has_all_that_an_owner_needs(deform, example, tmp_path):
    site = example("dam")
    text, pictures = report(deform, site, tmp_path / "x.pdf")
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
    assert pictures == 1 + 4 + 1  # the plan, the moved points, and the chord
    for point in deform.table(site, "points"):
        numbers = "{east:.4f} {north:.4f} {d_east_mm:z.2f} {d_north_mm:z.2f} {verdict}"
        assert numbers.format(**point) in text
    for path in [site / "points.csv", *(site / "inbox").iterdir()]:
        assert hashlib.sha256(path.read_bytes()).hexdigest() in text


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("building", "S5: 4.9 mm down"),
        ("tunnel", "Sections from 2025-06-02 to 2025-06-26"),
        ("excavation", "By extrapolation it fails about 2025-03-12"),
    ],
)
def test_each_kind_of_site_gets_its_report(deform, example, tmp_path, name, words):
    text, _ = report(deform, example(name), tmp_path / "x.pdf")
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
    text, _ = report(deform, dam, dam / "x.pdf")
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
    text, _ = report(deform, dam, dam / "x.pdf")
    finding = text[: text.index("Signature of")]
    assert "Not yet confirmed by a later epoch: R4" in finding
    assert "Retired, and no longer watched: C5." in finding
    assert finding.count("C5") == 1
