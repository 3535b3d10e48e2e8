"""What a simulated array is like, from keywords or a TOML file."""

import difflib
import os
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, overload

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from arraycal_hil._errors import SimulatorError
from arraycal_hil._world.files import read_responses, read_text

Level = Annotated[float, Field(ge=-200, le=200)]
SpreadDb = Annotated[float, Field(ge=0, le=30)]
SpreadDeg = Annotated[float, Field(ge=0, le=360)]
Place = Annotated[float, Field(ge=-1e6, le=1e6)]
Index = Annotated[int, Field(ge=0)]
Reads = Annotated[float, Field(gt=0, le=1e12)]

_S = TypeVar("_S", bound="Settings")

_CHIP_DEFAULTS: dict[str, dict[str, object]] = {
    "adar1000": {"bits": 7, "max_trim": 127, "trim_step_db": 0.125, "trim_law": "adar1000"},
    "pe44820": {"bits": 8},
}


class SettingsError(SimulatorError, ValidationError):
    """Still pydantic's own error too, which callers of release 1.0 may catch."""

    def __init__(self, *_: object) -> None:
        found = _explained(self, self.title)
        super().__init__(found.cause, found.remedy)


class Settings(BaseModel):
    """Frozen settings that answer an unknown key with the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            problems: Any = error.errors()
            raise SettingsError.from_exception_data(error.title, problems) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                near = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
                raise SimulatorError(
                    f"There is no setting {key!r}",
                    f"Use {near[0]!r}, if that is what you meant"
                    if near
                    else f"Use one of {', '.join(cls.model_fields)}",
                )
        return given


class Fault(Settings):
    """One thing wrong with one element.

    Parameters
    ----------
    element
        The element, counted from 0.
    kind
        `dead`, `weak`, `stuck_bit`, `drift`, or `reversed_bits` for control lines in reverse order.
    db
        How weak the element is (15 dB by default), or how far its level drifts.
    deg
        How far its phase drifts.
    bit, level
        The bit that is stuck, and whether at 0 or at 1. Bit 0 is the least significant.
    """

    element: int = Field(ge=0)
    kind: Literal["dead", "weak", "stuck_bit", "drift", "reversed_bits"]
    db: Level | None = None
    deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    bit: Annotated[int, Field(ge=0)] | None = None
    level: Literal[0, 1] | None = None

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        takes = {"weak": ["db"], "stuck_bit": ["bit", "level"], "drift": ["db", "deg"]}
        given = [key for key in ("db", "deg", "bit", "level") if getattr(self, key) is not None]
        for key in given:
            if key not in takes.get(self.kind, ()):
                raise SimulatorError(f"A {self.kind} fault has no {key}", f"Remove {key}")
        if self.kind == "stuck_bit" and len(given) < 2:
            raise SimulatorError("The stuck bit is not described", "Give its bit and its level")
        if self.kind == "drift" and not given:
            raise SimulatorError("The drift has no size", "Give db, deg or both")
        return self


class DetectorSettings(Settings):
    """The power detector and its converter. The settings from `jitter_db` on are its flaws.

    Parameters
    ----------
    law
        `ideal` neither clips nor limits accuracy. `log` gives counts in proportion to dB, and
        `square` in proportion to power.
    adc_bits
        The bits of the converter.
    full_scale_dbm
        The top of the range. By default, just above the most that the array can deliver.
    range_db
        How far the range of a `log` detector goes below that.
    falling
        Whether the counts of a `log` detector fall as the power rises.
    jitter_db
        The spread that is added to every reading.
    slope
        With 1.15, a change of 10 dB reads as 11.5 dB.
    compression_dbm
        The power at which the detector reads 1 dB low.
    settling, settles_in
        The share that each reading keeps of the one before, and whether that is in `db` or in `mw`.
    late_reads
        The number of readings by which each comes late.
    """

    law: Literal["ideal", "log", "square"] = "ideal"
    adc_bits: int = Field(default=12, ge=4, le=16)
    full_scale_dbm: Level | None = None
    range_db: float = Field(default=60, ge=1, le=200)
    falling: bool = False
    jitter_db: SpreadDb = 0
    slope: float = Field(default=1, ge=-4, le=4)
    compression_dbm: Level | None = None
    settling: float = Field(default=0, ge=0, lt=1)
    settles_in: Literal["db", "mw"] = "db"
    late_reads: int = Field(default=0, ge=0, le=16)

    @model_validator(mode="after")
    def _suits_its_law(self) -> Self:
        unused = {
            "ideal": ("adc_bits", "full_scale_dbm", "range_db", "falling"),
            "square": ("range_db", "falling"),
        }
        for key in unused.get(self.law, ()):
            if getattr(self, key) != DetectorSettings.model_fields[key].default:
                raise SimulatorError(
                    f"The {self.law} detector has no {key}", 'Remove it, or set law = "log"'
                )
        return self


class DisturbanceSettings(Settings):
    """What real arrays do that a calibration's model has no term for. Times are in reads."""

    # Each chip warms toward a phase of its own, with this spread and this time constant.
    warming_deg: SpreadDeg = 0
    warming_reads: Reads = 200
    # A tile jumps.
    jump_elements: tuple[Index, ...] = ()
    jump_read: int = Field(default=100, ge=0)
    jump_db: Level = 0
    jump_deg: float = Field(default=90, ge=-360, le=360)
    # A contact opens after this time on average, and closes again after a third of it.
    loose_element: Index | None = None
    loose_reads: Reads = 60
    # A second path arrives from another direction, and its length changes by a cycle in this time.
    echo_db: Level | None = None
    echo_reads: Reads = 400
    # The level swings this far either way, with this period.
    hum_db: SpreadDb = 0
    hum_reads: Reads = 32
    # Against an element's own field: a vector modulator's image, and what each neighbour reflects.
    image_db: Level | None = None
    coupling_db: Level | None = None
    # Gain lines: an element and its code; an element, a bit and its level; two elements.
    stuck_trim: tuple[Index, Annotated[int, Field(ge=0, le=255)]] | None = None
    stuck_trim_bit: tuple[Index, Annotated[int, Field(ge=0, le=7)], Literal[0, 1]] | None = None
    crossed_trims: tuple[Index, Index] | None = None

    @property
    def _elements(self) -> list[int]:
        """Those that it names."""
        firsts = [each[0] for each in (self.stuck_trim, self.stuck_trim_bit) if each]
        return [*self.jump_elements, self.loose_element or 0, *firsts, *(self.crossed_trims or ())]


