"""Adding noise to y leaves a model of the same kind, at a lower SNR."""

import numpy as np
import pytest

import regem_cvx as rg
from regem_cvx.theory import add_response_noise


@pytest.mark.parametrize("signal", [1.0, None])
def test_the_new_sigma_is_the_noise_in_the_new_y(signal):
    sim = rg.simulate("mcr", n=40_000, p=1, s=1, snr=1, missing=0)
    before = sim.model.y.copy()
    noisy = add_response_noise(sim.model, 0.5, signal=signal)
    assert noisy.sigma == pytest.approx(2, rel=0.02)
    assert np.std(noisy.y - noisy.X @ sim.beta_true) == pytest.approx(noisy.sigma, rel=0.01)
    np.testing.assert_array_equal(sim.model.y, before)
    # Both drew from seed 0, and yet the noise is not the covariate over again, even shifted.
    added, x = noisy.y - before, noisy.X[:, 0]
    assert max(abs(np.corrcoef(np.roll(added, k), x)[0, 1]) for k in range(-5, 6)) < 0.02


def test_a_low_snr_is_left_alone():
    model = rg.simulate("mcr", n=50, p=5).model
    assert add_response_noise(model, 0.8, signal=1) is model


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="must be a MissingCovariateModel"):
        add_response_noise(rg.simulate("gmm", n=5, p=5).model, 0.5)
    with pytest.raises(ValueError, match="snr must be"):
        add_response_noise(rg.simulate("mcr", n=5, p=5).model, 0)
