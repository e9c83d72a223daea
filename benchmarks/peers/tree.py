"""A system as an open tree whose ends must meet, laid out for native/newton.hpp."""

import ctypes
from collections.abc import Callable
from ctypes import c_double, c_int64, c_void_p

import numpy as np

from pacdm_jax.model.factors import Ball, Fixed, Path, alternate

from ..equations import Closure
from ..workloads import Workload
from . import ITERATIONS, TOLERANCE, Run, Unavailable
from .driver import runner

HINGE, SLIDE, BALL = range(3)
_WORLD = -1


class Placement(ctypes.Structure):
    _fields_ = (("parent", c_int64), ("rotation", c_double * 9), ("origin", c_double * 3))


class Joint(ctypes.Structure):
    _fields_ = (
        ("at", Placement),
        *((name, c_int64) for name in ("kind", "position", "freedom")),
        *((name, c_int64 * 3) for name in ("places", "columns")),
        ("axis", c_double * 3),
        ("sign", c_double),
    )


class Loop(ctypes.Structure):
    _fields_ = (("ends", c_int64 * 2), ("rows", c_int64 * 6), ("point", c_int64))


class Tree(ctypes.Structure):
    _fields_ = (
        *((f"{name}_count", c_int64) for name in ("joint", "end", "loop", "coupling")),
        *((name, c_int64) for name in ("unknowns", "width", "iterations")),
        *((name, c_double) for name in ("size", "tolerance")),
        ("joints", ctypes.POINTER(Joint)),
        ("ends", ctypes.POINTER(Placement)),
        ("loops", ctypes.POINTER(Loop)),
        ("passive", ctypes.POINTER(c_int64)),
        ("couplings", ctypes.POINTER(c_double)),
    )


def trees_of(work: Workload) -> ctypes.Array:
    return array_of(Tree, [_tree(closure) for closure in Closure.all_of(work.mechanism)])


def array_of(kind: type, items: list) -> ctypes.Array:
    return (kind * len(items))(*items)


def addresses(objects: list) -> ctypes.Array:
    return array_of(c_void_p, [item._address for item in objects])


def newton_variants(work: Workload, solve: Callable[..., None]) -> dict[str, Run]:
    """Runs of `solve(batch, polish)`: each predictor, with and without the last step."""
    run = runner(work)
    return {
        f"order {order}{', polished' * polish}": run(solve, order, polish)
        for order in work.orders
        for polish in (False, True)
    }


def _tree(closure: Closure) -> Tree:
    paths = list(dict.fromkeys(path for loop in closure.loops for path in (loop.plus, loop.minus)))
    joints, ends = _joints_and_ends(closure, paths)
    loops = [
        Loop(
            (paths.index(loop.plus), paths.index(loop.minus)),
            tuple(closure.loop_rows(loop)),
            loop.point,
        )
        for loop in closure.loops
    ]
    couplings = _couplings(closure)
    return Tree(
        *map(len, (joints, ends, loops, couplings, closure.passive, closure.home)),
        *(ITERATIONS, closure.size, TOLERANCE),
        *(array_of(Joint, joints), array_of(Placement, ends), array_of(Loop, loops)),
        array_of(c_int64, closure.passive.tolist()),
        array_of(c_double, np.ravel(couplings).tolist()),
    )


def _joints_and_ends(closure: Closure, paths: list[Path]) -> tuple[list[Joint], list[Placement]]:
    """Paths that begin alike share joints. They come depth first, as both engines want."""
    names, count = closure.system.names, len(closure.inputs)
    joints: list[Joint] = []
    ends: dict[Path, Placement] = {}

    def placed(parent: int, offset: Fixed) -> Placement:
        rotation, origin = closure.constant(offset)
        return Placement(parent, tuple(np.ravel(rotation)), tuple(origin))

    def grow(parent: int, depth: int, group: list[Path]) -> None:
        branches: dict[tuple, list[Path]] = {}
        for path in group:
            offsets, motions = alternate(path)
            if depth == len(motions):
                ends[path] = placed(parent, offsets[depth])
            else:
                branches.setdefault((offsets[depth], motions[depth]), []).append(path)
        for (offset, motion), branch in branches.items():
            own = [names.index(name) for name in motion.coordinates]
            balls = sum(joint.kind == BALL for joint in joints)
            joint = Joint(placed(parent, offset), BALL, len(joints) + 3 * balls)
            joint.freedom = len(joints) + 2 * balls
            joint.places = tuple(closure.places[own].tolist())
            joint.columns = (*(max(i - count, -1) for i in own), -1, -1)[:3]
            if isinstance(motion, Ball):
                joint.sign = motion.sign
            else:
                angular, linear = closure.numbers(motion.angular), closure.numbers(motion.linear)
                if any(angular) and any(linear):
                    raise Unavailable("it has no screw joint")
                joint.kind, joint.axis = (
                    (HINGE, (*angular,)) if any(angular) else (SLIDE, (*linear,))
                )
            joints.append(joint)
            grow(len(joints) - 1, depth + 1, branch)

    grow(_WORLD, 0, paths)
    return joints, [ends[path] for path in paths]


def _couplings(closure: Closure) -> list[np.ndarray]:
    """The kept couplings, each as a weight for every entry of q and then a constant."""
    system, width = closure.system, len(closure.home)
    probes = dict(zip(system.names, np.eye(width, width + 1)[closure.places], strict=True))
    rows = []
    for row, coupling in enumerate(system.couplings, sum(loop.rows for loop in closure.loops)):
        if len(coupling.coefficients) > 2:
            raise Unavailable("its driver takes only linear couplings")
        if row in closure.rows:
            values = closure.coupling_row(coupling, probes)
            rows.append(np.append(values[:-1] - values[-1], values[-1]))
    return rows
