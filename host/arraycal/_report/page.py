"""The report: one HTML page that needs no network, script or other file."""

import base64
import math
import statistics
from collections import Counter
from datetime import datetime

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from arraycal._beams.pattern import measure_pattern
from arraycal._beams.states import in_states, result_fields
from arraycal._model.terms import TERMS
from arraycal._report import charts, summary, taper_charts
from arraycal._report.maps import STATUS_COLOURS, array_maps
from arraycal._report.overpass import overpass_lines
from arraycal._report.style import png_bytes
from arraycal._report.tables import element_rows
from arraycal._report.templates import rendered
from arraycal._report.track_chart import track_chart
from arraycal._values.calibration import Calibration
from arraycal._values.geometry import checked_positions, direction, grid_positions
from arraycal._values.readings import Readings
from arraycal._values.result import Result
from arraycal._values.types import Floats

MOST_ROWS = 256  # a larger array lists only its flagged elements
_DPI = 140


def render_report(
    result: Result,
    *,
    readings: Readings | None = None,
    fields: Calibration | None = None,
    positions: ArrayLike | None = None,
    baseline: Result | None = None,
) -> str:
    """The HTML report of `result`.

    `readings` with `fields` add the fitted curve, and `baseline` the error bars of the changes.
    `positions` has x, y or x, y, z in wavelengths for each element; without it the report assumes
    a half-wavelength grid, and says so.
    """
    elements = result.elements
    if positions is None:
        places, assumed = _assumed_layout(len(elements))
    else:
        places, assumed = checked_positions(positions, len(elements)), None
    listed = elements if len(elements) <= MOST_ROWS else summary.worst_first(elements)[:MOST_ROWS]
    header, rows = element_rows(result, listed)
    compared = any(element.change_db is not None for element in elements)
    return rendered(
        "report.html.jinja",
        result=result,
        verdict=summary.verdict(result),
        findings=summary.findings(elements, most_names=24),
        method=summary.method_line(result),
        blind_spot=summary.blind_spot_line(result),
        reference=summary.reference_line(result),
        faint=summary.faint_line(result),
        measured=_readable(result.measured_at),
        link=summary.link_line(result),
        overpasses=overpass_lines(result.overpasses),
        track_chart=data_uri(track_chart(result.overpasses)) if result.overpasses else None,
        bench=_bench_rows(result),
        gains=[*summary.service_lines(result), *summary.gain_lines(result), *_probe_lines(result)],
        tiles=_tiles(result),
        colours=STATUS_COLOURS,
        counts=Counter(element.status for element in elements),
        maps=array_maps(result, places),
        assumed=assumed,
        beam=None if summary.is_of_pickup(result) else _beam(result, places),
        at_pickup=summary.is_of_pickup(result),
        trimmed=_trimmed(result, places),
        bar_sigmas=charts.BAR_SIGMAS,
        fields_chart=data_uri(charts.fields_chart(result)),
        change_chart=data_uri(charts.change_chart(result, baseline)) if compared else None,
        baseline_at=_readable(baseline.measured_at) if baseline else None,
        readings_chart=(
            data_uri(charts.readings_chart(result, readings, fields))
            if readings and fields
            else None
        ),
        header=header,
        rows=[(element.status, row) for element, row in zip(listed, rows, strict=True)],
    )


