"""Mechanisms and motions for the tests of pictures, made without a solve."""

import jax.numpy as jnp
import numpy as np

import pacdm_jax as pj

# Each would do something, were it taken for markup, mathematics, a template or a key.
ODD_NAMES = (
    "</script><script>window.hacked=1</script>",
    r"$\nonsense{$ $data",
    "<!--<img src=x onerror='window.hacked=1'>é",
    "__proto__",
)


def oddly_named():
    crank, coupler, elbow, tip = ODD_NAMES
    b = pj.Builder()
    b.revolute(crank, "world", "crank")
    b.revolute(coupler, "crank", "coupler", (0.1, 0))
    b.revolute("rocker", "world", "rocker", (0.4, 0))
    b.close(elbow, "rocker", "coupler", (0.3, 0), (0.35, 0), kind="point")
    b.frame(tip, "coupler", (0.2, 0.1))
    return b.build(active=crank, guess={crank: 1.0, coupler: -0.4, "rocker": 1.7})


def solution_of(mechanism, q, status=None):
    status = np.zeros(len(q), int) if status is None else np.asarray(status)
    good = status <= pj.Status.REACQUIRED
    fields = q, status, np.where(good, 0.0, 0.1), np.where(good, 0.2, 0.0), 0 * status
    return pj.Solution(*map(jnp.asarray, fields), ("loop",), mechanism.coordinates)


def turn(four_bar, samples, failing=(), side=1):
    """A turn of the example's crank, by the law of cosines. These samples are out of reach."""
    ground, crank, coupler, rocker = (
        float(four_bar.parameters[name]) for name in ("ground", "crank", "coupler", "rocker")
    )
    angle = np.linspace(0, 2 * np.pi, samples)
    span = ground - crank * np.exp(1j * angle)
    opening = np.arccos((coupler**2 + abs(span) ** 2 - rocker**2) / (2 * coupler * abs(span)))
    heading = np.angle(span) + side * opening
    swing = np.angle(coupler * np.exp(1j * heading) - span)
    values = {"crank": angle, "coupler": heading - angle, "rocker": swing, "elbow": heading - swing}
    status = np.zeros(samples, int)
    status[list(failing)] = pj.Status.OUT_OF_REACH
    return solution_of(four_bar, np.column_stack([values[n] for n in four_bar.coordinates]), status)
