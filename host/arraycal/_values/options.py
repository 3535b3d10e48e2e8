"""The options that several commands share, in groups. Each is declared here and nowhere else.

A public function takes a group as `**options: Unpack[Group]`. `boundary.public` then lists each
option in the function's signature and fills in its default, so that inside the package a group is
always complete. A command takes the group as one parameter, which `cli/_groups.py` makes into
flags.

This module imports nothing heavy, because `--help` loads it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict, is_typeddict

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from arraycal._values.result import Result
    from arraycal._values.results import Results
    from arraycal._values.thresholds import Thresholds

RunMethod: TypeAlias = Literal["auto", "rev", "multi", "coded", "states"]
Estimator: TypeAlias = Literal["fit", "fourier"]
FileName: TypeAlias = str | PathLike[str]
Labels: TypeAlias = Sequence[int | str]


@dataclass(frozen=True)
class Option:
    """`title` is the heading under which `--help` lists it.

    `typed` is its type on the command line, and `flag` its name there, where those differ from
    Python's. `python` describes it in a docstring, where `help` would not do.
    """

    title: str
    help: str
    default: object = None
    metavar: str | None = None
    typed: object = None
    flag: str | None = None
    python: str | None = None


def options_of(group: object) -> dict[str, tuple[Any, Option]]:
    """The type and description of each option in `group`; empty if it is not a group."""
    fields = group.__annotations__ if is_typeddict(group) else {}
    return {name: (hint.__origin__, hint.__metadata__[0]) for name, hint in fields.items()}


_connection = partial(Option, "Connection")
_plan = partial(Option, "Plan")
_analysis = partial(Option, "Analysis")
_layout = partial(Option, "Layout")
_columns = partial(Option, "Reading a table")
_recording = partial(Option, "Reading a recording")
_overpass = partial(Option, "Overpass")


class PortOptions(TypedDict, total=False):
    """How to talk to a controller."""

    baud: Annotated[int, _connection("The serial port's rate.", 115200)]
    record: Annotated[
        FileName | None,
        _connection("Record the link's traffic in a new file.", metavar="FILE", typed=Path),
    ]


class ConnectionOptions(PortOptions, total=False):
    """The same, and a lab meter to read in place of the controller's detector."""

    meter: Annotated[
        str | None,
        _connection(
            "Read tinysa:PORT, nanovna:PORT or rtl_tcp://HOST:PORT, tuned by --frequency-hz; or a "
            "SCPI meter or analyser at a VISA resource, such as GPIB0::13::INSTR.",
            metavar="RESOURCE",
        ),
    ]
    meter_query: Annotated[
        str | None,
        _connection(
            "The query that takes one new reading.  [default: READ?, or a network analyser's "
            "trace]",
            metavar="SCPI",
        ),
    ]
    meter_unit: Annotated[
        str | None,
        _connection(
            "dBm, dB, mW, W or complex.  [default: dBm, or complex for a network analyser]",
            metavar="UNIT",
        ),
    ]
    meter_timeout_s: Annotated[
        float | None,
        _connection(
            "The longest a reading takes.  [default: 10]", metavar="SECONDS", flag="--meter-timeout"
        ),
    ]
    meter_setup: Annotated[
        str | Sequence[str] | None,
        _connection(
            "A command to send first. May be repeated.",
            metavar="SCPI",
            typed=list[str],
            python="A command, or several, to send to the meter first.",
        ),
    ]
    meter_frequencies: Annotated[
        str | None, _connection("The query that gives a trace's frequencies.", metavar="SCPI")
    ]


class RowOptions(TypedDict, total=False):
    """What shapes a method's rows."""

    group: Annotated[int | None, _plan("Elements that multi moves at once.  [default: the most]")]
    readings_per_element: Annotated[
        float | None,
        _plan(
            "The length of the plan. More readings give smaller errors.  [default: one turn for "
            "rev and multi, 8 for coded (44 with trims), 4 a state for states]"
        ),
    ]
    seed: Annotated[int, _plan("The seed of the random rows of coded and states.", 0)]


