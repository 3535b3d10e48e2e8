"""A ground receiver's recording of a timed run, which the real controller's code plays."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from arraycal_controller._beam import Beam
from arraycal_controller._plans import Coded, Sweep
from arraycal_controller._runs import FINISHED, Playback
from arraycal_hil._downlink import Downlink
from arraycal_hil._errors import SimulatorError
from arraycal_hil._orbit import Flight, OverpassSettings
from arraycal_hil._runtimes.rig import Clock
from arraycal_hil._world import World
from arraycal_hil._world.channel import BLOCK_READS, draw_block, noise_amplitude
from arraycal_hil._world.settings import Settings

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_STREAM = 4  # keeps these draws apart from the world's own
_MOST_SAMPLES = 1 << 21
_MOST_CELLS = 1 << 26  # slots × elements, of an overpass
_KNOT_S = 0.1
_SETTLING_DIP = 0.25  # the share of the power that is left while the shifters settle
_FIRST_SAMPLE_AT = datetime(2026, 1, 31, 14, 5, 9, tzinfo=UTC)


class ReceiverSettings(Settings):
    """The receiver and the overpass. Noise, spikes and jitter are those of the array's settings.

    Parameters
    ----------
    samples_per_dwell
        The receiver's samples in one slot.
    start_s
        How far into the recording the run starts, at random by default. As long is recorded after
        the run.
    clock_error_ppm
        A positive error makes the dwell longer by the receiver's clock.
    integration
        A sample is the mean power over this share of the time since the last. 0 is an instant.
    settling
        The share of a dwell that the shifters take to settle.
    fade_db
        The level falls this far over the run, ever faster, as a satellite's does after it has
        passed overhead.
    gap
        The share of the samples that is lost, in one piece during the run.
    times
        How the times are written: `iso` or `seconds`.
    overpass
        With one, the station moves from slot to slot, and its range adds to the fade. With none, it
        stands still on boresight.
    """

    samples_per_dwell: float = Field(default=4, gt=0, le=1000)
    start_s: float | None = Field(default=None, ge=0, le=1e6)
    clock_error_ppm: float = Field(default=100, ge=-1e5, le=1e5)
    integration: float = Field(default=1, ge=0, le=1)
    settling: float = Field(default=0.02, ge=0, le=0.5)
    fade_db: float = Field(default=3, ge=-60, le=60)
    gap: float = Field(default=0.01, ge=0, le=0.5)
    times: Literal["iso", "seconds"] = "iso"
    overpass: OverpassSettings | None = None


class Plan(Protocol):
    """What the controller is told of a plan. One that has no `base` is coded."""

    @property
    def count(self) -> int: ...
    @property
    def base(self) -> bytes: ...
    @property
    def steps(self) -> tuple[int, ...]: ...
    @property
    def points(self) -> int: ...
    @property
    def seed(self) -> int: ...
    @property
    def block_log2(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Pass:
    """A recording, and the truth about it.

    `reading` is the row of the plan that held, settled, for the whole of each sample; else -1.
    `fade_db` is each sample's loss, and `start_s` is when the first slot began. An overpass has
    its `flight`, with the TLE and the station, and the same signal as a `downlink` of IQ samples.
    """

    time_s: Floats
    power_dbm: Floats
    reading: Ints
    fade_db: Floats
    start_s: float
    receiver: ReceiverSettings
    flight: Flight | None = None
    downlink: Downlink | None = None

    def csv(self) -> str:
        title, times = self._times(self.time_s)
        rows = (f"{t},{p:.4f}\n" for t, p in zip(times, self.power_dbm.tolist(), strict=True))
        return f"# A simulated recording\n{title},power_dbm\n{''.join(rows)}"

    def look_angles_csv(self) -> str:
        """The station's direction each second, as planned: without the error of the attitude."""
        assert self.flight
        time_s = np.arange(self.time_s[-1] + 1)
        middle_s = (self.flight.middle - _FIRST_SAMPLE_AT).total_seconds()
        x, y, z = self.flight.sight_m(time_s - middle_s, as_planned=True).T
        range_m = np.sqrt(x**2 + y**2 + z**2)
        title, times = self._times(time_s)
        cells = times, np.degrees(np.arccos(z / range_m)), np.degrees(np.arctan2(y, x)), range_m
        rows = (f"{t},{a:.5f},{b:.5f},{r / 1e3:.3f}\n" for t, a, b, r in zip(*cells, strict=True))
        return f"{title},theta_deg,phi_deg,range_km\n{''.join(rows)}"

    def _times(self, time_s: Floats) -> tuple[str, list[str]]:
        if self.receiver.times == "iso":
            moments = (_FIRST_SAMPLE_AT + timedelta(seconds=s) for s in time_s.tolist())
            return "time", [f"{moment:%Y-%m-%dT%H:%M:%S.%f}Z" for moment in moments]
        return "time_s", [f"{seconds:.7f}" for seconds in time_s.tolist()]


