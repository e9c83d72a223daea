import io
import os
import re
import threading
import tracemalloc
import zipfile

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pacdm_jax.formats.common.encoding import decode
from pacdm_jax.formats.tables import polars_io, size_limits
from pacdm_jax.formats.tables.motion import open_motion
from tests.formats.motions import read_motion

COLUMNS = {"crank": "angle", "slide": "length"}
CRANK = {"crank": "angle"}
VALUES = np.array([[0.5, 1.25], [-2.0, 0.125]])


@pytest.fixture(params=["short", "long"])
def read(tmp_path, request, monkeypatch):
    """Every file is read both as a short one and as a long one, which goes to Polars first."""
    if request.param == "long":
        monkeypatch.setattr(polars_io, "MANY_BYTES", 0)

    def read(content, columns=COLUMNS):
        path = tmp_path / "motion.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_motion(path, columns)

    return read


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def refusal(message):
    return pytest.raises(ValueError, match=r"motion\.csv: .*" + re.escape(message))


def test_clean_file(read):
    motion = read("time,crank,slide\n0,0.5,1.25\n0.1,-2,0.125\n")
    assert_array_equal(motion.values, VALUES, strict=True)
    assert_array_equal(motion.time, [0, 0.1])
    assert motion.notes == ()


@pytest.mark.parametrize(
    "text",
    [
        "slide,crank\n1.25,0.5\n0.125,-2",
        " CRANK , Slide \r\n 0.5 , 1.25 \r\n-2,.125\r\n\x1a",
        "crank\tslide\r0,5\t1,25\r-2\t0,125\r",
        "sep=;\ncrank;slide;\n0,5;1,25;\n;;\n-2;0,125\n",
        'crank,slide\n"0,5","1,25"\n-2,"0,125"\n',
        "# crank slide [mm]\n 0.5   1250\n# a remark\n-2 125\n",
        'Test of "crank\ncrank,slide\n\n0.5,1.25\n  \n\N{MINUS SIGN}2,1.25E-1\n',
        "crank,slide\n,mm\n0.5,1250\n-2,125\n",
        "crank,slide\n[-],[mm]\n0.5,1250\n-2,125\n",
        'crank,"slide\n(mm)",remark\n0.5,"1,250.0","two\nlines"\n-2,125\n',
        "crank_rad;slide / mm\n0,5;1.250,0\n-2;125\n",
        "crank,slide,T [Nm]\n0.5,1.25,7\n-2,0.125,8\n",
    ],
)
def test_untidy_files_give_the_clean_result(read, text):
    motion = read(text)
    assert_array_equal(motion.values, VALUES)
    assert motion.time is None


@pytest.mark.parametrize(
    ("heading", "kind", "si"),
    [
        ("q [deg]", "angle", np.pi / 180),
        ("q°", "angle", np.pi / 180),
        ("Q in Degrees", "angle", np.pi / 180),
        ("q (rev)", "angle", 2 * np.pi),
        ("q[µm]", "length", 1e-6),
        ("q_in", "length", 0.0254),
    ],
)
def test_units(read, heading, kind, si):
    motion = read(f"t (ms),{heading}\n9,3\n", {"q": kind})
    assert_allclose(motion.values, [[3 * si]], rtol=1e-15)
    assert_array_equal(motion.time, [0.009])


def test_a_title_that_names_the_only_column(read):
    motion = read("Crank\nMotion of crank\ntime,crank\n0,0.5\n", CRANK)
    assert_array_equal(motion.values, [[0.5]])


def test_a_lone_column_keeps_its_decimal_commas_and_empty_cells(read):
    motion = read('crank\n1,234\n  \n""\n0,5\n', CRANK)
    assert_array_equal(motion.values[:, 0], [1.234, np.nan, 0.5])


def test_exact_names_win(read):
    columns = dict.fromkeys(["a", "A", "arm/x [1]", "arm/x", "time"], "angle")
    motion = read("A [rad],arm/x [1],time [s],a,ARM/X (rad),time\n2,3,9,1,4,5\n", columns)
    assert_array_equal(motion.values, [[1, 2, 3, 4, 5]])
    assert_array_equal(motion.time, [9])


