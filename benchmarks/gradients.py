"""What gradients cost, and what they buy: `python -m benchmarks.gradients [--quick]`.

First a loss over a batch of trajectories, with and without its gradient. Then two design
problems, solved by `pacdm_jax.design` and by SciPy with finite differences of the same solver.
"""

import argparse
import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import pacdm_jax as pj
from pacdm_jax.text_table import table

from .isolation import worker
from .options import Options
from .timing import timed

PINS = ("lift_pin_x", "lift_pin_y", "boom_pivot_x", "boom_pivot_y", "lift_cylinder")
COSTS = (
    *("mechanism", "parameters", "value ms", "with gradient ms", "ratio"),
    *("MB kept, 8 iterations", "MB kept, 800 iterations"),
)
RACES = (
    *("problem", "optimiser", "solves"),
    *("first s", "of SciPy's", "again s", "of SciPy's", "cost"),
)
_DESIGN = pj.Settings(limits=False, reacquire=False)

Contender = Callable[[], tuple[int, float]]  # gives its number of solves, and its cost


def delta() -> tuple[pj.Mechanism, tuple[str, ...]]:
    """A delta robot with 30 parameters: where each rod meets its arm, and the platform."""
    rods = [f"{n}{side}" for n in "123" for side in "ab"]
    places = ["elbow{}.x", "elbow{}.y", "wrist{}.child.x", "wrist{}.child.y", "wrist{}.z"]
    entries = {place.format(rod): place.format(rod) for rod in rods for place in places}
    return pj.parameterize(pj.examples.delta(), **entries), tuple(entries)


def swings(mechanism: pj.Mechanism, swing: float, batch: int, samples: int) -> jax.Array:
    """Smooth motions about home, sampled at 1 kHz. The crane's telescope is half way out."""
    home = np.array(mechanism.structure.home)[mechanism.structure.places(mechanism.active)]
    home += 0.5 * (np.array(mechanism.active) == "q13")
    rate, phase = np.random.default_rng(0).uniform(1, 7, (2, batch, 1, len(home)))
    return jnp.asarray(home + swing * np.sin(rate * 1e-3 * np.arange(samples)[:, None] + phase))


def loss(
    mechanism: pj.Mechanism, frame: str, settings: pj.Settings, values: dict, motion: jax.Array
) -> jax.Array:
    mechanism = mechanism.with_parameters(**values)
    path = pj.track(mechanism, motion, settings=settings)
    height = pj.pose(mechanism, path.q, frame)[..., 2, 3]
    return jnp.where(path.ok, height**2, jnp.nan).mean()


def kept_bytes(function: Callable, *arguments: object) -> int:
    """What the forward pass stores for the backward one."""
    kept = jax.eval_shape(lambda x, *rest: jax.vjp(lambda x: function(x, *rest), x)[1], *arguments)
    return sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(kept))


def cost_rows(batch: int, samples: int, repeats: int) -> Iterator[list[str]]:
    robot, names = delta()
    for label, mechanism, frame, choices in (
        ("crane", pj.examples.crane(), "tip", [PINS]),
        ("delta", robot, "platform", [names[:5], names]),
    ):
        motion = swings(mechanism, 0.2, batch, samples)
        losses = [partial(loss, mechanism, frame, pj.Settings(iterations=n)) for n in (8, 800)]
        for varied in choices:
            values = {name: jnp.asarray(mechanism.parameters[name]) for name in varied}
            runs = jax.jit(losses[0]), jax.jit(jax.value_and_grad(losses[0]))
            laps = [
                [timed(partial(_finished, run, values, motion))[0] for run in runs]
                for _ in range(repeats + 2)  # two to compile and to warm up
            ]
            value, both = map(statistics.median, zip(*laps[2:], strict=True))
            times = f"{1e3 * value:.1f}", f"{1e3 * both:.1f}", f"{both / value:.2f}"
            kept = (f"{kept_bytes(x, values, motion) / 1e6:.2f}" for x in losses)
            yield [label, str(len(varied)), *times, *kept]


def _finished(run: Callable, *arguments: object) -> None:
    if not np.isfinite(jax.tree.leaves(run(*arguments))).all():
        raise SystemExit("a sample failed, or a gradient is not finite")


