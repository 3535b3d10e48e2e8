"""The track of a moving source across the array's sky."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from arraycal._report.charts import INK, page_figure
from arraycal._values.path import Overpass

_RINGS_DEG = (15, 30, 45, 60, 75, 90)


def track_chart(overpasses: Sequence[Overpass]) -> Figure:
    """Theta is the distance from the centre, and phi the angle from +x toward +y."""
    figure, (plot,) = page_figure(1, 1, 4.2)
    tracks = [np.array(each.track_deg).T for each in overpasses]
    reach_deg = next((r for r in _RINGS_DEG if r > max(t[0].max() for t in tracks) + 2), 90)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 181))
    for ring_deg in (ring for ring in _RINGS_DEG if ring <= reach_deg):
        plot.plot(ring_deg * circle.real, ring_deg * circle.imag, color=INK, alpha=0.2, lw=0.8)
    plot.plot(0, 0, "+", color=INK, label="boresight")
    for number, (theta_deg, phi_deg) in enumerate(tracks, 1):
        x, y = theta_deg * np.cos(np.radians(phi_deg)), theta_deg * np.sin(np.radians(phi_deg))
        label = f"overpass {number}" if len(tracks) > 1 else "the source"
        (line,) = plot.plot(x, y, "-o", markevery=[0], label=f"{label}, from the dot")
        arrow = {"arrowstyle": "-|>", "color": line.get_color(), "shrinkA": 0, "shrinkB": 0}
        plot.annotate("", (x[-1], y[-1]), (x[-3], y[-3]), arrowprops=arrow)
    plot.set(aspect="equal", xlabel="Toward +x, degrees", ylabel="Toward +y, degrees")
    plot.yaxis.set_label_coords(-0.14, 0.5)  # a square plot is narrower than the page
    plot.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return figure
