"""`pacdm track --forces --reactions`, judged by the closed form of a slider-crank."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pacdm_jax.cli import main
from pacdm_jax.cli.motions import CHUNK

CRANK, ROD, ARM, INERTIA, PISTON, G = 0.1, 0.3, 2.0, 0.004, 1.5, 9.81
ENGINE = f"""
<mujoco><worldbody>
  <body name="arm"><joint name="crank"/>
    <inertial pos="{CRANK / 2} 0 0" mass="{ARM}" diaginertia="{INERTIA} {INERTIA} {INERTIA}"/>
    <body name="rod" pos="{CRANK} 0 0"><joint name="pin"/><site name="end" pos="{ROD} 0 0"/></body>
  </body>
  <body name="piston" pos="{CRANK + ROD} 0 0"><joint name="slide" type="slide" axis="1 0 0"/>
    <inertial pos="0 0 0" mass="{PISTON}" diaginertia="1 1 1"/><site name="eye"/></body>
</worldbody>
<equality><connect name="wrist" site1="end" site2="eye"/></equality>
<actuator><motor joint="crank"/></actuator></mujoco>"""
UNWEIGHED = ENGINE.replace('<site name="end"', '<geom type="mesh" mesh="m"/><site name="end"')
UNWEIGHED = UNWEIGHED.replace("<worldbody>", '<asset><mesh name="m" file="m"/></asset><worldbody>')
MASSLESS = """<robot name="r"><link name="base"/><link name="arm"/>
<joint name="crank" type="continuous"><parent link="base"/><child link="arm"/></joint></robot>"""
ALL = "--forces", "--reactions", "all", "--gravity", f"0,-{G},0"


def exact(turn, rate=0.0, acceleration=0.0, push=0.0, weight=1.0):
    """The crank's torque, and the force of the massless rod on the piston as x + iy."""
    pin = CRANK * np.exp(1j * turn)
    along = np.sqrt(ROD**2 - pin.imag**2)
    slope = -pin.imag * (1 + pin.real / along)
    bend = -pin.real - (pin**2).real / along - (pin.real * pin.imag) ** 2 / along**3
    thrust = PISTON * (slope * acceleration + bend * rate**2) - push
    own = (INERTIA + ARM * CRANK**2 / 4) * acceleration + weight * ARM * G * pin.real / 2
    return own + thrust * slope, thrust * (1 - 1j * pin.imag / along)


def surging(time):
    return 6 * time + np.sin(3 * time), 6 + 3 * np.cos(3 * time), -9 * np.sin(3 * time)


@pytest.fixture
def track(tmp_path, capsys):
    def run(columns, *flags, model=ENGINE, output="out.csv"):
        if model.lstrip().startswith("<"):
            (tmp_path / "model.xml").write_text(model)
            model = str(tmp_path / "model.xml")
        source, target = tmp_path / "in.csv", tmp_path / output
        pd.DataFrame(columns).to_csv(source, index=False, na_rep="nan")
        code = main(["track", model, str(source), "-o", str(target), *flags])
        table = pd.read_csv(target) if target.exists() else None
        return code, table, capsys.readouterr().err

    return run


def test_torque_and_pins_at_uneven_times_and_across_chunks(track):
    time = np.random.default_rng(0).uniform(5e-4, 2e-3, 2 * CHUNK + 2).cumsum()
    turn, *rates = surging(time)
    code, table, said = track({"time": time, "crank": turn}, *ALL, "--load", "eye=-40,0,0")
    torque, thrust = exact(turn, *rates, push=-40)
    assert code == 0 and set(table["status"]) == {"ok"}
    assert_allclose(table["crank.torque"], torque, atol=1e-5)
    assert_allclose(table["crank.tz"], torque, atol=1e-5)
    for joint in ("pin", "wrist"):
        assert_allclose(table[f"{joint}.fx"] + 1j * table[f"{joint}.fy"], thrust, atol=1e-4)
        assert_allclose(table[f"{joint}.load"], abs(thrust), atol=1e-4)
    assert_allclose(table["slide.fy"], PISTON * G - thrust.imag, atol=1e-4)
    assert "degree 4" in said and "7 samples" in said and "under 1%" in said
    assert "do not decide all that 'crank', 'pin', 'slide', 'wrist' bear" in said
    assert "weight is left out" not in said and "wraps" not in said


