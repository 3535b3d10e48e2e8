"""Which plan to start with, and what to measure next while the target is not met."""

import math
from dataclasses import replace

import numpy as np

from arraycal._model.designs import check_solvable, needs_transform
from arraycal._model.designs.design import TABLE_READINGS
from arraycal._planning import disturbance, sizing, theory
from arraycal._planning.theory import Quality
from arraycal._values.errors import InputError
from arraycal._values.plans import Plan, largest_group, make_plan
from arraycal._values.run import Run, Settings
from arraycal._values.types import MAX_CELLS, MAX_READINGS
from arraycal._workflows.analysis import Solved
from arraycal._workflows.checks import element_snr_db, typical_sigma_deg

_MOST_PER_ELEMENT = 256  # readings, unless the user gives a limit
_BLIND_PER_ELEMENT = 24  # the most to spend on readings that have yet to show any fields
# Hadamard rows hide half of the shifters' shape, so auto draws every row afresh for as many
# elements as can be solved in seconds without the transform.
_MOST_INDEPENDENT = 512
_PILOT_POINTS = 8
_FEWEST_MORE = 24  # rows after a change, in which it stands clear of chance spikes
_FEWEST_WITH_TRIMS = 12  # readings an element: twice the least, for twice the unknowns
_ERRORS_WIN_DB = 6.0  # a sidelobe doubles when as large an error adds to it
_MARGIN = 1.1  # in variance, so that one more pass is usually the last
_LEAST_GROWTH, _GROWTH = 1.1, 1.5
_STRONGEST = 1.3  # the field of a group, beside as many mean elements, before any is measured


def target_deg(settings: Settings, bits: int) -> float | None:
    if settings.target_deg is None and settings.method == "auto" and not settings.max_trim:
        return theory.default_target_deg(bits)
    return settings.target_deg


def first_plan(settings: Settings, bits: int, base: bytes) -> Plan:
    """The plan that was asked for, or auto's pilot. Refuses one that breaks a limit."""
    elements, limit_db = len(base), settings.in_service_db
    if settings.max_trim:
        plan = _trimmed(settings, elements, bits)
    elif settings.method != "auto":
        group = settings.group
        if settings.method == "multi" and group is None and limit_db is not None:
            sizes = range(1, largest_group(bits) + 1)
            mild = [g for g in sizes if disturbance.dip_db(_STRONGEST * g / elements) <= limit_db]
            group = max(mild, default=1)
        plan = make_plan(
            settings.method,
            elements,
            bits,
            group=group,
            readings_per_element=settings.readings_per_element,
            seed=settings.seed,
            base=base,
        )
    elif limit_db is None:
        plan = sizing.shortest_coded(elements, bits, settings.seed)
        if elements <= _MOST_INDEPENDENT:
            plan = replace(plan, block_log2=0)
    else:
        points = min(_PILOT_POINTS, 1 << bits)
        plan = make_plan("rev", elements, bits, readings_per_element=points, base=base)
    if settings.state_count:
        plan = replace(plan, block_log2=0, state_count=settings.state_count)
    _check_limits(plan, settings)
    return plan


