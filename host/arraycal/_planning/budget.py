"""Each method's readings, time, error and disturbance, and the one to use."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from arraycal._planning import disturbance, dither, theory
from arraycal._planning.link_budget import LinkBudget, LinkSettings, link_budget
from arraycal._planning.overpasses import PlannedOverpass
from arraycal._planning.sizing import lengthened, meets, shortest_coded, sized_sweep
from arraycal._values.errors import InputError, check_range
from arraycal._values.geometry import checked_positions
from arraycal._values.notebook import columns_of, data_frame, one_line
from arraycal._values.plans import (
    Plan,
    check_bits,
    check_group,
    checked_size,
    largest_group,
    make_plan,
)
from arraycal._values.types import DB_PER_NEPER, MAX_CELLS, MAX_READINGS, MIN_TURN_BITS, Floats
from arraycal._values.views import VIEWS

if TYPE_CHECKING:
    from pandas import DataFrame

# Of tracking. A detector jitters by 0.05 dB, on a field that is as at any sidelobe. At a pickup
# beside the aperture, the faint elements raise the mean variance by about as much as this.
_JITTER, _UNEQUAL = 0.05 / DB_PER_NEPER, 1.6
_FEWEST_TRACKED = 4  # readings an element, so that nearly every one is moved both ways


@dataclass(frozen=True)
class MethodBudget:
    """One method's shortest plan for the target, or its usual plan if none would meet it.

    The errors are the fit's standard deviations. The dip, pointing shift and sidelobe rise are
    those of the worst reading, for a co-phased array of equal elements; they are None where the
    beam is lost. `allowed` says that the dip is within any limit for service.
    """

    method: str
    group: int | None
    readings: int
    readings_per_element: float
    time_s: float
    sigma_db: float
    sigma_deg: float
    meets_target: bool
    gain_dip_db: float | None
    pointing_shift_deg: float | None
    sidelobe_rise_db: float | None
    allowed: bool


@dataclass(frozen=True)
class Budget:
    """What a calibration would give and cost.

    Parameters
    ----------
    sigma_db, sigma_deg
        The errors of the published Fourier estimator, after one turn through every state.
    required_element_snr_db
        The SNR at which such a turn keeps three standard deviations of thermal error under half a
        step.
    element_snr_db
        One element's signal-to-noise ratio, if it is known.
    target_deg
        The rms phase error to reach.
    link
        The link budget, if a link was given.
    methods
        The error and the cost of each method. Empty unless the number of elements is known.
    recommended
        The quickest allowed method that meets the target, or else the most accurate.
    tracking
        With a limit for service: what `track` needs at a pickup antenna, if it can keep to that
        limit.
    overpasses
        The coming overpasses. Empty unless a TLE was given.
    """

    sigma_db: float
    sigma_deg: float
    required_element_snr_db: float
    element_snr_db: float | None
    target_deg: float
    link: LinkBudget | None
    methods: tuple[MethodBudget, ...]
    recommended: MethodBudget | None
    tracking: MethodBudget | None = None
    overpasses: tuple[PlannedOverpass, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether the signal is enough, and some allowed method meets the target."""
        heard = self.element_snr_db is None or self.element_snr_db >= self.required_element_snr_db
        best = self.recommended
        return heard and (not self.methods or (best is not None and best.meets_target))

    def to_dataframe(self) -> "DataFrame":
        """Give the `methods` as a table. This needs the `pandas` extra.

        Returns
        -------
        DataFrame
            A row for each method, indexed by its name.
        """
        names = [field.name for field in fields(MethodBudget)]
        return data_frame(columns_of(self.methods, names), ["method"])

    def __repr__(self) -> str:
        best = self.recommended
        return one_line(
            self,
            f"± {self.sigma_db:.2f} dB and ± {self.sigma_deg:.2f} degrees after one turn",
            best and f"{best.method} recommended, with {best.readings:,} readings",
            "passed" if self.passed else "not passed",
        )

    def _repr_html_(self) -> str:
        return VIEWS.html(self)


