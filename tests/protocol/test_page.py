"""docs/protocol.md says what the code does, and version 1 of the wire stays as it was."""

import json
import re
import runpy
import shlex
import shutil
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest
from cobs import cobs

from arraycal._values.plans import Plan, make_plan
from arraycal_protocol import FrameDecoder, Message, decode, encode, encode_frame
from arraycal_protocol._health import OUTCOMES, STATUSES
from arraycal_protocol._messages import BANKS, COUNTERS, DEFINITIONS, ERRORS, PLAN_KINDS, RUN_STATES
from support.bench import Bench

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/protocol.md").read_text("utf-8")
SAMPLE = json.loads((ROOT / "tests/samples/wire-1.json").read_text("utf-8"))
for later in sorted(ROOT.glob("tests/samples/wire-1.?*.json")):
    SAMPLE["frames"] += json.loads(later.read_text("utf-8"))["frames"]


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def shown(value):
    if isinstance(value, list):
        return str(value).replace(" ", "")
    return value.hex() if isinstance(value, bytes) else str(value)


def test_the_ping_is_built_as_the_page_says():
    header, crc = map(bytes.fromhex, re.findall(r"`((?:\w\w )+\w\w)`", PAGE))
    sent = bytes.fromhex(re.findall(r"> ping\n(.*)", PAGE)[0])
    assert crc == zlib.crc32(header).to_bytes(4, "little")
    assert sent == b"\0" + cobs.encode(header + crc) + b"\0"
    assert sent == encode_frame(encode(Message("ping"), session=1, sequence=2))


def test_the_controller_answers_the_example_byte_for_byte(monkeypatch):
    pico = SimpleNamespace(name="micropython", version=(1, 28, 0))
    system = SimpleNamespace(implementation=pico, platform="rp2")
    monkeypatch.setattr("arraycal_controller._requests.sys", system)
    bench = Bench(elements=2, bits=2)
    bench.detector.read = lambda: 1000 + 100 * int(bench.world.states[0])
    bench.detector.law, bench.detector.max_count = (0, 2_000_000, 50_000), 4095
    steps = re.findall(r"^([<>]) (.*?)\n  (00 [0-9a-f \n]*)", block("text"), re.DOTALL | re.M)
    assert len(steps) == 14
    for way, text, digits in steps:
        data = bytes.fromhex(digits)
        message = decode(*FrameDecoder().feed(data))
        fields = [f"{key}={shown(value)}" for key, value in message.fields.items()]
        assert shlex.split(text) == [message.name, *fields]
        if way == ">":
            bench.send(data)
            bench.pause(0.01)
        else:
            assert bench.receive(0) == data


@pytest.mark.parametrize("method", ["rev", "multi", "coded", "states", "hold"])
def test_the_pages_plans_are_the_hosts(method):
    page = {}
    exec(block("python"), page)
    base = [m % 32 for m in range(0, 57, 3)]
    plan = make_plan(method, 19, 5, seed=987_654_321, base=base, readings_per_element=16)
    for n, row in enumerate(plan.rows().tolist()):
        if method in ("coded", "states"):
            assert page["coded_row"](n, 19, 5, plan.seed, plan.block_log2) == row
        else:
            assert page["sweep_row"](n, base, 5, plan.points, plan.steps) == row


def test_the_pages_trims_are_the_hosts():
    page, plan = {}, make_plan("coded", 19, 5, seed=987_654_321, max_trim=100)
    exec(block("python"), page)
    for n in (0, 1, 70_000):
        assert page["trim_row"](n, [0] * 19, plan.seed, 100) == plan.trim_rows(n, n + 1)[0].tolist()


def test_the_pages_dither_is_the_hosts():
    page, base, reach = {}, bytes(range(0, 57, 3)), bytes(m % 23 for m in range(5, 24))
    exec(block("python"), page)
    plan = Plan("dither", 19, 6, 80_000, base, points=3, seed=987_654_321, reach=reach)
    for n in (*range(40), 70_000):
        assert (
            page["dither_row"](n, base, 6, reach, 3, plan.seed) == plan.rows(n, n + 1)[0].tolist()
        )


def test_stale_generated_files_are_named_and_then_rewritten(tmp_path, capsys):
    tool = runpy.run_path(str(ROOT / "tools/generate.py"))
    for path in (
        tool["CONSTANTS"],
        tool["HEALTH_CONSTANTS"],
        tool["HOLDING_CONSTANTS"],
        tool["PAGE"],
    ):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, tmp_path / path)
    assert tool["main"](["--check"], tmp_path) == 0
    (tmp_path / tool["PAGE"]).write_text(PAGE.replace("`bad_check` |", "`bad` |"), "utf-8")
    (tmp_path / tool["CONSTANTS"]).write_text("")
    assert tool["main"](["--check"], tmp_path) == 1
    assert capsys.readouterr().err.count("is stale") == 2
    assert tool["main"]([], tmp_path) == tool["main"](["--check"], tmp_path) == 0


@pytest.mark.parametrize("sample", SAMPLE["frames"], ids=lambda each: each["message"])
def test_a_version_1_frame_still_means_the_same(sample):
    message = decode(*FrameDecoder().feed(bytes.fromhex(sample["bytes"])))
    assert (message.name, message.is_reply) == (sample["message"], sample["reply"])
    assert {key: shown(value) for key, value in message.fields.items()} == sample["fields"]
    assert encode_frame(encode(message, 1, 515, 4)).hex() == sample["bytes"]


def test_every_message_has_a_sample_each_way():
    sampled = {(each["message"], each["reply"]) for each in SAMPLE["frames"]}
    assert sampled >= {(each.name, side) for each in DEFINITIONS for side in (False, True)}


def test_version_1_names_keep_their_numbers():
    tables = (ERRORS, RUN_STATES, BANKS, PLAN_KINDS, COUNTERS, OUTCOMES, STATUSES)
    for names, kept in zip(tables, SAMPLE["names"], strict=True):
        assert list(names)[: len(kept.split())] == kept.split()
