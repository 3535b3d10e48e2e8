import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraycal.antenna import feed_offset

PATCH = {"side_mm": 30, "height_mm": 1, "permittivity": 3.38, "feed_mm": 5}


@pytest.fixture
def command(cli):
    def run(*flags, **changes):
        options = [f"--{key.replace('_', '-')}={v}" for key, v in (PATCH | changes).items()]
        return cli("antenna", "feed-offset", *options, *flags)

    return run


@pytest.fixture
def two_port(tmp_path):
    """Matched at 2.6 GHz, and better still in a higher mode that must not be chosen."""
    rows = [(2.5, -3, -31), (2.6, -22, -20), (2.7, -4, -26), (5.2, -35, -8)]
    lines = [f"{ghz} {s11} 10 {s21} 140 {s21} 140 {s11} 10" for ghz, s11, s21 in rows]
    path = tmp_path / "patch.s2p"
    path.write_text("\n".join(["# GHz S DB R 50", *lines]))
    return path


def test_the_worked_example(command):
    outcome = command("--json", "--coupling-db", "-20")
    assert outcome.status == 0
    found = outcome.json
    assert found["effective_side_mm"] == pytest.approx(30.96, abs=0.005)
    assert found["offset_mm"] == found["second_offset_mm"] == pytest.approx(-0.479, abs=0.0005)
    # With the feeds unmoved the cross-polarisation is the coupling; -40 dB is a tenth of that.
    unmoved = np.interp(0, found["swept_offset_mm"], found["cross_polar_db"])
    assert unmoved == pytest.approx(-20)
    assert found["tolerance_mm"] == pytest.approx([-0.479 * 1.1, -0.479 * 0.9], abs=0.001)
    assert found["warnings"] == []


@given(st.floats(20, 40), st.floats(1, 10), st.floats(-40, -18))
def test_each_offset_cancels_the_mode_that_the_other_feed_drives(width, feed, coupling_db):
    design = feed_offset(**PATCH | {"feed_mm": feed}, width_mm=width, coupling_db=coupling_db)
    for length, offset in [
        (design.effective_width_mm, design.offset_mm),
        (design.effective_side_mm, design.second_offset_mm),
    ]:
        moved, other = np.cos(math.pi * (0.5 + np.array([offset, feed]) / length))
        assert moved == pytest.approx(-(10 ** (coupling_db / 20)) * other, rel=0.003)
    null = design.swept_offset_mm[design.cross_polar_db.argmin()]
    assert design.tolerance_mm[0] < null < design.tolerance_mm[1]


def test_a_file_is_read_at_the_best_match_near_resonance(command, two_port):
    found = command("--json", coupling_file=two_port).json
    assert found["frequency_hz"] == pytest.approx(2.6e9)
    assert found["offset_mm"] == pytest.approx(-0.479, abs=0.0005)
    assert found["warnings"] == []


@pytest.mark.parametrize(
    ("hz", "coupling_db", "words"), [(2.7e9, -26, "matched"), (5.2e9, -8, "should resonate")]
)
def test_a_chosen_frequency_is_used_with_a_warning(command, two_port, hz, coupling_db, words):
    found = command("--json", coupling_file=two_port, frequency_hz=hz).json
    assert found["coupling_db"] == pytest.approx(coupling_db)
    assert words in found["warnings"][0]


@pytest.mark.parametrize(
    ("name", "row", "words"),
    [
        ("a.s1p", "2.6 0.1 0", "2-port is needed"),
        ("a.s2p", "2.6 0.1 0 0 0 0 0 0.1 0", "not a coupling"),
        ("a.s2p", "2.6 0.1 0 3 0 0 0 0.1 0", "not a coupling"),
        ("a.s2p", "9 0.1 0 0.1 0 0.1 0 0.1 0", "should resonate"),
    ],
)
def test_a_file_of_something_else_is_refused(command, tmp_path, name, row, words):
    (tmp_path / name).write_text(f"# GHz S MA R 50\n{row}\n")
    outcome = command(coupling_file=name)
    assert outcome.status == 2
    assert words in outcome.err


def test_two_couplings_are_refused(command, two_port):
    assert "exactly one" in command(coupling_file=two_port, coupling_db=-20).err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "exactly one"),
        ({"coupling_db": -20, "frequency_hz": 2.6e9}, "exactly one"),
        ({"coupling_db": 20}, "is -20"),
        ({"coupling_db": "nan"}, "out of range"),
        ({"coupling_db": -20, "feed_mm": 15.1}, "off the patch"),
        ({"coupling_db": -20, "width_mm": 9}, "off the patch"),
        ({"coupling_db": -20, "height_mm": 0}, "--height-mm"),
    ],
)
def test_impossible_input_is_refused(command, changes, words):
    outcome = command("--json", **changes)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coupling_db": -5}, "too strong"),
        ({"height_mm": 6}, "thick"),
        ({"width_mm": 28}, "square"),
    ],
)
def test_input_beyond_the_model_is_warned_of(command, changes, words):
    assert words in command(**{"coupling_db": -20} | changes).err


def test_the_command_prints_tables_and_writes_files(command, tmp_path):
    assert "5.000, -0.479" in command("--out", "feed", coupling_db=-20).out
    curve = np.genfromtxt(tmp_path / "feed" / "feed-offset.csv", delimiter=",", names=True)
    assert curve["offset_mm"][curve["cross_polar_db"].argmin()] == pytest.approx(-0.479, abs=0.005)
    assert (tmp_path / "feed" / "feed-offset.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("feed-offset --side-mm 30 --feed-mm 5 --coupling-db -20", "offset_mm"),
        ("mesh-patch --radius-mm 35 --hole-radius-mm 0.5 --pitch-mm 2", "resonance_hz"),
    ],
)
def test_neither_design_needs_the_antenna_extra(line, key):
    script = "import sys; sys.modules['skrf'] = None; from arraycal.cli import main; main()"
    arguments = f"antenna {line} --height-mm 1 --permittivity 2 --json".split()
    assert key in subprocess.check_output([sys.executable, "-c", script, *arguments], text=True)
