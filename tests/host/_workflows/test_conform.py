"""`arraycal conform`, against the real controller and copies of it with one mistake each."""

import inspect
import json
import sys
import textwrap
from pathlib import Path

import pytest

from arraycal import conform
from arraycal_controller import (
    _beam,
    _core,
    _frames,
    _link,
    _plans,
    _requests,
    _runs,
    _store,
    _wire,
)
from arraycal_controller.hold import Hold
from arraycal_hil import ArraySettings, simulate
from support.bench import Bench
from support.campaigns import NOISY

BEAM = [3, 1, 4, 1, 5]
Requests, Link, Core = _requests.Requests, _link.Link, _core.Controller

# A check that must fail, a function of the controller, and the mistake in it.
MISTAKES = [
    ("ending", Core.stop, "self._restore()", "pass"),
    ("aborting", Requests._abort, "self._controller.stop(wire.RUN_ABORTED)", "pass"),
    ("greeting", Requests._hello, "if controller.run.silence_ms", "if False"),
    ("silence", Core._step, "0 < run.silence_ms < silent_ms", "False"),
    ("silence", Link._serve, "self.heard_ms = ", "if body[0] != 3: self.heard_ms = "),
    ("readings", _beam.Beam._restore_byte, "write(at, ", "live.__setitem__(at, "),
    ("readings", _runs.Measurement.step, "self._sum += count", "self._sum = count"),
    ("damage", _frames.crc_follows, "return not wrong", "return True"),
    ("damage", Link._serve, "body[0] & wire.REPLY", "False"),
    ("repeats", Link._serve, "if ahead:", "if True:"),
    ("repeats", Link._serve, "if ahead < 0", "if False"),
    ("sessions", Link._serve, "body[1] and body[1] == self.session", "True"),
    ("lengths", Link._values, "wire.ERROR_UNKNOWN_MESSAGE", "wire.ERROR_INTERNAL"),
    ("activation", Requests._activate, "self._beam.show(table)", "pass"),
    ("activation", Requests.validated, "table_check(self.staged, size) == check", "True"),
    ("activation", Requests.validated, "self._beam.fits(self.staged, size)", "True"),
    ("storage", Requests._activate, "if store:", "if True:"),
    ("storing", _store.Record.save, " or content == self.content()", ""),
    ("busy", Core.claim, "require(unattended, wire.ERROR_BUSY)", "pass"),
    ("limits", Requests.start, "first < plan.count and ", ""),
    ("aborting", Requests.plan, "if not group:", "if False:"),
    ("log", _runs.Measurement.step, "== len(self._log)", "== 2 * len(self._log)"),
    ("log", Requests._read, "<= _MOST_IN_3_BYTES", "< _MOST_IN_3_BYTES"),
    ("sweep_rows", _plans.Sweep.set_row, "self._turn(0)", "pass"),
    ("sweep_rows", _plans.Sweep._advance, "self.base[element] + states", "states"),
    ("coded_rows", _plans.Coded._draw, "block >> 15)", "0)"),
    ("coded_rows", _plans.Coded._code, "element + self._key", "element"),
    ("holding", Requests.hold, "controller.run.silence_ms = values[0]", "pass"),
    ("playing", Requests._hello, "if controller.run.silence_ms", "if True"),
    ("holding_on_board", Hold._stop, "require(values[0] <= 1)", "pass"),
]  # fmt: skip


def outcomes(bench, **options):
    with bench.connect() as device:
        return {each.name: each.outcome for each in conform(device, **options).checks}


def rewrite(monkeypatch, function, right, wrong):
    source, names = textwrap.dedent(inspect.getsource(function)), {}
    assert source.count(right) == 1
    exec(source.replace(right, wrong), vars(sys.modules[function.__module__]), names)
    monkeypatch.setattr(function, "__code__", names[function.__name__].__code__)


def small(**settings):
    return Bench(**{"elements": 5, "options": {"buffer": 16, "modules": [Hold()]}} | settings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"elements": 2, "bits": 2, "element_snr_db": 60},
        {"elements": 130, "bits": 8, "max_trim": 255},
        {"link": NOISY},
    ],
    ids=["plain", "smallest", "long tables", "noisy link"],
)
def test_the_controller_conforms(settings):
    assert set(outcomes(small(**settings), store=True).values()) == {"passed"}


