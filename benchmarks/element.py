"""Check the Floquet solution of a meshed ground: convergence, limits, a full-wave peer and speed.

Run `python benchmarks/element.py`. It exits 1 if a check fails.
"""

import math
import sys
import time

import numpy as np
from scipy.optimize import brentq
from scipy.special import jn_zeros, jnp_zeros, jv, jvp

from _limits import sized
from arraycal.antenna import mesh_patch
from arraycal.antenna._element.mesh import Mesh, polarisabilities

PITCH_MM = 1.596  # 1,917 cells in the published patch's effective area
PUBLISHED = {"radius_mm": 35, "height_mm": 1, "permittivity": 1.07, "pitch_mm": PITCH_MM}


def full_wave_permittivity(mesh, height_mm, permittivity, frequency_hz, modes):
    """(β/k₀)² of the wave between a plate and the mesh, from Maxwell's equations.

    The field in a hole is a sum of `modes` TE and TM waveguide modes of each harmonic. Nothing is
    taken as static, and no polarisability is used. The error falls as 1/modes.
    """
    r = mesh.hole_radius_mm
    k0 = 2 * math.pi * frequency_hz / 299_792_458e3 * r
    k1, height = k0 * math.sqrt(permittivity), height_mm / r
    scale = 2 * math.pi * r / mesh.cell_mm2
    gy, gx = (scale * part for part in mesh.centres(4 * math.pi * modes / scale))
    higher = np.hypot(gx, gy) > 0

    def spectra(kx, ky):
        k, angle = np.hypot(kx, ky), np.arctan2(ky, kx)
        along, across = [], []
        for m in range(8):
            even, odd = jv(m, k) * np.cos(m * angle), jvp(m, k) * np.sin(m * angle)
            along += [even * k / (k**2 - zero**2) for zero in jn_zeros(m, modes)]
            across += [0 * k] * modes
            if m:
                along += [-m * even / k] * modes
                across += [odd / (1 - (k / zero) ** 2) for zero in jnp_zeros(m, modes)]
        return np.array(along), np.array(across)

    def admittances(k):
        inside, outside = np.sqrt(k**2 - k1**2), np.sqrt(k**2 - k0**2)
        closed = 1 / np.tanh(inside * height)
        return -(k1**2) * closed / inside - k0**2 / outside, inside * closed + outside

    def guided(guess):
        kx, ky = gx[higher] + guess, gy[higher]
        (along, across), (tm, te) = spectra(kx, ky), admittances(np.hypot(kx, ky))
        inverse = np.linalg.inv((along * tm) @ along.T + (across * te) @ across.T)

        def mismatch(beta):
            drive = spectra(beta, 0.0)[0]
            return 1 / admittances(beta)[0] + drive @ inverse @ drive

        return brentq(mismatch, k1 * (1 + 1e-9), 1.5 * k1, xtol=1e-14)

    return (guided(guided(k1)) / k0) ** 2


def extrapolated_permittivity(patch, mesh, height_mm, permittivity, modes):
    coarse, fine = (
        full_wave_permittivity(mesh, height_mm, permittivity, patch.resonance_hz["floquet"], count)
        for count in (modes, 2 * modes)
    )
    return 2 * fine - coarse


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def main():
    passed = []
    print("Convergence: degree, orders, magnetic and electric polarisability over a lone hole's")
    mesh = Mesh(0.59, PITCH_MM, "triangular")
    lone = np.array([4 / 3, 2 / 3]) * mesh.hole_radius_mm**3
    steps = [(1, 5), (3, 10), (7, 20), (13, 40), (25, 120)]
    found = [polarisabilities(mesh, 1, 1.07, degree=d, orders=o) / lone for d, o in steps]
    for step, pair in zip(steps, found, strict=True):
        print(f"  {step[0]:2} {step[1]:3}  {pair[0]:.6f} {pair[1]:.6f}")
    passed.append(np.allclose(found[-2], found[-1], rtol=1e-5))

    print("Spacing: pitch in radii, magnetic polarisability over 4r³/3, far from the patch")
    for pitch in (2.5, 5, 10, 20, 50):
        ratio = polarisabilities(Mesh(1, pitch, "triangular"), 1_000, 1)[0] * 3 / 4
        print(f"  {pitch:4}  {ratio:.5f}")
    passed.append(abs(ratio - 1) < 1e-4)

    print("Equivalent permittivity: full wave, Floquet, closed form, magnetic only; CPU seconds")
    for lattice, hole, height, permittivity in [
        ("triangular", 0.59, 1, 1.07),
        ("triangular", 0.3, 1, 1.07),
        ("square", 0.7, 0.5, 1.07),
        ("triangular", 0.59, 1, 3.38),
    ]:
        given = PUBLISHED | {"height_mm": height, "permittivity": permittivity, "lattice": lattice}
        patch, ours_s = timed(lambda: mesh_patch(**given, hole_radius_mm=hole))  # noqa: B023
        case = (patch, Mesh(hole, PITCH_MM, lattice), height, permittivity)
        peer, peer_s = timed(lambda: extrapolated_permittivity(*case, modes=sized(8, tiny=2)))  # noqa: B023
        hz = patch.resonance_hz
        models = ("floquet", "closed_form", "floquet_magnetic_only")
        ours = [permittivity * (hz["solid"] / hz[model]) ** 2 for model in models]
        print(
            f"  {lattice} r={hole} h={height} ε={permittivity}: {peer:.4f}",
            *(f"{each:.4f}" for each in ours),
            f"; whole analysis {ours_s:.2f}, full wave {peer_s:.2f}",
        )
        passed += [abs((ours[0] - permittivity) / (peer - permittivity) - 1) < 0.05, ours_s < 1]
    _, one_s = timed(lambda: polarisabilities(mesh, 1, 1.07))
    print(f"One Floquet solution: {one_s * 1e3:.0f} ms")

    def published(hole):
        return mesh_patch(**PUBLISHED, hole_radius_mm=hole)

    print("The published patch (permittivity 1.14, front-to-back about 20 dB, 9.55 dBi)")
    for wanted in (1.135, 1.14, 1.145):
        hole = brentq(lambda r, to: published(r).equivalent_permittivity - to, 0.4, 0.7, (wanted,))
        patch = published(hole)
        print(
            f"  {wanted}: hole radius {hole:.3f} mm, {patch.resonance_hz['floquet'] / 1e9:.3f} GHz,"
            f" {patch.front_to_back_db:.1f} dB, {patch.directivity_dbi:.2f} dBi,",
            {name: round(q) for name, q in patch.quality_factor.items()},
        )
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
