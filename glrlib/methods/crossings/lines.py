"""Batches of lines through a model: the compiled kernels, and the loop that finds crossings."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inputs.transform import Transform
from ...program.errors import explained
from ...program.kernels import batch_size
from ...program.problem import Problem
from ...program.recording import Record, record
from ..method import named
from . import search
from .cells import WIDTH, Point, pattern
from .search import Cell, Effort, Found
from .surface import Directions, weight
from .tilting import Tilt

_UNDERFLOW = 1e-150  # the square of a smaller number is 0
_PLAUSIBLE = 4.5  # further along a line, the outcome may be undefined without our objecting


class Settings(NamedTuple):
    directions: Directions
    reach: float  # a line runs from −reach to reach
    effort: Effort
    tilt: Tilt


class Sample(NamedTuple):
    z: np.ndarray  # (n, size)
    u: np.ndarray  # (3, size)  for the direction, the grid's offset, and which of its cells to keep
    seed: int  # for the rest of the search

    def only(self, line: np.ndarray) -> "Sample":
        return Sample(self.z.take(line, axis=1), self.u.take(line, axis=1), self.seed)


class Crossed(NamedTuple):
    """One entry for each tiny cell that a search kept."""

    line: Any
    chance: Any
    found: Found


class Weighed(NamedTuple):
    weight: Any  # (p,)  of a unit jump
    velocity: Any  # (p,)  of the surface, along its normal
    point: Any  # (n,)
    normal: Any  # (n,)  of unit length, along the line


class Lines:
    """A model as F(z, θ + shift), where z is standard normal and the shift is 0 or a hair."""

    def __init__(self, problem: Problem, transform: Transform, shift: Any = None) -> None:
        self.problem, self.transform = problem, transform
        self.shift = np.zeros(problem.p) if shift is None else shift
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(transform))
        self.key = (jax.tree.structure(transform), shapes)
        self.observe, self.sources = problem.cached(("observe", self.key), self._compose)
        self.count = sum(size for _, size in self.sources)

    def _compose(self) -> tuple[Callable[..., Any], list[tuple[str, int]]]:
        """The function that gives (F, margins, hints) and labels, and the labels' sources."""
        program = self.problem.whole().jaxpr
        sources: list[tuple[str, int]] = []

        @jax.jit
        def observe(z: Array, transform: Transform, theta: Array, shift: Array) -> Any:
            x, jumps = transform(z, shift)
            value, records, hints = record(program, x, theta + shift.reshape(theta.shape))
            records = [Record(*pair) for pair in jumps] + records
            records = [r for r in records if r.label.size] or [Record(jnp.zeros(1), jnp.ones(1))]
            sources[:] = [(r.source, r.label.size) for r in records]
            margins = jnp.concatenate([r.margin.ravel() for r in records])
            signed = jnp.hstack([0.0, *(hint.value.ravel() for hint in hints if hint.signed)])
            others = jnp.hstack([0.0, *(hint.value.ravel() for hint in hints if not hint.signed)])
            return (value, margins, (signed, others)), jnp.concatenate(
                [r.label.ravel() for r in records]
            )

        with explained("Recording the model's comparisons"):
            observe.trace(np.zeros(self.problem.n), self.transform, self.problem.theta, self.shift)
        return observe, sources

    def _run(self, function: Callable[..., Any], batch: Any, *shared: Any) -> Any:
        width = self.problem.n + self.count
        size = max(batch_size(width, 2**14, most=2048), batch_size(width, 2**16, most=64), 8) + 8
        kernel = self.problem.kernel(function, (function.__name__, self.key), size, lanes=True)
        with explained("The model"):
            return kernel(batch, (self.transform, self.problem.theta, self.shift), *shared)

    def inputs(self, z: np.ndarray) -> np.ndarray:
        def inputs(z: Array, at: Any) -> Array:
            transform, _, shift = at
            return transform(z, shift)[0]

        return self._run(inputs, z)

    def interior(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F, and ∂θF."""

        def interior(z: Array, at: Any) -> tuple[Array, Array]:
            *fixed, shift = at
            return jax.value_and_grad(lambda shift: self.observe(z, *fixed, shift)[0][0])(shift)

        return self._run(interior, z)

    def _narrow(self, batch: Any, settings: Settings) -> tuple[Found, Cell]:
        def narrow(batch: Any, at: Any, directions: Directions, effort: Effort) -> Any:
            z, j, stretch, u = batch
            base, v = directions.line(z, j)

            def look(t: Array) -> Point:
                (value, margins, hints), (slope, slopes, trends), labels = jax.jvp(
                    lambda z: self.observe(z, *at), (base + t * v,), (v,), has_aux=True
                )
                return Point(t, value, slope, labels, margins, slopes, pattern(hints, trends))

            return search.narrow(look, stretch, u, effort)

        return self._run(narrow, batch, settings.directions, settings.effort)

    def search(
        self, sample: Sample, settings: Settings, middle: Any = 0.0
    ) -> tuple[Crossed, np.ndarray]:
        """Search each line within reach of its middle. Also return each pass's attention."""
        size, rng = sample.z.shape[1], np.random.default_rng(sample.seed)
        line, j, middle = np.arange(size), direction_of(sample, settings), np.zeros(size) + middle
        stretch = Cell(middle - settings.reach, middle + settings.reach, np.ones((3, size)))
        z, u = sample.z, np.vstack([sample.u[1:], rng.random((search.CUTS, size))])
        ended, passes = [], []
        while len(line):
            found, aside = self._narrow((z, j[line], stretch, u), settings)
            chance = settings.effort.chance(found.attention)
            tiny = found.high - found.low <= WIDTH
            ended.append(take(Crossed(line, chance, found), np.flatnonzero(tiny & (chance > 0))))
            passes.append(stretch.attention)
            unfinished = np.flatnonzero(~tiny & (chance > 0))
            cell, lane = np.nonzero(aside.attention[:, 2])  # the blind guide attends to every cell
            aside = Cell(*(array[cell, ..., lane].T for array in aside))
            stretch = join([take(Cell(*found[:3]), unfinished), aside])
            line = line[np.concatenate([unfinished, lane])]
            z, u = sample.z.take(line, axis=1), rng.random((len(u), len(line)))
        return join(ended), np.hstack(passes)

    def weigh(
        self, sample: Sample, settings: Settings, crossed: Crossed
    ) -> tuple[Crossed, Weighed]:
        """Keep the crossings at which the outcome jumps, and weigh them."""

        def weigh(batch: Any, at: Any, directions: Directions) -> Weighed:
            (z, j, t, cause), (*fixed, shift) = batch, at
            base, v = directions.line(z, j)

            def margin(z: Array, shift: Array) -> Array:
                margins = self.observe(z, *fixed, shift)[0][1]
                return jnp.where(jnp.arange(len(margins)) == cause, margins, 0).sum()

            normal, rate = jax.grad(margin, (0, 1))(base + t * v, shift)
            # Scale by the largest entry first, so that no square overflows.
            unit = jnp.sign((v * normal).sum()) * jnp.abs(normal).max()
            unit *= jnp.linalg.norm(normal / unit)
            normal, rate = normal / unit, rate / unit
            return Weighed(
                weight(directions, v, base + t * v, normal, rate), -rate, base + t * v, normal
            )

        found = crossed.found
        defined = np.isfinite(found.jump) | (np.abs(found.low) < _PLAUSIBLE)
        jumps = (found.cause >= 0) & (found.jump != 0) & (found.steep | np.isfinite(found.t))
        crossed = take(crossed, np.flatnonzero(jumps & defined))
        found, sample = crossed.found, sample.only(crossed.line)
        # At its very root a margin may lose its slope, as in where(v == 0, 0, v). Then use an end.
        t = np.where(np.isnan(found.t), found.low, found.t)
        for end in (found.low, found.high, t):
            batch = (sample.z, direction_of(sample, settings), t, found.cause)
            weighed = self._run(weigh, batch, settings.directions)
            weighable = np.isfinite(weighed.weight).all(axis=0)
            if (weighable | np.isnan(found.t)).all():
                break
            t = np.where(weighable, t, end)
        sound = weighable & np.isfinite(found.t + found.jump)
        # Far in a tail an input can be so small that adding it changes nothing, which makes a tie.
        far = np.abs(weighed.point).max(axis=0) > _PLAUSIBLE
        if (faulty := ~sound & ~(far & np.isnan(found.t) & np.isfinite(found.jump))).any():
            first = np.argmax(faulty)
            raise ValueError(self._explain(take(found, first), weighed.point[:, [first]]))
        return take((crossed, weighed), np.flatnonzero(sound))

    def _explain(self, found: Found, point: np.ndarray) -> str:
        ends = np.cumsum([size for _, size in self.sources])
        source = self.sources[np.searchsorted(ends, found.cause, "right")][0]
        x = self.inputs(point)
        where = f"next to {named(x)}"
        if ((x != 0) & (np.abs(x) < _UNDERFLOW)).any():
            return (
                f"The outcome jumps {where}, where an input underflows. Work with that input's "
                "logarithm, as stats.loggamma does for a gamma variable."
            )
        if not np.isfinite(found.jump):
            return (
                f"The outcome is not finite {where}. Look for a log, root or power of a negative "
                f"number, or a division by 0, on one side of this operation: {source}"
            )
        return (
            f"The outcome jumps {where}, and the jump cannot be weighed, since no quantity passes "
            "smoothly through 0 there. Decide by comparing the quantity itself, as in "
            "jnp.where(v > 0, ...), and not by testing for NaN or infinity. Or use method='fd'. "
            f"The operation is {source}"
        )


def vectors_of(sample: Sample, settings: Settings) -> np.ndarray:
    """The direction of each line, shape (n, size)."""
    vectors, j = settings.directions.vectors, direction_of(sample, settings)
    axes = np.arange(len(sample.z))[:, None] == j - len(vectors)
    return np.where(j < len(vectors), vectors.take(j, axis=0, mode="clip").T, axes)


def point_on(sample: Sample, settings: Settings, line: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The point t of each of these lines."""
    z, v = sample.z[:, line], vectors_of(sample, settings)[:, line]
    return z + (t - (z * v).sum(axis=0)) * v


def direction_of(sample: Sample, settings: Settings) -> np.ndarray:
    return np.searchsorted(np.cumsum(settings.directions.shares)[:-1], sample.u[0], "right")


def draw(rng: np.random.Generator, n: int, size: int) -> Sample:
    return Sample(rng.standard_normal((n, size)), rng.random((3, size)), int(rng.integers(2**63)))


def take(arrays: Any, which: Any) -> Any:
    """Select along the last axis of every array."""
    return jax.tree.map(lambda array: array.take(which, axis=-1), arrays)


def join(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1), *parts)
