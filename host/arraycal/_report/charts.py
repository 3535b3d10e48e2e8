"""The report's charts. None holds a user's text, so no label can be taken for a formula."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from arraycal._beams.pattern import Pattern, array_factor
from arraycal._diagnosis.matching import match_elements
from arraycal._report.maps import STATUS_COLOURS
from arraycal._report.style import new_figure
from arraycal._values.calibration import Calibration
from arraycal._values.readings import Readings
from arraycal._values.result import Result
from arraycal._values.types import Complexes, Floats, Status

BAR_SIGMAS = 3
PLACE = "Element's place in the array, from 0"
_WIDTH_IN = 11
INK, FIT, _PALE, _ALERT = "#1f2937", "#0f766e", "#9ca3af", STATUS_COLOURS["dead"]
_MARKERS: dict[Status, str] = {
    "ok": "o",
    "dead": "",
    "stuck_bit": "s",
    "weak": "v",
    "drifted": "D",
    "unresolved": "X",
}
_FLOOR_DB = -45
_MOST_BARS = 256
_MOST_DOTS = 4096
_BINS = 512
_CUT_SAMPLES = 721

# By name, the fields and pattern before correction, after it, and with no faults.
Beams = Mapping[str, tuple[Complexes, Pattern]]


def fields_chart(result: Result) -> Figure:
    """Each element's amplitude and phase with error bars, and the size of the phase bars."""
    figure, (level, phase, error) = page_figure(3, 1, 5.6)
    draw_excitations(result, level, phase)
    phase.tick_params(labelbottom=False)
    (sigma_deg,) = _columns(result, "sigma_deg")
    _by_element(error, result, BAR_SIGMAS * sigma_deg, None, f"{BAR_SIGMAS}σ, degrees")
    half_step_deg = 180 / (result.state_count or 2**result.bits)
    error.axhline(half_step_deg, color=_PALE, linestyle="--", label="half a phase step")
    # The error of a hopeless element must not set the scale.
    resolved = [element.status != "unresolved" for element in result.elements]
    scaled_deg = sigma_deg[resolved] if np.isfinite(sigma_deg[resolved]).any() else sigma_deg
    highest_deg = np.nanmax([half_step_deg, *(BAR_SIGMAS * scaled_deg)])
    error.set(ylim=(0, min(180, 1.15 * highest_deg)), xlabel=PLACE)
    _legend(figure, error)
    return figure


def draw_excitations(result: Result, level: Any, phase: Any) -> None:
    """Each element's amplitude on the plot `level`, and its phase on the one under it."""
    level_db, sigma_db, phase_deg, sigma_deg = _columns(
        result, "amplitude_db", "sigma_db", "phase_deg", "sigma_deg"
    )
    _by_element(level, result, level_db, sigma_db, "Amplitude, dB")
    _by_element(phase, result, phase_deg, sigma_deg, "Phase, degrees")
    level.tick_params(labelbottom=False)
    phase.set(ylim=(-200, 200), yticks=range(-180, 181, 90))


def change_chart(result: Result, baseline: Result | None) -> Figure:
    """Each element's move from the baseline. The bars need the baseline's own errors."""
    figure, axes = page_figure(2, 1, 4.2)
    sigmas: list[Floats | None] = [None, None]
    if baseline is not None:
        labels = [element.element for element in result.elements]
        order, _ = match_elements(labels, result.bits, baseline, "the baseline")
        then = _columns(baseline, "sigma_db", "sigma_deg")[:, order]
        sigmas = list(np.hypot(_columns(result, "sigma_db", "sigma_deg"), then))
    moves = _columns(result, "change_db", "change_deg")
    for plot, move, sigma, unit in zip(axes, moves, sigmas, ("dB", "degrees"), strict=True):
        plot.axhline(0, color=_PALE, linewidth=0.8)
        _by_element(plot, result, move, sigma, f"Change, {unit}")
    axes[0].tick_params(labelbottom=False)
    axes[1].set_xlabel(PLACE)
    _legend(figure, axes[1])
    return figure


