"""Calibrating through a board that speaks text: the simulated one, and the example sketch."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from arraycal import InputError, LinkError, calibrate, make_plan
from arraycal._sources.text.board import open_board
from arraycal_hil import ArraySettings, World
from support import uno
from support.equipment import BEAM, HOLDS_OLD_BEAM, at_reading, interrupt, loss_db, text_bench

EXAMPLE = Path(__file__).parents[4] / "examples" / "arduino"
NOT_BACK = "could not be put back"
needs_a_pty = pytest.mark.skipif(sys.platform == "win32", reason="there are no pseudo-terminals")


@pytest.fixture
def bench(tmp_path):
    with text_bench(tmp_path) as bench:
        yield bench


def failure(bench, **options):
    with pytest.raises(LinkError) as caught:
        calibrate(bench.file, **options)
    return str(caught.value)


def test_the_beam_is_read_from_the_board_and_put_back(bench):
    assert calibrate(bench.file).healthy
    assert bench.world.states.tolist() == BEAM


def test_a_file_that_does_not_give_the_beam_is_warned_of(bench, caplog):
    bench.edit("read_states")
    message = failure(bench, progress=at_reading(5, lambda: bench.board.mishaps.append("ERR")))
    assert "The array holds state 0 in every element" in message
    assert (caplog.text.count("taken to hold state 0"), bench.world.states.any()) == (1, False)


def test_a_sweep_sends_only_the_element_that_moves(bench):
    calibrate(bench.file, method="rev", cophase=False)
    commands = bench.board.commands
    start = commands.index("PH 1 9")
    assert commands[start : start + 6] == [
        "PH 1 9",
        "LATCH",
        "POWER?",
        "PH 1 10",
        "LATCH",
        "POWER?",
    ]


def test_a_taper_is_applied_with_the_boards_trims(tmp_path):
    with text_bench(tmp_path, max_trim=31) as bench:
        result = calibrate(bench.file, taper=[0.5, 1, 1, 0.5], apply=True)
    held = [(element.state, element.trim) for element in result.corrections.elements]
    assert held == list(zip(bench.world.states, bench.world.trims, strict=True))
    assert min(bench.world.trims[[0, 3]]) > max(bench.world.trims[1:3])


def test_a_board_that_cannot_be_asked_is_told_to_keep_its_new_beam(bench, caplog):
    bench.edit("read_states", "reply", beam=BEAM, ignore='["OK"]')
    calibrate(bench.file, apply=True)
    assert loss_db(bench.world) < 0.1
    assert f"beam = {bench.world.states.tolist()}" in caplog.text


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        ("ERR busy", "replied 'ERR busy' to 'POWER?'"),
        ("", "did not reply to 'POWER?'"),
        ("READY\r\n-50", "replied 'READY' to 'POWER?'"),
        ("-50\r\nREADY", "sent 'READY' unasked, after 'POWER?'"),
    ],
)
def test_a_wrong_or_missing_reply_stops_the_run_and_the_beam_returns(bench, mishap, cause):
    bench.edit(timeout_s=0.5)
    message = failure(bench, progress=at_reading(5, lambda: bench.board.mishaps.append(mishap)))
    assert cause in message
    assert HOLDS_OLD_BEAM in message
    assert bench.world.states.tolist() == BEAM


def test_echoes_and_listed_lines_are_passed_over(bench):
    bench.edit(ignore='["DEBUG*"]')
    bench.board.mishaps.append("BEAM?\r\nDEBUG 1\r\n3 1 4 1")
    assert calibrate(bench.file).healthy


def test_a_board_that_accepts_states_and_does_not_take_them_is_found_out(bench):
    def lose_latches():
        bench.world.board.loses = lambda _: True

    message = failure(bench, progress=at_reading(5, lose_latches))
    assert "does not report the beam that it was sent" in message
    assert NOT_BACK in message


def test_elements_that_are_counted_from_the_wrong_number_are_named_by_the_board(bench):
    bench.edit(first_element=1)
    assert "replied 'ERR range' to 'PH 4 " in failure(bench)


def test_an_unplugged_board_may_hold_anything(bench):
    unplug = at_reading(5, lambda: setattr(bench.board, "is_plugged", False))
    message = failure(bench, progress=unplug)
    assert "link to the board" in message
    assert f"with states {BEAM}, {NOT_BACK}" in message


@needs_a_pty
def test_a_wrong_baud_rate_is_named_before_any_state_is_sent(tmp_path):
    with text_bench(tmp_path, listen="pty") as bench:
        bench.edit(baud=9600, timeout_s=0.5)
        message = failure(bench)
    assert "runs at 9,600 baud" in message
    assert HOLDS_OLD_BEAM in message


def test_ctrl_c_after_the_corrections_went_on_says_so(bench, tmp_path, monkeypatch):
    monkeypatch.setattr("arraycal._report.page.render_report", lambda *_, **__: interrupt())
    with pytest.raises(KeyboardInterrupt) as caught:
        calibrate(bench.file, apply=True, out=tmp_path / "run")
    assert caught.value.__notes__[0] == "The array holds the new beam."
    assert loss_db(bench.world) < 0.1


def test_a_detector_at_its_limit_gives_clipped_readings(bench):
    bench.file.write_text(bench.file.read_text() + "max_value = -42\n")
    with open_board(bench.file, has_meter=False) as board:
        batches = list(board.measure(plan := make_plan("coded", 4, 5)))
    true_dbm = 20 * np.log10(abs(bench.world.tables[range(4), plan.rows()].sum(axis=1)))
    clipped = np.hstack([batch.clipped for batch in batches])
    assert true_dbm[clipped].min() > -43
    assert true_dbm[~clipped].max() < -41


@pytest.mark.parametrize(
    ("removed", "options", "words"),
    [
        (("[detector]", "read"), {}, "nothing reads the power"),
        ((), {"baud": 9600}, "in the board file"),
        ((), {"record": "link.txt"}, "no meaning for a text board"),
        ((), {"store": True}, "nowhere to store"),
    ],
)
def test_what_a_text_board_cannot_do_is_refused(bench, removed, options, words):
    bench.edit(*removed)
    with pytest.raises(InputError, match=words):
        calibrate(bench.file, **options)
    assert not any(command.startswith("PH") for command in bench.board.commands)


def test_sim_serves_a_board_and_a_meter_and_writes_the_file(cli):
    Path("array.toml").write_text("elements = 3")
    command = "-m arraycal sim array.toml --device board.toml --meter-kind nanovna"
    with subprocess.Popen([sys.executable, *command.split()], stdout=subprocess.PIPE) as sim:
        try:
            _, meter = (sim.stdout.readline().decode().strip() for _ in range(2))
            done = cli("calibrate", "--device", "board.toml", "--meter", meter, "--json")
        finally:
            sim.send_signal(signal.SIGTERM)
    assert (done.status, len(done.json["elements"]), sim.returncode) == (0, 3, 0)
    assert "the simulator did not write it" in cli("sim", "--device", "array.toml").err
    assert Path("array.toml").read_text() == "elements = 3"


@needs_a_pty
def test_the_example_sketch_compiles_and_an_array_is_calibrated_through_it(tmp_path):
    program, elf = uno.build(EXAMPLE / "text_board" / "text_board.ino", tmp_path)
    world = World(ArraySettings(elements=8, bits=6, element_power_dbm=-28), seed=1)
    text = (EXAMPLE / "board.toml").read_text().replace("boot_s = 2", "boot_s = 0")
    with uno.running(program, elf, world) as port:
        (file := tmp_path / "board.toml").write_text(text.replace("/dev/ttyACM0", port))
        result = calibrate(file, apply=True)
    assert result.healthy
    assert loss_db(world) < 0.05
    assert [element.correction_state for element in result.elements] == world.states.tolist()
