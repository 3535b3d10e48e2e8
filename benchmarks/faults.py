"""Plant faults in simulated arrays, and count how many each method names.

Run `python benchmarks/faults.py`. It exits 1 if `states` runs name under 99 % of the faults, or
flag over 0.1 % of the healthy elements, or if `auto` names under 98 % of those other than a stuck
lowest bit. Each array is also measured before it is broken, to show what the faults do to the
results of its healthy elements.
"""

import argparse
import itertools
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from _limits import sized
from arraycal import Readings, calibrate, make_plan, solve
from arraycal_hil import ArraySettings, Fault, World

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.changes import callables

BITS = 5
READINGS_PER_ELEMENT = {"states": 128, "rev": 32, "multi": 8, "coded": 8, "auto": None}
KINDS = ["dead", "weak", "drifted", *(f"bit {bit}" for bit in range(BITS))]
# Each bit is planted stuck low and stuck high.
ROTA = KINDS + KINDS[3:]


def fault_of(kind, element, level, rng):
    if kind == "dead":
        return Fault(element=element, kind="dead")
    if kind == "weak":
        return Fault(element=element, kind="weak", db=rng.uniform(13, 20))
    if kind == "drifted":
        return Fault(element=element, kind="drift", deg=rng.choice([-1, 1]) * rng.uniform(20, 60))
    return Fault(element=element, kind="stuck_bit", bit=int(kind[-1]), level=level)


def measure(world, method, seed, base=None, baseline=None):
    if method == "auto":
        return calibrate(callables(world, base), seed=seed, baseline=baseline)
    plan = make_plan(
        method,
        world.settings.elements,
        BITS,
        readings_per_element=READINGS_PER_ELEMENT[method],
        seed=seed,
        base=base,
    )
    return solve(Readings.from_rows(plan, world.power_dbm(plan.rows())), baseline=baseline)


def phase_errors(result, world, truth):
    """Each healthy element's true phase error, in degrees and in its own standard deviations."""
    healthy = [m for m, kind in enumerate(truth) if kind == result.elements[m].status == "ok"]
    if not healthy:
        return np.empty((2, 0))
    phase_deg, sigma_deg = np.transpose(
        [(result.elements[m].phase_deg, result.elements[m].sigma_deg) for m in healthy]
    )
    ratio = np.exp(1j * (np.radians(phase_deg) - np.angle(world.fields[healthy])))
    error_deg = np.angle(ratio / ratio.mean(), deg=True)
    return np.array([error_deg, error_deg / sigma_deg])


def trial(method, seed, planted, options):
    """Break one array with the `planted` (kind, level) pairs.

    Returns what each element is and was called, the phase errors before and after, and the
    readings that each element of the broken array took.
    """
    rng = np.random.default_rng(seed)
    elements = options.elements or (32, 64)[seed % 2]
    settings = ArraySettings(
        elements=elements,
        bits=BITS,
        state_errors=options.state_errors,
        state_error_db=0.2,
        state_error_deg=2,
        element_snr_db=20,
    )
    world = World(settings, seed)
    # Sweeps start from the beam that the array had before it broke.
    beam = np.rint(-np.angle(world.fields) / (2 * np.pi) * 2**BITS).astype(int) % 2**BITS
    truth = ["ok"] * elements
    before = measure(world, method, 2 * seed, beam)
    errors_before = phase_errors(before, world, truth)
    for element, (kind, level) in zip(rng.permutation(elements).tolist(), planted, strict=False):
        world.plant(fault_of(kind, element, level, rng))
        truth[element] = kind
    # Only drift needs a baseline. Without one, the other faults must be found against the median.
    after = measure(world, method, 2 * seed + 1, beam, before if "drifted" in truth else None)
    calls = zip(truth, map(finding, after.elements), strict=True)
    cost = (after.total_readings or after.readings) / elements
    return calls, (errors_before, phase_errors(after, world, truth)), cost


def finding(element):
    if element.status == "stuck_bit":
        return "bit " + "+".join(map(str, element.stuck_bits))
    return element.status


def campaign(method, options):
    """For each kind of element planted, a count of what it was called; the errors; the cost."""
    rota = itertools.cycle((kind, int(place >= len(KINDS))) for place, kind in enumerate(ROTA))
    called, errors, costs = defaultdict(Counter), [], []
    for seed in range(options.seed, options.seed + options.faults // options.per_array):
        planted = list(itertools.islice(rota, options.per_array))
        calls, both, cost = trial(method, seed, planted, options)
        errors.append(both)
        costs.append(cost)
        for kind, call in calls:
            called[kind][call] += 1
    return called, [np.hstack(each) for each in zip(*errors, strict=True)], np.mean(costs)


def show(called, errors):
    """Print a campaign, and return the shares of faults named and of healthy elements flagged."""
    for kind in (*KINDS, "ok"):
        others = ", ".join(f"{n} {name}" for name, n in called[kind].most_common() if name != kind)
        print(f"  {kind:8}{called[kind][kind]:5} of {called[kind].total():<5} {others}".rstrip())
    named = sum(called[kind][kind] for kind in KINDS) / sum(called[k].total() for k in KINDS)
    false_alarms = 1 - called["ok"]["ok"] / called["ok"].total()
    print(f"  Named {named:.1%} of the faults; flagged {false_alarms:.3%} of healthy elements.")
    for when, (error_deg, sigmas) in zip(("before", "beside"), errors, strict=True):
        print(
            f"  Healthy elements {when} the faults: {np.sqrt(np.mean(error_deg**2)):.2f} degrees "
            f"rms, {np.abs(error_deg).max():.1f} at worst; {np.sum(np.abs(sigmas) > 5)} over 5 σ.",
            flush=True,
        )
    return named, false_alarms


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=READINGS_PER_ELEMENT, action="append")
    parser.add_argument("--faults", type=int, default=sized(300, tiny=6))
    parser.add_argument("--elements", type=int, help="by default 32 and 64 in turn")
    parser.add_argument("--per-array", type=int, default=3, help="faults in each array")
    parser.add_argument("--state-errors", choices=["per_state", "per_bit"], default="per_state")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    passed = True
    for method in options.method or READINGS_PER_ELEMENT:
        called, errors, cost = campaign(method, options)
        print(f"{method}, {cost:.1f} readings an element")
        named, false_alarms = show(called, errors)
        if method == "auto":
            plain = [kind for kind in KINDS if kind != "bit 0"]
            share = sum(called[k][k] for k in plain) / sum(called[k].total() for k in plain)
            print(f"  Named {share:.1%} of those other than a stuck lowest bit.")
            passed &= share >= 0.98
        passed &= method != "states" or (named >= 0.99 and false_alarms <= 0.001)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
