"""What `save` writes is the mechanism when MuJoCo compiles it, or else nothing is written."""

import io
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imsave
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.formats.mjcf.writing import reference_pose
from pacdm_jax.formats.mjcf.writing import revised_model as revision
from pacdm_jax.formats.mjcf.writing import verification as agreement
from pacdm_jax.formats.mjcf.writing.keyframes import Keyframes
from tests.formats.mjcf_files import (
    BARS,
    LOOP,
    assert_refused,
    compiled,
    forward,
    four_bar,
    gap,
    mjcf,
    moved,
    saved,
    written,
)
from tests.judges import home_of, poses

SLIDER = mjcf(
    """<worldbody><site name="slider" zaxis="1 0 0"/><body name="crank" pos=".5 0 0">
    <joint name="j" axis="0 0 1"/><geom size=".02"/><site name="pin" pos="0 .1 0"/></body>
    </worldbody><actuator>
    <position name="s" cranksite="pin" slidersite="slider" cranklength=".3" gear="3"/></actuator>
    <keyframe><key name="home" qpos="0"/><key qpos=".4"/></keyframe>"""
)
BENT = '<keyframe><key name="home" qpos="0.2 -0.1884 0.066"/></keyframe>'


def changed(folder, files, entry, by, **options):
    """The file's mechanism, with one entry larger."""
    mech = pj.parameterize(pj.load(written(folder, files), **options), size=entry)
    return moved(mech, size=float(mech.parameters["size"]) + by)


@pytest.mark.parametrize(
    ("entry", "length"), [("s (end).z", 0.35), ("s_rod.child.z", 0.25), ("pin.x", 0.3)]
)
def test_a_slider_crank_keeps_its_rod_and_its_keyframes_their_strokes(entry, length, tmp_path):
    mech = changed(tmp_path, SLIDER, entry, 0.05)
    old, new = compiled(tmp_path / "m.xml"), saved(mech, tmp_path)
    assert new.actuator_cranklength[0] == pytest.approx(length, abs=1e-15)
    for key in (0, 1):
        assert_allclose(forward(new, key).actuator_length, forward(old, key).actuator_length)


def test_a_rope_can_be_lengthened(tmp_path):
    rope = '<tendon><spatial name="r"><site site="tip"/><site site="top"/></spatial></tendon>'
    bodies = f'<site name="top" pos=".4 .4 0"/>{BARS}'
    files = four_bar(rope, bodies, '<tendon tendon1="r"/>')
    mech = changed(tmp_path, files, "r (end).z", 0.02)
    data = forward(saved(mech, tmp_path))
    assert gap(data) < 1e-12 and data.ten_length[0] == pytest.approx(0.32, abs=1e-12)


INACTIVE = {
    "lock": '<joint joint1="crank" polycoef="0 0 0 0 0" active="false"/>',
    "cam": '<joint joint1="rocker" joint2="crank" polycoef=".1 2 3 4 5" active="false"/>',
    "belt": '<tendon tendon1="t" tendon2="r" polycoef=".1 2 3 0 0" active="false"/>',
    "pin": '<connect body1="crank" body2="rocker" anchor=".1 .2 .3" active="false"/>',
    "latch": '<weld body1="crank" body2="rocker" anchor=".1 .2 .3" active="false"/>',
}


@pytest.mark.parametrize("kind", INACTIVE)
def test_an_inactive_equality_keeps_its_meaning(kind, tmp_path):
    tendons = """<tendon><fixed name="t"><joint joint="rocker" coef="2"/></fixed>
    <spatial name="r"><site site="end"/><site site="top"/></spatial></tendon>"""
    files = four_bar(BENT + tendons, f'<site name="top"/>{BARS}', INACTIVE[kind] + LOOP)
    mech = changed(tmp_path, files, "coupler.y", 0.02)
    old, new = compiled(tmp_path / "m.xml"), saved(mech, tmp_path)
    assert new.qpos0[0] == pytest.approx(0.2) and new.eq_active0.tolist() == [False, True]
    old.eq_active0[:] = new.eq_active0[:] = [True, False]
    for qpos in np.random.default_rng(0).uniform(-1, 1, (3, 3)):
        before, after = (forward(model, qpos=qpos) for model in (old, new))
        assert_allclose(after.efc_pos[: before.ne], before.efc_pos[: before.ne], atol=1e-13)
        assert not after.efc_pos[before.ne : after.ne].any()


