"""A simulated Analog Devices Phaser (CN0566) with its Pluto, for the real pyadi-iio to drive."""

import contextlib
from collections.abc import Iterator

from arraycal_hil._ends import listener
from arraycal_hil._phaser.board import SimulatedPhaser
from arraycal_hil._phaser.iiod import serving
from arraycal_hil._world import ArraySettings


@contextlib.contextmanager
def simulate_phaser(
    settings: ArraySettings | None = None, *, seed: int = 0, listen: str = "127.0.0.1:0"
) -> Iterator[SimulatedPhaser]:
    """Serve a simulated Phaser for the length of a `with` block.

    Parameters
    ----------
    settings
        Whatever these name replaces the Phaser's own default.
    seed
        Draws the array and its noise.
    listen
        HOST:PORT.

    Yields
    ------
    SimulatedPhaser
        Its `uri` is that of both the Phaser and the Pluto.
    """
    phaser = SimulatedPhaser(settings, seed)
    server, address = listener(listen)
    phaser.uri = f"ip:{address}"
    with server, serving(server, phaser):
        yield phaser
