import pytest
from pydantic import BaseModel, Field

from arraycal._tables.settings import load_settings
from arraycal._values.errors import InputError


class Fault(BaseModel):
    element: int = 0


class Detector(BaseModel):
    slope_mv: float = 25


class Bench(BaseModel):
    power_w: float = Field(gt=0)
    name: str = ""
    detector: Detector | None = None
    faults: tuple[Fault, ...] = ()


@pytest.fixture
def load(tmp_path):
    def run(content, overrides=None, encoding="utf-8"):
        path = tmp_path / "bench.toml"
        path.write_bytes(content.encode(encoding))
        return load_settings(path, Bench, overrides)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(load, encoding, end):
    content = end.join(["power_w = 2", 'name = "Süd"', "[[faults]]", "element = 3"])
    assert load(content, None, encoding) == Bench(power_w=2, name="Süd", faults=[{"element": 3}])


def test_flags_replace_the_file_or_stand_alone(load):
    assert load('power_w = 2\nname = "a"', {"power_w": 3, "name": None}) == Bench(
        power_w=3, name="a"
    )
    assert load_settings(None, Bench, {"power_w": 3}) == Bench(power_w=3)
    with pytest.raises(InputError, match=r"missing: power_w\. Give --power-w\."):
        load_settings(None, Bench, {"power_w": None})


@pytest.mark.parametrize(
    ("content", "overrides", "message"),
    [
        ("powr_w = 1", None, "unknown setting 'powr_w'. Change it to 'power_w'"),
        ("power_w = 1\n[detector]\nslope = 2", None, "'detector.slope'. Change it to 'slope_mv'"),
        ("power_w = 1\n[[faults]]\nelemnt = 2", None, "'faults.elemnt'. Change it to 'element'"),
        ("slope_mv = 2", None, r"Move it under \[detector\]"),
        ("zzz = 1", None, "Use only power_w, name"),
        ("", None, "Add power_w to"),
        ("power_w = -1", None, "'power_w' in .* is -1, but it should be greater than 0"),
        ("power_w = 1", {"power_w": 0}, "--power-w is 0"),
        ("power_w = 1,5", None, "not valid TOML.*line 1"),
        ("a = " + "[" * 5000, None, "not valid TOML"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_settings_say_why(load, content, overrides, message):
    with pytest.raises(InputError, match=message):
        load(content, overrides)
