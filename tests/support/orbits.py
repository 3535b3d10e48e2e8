"""An array that holds its calibration through orbits, for the tests and the benchmark of `hold`."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from arraycal import hold_start
from arraycal_controller.hold import Hold
from arraycal_hil._world.channel import noise_amplitude
from support import orbit_board
from support.bench import Bench
from support.on_micropython import build_library
from support.service import InService

SWING_K = 70  # 18 degrees rms at either end of an orbit


class HoldingBench(Bench):
    """A board with the module, which is `hold`. Its world is that of an `InService`."""

    def __init__(self, array, modules=()):
        self._others = modules
        super().__init__(world_seed=array.world.seed, **dict(array.world.settings))

    def boot(self):
        self.hold = Hold()
        self.options = {"modules": [self.hold, *(module() for module in self._others)]}
        super().boot()

    def take(self, each):
        """Let it take `each` readings an element."""
        stop = self.world.reads + each * len(self.world.states)
        for _ in range(100 * each * len(self.world.states)):
            if self.world.reads >= stop:
                return
            self.pause(0.0001)


def prepared(side, seed, limit_db, each=8, **options):
    """What `orbit_board` needs of an array on which `hold start` has been run.

    The factory's two calibrations have `each` readings an element.
    """
    array = InService(side, seed)
    bench = HoldingBench(array)
    factory = array.factory(each)
    with bench.connect() as device:
        device.write_states(array.read_states())
        hold_start(device, in_service_db=limit_db, **factory, **options)
    world, cold = array.world, array.world.tables.copy()
    world.warm(SWING_K)
    swings = np.log(world.tables[:, 0] / cold[:, 0])
    theta = np.degrees(np.arcsin(np.sqrt(array.random.random(200) / 2)))
    return {
        "seed": seed,
        "bits": array.bits,
        "law": bench.detector.law,
        "max_count": bench.detector.max_count,
        "noise": noise_amplitude(world.settings),
        "jitter_db": world.settings.detector.jitter_db,
        "tables": _pairs(cold),
        "coupling": _pairs(world.coupling),
        "swings": _pairs(swings),
        "beams": world.traffic(np.column_stack([theta, 360 * array.random.random(200)])).tolist(),
        "records": {name: list(data) for name, data in bench.flash.records.items()},
        "readings": orbit_board.READINGS_AN_ORBIT * array.elements,
        "events": [],
    }


def flown(given, interpreter=None):
    """What `Flight.fly` returns, on that MicroPython or else in this process."""
    if interpreter is None:
        return orbit_board.Flight(given).fly()
    files = {"orbit_board.py": Path(orbit_board.__file__), "given.json": json.dumps(given).encode()}
    folder = "/lib/" if interpreter.wasm else ""
    return json.loads(on_micropython(interpreter, files, f"main('{folder}given.json')"))


def on_micropython(interpreter, files, call, heap_kb=65536):
    """What `call` of the first of `files` prints. Each is a path to copy, or bytes."""
    with tempfile.TemporaryDirectory() as name:
        build_library(folder := Path(name))
        for file, content in files.items():
            is_path = isinstance(content, Path)
            (folder / file).write_bytes(content.read_bytes() if is_path else content)
        code = f"from {next(iter(files)).removesuffix('.py')} import *\n{call}"
        process = interpreter.start(folder, code, subprocess.PIPE, heap_kb=heap_kb)
        printed = process.communicate()[0].decode()
    assert process.returncode == 0, printed
    return printed


def _pairs(values):
    return np.stack([values.real, values.imag], axis=-1).tolist()


def stepped_on_micropython(interpreter, side, heap_kb, by_table=True):
    """The bytes allocated while holding steps, the states that it corrected, and its errors."""
    array = InService(side, 2, element_power_dbm=0)
    baseline, bench = array.calibrated(array.world, 8), HoldingBench(array)
    with bench.connect() as device:
        hold_start(device, baseline=baseline, in_service_db=1)
    array.world.warm(SWING_K)
    parts = np.rint(_pairs(40 * array.world.fields * array.world.coupling))
    turns = np.rint(_pairs(256 * np.exp(2j * np.pi * np.arange(64) / 64)))
    parts, turns = (each.astype(int).ravel().tolist() for each in (parts, turns))
    files = {"holding_board.py": Path(__file__).with_name("holding_board.py")}
    call = f"main({parts}, {turns}, {array.read_states().tobytes()}, {by_table})"
    printed = on_micropython(interpreter, files | bench.flash.records, call, heap_kb)
    return tuple(map(int, printed.split()))