def record(
    world: World, plan: Plan, dwell_us: int, tag: int, receiver: ReceiverSettings | None = None
) -> Pass:
    """Play a timed run, and record it on the ground.

    Parameters
    ----------
    world
        The array, which starts from the beam that it holds.
    plan
        The rows.
    dwell_us
        The length of a slot.
    tag
        The number that marks this run in the recording, as in a `Schedule`.
    receiver
        The receiver and any overpass. By default, `ReceiverSettings()`.

    Returns
    -------
    Pass
        The recording, and the truth about it.
    """
    receiver = receiver or ReceiverSettings()
    random = np.random.default_rng([world.seed, _STREAM])
    if receiver.overpass and plan.count * world.settings.elements > _MOST_CELLS:
        raise SimulatorError(
            f"An overpass may have {_MOST_CELLS:,} readings × elements", "Plan fewer readings"
        )
    look = (lambda: _element_fields(world)) if receiver.overpass else None
    latched_s, fields, rows = _play(world, plan, dwell_us, tag, look)
    latched_s *= 1 + receiver.clock_error_ppm / 1e6
    run_s, dwell_s = latched_s[-1], dwell_us / 1e6
    start_s = run_s * random.uniform(0.05, 0.5) if receiver.start_s is None else receiver.start_s
    interval_s = dwell_s / receiver.samples_per_dwell
    time_s = _sample_times(start_s, run_s, interval_s, receiver.gap, random)
    middle_s, flight = start_s + run_s / 2, None
    if receiver.overpass:
        flight = Flight(receiver.overpass, _FIRST_SAMPLE_AT + timedelta(seconds=middle_s))
        fields = _toward(world, fields, flight.sight_m(latched_s + (dwell_s - run_s) / 2))

    # The signal is a staircase: the beam, then for each latch a dip and a level.
    steps_s = start_s + (latched_s[:, None] + [0, receiver.settling * dwell_s]).ravel()
    settled_mw = np.abs(fields) ** 2
    levels_mw = np.append(settled_mw[-1], settled_mw[:, None] * [_SETTLING_DIP, 1])
    level_rows = np.append(-1, np.column_stack([np.full_like(rows, -1), rows]))
    opens_s = time_s - receiver.integration * interval_s
    first, last = (np.searchsorted(steps_s, t, side="right") for t in (opens_s, time_s))
    power_mw = levels_mw[last]
    for sample in np.flatnonzero(first != last):
        limits_s = [opens_s[sample], *steps_s[first[sample] : last[sample]], time_s[sample]]
        spanned_mw = levels_mw[first[sample] : last[sample] + 1]
        power_mw[sample] = np.diff(limits_s) @ spanned_mw / (limits_s[-1] - limits_s[0])

    def loss_db(at_s: Floats) -> Floats:
        progress = np.clip((at_s - start_s) / run_s, -1, 2)
        fade_db = receiver.fade_db * progress * (1 + progress) / 2
        if not flight:
            return np.asarray(fade_db)
        range_m = np.linalg.norm(flight.sight_m(np.append(0, at_s - middle_s)), axis=1)
        return np.asarray(fade_db + 20 * np.log10(range_m[1:] / range_m[0]))

    fade_db = loss_db(time_s)
    power_dbm = _with_noise(world, np.sqrt(power_mw) * 10 ** (-fade_db / 20))
    reading = np.where(first == last, level_rows[last], -1)
    if not flight:
        return Pass(time_s, power_dbm, reading, fade_db, start_s, receiver)
    knots_s = np.linspace(0, time_s[-1], int(time_s[-1] / _KNOT_S) + 4)
    downlink = Downlink(
        steps_s,
        np.append(fields[-1], fields[:, None] * np.sqrt([_SETTLING_DIP, 1])),
        knots_s,
        np.linalg.norm(flight.sight_m(knots_s - middle_s), axis=1),
        10 ** (-loss_db(knots_s) / 20),
        noise_amplitude(world.settings),
        interval_s,
        dwell_s,
        world.settings.frequency_hz,
        _FIRST_SAMPLE_AT,
        world.seed,
    )
    return Pass(time_s, power_dbm, reading, fade_db, start_s, receiver, flight, downlink)


