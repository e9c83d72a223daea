"""Linkages from the points of a drawing."""

import numpy as np

import pacdm_jax as pj

SIX_BAR = {
    "A": ("world", "handle", (0, 0)),
    "B": ("handle", "link", (20, 45)),
    "C": ("link", "bell", (110, 70)),
    "D": ("world", "bell", (130, 0)),
    "E": ("bell", "rod", (165, 55)),
    "F": ("rod", "jaw", (250, 85)),
    "G": ("world", "jaw", (270, 10)),
}


def six_bar():
    b = pj.Builder()
    for name, (first, second, point) in SIX_BAR.items():
        b.pin(name, first, second, at=point)
    return b.build(active="A")


def boom(eye, unit="m"):
    b = pj.Builder(unit=unit)
    b.pin("O", "world", "boom", at=(0, 0))
    b.cylinder("ram", "world", "boom", at=(0, -300), child_at=(b.parameter("eye", eye), 0))
    b.frame("tip", "boom", at=(1000, 0))
    return b.build(active="ram")


def spherical_four_bar(radius=0.0):
    """Its pins are drawn this far along their axes, which meet at `CENTRE`."""
    b = pj.Builder()
    links = ["world", "crank", "coupler", "rocker", "world"]
    for name, first, second, axis in zip("ABCD", links, links[1:], AXES, strict=False):
        b.pin(name, first, second, at=CENTRE + radius * axis, axis=axis)
    return b.build(active="A")


CENTRE = np.array([0.25, 0.5, 1.0])
AXES = np.array([(0, 0, 1), (0.45, 0.1, 1), (0.6, 1, 0.6), (-0.4, 1, 0.3)])
AXES /= np.linalg.norm(AXES, axis=1, keepdims=True)
