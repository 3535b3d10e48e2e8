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
    """The setting of each element, and the beam that these settings are predicted to give.

    Parameters
    ----------
    elements
        Each element's status, state and any trim, in the array's order.
    bits
        The bits of each shifter.
    phase_sign
        1 if a higher state advances the phase, and -1 if it delays the phase.
    trim_step_db
        The size of a gain step, if there are trims.
    steer_deg
        Theta and phi of the beam, if it was steered.
    probe_wavelengths
        The x, y and z of the probe whose path was removed, if any.
    gain_db
        The gain toward the aim, relative to perfect co-phasing of the live elements that have a
        state.
    trim_loss_db
        What the trims take off that gain.
    pointing_deg
        The beam's angle from its aim. This needs positions.
    sidelobe_db
        The sidelobe level to expect, given the calibration's errors. This needs positions.
    measured_at
        When the array was measured, in ISO 8601.
    warnings
        What was noticed that may matter.
    identity
        The identity of the board that was measured, where known.
    gain_sigma_db, pointing_sigma_deg, sidelobe_sigma_db
        One standard deviation of each prediction. None if the trims were never measured.
    taper
        The name of the taper, if any.
    design_sidelobe_db
        The taper's sidelobe level on a perfect array.
    sidelobe_limit
        What sets the sidelobes on this array: `taper`, `faults`, `range`, `steps` or `calibration`.
    recovery
        What came of optimising the taper again around faulty elements.
    temperature_c
        The temperature that the corrections were made for, if any.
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
        """Give the settings as a table. This needs the `pandas` extra.

        Returns
        -------
        DataFrame
            Each element's status, state and any trim, indexed by its label.
        """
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
    """What `beam_table` gives: a tuple with the `Corrections` for each direction, in order.

    Parameters
    ----------
    iterable
        The `Corrections` of each beam.
    """

    __slots__ = ()

    def to_dataframe(self) -> "DataFrame":
        """Give the rows of beams.csv. This needs the `pandas` extra.

        Returns
        -------
        DataFrame
            Indexed by `beam`. Each row has the direction and the predicted figures, then the states
            (s0, s1, …) and any trims.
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
