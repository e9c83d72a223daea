"""The package works once installed, away from its checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    environment = {k: x for k, x in os.environ.items() if k != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def newest_python():
    """3.13 resolves to a newer JAX than 3.11 does."""
    found = [shutil.which("python3.13"), *Path.home().glob(".pyenv/versions/3.13*/bin/python")]
    for python in filter(None, found):
        if subprocess.run([python, "-m", "venv", "-h"], capture_output=True).returncode == 0:
            return python
    pytest.skip("Python 3.13 is not installed")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installation(tmp_path, source):
    python = sys.executable if source == "wheel" else newest_python()
    run(python, "-m", "venv", "env", cwd=tmp_path)
    scripts, package = tmp_path / "env/bin", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(scripts / "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    run(scripts / "pip", "install", package, cwd=tmp_path)

    assert list(tmp_path.glob("env/lib/*/site-packages/pacdm_jax/py.typed"))
    assert "-0.057312" in run(scripts / "pacdm", "demo", cwd=tmp_path)
    assert "<svg" in run(scripts / "pacdm", "view", "four_bar", "-o", "-", cwd=tmp_path)
