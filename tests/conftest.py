import io
import json
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from deformflows.cli import main
from examples import run_example
from gauges import Gauges
from monthly import Site
from studs import Studs

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")
threadpool_limits(1)


def pytest_collection_modifyitems(items):
    """A test that runs commands is too slow for `make check`."""
    for item in items:
        if {"deform", "command"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


class Deform:
    """The command line, called in this process."""

    def __call__(self, *arguments):
        out, err = (
            io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True),
            io.StringIO(),
        )
        with redirect_stdout(out), redirect_stderr(err):
            status = main([str(argument) for argument in arguments])
        assert "unexpected" not in err.getvalue(), err.getvalue()
        return Result(status, out.buffer.getvalue().decode(), err.getvalue())

    def run(self, site, *arguments, status=0):
        result = self("run", site, "--direct", *arguments)
        assert result.status == status, result.err
        return result

    def table(self, site, name, *arguments, by=None):
        rows = self("table", site, name, "--format", "json", *arguments).json
        return {row[by]: row for row in rows} if by else rows

    def tables(self, site, *arguments):
        """The computed tables. The record also depends on the runs that were made."""
        from deformtasks.tables.schemas import RECORD, TABLES

        names = [name for name in TABLES if name not in RECORD]
        return {name: self.table(site, name, *arguments) for name in names}

    def report(self, site, *arguments):
        """A PDF's text on one line, and its pages."""
        import pypdf

        path = site / "report.pdf"
        result = self("report", site, "--to", path, *arguments)
        assert result.status == 0, result.err
        pages = pypdf.PdfReader(io.BytesIO(path.read_bytes())).pages
        return " ".join(" ".join(p.extract_text() for p in pages).split()), pages


@pytest.fixture
def deform():
    return Deform()


@pytest.fixture
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party surveys in ../shared/data are not here")
    return folder


@pytest.fixture(scope="session")
def results_of_the_dam(tmp_path_factory):
    folder = tmp_path_factory.mktemp("computed") / "dam"
    assert Deform()("init", folder, "--example", "dam").status == 0
    Deform().run(folder)
    return folder / "output/store"


@pytest.fixture
def dam(tmp_path, deform, request):
    """The bundled dam: 10 epochs. C4 to C6 creep, and R4 steps in 2023-10-15.

    Nothing is published. In a test that is marked `precomputed`, the store has the
    results of the default settings, as if a run had been killed at its very end.
    """
    assert deform("init", tmp_path / "dam", "--example", "dam").status == 0
    if request.node.get_closest_marker("precomputed"):
        results = request.getfixturevalue("results_of_the_dam")
        shutil.copytree(results, tmp_path / "dam/output/store")
    return tmp_path / "dam"


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """Gives a bundled site with awkward names. It is run once, and must not change."""
    return cache(
        lambda name: run_example(Deform(), tmp_path_factory.mktemp(name), name)
    )


@pytest.fixture
def site(tmp_path, deform):
    return Site(tmp_path, deform)


@pytest.fixture
def gauges(tmp_path, deform):
    return Gauges(tmp_path / "gauges", deform)


@pytest.fixture
def command(monkeypatch):
    """The command line, for a process of its own."""
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.delenv("DEFORM_DEBUG", raising=False)
    return [sys.executable, "-m", "deformflows"]


@pytest.fixture
def studs(tmp_path, deform):
    return Studs(tmp_path, deform)
