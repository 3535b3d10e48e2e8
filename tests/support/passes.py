"""Simulated passes over a ground station, and the truth to hold their alignment against."""

from dataclasses import dataclass, replace

import numpy as np

from arraycal._tables.load import read_table
from arraycal._tables.recording import RECORDING_NAMES, Recording, RecordingOptions, recording_of
from arraycal._values.plans import make_plan
from arraycal._values.readings import Readings
from arraycal._values.schedule import Schedule
from arraycal_hil import ArraySettings, ReceiverSettings, World, record


@dataclass(frozen=True)
class Overhead:
    world: World
    schedule: Schedule
    heard: object

    def recording(self, kept=slice(None)):
        time_s = self.heard.time_s[kept]
        return Recording(time_s - time_s[0], 10 ** (self.heard.power_dbm[kept] / 10))

    def changed(self, **fields):
        return replace(self, heard=replace(self.heard, **fields))

    def between(self, first_slot, last_slot):
        """Which samples lie between the starts of two slots."""
        rate = 1 + self.heard.receiver.clock_error_ppm / 1e6
        slot = (self.heard.time_s - self.heard.start_s) / (self.schedule.dwell_us / 1e6 * rate)
        return (slot >= first_slot) & (slot < last_slot)

    def perfectly_aligned(self, *, with_fade=False):
        """Every sample that lies wholly in a row, given to that row by the simulator itself."""
        heard, plan = self.heard, self.schedule.plan
        clean = heard.reading >= 0
        amplitude = 10 ** ((heard.power_dbm + (0 if with_fade else heard.fade_db))[clean] / 20)
        count = np.bincount(heard.reading[clean], minlength=plan.count)
        total = np.bincount(heard.reading[clean], amplitude, minlength=plan.count)
        return Readings.from_rows(plan, 20 * np.log10(total / np.where(count, count, np.nan)))


def overhead(
    method="coded", *, seed=0, cophased=None, plan=None, array=None, dwell_us=10_000, **receiver
):
    """Sweeps start from a co-phased beam, and codes from an uncalibrated one, unless told."""
    world = World(ArraySettings(**(array or {})), seed)
    elements, bits = world.settings.elements, world.settings.bits
    if method in ("rev", "multi") if cophased is None else cophased:
        world.states[:] = world.tables.real.argmax(axis=1)
    beam = world.states.tobytes()
    rows = make_plan(method, elements, bits, **({"seed": seed, "base": beam} | (plan or {})))
    schedule = Schedule(rows, dwell_us, beam)
    heard = record(world, rows, schedule.dwell_us, schedule.tag, ReceiverSettings(**receiver))
    return Overhead(world, schedule, heard)


def read_recording(path, **options):
    return recording_of(read_table(path, RECORDING_NAMES), RecordingOptions(**options))


def field_error(world, fields):
    """The rms relative error of each part of the fields, less the factor that they all share."""
    return _scatter(fields.excitations / world.fields)


def phasor_error(world, db_and_deg):
    """The same for a result's amplitudes and phases; NaN if it has none."""
    db, deg = np.array(db_and_deg, dtype=float).T
    return _scatter(10 ** (db / 20) * np.exp(1j * np.radians(deg)) / world.fields)


def _scatter(ratio):
    if not (ratio := ratio[np.isfinite(ratio)]).size:
        return np.nan
    return float(np.sqrt(np.mean(np.abs(ratio / ratio.mean() - 1) ** 2) / 2))
