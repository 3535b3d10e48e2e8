"""Check the near-field transform and the antenna factor against NEC-2.

Needs `nec2c` (the Debian package of that name) and takes about three minutes:

    python benchmarks/antenna_nec.py
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from _limits import sized
from arraycal.antenna import Sweep, antenna_factor, near_field

LIGHT_M_PER_S = 299_792_458.0
LOAD_OHM = 50.0
FEEDER_OHM = 70
HEIGHT_M = 8.0


def run_nec(cards):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text("\n".join(["CE", *cards, "EN", ""]))
        subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True)
        return Path(folder, "out").read_text()


def tables(output, title):
    """The rows of numbers under each heading that holds `title`, without their words."""
    for section in output.split(title)[1:]:
        rows = []
        for line in section.splitlines()[1:]:
            words = [word for word in line.split() if not word.isalpha()]
            try:
                row = [float(word) for word in words]
            except ValueError:
                row = []
            if row:
                rows.append(row)
            elif rows:
                break
        yield np.array(rows)


def polar(rows, column):
    return rows[:, column] * np.exp(1j * np.radians(rows[:, column + 1]))


def check_near_field():
    """Eight dipoles, tapered and tilted 8° down, scanned half a wavelength off their axis."""
    centres = (np.arange(8) - 3.5) * 0.75
    volts = np.cos(centres / 2.5) * np.exp(-2j * np.pi * centres * np.cos(np.radians(98)))
    output = run_nec(
        [
            *(
                f"GW {tag} 21 0 0 {z - 0.24:.3f} 0 0 {z + 0.24:.3f} 0.001"
                for tag, z in enumerate(centres, 1)
            ),
            "GE 0",
            "FR 0 1 0 0 299.8",
            *(f"EX 0 {tag} 11 0 {v.real:.6f} {v.imag:.6f}" for tag, v in enumerate(volts, 1)),
            "NE 0 1 1 261 0.5 0 -13 0 0 0.1",
            "RP 0 161 1 1000 10 0 1 0",
        ]
    )
    scan = next(tables(output, "NEAR ELECTRIC FIELDS"))
    far = next(tables(output, "RADIATION PATTERNS"))
    result = near_field(scan[:, 2], polar(scan, 7), LIGHT_M_PER_S, 0.5)
    expected = polar(far, 7)
    error = np.abs(np.interp(far[:, 0], result.theta_deg, result.field) - expected)
    percent = 100 * error / np.abs(expected).max()
    print(
        f"Near field, 10° to 170°: {np.sqrt(np.mean(percent**2)):.3f} % rms and "
        f"{percent.max():.3f} % at worst, of the peak"
    )
    return percent.max() <= 0.5


def log_periodic(first_tag, tip_m, direction, end_siemens):
    """Geometry and feeder cards of a horizontal antenna for 80 to 600 MHz, fed at its first tag."""
    lengths = 1.9 * 0.88 ** np.arange(19)[::-1]
    places = tip_m + direction * 2 * 0.08 * (lengths - lengths[0]) / (1 - 0.88)
    wires = [
        f"GW {tag} 11 {x:.4f} {-size / 2:.4f} {HEIGHT_M} {x:.4f} {size / 2:.4f} {HEIGHT_M} "
        f"{size / 300:.5f}"
        for tag, (x, size) in enumerate(zip(places, lengths, strict=True), first_tag)
    ]
    feeder = [f"TL {tag} 6 {tag + 1} 6 -{FEEDER_OHM} 0" for tag in range(first_tag, first_tag + 18)]
    feeder[-1] += f" 0 0 {end_siemens:.4f} 0"
    return wires, feeder


def port_currents(output):
    return np.array([rows[:, 4] + 1j * rows[:, 5] for rows in tables(output, "INPUT PARAMETERS")])


def frequency_card(frequency_hz):
    step_hz = frequency_hz[1] - frequency_hz[0]
    return f"FR 0 {len(frequency_hz)} 0 0 {frequency_hz[0] / 1e6:g} {step_hz / 1e6:g}"


def transmission(frequency_hz, distance_m, ground, end_siemens):
    (left, left_feeder), (right, right_feeder) = (
        log_periodic(1, 0, -1, end_siemens),
        log_periodic(101, distance_m, 1, end_siemens),
    )
    output = run_nec(
        [
            *left,
            *right,
            *(["GE 1", "GN 1"] if ground else ["GE 0"]),
            *left_feeder,
            *right_feeder,
            frequency_card(frequency_hz),
            "EX 0 1 6 0 1 0",
            # A source of almost nothing shorts the second port and reports its current.
            "EX 0 101 6 0 1e-9 0",
            "XQ",
        ]
    )
    admittance = LOAD_OHM * port_currents(output)[:, [[0, 1], [1, 0]]]
    return Sweep.from_arrays(
        frequency_hz, (np.eye(2) - admittance) @ np.linalg.inv(np.eye(2) + admittance)
    )


def true_factor_db(frequency_hz, end_siemens):
    """From one antenna's far-field gain and its mismatch."""
    wires, feeder = log_periodic(1, 0, -1, end_siemens)
    cards = [frequency_card(frequency_hz), "EX 0 1 6 0 1 0", "RP 0 1 1 1000 90 0 0 0"]
    output = run_nec([*wires, "GE 0", *feeder, *cards])
    admittance = LOAD_OHM * port_currents(output)[:, 0]
    gain_db = np.array([rows[0, 4] for rows in tables(output, "RADIATION PATTERNS")])
    gain_db += 10 * np.log10(1 - np.abs((1 - admittance) / (1 + admittance)) ** 2)
    return 20 * np.log10(9.73 * frequency_hz / LIGHT_M_PER_S) - gain_db


