"""The table that a controller applies at every boot: storing it, reading it, rolling it back."""

import logging
import math
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from arraycal._beams.correct import mostly_unresolved
from arraycal._formats.beam import WantedBeam, read_beam
from arraycal._live.acceptance import Acceptance, Applied, Trial
from arraycal._live.array import LiveArray
from arraycal._live.levels import gain_change, sure_loss_db
from arraycal._live.opening import PortGiven, open_array, open_controller
from arraycal._sources.link import Device, Refused, Table
from arraycal._sources.link.beam_state import RESETS_ON_OPENING
from arraycal._tables.write import csv_text, write_atomic
from arraycal._values.boundary import public
from arraycal._values.corrections import Corrections
from arraycal._values.errors import BeamError, InputError, LinkError
from arraycal._values.identity import check_same_board
from arraycal._values.options import PortOptions
from arraycal._values.plans import checked_row
from arraycal._values.result import Result
from arraycal._values.run import Settings, Withheld
from arraycal._values.words import name_elements

_log = logging.getLogger("arraycal")

# Longer than any detector on a board takes to settle, and under a fifth of a second in all.
_READING = Settings(settle_us=10_000)
# A table may well be stored with the source off.
_TOLERATED: tuple[Withheld, ...] = ("unmeasured", "no_effect")


@dataclass(frozen=True, repr=False)
class Tables:
    """What a controller holds, as read back from it. Each table has `states` and `trims`.

    Parameters
    ----------
    generation
        A number that rises with each table stored, from 0.
    stored
        The table that the controller boots with, or None.
    previous
        The table before that one, or None.
    beam
        What the array holds now.
    has_trims
        Whether the array has gain control.
    measured_db
        The rise that the detector saw, if a table was just stored and it saw any.
    warnings
        What was noticed that may matter.
    """

    generation: int
    stored: Table | None
    previous: Table | None
    beam: Table
    has_trims: bool
    measured_db: float | None = None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        holds = "holds it" if self.stored == self.beam else "holds another"
        what = (
            f"table {self.generation} stored, the array {holds}" if self.stored else "none stored"
        )
        return f"<Tables: {len(self.beam.states):,} elements, {what}>"


@public
def table_show(
    port: PortGiven,
    *,
    out: str | PathLike[str] | None = None,
    **options: Unpack[PortOptions],
) -> Tables:
    """Read back a controller's stored table, the one before, and its beam.

    Parameters
    ----------
    port
        The controller, as for `status`.
    out
        A CSV file for the stored table, in a form that `table_store` takes.

    Returns
    -------
    Tables
        What the controller holds.

    Examples
    --------
    ::

        table_show("COM5", out="stored.csv")
    """
    with open_controller(port, options) as device:
        tables = _read(device)
        device.release()
    if out is not None:
        if (table := tables.stored) is None:
            raise InputError("The controller has no stored table to save", "Leave out [--out]")
        rows = zip(range(len(table.states)), table.states, table.trims, strict=True)
        write_atomic(Path(out), csv_text(("element", "state", "trim"), rows))
    return replace(tables, warnings=(RESETS_ON_OPENING,) if device.boot.by_opening else ())


@public
def table_store(
    port: PortGiven,
    table: Result | Corrections | str | PathLike[str] | None = None,
    *,
    force: bool = False,
    **options: Unpack[PortOptions],
) -> Tables:
    """Apply a table, measure it, and have the controller keep it for every boot, all or nothing.

    Any error that is raised says what the array then holds.

    Parameters
    ----------
    port
        The controller, as for `status`.
    table
        A result, corrections, the path or folder of either, or a file of element, state and trim.
        By default, the beam that the array holds now.
    force
        Accept what is likely to be a mistake: corrections that are another board's, are mostly
        unresolved or measure worse; or a beam that is only the one that the board booted with.

    Returns
    -------
    Tables
        What the controller holds afterwards.

    Examples
    --------
    ::

        table_store("COM5", "monday")
    """
    wanted = None if table is None else read_beam(table)
    name = table if isinstance(table, str | PathLike) else "The table"
    with open_controller(port, options) as device, open_array(device) as live:
        if wanted is None:
            return _store(live, device, device.known_beam(), force=force, is_present=True)
        corrections = wanted.corrections
        _check_fits(wanted, device, name)
        merged, warnings = _merged(wanted, device)
        if corrections and not force:
            _check_origin(corrections, device, name)
        # A beam that is steered away from the source may well read less.
        is_aimed = bool(
            corrections and not (corrections.steer_deg or corrections.probe_wavelengths)
        )
        tables = _store(live, device, merged, force=force, is_aimed=is_aimed)
        return replace(tables, warnings=(*warnings, *tables.warnings))


