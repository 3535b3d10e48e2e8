"""The options that put a lab meter in the place of the controller's detector."""

from typing import Annotated

import typer

MeterOption = Annotated[
    str | None,
    typer.Option(
        "--meter",
        metavar="RESOURCE",
        help="Read a SCPI meter or analyser at this VISA resource, such as GPIB0::13::INSTR.",
    ),
]
MeterQueryOption = Annotated[
    str | None,
    typer.Option(
        "--meter-query",
        metavar="SCPI",
        help="What takes one new reading.  [default: READ?, or a network analyser's trace]",
    ),
]
MeterUnitOption = Annotated[
    str | None,
    typer.Option(
        "--meter-unit",
        metavar="UNIT",
        help="dBm, dB, mW, W or complex.  [default: dBm, or complex for a network analyser]",
    ),
]
MeterFrequenciesOption = Annotated[
    str | None,
    typer.Option("--meter-frequencies", metavar="SCPI", help="What gives a trace's frequencies."),
]
MeterTimeoutOption = Annotated[
    float | None,
    typer.Option(
        "--meter-timeout", metavar="SECONDS", help="The longest a reading takes.  [default: 10]"
    ),
]
MeterSetupOption = Annotated[
    list[str] | None,
    typer.Option("--meter-setup", metavar="SCPI", help="A command to send first. May be repeated."),
]
