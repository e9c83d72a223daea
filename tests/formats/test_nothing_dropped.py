"""No unit, row or missing value of a motion file is lost without a word."""

import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.formats.motions import read_motion

COLUMNS = {"crank": "angle", "slide": "length"}
WRITTEN = np.array([[90.0, 5.0]])


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_text(text, columns=COLUMNS):
    with open("in.csv", "w", encoding="utf-8") as file:
        file.write(text)
    return read_motion("in.csv", columns)


def from_archive(columns=COLUMNS, **arrays):
    np.savez("in.npz", **arrays)
    return read_motion("in.npz", columns)


def from_array(array, name="in.npy"):
    np.save(name, array)
    return read_motion(name, COLUMNS)


def from_parquet(metadata=None, **columns):
    pl.DataFrame(columns).write_parquet("in.parquet", metadata=metadata)
    return read_motion("in.parquet", COLUMNS)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, [np.pi / 2, 5]) for name in ("q_deg", "q [°]", "qDeg", "qdeg", "DEGREES")),
        *((name, [np.pi / 2, 5]) for name in ("deg_q", "q_deg_smooth", "angles_in_degrees")),
        ("q_mm", [90, 0.005]),
        ("q_deg_mm", [np.pi / 2, 0.005]),
        ("q_in_feet", [90, 1.524]),
        *((name, [90, 5]) for name in ("q_min", "left_foot", "in_q", "q(t)", "degenerate")),
    ],
)
def test_a_matrix_has_the_units_in_its_name(name, expected):
    assert_allclose(from_archive(time=[0], **{name: WRITTEN}).values, [expected], rtol=1e-15)


@pytest.mark.parametrize(
    ("name", "message"),
    [("q [gon]", "not a known unit"), ("q_mm", "unit of length"), ("deg_rad", "'deg', 'rad'")],
)
def test_a_matrix_in_a_unit_that_does_not_fit_is_refused(name, message):
    with pytest.raises(ValueError, match=f"{re.escape(name)}.*{message}"):
        from_archive({"a": "angle", "b": "angle"}, **{name: WRITTEN})


@pytest.mark.parametrize(
    "text",
    [
        "# time crank slide\n# ms deg mm\n7 90 5\n",  # np.savetxt, with a header of two lines
        "# time,crank,slide\n# ms,deg,mm\n7,90,5\n",
        "ms;deg;mm\ntime;crank;slide\n7;90;5\n",
        ",crank,slide\n,deg,mm\ntime,,\n0.007,90,5\n",  # pandas, with two levels of columns
        "name,crank,slide\nunit,deg,mm\ntime_ms,,\n7,90,5\n",
        ",deg,mm\n,crank,slide\ntime,,\n0.007,90,5\n",
    ],
)
def test_a_row_of_units_beside_the_header(text):
    motion = from_text(text)
    assert_allclose(motion.values, [[np.pi / 2, 0.005]], rtol=1e-15)
    assert_array_equal(motion.time, [0.007])


@pytest.mark.parametrize(
    ("place", "read"),
    [
        ("line 1", lambda: from_text("Angles in deg\ncrank,slide\n90,5\n")),
        ("line 3", lambda: from_text("crank,slide\n90,5\n# units: deg, m\n")),
        ("line 2", lambda: from_text("crank,unit,slide\n90,deg,5\n")),
        ("the array 'units'", lambda: from_archive(crank=[90], slide=[5], units=["deg", "m"])),
        ("the array 'deg'", lambda: from_archive(crank=[90], slide=[5], deg=True)),
        ("the file's name", lambda: from_array(WRITTEN, "q_deg.npy")),
        (
            "the field 'crank'",
            lambda: from_array(np.array([(90, 5)], [(("deg", "crank"), "f8"), ("slide", "f8")])),
        ),
        ("the column 'unit'", lambda: from_parquet(crank=[90], slide=[5], unit=["deg"])),
        ("the metadata", lambda: from_parquet({"unit": "deg"}, crank=[90], slide=[5])),
    ],
)
def test_a_unit_away_from_its_column_is_noted(place, read):
    motion = read()
    assert_array_equal(motion.values, WRITTEN)
    assert motion.notes[-1].startswith(f"{place} mentions 'deg', but read 'crank' in radians")


def test_a_remark_that_changes_nothing_is_not_noted():
    motion = from_text("In degrees and metres, of the left foot\ncrank_deg,slide\n90,5\n")
    assert not [note for note in motion.notes if "mentions" in note]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("crank,slide\n,\n90,5\n", "rows whose cells are all empty, from line 2"),
        ("crank\tslide\n90\t5\n\t\n", "rows whose cells are all empty, from line 3"),
        ("crank slide\n90 5\n \n", "rows whose cells are all empty, from line 3"),
        ('crank,slide\n90,5\n"",""\n', "rows whose cells are all empty, from line 3"),
        ("crank,slide\n# 1,2\n90,5\n", "rows that begin with '#', from line 2"),
        ("time,crank,slide\n,90,5\n", "1 of 1 times are missing, first sample 1"),
        (",crank,slide\n0.5,90,5\n", "column 1, which has no heading"),
    ],
)
def test_what_is_skipped_or_missing_is_noted(text, note):
    motion = from_text(text)
    assert_array_equal(motion.values, WRITTEN)
    assert [note in found for found in motion.notes] == [True]


def test_an_empty_line_of_a_lone_column_is_noted():
    assert "from line 3" in from_text("crank\n1\n\n", {"crank": "angle"}).notes[0]


def test_durations_and_nulls():
    time = np.array([250, "NaT"], "m8[ms]")
    for motion in (
        from_archive(time=time, crank=[1, np.nan], slide_mm=[3, 4]),
        from_parquet(time=time, crank=[1, None], slide_mm=[3, 4]),
    ):
        assert_array_equal(motion.values, [[1, 0.003], [np.nan, 0.004]])
        assert_array_equal(motion.time, [0.25, np.nan])
        assert motion.notes[-1] == "1 of 2 times are missing, first sample 2"


def test_an_index_that_pandas_keeps_as_a_range():
    index = '{"kind": "range", "name": "time_ms", "start": 10, "stop": 20, "step": 5}'
    motion = from_parquet({"pandas": f'{{"index_columns": [{index}]}}'}, crank=[1, 2], slide=[3, 4])
    assert_array_equal(motion.time, [0.01, 0.015])


def test_text_in_a_parquet_column_is_refused():
    with pytest.raises(ValueError, match=r"in\.parquet: 'crank' holds String"):
        from_parquet(crank=["1"], slide=[5])
