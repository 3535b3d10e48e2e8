import numpy as np
import pytest

from arraycal import InputError, calibrate
from arraycal_hil import DetectorSettings, Fault
from support.arrays import THESIS, Errors, WorldSource, co_phased, new_world, rms

VALIDATING = 24  # random rows that end a sweep


def serving(**settings):
    bench = WorldSource(new_world(**settings))
    bench.write_states(np.array(co_phased(bench.world), dtype=np.uint8))
    return bench


def deepest_dip_db(bench):
    return bench.world.gain_db(bench.beam) - min(map(bench.world.gain_db, bench.rows))


@pytest.mark.parametrize("method", ["auto", "rev", "multi", "coded", "states"])
def test_every_method_co_phases_an_uncalibrated_array(method):
    bench = WorldSource(new_world(2, elements=10))
    before_db = bench.world.gain_db(bench.beam)
    result = calibrate(bench, method=method, apply=True)
    assert result.healthy
    assert result.total_readings == len(bench.rows)
    assert bench.world.gain_db(bench.beam) > -0.15
    assert result.gain.applied
    assert result.gain.measured_db == pytest.approx(-before_db, abs=0.5)
    assert result.link.element_snr_db == pytest.approx(25, abs=4)


def test_the_beam_is_left_alone_unless_asked():
    bench = WorldSource(new_world())
    assert not calibrate(bench).gain.applied
    assert not bench.beam.any()


def test_a_sweep_is_co_phased_first_only_if_it_needs_to_be():
    raw, ready = WorldSource(new_world()), serving()
    assert calibrate(raw, method="rev").readings == 512
    assert raw.world.gain_db(raw.rows[-32 - VALIDATING]) > -0.2
    assert calibrate(ready, method="rev").total_readings < 512 + VALIDATING + 20 < len(raw.rows)
    plain = calibrate(WorldSource(new_world()), method="rev", cophase=False)
    assert plain.total_readings == 512 + VALIDATING


def test_corrections_that_measure_worse_are_not_left_in_place():
    class Miswired(WorldSource):
        def measure(self, plan, **options):
            if plan.method == "hold" and bytes(self.beam) != plan.base and len(self.rows) > 112:
                self.world.plant(Fault(element=0, kind="drift", deg=180))
            return super().measure(plan, **options)

    bench = Miswired(new_world())
    bench.beam = beam = np.array(co_phased(bench.world), dtype=np.uint8) ^ (np.arange(16) == 1)
    result = calibrate(bench, apply=True)
    assert result.gain.measured_db < -0.5
    assert not result.gain.applied
    assert not result.healthy
    assert bench.beam is beam


def test_nothing_is_applied_when_nothing_is_heard():
    bench = WorldSource(new_world(element_snr_db=-40))
    result = calibrate(bench, apply=True)
    assert not bench.beam.any()
    assert result.target_met is False
    assert "none was applied" in result.warnings[-1]
    assert len(bench.rows) <= 24 * 16


def test_a_detector_out_of_range_ends_the_run_at_once():
    bench = WorldSource(new_world(detector=DetectorSettings(law="log", full_scale_dbm=-70)))
    assert "end of the detector's range, -70.0 dBm" in calibrate(bench).elements[0].reason
    assert len(bench.rows) == 96


def test_a_weak_signal_fails_the_link_check_with_the_averaging_that_would_pass():
    link = calibrate(serving(elements=48, element_snr_db=8.65), method="rev").link
    assert link.required_element_snr_db == pytest.approx(14.65, abs=0.01)
    assert link.margin_db == pytest.approx(-6, abs=1)
    assert (link.passed, link.averaging in (4, 5)) == (False, True)


@pytest.mark.parametrize(
    ("settings", "target_deg", "most_per_element"),
    [
        ({}, 2, 6),
        ({"element_snr_db": 5}, 2, 20),
        ({}, 0.5, 26),
        ({**THESIS, "state_errors": "per_bit"}, 2, 26),
    ],
)
def test_auto_stops_soon_after_the_target(settings, target_deg, most_per_element):
    bench = WorldSource(new_world(elements=32, **settings))
    result = calibrate(bench, target_deg=target_deg)
    assert result.target_met
    assert rms(Errors.of(result, bench.world.fields).deg) < 1.25 * target_deg
    assert result.readings <= most_per_element * 32
    assert len(bench.rows) == result.readings + 16


def test_a_target_out_of_reach_is_given_up_at_once_and_can_be_taken_up_again(tmp_path):
    bench = WorldSource(new_world(element_snr_db=5))
    result = calibrate(bench, max_readings=100, out=tmp_path)
    assert result.target_met is False
    assert "--max-readings" in result.warnings[0]
    assert len(bench.rows) == 96 + 16
    result = calibrate(bench, max_readings=1000, resume=tmp_path)
    assert result.target_met
    assert len(bench.rows) == result.total_readings


def test_a_sweep_says_when_the_shifters_rule_the_target_out():
    result = calibrate(serving(**THESIS), method="rev", target_deg=1)
    assert result.target_met is False
    assert "shifters' own errors" in result.warnings[-1]


@pytest.mark.parametrize("method", ["auto", "rev", "multi"])
@pytest.mark.parametrize("limit_db", [0.6, 1.5])
def test_in_service_keeps_within_the_dip(method, limit_db):
    bench = serving(elements=48, element_snr_db=15)
    result = calibrate(bench, method=method, in_service_db=limit_db)
    assert deepest_dip_db(bench) <= limit_db
    assert Errors.of(result, bench.world.fields).share == 1


def test_a_dip_past_the_limit_is_reported():
    world = new_world(elements=32, phase_spread_deg=5, amplitude_spread_db=5)
    result = calibrate(WorldSource(world), in_service_db=1)
    assert "over the limit of 1 dB" in result.warnings[-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "coded", "in_service_db": 3}, "cannot run in service"),
        ({"in_service_db": 0.5}, "dips the gain by 1.16 dB"),
        ({"method": "multi", "group": 4, "in_service_db": 2}, "smaller --group"),
        ({"method": "coded", "estimator": "fourier"}, "--estimator fit"),
        ({"group": 2}, "chooses its own"),
        ({"average": 0}, "--average"),
        ({"max_readings": 10}, "--max-readings"),
        ({"baseline": "none.json"}, "Cannot read"),
        ({"shifter_table": [1, 1j]}, "does not fit"),
        ({"positions": [[0, 0]]}, "do not place"),
    ],
)
def test_a_bad_request_is_refused_before_any_reading(tmp_path, options, words):
    bench = WorldSource(new_world())
    with pytest.raises(InputError, match=words):
        calibrate(bench, out=tmp_path / "run", **options)
    assert not bench.rows
    assert not (tmp_path / "run").exists()
