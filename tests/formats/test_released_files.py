"""Every file that an earlier release wrote is read as that release read it."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pacdm_jax.cli import main
from tests.judges import model_path

# By commit: the model that `save` wrote, and the options with which `pacdm track` ran.
RELEASES = {
    "1dcf4ab": ("excavator.xml", ""),
    "090fc7c": ("engine.xml", "--forces --reactions wrist --gravity 0,-9.81"),
}


@pytest.fixture
def released():
    return model_path("").parent / "released"


def test_no_file_is_passed_over(released):
    found = {path.relative_to(released).parts for path in released.rglob("*") if path.is_file()}
    read = {(x, name) for x in RELEASES for name in (RELEASES[x][0], "info.json", "result.csv")}
    assert found == read


def assert_includes(ours, theirs, key=""):
    """Later releases may add keys."""
    if isinstance(theirs, dict):
        for key in theirs:
            assert_includes(ours[key], theirs[key], key)
    elif isinstance(theirs, list):
        for pair in zip(ours, theirs, strict=True):
            assert_includes(*pair, key)
    else:
        assert ours == theirs or abs(ours - theirs) < 1e-12, key


@pytest.mark.parametrize("commit", RELEASES)
def test_a_saved_model_has_the_same_coordinates_frames_and_home(commit, released, capsys):
    assert main(["info", str(released / commit / RELEASES[commit][0]), "--json"]) == 0
    theirs = json.loads((released / commit / "info.json").read_text())
    assert {"coordinates", "frames", "home"} < theirs.keys()
    assert_includes(json.loads(capsys.readouterr().out), theirs)


@pytest.mark.parametrize("commit", RELEASES)
def test_a_result_is_a_motion_that_gives_itself_again(commit, released, tmp_path):
    (model, flags), folder = RELEASES[commit], released / commit
    files = str(folder / model), str(folder / "result.csv"), "-o", str(tmp_path / "again.csv")
    assert main(["track", *files, *flags.split()]) == 0
    ours, theirs = pd.read_csv(tmp_path / "again.csv"), pd.read_csv(folder / "result.csv")
    assert list(ours) == list(theirs) and ours.pop("status").equals(theirs.pop("status"))
    assert_allclose(ours, theirs, rtol=0, atol=1e-9)
