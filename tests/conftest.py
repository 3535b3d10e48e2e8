"""Fixtures that every part of the suite may use."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

# The suite runs a worker on each core, so BLAS threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from arraycal.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    help_ = "rewrite the output and the pictures that the manual shows"
    parser.addoption("--refresh-pages", action="store_true", help=help_)


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run `arraycal` in this process, in an empty folder: `cli("solve", path, "--json")`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def no_report(monkeypatch):
    """Reports are slow to draw, so a test that does not read one gets an empty page."""
    monkeypatch.setattr("arraycal._report.page.render_report", lambda *_, **__: "")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other people's measurements, which is kept beside the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data in ../shared/data is not here")
    return folder
