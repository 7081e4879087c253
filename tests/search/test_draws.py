import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from rtnd_jax.search.draws import below, split, subkey, uniform

KEYS = [jnp.array(words, jnp.uint32) for words in ([0, 0], [0, 1], [2**32 - 1, 12345])]


@pytest.mark.parametrize("key", KEYS)
def test_draws_are_uniform_and_independent(key):
    """Across a key's own draws, and across the keys of consecutive iterations."""
    own = np.asarray(uniform(key, 2**16))
    by_iteration = np.array(
        [uniform(turn, 256) for turn in subkey(key, np.arange(256))]
    ).T.ravel()
    for draws in (own, by_iteration):
        assert 0 <= draws.min() < draws.max() < 1
        assert stats.kstest(draws, "uniform").pvalue > 1e-3
        cells = np.histogram2d(draws[::2], draws[1::2], 16, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3


def test_keys_do_not_repeat():
    keys = np.concatenate(
        [split(turn, 1000) for key in KEYS for turn in split(key, 20)]
    )
    assert len(np.unique(keys, axis=0)) == len(keys)


def test_a_whole_number_stays_under_its_count():
    draws = jnp.array([0, 0.5, 1 - 2.0**-24], jnp.float32)
    assert below(draws, 7).tolist() == [0, 3, 6]
    assert below(draws, 0).tolist() == [0, 0, 0]
