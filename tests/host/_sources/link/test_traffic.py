"""Recording a link, decoding it, and replaying it with no device."""

from dataclasses import replace
from pathlib import Path

import pytest

from arraycal import calibrate
from arraycal._sources.link import connect
from arraycal._values.errors import InputError, LinkError
from arraycal._values.plans import make_plan
from arraycal_protocol import Frame, encode_frame
from support.bench import Bench, sums
from support.campaigns import NOISY
from support.samples import SAMPLES

SAMPLE = SAMPLES / "traffic-1.txt"
# The sample's detector read 1,000 + 100 s0 + 10 s1, and clipped at 1,300.
SAMPLE_SUMS = [1000, 1100, 1200, 1300, 1000, 1010, 1020, 1030]


def session(device):
    device.store_table([1] * 300)
    plan = make_plan("coded", 300, 5, readings_per_element=0.3)
    return sums(device.measure(plan)).tolist(), device.read_table(), device.restarts


@pytest.mark.parametrize("reset_at", [None, 7, 9, 12, 16, 19, 22])
def test_a_noisy_session_with_a_reset_replays_alike(tmp_path, reset_at):
    bench = Bench(link=NOISY, seed=reset_at, elements=300)
    bench.before_send = lambda sent: sent == reset_at and bench.boot()
    with bench.connect(tmp_path / "link.txt") as device:
        recorded = session(device)
    assert recorded[2] == (reset_at is not None)
    with connect(f"replay://{tmp_path / 'link.txt'}") as device:
        assert session(device) == recorded


def test_a_calibration_is_the_same_over_a_noisy_link_and_from_its_recording(tmp_path):
    def calibrated(connection):
        with connection as device:
            return replace(calibrate(device, method="multi", apply=True), measured_at=None)

    clean = calibrated(Bench().connect())
    assert calibrated(Bench(link=NOISY).connect(tmp_path / "link.txt")) == clean
    assert calibrated(connect(f"replay://{tmp_path / 'link.txt'}")) == clean


def test_a_version_1_recording_still_replays():
    with connect(f"replay://{SAMPLE}") as device:
        (batch,) = device.measure(make_plan("rev", 2, 2))
    assert batch.counts.tolist() == SAMPLE_SUMS
    assert batch.clipped.nonzero()[0].tolist() == [3]


@pytest.mark.parametrize(("base", "average"), [([0, 1], 1), ([0, 0], 2)])
def test_a_replay_refuses_a_run_that_was_not_recorded(base, average):
    with connect(f"replay://{SAMPLE}") as device, pytest.raises(LinkError, match="same command"):
        list(device.measure(make_plan("rev", 2, 2, base=base), average=average))


def test_a_recording_is_never_overwritten(tmp_path):
    (tmp_path / "link.txt").write_text("precious")
    with pytest.raises(InputError, match="Give a new file"):
        connect(f"replay://{SAMPLE}", record=tmp_path / "link.txt")
    assert (tmp_path / "link.txt").read_text() == "precious"


def test_traffic_is_decoded_to_text_and_json(cli):
    text = cli("traffic", SAMPLE).out
    assert "text='Booting\\r\\n'" in text
    assert "> 1:55346.0   read first=0 count=8\n" in text
    assert text.endswith("16 frames: 1 sent again, 1 damaged.\n")
    reply = cli("traffic", SAMPLE, "--json").json["frames"][-3]
    assert (reply["from_host"], reply["message"]) == (False, "read")
    assert (reply["fields"]["sums"], reply["fields"]["clipped"]) == (SAMPLE_SUMS, [3])


def test_an_unknown_message_is_shown_and_a_line_cut_by_a_crash_is_left_out(cli):
    unknown = encode_frame(Frame(0x7F, 1, 2, 0, b"\xab")).hex()
    Path("cut.txt").write_text(f"{SAMPLE.read_text()}1.0 > {unknown}\n1.1 < 00a")
    last = cli("traffic", "cut.txt").out.splitlines()[-2]
    assert last.endswith("undecoded reason='unknown message 0x7f' data=ab")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a recording"),
        ("element,state\n", "not a recording"),
        ("# arraycal traffic, format 2\n", "Upgrade arraycal"),
        ("# arraycal traffic, format 1\n0.1 > 0g\n0.2 < 00\n", "Line 2"),
    ],
)
def test_a_bad_recording_is_one_message(cli, text, cause):
    Path("bad.txt").write_text(text)
    for command in (["traffic", "bad.txt"], ["status", "--port", "replay://bad.txt"]):
        outcome = cli(*command)
        assert (outcome.status, outcome.out) == (2, "")
        assert cause in outcome.err
