"""The estimators' errors and error bars against planted truth, each beside its limit.

Run `python benchmarks/accuracy.py [PART ...]`. It exits 1 if a figure is outside its limit.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from _limits import report, run_parts, sized
from arraycal import calibrate, solve
from support.arrays import (
    CAUSES,
    FOURIER,
    PERFECT,
    THESIS,
    Errors,
    WorldSource,
    bound_deg,
    campaign,
    new_world,
    plan_for,
    read,
    rms,
    table_errors,
)

DB_PER_NEPER = 20 / np.log(10)


def arrays(count):
    return sized(count, tiny=1)


def published_theory():
    rows = [(THESIS, 1, 0.54, 3.54), (THESIS, 2, 1.08, 7.08), (THESIS, 3, 1.62, 10.62)]
    # The thesis shares v equally between level and phase, and gives 0.16 dB and 1.06° here. For
    # REV the shares are (δ² + v/2)/N and (Φ² + v/2)/N, which differ where δ and Φ do.
    errors = np.array([0.4 / DB_PER_NEPER, np.radians(5.4)]) ** 2
    level, phase = np.sqrt((errors + errors.sum() / 2) / 32)
    unequal = {**THESIS, "state_error_db": 0.4, "state_error_deg": 5.4}
    rows.append((unequal, 1, round(DB_PER_NEPER * level, 3), round(np.degrees(phase), 2)))
    rows.append(({**PERFECT, "element_snr_db": 10}, 1, 0.486, 3.20))
    for array, group, theory_db, theory_deg in rows:
        plan = {"group": group}
        errors = campaign(
            arrays(40), "multi", plan, FOURIER, truth="nominal_fields", elements=48, **array
        )
        name = f"Fourier over theory, group {group}, {theory_db} dB, {theory_deg}°"
        report(f"{name}: level", rms(errors.db) / theory_db, least=0.85, most=1.15)
        report(f"{name}: phase", rms(errors.deg) / theory_deg, least=0.85, most=1.15)


def fewer_readings():
    for solving, most in (({}, 6.0), (FOURIER, np.inf)):
        errors = campaign(arrays(50), "multi", {"group": 3}, solving, elements=24, **THESIS)
        report(
            f"24 poor shifters in threes, {solving or 'fit'}, degrees", rms(errors.deg), most=most
        )
    for method, most in (("coded", 1.9), ("rev", np.inf)):
        errors = campaign(arrays(8), method, elements=256, state_error_db=0.1, element_snr_db=0)
        report(f"256 elements at 0 dB, {method}, degrees", rms(errors.deg), most=most)


def many_arrays(count=500):
    sizes = np.random.default_rng(0).permutation(np.geomspace(8, 256, 500).round().astype(int))
    found, ratios = [], []
    for seed, elements in enumerate(sizes[: arrays(count)].tolist()):
        world = new_world(seed, elements=elements, element_snr_db=seed % 4 * 7 + 5, **PERFECT)
        plan = plan_for(world, "coded")
        found.append(Errors.of(solve(read(world, plan)), world.fields))
        ratios.append(rms(found[-1].deg) / bound_deg(world, plan.rows()) if found[-1].share else 0)
    errors = Errors.pooled(found)
    report(f"{count} coded arrays: error over the Cramér-Rao bound", rms(ratios), most=1.15)
    report(f"{count} coded arrays: share of elements that are ok", errors.share, least=0.99)
    report(f"{count} coded arrays: worst ok element, in sigmas", errors.worst_sigmas, most=6)


def few_arrays():
    """The same, in the time that the quick subset has."""
    many_arrays(24)


def state_tables():
    found = []
    for seed in range(arrays(5)):
        world = new_world(seed, elements=64, bits=6, state_error_db=0.8, state_error_deg=8)
        found.append(table_errors(solve(read(world, plan_for(world, "states"))), world))
    report("Tables of 64 × 64 states, dB", rms(np.array(found)[:, 0]), most=0.16)
    report("Tables of 64 × 64 states, degrees", rms(np.array(found)[:, 1]), most=1.05)


def error_bars():
    ways = [(method, {}) for method in ("rev", "multi", "coded", "states")]
    for method, solving in [*ways, ("rev", FOURIER), ("multi", FOURIER)]:
        for cause, array in CAUSES.items():
            errors = campaign(
                arrays(8 if method == "states" else 30), method, {}, solving, elements=32, **array
            )
            name = f"error / sigma, {method}{' by Fourier' * bool(solving)}, {cause}"
            for part, ratio in zip(("level", "phase"), errors.ratios, strict=True):
                report(f"{name}: {part}", ratio, least=0.7, most=1.2)


def disturbances():
    array = {"elements": 64, "drift_reads": 512}
    calm = rms(campaign(arrays(30), "coded", **array).deg)
    for name, trouble in (("2 dB drift", {"drift_db": 2}), ("2 % spikes", {"spike_rate": 0.02})):
        rough = rms(campaign(arrays(30), "coded", **array, **trouble).deg)
        report(f"Coded error with {name}, over that without", rough / calm, most=1.3)


def uncalibrated_sheets():
    for method in ("rev", "multi", "coded"):
        found = []
        for seed in range(arrays(200)):
            world = new_world(seed)
            found.append(
                Errors.of(solve(read(world, plan_for(world, method, base=None))), world.fields)
            )
        name = f"200 sheets from state 0, {method}"
        report(f"{name}: share with an unresolved element", np.mean([e.share < 1 for e in found]))
        report(f"{name}: worst ok element, in sigmas", Errors.pooled(found).worst_sigmas)


def auto():
    cases = {
        "25 dB": {},
        "5 dB": {"element_snr_db": 5},
        "poor bits": {**THESIS, "state_errors": "per_bit"},
        "poor states": THESIS,
    }
    for name, array in cases.items():
        benches = [WorldSource(new_world(seed, elements=64, **array)) for seed in range(arrays(5))]
        errors = Errors.pooled([Errors.of(calibrate(b), b.world.fields) for b in benches])
        report(f"auto, {name}: readings an element", np.mean([len(b.rows) for b in benches]) / 64)
        report(f"auto, {name}: degrees, for a target of 1.875", rms(errors.deg), most=1.1 * 1.875)


if __name__ == "__main__":
    parts = (published_theory, fewer_readings, many_arrays, state_tables, error_bars, disturbances)
    run_parts(
        __doc__, {part.__name__: part for part in (*parts, uncalibrated_sheets, auto, few_arrays)}
    )
