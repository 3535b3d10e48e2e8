"""Simulated overpasses in files, as `solve` takes them, and the errors of a result."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import arraycal
from arraycal._formats.schedule import save_schedule
from arraycal._values.schedule import Schedule, slots_of
from arraycal_hil import ArraySettings, OverpassSettings, ReceiverSettings, World, record

SAMPLES_A_DWELL = 4
SPACING = 0.5


@dataclass(frozen=True)
class Flown:
    world: World
    schedule: Schedule
    heard: object
    folder: Path

    @property
    def layout(self):
        columns = self.world.settings.columns
        return arraycal.grid_positions(columns, self.world.settings.elements // columns, SPACING)

    @property
    def by_tle(self):
        return {"tle": self.folder / "orbit.tle", "station": self.heard.flight.station}

    @property
    def by_angles(self):
        return {"look_angles": self.folder / "angles.csv"}

    def solve(self, name="power.csv", **options):
        options = {"positions": self.layout, "schedule": self.folder / "schedule.json"} | options
        return arraycal.solve(self.folder / name, **options)

    def iq(self):
        meta, samples = self.heard.downlink.sigmf()
        (self.folder / "iq.sigmf-meta").write_text(meta)
        (self.folder / "iq.sigmf-data").write_bytes(samples)
        return "iq.sigmf-meta"

    def toward_the_station(self):
        """The true fields in the middle of the run."""
        sight = self.heard.flight.sight_m(np.zeros(1))[0]
        path = self.world.positions @ sight[:2] / np.linalg.norm(sight)
        return self.world.fields * np.exp(2j * np.pi * path)


def flown(
    folder,
    side=8,
    seed=0,
    *,
    run_s=20,
    per_element=8,
    overpass=None,
    array=None,
    world=None,
    **receiver,
):
    """Coded readings of a square array, each at an SNR of 20 dB.

    With `overpass=False`, the station stands still.
    """
    settings = {"elements": side**2, "columns": side, "bits": 6}
    settings["element_snr_db"] = 20 - 10 * np.log10(SAMPLES_A_DWELL)
    world = world or World(ArraySettings(**settings | (array or {})), seed)
    beam = world.states.tobytes()
    rows = {"readings_per_element": per_element, "seed": seed, "base": beam}
    plan = arraycal.make_plan("coded", len(beam), world.settings.bits, **rows)
    dwell_us = round(1e6 * run_s / slots_of(Schedule(plan, 1, beam)).count)
    schedule = Schedule(plan, dwell_us, beam)
    flight = None if overpass is False else OverpassSettings(**(overpass or {}))
    receiver = ReceiverSettings(overpass=flight, **{"start_s": 1.5} | receiver)
    heard = record(world, plan, dwell_us, schedule.tag, receiver)
    folder.mkdir(exist_ok=True)
    (folder / "schedule.json").unlink(missing_ok=True)
    save_schedule(schedule, folder / "schedule.json")
    (folder / "power.csv").write_text(heard.csv())
    if flight:
        (folder / "orbit.tle").write_text(heard.flight.tle())
        (folder / "angles.csv").write_text(heard.look_angles_csv())
    return Flown(world, schedule, heard, folder)


def sheet(path, world, off_deg, along_deg, *, rows=None, seed=0, turn_deg=0.0, titles=None):
    """A sheet of 20 s with columns of angles, by the array factor alone.

    The source is `off_deg` toward +y, and moves between the two angles `along_deg` toward +x. It is
    in truth `turn_deg` further on at the end than the sheet says, and as far behind at the start.
    """
    elements, random = len(world.tables), np.random.default_rng(seed)
    rows = (
        random.integers(0, world.tables.shape[1], (8 * elements, elements))
        if rows is None
        else rows
    )
    share = np.linspace(-1, 1, len(rows))
    along, off = np.radians(np.linspace(*along_deg, len(rows))), np.radians(off_deg)
    x, y = np.sin(along) * np.cos(off), np.full(len(rows), np.sin(off))
    true = np.column_stack([np.sin(along + np.radians(turn_deg) * share) * np.cos(off), y])
    paths = np.exp(2j * np.pi * true @ world.positions.T)
    field = np.sum(world.tables[np.arange(elements), rows] * paths, axis=1)
    field += np.abs(world.fields).mean() / 14 * random.standard_normal(2 * len(rows)).view(complex)
    columns = {
        "time_s": 10 * share + 10,
        "theta_deg": np.degrees(np.arcsin(np.hypot(x, y))),
        "phi_deg": np.degrees(np.arctan2(y, x)),
        "power_dbm": 20 * np.log10(np.abs(field)),
    }
    columns = {title: columns[title] for title in (*(titles or columns), "power_dbm")}
    header = ",".join([*columns, *(f"s{m}" for m in range(elements))])
    cells, forms = (
        np.column_stack([*columns.values(), rows]),
        ["%.5f"] * len(columns) + ["%d"] * elements,
    )
    np.savetxt(path, cells, forms, ",", header=header, comments="")
    return path


def phase_errors(result, truth):
    """Each element's error in degrees, less the phase that they share; and that over its sigma."""
    phase_deg, sigma_deg = np.array([(e.phase_deg, e.sigma_deg) for e in result.elements], float).T
    ratio = np.exp(1j * np.radians(phase_deg)) / np.exp(1j * np.angle(truth))
    error_deg = np.angle(ratio * np.nanmean(ratio).conj(), deg=True)
    return error_deg, error_deg / sigma_deg


def edited_tle(text, *, later_deg=0.0, node_deg=0.0, older_days=0):
    """Another satellite's: further along the orbit, or on one whose plane is turned; or older."""
    first, second = text.splitlines()[-2:]
    year, day = int(first[18:20]), float(first[20:32]) - older_days
    first = f"{first[:18]}{year - (day < 1):02}{day + 365 * (day < 1):012.8f}{first[32:68]}"
    node, anomaly = (
        (float(second[17:25]) + node_deg) % 360,
        (float(second[43:51]) + later_deg) % 360,
    )
    second = f"{second[:17]}{node:8.4f}{second[25:43]}{anomaly:8.4f}{second[51:68]}"
    return "".join(
        f"{line}{(sum(map(int, filter(str.isdigit, line))) + line.count('-')) % 10}\n"
        for line in (first, second)
    )
