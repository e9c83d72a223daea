"""The drives' velocities and accelerations, by local polynomial fits to a motion's samples."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..solve.mechanism import Mechanism
from ..solve.solution import Status
from .messages import SampleCount
from .motions import Chunk

DEGREE = 4
FEWEST = 3  # samples that have an acceleration

_BLOCK_VALUES = 2**16  # so that memory does not grow with the window
_WRAPPED = 2 * np.pi + 0.01  # no angle that wraps is larger, even when it is rounded


class Rates(NamedTuple):
    """Velocities and then accelerations. Both are NaN where there are too few samples."""

    values: Float[np.ndarray, "2 samples drives"]
    errors: Float[np.ndarray, "2 samples drives"]  # their likely size, to judge by the misfit
    fitted: Int[np.ndarray, " samples"]  # how many samples each fit had


def differentiate(
    time: Float[np.ndarray, " all"],
    values: Float[np.ndarray, "all drives"],
    turns: Float[np.ndarray, "all drives"],
    joined: Bool[np.ndarray, " all"],
    wanted: Int[np.ndarray, " samples"],
    window: int,
) -> Rates:
    """The rates at the `wanted` samples, of `values` plus whole `turns`.

    A stretch is a run of samples, each `joined` to the one before. No fit leaves its stretch: at
    the ends the window slides inwards, and a short stretch is fitted whole.
    """
    edges = np.r_[0, 1 + np.flatnonzero(~joined[1:]), len(time)]
    stretch = np.searchsorted(edges, wanted, side="right")
    start, stop = edges[stretch - 1], edges[stretch]
    sizes = np.minimum(stop - start, window)
    first = np.clip(wanted - window // 2, start, stop - sizes)
    found = np.full((2, 2, len(wanted), values.shape[1]), np.nan)
    for size in np.unique(sizes[sizes >= FEWEST]):
        alike = np.flatnonzero(sizes == size)
        for rows in np.array_split(alike, 1 + len(alike) * size * values.shape[1] // _BLOCK_VALUES):
            own = wanted[rows, None]
            near = first[rows, None] + np.arange(size)
            # Turns are counted apart, or a wrapped angle would lose digits as they add up.
            moved = (values[near] - values[own]) + 2 * np.pi * (turns[near] - turns[own])
            found[:, :, rows] = _fit(time[near] - time[own], moved)
    return Rates(found[0], found[1], sizes)


def _fit(
    time: Float[np.ndarray, "fits window"], values: Float[np.ndarray, "fits window drives"]
) -> Float[np.ndarray, "2 2 fits drives"]:
    """Two derivatives at time zero, and their errors.

    The polynomials are made orthonormal on each window's own times, as the normal equations would
    lose their digits where steps are very uneven.
    """
    fits, window = time.shape
    span = time[:, -1:] - time[:, :1]
    x = time / span
    # A polynomial is kept as its values in the window, and then its first three coefficients.
    basis = [np.tile(np.r_[np.ones(window), 1, 0, 0] / window**0.5, (fits, 1))]
    for _ in range(min(DEGREE, window - 1)):
        new = np.column_stack([basis[-1][:, :window] * x, np.zeros(fits), basis[-1][:, -3:-1]])
        for old in basis:
            new -= np.vecdot(new[:, :window], old[:, :window])[:, None] * old
        basis.append(new / np.sqrt(np.vecdot(new[:, :window], new[:, :window]))[:, None])
    stack = np.stack(basis, axis=1)
    shares = stack[..., :window] @ values
    slopes = stack[..., -2:].mT * np.stack([1 / span, 2 / span**2], axis=1)
    misfit = values - stack[..., :window].mT @ shares
    noise = np.sqrt((misfit**2).sum(axis=1) / max(window - len(basis), 1))
    # With a sign of its own, so that the errors of several drives do not always cancel or add.
    noise = np.copysign(noise, misfit[:, window // 2])
    errors = np.sqrt(np.vecdot(slopes, slopes))[..., None] * noise[:, None]
    return np.stack([slopes @ shares, errors]).swapaxes(1, 2)


class Differentiator:
    def __init__(self, mechanism: Mechanism, window: int) -> None:
        structure = mechanism.structure
        drives = [structure.coordinates[at] for at in structure.places(mechanism.active)]
        self._periodic = np.array([drive.periodic for drive in drives])
        self._window = window
        self._wraps, self._breaks, self._short = SampleCount(), SampleCount(), SampleCount()

    def along(self, chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, Rates]]:
        """Each chunk waits for the next, so that a window may reach from one into the other."""
        before, done = np.empty((0, len(self._periodic) + 3)), 0
        for chunk, following in pairwise(chain(_in_order(chunks), [None])):
            assert chunk is not None
            own = self._rows(chunk)
            after = own[:0] if following is None else self._rows(following)[: self._window]
            wanted = len(before) + np.arange(len(own))
            yield chunk, self._rates(np.vstack([before, own, after]), wanted, done)
            before, done = own[-self._window :], done + len(own)

    def notes(self) -> Iterator[str]:
        yield (
            f"rates are those of a polynomial of degree {DEGREE}, fitted by least squares to the"
            f" drives at {self._window} samples around each one, or to one side at an end or a gap"
        )
        if self._short:
            yield f"the fit had fewer samples than that, and may be poor, at {self._short}"
        if self._wraps:
            yield f"took a jump of over half a turn as an angle that wraps, at {self._wraps}"
        if self._breaks:
            yield f"an unwrapped angle jumps by over half a turn, so fits end, at {self._breaks}"

    def _rows(self, chunk: Chunk) -> Float[np.ndarray, "samples columns"]:
        piece, path = chunk.piece, chunk.path
        assert piece.time is not None
        usable, reacquired = path.ok & np.isfinite(piece.time), path.status == Status.REACQUIRED
        drives = piece.values[:, : len(self._periodic)]
        return np.column_stack([piece.time, usable, reacquired, drives])

    def _rates(self, rows: np.ndarray, wanted: np.ndarray, done: int) -> Rates:
        time, usable, reacquired, values = rows[:, 0], rows[:, 1] > 0, rows[:, 2] > 0, rows[:, 3:]
        last = np.maximum(np.arange(len(rows)) - 1, 0)
        joined = usable & usable[last] & ~reacquired
        counts = joined[:, None] & self._periodic
        jumps = np.where(counts, np.round((values - values[last]) / (2 * np.pi)), 0)
        unwrapped = np.maximum(abs(values), abs(values[last])) > _WRAPPED
        breaks = np.count_nonzero(jumps * unwrapped, axis=1) > 0
        jumps[breaks] = 0
        rates = differentiate(
            time, values, -jumps.cumsum(0), joined & ~breaks, wanted, self._window
        )
        self._wraps.add(np.any(jumps[wanted], axis=1), done)
        self._breaks.add(breaks[wanted], done)
        self._short.add((rates.fitted >= FEWEST) & (rates.fitted < self._window), done)
        return rates


def _in_order(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The same chunks, if their times rise and there are enough of them."""
    latest, done, timed = -np.inf, 0, 0
    for chunk in chunks:
        assert chunk.piece.time is not None
        (known,) = np.nonzero(np.isfinite(chunk.piece.time))
        times = np.r_[latest, chunk.piece.time[known]]
        for at in np.flatnonzero(np.diff(times) <= 0)[:1]:
            fault, remedy = (
                ("repeats", "Remove repeated rows, or write times with more digits")
                if times[at + 1] == times[at]
                else (f"goes back from {times[at]} s", "Sort the rows, or split the motions")
            )
            raise ValueError(
                f"the time of sample {done + known[at] + 1}, {times[at + 1]} s, {fault}, so it has"
                f" no rates. {remedy}; or use --at-rest"
            )
        latest, done, timed = times[-1], done + len(chunk.status), timed + len(known)
        yield chunk
    if timed < FEWEST:
        raise ValueError(
            f"accelerations need {FEWEST} or more samples with a time, and this motion has {timed}."
            " For the forces that hold each pose still, use --at-rest"
        )