def _assumed_layout(count: int) -> tuple[Floats, str]:
    """A near-square grid filled row by row, or a line for a few elements; and its description."""
    columns = count if count < 9 else math.isqrt(count - 1) + 1
    columns = next((c for c in range(columns, 2 * columns) if count % c == 0), columns)
    rows = -(-count // columns)
    return grid_positions(columns, rows, 0.5)[:count], f"{columns} × {rows}"


def _readable(date: str | None) -> str | None:
    try:
        moment = datetime.fromisoformat(date or "")
    except ValueError:
        return date
    return f"{moment:%Y-%m-%d %H:%M %Z}".removesuffix(" 00:00 ").strip()


def _tiles(result: Result) -> list[tuple[str, str]]:
    """The headline figures, each with its caption."""
    healthy = sum(element.status == "ok" for element in result.elements)
    tiles = [(f"{healthy:,} / {len(result.elements):,}", "elements ok")]
    gain, made = result.gain, result.corrections
    if made and made.taper and made.sidelobe_db is not None:
        tiles.append((f"{made.sidelobe_db:z.1f} dB", "highest sidelobe of the tapered beam"))
    elif gain and gain.measured_db is not None:
        tiles.append((f"{gain.measured_db:+z.1f} dB", "measured gain from correction"))
    elif (
        gain
        and gain.before_db is not None
        and gain.after_db is not None
        and not summary.is_of_pickup(result)
    ):
        tiles.append(
            (f"{gain.after_db - gain.before_db:+z.1f} dB", "predicted gain from correction")
        )
    if sigmas := [e.sigma_deg for e in result.elements if e.sigma_deg is not None]:
        tiles.append((f"± {statistics.median(sigmas):.1f}°", "typical phase error, 1σ"))
    if result.link:
        tiles.append((f"{result.link.margin_db:+z.1f} dB", "link margin"))
    return tiles


def _beam(result: Result, positions: Floats) -> dict[str, object] | None:
    """The pattern's chart and table; None if there is no pattern to draw."""
    table = result_fields(result)
    corrected = [element.correction_state or 0 for element in result.elements]
    healthy = np.array([summary.healthy_amplitude(element) for element in result.elements])
    weights = {
        "Before correction" if result.beam else "All in state 0": in_states(
            table, result.beam or [0] * len(table)
        ),
        "After correction": in_states(table, corrected),
        "With no faults": healthy.astype(complex),
    }
    # The fields were measured from boresight, so they already hold each element's height.
    heights = np.exp(-2j * np.pi * positions[:, 2])
    full = float(healthy.sum())
    beams, rows = {}, []
    for name, weight in weights.items():
        pattern = measure_pattern(weight * heights, positions, direction(0, 0))
        if pattern is None:
            return None
        beams[name] = (weight * heights, pattern)
        gain_db = 20 * math.log10(max(abs(weight.sum()) / full, 1e-6))
        sidelobe = "none" if pattern.sidelobe_db is None else f"{pattern.sidelobe_db:z.1f} dB"
        rows.append((name, f"{gain_db:z.2f} dB", f"{pattern.pointing_deg:.2f}°", sidelobe))
    figures = [charts.cuts_chart(beams, positions, full)]
    if min(beams["After correction"][1].amplitude.shape) > 1:
        figures.append(charts.sky_chart(beams, full))
    return {"charts": [data_uri(figure) for figure in figures], "rows": rows}


def _probe_lines(result: Result) -> list[str]:
    """The far-field beam from a near probe, unless it is shown with the trims."""
    made = result.corrections
    if not made or any(element.trim_deg for element in result.elements):
        return []
    return [summary.trimmed_title(made), *summary.beam_lines(made)]


def _trimmed(result: Result, positions: Floats) -> dict[str, object] | None:
    """The gain curves, and the beam that they form; None if the trims were not measured."""
    gains, made = taper_charts.gains_chart(result), result.corrections
    if gains is None:
        return None
    pattern = taper_charts.tapered_chart(result, made, positions) if made else None
    return {
        "gains": data_uri(gains),
        "title": summary.trimmed_title(made) if made else None,
        "lines": summary.beam_lines(made) if made else [],
        "pattern": data_uri(pattern) if pattern else None,
    }


def data_uri(figure: Figure) -> str:
    figure.set_dpi(_DPI)
    return "data:image/png;base64," + base64.b64encode(png_bytes(figure)).decode()


def _bench_rows(result: Result) -> list[tuple[str, str]]:
    """What the readings show of the bench, as names and figures. Empty for a sound one."""
    captions = {name: each for term in reversed(TERMS) for name, each in term.captions.items()}
    figures = ((*captions[name], getattr(result.bench, name)) for name in captions)
    return [(caption, form.format(value)) for caption, form, value in figures if value is not None]
