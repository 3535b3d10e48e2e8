"""The tables that a terminal, a notebook and the report share: a header, and rows of text."""

from collections.abc import Sequence
from typing import TypeAlias

from arraycal._diagnosis.compare import Comparison
from arraycal._report.summary import figure, status_text
from arraycal._values.corrections import Corrections, setting_columns
from arraycal._values.result import Element, Result
from arraycal._values.words import number

Rows: TypeAlias = tuple[list[str], list[list[str]]]


def element_rows(result: Result, elements: Sequence[Element]) -> Rows:
    """The first two columns are text."""
    columns = [
        ("dB", "amplitude_db", 2),
        ("± dB", "sigma_db", 2),
        ("deg", "phase_deg", 1),
        ("± deg", "sigma_deg", 1),
    ]
    if any(element.change_db is not None for element in result.elements):
        columns += [("Δ dB", "change_db", 2), ("Δ deg", "change_deg", 1)]
    columns.append(("Correction", "correction_state", 0))
    rows = [
        [str(e.element), status_text(e), *(number(getattr(e, key), n) for _, key, n in columns)]
        for e in elements
    ]
    return ["Element", "Status", *(title for title, _, _ in columns)], rows


def setting_rows(corrections: Corrections, most: int) -> Rows:
    header = [name.capitalize() for name in setting_columns(corrections)]
    return header, [
        [str(e.element), e.status, number(e.state, 0), number(e.trim, 0)][: len(header)]
        for e in corrections.elements[:most]
    ]


def beam_rows(beams: Sequence[Corrections], most: int) -> Rows:
    """Evenly spaced beams, so that a scan is seen from end to end."""
    header = ["Beam", "Theta", "Phi", "Gain, dB", "Trims, dB", "Pointing, deg", "Sidelobe, dB"]
    header[1:1] = ["°C"] * (beams[0].temperature_c is not None)
    return header, [
        [
            str(index),
            *([] if beam.temperature_c is None else [f"{beam.temperature_c:g}"]),
            *(f"{angle:g}" for angle in beam.steer_deg or (0, 0)),
            figure(beam.gain_db, beam.gain_sigma_db, 2),
            number(beam.trim_loss_db),
            figure(beam.pointing_deg, beam.pointing_sigma_deg, 2),
            figure(beam.sidelobe_db, beam.sidelobe_sigma_db, 1),
        ]
        for index, beam in list(enumerate(beams))[:: -(-len(beams) // most)]
    ]


def change_rows(comparison: Comparison, most: int) -> Rows:
    """Every element in order, or else the most notable."""
    elements = list(comparison.elements)
    if len(elements) > most:
        elements.sort(key=lambda e: (e.status == "ok", not e.trending, -abs(e.change_deg or 0)))
    header = ["Element", "Status", "Δ dB", "± dB", "Δ deg", "± deg"]
    if len(comparison.order) > 2 and any(e.deg_per_day is not None for e in elements):
        header += ["dB/day", "deg/day", "Trend"]
    return header, [
        [
            str(e.element),
            e.status,
            number(e.change_db),
            number(e.sigma_db),
            number(e.change_deg, 1),
            number(e.sigma_deg, 1),
            number(e.db_per_day, 4),
            number(e.deg_per_day, 3),
            "yes" if e.trending else "",
        ][: len(header)]
        for e in elements[:most]
    ]