@pytest.mark.parametrize("qpos", ["0.5 -0.5 0.1", "0.5"], ids=["whole", "partial"])
def test_keyframes_are_closed_even_if_qpos0_stays_closed(qpos, tmp_path):
    keys = (
        f'<keyframe><key name="home" qpos="0 0 0"/><key qpos="{qpos}"/><key ctrl="1"/></keyframe>'
    )
    new = saved(changed(tmp_path, four_bar(keys), {"tip.x": 1, "end.x": 1}, 0.1), tmp_path)
    assert not new.qpos0.any() and new.key_qpos[1, 0] == 0.5
    assert all(gap(forward(new, key)) < 1e-12 for key in range(3))


def test_a_keyframe_keeps_the_length_of_a_driven_tendon(tmp_path):
    more = """<tendon><fixed name="t"><joint joint="crank" coef="1"/>
    <joint joint="rocker" coef="2"/></fixed></tendon>
    <keyframe><key name="home" qpos="0 0 0"/><key qpos="0.2 -0.1884 0.066"/></keyframe>"""
    mech = changed(tmp_path, four_bar(more, actuators='<motor tendon="t"/>'), "tip.x", 0.02)
    data = forward(saved(mech, tmp_path), 1)
    assert gap(data) < 1e-12 and data.ten_length[0] == pytest.approx(0.332, abs=1e-12)


def test_a_keyframe_that_the_new_design_cannot_reach_is_named(tmp_path):
    files = SLIDER.replace('<key qpos=".4"/>', '<key name="far" qpos="1.5"/>')
    assert_refused(changed(tmp_path, files, "pin.y", -0.05), tmp_path, "keyframe 'far' is out of")


def test_a_keyframe_that_never_closed_does_not_stop_saving(tmp_path):
    keys = '<keyframe><key name="home" qpos="0 0 0"/><key qpos="1 0 0"/></keyframe>'
    bodies = BARS.replace('"0 .1 0"', '"0 .6 0"').replace('".4 0 0"', '".4 -.5 0"')
    new = saved(changed(tmp_path, four_bar(keys, bodies), "tip.x", 0.01), tmp_path)
    assert new.key_qpos[1].tolist() == [1, 0, 0] and gap(forward(new, 0)) < 1e-12


@pytest.mark.parametrize("entry", ["coupler.y", "stand.x"])
def test_each_keyframe_is_closed_for_its_own_mocap_poses(entry, tmp_path):
    rocker = BARS.index('<body name="rocker"')
    bodies = f'{BARS[:rocker]}<body name="stand" mocap="true">{BARS[rocker:]}</body>'
    keys = """<keyframe><key name="home" qpos=".1 0 0" mpos=".03 0 0"/><key name="rest"/>
    <key qpos=".3 0 0" mpos="0 .02 0" mquat="1 0 0 .05"/></keyframe>"""
    mech = changed(tmp_path, four_bar(keys, bodies), entry, 0.02)
    old, new = compiled(tmp_path / "m.xml"), saved(mech, tmp_path)
    assert all(gap(forward(new, key)) < 1e-12 for key in (None, 0, 1, 2))
    assert_allclose(new.key_mpos[1:], old.key_mpos[1:], atol=1e-15)
    assert_allclose(new.key_qpos[:, 0], [0.1, 0, 0.3], atol=1e-15)
    for key in (None, 0):
        tip = poses(mech, np.array(mech.structure.home))["tip"][:3, 3]
        assert_allclose(forward(new, key).site("tip").xpos, tip, atol=1e-12)


def test_a_flat_loop_with_an_offset_is_closed_for_other_mocap_poses(tmp_path):
    bars = BARS.replace('pos=".4 0 0"', 'pos=".4 0 .006"')
    rocker = bars.index('<body name="rocker"')
    bodies = f'{bars[:rocker]}<body name="stand" mocap="true">{bars[rocker:]}</body>'
    keys = '<keyframe><key name="home" qpos="0 0 0"/><key mpos="0 .02 0"/></keyframe>'
    data = forward(saved(changed(tmp_path, four_bar(keys, bodies), "tip.x", 0.02), tmp_path), 1)
    assert_allclose(data.site("tip").xpos - data.site("end").xpos, [0, 0, 0.006], atol=1e-12)