@pytest.mark.parametrize("window", [7, 101])
def test_a_boundary_between_chunks_changes_no_number(track, window):
    time = np.arange(CHUNK + 300) / 200
    turn = np.random.default_rng(0).normal(surging(time)[0], 1e-3) % (2 * np.pi)
    turn[[CHUNK - 120, CHUNK + 2]] = np.nan
    whole, part = (
        track({"t": time[x], "crank": turn[x]}, *ALL, "--window", str(window))[1][-450:]
        for x in (slice(None), slice(-600, None))
    )
    assert_allclose(whole.loc[:, "crank.torque":"wrist.load"], part.iloc[:, 4:-1], atol=1e-9)


def test_an_angle_that_wraps_and_loads_from_columns(track):
    time = np.linspace(0, 3, 1500)
    turn, *rates = surging(time)
    columns = {"t": time, "crank [deg]": np.degrees(turn) % 360, "gas [kN]": -np.cos(time) / 10}
    code, table, said = track(columns, *ALL, "--load", "eye=gas,0,0")
    assert code == 0 and "an angle that wraps, at 2 samples, first sample" in said
    assert_allclose(table["crank.torque"], exact(turn, *rates, -100 * np.cos(time))[0], atol=1e-5)


def test_a_crank_that_turns_too_far_between_samples_is_not_aliased(track):
    code, table, said = track({"t": range(9), "crank": 4.0 * np.arange(9)}, *ALL)
    assert code == 1 and "an unwrapped angle jumps" in said and table["crank.torque"].isna().all()


def test_gaps_spoil_no_neighbour(track):
    time = np.linspace(0, 0.2, 100)
    turn, *rates = surging(time)
    columns = {"t": time.copy(), "crank": turn.copy(), "gas": np.zeros(100)}
    columns["crank"][[20, 23, 28]] = columns["t"][60] = columns["gas"][80] = np.nan
    code, table, said = track(columns, *ALL, "--load", "eye=gas,0,0")
    bad = dict.fromkeys([20, 23, 28], "not finite") | dict.fromkeys([21, 22], "too few neighbours")
    bad |= {60: "no time", 80: "no load"}
    assert code == 1 and dict(table["status"][table["status"] != "ok"]) == bad
    assert table.loc[[*bad], "crank.torque":"wrist.load"].isna().all(axis=None)
    assert table.loc[[21, 22, 60, 80], "slide"].notna().all()
    errors = (table["crank.torque"] - exact(turn, *rates)[0]).drop(bad)
    assert_allclose(errors.drop(range(24, 28)), 0, atol=1e-6)
    assert_allclose(errors, 0, atol=1e-4)
    assert "may be poor, at 4 samples, first sample 25" in said
    assert "no forces at sample 61: no time" in said and "'gas' in newtons" in said


@pytest.mark.slow
def test_a_sample_past_a_limit_is_in_no_fit(track):
    time = np.linspace(0, 0.2, 100)
    turn, *rates = surging(time)
    limited = ENGINE.replace('<joint name="crank"', '<joint name="crank" range="-10 150"')
    columns = {"t": time, "crank": np.where(np.arange(100) == 50, 3.0, turn)}
    code, table, _ = track(columns, "--forces", *ALL[-2:], model=limited)
    assert code == 1 and table["status"][50] == "joint limit"
    assert_allclose((table["crank.torque"] - exact(turn, *rates)[0]).drop(50), 0, atol=1e-6)


