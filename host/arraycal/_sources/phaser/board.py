"""The Phaser's own board: setting it to receive, tuning it, and the settings that those change.

The beamformers are set up by `configure` of pyadi-iio 0.0.21, which is known to work on hardware.
Its class `CN0566` is not used to open a board, because that also overwrites the oscillator's ramp,
which cannot be written back exactly.
"""

from types import SimpleNamespace
from typing import Any

from arraycal._sources.phaser.link import Link, library
from arraycal._sources.phaser.snapshot import Setting

# Each chip's label, its name where a description has no labels, and the element on each channel.
_CHIPS = (("BEAM0", "adar1000_0", [7, 8, 5, 6]), ("BEAM1", "adar1000_1", [3, 4, 1, 2]))
_OF_AN_ELEMENT = ("phase", "hardwaregain", "attenuation")
_SET_BY_CONFIGURE = """
    beam_mem_enable bias_current_rx bias_current_rx_lna bias_current_tx bias_current_tx_drv
    bias_mem_enable lna_bias_out_enable pol rx_en rx_lna_enable rx_vga_enable rx_vm_enable
    sequencer_enable sw_drv_en_pol sw_drv_en_tr sw_drv_tr_state tr_source tr_spi tx_drv_enable tx_en
    tx_vga_enable tx_vm_enable
"""
# As the vendor sets them: use the board's own oscillator, keep it off LO OUT, and receive.
_PINS = {"VCTRL_1": "1", "VCTRL_2": "1", "RX_LOAD": "0", "TR": "0"}
_DIVIDER = 4  # between the oscillator and its synthesiser


class Board:
    """Making one changes nothing. `given` is a URI, or the user's own pyadi-iio object.

    `array` is the `adi.adar1000_array`, and `settings` are all that a run may change. Unless the
    board `is_ours_to_set_up`, those are only its elements' phases, gains and attenuators.
    """

    def __init__(self, link: Link, given: Any, is_ours_to_set_up: bool) -> None:
        self.link = link
        self.array = _beamformers(link.context) if isinstance(given, str) else given
        chips = [device._ctrl.id for device in self.array.devices.values()]
        lanes = [(chip, f"voltage{lane}") for chip in chips for lane in range(4)]
        self.settings = [Setting(chip, n, lane) for chip, lane in lanes for n in _OF_AN_ELEMENT]
        self.latches = [Setting(chip, "rx_load_spi") for chip in chips]
        link.probe = self.settings[0].read
        if not is_ours_to_set_up:
            return
        synthesiser = _device(link.context, "adf4159").id
        self._frequency, ramp, power = (
            Setting(synthesiser, name, "altvoltage0", is_output=True)
            for name in ("frequency", "ramp_mode", "powerdown")
        )
        self._to_receive = {ramp: "disabled", power: "0"}
        if isinstance(given, str):  # a user's own object has set them, perhaps for another source
            self._to_receive |= _pins(link.context)
        self.settings += [Setting(chip, "powerdown", lane) for chip, lane in lanes]
        self.settings += [Setting(chip, n) for chip in chips for n in _SET_BY_CONFIGURE.split()]
        self.settings += [self._frequency, *self._to_receive]

    def start_receiving(self) -> None:
        """Every gain code is then 127."""
        for setting, text in self._to_receive.items():
            setting.write(self.link.context, text)
        self.array.configure("rx")

    def tune(self, oscillator_hz: float) -> None:
        with self.link.using():
            self._frequency.write(self.link.context, str(round(oscillator_hz / _DIVIDER)))


def _beamformers(context: Any) -> Any:
    adi = library("adi")
    chips = [_device(context, label, name) for label, name, _ in _CHIPS]
    for chip, (label, _, _) in zip(chips, _CHIPS, strict=True):
        chip._label = label  # pyadi-iio finds a chip only by this

    class Beamformers(adi.adar1000_array):  # type: ignore[misc, name-defined]
        _ctx = SimpleNamespace(devices=chips)  # in place of a connection of its own
        configure = adi.CN0566.configure

    return Beamformers(
        chip_ids=[label for label, _, _ in _CHIPS],
        device_map=[[1], [2]],
        element_map=[list(range(1, 9))],
        device_element_map={number: chip[2] for number, chip in enumerate(_CHIPS, 1)},
    )


def _pins(context: Any) -> dict[Setting, str]:
    device = _device(context, "one-bit-adc-dac")
    outputs = {each.attrs["label"].value: each.id for each in device.channels if each.output}
    return {
        Setting(device.id, "raw", outputs[label], is_output=True): level
        for label, level in _PINS.items()
    }


def _device(context: Any, *names: str) -> Any:
    for name in names:
        if (device := context.find_device(name)) is not None:
            return device
    raise LookupError(f"it has no {names[0]}")
