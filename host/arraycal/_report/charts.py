"""The report's charts. None holds a user's text, so no label can be taken for a formula."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from arraycal._corrections.pattern import Pattern, array_factor
from arraycal._diagnosis.estimates import match_elements
from arraycal._fields import Fields
from arraycal._plots import new_figure
from arraycal._readings import Readings
from arraycal._report.maps import STATUS_COLOURS
from arraycal._result import Result
from arraycal._types import Complexes, Floats

BAR_SIGMAS = 3
_WIDTH_IN = 11
_INK, _FIT, _PALE, _ALERT = "#1f2937", "#0f766e", "#9ca3af", STATUS_COLOURS["dead"]
_FLOOR_DB = -50
_MOST_BARS = 256
_MOST_DOTS = 4096
_BINS = 512
_CUT_SAMPLES = 721


def fields_chart(result: Result) -> Figure:
    """Each element's amplitude and phase with error bars, and the size of the phase bars."""
    figure, (level, phase, error) = new_figure(3, size_in=(_WIDTH_IN, 6))
    level_db, sigma_db, phase_deg, sigma_deg = _columns(
        result, "amplitude_db", "sigma_db", "phase_deg", "sigma_deg"
    )
    level_db[np.isnan(phase_deg)] = np.nan
    _by_element(level, result, level_db, sigma_db, "Amplitude, dB")
    _by_element(phase, result, phase_deg, sigma_deg, "Phase, degrees")
    _by_element(error, result, BAR_SIGMAS * sigma_deg, None, f"{BAR_SIGMAS}σ of phase, degrees")
    phase.set(ylim=(-200, 200), yticks=range(-180, 181, 90))
    half_step_deg = 180 / 2**result.bits
    error.axhline(half_step_deg, color=_PALE, linestyle="--", label="half a phase step")
    highest_deg = np.nanmax([half_step_deg, *(BAR_SIGMAS * sigma_deg)])
    error.set(ylim=(0, min(180, 1.15 * highest_deg)), xlabel="Element's place in the array, from 0")
    _legend(figure, error)
    return figure


def change_chart(result: Result, baseline: Result | None) -> Figure:
    """Each element's move from the baseline. The bars need the baseline's own errors."""
    figure, axes = new_figure(2, size_in=(_WIDTH_IN, 4.2))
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
    axes[1].set_xlabel("Element's place in the array, from 0")
    _legend(figure, axes[1])
    return figure


def readings_chart(result: Result, readings: Readings, fields: Fields) -> Figure:
    """The first readings against the fitted curve, and what the fit leaves of all of them."""
    figure, (curve, residual) = new_figure(2, size_in=(_WIDTH_IN, 5))
    count = len(readings.power_mw)
    shown = min(count, 512 if result.method == "rev" else 160)
    index = np.arange(count)
    power_dbm = _dbm(readings.power_mw)
    curve.plot(_dbm(fields.fitted_mw[:shown]), color=_FIT, linewidth=1, label="fitted")
    curve.plot(power_dbm[:shown], ".", color=_INK, markersize=3.5, label="measured")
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
        residual.plot(kept, ".", color=_INK, markersize=2.5)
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
    residual.axhline(0, color=_FIT, linewidth=1)
    residual.set(ylabel="Residual, in\nelement amplitudes", xlabel="Reading")
    _legend(figure, curve, residual)
    return figure


def pattern_chart(
    beams: Mapping[str, tuple[Complexes, Pattern]], positions: Floats, full: float
) -> Figure:
    """Cuts through boresight of each beam, and for a plane array the sky before and after.

    `beams` holds the beam before, the beam after and the ideal one. `full` is the field of 0 dB.
    """
    skies = list(beams.items())[:2]
    shape = skies[0][1][1].amplitude.shape
    axes_used = [axis for axis in (0, 1) if shape[axis] > 1]
    planar = len(axes_used) == 2
    figure, axes = new_figure(
        *((2, 2) if planar else (1, 1)), size_in=(_WIDTH_IN, 7 if planar else 3.6)
    )
    styles = (
        {"color": STATUS_COLOURS["weak"], "linewidth": 1.1},
        {"color": _FIT, "linewidth": 1.6, "zorder": 3},
        {"color": _PALE, "linewidth": 1, "linestyle": "--"},
    )
    for plot, axis in zip(axes, axes_used, strict=False):
        # About a dozen sidelobes either side, so that a narrow beam is not a bare line.
        reach_deg = np.degrees(np.arcsin(min(1, 12 / np.ptp(positions[:, axis]))))
        theta_deg = np.linspace(-reach_deg, reach_deg, _CUT_SAMPLES)
        u, v = (np.sin(np.radians(theta_deg)), np.zeros(1))[:: 1 - 2 * axis]
        for (name, (fields, _)), style in zip(beams.items(), styles, strict=True):
            cut = array_factor(fields, positions, u, v).ravel()
            plot.plot(theta_deg, _level_db(cut / full), label=name, **style)
        plot.set(xlim=(-reach_deg, reach_deg), ylabel="Gain, dB")
        plot.set(xlabel=f"Degrees from boresight toward +{'xy'[axis]}")
        plot.set_ylim(bottom=_FLOOR_DB)
    if planar:
        for plot, (name, (_, pattern)) in zip(axes[2:], skies, strict=True):
            sky = np.where(pattern.amplitude > 0, _level_db(pattern.amplitude / full), np.nan)
            image = plot.imshow(
                sky.T, origin="lower", extent=(-1, 1, -1, 1), vmin=-40, vmax=0, cmap="magma"
            )
            plot.set(title=name, xlabel="sin θ cos φ", ylabel="sin θ sin φ")
            plot.set(xticks=(-1, 0, 1), yticks=(-1, 0, 1))
            plot.grid(False)
            figure.colorbar(image, cax=plot.inset_axes((1.05, 0, 0.04, 1)), label="Gain, dB")
    _legend(figure, axes[0])
    return figure


def _by_element(plot: Any, result: Result, value: Floats, sigma: Floats | None, title: str) -> None:
    statuses = np.array([element.status for element in result.elements])
    for status, colour in STATUS_COLOURS.items():
        at = np.flatnonzero(statuses == status)
        few, colour = len(at) <= _MOST_BARS, _FIT if status == "ok" else colour
        if status == "dead" and len(at):
            plot.plot(
                at, np.full(len(at), 0.05), "x", color=colour, label=status,
                transform=plot.get_xaxis_transform(),
            )  # fmt: skip
        elif len(at):
            plot.plot(at, value[at], "o", color=colour, markersize=4 if few else 1.2, label=status)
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
    figure.legend(handles=handles, loc="outside upper right", ncols=len(handles), frameon=False)
    figure.align_ylabels(figure.axes[:3] if len(figure.axes) < 4 else [])


def _columns(result: Result, *names: str) -> Floats:
    return np.array([[getattr(e, name) for e in result.elements] for name in names], dtype=float)


def _dbm(power_mw: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.where(power_mw > 0, power_mw, np.nan)))


def _level_db(amplitude: Floats) -> Floats:
    return np.asarray(20 * np.log10(np.maximum(amplitude, 1e-6)))