def test_rounded_samples_get_a_true_warning_and_a_wider_window_cures_them(track):
    time = np.arange(4000) / 1000
    turn, *rates = surging(time)
    columns, torque = {"t": time, "crank": turn.round(4)}, exact(turn, *rates)[0]

    def error(table):
        return np.linalg.norm(table["crank.torque"] - torque) / np.linalg.norm(torque)

    _, table, said = track(columns, *ALL)
    guess = float(said.partition("'crank.torque' errs by about ")[2].partition("%")[0]) / 100
    assert error(table) > 0.1 and guess == pytest.approx(error(table), rel=0.3)
    _, table, said = track(columns, *ALL, "--window", "101")
    assert error(table) < 0.002 and "under 1%" in said


def test_three_samples_give_a_parabola_and_no_claim_of_accuracy(track):
    time = np.array([0, 0.1, 0.4])
    code, table, said = track({"t": time, "crank": time + 2 * time**2}, *ALL)
    assert code == 0 and "may be poor, at 3 samples" in said and "to judge by" not in said
    assert_allclose(table["crank.torque"], exact(time + 2 * time**2, 1 + 4 * time, 4)[0])


def test_samples_that_are_too_far_apart_get_a_warning(track):
    time = np.arange(40) / 3
    assert "errs by about" in track({"t": time, "crank": np.sin(3 * time)}, *ALL)[2]


@pytest.mark.slow
def test_a_spring_counts_at_rest_and_a_damper_in_motion(track):
    sprung = ENGINE.replace('<joint name="crank"', '<joint name="crank" stiffness="3" damping="2"')
    time = np.linspace(0, 0.2, 100)
    turn, rate, acceleration = surging(time)
    still, moving = (
        track({"t": time, "crank": turn}, "--forces", *flags, model=sprung)[1]["crank.torque"]
        for flags in (["--at-rest"], [])
    )
    assert_allclose(still, 3 * turn, atol=1e-12)
    inertial = exact(turn, rate, acceleration, weight=0)[0]
    assert_allclose(moving, inertial + 3 * turn + 2 * rate, atol=1e-6)


@pytest.mark.slow
def test_a_pose_near_a_crossing_is_named(track):
    folding = ENGINE.replace(f'"{ROD} 0 0"', f'"{CRANK} 0 0"').replace(str(CRANK + ROD), "0.2")
    time = np.linspace(0, 1, 101)
    turn = np.pi / 2 + 1e-5 + (time - 0.5)
    code, table, said = track({"t": time, "crank": turn}, "--forces", model=folding)
    assert code == 0 and "is near, where forces can be far out, at sample 51" in said
    torque = PISTON * 2 * CRANK**2 * np.sin(2 * turn)
    assert_allclose((table["crank.torque"] - torque).drop(50), 0, atol=1e-8)


def test_gravity_is_not_assumed(track):
    time = np.linspace(0, 0.2, 100)
    code, table, said = track({"t": time, "crank": surging(time)[0]}, "--forces")
    assert code == 0 and "weight is left out" in said
    assert list(table) == ["time", "crank", "pin", "slide", "crank.torque", "status"]
    assert_allclose(table["crank.torque"], exact(*surging(time), weight=0)[0], atol=1e-6)


def test_at_rest_with_no_time(track):
    turn = np.array([0.3, 2.0])
    code, table, said = track({"crank": turn}, *ALL, "--load", "eye=-40,0,0", "--at-rest")
    assert code == 0 and "at rest" in said and "polynomial" not in said
    assert_allclose(table["crank.torque"], exact(turn, push=-40)[0], atol=1e-12)


@pytest.mark.slow
def test_loads_at_rest_need_no_masses(track):
    turn = np.array([0.3, 2.0])
    flags = "--forces", "--at-rest", "--load", "eye=-40,0", "--load", "arm=0,0,T,0,0,0"
    code, table, _ = track({"crank": turn, "T (N m)": [1, 2]}, *flags, model=UNWEIGHED)
    assert code == 0
    assert_allclose(table["crank.torque"], exact(turn, push=-40, weight=0)[0] - [1, 2], atol=1e-12)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
