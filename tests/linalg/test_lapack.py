"""No LAPACK call on a CPU gets a batch, as two that do can wait for each other for ever."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.linalg import lapack
from tests.kinematics.test_inverse import telescope
from tests.kinematics.test_spare_motors import twin_rams

MATRICES = np.random.default_rng(0).normal(size=(2, 5, 3, 3))
singular_values = partial(jnp.linalg.svd, compute_uv=False)


def batch_axes(function, *arguments, platform="cpu"):
    """The numbers of them that its factorisations and solves have."""
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()
    return set(re.findall(r'num_batch_dims = "(\d+)"', text))


def second_order(function):
    gradient = jax.grad(lambda x: (function(x) ** 2).sum())
    return jax.vmap(jax.vmap(lambda x: (function(x), *jax.jvp(gradient, (x,), (x.T,)))))


@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (partial(lapack.one_by_one, singular_values), singular_values),
        pytest.param(lapack.pseudo_inverse, jnp.linalg.pinv, marks=pytest.mark.slow),
        (lapack.inverse, jnp.linalg.inv),
    ],
    ids=["singular values", "pseudo-inverse", "inverse"],
)
def test_values_and_derivatives_are_jaxs_own_with_no_batch(ours, plain):
    ours, plain = second_order(ours), second_order(plain)
    assert (batch_axes(ours, MATRICES), batch_axes(plain, MATRICES)) == ({"0"}, {"2"})
    for found, expected in zip(jax.jit(ours)(MATRICES), jax.jit(plain)(MATRICES), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_a_gpu_keeps_its_batch():
    assert batch_axes(jax.vmap(lapack.inverse), MATRICES[0], platform="cuda") == {"1"}


@pytest.mark.slow
def test_no_public_function_makes_a_batched_call():
    boom, arm, rocking = twin_rams(), telescope(), pj.examples.four_bar(1, 0.6, 0.7, 0.5)
    q = np.tile(boom.structure.home, (3, 1))
    for function in (
        lambda x: pj.conditioning(boom, x * q),
        lambda x: pj.motor_forces(boom, x * q, [1.0]),
        lambda x: pj.fit(boom, x * np.ones((3, 2))).q,
        lambda x: pj.reach(arm, {"hand": x * np.ones((3, 3))}).q,
        lambda x: pj.motion_range(rocking.with_parameters(crank=x), "crank")[1],
    ):
        both = jax.vmap(jax.value_and_grad(lambda x, f=function: f(x).sum()))
        assert batch_axes(both, np.ones(4)) == {"0"}
