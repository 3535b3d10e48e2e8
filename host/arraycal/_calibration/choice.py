"""Which plan to start with, and what to measure next while the target is not met."""

import math
from dataclasses import replace

import numpy as np

from arraycal._calibration.analysis import Solved, corrected_states
from arraycal._calibration.checks import element_snr_db, typical_sigma_deg
from arraycal._errors import InputError
from arraycal._estimation.joint.design import check_solvable, needs_transform
from arraycal._planning import disturbance, sizing, theory
from arraycal._planning.theory import Quality
from arraycal._plans import Plan, largest_group, make_plan
from arraycal._run import Run, Settings
from arraycal._types import MAX_READINGS

_MOST_PER_ELEMENT = 256  # readings, unless the user gives a limit
_BLIND_PER_ELEMENT = 24  # the most to spend on readings that have yet to show any fields
_PILOT_POINTS = 8
_MARGIN = 1.1  # in variance, so that one more pass is usually the last
_LEAST_GROWTH, _MOST_GROWTH = 1.15, 5
_STRONGEST = 1.3  # the field of a group, beside as many mean elements, before any is measured


def target_deg(settings: Settings, bits: int) -> float | None:
    if settings.target_deg is None and settings.method == "auto":
        return theory.default_target_deg(bits)
    return settings.target_deg


def first_plan(settings: Settings, bits: int, base: bytes) -> Plan:
    """The plan that was asked for, or auto's pilot. Refuses one that breaks a limit."""
    elements, limit_db = len(base), settings.in_service_db
    if settings.method != "auto":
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
    else:
        points = min(_PILOT_POINTS, 1 << bits)
        plan = make_plan("rev", elements, bits, readings_per_element=points, base=base)
    _check_limits(plan, settings)
    return plan


def next_plan(run: Run, solved: Solved) -> Plan | str | None:
    """None if the target is met; else the plan to take next, or why there is none."""
    target, plan = target_deg(run.settings, run.bits), solved.readings.states
    assert isinstance(plan, Plan)
    sigma_deg = typical_sigma_deg(solved.result)
    if target is None or (sigma_deg is not None and sigma_deg <= target):
        return None
    most = run.settings.max_readings or min(
        _MOST_PER_ELEMENT * max(plan.elements, 16), MAX_READINGS
    )
    if sigma_deg is None:
        longer = _blindly_longer(plan)
        if longer and longer.count <= most:
            return longer
        return f"The target of {target:.3g} degrees was not met, as the fields are unresolved."

    quality = _quality(run, solved, plan, sigma_deg)
    missed = f"The error is {sigma_deg:.3g} degrees, and the target of {target:.3g} was not met: "
    options = _options(run, solved, plan, quality, target)
    if not options:
        return missed + _why_impossible(run, plan, quality, target)
    best = min(options, key=lambda option: option.count - _taken(run, option))
    if best.steps and best.count <= most:
        return best
    # Fitting the state tables may yet remove the shifters' share, so only noise rules a plan out.
    capped = replace(best, count=most)
    if (
        not best.steps
        and plan.count < most
        and sizing.meets(Quality(0, quality.noise), capped, target)
    ):
        held = max(_taken(run, best), sizing.FEWEST_CODED * plan.elements)
        count = min(max(best.count, math.ceil(_LEAST_GROWTH * held)), _MOST_GROWTH * held, most)
        return replace(best, count=count)
    return missed + (
        f"that would take about {best.count:,} readings, and the limit is {most:,}. Raise the "
        "source's power or --average, or go on with --resume and a larger --max-readings."
    )