def test_notes_say_what_was_ignored_or_assumed(read):
    text = "Run 7\ncrank [°],slide,load\n1,2,3\n\n4,5,6\n\n"
    assert read(text.encode("cp1252")).notes == (
        "ignored the columns 'load'",
        "converted 'crank [°]' to SI units",
        "skipped what is above the header on line 2",
        "not UTF-8, so read as cp1252",
        "skipped blank rows between samples, from line 4",
    )


def test_missing_and_infinite_values_are_nan(read):
    motion = read("crank,slide\n,1\nNaN,2\n-inf,3\n1e999,4\n")
    assert_array_equal(motion.values, [[np.nan, slide] for slide in (1, 2, 3, 4)])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((f"utf-{form}", "曲柄") for form in ("8-sig", "16", "16-be", "32", "32-le")),
        ("cp1252", "Hubhöhe"),
        ("cp1250", "dźwignia"),
        ("cp1251", "кривошип"),
        ("cp932", "クランク"),
        ("cp850", "Hubhöhe"),
        ("mac-roman", "crank"),
    ],
)
def test_encodings(read, encoding, name):
    motion = read(f"{name} [°]\n180\n".encode(encoding), {name: "angle"})
    assert_array_equal(motion.values, [[np.pi]])


def test_a_stray_byte_in_a_remark_is_harmless(read):
    motion = read("höhe,remark\n2,".encode() + b"\xff\n", {"höhe": "length"})
    assert_array_equal(motion.values, [[2]])


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [
        ("utf-8-sig", None),
        ("utf-16", "utf-8"),
        ("utf-8", "UTF-16"),
        ("cp1252", None),
        ("cp850",) * 2,
    ],
)
def test_decode(encoding, declared):
    assert decode("<a/> café".encode(encoding), declared=declared) == "<a/> café"


