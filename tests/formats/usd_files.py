"""Writing small USD files for tests."""

import numpy as np
from scipy.spatial.transform import Rotation

HEADER = '#usda 1.0\n(\nmetersPerUnit = {metres}\nupAxis = "Z"\n{more}\n)\n'


def stage(*prims, metres=1, more=""):
    return HEADER.format(metres=metres, more=more) + "".join(prims)


def prim(kind, name, *lines, api=(), meta=""):
    applied = f"prepend apiSchemas = {list(api)}\n".replace("'", '"') if api else ""
    return f'def {kind} "{name}" (\n{applied}{meta}\n)\n{{\n' + "\n".join(lines) + "\n}\n"


def body(name, *lines, api=(), meta=""):
    return prim("Xform", name, *lines, api=("PhysicsRigidBodyAPI", *api), meta=meta)


def joint(kind, name, first, second, *lines, at=None, child_at=None, api=()):
    """The places are offsets or 4 by 4 matrices. A body is a path, or None for the world."""
    own = []
    for side, (end, place) in enumerate(((first, at), (second, child_at))):
        own += [f"rel physics:body{side} = <{end}>"] if end else []
        if place is not None:
            place = place if np.shape(place) == (4, 4) else transform(place)
            turn = np.roll(Rotation.from_matrix(place[:3, :3]).as_quat(), 1)
            own.append(f"point3f physics:localPos{side} = {as_text(place[:3, 3])}")
            own.append(f"quatf physics:localRot{side} = {as_text(turn)}")
    kind = kind if kind.startswith("Physx") else f"Physics{kind}Joint"
    return prim(kind, name, *own, *lines, api=api)


def hinge(name, first, second, *lines, **options):
    return joint("Revolute", name, first, second, 'token physics:axis = "Z"', *lines, **options)


def placed(matrix):
    rows = ", ".join(map(as_text, np.transpose(matrix)))
    return f'matrix4d xformOp:transform = ({rows})\ntoken[] xformOpOrder = ["xformOp:transform"]'


def floats(prefix, **values):
    return "\n".join(f"float {prefix}:{name} = {x}" for name, x in values.items())


def as_text(values):
    return str(tuple(map(float, values)))


def transform(offset=(0, 0, 0), turn=(0, 0, 0), scale=1.0):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(turn).as_matrix() * scale, offset
    return matrix


# A crank of 1, a coupler of 5 ** 0.5 and a rocker of 2, on pivots 2 apart.
PINS = {"a": (0, 0, 0), "b": (0, 1, 0), "c": (2, 2, 0), "d": (2, 0, 0)}


def four_bar(root="", **extras):
    """Every body's frame is the world's. `extras` are a pin's schemas and lines."""
    ends = [None, *(f"{root}/{name}" for name in ("crank", "coupler", "rocker")), None]
    pins = []
    for i, (name, at) in enumerate(PINS.items()):
        api, *lines = extras.get(name, [()])
        pins.append(hinge(name, *ends[i : i + 2], *lines, at=at, child_at=at, api=api))
    return "".join([*map(body, ("crank", "coupler", "rocker")), *pins])


def drive(**values):
    return [["PhysicsDriveAPI:angular"], floats("drive:angular:physics", **values)]


def rocker_tip(angle):
    """Of that four-bar, with the crank turned from where it is drawn."""
    b, d = np.array([-np.sin(angle), np.cos(angle)]), np.array([2.0, 0.0])
    span = np.linalg.norm(d - b)
    along, u = (5 - 4 + span**2) / (2 * span), (d - b) / span
    return b + along * u + np.sqrt(5 - along**2) * np.array([-u[1], u[0]])
