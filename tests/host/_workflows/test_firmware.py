"""`arraycal firmware`, with the real mpy-cross and mpremote and a stand-in for the board."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import arraycal
import arraycal_controller
from arraycal._sources.link.ports import SerialPort
from arraycal._workflows.firmware import bundle, mpremote
from support import fake_repl

pytest.importorskip("mpy_cross", reason="needs the micropython extra")
tty = pytest.importorskip("tty", reason="needs pseudo-terminals")

SOURCES = Path(arraycal_controller.__file__).parent


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """Start a board whose flash is the folder `flash`, and return its port."""
    monkeypatch.setattr(mpremote, "_RESTART_S", 0.05)
    (tmp_path / "flash").mkdir()
    # mpremote paces what it sends, so the whole controller would take many seconds.
    for name in ("__init__.py", "drivers/__init__.py", "boards/pico.py"):
        (tmp_path / "small" / name).parent.mkdir(exist_ok=True)
        shutil.copy(SOURCES / name, tmp_path / "small" / name)
    monkeypatch.setattr(bundle, "controller_folder", lambda: tmp_path / "small")
    with contextlib.ExitStack() as stack:

        def start(mpy_version=6):
            board, host = os.openpty()
            tty.setraw(host)
            command = [sys.executable, fake_repl.__file__, str(mpy_version)]
            process = subprocess.Popen(command, stdin=board, stdout=board, cwd=tmp_path / "flash")
            for end in (board, host):
                stack.callback(os.close, end)
            stack.enter_context(process)
            stack.callback(process.kill)
            return os.ttyname(host)

        yield start


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def test_the_bundle_holds_every_module_and_no_stale_one(cli):
    stale = Path("firmware/lib/arraycal_controller/_old.mpy")
    stale.parent.mkdir(parents=True)
    stale.touch()
    sizes = cli("firmware", "--json").json["module_bytes"]
    modules = {path.relative_to(SOURCES).with_suffix(".mpy") for path in SOURCES.rglob("*.py")}
    built = contents(stale.parent)
    assert set(built) == modules - {Path("boards/pico.mpy")}
    assert sizes == {name.as_posix(): len(code) for name, code in built.items()}
    assert all(code.startswith(b"M\x06") for code in built.values())
    assert Path("firmware/main.py").read_text() == (SOURCES / "boards/pico.py").read_text()


def test_an_edited_board_file_is_kept(tmp_path):
    (tmp_path / "main.py").write_text("mine = 1\n")
    made = arraycal.firmware(out=str(tmp_path))
    assert (made.board_file, made.board_file_is_new) == (tmp_path / "main.py", False)
    assert made.board_file.read_text() == "mine = 1\n"
    assert repr(made) == f"<Firmware: {len(contents(made.bundle))} modules in {made.bundle}>"


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "Cannot read"), (b"a = 1\nb = = 2\n", "line 2"), (b"", "empty"), (b"\xb0", "UTF-8")],
)
def test_an_unusable_board_file_is_refused(cli, content, message):
    if content is not None:
        Path("mine.py").write_bytes(content)
    outcome = cli("firmware", "--board", "mine.py")
    assert outcome.status == 2
    assert message in outcome.err
    assert "Traceback" not in outcome.err


def test_a_missing_extra_names_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpy_cross", None)
    outcome = cli("firmware")
    assert outcome.status == 2
    assert '"arraycal[micropython]"`' in outcome.err


def test_a_missing_port_is_one_message(cli, tmp_path):
    outcome = cli("firmware", "--port", tmp_path / "ttyNONE")
    assert outcome.status == 2
    assert "mpremote connect list" in outcome.err


def test_an_update_replaces_the_firmware_and_loses_nothing(cli, plug_in):
    Path("flash/lib/arraycal_controller").mkdir(parents=True)
    Path("flash/lib/arraycal_controller/_core.py").write_text("would shadow the new module")
    Path("flash/main.py").write_text("edited_on_the_board = 1\n")
    Path("flash/arraycal-table0").write_text("a stored table")
    Path("mine.py").write_bytes("mine = 1\r\n".encode("utf-16"))
    report = cli("firmware", "--board", "mine.py", "--port", plug_in(), "--json").json
    assert contents("flash/lib") == contents("firmware/lib")
    assert Path("flash/main.py").read_bytes() == b"mine = 1\n"
    assert Path(report["backup"]).read_text() == "edited_on_the_board = 1\n"
    assert Path("flash/arraycal-table0").read_text() == "a stored table"
    deadline = time.monotonic() + 5  # mpremote does not wait for the reset
    while not Path("flash/was-reset").exists():
        assert time.monotonic() < deadline


def test_the_bare_example_does_not_replace_the_boards_own_file(cli, plug_in):
    Path("flash/main.py").write_text("mine = 1\n")
    assert "Kept the board's own main.py" in cli("firmware", "--port", plug_in()).out
    assert Path("flash/main.py").read_text() == "mine = 1\n"
    assert contents("flash/lib") == contents("firmware/lib")


def test_a_board_that_cannot_load_the_bundle_is_left_alone(cli, plug_in):
    outcome = cli("firmware", "--port", plug_in(mpy_version=5))
    assert outcome.status == 2
    assert "Install MicroPython" in outcome.err
    assert not contents("flash")


def test_a_board_that_another_command_is_using_is_sent_nothing(cli):
    board, host = os.openpty()
    os.set_blocking(board, False)
    with contextlib.closing(SerialPort(os.ttyname(host), 115_200)):
        outcome = cli("firmware", "--port", os.ttyname(host))
        with pytest.raises(BlockingIOError):
            os.read(board, 1)
    os.close(board)
    os.close(host)
    assert (outcome.status, "another program is using it" in outcome.err) == (2, True)


def test_the_port_is_closed_before_the_reset_and_found_again_by_its_number(
    cli, plug_in, monkeypatch
):
    pair, new = os.openpty(), plug_in()
    old, names = os.ttyname(pair[1]), []

    def reset(_):
        SerialPort(old, 115_200).close()  # which it could not, if the command held the lock
        names.append(new)

    def ports():
        return [SimpleNamespace(device=name, serial_number="E661") for name in names[:1] or [old]]

    monkeypatch.setattr(mpremote, "comports", ports)
    monkeypatch.setattr(mpremote, "time", SimpleNamespace(sleep=reset, monotonic=time.monotonic))
    report = cli("firmware", "--port", old, "--json").json
    assert os.read(pair[0], 99) == mpremote.ASK_FOR_REPL
    for end in pair:
        os.close(end)
    assert (report["port"], contents("flash/lib")) == (new, contents("firmware/lib"))
    assert "holds its stored table" in report["warnings"][0]
