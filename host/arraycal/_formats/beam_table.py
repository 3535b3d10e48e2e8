"""A table of beams as CSV, JSON and a C header."""

from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path

from arraycal._formats.c_header import c_array, c_header, c_rows, c_valid
from arraycal._tables.write import csv_text, json_text, write_atomic
from arraycal._values.corrections import BEAM_FIGURES, Corrections, beam_columns

_VERSION = 1
_SHARED = ("bits", "phase_sign", "trim_step_db", "taper", "probe_wavelengths")


def save_beam_table(beams: Sequence[Corrections], folder: str | PathLike[str]) -> None:
    """Write beams.csv, beams.json and beams.h into `folder`."""
    stem = Path(folder) / "beams"
    write_atomic(stem.with_suffix(".csv"), _csv(beams))
    write_atomic(stem.with_suffix(".json"), json_text(beam_table_document(beams), indent=None))
    write_atomic(stem.with_suffix(".h"), _c_header(beams))


def beam_table_document(beams: Sequence[Corrections]) -> dict[str, object]:
    first = beams[0]
    return {
        "format": f"arraycal-beams/{_VERSION}",
        **{name: getattr(first, name) for name in (*_SHARED, "measured_at", "identity")},
        "warnings": table_warnings(beams),
        "elements": [{"element": e.element, "status": e.status} for e in first.elements],
        "beams": [
            {
                **_figures(beam),
                "design_sidelobe_db": beam.design_sidelobe_db,
                "sidelobe_limit": beam.sidelobe_limit,
                "recovery": beam.recovery and asdict(beam.recovery),
                "states": [e.state for e in beam.elements],
                "trims": [e.trim for e in beam.elements] if first.has_trims else None,
            }
            for beam in beams
        ],
    }


def table_warnings(beams: Sequence[Corrections]) -> list[str]:
    """Each once, with how many beams it is about if that is not all."""
    counts: dict[str, int] = {}
    for warning in (warning for beam in beams for warning in beam.warnings):
        counts[warning] = counts.get(warning, 0) + 1
    return [
        warning if count == len(beams) else f"For {count:,} of {len(beams):,} beams: {warning}"
        for warning, count in counts.items()
    ]


def _figures(beam: Corrections) -> dict[str, float | None]:
    theta_deg, phi_deg = beam.steer_deg or (0.0, 0.0)
    figures = {name: getattr(beam, name) for name in BEAM_FIGURES}
    thermal = {} if beam.temperature_c is None else {"temperature_c": beam.temperature_c}
    return {**thermal, "theta_deg": theta_deg, "phi_deg": phi_deg, **figures}


def _csv(beams: Sequence[Corrections]) -> str:
    first = beams[0]
    columns = beam_columns(first)
    rows = (
        [
            number,
            *(None if value is None else round(value, 4) for value in _figures(beam).values()),
            *(getattr(beam.elements[place], name) for _, place, name in columns),
        ]
        for number, beam in enumerate(beams)
    )
    return csv_text(["beam", *_figures(first), *(title for title, _, _ in columns)], rows)


def _c_header(beams: Sequence[Corrections]) -> str:
    first = beams[0]
    lines = [f"#define ARRAYCAL_BEAMS {len(beams)}", *c_valid(first, "beam_valid")]
    lines += ["", "/* The absolute state of each shifter, in each beam. */"]
    lines += c_rows("beam_state", [[e.state or 0 for e in beam.elements] for beam in beams])
    if first.has_trims:
        lines += ["", "/* Gain codes, from 0 at full gain. */"]
        lines += c_rows("beam_trim", [[e.trim or 0 for e in beam.elements] for beam in beams])
    lines += ["", "/* Each beam's direction and predicted figures. */"]
    figures = [_figures(beam) for beam in beams]
    for name in figures[0]:
        if None not in (values := [each[name] for each in figures]):
            cells = [f"{value:z.4f}f" for value in values]
            lines += c_array(f"float arraycal_beam_{name}[ARRAYCAL_BEAMS]", cells, 8)
    return c_header(first, "A table of beams", _VERSION, "beams", lines, "beam_label")
