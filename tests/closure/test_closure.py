import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import logm

import pacdm_jax as pj
from pacdm_jax.closure.equations import ClosureEquations
from pacdm_jax.model.elements import Coupling, Loop
from pacdm_jax.model.structure import system_of
from tests.random_mechanisms import product, spatial


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_the_hand_assembled_jacobian_is_the_derivative_of_the_residual(seed):
    mech, rng = spatial(seed, count=2 + seed % 3), np.random.default_rng(seed)
    home = np.array(mech.home)
    rows = 6 * (1 + seed % 3)
    # Closed, far from closed, defected, and at the start of a homotopy.
    q = home + rng.uniform(-1, 1, (16, len(home))) * np.repeat([0, 2, 1, 1], 4)[:, None]
    defect = rng.uniform(-1, 1, (16, rows)) * np.repeat([0, 0, 1, 0], 4)[:, None]
    defect[12:] = pj.residual(mech, q[12:])

    def both(q, defect):
        automatic = jax.jacfwd(lambda q: pj.residual(mech, q, defect=defect))(q)
        return pj.residual_jacobian(mech, q, defect=defect), automatic

    assert_allclose(*jax.jit(jax.vmap(both))(q, defect), rtol=0, atol=1e-11)
    residual = np.abs(pj.residual(mech, q, defect=defect)).max(axis=-1)
    assert max(residual[:4].max(), residual[12:].max()) < 1e-13 < 0.1 < residual[4:12].min()


def test_the_residual_is_the_logarithm_of_the_mismatch_and_poses_are_path_products():
    mech = spatial(7)
    q = np.array(mech.home) + np.random.default_rng(0).uniform(-0.3, 0.3, len(mech.coordinates))
    values = dict(zip(mech.coordinates, q, strict=True))
    ends = [product(path, values) for _, path in mech.structure.frames]
    assert_allclose([pj.pose(mech, q, frame) for frame in mech.frames], ends, atol=1e-14)
    logs = [logm(np.linalg.inv(end) @ ends[0]).real for end in ends[1:]]
    expected = [[x[2, 1], x[0, 2], x[1, 0], *x[:3, 3]] for x in logs]
    assert_allclose(pj.residual(mech, q, module="random"), np.ravel(expected), atol=1e-12)


def test_point_closures_and_couplings_keep_their_rows_in_order():
    structure = spatial(1).structure
    first, second = structure.elements
    coupling = Coupling("gear", (("drive", 2.0),), (("other", 0.5),), (0.1, 1.0, 0.0, -0.3))
    elements = [coupling, Loop("point", first.plus, first.minus, point=True), second]
    system = system_of(elements, structure.coordinates, [])
    rng = np.random.default_rng(0)
    q, defect = rng.uniform(-1, 1, len(system.names)), rng.uniform(-1, 1, 10)
    values = dict(zip(system.names, q, strict=True))

    def residual(q, defect=None):
        return ClosureEquations(system, {"scale": 1.0}, q).linearize(q, defect)[0]

    leader = 0.5 * values["other"]
    assert_allclose(residual(q)[0], 2 * values["drive"] - (0.1 + leader - 0.3 * leader**3))
    span = product(first.plus, values) - product(first.minus, values)
    assert_allclose(residual(q)[1:4], span[:3, 3], atol=1e-14)
    assert_allclose(residual(q, residual(q)), 0, atol=1e-14)
    by_hand = ClosureEquations(system, {"scale": 1.0}, q).linearize(q, defect)[1]
    assert_allclose(by_hand, jax.jit(jax.jacfwd(residual))(q, defect), atol=1e-11)


def test_a_singular_pose_is_told_from_an_unsuitable_drive():
    dead_centre = np.array([0, 0, 0.4, 0])
    by_crank, by_slider = (pj.drive(pj.examples.slider_crank(), x) for x in ("crank", "slider"))
    assert by_crank.coordinates == ("crank", "rod", "slider", "pin")
    (module,) = pj.analyze(by_crank, dead_centre)
    assert (module.rank, module.passive_rank, module.verdict) == (3, 3, "regular")
    (module,) = pj.analyze(by_slider, dead_centre)
    assert (module.rank, module.passive_rank, module.verdict) == (3, 2, "unsuitable active")
    flat = pj.analyze(pj.examples.four_bar(2, 1, 2, 1), np.zeros(4))
    assert (flat[0].rank, flat[0].passive_rank, flat[0].selected_rows) == (2, 2, ())
    assert str(flat).splitlines()[-1].endswith("singular")