def test_the_table_is_a_motion_and_its_old_columns_are_unchanged(track, tmp_path, suffix):
    time = np.linspace(0, 0.2, 20)
    plain = track({"t": time, "crank": np.where(time == time[9], np.nan, surging(time)[0])})[1]
    model, full = str(tmp_path / "model.xml"), str(tmp_path / f"full.{suffix}")
    assert main(["track", model, str(tmp_path / "in.csv"), "-o", full, *ALL]) == 1
    assert main(["track", model, full, "-o", str(tmp_path / "again.csv")]) == 1
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "out.csv").read_bytes()
    if suffix == "csv":
        assert pd.read_csv(full)[list(plain)].equals(plain)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (None, "no column named `time`"),
        ([0, 1], "this motion has 2"),
        ([0, np.nan, 1], "this motion has 2"),
        ([0, 1, 1, 2], "sample 3, 1.0 s, repeats"),
        ([0, 2, np.nan, 1], "sample 4, 1.0 s, goes back from 2.0 s"),
        ([*range(CHUNK), 5], f"sample {CHUNK + 1}, 5.0 s, goes back"),
    ],
)
def test_times_that_give_no_rates_are_refused(track, time, message):
    columns = {"crank": [0.0] * 9} if time is None else {"t": time, "crank": 0.0}
    code, table, said = track(columns, *ALL)
    assert code == 2 and table is None and message in said and "--at-rest" in said


@pytest.mark.parametrize(
    ("model", "flags", "message"),
    [
        (ENGINE, "--gravity 0,0,-9.81", "go with --forces"),
        (ENGINE, "--forces --gravity 9.81", "expected X,Y,Z"),
        (ENGINE, "--forces --gravity 0,0,g", "expected X,Y,Z"),
        (ENGINE, "--forces --gravity 0,0,nan", "not finite"),
        (ENGINE, "--forces --load eye=1,2,3,4", "six entries"),
        (ENGINE, "--forces --load eyes=1,2,3", "did you mean 'eye'"),
        (ENGINE, "--forces --load eye=1,2 --load eye=3,4", "named twice"),
        (ENGINE, "--forces --load eye=gas,0", "no column for 'gas'"),
        (ENGINE, "--forces --load eye=crank,0", "is a drive"),
        (ENGINE, "--forces --load eye=x,0", "'mm' is a unit of length"),
        (ENGINE, "--forces --load eye=x,0,0,x,0,0", "a force and a torque"),
        (ENGINE, "--forces --window 8", "an odd number"),
        (ENGINE, "--forces --window 9 --at-rest", "no effect"),
        (ENGINE, "--forces --at-rest", "nothing to hold"),
        (ENGINE, "--reactions pin,wirst", "did you mean 'wrist'"),
        (ENGINE.replace('"slide" type', '"crank.torque" type'), "--forces", "named twice"),
        (MASSLESS, "--forces", "no moving body has a mass"),
        (UNWEIGHED, "--forces", "the masses of 'rod' are unknown"),
    ],
    ids=lambda value: "file" if "<" in value else value,
)
def test_wrong_options_get_one_line(track, model, flags, message):
    columns = {"t": range(9), "crank": 0.0, "x [mm]": 0.0}
    code, table, said = track(columns, *flags.split(), model=model)
    assert (code, table, said.count("\n")) == (2, None, 1) and message in said


def test_info_gives_the_mass_and_names_what_is_unknown(tmp_path, capsys):
    (path := tmp_path / "model.xml").write_text(UNWEIGHED)
    assert main(["info", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["mass"], facts["unknown_masses"]) == (ARM + PISTON, ["rod"])
    assert main(["info", str(path)]) == 0
    assert "3.5 kg known; unknown for rod" in capsys.readouterr().out
