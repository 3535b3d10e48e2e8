"""The wording that many errors share."""

import pytest

from arraycal._values.errors import missing_extra


@pytest.mark.parametrize(
    ("python", "has_pip", "command"),
    [
        ("/v/python", True, '/v/python -m pip install "arraycal[visa]"'),
        ("/my v/python", True, '"/my v/python" -m pip install "arraycal[visa]"'),
        ("/v/python", False, 'uv pip install --python /v/python "arraycal[visa]"'),
    ],
)
def test_a_missing_extra_is_installed_into_this_very_python(monkeypatch, python, has_pip, command):
    monkeypatch.setattr("sys.executable", python)
    monkeypatch.setattr("arraycal._values.errors.find_spec", lambda _: has_pip)
    assert f"`{command}`" in missing_extra("A meter", "visa").remedy
