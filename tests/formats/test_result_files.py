import csv
import os
import stat
import sys
from itertools import product

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from pacdm_jax.formats.tables import polars_io, results
from pacdm_jax.formats.tables.results import result_writer
from tests.formats.motions import read_motion

ONE_SAMPLE = "q,status\n0.5,ok\n"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.csv"


def write_one_sample(path, then_raise=None):
    with result_writer(path, ["q"], timed=False) as write:
        write(None, [[0.5]], [True], ["ok"])
        if then_raise:
            raise then_raise


def test_chunks_and_failed_samples(path):
    with result_writer(path, ["a", "b"], timed=True) as write:
        write([0.0, 0.1], [[0.1 + 0.2, -0.0], [1, 2]], [True, False], ["ok", "singular, nan"])
        write(np.empty(0), np.empty((0, 2)), np.empty(0, bool), [])
        write([np.nan], [[1e-300, 3]], [True], np.array(["ok"]))
    assert path.read_text().splitlines() == [
        "time,a,b,status",
        "0.0,0.30000000000000004,-0.0,ok",
        '0.1,,,"singular, nan"',
        ",1e-300,3.0,ok",
    ]


def test_formulas_stay_text_and_headings_stay_distinct(path):
    names = ["=1+1", "+a", "-b", " @c", "'d", "time", "Status", "x;=y"]
    with result_writer(path, names, timed=True) as write:
        write([0], np.zeros((1, len(names))), [False], ["=why"])
    header, row = csv.reader(path.read_text().splitlines())
    assert header == ["time", *(f"'{name}" for name in names[:-1]), "x;'=y", "status"]
    assert row[-1] == "'=why"


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
@pytest.mark.parametrize("sign", "=+-@\uff1d\uff0b\uff0d\uff20")
def test_no_formula_appears_at_whichever_delimiter_a_spreadsheet_splits(tmp_path, suffix, sign):
    before = ["", " ", "a;", "a,", "a\t", "a|", "a\n", "a\r", "a; ", 'a;"', ";"]
    names = [f"{text}{sign}1+1;b" for text in before]
    with result_writer(path := tmp_path / f"out.{suffix}", names, timed=True) as write:
        write([0], [np.arange(len(names))], [True], [names[2]])
    for delimiter, quoting in product(",;\t|", (csv.QUOTE_MINIMAL, csv.QUOTE_NONE)):
        with path.open(newline="", encoding="utf-8") as file:
            rows = list(csv.reader(file, delimiter=delimiter, quoting=quoting))
        assert not [cell for row in rows for cell in row if cell.lstrip(' "').startswith(sign)]
    found = read_motion(path, dict.fromkeys(names, "angle")).values
    assert_array_equal(found, [np.arange(len(names))])


def test_headings_with_an_apostrophe_at_the_start_alone_are_read(path):
    path.write_text('"\'=a;=b","c;=d",status\n1,2,ok\n')
    assert_array_equal(read_motion(path, {"c;=d": "angle", "=a;=b": "angle"}).values, [[2, 1]])


def test_long_tables_have_the_bytes_of_short_ones(path, monkeypatch):
    rng = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-20, 25)
    edges = [*powers, *np.nextafter(powers, 0), 0.0, -0.0, 5e-324, np.inf, -np.inf, np.nan]
    any_bits = rng.integers(0, 0x7FF0 << 48, 5000).view(np.float64)
    usual = rng.normal(size=5000) * 10.0 ** rng.integers(-12, 18, 5000)
    values = np.concatenate([edges, any_bits, usual, usual.round(3)])
    q = np.column_stack([-values, rng.normal(size=len(values)) + 9])
    ok = rng.random(len(q)) < 0.9

    def written():
        with result_writer(path, ["a", "b"], timed=True) as write:
            write(values, q, ok, np.where(ok, "ok", '=no, "nan"'))
        return path.read_bytes()

    by_repr = written()
    monkeypatch.setattr(polars_io, "MANY_NUMBERS", 0)
    monkeypatch.delattr(results, "_format_rows")
    assert written() == by_repr


def test_parquet_has_nulls_for_failed_samples(tmp_path):
    with result_writer(path := tmp_path / "out.parquet", ["a"], timed=True) as write:
        for start in range(0, 24, 2):
            write([start, start + 1], [[0.1], [2]], [True, False], ["ok", "singular"])
    assert pl.read_parquet(path).to_dict(as_series=False) == {
        "time": list(range(24)),
        "a": [0.1, None] * 12,
        "status": ["ok", "singular"] * 12,
    }


