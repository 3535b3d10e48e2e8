"""Making a scenario's events happen, each at its own reading."""

import contextlib
import itertools
import os
import random
import signal
import socket
import threading
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from arraycal_hil._flash import PowerCut
from arraycal_hil._regression.array import Host
from arraycal_hil._regression.scenario import HOST_STOPS, Event
from arraycal_hil._simulation import Simulation

_LOAD_REGISTER = 0x28


class Events:
    """Arms `events` for a command that writes to `out`. `stops` counts the stops of the host."""

    def __init__(self, events: Sequence[Event], simulation: Simulation, out: Path) -> None:
        self.stops = 0
        self.held = contextlib.ExitStack()  # what the events hold open
        self._out = out
        self._has_lost_a_load = False
        self._simulation = simulation
        self._waiting = list(events)
        self._events = events
        world = simulation.world
        for event in events:
            if event.at_reading is None:
                self._fire(event)
            else:
                world._at_read(world.reads + event.at_reading, partial(self._fire, event))

    def watch(self, host: Host) -> None:
        self._host = host

    def missed(self) -> list[Event]:
        """The events that never took effect, and so tested nothing."""
        world, flash = self._simulation.world, self._simulation.flash
        unspent = {
            "lost_load": not self._has_lost_a_load,
            "power_cut": flash.bytes_until_cut is not None,
            "shifter_error": world._write_outage.is_untouched,
            "detector_error": world._read_outage.is_untouched,
        }
        return [e for e in self._events if e in self._waiting or unspent.get(e.kind)]

    def _fire(self, event: Event) -> None:
        """At a reading, this runs in the simulator's thread, so the run cannot outpace it."""
        self._waiting.remove(event)
        simulation, world = self._simulation, self._simulation.world
        self.stops += event.kind in HOST_STOPS
        match event.kind:
            case "reset":
                raise PowerCut
            case "unplug":  # `unplug` waits for the simulator's thread
                threading.Thread(target=simulation.unplug, args=(event.seconds,)).start()
            case "ctrl_c":
                self._host.send_signal(signal.SIGINT)
            case "kill_host":
                self._host.kill()
            case "exception":
                world._read_is_buggy = True
            case "shifter_error":
                world.fail_writes(event.count)
            case "detector_error":
                world.fail_reads(event.count)
            case "source_off":
                world._source_is_off = True
            case "detector_stuck":
                world._stuck_count = world._detector.max_count // 2
            case "power_cut":
                simulation.cut_power(event.after_bytes)
            case "garbage":
                _send(simulation.url, random.Random(world.seed).randbytes(event.count))
            case "swap_board" if event.at_reading is None:
                simulation.swap(world.seed + 1)
            case "swap_board":
                simulation._orders.put(partial(simulation._lead_to, world.seed + 1))
            case "lost_load":
                simulation._unit.retakes.at_activate.append(partial(self._lose_loads, event.count))
            case "chip_reset":
                world.board.reset_chip(0)
            case "unlisted_chip":
                world.board.add_unlisted_chip()
                simulation.reset()
            case "report_fails":
                (self._out / "report.html").mkdir(parents=True)
            case "port_in_use":
                import fcntl

                port = os.open(simulation.url, os.O_RDWR | os.O_NOCTTY)
                self.held.callback(os.close, port)
                fcntl.flock(port, fcntl.LOCK_EX)

    def _lose_loads(self, count: int) -> None:
        loads = itertools.count()

        def loses(data: bytes) -> bool:
            is_lost = data[1] == _LOAD_REGISTER and next(loads) < count
            self._has_lost_a_load |= is_lost
            return is_lost

        self._simulation.world.board.loses = loses


def _send(url: str, data: bytes) -> None:
    """Send bytes to the simulator, and wait until it has taken them all."""
    address = urlsplit(url)
    with socket.create_connection((address.hostname, address.port or 0)) as link:
        link.sendall(data)
        link.shutdown(socket.SHUT_WR)
        while link.recv(4096):
            pass
