"""Is a sample that is marked ok ever wrong? `python -m benchmarks.branches [--samples N]`.

Random designs jump between random active values. Every step is judged from the last sample that
the solver called good, by a closed form or by very fine steps on separate, minimal equations.
"""

import argparse
import sys
from collections import Counter
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import lax

import pacdm_jax as pj
from pacdm_jax.arrays import select
from pacdm_jax.tables import table

from .families import FAMILIES, Design, Family

LENGTH = 20  # samples in a trajectory
POINTS = 400  # at which a closed form checks the way between two samples
WRONG = 1e-6  # a difference in the unknowns


def _closed_form(family: Family, x: jax.Array, line: jax.Array, d: Design) -> tuple:
    """Where the step ends, and if the way is clearly open or clearly blocked."""

    def triangle(active: jax.Array) -> tuple[jax.Array, jax.Array]:
        f0, f1, f2 = (
            family.equations(jnp.array([t]), active, d)[0] for t in (0.0, np.pi / 2, np.pi)
        )
        c = (f0 + f2) / 2
        return jnp.arctan2(f1 - c, f0 - c), -c / jnp.hypot(f1 - c, f0 - c)

    phase, cosine = jax.vmap(triangle)(line)
    margin = 1 - jnp.abs(cosine).max()
    end = phase[-1] + jnp.sign(jnp.sin(x - phase[0])) * jnp.arccos(cosine[-1])
    return end, margin > 1e-4, margin < -1e-9


def _newton_step(family: Family, x: jax.Array, active: jax.Array, d: Design) -> tuple:
    """By Gauss-Jordan, since LAPACK is slow on millions of tiny matrices; and the determinant."""
    f = partial(family.equations, active=active, d=d)
    rows, determinant = jnp.column_stack([jax.jacfwd(f)(x), f(x)]), 1.0
    unit = jnp.eye(len(x))
    for k in range(len(x)):
        best = jnp.where(np.arange(len(x)) >= k, jnp.abs(rows[:, k]), -1).argmax()
        # Adding the best row with the right sign keeps the determinant, and needs no swap.
        sign = jnp.where(rows[k, k] * rows[best, k] < 0, -1.0, 1.0) * (best != k).astype(x.dtype)
        pivot = rows[k] + sign * rows[best]
        determinant *= pivot[k]
        pivot /= pivot[k]
        rows = jnp.where(unit[k, :, None] > 0, pivot[None], rows - rows[:, k, None] * pivot[None])
    return -rows[:, -1], determinant


def _fine_steps(family: Family, x: jax.Array, line: jax.Array, d: Design) -> tuple:
    """No step moves an unknown by 0.01, or changes the determinant by 5%."""

    def step(state: tuple) -> tuple:
        x, determinant, done, size = state
        there = jnp.minimum(done + size, 1.0)
        active = line[0] + there * (line[-1] - line[0])
        first, _ = _newton_step(family, x, active, d)
        second, new = _newton_step(family, x + first, active, d)
        fine = (jnp.abs(first).max() < 0.01) & (jnp.abs(new / determinant - 1) < 0.05)
        fine &= jnp.abs(second).max() <= 0.05 * jnp.abs(first).max() + 1e-13
        taken = x + first + second, new, there, jnp.minimum(1.3 * size, 0.01)
        return select(fine, taken, (x, determinant, done, size / 2))

    start = x, _newton_step(family, x, line[0], d)[1], jnp.zeros(()), jnp.array(0.01)
    x, _, done, _ = lax.while_loop(lambda state: (state[2] < 1) & (state[3] > 1e-11), step, start)
    end = lax.fori_loop(0, 2, lambda _, x: x + _newton_step(family, x, line[-1], d)[0], x)
    return end, done == 1, done < 1


