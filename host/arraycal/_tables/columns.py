"""What a column's title says: a name and a unit, however they were typed."""

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

# Each unit's size in the first of its kind.
LENGTH_M = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254}
ANGLE_DEG = {"deg": 1.0, "rad": 180 / math.pi}
TIME_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0}
FREQUENCY_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
POWER_MW = {"mw": 1.0, "w": 1e3, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9, "fw": 1e-12}
# What to add for dBm. Only ratios of power matter, so a relative scale is read as if it were dBm.
POWER_DBM = {"dbm": 0.0, "dbw": 30.0, "db": 0.0, "dbfs": 0.0, "dbc": 0.0}
POWER_DBM |= {"dbuv": -106.99, "dbmv": -46.99}  # across 50 Ω

_SPELLINGS = {
    "deg": "° degs degree degrees grad grados gradi degrés 度 도 град",
    "rad": "radian radians",
    "s": "sec secs second seconds 秒",
    "ms": "msec millis millisecond milliseconds",
    "us": "μs usec micros microsecond microseconds",
    "min": "minutes",
    "h": "hours",
    "m": "meter meters metre metres",
    "mm": "millimeters millimetres",
    "um": "μm",
    "in": "inch inches",
    "wavelengths": "wavelength lambda λ wl",
    "w": "watt watts",
    "mw": "milliwatt milliwatts",
    "uw": "μw",
    "dbuv": "dbμv",
    "dbm": "дбм",
    "db": "дб",
    "degc": "°c celsius",
    "v": "volt volts",
}
_UNITS = {
    unit: unit
    for kind in (LENGTH_M, ANGLE_DEG, TIME_S, FREQUENCY_HZ, POWER_MW, POWER_DBM, _SPELLINGS)
    for unit in kind
} | {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}

_AS_WRITTEN = "dBm dBW dB dBFS dBc dBµV dBmV W mW µW nW pW fW Hz kHz MHz GHz"

# A number in brackets, as in state[3], is part of the name.
_BRACKETS = re.compile(r"[(\[{<](?!\d+[)\]}>])([^()\[\]{}<>]*)[)\]}>]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_WORD = re.compile(r"°c?|[^\W_]+")
_FIELD_STRENGTH = re.compile(r"(?<=[ _/])((?:db)?[muμk]?[va])(?:/|[ _]per[ _]|_)m\s*$")
_JOINED_UNIT = re.compile(r"(?<=\w)(?=dbm$)")


@dataclass(frozen=True)
class Column:
    """`title` is as typed. `name` is its words in lower case, without the unit.

    `unit` is in lower case and one spelling ("deg" for "°"), and empty where there is none.
    In a table with no header, `title` is the column's number from 1.
    """

    index: int
    title: str
    name: str
    unit: str
    has_title: bool = True

    @property
    def called(self) -> str:
        """The column at the start of a sentence."""
        return f"Column '{self.title}'" if self.has_title else f"Column {self.title}"

    def is_named(self, *names: str) -> bool:
        """Whether the name is one of `names`, apart from spaces."""
        return self.name.replace(" ", "") in _without_spaces(names)

    def mentions(self, *words: str) -> bool:
        return not set(words).isdisjoint(self.name.split())

    def says(self, words: Collection[str], fillers: Collection[str]) -> bool:
        """Whether the name has one of `words`, and nothing else but `fillers`."""
        return self.mentions(*words) and all(w in words or w in fillers for w in self.name.split())


@lru_cache(maxsize=256)  # each column of a wide sheet is held against hundreds of names
def _without_spaces(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(name.replace(" ", "") for name in names)


def parse_title(index: int, title: str) -> Column:
    """Read "Power (dBm)", "power_dbm", "PowerdBm" or "Power in dBm" as power, in dbm."""
    text = unicodedata.normalize("NFKC", title.replace("º", "°")).replace("dB(m)", "dBm")
    notes = [note.strip().lower() for note in _BRACKETS.findall(text)]
    bare = _CAMEL_HUMP.sub(" ", re.sub(r"dBm|dB|mW", r" \g<0>", _BRACKETS.sub(" ", text)))
    words = _WORD.findall(_JOINED_UNIT.sub(" ", bare.lower().strip()))
    unit = next(filter(None, map(known_unit, notes)), "")
    # On its own, a short word such as "S" or "W" is more likely an element's name than a unit.
    if not unit and (field := _FIELD_STRENGTH.search(bare.lower())):  # not metres
        unit, words = f"{field[1]}/m", _WORD.findall(bare.lower()[: field.start()])
    if not unit and words and (len(words) > 1 or len(words[0]) > 1) and words[-1] in _UNITS:
        unit = _UNITS[words.pop()]
        if words[-1:] == ["in"]:
            words.pop()
    # Units that are no other word are known anywhere: "dBm measured", "Power (dB rel.)".
    plain = {"dbm", "dbw", "db", "mw"}.intersection([*words, *" ".join(notes).split()])
    if not unit and len(plain) == 1:
        unit = plain.pop()
        words = [word for word in words if word != unit]
    typed = unicodedata.normalize("NFC", title.strip())
    return Column(index, typed, " ".join(words), unit or next(iter(notes), ""))


def untitled(index: int, unit: str = "") -> Column:
    return Column(index, str(index + 1), "", unit, has_title=False)


def converted(value: float, unit: str, to: str) -> float | None:
    """A value in another unit of its kind; None if the two are not of one kind."""
    for sizes in (LENGTH_M, ANGLE_DEG, TIME_S, FREQUENCY_HZ, POWER_MW):
        if unit in sizes and to in sizes:
            return value * sizes[unit] / sizes[to]
    if unit in POWER_MW and to == "dbm":
        return 10 * math.log10(value * POWER_MW[unit]) if value > 0 else -math.inf
    if unit == "dbm" and to in POWER_MW:
        return 10 ** min(value / 10, 100) / POWER_MW[to]
    return None


def as_written(unit: str) -> str:
    """A unit for a message: dBm for dbm."""
    return next((name for name in _AS_WRITTEN.split() if known_unit(name) == unit), unit)


def known_unit(text: str) -> str:
    """The one spelling of a unit, or "" if `text` is not a unit."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    return _UNITS.get(plain.strip(" ()[].").removeprefix("in ").replace(" ", ""), "")
