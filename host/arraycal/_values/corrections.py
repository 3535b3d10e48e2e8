"""Corrections: what to set in each element to form one beam, and what is predicted of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from arraycal._values.notebook import columns_of, data_frame, one_line
from arraycal._values.types import Label, Status
from arraycal._values.views import VIEWS
from arraycal._values.words import counted

if TYPE_CHECKING:
    from pandas import DataFrame

# What sets a tapered beam's sidelobes: the taper itself, or the largest reason for missing it.
Limit = Literal["taper", "faults", "range", "steps", "calibration"]

# What a table of beams says of each.
BEAM_FIGURES = (
    *("gain_db", "gain_sigma_db", "trim_loss_db", "pointing_deg", "pointing_sigma_deg"),
    *("sidelobe_db", "sidelobe_sigma_db"),
)


@dataclass(frozen=True)
class Setting:
    """What to give one element. `state` is None where nothing is known.

    `trim` is the gain code, from 0 at full gain. It is None where the hardware has no gain control,
    and where there is no state, unless a taper turns that element right down.
    """

    element: Label
    status: Status
    state: int | None
    trim: int | None


@dataclass(frozen=True)
class Recovery:
    """What came of re-optimising a taper around the faulty `elements`.

    The sidelobes would otherwise be at `sidelobe_before_db`, with `cost_db` more signal.
    """

    elements: tuple[Label, ...]
    sidelobe_before_db: float
    cost_db: float


@dataclass(frozen=True)
class Corrections:
    """The setting of each element, in the array's order, and the beam that is predicted of them.

    `gain_db` is toward the aim, relative to perfect co-phasing of the live ones with a state.
    `trim_loss_db` is what the trims take off it. `pointing_deg` (the beam's angle from its aim)
    and `sidelobe_db` need positions; the latter is the level to expect, given the calibration's
    errors. Each `sigma` is one standard deviation, and None if the trims were never measured.
    `steer_deg` is theta and phi. `identity` is that of the board that was measured, where known.
    A `taper` would have `design_sidelobe_db` on a perfect array, and `sidelobe_limit` says what
    sets the sidelobes on this one. `temperature_c` is set where they were made for one.
    """

    elements: tuple[Setting, ...]
    bits: int
    phase_sign: int
    trim_step_db: float | None
    steer_deg: tuple[float, float] | None
    probe_wavelengths: tuple[float, ...] | None
    gain_db: float | None
    trim_loss_db: float | None
    pointing_deg: float | None
    sidelobe_db: float | None
    measured_at: str | None
    warnings: tuple[str, ...]
    identity: str | None = None
    gain_sigma_db: float | None = None
    pointing_sigma_deg: float | None = None
    sidelobe_sigma_db: float | None = None
    taper: str | None = None
    design_sidelobe_db: float | None = None
    sidelobe_limit: Limit | None = None
    recovery: Recovery | None = None
    temperature_c: float | None = None

    @property
    def has_trims(self) -> bool:
        return any(each.trim is not None for each in self.elements)

    def to_dataframe(self) -> "DataFrame":
        """Each element's status, state and any trim, by label. It needs the `pandas` extra."""
        return data_frame(columns_of(self.elements, setting_columns(self)), ["element"])

    def __repr__(self) -> str:
        return one_line(
            self,
            counted(len(self.elements), "element"),
            self.steer_deg and "theta {:g}, phi {:g} degrees".format(*self.steer_deg),
            self.temperature_c is not None and f"{self.temperature_c:g} °C",
            self.taper,
            self.gain_db is not None and f"gain {self.gain_db:z.2f} dB",
            self.sidelobe_db is not None and f"sidelobe {self.sidelobe_db:z.1f} dB",
            self.warnings and counted(len(self.warnings), "warning"),
        )

    def _repr_html_(self) -> str:
        return VIEWS.html(self)


class BeamTable(tuple[Corrections, ...]):
    """What `beam_table` gives: a tuple with the `Corrections` for each direction, in order."""

    __slots__ = ()

    def to_dataframe(self) -> "DataFrame":
        """The rows of beams.csv, indexed by `beam`. It needs the `pandas` extra.

        Each has its direction and predicted figures, then the states (s0, s1, …) and any trims.
        """
        theta_deg, phi_deg = zip(*(beam.steer_deg or (0.0, 0.0) for beam in self), strict=True)
        columns = {"beam": range(len(self)), "theta_deg": theta_deg, "phi_deg": phi_deg}
        if self[0].temperature_c is not None:
            columns |= columns_of(self, ["temperature_c"])
        settings = {
            title: [getattr(beam.elements[place], name) for beam in self]
            for title, place, name in beam_columns(self[0])
        }
        return data_frame(columns | columns_of(self, BEAM_FIGURES) | settings, ["beam"], settings)

    def __repr__(self) -> str:
        size = self and counted(len(self[0].elements), "element")
        return one_line(self, counted(len(self), "beam"), size, self and self[0].taper)

    def _repr_html_(self) -> str:
        return VIEWS.html(self)


def setting_columns(corrections: Corrections) -> list[str]:
    """The attributes of `Setting` that a table of them lists."""
    return ["element", "status", "state", *(["trim"] if corrections.has_trims else [])]


def beam_columns(beam: Corrections) -> list[tuple[str, int, str]]:
    """For a table with a row a beam: each title, the element's place, and "state" or "trim"."""
    return [
        (f"{name[0]}{'' if isinstance(e.element, int) else ' '}{e.element}", place, name)
        for name in setting_columns(beam)[2:]
        for place, e in enumerate(beam.elements)
    ]