class ArraySettings(Settings):
    """A simulated array. The default is healthy and uncalibrated. Spreads are standard deviations.

    Signal levels refer to the mean element power. The manual's page on the simulator says more of
    each setting.

    Parameters
    ----------
    elements, bits
        The number of elements, and the bits of each shifter.
    amplitude_spread_db, phase_spread_deg
        The spreads of the elements' amplitudes and phases.
    fields_csv
        A table of the elements' fields. It sets the default of `elements`.
    state_errors
        `per_state` for independent errors, or `per_bit` for a sum of one error for each bit.
    state_error_db, state_error_deg
        The spread of those errors over an element's states.
    shifter_csv
        A measured table for every shifter. It sets the default of `bits`, and the random state
        errors then default to none.
    span_deg
        The number of states times one step.
    reversed_bits
        Whether the control lines are in reverse order.
    phase_sign
        1 if a higher state advances the phase, and -1 if it delays the phase.
    max_trim, trim_step_db
        The last gain code, and the mean size of a step.
    chip
        A chip to model, against which the real driver runs. It sets the default of `bits`.
    channels
        Each element's channel on those chips. It sets the default of `elements`.
    transmit
        Whether the chips' transmit channels are used.
    element_power_dbm, element_snr_db
        One element's power at the detector, and that power over the thermal noise.
    leakage_db
        A fixed field that bypasses the shifters.
    drift_db, drift_reads
        The source moves this far in this many readings, then back, and so on.
    step_db, step_read
        The source jumps this far at this reading.
    flutter_db, flutter_reads
        The source wanders with this spread, and forgets in this many readings.
    spike_rate, spike_db
        The share of readings that interference raises, and by how much.
    detector
        The detector and its converter.
    faults
        The faults of single elements.
    trim_law
        Gain steps that are `even` in dB, `linear` in amplitude, or those of an `adar1000`.
    trim_phase_deg
        The phase that the last gain code adds.
    trim_spread, trim_phase_spread
        The shares by which each element's gain curve differs from the rest, in dB and in phase.
    state_count
        The number of states, if it is not 2**bits.
    frequency_hz
        The frequency at which the fields are as drawn.
    delay_ps
        Each element's delay is within ± this.
    dispersion
        The shifters' steps grow as this power of the frequency.
    band_hz, points
        The span of a trace, and its number of points.
    columns, spacing_wavelengths, places
        The grid, which is a line by default, and the place of each element in it.
    pickup_wavelengths
        The x, y and z of a pickup antenna, if the detector is at one.
    chip_elements
        The number of elements that share a chip, and so warm alike.
    chip_deg_per_k, element_deg_per_k, element_db_per_k
        The spreads of the temperature coefficients, of a chip and of one element.
    warmed_k
        How far the array has warmed since it was drawn.
    disturbances
        What real arrays do and the host's model has no term for.
    """

    elements: int = Field(default=16, ge=2, le=16_384)
    bits: int = Field(default=5, ge=1, le=8)

    amplitude_spread_db: SpreadDb = 1
    phase_spread_deg: SpreadDeg | Literal["uniform"] = "uniform"
    fields_csv: Path | None = None

    # Either kind of error has this spread over the states of an element.
    state_errors: Literal["per_state", "per_bit"] = "per_state"
    state_error_db: SpreadDb = 0.2
    state_error_deg: SpreadDeg = 2
    shifter_csv: Path | None = None
    span_deg: float = Field(default=360, ge=90, le=720)  # the number of states times one step
    reversed_bits: bool = False
    phase_sign: Literal[1, -1] = 1
    max_trim: int = Field(default=0, ge=0, le=255)
    trim_step_db: float = Field(default=0.5, ge=0.001, le=10)

    # With a chip, the controller's real driver runs against a model of that chip's registers.
    chip: Literal["adar1000", "pe44820", "shift_register"] | None = None
    channels: tuple[Annotated[int, Field(ge=0, lt=16_384)], ...] | None = None
    transmit: bool = False

    element_power_dbm: Level = -50
    element_snr_db: float = Field(default=25, ge=-100)  # may be infinite
    leakage_db: Level | None = None
    # The source moves by `drift_db` in `drift_reads` reads, back in as many, and so on.
    drift_db: float = Field(default=0, ge=-60, le=60)
    drift_reads: int = Field(default=1000, ge=1, le=1 << 40)
    # It jumps by `step_db` at read `step_read`, and flutters with a memory of `flutter_reads`.
    step_db: float = Field(default=0, ge=-60, le=60)
    step_read: int = Field(default=100, ge=0)
    flutter_db: SpreadDb = 0
    flutter_reads: float = Field(default=20, gt=0, le=1e9)
    spike_rate: float = Field(default=0, ge=0, le=1)
    spike_db: float = Field(default=12, ge=-60, le=60)

    detector: DetectorSettings = DetectorSettings()
    faults: tuple[Fault, ...] = ()

    # `even` steps are equal in dB. `linear` ones are equal in amplitude, over the same range.
    # The last code shifts the phase by `trim_phase_deg`, and the others in proportion to their dB.
    # Each element's dB and phase differ from the rest's by the shares that the spreads give.
    trim_law: Literal["even", "linear", "adar1000"] = "even"
    trim_phase_deg: float = Field(default=0, ge=-360, le=360)
    trim_spread: float = Field(default=0, ge=0, le=0.25)
    trim_phase_spread: float = Field(default=0, ge=0, le=1)

    state_count: int | None = Field(default=None, ge=2, le=256)  # where it is not 2**bits
    # The fields are as drawn at `frequency_hz`. Each element's delay is within ±`delay_ps`. With a
    # `dispersion` of 1 the steps grow in proportion to the frequency, as a switched line's do.
    frequency_hz: float = Field(default=10e9, gt=0, le=1e15)
    delay_ps: float = Field(default=0, ge=0, le=1e6)
    dispersion: float = Field(default=0, ge=-4, le=4)
    # A trace has `points` frequencies over `band_hz`, about that one.
    band_hz: float = Field(default=1e9, gt=0)
    points: int = Field(default=1, ge=1, le=4096)
    # Elements fill a grid row by row, or a line with no `columns`. Element m sits at `places[m]`.
    columns: int | None = Field(default=None, ge=1)
    spacing_wavelengths: float = Field(default=0.5, gt=0, le=1000)
    places: tuple[Annotated[int, Field(ge=0, lt=16_384)], ...] | None = None

    # The detector is at a pickup antenna here: x and y from the array's centre, and z over it.
    pickup_wavelengths: tuple[Place, Place, Place] | None = None
    # The spreads of the temperature coefficients, for `World.warm`. A chip's elements share one.
    chip_elements: int = Field(default=4, ge=1)
    chip_deg_per_k: SpreadDeg = 0.25
    element_deg_per_k: SpreadDeg = 0.075
    element_db_per_k: SpreadDb = 0.0075
    warmed_k: float = Field(default=0, ge=-300, le=300, allow_inf_nan=False)  # since it was drawn

    disturbances: DisturbanceSettings = DisturbanceSettings()

    @property
    def _states(self) -> int:
        return self.state_count or 1 << self.bits

    @model_validator(mode="before")
    @classmethod
    def _add_implied_defaults(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        implied: dict[str, object] = {}
        if isinstance(channels := given.get("channels"), list | tuple):
            implied["elements"] = len(channels)
        if isinstance(path := given.get("fields_csv"), str | Path):
            implied["elements"] = len(read_responses(Path(path), "element"))
        if isinstance(path := given.get("shifter_csv"), str | Path):
            count = len(read_responses(Path(path), "state"))
            implied |= {"bits": (count - 1).bit_length(), "state_error_db": 0, "state_error_deg": 0}
            if count.bit_count() > 1 and "bits" not in given:
                implied["state_count"] = count
        if isinstance(states := given.get("state_count"), int):
            implied["bits"] = (states - 1).bit_length()
        return implied | _CHIP_DEFAULTS.get(str(given.get("chip")), {}) | given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for fault in self.faults:
            check_fault(fault, self)
        if (last := max(self.disturbances._elements)) >= self.elements:
            raise SimulatorError(
                f"The disturbance of element {last} is outside the array",
                f"Give an element from 0 to {self.elements - 1}",
            )
        if (self._states - 1).bit_length() != self.bits:
            raise SimulatorError(
                f"{self._states} states do not suit {self.bits} bits", "Remove bits"
            )
        if self._states < 1 << self.bits and (self.chip or self.reversed_bits):
            raise SimulatorError(
                f"A shifter of {self._states} states has no bits", "Remove chip and reversed_bits"
            )
        if self.places and not len(self.places) == len(set(self.places)) == self.elements:
            raise SimulatorError(
                f"The places do not fit {self.elements} elements",
                "Give each element a place of its own",
            )
        if self.points > 1 and self.band_hz >= 2 * self.frequency_hz:
            raise SimulatorError("The band reaches below 0 Hz", "Lower band_hz")
        if self.channels is not None:
            if self.chip is None:
                raise SimulatorError("There are channels but no chip", "Set chip as well")
            if not len(self.channels) == len(set(self.channels)) == self.elements:
                raise SimulatorError(
                    f"The channels do not fit {self.elements} elements",
                    "Give each element a channel of its own",
                )
        if self.chip == "adar1000":
            if self.bits > 7 or self.max_trim != 127:
                raise SimulatorError(
                    "An ADAR1000 has 7 bits and 127 trim steps", "Leave out bits and max_trim"
                )
        elif self.transmit:
            raise SimulatorError("Only the ADAR1000 has a transmit path", "Remove transmit")
        elif self.chip and self.max_trim:
            raise SimulatorError(f"A {self.chip} has no gain control", "Remove max_trim")
        return self


def check_fault(fault: Fault, array: ArraySettings) -> None:
    elements, bits = array.elements, array.bits
    if fault.kind in ("stuck_bit", "reversed_bits") and array._states < 1 << bits:
        raise SimulatorError(f"A shifter of {array._states} states has no bits", "Remove the fault")
    if fault.element >= elements or (fault.bit or 0) >= bits:
        raise SimulatorError(
            f"The {fault.kind} fault on element {fault.element} is outside the array",
            f"Give an element from 0 to {elements - 1}, and any bit from 0 to {bits - 1}",
        )


@overload
def load_settings(path: str | os.PathLike[str]) -> ArraySettings: ...
@overload
def load_settings(path: str | os.PathLike[str], kind: type[_S]) -> _S: ...
def load_settings(path: str | os.PathLike[str], kind: type[Settings] = ArraySettings) -> Settings:
    """Read the simulator's settings from a TOML file.

    Parameters
    ----------
    path
        The file. Paths in it are relative to it.
    kind
        `ArraySettings`, `LinkFaults` or `ReceiverSettings`.

    Returns
    -------
    Settings
        The checked settings of that kind.

    Examples
    --------
    ::

        settings = load_settings("array.toml")
    """
    path = Path(path)
    return checked(kind, anchored(read_toml(path), path.parent), path)


def checked(kind: type[_S], given: object, where: object) -> _S:
    """Validate `given`, or raise a SimulatorError that starts with `where`."""
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise _explained(error, where) from error


def _explained(error: ValidationError, where: object) -> SimulatorError:
    first = error.errors()[0]
    key = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
    place = f"{where}, {key.removesuffix('.constrained-float')}" if key else str(where)
    ours = first.get("ctx", {}).get("error")
    if isinstance(ours, SimulatorError):
        return SimulatorError(f"{place}: {ours.cause}", ours.remedy)
    if first["type"] == "missing":
        return SimulatorError(f"{place} is missing", "Add that setting")
    return SimulatorError(f"{place} cannot be {first['input']!r}", first["msg"])


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SimulatorError(f"{path} is not TOML: {error}", "Correct that line") from error


def anchored(array: dict[str, Any], folder: Path) -> dict[str, Any]:
    """An array's TOML table, with its paths taken from `folder`."""
    paths = [key for key in ("fields_csv", "shifter_csv") if isinstance(array.get(key), str)]
    return array | {key: folder.absolute() / array[key] for key in paths}
