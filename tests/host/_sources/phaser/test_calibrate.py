"""Calibrating and checking a simulated Phaser, through the real pyadi-iio."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import arraycal
from arraycal._formats.phaser import NAMES, save_phaser_files
from arraycal._sources.phaser.tuning import tuning_of
from arraycal_hil import Fault, simulate_phaser
from support.phasers import apply_files, as_a_script, floats_in, state_of, unevenness
from support.samples import SAMPLES

SHORT = ("--max-readings", 128)


def near(board, **options):
    return arraycal.PhaserSource(board.uri, sdr=board.uri, frequency_hz=board.tone_hz, **options)


def test_one_command_finds_the_tone_and_leaves_an_even_beam(cli, adi, board):
    done = cli("calibrate", "--phaser", board.uri, "--sdr", board.uri, "--apply", "--json")
    assert done.status == 0, done.err
    assert done.json["total_readings"] <= 500
    assert done.json["controller"]["tone_hz"] == pytest.approx(board.tone_hz, abs=3e5)
    rms_deg, rms_db, _ = unevenness(board.excitations())
    assert rms_deg < 1.1
    assert rms_db < 0.3


def test_the_files_form_the_beam_and_the_board_is_put_back(phaser, adi, board):
    with as_a_script(adi, board) as script:
        script.set_beam_phase_diff(40)
        script.set_chan_gain(2, 0)
        script.sdr.sample_rate, script.sdr.rx_lo = 3_000_000, 2_400_000_000
        script.sdr.rx_rf_bandwidth = 2_000_000
    before = state_of(board)
    assert phaser("calibrate", "--out", "run", "--cal-dir", "scripts", *SHORT).status == 0
    assert state_of(board) == before
    assert all(Path("scripts", n).read_bytes() == Path("run", n).read_bytes() for n in NAMES)

    with as_a_script(adi, board) as script:
        apply_files(script, Path("run"))
    assert floats_in(Path("run/hb100_freq_val.pkl")) == [pytest.approx(board.tone_hz, abs=3e5)]
    assert (script.pcal[0], min(script.ccal)) == (0, 0)
    assert 0.9 < max(script.gcal) <= 1
    assert script.ccal[0] - script.ccal[1] == pytest.approx(board.receiver_db, abs=1.5)
    rms_deg, rms_db, loss_db = unevenness(board.excitations())
    assert (rms_deg < 1.1, rms_db < 0.3, loss_db < 0.02) == (True, True, True)


def test_the_oscillator_never_moves_while_the_pluto_can_transmit(adi, board):
    oscillator = ("iio:device2", "OUTPUT altvoltage0", "frequency")
    gains = [("iio:device5", f"OUTPUT voltage{n}", "hardwaregain") for n in (0, 1)]
    tones = {key: value for key, value in board.attributes.items() if key[0] == "iio:device7"}
    first, seen = board.attributes[oscillator], set()

    def watch():
        assert tones.items() <= board.attributes.items()
        if board.attributes[oscillator] != first:
            seen.update(board.attributes[key] for key in gains)

    board.on_request = watch
    arraycal.calibrate(near(board), max_trim=0)
    assert seen == {"-89.000000 dB"}
    assert {board.attributes[key] for key in gains} == {"-10.000000 dB"}


def test_a_tone_that_wanders_by_megahertz_is_followed(adi, board):
    def progress(*_):
        board.tone_hz += 60e3

    start_hz = board.tone_hz
    assert arraycal.calibrate(near(board), apply=True, max_trim=0, progress=progress).healthy
    assert board.tone_hz - start_hz > 4e6
    fields = board.excitations()
    assert abs(fields.sum()) > 0.998 * abs(fields).sum()  # co-phased to within 0.02 dB


def test_a_dead_element_is_named_and_the_rest_are_even(adi, board):
    board.world.plant(Fault(element=0, kind="dead"))
    result = arraycal.calibrate(near(board), apply=True, max_readings=128)
    assert [each.status for each in result.elements] == ["dead"] + ["ok"] * 7
    assert unevenness(board.excitations()[1:])[1] < 0.3


def test_a_check_names_what_changed_whatever_the_source_s_level(phaser, board):
    assert phaser("calibrate", "--apply", "--out", "run", *SHORT).status == 0
    board.source_db, before = -5, state_of(board)
    assert phaser("check", "--baseline", "run").status == 0
    board.world.plant(Fault(element=5, kind="drift", deg=40))
    done = phaser("check", "--baseline", "run", "--json")
    changes = {e["element"]: e["change_deg"] for e in done.json["elements"] if e["status"] != "ok"}
    assert (done.status, changes) == (1, {5: pytest.approx(40, abs=3)})
    assert state_of(board) == before

    phaser("check", "--baseline", "run", "--apply")
    assert unevenness(board.excitations())[0] < 2
    with simulate_phaser(seed=4) as twin:
        twin.tone_hz = board.tone_hz
        with pytest.raises(arraycal.InputError, match="from board sim-3, and this is board sim-4"):
            arraycal.check(near(twin), baseline="run")


def test_a_check_that_corrects_the_board_updates_the_scripts_files(phaser, adi, board):
    phaser("calibrate", "--apply", "--out", "run", "--cal-dir", "scripts", *SHORT)
    first = {name: Path("run", name).read_bytes() for name in NAMES}
    board.world.plant(Fault(element=0, kind="drift", deg=40))
    assert "without --apply" in phaser("check", "--baseline", "run", "--cal-dir", "scripts").err
    assert "--cal-dir" in phaser("check", "--baseline", "run", "--apply").err
    phaser("check", "--baseline", "run", "--apply", "--cal-dir", "scripts")
    for name, content in first.items():
        assert Path("run", name).read_bytes() == content
        assert Path("scripts", f"{name}.1.bak").read_bytes() == content
    with as_a_script(adi, board) as script:
        apply_files(script, Path("scripts"))
    rms_deg, rms_db, _ = unevenness(board.excitations())
    assert (rms_deg < 1.5, rms_db < 0.3) == (True, True)


def test_a_users_own_cn0566_is_left_as_they_had_it(cli, adi, board):
    with as_a_script(adi, board) as script:
        script.sdr.rx_buffer_size, script.sdr.rx_enabled_channels = 64, [1]
        script.ramp_mode = "continuous_triangular"
        script.sdr.rx()
        before = state_of(board)
        source = arraycal.PhaserSource(script, frequency_hz=board.tone_hz)
        assert arraycal.calibrate(source, max_trim=0, out="phases").healthy
        assert not list(Path("phases").glob("*.pkl"))
        assert (state_of(board), script.sdr.rx().shape) == (before, (64,))


def test_a_users_own_array_and_function(adi, board):
    with as_a_script(adi, board):
        elements = [list(range(1, 9))]
        chips = {1: [7, 8, 5, 6], 2: [3, 4, 1, 2]}
        array = adi.adar1000_array(board.uri, ["BEAM0", "BEAM1"], [[1], [2]], elements, chips)
    source = arraycal.PhaserSource(array, lambda: abs(board.excitations().sum()) ** 2, unit="mW")
    others = {key: value for key, value in board.attributes.items() if key[0] > "iio:device1"}
    assert arraycal.calibrate(source, apply=True, max_trim=0).gain.applied
    assert unevenness(board.excitations())[0] < 1.1
    assert others.items() <= board.attributes.items()
    with pytest.raises(arraycal.InputError, match="with read_power"):
        arraycal.PhaserSource(array)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_earlier_files_are_kept_and_never_loaded(cli):
    Path(NAMES[0]).write_bytes(trap := pickle.dumps(Trap()))
    Path(f"{NAMES[1]}.1.bak").write_bytes(b"older")
    assert save_phaser_files(Path(), [0] * 8, [0] * 8, (0, 0), 1e10) == [Path(f"{NAMES[0]}.2.bak")]
    assert Path(f"{NAMES[0]}.2.bak").read_bytes() == trap
    assert Path(f"{NAMES[1]}.1.bak").read_bytes() == b"older"
    assert (floats_in(Path(NAMES[0])), Path("unpickled").exists()) == ([0] * 8, False)


def test_the_sample_keeps_its_tuning():
    result = arraycal.solve(SAMPLES / "run-1-phaser.jsonl")
    tuning = tuning_of(result.controller)
    assert (round(tuning.tone_hz, -6), tuning.channel_cal_db) == (10.218e9, (0, 3))
    assert result.healthy


def test_every_state_and_gain_code_survives_the_scripts_arithmetic(tmp_path):
    codes = np.arange(128)
    save_phaser_files(tmp_path, (codes + 5) % 128, 127 - codes, (0, 2), 1e10)
    phases_deg, ratios, added_db, _ = (floats_in(tmp_path / name) for name in NAMES)
    assert [phase % 360 / 2.8125 for phase in phases_deg] == codes.tolist()
    assert [int(127 * ratio) for ratio in ratios] == codes.tolist()
    assert (max(ratios), added_db) == (1, [0, 2])
    assert save_phaser_files(tmp_path, (codes + 5) % 128, 127 - codes, (0, 2), 1e10) == []
