"""The board behind the attributes: two beamformers, a mixer after each, and the Pluto's buffers."""

import errno
import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from arraycal_hil._errors import SimulatorError
from arraycal_hil._phaser import pluto
from arraycal_hil._phaser.description import (
    BEAM0,
    BEAM1,
    ONBOARD_OSCILLATOR_PIN,
    PINS,
    PLL,
    RADIO,
    SAMPLES,
    WRITE_ONLY,
    first_values,
    xml_of,
)
from arraycal_hil._phaser.drivers import STEP_DEG, accepted, printed
from arraycal_hil._phaser.iiod import Key
from arraycal_hil._world import ArraySettings, World
from arraycal_hil._world.channel import noise_amplitude
from arraycal_hil._world.elements import Complexes, phasor

_FIXED = {"elements": 8, "bits": 7, "max_trim": 127, "chip": None}
_DEFAULTS = {
    "state_error_db": 0.03,
    "state_error_deg": 0.2,
    "element_snr_db": 45,  # in one bin of 1,024
    "trim_law": "adar1000",
    "trim_phase_deg": 15,
    "trim_spread": 0.04,
    "trim_phase_spread": 0.2,
}
_LANES = {BEAM0: (6, 7, 4, 5), BEAM1: (2, 3, 0, 1)}  # the element on each channel, from 0
_RECEIVER = np.array([1, 1, 1, 1, 0, 0, 0, 0])
_RECEIVE_REGISTER = 0x2E  # its bits 0 to 2 are these, and bits 6 to 3 power the channels
_RECEIVE_BITS = ("rx_vga_enable", "rx_vm_enable", "rx_lna_enable")
_ATTENUATOR = 10 ** (-23 / 20)
_COUNTS_PER_ROOT_MW = 40 / 10 ** (-50 / 20)  # an element at -50 dBm gives 40 counts at 0 dB of gain
_DEG_PER_GAIN_DB = 0.6  # a receiver's gain shifts its phase too
_SKEW_S = 0.3e-9  # between the receivers' cables, so their phase depends on the IF
_WANDER_HZ, _WANDER_CAPTURES = 200e3, 700
_MOST_SAMPLES, _MOST_BUFFERS = 1 << 20, 64
_STREAM = 23


