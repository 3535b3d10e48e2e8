"""Seeded benches that mix every flaw at random, over all sizes and methods, with untidy logs."""

from dataclasses import dataclass

import numpy as np

from arraycal import Readings, calibrate, make_plan, solve
from arraycal_hil import DetectorSettings, Fault
from support.arrays import Errors, WorldSource, new_world

METHODS = ("rev", "multi", "coded", "states", "auto")
EFFECTS = ("warming", "jump", "loose", "echo", "hum", "image", "coupling", "gain lines")
COMMON, RARE = 0.15, 0.04  # the chance of each flaw


@dataclass(frozen=True)
class Trial:
    method: str
    flaws: dict
    world: object
    result: object
    effect: str | None = None

    @property
    def errors(self):
        """Against the array as it is at the end of the run."""
        return Errors.of(self.result, self.world.fields)

    @property
    def is_unresolved(self):
        """Whether any element is, but for one that was planted with crossed lines."""
        crossed = {f.element for f in self.world.settings.faults if f.kind == "reversed_bits"}
        return any(
            e.status == "unresolved" and e.element not in crossed for e in self.result.elements
        )

    @property
    def names_a_flaw_falsely(self):
        """Whether the bench is said to have a flaw when nothing like it was planted."""
        bench, planted = self.result.bench, {*self.flaws, self.effect}
        causes = [
            (bench.detector_slope, {"slope", "compression_dbm"}),
            (bench.compression_db, {"compression_dbm"}),
            (bench.settling, {"settling"}),
            (bench.row_offset, {"late_reads"}),
            (bench.leakage_db, {"leakage_db", "faults"}),
            (bench.drift_db, {"drift_db", "step_db", "flutter_db", "hum", "warming"}),
            (bench.reversed_bits, {"reversed_bits"}),
        ]
        return any(said is not None and not planted & flaws for said, flaws in causes)


