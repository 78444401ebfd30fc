import doctest

import pytest

from deformtasks.units import FALLBACKS
from tools.reference_pages import PAGES


@pytest.mark.parametrize("path", PAGES)
def test_the_reference_pages_are_current(path, pytestconfig):
    assert (pytestconfig.rootpath / path).read_text(
        encoding="utf-8"
    ).splitlines() == PAGES[path](), "run `make docs`"


def test_the_library_example_runs_as_printed(pytestconfig):
    result = doctest.testfile(
        str(pytestconfig.rootpath / "docs/library.md"),
        module_relative=False,
        encoding="utf-8",
    )
    assert (result.failed, result.attempted > 5) == (0, True)


def test_every_fallback_precision_is_documented(pytestconfig):
    rows = (
        (pytestconfig.rootpath / "docs/formats.md")
        .read_text(encoding="utf-8")
        .splitlines()
    )
    for name, precision in FALLBACKS.items():
        assert any(
            row.startswith(f"| `{name}`") and f"`{precision}`" in row for row in rows
        )


def test_the_readme_shows_real_output(deform, dam, pytestconfig):
    shown = (
        (pytestconfig.rootpath / "README.md")
        .read_text(encoding="utf-8")
        .split("```text\n")[1]
        .split("```")[0]
    )
    assert shown in deform.run(dam).out