@public
def table_rollback(
    port: PortGiven,
    *,
    force: bool = False,
    **options: Unpack[PortOptions],
) -> Tables:
    """Apply and store the previous table, as `table_store` would. A second call undoes the first.

    Parameters
    ----------
    port
        The controller, as for `status`.
    force
        Go back even if the detector has failed.

    Returns
    -------
    Tables
        What the controller holds afterwards.

    Examples
    --------
    ::

        table_rollback("COM5")
    """
    with open_controller(port, options) as device:
        previous = device.read_table("previous")
        if previous is None:
            raise LinkError(
                "The controller has no earlier table to go back to",
                "Store the one that you want with `arraycal table store`",
            )
        with open_array(device) as live:
            return _store(live, device, previous, force=force)


def _read(device: Device, generation: int | None = None) -> Tables:
    """Read every bank, and the generation unless it is known."""
    stored, previous = device.read_table("stored"), device.read_table("previous")
    beam = device.read_beam()
    generation = generation or device.status().generation
    return Tables(generation, stored, previous, beam, bool(device.max_trim))


def _store(
    live: LiveArray,
    device: Device,
    table: Table,
    *,
    force: bool,
    is_aimed: bool = False,
    is_present: bool = False,
) -> Tables:
    """The table is stored only once it has been seen to work."""
    if device.verifies and not device.has_storage:
        raise Refused("store", "no_storage")
    old = device.known_beam()
    live.begin(_READING)
    acceptance = _acceptance(device, table, is_aimed=is_aimed, force=force)
    if is_present and not force and device.verifies:
        acceptance = replace(acceptance, precondition=lambda: _check_was_set(device))
    measured_db, warnings = _what_was_seen(live.apply(table, acceptance), old)
    try:
        live.store()
    except Refused:
        if device.verifies:
            live.put_back()  # all or nothing
        raise
    seen = "" if measured_db is None else f" The detector saw a change of {measured_db:+z.2f} dB."
    _log.info(f"The array holds the table, and will boot with it.{seen}")
    generation = device.status().generation
    try:
        tables = _read(device, generation)
    except LinkError:
        if device.verifies:
            raise
        # Release 1.0 read the banks only to print them as JSON, so its recording may end here.
        tables = Tables(generation, table, None, table, bool(device.max_trim))
        warnings.append("The recording does not show the previous table.")
    return replace(tables, measured_db=measured_db, warnings=tuple(warnings))


def _acceptance(device: Device, table: Table, *, is_aimed: bool, force: bool) -> Acceptance:
    """Only corrections that co-phase the array toward the detector have to raise its reading."""
    old, step_db = device.known_beam(), device.info.trim_step_mdb / 1000
    # If the corrections co-phase the array, its old states lose this much of the field.
    rotations = np.exp(2j * np.pi * (old.states.astype(int) - table.states) / (1 << device.bits))
    return Acceptance(
        (Trial(table.states.tobytes()),) if device.verifies else (),
        allowed_loss_db=0 if is_aimed and not force else math.inf,
        old_share=abs(rotations.mean()) if is_aimed else 1,
        trim_allowance_db=_trim_allowance_db(old, table, step_db, is_aimed),
        tolerated=(*_TOLERATED, "unreadable") if force else _TOLERATED,
    )


