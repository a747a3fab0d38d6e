import numba
import numpy as np
import pytest
from scipy import stats

from structwatch.filters.lowlevel.random import fill_normal, random_state, uniform


@numba.njit
def fill_uniform(state, out):
    for i in range(out.size):
        out[i] = uniform(state)


@pytest.mark.parametrize(
    ("fill", "law"), [(fill_uniform, stats.uniform), (fill_normal, stats.norm)]
)
def test_draws_follow_their_law_into_the_tails(fill, law):
    draws = np.zeros(1_000_000)
    fill(random_state(0), draws)
    shares = np.array(
        [0, 2e-5, 1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 0.999, 0.9999, 0.99998, 1]
    )
    counts = np.histogram(law.cdf(draws), shares)[0]
    assert stats.chisquare(counts, np.diff(shares) * draws.size).pvalue > 1e-3
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 4e-3


def test_the_stream_does_not_depend_on_how_it_is_cut():
    whole, parts, state = np.zeros(1000), np.zeros(1000), random_state(1)
    fill_normal(random_state(1), whole)
    fill_normal(state, parts[:333])
    fill_normal(state, parts[333:])
    assert (whole == parts).all()


def test_eight_at_a_time_gives_the_numbers_of_one_at_a_time():
    together, singly = np.zeros((2, 30_000))
    state, other = random_state(2), random_state(2)
    fill_normal(state, together)
    for one in singly[:, None]:
        fill_normal(other, one)
    assert np.abs(together).max() > 3.7  # from the tail, which takes the most draws
    assert (together == singly).all()
    assert state == other
