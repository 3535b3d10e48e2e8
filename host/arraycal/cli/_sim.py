"""`arraycal sim`: a simulated array behind a port."""

import contextlib
import shlex
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.errors import InputError, check_unused
from arraycal.cli._output import example, say

if TYPE_CHECKING:
    from arraycal_hil import World

_CHECK_S = 0.05
_TUNED_HZ = 915e6  # all three tuned meters reach it, and none reaches the simulator's usual 10 GHz
_OURS = "# Written by `arraycal sim`, which will replace it. Remove this line to keep it.\n"


def register(app: typer.Typer) -> None:
    examples = (
        "arraycal sim --seed 1 --listen 127.0.0.1:5025",
        "arraycal sim array.toml",
        "arraycal sim --device board.toml --meter-kind tinysa",
    )
    app.command(epilog=example(*examples))(sim)


def sim(
    array: Annotated[
        Path | None, typer.Argument(metavar="ARRAY.toml", help="The simulated array's settings.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the array and its noise.")] = 0,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where to listen.  [default: a free loopback port]"),
    ] = None,
    pty: Annotated[
        bool, typer.Option("--pty", help="Serve a serial device in place of a socket.")
    ] = False,
    runtime: Annotated[
        str, typer.Option(help="cpython, micropython, or one build of it: unix or wasm.")
    ] = "cpython",
    link: Annotated[
        Path | None, typer.Option(metavar="LINK.toml", help="Faults of the link.")
    ] = None,
    meter: Annotated[
        bool,
        typer.Option("--meter", help="Serve a power meter too, and print its resource as line 2."),
    ] = False,
    phaser: Annotated[
        bool, typer.Option("--phaser", help="Simulate an Analog Devices Phaser and its Pluto.")
    ] = False,
    device: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            help="Simulate a board that takes text commands, and write its board file.",
        ),
    ] = None,
    meter_kind: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="As --meter, but serve a tinysa, nanovna or rtl_tcp."),
    ] = None,
) -> None:
    """Serve a simulated array until interrupted.

    Prints its port URL when it is ready, then serves one client after another.
    """
    import arraycal_hil as hil

    of_a_controller = {"runtime": runtime != "cpython" or None, "link": link}
    if phaser:
        others = {"pty": pty, "meter": meter, "device": device, "meter_kind": meter_kind}
        check_unused("a Phaser", of_a_controller | {n: v or None for n, v in others.items()})
        _serve_phaser(array, seed, listen)
        return
    if pty and listen:
        raise InputError("--pty and --listen are two different ports", "Give only one of them")
    listen = "pty" if pty else listen or "127.0.0.1:0"
    settings = hil.load_settings(array) if array else hil.ArraySettings()
    if meter_kind and "frequency_hz" not in settings.model_fields_set:
        settings = settings.model_copy(update={"frequency_hz": _TUNED_HZ})

    with _stop_signals() as stops, contextlib.ExitStack() as stack:
        wait: Callable[[float], None] = time.sleep
        if device:
            check_unused("a text board", of_a_controller)
            world = hil.World(settings, seed)
            board = stack.enter_context(hil.simulate_text_board(world, listen=listen))
            _write_board_file(device, board.board_file())
            url, options = board.url, ["--device", str(device)]
        else:
            faults = hil.load_settings(link, hil.LinkFaults) if link else None
            simulation = stack.enter_context(
                hil.simulate(settings, seed=seed, runtime=runtime, listen=listen, link=faults)
            )
            world, url, wait = simulation.world, simulation.url, simulation.wait
            options = ["--port", url]
        resources = [_serve_meter(stack, world, meter_kind)] if meter or meter_kind else []
        print(url, *resources, sep="\n", flush=True)
        options += ["--meter", *resources] if resources else []
        options += ["--frequency-hz", f"{settings.frequency_hz:.0f}"] if meter_kind else []
        _suggest(shlex.join(options))
        while not stops:
            wait(_CHECK_S)


def _serve_meter(stack: contextlib.ExitStack, world: "World", kind: str | None) -> str:
    from arraycal_hil import simulate_meter, simulate_tuned_meter

    if kind:
        return stack.enter_context(simulate_tuned_meter(world, kind)).resource
    return stack.enter_context(simulate_meter(world)).resource


def _write_board_file(path: Path, text: str) -> None:
    from arraycal._tables.write import write_atomic

    if path.suffix.lower() != ".toml":
        raise InputError(f"{path} is not a .toml file", "Give --device a name such as board.toml")
    if path.is_file() and not path.read_bytes().startswith(_OURS.strip().encode()):
        raise InputError(
            f"{path} exists, and the simulator did not write it", "Give --device another name"
        )
    write_atomic(path, _OURS + text)


def _serve_phaser(array: Path | None, seed: int, listen: str | None) -> None:
    from arraycal_hil import load_settings, simulate_phaser

    settings = load_settings(array) if array else None
    with (
        _stop_signals() as stops,
        simulate_phaser(settings, seed=seed, listen=listen or "127.0.0.1:0") as board,
    ):
        print(board.uri, flush=True)
        _suggest(f"--phaser {board.uri} --sdr {board.uri}")
        while not stops:
            time.sleep(_CHECK_S)


def _suggest(options: str) -> None:
    if sys.stdout.isatty():  # a program that reads the URL needs no advice
        say(f"Serving until Ctrl-C. In another terminal, try `arraycal calibrate {options}`")


@contextlib.contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Collects Ctrl-C and SIGTERM. They are how a simulator is meant to end, so it exits with 0."""
    stops: list[int] = []
    with contextlib.ExitStack() as stack:
        for stop in (signal.SIGINT, signal.SIGTERM):
            before = signal.signal(stop, lambda number, _: stops.append(number))
            stack.callback(signal.signal, stop, before)
        yield stops
