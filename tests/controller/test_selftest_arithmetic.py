"""The self-test's fixed point against floats, and the size of every integer that it makes."""

import ast
import contextlib
import importlib
import importlib.machinery
import math
import sys
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraycal._sources.link.selftest import Settings, check, set_schedule, store_baseline
from arraycal._values.errors import LinkError
from arraycal_controller import fixed
from arraycal_controller.fixed import ONE
from arraycal_controller.law import law_of
from arraycal_hil import Fault
from support import selftests

PACKAGE = "arraycal_controller.selftest"
LIMIT = 1 << 30
fractions = st.integers(-7 * ONE, 7 * ONE)


@given(fractions, fractions)
def test_times(a, b):
    assert fixed.times(a, b) == pytest.approx(a * b / ONE, abs=3)


@given(st.integers(1 - LIMIT, LIMIT - 1), st.integers(1, LIMIT - 1))
def test_over(a, b):
    assert fixed.over(a, b) == pytest.approx(max(-32, min(a / b, 32)) * ONE, abs=1)


@given(st.integers(0, 8 * ONE))
def test_root(square):
    assert fixed.root(square) == math.isqrt(square * ONE)


@given(st.integers(-80_000_000, 15_000_000))
def test_from_udb(udb):
    assert fixed.from_udb(udb) == pytest.approx(ONE * 10 ** (udb / 1e7), rel=2e-6, abs=2)


@given(st.integers(1, LIMIT - 1))
def test_to_udb(fraction):
    assert fixed.to_udb(fraction) == pytest.approx(1e7 * math.log10(fraction / ONE), abs=200)


@given(st.floats(0.001, 16), st.floats(-179.9, 179.9))
def test_polar(length, deg):
    x, y = (round(ONE * length * part(math.radians(deg))) for part in (math.cos, math.sin))
    assert fixed.polar(x, y) == (
        pytest.approx(ONE * length, abs=30, rel=1e-6),
        pytest.approx(100 * deg, abs=5),
    )


@pytest.mark.parametrize(
    ("law", "counts", "db"),
    [
        ((0, 9_000_000, -496_500), (20_000, 24_965), -10),  # an AD8318 on 16 bits
        ((0, 0, 68_250), (3000, 2727), -4),
        ((1, 100, -60_000), (4100, 140), -20),
        ((2, 100, -50_000, 1100, -30_000, 5100, -20_000), (3100, 600), -15),
        ((2, 5100, -50_000, 100, -30_000), (350, 850), -2),
    ],
)
@pytest.mark.parametrize("average", [1, 16_384])
def test_each_law_gives_the_ratio_of_two_powers(law, counts, db, average):
    ours = law_of(SimpleNamespace(law=law, min_count=0, max_count=0xFFFF), average)
    top, other = (ours.strength(count * average) for count in counts)
    assert ours.fraction(other, top) / ONE == pytest.approx(10 ** (db / 10), rel=1e-5)
    assert (ours.level_udb(other) - ours.level_udb(top)) / 1e6 == pytest.approx(db, abs=1e-3)


class Watched(ast.NodeTransformer):
    """Passes the result of every operator and call through `watch`."""

    def visit_BinOp(self, node):
        return ast.Call(ast.Name("watch", ast.Load()), [self.generic_visit(node)], [])

    visit_Call = visit_UnaryOp = visit_BinOp

    def visit_AugAssign(self, node):
        after = ast.parse(f"watch({ast.unparse(node.target)})").body[0]
        return [self.generic_visit(node), after]


@pytest.fixture
def values(monkeypatch):
    """Give the bench a self-test that notes the largest integer, and any float, that it makes."""
    seen = SimpleNamespace(largest=0, floats=0)

    def watch(value):
        if isinstance(value, int):
            seen.largest = max(seen.largest, abs(value))
        seen.floats += isinstance(value, float)
        return value

    def exec_module(loader, module):
        tree = ast.fix_missing_locations(Watched().visit(ast.parse(loader.get_data(loader.path))))
        module.watch = watch
        exec(compile(tree, loader.path, "exec"), vars(module))

    others = {name: each for name, each in sys.modules.items() if not name.startswith(PACKAGE)}
    monkeypatch.setattr("arraycal_controller.selftest", sys.modules[PACKAGE])  # to put it back
    with (
        mock.patch.dict(sys.modules, others, clear=True),
        mock.patch.object(importlib.machinery.SourceFileLoader, "exec_module", exec_module),
    ):
        watched = importlib.import_module(PACKAGE)
    monkeypatch.setattr(selftests, "SelfTest", watched.SelfTest)
    return seen


@pytest.mark.parametrize(
    "array",
    [
        {"detector": {"law": "log", "adc_bits": 16, "range_db": 200, "falling": True}},
        {"detector": {"law": "square", "adc_bits": 16}, "bits": 2},
        {"spike_rate": 0.1, "spike_db": 60, "bits": 8},
        {"amplitude_spread_db": 20, "element_snr_db": math.inf},
    ],
)
def test_no_value_is_a_float_or_reaches_the_limit_of_a_board(values, array):
    bench = selftests.SelfTestBench(elements=4, **array)
    with bench.connect() as device:
        set_schedule(device, at_boot=True, period_s=LIMIT - 1)
        bench.pause(3)
        with contextlib.suppress(LinkError):  # the worst of these arrays gives no baseline
            store_baseline(device, Settings(average=2))
            for element, change in ((0, {"deg": 180}), (1, {"db": -200}), (2, {"db": 20})):
                bench.world.plant(Fault(element=element, kind="drift", **change))
                check(device)
        assert device.status().counters["exceptions"] == 0
    assert ONE < values.largest < LIMIT
    assert not values.floats
