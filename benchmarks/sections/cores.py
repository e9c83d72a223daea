"""What a second core gives, by each way in which a user could ask for it."""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import count
from typing import Any

import jax
import numpy as np

from ..findings import Figure, Findings
from ..isolation import worker
from ..machine import usable_cores
from ..options import Options
from ..peers import Run
from ..peers.ours import plain_call
from ..workloads import Workload, row
from .common import Case, compare


def measure(options: Options, name: str) -> Findings:
    """This process has two cores and two devices. All the ways take turns in one race."""
    work, cores = row(name, options), usable_cores()
    with worker(options, cores[:1]) as one, worker(options, cores[1:]) as other:
        ways = {
            "one core": _in_parts([one], options, name),
            "plain call": plain_call(work),
            "two threads": _in_parts([ThreadPoolExecutor(2)] * 2, options, name),
            "two devices": _on_devices(work),
            "two processes": _in_parts([one, other], options, name),
        }
        cases = {f"{name}, {way}": Case(work, run) for way, run in ways.items()}
        findings, _ = compare(cases, options)
    alone, *others = findings.records
    for record in others:
        record["speed over one core"] = alone["median ms"] / record["median ms"]
    best = min(others, key=lambda record: record["median ms"])
    label = f"two cores over one: {best['case']}"
    findings.figures.append(Figure(label, best["speed over one core"], "at least", 1.6))
    return findings


def _in_parts(executors: list[Executor], options: Options, name: str) -> Run:
    """Only the first run sends its answers back, to be checked."""
    runs = count()

    def run() -> list:
        task = options, name, len(executors), next(runs) == 0
        futures = [x.submit(_solve_part, i, *task) for i, x in enumerate(executors)]
        return [future.result() for future in futures]

    return run


def _solve_part(part: int, options: Options, name: str, parts: int, answer: bool) -> Any:
    solution = _part(part, options, name, parts)()
    return solution if answer else None


@cache
def _part(part: int, options: Options, name: str, parts: int) -> Run:
    work = row(name, options)
    return plain_call(replace(work, actives=np.array_split(work.actives, parts)[part]))


def _on_devices(work: Workload) -> Run:
    mesh, batch = jax.sharding.Mesh(jax.devices(), ("batch",)), jax.P("batch")
    solve = jax.jit(jax.shard_map(work.solve, mesh=mesh, in_specs=batch, out_specs=batch))
    actives = jax.device_put(work.actives, jax.NamedSharding(mesh, batch))
    return lambda: jax.block_until_ready(solve(actives))
