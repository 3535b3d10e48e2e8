"""A run: the settings of one calibration, and every pass of readings that it took."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from arraycal._values.errors import InputError, check_range, check_whole
from arraycal._values.options import RunMethod
from arraycal._values.plans import MAX_SEED, Plan
from arraycal._values.readings import Readings, was_read
from arraycal._values.types import MAX_BITS, MAX_READINGS, MAX_TRIM, Bools, Floats, Ints, Traces
from arraycal_protocol import MAX_AVERAGE, MAX_WAIT_US

# `cophase` lines the array up for a sweep, `measure` gives the fields, `noise` repeats one row,
# and `before` and `after` read the old beam and the corrected one, as often as it takes.
# `reference` reads random rows for a later `check` to read again, and `aimed` moves only suspects.
# `track` gives the change of every element.
Role = Literal[
    "cophase", "measure", "noise", "before", "after", "reference", "check", "aimed", "track"
]
# Why corrections were not left in place.
Withheld = Literal[
    "unresolved", "unmeasured", "unreadable", "worse", "stale", "no_effect", "taper", "uncertain"
]


@dataclass(frozen=True)
class Settings:
    """How a run measures. `calibrate` documents each setting."""

    method: RunMethod = "auto"
    group: int | None = None
    readings_per_element: float | None = None
    seed: int = 0
    settle_us: int = 0
    average: int = 1
    target_deg: float | None = None
    max_readings: int | None = None
    in_service_db: float | None = None
    cophase: bool = True
    apply: bool = False
    phase_sign: Literal[1, -1] = 1
    # The options of the analysis that were given. They are not saved, so a resume must repeat them.
    analysed_with: tuple[str, ...] = ()
    # The last code that the plan draws, and how long a controller of release 1.0 holds each draw.
    max_trim: int = 0
    trim_block_log2: int = 0

    state_count: int | None = None  # the source's, where it is not 2**bits

    def __post_init__(self) -> None:
        if self.method not in get_args(RunMethod):
            raise InputError(
                f"There is no method '{self.method}'", "Use auto, rev, multi, coded or states"
            )
        check_whole("[--seed]", self.seed, 0, MAX_SEED)
        check_whole("[--settle-us]", self.settle_us, 0, MAX_WAIT_US)
        check_whole("[--average]", self.average, 1, MAX_AVERAGE)
        check_range("[--target-deg]", self.target_deg, 0.001, 90)
        check_whole("[--max-readings]", self.max_readings, 1, MAX_READINGS)
        check_range("[--in-service]", self.in_service_db, 0, 100)
        check_whole("[--max-trim]", self.max_trim, 0, MAX_TRIM)
        check_whole("trim_block_log2", self.trim_block_log2, 0, 14)
        check_whole("state_count", self.state_count, 3, 1 << MAX_BITS)
        if self.state_count and (self.method in ("rev", "multi") or self.in_service_db is not None):
            raise InputError(
                f"Shifters of {self.state_count} states cannot be swept in a calibration",
                "Use [--method auto, coded or states], out of service",
            )
        if self.method == "auto" and (self.group, self.readings_per_element) != (None, None):
            raise InputError(
                "The auto method chooses its own group and number of readings",
                "Give [--method] too, or control auto with [--target-deg] and [--max-readings]",
            )

    @property
    def given_sign(self) -> int | None:
        """1 is the default, which a measured sign overrules."""
        return None if self.phase_sign == 1 else self.phase_sign


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive readings of a plan, from reading number `first` on."""

    first: int
    power_mw: Floats
    clipped: Bools
    counts: Ints | None = None  # the detector's raw sums, where there is a controller
    # Where a reading is complex, or at several frequencies. The power is then that of the middle.
    traces: Traces | None = None

    @property
    def is_complex(self) -> bool:
        return self.traces is not None and np.iscomplexobj(self.traces)


