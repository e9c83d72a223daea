"""Is a sample that is marked ok ever wrong? `python -m benchmarks.branches [--samples N]`.

Random designs jump between random active values, or sweep their cranks through whole turns. Every
step is judged from the last sample that the solver called good, on separate, minimal equations.
"""

import argparse
import sys
from collections import Counter, defaultdict
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import lax

import pacdm_jax as pj
from pacdm_jax.text_table import table

from .branch_judge import WRONG, clear_from_start, judge, newton_step
from .families import FAMILIES, Design, Family

LENGTH = 20  # samples in a trajectory, after the one at home
STRICT, REACQUIRING, NEWTON = "reacquire=False", "reacquire=True", "plain Newton"
_SWEEPS = 0.25  # of the trajectories of a family with cranks
_NEWTON_EVERY = 5  # batches: judging takes most of the time, and its rate shows in a few

Counts = dict[tuple[str, str], Counter]  # by motion and method


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0, 0))
def _plain_newton(family: Family, d: Design, actives: jax.Array, first: jax.Array) -> tuple:
    """Each sample from the last that converged, as people write it."""

    def sample(last: jax.Array, active: jax.Array) -> tuple[jax.Array, tuple]:
        x = lax.fori_loop(0, 30, lambda _, x: x + newton_step(family, x, active, d)[0], last)
        good = jnp.abs(family.equations(x, active, d)).max() < 1e-9
        status = jnp.where(good, pj.Status.OK.value, pj.Status.NO_CONVERGENCE.value)
        return jnp.where(good, x, last), (x, status)

    return lax.scan(sample, first, actives)[1]


