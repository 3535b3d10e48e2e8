"""A simulated array behind a port: the real controller, its world, and the link between."""

import contextlib
import queue
import select
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from arraycal_hil._ends import PtyEnd, TcpEnd
from arraycal_hil._flash import Flash, PowerCut
from arraycal_hil._line import Line, LinkFaults
from arraycal_hil._retakes import Retakes
from arraycal_hil._runtimes.boards import LocalBoard, ProcessBoard
from arraycal_hil._runtimes.interpreters import copy_library, find_interpreter
from arraycal_hil._world import ArraySettings, World

_NOT_GIVEN = ("arraycal_controller.selftest:SelfTest",)  # as the released signature has it
MODULES = (*_NOT_GIVEN, "arraycal_controller.hold:Hold")
_IDLE_S = 0.02  # how often an idle controller is polled, so that it notices a silent host
_RESET_S = 0.05  # the least that a board takes to boot, by which a host can tell that it just has

Boot = Callable[[World, Flash, dict[str, Any]], LocalBoard | ProcessBoard]


@contextlib.contextmanager
def simulate(
    settings: ArraySettings | None = None,
    *,
    seed: int = 0,
    runtime: str = "cpython",
    listen: str = "127.0.0.1:0",
    link: LinkFaults | None = None,
    buffer: int = 1024,
    modules: Sequence[str] = _NOT_GIVEN,
) -> Iterator["Simulation"]:
    """Serve a simulated array for the length of a `with` block.

    Parameters
    ----------
    settings
        The array. By default, `ArraySettings()`.
    seed
        Draws the array, its noise and the errors of a faulty link. It also names the board.
    runtime
        `cpython` (in this process), `unix` or `wasm` (those builds of MicroPython), or
        `micropython` (whichever is installed).
    listen
        HOST:PORT, or `pty`.
    link
        The link's faults. By default, none.
    buffer
        The number of readings that the controller's log holds.
    modules
        The controller's optional modules, each as `package.module:Class`. By default, the self-test
        and holding.

    Yields
    ------
    Simulation
        Its `url` is the port, and its `world` the truth.

    Examples
    --------
    ::

        with simulate(seed=1) as sim:
            result = arraycal.calibrate(sim.url)
    """
    modules = MODULES if modules is _NOT_GIVEN else modules
    with contextlib.ExitStack() as stack:
        boot: Boot = LocalBoard
        if runtime != "cpython":
            interpreter = find_interpreter(runtime)
            library = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="arraycal-")))
            copy_library(library, [name.split(":")[0].split(".")[0] for name in modules])
            boot = partial(ProcessBoard, interpreter=interpreter, library=library)

        def build(seed: int) -> _Unit:
            setup = {"buffer": buffer, "modules": list(modules), "identity": f"sim-{seed}"}
            return _Unit(World(settings, seed), boot, setup)

        end = PtyEnd() if listen == "pty" else TcpEnd(listen)
        stack.callback(end.close)
        simulation = Simulation(build, end, link or LinkFaults(), seed)
        stack.callback(simulation._close)
        yield simulation


class _Unit:
    """One array with its controller. It keeps its power while the port leads to another."""

    def __init__(self, world: World, boot: Boot, setup: dict[str, Any]) -> None:
        self.world, self.flash, self.retakes = world, Flash(), Retakes(world)
        self._new_board = partial(boot, world, self.flash, setup)
        self.boot()

    def boot(self) -> None:
        self.board = self._new_board()
        self.booted_at = time.monotonic()