class SimulatedPhaser:
    """A Phaser and its Pluto, lit by a free-running source. Made by `simulate_phaser`.

    `world` is the truth about the elements, and takes faults. The source is at `tone_hz`, and
    `source_db` adds to its level. `receiver_db` and `receiver_deg` are what receiver 1 adds over
    receiver 0. `attributes` has every IIO attribute, and `captures` counts the buffers read.
    `on_request` is called before each read, write or capture; if it raises ConnectionError, that
    link is dropped.

    It starts as a real board does after boot, with its beamformers off and at their least gain.
    Reading an attribute whose name is in `unreadable` fails with EIO. A gain code reads back whole
    only if `prints_whole_gains`. A gain takes effect `gain_delay_s` after its latch, by `clock`.
    """

    def __init__(self, settings: ArraySettings | None, seed: int) -> None:
        self.world = World(_as_phaser(settings or ArraySettings()), seed)
        self._random = np.random.default_rng([seed, _STREAM])
        self.tone_hz = self._random.uniform(10.1e9, 10.5e9)
        self.source_db = 0.0
        self.receiver_db = self._random.choice((-1, 1)) * self._random.uniform(1, 4)
        self.receiver_deg = self._random.uniform(-180, 180)
        self.attributes = first_values()
        self.captures = 0
        self.on_request: Callable[[], object] = lambda: None
        self.uri = ""
        self.xml = xml_of(self.attributes, f"sim-{seed}")
        self.unreadable: set[str] = set()
        self.prints_whole_gains = False
        self.gain_delay_s = 0.0
        self.clock: Callable[[], float] = time.monotonic
        self._attenuated = np.zeros(8, dtype=bool)
        # Gains that were latched: when each is due, its element, its trim and its attenuator.
        self._coming: deque[tuple[float, int, int, bool]] = deque()
        self._kernel_buffers = 4
        self._filled: deque[bytes] = deque()
        self._samples = self._mask = 0
        for chip in _LANES:
            self._load(chip)

    def excitations(self) -> Complexes:
        """What each element now adds to the sum of the two receivers, with their gains."""
        gains = np.array([self._gain(receiver) or 1 for receiver in (0, 1)])
        return np.asarray(self._fields() * gains[_RECEIVER])

    def read(self, key: Key) -> str:
        self.on_request()
        value = self._value(key)
        if key[2] in (*WRITE_ONLY, *self.unreadable):
            raise OSError(errno.EACCES if key[2] in WRITE_ONLY else errno.EIO, "cannot be read")
        return value if self.prints_whole_gains else printed(key, value)

    def write(self, key: Key, text: str) -> None:
        self.on_request()
        self._value(key)
        device, _, name = key
        if device in _LANES and name == "rx_load_spi":
            self._load(device)
        elif device in _LANES and name == "direct_reg_access":
            self._write_register(device, *(int(word, 0) for word in text.split()[:2]))
        elif name not in (*WRITE_ONLY, "initialize", "filter_fir_config"):
            self.attributes[key] = accepted(key, text)

    def set_buffers(self, device: str, count: int) -> None:
        if not 1 <= count <= _MOST_BUFFERS:
            raise ValueError(count)
        if device == SAMPLES:
            self._kernel_buffers = count

    def open_buffer(self, device: str, samples: int, mask: int) -> None:
        if device != SAMPLES or not 0 < mask < 16 or not 0 < samples <= _MOST_SAMPLES:
            raise OSError(errno.EINVAL, "only receiving is simulated")
        if self._filled:
            raise OSError(errno.EBUSY, "another client has the buffer")
        self._samples, self._mask = samples, mask
        self._filled.extend(self._capture() for _ in range(self._kernel_buffers))

    def read_buffer(self) -> bytes:
        """The oldest buffer. It is filled again at once, long before it is next read."""
        self.on_request()
        self.captures += 1
        self._filled.append(self._capture())
        return self._filled.popleft()

    def close_buffer(self) -> None:
        self._filled.clear()

    def _value(self, key: Key) -> str:
        if key not in self.attributes:
            raise OSError(errno.ENOENT, "no such attribute")
        return self.attributes[key]

    def _number(self, device: str, place: str, name: str) -> float:
        return float(self._value((device, place, name)).removesuffix(" dB"))

    def _load(self, chip: str) -> None:
        for lane, element in enumerate(_LANES[chip]):
            place = f"INPUT voltage{lane}"
            self.world.states[element] = round(self._number(chip, place, "phase") / STEP_DEG)
            trim = 127 - round(self._number(chip, place, "hardwaregain"))
            is_attenuated = not self._number(chip, place, "attenuation")
            self._coming.append((self.clock() + self.gain_delay_s, element, trim, is_attenuated))
        self._take_due_gains()

    def _take_due_gains(self) -> None:
        while self._coming and self._coming[0][0] <= self.clock():
            _, element, trim, is_attenuated = self._coming.popleft()
            self.world.trims[element], self._attenuated[element] = trim, is_attenuated

    def _write_register(self, chip: str, register: int = 0, value: int | None = None) -> None:
        """With no value, this only chooses the register to read."""
        if register == _RECEIVE_REGISTER and value is not None:
            for bit, name in enumerate(_RECEIVE_BITS):
                self.attributes[chip, "", name] = str(value >> bit & 1)
            for lane in range(4):
                is_down = ~value >> (6 - lane) & 1
                self.attributes[chip, f"INPUT voltage{lane}", "powerdown"] = str(is_down)

    def _fields(self) -> Complexes:
        """At the Pluto's inputs."""
        self._take_due_gains()
        world, each, is_on = self.world, np.arange(8), np.zeros(8)
        for chip, elements in _LANES.items():
            receives = all(self._number(chip, "", name) for name in ("rx_en", *_RECEIVE_BITS))
            # From its memory, which is empty, a chip would take no gain at all.
            receives &= not self._number(chip, "", "beam_mem_enable")
            for lane, element in enumerate(elements):
                is_down = self._number(chip, f"INPUT voltage{lane}", "powerdown")
                is_on[element] = receives and not is_down
        fields = world.tables[each, world.states] * world.trim_gains[each, world.trims]
        fields *= is_on * np.where(self._attenuated, _ATTENUATOR, 1)
        skew_deg = 360 * _SKEW_S * (self._number(RADIO, "OUTPUT altvoltage0", "frequency") - 2.2e9)
        offset = phasor(self.receiver_db, self.receiver_deg + skew_deg)
        return np.asarray(fields * offset**_RECEIVER)

    def _gain(self, receiver: int) -> complex | None:
        place = f"INPUT voltage{receiver}"
        if self._value((RADIO, place, "gain_control_mode")) != "manual":
            return None
        gain_db = self._number(RADIO, place, "hardwaregain")
        return complex(phasor(gain_db, _DEG_PER_GAIN_DB * gain_db))

    def _tone(self) -> Complexes:
        """The source as the Pluto samples it, for an element whose field is 1."""
        block, at = self.world._block_now()
        self.world.reads += 1
        wander_hz = _WANDER_HZ * math.sin(2 * math.pi * self.world.reads / _WANDER_CAPTURES)
        oscillator_hz = 4 * self._number(PLL, "OUTPUT altvoltage0", "frequency")
        offset_hz = oscillator_hz - (self.tone_hz + wander_hz)
        offset_hz -= self._number(RADIO, "OUTPUT altvoltage0", "frequency")
        rate_hz = self._number(RADIO, "INPUT voltage0", "sampling_frequency")
        bandwidth_hz = min(self._number(RADIO, "INPUT voltage0", "rf_bandwidth"), 0.8 * rate_hz)
        level = block.source[at] * 10 ** ((self.source_db + block.error_db[at]) / 20)
        has_oscillator = self._number(PINS, ONBOARD_OSCILLATOR_PIN, "raw") and not self._number(
            PLL, "OUTPUT altvoltage0", "powerdown"
        )
        level *= bool(has_oscillator) * pluto.passed(offset_hz, bandwidth_hz)
        cycles = self._random.random() + offset_hz / rate_hz * np.arange(self._samples)
        return np.asarray(level * np.exp(2j * np.pi * cycles))

    def _capture(self) -> bytes:
        fields, tone = self._fields(), self._tone()
        noise_rms = noise_amplitude(self.world.settings) * math.sqrt(1024 / 2)
        columns = []
        for receiver in (0, 1):
            noise = noise_rms * self._random.standard_normal((self._samples, 2)) @ (1, 1j)
            signal = _COUNTS_PER_ROOT_MW * (fields[receiver == _RECEIVER].sum() * tone + noise)
            columns.append(pluto.digitised(signal, self._gain(receiver), self._random))
        wanted = [part for part in range(4) if self._mask >> part & 1]
        return np.hstack(columns)[:, wanted].astype("<i2").tobytes()


def _as_phaser(settings: ArraySettings) -> ArraySettings:
    given = {name: getattr(settings, name) for name in settings.model_fields_set}
    for name, value in _FIXED.items():
        if given.get(name, value) != value:
            raise SimulatorError(f"A Phaser's {name} cannot be changed", f"Leave out {name}")
    for name in sorted(given.keys() & {"detector", "leakage_db"}):
        raise SimulatorError(f"The simulated Phaser has no {name}", f"Leave out {name}")
    return ArraySettings.model_validate(_FIXED | _DEFAULTS | given)
