"""From starting Python to a first result, with no compilation cache."""

import time

import jax

from ..findings import Figure, Findings
from ..judge import judge
from ..options import Options
from ..timing import timed
from ..workloads import workload

_AIMS = {"crane": 5, "stewart": 15}  # seconds


def measure(options: Options, model: str, jitted: bool, launched: float) -> Findings:
    """`launched` is the time of day at which this process was asked for."""
    importing = time.time() - launched
    building, work = timed(lambda: workload(model, (1, 1000), options))
    solve = jax.jit(work.solve) if jitted else work.solve
    first, solution = timed(lambda: jax.block_until_ready(solve(work.actives)))
    second, _ = timed(lambda: jax.block_until_ready(solve(work.actives)))

    name, total = f"{model}, {'under jit' if jitted else 'eager'}", importing + building + first
    record = {"case": name, "import s": importing, "build s": building}
    findings = Findings([record | {"compile s": first - second, "run s": second, "total s": total}])
    verdict = judge(work, solution)
    findings.require(verdict.right, f"{name}: {verdict}")
    if not jitted:
        findings.figures.append(
            Figure(f"{model}: seconds to a result", total, "under", _AIMS[model])
        )
    return findings