class PlanOptions(RowOptions, total=False):
    """How a calibration measures, and for how long."""

    method: Annotated[
        RunMethod,
        _plan(
            "rev turns one element at a time and multi a few. coded moves all at once, and states "
            "does so for long enough to find every state. auto takes as few readings as it can.",
            "auto",
        ),
    ]
    target_deg: Annotated[
        float | None,
        _plan("The rms phase error to reach.  [default: a sixth of a step, and at least 1]"),
    ]
    max_readings: Annotated[
        int | None, _plan("The longest plan for the target.  [default: 256 an element]")
    ]
    in_service_db: Annotated[
        float | None,
        _plan("The most that the beam's gain may dip.", metavar="DB", flag="--in-service"),
    ]
    cophase: Annotated[bool, _plan("Co-phase the array before rev or multi, if it needs it.", True)]
    max_trim: Annotated[
        int | None, _plan("Measure the gain codes up to this one.  [default: what --taper needs]")
    ]
    settle_us: Annotated[int, _plan("The wait between a change and its reading.", 0)]
    average: Annotated[int, _plan("The samples in each reading.", 1)]


class StatusOptions(TypedDict, total=False):
    """Where one status ends and the next begins."""

    thresholds: Annotated[
        "Thresholds | None",
        _analysis(
            "Limits for the statuses: weak_db, dead_db, drift_db, drift_deg, sigmas and "
            "max_sigma_deg. For acceptance: level_db, state_deg and state_db.",
            metavar="FILE.toml",
            typed=Path,
            python="The `Thresholds` for the statuses, and any limits for acceptance.",
        ),
    ]


class TaperOptions(TypedDict, total=False):
    """The amplitudes that are wanted."""

    taper: Annotated[
        "ArrayLike | FileName | None",
        _analysis(
            "taylor:30, chebyshev:30, uniform, or a file of element, amplitude_db and any "
            "phase_deg.",
            metavar="TAPER",
            typed=str,
            python="The amplitudes that are wanted, as for `correct`.",
        ),
    ]


class AnalysisOptions(StatusOptions, TaperOptions, total=False):
    """How readings become a result, however they were taken."""

    estimator: Annotated[
        Estimator, _analysis("fourier is the published estimator, for rev and multi only.", "fit")
    ]
    state_tables: Annotated[bool, _analysis("Find every element's response in every state.", False)]
    shifter_table: Annotated[
        "ArrayLike | FileName | None",
        _analysis(
            "The shifters' known states, or a folder with a .s2p for each.",
            metavar="FILE.csv",
            typed=Path,
            python="The known complex response in each state, for all elements or for each; or "
            "its file; or a folder with a .s2p file for each state.",
        ),
    ]
    shifter_column: Annotated[
        str | None, _analysis("The phase column of that table.", metavar="TITLE")
    ]
    baseline: Annotated[
        "Result | Results | FileName | None",
        _analysis(
            "An earlier result to judge against.",
            metavar="RESULT",
            typed=Path,
            python="An earlier result to judge against, or its path.",
        ),
    ]
    expected: Annotated[
        "ArrayLike | FileName | None",
        _analysis(
            "A table of each element and its designed amplitude_db, so that the edges of a "
            "built-in taper are not flagged as weak.",
            metavar="FILE.csv",
            typed=Path,
            python="The level in dB that the design gives each element, or its file, so that a "
            "built-in taper is not called weak.",
        ),
    ]


class LayoutOptions(TypedDict, total=False):
    """Where the elements are. On the command line, --grid can stand in for the positions."""

    positions: Annotated[
        "ArrayLike | FileName | Callable[[Labels], ArrayLike | None] | None",
        _layout(
            "Each element's x, y and optional z.",
            metavar="FILE.csv",
            typed=Path,
            python="The elements' places in wavelengths: rows of x, y and any z, their file, or "
            "a function of the elements' labels.",
        ),
    ]
    frequency_hz: Annotated[
        float | None,
        _layout(
            "For a tuned meter, for positions in lengths, or to take one frequency of several."
        ),
    ]


