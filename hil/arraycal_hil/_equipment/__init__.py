"""The equipment that array builders own: a board that speaks text, and three cheap meters."""

import contextlib
from collections.abc import Callable, Iterator

from arraycal_hil._equipment.nanovna import NanoVna
from arraycal_hil._equipment.rtl_tcp import RtlTcp
from arraycal_hil._equipment.serving import Served, serving
from arraycal_hil._equipment.text_board import TextBoard
from arraycal_hil._equipment.tinysa import TinySa
from arraycal_hil._errors import SimulatorError
from arraycal_hil._world import World

_METERS: dict[str, Callable[..., Served]] = {
    "tinysa": TinySa,
    "nanovna": NanoVna,
    "rtl_tcp": RtlTcp,
}


@contextlib.contextmanager
def simulate_text_board(
    world: World, *, listen: str = "127.0.0.1:0", delays: bool = True
) -> Iterator[TextBoard]:
    """Serve a board that sets the shifters of `world` by text commands, for a `with` block.

    Parameters
    ----------
    world
        The array.
    listen
        HOST:PORT, or `pty` for a serial device.
    delays
        Whether each command takes as long as it would at 115,200 baud.

    Yields
    ------
    The board. Its `url` is its port, and `board_file()` gives the text of its file for `--device`.
    """
    with serving(TextBoard(world, listen, delays)) as board:
        yield board


@contextlib.contextmanager
def simulate_tuned_meter(
    world: World, kind: str, *, listen: str = "127.0.0.1:0", delays: bool = True
) -> Iterator[Served]:
    """Serve a meter that receives `world` at its `frequency_hz`, for a `with` block.

    Parameters
    ----------
    world
        The array, which is read in whatever states it holds.
    kind
        `tinysa`, `nanovna` or `rtl_tcp`.
    listen
        HOST:PORT. The tinySA and the NanoVNA also take `pty`, for a serial device.
    delays
        Whether the meter is as slow as the real one.

    Yields
    ------
    The meter. Its `resource` is what to give `--meter`.
    """
    if kind not in _METERS:
        raise SimulatorError(f"There is no meter '{kind}'", f"Give one of {', '.join(_METERS)}")
    with serving(_METERS[kind](world, listen, delays)) as meter:
        yield meter
