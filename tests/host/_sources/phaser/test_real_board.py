"""The ways of a real Phaser: its state after boot, and what its drivers can and cannot read."""

import re

import numpy as np
import pytest

import arraycal
from arraycal_hil._phaser.description import RADIO
from support.phasers import as_a_script, state_of, unevenness


def calibrate(board, **options):
    source = arraycal.PhaserSource(board.uri, sdr=board.uri, frequency_hz=board.tone_hz)
    return arraycal.calibrate(source, **options)


def writes_to(board, monkeypatch):
    """A list that gains each attribute that is written."""
    written, write = [], board.write
    monkeypatch.setattr(board, "write", lambda key, text: written.append(key) or write(key, text))
    return written


@pytest.mark.parametrize("method", ["multi", "coded"])
def test_a_board_fresh_from_boot_is_measured_and_left_at_full_gain(board, method):
    trims = set()
    result = calibrate(
        board,
        method=method,
        max_trim=0,
        apply=True,
        progress=lambda role, taken, _: taken and trims.update(board.world.trims.tolist()),
    )
    assert (result.healthy, trims) == (True, {0})
    assert np.abs(board.excitations()).min() > 0.5 * np.abs(board.world.fields).min()
    assert unevenness(board.excitations())[2] < 0.2


@pytest.mark.parametrize("prints_whole_gains", [False, True])
def test_a_taper_is_kept_and_a_muted_element_is_switched_on(adi, board, prints_whole_gains):
    with as_a_script(adi, board) as script:
        for channel, code in enumerate([0, 60, 127, 127, 127, 127, 60, 1]):
            script.set_chan_gain(channel, code)
    board.prints_whole_gains, before = prints_whole_gains, state_of(board)
    calibrate(board, max_trim=0)
    assert state_of(board) == before
    assert calibrate(board, max_trim=0, apply=True).gain.applied
    assert (127 - board.world.trims).tolist() == [127, 60, 127, 127, 127, 127, 60, 1]


def test_only_what_receiving_needs_is_written_and_the_boot_state_returns(board, monkeypatch):
    before, written = state_of(board), writes_to(board, monkeypatch)
    assert calibrate(board, max_trim=0).healthy
    assert state_of(board) == before
    assert not [name for *_, name in written if re.match("frequency_deviation|adi,", name)]


def test_the_board_receives_as_the_vendors_own_set_up_leaves_it(adi, board):
    def of_the_board():
        moved = re.compile("phase|frequency|hardwaregain|adi,")
        kept = {key: value for key, value in board.attributes.items() if key[0] != RADIO}
        return {key: value for key, value in kept.items() if not moved.match(key[2])}

    booted = dict(board.attributes)
    calibrate(board, max_trim=0, apply=True)
    ours, board.attributes = of_the_board(), booted
    with as_a_script(adi, board):
        assert of_the_board() == ours


def test_a_setting_that_cannot_be_read_is_named_and_the_rest_return(board, caplog):
    board.unreadable, before = {"sequencer_enable", "common_mem_enable"}, state_of(board)
    assert calibrate(board, max_trim=0).healthy
    assert state_of(board) == before
    assert "as it was, but for its sequencer_enable (which cannot be read)." in caplog.text


def test_a_beam_that_cannot_be_read_is_not_touched(board, monkeypatch):
    board.unreadable, written = {"hardwaregain"}, writes_to(board, monkeypatch)
    with pytest.raises(arraycal.LinkError, match="was refused"):
        calibrate(board)
    assert {name for *_, name in written} <= {"rx_load_spi"}


def test_a_pluto_that_reads_back_rounded_is_not_retuned(adi, board, monkeypatch):
    with as_a_script(adi, board) as script:
        assert (script.sdr.rx_lo, script.sdr.sample_rate) == (2_199_999_998, 29_999_999)
    written = writes_to(board, monkeypatch)
    calibrate(board, max_trim=0)
    of_the_pluto = {name for device, _, name in written if device == RADIO}
    assert of_the_pluto == {"hardwaregain"}


def test_chips_with_no_labels_are_found_by_their_names(board):
    board.xml = re.sub(' label="BEAM."', "", board.xml)
    board.world.tables[6] *= 0.05
    statuses = [each.status for each in calibrate(board, max_trim=0).elements]
    assert [at for at, status in enumerate(statuses) if status != "ok"] == [6]


@pytest.mark.parametrize("delay_s", [0, 0.8])
def test_a_change_of_gain_is_waited_for_only_if_it_is_slow(board, monkeypatch, delay_s):
    waits_s = []
    monkeypatch.setattr("arraycal._sources.phaser.elements.sleep", waits_s.append)
    board.gain_delay_s, board.clock = delay_s, lambda: sum(waits_s)
    assert calibrate(board, apply=True, max_readings=128).healthy
    assert unevenness(board.excitations())[1] < 0.3
    assert len(waits_s) > 100 if delay_s else len(waits_s) == 1
