"""`arraycal selftest` against the simulator."""

import pytest

from arraycal_hil import ArraySettings, Fault, simulate


@pytest.fixture
def sim():
    with simulate(ArraySettings(elements=6), seed=3) as simulation:
        yield simulation


def test_baseline_check_and_read(cli, sim):
    stored = cli("selftest", "baseline", "--port", sim.url, "--drift-deg", 12.5)
    assert (stored.status, stored.err) == (0, "Measuring: 576 readings\n")
    assert "Baseline 1" in stored.out
    assert "6 ok" in stored.out

    sim.world.plant(Fault(element=4, kind="stuck_bit", bit=4, level=0))
    checked = cli("selftest", "check", "--port", sim.url)
    assert checked.status == 1
    assert "Check 1 against baseline 1" in checked.out
    assert "stuck_bit 4" in checked.out

    sim.reset()
    reads = sim.world.reads
    read = cli("selftest", "read", "--port", sim.url, "--json")
    assert (read.status, sim.world.reads) == (1, reads)
    assert (read.json["checks"], read.json["age_s"]) == (1, None)
    assert read.json["settings"]["drift_deg"] == 12.5
    assert [each["stuck_bits"] for each in read.json["elements"]] == [[], [], [], [], [4], []]


def test_the_schedule_keeps_what_is_not_given(cli, sim):
    first = cli("selftest", "schedule", "--port", sim.url, "--period-s", 3600)
    assert (first.status, first.out) == (0, "The controller checks every 3,600 s.\n")
    assert "until there is a baseline" in first.err
    second = cli("selftest", "schedule", "--port", sim.url, "--at-boot", "--json")
    assert second.json["schedule"] == {"at_boot": True, "period_s": 3600}


@pytest.mark.parametrize(
    ("scale", "status", "warning"),
    [(0, 1, "calibration source is on"), (0.25, 0, "for most elements at once")],
)
def test_a_change_of_the_source_is_explained(cli, scale, status, warning):
    with simulate(ArraySettings(elements=6, element_snr_db=45)) as sim:
        cli("selftest", "baseline", "--port", sim.url)
        sim.world.tables *= scale
        outcome = cli("selftest", "check", "--port", sim.url)
    assert outcome.status == status
    assert warning in outcome.err


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["check"], {}, "no baseline to compare with"),
        (["read", "--json"], {}, "no health record"),
        (["baseline", "--drift-db", "nan"], {}, "--drift-db nan is out of range"),
        (["baseline"], {"settings": ArraySettings(elements=2)}, "3 to 1,024 elements"),
        (["read"], {"modules": ()}, "has no self-test"),
    ],
)
def test_what_cannot_be_done_gets_one_message(cli, arguments, options, message):
    with simulate(**options) as sim:
        outcome = cli("selftest", *arguments, "--port", sim.url)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
