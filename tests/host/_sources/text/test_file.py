"""The board file, and the text that it gives."""

import pytest

from arraycal import InputError
from arraycal._sources.text.console import matched
from arraycal._sources.text.file import load_board
from support.samples import SAMPLES

LEAST = {"port": '"loop://"', "elements": 2, "bits": 3, "set_state": '"PH {element} {state}"'}


def board(tmp_path, **keys):
    lines = (f"{key} = {value}" for key, value in (LEAST | keys).items() if value is not None)
    (path := tmp_path / "board.toml").write_text("\n".join(lines))
    return load_board(path)


def test_a_file_of_format_1_gives_the_same_commands():
    file = load_board(SAMPLES / "board-1.toml")
    assert file.lines(file.beam, file.trims) == [
        "A1=1F (0 dB)",
        "A2=1C (1.5 dB)",
        "A3=00 (15.5 dB)",
        "P 0.0,112.5,337.5",
    ]


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        ({}, ["PH 0 2", "PH 1 7"]),
        ({"set_state": '"{element}:{degrees}"'}, ["0:90", "1:315"]),
        ({"set_state": None, "set_states": """'{{"p":[{states:03b}]}}'"""}, ['{"p":[010 111]}']),
        ({"set_state": '"{element} {state} {trim}"', "max_trim": 1}, ["0 2 0", "1 7 0"]),
        ({"set_state": '"{element} {degrees}"', "bits": None, "state_count": 9}, ["0 80", "1 280"]),
    ],
)
def test_the_commands_take_the_forms_that_firmware_has(tmp_path, keys, lines):
    assert board(tmp_path, **keys).lines([2, 7], [0, 0]) == lines


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"set_state": '"{element} {state.__class__}"'}, "unknown field {state.__class__}"),
        ({"set_state": '"{element} {state[0]}"'}, "unknown field"),
        ({"set_state": '"{element} {state*2}"'}, "unknown field"),
        ({"set_state": '"{element} {state!r}"'}, "unknown field {state!r}"),
        ({"set_state": '"{element} {state:{element}}"'}, "unknown format"),
        ({"set_state": '"{element} {state:999999999d}"'}, "unknown format"),
        ({"set_state": '"{element} {state"'}, "brace"),
        ({"set_state": '"{element} {degrees:d}"'}, "Use .0f"),
        ({"set_state": '"{element} {degrees:.1g}"'}, "Two states are sent as the same text"),
        ({"set_state": '"PH {state}"'}, "names no element"),
        ({"set_state": '"PH {element}"'}, "sends no value"),
        ({"set_state": None}, "No command sets the states"),
        ({"set_states": '"{states}"'}, "both set_state and set_states"),
        ({"latch": '"GO\\u00a01"'}, "'\\xa0' is not ASCII"),
        ({"max_trim": 7}, "half described"),
        ({"set_trim": '"{element} {trim_db}"', "max_trim": 7}, "trim_step_db"),
        ({"beam": "[1, 8]"}, "from 0 to 7"),
        ({"bits": 9}, "'bits'"),
        ({"bits": None}, "Give bits"),
        ({"port": None}, "missing: port"),
        ({"replies": '"OK"'}, "Change it to 'reply'"),
        ({"detector": '{ read = "ADC?", reply = "ADC" }'}, "where the number is"),
        ({"format": '"arraycal-board/2"', "new_key": 1}, "Upgrade arraycal"),
        ({"format": '"arraycal-scenario/1"'}, "not a board file"),
    ],
)
def test_a_mistake_is_named_with_the_file(tmp_path, keys, words):
    with pytest.raises(InputError) as caught:
        board(tmp_path, **keys)
    assert words in str(caught.value)
    assert "board.toml" in str(caught.value)


@pytest.mark.parametrize(
    ("pattern", "line", "found"),
    [
        ("OK", "OK", ()),
        ("OK", "NOT OK", None),
        ("O.", "OK", None),
        ("*OK*", "> OK 3", ()),
        ("*{value} dBm", "P = -12.5 dBm", ("-12.5",)),
        ("A0={value}*", "A0=512, A1=3", ("512",)),
        ("{value}", "12 34", None),
    ],
)
def test_a_reply_must_match_whole(pattern, line, found):
    match = matched(pattern, line)
    assert (match and match.groups()) == found
