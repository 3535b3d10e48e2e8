"""Phase error against readings for every method, on the same simulated arrays.

Run `python benchmarks/methods.py`. It prints the table and draws docs/images/methods.png.
Sweeps start co-phased, and the readings that would co-phase them are not counted. It exits 1 if
an error at 8 or 32 readings an element is past its limit.
"""

import sys
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from _limits import finish, hold, picture, sized
from arraycal._fit.fit import fit
from arraycal._report.style import new_figure, save_png
from support.arrays import apart, bound_deg, new_world, plan_for, read, rms

ELEMENTS, STATES, ARRAYS = sized(64, tiny=16), 32, sized(8, tiny=1)
PER_ELEMENT = sized((4, 8, 16, 32, 64, 128), tiny=(8, 32))
CASES = {
    "Weak signal: 0 dB; 0.1 dB, 2°": (0, 0.1, 2),
    "Good signal: 25 dB; 0.2 dB, 2°": (25, 0.2, 2),
    "Poor shifters: 40 dB; 1.81 dB, 16.1°": (40, 1.81, 16.1),
}
# Degrees at 8 and 32 readings an element, in each case: a sixth over the manual's figures.
MOST_DEG = {
    "REV": ((23, 11.5), (1.65, 0.74), (8.2, 2.9)),
    "Multi, fit": ((13, 6.1), (1.3, 1.0), (8.1, 7.9)),
    "Coded": ((3.6, 1.65), (0.75, 0.32), (6.2, 2.6)),
}


def ours(method, estimator="fit", points=None):
    def fields(world, per_element):
        plan = plan_for(world, method, readings_per_element=points or per_element)
        if points:
            plan = replace(plan, count=per_element * ELEMENTS)
        if plan.count != per_element * ELEMENTS:
            return None
        found = fit(read(world, plan), estimator=estimator)
        return None if all(found.ambiguities) else found.excitations

    return fields


def nulling(world, per_element):
    """With all others off, turn each element against its neighbour, and chain the nulls."""
    random = np.random.default_rng([world.seed, per_element])
    points = min(per_element, STATES)
    pairs = world.tables[:-1, :1] + world.tables[1:, :: STATES // points]
    settings = world.settings
    noise = np.sqrt(10 ** ((settings.element_power_dbm - settings.element_snr_db) / 10) / 2)
    draws = random.normal(0, noise, (per_element // points, *pairs.shape, 2)) @ [1, 1j]
    power = np.mean(np.abs(pairs + draws) ** 2, axis=0)
    null = power.argmin(axis=1)
    left, low, right = (power[np.arange(len(power)), (null + k) % points] for k in (-1, 0, 1))
    between = null + (left - right) / (2 * (left - 2 * low + right))
    return np.exp(1j * np.append(0, np.cumsum(np.pi - 2 * np.pi * between / points)))


METHODS = {
    "Nulling pairs": nulling,
    "Four-state REV": ours("rev", "fourier", points=4),
    "REV": ours("rev"),
    "Multi, Fourier": ours("multi", "fourier"),
    "Multi, fit": ours("multi"),
    "Coded": ours("coded"),
}


def curves(snr_db, shifter_db, shifter_deg):
    def worlds():
        errors = {"state_error_db": shifter_db, "state_error_deg": shifter_deg}
        return [
            new_world(seed, elements=ELEMENTS, element_snr_db=snr_db, **errors)
            for seed in range(ARRAYS)
        ]

    def error_deg(method, per_element):
        found = [(method(world, per_element), world.fields) for world in worlds()]
        if any(fields is None for fields, _ in found):
            return np.nan
        return rms([apart(*pair)[1] for pair in found])

    def bound(per_element):
        plans = [(w, plan_for(w, "coded", readings_per_element=per_element)) for w in worlds()]
        return rms([bound_deg(world, plan.rows()) for world, plan in plans])

    found = {name: [error_deg(way, n) for n in PER_ELEMENT] for name, way in METHODS.items()}
    return found | {"Cramér-Rao bound": [bound(n) for n in PER_ELEMENT]}


def main():
    figure, axes = new_figure(1, 3, size_in=(11, 4.2))
    for number, (plot, (title, case)) in enumerate(zip(axes, CASES.items(), strict=True)):
        print(f"\n{title}\n{'Readings an element':<20}" + "".join(f"{n:>7}" for n in PER_ELEMENT))
        for (name, errors), marker in zip(curves(*case).items(), "xv^sDo ", strict=True):
            print(f"{name:<20}" + "".join(f"{e:7.2f}".replace("nan", "  -") for e in errors))
            if name in MOST_DEG:
                found = [errors[PER_ELEMENT.index(each)] for each in (8, 32)]
                hold(f"{title}: {name}", np.all(np.less_equal(found, MOST_DEG[name][number])))
            style = {"color": "black", "linestyle": ":"} if "bound" in name else {"marker": marker}
            plot.loglog(PER_ELEMENT, errors, label=name, markersize=5, **style)
        plot.set(title=title, xlabel="Readings an element", ylim=(0.005, 200))
        plot.set_xticks(PER_ELEMENT, labels=map(str, PER_ELEMENT))
        plot.set_yticks([0.01, 0.1, 1, 10, 100], labels=["0.01", "0.1", "1", "10", "100"])
        plot.minorticks_off()
    axes[0].set_ylabel("rms phase error (degrees)")
    axes[0].legend(loc="lower left", fontsize="small", frameon=False)
    save_png(figure, picture("methods.png"))


if __name__ == "__main__":
    main()
    finish()
