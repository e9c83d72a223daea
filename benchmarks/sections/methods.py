"""The paper's comparison: continuation against homotopy at every sample."""

import pacdm_jax as pj
from pacdm_jax.examples import crane_study

from ..findings import Findings
from ..options import Options
from ..peers.ours import plain_call
from ..workloads import Workload, mechanism_of
from .common import Case, compare


def measure(options: Options) -> Findings:
    motion = crane_study.motion(100 if options.quick else 2000).astype(options.dtype)
    work = Workload("crane", mechanism_of("crane"), motion[None])
    cases = {
        method: Case(work, plain_call(work, settings=pj.Settings(method=method)))
        for method in ("tuned", "careful", "homotopy")
    }
    findings, seconds = compare(cases, options)
    paper = crane_study.PUBLISHED_SECONDS
    for record in findings.records:
        record["speed over homotopy"] = seconds["homotopy"] / seconds[record["case"]]
        if record["case"] == "careful":
            record["in the paper"] = paper["homotopy"] / paper["continuation"]
    return findings
