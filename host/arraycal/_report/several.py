"""The report of several results, with its charts across the band, the directions or the logs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from arraycal._report import across, lot, summary
from arraycal._report.charts import BAR_SIGMAS, FIT, INK, PLACE, page_figure
from arraycal._report.maps import STATUS_COLOURS
from arraycal._report.page import MOST_ROWS, data_uri
from arraycal._report.templates import rendered
from arraycal._values.results import Results, is_thermal
from arraycal._values.types import Floats

_MOST_LINES = 32  # more elements are drawn as an image, a row each
_MOST_COLOURS = 10  # after which they repeat, and a legend would mislead
_FEWEST_IN_A_HISTOGRAM = 10
_ORDINARY_DB = -10


def render_results(results: Results) -> str:
    charts = {"Amplitude and phase": _fields_chart(results)}
    if results.band_gain_db is not None:
        charts |= {"Delays": _delay_chart(results), "Gain across the band": _gain_chart(results)}
    elif is_thermal(results):
        charts["Temperature coefficients"] = _coefficient_chart(results)
    elif results.elements:
        charts["Positions"] = _position_chart(results)
    tables = {"Each result": across.flagged_first(results, MOST_ROWS)}
    if is_lot := lot.is_lot(results):
        tables["Spread of each figure"] = lot.spread_table(results)
    if is_lot and len(results.results) >= _FEWEST_IN_A_HISTOGRAM and lot.spreads(results):
        charts = {"Spread across the units": _spread_chart(results)}
    if results.elements:
        tables["Elements"] = across.element_table(results)
    return rendered(
        "several.html.jinja",
        results=results,
        verdict=across.verdict(results),
        method=summary.method_line(results.results[0]),
        units=lot.not_passed(results) if is_lot else (),
        findings=across.findings(results),
        lines=across.lines(results),
        colours=STATUS_COLOURS,
        charts={title: data_uri(figure) for title, figure in charts.items()},
        tables=tables,
        most_rows=MOST_ROWS,
        bar_sigmas=BAR_SIGMAS,
    )


def _axis(results: Results) -> tuple[Floats, str]:
    each = results.results
    if results.band_gain_db is not None:
        return np.array([result.frequency_hz for result in each]) / 1e9, "Frequency, GHz"
    if is_thermal(results):
        return np.array([result.temperature_c for result in each]), "Temperature, °C"
    if len({r.direction_deg[1] if r.direction_deg else None for r in each} - {None}) == 1:
        return np.array([(r.direction_deg or (0,))[0] for r in each]), "Theta, degrees"
    return np.arange(1.0, len(each) + 1), "Log, in the order given"


def _fields_chart(results: Results) -> Figure:
    figure, plots = page_figure(2, 1, 5.6)
    if len(results.results[0].elements) > _MOST_LINES:
        figure.subplots_adjust(right=0.91)
    if lines := draw_across(results, plots):
        places = list(map(str, range(len(lines))))
        figure.legend(lines, places, loc="upper right", ncols=len(lines), frameon=False)
    return figure


def draw_across(results: Results, plots: Sequence[Any]) -> list[Any]:
    """Amplitude and phase on two `plots`. Gives the elements' lines, if each has its own colour."""
    along, title = _axis(results)
    named: list[Any] = []
    order = np.argsort(along, kind="stable")
    fields = np.array(
        [
            [
                (e.amplitude_db, e.phase_deg) if summary.has_field(e) else (None, None)
                for e in r.elements
            ]
            for r in results.results
        ],
        dtype=float,
    )[order]
    # Each result has a reference of its own, and the lines need one for all.
    reference = int(np.argmax(np.sum(fields[:, :, 0] > _ORDINARY_DB, axis=0)))
    fields[:, :, 1] = (fields[:, :, 1] - fields[:, [reference], 1] + 180) % 360 - 180
    names = ("Amplitude, dB", "Phase, degrees")
    for plot, values, name, shades in zip(
        plots, fields.transpose(2, 0, 1), names, ("viridis", "twilight"), strict=True
    ):
        if values.shape[1] > _MOST_LINES:
            rows = np.arange(values.shape[1])
            image = plot.pcolormesh(along[order], rows, values.T, cmap=shades, shading="nearest")
            plot.figure.colorbar(image, cax=plot.inset_axes((1.01, 0, 0.015, 1)), label=name)
            plot.set_ylabel("Element's place")
        else:
            lines = _unwrapped(values) if name == names[1] else values
            drawn = plot.plot(along[order], lines, ".-", linewidth=1, markersize=3)
            named = drawn if len(drawn) <= _MOST_COLOURS else []
            plot.set_ylabel(name)
    plots[0].tick_params(labelbottom=False)
    plots[1].set_xlabel(title)
    return named


