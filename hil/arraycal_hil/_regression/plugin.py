"""The pytest plugin. It loads in every pytest run, so the simulator is imported only when used."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from arraycal_hil._errors import SimulatorError

if TYPE_CHECKING:
    from arraycal_hil._regression.array import ArrayUnderTest

_SUFFIX = ".arraycal.toml"


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("arraycal", "phased-array regression (arraycal)").addoption
    add("--arraycal-port", metavar="URL", help="Test the real array here. Write it with =.")
    add("--arraycal-baud", metavar="RATE", type=int, default=115_200, help="That port's rate.")
    add(
        "--arraycal-runtime",
        metavar="RUNTIME",
        default="cpython",
        help="What the simulated controller runs on: cpython, micropython, unix or wasm.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "arraycal(settings, seed=0, link=None): the arguments of arraycal_hil.simulate for the "
        "`array` fixture. With faults or a link, the test is skipped on a real port.",
    )
    port = config.getoption("arraycal_port")
    if port == "":  # an unset variable in a job, which must not pass on the simulator
        raise pytest.UsageError("--arraycal-port is empty. Give a port, or leave the option out.")
    if port and (config.getoption("numprocesses", None) or 0) > 1:
        raise pytest.UsageError("A real array takes one host at a time. Leave out -n.")
    # pytest looks for its settings before it knows our options, starting from any path it is given.
    if port in config.invocation_params.args and os.path.exists(port) and not config.inipath:
        advice = f"pytest may have missed its settings file. Write --arraycal-port={port}"
        config.issue_config_time_warning(pytest.PytestConfigWarning(advice), stacklevel=2)


def pytest_report_header(config: pytest.Config) -> str | None:
    port = config.getoption("arraycal_port")
    return f"arraycal: the real array on {port}" if port else None


@pytest.fixture
def array(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator["ArrayUnderTest"]:
    """A phased array: a new simulated one for each test, or the real one on --arraycal-port."""
    from arraycal_hil._regression.array import open_array

    marker = request.node.get_closest_marker("arraycal")
    arguments, keywords = (marker.args, marker.kwargs) if marker else ((), {})
    with _plain_errors(), open_array(request.config, tmp_path, *arguments, **keywords) as opened:
        yield opened


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    is_named = file_path.suffix == ".toml" and parent.session.isinitpath(file_path)
    if file_path.name.lower().endswith(_SUFFIX) or (
        is_named and b"arraycal-scenario" in file_path.read_bytes()
    ):
        return ScenarioFile.from_parent(parent, path=file_path)
    return None


class ScenarioFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        # The file is read by its test, so that a mistake in one does not stop all the others.
        def test(request: pytest.FixtureRequest, tmp_path: Path) -> None:
            from arraycal_hil._regression.run import run_scenario

            with _plain_errors():
                run_scenario(self.path, request, tmp_path)

        name = self.path.stem.removesuffix(".arraycal")
        yield ScenarioTest.from_parent(self, name=name, callobj=test)


class ScenarioTest(pytest.Function):
    """A function, so that a rig's automatic fixtures run around it too."""

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except SimulatorError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
