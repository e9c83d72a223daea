"""Lanes with loops and tables: as native code, through XLA, and one at a time in NumPy."""

import ctypes
import mmap
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import pacdm_jax as pj
from pacdm_jax.kernel.backends.llvm import compiler, kernels
from pacdm_jax.kernel.launch import Kernel
from pacdm_jax.kernel.unroll import unroll
from tests.closed_forms import four_bar


def wander(seed, loop, where, lane, read, write, out):
    """Nested loops of uneven lengths, whose values are swapped, shared, kept and replaced."""

    def nest(depth, values, out):
        random = np.random.default_rng([seed, depth])
        picks, outer = random.integers(5, size=(8, 4)), values[random.integers(5)]

        def body(state):
            count, values, out = state
            values = list(values)
            for step, (i, j, k, kind) in enumerate(picks):
                if step == 4 and depth:
                    values, out = nest(depth - 1, values, out)
                other = [values[j], outer, values[j] - values[k], read(lane + count - 2)][kind % 4]
                values[i] = where(count > 1, other, values[i]) if kind == 4 else other
            return count + 1, values, write(out, lane, values[picks[0, 0]] + values[picks[1, 1]])

        return loop(lambda s: s[0] < ((lane + depth) & 3), body, (0 * lane, list(values), out))[1:]

    values, out = nest(2, [read(lane + i) for i in range(5)], out)
    return write(out, lane, sum(values[1:], values[0]) + out_of(out, lane))


def out_of(out, lane):
    return out[lane] if isinstance(out, np.ndarray) else out.read(lane)


@cache
def kernel_of(seed, width, dtype):
    def lane(number, table, out):
        write, out = lambda out, row, x: out.write(row, x), out.write(number, table.read(number))
        wander(seed, lax.while_loop, jnp.where, number, table.read, write, out)

    return Kernel(lane, *[jax.ShapeDtypeStruct((width,), dtype)] * 2)


def by_numpy(seed, table):
    def loop(going, body, state):
        while going(state):
            state = body(state)
        return state

    def read(row):
        return table[row] if 0 <= row < len(table) else np.zeros_like(table[0])

    def write(out, row, x):
        out[row] = x
        return out

    out = table.copy()
    for lane in range(len(table)):
        wander(seed, loop, np.where, lane, read, write, out)
    return out


def whole_numbers(rows, width, dtype=np.float64):
    return np.random.default_rng(rows).integers(-3, 4, (rows, width)).astype(dtype)


@pytest.mark.parametrize("seed", range(12))
def test_random_loops_give_what_one_lane_at_a_time_gives(seed):
    width, dtype = 1 + seed * 5 % 19, [np.float64, np.float32, np.int32][seed % 3]
    table = whole_numbers(37, width, dtype)
    for native in (True, False)[: 1 + (seed < 3)]:
        assert_array_equal(
            kernel_of(seed, width, dtype)(37, table, 37, native=native), by_numpy(seed, table)
        )


def test_vmap_gives_each_copy_its_own_rows():
    tables, kernel = whole_numbers(30, 3).reshape(2, 3, 5, 3), kernel_of(0, 3, np.float64)
    found = jax.vmap(jax.vmap(lambda table: kernel(5, table, 5)), 1, 1)(tables)
    assert_array_equal(found, [[by_numpy(0, table) for table in row] for row in tables])


def fenced(array, at_end):
    """A copy between two pages that may not be touched, right against one. The rest is 0xA5."""
    pages = 2 + array.nbytes // mmap.PAGESIZE + 1
    memory = np.frombuffer(mmap.mmap(-1, pages * mmap.PAGESIZE), np.uint8)
    for page in (0, pages - 1):
        address = ctypes.c_void_p(memory.ctypes.data + page * mmap.PAGESIZE)
        assert ctypes.CDLL(None).mprotect(address, mmap.PAGESIZE, 0) == 0
    room = memory[mmap.PAGESIZE : -mmap.PAGESIZE]
    room[:] = 0xA5
    start = len(room) - array.nbytes if at_end else 0
    room[start : start + array.nbytes] = array.reshape(-1).view(np.uint8)
    return room, start


def call_fenced(call, inputs, outputs, at_end):
    """Call a handler as XLA does, on buffers of our own. Returns the outputs."""
    arrays = [call.sizes, *inputs, *outputs]
    rooms = [fenced(array, at_end) for array in arrays]
    buffers = np.zeros((len(arrays), 6), np.uint64)
    buffers[:, 3] = [room.ctypes.data + start for room, start in rooms]
    pointers = buffers.ctypes.data + 48 * np.arange(len(arrays), dtype=np.uint64)
    frame = np.zeros(22, np.uint64)
    frame[9], frame[14] = pointers.ctypes.data, pointers[1 + len(inputs) :].ctypes.data
    library = compiler._linker().lookup(call.target, call.target)
    library.detach()
    ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(library[call.target])(frame.ctypes.data)
    found = []
    for array, (room, start) in zip(arrays, rooms, strict=True):
        assert (np.delete(room, np.s_[start : start + array.nbytes]) == 0xA5).all()
        found.append(room[start : start + array.nbytes].view(array.dtype).reshape(array.shape))
    for before, after in zip(inputs, found[1:], strict=False):
        assert_array_equal(before, after)
    return found[1 + len(inputs) :]


