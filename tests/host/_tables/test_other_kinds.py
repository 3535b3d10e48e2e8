"""Sheets as arrays, without a header, in other encodings and in mixed units."""

import gzip
import pickle
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.io

from arraycal._tables.sheet import read_sheet
from arraycal._values.errors import InputError

ELEMENT, STATE = np.indices((5, 8)).reshape(2, -1)
ROWS = STATE[:, None] * (ELEMENT[:, None] == np.arange(5))
DBM = np.random.default_rng(0).uniform(-40, -10, 40).round(3)
LONG = {"element": ELEMENT, "state": STATE, "power_dbm": DBM}
UNIT = {"power_unit": "dBm"}


def assert_clean(readings):
    states = readings.states
    assert np.array_equal(states if isinstance(states, np.ndarray) else states.rows(), ROWS)
    np.testing.assert_allclose(10 * np.log10(readings.power_mw), DBM, atol=1e-3)


def save(path, variables):
    if path.suffix == ".npz":
        np.savez_compressed(path, **variables)
    else:
        scipy.io.savemat(path, variables, do_compression=True)
    return path


@pytest.mark.parametrize("name", ["log.npz", "log.mat"])
@pytest.mark.parametrize(
    "variables",
    [
        LONG,
        {"elements": ELEMENT + 1.0, "phases_deg": 45.0 * STATE, "powers_mW": 10 ** (DBM / 10)},
        LONG | {"element": np.array([f"A{n}" for n in ELEMENT]), "note": "horn", "x": np.ones(99)},
        {"states": ROWS.astype(np.uint8), "power_dbm": DBM.astype(np.float32)[:, None]},
        {"states": ROWS.T, "P_dBm": DBM, "frequency_hz": 2.4e9},
        {"phases_rad": ROWS * np.pi / 4, "power_dbm": DBM},
        {"power_dbm": DBM.reshape(5, 8), "phase_deg": np.arange(0, 360, 45)},
        {"power_dbm": DBM.reshape(5, 8).T, "state": np.arange(8), "element": np.arange(1, 6)},
        {"power_dbm": DBM.reshape(5, 8)},
    ],
)
def test_named_arrays(tmp_path, name, variables):
    assert_clean(read_sheet(save(tmp_path / name, variables | {"bits": 3})))


def test_matlab_structs_cells_and_version_4(tmp_path):
    records = np.rec.fromarrays(list(LONG.values()), names=list(LONG))
    cells = LONG | {"element": np.array([f"A{n}" for n in ELEMENT], dtype=object)}
    for variables in ({"log": LONG}, {"log": records}, cells):
        assert_clean(read_sheet(save(tmp_path / "log.mat", variables), bits=3))
    scipy.io.savemat(tmp_path / "old.mat", {k: 1.0 * v for k, v in LONG.items()}, format="4")
    assert_clean(read_sheet(tmp_path / "old.mat", bits=3))
    np.save(tmp_path / "log.npy", records)
    assert_clean(read_sheet(tmp_path / "log.npy", bits=3))


@pytest.mark.parametrize("form", ["npy", "npy across", "mat", ",", " ", "\t", ";"])
@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ([ELEMENT, STATE, DBM], {}),
        ([np.arange(40), ELEMENT, 45 * STATE, DBM], {}),
        ([ROWS, DBM], {}),
        ([np.arange(40) / 7, ROWS, DBM], {}),
        ([DBM, STATE, ELEMENT], {"power_column": "1", "state_columns": ["2"]}),
        ([ROWS, DBM, DBM / 9 + 20], {"power_column": "6", "state_columns": ["1-5"]}),
    ],
)
def test_no_header(tmp_path, form, columns, options):
    matrix, path = np.column_stack(columns), tmp_path / f"log.{form[:3].strip() or 'txt'}"
    if form.startswith("npy"):
        np.save(path, matrix if form == "npy" else matrix.T)
    elif form == "mat":
        save(path, {"M": matrix})
    else:
        np.savetxt(path, matrix, "%.18e" if form == " " else "%g", delimiter=form)
        path.write_text(path.read_text().replace(".", "," if form == ";" else "."))
    readings = read_sheet(path, bits=3, **UNIT, **options)
    assert_clean(readings)
    assert any("no header" in warning for warning in readings.warnings) == (not options)


