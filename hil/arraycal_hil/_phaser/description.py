"""The board's IIO devices and their attributes, as they are after boot.

The Phaser's follow Analog Devices' dump of a real board, less the oscillator's debug attributes
that nothing sets and the beamformers' memories. The Pluto has those that pyadi-iio 0.0.21 uses.
"""

from xml.etree import ElementTree

from arraycal_hil._phaser.iiod import Key

BEAM0, BEAM1, PLL, PINS, MONITOR, RADIO, SAMPLES, DDS = (f"iio:device{n}" for n in range(8))

_NAMES = {
    BEAM0: {"name": "adar1000_0", "label": "BEAM0"},
    BEAM1: {"name": "adar1000_1", "label": "BEAM1"},
    PLL: {"name": "adf4159"},
    PINS: {"name": "one-bit-adc-dac"},
    MONITOR: {"name": "ad7291"},
    RADIO: {"name": "ad9361-phy"},
    SAMPLES: {"name": "cf-ad9361-lpc"},
    DDS: {"name": "cf-ad9361-dds-core-lpc"},
}
_CHIP_SWITCHES = """
    bias_ctrl bias_current_rx bias_current_rx_lna bias_current_tx bias_current_tx_drv bias_enable
    lna_bias_off lna_bias_on lna_bias_out_enable pol rx_en rx_lna_enable rx_vga_enable rx_vm_enable
    sequencer_enable sw_drv_en_pol sw_drv_en_tr sw_drv_tr_mode_sel sw_drv_tr_state tr_source tr_spi
    tx_drv_enable tx_en tx_vga_enable tx_vm_enable
"""
WRITE_ONLY = ("gen_clk_cycles", "reset", "rx_load_spi", "tx_load_spi")
_PIN_LABELS = "DIV_S0 RX_LOAD TR DIV_S1 DIV_S2 DIV_MR VCTRL_1 VCTRL_2 TX_SW BURST"
ONBOARD_OSCILLATOR_PIN = f"OUTPUT voltage{_PIN_LABELS.split().index('VCTRL_1')}"
_RAMP = "frequency_deviation_range frequency_deviation_time powerdown"
_RAMP_MODES = """
    disabled continuous_sawtooth continuous_triangular single_sawtooth_burst single_ramp_burst
"""
_RAMP_SWITCHES = """
    adi,delay-clk-sel-pfd-x-clk1-enable adi,delay-start-enable adi,ramp-delay-enable
    adi,single-full-triangle-enable adi,txdata-trigger-delay-enable adi,txdata-trigger-enable
"""
# Over the 1,024 bytes that pylibiio reads, so that reading it fails with EIO.
_PHASE_TABLE = "\n".join(f"{360 / 128 * state:.4f}, 0x00, 0x00" for state in range(128))
_RADIO_DEBUG = """
    adi,ensm-enable-txnrx-control-enable adi,frequency-division-duplex-mode-enable initialize
    loopback
"""
_TONES = [f"TX{n}_{part}_F{tone}" for n in (1, 2) for part in "IQ" for tone in (1, 2)]
# libiio validates a description against the grammar that it carries.
_GRAMMAR = """<!DOCTYPE context [
<!ELEMENT context ANY> <!ATTLIST context name CDATA #IMPLIED description CDATA #IMPLIED>
<!ELEMENT context-attribute ANY>
<!ATTLIST context-attribute name CDATA #IMPLIED value CDATA #IMPLIED>
<!ELEMENT device ANY> <!ATTLIST device id CDATA #IMPLIED name CDATA #IMPLIED label CDATA #IMPLIED>
<!ELEMENT channel ANY> <!ATTLIST channel id CDATA #IMPLIED name CDATA #IMPLIED type CDATA #IMPLIED>
<!ELEMENT scan-element ANY> <!ATTLIST scan-element index CDATA #IMPLIED format CDATA #IMPLIED>
<!ELEMENT attribute ANY> <!ATTLIST attribute name CDATA #IMPLIED>
<!ELEMENT debug-attribute ANY> <!ATTLIST debug-attribute name CDATA #IMPLIED>
]>"""