class Counted:
    """A function of a design's `q`, from a vector of parameters, as SciPy wants it, under `jit`."""

    def __init__(
        self, mechanism: pj.Mechanism, names: Sequence[str], motion: jax.Array, function: Callable
    ) -> None:
        @jax.jit
        def evaluated(x: jax.Array, motion: jax.Array) -> jax.Array:
            design = mechanism.with_parameters(**dict(zip(names, x, strict=True)))
            return function(design, pj.track(design, motion, settings=_DESIGN).q).ravel()

        self.evaluated, self.motion, self.known = evaluated, jnp.asarray(motion), {}
        self.start = np.array([mechanism.parameters[name] for name in names])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Each design is solved once, though constraints ask for it one by one."""
        x = x[: len(self.start)]
        if (key := x.tobytes()) not in self.known:
            self.known[key] = np.asarray(self.evaluated(x, self.motion))
        return self.known[key]


def _outcome(design: pj.design.Design) -> tuple[int, float]:
    return len(design.check().history.cost), design.cost


def peak_force(samples: int) -> dict[str, Contender]:
    """The crane's least peak force over eight loads, at equal stroke and reach."""
    crane, motion = pj.examples.crane(), np.tile([0, 0, 0, 0, 0, np.pi, 0], (8, samples, 1))
    motion[..., 1] = np.linspace(0, 0.5, samples)
    motion[..., 2:4] = np.random.default_rng(0).uniform([0.2, 0], [0.5, 1], (8, 1, 2))
    old = pj.track(crane, motion, settings=_DESIGN).check().q
    bounds = {name: (crane.parameters[name] - 0.15, crane.parameters[name] + 0.15) for name in PINS}

    def force(design: pj.Mechanism, q: jax.Array) -> jax.Array:
        return pj.forces(design, q, {"tip": (0, 0, -1.0)})[..., 1].ravel()

    def reach(_: pj.Mechanism, q: jax.Array) -> jax.Array:
        return (q - old)[0, (0, -1), crane.coordinates.index("q5")]

    def ours() -> tuple[int, float]:
        options = {"vary": bounds, "equalities": reach, "settings": _DESIGN, "progress": False}
        return _outcome(pj.design.minimize(crane, motion, force, **options))

    both = Counted(crane, PINS, motion, lambda *x: jnp.concatenate([reach(*x), force(*x)]))

    def theirs() -> tuple[int, float]:
        both.known.clear()
        found = scipy.optimize.minimize(
            lambda x: x[-1],
            [*both.start, both(both.start)[2:].max()],
            method="SLSQP",
            bounds=[*bounds.values(), (None, None)],
            constraints=[
                {"type": "eq", "fun": lambda x: both(x)[:2]},
                {"type": "ineq", "fun": lambda x: x[-1] - both(x)[2:]},
            ],
            tol=1e-9,
        )
        return len(both.known), found.fun

    return {"pacdm_jax.design.minimize": ours, "SciPy's SLSQP": theirs}


def rod_fit(samples: int) -> dict[str, Contender]:
    """The delta's 30 parameters from noisy poses of its platform."""
    (robot, names), random = delta(), np.random.default_rng(0)
    motion = swings(robot, 0.4, 16, 1000)[:, :: 1000 // samples]
    real = robot.with_parameters(**{x: random.normal(robot.parameters[x], 5e-4) for x in names})
    seen = pj.pose(real, pj.track(real, motion, settings=_DESIGN).check().q, "platform")[..., :3, :]
    seen += random.normal(0, 1e-5, seen.shape)

    bounds = {x: (robot.parameters[x] - 2e-3, robot.parameters[x] + 2e-3) for x in names}

    def misses(design: pj.Mechanism, q: jax.Array) -> jax.Array:
        return (pj.pose(design, q, "platform")[..., :3, :] - seen) / 1e-5

    def ours() -> tuple[int, float]:
        options = {"vary": bounds, "settings": _DESIGN, "progress": False}
        return _outcome(pj.design.least_squares(robot, motion, misses, **options))

    residuals = Counted(robot, names, motion, misses)

    def theirs() -> tuple[int, float]:
        residuals.known.clear()
        found = scipy.optimize.least_squares(
            residuals, residuals.start, bounds=[*zip(*bounds.values(), strict=True)]
        )
        return len(residuals.known), found.cost

    return {"pacdm_jax.design.least_squares": ours, "SciPy's least_squares": theirs}


def raced(
    problem: Callable[[int], dict[str, Contender]], samples: int, place: int, repeats: int
) -> tuple[str, int, float, float, float]:
    """A contender's name, solves, first and later seconds, and cost."""
    name, run = [*problem(samples).items()][place]
    seconds, outcomes = zip(*(timed(run) for _ in range(1 + repeats)), strict=True)
    if len(set(outcomes)) > 1:
        raise SystemExit(f"{name}: one problem had different answers, {outcomes}")
    return name, outcomes[0][0], seconds[0], statistics.median(seconds[1:]), outcomes[0][1]


def race_rows(samples: int, repeats: int) -> Iterator[list[str]]:
    """Each has a fresh process, so it compiles all that it needs but the solver's own kernel."""
    for label, problem in (("crane, 5 parameters", peak_force), ("delta, 30 parameters", rod_fit)):
        results = []
        for place in range(2):
            with worker(Options(), []) as process:
                results.append(process.submit(raced, problem, samples, place, repeats).result())
        *_, their_first, their_again, their_cost = results[1]
        for name, solves, first, again, cost in results:
            if not np.isclose(cost, their_cost, rtol=1e-4):
                raise SystemExit(f"{label}: the optimisers ended at {cost} and at {their_cost}")
            times = f"{first:.2f}", f"{first / their_first:.2f}"
            times += f"{again:.3f}", f"{again / their_again:.2f}"
            yield [label, name, str(solves), *times, f"{cost:.8g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    quick = parser.parse_args().quick
    jax.config.update("jax_enable_x64", True)
    batch, samples, repeats = (8, 50, 1) if quick else (256, 1000, 7)
    print(f"A loss over {batch} trajectories of {samples} samples, in float64 under jit\n")
    print(table(COSTS, cost_rows(batch, samples, repeats)), flush=True)
    print("\nTime to the same optimum\n")
    print(table(RACES, race_rows(20 if quick else 200, min(repeats, 5))))


if __name__ == "__main__":
    main()
