"""A simulated text board with its file, and how good a beam it is left with."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arraycal_hil import ArraySettings, World, simulate_text_board, simulate_tuned_meter

FREQUENCY_HZ = 915e6
BEAM = [3, 1, 4, 1]
HOLDS_OLD_BEAM = "array holds the beam that it had"


@dataclass(frozen=True)
class Bench:
    world: World
    board: object
    file: Path
    meter: object

    @property
    def options(self):
        """Those of `calibrate` and `check` that choose the meter."""
        return {"meter": self.meter.resource, "frequency_hz": FREQUENCY_HZ}

    def edit(self, *removed, **keys):
        """Change the board file. Each value is TOML."""
        lines = self.file.read_text().splitlines()
        kept = [line for line in lines if line.partition(" ")[0] not in (*removed, *keys)]
        self.file.write_text("\n".join([*(f"{key} = {keys[key]}" for key in keys), *kept]))


@contextlib.contextmanager
def text_bench(folder, kind=None, *, seed=0, listen="127.0.0.1:0", delays=False, **settings):
    """A board of four elements, unless `settings` say otherwise, and a meter of that `kind`."""
    world = World(ArraySettings(**{"elements": 4, "frequency_hz": FREQUENCY_HZ} | settings), seed)
    world.states[:4] = BEAM
    with contextlib.ExitStack() as stack:
        board = stack.enter_context(simulate_text_board(world, listen=listen, delays=delays))
        meter = kind and stack.enter_context(simulate_tuned_meter(world, kind, delays=delays))
        (file := Path(folder) / "board.toml").write_text(board.board_file())
        yield Bench(world, board, file, meter)


def loss_db(world):
    """How far the held beam is under the same amplitudes added in phase."""
    held = world.tables[np.arange(len(world.states)), world.states]
    return 20 * np.log10(np.abs(held).sum() / abs(held.sum()))


def at_reading(number, action):
    """A `progress` function that calls `action` once, part of the way through the main pass."""
    actions = [action]

    def progress(role, taken, _):
        if role == "measure" and taken >= number and actions:
            actions.pop()()

    return progress


def interrupt():
    raise KeyboardInterrupt
