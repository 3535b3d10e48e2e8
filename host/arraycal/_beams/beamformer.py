"""One result made ready to form beams in any direction."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from arraycal._beams import predict
from arraycal._beams.beam import Beam
from arraycal._beams.codebook import Codebook
from arraycal._beams.pattern import pattern_in
from arraycal._beams.recover import Mask, design_level, mask_of
from arraycal._beams.shaping import Shaped, Shaper
from arraycal._beams.sky import Sky, whole_sky
from arraycal._beams.states import (
    best_states,
    checked_sign,
    gain_db,
    in_states,
    result_fields,
    result_leak,
)
from arraycal._beams.tapers import Taper
from arraycal._beams.trims import find_attenuators
from arraycal._values.corrections import Corrections, Limit, Recovery, Setting
from arraycal._values.errors import InputError
from arraycal._values.geometry import checked_positions, direction, probe_path
from arraycal._values.identity import identity_of
from arraycal._values.result import Result
from arraycal._values.types import Complexes, Floats, Ints
from arraycal._values.words import name_elements

_LIMITS: dict[Limit, str] = {
    "faults": "Faulty elements raise the sidelobes above the taper's design.",
    "range": "The sidelobes are above the taper's design, because the trims' range is too short to "
    "attenuate some elements enough. Ask for a milder taper, or measure more codes with "
    "--max-trim.",
    "steps": "The steps of the shifters and trims raise the sidelobes above the taper's design.",
    "calibration": "The calibration's errors raise the sidelobes above the taper's design. "
    "Take more readings, or raise the source's power.",
}
_EVEN_STEPS = (
    "The trims were not measured, so they are taken to be even and to leave the phase alone. Real "
    "ones can raise the sidelobes by 10 dB. Measure them with `calibrate --taper` or `plan "
    "--max-trim`."
)
_HAS_PHASES = (
    "The taper has phases, so no pointing or sidelobes are predicted. gain_db is relative to the "
    "wanted beam: 0 dB means that every element has exactly its wanted phase."
)
_NO_STATE_ERROR = (
    "The readings do not show the shifters' own errors, so the true sidelobes may be higher than "
    "predicted. Take more readings."
)


@dataclass(frozen=True, eq=False)
class _Formed:
    """`fields` are as they arrive in the direction of the aim."""

    states: Ints
    trims: Ints | None
    fields: Complexes
    gain_db: float | None
    trim_loss_db: float | None


class Beamformer:
    """The arguments are those of `correct`."""

    def __init__(
        self,
        result: Result,
        positions: ArrayLike | None,
        probe_wavelengths: ArrayLike | None,
        phase_sign: int | None,
        max_trim: int | None,
        trim_step_db: float | None,
        taper: Taper | None,
    ) -> None:
        self._result, self._taper = result, taper
        self._sign = result.phase_sign if phase_sign is None else checked_sign(phase_sign)
        self._attenuators = find_attenuators(result, max_trim, trim_step_db)
        elements, fields = result.elements, self._signed(result_fields(result))
        self._known = np.asarray(fields.any(axis=1))
        self._sound = self._known & [e.status not in ("weak", "unresolved") for e in elements]
        self._places = None if positions is None else checked_positions(positions, len(fields))
        self._probe = None
        if probe_wavelengths is not None:
            fields = fields / probe_path(self._positions(), probe_wavelengths)[:, None]
            self._probe = tuple(np.asarray(probe_wavelengths).tolist())
        elif self._places is not None:
            # A distant source on boresight is nearer to some elements of an array that is not flat.
            fields = fields * np.exp(-2j * np.pi * self._places[:, 2:])
        self._fields = fields
        self._errors = predict.Errors(result)
        self._sky: Sky | None = None

        design = 10 ** (np.array([e.expected_db or 0 for e in elements]) / 20)
        self._amplitudes: Floats = taper.amplitudes if taper else design
        self._shaper = self._allowed = None
        self._phasors = taper.phasors if taper else None
        is_phase_only = self._phasors is not None and not np.ptp(self._amplitudes)
        if taper and not (self._attenuators or is_phase_only):
            raise InputError(
                "A taper needs gain control, and this result describes none",
                "Measure the trims with `calibrate --taper` or `plan --max-trim`, or describe even "
                "steps with [--max-trim] and [--trim-step-db]",
            )
        is_plain = self._phasors is None
        if (
            taper
            and is_plain
            and np.ptp(taper.amplitudes)
            and (sky := self._sky_for(direction(0, 0)))
        ):
            self._allowed = design_level(sky, taper.amplitudes)
        if (trims := self._attenuators) and (taper or trims.is_measured) and self._known.any():
            codebook = Codebook(fields * trims.undone[:, None], self._signed(trims.gains))
            stuck = self._known & [bool(e.stuck_bits) for e in elements]
            sigma = self._errors.at(None)[:, self._known]
            error = np.linalg.norm(sigma * self._amplitudes[self._known]) / self._amplitudes.sum()
            margin = float(error / self._allowed) if self._allowed else 0
            self._shaper = Shaper(codebook, self._amplitudes, self._sound, stuck, margin)

    def beam(self, steer_deg: tuple[float, float] | None) -> Beam:
        """The taper, or the design's own amplitudes, toward a direction."""
        positions = self._positions() if steer_deg else self._places
        beam = Beam.steered(self._amplitudes, positions, steer_deg)
        if self._phasors is None:
            return beam
        return replace(beam, phasors=beam.phasors * self._phasors)

    def realise(self, wanted: Beam) -> Corrections:
        """The states and trims that come nearest to one of its beams, and what they should give."""
        taper, steer_deg, aim, steering = (
            self._taper,
            wanted.steer_deg,
            wanted.aim,
            wanted.phasors.conj(),
        )
        is_steered = bool(steer_deg or self._probe) or self._phasors is not None
        sky, mask, shaped = self._sky_for(aim), None, None
        if sky and self._allowed:
            mask = mask_of(sky, steering, self._amplitudes, self._allowed)
        if self._shaper:
            shaped = self._shaper.shape(steering, mask)
            beam = self._shaped(shaped, self._shaper.codebook)
        else:
            beam = self._co_phased(steering, is_steered)
        made = self._predicted(self._settings(beam, steer_deg, is_steered), beam, steering, aim)
        if taper and shaped and mask and made.sidelobe_db is not None:
            made = self._explained(made, shaped, mask, aim)
        is_assumed = taper and self._attenuators and not self._attenuators.is_measured
        if is_assumed or all(element.sigma_deg is None for element in self._result.elements):
            made = replace(
                made, gain_sigma_db=None, pointing_sigma_deg=None, sidelobe_sigma_db=None
            )
        if is_assumed:
            return replace(made, warnings=(*made.warnings, _EVEN_STEPS))
        if mask and self._result.state_sigma_deg is None:
            return replace(made, warnings=(*made.warnings, _NO_STATE_ERROR))
        return made

    def _co_phased(self, steering: Complexes, is_steered: bool) -> _Formed:
        """The states of most gain, and any even steps that level them."""
        fields = self._fields * steering[:, None]
        # A direct path was measured toward the source alone.
        leak = 0j if is_steered else complex(self._signed(np.array(result_leak(self._result))))
        states = best_states(fields) if is_steered else self._toward_source()
        beam, gain = in_states(fields, states), gain_db(fields, states, leak)
        if not (self._attenuators and self._known.any()):
            return _Formed(states, None, beam, gain, None)
        full = beam * self._attenuators.undone
        trims = self._attenuators.level(np.abs(full) / self._amplitudes, self._sound)
        beam = full * in_states(self._attenuators.gains, trims)
        loss_db = 20 * math.log10(np.abs(full).sum() / np.abs(beam).sum())
        return _Formed(states, trims, beam, gain, loss_db)

    def _shaped(self, shaped: Shaped, codebook: Codebook) -> _Formed:
        in_phase = codebook.size @ np.abs(in_states(codebook.gains, shaped.trims))
        # What a silent or unknown element adds can only raise a taper's sidelobes.
        idle = np.abs(codebook.gains).argmin(axis=1) if self._allowed else 0
        return _Formed(
            np.where(self._known, shaped.states, self._toward_source()),
            np.where(self._known, shaped.trims, idle),
            shaped.beam,
            20 * math.log10(max(abs(shaped.beam.sum()) / in_phase, 1e-9)),
            20 * math.log10(codebook.size.sum() / in_phase),
        )

    def _settings(
        self, beam: _Formed, steer_deg: tuple[float, float] | None, is_steered: bool
    ) -> Corrections:
        result, sign = self._result, self._sign
        has_state = self._known
        if not is_steered:
            has_state = np.array([e.correction_state is not None for e in result.elements])
        warnings = list(self._taper.warnings if self._taper else ())
        if is_steered and result.bits == 1 and not result.sign_is_measured:
            warnings.append(
                "The powers of one-bit elements fit their mirror image too, which steers to the "
                f"opposite side. If the beam goes there, give --phase-sign {-sign}."
            )
        elif is_steered and not (result.sign_is_measured and sign == result.phase_sign):
            warnings.append(
                f"These states hold only if a higher state {'advances' if sign > 0 else 'delays'} "
                f"the phase, which power cannot show. If not, give --phase-sign {-sign}."
            )
        if not has_state.all():
            lacking = [result.elements[i].element for i in np.flatnonzero(~has_state)]
            warnings.append(f"There is no correction for {name_elements(lacking)}.")
        states = np.where(has_state, beam.states, -1).tolist()
        trims = [-1] * len(states)
        if beam.trims is not None:
            trims = np.where(has_state | bool(self._allowed), beam.trims, -1).tolist()
        step_db = self._attenuators.step_db if self._attenuators else None
        return Corrections(
            elements=tuple(
                Setting(e.element, e.status, None if s < 0 else s, None if t < 0 else t)
                for e, s, t in zip(result.elements, states, trims, strict=True)
            ),
            bits=result.bits,
            phase_sign=sign,
            trim_step_db=None if beam.trims is None else step_db,
            steer_deg=steer_deg,
            probe_wavelengths=self._probe,
            gain_db=beam.gain_db,
            trim_loss_db=beam.trim_loss_db,
            pointing_deg=None,
            sidelobe_db=None,
            measured_at=result.measured_at,
            warnings=tuple(warnings),
            identity=identity_of(result.controller),
            taper=self._taper.name if self._taper else None,
        )

    def _predicted(
        self, made: Corrections, beam: _Formed, steering: Complexes, aim: Floats
    ) -> Corrections:
        if not beam.fields.sum():
            return made
        sigma = self._errors.at(beam.trims)
        made = replace(made, gain_sigma_db=predict.gain_sigma_db(beam.fields, sigma))
        if self._phasors is not None:
            return replace(made, warnings=(*made.warnings, _HAS_PHASES))
        if self._sky is None:
            return made
        pattern = pattern_in(self._sky, beam.fields / steering, aim)
        error = math.hypot(np.linalg.norm(np.abs(beam.fields) * sigma), self._stray())
        of_states = math.sqrt(2) * self._errors.of_states * float(np.linalg.norm(beam.fields))
        sidelobe_db, sigma_db = predict.expected_sidelobe_db(
            self._sky, beam.fields / steering, pattern, error, of_states, self._amplitudes
        ) or (None, None)
        return replace(
            made,
            pointing_deg=pattern.pointing_deg,
            pointing_sigma_deg=predict.pointing_sigma_deg(
                beam.fields, sigma, self._positions(), aim
            ),
            sidelobe_db=sidelobe_db,
            sidelobe_sigma_db=sigma_db,
        )

    def _explained(self, made: Corrections, shaped: Shaped, mask: Mask, aim: Floats) -> Corrections:
        """With what sets the sidelobes, and what re-optimising has won."""
        assert self._shaper
        assert made.sidelobe_db is not None
        # Beside a grating lobe, which is as high as the beam, errors make no difference.
        fitted = mask.sky.amplitude(shaped.beam / mask.steering)[mask.weight > 0].max()
        errors_db = made.sidelobe_db - 20 * math.log10(fitted / abs(shaped.beam.sum()))
        limit = self._shaper.limit(shaped, mask, errors_db) if not mask.has_grating else "taper"
        warnings = (*made.warnings, *([_LIMITS[limit]] if limit in _LIMITS else []))
        made = replace(
            made, design_sidelobe_db=mask.design_db, sidelobe_limit=limit, warnings=warnings
        )
        if shaped.plain is None:
            return made
        plain = self._shaped(shaped.plain, self._shaper.codebook)
        before_db = self._predicted(made, plain, mask.steering, aim).sidelobe_db
        faulty = tuple(made.elements[i].element for i in np.flatnonzero(self._shaper.faulty))
        cost_db = 20 * math.log10(abs(plain.fields.sum()) / abs(shaped.beam.sum()))
        return replace(made, recovery=Recovery(faulty, before_db or 0, cost_db))

    def _stray(self) -> float:
        """The rms field of the live elements that a taper can only turn down."""
        if not (self._shaper and self._allowed):
            return 0
        is_live = [element.status != "dead" for element in self._result.elements]
        least = np.abs(self._shaper.codebook.gains).min(axis=1)
        return float(np.linalg.norm(least[~self._known & is_live]))

    def _toward_source(self) -> Ints:
        return np.array([element.correction_state or 0 for element in self._result.elements])

    def _signed(self, fields: Complexes) -> Complexes:
        return fields if self._sign == self._result.phase_sign else fields.conj()

    def _sky_for(self, aim: Floats) -> Sky | None:
        if self._places is not None:
            self._sky = whole_sky(self._places, aim, self._sky)
        return self._sky

    def _positions(self) -> Floats:
        if self._places is None:
            raise InputError(
                "Steering, and removing a probe's path, need the elements' positions",
                "Give [--grid with --spacing-wavelengths, or --positions]",
            )
        return self._places