@partial(jax.jit, static_argnums=0)
def _judge(family: Family, d: Design, actives: jax.Array, x: jax.Array, good: jax.Array) -> dict:
    """For trajectories whose first sample is good: what each later one should have been."""

    def one(sample: tuple) -> dict:
        d, start, x_start, end, x_end = sample
        line = start[None] + jnp.linspace(0, 1, POINTS)[:, None] * (end - start)[None]
        exact, clear, blocked = (_closed_form if family.dyad else _fine_steps)(
            family, x_start, line, d
        )
        same = jnp.abs(jnp.sin((exact - x_end) / 2)).max() < WRONG / 2
        closed = jnp.abs(family.equations(x_end, end, d)).max() < 1e-8
        return {"clear": clear, "wrong": ~closed | blocked | ~same}

    before = lax.cummax(jnp.where(good, jnp.arange(LENGTH + 1)[None], 0), axis=1)[:, :-1, None]
    samples = (
        {name: jnp.broadcast_to(value[:, None], good[:, 1:].shape) for name, value in d.items()},
        *(jnp.take_along_axis(values, before, axis=1) for values in (actives, x)),
        *(values[:, 1:] for values in (actives, x)),
    )
    flat = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), samples)
    return jax.tree.map(lambda a: a.reshape(-1, LENGTH), lax.map(one, flat, batch_size=500))


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0, 0))
def _plain_newton(family: Family, d: Design, actives: jax.Array, first: jax.Array) -> tuple:
    """Each sample from the last that converged, as people write it."""

    def sample(last: jax.Array, active: jax.Array) -> tuple[jax.Array, tuple]:
        x = lax.fori_loop(0, 30, lambda _, x: x + _newton_step(family, x, active, d)[0], last)
        good = jnp.abs(family.equations(x, active, d)).max() < 1e-9
        return jnp.where(good, x, last), (x, good)

    return lax.scan(sample, first, actives)[1]


def study(family: Family, samples: int, seed: int = 0) -> dict[str, Counter]:
    """Counts for this library and for plain Newton, over at least this many steps."""
    mech, rng = family.build(), np.random.default_rng(seed)
    home = np.array(mech.home)[mech.structure.places(mech.active)]
    batch = min(1000, -(-samples // LENGTH))

    @jax.jit
    @jax.vmap
    def solve(d: Design, actives: jax.Array) -> tuple[jax.Array, jax.Array]:
        design = mech.with_parameters(**d)
        path = pj.track(design, actives, settings=pj.Settings(reacquire=False))
        return family.unknowns(design, path.q), path.ok

    counts: dict[str, Counter] = {"pacdm-jax": Counter(), "plain Newton": Counter()}
    while counts["pacdm-jax"]["samples"] < samples:
        d = {
            k: x * (1 + family.spread * rng.uniform(-1, 1, batch))
            for k, x in mech.parameters.items()
        }
        offsets = family.step * rng.uniform(-1, 1, (batch, LENGTH + 1, len(home)))
        offsets[:, 0] = 0
        actives = home + offsets * rng.uniform(0.3, 1, (batch, 1, 1))
        x, ok = solve(d, actives)
        started = np.asarray(ok[:, :1])
        results = (x, ok), _plain_newton(family, d, actives, x[:, 0])
        for count, (x, good) in zip(counts.values(), results, strict=True):
            truth = jax.device_get(_judge(family, d, actives, x, good))
            good = np.asarray(good[:, 1:])
            count["samples"] += int(started.sum()) * LENGTH
            count["reachable"] += int((started & truth["clear"]).sum())
            count["wrong"] += int((started & good & truth["wrong"]).sum())
            count["refused"] += int((started & ~good & truth["clear"]).sum())
    return counts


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

    columns, rows = ("samples", "reachable", "wrong", "refused"), []
    totals: dict[str, Counter] = {}
    for family in FAMILIES:
        counts = study(family, round(family.share * options.samples), options.seed)
        for method, count in counts.items():
            rows.append((family.name, method, *(count[column] for column in columns)))
            totals.setdefault(method, Counter()).update(count)
            print(*rows[-1], sep=", ", file=sys.stderr)
    rows += [("all", method, *(count[c] for c in columns)) for method, count in totals.items()]
    print(table(("family", "method", *columns), rows), flush=True)
    if options.guesses:
        rows = [
            row
            for name in ("four_bar", "crane")
            for row in from_rough_guesses(name, options.guesses, options.seed)
        ]
        print(
            f"\n{table(('mechanism', 'error up to (rad)', 'method', 'closed', 'as meant'), rows)}"
        )
    ours = totals["pacdm-jax"]
    return int(ours["wrong"] > 0 or ours["refused"] > 1e-3 * ours["reachable"])


if __name__ == "__main__":
    sys.exit(main())
