"""Integrating one trajectory by Diffrax, with a Runge-Kutta step that leaves the loops closed."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from ...arrays import Number, select
from ...solve.api import assemble
from ...solve.precision import least_rcond
from ...solve.start_and_limits import Active, Coordinates
from .ode import OdeProblem, OdeState, rates, wrapped
from .step_control import TrialStep, shortest_step, step_error

_FIRST_STEP = 1e-4  # of the duration
_CLEAR = 16  # times the least `rcond`: from a pose this regular, the solver always finds its way


def integrate(
    problem: OdeProblem, q: Coordinates, velocity: Active, times: Float[jax.Array, " samples"]
) -> tuple[OdeState, OdeState, Number]:
    """The states at `times`, which begin at 0, infinite where it did not come; and how it ended."""
    structure, fixed = problem.mechanism.structure, lax.stop_gradient(times)
    position, options = q[structure.places(structure.active)], problem.options
    first = OdeState(position, velocity, q, jnp.zeros_like(q), jnp.zeros(2, q.dtype))
    shortest, forward = shortest_step(problem), options.forward_mode
    # Every entry of the error that it is given is the share of what is allowed.
    controller = diffrax.PIDController(rtol=0, atol=1, norm=lambda x: x.position[0], dtmin=shortest)
    solved = diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        _ClosedLoopSolver(diffrax.Dopri8(scan_kind="lax" if forward else None)),
        jnp.zeros((), q.dtype),
        fixed[-1],
        _FIRST_STEP * problem.duration + shortest,
        wrapped(problem.case, first),
        problem,
        saveat=diffrax.SaveAt(subs=[diffrax.SubSaveAt(ts=times), diffrax.SubSaveAt(t1=True)]),
        # The method interpolates at a lower order than it steps, and forces may have kinks there.
        stepsize_controller=diffrax.ClipStepSizeController(controller, step_ts=fixed),
        adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(),
        event=diffrax.Event(lambda t, y, args, **_: y.fault[0] > 0),
        max_steps=options.max_steps + len(times),
        throw=False,
    )
    (_, until), (states, last) = solved.ts, solved.ys  # type: ignore[misc]
    return states, jax.tree.map(lambda x: x[0], last), until[0]


class _ClosedLoopSolver(diffrax.AbstractAdaptiveSolver):
    """A Runge-Kutta method whose steps have the error of `step_error`, and end in a closed pose."""

    method: diffrax.AbstractERK

    @property
    def term_structure(self) -> Any:  # type: ignore[override]
        return self.method.term_structure

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return self.method.interpolation_cls

    def order(self, terms: Any) -> int | None:
        return self.method.order(terms)

    def func(self, terms: Any, t0: Any, y0: OdeState, args: OdeProblem) -> OdeState:
        return self.method.func(terms, t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: OdeState, args: OdeProblem) -> None:
        return None

    def step(self, terms: Any, t0: Any, t1: Any, y0: OdeState, args: OdeProblem, *_: Any) -> tuple:  # type: ignore[override]
        # The step before may have wrapped a rotation vector, so its last stage cannot serve.
        fresh = self.method.init(terms, t0, t1, y0, args)
        y1, error, dense, _state, result = self.method.step(terms, t0, t1, y0, args, fresh, False)
        attempt = lax.stop_gradient(TrialStep(y0, y1, error, dense["k"], t1 - t0))
        share, fault = lax.stop_gradient(step_error(args, attempt))
        settings = args.options.settings
        closed = assemble(args.mechanism, y1.position, start=y0.start, settings=settings)
        # On a crossing itself, the next step too is warm-started from the pose before.
        clear = closed.rcond > _CLEAR * least_rcond(y0.start.dtype)
        start = jnp.where(clear, closed.q, y0.start)
        y1 = y1._replace(start=start, travel=y0.travel, fault=y0.fault)
        stops = fault[0] > 0
        y1 = select(stops, y0._replace(fault=fault), wrapped(args.case, y1))
        error = jax.tree.map(lambda x: jnp.full_like(x, jnp.where(stops, 0.0, share)), error)
        return y1, error, dense, None, result