@pytest.fixture(params=["host", "avx2"])
def processor(request, monkeypatch):
    if request.param == "avx2":
        if "+avx2" not in compiler.host().features:
            pytest.skip("this processor has no AVX2")
        older = compiler.host()._replace(name="haswell", features="+avx2,+fma")
        monkeypatch.setattr(compiler, "host", lambda: older)
    return request.param


@pytest.mark.skipif(sys.platform == "win32", reason="it needs mprotect")
@pytest.mark.parametrize(("width", "dtype"), [(1, np.float64), (3, np.float32), (13, np.float64)])
def test_no_access_leaves_its_buffer(processor, width, dtype):
    kernel = kernel_of(1, width, dtype)
    row = np.zeros(width, dtype)
    program = unroll(jax.make_jaxpr(lambda x, y: (x * y, x > y))(row, row))
    row_types = [kernels.RowType(width, np.dtype(d)) for d in (dtype, bool)]
    for rows in (0, 1, 7, 8, 19):
        table, at_end = whole_numbers(rows, width, dtype), rows % 2 == 1
        # Five lanes have no row, and all read some before the table's start or after its end.
        call = kernels.on_tables(
            kernel.program, kernel.row_types, 1, [(1, rows, width)] * 2, rows + 5, 1
        )
        for end in (at_end, not at_end):
            assert_array_equal(call_fenced(call, [table], [table], end)[0], by_numpy(1, table))
        x, y = table, row + 2
        if rows:
            call = kernels.on_rows(program, [x, y], row_types)
            assert_array_equal(call_fenced(call, [x, y], [x, x > 0], True), [2 * x, x > 2])


def test_a_mechanism_is_solved_with_each_instruction_set(processor):
    turns, settings = np.linspace(0, [7, -3, 11], 150).T, pj.Settings(lanes=100 + len(processor))
    path = pj.track(pj.examples.four_bar(1, 0.5, 1.2, 0.8), turns[..., None], settings=settings)
    assert_allclose(path.check().q, four_bar(1, 0.5, 1.2, 0.8, turns), atol=1e-11)


def test_many_threads_may_call_at_once_and_calls_may_nest():
    kernel, table = kernel_of(0, 3, np.float64), whole_numbers(300, 3)
    run = partial(kernel, 300, outputs=300, passes=10**6)  # so that each vector is a chunk

    @jax.jit
    def nested(table):
        """Independent calls, and those in a loop, run on the pool that they ask for help."""
        looped = lax.fori_loop(0, 3, lambda i, _: run(table + 0 * i.astype(float)), table)
        return [looped, *(run(table * scale) / scale for scale in (1, 2, 4, 8))]

    with ThreadPoolExecutor(16) as pool:
        results = list(pool.map(lambda _: jax.device_get(nested(table)), range(48), timeout=300))
    assert_array_equal(results, np.broadcast_to(by_numpy(0, table), (48, 5, 300, 3)))


def python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.skipif(sys.platform != "linux", reason="it pins the process to one core")
def test_the_answers_do_not_depend_on_the_number_of_threads():
    script = """
import hashlib, os
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(os.environ["CORES"])])
import numpy as np, pacdm_jax as pj
turns = np.random.default_rng(0).normal(0, 0.02, (3, 30_000, 1)).cumsum(axis=1)
turns[:, 20_000:] += 2 * np.pi  # past the toggle, so it must be reacquired
path = pj.track(pj.examples.four_bar(1, 0.6, 0.7, 0.5), turns)
print(np.unique(path.status), hashlib.sha256(np.array([*path.q.T, path.status.T])).hexdigest())
"""
    one, every = (python(script, CORES=cores).stdout for cores in ("1", "1000"))
    assert one == every and one.startswith("[0 1 3 4]")


POSE = """
import jax, numpy as np, pacdm_jax as pj
mech = pj.examples.four_bar(1, 0.5, 1.2, 0.8)
for frame in ("elbow", "crank"):
    print(np.linalg.norm(pj.pose(mech, mech.home, frame)[:3, 3]).round(4))
"""


def test_a_damaged_cache_is_compiled_afresh(tmp_path):
    run = partial(python, POSE, JAX_COMPILATION_CACHE_DIR=str(tmp_path))
    expected, files = run().stdout, sorted((tmp_path / "native").iterdir())
    whole = [path.read_bytes() for path in files]
    damaged = [whole[0][:100], whole[1][:-99] + bytes(99), whole[0]]
    for path, content in zip(files, damaged, strict=True):
        path.write_bytes(content)
    assert run().stdout == expected
    assert [path.read_bytes() for path in files] == whole


@pytest.mark.parametrize(
    ("sabotage", "cause"),
    [
        ("import sys; sys.modules['llvmlite'] = None", "llvmlite"),
        (
            "import pacdm_jax.kernel.backends.llvm.instructions as i; i._FLOAT['add'] = 'fsub'",
            "wrong answer",
        ),
    ],
    ids=["missing", "wrong"],
)
def test_without_sound_native_code_xla_takes_over_with_one_warning(sabotage, cause):
    done = python(sabotage + POSE, PYTHONWARNINGS="always")
    assert done.stderr.count("cannot use native code") == 1 and cause in done.stderr
    assert_allclose(float(done.stdout.split()[0]), np.hypot(*elbow()), atol=1e-4)


def elbow():
    rocker = float(pj.examples.four_bar(1, 0.5, 1.2, 0.8).home[2])
    return 1 + 0.8 * np.cos(rocker), 0.8 * np.sin(rocker)
