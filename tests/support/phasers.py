"""The real pyadi-iio beside a simulated Phaser, and how even that board's beam is."""

import contextlib
import pickletools
from unittest import mock

import numpy as np
import pytest

from arraycal import ArraycalError
from arraycal._sources.phaser.link import library
from support.runtimes import is_ci


@contextlib.contextmanager
def real_library():
    """pyadi-iio, less the waits that only hardware needs. Without it, skip; in CI, fail."""
    try:
        adi = library("adi")
    except ArraycalError as error:
        if is_ci():
            pytest.fail(f"CI must run the real pyadi-iio. {error}", pytrace=False)
        pytest.skip(str(error))
    with (
        mock.patch("adi.cn0566.sleep"),
        mock.patch("arraycal._sources.phaser.elements.sleep"),
        mock.patch("arraycal._sources.phaser.receiver._LOCK_S", 0),
    ):
        yield adi


@contextlib.contextmanager
def as_a_script(adi, board):
    """A CN0566 as the vendor's scripts set it up, with the tone 2 MHz from DC."""
    sdr = adi.ad9361(board.uri)
    phaser = adi.CN0566(board.uri, sdr=sdr)
    phaser.configure("rx")
    for channel in range(8):
        phaser.set_chan_gain(channel, 127)  # `configure` leaves the attenuators in
    sdr.sample_rate, sdr.rx_lo = 30_000_000, 2_200_000_000
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    phaser.set_rx_hardwaregain(6)
    phaser.lo = board.tone_hz + 2.2e9 + 2e6
    try:
        yield phaser
    finally:
        sdr.rx_destroy_buffer()


def state_of(board):
    return dict(board.attributes), board.world.states.tolist(), board.world.trims.tolist()


def floats_in(path):
    """Pickled floats, read without unpickling. Anything else in the file is a failure."""
    codes = [(code.name, value) for code, value, _ in pickletools.genops(path.read_bytes())]
    plain = {"PROTO", "FRAME", "EMPTY_LIST", "MEMOIZE", "MARK", "BINFLOAT", "APPENDS", "STOP"}
    assert {name for name, _ in codes} <= plain
    return [value for name, value in codes if name == "BINFLOAT"]


def apply_files(phaser, folder):
    """Form the broadside beam from the three files, by pyadi-iio's own methods."""
    phaser.pcal, phaser.gcal, phaser.ccal = (
        floats_in(folder / f"{name}_cal_val.pkl") for name in ("phase", "gain", "channel")
    )
    phaser.set_rx_hardwaregain(6)
    for channel in range(8):
        phaser.set_chan_gain(channel, 127)
        phaser.set_chan_phase(channel, 0)


def unevenness(excitations):
    """The rms degrees and dB about their means, and the dB lost against a perfectly even beam."""
    logs = np.log(excitations / excitations.sum())
    efficiency = abs(excitations.sum()) ** 2 / (len(excitations) * np.sum(abs(excitations) ** 2))
    return (
        np.degrees(logs.imag.std()),
        20 / np.log(10) * logs.real.std(),
        -10 * np.log10(efficiency),
    )