def compared(
    bits: int,
    elements: int | None,
    group: int | None,
    shifter_db: float,
    shifter_deg: float,
    element_snr_db: float | None,
    link: LinkSettings | None,
    reading_s: float,
    write_s: float,
    target_deg: float | None,
    in_service_db: float | None,
    positions: ArrayLike | None,
) -> Budget:
    """The methods side by side. `arraycal.budget` describes the arguments."""
    check_bits(bits, MIN_TURN_BITS)  # the theory is that of a turn
    check_group(bits, group)
    check_range("[--shifter-db]", shifter_db, 0, 30)
    check_range("[--shifter-deg]", shifter_deg, 0, 180)
    check_range("[--element-snr-db]", element_snr_db, -100, math.inf)
    check_range("[--target-deg]", target_deg, 0.001, 90)
    check_range("[--reading-s]", reading_s, 0, 1e6)
    check_range("[--write-s]", write_s, 0, 1e6)
    check_range("[--in-service]", in_service_db, 0, 100)
    required_db = theory.required_snr_db(1 << bits, theory.half_step_deg(bits))
    table = None
    if link is not None:
        if element_snr_db is not None or elements not in (None, link.elements):
            raise InputError(
                "The link already gives the elements and their SNR",
                "Leave out [--element-snr-db], or the link",
            )
        table = link_budget(link, required_db)
        elements, element_snr_db = link.elements, table.element_snr_db
    snr_db = math.inf if element_snr_db is None else max(element_snr_db, -1000)
    quality = theory.Quality.of(shifter_db, shifter_deg, snr_db)
    target_deg = target_deg or theory.default_target_deg(bits)

    methods: tuple[MethodBudget, ...] = ()
    tracking = None
    if elements is not None:
        checked_size(elements, bits)
        places = (
            disturbance.compact_grid(elements)
            if positions is None
            else checked_positions(positions, elements)
        )
        job = _Job(quality, target_deg, reading_s, write_s, in_service_db, places)
        methods = _methods(job, elements, bits, group)
        tracking = _tracking(job, elements, bits)
    elif in_service_db is not None:
        raise InputError("The dip depends on the size of the array", "Give [--elements]")
    sigma = math.sqrt(theory.fourier_variance(quality, bits, group or 1))
    return Budget(
        sigma_db=DB_PER_NEPER * sigma,
        sigma_deg=math.degrees(sigma),
        required_element_snr_db=required_db,
        element_snr_db=element_snr_db,
        target_deg=target_deg,
        link=table,
        methods=methods,
        recommended=min((m for m in methods if m.allowed), key=_cost, default=None),
        tracking=tracking,
    )


@dataclass(frozen=True, eq=False)
class _Job:
    quality: theory.Quality
    target_deg: float
    reading_s: float
    write_s: float
    in_service_db: float | None
    positions: Floats


def _methods(job: _Job, elements: int, bits: int, group: int | None) -> tuple[MethodBudget, ...]:
    def sweep(size: int) -> MethodBudget:
        return _priced(job, sized_sweep(bytes(elements), bits, size, job.quality, job.target_deg))

    def random(plan: Plan) -> MethodBudget:
        return _priced(job, lengthened(plan, job.quality, job.target_deg))

    sizes = range(2, min(largest_group(bits), elements - 1) + 1)
    groups = [sweep(size) for size in ([group] if group in sizes and group else sizes)]
    methods = [sweep(1), *sorted(groups, key=_cost)[:1], random(shortest_coded(elements, bits))]
    if elements * (4 << bits) <= min(MAX_READINGS, MAX_CELLS // elements):
        methods.append(random(make_plan("states", elements, bits)))
    return tuple(methods)


def _tracking(job: _Job, elements: int, bits: int) -> MethodBudget | None:
    if job.in_service_db is None:
        return None
    equal = np.ones(elements)
    try:
        plan = dither.dither_plan(bytes(elements), bits, equal, equal, job.in_service_db, elements)
    except InputError:  # one step of one element is over the limit
        return None
    reach = np.frombuffer(plan.reach, np.uint8).astype(np.int64)
    noise = job.quality.noise / 2 + elements * _JITTER**2
    once = _UNEQUAL * noise * float(dither.unit_variances(reach, plan.points, 1 << bits).mean())
    wanted = max(once / math.radians(job.target_deg) ** 2, _FEWEST_TRACKED)
    count = math.ceil(min(wanted * elements, MAX_READINGS, MAX_CELLS // elements))
    sigma, (lost, moved) = math.sqrt(once * elements / count), dither.worst_shares(plan, equal)
    return MethodBudget(
        method="track",
        group=plan.points,
        readings=count,
        readings_per_element=count / elements,
        time_s=count * (job.reading_s + 2 * plan.points * job.write_s),
        sigma_db=DB_PER_NEPER * sigma,
        sigma_deg=math.degrees(sigma),
        meets_target=count >= wanted * elements,
        gain_dip_db=dither.loss_db(lost),
        pointing_shift_deg=disturbance.pointing_shift_deg(job.positions, plan.points),
        sidelobe_rise_db=disturbance.sidelobe_rise_db(moved / 2),
        allowed=True,
    )


def _priced(job: _Job, plan: Plan) -> MethodBudget:
    moved = len(plan.steps) or plan.elements
    share = moved / plan.elements
    sigma = math.sqrt(theory.fit_variance(job.quality, plan))
    dip_db = disturbance.dip_db(share)
    kept = math.isfinite(dip_db)
    return MethodBudget(
        method=plan.method,
        group=len(plan.steps) or None,
        readings=plan.count,
        readings_per_element=plan.count / plan.elements,
        time_s=plan.count * (job.reading_s + moved * job.write_s),
        sigma_db=DB_PER_NEPER * sigma,
        sigma_deg=math.degrees(sigma),
        meets_target=plan.elements > 2 and meets(job.quality, plan, job.target_deg),
        gain_dip_db=dip_db if kept else None,
        pointing_shift_deg=disturbance.pointing_shift_deg(job.positions, moved) if kept else None,
        sidelobe_rise_db=disturbance.sidelobe_rise_db(share) if kept else None,
        allowed=job.in_service_db is None or dip_db <= job.in_service_db,
    )


def _cost(method: MethodBudget) -> tuple[bool, float, float, int]:
    shortfall = 0 if method.meets_target else method.sigma_deg
    return not method.allowed, shortfall, method.time_s, method.readings
