"""A timed run, from each kind of file in which a ground station may keep it."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf

from arraycal._formats.schedule import save_schedule
from arraycal._sources.ground.receive import receive
from arraycal._tables.recording import RecordingOptions
from arraycal._values.errors import InputError
from support.passes import overhead, phasor_error
from support.receivers import STARTED, iq_pieces, save_iq, save_sigmf_meta, sweep_log

RATE_HZ = 48_000
DBM, EVEN = {"power_unit": "dBm"}, {"sample_rate_hz": 400}
ROHDE = (
    "Type;FSV;\nVersion;3.40;\nMode;ANALYZER;\nCenter Freq;2400000000.0;Hz\nRef Level;-10.0;dBm\n"
    "SWT;5.0;s\nTrace 1:;;\nDetector;SAMPLE;\nx-Unit;s;\ny-Unit;dBm;\nValues;1001;\n"
)
KEYSIGHT = (
    "Trace\nSwept SA\nA.14.16,N9020A\n526 B25,1\nNumber of Points,1001\nSweep Time,3.38\n"
    "Average Type,Power\nTrace Name,Trace1\nX Axis Units,s\nY Axis Units,dBm\nDATA\n"
)
FIELDFOX = "! FILETYPE CSV\n! DATA Time,SA Clear-Write\n! TIME UNIT s\n! DATA UNIT dBm\nBEGIN\n"


@pytest.fixture(scope="module")
def sky():
    return overhead(seed=1, gap=0)


@pytest.fixture(scope="module")
def samples(sky):
    return np.concatenate(list(iq_pieces(sky, RATE_HZ, snr_db=25))) / 20


def received(sky, path, **options):
    return receive(path, sky.schedule, RecordingOptions(**options)).readings


def assert_is_the_run(sky, readings, missing=0):
    found, true = np.sqrt(readings.power_mw), np.sqrt(sky.perfectly_aligned().power_mw)
    read = np.isfinite(found * true)
    assert np.count_nonzero(~read) <= missing
    assert np.std(found[read] / found[read].mean() - true[read] / true[read].mean()) < 0.03


def lines(sky, form):
    rows = zip(sky.heard.time_s.tolist(), sky.heard.power_dbm.round(3).tolist(), strict=True)
    return "".join(form.format(t=t, p=p, ms=1000 * t, w=10 ** (p / 10 - 3)) for t, p in rows)


@pytest.mark.parametrize(
    ("above", "form", "below", "options"),
    [
        (ROHDE, "{t};{p};\n", "", {}),
        (ROHDE, "{t};{p};\n", "Trace 2:;;\nRef Level;0;dBm\nValues;2;\n0;1;\n1;1;\n", {}),
        (ROHDE.replace("Unit;dBm", "Unit;W"), "{t};{w};\n", "", {}),
        (ROHDE, "{t};{p};-90\n", "", {"power_column": "2"}),
        (KEYSIGHT, "{t},{p}\n", "", {}),
        (KEYSIGHT.replace("Units,s", "Units,ms"), "{ms},{p}\r\n", "", {}),
        (KEYSIGHT.replace("Units,s", "Units,Hz"), "2400000000,{p}\n", "", EVEN),
        (FIELDFOX, "{t},{p}\n", "END\n", {}),
        ("RBW,100000\nRef Level,0,dBm\nPoints,1001\nTime (s),Trace 1 (dBm)\n", "{t},{p}\n", "", {}),
        ("RBW,100000\nRef Level,0,dBm\nPoints,1001\n", "{t},{p}\n", "", DBM),
        ("", "{t},{p}\n", "", DBM),
        ("# from the receiver\n", "  {t:.18e}  {p:.18e}\n", "", DBM),
        (
            "",
            "{p}\t7\t{ms}\n",
            "",
            DBM | {"power_column": "1", "time_column": "3", "time_unit": "ms"},
        ),
        ("", "2026-01-31,14:05:{t:07.4f},{p}\n", "", DBM),
        ("", "{p}\n", "", DBM | EVEN),
        ("", "{p},", "\n", DBM | EVEN),
        ("power_dbm\n", "{p}\n", "", EVEN),
        ("# Sample rate: 0.4 kHz\nLevel (dBm)\n", "{p}\n", "", {}),
    ],
)
def test_exports_and_bare_columns(sky, tmp_path, above, form, below, options):
    text = above + lines(sky, form) + below
    for point in ".," if ";" in form else ".":
        (tmp_path / "pass.dat").write_text(text.replace(".", point))
        assert_is_the_run(sky, received(sky, tmp_path / "pass.dat", **options))


@pytest.mark.parametrize(
    ("above", "form", "message"),
    [
        ("", "{t},{p}\n", "Column 2 .* Give --power-unit"),
        ("", "{t},{p},3\n", "Give its number, from 1, to --power-column"),
        ("power_dbm\n", "{p}\n", "Give --sample-rate-hz"),
        ("when,power_dbm\n", "{t},{p}\n", "--time-column"),
        (KEYSIGHT.replace("Units,s", "Units,Hz"), "{t},{p}\n", "span set to 0 Hz"),
    ],
)
def test_what_is_missing_is_asked_for(sky, tmp_path, above, form, message):
    (tmp_path / "pass.csv").write_text(above + lines(sky, form))
    with pytest.raises(InputError, match=message):
        received(sky, tmp_path / "pass.csv")


def test_powers_as_arrays(sky, tmp_path):
    time_s, power_dbm = sky.heard.time_s, sky.heard.power_dbm
    np.save(tmp_path / "a.npy", power_dbm)
    np.save(tmp_path / "b.npy", [time_s, power_dbm])
    np.savez(tmp_path / "c.npz", t=time_s, power_dbm=power_dbm)
    scipy.io.savemat(tmp_path / "d.mat", {"rx_dBm": power_dbm, "Fs": 400})
    power_dbm.astype("<f4").tofile(tmp_path / "e.sigmf-data")
    save_sigmf_meta(tmp_path / "e.sigmf-meta", "rf32_le", 400)
    names = {"a.npy": DBM | EVEN, "b.npy": DBM, "c.npz": {}, "d.mat": {}, "e.sigmf-meta": DBM}
    for name, options in names.items():
        assert_is_the_run(sky, received(sky, tmp_path / name, **options))


@pytest.mark.parametrize("count", [3, 13, 42])
def test_samples_dropped_with_no_gap_in_the_times(sky, tmp_path, count):
    first = np.flatnonzero(sky.heard.reading == 50)[0]
    np.savetxt(tmp_path / "pass.txt", np.delete(sky.heard.power_dbm, first + np.arange(count)))
    readings = received(sky, tmp_path / "pass.txt", **DBM, **EVEN)
    assert_is_the_run(sky, readings, missing=count / 4 + 8)
    lost_ms = re.match(r"About ([\d.]+) ms of samples were lost", readings.warnings[0])[1]
    assert float(lost_ms) == pytest.approx(2.5 * count, abs=2.5)


def test_whole_dwells_that_were_dropped_leave_no_trace_of_where(sky, tmp_path):
    first = np.flatnonzero(sky.heard.reading == 50)[0]
    np.savetxt(tmp_path / "pass.txt", np.delete(sky.heard.power_dbm, first + np.arange(16)))
    with pytest.raises(InputError, match="no samples dropped"):
        received(sky, tmp_path / "pass.txt", **DBM, **EVEN)


def spectra_db(sky, place, bins, spur=None):
    """The carrier at `place`, spread over its neighbours as by a window."""
    shape = np.exp(-((np.arange(bins) - np.reshape(place, (-1, 1))) ** 2))
    power_mw = 10 ** (sky.heard.power_dbm[:, None] / 10) * shape + 1e-8
    if spur is not None:
        power_mw[:, spur] += 30 * power_mw.max()
    return 10 * np.log10(power_mw)


@pytest.mark.parametrize("options", [{}, {"power_column": "9", **DBM}, {"carrier_hz": 2.4025e9}])
def test_a_log_of_hackrf_sweep(sky, tmp_path, options):
    tunings = {2_400_000_000: spectra_db(sky, 2, 5), 2_410_000_000: spectra_db(sky, -9, 5, spur=1)}
    (tmp_path / "pass.csv").write_text(sweep_log(sky.heard.time_s, tunings, 1e6)[:-9])
    readings = received(sky, tmp_path / "pass.csv", **options)
    assert_is_the_run(sky, readings)
    assert readings.measured_at.startswith(f"{STARTED:%Y-%m-%dT%H:%M}")


def test_a_log_of_rtl_power_is_followed_from_bin_to_bin(tmp_path):
    slow = overhead(seed=1, gap=0, dwell_us=4_000_000)
    levels = spectra_db(slow, np.linspace(30, 10, len(slow.heard.time_s)), 48, spur=40)
    log = sweep_log(slow.heard.time_s, {437_000_000: levels}, 1000, "%H:%M:%S")
    (tmp_path / "pass.csv").write_text(log.replace(", -80.00\n", ", -1.#J\n"))
    assert_is_the_run(slow, received(slow, tmp_path / "pass.csv"))


@pytest.mark.parametrize(
    ("name", "datatype", "options"),
    [
        ("pass.cu8", "cu8", {"sample_rate_hz": RATE_HZ}),
        ("pass.cfile", "cf32_le", {"sample_rate_hz": RATE_HZ}),
        ("pass.iq", "ci8", {"sample_rate_hz": RATE_HZ, "iq_format": "cs8"}),
        ("pass.iq", "ci16_le", {"sample_rate_hz": RATE_HZ, "iq_format": "ci16"}),
        (f"gqrx_20260131_140509_437000000_{RATE_HZ}_fc.raw", "cf32_le", {"carrier_hz": 437e6}),
        ("pass.sigmf-data", "ci16_le", {}),
    ],
)
def test_iq_files(sky, samples, tmp_path, name, datatype, options):
    save_sigmf_meta(tmp_path / "pass.sigmf-meta", datatype, RATE_HZ)
    readings = received(sky, save_iq(tmp_path / name, [samples], datatype), **options)
    assert_is_the_run(sky, readings)
    assert readings.warnings == ()


def test_iq_in_other_containers(sky, samples, tmp_path):
    np.save(tmp_path / "a.npy", samples)
    scipy.io.savemat(tmp_path / "b.mat", {"iq": samples, "fs": RATE_HZ})
    parts = (samples.view(float).reshape(-1, 2) * 32767).astype(np.int16)
    scipy.io.wavfile.write(tmp_path / "c.wav", RATE_HZ, parts)
    audio = (samples * np.exp(2j * np.pi * np.arange(len(samples)) / 4)).real
    scipy.io.wavfile.write(tmp_path / "d.wav", RATE_HZ, audio.astype(np.float32))
    archive = sigmf.fromarray(samples.astype(np.complex64))
    archive.set_global_field("core:sample_rate", RATE_HZ)
    archive.tofile(tmp_path / "e.sigmf")
    assert_is_the_run(sky, received(sky, tmp_path / "a.npy", sample_rate_hz=RATE_HZ))
    for name in ("b.mat", "c.wav", "d.wav", "e.sigmf"):
        assert_is_the_run(sky, received(sky, tmp_path / name))


@pytest.mark.parametrize(
    "band",
    [
        {"spurs": [(0, 30)]},
        {"spurs": [(0, 30)], "drift_hz": 1500},
        {"spurs": [(0, 30), (-15e3, 20)], "drift_hz": 0, "offset_hz": 7e3},
        {"drift_hz": 0},
    ],
)
def test_the_carrier_is_told_from_stronger_lines(sky, tmp_path, band):
    path = save_iq(tmp_path / "pass.cf32", iq_pieces(sky, RATE_HZ, snr_db=25, **band))
    readings = received(sky, path, sample_rate_hz=RATE_HZ)
    assert_is_the_run(sky, readings)
    assert any("centre of the band" in w for w in readings.warnings) == ("spurs" not in band)


def test_captures_that_retune_and_drop_samples(sky, samples, tmp_path):
    cut = int((sky.heard.start_s + 0.8) * RATE_HZ)
    later = samples[cut + 2000 :]
    retuned = later * np.exp(2j * np.pi * 3000 * np.arange(len(later)) / RATE_HZ)
    save_iq(tmp_path / "pass.sigmf-data", [samples[:cut], retuned])
    captures = [
        {"core:frequency": 437e6, "core:global_index": 0, "core:datetime": "2026-01-31T14:05:09Z"},
        {"core:frequency": 437e6 - 3000, "core:global_index": cut + 2000, "core:sample_start": cut},
    ]
    readings = received(
        sky, save_sigmf_meta(tmp_path / "pass.sigmf-meta", "cf32_le", RATE_HZ, captures)
    )
    assert_is_the_run(sky, readings, missing=8)
    assert readings.measured_at.startswith("2026-01-31T14:05:")


def test_a_receiver_that_clips_is_named(sky, samples, tmp_path):
    path = save_iq(tmp_path / "pass.cu8", [samples], "cu8", full_scale=0.3)
    assert "full scale" in received(sky, path, sample_rate_hz=RATE_HZ).warnings[0]


def test_iq_that_cannot_be_read_says_why(sky, samples, tmp_path):
    save_iq(tmp_path / "a.iq", [samples], "ci16_le")
    save_iq(tmp_path / "b.cf32", iq_pieces(sky, RATE_HZ, snr_db=-40))
    save_sigmf_meta(tmp_path / "c.sigmf-meta", "rf32_le", 200)
    (tmp_path / "d.sigmf-meta").write_text("{")
    for name, options, message in (
        ("a.iq", {}, "--iq-format"),
        ("a.iq", {"iq_format": "ci16"}, "--sample-rate-hz"),
        ("a.iq", {"iq_format": "cf32", "sample_rate_hz": RATE_HZ}, "No carrier|no run"),
        ("b.cf32", {"sample_rate_hz": RATE_HZ}, "No carrier"),
        ("c.sigmf-meta", {}, "SigMF recording.*c.sigmf-data"),
        ("d.sigmf-meta", {}, "damaged"),
    ):
        with pytest.raises(InputError, match=message):
            received(sky, tmp_path / name, **options)


def test_iq_with_doppler_solves_as_well_as_its_power_log(cli, tmp_path):
    errors = []
    for seed in range(3):
        sky = overhead(seed=seed, gap=0, array={"element_snr_db": 10})
        save_schedule(sky.schedule, schedule := tmp_path / f"{seed}.json")
        (tmp_path / "pass.csv").write_text(sky.heard.csv())
        save_iq(tmp_path / "pass.sigmf-data", iq_pieces(sky, RATE_HZ, seed=seed))
        save_sigmf_meta(tmp_path / "pass.sigmf-meta", "cf32_le", RATE_HZ)
        for name in ("pass.sigmf-meta", "pass.csv"):
            found = cli("solve", tmp_path / name, "--schedule", schedule, "--json").json["elements"]
            errors.append(
                phasor_error(sky.world, [(e["amplitude_db"], e["phase_deg"]) for e in found])
            )
    assert np.linalg.norm(errors[::2]) < 1.3 * np.linalg.norm(errors[1::2])
    assert "SigMF" in cli("solve", tmp_path / "pass.sigmf-meta").err
