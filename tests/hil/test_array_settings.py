"""Settings files and the tables that they name."""

import numpy as np
import pytest

from arraycal_hil._errors import SimulatorError
from arraycal_hil._world import ArraySettings, World, load_settings

FIELDS = "element,amplitude_db,phase_deg\n0,0.0,0.0\n1,-20.0,90.0\n2,0.0,-180.0\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(toml, table=b""):
        (tmp_path / "table.csv").write_bytes(table.encode() if isinstance(table, str) else table)
        (tmp_path / "array.toml").write_text(toml, encoding="utf-8-sig")
        return World(load_settings(tmp_path / "array.toml"))

    return write_and_load


@pytest.mark.parametrize(
    "table",
    [
        FIELDS,
        FIELDS.encode("utf-8-sig"),
        FIELDS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        FIELDS.replace(",", ";").replace(".", ",").replace("-", "−"),
        "Phase survey\n# by hand\n\n" + FIELDS + ",,\n",
        "Phase [°],Element,Gain (dB)\n-180,3,0\n0,1,0\n90,2,-20\n".encode("cp1252"),
        "loss_db,phase_rad\n0,0\n20,1.57079633\n0,3.14159265\n",
    ],
)
def test_fields_are_read_however_they_were_saved(load, table):
    fields = load('fields_csv = "table.csv"', table).nominal_fields
    assert fields / fields[0] == pytest.approx([1, 0.1j, -1])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "no measured phases"),
        (FIELDS.replace("90.0", "nan"), "line 3: 'nan'"),
        (FIELDS.replace(".", ","), "semicolons"),
        (FIELDS.replace("\n1,", "\n0,"), "repeats or skips"),
        (FIELDS.replace("_db", ""), "not in dB"),
        ("phase_a,phase_b\n1,2\n", "Keep only one"),
    ],
)
def test_a_ambiguous_table_is_refused(load, table, message):
    with pytest.raises(SimulatorError, match=message):
        load('fields_csv = "table.csv"', table)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("elemnts = 4", "no setting 'elemnts'. Use 'elements'"),
        ("[detector]\njiter_db = 1", "detector: There is no setting 'jiter_db'. Use 'jitter_db'"),
        ("bits = 9", "bits cannot be 9.*8"),
        ("element_snr_db = nan", "element_snr_db cannot be nan"),
        ("phase_spread_deg = -1", "phase_spread_deg cannot be -1"),
        ("bits = ", "not TOML.*Correct"),
        ("[detector]\nadc_bits = 8", 'law = "log"'),
        ('fields_csv = "gone.csv"', "Cannot read .*gone.csv"),
        ('fields_csv = "table.csv"\nelements = 4', "has 3 elements, not 4"),
        ('shifter_csv = "table.csv"\nbits = 2', "has 3 states"),
        ('[[faults]]\nkind = "dead"', "faults.0.element is missing"),
        ('[[faults]]\nkind = "dead"\nelement = 16', "outside the array"),
        ('[[faults]]\nkind = "dead"\nelement = 1\ndb = 3', "no db"),
        ('[[faults]]\nkind = "stuck_bit"\nelement = 1\nbit = 3', "its level"),
        ('[[faults]]\nkind = "drift"\nelement = 1', "no size"),
        ("channels = [1, 0]", "no chip"),
        ('chip = "pe44820"\nchannels = [1, 1]', "channel of its own"),
        ('chip = "pe44820"\nmax_trim = 3', "no gain control"),
        ('chip = "adar1000"\nbits = 8', "7 bits"),
        ("transmit = true", "Only the ADAR1000"),
    ],
)
def test_bad_settings_name_the_cause(load, toml, message):
    with pytest.raises(SimulatorError, match=message):
        load(toml, FIELDS)


@pytest.mark.parametrize("written", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_shifter_table_turns_the_way_of_the_sign_setting(load, written, sign):
    table = "state,phase_deg\n" + "".join(f"{s},{written * 44 * s}\n" for s in range(8))
    tables = load(f'shifter_csv = "table.csv"\nphase_sign = {sign}\nbits = 2', table).tables
    assert tables[5] / tables[5, 0] == pytest.approx(np.exp(1j * np.radians(sign * 88 * np.r_[:4])))


def test_the_measured_shifter_and_the_pickup_array_load(outside_data):
    settings = ArraySettings(
        fields_csv=outside_data / "pickup-array.csv",
        shifter_csv=outside_data / "pe44820" / "PE44820_Lookup_2.4GHz.csv",
    )
    world = World(settings)
    assert world.tables.shape == (20, 256)
    assert np.ptp(20 * np.log10(abs(world.fields))) == pytest.approx(30, abs=1)
    steps = np.angle(world.tables[0, 1:] / world.tables[0, :-1], deg=True)
    assert steps[:2] == pytest.approx([0.83, 2.71 - 0.83])
    assert np.count_nonzero(steps < 0) == 14


def test_an_array_can_start_warm():
    settings = ArraySettings(
        elements=4096, chip_elements=1, chip_deg_per_k=0, element_deg_per_k=0.1
    )
    cold, warm = (World(settings.model_copy(update={"warmed_k": k}), seed=1) for k in (0, 50))
    assert np.degrees(np.angle(warm.fields / cold.fields)).std() == pytest.approx(5, rel=0.05)
