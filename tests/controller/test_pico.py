"""The example board file and the compiled bundle, on a real MicroPython with a fake `machine`."""

import contextlib
import os
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from arraycal import calibrate, hold_read, hold_start
from arraycal._sources.link import connect
from arraycal._sources.link.selftest import Settings, check, store_baseline
from arraycal._values.plans import make_plan
from arraycal._workflows.firmware.mpremote import ASK_FOR_REPL
from arraycal_hil import ArraySettings, Fault, World
from arraycal_hil._world.parts import PIN
from support.runtimes import require

pytest.importorskip("mpy_cross", reason="needs the micropython extra")
tty = pytest.importorskip("tty", reason="needs pseudo-terminals")

# An AD8318 on a 3.3 V converter: 0 V at +20 dBm, and 25 mV more for each dB less.
AD8318 = {"law": "log", "adc_bits": 16, "full_scale_dbm": 20, "range_db": 132, "falling": True}
BENCH = ArraySettings(chip="adar1000", elements=4, element_power_dbm=-25, detector=AD8318)
TROUBLESOME = [3, 13, 10, 4]  # Ctrl-C, both line ends and Ctrl-D


def wire(world, requests, answers):
    with open(requests, "rb") as source, open(answers, "wb", buffering=0) as sink:
        while size := source.read(1):
            message = source.read(size[0])
            if message[0] == PIN:
                world._send(message)
            else:
                with contextlib.suppress(BrokenPipeError):
                    sink.write(world._ask(message))


@pytest.fixture
def boot(cli):
    """Power the board up, after making `edits` to its board file. Yields its process and port."""
    micropython = require("unix").program
    assert cli("firmware", "--out", ".").status == 0
    fake = Path(__file__).parents[1] / "support" / "fake_pico.py"

    @contextlib.contextmanager
    def start(world, *, jumper=1, edits=()):
        for old, new in edits:
            Path("main.py").write_text(Path("main.py").read_text().replace(old, new, 1))
        (link, port), (requests, tell), (hear, answers) = os.openpty(), os.pipe(), os.pipe()
        tty.setraw(port)
        process = subprocess.Popen(
            [micropython, "-X", "heapsize=192k", fake, "main.py", *map(str, (tell, hear, jumper))],
            stdin=link,
            stdout=link,
            stderr=subprocess.PIPE,
            text=True,
            pass_fds=(tell, hear),
            env={"MICROPYPATH": "lib"},
        )
        for end in (tell, hear):
            os.close(end)
        thread = threading.Thread(target=wire, args=(world, requests, answers))
        thread.start()
        with process:
            try:
                yield process, os.ttyname(port)
            finally:
                process.kill()
                thread.join()
                os.close(link)
                os.close(port)

    return start


def log_of(process):
    return process.communicate(timeout=20)[1].splitlines()


@pytest.mark.parametrize("link", ["usb", "uart"])
def test_the_board_measures_and_applies_its_stored_table_at_boot(boot, link):
    edits = [('LINK = "usb"', f'LINK = "{link}"')]
    plan = make_plan("rev", 4, 7, readings_per_element=8)
    quiet = BENCH.model_copy(update={"element_snr_db": float("inf")})
    with boot(World(quiet), edits=edits) as (process, port), connect(port) as device:
        power_mw = np.concatenate([batch.power_mw for batch in device.measure(plan)])
        device.store_table(TROUBLESOME)
        assert list(device.read_states()) == TROUBLESOME
        process.kill()
        log = log_of(process)
        assert log[:2] == ["kbd_intr -1" if link == "usb" else "uart", "source 0"]
        # One poll serves several requests, so a quick host starts its run before the second feed.
        assert sorted(log[2:4]) == ["fed", "source 1"]
        assert log[4:] == ["source 0"]
    assert 10 * np.log10(power_mw) == pytest.approx(World(quiet).power_dbm(plan.rows()), abs=0.003)

    world = World(BENCH)
    with boot(world) as (_, port), connect(port):
        assert list(world.states) == TROUBLESOME


def test_the_board_keeps_a_baseline_through_a_power_cut_and_finds_a_dead_element(boot):
    with boot(World(BENCH)) as (_, port), connect(port) as device:
        store_baseline(device, Settings())
    world = World(BENCH)
    world.plant(Fault(element=2, kind="dead"))
    with boot(world) as (_, port), connect(port) as device:
        assert [each.status for each in check(device).health.elements] == ["ok", "ok", "dead", "ok"]


def test_the_application_steers_while_the_board_holds(boot):
    edits = [
        ("HOLD = False", "HOLD = True"),
        ("DWELL_MS = 2000", "DWELL_MS = 200"),
        ("[(select, 0)]", "[(select, 0), (select, 1)]"),
        ("[0, 1, 2, 3]", "list(range(8))"),
    ]
    world = World(BENCH.model_copy(update={"elements": 8}))
    with boot(world, edits=edits) as (_, port):
        hold_start(port, baseline=calibrate(port, method="coded"), in_service_db=6)
        Path("ground21").touch()
        with connect(port) as device:
            for _ in range(2000):
                step = np.median(np.diff(device.read_states()) % 128)
                if 4 < step < 124:
                    break
                time.sleep(0.01)
        assert min(abs(step - each) for each in (8, 16, 24, 32, 96, 104, 112, 120)) <= 1
        assert hold_read(port).applied


def test_asking_for_the_repl_puts_the_beam_back_and_stops_the_next_boot_only(boot):
    world = World(BENCH)
    with boot(world) as (process, port), connect(port) as device:
        device.write_states([1, 2, 3, 4])
        device.play(make_plan("coded", 4, 7), dwell_us=1_000_000)
        with open(port, "wb", buffering=0) as raw:
            raw.write(b"\0" + ASK_FOR_REPL)
        assert log_of(process)[-1] == "reset"
    assert list(world.states) == [1, 2, 3, 4]
    with boot(world) as (process, _):
        assert log_of(process) == ["kbd_intr -1", "repl"]
    with boot(world) as (_, port), connect(port) as device:
        assert (device.elements, device.info.identity) == (4, "e661002a")


def test_the_jumper_gives_the_repl_with_no_watchdog(boot):
    with boot(World(BENCH), jumper=0) as (process, _):
        assert log_of(process) == ["kbd_intr -1", "repl"]


def test_a_mistake_in_the_wiring_leaves_its_message_and_no_watchdog(boot):
    with boot(World(BENCH), edits=[("[0, 1, 2, 3]", "[1, 2, 3, 4]")]) as (process, port):
        assert "fed" not in log_of(process)
        with open(port, "rb", buffering=0) as console:
            assert b"ValueError: no channel 4: count from 0 to 3" in console.read(4096)