def draw_flaws(random, elements, bits, count, is_sweep):
    """Settings of the array, and of its detector, for a run of about `count` readings."""

    def sign():
        return random.choice([-1, 1])

    def fault(kind, **more):
        return {"faults": [Fault(element=random.integers(elements), kind=kind, **more)]}

    # A sweep is at its strongest co-phased, and random rows reach 8 dB over their mean.
    peak_dbm = -50 + (20 * np.log10(elements) if is_sweep else 10 * np.log10(elements) + 8)
    array = [
        (COMMON, {"leakage_db": random.uniform(-10, 12)}),
        (
            COMMON,
            {
                "drift_db": sign() * random.uniform(0.2, 2),
                "drift_reads": random.integers(count // 2, 2 * count),
            },
        ),
        (COMMON, {"step_db": sign() * random.uniform(0.2, 2), "step_read": random.integers(count)}),
        (
            COMMON,
            {"flutter_db": random.uniform(0.05, 0.5), "flutter_reads": 2 ** random.uniform(1, 7)},
        ),
        (COMMON, {"span_deg": random.uniform(260, 390)}),
        (COMMON, {"spike_rate": random.uniform(0.002, 0.02)}),
        (RARE, {"reversed_bits": True}),
        (RARE, fault("reversed_bits")),
        (RARE, fault("dead")),
        (RARE, fault("stuck_bit", bit=random.integers(bits), level=int(random.integers(2)))),
    ]
    detector = [
        (COMMON, {"slope": random.uniform(0.8, 1.25)}),
        (RARE, {"slope": -random.uniform(0.9, 1.1)}),
        (COMMON, {"compression_dbm": peak_dbm + random.uniform(-3, 9)}),
        (
            COMMON,
            {
                "settling": random.uniform(0.05, 0.45),
                "settles_in": str(random.choice(["db", "mw"])),
            },
        ),
        (COMMON, {"jitter_db": random.uniform(0.01, 0.2)}),
        (RARE, {"late_reads": 1}),
    ]
    return tuple(
        {
            key: value
            for chance, flaw in each
            if random.random() < chance
            for key, value in flaw.items()
        }
        for each in (array, detector)
    )


def draw_disturbance(random, elements, count, effects):
    """At most one of these `effects`, which the model has no term for, in a run of `count`."""
    first, size = 4 * int(random.integers(elements // 4)), min(4, elements // 2)
    element, other = (int(each) for each in random.choice(elements, 2, replace=False))
    every = {
        "warming": {
            "warming_deg": random.uniform(5, 30),
            "warming_reads": count * random.uniform(0.2, 2),
        },
        "jump": {
            "jump_elements": tuple(range(first, first + size)),
            "jump_read": int(count * random.uniform(0.1, 0.9)),
            "jump_deg": random.choice([-1, 1]) * random.uniform(20, 180),
            "jump_db": random.uniform(-3, 1),
        },
        "loose": {"loose_element": element, "loose_reads": count * random.uniform(0.05, 0.5)},
        "echo": {"echo_db": random.uniform(-26, -14), "echo_reads": count * random.uniform(0.3, 2)},
        "hum": {"hum_db": random.uniform(0.1, 1), "hum_reads": int(2 ** random.integers(3, 7))},
        "image": {"image_db": random.uniform(-34, -20)},
        "coupling": {"coupling_db": random.uniform(-30, -18)},
        "gain lines": [
            {"stuck_trim": (element, int(random.integers(16)))},
            {"stuck_trim_bit": (element, int(random.integers(4)), int(random.integers(2)))},
            {"crossed_trims": (element, other)},
        ][random.integers(3)],
    }
    name = EFFECTS[random.integers(len(EFFECTS))]
    is_drawn = random.random() < RARE * len(EFFECTS) and name in effects
    return (name, every[name]) if is_drawn else (None, {})


def not_put_back(plan):
    """A sweep's rows if each element stayed in its last state."""
    rows, group = plan.rows(), len(plan.steps)
    for end in range(plan.points, plan.turn, plan.points):
        first = (end // plan.points - 1) * group
        rows[end:, first : first + group] = rows[end - 1, first : first + group]
    return rows


def with_strays(rows, states, random):
    before, after = (
        random.integers(0, states, (n, rows.shape[1])) for n in random.integers(0, 3, 2)
    )
    return np.vstack([before, rows, after]).astype(np.uint8)


def trial(seed, most_elements=256, effects=(), validates=False):
    """`effects` may disturb it too. If it `validates`, a sweep ends as `calibrate` would end it."""
    random, method = np.random.default_rng([seed, 12]), METHODS[seed % len(METHODS)]
    elements = round(4 * (most_elements / 4) ** random.random() ** 1.5)
    bits = int(random.integers(4, 7 if elements <= 64 else 6))
    options = {"readings_per_element": 32} if method == "states" else {}
    count = make_plan("coded" if method == "auto" else method, elements, bits, **options).count
    array, detector = draw_flaws(random, elements, bits, count, method in ("rev", "multi"))
    apart = np.random.default_rng([seed, 13])  # so that the rest of the bench is as without them
    effect, disturbances = draw_disturbance(apart, elements, count, effects)
    if effect == "gain lines" and (method not in ("coded", "states") or elements > 64):
        effect, disturbances = None, {}  # only these move the trims, and larger ones take long
    trims = {"max_trim": 15} if effect == "gain lines" else {}
    error_deg = random.uniform(0.5, 5)
    world = new_world(
        seed,
        elements=elements,
        bits=bits,
        amplitude_spread_db=random.uniform(0.5, 2),
        element_snr_db=random.uniform(15, 40),
        state_errors=str(random.choice(["per_state", "per_bit"])),
        state_error_deg=error_deg,
        state_error_db=error_deg / 8,
        detector=DetectorSettings(**detector),
        disturbances=disturbances,
        **array | trims | ({"trim_step_db": 1, "trim_spread": 0.04} if trims else {}),
    )
    flaws = array | detector
    if method == "auto":
        return Trial(method, flaws, world, calibrate(WorldSource(world)), effect)
    base = world.tables.real.argmax(axis=1)
    if method in ("rev", "multi") and random.random() < 0.25:
        flaws["from_state_0"], base = True, 0 * base
    plan = make_plan(method, elements, bits, seed=seed, base=base, **options | trims)
    rows = plan.rows()
    if plan.steps and random.random() < COMMON:
        flaws["not_put_back"], rows = True, not_put_back(plan)
    if plan.steps and random.random() < COMMON:
        flaws["strays"], rows = True, with_strays(rows, 1 << bits, random)
    if plan.steps and validates:
        rows = np.vstack(
            [rows, apart.integers(0, 1 << bits, (np.clip(elements, 24, 192), elements))]
        )
    codes = plan.trim_rows() if trims else None
    readings = Readings.from_rows(rows, world.power_dbm(rows, codes), bits=bits, trims=codes)
    return Trial(method, flaws, world, solve(readings), effect)


def sound_trial(seed, most_elements=128):
    """A bench with only noise and the shifters' own errors, measured by `calibrate`."""
    random, method = np.random.default_rng([seed, 14]), METHODS[seed % len(METHODS)]
    error_deg = random.uniform(0.5, 3)
    world = new_world(
        seed,
        elements=round(4 * (most_elements / 4) ** random.random() ** 1.5),
        bits=int(random.integers(4, 7)),
        element_snr_db=random.uniform(20, 40),
        state_errors=str(random.choice(["per_state", "per_bit"])),
        state_error_deg=error_deg,
        state_error_db=error_deg / 8,
    )
    options = {"readings_per_element": 32} if method == "states" else {}
    return Trial(method, {}, world, calibrate(WorldSource(world), method=method, **options))
