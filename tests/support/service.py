"""An array in service with a pickup antenna, for the tests and the benchmark of `track`."""

import numpy as np

from arraycal import Readings, correct, grid_positions, make_plan, solve
from arraycal._values.run import Batch
from arraycal._values.source import Source
from arraycal_hil import ArraySettings, World

WARMING_K = 40  # 10 degrees by chip, 3 degrees and 0.3 dB by element
AIM_DEG = (20, 30)


class InService(Source):
    """A square array at half a wavelength. Its pickup is one beyond the edge and two above.

    As a source, it notes how far each row dips the true beam toward `aim_deg`.
    """

    def __init__(self, side, seed, **changes):
        settings = {
            "elements": side**2,
            "columns": side,
            "bits": 6,
            "state_errors": "per_bit",
            "state_error_db": 0.1,
            "state_error_deg": 1,
            "pickup_wavelengths": ((side - 1) / 4 + 1, 0, 2),
            "detector": {"jitter_db": 0.05},
        }
        self.world = world = World(ArraySettings(**settings | changes), seed)
        self.random = np.random.default_rng([seed, 24])
        self.positions_wavelengths = grid_positions(side, side, 0.5)
        self.elements, self.bits = side**2, world.settings.bits
        self.max_trim, self.worst_dip_db, self.dithers = world.settings.max_trim, 0.0, True
        self.steer(AIM_DEG)

    def calibrated(self, view, each):
        """From `each` random rows an element, which move any trims too."""
        seed = int(self.random.integers(1 << 29))
        plan = make_plan(
            "states",
            self.elements,
            self.bits,
            readings_per_element=each,
            seed=seed,
            max_trim=self.max_trim,
        )
        rows, trims = plan.rows(), plan.trim_rows() if self.max_trim else None
        power_dbm = view.power_dbm(rows, trims)
        return solve(Readings.from_rows(rows, power_dbm, bits=self.bits, trims=trims))

    def factory(self, each=32):
        """What `track` takes as `baseline` and `far_field`."""
        far_field = self.calibrated(self.world.seen(), each)
        return {"baseline": self.calibrated(self.world, each), "far_field": far_field}

    def steer(self, aim_deg):
        self.aim_deg = aim_deg
        self.world.states[:] = self.world.traffic(aim_deg)[0]

    def taper(self, far_field, taper):
        places = self.positions_wavelengths
        made = correct(far_field, positions=places, steer_deg=self.aim_deg, taper=taper)
        self.write_states(*np.array([(e.state, e.trim) for e in made.elements], np.uint8).T)

    def log(self, count, dither=0):
        """Of the beams of normal traffic, within 45 degrees of boresight."""
        theta = np.degrees(np.arcsin(np.sqrt(self.random.random(count) / 2)))
        rows = self.world.traffic(np.column_stack([theta, 360 * self.random.random(count)]))
        rows = (rows + self.random.integers(-dither, dither + 1, rows.shape)) % (1 << self.bits)
        return Readings.from_rows(rows, self.world.power_dbm(rows), bits=self.bits)

    def fields(self, rows=None):
        """The true far field of each element toward the aim, in the beam or in `rows`."""
        view = self.world.seen(theta_deg=self.aim_deg[0], phi_deg=self.aim_deg[1])
        every = np.arange(self.elements)
        states = view.states if rows is None else rows
        return view.tables[every, states] * view.trim_gains[every, view.trims]

    def gain_db(self):
        """Of the true beam, against the same total power shared equally and in phase."""
        fields = self.fields()
        return 10 * np.log10(abs(fields.sum()) ** 2 / self.elements / np.sum(abs(fields) ** 2))

    def sidelobe_db(self):
        """The highest in real space, beyond the main lobe of a 30 dB taper."""
        side, (theta, phi) = round(self.elements**0.5), np.radians(self.aim_deg)
        pattern = np.abs(np.fft.ifft2(self.fields().reshape(side, side), (512, 512)))
        v, u = np.meshgrid(*[2 * np.fft.fftfreq(512)] * 2, indexing="ij")
        is_aside = np.maximum(abs(u), abs(v)) > 3.2 / side
        u, v = (u + np.sin(theta) * np.cos(phi) + 1) % 2, (v + np.sin(theta) * np.sin(phi) + 1) % 2
        is_aside &= np.hypot(u - 1, v - 1) <= 1
        return 20 * np.log10(pattern[is_aside].max() / pattern.max())

    def errors(self, result):
        """Of the far-field phases, in degrees and in standard deviations."""
        is_live = np.array([e.status != "dead" for e in result.elements])
        ratio = (result.excitations / np.where(is_live, self.world.fields, 1))[is_live]
        error_deg = np.angle(ratio / np.mean(ratio / abs(ratio)), deg=True)
        sigma_deg = np.array([e.sigma_deg for e in result.elements if e.status != "dead"])
        return error_deg, error_deg / sigma_deg

    def describe(self):
        trims = {"max_trim": self.max_trim, "trims": self.world.trims.tolist()}
        return trims if self.max_trim else {}

    def can_dither(self):
        return self.dithers

    def read_states(self):
        return self.world.states.copy()

    def write_states(self, states, trims=None):
        self.world.states[:] = states
        if trims is not None:
            self.world.trims[:] = trims

    def measure(self, plan, *, first=0, settle_us=0, average=1):
        rows = plan.rows(first)
        if plan.method != "hold":
            least = np.abs(self.fields(rows).sum(axis=1)).min()
            dip_db = 20 * np.log10(abs(self.fields().sum()) / least)
            self.worst_dip_db = max(self.worst_dip_db, dip_db)
        trims = plan.trim_rows(first) if plan.sets_trims else None
        power_dbm, clipped = self.world.measure(rows, trims)
        yield Batch(first, 10 ** (power_dbm / 10), clipped)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
