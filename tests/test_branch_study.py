"""A small run of benchmarks/branches.py."""

import pytest

from benchmarks.branches import study
from benchmarks.families import FAMILIES


@pytest.mark.parametrize(
    "family",
    [FAMILIES[0], *(pytest.param(family, marks=pytest.mark.slow) for family in FAMILIES[1:])],
    ids=lambda family: family.name,
)
def test_no_sample_marked_ok_is_wrong(family):
    counts = study(family, 2000, seed=1)
    ours, newton = counts["pacdm-jax"], counts["plain Newton"]
    assert ours["wrong"] == 0
    assert ours["refused"] <= 1e-3 * ours["reachable"]
    assert 1000 < ours["reachable"] < ours["samples"]  # some steps are blocked, and most are not
    assert newton["wrong"] > 0  # the judge can tell
