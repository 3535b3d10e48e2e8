"""Time and memory of the table readers, beside the standard library's csv module.

Run `python benchmarks/reading.py`. Each figure comes from a fresh process: CPU seconds, and the
most memory that the process held, Python and numpy included. It exits 1 if a file is past the
limits on those, or if a sound file is refused or an oversized one is not.
"""

import csv
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from _limits import finish, hold, sized
from arraycal._tables.limits import MAX_COLUMNS, MAX_ROWS
from arraycal._tables.sheet import read_sheet, write_sheet
from arraycal._tables.text import MAX_FILE_BYTES
from arraycal._values.errors import InputError
from arraycal._values.plans import make_plan
from arraycal._values.types import MAX_ELEMENTS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.passes import read_recording

Reader = Callable[[Path], object]

# About twice what the slowest and the largest file take. Refusing a file must not need reading it.
MOST_S, MOST_S_TO_REFUSE, MOST_MIB = 20, 3, 600


def powers(count: int) -> Iterator[tuple[int, float]]:
    return enumerate(np.random.default_rng(0).uniform(-40, 0, count).round(3).tolist())


def write_wide(path: Path, elements: int) -> None:
    write_sheet(make_plan("coded", elements, 5), path)
    *rows, _ = path.read_text().split(",\n")
    path.write_text("".join(f"{rows[n]},{power}\n" for n, power in powers(len(rows))))


def write_long(path: Path, rows: int, elements: int = 1024) -> None:
    with path.open("w") as file:
        file.write("element,state,power_dbm\n")
        file.writelines(f"{n // 32 % elements},{n % 32},{power}\n" for n, power in powers(rows))


def write_recording(path: Path, rows: int) -> None:
    start, step = datetime(2026, 1, 1), timedelta(milliseconds=1)
    with path.open("w") as file:
        file.write("time;Power (dBm)\n")
        for n, power in powers(rows):
            file.write(f"{(start + n * step).isoformat()};{power}\n".replace(".", ","))


def write_workbook(path: Path, rows: int) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["element", "state", "power_dbm"])
    for n, power in powers(rows):
        sheet.append([n // 32, n % 32, power])
    book.save(path)


def write_too_many_elements(path: Path, elements: int) -> None:
    write_long(path, 32 * elements, elements)


def write_too_wide(path: Path, columns: int) -> None:
    titles = "".join(f"s{n}," for n in range(columns))
    path.write_text(f"{titles}power_dbm\n" + ("0," * columns + "-3\n") * 1000)


def write_one_line(path: Path, size: int) -> None:
    with path.open("w") as file:
        file.writelines("-38.663," * 1000 for _ in range(size // 8000))


def write_stray_cell(path: Path, row: int) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["element", "state", "power_dbm"])
    for n, power in powers(128):
        book.active.append([n // 32, n % 32, power])
    book.active.cell(row, 8, " ")
    book.save(path)


def write_too_large(path: Path, size: int) -> None:
    with path.open("wb") as file:
        file.truncate(size)


def csv_rows(path: Path) -> object:
    """The baseline: every cell as text, with nothing checked or converted."""
    with path.open(newline="") as file:
        return list(csv.reader(file, delimiter=";" if ";" in file.readline() else ","))


class Cost(NamedTuple):
    seconds: float
    mebibytes: int
    is_refused: bool

    def __str__(self) -> str:
        return f"{self.seconds:5.2f} s {self.mebibytes:4} MiB{' refused' * self.is_refused}"


def measure(read: Reader, path: Path) -> Cost:
    start, is_refused = time.process_time(), False
    try:
        read(path)
    except InputError:
        is_refused = True
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(seconds, peak >> (20 if sys.platform == "darwin" else 10), is_refused)


CASES = (
    ("wide sheet, elements", write_wide, read_sheet, (256, 1024)),
    ("long log, rows", write_long, read_sheet, (10_000, 100_000, 1_000_000)),
    ("recording, rows", write_recording, read_recording, (10_000, 100_000, 1_000_000)),
    ("workbook, rows", write_workbook, read_sheet, (10_000, 100_000)),
    ("stray cell, at row", write_stray_cell, read_sheet, (1 << 20,)),
    ("too long a line", write_one_line, read_sheet, (200_000_000,)),
    ("too many rows", write_long, read_sheet, (MAX_ROWS + 1,)),
    ("too many elements", write_too_many_elements, read_sheet, (MAX_ELEMENTS + 1,)),
    ("too many columns", write_too_wide, read_sheet, (MAX_COLUMNS,)),
    ("too many bytes", write_too_large, read_sheet, (MAX_FILE_BYTES + 1,)),
)


def main() -> None:
    print(f"{'':34}{'arraycal':26}csv.reader")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "table")
        for name, write, read, sizes in CASES:
            for size in sized(sizes, tiny=sizes[:1]):
                path.unlink(missing_ok=True)
                pool.submit(write, path, size).result()
                ours = pool.submit(measure, read, path).result()
                comparable = not name.startswith(("too", "workbook", "stray"))
                baseline = pool.submit(measure, csv_rows, path).result() if comparable else ""
                print(f"{name:21}{size:>11,}  {ours!s:26}{baseline}", flush=True)
                is_oversized = name.startswith("too")
                most_s = MOST_S_TO_REFUSE if is_oversized else MOST_S
                hold(f"{name} {size:,}: refused only if oversized", ours.is_refused == is_oversized)
                hold(f"{name} {size:,}: {most_s} s", ours.seconds <= most_s)
                hold(f"{name} {size:,}: {MOST_MIB} MiB", ours.mebibytes <= MOST_MIB)


if __name__ == "__main__":
    main()
    finish()
