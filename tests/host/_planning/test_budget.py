import numpy as np
import pytest

from arraycal import InputError, budget, grid_positions
from arraycal._beams.pattern import measure_pattern
from support.arrays import campaign, rms

WORKED_CASE = {
    "elements": 48,
    "element-gain-dbi": 12,
    "transmit-power-w": 10,
    "station-gain-dbi": 40,
    "frequency-hz": 9.65e9,
    "distance-km": 500,
    "feed-loss-db": 1,
    "lna-noise-figure-db": 2,
    "lna-gain-db": 25,
    "post-lna-loss-db": 5,
    "receiver-noise-figure-db": 8,
    "bandwidth-hz": 10e3,
}
LINK_FLAGS = [f"--{key}={value}" for key, value in WORKED_CASE.items()]


@pytest.mark.parametrize(
    ("shifter_db", "shifter_deg", "group", "sigma_db", "sigma_deg"),
    [
        (1.81, 16.1, 1, 0.54, 3.54),
        (1.81, 16.1, 2, 1.08, 7.08),
        (1.81, 16.1, 3, 1.62, 10.62),
        (0.4, 5.4, 1, 0.16, 1.06),
    ],
)
def test_the_error_table_of_the_thesis(cli, shifter_db, shifter_deg, group, sigma_db, sigma_deg):
    flags = ["--shifter-db", shifter_db, "--shifter-deg", shifter_deg, "--group", group]
    done = cli("budget", "--bits", 5, *flags, "--json")
    assert done.status == 0
    assert done.json["sigma_db"] == pytest.approx(sigma_db, abs=0.011)
    assert done.json["sigma_deg"] == pytest.approx(sigma_deg, abs=0.015)


@pytest.mark.parametrize(("bits", "required_db"), [(5, 14.65), (4, 11.64)])
def test_the_required_signal(bits, required_db):
    assert budget(bits).required_element_snr_db == pytest.approx(required_db, abs=0.005)


def test_the_worked_link_from_flags(cli):
    done = cli("budget", "--bits", 5, *LINK_FLAGS)
    assert done.status == 0
    for figure in ("-166.12", "477.0", "39.88", "73.51", "Pass", "25.23"):
        assert figure in done.out


def test_a_weak_link_fails_with_what_would_close_it(cli):
    done = cli("budget", "--bits", 5, *LINK_FLAGS, "--other-loss-db", 35)
    assert done.status == 1
    assert "Average 10 times more, or raise the power by 9.77 dB" in done.out
    assert (
        cli("budget", "--bits", 5, *LINK_FLAGS, "--other-loss-db", 35, "--average", 10).status == 0
    )


@pytest.mark.parametrize("name", ["rev", "multi", "coded"])
def test_a_plan_for_a_target_meets_it_in_simulation(name):
    array = {"elements": 32, "element_snr_db": 12}
    found = budget(5, **array, shifter_db=0.2, shifter_deg=2, target_deg=2)
    method = next(each for each in found.methods if each.method == name)
    plan = {"group": method.group, "readings_per_element": method.readings_per_element}
    assert method.meets_target
    assert rms(campaign(4, name, plan, **array).deg) == pytest.approx(method.sigma_deg, rel=0.2)


def test_each_method_wins_somewhere():
    def best(**conditions):
        return budget(5, elements=64, **conditions).recommended.method

    assert best(shifter_deg=2, element_snr_db=0) == "coded"
    assert best(shifter_db=1.81, shifter_deg=16.1, target_deg=2.6) == "rev"
    assert best(shifter_deg=2, element_snr_db=30, reading_s=0.001, write_s=0.001) == "multi"
    assert best(shifter_deg=1, element_snr_db=40, in_service_db=1.5) == "multi"


def test_time_counts_readings_and_writes():
    rev, _, coded, _ = budget(5, elements=20, reading_s=2, write_s=0.01).methods
    assert rev.time_s == pytest.approx(rev.readings * 2.01)
    assert coded.time_s == pytest.approx(coded.readings * 2.2)


def test_the_disturbance_is_that_of_the_array_s_pattern():
    positions, aim = grid_positions(32, 1, 0.5), np.array([0.0, 0, 1])
    rev = budget(5, elements=32, positions=positions).methods[0]
    calm = measure_pattern(np.ones(32, complex), positions, aim)
    patterns = [
        measure_pattern(np.where(np.arange(32) == element, turn, 1 + 0j), positions, aim)
        for element in range(16)
        for turn in (1j, -1)
    ]
    assert rev.gain_dip_db == pytest.approx(20 * np.log10(32 / min(p.peak for p in patterns)))
    assert rev.pointing_shift_deg == pytest.approx(max(p.pointing_deg for p in patterns), rel=0.2)
    rise_db = max(p.sidelobe_db for p in patterns) - calm.sidelobe_db
    assert 0.85 * rev.sidelobe_rise_db < rise_db <= rev.sidelobe_rise_db


def test_no_method_is_recommended_that_breaks_the_service_limit(cli):
    done = cli("budget", "--bits", 5, "--elements", 8, "--in-service", 0.5, "--json")
    assert (done.status, done.json["recommended"]) == (1, None)


@pytest.mark.parametrize(
    "options", [{"shifter_db": -1}, {"group": 9}, {"target_deg": 0}, {"in_service_db": 1}]
)
def test_senseless_conditions_are_refused(options):
    with pytest.raises(InputError):
        budget(5, **options)
