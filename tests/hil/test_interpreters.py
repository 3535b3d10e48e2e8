"""Which MicroPython is found, and what the suite does when there is none."""

import os

import pytest

from arraycal_hil import SimulatorError
from arraycal_hil._runtimes import interpreters
from support.runtimes import require

pytestmark = pytest.mark.skipif(os.name != "posix", reason="MicroPython is not simulated here")


@pytest.fixture
def install(monkeypatch, tmp_path):
    """Leave only the named programs to be found, and the WebAssembly build in ./.tools."""
    build = tmp_path / ".tools/node_modules/@micropython/micropython-webassembly-pyscript"
    build.mkdir(parents=True)
    (build / "micropython.mjs").touch()
    monkeypatch.chdir(tmp_path)

    def only(*programs):
        monkeypatch.setattr("shutil.which", lambda name, path=None: name * (name in programs))
        return build / "micropython.mjs"

    return only


def test_the_unix_build_comes_first_and_the_npm_build_stands_in_for_it(install):
    install("micropython", "node")
    assert interpreters.find_interpreter("micropython") == interpreters.Interpreter("micropython")
    build = install("node")
    assert interpreters.find_interpreter("micropython") == interpreters.Interpreter("node", build)


def test_with_neither_the_message_says_how_to_install_each(install):
    install()
    with pytest.raises(SimulatorError, match=r"pip install.*npm install"):
        interpreters.find_interpreter("micropython")


@pytest.mark.parametrize(
    ("ci", "programs", "runtime", "outcome"),
    [
        ("true", [], "micropython", pytest.fail),
        ("true", [], "unix", pytest.fail),
        ("true", ["micropython"], "wasm", pytest.fail),
        ("true", ["node"], "unix", pytest.skip),
        ("false", [], "micropython", pytest.skip),
    ],
)
def test_in_ci_a_missing_micropython_fails(install, monkeypatch, ci, programs, runtime, outcome):
    install(*programs)
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        require(runtime)
    assert raised.type is outcome.Exception
