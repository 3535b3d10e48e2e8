"""A simulated link does the harm that it is set to."""

import pytest

from arraycal_hil import LinkFaults
from arraycal_hil._line import Line


def carried(data, **faults):
    line = Line(LinkFaults(**faults), "seed")
    for piece in data:
        line.put(piece, now=0)
    return line.take(now=100)


def test_bytes_are_flipped_and_dropped_at_their_rates():
    flipped = carried([bytes(100_000)], flip=0.003)
    assert sum(map(int.bit_count, flipped)) == pytest.approx(300, abs=55)
    assert 100_000 - len(carried([bytes(100_000)], drop=0.003)) == pytest.approx(300, abs=55)


def test_frames_are_repeated_and_overtaken():
    frames = [bytes([n]) for n in range(200)]
    assert sorted(carried(frames, repeat=1)) == sorted([*range(200)] * 2)
    late = list(carried(frames, delay=0.5))
    assert late != sorted(late) == list(range(200))


def test_a_slow_line_takes_ten_bits_a_byte_after_its_latency():
    line = Line(LinkFaults(baud=9600, latency_s=0.3), "seed")
    line.put(bytes(960), now=0)
    assert [len(line.take(now)) for now in (0.3, 0.801, 1.301)] == [0, 480, 480]