def _unwrapped(phase_deg: Floats) -> Floats:
    lines = phase_deg.copy()
    for line in lines.T:
        line[np.isfinite(line)] = np.unwrap(line[np.isfinite(line)], period=360)
    return lines


def _delay_chart(results: Results) -> Figure:
    figure, (plot,) = page_figure(1, 1, 3.2)
    delay_ps, sigma_ps = _columns(results, "delay_ps", "sigma_ps")
    plot.errorbar(
        range(len(delay_ps)), delay_ps, BAR_SIGMAS * sigma_ps, fmt="o", color=FIT, markersize=3
    )
    plot.set(xlabel=PLACE, ylabel="Delay, ps")
    plot.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _coefficient_chart(results: Results) -> Figure:
    figure, plots = page_figure(2, 1, 5.6)
    is_odd = _columns(results, "stands_out")[0] > 0
    for plot, name, title in zip(plots, ("db", "deg"), ("dB", "Degrees"), strict=True):
        value, sigma = _columns(results, f"{name}_per_k", f"sigma_{name}_per_k")
        for marked, colour in ((~is_odd, FIT), (is_odd, STATUS_COLOURS["drifted"])):
            if marked.any():
                bars = BAR_SIGMAS * np.nan_to_num(sigma[marked])
                places = np.flatnonzero(marked)
                plot.errorbar(places, value[marked], bars, fmt="o", color=colour, markersize=3)
        plot.set_ylabel(f"{title} per kelvin")
        plot.yaxis.set_label_coords(-0.072, 0.5)  # clear of ticks such as -0.015
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
    plots[1].set_xlabel(PLACE)
    return figure


def _spread_chart(results: Results) -> Figure:
    spreads = lot.spreads(results)
    rows = -(-len(spreads) // 3)
    figure = Figure((9, 2.3 * rows), layout="constrained")
    for at, (title, values) in enumerate(spreads.items(), 1):
        plot = figure.add_subplot(rows, 3, at)
        plot.hist(values.round(4), 24, color=FIT)
        plot.set(xlabel=title, ylabel="Units")
        plot.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


def _gain_chart(results: Results) -> Figure:
    figure, (plot,) = page_figure(1, 1, 3.2)
    along, title = _axis(results)
    own_db = np.array([r.gain and r.gain.after_db for r in results.results], dtype=float)
    plot.plot(along, own_db, ".-", color=INK, linewidth=1, label="each frequency's own setting")
    plot.plot(
        along, np.array(results.band_gain_db, dtype=float), ".-", color=FIT, label="the band's"
    )
    plot.set(xlabel=title, ylabel="Gain, dB")
    figure.legend(loc="upper right", ncols=2, frameon=False)
    return figure


def _position_chart(results: Results) -> Figure:
    figure, (plot,) = page_figure(1, 1, 4)
    names = [f"{axis}_wavelengths" for axis in ("x", "y", "sigma_x", "sigma_y")]
    x, y, sigma_x, sigma_y = _columns(results, *names)
    style = {"fmt": "o", "color": FIT, "markersize": 3}
    if np.isfinite(x).any() and np.isfinite(y).any():
        plot.errorbar(x, y, BAR_SIGMAS * sigma_y, BAR_SIGMAS * sigma_x, **style)
        plot.set(xlabel="x, wavelengths", ylabel="y, wavelengths")
        plot.set_aspect("equal", adjustable="datalim")
        for at in np.flatnonzero(np.isfinite(x))[: 4 * _MOST_LINES]:
            plot.annotate(str(at), (x[at], y[at]), (4, 4), textcoords="offset points", fontsize=8)
    else:
        axis, value, sigma = ("y", y, sigma_y) if np.isfinite(y).any() else ("x", x, sigma_x)
        plot.errorbar(range(len(value)), value, BAR_SIGMAS * sigma, **style)
        plot.set(xlabel=PLACE, ylabel=f"{axis}, wavelengths")
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _columns(results: Results, *names: str) -> Floats:
    return np.array([[getattr(e, name) for e in results.elements] for name in names], dtype=float)
