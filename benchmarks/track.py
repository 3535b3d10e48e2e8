"""Tracking from a pickup antenna: its errors, its dip, its safety and its speed.

python benchmarks/track.py [accuracy] [taper] [safety] [speed] [plot] [--seed N] [--arrays N]

Each part returns whether it kept to its limits.
"""

import resource
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from _limits import finish, hold, new_parser, parsed, picture
from arraycal import ArraycalError, InputError, calibrate, track
from arraycal._values.result import with_evidence
from arraycal_hil import Fault, World

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.service import WARMING_K, InService, rms

TROUBLES = ("weak signal", "near null", "dead elements", "other array", "moved pickup", "stale")
MOST_DEG = (2, 1.3, 4, 1)  # for the four kinds of rows, in their order
MOST_DIP_DB = 0.1 + 0.03  # the limit, and the share of the drift that is not yet known


def accuracy(seed, arrays):
    found, dips = defaultdict(list), []
    for number in range(seed, seed + arrays):
        array = InService(16, number)
        factory = array.factory()
        array.world.warm(WARMING_K)
        results = {"Fixed beam, 0.1 dB, 16": track(array, in_service_db=0.1, **factory)}
        dips.append(array.worst_dip_db)
        results["Log, dither of 2, 16"] = track(array.log(4096, 2), **factory)
        results["Log, no dither, 16"] = track(array.log(4096), **factory)
        results["Out of service, 2.5"] = track(array, max_readings=640, **factory)
        for name, result in results.items():
            found[name].append([rms(each) for each in array.errors(result)])
    print("| Rows, and readings an element | Error, deg rms | Worst array | rms(error / sigma) |")
    is_met = max(dips) <= MOST_DIP_DB
    for (name, figures), most_deg in zip(found.items(), MOST_DEG, strict=True):
        errors, sigmas = np.transpose(figures)
        is_met &= rms(errors) <= most_deg and 0.8 <= rms(sigmas) <= 1.2
        print(
            f"| {name} | {rms(errors):.2f} | {errors.max():.2f} | {rms(sigmas):.2f} "
            f"({sigmas.min():.2f} to {sigmas.max():.2f}) |"
        )
    print(f"The worst dip of the true beam was {max(dips):.3f} dB.")
    return is_met


def taper(seed, arrays):
    found = []
    for number in range(seed, seed + arrays):
        array = InService(16, number, max_trim=63, trim_phase_deg=10, trim_spread=0.01)
        far_field = array.calibrated(array.world.seen(), 44)
        array.max_trim = 0  # the baseline is at full gain
        baseline, array.max_trim = array.calibrated(array.world, 32), 63
        array.taper(far_field, "taylor:30")
        levels = [array.sidelobe_db()]
        array.world.warm(WARMING_K)
        levels.append(array.sidelobe_db())
        track(array, baseline=baseline, far_field=far_field, in_service_db=0.1, apply=True)
        found.append([*levels, array.sidelobe_db(), array.worst_dip_db])
    factory, warm, tracked, dips = np.transpose(found)
    print(
        f"Taylor 30 dB: {factory.mean():.1f} dB at the factory, {warm.mean():.1f} warm and "
        f"{tracked.mean():.1f} tracked. The rises are {np.sort(tracked - factory).round(1)}. "
        f"The worst dip was {dips.max():.3f} dB."
    )
    return np.mean(tracked - factory) <= 1 and dips.max() <= MOST_DIP_DB


def troubled(array, factory, other, trouble):
    """Change the array as `trouble` says. Returns the calibrations that the user then gives."""
    world, random = array.world, array.random
    world.warm(random.choice([0, 10, 40, 80]))
    array.steer((random.uniform(0, 45), random.uniform(0, 360)))
    if trouble == "weak signal":
        world.settings = world.settings.model_copy(
            update={"element_snr_db": random.uniform(-15, 10)}
        )
    elif trouble == "near null":
        aims = np.column_stack([random.uniform(0, 45, 300), random.uniform(0, 360, 300)])
        fields = world.tables[np.arange(array.elements), world.traffic(aims)] @ world.coupling
        array.steer(tuple(aims[np.abs(fields).argmin()]))
    elif trouble == "dead elements":
        for element in random.choice(array.elements, random.integers(1, 12), replace=False):
            world.plant(Fault(element=int(element), kind="dead"))
    elif trouble == "other array":
        return factory | {"baseline": other["baseline"]}
    elif trouble == "moved pickup":
        place = world.settings.pickup_wavelengths + random.normal(0, 0.1, 3)
        moved = world.settings.model_copy(update={"pickup_wavelengths": tuple(place)})
        world.coupling = World(moved).coupling
    elif trouble == "stale":  # the beam was formed from a later calibration
        world.nominal_fields = world.fields
        array.steer(array.aim_deg)
    return factory


