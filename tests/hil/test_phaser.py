"""The simulated Phaser, as the real pyadi-iio and libiio see it."""

import errno
import socket
import subprocess
import sys

import numpy as np
import pytest

from arraycal_hil import ArraySettings, SimulatorError, simulate_phaser
from support.phasers import as_a_script, real_library


@pytest.fixture
def both():
    with real_library() as adi, simulate_phaser(seed=2) as board, as_a_script(adi, board) as phaser:
        yield board, phaser


def levels_db(phaser, dropped=4):
    """Of each receiver's tone, in counts."""
    samples = [phaser.sdr.rx() for _ in range(dropped + 1)][-1]
    spectra = np.abs(np.fft.fft(samples * np.hanning(1024), 8192)) / 512
    return 20 * np.log10(spectra[:, 100:-100].max(axis=1))


def only(phaser, channel, code=127):
    for each in range(8):
        phaser.set_chan_gain(each, code * (each == channel))


def test_each_element_reaches_its_receiver_with_that_receivers_offset(both):
    board, phaser = both
    for channel in range(8):
        only(phaser, channel)
        receiver = int(channel < 4)
        field_db = 20 * np.log10(abs(board.world.nominal_fields[channel])) + 50
        counts_db = 20 * np.log10(40) + 6 + field_db + receiver * board.receiver_db
        assert levels_db(phaser)[receiver] == pytest.approx(counts_db, abs=0.5)
    assert abs(board.receiver_db) >= 1


def test_gain_codes_follow_the_vendors_fit(both):
    phaser, found_db = both[1], []
    for code in (127, 95, 60, 27):
        only(phaser, 7, code)
        found_db.append(levels_db(phaser)[0])
    assert np.array(found_db[1:]) - found_db[0] == pytest.approx([-3, -6, -10], rel=0.15)


@pytest.mark.parametrize("buffers", [1, 4])
def test_each_kernel_buffer_holds_an_old_capture(both, buffers):
    phaser = both[1]
    phaser.sdr._rxadc.set_kernel_buffers_count(buffers)
    only(phaser, 7)
    loud_db = levels_db(phaser)[0]
    only(phaser, 0)
    stale = [levels_db(phaser, dropped=0)[0] > loud_db - 1 for _ in range(6)]
    assert stale == [True] * buffers + [False] * (6 - buffers)


def test_nothing_takes_effect_before_the_receive_side_is_latched(both):
    board, phaser = both
    phaser.elements[3].rx_phase = 91
    phaser.set_all_gain(100)  # which latches the transmit side
    assert not board.world.states.any()
    assert not board.world.trims.any()
    phaser.latch_rx_settings()
    assert (board.world.states[2], set(board.world.trims)) == (32, {27})


def test_it_boots_switched_off_and_at_its_least_gain():
    with real_library() as adi, simulate_phaser() as board:
        element = adi.CN0566(board.uri).elements[1]
        assert (element.rx_gain, element.rx_attenuator, element.rx_enable) == (0, True, False)
        assert not board.excitations().any()


def test_some_attributes_cannot_be_read_and_the_link_goes_on(both):
    board, phaser = both
    board.unreadable.add("pol")
    chip = phaser.ctx.find_device("BEAM0")
    for name, code in (("phase_table_config", "EIO"), ("pol", "EIO"), ("reset", "EACCES")):
        with pytest.raises(OSError, match=f"Errno {getattr(errno, code)}"):
            _ = chip.attrs[name].value
    assert chip.attrs["rx_en"].value == "1"


def test_values_read_back_rounded_or_in_another_form(both):
    board, phaser = both
    phaser.sdr.rx_lo, phaser.freq_dev_step = 2_400_000_000, 5959  # pyadi-iio adds 1 to the step
    assert (phaser.sdr.rx_lo, phaser.freq_dev_step) == (2_399_999_998, 5957)
    assert phaser.elements[1].rx_gain == -0.127
    phaser.elements[1].rx_gain = phaser.elements[1].rx_gain
    board.prints_whole_gains = True
    assert (phaser.elements[1].rx_gain, phaser.elements[2].rx_gain) == (0, 127)


def test_bad_requests_are_refused_and_the_link_goes_on():
    requests = [b"NONSENSE", b"READ iio:device0 nothing", b"OPEN iio:device6 0 f", b"READBUF a 4"]
    requests += [b"WRITE iio:device0 INPUT voltage0 phase 3\r\nnan", b"TIMEOUT 5"]
    with simulate_phaser() as board:
        host, port = board.uri.split(":")[1:]
        with socket.create_connection((host, int(port)), timeout=5) as link:
            link.sendall(b"\r\n".join([*requests, b"EXIT\r\n"]))
            assert link.makefile().read().split() == ["-22", "-2", "-22", "-22", "-22", "0"]


def test_settings_that_no_phaser_has_are_refused(cli):
    with (
        pytest.raises(SimulatorError, match="elements"),
        simulate_phaser(ArraySettings(elements=4)),
    ):
        pass
    assert "--pty has no meaning for a Phaser" in cli("sim", "--phaser", "--pty").err


def test_the_command_prints_one_uri_for_both():
    command = [sys.executable, "-m", "arraycal", "sim", "--phaser", "--seed", "7"]
    with real_library() as adi, subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sim:
        try:
            uri = sim.stdout.readline().strip()
            assert uri.startswith("ip:127.0.0.1:")
            assert adi.CN0566(uri, sdr=adi.ad9361(uri)).ctx.attrs["hw_serial"] == "sim-7"
        finally:
            sim.terminate()
        assert (sim.stdout.read(), sim.wait()) == ("", 0)
