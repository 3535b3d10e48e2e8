"""What the board's Linux drivers make of a value that is written, and how they print it.

It follows adar1000.c and adf4159.c of Analog Devices' Linux, and the AD9361's known roundings.
"""

from arraycal_hil._phaser.description import BEAM0, BEAM1, PLL, RADIO
from arraycal_hil._phaser.iiod import Key

STEP_DEG = 360 / 128
_GAINS_DB = {"INPUT": (-3, 71), "OUTPUT": (-89.75, 0)}  # the Pluto's
_PLL_REFERENCE_HZ, _PLL_MODULUS = 100_000_000, 1 << 25


def accepted(key: Key, text: str) -> str:
    """The value that an attribute takes. Raises ValueError where a driver would refuse it."""
    device, place, name = key
    if name in ("ramp_mode", "gain_control_mode"):
        return text
    if place == "DEBUG":
        return {"0": "N", "1": "Y"}.get(text, text) if name.endswith("-enable") else text
    number = float(text.removesuffix("dB"))
    if not abs(number) < 1e12:
        raise ValueError(text)
    if device in (BEAM0, BEAM1) and name == "phase":
        return f"{round(number / STEP_DEG) % 128 * STEP_DEG:.6f}"
    if device in (BEAM0, BEAM1) and name == "hardwaregain":
        return str(int(number) & 0x7F)  # so a gain written back as it was printed is 0
    if device == PLL and name in ("frequency", "frequency_deviation_step"):
        word = int(text) * _PLL_MODULUS // _PLL_REFERENCE_HZ
        return str(word * _PLL_REFERENCE_HZ // _PLL_MODULUS)
    return _radio_accepted(place, name, text, number) if device == RADIO else text


def printed(key: Key, value: str) -> str:
    """The beamformers' public driver prints a gain code as thousandths of a dB under zero."""
    is_code = key[0] in (BEAM0, BEAM1) and key[2] == "hardwaregain"
    return f"{-int(value) / 1000:.6f}" if is_code else value


def _radio_accepted(place: str, name: str, text: str, number: float) -> str:
    if name in ("rf_bandwidth", "sampling_frequency") and number < 2e5:
        raise ValueError(number)
    if name == "frequency":
        return str((int(number) - 1) // 4 * 4 + 2)  # 2,400,000,000 reads as 2,399,999,998
    if name == "sampling_frequency":
        return str((int(number) - 1) | 1)  # 30,000,000 reads as 29,999,999
    if name != "hardwaregain":
        return text
    side = place.split()[0]
    least, most = _GAINS_DB[side]
    if not least <= number <= most:
        raise ValueError(number)
    return f"{int(number) if side == 'INPUT' else number:.6f} dB"
