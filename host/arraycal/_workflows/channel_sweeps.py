"""Sweeps of one channel at a time, given beside a run of the same array: they give its tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arraycal._diagnosis.judge import judge
from arraycal._fit.fit import fit
from arraycal._fit.measured_gains import with_gain_curves
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.joining import aligned, swept_alone
from arraycal._values.readings import Readings
from arraycal._values.results import nearest
from arraycal._values.types import Complexes
from arraycal._values.words import name_elements

_LEVELS_ONLY = (
    "The gain sweep has no phases, so the trims are taken to leave the phase alone. Real ones "
    "shift it by 10 degrees or more, which raises a taper's sidelobes. Sweep S21 with its phase."
)


@dataclass(frozen=True, eq=False)
class Tables:
    """Elements × states and elements × codes, with their true phases; None if not swept."""

    shifters: Complexes | None = None
    gains: Complexes | None = None
    gains_have_phases: bool = False
    warnings: tuple[str, ...] = ()

    def added_to(
        self, fields: Calibration, run: Readings, sign: int, held: Sequence[int] | None
    ) -> Calibration:
        """`fields`, which were fitted to `run` under the beam's `held` trims, with the gains."""
        warnings = self.warnings
        if self.gains is not None:
            trims = run.trims if run.trims is not None or not held else np.array([held], np.uint8)
            warnings += (_LEVELS_ONLY,) * (not self.gains_have_phases and fields.trim_gain is None)
            gains = self.gains if sign > 0 else self.gains.conj()
            fields = with_gain_curves(fields, gains, self.gains_have_phases, trims)
        return replace(fields, warnings=warnings + fields.warnings)


def tables_for(run: Readings, sweeps: Sequence[Sequence[Readings]]) -> Tables:
    """From each file of `sweeps`, at the frequency of the `run`."""
    found = Tables()
    for logs in sweeps:
        log = _at_frequency(logs, run)
        of_states, of_trims = swept_alone(log)
        if not of_states:  # its bits may only have been assumed
            log = replace(log, bits=run.bits, state_count=run.state_count)
            log = replace(log, states=np.zeros((len(log.power_mw), len(log.labels)), np.uint8))
        if (of_states and found.shifters is not None) or (of_trims and found.gains is not None):
            raise InputError(
                f"{log.name} sweeps the same settings as another of the files",
                "Beside a run, give one sweep of the states and one of the gain codes",
            )
        fields = fit(aligned([run, log])[1], phase_sign=1)
        statuses = np.array(judge(fields, run.labels).statuses)
        is_dead, lags = (statuses == "dead")[:, None], fields.phase_sign == -1
        if of_states:
            table = np.where(is_dead, 0, fields.fields)
            found = replace(found, shifters=table.conj() if lags else table)
        if fields.trim_gain is not None:
            usual = np.median(np.abs(fields.trim_gain), axis=0)
            gains = np.where(is_dead, usual, fields.trim_gain.conj() if lags else fields.trim_gain)
            found = replace(found, gains=gains, gains_have_phases=log.phase_rad is not None)
        what = " and ".join(["state tables"] * of_states + ["gain curves"] * of_trims)
        warnings = [f"{log.name} gave the {what}, and the other readings the excitations."]
        for status in ("dead", "weak", "stuck_bit"):
            if names := [run.labels[at] for at in np.flatnonzero(statuses == status)]:
                warnings.append(f"In {log.name}, the status of {name_elements(names)} is {status}.")
        warnings += [f"{log.name}: {each}" for each in (*log.warnings, *fields.warnings)]
        found = replace(found, warnings=(*found.warnings, *warnings))
    return found


def _at_frequency(logs: Sequence[Readings], run: Readings) -> Readings:
    band_hz = [log.frequency_hz or 0 for log in logs]
    if len(set(band_hz)) < len(logs):
        raise InputError(
            f"{logs[0].name} is one of several sweeps in its file, under different conditions",
            "Beside a run, give only the sweep that was taken under the run's conditions",
        )
    if len(logs) == 1:
        return logs[0]
    if run.frequency_hz is None:
        raise InputError(
            f"{logs[0].name} is of a band, and the other readings do not say their frequency",
            "Give [--frequency-hz]",
        )
    return logs[nearest(band_hz, run.frequency_hz)]
