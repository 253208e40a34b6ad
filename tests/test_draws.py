"""The statistics of the hash that stands in for a random generator."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chisquare, kstest

from ibm.draws import Draws, fish_keys


def keys(seed=0, year=2000, days=61, members=20):
    return fish_keys(seed, year, np.arange(91, 91 + days, dtype="i4")[:, None], np.arange(members, dtype="i4"))


def draws(stream=0, **who):
    """(day, member, step)"""
    key, step = jnp.broadcast_arrays(keys(**who)[..., None], jnp.arange(400)[None, None])
    return Draws(key, step, stream)


def uniform(number=0, **which):
    return np.asarray(draws(**which).uniform(number))


def test_draws_are_uniform_and_each_bit_is_fair():
    values, bits = uniform(), np.asarray(draws().bits()).ravel()
    assert 0 < values.min() < values.max() < 1
    assert kstest(values.ravel(), "uniform").pvalue > 0.001
    ones = np.array([(bits >> bit & 1).mean() for bit in range(32)])
    assert np.abs(ones - 0.5).max() < 4 * 0.5 / np.sqrt(bits.size)


@pytest.mark.parametrize("other", ["day", "member", "step", {"seed": 1}, {"year": 2001}, {"stream": 1}, {"number": 1}])
def test_neighbouring_draws_are_independent(other):
    first = uniform()
    second = uniform(**other) if isinstance(other, dict) else np.roll(first, 1, ("day", "member", "step").index(other))
    assert chisquare(np.histogram2d(first.ravel(), second.ravel(), 32)[0].ravel()).pvalue > 0.001


def test_a_fish_s_draws_add_up_like_a_random_walk():
    sums = (uniform() - 0.5).sum(axis=-1).ravel()
    assert kstest(sums / np.sqrt(400 / 12), "norm").pvalue > 0.001


def test_no_two_fish_of_a_year_share_a_key():
    many = keys(members=20_000)
    assert np.unique(many).size == many.size