class ColumnOptions(TypedDict, total=False):
    """What a table of states and powers leaves open."""

    bits: Annotated[int | None, _columns("The shifters' bits, where the file does not show them.")]
    state_count: Annotated[
        int | None, _columns("In place of --bits, for any other number of states.")
    ]
    power_unit: Annotated[
        str | None, _columns("dBm, dB, mW or W, if the title has none.", metavar="UNIT")
    ]
    power_column: Annotated[
        str | None, _columns("The column that holds the power.", metavar="TITLE")
    ]
    phase_column: Annotated[
        str | None, _columns("The measured phase, or none to ignore it.", metavar="TITLE")
    ]
    s_parameter: Annotated[
        str | None,
        _columns(
            "Of a sheet's Touchstone files.  [default: S21]",
            metavar="Sij",
            python="The S-parameter to take from a sheet's Touchstone files. By default, S21.",
        ),
    ]
    state_unit: Annotated[
        str | None, _columns("state, deg or rad, if that is unclear.", metavar="UNIT")
    ]
    state_columns: Annotated[
        Sequence[str] | None,
        _columns(
            "The columns that hold the states.",
            metavar="TITLE,...",
            typed=str,
            python="The titles of the columns that hold the states. With no header, the titles "
            'of all columns are numbers from "1".',
        ),
    ]
    axes: Annotated[
        str | None,
        _columns(
            "The axes of an array in a .mat or .npz file, as in "
            "'frequency=2.7e9:3.2e9,trim,element on'.",
            metavar="TITLE,...",
        ),
    ]
    held_state: Annotated[
        int | None,
        _columns("The state of the other elements while one moves, in a long log.  [default: 0]"),
    ]


class TimeOptions(TypedDict, total=False):
    """What a ground station's recording leaves open."""

    time_unit: Annotated[
        str | None, _recording("s, ms or us, for a recording's times.", metavar="UNIT")
    ]
    time_column: Annotated[
        str | None, _recording("The column that holds those times.", metavar="TITLE")
    ]
    sample_rate_hz: Annotated[
        float | None,
        _recording(
            "For a recording that has no times.",
            metavar="RATE",
            python="The sample rate of a recording that has no times.",
        ),
    ]
    iq_format: Annotated[
        str | None,
        _recording(
            "Of bare IQ samples: cu8, ci8, ci16, cf32.",
            metavar="TYPE",
            python="The format of bare IQ samples: cu8, ci8, ci16 or cf32.",
        ),
    ]
    carrier_hz: Annotated[
        float | None,
        _recording(
            "The carrier's rough frequency, in a busy band.  [default: found by its markers]",
            metavar="F",
        ),
    ]


class OrbitOptions(TypedDict, total=False):
    """Where a satellite's array sees a ground station."""

    tle: Annotated[
        FileName | None, _overpass("The satellite's two-line elements.", metavar="FILE", typed=Path)
    ]
    station: Annotated[
        str | Sequence[float] | None,
        _overpass(
            "Degrees north and east, and the height.",
            metavar="LAT,LON,METRES",
            typed=str,
            python="The station's latitude and longitude in degrees north and east, and its "
            "height in metres.",
        ),
    ]
    mounting: Annotated[
        str | Sequence[float] | None,
        _overpass(
            "How the array is turned on the satellite, in degrees.  [default: z at nadir, and x "
            "along the track]",
            metavar="ROLL,PITCH,YAW",
            typed=str,
            python="The array's roll, pitch and yaw on the satellite, in degrees. By default, z "
            "is at nadir and x along the track.",
        ),
    ]


class OverpassOptions(OrbitOptions, total=False):
    """The path of a source that moved during a log."""

    look_angles: Annotated[
        FileName | None,
        _overpass(
            "In place of a TLE: time, theta_deg, phi_deg and any range_km.",
            metavar="FILE",
            typed=Path,
        ),
    ]
    attitudes: Annotated[
        FileName | None,
        _overpass(
            "The satellite's time, roll_deg, pitch_deg and yaw_deg.", metavar="FILE", typed=Path
        ),
    ]
    recorded_at: Annotated[
        str | datetime | None,
        _overpass(
            "When the log's first row was taken, with a zone. It replaces the log's own date.",
            metavar="TIME",
            typed=str,
        ),
    ]


class ComingOptions(OrbitOptions, total=False):
    """Which overpasses to list."""

    after: Annotated[
        str | datetime | None,
        _overpass(
            "List those after this time.  [default: now]",
            metavar="TIME",
            typed=str,
            python="The time from which to list overpasses. By default, now.",
        ),
    ]
    hours: Annotated[
        float | None,
        _overpass(
            "And for this long.  [default: 24]",
            python="For how many hours to list overpasses. By default, 24.",
        ),
    ]


def picked(group: type, options: Any) -> dict[str, Any]:
    """The options that belong to `group`, out of a larger set."""
    return {name: options[name] for name in group.__annotations__}


def defaults_of(group: type) -> Any:
    """`group` with nothing given."""
    return {name: option.default for name, (_, option) in options_of(group).items()}
