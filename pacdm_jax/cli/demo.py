"""Run the paper's study on the crane, and print its tables beside the published figures."""

import argparse
import sys
import time

import numpy as np

from ..examples import crane
from ..examples import crane_study as study
from ..kinematics.analysis import analyze
from ..solve.api import assemble, track
from ..solve.mechanism import Mechanism
from ..solve.settings import Method, Settings
from ..text_table import table
from .messages import progress

# Our method, the paper's name for it, and how many samples to run.
_STRATEGIES: tuple[tuple[Method, str, int], ...] = (
    ("tuned", "continuation", 20_000),
    ("careful", "continuation", 500),
    ("homotopy", "homotopy", 500),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(options: argparse.Namespace) -> int:
    mechanism, motion = crane(), study.motion()
    passive = mechanism.structure.places(study.PASSIVE)
    print(
        "A crane with the paper's topology. The paper withholds its dimensions: these are fitted\n"
        "to its joint values. A first run compiles the paper's methods for a while.\n",
        flush=True,
    )
    with progress(1 + len(_STRATEGIES), " steps", "compiling and solving") as bar:
        actives = np.vstack([study.ACTIVE, motion[0]])
        guesses = np.vstack([study.GUESSES, study.TRAJECTORY_GUESS])
        q = np.asarray(assemble(mechanism, actives, study.guess(guesses)).check().q)
        bar.update()
        bar.write(_fixed_configurations(q[:-1, passive]))
        bar.write(_ranks(mechanism, q[:-1]))
        bar.write(
            "Next, one trajectory by three methods: our lanes (tuned),\n"
            "the paper's continuation (careful), and its homotopy at every sample.\n"
        )
        sys.stdout.flush()

        mechanism, errors, seconds = mechanism.with_home(q[-1]), {}, {}
        for method, _, samples in _STRATEGIES:
            settings = Settings(method=method, reacquire=False)
            for _ in range(2):  # the first compiles
                start = time.perf_counter()
                path = track(mechanism, motion[:samples], settings=settings).check()
                seconds[method] = (time.perf_counter() - start) / samples
            exact = study.law_of_cosines(mechanism.parameters, motion[:samples])
            errors[method] = np.abs(np.asarray(path.q)[:, passive] - exact)
            bar.update()
    print(_errors(errors))
    print(_speed(seconds))
    return 0


def _fixed_configurations(found: np.ndarray) -> str:
    difference = np.abs(found - study.PUBLISHED)
    rows = [
        (
            test + 1,
            study.PASSIVE[i],
            f"{value: .8f}",
            f"{study.PUBLISHED[test, i]: g}",
            f"{difference[test, i]:.1e}",
        )
        for (test, i), value in np.ndenumerate(found)
    ]
    return (
        "Fixed configurations, by defect homotopy from the paper's rough guesses (rad)\n\n"
        f"{table(['test', 'coordinate', 'found', 'published', 'difference'], rows)}\n\n"
        f"The largest difference is {difference.max():.1e}; the paper prints five digits.\n"
    )


def _ranks(mechanism: Mechanism, solved: np.ndarray) -> str:
    starts = solved.copy()
    starts[:, mechanism.structure.places(study.PASSIVE)] = study.GUESSES
    found = {
        (module.name, stage, module.passive_rank, tuple(row + 1 for row in module.selected_rows)): 0
        for stage, configurations in (("acquisition", starts), ("physical", solved))
        for q in configurations
        for module in analyze(mechanism, q)
    }
    rows = [
        (*row, len(study.PUBLISHED_ROWS[row[0]]), study.PUBLISHED_ROWS[row[0]]) for row in found
    ]
    header = ["module", "stage", "passive rank", "rows", "published rank", "published rows"]
    return f"Ranks and selected rows, over the four tests\n\n{table(header, rows)}\n"


def _errors(errors: dict[Method, np.ndarray]) -> str:
    rows = []
    for method, name, samples in _STRATEGIES:
        for module, columns in study.MODULES.items():
            error = errors[method][:, columns]
            found = np.sqrt(np.mean(error**2)), error.max(), np.percentile(error, 95)
            pairs = zip(found, study.PUBLISHED_ERRORS[name][module], strict=True)
            rows.append((method, samples, module, *(f"{a:.1e} ({b:.1e})" for a, b in pairs)))
    return (
        "A trajectory at 1 ms: error against the law of cosines (rad). In brackets, the paper's\n"
        "error against Simscape, on its own trajectory\n\n"
        f"{table(['method', 'samples', 'module', 'RMSE', 'largest', '95th percentile'], rows)}\n"
    )


def _speed(seconds: dict[Method, float]) -> str:
    published = study.PUBLISHED_SECONDS
    rows = [
        (
            method,
            f"{1e6 * seconds[method]:.2f}",
            f"{seconds['homotopy'] / seconds[method]:.1f}",
            f"{published['homotopy'] / published[name]:.1f}" if method != "tuned" else "-",
        )
        for method, name, _ in _STRATEGIES
    ]
    header = ["method", "microseconds a sample", "times homotopy's speed", "published"]
    return (
        f"Continuation against homotopy at every sample, on this machine\n\n{table(header, rows)}"
        "\n\nOur homotopy starts from the sample before, so it needs few corrections."
    )
