"""What a second core gives, by each way in which a user could ask for it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np

from ..findings import Findings
from ..options import Options
from ..peers import Run
from ..peers.ours import plain_call
from ..workloads import Workload, row
from .common import Case, compare


def measure(options: Options, name: str, ways: list[str]) -> Findings:
    work = row(name, options)
    return compare({f"{name}, {way}": Case(work, _WAYS[way](work)) for way in ways}, options)[0]


def _threads(work: Workload) -> Run:
    halves = [plain_call(replace(work, actives=half)) for half in np.array_split(work.actives, 2)]
    pool = ThreadPoolExecutor(2)
    return lambda: [future.result() for future in [pool.submit(half) for half in halves]]


def _devices(work: Workload) -> Run:
    mesh, batch = jax.sharding.Mesh(jax.devices(), ("batch",)), jax.P("batch")
    solve = jax.jit(jax.shard_map(work.solve, mesh=mesh, in_specs=batch, out_specs=batch))
    actives = jax.device_put(work.actives, jax.NamedSharding(mesh, batch))
    return lambda: jax.block_until_ready(solve(actives))


_WAYS = {
    "one core": plain_call,
    "plain call": plain_call,
    "two threads": _threads,
    "two devices": _devices,
}