def test_decode_refuses_a_wrong_declaration():
    with pytest.raises(ValueError, match="line 2 is not valid utf-8"):
        decode(b"a\n\xe9\n", declared="utf-8")
    with pytest.raises(ValueError, match="unknown text encoding 'elvish'"):
        decode(b"a", declared="elvish")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("crank,slide\n", "no samples"),
        ("1,2\n3,4\n", "no header naming 'crank', 'slide'"),
        ("crank,slider\n1,2\n", "line 1, no column for 'slide' among 'crank', 'slider'"),
        ("crank,slide,crank\n1,2,3\n", "columns 1 and 3 both name 'crank'"),
        ("crank [mm],slide\n1,2\n", "column 1 ('crank [mm]'): 'mm' is a unit of length"),
        ("crank,slide [ell]\n1,2\n", "column 2 ('slide [ell]'): 'ell' is not a known unit"),
        ("crank [deg],slide\nrad,m\n1,2\n", "the row below gives another unit"),
        ("crank,slide\n1,mm\n3,4\n", "line 2, column 2: 'mm' is not a number"),
        ("crank,slide\n1,2\n#DIV/0!,2\n", "line 3, column 1: '#DIV/0!' is not a number"),
        ("crank,slide\n1,1_0\n", "line 2, column 2: '1_0' is not a number"),
        ("crank,slide\n0,5,1,25\n", "line 2, column 3: the row has more cells"),
        ("crank,slide\n1,2\n3\n", "line 3, column 2: the row ends early"),
        ("crank;slide\n0,5;1.250\n", "line 2, column 2: '1.250' has another decimal mark"),
        ("crank;slide\n1;1.250\n", "line 2, column 2: '1.250' could hold"),
        ("crank\tslide\n1\t1,250\n", "line 2, column 2: '1,250' could hold"),
        ('crank,slide,note\n1,2,"a\n3,4,b\n', "line 2: a quotation mark is left open"),
        ("\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "binary data"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with refusal(message):
        read(text)


def test_a_heading_that_fits_two_coordinates_is_refused(read):
    with refusal("column 1 ('AB') could be 'ab' or 'Ab'"):
        read("AB,x\n1,2\n", {"ab": "angle", "Ab": "angle"})


@pytest.mark.parametrize(
    ("row", "message"),
    [("0,5;x", "column 2: 'x'"), ("0.5;1", "column 1: '0.5' has another"), ("1;2;3", "column 3")],
)
def test_a_fault_deep_in_a_file_is_located(read, row, message):
    with refusal(f"line 3502, {message}"):
        read("crank;slide\n" + "0,5;1\n" * 3500 + f"{row}\n" + "0,5;1\n" * 900)


def test_quoted_line_breaks_may_cross_blocks(read):
    rows = "".join(f'{i},0,"a\nb\nc"\n' for i in range(1500))
    assert_array_equal(read("crank,slide,note\n" + rows).values[:, 0], np.arange(1500))


def test_empty_cells_and_blank_rows_deep_in_a_file(read):
    plain = '0.5,1.5,"a,,b"\n' * 1200
    motion = read(f"crank,slide,note\n{plain},,failed\n,2.5,\n{plain},,\n{plain}")
    assert len(motion.values) == 3602
    assert_array_equal(motion.values[1200:1202], [[np.nan, np.nan], [np.nan, 2.5]])


def test_a_clean_long_table_needs_no_other_parser(tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(size=(300, 2))
    values[7] = np.nan
    rows = "".join(f"{b!r},ok,{a!r}\r\n".replace("nan", "") for a, b in values.tolist())
    (path := tmp_path / "long.csv").write_bytes(f"slide,status,crank\r\n{rows}".encode())
    monkeypatch.setattr(polars_io, "MANY_BYTES", 0)
    monkeypatch.setattr(size_limits, "MAX_LINE_CHARACTERS", 97)  # blocks end anywhere in a line
    monkeypatch.delattr(np, "loadtxt")
    assert_array_equal(read_motion(path, COLUMNS).values, values)


def test_long_and_short_files_agree_on_odd_cells(tmp_path, monkeypatch):
    odd = ["", " ", " 1", "1 ", "+1", "1.", ".5", "1e5", "1E+5", "1e", "e5", ".", "-", "1_0", "0x1"]
    odd += ["nan", "-NaN", "nan(1)", "inf", "Infinity", "null", "NA", "true", "1f", "1d3", "1,2"]
    odd += ["\t1", "1\r", "1\n", "\n", "\x1a", "\ufeff1", "\uff11", "\xa01", "1 2", "1e999", "\x0c"]
    rng, path = np.random.default_rng(0), tmp_path / "motion.csv"

    def outcome(least):
        monkeypatch.setattr(polars_io, "MANY_BYTES", least)
        try:
            motion = read_motion(path, CRANK)
        except ValueError as error:
            return str(error)
        return motion.values.tobytes(), motion.notes

    for cell in odd * 8:
        header = [["crank"], ["crank", "x"], ["x", "crank", "y"]][rng.integers(3)]
        cells = np.full((3, len(header)), "2.5", object)
        cells[rng.integers(3), rng.random(len(header)) < 0.7] = cell
        text = "\n".join(map(rng.choice([",", ";"]).join, [header, *cells]))
        path.write_bytes((text + rng.choice(["", "\n"])).encode())
        assert outcome(0) == outcome(np.inf), text


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        read_motion(tmp_path / "absent.csv", COLUMNS)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["crank\n0.5\n"], daemon=True).start()
    assert_array_equal(read_motion(pipe, CRANK).values, [[0.5]])


@pytest.mark.parametrize(
    ("limit", "text"),
    [
        ("MAX_FILE_BYTES", "crank\n" + "1\n" * 30),
        ("MAX_VALUES", "crank\n" + "1\n" * 30),
        ("MAX_LINE_CHARACTERS", "crank\n" + "1" * 30),
        ("MAX_COLUMNS", "crank" + ",x" * 30),
    ],
)
def test_limits(read, monkeypatch, limit, text):
    monkeypatch.setattr(size_limits, limit, 20)
    with refusal("limit of 20 "):
        read(text, CRANK)


def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(samples):
        path = tmp_path / "long.csv"
        path.write_text("crank,note\n" + f"0.5,{'x' * 200}\n" * samples)
        tracemalloc.start()
        try:
            with open_motion(path, CRANK) as reader:
                assert sum(len(piece.values) for piece in reader.pieces(4096)) == samples
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(100_000) - peak(25_000) < 8 * 75_000


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, VALUES),
        saved(np.save, np.asfortranarray(VALUES, dtype=">f4")),
        saved(np.save, np.rec.fromarrays(VALUES.T[::-1], names=["Slide", "crank"])),
        saved(np.savez, VALUES),
        saved(np.savez_compressed, slide_mm=[1250, 125], crank=VALUES[:, :1], about=["x"]),
    ],
    ids=["matrix", "big-endian", "records", "unnamed", "named"],
)
def test_numpy_files(read, content):
    assert_array_equal(read(content).values, VALUES, strict=True)