def test_a_weld_with_no_offset_can_be_moved(tmp_path):
    body = '<site name="a"/><body><freejoint/><geom size=".1"/><site name="b"/></body>'
    files = four_bar("", body, '<weld site1="a" site2="b"/>', "")
    data = forward(saved(changed(tmp_path, files, "a.x", 0.1), tmp_path))
    assert_allclose(data.site("b").xpos, [0.1, 0, 0], atol=1e-12)


def test_unnamed_parts_are_rewritten_beside_generated_ones(tmp_path):
    row = '<replicate count="2" offset="1 0 0"><body><geom size=".1"/></body></replicate>'
    bodies = row + BARS.replace('<body name="coupler"', "<body").replace(' name="coupler"', "")
    mech = changed(tmp_path, four_bar(bodies=bodies), "body4.y", 0.02)
    new = saved(mech, tmp_path)
    assert gap(forward(new)) < 1e-12 and np.linalg.norm(new.body_pos[4]) == pytest.approx(0.12)
    assert "unnamed" not in (tmp_path / "new.xml").read_text()


def test_a_change_that_a_copy_would_share_is_refused(tmp_path):
    arm = """<worldbody><body name="arm"><joint name="j"/><geom size=".1"/><site name="s"/></body>
    <body pos="1 0 0"><attach body="arm" prefix="other "/></body></worldbody>"""
    assert_refused(changed(tmp_path, mjcf(arm), "s.x", 0.1), tmp_path, "'other s'")


SPAN = 'type="capsule" fromto=".4 0 -1 .4 0 1"'


@pytest.mark.parametrize("entry", ["tip.x", "tip.ry"])
@pytest.mark.parametrize(
    ("default", "own"), [("", SPAN), ('euler="10 20 30"', 'pos=".4 0 0"')], ids=["fromto", "euler"]
)
def test_a_site_moves_however_it_was_placed(default, own, entry, tmp_path):
    files = four_bar(f"<default><site {default}/></default>", BARS.replace('pos=".4 0 0"', own))
    mech = changed(tmp_path, files, entry, 0.02)
    new = saved(mech, tmp_path)
    site, ours = forward(new).site("tip"), poses(mech, np.array(mech.structure.home))["tip"]
    assert_allclose(np.c_[site.xmat.reshape(3, 3), site.xpos], ours[:3], atol=1e-12)
    assert_allclose(new.site_size, compiled(tmp_path / "m.xml").site_size)


def test_a_change_that_a_default_overrules_is_refused(tmp_path):
    default = f'<default><default class="pin"><site {SPAN}/></default></default>'
    files = four_bar(default, BARS.replace('pos=".4 0 0"', 'class="pin"'))
    assert_refused(changed(tmp_path, files, "tip.x", 0.02), tmp_path, "'tip'")


def test_limits_that_differ_from_the_files_are_written(tmp_path):
    more = """<default><joint range="-90 90"/></default>
    <tendon><fixed name="t" range="-1 1"><joint joint="rocker" coef="1"/></fixed></tendon>"""
    structure = pj.load(written(tmp_path, four_bar(more))).structure
    limits = dict(structure.graph.limits) | {"crank": (-np.inf, np.inf), "rocker": (-1, 2)}
    graph = replace(structure.graph, limits=(*(limits | {"t": (-3, 4)}).items(),))
    new = saved(pj.Mechanism(replace(structure, graph=graph)), tmp_path)
    assert new.jnt_limited.tolist() == [False, True, True]
    assert_allclose(new.jnt_range[1:], [[-np.pi / 2, np.pi / 2], [-1, 2]])
    assert_allclose(new.tendon_range, [[-3, 4]])


def test_pictures_stay_in_reach_of_a_file_that_is_saved_elsewhere(tmp_path):
    assets = """<asset><texture name="a" type="2d" file="a.png"/>
    <texture name="b" type="cube" fileup="b.png"/><hfield file="a.png" size="1 1 1 1"/></asset>"""
    imsave(picture := io.BytesIO(), np.eye(2), format="png")
    files = {
        "old/m.xml": four_bar('<compiler assetdir="art"/><include file="in/assets.xml"/>'),
        "old/in/assets.xml": mjcf(assets),
        **dict.fromkeys(("old/art/a.png", "old/in/b.png"), picture.getvalue()),
    }
    path = written(tmp_path, files)
    assert np.array_equal(saved(pj.load(path), tmp_path).tex_data, compiled(path).tex_data)


