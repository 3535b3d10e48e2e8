"""The chip models against datasheet bytes, then the real drivers against the models."""

import contextlib
import itertools

import numpy as np
import pytest

from arraycal_hil._world import ArraySettings, World
from arraycal_hil._world.chips.adar1000 import Adar1000Model
from arraycal_hil._world.chips.pe44820 import Pe44820Model
from arraycal_hil._world.parts import build_parts

CN0566 = [6, 7, 4, 5, 2, 3, 0, 1]
BOARDS = [
    {"chip": "adar1000", "channels": CN0566},
    {"chip": "adar1000", "elements": 18, "bits": 5, "transmit": True},
    {"chip": "pe44820", "channels": [17, 3, 0, 16, 15]},
    {"chip": "pe44820", "elements": 3, "bits": 4},
    {"chip": "shift_register", "channels": [4, 0, 2, 1], "bits": 5},
    {"chip": "shift_register", "elements": 2, "bits": 3},
]
RECEIVE_45_DEGREES = [
    "203860",
    "202e7f",
    "203120",
    "2011ff",
    "201636",
    "201735",
    "202801",
    "200a00",
]


def wired(**settings):
    world = World(ArraySettings(**settings))
    return world, *world._parts()


def write(shifters, states):
    for element, state in enumerate(states):
        shifters.set_state(element, int(state))
    shifters.latch()


def second_channel(frames, address=1):
    chip = Adar1000Model(address)
    for frame in frames:
        chip.set_pin(0)
        chip.transfer(bytes.fromhex(frame))
        chip.set_pin(1)
    return chip.outputs[1]


def test_the_adar1000_model_takes_the_datasheet_sequence():
    assert second_channel(RECEIVE_45_DEGREES) == (16, 0, True)
    assert not second_channel(RECEIVE_45_DEGREES, address=2).is_on
    to_all = ["08" + frame[2:] for frame in RECEIVE_45_DEGREES]
    assert second_channel(to_all, address=2) == (16, 0, True)


@pytest.mark.parametrize("left_out", RECEIVE_45_DEGREES)
def test_the_adar1000_model_needs_every_step(left_out):
    assert second_channel(f for f in RECEIVE_45_DEGREES if f != left_out) != (16, 0, True)


@pytest.mark.parametrize(("address", "code"), [(1, 0x8D), (8, 0)])
def test_the_pe44820_model_takes_the_reference_word_at_its_own_address(address, code):
    chip = Pe44820Model(address)
    chip.transfer(b"\x16\x28")
    assert chip.outputs[0].code == 0
    chip.set_pin(1)
    assert chip.outputs[0].code == code


@pytest.mark.parametrize("board", BOARDS, ids=str)
def test_every_state_reaches_its_own_element(board):
    world, shifters, _ = wired(**board)
    count = 1 << shifters.bits
    offsets = np.random.default_rng(0).integers(0, count, shifters.elements)
    for step in range(count):
        write(shifters, (offsets + step) % count)
        assert list(world.states) == list((offsets + step) % count)
        assert world.board.is_on.all()
        assert not world.trims.any()


@pytest.mark.parametrize("board", BOARDS, ids=str)
def test_readings_are_those_of_the_same_array_with_no_chip(board):
    world, *driven = wired(**board)
    shape = {key: getattr(world.settings, key) for key in ("elements", "bits")}
    _, *direct = wired(**shape)
    for row in np.random.default_rng(1).integers(0, 1 << shape["bits"], (5, shape["elements"])):
        write(driven[0], row)
        write(direct[0], row)
        assert driven[1].read() == direct[1].read()


@pytest.mark.parametrize("transmit", [False, True])
def test_adar1000_trims_reach_their_own_element(transmit):
    world, shifters, _ = wired(chip="adar1000", channels=CN0566, transmit=transmit)
    shifters.latch()
    shifters.set_trim(0, 127)
    shifters.set_trim(5, 9)
    shifters.latch()
    assert list(world.trims) == [127, 0, 0, 0, 0, 9, 0, 0]