def safety(seed, arrays):
    ends, worst, other = defaultdict(Counter), defaultdict(float), InService(8, 0).factory()
    for number in range(seed, seed + arrays):
        factory = InService(8, number).factory()
        for run in range(25):
            array, trouble = InService(8, number), TROUBLES[(25 * number + run) % len(TROUBLES)]
            array.random, array.world.reads = np.random.default_rng([number, run]), 4096 * (run + 1)
            given = dict(troubled(array, factory, other, trouble))
            given["baseline"] = with_evidence(given["baseline"], corrections=[])
            given["far_field"] = given["far_field"] if array.random.random() < 0.5 else None
            before, beam = array.gain_db(), array.read_states()
            try:
                status = int(not track(array, in_service_db=0.4, apply=True, **given).healthy)
            except ArraycalError:
                status = 2
            loss_db, count = before - array.gain_db(), ends[trouble]
            count["runs"] += 1
            count["applied"] += not np.array_equal(beam, array.read_states())
            count[f"status {status}"] += 1
            if loss_db > 0.05:
                count[f"worse with status {status}, far field {bool(given['far_field'])}"] += 1
            worst[trouble, status] = max(worst[trouble, status], loss_db)
    for trouble in TROUBLES:
        losses = ", ".join(f"{worst[trouble, status]:.3f}" for status in range(3))
        print(f"{trouble}: {dict(ends[trouble])}; worst dB lost with status 0, 1, 2: {losses}")
    return all(worst[trouble, 0] <= 0.05 for trouble in TROUBLES)


def speed(seed, arrays):
    array = InService(32, seed)
    factory = {"baseline": array.calibrated(array.world, 12)}
    factory["far_field"] = array.calibrated(array.world.seen(), 8)
    array.world.warm(WARMING_K)
    started = time.process_time()
    result = track(array, in_service_db=0.1, **factory)
    seconds = time.process_time() - started
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    error_deg, sigmas = map(rms, array.errors(result))
    print(
        f"1,024 elements, {result.readings:,} readings: {seconds:.0f} CPU "
        f"seconds, at most {peak_gb:.2f} GB; {error_deg:.2f} degrees, {sigmas:.2f} sigma."
    )
    return seconds < 60 and peak_gb < 2


def plot(seed, arrays):
    from matplotlib.figure import Figure

    array = InService(16, seed)
    factory = array.factory()
    array.world.warm(WARMING_K)

    def tracked(limit_db, each):
        result = track(array, in_service_db=limit_db, max_readings=256 * each, **factory)
        return rms(array.errors(result)[0])

    def by_rev(limit_db, each):
        try:
            result = calibrate(
                array, method="rev", in_service_db=limit_db, readings_per_element=each
            )
        except InputError:
            return np.nan
        change = result.excitations / factory["baseline"].excitations
        ratio = (change * factory["far_field"].excitations / array.world.fields)[~np.isnan(change)]
        return rms(np.angle(ratio / ratio.mean(), deg=True))

    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    limits, counts = [0.01, 0.02, 0.04, 0.07, 0.1, 0.2, 0.4], [4, 8, 16, 32, 64]
    for name, error in (("track", tracked), ("calibrate --method rev", by_rev)):
        for axes, places, errors in (
            (left, limits, [error(limit, 16) for limit in limits]),
            (right, counts, [error(0.1, each) for each in counts]),
        ):
            print(name, dict(zip(places, np.round(errors, 2).tolist(), strict=True)))
            axes.loglog(places, errors, "o-", label=name)
            axes.set_xticks(places, map(str, places))
    left.set(xlabel="Limit on the dip, dB (16 readings an element)", ylabel="Error, degrees rms")
    right.set(xlabel="Readings an element (0.1 dB)")
    left.set_yticks([0.5, 1, 2, 5, 10], ["0.5", "1", "2", "5", "10"])
    for axes in (left, right):
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    right.legend()
    figure.savefig(picture("track.png"), dpi=80)
    return True


if __name__ == "__main__":
    parts = {each.__name__: each for each in (speed, accuracy, taper, safety, plot)}
    parser = new_parser(__doc__)
    parser.add_argument("--seed", type=int, default=70000)
    parser.add_argument("--arrays", type=int, default=20)
    arguments = parsed(parser, parts)
    for part in arguments.parts:
        hold(part, parts[part](arguments.seed, arguments.arrays))
    finish()
