import numpy as np
import pytest

from resi.inference.resampling import Sampler


@pytest.mark.parametrize("n", [1, 7, 1338, 3_000_001])
def test_counts_are_those_of_numpys_own_integers(n):
    """A seed must go on giving the same resamples."""
    sampler = Sampler(n, 5)
    units = np.random.default_rng((sampler._entropy, 0)).integers(n, size=(sampler.block, n))
    expected = [np.bincount(row, minlength=n) for row in units]
    assert (sampler.draw(0, sampler.block).weights == expected).all()
