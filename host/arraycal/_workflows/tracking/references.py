"""What tracking starts from: a baseline at the detector, and perhaps a far-field calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from arraycal._beams.correct import mostly_unresolved
from arraycal._beams.traffic import Traffic, points_at_detector
from arraycal._diagnosis.matching import match_elements
from arraycal._formats.result import load_result
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.identity import check_same_board, identity_of
from arraycal._values.joining import written_rows
from arraycal._values.readings import Readings
from arraycal._values.result import Result
from arraycal._values.table import Table
from arraycal._values.types import States
from arraycal._workflows.checking.baseline import Baseline, load_baseline

ResultGiven = Result | str | PathLike[str]


@dataclass(frozen=True, eq=False)
class References:
    """`far` is the calibration of `far_field`, whose elements are in the baseline's order."""

    then: Baseline
    far_field: Result | None = None
    far: Calibration | None = None

    @classmethod
    def load(
        cls, baseline: ResultGiven, far_field: ResultGiven | None, force: bool
    ) -> "References":
        then = load_baseline(baseline)
        if far_field is None:
            return cls(then)
        result = far_field if isinstance(far_field, Result) else load_result(far_field)
        labels = [element.element for element in then.result.elements]
        order, _ = match_elements(labels, then.result.bits, result, "the far-field calibration")
        is_poor = mostly_unresolved([(e.status, e.correction_state) for e in result.elements])
        if is_poor or (result.bits, result.state_count) != (then.result.bits, None):
            raise InputError(
                "The far-field calibration is mostly unresolved, or is of other shifters",
                "Give [--far-field] a sound calibration of this array",
            )
        if not force:
            boards = identity_of(result.controller), identity_of(then.source)
            check_same_board("The far-field calibration", *boards)
        result = replace(result, elements=tuple(result.elements[at] for at in order))
        far = Calibration.of_result(result)
        return cls(replace(then, calibration=_with_gain_curves(then, far)), result, far)

    def traffic(self, beam: Table, source: Mapping[str, object]) -> Traffic:
        """The amplitudes of `beam`. Those at a pickup antenna say nothing of them."""
        if self.far and self.far_field:
            return Traffic.measured(self.far, self.far_field.controller or {}, beam, source)
        prior = self.then.calibration
        if points_at_detector(prior, beam):
            return Traffic.measured(prior, self.then.source, beam, source)
        gains = np.abs(prior.gains_at(beam.trims))
        is_known = prior.trim_gain is not None and np.isfinite(gains).all()
        return Traffic.nominal(source, gains if is_known else None, len(gains))

    def check_trims(self, trims: States) -> None:
        """Refuse rows at trims whose effect is unknown, which would pass for drift."""
        curves = self.then.calibration.trim_gain
        if curves is None:
            is_known = bool(np.all(trims == self.then.source.get("trims", 0)))
        else:
            is_known = trims.max() < curves.shape[1]
        if not is_known:
            raise InputError(
                "Neither the baseline nor a far-field calibration measured the beam's trims",
                "Take one of them with [--taper] or [--max-trim]",
            )

    def in_order(self, log: Readings) -> Readings:
        """`log` with its elements in the baseline's order, and by the baseline's names."""
        result = self.then.result
        place, warnings = match_elements(log.labels, result.bits, result, "the baseline")
        order = np.argsort(place)
        names = "between_rad", "trims", "off"
        columns = {n: each[:, order] for n in names if (each := getattr(log, n)) is not None}
        return replace(
            log,
            states=written_rows(log)[:, order],
            labels=tuple(element.element for element in result.elements),
            warnings=log.warnings + warnings,
            **columns,
        )


def _with_gain_curves(then: Baseline, far: Calibration) -> Calibration:
    """A trim does the same at every detector, so the far field's curves serve the baseline too."""
    prior, held = then.calibration, np.array(then.source.get("trims", 0), np.uint8)
    if prior.trim_gain is not None or far.trim_gain is None or far.trim_sigma is None:
        return prior
    held = np.broadcast_to(held, prior.size.shape)
    if held.max() >= far.trim_gain.shape[1]:
        return prior
    undone = replace(prior, trim_gain=1 / far.trim_gain, trim_sigma=0 * far.trim_sigma)
    is_as_held = np.arange(far.trim_gain.shape[1]) == held[:, None]
    return replace(
        undone.at_trims(held), trim_gain=far.trim_gain, trim_sigma=far.trim_sigma * ~is_as_held
    )
