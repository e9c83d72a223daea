"""`pacdm track crane` as a shell runs it: the wait when repeated, and a long file's memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pacdm_jax.examples import crane_study

from ..findings import Figure, Findings
from ..judge import judge
from ..options import Options
from ..workloads import Workload, mechanism_of

_PERIOD = 120_000  # samples after which the study's motion repeats
_MOST_CHECKED = 20_000


def repeated(options: Options) -> Findings:
    findings = Findings()
    with tempfile.TemporaryDirectory() as folder:
        # Each file is longer than the last, and must still find its code in the cache.
        for number in range(2 if options.quick else 4):
            name = f"repeat {number}" if number else "empty cache"
            findings += _track(name, Path(folder), 1000 + 100 * number)
    seconds = statistics.median(record["seconds"] for record in findings.records[1:])
    findings.figures.append(Figure("seconds for a repeated command", seconds, "under", 3))
    return findings


def long_file(options: Options) -> Findings:
    with tempfile.TemporaryDirectory() as folder:
        findings = _track("long file", Path(folder), 40_000 if options.quick else 10_000_000)
    peak = findings.records[0]["peak GB"]
    findings.figures.append(Figure("GB for ten million samples from a file", peak, "under", 2))
    return findings


def _track(name: str, folder: Path, samples: int) -> Findings:
    motion, output = folder / "motion.csv", folder / "output.csv"
    period = _write_motion(motion, samples)
    command = [sys.executable, "-m", "pacdm_jax.cli", "track", "crane", motion, "-o", output]
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(folder), "JAX_PLATFORMS": "cpu"}
    start = time.perf_counter()
    process = subprocess.Popen(command, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)

    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    record: dict[str, Any] = {"case": name, "samples": samples, "seconds": seconds, "peak GB": peak}
    findings = Findings([record])
    findings.require(process.returncode == 0, f"{name}: exit code {process.returncode}")
    if process.returncode == 0:
        findings.faults += [f"{name}: {fault}" for fault in _faults(output, period, samples)]
    return findings


def _write_motion(path: Path, samples: int) -> np.ndarray:
    """Returns one period. Repeating its text is much quicker than formatting every row."""
    period = crane_study.motion(min(samples, _PERIOD)).round(9)
    lines = [",".join(map(repr, values)) + "\n" for values in period.tolist()]
    with path.open("w") as file:
        file.write(",".join(mechanism_of("crane").active) + "\n")
        for start in range(0, samples, _PERIOD):
            file.writelines(lines[: samples - start])
    return period


def _faults(output: Path, period: np.ndarray, samples: int) -> list[str]:
    """Judges evenly spaced rows, the last among them."""
    crane, stride = mechanism_of("crane"), max(1, samples // _MOST_CHECKED)
    chosen = np.arange((samples - 1) % stride, samples, stride)
    with output.open() as file:
        header = next(file).strip().split(",")
        columns = [header.index(name) for name in crane.coordinates]
        q = np.loadtxt(islice(file, chosen[0], None, stride), delimiter=",", usecols=columns)
    if len(q) != len(chosen):
        return ["the output has the wrong number of rows"]
    verdict = judge(Workload("crane", crane, period[None, chosen % len(period)]), q)
    return [] if verdict.right else [str(verdict)]
