"""The fit along a given path, with the phase sign that it shows, and what speaks against it."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from arraycal._fit.checks import reasons
from arraycal._fit.motion.attitude import Attitude, attitudes, given_overpasses
from arraycal._fit.motion.places import MISPLACED, misplaced
from arraycal._fit.motion.scan import likeliest_turn
from arraycal._fit.search import Answer
from arraycal._fit.significance import threshold
from arraycal._model.course import Course
from arraycal._values.calibration import Calibration
from arraycal._values.path import BORESIGHT
from arraycal._values.readings import Readings
from arraycal._values.types import Bools

Solved: TypeAlias = tuple[Calibration, Answer | None]

_HARMLESS_RAD = 0.01  # rms, between the phases that the two signs would give
_OFF_THE_PATH = (
    "The power does not follow the states along the source's given path. Check the layout's "
    "spacing and numbering, the directions or the TLE, the times and any --mounting; then that "
    "the source is well above the noise."
)
_EITHER_SIGN = (
    "The source moved too little to show the phase sign, and its direction cannot be taken out "
    "without it. Give --phase-sign."
)
_OTHER_SIGN = (
    "The moving source shows that a higher state {} the phase, so the result has phase sign {:+d}, "
    "not {:+d}. Elements that are numbered from the other end look the same, and so does an array "
    "that flies backward."
)
_MIRRORED = (
    "The moving source shows that the array is the layout's mirror image: the elements are "
    "numbered from the other end, or the array flies backward. Correct the layout or --mounting."
)


def along_path(readings: Readings, solve: Callable[[Readings], Solved], sign: int | None) -> Solved:
    """`solve` fits readings with the path as it stands. `sign` is that of any shifter table."""
    path = readings.path
    assert path
    if path.origin == "fitted":
        return solve(readings)
    # Complex readings show the shifters' sign by themselves, and half a turn has none.
    is_plain = readings.phase_rad is not None or readings.bits == 1
    stated = 1 if is_plain else path.sign or sign
    path = replace(path, sign=stated or 1)
    given = Course.of(path, readings.joins)

    fields, answer = solve(replace(readings, path=path))
    if has_failed(fields) and answer and answer.fit.log.design.is_random and not readings.joins:
        turned = replace(path, first_turn=likeliest_turn(readings, given))
        fields, answer = solve(replace(readings, path=turned))
    if answer and not has_failed(fields) and _sign_evidence(attitudes(answer.fit)) < -threshold():
        assert answer.fit.log.course
        other = solve(replace(readings, path=replace(path, sign=-answer.fit.log.course.sign)))
        fields, answer = (fields, answer) if has_failed(other[0]) else other
    if answer is None or has_failed(fields):
        fields = replace(fields, overpasses=given_overpasses(given))
        is_vague = np.isin(fields.ambiguities, [reasons.NO_RESPONSE, reasons.NOT_CONVERGED])
        return _ambiguous(fields, is_vague, _OFF_THE_PATH), answer

    course, found = answer.fit.log.course, attitudes(answer.fit)
    assert course
    is_wrong, of_places = misplaced(answer.fit, readings.labels)
    fields = replace(fields, warnings=(*of_places, *fields.warnings))
    fields, is_sound = with_attitudes(_ambiguous(fields, is_wrong, MISPLACED), found)
    if not is_sound:
        return fields, answer
    if is_plain:
        return _ambiguous(fields, course.sign < 0 and readings.bits > 1, _MIRRORED), answer
    if _sign_evidence(found) <= threshold():
        is_open = course.sign != stated and _sign_matters(course)
        return _ambiguous(fields, is_open, _EITHER_SIGN), answer
    verb = "advances" if course.sign > 0 else "delays"
    of_sign = [_OTHER_SIGN.format(verb, course.sign, path.sign)] * (course.sign != path.sign)
    warnings = (*of_sign, *fields.warnings)
    return replace(fields, phase_sign=course.sign, path_shows_sign=True, warnings=warnings), answer


def with_attitudes(fields: Calibration, found: list[Attitude]) -> tuple[Calibration, bool]:
    """With the overpasses and what speaks against their paths; and whether the fields stand."""
    findings = [finding for each in found for finding in each.findings()]
    warnings = (*(words for words, is_grave in findings if not is_grave), *fields.warnings)
    overpasses = tuple(replace(e.overpass, bends_as_given=e.bends_as_given) for e in found)
    fields = replace(fields, overpasses=overpasses, warnings=warnings)
    grave = next((words for words, is_grave in findings if is_grave), "")
    return _ambiguous(fields, bool(grave), grave), not grave


def has_failed(fields: Calibration) -> bool:
    return not np.isfinite(fields.excitations).any()


def _sign_evidence(found: list[Attitude]) -> float:
    return sum(each.sign_evidence for each in found)


def _sign_matters(course: Course) -> bool:
    slope = course.path.directions.mean(axis=0) - BORESIGHT
    return bool(4 * np.pi * np.std(course.positions @ slope) > _HARMLESS_RAD)


def _ambiguous(fields: Calibration, which: Bools | bool, reason: str) -> Calibration:
    ambiguities = np.where(which, reason, np.array(fields.ambiguities, dtype=object))
    return replace(fields, ambiguities=tuple(ambiguities.tolist()))
