"""Holding on board: its error over an orbit, its dip, its safety and its memory.

python benchmarks/hold.py [orbit] [still] [safety] [memory] [--seed N] [--arrays N]

Each part returns whether it kept to its limits.
"""

import sys
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np

from _limits import finish, hold, new_parser, parsed, picture
from arraycal_hil._runtimes.interpreters import find_interpreter

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.orbit_board import ORBIT_MS
from support.orbits import flown, prepared, stepped_on_micropython
from support.service import rms

LIMITS_DB = {8: 0.4, 16: 0.1}  # by the side of the array
UNKNOWN_DB = 0.03  # of the dip, for the drift that is not yet known
BAD_READINGS = ("source lost", "stuck", "clipped", "spikes")
TROUBLES = (*BAD_READINGS, "dead elements", "reset", "power cut")
_UNLEARNT = "first half orbit"  # with no --fade, and before the drift has been seen to go back


def on_beam(given, beam):
    return given | {"beams": given["beams"][:1]} if beam == "fixed" else given


def orbit(seed, arrays):
    """On the 31-bit build. It plots the first array of each size."""
    from matplotlib.figure import Figure

    figure, is_met = Figure((9, 3.6), layout="constrained"), True
    print("| Elements | Beam | Not held | Held | Worst array | Worst moment | Worst dip |")
    for axes, (side, limit_db) in zip(
        figure.subplots(1, 2, sharey=True), LIMITS_DB.items(), strict=True
    ):
        every = [prepared(side, number, limit_db, 32) for number in range(seed, seed + arrays)]
        for beam in ("fixed", "moving"):
            flights = [flown(on_beam(given, beam), find_interpreter("wasm")) for given in every]
            held_deg, _, loose_deg, _ = np.array([each["rows"] for each in flights]).transpose(
                2, 0, 1
            )
            dip_db, worst_deg = (
                max(each["worst_dip_db"] for each in flights),
                max(map(rms, held_deg)),
            )
            print(
                f"| {side**2} | {beam} | {rms(loose_deg):.1f}° | {rms(held_deg):.2f}° "
                f"| {worst_deg:.2f}° | {held_deg.max():.2f}° | {dip_db:.3f} dB |"
            )
            is_met &= worst_deg <= 3 and held_deg.max() <= 4.5 and dip_db <= limit_db + UNKNOWN_DB
            minutes = np.linspace(0, ORBIT_MS / 60_000, held_deg.shape[1])
            axes.plot(minutes, held_deg[0], label=f"Held, {beam} beam")
        axes.plot(minutes, loose_deg[0], color="gray", label="Not held")
        axes.set(title=f"{side**2} elements, within {limit_db} dB", xlabel="Minutes", ylim=(0, 24))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Phase error, degrees rms")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(picture("hold.png"), dpi=80)
    return is_met


def still(seed, arrays):
    given = on_beam(prepared(8, seed, LIMITS_DB[8], 32), "fixed")
    found = flown(given | {"swings": [(0, 0)] * 64, "readings": 100 * given["readings"]})
    _, held_db, _, loose_db = np.transpose(found["rows"])
    loss_db = loose_db - held_db
    print(
        f"With no drift, 100 orbits lose {loss_db[-1]:.4f} dB, and {loss_db.max():.4f} dB at the "
        f"worst moment. Flash was written {found['writes']} times."
    )
    return np.abs(loss_db).max() <= 0.02


def events_of(trouble, random, steps):
    """It begins at any moment of the orbit. Bad readings may last to the end."""
    first = int(random.integers(steps))
    if trouble in BAD_READINGS:
        return [(first, trouble), (first + int(random.integers(1, steps)), None)]
    if trouble == "dead elements":
        return [(first, int(m)) for m in random.choice(64, random.integers(1, 9), replace=False)]
    if trouble == "reset":
        return [(int(when), trouble) for when in random.integers(steps, size=5)]
    return [(0, trouble)]  # in the middle of the next write


def safety(seed, arrays):
    """75 runs for each array, and 4 of the one case that has no limit."""
    losses, errors = defaultdict(list), 0
    for number in range(seed, seed + arrays):
        ready = {fade: prepared(8, number, LIMITS_DB[8], 32, fade=fade) for fade in (False, True)}
        cases = [*product(TROUBLES, ["orbit, --fade"] * 4 + ["later orbit"] * 3 + ["steady"] * 3)]
        cases += [*product(TROUBLES[:5], ["orbit, --fade"]), *product(BAD_READINGS, [_UNLEARNT])]
        for run, (trouble, drift) in enumerate(cases):
            random = np.random.default_rng([number, run])
            given = on_beam(ready["fade" in drift], random.choice(["fixed", "moving"]))
            if drift == "steady":  # from the end of the first quarter
                given = given | {"steady_from": 0.25}
            steps = given["readings"] // 128
            events = events_of(trouble, random, steps // 2 if drift == _UNLEARNT else steps)
            if drift == "later orbit":
                events = [(when + steps // 2, what) for when, what in events]
                given = given | {"readings": 3 * given["readings"] // 2}
            found = flown(given | {"seed": 100 * number + run, "events": events})
            _, held_db, _, loose_db = np.transpose(found["rows"])
            losses[drift, trouble].append((loose_db - held_db).max())
            errors += found["errors"] + (trouble == "power cut" and found["boots"] < 2)
    print("| Drift | Trouble | Runs | Over 0.1 dB worse than not held | Worst, dB |")
    for (drift, trouble), each in sorted(losses.items()):
        over = sum(loss > 0.1 for loss in each)
        print(f"| {drift} | {trouble} | {len(each)} | {over} | {max(each):.3f} |")
    print(f"{errors} exceptions in the controller, or power cuts that never came.")
    return not errors and all(max(losses[key]) <= 0.1 for key in losses if key[0] != _UNLEARNT)


def memory(seed, arrays):
    allocated, corrected, errors = stepped_on_micropython(find_interpreter("unix"), 16, 160)
    print(f"256 elements in 160 KB: {allocated} bytes allocated, {corrected} states corrected.")
    return not (allocated or errors)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (memory, orbit, still, safety)}
    parser = new_parser(__doc__)
    parser.add_argument("--seed", type=int, default=71000)
    parser.add_argument("--arrays", type=int, default=4)
    arguments = parsed(parser, parts)
    for part in arguments.parts:
        hold(part, parts[part](arguments.seed, arguments.arrays))
    finish()
