"""Plant faults in simulated arrays, and count how many each method names.

Run `python benchmarks/faults.py`. It exits 1 if `states` runs name under 99 % of the faults, or
flag over 0.1 % of the healthy elements.
"""

import argparse
import itertools
import sys
from collections import Counter, defaultdict

import numpy as np

from arraycal import Readings, make_plan, solve
from arraycal_hil import ArraySettings, Fault, World

BITS = 5
FAULTS_PER_ARRAY = 3
READINGS_PER_ELEMENT = {"states": 128, "rev": 32, "multi": 8, "coded": 8}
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
    plan = make_plan(
        method,
        world.settings.elements,
        BITS,
        readings_per_element=READINGS_PER_ELEMENT[method],
        seed=seed,
        base=base,
    )
    return solve(Readings.from_rows(plan, world.power_dbm(plan.rows())), baseline=baseline)


def trial(method, seed, planted):
    """The result for one array with the `planted` (kind, level) pairs, and its true findings."""
    rng = np.random.default_rng(seed)
    elements = (32, 64)[seed % 2]
    settings = ArraySettings(
        elements=elements, bits=BITS, state_error_db=0.2, state_error_deg=2, element_snr_db=20
    )
    world = World(settings, seed)
    # Sweeps start from the beam that the array had before it broke.
    beam = np.rint(-np.angle(world.fields) / (2 * np.pi) * 2**BITS).astype(int) % 2**BITS
    # Only drift needs a baseline. Without one, the other faults must be found against the median.
    drifts = any(kind == "drifted" for kind, _ in planted)
    baseline = measure(world, method, 2 * seed, beam) if drifts else None
    truth = ["ok"] * elements
    for element, (kind, level) in zip(rng.permutation(elements).tolist(), planted, strict=False):
        world.plant(fault_of(kind, element, level, rng))
        truth[element] = kind
    return measure(world, method, 2 * seed + 1, beam, baseline), truth


def finding(element):
    if element.status == "stuck_bit":
        return "bit " + "+".join(map(str, element.stuck_bits))
    return element.status


def campaign(method, faults, first_seed):
    """For each kind of element planted, a count of what it was called."""
    rota = itertools.cycle((kind, int(place >= len(KINDS))) for place, kind in enumerate(ROTA))
    called = defaultdict(Counter)
    for seed in range(first_seed, first_seed + faults // FAULTS_PER_ARRAY):
        result, truth = trial(method, seed, list(itertools.islice(rota, FAULTS_PER_ARRAY)))
        for kind, element in zip(truth, result.elements, strict=True):
            called[kind][finding(element)] += 1
            if method == "states" and finding(element) != kind:
                print(f"  seed {seed}, element {element.element}: {kind} is {finding(element)}")
    return called


def show(called):
    """Print a campaign, and return the shares of faults named and of healthy elements flagged."""
    for kind in (*KINDS, "ok"):
        others = ", ".join(f"{n} {name}" for name, n in called[kind].most_common() if name != kind)
        print(f"  {kind:8}{called[kind][kind]:5} of {called[kind].total():<5} {others}".rstrip())
    named = sum(called[kind][kind] for kind in KINDS) / sum(called[k].total() for k in KINDS)
    false_alarms = 1 - called["ok"]["ok"] / called["ok"].total()
    print(f"  Named {named:.1%} of the faults; flagged {false_alarms:.3%} of healthy elements.")
    return named, false_alarms


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=READINGS_PER_ELEMENT, action="append")
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    passed = True
    for method in options.method or READINGS_PER_ELEMENT:
        print(f"{method}, {READINGS_PER_ELEMENT[method]} readings an element")
        named, false_alarms = show(campaign(method, options.faults, options.seed))
        passed &= method != "states" or (named >= 0.99 and false_alarms <= 0.001)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