def readings_chart(result: Result, readings: Readings, fields: Calibration) -> Figure:
    """The first readings against the fitted curve, and what the fit leaves of all of them."""
    figure, (curve, residual) = page_figure(2, 1, 5)
    figure.subplots_adjust(hspace=0.34)
    count = len(readings.power_mw)
    shown = min(count, 512 if result.method == "rev" else 160)
    index = np.arange(count)
    power_dbm = _dbm(readings.power_mw)
    curve.plot(_dbm(fields.fitted_mw[:shown]), color=FIT, linewidth=1, label="fitted")
    curve.plot(power_dbm[:shown], ".", color=INK, markersize=3.5, label="measured")
    curve.set(
        ylabel="Power, dBm",
        xlabel="Reading" if shown == count else f"Reading (the first {shown} of {count:,})",
    )
    # In field, not dB, so that the deep nulls of a coded run do not swamp the rest.
    element = 10 ** ((result.reference_dbm or 0) / 20)
    root = np.sqrt(np.maximum([readings.power_mw, fields.fitted_mw], 0))
    left = (root[0] - root[1]) / element
    kept = np.where(fields.rejected | readings.clipped, np.nan, left)
    if count <= _MOST_DOTS:
        residual.plot(kept, ".", color=INK, markersize=2.5)
    else:
        starts = np.linspace(0, count, _BINS, endpoint=False).astype(int)
        low, high = np.fmin.reduceat(kept, starts), np.fmax.reduceat(kept, starts)
        residual.fill_between(
            starts, low, high, color=_PALE, linewidth=0, label="lowest to highest"
        )
    for marked, marker, name in (
        (fields.rejected, "x", "left out"),
        (readings.clipped, "^", "clipped"),
    ):
        marked = marked & np.isfinite(power_dbm)
        if marked.any():
            style = {"color": _ALERT, "markersize": 5}
            some = index[marked][:: -(-marked.sum() // _MOST_DOTS)]
            residual.plot(some, left[some], marker, label=f"{name} ({marked.sum():,})", **style)
            curve.plot(some[some < shown], power_dbm[some[some < shown]], marker, **style)
    residual.axhline(0, color=FIT, linewidth=1)
    residual.set(ylabel="Residual, in\nelement amplitudes", xlabel="Reading")
    _legend(figure, curve, residual)
    return figure


def cuts_chart(beams: Beams, positions: Floats, full: float) -> Figure:
    """Cuts through boresight of each beam. `full` is the field of 0 dB."""
    shape = next(iter(beams.values()))[1].amplitude.shape
    axes_used = [axis for axis in (0, 1) if shape[axis] > 1]
    figure, axes = page_figure(1, len(axes_used), 3.7)
    styles = (
        {"color": STATUS_COLOURS["weak"], "linewidth": 1.1},
        {"color": FIT, "linewidth": 1.6, "zorder": 3},
        {"color": _PALE, "linewidth": 1, "linestyle": "--"},
    )
    for plot, axis in zip(axes, axes_used, strict=True):
        # About a dozen sidelobes either side, so that a narrow beam is not a bare line.
        reach_deg = np.degrees(np.arcsin(min(1, 12 / np.ptp(positions[:, axis]))))
        theta_deg = np.linspace(-reach_deg, reach_deg, _CUT_SAMPLES)
        u, v = (np.sin(np.radians(theta_deg)), np.zeros(1))[:: 1 - 2 * axis]
        for (name, (fields, _)), style in zip(beams.items(), styles, strict=True):
            cut = array_factor(fields, positions, u, v).ravel()
            plot.plot(theta_deg, _level_db(cut / full), label=name, **style)
        plot.set(xlim=(-reach_deg, reach_deg), ylim=(_FLOOR_DB, 3))
        plot.set(xlabel=f"Degrees from boresight toward +{'xy'[axis]}")
    axes[0].set_ylabel("Gain, dB")
    _legend(figure, axes[0])
    return figure


def sky_chart(beams: Beams, full: float) -> Figure:
    """Each beam over the whole half of space in front of a plane array."""
    figure, axes = page_figure(1, len(beams), 3.7)
    figure.subplots_adjust(right=0.91, wspace=0.16)
    for plot, (name, (_, pattern)) in zip(axes, beams.items(), strict=True):
        visible = np.hypot(pattern.u[:, None], pattern.v) <= 1
        sky = np.where(visible, _level_db(pattern.amplitude / full), np.nan)
        image = plot.imshow(
            sky.T, origin="lower", extent=(-1, 1, -1, 1), vmin=_FLOOR_DB, vmax=0, cmap="magma"
        )
        plot.set(title=name, xlabel="sin θ cos φ", xticks=(-1, 0, 1), yticks=(-1, 0, 1))
        plot.grid(False)
    axes[0].set_ylabel("sin θ sin φ")
    figure.colorbar(image, cax=axes[-1].inset_axes((1.06, 0, 0.05, 1)), label="Gain, dB")
    return figure


def page_figure(rows: int, columns: int, height_in: float) -> tuple[Figure, list[Any]]:
    """Fixed margins line the charts up down the page, and take half the time of fitted ones."""
    figure, axes = new_figure(rows, columns, size_in=(_WIDTH_IN, height_in))
    figure.set_layout_engine(None)
    top, bottom = 1 - 0.42 / height_in, 0.55 / height_in
    figure.subplots_adjust(0.085, bottom, 0.985, top, wspace=0.12, hspace=0.12)
    for plot in axes:
        plot.yaxis.set_label_coords(-0.056 * columns, 0.5)
    return figure, axes


def _by_element(plot: Any, result: Result, value: Floats, sigma: Floats | None, title: str) -> None:
    statuses = np.array([element.status for element in result.elements])
    for status, marker in _MARKERS.items():
        at = np.flatnonzero(statuses == status)
        few, colour = len(at) <= _MOST_BARS, FIT if status == "ok" else STATUS_COLOURS[status]
        if status == "dead" and len(at):
            # A dead element has no value, so a line through the whole plot marks its place.
            style = {"color": colour, "alpha": 0.45, "linewidth": 1, "linestyle": ":"}
            plot.vlines(at, 0, 1, transform=plot.get_xaxis_transform(), label=status, **style)
        elif len(at):
            size = 1.2 if not few else 4 if status == "ok" else 5.5
            plot.plot(at, value[at], marker, color=colour, markersize=size, label=status)
            if sigma is not None and few:
                bar = BAR_SIGMAS * sigma[at]
                # The bar of a hopeless element must not set the scale.
                limits = plot.dataLim.frozen()
                plot.vlines(at, value[at] - bar, value[at] + bar, color=colour, linewidth=1.2)
                if status == "unresolved":
                    plot.dataLim.set(limits)
    margin = max(0.5, 0.01 * len(value))
    plot.set(ylabel=title, xlim=(-margin, len(value) - 1 + margin))
    plot.xaxis.set_major_locator(MaxNLocator(16 if len(value) <= 32 else 10, integer=True))


def _legend(figure: Figure, *plots: Any) -> None:
    handles = [handle for plot in plots for handle in plot.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="upper right", ncols=len(handles), frameon=False)


def _columns(result: Result, *names: str) -> Floats:
    return np.array([[getattr(e, name) for e in result.elements] for name in names], dtype=float)


def _dbm(power_mw: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.where(power_mw > 0, power_mw, np.nan)))


def _level_db(amplitude: Floats) -> Floats:
    return np.asarray(20 * np.log10(np.maximum(amplitude, 1e-6)))
