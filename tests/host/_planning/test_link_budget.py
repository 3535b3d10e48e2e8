"""The link budget against the worked case of Takahashi's thesis, and against closed forms."""

import pytest

from arraycal._planning.link_budget import LinkSettings, link_budget
from arraycal._tables.settings import load_settings
from arraycal._values.errors import InputError

WORKED = {
    "frequency_hz": 9.65e9,
    "distance_km": 500,
    "transmit_power_w": 10,
    "station_gain_dbi": 40,
    "element_gain_dbi": 12,
    "elements": 48,
    "feed_loss_db": 1,
    "lna_noise_figure_db": 2,
    "lna_gain_db": 25,
    "post_lna_loss_db": 5,
    "receiver_noise_figure_db": 8,
    "bandwidth_hz": 10e3,
}


def budget(required_db=14.65, **changes):
    return link_budget(load_settings(None, LinkSettings, WORKED | changes), required_db)


def test_the_worked_case():
    found = budget()
    lines = {line.label: line.value for line in found.lines}
    assert lines["Path loss"] == pytest.approx(-166.12, abs=0.005)
    assert found.system_temperature_k == pytest.approx(477.0, abs=0.05)
    assert found.element_snr_db == pytest.approx(39.88, abs=0.005)
    assert found.array_snr_db == pytest.approx(73.51, abs=0.005)
    assert found.margin_db == pytest.approx(39.88 - 14.65, abs=0.005)
    assert (found.passed, found.averaging, found.extra_power_db) == (True, 1, 0)


def test_a_transmit_array():
    link = LinkSettings(
        direction="transmit",
        elements=100,
        transmit_power_w=100,
        element_gain_dbi=5,
        station_gain_dbi=35,
        path_loss_db=197,
        other_loss_db=3,
        system_temperature_k=100,
        bandwidth_hz=1000,
    )
    found = link_budget(link, 0)
    # 0 dBW an element + 40 dBi - 200 dB, over -228.6 dBW/K/Hz + 20 dBK + 30 dBHz.
    assert found.element_snr_db == pytest.approx(18.6, abs=0.005)
    assert found.array_snr_db == pytest.approx(58.6, abs=0.005)
    assert (found.lines[0].label, found.lines[0].value) == ("Array's total power", 50)


def test_a_cold_sky_is_seen_through_the_feed():
    cooler_k = budget().system_temperature_k - budget(antenna_temperature_k=40).system_temperature_k
    assert cooler_k == pytest.approx(250 / 1.2589, abs=0.01)


def test_either_remedy_just_closes_a_failing_link():
    failing = budget(52)
    assert not failing.passed
    assert budget(52, average=failing.averaging).passed
    assert not budget(52, average=failing.averaging - 1).passed
    power_w = 10 * 10 ** (failing.extra_power_db / 10)
    assert budget(52, transmit_power_w=power_w).margin_db == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"path_loss_db": 100}, "exactly one way"),
        ({"frequency_hz": None}, "exactly one way"),
        ({"frequency_hz": 9.65}, "in hertz"),
        ({"lna_noise_figure_db": None}, "noise is not given"),
        ({"system_temperature_k": 100}, "already includes lna_noise_figure_db"),
        ({"feed_loss_db": -1}, "--feed-loss-db is -1"),
        ({"bandwidth_hz": float("nan")}, "--bandwidth-hz is nan"),
        ({"elements": True}, "--elements is True"),
        ({"required_db": float("inf")}, "out of range"),
    ],
)
def test_bad_links_say_why(changes, message):
    with pytest.raises(InputError, match=message):
        budget(**changes)
