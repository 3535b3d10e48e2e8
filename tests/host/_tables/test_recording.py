from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from arraycal._values.errors import InputError
from support.passes import read_recording

START = datetime(2026, 2, 1, 23, 59, 59, 500_000)
LOCAL, ZONED = "2026-02-01T23:59:59.500000", "2026-02-01T23:59:59.500000+00:00"
UNIX_S = START.replace(tzinfo=UTC).timestamp()
EXCEL_DAYS = 46054 + 86399.5 / 86400  # 46023 is 1 January 2026
SECONDS = [0.75, 0, 0.25, 1.5]


def at(seconds):
    return START + timedelta(seconds=seconds)


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "pass.csv"
        path.write_text(content, encoding="utf-8")
        return read_recording(path, **options)

    return run


def recording(title, spell):
    return f"{title};Power (mW)\n" + "".join(f"{spell(s)};{s + 1}\n" for s in SECONDS)


def assert_clean(found):
    np.testing.assert_allclose(found.time_s, sorted(SECONDS), atol=1e-5)
    np.testing.assert_allclose(found.power_mw, np.sort(SECONDS) + 1)


@pytest.mark.parametrize(
    ("title", "spell", "started_at"),
    [
        ("time_s", lambda s: s + 7, None),
        ("t [ms]", lambda s: s * 1000, None),
        ("Seconds", lambda s: str(s).replace(".", ","), None),
        ("timestamp", lambda s: at(s).isoformat(), LOCAL),
        ("Time (UTC)", lambda s: f"{at(s)}Z", ZONED),
        ("time", lambda s: f"{at(s + 32400 * (s > 0))}+0{9 * (s > 0)}:00", ZONED),
        ("time", lambda s: UNIX_S + s, ZONED),
        ("Unix time", lambda s: int((UNIX_S + s) * 1000), ZONED),
        ("time", lambda s: EXCEL_DAYS + s / 86400, LOCAL),
        ("time", lambda s: f"{at(s):%H:%M:%S.%f}", None),
        ("time", lambda s: f"{at(s):%M:%S.%f}", None),
        ("time", lambda s: f"{at(s):%Y/%m/%d %H:%M:%S.%f}", LOCAL),
        ("time", lambda s: f"{at(s):%d %b %Y %H:%M:%S,%f}", LOCAL),
        ("time", lambda s: f"{at(s):%d/%m/%Y %H:%M:%S.%f}", None),
        ("time", lambda s: f"{at(s):%m/%d/%Y %I:%M:%S.%f %p}", None),
        ("Date;Time", lambda s: f"{at(s):%Y-%m-%d;%H:%M:%S.%f}", LOCAL),
        ("Dwell time (ms);time_s", lambda s: f"10;{s}", None),
    ],
)
def test_every_way_of_writing_times(read, title, spell, started_at):
    found = read(recording(title, spell))
    assert_clean(found)
    assert (found.started_at, found.warnings) == (started_at, ())


def test_a_workbook_with_dates_and_times_apart(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "Level (mW)"])
    for seconds in SECONDS:
        book.active.append([at(seconds).date(), at(seconds).time(), seconds + 1])
    book.save(tmp_path / "pass.xlsx")
    found = read_recording(tmp_path / "pass.xlsx")
    assert_clean(found)
    assert found.started_at == LOCAL


def test_numbers_with_no_unit_are_seconds_unless_told(read):
    assumed = read(recording("time", float))
    assert_clean(assumed)
    assert "--time-unit" in assumed.warnings[0]
    told = read(recording("time", lambda s: s * 1000), time_unit="ms")
    assert_clean(told)
    assert told.warnings == ()


def test_rows_with_no_power_become_gaps(read):
    found = read(recording("time", at) + f"{at(-5)};\n;n/a\n")
    assert_clean(found)
    assert found.started_at == LOCAL
    assert "2 of the 6 readings" in found.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (recording("when", float), "no time column"),
        (recording("time", at) + "soon;1\n", "row 6, column 'time', 'soon' is not a time"),
        (recording("time", float) + ";1\n", "row 6, column 'time', the empty cell"),
        (recording("time", at) + f"{at(9)}Z;1\n", "row 6.*time zone"),
        (recording("time", lambda s: f"{at(0):%H:%M}"), "too coarse"),
        (recording("time", lambda s: "31/31/2026 10:00:00"), "row 2.*is not a time"),
        ("time_s,power\n0,1\n1,2\n", "--power-unit"),
        ("time_s,power_dbm\n0,1\n1,\n", "fewer than two"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Time since start (s)", ("0.995", "1.005")),
        ("MET (ms)", ("995", "1005")),
        ("when", ("2026-01-31T14:05:09.995", "2026-01-31T14:05:10.005")),
        ("Date and time", ("31/01/2026 14:05:09:995", "31/01/2026 14:05:10:005")),
        ("Time,ms", ("14:05:09,995", "14:05:10,5")),
        ("Time,SNR (dB),Noise (dBm)", ("14:05:09.995,20,-90", "14:05:10.005,21,-90")),
    ],
)
def test_what_receivers_call_their_columns(tmp_path, header, times):
    path = tmp_path / "pass.csv"
    path.write_text(f"{header},Signal (dBm)\n{times[0]},0\n{times[1]},10\n")
    recording = read_recording(path)
    assert recording.time_s == pytest.approx([0, 0.01])
    assert recording.power_mw.tolist() == [1, 10]
    assert ["'SNR (dB)'" in each for each in recording.warnings] == [True] * ("SNR" in header)
