from dataclasses import replace

import pytest

from arraycal._formats.result import save_result
from arraycal._values.result import Gain, LinkCheck
from arraycal.cli._show_result import show_result
from support.planted import AWKWARD_LABELS, faulty_result, healthy_array, planted_fields, result_of


def test_the_verdict_comes_first_and_warnings_go_to_standard_error(capsys):
    show_result(replace(faulty_result(), warnings=("The source drifted.",)))
    out, err = capsys.readouterr()
    assert out.startswith(
        "5 of 16 elements need attention: "
        "1 dead, 1 with a stuck bit, 1 weak, 1 drifted, 1 unresolved.\n  dead: element 1."
    )
    assert "no correction for element 5" in out
    assert err == "Warning: The source drifted.\n"


@pytest.mark.parametrize(
    ("check", "words"),
    [
        ({"link": LinkCheck(5, 11, -6, passed=False, averaging=4)}, "The link is too weak"),
        ({"target_met": False}, "The target accuracy was not reached"),
        ({"gain": Gain(-3, 0, measured_db=-1)}, "tried and not left in place"),
    ],
)
def test_a_failed_check_is_in_the_verdict(capsys, check, words):
    result = replace(result_of(planted_fields(healthy_array(4))), **check)
    show_result(result)
    assert not result.healthy
    assert words in capsys.readouterr().out.splitlines()[0]


def test_a_large_array_fits_on_a_screen(capsys):
    show_result(faulty_result(1024))
    out = capsys.readouterr().out
    assert len(out.splitlines()) < 30
    assert "The 1,019 ok elements span" in out


def test_labels_cannot_steer_the_terminal(cli, capsys):
    result = faulty_result(8, labels=AWKWARD_LABELS)
    show_result(result)
    shown = "".join(capsys.readouterr())
    save_result(result, "result.json")
    others = [cli("correct", "."), cli("compare", ".", ".")]
    for text in (shown, *(outcome.out + outcome.err for outcome in others)):
        assert "\x1b" not in text
        assert all(label in text for label in AWKWARD_LABELS[1:])


def test_readings_that_were_not_solved_are_counted_too(capsys):
    show_result(replace(faulty_result(), readings=512, total_readings=1200))
    assert "512 readings (1,200 in all)" in capsys.readouterr().out


@pytest.mark.parametrize(("method", "says_so"), [("multi", True), ("states", False)])
def test_a_method_that_can_miss_a_stuck_bit_says_so(capsys, method, says_so):
    show_result(result_of(planted_fields(healthy_array(4)), method=method))
    assert ("can miss a stuck bit" in capsys.readouterr().out) == says_so
