"""Models written as equations identify others' benchmark data."""

from papers import benchmarks


def test_bouc_wen_is_found_from_guesses_30_percent_off(shared_data):
    assert max(benchmarks.bouc_wen_errors((0.7, 1.3, 1.3))) < 0.1


def test_a_cubic_spring_simulates_the_silverbox_three_times_better(shared_data):
    duffing, linear = benchmarks.silverbox_errors()
    assert duffing < linear / 3