def first_values() -> dict[Key, str]:
    """The beamformers are off and at their least gain, and the Pluto's gain is automatic."""
    values: dict[Key, str] = {}

    def add(device: str, place: str, zeros: str = "", **named: object) -> None:
        for name, value in (dict.fromkeys(zeros.split(), 0) | named).items():
            values[device, place, name] = str(value)

    for chip in (BEAM0, BEAM1):
        add(chip, "", _CHIP_SWITCHES + " ".join(WRITE_ONLY), phase_table_config=_PHASE_TABLE)
        add(chip, "", beam_mem_enable=1, bias_mem_enable=1, common_mem_enable=1)
        add(chip, "DEBUG", "direct_reg_access")
        add(chip, "INPUT temp0", raw=140)
        for side in ("INPUT", "OUTPUT"):
            for lane in range(4):
                place = f"{side} voltage{lane}"
                add(chip, place, "hardwaregain attenuation", phase="0.000000", powerdown=1)
        for lane in range(4):
            add(chip, f"OUTPUT voltage{lane}", "pa_bias_off pa_bias_on")

    add(PLL, "OUTPUT altvoltage0", _RAMP, frequency=3_000_000_000, ramp_mode="disabled")
    add(PLL, "OUTPUT altvoltage0", ramp_mode_available=" ".join(_RAMP_MODES.split()))
    add(PLL, "OUTPUT altvoltage0", frequency_deviation_step=5960)
    add(PLL, "DEBUG", "adi,delay-start-word", **dict.fromkeys(_RAMP_SWITCHES.split(), "N"))
    for pin, label in enumerate(_PIN_LABELS.split()):
        add(PINS, f"OUTPUT voltage{pin}", "raw", label=label)
    add(PINS, "INPUT voltage0", raw=1, label="MUXOUT")
    add(MONITOR, "INPUT temp0", raw=140, mean_raw=140, scale=250)
    for rail in range(8):
        add(MONITOR, f"INPUT voltage{rail}", raw=1500, scale=0.61)

    add(RADIO, "", "filter_fir_config", tx_path_rates="PLL:1 DAC:8 T2:4 T1:2 TF:1 SAMPLES:1")
    add(RADIO, "DEBUG", _RADIO_DEBUG)
    add(RADIO, "INPUT out", "voltage_filter_fir_en")
    add(RADIO, "OUTPUT altvoltage0", "powerdown", frequency=2_399_999_998)
    add(RADIO, "OUTPUT altvoltage1", "powerdown", frequency=2_449_999_998)
    rates = {"rf_bandwidth": 18_000_000, "sampling_frequency": 30_720_000}
    for channel in ("voltage0", "voltage1"):
        add(RADIO, f"INPUT {channel}", hardwaregain="71.000000 dB", quadrature_tracking_en=1)
        add(RADIO, f"INPUT {channel}", "", gain_control_mode="slow_attack", **rates)
        add(RADIO, f"OUTPUT {channel}", "", hardwaregain="-10.000000 dB", **rates)
    for tone in range(len(_TONES)):
        add(DDS, f"OUTPUT altvoltage{tone}", "frequency phase raw scale")
    return values


def xml_of(values: dict[Key, str], serial: str) -> str:
    """What libiio is sent when it connects."""
    add = ElementTree.SubElement
    root = ElementTree.Element("context", name="network", description="arraycal's simulated Phaser")
    add(root, "context-attribute", name="hw_serial", value=serial)
    nodes = {(id_, ""): add(root, "device", names, id=id_) for id_, names in _NAMES.items()}

    def node(device: str, place: str) -> ElementTree.Element:
        if (device, place) not in nodes:
            side, id_ = place.split()
            nodes[device, place] = add(nodes[device, ""], "channel", id=id_, type=side.lower())
        return nodes[device, place]

    for part in range(4):  # I and Q of each receiver, or transmitter
        for device, side, bits in ((SAMPLES, "INPUT", 12), (DDS, "OUTPUT", 16)):
            channel = node(device, f"{side} voltage{part}")
            add(channel, "scan-element", index=str(part), format=f"le:S{bits}/16>>0")
    for tone, name in enumerate(_TONES):
        node(DDS, f"OUTPUT altvoltage{tone}").set("name", name)
    for device, place, name in values:
        if place == "DEBUG":
            add(node(device, ""), "debug-attribute", name=name)
        else:
            add(node(device, place), "attribute", name=name)
    return f'<?xml version="1.0"?>{_GRAMMAR}{ElementTree.tostring(root, "unicode")}'
