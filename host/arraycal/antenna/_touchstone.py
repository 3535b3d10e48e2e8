"""Sweeps from Touchstone files, and as Touchstone text."""

from os import PathLike
from pathlib import Path

from arraycal._tables.touchstone import read_network
from arraycal._values.boundary import public
from arraycal.antenna._sweep import Sweep


@public
def read_touchstone(path: str | PathLike[str]) -> Sweep:
    """Read a Touchstone file. This needs the `antenna` extra.

    Parameters
    ----------
    path
        A file of version 1 or 2, with decimal points or commas, of up to 32 MiB.

    Returns
    -------
    Sweep
        Z and Y parameters become S. References that are complex, or that differ between ports or
        frequencies, are renormalised to 50 Ω.

    Examples
    --------
    ::

        free = read_touchstone("free.s1p")
    """
    frequency_hz, s, reference_ohm = read_network(Path(path))
    return Sweep.from_arrays(frequency_hz, s, reference_ohm=reference_ohm, name=str(Path(path)))


def touchstone_text(sweep: Sweep, comment: str) -> str:
    """A one-port or a two-port as Touchstone version 1."""
    values = sweep.s.transpose(0, 2, 1).reshape(len(sweep.s), -1)
    rows = (
        f"{frequency:.12g} " + " ".join(f"{v.real:.9g} {v.imag:.9g}" for v in row)
        for frequency, row in zip(sweep.frequency_hz, values.tolist(), strict=True)
    )
    return "\n".join([f"! {comment}", f"# Hz S RI R {sweep.reference_ohm:g}", *rows, ""])
