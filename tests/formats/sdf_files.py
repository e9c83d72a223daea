"""SDF text for the tests, and one random linkage written in many ways."""

import numpy as np
from scipy.spatial.transform import Rotation

inv = np.linalg.inv


def tag(kind, /, *inside, **attributes):
    given = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{kind}{given}>{''.join(map(str, inside))}</{kind}>\n"


def as_text(values):
    return " ".join(repr(float(x)) for x in values)


def sdf(*inside, version="1.9"):
    return tag("sdf", *inside, version=version)


def model(*inside, version="1.9", name="m", **attributes):
    return sdf(tag("model", *inside, name=name, **attributes), version=version)


def link(name, at="0 0 0", *inside):
    return tag("link", tag("pose", f"{at} 0 0 0"), *inside, name=name)


def axis(xyz="0 0 1", *inside, kind="axis"):
    return tag(kind, tag("xyz", xyz), *inside)


def joint(name, parent, child, *inside, type="revolute"):
    ends = tag("parent", parent), tag("child", child)
    return tag("joint", *ends, *(inside or [axis()]), name=name, type=type)


def limit(**values):
    return tag("limit", *(tag(key, value) for key, value in values.items()))


def include(uri, *inside, **attributes):
    return tag("include", tag("uri", uri), *inside, **attributes)


def moved(turn=(0, 0, 0), shift=(0, 0, 0)):
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), shift
    return pose


def pose(matrix, form="radians", **attributes):
    rotation = Rotation.from_matrix(matrix[:3, :3])
    if form == "quaternion":
        angles, attributes["rotation_format"] = rotation.as_quat(), "quat_xyzw"
    else:
        angles = rotation.as_euler("xyz", degrees=form == "degrees")
        attributes |= {"degrees": "true"} if form == "degrees" else {}
    return tag("pose", as_text([*matrix[:3, 3], *angles]), **attributes)


class Linkage:
    """A spatial loop of seven joints, with everything drawn anywhere in the world.

    Joint i leads from link i - 1 to link i. The first is from the world, and the last to link 0,
    so the loop is links 0 to 6 and joints 1 to 7. If not `closed`, the last is left out.
    """

    STYLES = ("1.4", "1.5", "1.6", "1.7", "1.8", "1.9", "1.10", "1.11")

    def __init__(self, seed, closed=True):
        self.rng = rng = np.random.default_rng(seed)
        count = 7 + closed
        self.links = [self.anywhere() for _ in range(7)]
        self.joints = [self.anywhere() for _ in range(count)]
        self.axes = Rotation.random(count, rng).apply([0, 0, 1])  # in the world
        self.kinds = rng.permutation(["revolute"] * (count - 2) + ["prismatic", "screw"])
        self.pitch = rng.uniform(-0.3, 0.3)  # metres a radian

    def anywhere(self):
        return moved(self.rng.normal(size=3), self.rng.normal(size=3))

    def carried(self, angles):
        """What each joint has done to all beyond it: a product of exponentials, in the world."""
        motion, found = np.eye(4), []
        for at, along, kind, x in zip(self.joints, self.axes, self.kinds, angles, strict=True):
            turn, slide = {"revolute": (1, 0), "prismatic": (0, 1), "screw": (1, self.pitch)}[kind]
            pivot = moved(shift=at[:3, 3])
            motion = motion @ pivot @ moved(turn * x * along, slide * x * along) @ inv(pivot)
            found.append(motion)
        return found

    def files(self, version):
        """Texts by file name. From 1.8 on, links 2 to 4 are in a model of their own."""
        minor = int(version[2:])
        forms = ["radians", "degrees", "quaternion"] if minor >= 9 else ["radians"]
        outer, inner, mark = self.anywhere(), self.anywhere(), self.anywhere()
        nested = range(2, 5) if minor >= 8 else ()
        merged = version == "1.11"

        def name(i, inside=False):
            return f"sub::L{i}" if i in nested and not inside and not merged else f"L{i}"

        def posed(matrix, base, **attributes):
            return pose(inv(base) @ matrix, self.rng.choice(forms), **attributes)

        parts = {False: [], True: []}
        for i, matrix in enumerate(self.links):
            inside = i in nested
            if minor >= 7 and i in (1, 3, 5):  # as in URDF: at its joint
                place = posed(matrix, self.joints[i], relative_to=f"J{i}")
            else:
                place = posed(matrix, inner if inside else outer)
            parts[inside].append(tag("link", place, name=f"L{i}"))
        for i, (matrix, kind) in enumerate(zip(self.joints, self.kinds, strict=True)):
            inside = i in nested and i - 1 in nested
            parent, child = name(i - 1, inside) if i else "world", name(i % 7, inside)
            if minor >= 7 and i in (1, 3, 5):
                place = posed(matrix, self.links[i - 1], relative_to=parent)
            elif minor >= 8 and i == 6:
                place, child = posed(matrix, mark), "mark"
            else:
                place = posed(matrix, self.links[i % 7])
            base, attributes, more = matrix, {}, ""
            if minor == 4 or (minor == 5 and i % 2):
                base, more = outer, tag("use_parent_model_frame", "true") * (minor == 5)
            elif minor >= 7 and i % 2:
                base, attributes = inner if inside else outer, {"expressed_in": "__model__"}
            xyz = tag("xyz", as_text(base[:3, :3].T @ self.axes[i]), **attributes)
            thread = tag("thread_pitch", -1 / self.pitch)
            if minor >= 10:
                thread = tag("screw_thread_pitch", 2 * np.pi * self.pitch)
            inner_tags = place, tag("axis", xyz, more), thread * int(kind == "screw")
            parts[inside].append(joint(f"J{i}", parent, child, *inner_tags, type=kind))
        if minor >= 7:
            place = posed(mark, self.links[0], relative_to="L0")
            parts[False].append(tag("frame", place, name="mark", attached_to="L6"))

        files = {}
        if minor == 8:
            parts[False].append(tag("model", posed(inner, outer), *parts[True], name="sub"))
        elif minor > 8:
            files["part.sdf"] = model(pose(self.anywhere()), *parts[True], version=version)
            placing = [posed(inner, outer)]
            if minor > 9:
                placing = [posed(self.links[3], outer), tag("placement_frame", "L3")]
            how = {"merge": "true"} if merged else {}
            parts[False].append(include("part.sdf", tag("name", "sub"), *placing, **how))
        whole = tag("model", pose(outer), *parts[False], name="m")
        if version in ("1.6", "1.10"):
            whole = tag("world", whole, name="w")
        return files | {"robot.sdf": sdf(whole, version=version)}