def _what_was_seen(applied: Applied, old: Table) -> tuple[float | None, list[str]]:
    """The rise at the detector, and any warning. Raises if the table was not stored."""
    before, after = applied.before, applied.after
    if before is None or after is None:
        return None, [f"The beam could not be measured. {applied.fault}."] if applied.fault else []
    change, loss_db = gain_change(before, after), sure_loss_db(before, after)
    if applied.table is None and applied.fault:
        raise BeamError(
            f"The table measured worse, and was not stored. {applied.fault}", "Calibrate again"
        )
    if applied.table is None:
        raise InputError(
            f"These corrections read {loss_db:.1f} dB under the present beam. The array has "
            "changed since they were made, or they are for another array, or the detector is not "
            "where they point the beam",
            "Calibrate again. If the detector is elsewhere, as a pickup antenna is, give [--force]",
        )
    if before.clipped.any() or after.clipped.any():
        return None, [
            "The detector is out of its range, so the beam was read back but not measured."
        ]
    if applied.objection == "no_effect":
        return None, [
            "The detector did not see the gain that these corrections should bring, so the beam is "
            "read back but not confirmed. The source may be off, the shifters may not follow, or "
            "the detector may not be where the beam points."
        ]
    warning = f"The new beam reads {loss_db:.1f} dB under the old one"
    cause = "" if np.array_equal(old.trims, applied.table.trims) else ", with its trims"
    return change[0] if change else None, [f"{warning}{cause}."] if loss_db else []


def _trim_allowance_db(old: Table, new: Table, step_db: float, is_aimed: bool) -> float:
    """What new trims may take off a trial, which is read with the old ones."""
    if np.array_equal(old.trims, new.trims):
        return 0
    if not is_aimed:
        return math.inf  # where the elements cancel, a trim can do anything
    # Twice the nominal step, which is only an average over uneven codes.
    added_db = 2 * step_db * np.maximum(new.trims.astype(int) - old.trims, 0)
    return float(-20 * np.log10(np.mean(10 ** (-added_db / 20))) + added_db.std())


def _check_was_set(device: Device) -> None:
    """A beam that was applied is gone after a reset, and storing what is left would hide that."""
    was_set = device.boot.beam_is_set
    if was_set is None:
        is_boot_table = device.known_beam() == device.boot_table()
        may_have_booted = device.boot.by_opening is None or device.read_table() is None
        was_set = not (is_boot_table and may_have_booted)
    if not was_set:
        why = "Opening the port reset the board, so it" if device.boot.by_opening else "The board"
        raise InputError(
            f"{why} holds only the beam that it booted with, and none that was applied",
            "Give the calibration's folder, as in `arraycal table store DIR`, or use "
            "`arraycal calibrate --store`. [--force] stores this beam all the same",
        )


def _check_origin(corrections: Corrections, device: Device, name: object) -> None:
    check_same_board(str(name), corrections.identity, device.info.identity)
    if mostly_unresolved([(each.status, each.state) for each in corrections.elements]):
        raise InputError(
            f"{name} is not reliable: half or more of its live elements are unresolved",
            "Calibrate again, or store it all the same with [--force]",
        )


def _check_fits(wanted: WantedBeam, device: Device, name: object) -> None:
    info, remedy = device.info, "Give a table that was made for this array, or check [--port]"
    if len(wanted.states) != info.elements:
        raise InputError(
            f"{name} has {len(wanted.states)} elements, and the controller {info.elements}", remedy
        )
    if (made := wanted.corrections) is None:
        return
    if made.bits != info.bits:
        raise InputError(
            f"{name} is for shifters of {made.bits} bits, and the controller's have {info.bits}",
            remedy,
        )
    step_db = info.trim_step_mdb / 1000
    if made.trim_step_db and not abs(made.trim_step_db - step_db) < 0.001:
        has = f"steps of {step_db:g} dB" if info.max_trim else "no gain control"
        raise InputError(
            f"{name} has trims of {made.trim_step_db:g} dB a step, and the controller {has}",
            "Run `arraycal correct` again without [--max-trim] and [--trim-step-db]",
        )


def _merged(wanted: WantedBeam, device: Device) -> tuple[Table, list[str]]:
    """The wanted table, filled in from the one held."""
    held, lacking = device.known_beam(), np.isnan(wanted.states)
    if lacking.all():
        raise InputError("No element has a state to store", "Give at least one, or calibrate again")
    states = np.where(lacking, held.states, wanted.states)
    trims = np.where(np.isnan(wanted.trims), held.trims, wanted.trims)
    table = Table(
        checked_row(states, device.elements, (1 << device.bits) - 1),
        checked_row(trims, device.elements, device.info.max_trim, "trim"),
    )
    if not lacking.any():
        return table, []
    names = name_elements(np.flatnonzero(lacking).tolist())
    return table, [f"The file has no state for {names}: the present one is kept."]
