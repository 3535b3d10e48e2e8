"""The charts of a calibration with trims: the gain curves, and the beam that they form."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from arraycal._beams.pattern import array_factor
from arraycal._beams.states import in_states, measured_gains, result_fields
from arraycal._report.charts import FIT, INK, page_figure
from arraycal._report.maps import STATUS_COLOURS
from arraycal._values.corrections import Corrections
from arraycal._values.result import Result
from arraycal._values.types import Floats

_MOST_CURVES = 256
_CUT_SAMPLES = 1441
_LOBES_SHOWN = 24  # either side of the beam
_UNDER_SIDELOBES_DB = 20
_FLAT_WAVELENGTHS = 1e-3


def gains_chart(result: Result) -> Figure | None:
    """What each trim adds to each element's level and phase; None if that was not measured."""
    curves = [[e.trim_db for e in result.elements], [e.trim_deg for e in result.elements]]
    measured = [np.array([curve for curve in kind if curve]) for kind in curves if any(kind)]
    if not measured:
        return None
    figure, axes = page_figure(1, len(measured), 3.5)
    figure.subplots_adjust(wspace=0.2)
    for plot, values, title in zip(axes, measured, ("Gain, dB", "Phase, degrees"), strict=False):
        codes, some = np.arange(values.shape[1]), values[:: -(-len(values) // _MOST_CURVES)]
        lines = [np.column_stack([codes, curve]) for curve in some]
        plot.add_collection(LineCollection(lines, color=FIT, alpha=0.35, lw=0.7, label="elements"))
        plot.plot(codes, np.median(values, axis=0), color=INK, linewidth=1.8, label="median")
        plot.set(xlabel="Trim", ylabel=title, xlim=(0, codes[-1]))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="upper right", ncols=2, frameon=False)
    return figure


def tapered_chart(result: Result, made: Corrections, positions: Floats) -> Figure | None:
    """Cuts through boresight of the beam with its trims, beside that at full gain."""
    fields, gains = result_fields(result), measured_gains(result)
    used = np.flatnonzero(np.ptp(positions[:, :2], axis=0) > _FLAT_WAVELENGTHS)
    if gains is None or made.sidelobe_db is None or not len(used):
        return None
    states, trims = np.transpose([(e.state or 0, e.trim or 0) for e in made.elements])
    # The fields were measured from boresight, so they already hold each element's height.
    heights = np.exp(-2j * np.pi * positions[:, 2])
    tapered = in_states(fields, states) * in_states(gains, trims)
    full = in_states(fields, [element.correction_state or 0 for element in result.elements])
    figure, axes = page_figure(1, len(used), 3.9)
    for plot, axis in zip(axes, used, strict=True):
        reach_deg = np.degrees(np.arcsin(min(1, _LOBES_SHOWN / np.ptp(positions[:, axis]))))
        theta_deg = np.linspace(-reach_deg, reach_deg, _CUT_SAMPLES)
        u, v = (np.sin(np.radians(theta_deg)), np.zeros(1))[:: 1 - 2 * int(axis)]
        for beam, style in (
            (full, {"label": "at full gain", "color": "#9ca3af", "linewidth": 0.9}),
            (tapered, {"label": "with the trims", "color": FIT, "linewidth": 1.6}),
        ):
            cut = array_factor(beam * heights, positions, u, v).ravel() / abs(beam.sum())
            plot.plot(theta_deg, 20 * np.log10(np.maximum(cut, 1e-6)), **style)
        if made.design_sidelobe_db is not None:
            plot.axhline(made.design_sidelobe_db, color=INK, lw=0.8, ls="--", label="design")
        spread_db = max(made.sidelobe_sigma_db or 0, 0.1)
        plot.axhspan(
            made.sidelobe_db - spread_db,
            made.sidelobe_db + spread_db,
            color=STATUS_COLOURS["weak"],
            alpha=0.35,
            linewidth=0,
            label="true highest sidelobe, ± 1σ",
        )
        lowest_db = min(made.sidelobe_db, made.design_sidelobe_db or 0) - _UNDER_SIDELOBES_DB
        plot.set(xlim=(-reach_deg, reach_deg), ylim=(lowest_db, 3))
        plot.set(xlabel=f"Degrees from boresight toward +{'xy'[axis]}")
    axes[0].set_ylabel("From each beam's peak, dB")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="upper right", ncols=4, frameon=False)
    return figure