def _check_limits(plan: Plan, settings: Settings) -> None:
    if not plan.steps and not needs_transform(plan):
        check_solvable(plan.count, plan.elements)
    if plan.count > (settings.max_readings or MAX_READINGS):
        raise InputError(
            f"The {plan.method} plan starts with {plan.count:,} readings, over --max-readings",
            "Raise the limit, or choose a shorter plan",
        )
    if settings.in_service_db is None:
        return
    if not plan.steps:
        raise InputError(
            f"The {plan.method} method moves every element, so it cannot run in service",
            "Use --method auto, rev or multi",
        )
    dip_db = disturbance.dip_db(len(plan.steps) / plan.elements)
    if dip_db > settings.in_service_db:
        raise InputError(
            f"Turning {len(plan.steps)} of {plan.elements} elements dips the gain by "
            f"{dip_db:.2f} dB, which is over the limit of {settings.in_service_db:g} dB",
            "Use a smaller --group" if len(plan.steps) > 1 else "Allow more, or stop the service",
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
    snr_db = element_snr_db(run, solved)
    noise = 0.0 if snr_db is None else 10 ** (-snr_db / 10)
    if solved.fields.state_error is None:
        all_told = variance * theory.looks_per_element(plan)
        seen = Quality(max(all_told - noise, 0) / plan.elements, noise)
    else:
        seen = Quality(solved.fields.state_error**2, noise)
    scale = _MARGIN * variance / max(theory.fit_variance(seen, plan), 1e-100)
    # A coded fit that does better than its state errors allow has learnt them, not beaten noise.
    noise_scale = scale if plan.steps else max(scale, _MARGIN)
    return Quality(scale * seen.state_variance, noise_scale * seen.noise)


def _options(run: Run, solved: Solved, plan: Plan, quality: Quality, target: float) -> list[Plan]:
    """Plans that would meet the target: more of this one, and any other that is allowed."""
    settings, bits = run.settings, run.bits
    plans = [sizing.lengthened(plan, quality, target)]
    if settings.method != "auto":
        groups = [len(plan.steps)] if plan.steps else []
        plans += [sizing.sized_sweep(plan.base, bits, g, quality, target) for g in groups]
    elif settings.in_service_db is not None:
        groups = _mild_groups(solved, run.beam, settings.in_service_db)
        plans += [sizing.sized_sweep(run.beam, bits, g, quality, target) for g in groups]
    elif plan.steps:
        pilot = sizing.shortest_coded(plan.elements, bits, settings.seed)
        plans.append(sizing.lengthened(pilot, quality, target))
    elif sum(p.role == "measure" for p in run.passes) == 1:
        # One sweep from the pilot's corrections. If it falls short, the coded run goes on.
        base = corrected_states(solved.result, run.beam)
        plans.append(sizing.sized_sweep(base, bits, 1, quality, target))
    return [p for p in plans if sizing.meets(quality, p, target) and p.count > _taken(run, p)]


def _mild_groups(solved: Solved, beam: bytes, limit_db: float) -> list[int]:
    """The sizes of group that keep to the limit, given how strong each element really is."""
    fields, states = np.nan_to_num(solved.fields.value), 1 << solved.fields.bits
    total = abs(fields @ np.exp(2j * np.pi * np.frombuffer(beam, np.uint8) / states)) or 1e-100
    mild = [1]
    for group in range(2, min(largest_group(solved.fields.bits), len(beam) - 1) + 1):
        strongest = np.add.reduceat(np.abs(fields), np.arange(0, len(beam), group)).max()
        mild += [group] * bool(disturbance.dip_db(strongest / total) <= limit_db)
    return mild


def _taken(run: Run, plan: Plan) -> int:
    begun = run.begun("measure", plan)
    return begun.taken if begun else 0


def _why_impossible(run: Run, plan: Plan, quality: Quality, target: float) -> str:
    floor = theory.fit_variance(
        Quality(quality.state_variance, 0), replace(plan, points=1 << run.bits)
    )
    if plan.steps and floor > math.radians(target) ** 2:
        return (
            f"the shifters' own errors leave {math.degrees(math.sqrt(floor)):.2g} degrees in such "
            "a sweep, however long. Use --method auto or states, out of service."
        )
    return f"{MAX_READINGS:,} readings would not do. Raise the source's power or --average."