def factor_errors(label, frequency_hz, *, ground, distances_m=(4, 10), end_siemens=1 / FEEDER_OHM):
    """The error from 100 MHz up, in dB and in standard uncertainties where nothing is flagged."""
    sweeps = [transmission(frequency_hz, z, ground, end_siemens) for z in distances_m]
    truth, judged = true_factor_db(frequency_hz, end_siemens), frequency_hz >= 100e6
    result = antenna_factor(sweeps, distances_m)
    error = np.abs(result.factor_db_per_m[0] - truth)[judged]
    flagged = np.any(list(result.flags.values()), axis=0)[judged]
    sigmas = (error / result.sigma_db[0, judged])[~flagged].max(initial=0)
    if ground:
        name = "without gating"
        baseline = antenna_factor(sweeps, distances_m, gate=False).factor_db_per_m[0]
    else:
        name = f"from {distances_m[0]} m alone, tip to tip"
        s21_m = np.abs(sweeps[0].s[:, 1, 0]) * distances_m[0]
        baseline = 10 * np.log10(376.73 * frequency_hz / LIGHT_M_PER_S / LOAD_OHM / s21_m)
    print(
        f"Antenna factor, {label}: {np.sqrt(np.nanmean(error**2)):.2f} dB rms and "
        f"{np.nanmax(error):.2f} dB at worst; {name}, "
        f"{np.nanmax(np.abs(baseline - truth)[judged]):.2f} dB\n"
        f"  {flagged.sum()} of {len(flagged)} frequencies flagged, the rest within {sigmas:.1f} σ; "
        f"height found: {f'{result.height_m:.2f} m' if result.height_m else 'none'}"
    )
    return error.max(), sigmas


def main():
    if not shutil.which("nec2c"):
        sys.exit("nec2c is not installed. On Debian: apt install nec2c")
    coarse = np.linspace(100e6, sized(600e6, tiny=200e6), sized(51, tiny=11))
    fine = np.linspace(80e6, sized(600e6, tiny=200e6), sized(131, tiny=31))
    passed = [
        check_near_field(),
        factor_errors("free space, far", coarse, ground=False, distances_m=(10, 20))[0] <= 0.1,
        # At 4 m the line itself bends. This is what Kurokawa and Hirose's own solver reached.
        factor_errors("free space", coarse, ground=False)[0] <= 0.2,
        factor_errors("8 m over metal", fine, ground=True)[0] <= 0.7,
        # An open feeder rings for longer than the echo's delay. The result must own up to that.
        factor_errors("the same, ringing", fine, ground=True, end_siemens=0)[1] <= 4,
    ]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
