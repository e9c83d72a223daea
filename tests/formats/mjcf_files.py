"""Small MJCF files, and MuJoCo's reading of them just as they are."""

from dataclasses import replace
from itertools import product

import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pacdm_jax as pj
from pacdm_jax.compose.home.closing import close
from pacdm_jax.compose.home.cluster import Cluster
from pacdm_jax.formats.mjcf.reading.compiling import quiet
from tests.judges import home_of

BARS = """<body name="crank"><joint name="crank" axis="0 0 1"/><geom size=".02"/>
  <body name="coupler" pos="0 .1 0"><joint name="coupler" axis="0 0 1"/><geom size=".02"/>
    <site name="tip" pos=".4 0 0"/></body></body>
<body name="rocker" pos=".35 -.2 0"><joint name="rocker" axis="0 0 1"/><geom size=".02"/>
  <site name="end" pos=".05 .3 0"/></body>"""
LOOP = '<connect name="loop" site1="tip" site2="end"/>'
MOTOR = '<motor joint="crank"/>'


def mjcf(*parts):
    return f"<mujoco>{''.join(parts)}</mujoco>"


def four_bar(more="", bodies=BARS, equalities=LOOP, actuators=MOTOR):
    return mjcf(
        f"<worldbody>{bodies}</worldbody><equality>{equalities}</equality>",
        f"<actuator>{actuators}</actuator>{more}",
    )


def box(x, y=None, z=None):
    """As an OBJ file, with a corner at the origin."""
    corners = product((0, x), (0, y or x), (0, z or x))
    faces = ["124", "143", "578", "586", "156", "162", "348", "387", "137", "175", "268", "284"]
    lines = [*(f"v {a} {b} {c}" for a, b, c in corners), *(f"f {' '.join(f)}" for f in faces)]
    return "\n".join(lines)


def written(folder, files):
    """The path of the first. A text alone is that of one file."""
    files = {"m.xml": files} if isinstance(files, str) else files
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / next(iter(files))


def compiled(path):
    with quiet():  # or its warnings would go to a file in this folder
        return mujoco.MjModel.from_xml_path(str(path))


def moved(mech, by=0.0, **parameters):
    """The design with its home elsewhere, closed in NumPy, which has nothing to compile."""
    structure, values = mech.structure, dict(mech.structure.parameters) | parameters
    home = {k: x + by * (k in mech.active) for k, x in home_of(mech).items()}
    for system in structure.systems:
        cluster = Cluster(system, values)
        q = close(cluster, cluster.pose(home), cluster.mask(mech.passive), 0.0)
        home.update(zip(cluster.names, q.tolist(), strict=True))
    return pj.Mechanism(replace(structure, home=(*home.values(),), parameters=(*values.items(),)))


def saved(mech, folder):
    pj.save(mech, folder / "new.xml")
    return compiled(folder / "new.xml")


def assert_refused(mech, folder, message):
    target = written(folder, {"new.xml": "as it was"})
    before = sorted(folder.iterdir())
    with pytest.raises(ValueError, match=message):
        pj.save(mech, target)
    assert target.read_text() == "as it was" and sorted(folder.iterdir()) == before


def forward(model, key=None, qpos=None):
    data = mujoco.MjData(model)
    if key is not None:
        mujoco.mj_resetDataKeyframe(model, data, key)
    if qpos is not None:
        data.qpos[:] = qpos
    mujoco.mj_fwdPosition(model, data)
    return data


def gap(data):
    return np.abs(data.efc_pos[: data.ne]).max(initial=0.0)


def assert_same_masses(mechanism, model):
    bodies = [body for body in mechanism.structure.graph.bodies if not body.virtual]
    for i, body in zip(range(model.nbody), bodies, strict=True):
        axes = Rotation.from_quat(model.body_iquat[i], scalar_first=True).as_matrix()
        tensor = axes @ np.diag(model.body_inertia[i]) @ axes.T
        np.testing.assert_allclose(body.inertia.mass, model.body_mass[i], rtol=1e-12, atol=2e-12)
        np.testing.assert_allclose(body.inertia.tensor, tensor, rtol=0, atol=2e-12)
        if model.body_mass[i]:
            np.testing.assert_allclose(body.inertia.center, model.body_ipos[i], rtol=0, atol=1e-12)