class Simulation:
    """A running simulator. Only `simulate` builds one.

    `url` is its port, `world` holds the truth, and `boots` counts the controller's boots. `flash`
    is the board's storage: its `records` are bytes by name, and while `full` is set writes fail.

    Parameters
    ----------
    build, end, faults, seed
        For the package's own use.
    """

    def __init__(
        self, build: Callable[[int], _Unit], end: TcpEnd | PtyEnd, faults: LinkFaults, seed: int
    ) -> None:
        self.url = end.url
        self.boots = 0
        self._build = build
        self._end = end
        self._faults = faults
        self._down, self._up = Line(faults, f"down {seed}"), Line(faults, f"up {seed}")
        self._unplugged_until = 0.0
        self._units: dict[int, _Unit] = {}
        self._lead_to(seed)
        self._orders: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._bell, self._ringer = socket.socketpair()
        self._failure: Exception | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="arraycal-sim", daemon=True)
        self._thread.start()

    def reset(self) -> None:
        """Reboot the controller at once. It loses all but its storage."""
        self._order(self._reboot)

    def swap(self, seed: int) -> None:
        """Lead the port to a twin of the array, or back again.

        `world` and `flash` are then that array's. Each array keeps its power, its beam and its
        storage.

        Parameters
        ----------
        seed
            Draws the twin.
        """
        self._order(partial(self._lead_to, seed))

    def cut_power(self, after_bytes: int) -> None:
        """Cut the power in the middle of storing. The board then boots again.

        Parameters
        ----------
        after_bytes
            How many more bytes are stored first.
        """
        self.flash.bytes_until_cut = after_bytes

    def unplug(self, seconds: float) -> None:
        """Break the link for a time. The controller keeps its power.

        Parameters
        ----------
        seconds
            The time, which may be `math.inf`.
        """

        def pull() -> None:
            self._unplugged_until = time.monotonic() + seconds

        self._order(pull)

    def redraw_noise(self) -> None:
        """Give later runs new noise. Otherwise the same plan gives the same readings again."""
        self._unit.retakes.draw += 1

    def wait(self, seconds: float) -> None:
        """Let time pass. Raises at once if the simulator has failed.

        Parameters
        ----------
        seconds
            The time.
        """
        self._thread.join(seconds)
        self._raise_failure()

    def _order(self, action: Callable[[], None]) -> None:
        """Have the serving thread act between two slices, and wait until it has."""
        done = threading.Event()
        self._orders.put(action)
        self._orders.put(done.set)
        self._ringer.send(b"!")
        while not done.wait(_IDLE_S) and self._thread.is_alive():
            pass
        self._raise_failure()

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _close(self) -> None:
        self._closing = True
        self._ringer.send(b"!")
        self._thread.join()
        for part in (*(unit.board for unit in self._units.values()), self._bell, self._ringer):
            part.close()
        self._raise_failure()

    def _lead_to(self, seed: int) -> None:
        if seed not in self._units:
            self._units[seed] = self._build(seed)
            self._announce_boot()
        self._unit = self._units[seed]
        self.world, self.flash = self._unit.world, self._unit.flash

    def _reboot(self) -> None:
        self._unit.board.close()
        self._unit.boot()
        self._announce_boot()

    def _announce_boot(self) -> None:
        self.boots += 1
        self._up.put(self._faults.boot_text.encode(), time.monotonic())

    def _serve(self) -> None:
        busy = True
        try:
            while not self._closing:
                due_s = min(self._up.next_at, self._down.next_at) - time.monotonic()
                wait_s = 0 if busy else min(max(due_s, 0), _IDLE_S)
                if self._bell in select.select([self._end, self._bell], [], [], wait_s)[0]:
                    self._bell.recv(1)
                while not self._orders.empty():
                    self._orders.get()()
                busy = self._time_slice()
        except Exception as error:  # noqa: BLE001 - raised again in the thread that owns us
            self._failure = error
            self._end.hang_up()

    def _time_slice(self) -> bool:
        end, now = self._end, time.monotonic()
        if now < self._unplugged_until:
            end.accept()
            end.read()
            end.hang_up()
            self._down.clear()
            self._up.clear()
        else:
            if end.accept() and self._faults.reset_on_open:
                time.sleep(_RESET_S)
                self._reboot()
            self._down.put(end.read(), now)
        received = self._down.take(now)
        uptime_s = max(now - self._unit.booted_at, 0)
        if uptime_s < self._faults.boot_s:
            received = b""
        self._unit.retakes.watch(received)
        try:
            sent, busy = self._unit.board.time_slice(round(1000 * uptime_s) % (1 << 30), received)
        except PowerCut:
            self._reboot()
            return True
        self._up.put(sent, now)
        if data := self._up.take(now):
            end.write(data)
        return busy
