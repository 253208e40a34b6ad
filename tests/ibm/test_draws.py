"""The statistics of the hash that stands in for a random generator."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chisquare, kstest

import smoltsim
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


@pytest.mark.parametrize("method", ["bits", "uniform", "normal"])
@pytest.mark.parametrize("number", [16, -1, 256, 0.5, "a", np.array([[0], [16]])])
def test_a_draw_that_is_not_a_process_s_own_is_refused(method, number):
    with pytest.raises(smoltsim.InputError, match="only draws 0 to 15"):
        getattr(draws(stream=2, days=1), method)(number)


def test_the_first_and_last_draws_are_those_of_the_first_release():
    one = Draws(jnp.uint32(7), jnp.int32(3), 2)
    assert [int(one.bits(number)) for number in (0, np.int64(15))] == [3267396355, 2808249632]


def test_the_movement_that_asks_for_too_many_draws_is_named():
    @smoltsim.process
    class Jitter:
        def survey(self, today, habitat):
            return None

        def displacement_m(self, here, fish, stride):
            return stride.draws.uniform(15), stride.draws.uniform(16)

    with pytest.raises(smoltsim.InputError, match=r"movement\.own\.1: .*draw 16"):
        smoltsim.hindcast(None, {"movement.own": [Jitter()]}, years=1995)
