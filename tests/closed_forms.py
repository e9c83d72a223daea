"""Exact answers, written without the package."""

import jax.numpy as jnp
import numpy as np


def four_bar(ground, crank, coupler, rocker, turn, side=1, xp=np):
    """crank, coupler, rocker and elbow of `pj.examples.four_bar`; NaN where out of reach."""
    x, y = ground - crank * xp.cos(turn), -crank * xp.sin(turn)
    diagonal = xp.hypot(x, y)
    with np.errstate(invalid="ignore"):
        at_pin = xp.arccos((coupler**2 + diagonal**2 - rocker**2) / (2 * coupler * diagonal))
        at_pivot = xp.arccos((rocker**2 + diagonal**2 - coupler**2) / (2 * rocker * diagonal))
    heading = xp.arctan2(y, x) + side * at_pin
    swing = xp.arctan2(y, x) + side * (np.pi - at_pivot)
    return xp.stack(xp.broadcast_arrays(turn, heading - turn, swing, heading - swing), axis=-1)


def four_bar_jax(lengths, turn):
    return four_bar(*lengths, turn, xp=jnp)


def apart(a, b):
    """The largest difference of two arrays of angles, whole turns aside."""
    return np.abs((np.asarray(a) - np.asarray(b) + np.pi) % (2 * np.pi) - np.pi).max()
