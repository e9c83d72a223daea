"""This library, called as a user would: default settings, and every check on."""

import jax

from ..workloads import Workload
from . import Run


def variants(work: Workload) -> dict[str, Run]:
    return {"defaults": plain_call(work)}


def plain_call(work: Workload, **options: object) -> Run:
    actives = jax.device_put(work.actives)
    return lambda: jax.block_until_ready(work.solve(actives, **options))
