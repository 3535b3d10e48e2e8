"""The result that an array would give at any temperature, from those at a few.

Each element's level and phase follow a line, or a parabola if the results call for one. If they
fit neither, they are joined from one measured temperature to the next.
"""

import math
from dataclasses import replace

import numpy as np

from arraycal._beams.states import best_states, result_fields, result_leak
from arraycal._values.calibration import NOMINAL_ERROR
from arraycal._values.errors import InputError
from arraycal._values.result import Element, Result
from arraycal._values.results import Coefficient, Results
from arraycal._values.types import COLDEST_C, DB_PER_NEPER, HOTTEST_C, SAME_TEMPERATURE_K, Floats
from arraycal._values.words import name_elements

_SURE_CHI_SQUARE = 16.0  # of one element's misfit, over what chance gives: 4 standard deviations
_SURE_SIGMAS = 4.0  # the same for the sum over the array
_NO_RETURN = (
    "After a cycle of temperature, {} did not return to the same level and phase, so the "
    "corrections may be off there. Find the cause, and measure again."
)


class Thermal:
    """Results across temperature, made ready to be interpolated."""

    def __init__(self, results: Results) -> None:
        self._results = each = results.results
        self._measured_c = np.array([result.temperature_c for result in each], dtype=float)
        columns = [
            (e.db_per_k, e.deg_per_k) for e in results.elements if isinstance(e, Coefficient)
        ]
        changed = [
            e.element for e in results.elements if isinstance(e, Coefficient) and e.returns is False
        ]
        self._warnings = (_NO_RETURN.format(name_elements(changed)),) if changed else ()
        self._slope = np.nan_to_num(np.array(columns, dtype=float).T)
        figures = np.array([list(map(_figures, r.elements)) for r in each], dtype=float)
        value, sigma = figures.transpose(2, 0, 1).reshape(2, 2, len(each), -1)
        nominal = NOMINAL_ERROR * np.array([DB_PER_NEPER, math.degrees(1)])[:, None, None]
        self._weight = np.isfinite(value) / np.fmax(sigma, nominal) ** 2
        # What the lines leave is small, so its whole turns are plain. Each result has its own
        # reference, which is taken out against the result with the most elements.
        left = value - self._slope[:, None] * self._measured_c[:, None]
        left = left - left[:, [np.isfinite(value[1]).sum(axis=1).argmax()]]
        self._weight *= np.isfinite(left)
        left[0] -= _medians(left[0])
        turns = np.exp(1j * np.radians(left[1]))
        left[1] = np.angle(turns * np.nansum(turns, axis=1, keepdims=True).conj(), deg=True)
        left[1] -= _medians(left[1])
        self._left = np.nan_to_num(left)
        self._orders = [self._order(part) for part in (0, 1)]

    def at(self, temperature_c: float) -> tuple[Result, tuple[str, ...]]:
        """The result there, with any reasons not to trust it."""
        if not COLDEST_C < temperature_c <= HOTTEST_C:
            raise InputError(
                f"{temperature_c:g} °C is not a temperature of an array", "Check [--temperature-c]"
            )
        low_c, high_c = self._measured_c.min(), self._measured_c.max()
        # The latest of the nearest, since a cycle may have changed the array.
        apart = np.abs(self._measured_c - temperature_c) + 1e6 * ~self._weight[1].any(axis=1)
        near = int(np.flatnonzero(apart <= apart.min() + SAME_TEMPERATURE_K)[-1])
        base, inside_c = self._results[near], float(np.clip(temperature_c, low_c, high_c))
        move = self._slope * (temperature_c - self._measured_c[near]) - self._left[:, near]
        move += [self._curve(part, inside_c) for part in (0, 1)]
        elements = tuple(map(_moved, base.elements, *move.tolist()))
        moved = replace(base, elements=elements, temperature_c=temperature_c, corrections=None)
        states = best_states(result_fields(moved), result_leak(moved)).tolist()
        elements = tuple(
            e if e.correction_state is None else replace(e, correction_state=state)
            for e, state in zip(elements, states, strict=True)
        )
        is_outside = abs(temperature_c - inside_c) > 0.5
        warning = (
            f"The temperature is outside the {low_c:g} to {high_c:g} °C that were measured, so "
            "each element's line was extended. Measure there to be sure."
        )
        return replace(moved, elements=elements), (*[warning] * is_outside, *self._warnings)

    def _order(self, part: int) -> Floats:
        """For each element: 1 for a line, 2 for a parabola, and 3 for neither."""
        weight, order = self._weight[part], np.ones(self._slope.shape[1])
        distinct = 1 + int(np.sum(np.diff(np.sort(self._measured_c)) > SAME_TEMPERATURE_K))
        for degree in range(1, min(distinct - 1, 3)):
            fitted = self._polynomial(part, degree, self._measured_c)
            misfit = np.sum(weight * (self._left[part] - fitted) ** 2, axis=0)
            dof = np.maximum(np.count_nonzero(weight, axis=0) - degree - 1, 0)
            is_general = misfit.sum() - dof.sum() > _SURE_SIGMAS * math.sqrt(2 * dof.sum())
            is_general &= np.median(misfit) > np.median(dof)  # and not the work of a few
            order += (
                (order == degree) & (dof > 0) & (is_general | (misfit > dof + _SURE_CHI_SQUARE))
            )
        return order

    def _polynomial(self, part: int, degree: int, at_c: Floats) -> Floats:
        """Temperatures × elements: the weighted fit to what the lines leave."""
        middle_c, span_k = self._measured_c.mean(), np.ptp(self._measured_c)
        known, wanted = (
            np.vander((t - middle_c) / span_k, degree + 1) for t in (self._measured_c, at_c)
        )
        root = np.sqrt(self._weight[part]).T[..., None]
        terms = np.linalg.pinv(root * known) @ (root * self._left[part].T[..., None])
        return np.asarray(wanted @ terms[..., 0].T)

    def _curve(self, part: int, at_c: float) -> Floats:
        order, wanted = self._orders[part], np.array([at_c])
        found = np.where(order == 1, *(self._polynomial(part, n, wanted)[0] for n in (1, 2)))
        for at in np.flatnonzero(order == 3):
            known = np.flatnonzero(self._weight[part, :, at])
            known = known[np.argsort(self._measured_c[known], kind="stable")]
            found[at] = np.interp(at_c, self._measured_c[known], self._left[part, known, at])
        return np.asarray(found)


def _figures(element: Element) -> tuple[float | None, ...]:
    if element.correction_state is None or element.status == "dead":
        return (None,) * 4
    return element.amplitude_db, element.phase_deg, element.sigma_db, element.sigma_deg


def _medians(rows: Floats) -> Floats:
    return np.array([[np.nanmedian(row) if np.isfinite(row).any() else 0] for row in rows])


def _moved(element: Element, db: float, deg: float) -> Element:
    if element.amplitude_db is None or element.phase_deg is None:
        return element

    def table(
        values: tuple[float | None, ...] | None, by: float
    ) -> tuple[float | None, ...] | None:
        return values and tuple(None if each is None else each + by for each in values)

    return replace(
        element,
        amplitude_db=element.amplitude_db + db,
        phase_deg=(element.phase_deg + deg + 180) % 360 - 180,
        state_db=table(element.state_db, db),
        state_deg=table(element.state_deg, deg),
    )
