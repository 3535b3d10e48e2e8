"""Antennas with planted truth. Nothing here uses the code under test."""

import numpy as np

LIGHT_M_PER_S = 299_792_458.0


def reflection(impedance_ohm, reference_ohm=50.0):
    return (impedance_ohm - reference_ohm) / (impedance_ohm + reference_ohm)


def save_touchstone(path, frequency_hz, trace, reference_ohm=50):
    """`trace` is S11 of a .s1p, or both S21 and S12 of a matched .s2p."""
    columns = [trace] if path.suffix == ".s1p" else [0 * trace, trace, trace, 0 * trace]
    table = np.column_stack([frequency_hz, *(part for c in columns for part in (c.real, c.imag))])
    np.savetxt(path, table, "%.12g", header=f"Hz S RI R {reference_ohm}")
    return path


def series_antenna(frequency_hz, radiation_ohm=36.0, loss_ohm=4.0):
    """Γ in free space and under a cap, of a series circuit that resonates at 1.7 GHz."""
    capped = loss_ohm + 150j * (frequency_hz / 1.7e9 - 1.7e9 / frequency_hz)
    return reflection(capped + radiation_ohm), reflection(capped)


def antenna_in_guide(frequency_hz, positions_mm, efficiency, match=0.3, short_loss=0.003):
    """Γ in free space, and at each position in a 150 mm guide, by Ishii, Kaneko and Miyakawa."""
    free = match * np.exp(-2j * np.pi * frequency_hz * 0.8e-9)
    through = efficiency * (1 - match**2) * np.exp(-2j * np.pi * frequency_hz * 0.3e-9)
    # A lossless match followed by an attenuator.
    back = -free.conj() * through / (1 - match**2)
    beta = np.sqrt((2 * np.pi * frequency_hz / LIGHT_M_PER_S) ** 2 - (np.pi / 0.15) ** 2 + 0j)
    readings = []
    for pair in positions_mm:
        tangents = np.tan(np.outer(pair, beta) / 1000)
        admittance = ((1 + 1j * short_loss * tangents) / (short_loss + 1j * tangents)).sum(axis=0)
        load = (1 - admittance) / (1 + admittance)
        readings.append(free + through * load / (1 - back * load))
    return free, np.array(readings)


def short_dipoles(z_m, radius_m, frequency_hz, heights_m, currents):
    """E_z beside Hertzian dipoles on the axis, and their far field as a function of degrees."""
    k = 2 * np.pi * frequency_hz / LIGHT_M_PER_S
    along = z_m[:, None] - heights_m
    r = np.hypot(radius_m, along)
    stored = 1 / (1j * k * r) - 1 / (k * r) ** 2
    radial, polar = 2 * stored * (along / r) ** 2, (1 + stored) * (radius_m / r) ** 2

    def far(theta_deg):
        theta = np.radians(theta_deg)
        return np.sin(theta) * (np.exp(1j * k * np.outer(np.cos(theta), heights_m)) @ currents)

    return ((radial - polar) * np.exp(-1j * k * r) / r) @ currents, far


def friis(frequency_hz, distance_m, gain_dbi, centres_m, *, height_m=8.0, ground=0.0):
    """S21 between antennas whose gains have the mean `gain_dbi`, over a ground that reflects."""
    wavelength_m = LIGHT_M_PER_S / frequency_hz
    direct = distance_m + centres_m
    waves = sum(
        size * np.exp(-2j * np.pi * path / wavelength_m) / path
        for size, path in ((1, direct), (ground, np.hypot(direct, 2 * height_m)))
    )
    return 10 ** (gain_dbi / 10) * wavelength_m / (4 * np.pi) * waves


def factor_db(frequency_hz, gain_dbi):
    """The textbook relation for 50 Ω."""
    return 20 * np.log10(frequency_hz / 1e6) - gain_dbi - 29.774
