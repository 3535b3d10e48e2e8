"""The pytest plugin, as a user's own pytest run meets it."""

import subprocess
import sys
from xml.etree import ElementTree

import pytest

from arraycal_hil import ArraySettings, simulate
from support.samples import SAMPLES

pytest_plugins = ["pytester"]

HEAD = 'format = "arraycal-scenario/1"\n'


@pytest.fixture
def run(pytester):
    """Run pytest. Returns each test's JUnit outcome, its text and its properties, by name."""

    def run(*arguments):
        pytester.runpytest_inprocess("--junitxml=out.xml", "-p", "no:hypothesispytest", *arguments)
        found = {}
        for case in ElementTree.parse(pytester.path / "out.xml").iter("testcase"):
            verdict = next((part for part in case if part.tag != "properties"), None)
            properties = {each.get("name"): each.get("value") for each in case.iter("property")}
            said = ("passed", "") if verdict is None else (verdict.tag, verdict.text)
            found[case.get("name")] = (*said, properties)
        return found

    return run


def test_loading_the_plugin_imports_nothing_heavy():
    code = "import sys, arraycal_hil._regression.plugin; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "construct", "serial", "arraycal"} & set(loaded)


def test_a_killed_host_leaves_a_whole_beam_and_resumes_to_the_same_result(run):
    sample = SAMPLES / "scenario-1.toml"
    outcome, text, properties = run(sample)["scenario-1"]
    assert (outcome, text) == ("passed", "")
    assert 0 < float(properties["error_deg"]) < 3


def test_a_scenario_may_be_a_timed_run(run):
    found = run("--pyargs", "arraycal_hil.scenarios", "-k", "timed-on-a-pico")
    assert found == {"timed-on-a-pico": ("passed", "", {})}


def test_the_shipped_set_runs_by_its_package_name(run):
    found = run("--pyargs", "arraycal_hil.scenarios", "-k", "table-power-cut")
    assert found == {"table-power-cut": ("passed", "", {})}


def test_a_failure_lists_every_broken_limit_and_a_bad_file_fails_alone(pytester, run):
    (pytester.path / "typo.arraycal.toml").write_text(HEAD + "[limits]\nmax_eror_db = 1")
    (pytester.path / "other.toml").write_text("not = 'a scenario'")
    (pytester.path / "strict.arraycal.toml").write_text(
        HEAD + 'command = "status"\n'
        'events = [{ kind = "reset", at_reading = 5 }, { kind = "detector_error" }]\n'
        "array.elements = 2\n"
        "limits = { exit_status = 2, beam_after_reset = [0, 7] }"
    )
    found = run()
    assert {name: each[0] for name, each in found.items()} == dict.fromkeys(
        ("typo", "strict"), "failure"
    )
    assert found["typo"][1].endswith("Use 'max_error_db', if that is what you meant.")
    assert found["strict"][1].splitlines()[:-1] == [
        "The reset event never took effect, so it tested nothing.",
        "The detector_error event never took effect, so it tested nothing.",
        "The exit status should be 2, but `arraycal status --record traffic.txt` exited with 0.",
        "The beam after a reset is wrong in 1 of 2 elements: element 1 is in state 0, not 7.",
    ]


USERS_TESTS = """
import pytest
from arraycal._sources.link import connect
from arraycal_hil import ArraySettings, LinkFaults

@pytest.mark.arraycal(ArraySettings(elements=5), seed=2)
def test_elements(array, record_property):
    with connect(array.url) as device:
        record_property("elements", device.elements)

def test_truth(array):
    assert array.simulation.world.seed == 0

@pytest.mark.arraycal(link=LinkFaults(flip=0.001))
def test_link(array):
    assert array.url
"""


def test_the_fixture_is_simulated_as_the_marker_says(pytester, run):
    pytester.makepyfile(USERS_TESTS)
    found = run("-o", "junit_family=xunit1")
    assert [each[0] for each in found.values()] == ["passed"] * 3
    assert found["test_elements"][2] == {"elements": "5"}


def test_a_real_port_is_used_and_what_needs_the_simulator_is_skipped(pytester, run):
    pytester.makepyfile(USERS_TESTS)
    pytester.makefile(".arraycal.toml", simulated=HEAD)
    pytester.makefile(
        ".arraycal.toml",
        real=HEAD + 'hardware = true\ncommand = "status"\nlimits.max_error_db = 1',
    )
    with simulate(ArraySettings(elements=3)) as stand_in:
        found = run("--arraycal-port", stand_in.url, "-o", "junit_family=xunit1")
    assert {name: (each[0], each[2]) for name, each in found.items()} == {
        "real": ("passed", {"unchecked": "max_error_db"}),
        "simulated": ("skipped", {}),
        "test_elements": ("passed", {"elements": "3"}),
        "test_truth": ("skipped", {}),
        "test_link": ("skipped", {}),
    }


def test_a_command_that_cannot_be_done_fails_the_test_with_its_message(array):
    with pytest.raises(pytest.fail.Exception, match=r"exited with 2\s+Error: .*no baseline"):
        array.run("selftest check")
    with pytest.raises(pytest.fail.Exception, match=r"took over 0\.001 s"):
        array.run("status", timeout_s=0.001)


def test_an_empty_port_is_not_taken_for_the_simulator(pytester):
    assert pytester.runpytest_inprocess("--arraycal-port=").ret == pytest.ExitCode.USAGE_ERROR


def test_a_device_that_hides_the_settings_file_gets_a_warning(pytester, tmp_path_factory):
    pytester.makeini("[pytest]")
    (device := tmp_path_factory.mktemp("dev") / "tty").touch()
    assert "missed its settings" in str(pytester.runpytest("--arraycal-port", device).stdout)
    assert "missed its settings" not in str(pytester.runpytest(f"--arraycal-port={device}").stdout)
