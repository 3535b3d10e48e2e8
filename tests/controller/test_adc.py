"""Detector laws in volts become the right laws in counts."""

import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraycal_controller.drivers.adc import log_detector, square_law_detector, table_detector

AD8318 = {"slope_uv_per_db": -25_000, "intercept_mdbm": 20_000, "min_mv": 500, "max_mv": 2100}


def counts(volts):
    return volts / 3.3 * 65535


def test_an_ad8318_gives_one_volt_at_minus_20_dbm():
    detector = log_detector(SimpleNamespace(read_u16=lambda: round(counts(1.0))), **AD8318)
    kind, at_0_dbm, per_db = detector.law
    assert kind == 0
    assert (1000 * detector.read() - at_0_dbm) / per_db == pytest.approx(-20, abs=0.002)
    assert 16 / -(per_db / 1000) == pytest.approx(0.032, abs=0.001)  # one count of 12 bits
    assert [detector.min_count, detector.max_count] == [round(counts(0.5)), round(counts(2.1))]


@given(st.integers(101, 3300))
def test_a_square_law_passes_through_its_point(mv):
    kind, zero, one_count = square_law_detector(
        None, zero_mv=100, point=(mv, -7500), max_mv=3300
    ).law
    assert (kind, zero) == (1, round(counts(0.1)))
    rise = math.floor(counts(mv / 1000) + 0.5 + 1e-9) - zero
    assert one_count / 1000 + 10 * math.log10(rise) == pytest.approx(-7.5, abs=0.001)


def test_a_table_is_put_in_order_of_counts_and_clips_at_its_ends():
    detector = table_detector(None, [(2200, -60_000), (1100, -25_000), (660, -5000)])
    assert detector.law == (2, 13107, -5000, 21845, -25_000, 43690, -60_000)
    assert (detector.min_count, detector.max_count) == (13107, 43690)


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (log_detector, AD8318 | {"slope_uv_per_db": -25}, "microvolts"),
        (log_detector, AD8318 | {"min_mv": 0.5}, "whole numbers"),
        (log_detector, AD8318 | {"max_mv": 5000}, "limits"),
        (square_law_detector, {"zero_mv": 50, "point": (50, 0), "max_mv": 900}, "above zero_mv"),
        (table_detector, {"points": [(1, 1)]}, "from 2 to 16"),
        (table_detector, {"points": [(100, 0), (200, 9), (300, 5)]}, "turns back at 300"),
        (table_detector, {"points": [(100, 0), (100, 9)]}, "stalls"),
    ],
)
def test_an_unusable_law_is_refused(build, options, message):
    with pytest.raises(ValueError, match=message):
        build(None, **options)
