"""The fit that gives rates, against NumPy's own and against known motions."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from pacdm_jax.cli.rates import differentiate


def rates_of(time, values, window, joined=None):
    joined = np.ones(len(time), bool) if joined is None else joined
    return differentiate(time, values, np.zeros_like(values), joined, np.arange(len(time)), window)


@pytest.mark.parametrize("seed", range(8))
def test_each_fit_is_the_least_squares_one_within_its_stretch(seed):
    random = np.random.default_rng(seed)
    time, values = random.uniform(0.1, 3, 80).cumsum(), random.normal(size=(80, 2))
    joined, window = random.uniform(size=80) > 0.12, int(random.choice([7, 9, 15]))
    found = rates_of(time, values, window, joined).values
    for stretch in np.split(np.arange(80), 1 + np.flatnonzero(~joined[1:])):
        if len(stretch) < 3:
            assert np.isnan(found[:, stretch]).all()
            continue
        for at in stretch:
            near = sorted(stretch, key=lambda other: abs(other - at))[:window]
            fit = Polynomial.fit(time[near], values[near, 1], min(4, len(near) - 1))
            assert_allclose(found[:, at, 1], [fit.deriv(n)(time[at]) for n in (1, 2)], rtol=1e-8)


def test_a_quartic_is_exact_with_steps_of_every_size_late_on_the_clock():
    time = 1.7e9 + (10 ** np.random.default_rng(0).uniform(-3, 0, 200)).cumsum()
    quartic, since = Polynomial([1, -2, 3, 0.1, -0.002]), time - 1.7e9
    found = rates_of(time, quartic(since)[:, None], 7).values[..., 0]
    assert_allclose(found, [quartic.deriv(n)(since) for n in (1, 2)], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("window", [7, 51, 1001])
def test_the_error_that_noise_causes_is_estimated(window):
    time = np.linspace(0, 1, 3 * window + 500)
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(time), 8))
    found = rates_of(time, time[:, None] ** 2 + noise, window)
    errors = found.values - np.stack([2 * time, 2 + 0 * time])[..., None]
    sizes = [np.linalg.norm(x, axis=(1, 2)) for x in (found.errors, errors)]
    assert_allclose(*sizes, rtol=0.4)
