"""Corrections as CSV, JSON and a C header."""

from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path

from arraycal._formats.c_header import c_bytes, c_header, c_valid
from arraycal._formats.document import read_document, validated
from arraycal._tables.text import MAX_FILE_BYTES
from arraycal._tables.write import csv_text, json_text, write_atomic
from arraycal._values.corrections import Corrections, setting_columns
from arraycal._values.errors import InputError

_VERSION = 1
_REMEDY = (
    "Give the folder or a corrections file that [--out] wrote, or a table of element and state"
)


def save_corrections(corrections: Corrections, folder: str | PathLike[str]) -> None:
    """Write corrections.csv, corrections.json and corrections.h into `folder`."""
    stem = Path(folder) / "corrections"
    write_atomic(stem.with_suffix(".csv"), _csv(corrections))
    write_atomic(stem.with_suffix(".json"), json_text(corrections_document(corrections)))
    write_atomic(stem.with_suffix(".h"), _c_header(corrections))


def remove_corrections(folder: Path) -> None:
    """Take away what `save_corrections` wrote, which a table of the user's own is not."""
    if (folder / "corrections.json").is_file():
        for suffix in (".csv", ".json", ".h"):
            (folder / "corrections").with_suffix(suffix).unlink(missing_ok=True)


def load_corrections(file: Path) -> Corrections:
    document = read_document(file, "corrections", _VERSION, MAX_FILE_BYTES, _REMEDY)
    corrections = validated(Corrections, document, file, _REMEDY)
    if not all(0 <= (n or 0) < 256 for e in corrections.elements for n in (e.state, e.trim)):
        raise InputError(f"{file} has a state or a trim that is not from 0 to 255", _REMEDY)
    return corrections


def corrections_document(corrections: Corrections) -> dict[str, object]:
    """Keys that came after release 1.0 are left out where they have no value."""
    later = [field.name for field in fields(Corrections) if field.default is None]
    document = {"format": f"arraycal-corrections/{_VERSION}", **asdict(corrections)}
    return {key: value for key, value in document.items() if value is not None or key not in later}


def _csv(corrections: Corrections) -> str:
    header = setting_columns(corrections)
    return csv_text(header, ([getattr(e, name) for name in header] for e in corrections.elements))


def _c_header(corrections: Corrections) -> str:
    elements, lines = corrections.elements, []
    if corrections.steer_deg:
        lines.append(f"#define ARRAYCAL_THETA_DEG ({float(corrections.steer_deg[0])})")
        lines.append(f"#define ARRAYCAL_PHI_DEG ({float(corrections.steer_deg[1])})")
    if corrections.temperature_c is not None:
        lines.append(f"#define ARRAYCAL_TEMPERATURE_C ({float(corrections.temperature_c)})")
    lines += c_valid(corrections, "valid")
    lines += ["", "/* The absolute state of each shifter. */"]
    lines += c_bytes("state", [e.state or 0 for e in elements])
    if corrections.trim_step_db:
        lines += ["", "/* Steps of attenuation, each of this many thousandths of a dB. */"]
        lines.append(f"#define ARRAYCAL_TRIM_STEP_MDB {round(1000 * corrections.trim_step_db)}")
    elif corrections.has_trims:
        lines += ["", "/* Gain codes, from 0 at full gain. */"]
    if corrections.trim_step_db or corrections.has_trims:
        lines += c_bytes("trim", [e.trim or 0 for e in elements])
    return c_header(corrections, "Phase shifter settings", _VERSION, "corrections", lines, "label")