def test_the_check_leaves_out_only_the_gap_across_a_flat_loop(tmp_path):
    def gap_in(bodies):
        model = compiled(written(tmp_path, four_bar(bodies=bodies)))
        return agreement.gap_of(agreement.forward(model))

    bodies = BARS.replace('".4 0 0"', '".401 0 .006"')
    assert gap_in(bodies) == pytest.approx(1e-3)
    tilted = bodies.replace('"rocker" axis="0 0 1"', '"rocker" axis="0 .1 1"')
    assert gap_in(tilted) == pytest.approx(6e-3)


def test_an_attached_file_is_not_replaced_by_the_model_that_attaches_it(tmp_path):
    scene = """<asset><model name="p" file="part.xml"/></asset>
    <worldbody><body><attach model="p" prefix="p"/></body></worldbody>"""
    mech = pj.load(written(tmp_path, {"m.xml": mjcf(scene), "part.xml": four_bar()}))
    with pytest.raises(ValueError, match="choose another name"):
        pj.save(mech, tmp_path / "part.xml")
    assert (tmp_path / "part.xml").read_text() == four_bar()


def test_a_file_can_be_saved_over_itself_twice(tmp_path):
    mech = changed(tmp_path, four_bar(BENT), "tip.x", 0.02)
    for size in (0.42, 0.38):
        pj.save(mech := moved(mech, size=size), tmp_path / "m.xml")
        assert home_of(pj.load(tmp_path / "m.xml")) == pytest.approx(home_of(mech), abs=1e-11)


def test_names_and_comments_in_a_declared_code_page_are_kept(tmp_path):
    text = four_bar("<!-- größer -- a\nb -->").replace("crank", "kurbel_ä")
    data = f'<?xml version="1.0" encoding="cp850"?>{text}'.encode("cp850")
    assert saved(changed(tmp_path, {"m.xml": data}, "tip.x", 0.01), tmp_path).joint("kurbel_ä")
    assert "<!-- größer - - a\nb -->" in (tmp_path / "new.xml").read_text("utf-8")


CONNECT = '<connect name="loop" body1="coupler" body2="rocker" anchor=".4 0 0"/>'


@pytest.mark.parametrize(
    ("owner", "step", "files", "entry", "part"),
    [
        (revision._Revision, "write_tree", four_bar(), "rocker.x", "'rocker'"),
        (revision, "write_active", four_bar(equalities=CONNECT), "loop.x", "'loop'"),
        (revision._Revision, "write_sliders", SLIDER, "s (end).z", "'s'"),
        (Keyframes, "write", four_bar(BENT), "tip.x", "'home'"),
    ],
    ids=["tree", "equality", "transmission", "keyframe"],
)
def test_the_check_sees_a_step_that_is_missed(
    owner, step, files, entry, part, tmp_path, monkeypatch
):
    mech = changed(tmp_path, files, entry, 0.02)
    monkeypatch.setattr(owner, step, lambda *_: None)
    assert_refused(mech, tmp_path, f"MuJoCo would not read .*{part}")


def test_a_new_model_is_checked_too_if_mujoco_is_there(tmp_path, monkeypatch):
    b = pj.Builder()
    b.revolute("a", "world", "a")
    b.revolute("b", "world", "b")
    b.couple("gears", "b", "a", polynomial=(0, 3))
    mech = b.build(active="a")
    with monkeypatch.context() as patch:
        patch.setattr(reference_pose.ReferencePose, "polycoef", lambda *_: [0, 2, 0, 0, 0])
        assert_refused(mech, tmp_path, "MuJoCo would not read 'gears'")
    monkeypatch.setitem(sys.modules, "mujoco", None)
    assert saved(mech, tmp_path).eq_data[0, 1] == 3


def test_a_cam_is_refused_by_name(tmp_path):
    b = pj.Builder()
    b.revolute("shaft", "world", "shaft")
    b.prismatic("valve", "world", "valve")
    b.cam("lobe", "valve", "shaft", [(-1, 0), (0, 0.1), (1, 0.3), (2, 0)])
    assert_refused(b.build(active="shaft"), tmp_path, "cam 'lobe' is a spline")