def _motions(
    family: Family, home: np.ndarray, count: int, sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """From home: first the sweeps, of one or two turns of each crank either way, then jumps."""
    offsets = family.step * rng.uniform(-1, 1, (count, LENGTH + 1, len(home)))
    offsets *= rng.uniform(0.3, 1, (count, 1, 1))
    offsets[:, 0] = 0
    turns = rng.choice([-2, -1, 1, 2], (sweeps, 1, len(home)))
    progress = np.linspace(0, 1, LENGTH + 1) + np.zeros((sweeps, 1))
    progress[:, 1:-1] += rng.uniform(-0.5, 0.5, (sweeps, 1)) / LENGTH  # not the same few angles
    offsets[:sweeps] = 2 * np.pi * turns * progress[..., None]
    return home + offsets


def study(family: Family, samples: int, seed: int = 0) -> Counts:
    """Both of our settings take the same steps, at least this many; plain Newton takes some."""
    mech, rng = family.build(), np.random.default_rng(seed)
    home = np.array(mech.home)[mech.structure.places(mech.active)]
    batch = min(1000, -(-samples // LENGTH))
    sweeps = round(_SWEEPS * batch) if family.cranks else 0
    motions = {"jumps": slice(sweeps, None)} | ({"sweeps": slice(sweeps)} if sweeps else {})

    @partial(jax.jit, static_argnums=0)
    @partial(jax.vmap, in_axes=(None, 0, 0))
    def solve(reacquire: bool, d: Design, actives: jax.Array) -> tuple[jax.Array, jax.Array]:
        design = mech.with_parameters(**d)
        path = pj.track(design, actives, settings=pj.Settings(reacquire=reacquire))
        return family.unknowns(design, path.q), path.status

    counts: Counts = defaultdict(Counter)
    batches = 0
    while sum(counts[motion, STRICT]["samples"] for motion in motions) < samples:
        d = {
            k: x * (1 + family.spread * rng.uniform(-1, 1, batch))
            for k, x in mech.parameters.items()
        }
        actives = _motions(family, home, batch, sweeps, rng)
        results = {STRICT: solve(False, d, actives), REACQUIRING: solve(True, d, actives)}
        x, status = results[STRICT]
        started = np.asarray(status)[:, :1] == pj.Status.OK
        if batches % _NEWTON_EVERY == 0:
            results[NEWTON] = _plain_newton(family, d, actives, x[:, 0])
        for method, (x, status) in results.items():
            marks = _marks(family, d, actives, x, status, sweeps if method == REACQUIRING else 0)
            for motion, part in motions.items():
                counts[motion, method].update(
                    {name: int((started & mark)[part].sum()) for name, mark in marks.items()}
                )
        batches += 1
    return dict(sorted(counts.items(), key=lambda item: item[0][0]))


def _marks(
    family: Family, d: Design, actives: np.ndarray, x: jax.Array, status: jax.Array, detours: int
) -> dict[str, np.ndarray]:
    """Which steps count in each column. The first `detours` trajectories must also reach whatever
    can be reached from their start."""
    truth = jax.device_get(judge(family, d, actives, x, status.astype(int)))
    reachable, later = truth["clear"].copy(), np.asarray(status)[:, 1:]
    if detours:
        first = jax.tree.map(lambda a: a[:detours], (d, actives, x))
        reachable[:detours] |= np.asarray(clear_from_start(family, *first))
    return {
        "samples": np.ones_like(reachable),
        "reachable": reachable,
        "reacquired": later == pj.Status.REACQUIRED,
        "wrong": truth["wrong"],
        "refused": reachable & (later > pj.Status.REACQUIRED),
    }


def passes(counts: Counts) -> bool:
    """Nothing of ours is wrong and next to nothing refused: in sweeps that reacquire, nothing."""
    allowed = {key: 0 if key == ("sweeps", REACQUIRING) else 1e-3 for key in counts}
    return all(
        count["wrong"] == 0 and count["refused"] <= allowed[key] * count["reachable"]
        for key, count in counts.items()
        if NEWTON not in key
    )


def from_rough_guesses(name: str, guesses: int, seed: int = 0) -> list[tuple]:
    """How often each method closes the loops, and how often on the assembly that was meant."""
    mech, rng = getattr(pj.examples, name)(), np.random.default_rng(seed)
    home, passive = np.array(mech.home), mech.structure.places(mech.passive)
    active = np.tile(home[mech.structure.places(mech.active)], (guesses, 1))

    @jax.jit
    @jax.vmap
    def marquardt(guess: jax.Array) -> jax.Array:
        def residual(x: jax.Array, _: None) -> jax.Array:
            return pj.residual(mech, guess.at[passive].set(x))

        solver = optx.LevenbergMarquardt(rtol=1e-10, atol=1e-10)
        found = optx.least_squares(residual, solver, guess[passive], max_steps=100, throw=False)
        return guess.at[passive].set(found.value)

    rows = []
    for error in (0.3, 1.0, np.pi):
        guess = np.tile(home, (guesses, 1))
        guess[:, passive] += rng.uniform(-error, error, (guesses, len(passive)))
        found = pj.assemble(mech, active, guess)
        tries = {
            "homotopy alone": (found.q, found.status == pj.Status.OK.value),
            "homotopy, with restarts": (found.q, found.ok),
            "Levenberg-Marquardt": (marquardt(guess), True),
        }
        for method, (q, claimed) in tries.items():
            closed = np.asarray(claimed) & (np.abs(pj.residual(mech, q)).max(axis=-1) < 1e-8)
            meant = closed & (np.abs(np.sin((np.asarray(q) - home) / 2)).max(axis=-1) < WRONG)
            rows.append(
                (name, f"{error:.2f}", method, f"{closed.mean():.1%}", f"{meant.mean():.1%}")
            )
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000)
    parser.add_argument("--guesses", type=int, default=200, help="0 leaves that part out")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    columns, rows = ("samples", "reachable", "reacquired", "wrong", "refused"), []
    totals: Counts = defaultdict(Counter)
    for family in FAMILIES:
        counts = study(family, round(family.share * options.samples), options.seed)
        for key, count in counts.items():
            rows.append((family.name, *key, *(count[column] for column in columns)))
            totals[key].update(count)
            print(*rows[-1], sep=", ", file=sys.stderr)
    rows += [("all", *key, *(count[c] for c in columns)) for key, count in totals.items()]
    print(table(("family", "motion", "method", *columns), rows), flush=True)
    if options.guesses:
        rows = [
            row
            for name in ("four_bar", "crane")
            for row in from_rough_guesses(name, options.guesses, options.seed)
        ]
        print(
            f"\n{table(('mechanism', 'error up to (rad)', 'method', 'closed', 'as meant'), rows)}"
        )
    return int(not passes(totals))


if __name__ == "__main__":
    sys.exit(main())