def test_so_does_one_without_the_optional_messages():
    bench = small(options={"buffer": 16}).as_release_1()
    del bench.controller.link._handlers[0x0D]
    found = outcomes(bench)
    skipped = {name for name in found if found[name] != "passed"}
    assert skipped == {"holding", "holding_on_board", "storing"}
    assert "failed" not in found.values()


@pytest.mark.parametrize(
    ("check", "function", "right", "wrong"), MISTAKES, ids=[m[0] for m in MISTAKES]
)
def test_each_mistake_fails_its_check(monkeypatch, check, function, right, wrong):
    rewrite(monkeypatch, function, right, wrong)
    assert outcomes(small(), store=True)[check] == "failed"


@pytest.mark.parametrize(
    ("check", "function", "right", "other"),
    [
        ("limits", Requests.start, "first < plan.count and ", ""),
        ("aborting", Requests.plan, "if not group:", "if points and not group:"),
        ("description", Requests._status, "len(counters),", "len(counters) - 4,"),
    ],
    ids=["an empty run", "a held row's points", "no count of lost runs"],
)
def test_a_rule_of_1_1_binds_only_those_who_declare_it(monkeypatch, check, function, right, other):
    rewrite(monkeypatch, function, right, other)
    assert outcomes(small())[check] == "failed"
    monkeypatch.setattr("arraycal_controller._wire.VERSION", (1, 0))
    assert "failed" not in outcomes(small()).values()


def test_a_controller_of_1_0_must_hold_and_is_sent_no_later_message(monkeypatch):
    monkeypatch.setattr("arraycal_controller._wire.VERSION", (1, 0))
    bench, asked = small(max_trim=7), []
    del bench.controller.link._handlers[_wire.HOLD[0]]
    for layout in (_wire.IDENTIFY, _wire.TIME_ROW, _wire.START_TRIMMED, _wire.HOLD_TRIMMED):
        bench.controller.link.on(layout, asked.append)
    found = outcomes(bench)
    assert (found["holding"], found["trimming"], asked) == ("failed", "skipped", [])


def test_a_later_version_is_said_to_conform_only_to_the_one_checked(monkeypatch):
    monkeypatch.setattr("arraycal_controller._wire.VERSION", (1, 200))
    with small().connect() as device:
        assert repr(conform(device)) == "<Conformance: protocol 1.2, 23 passed, 1 skipped>"


def test_the_boards_own_tables_and_beam_are_kept():
    bench = small(max_trim=7)
    with bench.connect() as device:
        for states in ([1] * 5, [2] * 5):
            device.store_table(states, [7] * 5)
        device.write_states(BEAM)
        records = dict(bench.flash.records)
        conform(device)
        assert all(bench.flash.records[name] == records[name] for name in records)
        conform(device, store=True)
        assert [device.read_table(bank).states[0] for bank in ("previous", "stored")] == [1, 2]
    assert (bench.world.states.tolist(), bench.world.trims.tolist()) == (BEAM, [7] * 5)


def test_the_command_names_what_is_wrong(cli):
    quirk = ["arraycal_hil._runtimes.quirks:NeverRestores"]
    with simulate(ArraySettings(elements=4), buffer=16, modules=quirk) as array:
        done = cli("conform", "--port", array.url)
    assert done.status == 1
    assert "At the end of a run, the shifters do not hold the beam." in done.out
    assert "does not conform to protocol 1.2" in done.out


def test_the_json_keeps_the_keys_and_checks_of_its_sample(cli):
    sample = json.loads((Path(__file__).parents[2] / "samples/conform-1.json").read_text("utf-8"))
    with simulate(ArraySettings(elements=4), buffer=16) as array:
        printed = json.loads(cli("conform", "--port", array.url, "--json").out)
    assert (printed["format"], printed["conforms"]) == (sample["format"], True)
    assert printed.keys() >= sample.keys()
    assert printed["controller"].keys() >= sample["controller"].keys()
    checks = {check["name"]: check for check in printed["checks"]}
    assert all(checks[check["name"]].keys() >= check.keys() for check in sample["checks"])
