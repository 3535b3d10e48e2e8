"""The way into the fit: from readings to a calibration, or to the reason why there is none."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from arraycal._fit import validation
from arraycal._fit.checks import agreement, ambiguities, outliers, reasons
from arraycal._fit.conclusions import Options, calibration_of
from arraycal._fit.motion.follow import along_path
from arraycal._fit.motion.notice import with_any_motion
from arraycal._fit.one_at_a_time import as_measured
from arraycal._fit.search import Answer, answer_near, best_answer
from arraycal._fit.tracking import tracked
from arraycal._fit.update import updated
from arraycal._model.designs import Design, OneAtATime, design_of, written_out
from arraycal._model.log import log_of
from arraycal._model.shifters import shifter_responses, table_sign
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.options import Estimator
from arraycal._values.readings import Readings, was_read
from arraycal._values.types import Bools, Complexes, Floats


def fit(
    readings: Readings,
    *,
    prior: Calibration | None = None,
    free: Collection[int] | None = None,
    estimator: Estimator = "fit",
    state_tables: bool = False,
    shifter_table: ArrayLike | None = None,
    phase_sign: int | None = None,
    positions: Floats | None = None,
) -> Calibration:
    """All that `readings` show of an array.

    With a `prior`, its shifters and its bench are taken as known, and only the `free` elements are
    fitted: by default, all. The other arguments are for a fit with no prior. `phase_sign` matters
    only where complex readings fit shifters that shift either way. With the elements' `positions`,
    a source that moved is fitted even if the readings have no path.
    """
    if prior:
        return tracked(prior, readings) if free is None else updated(prior, readings, free)
    given = state_tables, shifter_table, phase_sign
    if parts := validation.split(readings):
        sweep = _without_prior(parts[0], estimator, given, positions)
        return validation.with_rows(validation.validated(sweep, parts[1]), parts[1])
    return _without_prior(readings, estimator, given, positions)


def _without_prior(
    readings: Readings,
    estimator: Estimator,
    given: tuple[bool, ArrayLike | None, int | None],
    positions: Floats | None,
) -> Calibration:
    phase_sign = given[2]
    case = Case.of(readings, estimator, *given)
    fields, answer = with_any_motion(
        readings,
        case.solved(),
        positions,
        phase_sign,
        lambda moving: Case.of(moving, estimator, *given).solved(),
    )
    if not readings.joins or not case.design.adds_elements:
        return fields
    # Alone, each overpass would have a phase slope of its own, from its error of attitude.
    logs = () if readings.path else _parts(readings)
    alone = [Case.of(part, "fit", *given).solved()[0] for part in logs]
    alone = [each for each in alone if not all(each.ambiguities)]
    shares = agreement.differences(alone) if alone else np.zeros(len(readings.labels))
    if answer and len(alone) <= len(readings.joins):
        shares = np.maximum(shares, agreement.differences_in_fit(answer.fit))
    return agreement.with_differences(fields, shares)


@dataclass(frozen=True, eq=False)
class Case:
    """Readings that are ready to fit. `table_sign` is the way that a measured table shifts."""

    readings: Readings
    design: Design
    known: Complexes
    options: Options
    table_sign: int | None

    @classmethod
    def of(
        cls,
        readings: Readings,
        estimator: Estimator,
        state_tables: bool,
        table: ArrayLike | None,
        phase_sign: int | None,
        design: Design | None = None,
    ) -> "Case":
        design = design or design_of(readings)
        is_sweep = design.has_turns and readings.phase_rad is None
        check_estimator(estimator, is_sweep, state_tables or table is not None)
        known = shifter_responses(design.elements, readings.bits, table, readings.state_count)
        sign = None if table is None else table_sign(table)
        options = Options(estimator, state_tables, table is not None, sign or phase_sign)
        return cls(readings, design, known, options, sign)

    def solved(self, neighbour: Answer | None = None) -> tuple[Calibration, Answer | None]:
        """The fields, and the fit if there was one. It starts from the `neighbour`'s if it can."""
        if not self.readings.path:
            return self._solved(neighbour)
        return along_path(
            self.readings, lambda each: replace(self, readings=each)._solved(), self.table_sign
        )

    def _solved(self, neighbour: Answer | None = None) -> tuple[Calibration, Answer | None]:
        readings, power_mw = self.readings, self.readings.power_mw
        read = was_read(power_mw)
        clipped = read & readings.clipped
        # Equal powers are no sign of clipping where they have phases, or where elements are off.
        may_hide_clipping = readings.phase_rad is None and readings.off is None
        pinned = outliers.pinned(power_mw, read & ~clipped & may_hide_clipping)
        others = read & ~clipped & ~pinned
        fields, answer = self._fitted(others, neighbour)
        if pinned.any():
            if np.isfinite(fields.excitations).any():
                clipped |= outliers.beyond_range(power_mw, fields.fitted_mw, pinned, others)
            if np.any(pinned & ~clipped):
                fields, answer = self._fitted(read & ~clipped, neighbour)

        if all(fields.ambiguities) and 2 * clipped.sum() > read.sum():
            fields = replace(
                fields, ambiguities=(reasons.clipped(power_mw[clipped]),) * len(self.known)
            )
        fields = replace(
            fields,
            estimator=self.options.estimator,
            rejected=fields.rejected | clipped,
            warnings=_left_out(fields.rejected, clipped, self.design) + fields.warnings,
            method=self.design.method(int(read.sum())),
            phase_sign=fields.phase_sign or self.table_sign,
        )
        return fields, answer

    def _fitted(self, usable: Bools, neighbour: Answer | None) -> tuple[Calibration, Answer | None]:
        if isinstance(self.design, OneAtATime) and usable.any():
            return as_measured(self.readings, self.design, usable, self.known, self.options), None
        log = log_of(self.readings, self.design, usable, self.known)
        if reason := ambiguities.before_fitting(log):
            return ambiguities.all_ambiguous(self.readings, reason), None
        # numpy's and scipy's thread pools fight over small products, and take five times as long.
        with threadpool_limits(1):
            answer = neighbour and answer_near(log, neighbour)
            answer = answer or best_answer(log, self.readings, self.options.phase_sign)
            return calibration_of(answer, self.readings, self.options), answer