@dataclass(frozen=True, eq=False)
class Pass:
    """A plan, and its readings so far."""

    role: Role
    plan: Plan
    power_mw: Floats
    clipped: Bools
    traces: Traces | None = None
    band_hz: tuple[float, ...] = ()

    @property
    def is_complex(self) -> bool:
        return self.traces is not None and np.iscomplexobj(self.traces)

    @property
    def taken(self) -> int:
        return len(self.power_mw)

    def readings(self, count: int | None = None) -> Readings:
        """The first `count` readings, or all that were taken. Of traces, those of the middle."""
        plan = replace(self.plan, count=self.taken if count is None else count)
        first = slice(plan.count)
        labels = tuple(range(plan.elements))
        readings = Readings(
            plan,
            self.power_mw[first],
            self.clipped[first],
            plan.bits,
            labels,
            state_count=plan.state_count,
        )
        if plan.max_trim:
            readings = replace(readings, trims=plan.trim_rows(), max_trim=plan.max_trim)
        return self._at(readings, len(self.band_hz) // 2)

    def logs(self) -> list[Readings]:
        """The readings at each frequency of the traces."""
        middle = self.readings()
        return [self._at(middle, point) for point in range(len(self.band_hz))] or [middle]

    def _at(self, readings: Readings, point: int) -> Readings:
        readings = replace(readings, frequency_hz=self.band_hz[point] if self.band_hz else None)
        if self.traces is None:
            return readings
        values = self.traces[: len(readings.power_mw), point]
        if self.is_complex:
            return replace(readings, power_mw=np.abs(values) ** 2, phase_rad=np.angle(values))
        return replace(readings, power_mw=values.real)

    @property
    def usable_mw(self) -> Floats:
        return self.power_mw[was_read(self.power_mw) & ~self.clipped]


@dataclass(frozen=True, eq=False)
class Run:
    """`beam` holds the states at the start, and `source` says what took the readings.

    `passes` are in the order in which they were last added to. `applied` says that the corrections
    were left in place, `withheld` why not, and `finished` that nothing more was to be measured.
    """

    started_at: str
    bits: int
    beam: bytes
    source: dict[str, Any]
    settings: Settings
    passes: tuple[Pass, ...] = ()
    applied: bool = False
    finished: bool = False
    withheld: Withheld | None = None

    @property
    def band_hz(self) -> tuple[float, ...]:
        return tuple(self.source.get("band_hz", ()))

    def last(self, role: Role) -> Pass | None:
        """The latest pass in this role that has any readings."""
        return next((p for p in reversed(self.passes) if p.role == role and p.taken), None)

    def targeted(self, trims: bytes) -> Iterator[tuple[list[int], Readings]]:
        """For each set of targeted rows at `trims`: the elements that move, and the readings."""
        sets: dict[int, list[Pass]] = {}
        for each in self.passes:
            plan = each.plan
            if (each.role, plan.method, plan.trims, each.taken) == (
                "aimed",
                "hold",
                trims,
                plan.count,
            ):
                sets.setdefault(plan.seed, []).append(each)
        for passes in sets.values():
            rows = np.array([np.frombuffer(each.plan.base, np.uint8) for each in passes])
            power_mw = np.array([each.power_mw[-1] for each in passes])
            clipped = np.array([each.clipped[-1] for each in passes])
            readings = Readings(rows, power_mw, clipped, self.bits, tuple(range(len(self.beam))))
            yield np.flatnonzero(np.any(rows != rows[0], axis=0)).tolist(), readings

    def begun(self, role: Role, plan: Plan) -> Pass | None:
        """The pass that has these rows, if perhaps fewer or more of them."""
        same = (
            p for p in self.passes if (p.role, replace(p.plan, count=plan.count)) == (role, plan)
        )
        return next(same, None)

    def planning(self, role: Role, plan: Plan) -> "Run":
        """The run with `plan` as its last pass, keeping any readings of those rows."""
        old = self.begun(role, plan)
        new = (
            replace(old, plan=plan)
            if old
            else Pass(role, plan, np.zeros(0), np.zeros(0, bool), None, self.band_hz)
        )
        passes = (*(p for p in self.passes if p is not old), new)
        return replace(self, passes=passes, applied=False, finished=False, withheld=None)

    def extended(self, batches: Sequence[Batch]) -> "Run":
        """The run with more readings of its last pass."""
        *earlier, old = self.passes
        parts: list[Pass | Batch] = [old, *batches]
        power_mw = np.concatenate([part.power_mw for part in parts])
        new = replace(
            old,
            # JSON holds no infinity, so it is a missing reading here too.
            power_mw=np.where(np.isfinite(power_mw), power_mw, np.nan),
            clipped=np.concatenate([part.clipped for part in parts]),
            traces=_stacked(parts, len(self.band_hz) or 1),
        )
        return replace(self, passes=(*earlier, new))


def _stacked(parts: Sequence[Pass | Batch], points: int) -> Traces | None:
    """A reading that has no trace is missing from those that have."""
    if all(part.traces is None for part in parts):
        return None
    return np.vstack(
        [np.full((len(p.clipped), points), np.nan) if p.traces is None else p.traces for p in parts]
    )
