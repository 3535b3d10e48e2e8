import base64
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from arraycal._report import charts
from arraycal._report.maps import STATUS_COLOURS, array_maps
from arraycal._report.page import render_report
from arraycal._values.geometry import grid_positions
from arraycal._values.readings import Readings
from arraycal._values.result import Gain, LinkCheck
from arraycal._workflows.outputs import write_outputs
from support.planted import (
    AWKWARD_LABELS,
    faulty_result,
    healthy_array,
    moved,
    planted_fields,
    result_of,
)


class Page(HTMLParser):
    """What a browser would make of the report: its tags with their attributes, and its text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html[html.index("<body>") :])
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def no_pixels(monkeypatch):
    """Charts are built but not drawn, which is most of a report's time."""
    monkeypatch.setattr("arraycal._report.page.png_bytes", lambda figure: b"")


def test_the_report_stands_alone_and_keeps_labels_as_text(tmp_path):
    result = replace(
        faulty_result(8, labels=AWKWARD_LABELS, beam=[0] * 8),
        warnings=("<script>a warning</script>",),
        measured_at="<script>a date</script>",
        controller={"runtime": "<script>a runtime</script>"},
        link=LinkCheck(5, 11, -6, passed=False, averaging=4),
        gain=Gain(-9, -0.1, measured_db=8.7, applied=True),
    )
    readings = Readings.from_rows(np.zeros((1, 8)), [0.0], bits=5, clipped=[True])
    fields = planted_fields(np.ones(8))
    write_outputs(tmp_path, result, readings=readings, fields=fields)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    assert len(list(tmp_path.iterdir())) == 5
    assert not {tag for tag, _ in page.tags} & {"script", "link", "a", "iframe"}
    assert not [key for _, attrs in page.tags for key in attrs if key.startswith("on")]
    images = [attrs["src"] for _, attrs in page.tags if "src" in attrs]
    assert len(images) == 4  # the pattern, the changes, the fields and the readings
    for image in images:
        assert base64.b64decode(image.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert set(AWKWARD_LABELS) <= set(page.texts)
    in_order = ["5 of 8 elements need attention", "Average 4 times more", "The array", "+8.70 dB"]
    places = [page.text.index(words) for words in in_order]
    assert places == sorted(places)


def test_the_beam_table_shows_what_a_phase_ramp_and_dead_elements_do(no_pixels):
    truth = np.exp(-1j * np.pi * np.sin(np.radians(10)) * np.arange(32))
    truth[[0, 31]] = 0
    result = result_of(planted_fields(truth, seed=None, bits=8), beam=[0] * 32)
    text = Page(render_report(result, positions=grid_positions(32, 1, 0.5))).text
    assert re.search(r"Before correction \S+ dB 10.00° -13.2 dB", text)
    # 20·log10(30/32)
    assert re.search(r"After correction -0.56 dB 0.0\d° -13.2 dB", text)
    assert "cost a further 0.56 dB" in text
    assert "Assumed layout" not in text


def test_a_large_report_lists_only_what_is_flagged_and_stays_small(no_pixels):
    html = render_report(faulty_result(4096))
    page = Page(html)
    assert "5 of 4,096 elements need attention" in page.text
    assert "Assumed layout: 64 × 64" in page.text
    assert len(page.tags) < 600
    assert len(html) < 300_000


@pytest.mark.parametrize("truth", [[np.nan] * 3, [1, 0]], ids=["nothing known", "one left"])
def test_a_hopeless_result_still_has_a_report(no_pixels, truth):
    page = Page(render_report(result_of(planted_fields(truth)), positions=[(0, 0)] * len(truth)))
    assert "attention" in page.text
    assert "There is no pattern" in page.text


def test_faint_elements_that_a_baseline_excuses_are_still_named(no_pixels):
    fields = planted_fields(moved(healthy_array(4), {2: (-20, 0)}))
    text = Page(render_report(result_of(fields, baseline=result_of(fields)))).text
    assert "All 4 elements are ok" in text
    assert "as the baseline expects: element 2" in text


def test_the_map_puts_each_element_in_its_place():
    status, amplitude, _ = array_maps(faulty_result(), grid_positions(4, 4, 0.5))
    # Element 1 is second from the left in the bottom row; the page's y runs downward.
    (dead,) = [layer for layer in status.layers if layer.colour == STATUS_COLOURS["dead"]]
    assert dead.path == "M250 750h0"
    words = [cell.lines[1] for cell in status.cells[:6]]
    assert words == ["ok", "dead", "weak", "drifted", "bit 3", "?"]
    assert [m for m, cell in enumerate(amplitude.cells) if cell.lines[1] == "–"] == [1, 5]


def test_error_bars_span_three_standard_deviations():
    result = result_of(planted_fields([1, 1j], 0.01, seed=None))
    _, phase, _ = charts.fields_chart(result).axes
    bar = phase.collections[0].get_segments()[1]
    assert bar[:, 1] == pytest.approx([90 - 1.719, 90 + 1.719], abs=1e-3)


def test_the_readings_are_drawn_against_the_fit():
    fields = replace(
        planted_fields([1, 1j], seed=None),
        fitted_mw=np.array([1, 4, np.nan, 1]),
        rejected=np.array([False, False, False, True]),
    )
    readings = Readings.from_rows(np.zeros((4, 2)), [0, 0, np.nan, 20], bits=5)
    curve, residual = charts.readings_chart(result_of(fields), readings, fields).axes
    np.testing.assert_allclose(curve.lines[0].get_ydata(), [0, 6.02, np.nan, 0], atol=0.01)
    np.testing.assert_allclose(residual.lines[0].get_ydata(), [0, -1, np.nan, np.nan])
    np.testing.assert_allclose(residual.lines[1].get_xydata(), [[3, 9]])