def check_estimator(estimator: str, is_sweep: bool, has_tables: bool) -> None:
    if estimator not in get_args(Estimator):
        raise InputError(f"There is no estimator '{estimator}'", "Use fit or fourier")
    if estimator == "fourier" and not is_sweep:
        raise InputError(
            "The Fourier estimator needs REV or multi-element readings", "Use [--estimator fit]"
        )
    if estimator == "fourier" and has_tables:
        raise InputError("The Fourier estimator has no use for tables", "Use [--estimator fit]")


def _parts(readings: Readings) -> Iterator[Readings]:
    """The logs that were joined."""
    whole = replace(readings, states=written_out(readings.states), joins=())
    names = "states", "power_mw", "clipped", "between_rad", "trims", "off", "phase_rad"
    columns = {name: getattr(whole, name) for name in names if getattr(whole, name) is not None}
    for first, stop in pairwise([0, *readings.joins, None]):
        yield replace(whole, **{name: each[first:stop] for name, each in columns.items()})


def _left_out(rejected: Bools, clipped: Bools, design: Design) -> tuple[str, ...]:
    def some(marked: Bools) -> str:
        count = int(marked.sum())
        return f"{count:,} of {len(marked):,} readings {'was' if count == 1 else 'were'}"

    warnings = []
    if clipped.any():
        warnings.append(
            f"{some(clipped)} clipped at the end of the detector's range, and left out."
        )
    if rejected.any():
        warnings.append(
            f"{some(rejected)} far from the fit, as interference spikes are, and left out (the "
            f"first is reading {rejected.argmax():,})."
        )
    if (strays := design.turns[1][:: design.repeat] < 0).any():
        warnings.append(
            f"{some(strays)} in no element's turn, and left out (the first is reading "
            f"{strays.argmax():,})."
        )
    return tuple(warnings)
