"""The commands on a mechanism that is not in metres."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pacdm_jax as pj
from pacdm_jax.cli import main
from pacdm_jax.formats.tables.results import result_writer
from tests.drawings import boom
from tests.formats.motions import read_motion

RAM = np.array([450.0, 500.0, 620.0])


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The drawing in millimetres stands in for the example `crane`."""
    monkeypatch.setattr(pj.examples, "crane", lambda: boom(400, "mm"))
    monkeypatch.chdir(tmp_path)

    def run(command):
        assert main(command.split()) == 0
        return capsys.readouterr()

    return run


def test_results_name_their_unit_and_drive_the_saved_model_too(run):
    pd.DataFrame({"ram [cm]": RAM / 10, "T [N m]": 2.0}).to_csv("in.csv", index=False)
    flags = "--forces --reactions O --at-rest --load tip=0,0,T,0,-100,0"
    assert (
        "converted 'ram [cm]', 'T [N m]' to mm and Nmm"
        in run(f"track crane in.csv -o mm.csv {flags}").err
    )
    table, turn = pd.read_csv("mm.csv"), np.arcsin((RAM**2 - 500**2) / (2 * 400 * 300))
    assert {"O", "ram [mm]", "ram.force", "O.tz [N mm]", "O.fx", "O.load"} < set(table)
    assert_allclose(table[["ram [mm]", "O"]].T, [RAM, turn], atol=1e-9)
    lever = 400 * 300 * np.cos(turn) / RAM
    assert_allclose(table["ram.force"], (100 * 1000 * np.cos(turn) - 2000) / lever)

    assert "converted" not in run("track crane mm.csv -o again.csv").err
    assert pd.read_csv("again.csv").equals(table[list(pd.read_csv("again.csv"))])
    pj.save(boom(400, "mm"), "boom.xml")
    run("track boom.xml mm.csv -o m.csv")
    assert_allclose(pd.read_csv("m.csv")[["ram", "O"]].T, [RAM / 1000, turn], atol=1e-9)


def test_messages_name_the_unit(run):
    assert json.loads(run("info crane --json").out)["unit"] == "mm"
    assert json.loads(run("info four_bar --json").out)["unit"] == "m"
    text = run("info crane").out
    assert " mm at home" in text and "gap [mm]" in text and "unit         mm" in text
    for value in ("450", "450mm", "0.45m"):
        assert "450.000000000000  mm" in run(f"assemble crane --set ram={value}").out


@pytest.mark.slow
def test_modes_and_pages_name_the_unit(run):
    assert "in radians and mm" in run("modes crane --guesses 100").out
    assert '"unit":"mm"' in run("view crane -o -").out


@pytest.mark.parametrize(
    ("text", "values", "note"),
    [
        ("x,T\n2,3", [2, 3], "read 'T' in Nin"),
        ("x [ft],T [N in]\n2,3", [24, 3], "converted 'x [ft]' to in"),
        ("x [in],T [kN m]\n2,0.0254", [2, 1000], "converted 'T [kN m]' to Nin"),
        ("all in metres\nx,T\n2,3", [2, 3], "mentions 'metres', but read 'x' in in;"),
    ],
)
def test_bare_numbers_are_in_the_mechanisms_unit(text, values, note, tmp_path):
    (path := tmp_path / "in.csv").write_text(text)
    motion = read_motion(path, {"x": "length", "T": "torque"}, "in")
    assert_allclose(motion.values[0], values, rtol=1e-15)
    assert note in "\n".join(motion.notes)


def test_awkward_names_read_back_with_a_unit(tmp_path):
    names = ["time", "t", "status", "=a", "x (left)"]
    with result_writer(path := tmp_path / "out.csv", names, True, ["mm"] * 5) as write:
        write([7.0], [[1, 2, 3, 4, 5]], [True], ["ok"])
    motion = read_motion(path, dict.fromkeys(names, "length"))
    assert motion.time == 7 and motion.values.tolist() == [[0.001, 0.002, 0.003, 0.004, 0.005]]


def test_pictures_are_in_the_mechanisms_unit_unless_another_is_named():
    mech = boom(400, "mm")
    own, other = (pj.viz.draw(mech, **x).axes[0] for x in ({}, {"unit": "m"}))
    assert (own.get_xlabel(), other.get_xlabel()) == ("x (mm)", "x (m)")
    assert_allclose(own.dataLim.bounds, np.multiply(other.dataLim.bounds, 1000))
    with pytest.raises(ValueError, match="use one unit"):
        pj.viz.compare(mech, boom(400))
