"""From a file to its first result: `python -m benchmarks.loading [FILE ...]`.

Each file gets a fresh process with no compilation cache, which imports the library, loads the
file and tracks 100 samples of a small motion of every drive.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    import pacdm_jax as pj

MODELS = Path(__file__).parents[2] / "shared" / "models"
KANGAROO = MODELS / "mjcf/kangaroo_full/kangaroo.xml"
DEFAULT_FILES = (
    MODELS / "mjcf/cassie/cassie.xml",
    KANGAROO,
    MODELS / "mjcf/toddlerbot/toddlerbot.xml",
    MODELS / "urdf_yaml/digit_2legs/robot.urdf",
)
HEADER = "model|passive|import s|load s|track s|total s|CPU s|peak GB|samples ok"


def small_motion(mechanism: "pj.Mechanism", samples: int) -> "np.ndarray":
    """Every drive leaves home on a straight line, toward its farther limit."""
    import numpy as np

    places = mechanism.structure.places(mechanism.active)
    start = np.array(mechanism.structure.home)[places]
    drives = [mechanism.structure.coordinates[place] for place in places]
    reach = [
        (0.05 if c.unit == "angle" else 0.002) * (1 if c.upper - x >= x - c.lower else -1)
        for c, x in zip(drives, start, strict=True)
    ]
    return start + np.linspace(0, 1, samples)[:, None] * reach


def measure(path: Path) -> list[str]:
    times = [time.perf_counter()]
    # Imported here, since the wait for them is part of the figure.
    import jax
    import numpy as np

    import pacdm_jax as pj

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_compilation_cache_dir", None)
    times.append(time.perf_counter())
    mechanism = pj.load(path)
    times.append(time.perf_counter())

    ok = np.asarray(pj.track(mechanism, small_motion(mechanism, 100)).ok)
    times.append(time.perf_counter())

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    seconds = [f"{x:.1f}" for x in (*np.diff(times), times[-1] - times[0], time.process_time())]
    passive = str(len(mechanism.passive))
    return [path.parent.name, passive, *seconds, f"{gigabytes:.2f}", f"{ok.sum()}/{ok.size}"]


def main() -> None:
    from pacdm_jax.text_table import table

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=DEFAULT_FILES, metavar="FILE")
    files = parser.parse_args().files
    if missing := [str(path) for path in files if not path.is_file()]:
        parser.error(f"no such file: {', '.join(missing)}")
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        print(table(HEADER.split("|"), pool.map(measure, files)))


if __name__ == "__main__":
    main()