def test_an_archive_with_a_matrix_and_a_time(read):
    motion = read(saved(np.savez, active=VALUES, time_ms=[0, 5]))
    assert_array_equal(motion.values, VALUES)
    assert_array_equal(motion.time, [0, 0.005])


def workbook(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")


HUGE = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, np.zeros((2, 5))), "needs shape (samples, 2)"),
        (saved(np.save, VALUES + 1j), "not real numbers"),
        (saved(np.save, VALUES.astype(object)), "Python objects"),
        (saved(np.savez, crank=[1, 2], slide=[1]), "'slide' has 1 samples"),
        (saved(np.savez, crank=VALUES, slide=[1, 2]), "'crank' has shape (2, 2)"),
        (saved(np.savez, VALUES)[:-30], "cannot be read as an .npz"),
        (saved(np.lib.format.write_array_header_1_0, HUGE), "limit of"),
        (saved(workbook), "save the motion as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_numpy_files(read, content, message):
    with refusal(message):
        read(content)


@pytest.mark.parametrize("seed", range(40))
def test_any_dialect_gives_the_same_values(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    samples = pick(1, 30, 2500)
    values = rng.normal(size=(samples, 3)) * 10.0 ** rng.integers(-8, 8, (samples, 3))
    values[rng.integers(samples), 1] = np.nan
    delimiter, mark = pick(",.", ";,", ";.", "\t.", "\t,", "|.")
    quote, missing = pick("", "", '"'), pick("", "nan")
    rows = [[pick("time", "T [s]"), pick("Crank", "crank (rad)"), pick(" slide", "SLIDE_m"), "é"]]
    for row in values.tolist():
        rows.append([*(repr(x).replace(".", mark).replace("nan", missing) for x in row), "x"])
    order = rng.permutation(4)
    lines = [delimiter.join(quote + row[at] + quote for at in order) for row in rows]
    lines.insert(rng.integers(len(lines)), pick("", delimiter * 3))
    text = pick("\n", "\r\n", "\r").join(pick([], ["Run 7, crank test", ""]) + lines)

    motion = read(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")))
    assert_array_equal(np.column_stack([motion.time, motion.values]), values)


@pytest.mark.parametrize(
    "content",
    [
        b'Title\ntime,crank [deg],slide,note\n0,0.5,1.25,"a"\n1,-2,0.125,b\n',
        saved(np.save, VALUES),
        saved(np.savez_compressed, crank=[1.0], slide=[2.0]),
        saved(pl.DataFrame({"crank": [1.0], "slide": [2.0]}).write_parquet),
    ],
    ids=["text", "npy", "npz", "parquet"],
)
def test_a_damaged_file_is_read_or_refused_by_name(read, content):
    rng = np.random.default_rng(0)
    for _ in range(200):
        damaged = bytearray(content)
        at = rng.integers(len(content))
        damaged[at : at + rng.choice([0, 1, 1, 1000])] = rng.bytes(1)
        try:
            assert read(damaged).values.shape[1] == len(COLUMNS)
        except (ValueError, OSError) as error:
            assert "motion.csv" in str(error)


@pytest.mark.parametrize(
    ("heading", "name", "kind", "factor"),
    [
        ("Fx [kN]", "Fx", "force", 1e3),
        ("Fx [kN]", "Fx [kN]", "force", 1e3),
        ("Fx_kN", "Fx_kN", "force", 1e3),
        ("force[0]", "force[0]", "force", 1),
        ("M (kN·m)", "M", "torque", 1e3),
    ],
)
def test_a_load_keeps_its_unit_however_it_is_asked_for(tmp_path, heading, name, kind, factor):
    (path := tmp_path / "motion.csv").write_text(f"q,{heading}\n1,2\n", encoding="utf-8")
    assert read_motion(path, {"q": "angle", name: kind}).values.tolist() == [[1, 2 * factor]]
