"""The map x = T(z, θ + shift) from standard normal variables to the inputs, in JAX.

It is exact to first order in the shift, which is all that a derivative needs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import PPoly

from . import tables
from .differencing import Sides, reshaped, sides
from .general import General, named_errors
from .tables import REACH, Motion, Table

_FINE = 1 / 64  # a table with no narrower cell is laid on an even grid, and needs no search
_EVEN = np.arange(-REACH, REACH + _FINE, _FINE)
_FEW = 8  # cells, which are faster to test one by one than to look up
_SPAN = 4 * REACH  # between tables laid end to end

Static = dict(static=True)


class _Entry(NamedTuple):
    """A table, the inputs that use it, and the components of θ that move it."""

    axes: list[int]
    table: Table
    components: list[int]
    motion: Motion | None

    @property
    def knots(self) -> np.ndarray:
        knots = self.motion.velocity.x if self.motion else self.table.cubics.x
        even = not len(self.table.breaks) and np.diff(knots).min() >= _FINE
        return _EVEN if even else knots


@jax.tree_util.register_dataclass
@dataclass
class _Stack:
    """Tables laid end to end, so that one lookup serves all their inputs."""

    axes: tuple[int, ...] = field(metadata=Static)
    table: Any  # (inputs,)  which table each input uses
    components: Any  # (q, inputs)  of θ, for the q columns of drift and velocity
    starts: Any  # (cells,)  where each cell starts along the whole stack; None on an even grid
    left: Any  # (cells,)  where it starts in its own table
    value: Any  # (powers, cells)
    velocity: Any  # (q, powers, cells), or None
    drift: Any  # (q, powers, cells), or None
    breaks: Any  # (2, cells)  the nearest on each side; None if there are none

    def _locate(self, z: Array) -> tuple[Array, Array]:
        if self.starts is None:
            cells = len(_EVEN) - 1
            own = jnp.minimum(((z + REACH) / _FINE).astype(jnp.int32), cells - 1)
            return self.table * cells + own, z - (own * _FINE - REACH)
        position = jax.lax.stop_gradient(z) + _SPAN * self.table
        method = "compare_all" if len(self.starts) <= _FEW else "scan_unrolled"
        cell = jnp.searchsorted(self.starts, position, "right", method=method) - 1
        return cell, z - _pick(self.left, cell)

    def __call__(self, z: Array, shift: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        def change(columns: Any, cell: Array, offset: Array) -> Array:
            rates = jnp.stack([_cubic(column, cell, offset) for column in columns])
            return (shift[self.components] * rates).sum(axis=0)

        z = jnp.clip(z, -REACH, REACH)
        if self.drift is not None:
            z -= change(self.drift, *self._locate(z))
        cell, offset = self._locate(z)
        x = _cubic(self.value, cell, offset)
        if self.velocity is not None:
            x += change(self.velocity, cell, offset)
        if self.breaks is None:
            return x, []
        below, above = (_pick(row, cell) for row in self.breaks)
        return x, [(below, z - jnp.where(z - below < above - z, below, above))]


def _pick(row: Array, cell: Array) -> Array:
    if len(row) <= _FEW:
        return jax.lax.select_n(cell, *(jnp.full(cell.shape, entry) for entry in row))
    return row.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _cubic(coefficients: Array, cell: Array, offset: Array) -> Array:
    value = _pick(coefficients[0], cell)
    for row in coefficients[1:]:
        value = value * offset + _pick(row, cell)
    return value


class _Linear(NamedTuple):
    """An array, and its derivative in each component of θ; None if those are all 0."""

    value: Any
    rates: Any

    def at(self, shift: Array) -> Array:
        return (
            self.value if self.rates is None else self.value + jnp.tensordot(shift, self.rates, 1)
        )


@jax.tree_util.register_dataclass
@dataclass
class Transform:
    """Its arrays are a kernel's arguments, so a new θ needs no new kernel."""

    correlated: tuple[int, ...] = field(metadata=Static)
    factor: _Linear
    loc: _Linear
    scale: _Linear
    stacks: list[_Stack]

    def __call__(self, z: Array, shift: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return x, and a label and a margin for each input that can jump."""
        parts, jumps = {}, []
        if self.correlated:
            parts[self.correlated] = self.factor.at(shift) @ _take(z, self.correlated)
        for stack in self.stacks:
            parts[stack.axes], its_jumps = stack(_take(z, stack.axes), shift)
            jumps += its_jumps
        if normal := tuple(sorted(set(range(len(z))).difference(*parts))):
            parts[normal] = _take(z, normal)
        groups = sorted(parts)
        order = np.argsort(np.concatenate(groups))
        standard = _take(jnp.concatenate([parts[axes] for axes in groups]), tuple(order))
        return self.loc.at(shift) + self.scale.at(shift) * standard, jumps


def _take(z: Array, axes: tuple[int, ...]) -> Array:
    """z[axes], as a slice where that is possible, which is faster."""
    run = axes == tuple(range(axes[0], axes[-1] + 1))
    return z[axes[0] : axes[-1] + 1] if run else z[np.array(axes)]


def make_transform(
    law_at: Callable[[np.ndarray], General], theta: np.ndarray, varying: bool
) -> tuple[Transform, np.ndarray, np.ndarray]:
    """Return the transform, whether each component of θ moves it, and that motion's error."""
    law = law_at(theta)
    around = [sides(law_at, theta, j) for j in range(theta.size) if varying]
    moves = np.zeros(theta.size, dtype=bool)

    def linear(read: Callable[[General], Any]) -> _Linear:
        rates = np.array([np.subtract(read(b), read(a)) / (2 * h) for a, b, h, _ in around])
        moves[[j for j, rate in enumerate(rates) if rate.any()]] = True
        return _Linear(np.array(read(law)), rates if rates.any() else None)

    entries = _entries(law, around)
    for entry in entries:
        moves[entry.components] = True
    even = [entry for entry in entries if entry.knots is _EVEN]
    uneven = [entry for entry in entries if entry.knots is not _EVEN]
    transform = Transform(
        tuple(law.correlated),
        linear(lambda law: law.factor),
        linear(lambda law: [marginal.loc for marginal in law.marginals]),
        linear(lambda law: [marginal.scale for marginal in law.marginals]),
        [_stack(group) for group in (even, uneven) if group],
    )
    return transform, moves, np.array([beside.error for beside in around] or 0.0)


def _entries(law: General, around: Sequence[Sides]) -> list[_Entry]:
    """One for each set of inputs that have the same shape at θ and on every side of it."""
    entries: dict[Any, _Entry] = {}
    for axis, marginal in enumerate(law.marginals):
        if (standard := marginal.standard) is None:
            continue
        nearby = {
            j: (a.marginals[axis], b.marginals[axis], h) for j, (a, b, h, _) in enumerate(around)
        }
        moved = {
            j: (a.standard, b.standard, h)
            for j, (a, b, h) in nearby.items()
            if reshaped(marginal, a) or reshaped(marginal, b)
        }
        key = (standard, *moved.items())
        if key not in entries:
            with named_errors(marginal):
                moved = {
                    j: (a, b, h)
                    for j, (a, b, h) in moved.items()
                    if (tables.landmarks(standard, a) != tables.landmarks(standard, b)).any()
                }
                motion = tables.motion(standard, list(moved.values())) if moved else None
                entries[key] = _Entry([], standard.table, list(moved), motion)
        entries[key].axes.append(axis)
    return list(entries.values())


def _stack(entries: list[_Entry]) -> _Stack:
    q = max(len(entry.components) for entry in entries)
    columns = [_columns(entry, q) for entry in entries]
    columns = [column | {"starts": column["left"] + _SPAN * i} for i, column in enumerate(columns)]
    arrays = {name: np.concatenate([c[name] for c in columns], axis=-1) for name in columns[0]}
    even = entries[0].knots is _EVEN
    if not even:  # pad, so that a few more cells at another θ need no new kernel
        spare = 2 ** math.ceil(math.log2(len(arrays["left"]))) - len(arrays["left"])
        for name, array in arrays.items():
            widths = [(0, 0)] * (array.ndim - 1) + [(0, spare)]
            arrays[name] = np.pad(array, widths, constant_values=np.inf if name == "starts" else 0)
    axes, table = np.array(sorted((a, i) for i, entry in enumerate(entries) for a in entry.axes)).T
    components = np.array([np.pad(e.components, (0, q - len(e.components))) for e in entries])
    return _Stack(
        axes=tuple(axes.tolist()),
        table=table.astype(np.int32),
        components=components[table].T.astype(int),
        starts=None if even else arrays["starts"],
        left=arrays["left"],
        value=_trimmed(arrays["value"]),
        velocity=_trimmed(arrays["velocity"]) if arrays["velocity"].any() else None,
        drift=_trimmed(arrays["drift"]) if arrays["drift"].any() else None,
        breaks=arrays["breaks"] if any(len(entry.table.breaks) for entry in entries) else None,
    )


def _trimmed(coefficients: np.ndarray) -> np.ndarray:
    """Drop the highest powers where they are all 0, as for a discrete input."""
    while coefficients.shape[-2] > 1 and not coefficients[..., 0, :].any():
        coefficients = coefficients[..., 1:, :]
    return coefficients


def _columns(entry: _Entry, q: int) -> dict[str, np.ndarray]:
    """An entry's arrays, each with its cells along the last axis."""
    left = entry.knots[:-1]

    def coefficients(cubics: PPoly) -> np.ndarray:
        return np.array([cubics(left, nu) / math.factorial(nu) for nu in (3, 2, 1, 0)])

    moving = np.zeros((2, q, 4, len(left)))
    for row, cubics in zip(moving, entry.motion or (), strict=False):
        row[: len(entry.components)] = np.moveaxis(coefficients(cubics), -1, 0)
    breaks = np.concatenate([[-_SPAN], entry.table.breaks, [_SPAN]])
    piece = np.searchsorted(breaks, left, "right")
    return {
        "left": left,
        "value": coefficients(entry.table.cubics),
        "drift": moving[0],
        "velocity": moving[1],
        "breaks": np.array([breaks[piece - 1], breaks[piece]]),
    }
