"""Work on a few fish gives what work on them all would."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ibm.few import for_the_few


@jax.jit
def doubled(is_chosen, values):
    return for_the_few(is_chosen, lambda some: 2 * some, values, -jnp.ones_like(values))


@given(st.sampled_from([1, 33, 1000]), st.floats(0, 1), st.integers(0, 2**32))
def test_the_chosen_fish_and_no_others_are_worked_on(count, share, seed):
    is_chosen, values = np.random.default_rng(seed).random(count) < share, np.arange(count, dtype="f4")
    np.testing.assert_array_equal(doubled(is_chosen, values), np.where(is_chosen, 2 * values, -1))