def next_plan(run: Run, solved: Solved) -> Plan | str | None:
    """None if the target is met; else the plan to take next, or why there is none."""
    target, plan = target_deg(run.settings, run.bits), solved.plan
    sigma_deg = typical_sigma_deg(solved.result)
    most = run.settings.max_readings or min(
        _MOST_PER_ELEMENT * max(plan.elements, 16), MAX_READINGS
    )
    if plan.max_trim:
        most = min(most, MAX_CELLS // plan.elements)
        if target is None and run.settings.method == "auto":
            return _next_tapered(solved, most)
    if target is None or (sigma_deg is not None and sigma_deg <= target):
        return None
    if solved.calibration.unsteady:  # more readings would only see more change
        return "The target error was not met, as the array changed while it was measured."
    if sigma_deg is None:
        longer = _blindly_longer(plan)
        if longer and longer.count <= most and solved.readings.clipped.mean() < 0.5:
            return longer
        return "The target error was not met, as the fields are unresolved."

    quality = _quality(run, solved, plan, sigma_deg)
    step = (_next_sweep if plan.steps else _next_coded)(run, solved, quality, target, most)
    if isinstance(step, Plan):
        return step
    return (
        f"The error is {sigma_deg:.3g} degrees, and the target of {target:.3g} was not met: {step}"
    )


def reading_on(run: Run, plan: Plan) -> Plan | None:
    """Enough more rows to show what changed after the last. None unless `auto` may take them."""
    settings, more = run.settings, max(_FEWEST_MORE, 2 * plan.elements)
    count = plan.count + -(-more // plan.turn) * plan.turn
    most = settings.max_readings or MAX_READINGS
    is_allowed = settings.method == "auto" and not plan.max_trim and count <= most
    return replace(plan, count=count) if is_allowed else None


def _trimmed(settings: Settings, elements: int, bits: int) -> Plan:
    plan = make_plan(
        "coded" if settings.method == "auto" else settings.method,
        elements,
        bits,
        group=settings.group,
        readings_per_element=settings.readings_per_element,
        seed=settings.seed,
        max_trim=settings.max_trim,
    )
    if settings.method == "auto" and settings.max_readings:
        fewest = _FEWEST_WITH_TRIMS * elements
        plan = replace(plan, count=min(plan.count, max(settings.max_readings, fewest)))
    return replace(plan, trim_block_log2=settings.trim_block_log2)


def _next_tapered(solved: Solved, most: int) -> Plan | None:
    """Twice as many, while the calibration's errors are larger than the taper's own sidelobes."""
    plan, made = solved.plan, solved.result.corrections
    if not (made and made.sidelobe_limit == "calibration" and plan.count < most):
        return None
    if (made.sidelobe_db or 0) < (made.design_sidelobe_db or 0) + _ERRORS_WIN_DB:
        return None
    return replace(plan, count=min(2 * plan.count, most))


def _next_coded(run: Run, solved: Solved, quality: Quality, target: float, most: int) -> Plan | str:
    plan = solved.plan
    wanted = sizing.lengthened(plan, quality, target)
    # Fitting the state tables may yet remove the shifters' share, so only noise rules it out.
    if plan.count >= most or not sizing.meets(
        replace(quality, state_variance=0), replace(plan, count=most), target
    ):
        return _too_long(wanted if wanted != plan else None, most)
    # The error falls faster than predicted as faults and tables are learnt, so steps stay short.
    tables = (TABLE_READINGS + 1) * plan.elements
    reach = 2 * plan.count if 2.5 * plan.count < tables else max(_GROWTH * plan.count, tables)
    count = max(wanted.count if wanted != plan else most, _LEAST_GROWTH * plan.count)
    return replace(plan, count=math.ceil(min(count, reach, most)))


def _next_sweep(run: Run, solved: Solved, quality: Quality, target: float, most: int) -> Plan | str:
    plan, limit_db = solved.plan, run.settings.in_service_db
    groups = [len(plan.steps)]
    if run.settings.method == "auto" and limit_db is not None:
        groups = _mild_groups(solved, run.beam, limit_db)
    options = [sizing.lengthened(plan, quality, target)]
    options += [sizing.sized_sweep(plan.base, plan.bits, g, quality, target) for g in groups]
    options = [p for p in options if sizing.meets(quality, p, target) and p.count > _taken(run, p)]
    if options:
        best = min(options, key=lambda option: option.count - _taken(run, option))
        if best.count <= most:
            # Repeated turns show better how much of the error is noise, so look again after some.
            return replace(best, count=min(best.count, 3 * max(_taken(run, best), best.turn)))
        if not sizing.meets(replace(quality, state_variance=0), replace(best, count=most), target):
            return _too_long(best, most)

    whole = make_plan(plan.method, plan.elements, plan.bits, group=groups[0], base=plan.base)
    floor = theory.fit_variance(replace(quality, noise=0), whole)
    if not options and floor < math.radians(target) ** 2:
        return _too_long(None, most)
    # The shifters are the obstacle. Come as near as is cheap, which also makes sure of that.
    if not _taken(run, whole) and whole.count <= most:
        return whole
    if theory.fit_variance(quality, plan) > 1.5 * floor and 2 * plan.count <= most:
        return replace(plan, count=2 * plan.count)
    return (
        f"the shifters' own errors leave about {math.degrees(math.sqrt(floor)):.2g} degrees in "
        "such a sweep, however long. Use --method auto or states, out of service."
    )


def _too_long(wanted: Plan | None, most: int) -> str:
    need = f"about {wanted.count:,}" if wanted else f"over {MAX_READINGS:,}"
    return (
        f"that would take {need} readings, and the limit is {most:,}. Raise the source's power or "
        "--average, or go on with --resume and a larger --max-readings."
    )


def _check_limits(plan: Plan, settings: Settings) -> None:
    if not plan.steps and not needs_transform(plan):
        check_solvable(plan.count, plan.elements)
    if plan.count > (settings.max_readings or MAX_READINGS):
        raise InputError(
            f"The {plan.method} plan starts with {plan.count:,} readings, over [--max-readings]",
            "Raise the limit, or choose a shorter plan",
        )
    if settings.in_service_db is None:
        return
    if not plan.steps:
        raise InputError(
            f"The {plan.method} method moves every element, so it cannot run in service",
            "Use [--method auto, rev or multi]",
        )
    dip_db = disturbance.dip_db(len(plan.steps) / plan.elements)
    if dip_db > settings.in_service_db:
        raise InputError(
            f"Turning {len(plan.steps)} of {plan.elements} elements dips the gain by "
            f"{dip_db:.2f} dB, which is over the limit of {settings.in_service_db:g} dB",
            "Use a smaller [--group]" if len(plan.steps) > 1 else "Allow more, or stop the service",
        )


def _blindly_longer(plan: Plan) -> Plan | None:
    if plan.elements == 2 or plan.count >= _BLIND_PER_ELEMENT * plan.elements:
        return None
    if plan.steps and plan.points < 1 << plan.bits:
        return make_plan(
            plan.method, plan.elements, plan.bits, group=len(plan.steps), base=plan.base
        )
    return replace(plan, count=4 * plan.count)


def _quality(run: Run, solved: Solved, plan: Plan, sigma_deg: float) -> Quality:
    """The noise and state errors that were seen, scaled to give the error that was seen."""
    variance = math.radians(sigma_deg) ** 2
    snr_db, is_complex = element_snr_db(run, solved), solved.readings.phase_rad is not None
    noise = 0.0 if snr_db is None else 10 ** (-snr_db / 10)
    if plan.steps:
        seen = Quality((solved.calibration.state_error or 0) ** 2, noise, is_complex)
    else:
        all_told = variance * theory.looks_per_element(plan, is_complex)
        seen = Quality(max(all_told - noise, 0) / plan.elements, min(noise, all_told), is_complex)
    scale = _MARGIN * variance / max(theory.fit_variance(seen, plan), 1e-100)
    return Quality(scale * seen.state_variance, scale * seen.noise, is_complex)


def _mild_groups(solved: Solved, beam: bytes, limit_db: float) -> list[int]:
    """The sizes of group that keep to the limit, given how strong each element really is."""
    fields, states = np.nan_to_num(solved.calibration.excitations), 1 << solved.calibration.bits
    total = abs(fields @ np.exp(2j * np.pi * np.frombuffer(beam, np.uint8) / states)) or 1e-100
    mild = [1]
    for group in range(2, min(largest_group(solved.calibration.bits), len(beam) - 1) + 1):
        strongest = np.add.reduceat(np.abs(fields), np.arange(0, len(beam), group)).max()
        mild += [group] * bool(disturbance.dip_db(strongest / total) <= limit_db)
    return mild


def _taken(run: Run, plan: Plan) -> int:
    begun = run.begun("measure", plan)
    return begun.taken if begun else 0
