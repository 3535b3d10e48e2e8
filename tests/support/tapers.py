"""Arrays with a realistic gain control, and their true patterns by plain summation."""

from dataclasses import replace

import numpy as np

from arraycal import CallableSource
from arraycal_hil import ArraySettings, World
from support.planted import planted_fields, result_of

# 64 codes over 22 dB that are uneven and turn the phase by 18 degrees, and differ between elements.
GAIN_CONTROL = {
    "bits": 6,
    "max_trim": 63,
    "trim_step_db": 22 / 63,
    "trim_law": "adar1000",
    "trim_phase_deg": 18,
    "trim_spread": 0.04,
    "trim_phase_spread": 0.2,
    "element_snr_db": 30,
    "state_errors": "per_bit",
}


def trimmed_settings(elements, **changes):
    return ArraySettings(**{"elements": elements} | GAIN_CONTROL | changes)


def trimmed_world(elements, seed=0, **changes):
    return World(trimmed_settings(elements, **changes), seed=seed)


def planted_result(world, sigma=1e-3, seed=None, **options):
    """What a fit would give that is out by `sigma` in each element, and otherwise exact."""
    unit = np.median(np.abs(world.fields))
    stuck = {f.element: (f.bit,) for f in world.settings.faults if f.bit is not None}
    truth = world.fields.copy()
    truth[list(stuck)] = world.nominal_fields[list(stuck)]
    fields = planted_fields(truth / unit, sigma, seed=seed, bits=world.settings.bits, stuck=stuck)
    error = np.divide(fields.excitations, truth, out=0 * truth, where=truth != 0)
    spread = sigma / np.maximum(np.abs(fields.excitations), sigma)
    fields = replace(
        fields,
        table=world.tables * error[:, None],
        trim_gain=world.trim_gains,
        trim_sigma=np.outer(spread, np.ones(world.trim_gains.shape[1])),
    )
    if world.settings.phase_sign < 0:  # power gives the conjugates
        turned = {
            name: getattr(fields, name).conj() for name in ("excitations", "table", "trim_gain")
        }
        fields = replace(fields, **turned)
    return result_of(fields, method="states", **options)


def true_beam(world, states, trims):
    at = np.arange(len(states))
    return world.tables[at, states] * world.trim_gains[at, trims]


def beam_with(world, corrections):
    settings = [(e.state or 0, e.trim or 0) for e in corrections.elements]
    return true_beam(world, *np.transpose(settings))


def true_sidelobe_db(beam, columns):
    """Of a half-wavelength grid at boresight: the second highest maximum of a padded FFT."""
    grid = np.reshape(beam, (-1, columns))
    shape = (1, 4096) if len(grid) == 1 else (512, 512)
    level = np.abs(np.fft.fft2(grid, shape))
    is_peak = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")) <= 0.5
    for shift in ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
        is_peak &= level >= np.roll(level, shift, (0, 1))
    second, first = np.sort(level[is_peak])[-2:]
    return 20 * np.log10(second / first)


class Hardware:
    """A world behind the three functions of a `CallableSource`."""

    def __init__(self, world):
        self.world = world

    def set_trims(self, trims):
        self.world.trims[:] = trims

    def set_states(self, states):
        self.world.states[:] = states

    def source(self, **options):
        world = self.world
        return CallableSource(
            self.set_states,
            lambda: world.power_dbm([world.states])[0],
            elements=len(world.states),
            bits=world.settings.bits,
            beam=world.states,
            **{"set_trims": self.set_trims, "max_trim": 63, "trims": world.trims} | options,
        )


def fill_sheet(path, world):
    """Measure a sheet from `plan --max-trim` as a user's script would."""
    lines = path.read_text().splitlines()
    head = [line for line in lines if not line[0].isdigit()]
    body = lines[len(head) :]
    states, trims = np.hsplit(np.array([line.split(",")[1:-1] for line in body], int), 2)
    powers = world.power_dbm(states, trims)
    filled = [f"{line}{dbm:.3f}" for line, dbm in zip(body, powers, strict=True)]
    path.write_text("\n".join([*head, *filled, ""]))
