from dataclasses import replace

import numpy as np
import pytest

from arraycal._diagnosis.compare import compare
from arraycal._formats.result import save_result
from support.planted import (
    column,
    faulty_result,
    flagged,
    healthy_array,
    moved,
    planted_fields,
    result_of,
)

TRUTH = healthy_array(16)


def on_day(day, changes=None, *, factor=1, sigma=0.003, **options):
    fields = planted_fields(factor * moved(TRUTH, changes or {}), abs(factor) * sigma, seed=day)
    return replace(result_of(fields, **options), measured_at=f"2025-03-{day:02}")


def saved(*results):
    for number, result in enumerate(results):
        save_result(result, f"run{number}/result.json")
    return [f"run{number}" for number in range(len(results))]


def test_saved_results_compare_as_a_baseline_does():
    direct = faulty_result()
    comparison = compare([result_of(planted_fields(TRUTH, seed=2)), direct])
    assert flagged(comparison) == flagged(direct)
    for name in ("change_db", "change_deg"):
        np.testing.assert_allclose(column(comparison, name), column(direct, name), atol=1e-9)


def test_results_are_put_in_order_of_date_and_the_common_level_is_apart():
    comparison = compare([on_day(9, {2: (0, 30)}, factor=0.5j), on_day(1), on_day(5)])
    assert comparison.order == (1, 2, 0)
    assert comparison.common_db == pytest.approx([0, 0, -6.02], abs=0.03)
    assert comparison.elements[2].statuses == ("ok", "ok", "drifted")
    assert comparison.elements[2].changes_deg == pytest.approx([0, 0, 30], abs=1)


@pytest.mark.parametrize("sign", [1, -1])
def test_trends_show_before_the_tolerance_is_reached(sign):
    days = (1, 4, 8, 15, 21)
    runs = [on_day(d, {2: (0, 0.3 * d), 5: (-0.03 * d, 0)}, phase_sign=sign) for d in days]
    comparison = compare(runs)
    assert comparison.healthy
    assert [e.element for e in comparison.elements if e.trending] == [2, 5]
    assert comparison.elements[2].deg_per_day == pytest.approx(0.3 * sign, rel=0.15)
    assert comparison.elements[5].db_per_day == pytest.approx(-0.03, rel=0.2)


def test_a_trend_goes_on_past_half_a_turn():
    comparison = compare([on_day(day, {2: (0, 50 * day)}) for day in range(1, 8)])
    assert comparison.elements[2].deg_per_day == pytest.approx(50, abs=0.2)


def test_results_that_are_minutes_apart_have_no_daily_rates():
    times = [f"2025-03-01T10:{minute}:00Z" for minute in (10, 25, 50)]
    results = [replace(on_day(n, {2: (0, 20 * n)}), measured_at=t) for n, t in enumerate(times)]
    for comparison in (compare(results[::2]), compare(results)):
        assert comparison.elements[2].status == "drifted"
        assert np.isnan([column(comparison, key) for key in ("db_per_day", "deg_per_day")]).all()
        assert not comparison.elements[2].trending
    assert "under 3 hours" in comparison.warnings[0]


def test_without_dates_the_order_is_kept_and_there_is_no_trend():
    comparison = compare([on_day(9), replace(on_day(5), measured_at=None), on_day(1)])
    assert comparison.order == (0, 1, 2)
    assert np.isnan(column(comparison, "deg_per_day")).all()
    assert "no trends" in comparison.warnings[0]


def test_an_element_called_dead_alone_is_judged_again_against_its_faint_baseline():
    later = on_day(2, {0: (-30, 0)}, sigma=0.04)
    assert flagged(later) == {0: "dead"}
    assert flagged(compare([on_day(1, {0: (-30, 0)}, sigma=0.001), later])) == {0: "unresolved"}


def test_a_noiseless_dead_element_stays_dead():
    later = on_day(2, {0: (-np.inf, 0)}, sigma=0)
    assert flagged(compare([on_day(1, sigma=0), later])) == {0: "dead"}


def test_the_exit_status_follows_the_newest_result(cli):
    first, broken, corrected = saved(on_day(1), on_day(2, {3: (-np.inf, 0)}), on_day(3))
    outcome = cli("compare", first, broken)
    assert outcome.status == 1
    assert "dead: element 3" in outcome.out
    outcome = cli("compare", corrected, first, broken)
    assert outcome.status == 0
    assert "Flagged before, ok now: element 3" in outcome.out


def test_a_weakness_that_the_baseline_already_had_is_named(cli):
    outcome = cli("compare", *saved(on_day(1, {3: (-15, 0)}), on_day(2, {3: (-15, 0)})))
    assert outcome.status == 0
    assert "Weak in the baseline, and unchanged: element 3" in outcome.out


def test_json_with_dates_and_a_tolerance_from_flags(cli):
    runs = saved(on_day(1, {2: (0, 7)}), on_day(2))
    dates = ("--date", "2025-01-11T01:00+01:00", "--date", "2025-01-01")
    assert cli("compare", *runs, *dates).status == 0
    outcome = cli("compare", *runs, *dates, "--drift-deg", 5, "--json")
    assert (outcome.status, outcome.json["healthy"]) == (1, False)
    assert outcome.json["format"] == "arraycal-comparison/1"
    assert [run["path"] for run in outcome.json["results"]] == ["run1", "run0"]
    assert outcome.json["elements"][2]["status"] == "drifted"
    assert outcome.json["elements"][2]["deg_per_day"] == pytest.approx(0.7, abs=0.08)


def test_thresholds_come_from_a_file_and_flags_win(cli, tmp_path):
    runs = saved(on_day(1), on_day(2, {2: (0, 7)}))
    (tmp_path / "limits.toml").write_text("drift_deg = 5\n")
    assert cli("compare", *runs, "--thresholds", "limits.toml").status == 1
    assert cli("compare", *runs, "--thresholds", "limits.toml", "--drift-deg", 9).status == 0


def test_a_large_array_shows_its_flagged_elements_first(cli):
    truth = healthy_array(200)
    runs = (result_of(planted_fields(each)) for each in (truth, moved(truth, {199: (0, 40)})))
    lines = cli("compare", *saved(*runs)).out.splitlines()
    assert len(lines) < 90
    assert ["199", "drifted"] in [line.split()[:2] for line in lines]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run0", "from 2 to 1,000 results, not 1"),
        ("run0 nowhere", "Cannot read nowhere"),
        ("run0 run2", "4 elements in result 2, not 16"),
        ("run0 run1 --date 2025-01-01", "2 results need 2 dates"),
        ("run0 run1 --date 2025-01-01 --date soon", "'soon' is not a date"),
        ("run0 run1 --drift-db -1", "--drift-db is -1.0"),
        ("run0 run1 --drift-deg nan", "--drift-deg is nan"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, message):
    saved(on_day(1), on_day(2), result_of(planted_fields(TRUTH[:4])))
    outcome = cli("compare", *arguments.split(), "--json")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