@pytest.mark.parametrize("board", [BOARDS[0], BOARDS[2], BOARDS[4]], ids=str)
def test_a_failure_at_any_transfer_is_raised_and_the_old_beam_can_be_put_back(board):
    world, shifters, _ = wired(**board)
    old, new = list(range(shifters.elements)), [9] * shifters.elements
    write(shifters, old)
    for transfers in range(200):
        world.fail_writes(after=transfers)
        try:
            write(shifters, new)
        except OSError:
            write(shifters, old)
            assert list(world.states) == old
        else:
            break
    assert transfers > 0
    assert list(world.states) == new


def test_an_adar1000_that_lost_power_is_reported_then_set_up_again():
    world, shifters, _ = wired(chip="adar1000", elements=8)
    write(shifters, [3] * 8)
    world.board.chips[0].reset()
    with pytest.raises(OSError, match="did not read back"):
        write(shifters, [5] * 8)
    assert shifters.failed_chip == 0
    assert list(world.states[4:]) == [5] * 4  # the other chip is not stranded
    shifters.latch()
    assert list(world.states) == [5] * 8
    assert world.board.is_on.all()


def test_only_the_adar1000_being_read_drives_the_shared_output():
    world = World(ArraySettings(chip="adar1000"))
    driving = []

    def ask(message):
        if message[1] & 0x80:
            driving.append(sum(chip.registers[0] == 0x18 for chip in world.board.chips))
        return world._ask(message)

    build_parts(world._description(), world._send, ask)[0].latch()
    assert set(driving) == {1}


def test_an_adar1000_channel_with_no_element_stays_off():
    world, shifters, _ = wired(chip="adar1000", channels=[0, 1, 3])
    shifters.latch()
    assert [output.is_on for output in world.board.chips[0].outputs] == [True, True, False, True]


def transfers(world, action):
    sent = []
    world.board.loses = lambda data: sent.append(data)
    action()
    return len(sent)


# In docs/benchmarks/equipment.md: transfers for a row that moves every element, and after the edge.
@pytest.mark.parametrize(
    ("chip", "elements", "row", "after_edge"),
    [
        ("adar1000", 4, 24, 2),
        ("adar1000", 8, 45, 4),
        ("adar1000", 16, 87, 8),
        ("pe44820", 8, 8, 8),
        ("shift_register", 8, 1, 0),
    ],
)
def test_a_prepared_row_has_no_effect_and_leaves_only_the_load(chip, elements, row, after_edge):
    world, shifters, _ = wired(chip=chip, elements=elements)
    write(shifters, [1] * elements)
    for element in range(elements):
        shifters.set_state(element, 2)
    assert transfers(world, shifters.prepare) == row - after_edge
    assert set(world.states) == {1}
    assert transfers(world, shifters.latch) == after_edge
    assert set(world.states) == {2}


@pytest.mark.parametrize("board", [BOARDS[0], BOARDS[2], BOARDS[4]], ids=str)
def test_a_refresh_corrects_or_reports_any_one_transfer_that_was_lost(board):
    world, shifters, _ = wired(**board)
    write(shifters, [1] * shifters.elements)
    corrected = 0
    for lost in range(200):
        write(shifters, [3] * shifters.elements)
        numbers = itertools.count()
        world.board.loses = lambda _, lost=lost, numbers=numbers: next(numbers) == lost
        with contextlib.suppress(OSError):
            write(shifters, [5] * shifters.elements)
            corrected += set(world.states) != {5}
            shifters.refresh()
            assert set(world.states) == {5}
        world.board.loses = lambda _: False
    assert corrected


def test_an_adar1000_that_is_not_listed_is_silenced_and_switched_off():
    world, shifters, _ = wired(chip="adar1000", elements=4)
    world.board.add_unlisted_chip()
    assert len(world.board.chip_faults()) == 2
    for state in (3, 5):
        write(shifters, [state] * 4)
    assert (world.board.chip_faults(), set(world.states)) == ([], {5})