def test_no_header_and_named_elements(tmp_path):
    rows = (f"{e or 'A'},{s},{p}\n" for e, s, p in zip(*LONG.values(), strict=True))
    (tmp_path / "log.csv").write_text("".join(rows))
    assert read_sheet(tmp_path / "log.csv", bits=3, **UNIT).labels == (1, 2, 3, 4, "A")
    rows = (f"El{e},{s},{p} dBm\n" for e, s, p in zip(*LONG.values(), strict=True))
    (tmp_path / "log.csv").write_text("Chamber 2\n" + "".join(rows))
    assert_clean(read_sheet(tmp_path / "log.csv", bits=3))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ([ELEMENT, STATE, DBM], {}, "Column 3 .* Give --power-unit"),
        ([ELEMENT, STATE, DBM, DBM / 9], UNIT, "Give its number, from 1, to --power-column"),
        ([ELEMENT, STATE, STATE, DBM], UNIT, "Give its number, from 1, to --state-columns"),
        ([np.tile(DBM[:8], (8, 1))], UNIT, "8 × 8 powers"),
        ([STATE, DBM], UNIT, "--schedule"),
    ],
)
def test_no_header_and_no_guess(tmp_path, columns, options, message):
    np.savetxt(tmp_path / "log.csv", np.column_stack(columns), delimiter=",")
    with pytest.raises(InputError, match=message):
        read_sheet(tmp_path / "log.csv", bits=3, **options)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")], dtype=object)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", log=trap)
    (tmp_path / "c.pkl").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.pkl"):
        with pytest.raises(InputError, match=r"pickle.*never opened"):
            read_sheet(tmp_path / name)
    assert_clean(read_sheet(save(tmp_path / "d.npz", LONG | {"setup": trap}), bits=3))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(512) + b"\x89HDF",
            "damaged.*'-v7'" if find_spec("h5py") else "needs h5py.*'-v7'",
        ),
        (b"# Created by Octave 8.4.0\n# name: state\n# type: matrix\n", "Octave.*'-v7'"),
        (b"MATLAB 5.0 MAT-file".ljust(200), "damaged"),
        (b"\x93NUMPY\x01\x00", "damaged"),
        (gzip.compress(b"element,state\n", mtime=0), "gunzip"),
        (bytes(range(256)), "Export the table as CSV"),
    ],
)
def test_each_refusal_names_a_way_to_a_file_that_is_read(tmp_path, content, message):
    (tmp_path / "log.dat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_sheet(tmp_path / "log.dat")


def test_a_mat_file_with_an_element_of_no_known_type_is_refused(tmp_path):
    scipy.io.savemat(path := tmp_path / "log.mat", LONG)
    doubles = (9).to_bytes(4, "little") + (320).to_bytes(4, "little")
    path.write_bytes(path.read_bytes().replace(doubles, b"\xc8" + doubles[1:]))
    with pytest.raises(InputError, match="damaged"):
        read_sheet(path)


def test_arrays_that_could_mean_two_things(tmp_path):
    square = {"power_dbm": np.tile(DBM[:8], (8, 1)), "state": np.arange(8)}
    cube = LONG | {"power_dbm": np.ones((40, 2, 3))}
    for variables, message in ((square, "square"), (cube, "two dimensions")):
        with pytest.raises(InputError, match=message):
            read_sheet(save(tmp_path / "log.npz", variables), bits=3)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("阵元,相位(度),功率(dBm)", "gbk"),
        ("通道号,相位(°),接收功率(dBm)", "gbk"),
        ("天線,相位(度),功率(dBm)", "big5"),
        ("소자,위상(도),전력(dBm)", "euc-kr"),
        ("素子,位相(度),電力(dBm)", "euc-jp"),
        ("Элемент,Фаза (град),Мощность (дБм)", "cp1251"),
    ],
)
def test_legacy_encodings_are_known_by_their_titles(tmp_path, header, encoding):
    rows = "".join(f"{e},{45 * s},{p}\n" for e, s, p in zip(*LONG.values(), strict=True))
    (tmp_path / "log.csv").write_text(f"{header}\n{rows}", encoding)
    assert_clean(read_sheet(tmp_path / "log.csv", bits=3))


def test_garbled_titles_name_the_encoding(tmp_path):
    (tmp_path / "log.csv").write_text("Στοιχείο,Φάση,Ισχύς\n1,0,-3\n", "cp1253")
    with pytest.raises(InputError, match=r"taken to be .* save the file as UTF-8"):
        read_sheet(tmp_path / "log.csv")


def auto_ranged(mw, unit="W"):
    size, prefix = next(p for p in ((1e-2, "m"), (1e-3, "µ"), (0, "n")) if mw >= p[0])
    return f"{mw * {1e-2: 1, 1e-3: 1e3, 0: 1e6}[size]:.6g} {prefix}{unit}"


@pytest.mark.parametrize(
    ("title", "write"),
    [
        ("power", auto_ranged),
        ("Power (W)", auto_ranged),
        ("Power (W)", lambda mw: auto_ranged(mw, "")),
        ("power", lambda mw: auto_ranged(mw) if mw < 0.004 else f"{10 * np.log10(mw)} dBm"),
        ("Level (dBµV)", lambda mw: 20 * np.log10(np.sqrt(mw / 1000 * 50) * 1e6)),
    ],
)
def test_each_cell_may_have_its_own_unit(tmp_path, title, write):
    rows = (f"{e},{s},{write(10 ** (p / 10))}\n" for e, s, p in zip(*LONG.values(), strict=True))
    (tmp_path / "log.csv").write_text(f"element,state,{title}\n{''.join(rows)}", "utf-8")
    assert_clean(read_sheet(tmp_path / "log.csv", bits=3))


def test_a_cell_with_no_unit_among_several_is_refused(tmp_path):
    (tmp_path / "log.csv").write_text("element,state,power\n1,0,3 uW\n1,1,900 nW\n2,0,850\n")
    with pytest.raises(InputError, match="other cells have none"):
        read_sheet(tmp_path / "log.csv", bits=3)
