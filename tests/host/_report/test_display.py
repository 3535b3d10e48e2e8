"""What a notebook shows of each value: its line, its table and its plot."""

import re
from dataclasses import replace
from html import unescape

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import arraycal
from support.planted import AWKWARD_LABELS, column, faulty_result
from support.samples import SAMPLES

TAGS = {"div", "p", "strong", "small", "code", "ul", "li", "table", "thead", "tbody"}


def values_of(result):
    line = arraycal.grid_positions(len(result.elements), 1, 0.5)
    return [
        result,
        arraycal.Results((replace(result, log="<b>.csv"),)),
        arraycal.correct(result),
        arraycal.compare([result, result]),
        arraycal.beam_table(result, [0, 10], positions=line),
    ]


def test_a_result_s_line_says_how_it_stands():
    assert repr(faulty_result()) == (
        "<Result: 16 elements of 5 bits; 1 reading by rev; "
        "11 ok, 1 dead, 1 weak, 1 drifted, 1 stuck_bit, 1 unresolved; not healthy>"
    )


def test_a_large_array_has_a_short_line_and_a_short_table():
    result = faulty_result(100)
    result = replace(result, elements=result.elements[::-1])
    plan = arraycal.make_plan("multi", 16_384, 5)
    readings = arraycal.Readings.from_rows(plan, np.zeros(plan.count))
    tabled = [*values_of(result), arraycal.budget(5, elements=16, element_snr_db=20)]
    for value in (*tabled, plan, readings):
        assert re.fullmatch(rf"<{type(value).__name__}: .{{10,130}}>", repr(value))
    assert all(1 < value._repr_html_().count("<tr>") <= 33 for value in tabled)
    assert "<tbody>\n<tr><th>1</th><td>dead</td>" in result._repr_html_()
    assert "32 of 100 rows" in result._repr_html_()


def test_a_user_s_text_stays_text():
    result = replace(faulty_result(8, labels=AWKWARD_LABELS), warnings=("<i>odd</i>",))
    pages = [value._repr_html_() for value in values_of(result)]
    assert set(re.findall(r"</?(\w+)", "".join(pages))) <= TAGS | {"tr", "th", "td"}
    assert all(label in unescape(pages[0]) for label in AWKWARD_LABELS)


def test_a_plot_is_one_pyplot_figure_on_the_user_s_backend():
    backend = matplotlib.get_backend()
    pyplot.switch_backend("svg")
    try:
        result = faulty_result(labels=["$\\frac$", *range(15)])
        level, phase = result.plot()
        assert pyplot.get_fignums() == [level.figure.number]
        assert matplotlib.get_backend() == "svg"
        level.figure.draw_without_rendering()  # a label that was taken for a formula would fail
    finally:
        pyplot.close("all")
        pyplot.switch_backend(backend)
    for plot, name in ((level, "amplitude_db"), (phase, "phase_deg")):
        drawn = dict(np.vstack([line.get_xydata() for line in plot.lines]))
        assert drawn == {at: value for at, value in enumerate(column(result, name)) if at != 1}


@pytest.mark.parametrize("count", [1, 2])
def test_a_plot_goes_on_the_axes_given(count):
    band = arraycal.load_results(SAMPLES / "results-1-band.json")
    for value in (faulty_result(), band):
        figure = Figure()
        given = figure.subplots(count)
        assert list(value.plot(ax=given)) == figure.axes
        assert [plot.get_ylabel() for plot in figure.axes] == ["Amplitude, dB", "Phase, degrees"]
    with pytest.raises(arraycal.InputError, match="nor a pair"):
        band.plot(ax=Figure().subplots(3))