def test_parquet_without_polars_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ImportError, match=r"pacdm-jax\[tables\]"):
        write_one_sample(tmp_path / "out.parquet")
    assert not list(tmp_path.iterdir())


NAMES = [
    *("q", "Q", " q", "q ", "q [deg]", "q_mm", "'q", "=q", "'=q", "#q", "# q", "1", "2.5", "nan"),
    *("time", "Time", "time [s]", "t", "status", "'time", "arm/hip[0]", "曲柄", "m", ""),
    *("a,b", "a;q;b", "a\tb", 'a"b', "a\nb", "a\r\nb", "a b", "\ufeffq", "a;=q", "a;'=q", ";q"),
]


@pytest.mark.parametrize("seed", range(150))
def test_results_read_back_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    names = [NAMES[at] for at in rng.permutation(len(NAMES))[: rng.choice([1, 2, 5, 30])]]
    samples = 2100 if seed % 20 == 0 else rng.integers(1, 9)
    q = rng.normal(size=(samples, len(names))) * 10.0 ** rng.integers(-30, 30, len(names))
    q = q.astype(np.float32 if seed % 3 == 0 else np.float64)
    ok = rng.random(samples) < 0.8
    time = rng.random(samples) if rng.random() < 0.5 else None
    path = tmp_path / rng.choice(["out.csv", "out.tsv", "out.parquet"])
    with result_writer(path, names, timed=time is not None) as write:
        write(time, q, ok, np.where(ok, "ok", "out of reach"))

    wanted = rng.permutation(len(names))[: rng.integers(1, len(names) + 1)]
    motion = read_motion(path, {names[at]: "angle" for at in wanted})
    assert_array_equal(motion.values, np.where(ok[:, None], q, np.nan)[:, wanted])
    assert_array_equal(motion.time, time)


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        ((None, [[1, 2]], [True], ["ok"]), "`q` has shape"),
        ((None, [[1]], [True, True], ["ok"]), "`ok` has shape"),
        (([0], [[1]], [True], ["ok"]), "`time` must be None"),
    ],
)
def test_a_wrong_chunk_is_refused(path, chunk, message):
    with pytest.raises(ValueError, match=message), result_writer(path, ["q"], False) as write:
        write(*chunk)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_an_existing_file_survives_a_failure(path, failure):
    path.write_text("before")
    with pytest.raises(failure):
        write_one_sample(path, then_raise=failure)
    assert path.read_text() == "before"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["absent/out.csv", "absent/", ".", "out.npz"])
def test_a_bad_path_is_refused_before_the_work(tmp_path, name):
    with pytest.raises((OSError, ValueError)) as raised:
        write_one_sample(f"{tmp_path}/{name}", then_raise=AssertionError)
    assert f"{tmp_path}/{name}" in str(raised.value)


@posix_only
def test_links_and_permissions_are_kept(path):
    (plain := path.with_name("plain")).touch()
    write_one_sample(path)
    assert path.stat().st_mode == plain.stat().st_mode

    plain.chmod(0o640)
    (link := path.with_name("link")).symlink_to(plain.name)
    write_one_sample(link)
    assert link.is_symlink()
    assert plain.read_text() == ONE_SAMPLE
    assert stat.S_IMODE(plain.stat().st_mode) == 0o640


def test_a_read_only_file_is_left_alone(path, monkeypatch):
    path.write_text("before")
    monkeypatch.setattr(os, "access", lambda *_: False)  # no mode would stop root
    with pytest.raises(PermissionError, match=r"out\.csv"):
        write_one_sample(path)
    assert path.read_text() == "before"


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_standard_output_is_whole_or_absent(capfd, name):
    with pytest.raises(KeyboardInterrupt):
        write_one_sample(name, then_raise=KeyboardInterrupt)
    write_one_sample(name)
    assert capfd.readouterr().out == ONE_SAMPLE


@posix_only
def test_a_pipe_is_written_to_and_not_replaced(path):
    os.mkfifo(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_one_sample(path)
        assert reader.read() == ONE_SAMPLE
    assert path.is_fifo()