def _element_fields(world: World) -> NDArray[np.complex64]:
    each = np.arange(len(world.tables))
    fields = world.tables[each, world.states] * world._trim_gains[each, world.trims]
    return np.asarray(fields * world.board.is_on, np.complex64)


def _toward(world: World, fields: NDArray[Any], sight_m: Floats) -> NDArray[np.complex128]:
    """The sum of the elements' `fields` in each slot. One that is nearer the station leads."""
    places = world.positions - world.positions.mean(axis=0)
    cosines = sight_m[:, :2] / np.linalg.norm(sight_m, axis=1, keepdims=True)
    pairs = zip(fields, cosines, strict=True)
    sums = [row @ np.exp(2j * np.pi * (places @ cosine)) for row, cosine in pairs]
    return np.array(sums, dtype=np.complex128) + world._leakage


def _play(
    world: World, plan: Plan, dwell_us: int, tag: int, look: Callable[[], Any] | None = None
) -> tuple[Floats, NDArray[np.complex128], Ints]:
    """The time of each latch by the controller's clock, and the field and the row that it gave.

    The last is the return of the beam. A latch that is not of a row has -1. `look` gives what to
    keep in place of the field.
    """
    look = look or world.field
    held = world.states.tobytes() + world.trims.tobytes()
    beam = Beam(world._parts()[0])
    beam.good[:] = held
    beam.restore()
    rows = (
        Sweep(beam, plan.base, plan.count, plan.points, bytes(plan.steps))
        if plan.base
        else Coded(beam, held[: beam.elements], plan.count, plan.seed, plan.block_log2)
    )
    clock = Clock()
    run = Playback(rows, clock, lambda _: None, dwell_us, 0, tag)
    latches, elapsed_us, row_ahead, taken = [], 0, -1, 0
    while (wait_us := run.step()) != FINISHED:
        if wait_us:
            clock.us = clock.ticks_add(clock.us, wait_us)
            elapsed_us += wait_us
        else:
            latches.append((elapsed_us / 1e6, look(), row_ahead))
            row_ahead, taken = taken if run.taken > taken else -1, run.taken
    beam.restore()
    latches.append((elapsed_us / 1e6, look(), -1))
    times_s, fields, played = map(np.array, zip(*latches, strict=True))
    return times_s, fields, played


def _sample_times(
    start_s: float, run_s: float, interval_s: float, gap: float, random: np.random.Generator
) -> Floats:
    count = int((run_s + 2 * start_s) / interval_s) + 2
    if count > _MOST_SAMPLES:
        raise SimulatorError(
            f"The recording would have {count:,} samples, and the limit is {_MOST_SAMPLES:,}",
            "Lower samples_per_dwell or start_s, or plan fewer readings",
        )
    time_s = interval_s * np.arange(count)
    gap_s = gap * time_s[-1]
    lost_from_s = start_s + random.random() * max(run_s - gap_s, 0)
    return np.asarray(time_s[(time_s <= lost_from_s) | (time_s > lost_from_s + gap_s)])


def _with_noise(world: World, amplitude: Floats) -> Floats:
    power_dbm = np.empty(len(amplitude))
    for number, at in enumerate(range(0, len(amplitude), BLOCK_READS)):
        part = amplitude[at : at + BLOCK_READS].astype(np.complex128)
        block = draw_block(world.settings, world.seed, number)
        power_dbm[at : at + BLOCK_READS] = block.power_dbm(part, slice(len(part)))
    return power_dbm
