"""The host through real sockets and pseudo-terminals, to a controller on each runtime."""

import math
import os
import select
import socket
import threading
import time
from types import SimpleNamespace

import pytest
from serial import serial_for_url
from serial.rfc2217 import PortManager

from arraycal._sources.link import connect
from arraycal._sources.link.ports import SerialPort
from arraycal._values.errors import LinkError
from arraycal._values.plans import make_plan
from arraycal_hil import LinkFaults, simulate
from support.bench import Bench, sums
from support.campaigns import NOISY, seeded_plan, through_a_socket
from support.runtimes import require

PLAN = make_plan("coded", 16, 5, readings_per_element=16)
BEAM = list(range(16))
posix = pytest.mark.skipif(os.name != "posix", reason="there are no pseudo-terminals here")


@pytest.fixture(scope="module")
def clean():
    with Bench().connect() as device:
        return sums(device.measure(PLAN)).tolist()


@pytest.mark.parametrize(
    ("runtime", "listen"),
    [
        ("cpython", "127.0.0.1:0"),
        pytest.param("unix", "pty", marks=posix),
        ("wasm", "127.0.0.1:0"),
    ],
)
def test_every_runtime_gives_the_same_readings_through_a_reset_and_a_power_cut(
    clean, runtime, listen
):
    require(runtime)
    with simulate(runtime=runtime, listen=listen) as array, connect(array.url) as device:
        assert device.info.runtime == ("cpython" if runtime == "cpython" else "micropython")
        array.cut_power(after_bytes=20)
        device.store_table(BEAM)
        first = next(readings := device.measure(PLAN))
        array.reset()
        assert array.world.states.tolist() == BEAM
        assert sums([first, *readings]).tolist() == clean
        assert array.boots == 3


def test_a_noisy_socket_changes_no_reading():
    taken, retries = through_a_socket(0, NOISY)
    with Bench().connect() as device:
        assert taken.tolist() == sums(device.measure(seeded_plan(0))).tolist()
    assert retries


def test_a_plan_repeats_its_noise_until_that_is_redrawn(clean):
    with simulate() as array, connect(array.url) as device:
        assert [sums(device.measure(PLAN)).tolist() for _ in range(2)] == [clean, clean]
        array.redraw_noise()
        assert (sums(device.measure(PLAN)) != clean).mean() > 0.9


@pytest.mark.parametrize("reset_on_open", [False, True])
def test_a_run_goes_on_after_unplugging(clean, reset_on_open):
    link = LinkFaults(reset_on_open=reset_on_open, boot_text="Booting\r\n")
    with simulate(link=link) as array, connect(array.url) as device:
        device.write_states(BEAM)
        first = next(readings := device.measure(PLAN))
        array.unplug(0.1)
        assert sums([first, *readings]).tolist() == clean
        assert array.world.states.tolist() == BEAM
        assert bool(device.restarts) == reset_on_open


def test_a_cable_that_stays_out_ends_in_one_error():
    with simulate() as array, connect(array.url) as device:
        device.session.patience_s = 0.3
        array.unplug(math.inf)
        with pytest.raises(LinkError, match=r"Check (the cable|that the controller is powered)"):
            device.status()


def test_the_heartbeat_keeps_a_row_held_past_the_silence_limit(monkeypatch):
    monkeypatch.setattr("arraycal._sources.link.stepping._HEARTBEAT_S", 0.02)
    monkeypatch.setattr("arraycal._sources.link.session.Session.silence_ms", 1000)
    with simulate() as array, connect(array.url) as device, device.stepping() as step:
        step(BEAM)
        time.sleep(1.2)
        assert array.world.states.tolist() == BEAM


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # pyserial's own, on threads
def test_a_terminal_server_carries_the_link(clean):
    def relay(server, board):
        with server.accept()[0] as host:
            telnet = PortManager(board, SimpleNamespace(write=host.sendall))
            while True:
                if host in select.select([host, board], [], [])[0]:
                    if not (data := host.recv(4096)):
                        return
                    board.write(b"".join(telnet.filter(data)))
                host.sendall(b"".join(telnet.escape(board.read(4096))))

    with (
        simulate() as array,
        socket.create_server(("127.0.0.1", 0)) as server,
        serial_for_url(array.url, timeout=0) as board,
    ):
        thread = threading.Thread(target=relay, args=(server, board), daemon=True)
        thread.start()
        with connect(f"rfc2217://127.0.0.1:{server.getsockname()[1]}") as device:
            assert sums(device.measure(PLAN)).tolist() == clean
        thread.join()


@posix
def test_a_port_in_use_is_named_as_such():
    with simulate(listen="pty") as array, connect(array.url):  # noqa: SIM117
        with pytest.raises(LinkError, match="another program is using it"):
            connect(array.url)


@pytest.mark.parametrize(
    "port", ["no-such-port", "nonsense://x", "socket://127.0.0.1", "replay://x"]
)
def test_a_missing_port_is_one_message(cli, port):
    outcome = cli("status", "--port", port)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "Cannot" in outcome.err


@posix
def test_a_plain_file_is_not_taken_for_a_port(cli, tmp_path):
    (tmp_path / "log.csv").write_text("precious")
    assert "it is not a serial port" in cli("status", "--port", "log.csv").err
    assert (tmp_path / "log.csv").read_text() == "precious"


def test_a_silent_device_and_an_echo_are_each_one_message(cli, monkeypatch):
    monkeypatch.setattr("arraycal._sources.link.session._GREETING_S", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"socket://127.0.0.1:{silent.getsockname()[1]}"
        for port, cause in ((url, "No answer from"), ("loop://", "no controller's answer")):
            outcome = cli("status", "--port", port)
            assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
            assert cause in outcome.err


def test_closing_a_serial_port_leaves_dtr_up():
    termios = pytest.importorskip("termios")
    ours, theirs = os.openpty()
    modes = termios.tcgetattr(theirs)
    modes[2] |= termios.HUPCL
    termios.tcsetattr(theirs, termios.TCSANOW, modes)
    SerialPort(os.ttyname(theirs), 115_200).close()
    assert not termios.tcgetattr(theirs)[2] & termios.HUPCL
    os.close(ours)
    os.close(theirs)
